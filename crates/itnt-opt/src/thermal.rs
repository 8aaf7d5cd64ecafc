//! Sums over the Boltzmann distribution of a problem.

use std::f64::consts::LN_2;

use tt_core::thresholds::NEGLIGIBLE;
use tt_core::{Certainty, Doubt, Options, Primitive, Problem, Result, Train, ensure};

use crate::boltzmann::{Cooled, exact_factors};
use crate::model::{Model, Sums, Term};
use crate::transfer::Transfer;

/// The rank of the train, unless the options say otherwise. It takes seconds on a few hundred variables.
const DEFAULT_RANK: usize = 32;
/// The tolerance of each product. The rank cap, and not this, sets the error of a hard problem.
const PRODUCT_TOL: f64 = 1e-7;
/// The most that one pass multiplies a weight by. A steeper factor would push weight below the truncation that a
/// later factor brings back.
const STEEPEST_EXPONENT: f64 = 3.0;
/// With more passes than this, the distribution is the ground state.
const MAX_PASSES: f64 = 400.0;
/// An error of log Z above this is 5% of Z.
const DOUBTFUL_ERROR: f64 = 0.05;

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
    /// The same as values.
    pub doubts: Vec<Doubt>,
}

impl Thermal {
    fn fall_short(&mut self, doubt: Doubt) {
        self.converged = false;
        self.warnings.push(doubt.to_string());
        self.doubts.push(doubt);
    }
}

/// The distribution's root at one rank.
struct Root {
    log_partition: f64,
    train: Train,
    cooled: Cooled,
}

fn model(problem: &Problem, beta: f64, options: &Options) -> Result<Model> {
    let model = Model::new(problem, false, crate::order::choose(problem, options.seed(), false));
    ensure!(
        (beta * model.size()).is_finite(),
        "beta must be finite, also when multiplied by the weights, and it is {beta}"
    );
    options.check().map(|()| model)
}

fn finished(problem: &Problem, model: &Model, sums: Sums, method: &str) -> Result<Thermal> {
    let Sums { log_partition, mean_energy, marginals: by_site } = sums;
    ensure!(
        log_partition > f64::NEG_INFINITY,
        "no assignment keeps the hard constraints, so there is no distribution"
    );
    let mut marginals = vec![0.0; model.sites()];
    model.order.iter().zip(by_site).for_each(|(&variable, marginal)| marginals[variable] = marginal);
    marginals.truncate(problem.variables());
    // A problem with no variables still has one site.
    let log_partition = log_partition - (model.sites() - problem.variables()) as f64 * LN_2;
    Ok(Thermal {
        log_partition,
        mean_energy,
        marginals,
        error: 0.0,
        method: method.into(),
        error_kind: Certainty::Exact,
        converged: true,
        warnings: Vec::new(),
        doubts: Vec::new(),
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
    let soft: Vec<&Term> = model.terms.iter().filter(|term| !term.hard).collect();
    let passes_of = |term: &&Term| (beta * term.weight / STEEPEST_EXPONENT).abs().ceil();
    let passes = soft.iter().filter(|term| !term.factors.is_empty()).map(passes_of).fold(1.0, f64::max);
    ensure!(
        passes <= MAX_PASSES,
        "beta times a weight is too large for a train; use solve for the ground state"
    );
    let exponent =
        |term: &Term| if term.hard { f64::NEG_INFINITY } else { -0.5 * beta * term.weight / passes };
    let (factors, constant) = exact_factors(&model, exponent, options)?;
    let steps = factors.len() * passes as usize;
    let cool = |rank: usize| -> Result<Root> {
        let options = options.clone().with_sampling(false).with_max_rank(rank).with_tol(PRODUCT_TOL);
        let mut cooled = Cooled::new(model.sites())?;
        for (done, factor) in factors.iter().chain(factors.iter().rev()).cycle().take(steps).enumerate() {
            options.progress("thermal", done, steps)?;
            cooled.multiply(factor, primitive, &options)?;
        }
        let train = cooled.train()?;
        Ok(Root { log_partition: 2.0 * (train.norm().log2() * LN_2 + constant * passes), train, cooled })
    };
    let rank = options.max_rank().unwrap_or(DEFAULT_RANK);
    let (fine, coarse) = rayon::join(|| cool(rank), || cool(rank.div_ceil(2)));
    let Root { log_partition, train, mut cooled } = fine?;
    let gap = (log_partition - coarse?.log_partition).abs();
    ensure!(
        log_partition > f64::NEG_INFINITY || cooled.lost < NEGLIGIBLE,
        "truncation dropped every assignment that keeps the hard constraints; raise the rank"
    );
    let terms: Vec<_> = soft.iter().map(|term| (term.weight, &term.factors[..])).collect();
    let energy = Train::of_terms(model.sites(), &terms, options)?;
    let mean_energy = (train.weighted_dot(&energy, &train)? / (train.norm() * train.norm())).value();
    let sums = Sums { log_partition, mean_energy, marginals: cooled.marginals()? };
    let mut thermal = finished(problem, &model, sums, "train")?;
    let is_held_whole = train.rank() < rank && cooled.lost < NEGLIGIBLE;
    let error = if is_held_whole { cooled.lost.sqrt() } else { cooled.lost.max(gap).min(f64::MAX) };
    if error > DOUBTFUL_ERROR {
        thermal.fall_short(Doubt::PartitionRankTooLow { rank, error });
    }
    if let Some(tolerance) = options.tol().filter(|&tolerance| error > tolerance) {
        thermal.fall_short(Doubt::ToleranceMissed { error, tolerance, is_capped: !is_held_whole });
    }
    Ok(Thermal { error, error_kind: Certainty::Estimate, ..thermal })
}
