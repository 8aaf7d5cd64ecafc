//! Linear systems and lowest eigenvalues of any operator.

mod chain;
mod linear;
mod local;
mod lowest;
mod pairing;

pub use linear::{Solved, solve};
pub use lowest::{Eigenpair, eigsh};
use tt_core::limits::DEFAULT_RANK;
use tt_core::{Doubt, Grid, LinearOperator, Options, Report, Result, Route, Scalar, Train, ensure};

/// The most sweeps, each in one direction.
const MOST_SWEEPS: usize = 100;
/// The sweeps end after this many in a row in which the residual does not fall below `GAIN` times the best.
const PATIENCE: usize = 5;
const GAIN: f64 = 0.8;
/// The residual of an exact solution in doubles is this share of the operator's gain times the solution's norm.
const ROUNDOFF: f64 = 8.0 * f64::EPSILON;

/// Watches a figure that should fall.
#[derive(Clone, Copy, Debug)]
struct Patience {
    best: f64,
    idle: usize,
}

impl Patience {
    const NEW: Self = Self { best: f64::INFINITY, idle: 0 };

    fn has_run_out(&mut self, figure: f64) -> bool {
        self.idle = if figure < GAIN * self.best { 0 } else { self.idle + 1 };
        self.best = self.best.min(figure);
        self.idle >= PATIENCE
    }
}

fn check_square<T: Scalar>(operator: &LinearOperator<T>) -> Result<()> {
    ensure!(operator.input_dims() == operator.output_dims(), "the operator is not square on each site");
    Ok(())
}

/// The operator on the points of a grid, and a number times the identity on its padding.
fn with_padding_apart<T: Scalar>(
    operator: &LinearOperator<T>,
    grid: &Grid,
    on_padding: f64,
    options: &Options,
) -> Result<LinearOperator<T>> {
    if !grid.is_padded() {
        return Ok(operator.clone());
    }
    let mask = LinearOperator::diagonal(&grid.mask()?.cast())?;
    let inside = mask.after(&operator.after(&mask, options)?, options)?;
    let identity = LinearOperator::identity(&grid.dims())?;
    LinearOperator::sum_of(&[
        (T::ONE, &inside),
        (on_padding.into(), &identity),
        ((-on_padding).into(), &mask),
    ])
}

/// The rank cap of the sweeps, within the memory limit.
fn rank_cap<T: Scalar>(operator: &LinearOperator<T>, input_rank: usize, options: &Options) -> Result<usize> {
    /// The exact residual is a train of the operator's rank times the solution's, of which a norm holds this many copies.
    const COPIES: f64 = 3.0;
    let values: usize = operator.input_dims().iter().sum();
    let points: f64 = operator.input_dims().iter().map(|&dim| dim as f64).product();
    let bytes = |rank: usize| {
        let rank = ((rank + chain::SCOUT_RANK) as f64).min(points.sqrt());
        COPIES * values as f64 * ((operator.rank() + 1) as f64 * rank).powi(2) * size_of::<T>() as f64
    };
    let cap = options.admit("the sweeps", input_rank, bytes)?;
    // A tolerance that cannot be met would otherwise raise the rank for hours.
    Ok(options.max_rank().unwrap_or(cap.min(DEFAULT_RANK.max(2 * input_rank))))
}

/// What the sweeps reached.
struct Swept {
    error: f64,
    /// The part of that error which roundoff alone would leave.
    roundoff: f64,
    sweeps: usize,
    /// The rank cap, if a bond has reached it.
    cap: Option<usize>,
}

impl Swept {
    fn report<T: Scalar>(&self, method: &str, train: &Train<T>, options: &Options) -> Report {
        let mut report = Report::new(method, train, self.error, options);
        report.route = Some(Route::Sweeps);
        report.iterations = self.sweeps;
        let wanted = options
            .tol()
            .unwrap_or(tt_core::thresholds::NOTABLE_ERROR)
            .max(tt_core::thresholds::CHAIN_ROUNDOFF);
        if self.roundoff > wanted {
            report.converged = false;
            report.doubt(Doubt::IllConditioned { condition: self.roundoff / ROUNDOFF });
        } else if let Some(rank) = self.cap.filter(|_| self.error > wanted && options.max_rank().is_none()) {
            report.converged = false;
            report.doubt(Doubt::RankRunaway { rank });
        }
        report.flag_notable_error(options);
        report
    }
}
