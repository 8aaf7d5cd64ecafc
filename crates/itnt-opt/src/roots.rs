//! The sign changes of a field with one axis.

use itnt_ops::linear::{Boundary, shift_left};
use itnt_ops::{Algebra, SignDiagram};
use tt_core::thresholds::ROUNDOFF;
use tt_core::{Axis, Doubt, Error, ErrorKind, Field, Grid, Options, Primitives, Result, Scaled};

use crate::fixation::Fixation;

/// A longer list is of no use, and takes long to find.
const MAX_ROOTS: usize = 1_000_000;
/// A value within this many times the field's mean error has no sure sign. More would hide true roots.
const UNSURE_ERRORS: f64 = 8.0;
/// Values within the field's noise count as zero, so that the noise at a root gives no further roots. That noise
/// is at least roundoff. A larger error than the upper end is smooth, and would only blur the roots.
const NOISE: std::ops::RangeInclusive<f64> = 1e-13..=1e-7;
/// The sign iteration cannot resolve values nearer to zero than this, in units of the root mean square.
const ITERATED_NOISE: f64 = 1e-8;
/// A part of the axis this large that is all noise is worth a warning.
const NOTABLE_SHARE: f64 = 1e-3;
/// One width beyond a stretch of zeros, a straight line is at most 3 times as far from zero as at the stretch's end. A
/// parabola is 9 times, and a cubic 27.
const FLAT_GROWTH: f64 = 6.0;
/// The rank of the sign, where none is asked for. It holds about as many roots.
const SIGN_RANK: usize = 512;
/// The sign jumps by 1 or 2, so a squared jump below this is none.
const LEAST_PEAK: f64 = 0.25;

/// A stretch of one sign, which lasts until the next one starts.
#[derive(Clone, Copy, Debug)]
struct Run {
    start: u64,
    sign: i8,
}

/// Where a field changes sign. Touching zero is no change of sign.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Roots {
    /// The coordinates, ascending, interpolated between the grid points on both sides.
    pub coordinates: Vec<f64>,
    /// What the user should know.
    pub warnings: Vec<String>,
    /// The same as values.
    pub doubts: Vec<Doubt>,
}

impl Roots {
    fn doubt(&mut self, doubts: impl IntoIterator<Item = Doubt>) {
        self.doubts.extend(doubts);
        self.warnings = self.doubts.iter().map(Doubt::to_string).collect();
    }
}

/// The field on its one axis, with values near 1 in size. Bare cores are read along their flat index.
fn as_curve(field: &Field) -> Result<Field> {
    let grid = field.grid();
    let dims = field.grid().dims();
    tt_core::ensure!(
        grid.missing().is_none(),
        "roots needs a value at every point; take a part with none missing"
    );
    let mut long = grid.axes().iter().filter(|axis| axis.points() > 1);
    let axis = match (long.next(), long.next()) {
        (only, None) => only.unwrap_or(&grid.axes()[0]).clone(),
        _ if *grid == Grid::of_sites(&dims)? && field.error().is_none() => {
            Axis::new(grid.shape().iter().fold(1, |count, &len| len.saturating_mul(count)))
        }
        _ => {
            return Err(Error::invalid(format!(
                "roots needs a field with one axis, and this one is {grid}; take a slice"
            )));
        }
    };
    let train = field.train().clone().scaled(Scaled::new(1.0, -field.train().rms().exponent()));
    Field::new(train, Grid::from_sites(vec![axis], &dims.iter().map(|&dim| (0, dim)).collect::<Vec<_>>())?)
}

/// Every sign change that stands out of the field's noise. A place where the field comes within its error of zero
/// may hide two more roots if it does not change sign or does so flatly, and gets a warning.
pub fn roots(field: &Field, options: &Options) -> Result<Roots> {
    let curve = as_curve(field)?;
    let error = UNSURE_ERRORS * field.error().unwrap_or(0.0);
    let noise = error.clamp(*NOISE.start(), *NOISE.end());
    let too_many =
        || Error::new(ErrorKind::Limit, "the field changes sign too often to list; take a part of the axis");
    let runs = sign_runs(&curve, noise, options)?.ok_or_else(too_many)?;
    let mut roots = between(&curve, &runs)?;
    let blurred = if error > noise { sign_runs(&curve, error, options)? } else { None };
    roots.doubt(hidden_roots(&curve, blurred.as_ref().unwrap_or(&runs))?);
    Ok(roots)
}

