//! A sound bound from repeated squaring, and the paper's truncation budget.
//!
//! With `x = ceiling - cost`, `max|x| <= |x^(2^p)|^(1/2^p)` in the l2 norm, and that tightens as `p` grows. If
//! the computed power `y` is within `u` of the true one and `m` bounds the true one's largest value, then
//! `y^2` is within `u * (2m + u)` of the next. Neither a unique optimum nor a known one is assumed.

use tt_core::thresholds::ROUNDOFF;
use tt_core::{Engine, Options, Outcome, Primitive, Result, Scaled, Train};

use crate::fixation::MAX_SQUARINGS;
use crate::model::Model;
use crate::{Budget, Search};

/// Up to this many sites, the next rank holds any train exactly.
const EXACT_SITES: usize = 20;
const FULL_RANK: usize = 1024;
/// The rank on more sites. A higher one takes far longer, and seldom proves more.
const RANK: usize = 48;
/// The roundoff of a product for each site, and that of its ends as a number of sites.
const SITE_ROUNDOFF: f64 = 1e-15;
const END_SITES: usize = 8;
/// Building the landscape drops remainders of a channel, of up to this many times the roundoff.
const BUILDING_LOSS: f64 = 100.0;
/// A measured error is taken to be this many times as large, for the roundoff in measuring it.
const SAFETY: f64 = 1.1;
/// Each bound is moved outward by this factor, for the roundoff of its logarithms.
const OUTWARD: f64 = 1.0 + 1e-12;
/// A power with a relative error above this proves nothing more.
const USELESS_ERROR: f64 = 0.5;
/// The paper allows less than 1, so a budget that has spent this much is not counted further.
const FAR_OVER: f64 = 1e6;
/// The width of the beam that reads each power. The power is sharp, so a narrow one does.
const BEAM_WIDTH: usize = 64;

/// A computed power. Its figures are in units of its norm.
struct Power {
    train: Train,
    /// The logarithm of that unit.
    log_unit: f64,
    /// The most that it is from the true power.
    off: f64,
    /// No value of the true power is above this.
    largest: f64,
    /// The relative error of the step that made it.
    error: f64,
}

impl Power {
    fn new(train: Train, log_unit: f64, off: f64, largest: f64, error: f64) -> Self {
        let scale = Scaled::from(1.0) / train.norm();
        Self { train: train.scaled(scale), log_unit, off, largest: largest.min(1.0 + off), error }
    }

    /// The ceiling less the cost, unless that is zero everywhere.
    fn first(model: &Model, options: &Options) -> Result<Option<Self>> {
        let ceiling = model.ceiling();
        let exact = model.landscape(ceiling, -1.0, options)?;
        let Outcome { value, report, .. } = Engine::default().truncate(&exact, options)?;
        if value.norm().is_zero() {
            return Ok(None);
        }
        let log_unit = value.norm().log2();
        let log_terms = (ceiling.abs() + model.size()).log2() + model.sites() as f64 / 2.0;
        let from_terms = BUILDING_LOSS * roundoff(&value) * (log_terms - log_unit).exp2();
        let cut = (Scaled::from(SAFETY * report.error) * exact.norm() / value.norm()).value();
        let off = cut + roundoff(&value) + from_terms;
        let largest = ((ceiling - model.least).log2() - log_unit).exp2() * OUTWARD;
        Ok(Some(Self::new(value, log_unit, off, largest, report.error)))
    }

    /// The next power, if its error can be proven. Only the built-in products come with such a proof.
    fn squared(&self, options: &Options) -> Result<Option<Self>> {
        let mut square = Engine::default().hadamard(&self.train, &self.train, options)?;
        if square.report.error_bound.is_none() {
            square = Engine::with_multiplier("zipup")?.hadamard(&self.train, &self.train, options)?;
        }
        let norm = square.value.norm();
        let relative = SAFETY * square.report.error_bound.unwrap_or(f64::INFINITY);
        if norm.is_zero() || !relative.is_finite() {
            return Ok(None);
        }
        // A measured error is relative to the exact square, which is no larger than the kept part and the lost part together.
        let lost = if relative < USELESS_ERROR { relative / (1.0 - relative) * norm.value() } else { 1.0 };
        let off = (self.off * (2.0 * self.largest + self.off) + lost + roundoff(&self.train)) / norm.value();
        let largest = self.largest * self.largest / norm.value();
        Ok(Some(Self::new(
            square.value,
            2.0 * self.log_unit + norm.log2(),
            off,
            largest,
            square.report.error,
        )))
    }

