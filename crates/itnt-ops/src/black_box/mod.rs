//! Fields from a function that is costly to call.

mod oracle;
mod sweep;

use oracle::{Function, Oracle};
use sweep::Sweeper;
use tt_core::{
    Certainty, Doubt, Error, ErrorKind, Field, Grid, Options, Outcome, Report, Result, Scalar, Train,
};

/// The most evaluations, unless the caller says. Each is remembered, in about 100 bytes.
const DEFAULT_BUDGET: usize = 1 << 22;
/// A grid of up to this many points is evaluated whole. A cross and its checks would take about as many.
const SMALL_GRID: f64 = 2048.0;
/// The fresh points that check each sweep's result, at most a tenth of the budget.
const CHECKED: usize = 256;
/// An estimate from so few points can be low, so it must be below this part of the tolerance.
const MARGIN: f64 = 0.5;
/// The parts of the tolerance for the pivots that a sweep leaves out, and for the rounding.
const PIVOT_SHARE: f64 = 0.02;
const ROUNDING_SHARE: f64 = 0.2;
/// Sweeps end after this many in a row that lower the error by less than a tenth.
const PATIENCE: usize = 4;
const LEAST_GAIN: f64 = 0.9;
/// The worst checked points, through which the next sweep samples.
const PINS: usize = 2;

/// Builds a field from a batched function of the coordinates, with as few evaluations as it can.
///
/// No point is evaluated twice. A feature that no sample reaches is missed, as with any black box. For a cheap
/// function, [`from_fn`](crate::from_fn) samples more widely and is the safer choice.
///
/// ```
/// use itnt_ops::BlackBox;
/// use tt_core::{Axis, Grid, Layout, Options};
///
/// let axes = (0..8).map(|k| Axis::interval(&format!("x{k}"), 0.0, 1.0, 6)).collect::<Result<_, _>>()?;
/// let grid = Grid::from_axes(axes, Layout::Sequential)?;
/// let cosine = |coordinates: &[&[f64]], out: &mut [f64]| {
///     for (i, out) in out.iter_mut().enumerate() {
///         *out = coordinates.iter().map(|axis| axis[i]).sum::<f64>().cos();
///     }
///     Ok(())
/// };
/// let built = BlackBox::new(Options::new().with_tol(1e-8)).with_max_evaluations(50_000).run(&grid, cosine)?;
/// assert!(built.report.converged && built.value.evaluations < 50_000);
/// # Ok::<(), tt_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct BlackBox {
    options: Options,
    max_evaluations: usize,
}

/// A field with what it cost.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sampled<T: Scalar = f64> {
    /// The field.
    pub field: Field<T>,
    /// The points at which the function was evaluated, those of the checks included.
    pub evaluations: usize,
}

/// A train with its error on fresh points.
struct Checked<T: Scalar> {
    train: Train<T>,
    error: f64,
    /// The points from the worst down.
    worst: Vec<Vec<usize>>,
    doubt: Option<Doubt>,
}

impl BlackBox {
    /// A builder whose results are as accurate as `options` say.
    pub fn new(options: Options) -> Self {
        Self { options, max_evaluations: DEFAULT_BUDGET }
    }

    /// Limits the points that are evaluated. A result that this cuts short has not converged. The default is 2^22.
    #[must_use]
    pub fn with_max_evaluations(self, max_evaluations: usize) -> Self {
        Self { max_evaluations, ..self }
    }

