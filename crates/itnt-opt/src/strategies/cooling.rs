//! Cooling: multiply by Boltzmann factors, truncate as you go, and read the train with a beam after each pass.

use tt_core::{Params, Result, ensure};

use crate::Search;
use crate::beam::USUAL_WIDTH;
use crate::boltzmann::{Cooled, exact_factors, linear_factors};
use crate::model::Term;

/// This rank solves most small problems, and a pass takes under a second.
const RANK: usize = 16;
/// The tolerance of each product. The rank cap, and not this, sets the error of a hard problem.
const PRODUCT_TOL: f64 = 1e-6;
/// Pair terms that end at one site make an exact factor of rank 2, so one pass does.
const FOR_PAIRS: Usual = Usual { beta: 4.0, passes: 1 };
/// Longer terms double the rank each, so they are cooled in several gentle passes.
const FOR_LONGER_TERMS: Usual = Usual { beta: 2.4, passes: 3 };
/// A larger exponent would put the points that it weakens below the tolerance.
const STEEPEST: f64 = 12.0;
/// Only so many last passes are cold enough to be worth a beam.
const READ_PASSES: usize = 2;

stage!(
    "cooling",
    run,
    &["beta", "passes", "width"],
    "multiplies by Boltzmann factors at a fixed rank, and reads each pass with a beam"
);

/// A schedule that suits one kind of problem.
struct Usual {
    /// The final inverse temperature, in flip scales. Colder than that, truncation drops the optimum.
    beta: f64,
    passes: usize,
}

/// The settings that are not given suit the problem.
#[derive(Default)]
pub(super) struct Schedule {
    pub rank: Option<usize>,
    /// The final inverse temperature.
    pub beta: Option<f64>,
    pub passes: Option<usize>,
    pub width: Option<usize>,
}

fn run(search: &mut Search, params: &Params) -> Result<()> {
    let schedule = Schedule {
        rank: None,
        beta: params.get("beta")?,
        passes: params.get("passes")?,
        width: params.get("width")?,
    };
    ensure!(
        schedule.beta.is_none_or(|beta| beta > 0.0 && beta.is_finite()) && schedule.passes != Some(0),
        "beta and passes must be positive"
    );
    ensure!(
        search.solution.target.is_none(),
        "cooling seeks an extremum; to match a value use auto, match, beam or deflation"
    );
    cool(search, &schedule)
}

pub(super) fn cool(search: &mut Search, schedule: &Schedule) -> Result<()> {
    let model = &search.model;
    let options = search.options_at(schedule.rank.unwrap_or(RANK)).with_tol(PRODUCT_TOL);
    let pairs = model.terms.iter().all(|term| term.factors.len() <= 2);
    let usual = if pairs { FOR_PAIRS } else { FOR_LONGER_TERMS };
    let scale = model.flip_scale();
    let hard = model.guiding_weight();
    let beta = schedule.beta.unwrap_or(usual.beta / scale);
    let passes = schedule.passes.unwrap_or(usual.passes);
    let step = beta / passes as f64;
    let exponent =
        |term: &Term| (-0.5 * step * if term.hard { hard } else { term.weight }).clamp(-STEEPEST, STEEPEST);
    let mut factors = if pairs {
        exact_factors(model, exponent, &options)?.0
    } else {
        linear_factors(model, exponent, &options)?
    };
    let mut cooled = Cooled::new(search.sites())?;
    for pass in 1..=passes {
        for (done, factor) in factors.iter().enumerate() {
            options.progress("cooling", (pass - 1) * factors.len() + done, passes * factors.len())?;
            cooled.multiply(factor, search.primitive(), &options)?;
        }
        factors.reverse();
        if pass + READ_PASSES > passes {
            let train = cooled.train()?;
            search.read_by_beam(
                Some(&train),
                2.0 * step * pass as f64 * scale,
                schedule.width.unwrap_or(USUAL_WIDTH),
                &options,
            )?;
            tracing::info!(pass, rank = train.rank(), factors = factors.len(), objective = ?search.solution.train_objective, "cooling");
            search.set_weights(train)?;
        }
        if search.is_done() {
            break;
        }
    }
    Ok(())
}