    /// The most that the first power can be, if this one came of so many squarings.
    fn root(&self, squarings: usize) -> f64 {
        ((self.largest.log2() + self.log_unit) / 2f64.powi(squarings as i32)).exp2() * OUTWARD
    }
}

fn roundoff(train: &Train) -> f64 {
    SITE_ROUNDOFF * (train.sites() + END_SITES) as f64
}

pub(crate) fn certify(search: &mut Search) -> Result<()> {
    let rank = if search.sites() <= EXACT_SITES { FULL_RANK } else { RANK };
    let options = search.options_at(rank).with_tol(ROUNDOFF);
    let Some(mut power) = Power::first(&search.model, &options)? else { return Ok(()) };
    let mut budget = PaperBudget::new(search, power.off, power.log_unit);
    for step in 0..=MAX_SQUARINGS {
        search.prove(search.model.ceiling() - power.root(step));
        if !search.solution.certified {
            search.read_by_beam(Some(&power.train), 0.0, BEAM_WIDTH, &options)?;
            certify_by_remainder(search, &power)?;
        }
        let is_counting =
            |budget: &PaperBudget| step + 1 < budget.report.squarings && budget.report.spent < FAR_OVER;
        let is_settled =
            power.off > USELESS_ERROR || search.solution.certified || search.solution.unsatisfiable;
        if is_settled && !budget.as_ref().is_some_and(is_counting) {
            break;
        }
        let Some(square) = power.squared(&options)? else { break };
        budget.iter_mut().for_each(|budget| budget.spend(step + 1, square.error, square.log_unit));
        power = square;
    }
    search.solution.budget = budget.map(|budget| budget.finished());
    Ok(())
}

/// Real weights leave no gap between levels to round a bound to. But if the candidates carry so much of the
/// power that what is left is less than the best of them, no other point can be better.
fn certify_by_remainder(search: &mut Search, power: &Power) -> Result<()> {
    let Some(best) = search.solution.candidates.first() else { return Ok(()) };
    // Flipping every spin often gives the one other optimum.
    let flipped: Vec<bool> = best.assignment.iter().map(|value| !value).collect();
    let mirror = search.problem.evaluate(&flipped)?;
    let has_twin =
        search.problem.variables() > 0 && search.solution.compare(best.objective, mirror.objective).is_le();
    let values = power.train.values(&[search.model.point(&best.assignment), search.model.point(&flipped)])?;
    let twin = if has_twin { values[1].powi(2) } else { 0.0 };
    let rest = (OUTWARD - values[0].powi(2) - twin).max(0.0).sqrt();
    search.solution.certified |= rest + power.off < values[0] - power.off;
    search.solution.tighten(None);
    Ok(())
}

/// The left side of the paper's last inequality, with the field divided by its best value.
struct PaperBudget {
    report: Budget,
    log_best: f64,
    /// The paper's `u`.
    drift: f64,
    steps: usize,
}

impl PaperBudget {
    fn new(search: &Search, first_error: f64, log_unit: f64) -> Option<Self> {
        let model = &search.model;
        let best = search.solution.candidates.first()?;
        let sites = model.sites() as f64;
        let range = model.ceiling() - model.least;
        let log_best = (model.ceiling() - model.sign * best.objective.to_f64()).log2();
        let squarings = (sites * range).log2().ceil().max(0.0) as usize + 1;
        let allowed = 1.0 - (sites * 2f64.ln() - 2f64.powi(squarings as i32) / range).exp();
        let mut budget =
            Self { report: Budget { spent: 0.0, allowed, squarings }, log_best, drift: 0.0, steps: 0 };
        budget.spend(0, first_error, log_unit);
        (model.integral && log_best.is_finite() && squarings <= MAX_SQUARINGS).then_some(budget)
    }

    fn spend(&mut self, step: usize, relative: f64, log_norm: f64) {
        let Some(left) = self.report.squarings.checked_sub(step).filter(|&left| left > 0) else { return };
        let error = (relative.log2() + log_norm - 2f64.powi(step as i32) * self.log_best).exp2();
        self.drift = 2.0 * self.drift + self.drift * self.drift + error;
        self.report.spent += 2f64.powi(left as i32) * (2f64.sqrt() * error + self.drift * self.drift / 2.0);
        self.steps = step + 1;
    }

    fn finished(self) -> Budget {
        let complete = self.steps == self.report.squarings || self.report.spent >= self.report.allowed;
        Budget { spent: if complete { self.report.spent.min(f64::MAX) } else { f64::MAX }, ..self.report }
    }
}