    /// `function` gets one list of coordinates for each axis, and writes one value for each point, in order. An
    /// error stops the work, and names the first point that has no value yet. So does a NaN.
    pub fn run<T: Scalar>(
        &self,
        grid: &Grid,
        mut function: impl FnMut(&[&[f64]], &mut [T]) -> Result<()>,
    ) -> Result<Outcome<Sampled<T>>> {
        self.options.check()?;
        tt_core::ensure!(grid.missing().is_none(), "a black box needs a grid with no missing points");
        let mut oracle = Oracle::new(grid, &mut function as &mut Function<'_, T>, self.max_evaluations);
        let is_small = grid.points().value() <= SMALL_GRID.min(self.max_evaluations as f64);
        let outcome = if is_small {
            Field::from_dense(&oracle.all()?, grid.clone(), &self.options)?
        } else {
            self.cross(grid, &mut oracle)?
        };
        Ok(outcome.map(|field| Sampled { field, evaluations: oracle.evaluations() }))
    }

    fn cross<T: Scalar>(&self, grid: &Grid, oracle: &mut Oracle<'_, '_, T>) -> Result<Outcome<Field<T>>> {
        let tol = self.options.target_tol();
        let max_rank = self.options.target_rank(1);
        let rounding = self.options.clone().with_tol(ROUNDING_SHARE * tol).with_max_rank(max_rank);
        let checked_points = CHECKED.min(self.max_evaluations / 10).max(1);
        let mut rng = fastrand::Rng::with_seed(self.options.seed());
        let mut sweeper = Sweeper::new(grid, max_rank, rng.fork());
        let mut threshold = PIVOT_SHARE * tol;
        let mut best: Option<Checked<T>> = None;
        let mut is_cut_short = false;
        let mut sweeps = 0;
        let mut idle = 0;
        while idle < PATIENCE
            && best.as_ref().is_none_or(|best| best.error > MARGIN * tol || best.doubt.is_some())
        {
            oracle.reserve(checked_points);
            let Some(train) = sweeper.sweep(oracle, threshold, &self.options)? else {
                is_cut_short = true;
                break;
            };
            sweeps += 1;
            oracle.reserve(0);
            let checked = check(train.round(&rounding)?.value, grid, oracle, checked_points, &mut rng)?;
            sweeper.pin(&checked.worst[..PINS.min(checked.worst.len())]);
            let has_gained = best.as_ref().is_none_or(|best| checked.error < LEAST_GAIN * best.error);
            if !sweeper.has_grown() {
                threshold *= 0.25;
            }
            idle = if has_gained || sweeper.has_grown() { 0 } else { idle + 1 };
            // A zero that saw nothing is no rival to a result that saw something.
            if best
                .as_ref()
                .is_none_or(|best| checked.error <= best.error || best.doubt == Some(Doubt::AllZero))
            {
                best = Some(checked);
            }
        }
        let too_few =
            || format!("{} evaluations are too few for one sweep over the grid {grid}", self.max_evaluations);
        let best = best.ok_or_else(|| Error::new(ErrorKind::Limit, too_few()))?;
        let mut report = Report::new("black box", &best.train, best.error, &self.options);
        report.iterations = sweeps;
        report.total_error = Some(best.error);
        let is_stalled = best.error > tol.max(1e-13) && best.train.rank() < max_rank;
        let shortfall = if is_cut_short { Doubt::OutOfEvaluations } else { Doubt::SamplingStalled };
        for doubt in best.doubt.into_iter().chain(is_stalled.then_some(shortfall)) {
            report.converged = false;
            report.doubt(doubt);
        }
        let field = Field::new(best.train, grid.clone())?.with_error(best.error);
        Ok(Outcome::new(field, report.with_error_kind(Certainty::Estimate)))
    }
}

fn check<T: Scalar>(
    train: Train<T>,
    grid: &Grid,
    oracle: &mut Oracle<'_, '_, T>,
    count: usize,
    rng: &mut fastrand::Rng,
) -> Result<Checked<T>> {
    /// If one point carries more of the values' squared norm than this, the sample cannot judge the rest.
    const LONE_SHARE: f64 = 0.5;
    let shape = grid.shape();
    let draw = |_| grid.digits(&shape.iter().map(|&len| rng.u64(..len)).collect::<Vec<_>>());
    let points: Vec<Vec<usize>> = (0..count).map(draw).collect();
    let want = oracle.values(&points)?.unwrap_or_default();
    let misses: Vec<f64> =
        train.values(&points)?.into_iter().zip(&want).map(|(got, &want)| (got - want).modulus()).collect();
    let size = want.iter().map(|value| value.modulus()).fold(0.0, f64::hypot);
    let miss = misses.iter().copied().fold(0.0, f64::hypot);
    let largest = want.iter().map(|value| value.modulus()).fold(0.0, f64::max);
    let doubt = match size {
        0.0 => Some(Doubt::AllZero),
        _ => ((largest / size).powi(2) > LONE_SHARE).then_some(Doubt::NarrowFeatures),
    };
    let mut order: Vec<usize> = (0..misses.len()).collect();
    order.sort_by(|&a, &b| misses[b].total_cmp(&misses[a]));
    let error = if miss == 0.0 { 0.0 } else { (miss / size).min(1.0) };
    Ok(Checked { train, error, worst: order.into_iter().map(|k| points[k].clone()).collect(), doubt })
}
