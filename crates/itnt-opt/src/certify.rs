//! A sound bound from repeated squaring, and the paper's truncation budget.
//!
//! With `x = ceiling - cost`, `max|x| <= |x^(2^p)|^(1/2^p)` in the l2 norm, and that tightens as `p` grows. If
//! the computed power `y` is within `u` of the true one and `m` bounds the true one's largest value, then
//! `y^2` is within `u * (2m + u)` of the next. Neither a unique optimum nor a known one is assumed.

use tt_core::{Engine, Primitive, Result, Scaled, Train};

use crate::{Budget, Search};

const MAX_SQUARINGS: usize = 40;

pub(crate) fn certify(search: &mut Search) -> Result<()> {
    let (sites, ceiling) = (search.sites(), search.model.ceiling());
    // Only these products come with a proven error.
    let (engine, options) =
        (Engine::default(), search.options_at(if sites <= 20 { 1024 } else { 48 }).with_tol(1e-14));
    let roundoff = 1e-15 * (sites + 8) as f64;
    let exact = search.model.landscape(ceiling, -1.0, &options)?;
    let rounded = engine.truncate(&exact, &options)?;
    let mut power = rounded.value;
    if power.norm().is_zero() {
        return Ok(());
    }
    // All in units of the computed power's norm, whose logarithm is `log_unit`.
    let mut log_unit = power.norm().log2();
    // Building the landscape drops remainders of up to 5e-13 of a channel.
    let from_terms = 100.0
        * roundoff
        * ((ceiling.abs() + search.model.size()).log2() + sites as f64 / 2.0 - log_unit).exp2();
    let mut off = (Scaled::from(1.1 * rounded.report.error) * exact.norm() / power.norm()).value()
        + roundoff
        + from_terms;
    let mut largest = ((ceiling - search.model.limits.0).log2() - log_unit).exp2() * (1.0 + 1e-12);
    let mut budget = PaperBudget::new(search, off, log_unit);
    for step in 0..=MAX_SQUARINGS {
        power = power.clone().scaled(Scaled::from(1.0) / power.norm());
        largest = largest.min(1.0 + off);
        search.prove(ceiling - ((largest.log2() + log_unit) / 2f64.powi(step as i32)).exp2() * (1.0 + 1e-12));
        if !search.solution.certified {
            search.read_by_beam(Some(&power), 0.0, 64, &options)?;
            certify_by_remainder(search, &power, off)?;
        }
        let budget_open = budget
            .as_ref()
            .is_some_and(|budget| step + 1 < budget.report.squarings && budget.report.spent < 1e6);
        if !budget_open && (off > 0.5 || search.solution.certified || search.solution.unsatisfiable) {
            break;
        }
        let square = engine.hadamard(&power, &power, &options)?;
        let square = if square.report.error_bound.is_some() {
            square
        } else {
            Engine::with_multiplier("zipup")?.hadamard(&power, &power, &options)?
        };
        let (norm, relative) =
            (square.value.norm(), 1.1 * square.report.error_bound.unwrap_or(f64::INFINITY));
        if norm.is_zero() || !relative.is_finite() {
            break;
        }
        // A measured error is relative to the exact square, which is no larger than the kept part and the lost part together.
        let lost = if relative < 0.5 { relative / (1.0 - relative) * norm.value() } else { 1.0 };
        (off, largest) = (
            (off * (2.0 * largest + off) + lost + roundoff) / norm.value(),
            largest * largest / norm.value(),
        );
        log_unit = 2.0 * log_unit + norm.log2();
        budget.iter_mut().for_each(|budget| budget.spend(step + 1, square.report.error, log_unit));
        power = square.value;
    }
    search.solution.budget = budget.map(|budget| budget.finished());
    Ok(())
}

/// Real weights leave no gap between levels to round a bound to. But if the candidates carry so much of the
/// power that what is left is less than the best of them, no other point can be better.
fn certify_by_remainder(search: &mut Search, power: &Train, off: f64) -> Result<()> {
    let Some(best) = search.solution.candidates.first() else { return Ok(()) };
    let point = |flip: bool| {
        search
            .model
            .order
            .iter()
            .map(|&variable| usize::from(best.assignment.get(variable).is_some_and(|&value| value != flip)))
            .collect::<Vec<_>>()
    };
    // Flipping every spin often gives the one other optimum.
    let mirror = search.problem.evaluate(&best.assignment.iter().map(|value| !value).collect::<Vec<_>>())?;
    let twin =
        search.problem.variables() > 0 && search.solution.compare(best.objective, mirror.objective).is_le();
    let values = power.values(&[point(false), point(true)])?;
    let rest = (1.0 + 1e-12 - values[0].powi(2) - if twin { values[1].powi(2) } else { 0.0 }).max(0.0).sqrt();
    search.solution.certified |= rest + off < values[0] - off;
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
        let (model, best) = (&search.model, search.solution.candidates.first()?);
        let (sites, range) = (model.sites() as f64, model.ceiling() - model.limits.0);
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