/// The runs of the sign, with values within `margin` as zero, unless they are too many.
fn sign_runs(curve: &Field, margin: f64, options: &Options) -> Result<Option<Vec<Run>>> {
    let runs = SignDiagram::new(curve, 0.0, margin, options)?.and_then(|diagram| diagram.runs(4 * MAX_ROOTS));
    let on_axis = |run: &Run| run.start < curve.grid().shape()[0];
    Ok(runs.map(|runs| {
        runs.into_iter().map(|(start, sign)| Run { start: start as u64, sign }).filter(on_axis).collect()
    }))
}

/// Whether the field leaves the zeros between two points faster than a straight line would, on either side.
fn is_flat(curve: &Field, before: u64, after: u64) -> Result<bool> {
    let width = after - before;
    let last = curve.grid().shape()[0] - 1;
    let size = |index: u64| curve.value(&[index]).map(f64::abs);
    let is_flat_before = size(before.saturating_sub(width))? > FLAT_GROWTH * size(before)?;
    let is_flat_after = size(after.saturating_add(width).min(last))? > FLAT_GROWTH * size(after)?;
    Ok(is_flat_before || is_flat_after)
}

/// The doubts about runs of zeros that may hide roots.
fn hidden_roots(curve: &Field, runs: &[Run]) -> Result<Vec<Doubt>> {
    /// Three changes of sign need two points between the sure ones.
    const FEWEST_ZEROS: u64 = 2;
    let axis = &curve.grid().axes()[0];
    let mut touches = Vec::new();
    let mut flats = Vec::new();
    for [before, zeros, after] in runs.array_windows().filter(|three| three[1].sign == 0) {
        let middle = axis.coordinate((zeros.start + after.start - 1) as f64 / 2.0);
        if before.sign == after.sign {
            touches.push(middle);
        } else if after.start - zeros.start >= FEWEST_ZEROS && is_flat(curve, zeros.start - 1, after.start)? {
            flats.push(middle);
        }
    }
    let touching = (!touches.is_empty()).then_some(Doubt::TouchesZero { places: touches });
    let flat = (!flats.is_empty()).then_some(Doubt::FlatCrossing { places: flats });
    Ok(touching.into_iter().chain(flat).collect())
}

/// The same by the paper's route: the sign iteration, a difference that turns each jump into a peak, and
/// deflation of the peaks. The difference is one-sided, as the paper's central one marks each root twice.
pub fn roots_by_deflation(field: &Field, primitives: &dyn Primitives, options: &Options) -> Result<Roots> {
    let curve = as_curve(field)?;
    let grid = curve.grid();
    let tight = options.clone().with_tol(ROUNDOFF).with_max_rank(options.max_rank().unwrap_or(SIGN_RANK));
    let algebra = Algebra::new(primitives, grid, tight.clone());
    // A tail that has decayed to noise has no sign, and the iteration would amplify the noise until it filled the rank.
    let noise = (UNSURE_ERRORS * field.error().unwrap_or(0.0)).clamp(ITERATED_NOISE, *NOISE.end());
    let sign = algebra.formula("(a > b) - (a < -b)", &[curve.train(), &algebra.constant(noise)?])?;
    let sign = Field::new(sign, grid.clone())?;
    let jumps = algebra.sum(&[
        (1.0, shift_left(&sign, 0, Boundary::Nearest, &tight)?.value.train()),
        (-1.0, sign.train()),
    ])?;
    let peaks = algebra.mul(&jumps, &jumps)?;
    let mut fixation = Fixation::new(&peaks);
    let order = (0..peaks.sites()).collect::<Vec<_>>();
    let mut starts = vec![0];
    loop {
        options.check()?;
        let point = fixation.peak(&order);
        let start = grid.index(&point)[0] + 1;
        if starts.contains(&start) || fixation.exclude(point)?.value() < LEAST_PEAK {
            break;
        }
        starts.push(start);
    }
    starts.retain(|&start| start < grid.shape()[0]);
    starts.sort_unstable();
    let runs = runs_from(&sign, &starts)?;
    let mut roots = between(&curve, &runs)?;
    roots.doubt(hidden_roots(&curve, &runs)?);
    roots.doubt(algebra.tally().doubts);
    if !accounts_for(&runs, &sign, algebra.formula("a*(1 - a*a)", &[sign.train()])?.norm().value())? {
        roots.doubt([Doubt::SignUndecided]);
    }
    Ok(roots)
}

