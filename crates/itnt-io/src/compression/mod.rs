//! From what a file holds to the smallest `.tt` file within an error.

mod chunked;
mod layouts;
mod part;
mod probe;
mod step;

use std::path::Path;

pub use chunked::{Attempt, ChunkBudget};
use layouts::{ROOMY_POINTS, Trial};
pub use part::part_to_bytes;
use rayon::prelude::*;
use step::{Allowance, Fitted, Search};
use tt_core::limits::{MAX_VISITED, WHOLE_MARGIN};
use tt_core::thresholds::{CHAIN_ROUNDOFF, ROUNDOFF};
use tt_core::{
    AnyField, C64, Deviation, Doubt, ErrorKind, Field, Grid, Layout, Options, Outcome, Report, Result, Route,
    Scalar, Uncertainty, ValueKind, with_field,
};

use crate::store::coded::Quantiser;
use crate::{Array, Encoded, Fill, store};

/// The part of the tolerance that cutting the rank may spend before quantising. The quantiser drops weak channels
/// by what they cost in bits, which is the better judge, but each channel that it is handed costs time.
const WHOLE_SHARE: f64 = 0.25;
const BITS_SHARE: f64 = 0.5;
/// Where the rank and not a tolerance sets the error, quantising may add this much to it.
const ADDED: f64 = 1.018;
/// The memory that a trial of whole axes may take on an array too large to hold.
const TRIAL_MEMORY: u64 = 3 << 30;
/// Turning a draft round may drop this share of its error.
const REORDERING_SHARE: f64 = 0.01;
/// A trial of bits is not begun if this many times its rank is foreseen.
const HOPELESS: f64 = 4.0;
/// A file below this size is not worth a remark, as its header is much of it.
const NOTABLE_BYTES: usize = 4096;
/// Another layout is worth a remark if it is this many times smaller.
const NOTABLE_GAIN: f64 = 1.5;

/// How to compress.
///
/// ```
/// use itnt_io::{Array, Compression, Encoded};
/// use tt_core::Options;
///
/// let values: Vec<f64> = (0..200 * 300).map(|i| (f64::from(i / 300) * f64::from(i % 300) / 4000.0).sin()).collect();
/// let array = Array::from_values(&[200, 300], &values)?;
/// let packed = Compression::new(Options::new().with_tol(1e-4)).with_best_layout().run(Encoded::Array(array))?;
/// assert!(packed.report.error <= 1e-4 && packed.value.ratio() > 200.0);
/// # Ok::<(), tt_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Compression {
    options: Options,
    choice: Choice,
    fill: Fill,
    full_precision: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Choice {
    /// Interleaved bits, with a remark if another layout is much smaller.
    Unstated,
    Fixed(Layout),
    Best,
}

/// A field with its file.
#[derive(Clone, Debug)]
pub struct Packed {
    field: AnyField,
    bytes: Vec<u8>,
    input_bytes: u64,
    max_error: Option<f64>,
}

impl Packed {
    /// The field, as a reader of the file gets it.
    pub fn field(&self) -> &AnyField {
        &self.field
    }

    /// The content of the `.tt` file.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The bytes of the input array in its own number type, or of the input train's cores.
    pub fn input_bytes(&self) -> u64 {
        self.input_bytes
    }

    /// The input's bytes over the file's.
    pub fn ratio(&self) -> f64 {
        self.input_bytes as f64 / self.bytes.len() as f64
    }

    /// The largest difference from the input at any one point. There is none if the input was a train.
    pub fn max_error(&self) -> Option<f64> {
        self.max_error
    }

    /// Writes the `.tt` file.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        crate::save_bytes(&self.bytes, path)
    }
}

/// A train before quantising.
struct Draft<T: Scalar> {
    field: Field<T>,
    /// Its distance from the input.
    error: f64,
}

impl<T: Scalar> Draft<T> {
    /// The same values on a grid whose sites are in the reverse order.
    fn mirrored(&self, grid: Grid, options: &Options) -> Result<Self> {
        // Rounding puts the channels in the order of their weight. It may drop a little, which makes that quick.
        let tol = (REORDERING_SHARE * self.error).max(ROUNDOFF);
        let rounded = self.field.train().mirrored().round(&options.clone().with_tol(tol))?;
        Ok(Self { field: Field::new(rounded.value, grid)?, error: self.error.hypot(rounded.report.error) })
    }
}

/// A way to store a draft.
struct Candidate<'a, T: Scalar> {
    draft: &'a Draft<T>,
    /// There is none if the cores stay at full precision.
    search: Option<Search<T>>,
    size: f64,
}

impl Compression {
    /// Compression to the accuracy of `options`, with interleaved bits.
    pub fn new(options: Options) -> Self {
        Self { options, choice: Choice::Unstated, fill: Fill::Unknown, full_precision: false }
    }

