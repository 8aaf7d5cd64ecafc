//! Cooling: multiply by Boltzmann factors, truncate as you go, and read the train with a beam after each pass.

use tt_core::{Params, Result, ensure};

use crate::Search;
use crate::boltzmann::{Cooled, exact_factors, linear_factors};
use crate::knob;
use crate::model::Term;

stage!(
    "cooling",
    run,
    &["beta", "passes", "width"],
    "multiplies by Boltzmann factors at a fixed rank, and reads each pass with a beam"
);

pub(super) struct Schedule {
    pub rank: usize,
    /// The final inverse temperature, in units of the inverse flip scale.
    pub beta: f64,
    pub passes: Option<usize>,
    pub width: usize,
}

impl Default for Schedule {
    fn default() -> Self {
        Self { rank: 16, beta: knob("BETA", 4.0), passes: None, width: knob("WIDTH", 4096.0) as usize }
    }
}

fn run(search: &mut Search, params: &Params) -> Result<()> {
    let default = Schedule::default();
    let beta = params.get::<f64>("beta")?.map_or(default.beta, |beta| beta * search.model.flip_scale());
    let schedule = Schedule {
        beta,
        passes: params.get("passes")?,
        width: params.get("width")?.unwrap_or(default.width),
        ..default
    };
    ensure!(beta > 0.0 && beta.is_finite() && schedule.passes != Some(0), "beta and passes must be positive");
    ensure!(
        search.solution.target.is_none(),
        "cooling seeks an extremum; to match a value use auto, match, beam or deflation"
    );
    cool(search, &schedule)
}

pub(super) fn cool(search: &mut Search, schedule: &Schedule) -> Result<()> {
    let (model, options) = (&search.model, search.options_at(schedule.rank).with_tol(1e-6));
    // Pair terms that end at one site make an exact factor of rank 2. Longer terms double the rank each.
    let pairs = model.terms.iter().all(|term| term.factors.len() <= 2);
    let passes = schedule.passes.unwrap_or(if pairs { 1 } else { knob("PASSES", 5.0) as usize });
    let (step, hard) = (schedule.beta / passes as f64 / model.flip_scale(), model.guiding_weight());
    let exponent =
        |term: &Term| (-0.5 * step * if term.hard { hard } else { term.weight }).clamp(-12.0, 12.0);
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
        if 2 * pass > passes {
            let train = cooled.train()?;
            search.read_by_beam(
                Some(&train),
                knob("GAMMA", 1.0) * schedule.beta * pass as f64 / passes as f64,
                schedule.width,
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
