//! Sums over the Boltzmann distribution of a problem.

use tt_core::{Certainty, Options, Primitive, Problem, Result, Train, ensure};

use crate::boltzmann::{Cooled, exact_factors};
use crate::model::{Model, Term};
use crate::transfer::Transfer;

/// The distribution `exp(-beta * objective)` over the assignments that keep the hard constraints.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Thermal {
    /// The natural logarithm of the sum of the weights.
    pub log_partition: f64,
    /// The mean objective.
    pub mean_energy: f64,
    /// Each variable's probability of being true.
    pub marginals: Vec<f64>,
    /// An estimate of the error of `log_partition`. It is 0 for the exact transfer.
    pub error: f64,
    /// How `error` relates to the true error.
    pub error_kind: Certainty,
    /// False if the rank was too low for the sums to be trusted.
    pub converged: bool,
    /// `transfer` or `train`.
    pub method: String,
    /// What the user should know.
    pub warnings: Vec<String>,
}

fn model(problem: &Problem, beta: f64, options: &Options) -> Result<Model> {
    let model = Model::new(problem, false, crate::order::choose(problem, options.seed(), false));
    ensure!(
        (beta * model.size()).is_finite(),
        "beta must be finite, also when multiplied by the weights, and it is {beta}"
    );
    options.check().map(|()| model)
}

fn finished(
    problem: &Problem,
    model: &Model,
    (log_partition, mean_energy, by_site): (f64, f64, Vec<f64>),
    method: &str,
) -> Result<Thermal> {
    ensure!(
        log_partition > f64::NEG_INFINITY,
        "no assignment keeps the hard constraints, so there is no distribution"
    );
    let mut marginals = vec![0.0; model.sites()];
    model.order.iter().zip(by_site).for_each(|(&variable, marginal)| marginals[variable] = marginal);
    marginals.truncate(problem.variables());
    // A problem with no variables still has one site.
    let log_partition = log_partition - (model.sites() - problem.variables()) as f64 * 2f64.ln();
    Ok(Thermal {
        log_partition,
        mean_energy,
        marginals,
        error: 0.0,
        method: method.into(),
        error_kind: Certainty::Exact,
        converged: true,
        warnings: Vec::new(),
    })
}

/// The thermal sums: exact by transfer where few variables cross each bond, and by [`thermal_by_train`] elsewhere.
pub fn thermal(
    problem: &Problem,
    beta: f64,
    primitive: &dyn Primitive,
    options: &Options,
) -> Result<Thermal> {
    let model = model(problem, beta, options)?;
    match Transfer::new(&model, options) {
        Some(transfer) => finished(problem, &model, transfer.thermal(beta, options)?, "transfer"),
        None => thermal_by_train(problem, beta, primitive, options),
    }
}

/// The thermal sums from the train of `exp(-beta * objective / 2)`, at rank 32 unless the options say otherwise.
///
/// Weight that truncation drops early may matter later, so the error is also judged by a second run at half the rank.
pub fn thermal_by_train(
    problem: &Problem,
    beta: f64,
    primitive: &dyn Primitive,
    options: &Options,
) -> Result<Thermal> {
    let model = model(problem, beta, options)?;
    // A steep factor would push weight below the truncation that a later factor brings back, so it goes in by parts.
    let steepest = model.terms.iter().filter(|term| !term.hard && !term.factors.is_empty());
    let passes = steepest.fold(1.0, |most, term| (beta * term.weight / 3.0).abs().ceil().max(most));
    ensure!(passes <= 400.0, "beta times a weight is too large for a train; use solve for the ground state");
    let exponent =
        |term: &Term| if term.hard { f64::NEG_INFINITY } else { -0.5 * beta * term.weight / passes };
    let (factors, constant) = exact_factors(&model, exponent, options)?;
    let (constant, steps) = (constant * passes, factors.len() * passes as usize);
    let cool = |rank: usize| {
        let (mut cooled, options) = (
            Cooled::new(model.sites())?,
            options.clone().with_sampling(false).with_max_rank(rank).with_tol(1e-7),
        );
        for (done, factor) in factors.iter().chain(factors.iter().rev()).cycle().take(steps).enumerate() {
            options.progress("thermal", done, steps)?;
            cooled.multiply(factor, primitive, &options)?;
        }
        let train = cooled.train()?;
        Ok::<_, tt_core::Error>((2.0 * (train.norm().log2() * 2f64.ln() + constant), train, cooled))
    };
    let rank = options.max_rank().unwrap_or(32);
    let (fine, coarse) = rayon::join(|| cool(rank), || cool(rank.div_ceil(2)));
    let ((log_partition, train, mut cooled), coarse) = (fine?, coarse?.0);
    ensure!(
        log_partition > f64::NEG_INFINITY || cooled.lost < 1e-9,
        "truncation dropped every assignment that keeps the hard constraints; raise the rank"
    );
    let soft: Vec<_> =
        model.terms.iter().filter(|term| !term.hard).map(|term| (term.weight, &term.factors[..])).collect();
    let mean = (train.weighted_dot(&Train::of_terms(model.sites(), &soft, options)?, &train)?
        / (train.norm() * train.norm()))
    .value();
    let mut thermal = finished(problem, &model, (log_partition, mean, cooled.marginals()?), "train")?;
    thermal.error = if train.rank() < rank && cooled.lost < 1e-9 {
        cooled.lost.sqrt()
    } else {
        cooled.lost.max((log_partition - coarse).abs()).min(f64::MAX)
    };
    if thermal.error > 0.05 {
        thermal.converged = false;
        thermal.warnings.push(format!(
            "the rank {rank} is too low for this problem: log Z may be off by {:.2} or more",
            thermal.error
        ));
    }
    Ok(Thermal { error_kind: Certainty::Estimate, ..thermal })
}