    /// Chooses the layout of an array.
    #[must_use]
    pub fn with_layout(self, layout: Layout) -> Self {
        Self { choice: Choice::Fixed(layout), ..self }
    }

    /// Tries several layouts and orders of the axes, and keeps the smallest file.
    #[must_use]
    pub fn with_best_layout(self) -> Self {
        Self { choice: Choice::Best, ..self }
    }

    /// Says which number marks a missing value in an array.
    #[must_use]
    pub fn with_fill(self, fill: Fill) -> Self {
        Self { fill, ..self }
    }

    /// Whether the cores are kept as 64-bit floats. The default is to quantise them to what the error allows.
    #[must_use]
    pub fn with_full_precision(self, full_precision: bool) -> Self {
        Self { full_precision, ..self }
    }

    /// Compresses an array, or rounds a train. The reported error is that of the file.
    pub fn run(&self, encoded: Encoded) -> Result<Outcome<Packed>> {
        self.options.check()?;
        let mut outcome = match encoded {
            Encoded::Array(array) if array.dtype().is_complex() => self.array::<C64>(&array),
            Encoded::Array(array) => self.array::<f64>(&array),
            other => with_field!(other.into_train()?, field => self.keeping_whole(&field).train(&field)),
        }?;
        let bytes = outcome.value.bytes.len();
        if bytes > NOTABLE_BYTES && outcome.value.ratio() < 1.0 {
            outcome.report.doubt(Doubt::LargerThanInput { factor: outcome.value.ratio().recip() });
        }
        Ok(outcome)
    }

    /// The accuracy of the train that is then quantised.
    fn draft_options(&self, grid: &Grid) -> Options {
        let has_whole_axes = grid.sites().len() <= grid.axes().len() && grid.points().value() <= ROOMY_POINTS;
        let share = if has_whole_axes { WHOLE_SHARE } else { BITS_SHARE };
        let is_quantised = |tol: &f64| !self.full_precision && share * tol >= CHAIN_ROUNDOFF;
        self.options
            .clone()
            .with_tol(self.options.tol().filter(is_quantised).map(|tol| share * tol).or(self.options.tol()))
    }

    fn allowance(&self, spent: f64) -> Option<Allowance> {
        let limit = self.options.tol().filter(|&tol| spent <= tol).unwrap_or(ADDED * spent);
        (!self.full_precision && limit >= CHAIN_ROUNDOFF && limit > spent)
            .then_some(Allowance { spent, limit })
    }

    /// The compression that leaves a condition or a count as it is, whatever the tolerance.
    fn keeping_whole<T: Scalar>(&self, input: &Field<T>) -> Self {
        if !input.kind().is_whole() || input.grid().points().value() > MAX_VISITED {
            return self.clone();
        }
        // No single point is off by more than all of them together.
        let exact = 0.5 * WHOLE_MARGIN / input.train().norm().value();
        let tol = self.options.target_tol().min(exact.max(ROUNDOFF));
        Self { options: self.options.clone().with_tol(tol), ..self.clone() }
    }

    fn train<T: Scalar>(&self, input: &Field<T>) -> Result<Outcome<Packed>>
    where
        AnyField: From<Field<T>>,
    {
        let rounded = input.train().round(&self.draft_options(input.grid()))?;
        let draft =
            Draft { field: Field::new(rounded.value, input.grid().clone())?, error: rounded.report.error };
        let norm = input.train().norm();
        let measure = |field: &Field<T>| {
            // Rounding knows its own error, also where that is below what a distance can resolve.
            if std::ptr::eq(field, &draft.field) {
                return Ok(Deviation::of_norm(draft.error));
            }
            Ok(Deviation::of_norm((field.train().distance(input.train())? / norm).value()))
        };
        let candidate = self.best(std::slice::from_ref(&draft))?;
        let dress = |field: Field<T>, deviation: Deviation| {
            let error = input.uncertainty().map(|old| old.then(Uncertainty::of_norm(deviation.error)));
            field.with_kind(input.kind()).with_uncertainty(error).with_labels(input.labels().clone())
        };
        let mut outcome = self.stored("round", candidate, measure, dress)?;
        outcome.value.input_bytes = (input.train().stored() * size_of::<T>()) as u64;
        Ok(outcome)
    }