/// The runs of a sign that jumps at `starts`. Where a tail fades into the noise it leaves its level too gently to
/// show as a peak, so a stretch whose ends differ is bisected.
fn runs_from(sign: &Field, starts: &[u64]) -> Result<Vec<Run>> {
    let at = |start: u64| Ok::<_, Error>(Run { start, sign: sign.value(&[start])?.round() as i8 });
    let mut runs = Vec::new();
    for (k, &start) in starts.iter().enumerate() {
        let last = at(starts.get(k + 1).unwrap_or(&sign.grid().shape()[0]) - 1)?;
        let mut run = at(start)?;
        runs.push(run);
        // There are three signs, so two changes lead from any one to any other.
        for _ in 0..2 {
            let mut other = last;
            while other.sign != run.sign && other.start - run.start > 1 {
                let middle = at(run.start.midpoint(other.start))?;
                *(if middle.sign == run.sign { &mut run } else { &mut other }) = middle;
            }
            runs.extend((other.sign != run.sign).then_some(other));
            run = other;
        }
    }
    runs.dedup_by_key(|run| run.sign);
    Ok(runs)
}

/// Whether the runs add up to the sign, but for a few points at its edges. `undecided` is the norm of the sign's
/// distance from -1, 0 and 1.
fn accounts_for(runs: &[Run], sign: &Field, undecided: f64) -> Result<bool> {
    /// An undecided point has a squared distance of about this.
    const TYPICAL: f64 = 0.05;
    /// A tail that fades leaves up to this part of the axis undecided.
    const FADING_SHARE: f64 = 1e-5;
    /// Less than this is the roundoff of decided points.
    const PART_OF_A_POINT: f64 = 0.2;
    /// An undecided point moves the sum by up to 2, and their count is rough.
    const OPEN_SLACK: f64 = 4.0;
    let points = sign.grid().shape()[0];
    let length = |k: usize| (runs.get(k + 1).map_or(points, |next| next.start) - runs[k].start) as f64;
    let total: f64 = (0..runs.len()).map(|k| f64::from(runs[k].sign) * length(k)).sum();
    let open = undecided.powi(2) / TYPICAL;
    let is_decided = open <= PART_OF_A_POINT + FADING_SHARE * points as f64;
    // Sums of signs are whole, so less than a half is roundoff.
    let slack = 0.5 + OPEN_SLACK * open + ITERATED_NOISE * points as f64;
    Ok(is_decided && (total - sign.sum()?.value()).abs() <= slack)
}

/// The roots between runs of opposite sign.
fn between(curve: &Field, runs: &[Run]) -> Result<Roots> {
    let axis = &curve.grid().axes()[0];
    // The last point of the latest run that is not zero, with its sign.
    let mut latest = None::<(u64, i8)>;
    let mut brackets = Vec::new();
    let mut zeros = 0;
    for (k, &Run { start, sign }) in runs.iter().enumerate() {
        let end = runs.get(k + 1).map_or(axis.points(), |next| next.start);
        if sign == 0 {
            zeros += end - start - 1;
            continue;
        }
        brackets.extend(latest.filter(|latest| latest.1 != sign).map(|latest| [latest.0, start]));
        latest = Some((end - 1, sign));
    }
    let values = curve
        .train()
        .values(&brackets.as_flattened().iter().map(|&i| curve.grid().digits(&[i])).collect::<Vec<_>>())?;
    let root = |(&[before, after], values): (&[u64; 2], &[f64])| {
        let share = values[0].abs() / (values[0].abs() + values[1].abs()).max(f64::MIN_POSITIVE);
        axis.coordinate(before as f64 + share * (after - before) as f64)
    };
    let mut coordinates: Vec<f64> = brackets.iter().zip(values.chunks(2)).map(root).collect();
    coordinates.sort_by(f64::total_cmp);
    let share = zeros as f64 / axis.points() as f64;
    let mut roots = Roots { coordinates, warnings: Vec::new(), doubts: Vec::new() };
    roots.doubt((share > NOTABLE_SHARE).then_some(Doubt::ZeroWithinNoise { share }));
    Ok(roots)
}