    fn array<T: Scalar>(&self, given: &Array) -> Result<Outcome<Packed>>
    where
        AnyField: From<Field<T>>,
    {
        let screened = given.screened::<T>(self.fill, &self.options)?;
        let array = &screened.array;
        let inherited = given.origin().error.relative_to(screened.digest.norm());
        let on_layout = |layout: Layout| {
            Grid::from_axes(array.axes().to_vec(), layout)?.with_missing(screened.missing.clone())
        };
        let is_quick =
            self.choice == Choice::Fixed(Layout::Whole) && layouts::is_quick_as_whole(&array.shape());
        let rank_of_bits =
            if is_quick { 0.0 } else { probe::foreseen_rank::<T>(array, &screened.digest, &self.options)? };
        let slowness = probe::is_slow(&array.shape(), rank_of_bits).then_some(Doubt::SlowTrain);
        slowness.iter().for_each(|doubt| self.options.announce(doubt));
        let mut drafts = match self.choice {
            Choice::Best => self.tried_drafts(array, &screened.missing, rank_of_bits)?,
            _ => Vec::new(),
        };
        if drafts.is_empty() {
            let layout = if let Choice::Fixed(layout) = self.choice { layout } else { Layout::Interleaved };
            let grid = on_layout(layout)?;
            let Outcome { value, report, .. } =
                Field::compress(array, grid.clone(), &self.draft_options(&grid))?;
            drafts.push(Draft { field: value, error: report.error });
        }
        let measure = |field: &Field<T>| field.deviation(array, &self.options);
        let dress = |field: Field<T>, deviation: Deviation| {
            let is_exact = screened.is_whole && deviation.max_error <= WHOLE_MARGIN;
            let whole = given.origin().kind.unwrap_or(ValueKind::Whole).min(ValueKind::Whole);
            let kind = if is_exact { whole } else { ValueKind::Real };
            field
                .with_kind(kind)
                .with_error(inherited.map(|old| old + deviation.error))
                .with_labels(given.train_labels())
        };
        let mut outcome = self.stored("tt-svd", self.best(&drafts)?, measure, dress)?;
        outcome.value.input_bytes = array.input_bytes();
        given.check_unchanged()?;

        let bytes = outcome.value.bytes.len();
        let is_cheap = layouts::is_quick_as_whole(&drafts[0].field.grid().shape());
        if self.choice == Choice::Unstated
            && self.options.tol().is_some()
            && bytes > NOTABLE_BYTES
            && is_cheap
        {
            let whole: Vec<Draft<T>> =
                self.draft(array, on_layout(Layout::Whole)?, None)?.into_iter().collect();
            let sizes = self.candidates(&whole, true)?.into_iter().map(|candidate| candidate.size);
            let factor = bytes as f64 / (sizes.fold(f64::INFINITY, f64::min) + (NOTABLE_BYTES / 4) as f64);
            if factor >= NOTABLE_GAIN {
                outcome.report.doubt(Doubt::SmallerLayout { factor });
            }
        }
        let offset = Doubt::of_offset(&screened.digest, outcome.report.error * screened.digest.norm());
        let offset = offset.filter(|_| self.options.tol().is_some() && !T::COMPLEX);
        screened
            .doubts
            .into_iter()
            .chain(offset)
            .chain(slowness)
            .for_each(|doubt| outcome.report.doubt(doubt));
        Ok(outcome)
    }

    /// The trains on all grids that are worth a trial. `rank_of_bits` is the rank that is foreseen for bits.
    fn tried_drafts<T: Scalar>(
        &self,
        array: &Array,
        missing: &Option<tt_core::Missing>,
        rank_of_bits: f64,
    ) -> Result<Vec<Draft<T>>> {
        let is_hopeful = |trial: &Trial| trial.rank.is_none_or(|most| rank_of_bits < HOPELESS * most as f64);
        let (reversed, trials): (Vec<Trial>, Vec<Trial>) = layouts::trials(array.axes())?
            .into_iter()
            .filter(is_hopeful)
            .partition(|trial| trial.is_reversed);
        let draft =
            |trial: &Trial| self.draft(array, trial.grid.clone().with_missing(missing.clone())?, trial.rank);
        // Each trial holds its own projection of the array, so those of a large one take turns.
        let is_roomy = trials[0].grid.points().value() <= ROOMY_POINTS;
        let drafts: Result<Vec<Option<Draft<T>>>> = if is_roomy {
            trials.par_iter().map(draft).collect()
        } else {
            trials.iter().map(draft).collect()
        };
        let mut drafts: Vec<Draft<T>> = drafts?.into_iter().flatten().collect();
        for trial in reversed {
            let grid = trial.grid.with_missing(missing.clone())?;
            let is_mirror =
                |own: &&Draft<T>| own.field.grid().site_list().into_iter().rev().eq(grid.site_list());
            let mirrored = drafts.iter().find(is_mirror).map(|own| own.mirrored(grid.clone(), &self.options));
            drafts.extend(mirrored.transpose()?);
        }
        Ok(drafts)
    }

    /// The train on one of several grids, unless it outgrows its trial.
    fn draft<T: Scalar>(
        &self,
        array: &Array,
        grid: Grid,
        trial_rank: Option<usize>,
    ) -> Result<Option<Draft<T>>> {
        let mut options = self.draft_options(&grid);
        let is_cut_short = trial_rank.is_some_and(|rank| options.max_rank().is_none_or(|cap| rank < cap));
        if is_cut_short {
            options = options.with_max_rank(trial_rank);
        }
        let is_roomy = grid.points().value() <= ROOMY_POINTS;
        if !is_roomy {
            options = options.clone().with_max_memory(options.max_memory().min(TRIAL_MEMORY));
        }
        let outcome = match Field::compress(array, grid, &options) {
            Err(error) if error.kind() == ErrorKind::Limit => return Ok(None),
            other => other?,
        };
        let is_short = outcome.report.error > self.options.target_tol().max(CHAIN_ROUNDOFF);
        let is_given_up = is_short && (is_cut_short || !is_roomy && self.options.max_rank().is_none());
        Ok((!is_given_up).then_some(Draft { field: outcome.value, error: outcome.report.error }))
    }

    /// The ways to store each draft. Their sizes are worked out only if they are `compared`, or are several.
    fn candidates<'a, T: Scalar>(
        &self,
        drafts: &'a [Draft<T>],
        compared: bool,
    ) -> Result<Vec<Candidate<'a, T>>> {
        let joins = |draft: &'a Draft<T>| {
            let cap = self.options.target_rank(1).min(tt_core::limits::MAX_RANK);
            let can_join = self.allowance(draft.error).is_some()
                && Quantiser::can_join(draft.field.train(), cap, ROOMY_POINTS as usize);
            [(draft, false)].into_iter().chain(can_join.then_some((draft, true)))
        };
        let ways: Vec<(&Draft<T>, bool)> = drafts.iter().flat_map(joins).collect();
        let compared = compared || ways.len() > 1;
        let candidate = |&(draft, is_joined): &(&'a Draft<T>, bool)| {
            let train = draft.field.train();
            let plain = (train.stored() * size_of::<T>()) as f64;
            let Some(allowance) = self.allowance(draft.error).filter(|_| !train.norm().is_zero()) else {
                return Ok(Candidate { draft, search: None, size: plain });
            };
            let mut search = Search::start(train, is_joined, allowance, &self.options)?;
            let size = if compared { search.foreseen_size(&self.options)? } else { 0.0 };
            tracing::info!(dims = ?train.dims(), order = ?draft.field.grid().sites().iter().take(8).map(|site| site.axis).collect::<Vec<_>>(), rank = train.rank(), is_joined, size, "tried");
            Ok(Candidate { draft, search: Some(search), size })
        };
        ways.par_iter().map(candidate).collect()
    }

    /// The smallest way to store a draft that meets the tolerance, or else the most accurate.
    fn best<'a, T: Scalar>(&self, drafts: &'a [Draft<T>]) -> Result<Candidate<'a, T>> {
        let shortfall = |candidate: &Candidate<'_, T>| {
            candidate.draft.error.max(self.options.target_tol().max(CHAIN_ROUNDOFF))
        };
        let order = |a: &Candidate<'_, T>, b: &Candidate<'_, T>| {
            shortfall(a).total_cmp(&shortfall(b)).then(a.size.total_cmp(&b.size))
        };
        self.candidates(drafts, false)?
            .into_iter()
            .min_by(order)
            .ok_or_else(|| tt_core::Error::invalid("no layout fits the array"))
    }

    /// The file of a candidate. `dress` gives a field its kind, its labels and its recorded error.
    fn stored<T: Scalar>(
        &self,
        method: &str,
        candidate: Candidate<'_, T>,
        measure: impl Fn(&Field<T>) -> Result<Deviation> + Sync,
        dress: impl Fn(Field<T>, Deviation) -> Field<T>,
    ) -> Result<Outcome<Packed>>
    where
        AnyField: From<Field<T>>,
    {
        let draft = candidate.draft;
        let fitted = candidate
            .search
            .map(|search| search.finish(&draft.field, &measure, &self.options))
            .transpose()?
            .flatten();
        let (field, coded, deviation) = match fitted {
            Some(Fitted { field, coded, deviation }) => (field, Some(coded), deviation),
            None => (draft.field.clone(), None, measure(&draft.field)?),
        };
        let mut report = Report::new(method, field.train(), deviation.error, &self.options);
        report.route = Some(if method == "round" { Route::Cores } else { Route::Visit });
        let field = dress(field, deviation);
        // Of a train that is rounded, no single point was looked at.
        let max_error = (report.route == Some(Route::Visit)).then_some(deviation.max_error);
        let bytes = store::latest(&field, coded, max_error)?;
        let packed = Packed { field: field.into(), bytes, input_bytes: 0, max_error };
        Ok(Outcome::new(packed, report.with_error_kind(tt_core::Certainty::Exact)))
    }
}
