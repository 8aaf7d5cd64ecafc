//! Measuring a result's error: on every point where that is affordable, and on fresh points elsewhere.

use super::Cross;
use super::enumerate::ratio;
use super::sample::{Batch, Tally};
use super::tuning::*;
use crate::thresholds::NEGLIGIBLE;
use crate::{Doubt, Options, Purpose, Report, Result, Scalar, Scaled, Train, Workload};

/// What a check found. All errors are relative.
pub(super) struct Check {
    pub error: f64,
    /// The largest error at a sampled point, as a share of the root mean square.
    pub peak: Option<f64>,
    /// What the method itself knows that it dropped.
    pub at_least: f64,
    /// The error that jumps and kinks could hide between the sampled points.
    pub unseen: f64,
    /// The factor that would bring the result nearest to the sampled values.
    pub best_scale: f64,
    /// Whether every point was visited.
    pub exact: bool,
    /// False if one sample carries most of the estimate.
    pub reliable: bool,
    pub all_zero: bool,
    /// The same for the best earlier result, on the same points.
    pub rival_error: f64,
    pub rival_reliable: bool,
    /// The points that add most to the error, worst first.
    pub worst: Vec<Vec<usize>>,
}

impl Check {
    pub fn exact(error: f64, worst: Vec<Vec<usize>>) -> Self {
        Self {
            error,
            peak: None,
            at_least: 0.0,
            unseen: 0.0,
            best_scale: 1.0,
            exact: true,
            reliable: true,
            all_zero: false,
            rival_error: f64::INFINITY,
            rival_reliable: true,
            worst,
        }
    }

    /// This check with the figures of a `later` one in which its result was the rival.
    pub fn retaken(self, later: &Self) -> Self {
        Self { error: later.rival_error, reliable: later.rival_reliable, exact: later.exact, ..self }
    }
}

/// The state of an estimate after some batches of points.
#[derive(Clone, Copy, Debug)]
struct Estimate {
    batches: usize,
    error: f64,
    /// The part of the squared error that the worst point carries.
    top_share: f64,
    unseen: f64,
    tolerance: f64,
    /// Whether its error may lie on few points, as that of a formula with narrow features does.
    is_peaked: bool,
}

impl Estimate {
    /// Whether the points could hide more than both what they show and what is allowed.
    fn is_unsupported(&self) -> bool {
        self.unseen > self.error.max(self.tolerance).max(NEGLIGIBLE)
    }

    fn needs_more_points(&self) -> bool {
        let rests_on_one = self.top_share >= SETTLED_SHARE && self.error >= SETTLED_SHARE * self.tolerance;
        let batches_to_support = self.batches as f64 * (self.unseen / self.error.max(self.tolerance)).powi(2);
        let can_be_supported = self.is_unsupported() && batches_to_support < SUPPORTING_BATCHES as f64;
        let rests_on_few = self.is_peaked && self.top_share >= PEAKED_SHARE && self.error > NEGLIGIBLE;
        rests_on_one && self.batches < SETTLING_BATCHES
            || rests_on_few && self.batches < PEAKED_BATCHES
            || can_be_supported
    }
}

impl<T: Scalar> Cross<'_, T> {
    /// The report on a train that some other method gave for this function, from a check on fresh points.
    pub fn verify(&self, method: &str, train: &Train<T>, options: &Options) -> Result<Report> {
        self.inputs[0].check_same_sites(train)?;
        let check = self.measure(train, None, train.rank().max(self.input_rank()), 0, false, options)?;
        Ok(self.report(method, train, &check, options))
    }

    /// Checks a train that was fitted to samples. Such a train can lack a rare pattern of a jump or a kink
    /// altogether, which one that was built by rule cannot.
    pub(super) fn check(
        &self,
        train: &Train<T>,
        rival: Option<&Train<T>>,
        rank: usize,
        round: u64,
        options: &Options,
    ) -> Result<Check> {
        self.measure(train, rival, rank, round, true, options)
    }

    fn measure(
        &self,
        train: &Train<T>,
        rival: Option<&Train<T>>,
        rank: usize,
        round: u64,
        may_lack_patterns: bool,
        options: &Options,
    ) -> Result<Check> {
        let channels: usize = self.inputs.iter().chain([&train]).map(|train| train.rank()).sum();
        let workload = Workload::of_field(train.points().value(), channels);
        let may_visit = options.enumeration() && self.fits_f64(train);
        // A product is one step of many, so its check must not cost more than it does.
        let is_small = self.scaled_kernel.is_none() && workload.is_visited(Purpose::Check);
        let is_cheap = workload.is_visited(Purpose::CheckBeside { samples: self.samples_per_sweep(rank) });
        if may_visit && (is_small || is_cheap) {
            return self.visit_both(train, rival, options);
        }
        let visit_is_affordable = may_visit && workload.is_visited(Purpose::Confirmation);
        let mut rng =
            fastrand::Rng::with_seed(options.seed() ^ (round + 1).wrapping_mul(0xd6e8_feb8_6659_fd93));
        let batch = Batch::new(self, train, rival);
        let mut tally = Tally::default();
        let mut batches = 0;
        loop {
            options.check()?;
            options.reserve("the check's points", batch.bytes() * (batches + 1) as f64)?;
            batch.sample(&mut rng, &mut tally)?;
            batches += 1;
            let estimate = Estimate {
                batches,
                error: tally.error(),
                top_share: tally.top_share(),
                unseen: if may_lack_patterns { batch.unseen(batches, &tally) } else { 0.0 },
                tolerance: options.target_tol(),
                is_peaked: may_lack_patterns && self.strata.is_some_and(|strata| strata.leaf_count() > 1),
            };
            if estimate.is_unsupported() && visit_is_affordable {
                return self.visit_both(train, rival, options);
            }
            if !estimate.needs_more_points() {
                let squared_norm = tally.squared_norm(batches);
                let peak = Some(tally.peak(squared_norm / self.grid.valid_points()));
                let check = Check { peak, ..tally.into_check(estimate.unseen) };
                return Ok(self.with_cell_norms(check, train, squared_norm));
            }
        }
    }

    /// Raises a sampled error to what the train's norms on the cells prove, and adds the worst cells' points.
    fn with_cell_norms(&self, mut check: Check, train: &Train<T>, squared_norm: Scaled) -> Check {
        let mismatch =
            self.strata.and_then(|strata| strata.mismatch(train, &self.grid, CELL_NORM_WORK, PINS / 2));
        if let Some(mismatch) = mismatch.filter(|_| !squared_norm.is_zero()) {
            let proven = ratio(mismatch.squared_error, squared_norm);
            if proven > PROVEN_SHARE * check.error {
                check.error = check.error.max(proven);
                check.worst.splice(..0, mismatch.points);
            }
        }
        check
    }

    fn visit_both(&self, train: &Train<T>, rival: Option<&Train<T>>, options: &Options) -> Result<Check> {
        let rival = rival.map(|rival| self.check_everywhere(rival, options)).transpose()?;
        let rival_error = rival.map_or(f64::INFINITY, |check| check.error);
        Ok(Check { rival_error, ..self.check_everywhere(train, options)? })
    }

    /// Whether a product of the values stays within the range of `f64`, as visiting needs.
    fn fits_f64(&self, train: &Train<T>) -> bool {
        const MAX_EXPONENT: i64 = 400;
        self.scaled_kernel.is_none()
            || self.inputs.iter().chain([&train]).all(|train| train.exponent.abs() < MAX_EXPONENT)
    }

    pub(super) fn report(&self, method: &str, train: &Train<T>, check: &Check, options: &Options) -> Report {
        if check.exact {
            return Report {
                error_bound: Some(check.error),
                ..Report::new(method, train, check.error, options)
            };
        }
        let seen = check.error.max(check.at_least);
        let mut report = Report::new(method, train, seen.max(check.unseen), options);
        report.peak_error = check.peak;
        if !report.converged && Report::new(method, train, seen, options).converged {
            report.doubt(Doubt::TooFewPoints { seen });
        }
        if !check.reliable && check.error > options.target_tol().max(NEGLIGIBLE) {
            report.converged = false;
            report.doubt(Doubt::NarrowFeatures);
        }
        if check.all_zero {
            report.converged &= self.scout.is_some() || self.scaled_kernel.is_some();
            report.doubt(Doubt::AllZero);
        }
        report
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SETTLED: Estimate =
        Estimate { batches: 1, error: 1e-3, top_share: 0.01, unseen: 0.0, tolerance: 1e-3, is_peaked: false };

    #[test]
    fn more_points_are_drawn_only_where_they_can_help() {
        let cases = [
            ("settled", SETTLED, false),
            (
                "rests on a few points near peaks",
                Estimate { top_share: 0.1, is_peaked: true, ..SETTLED },
                true,
            ),
            ("rests on one point", Estimate { top_share: 0.9, ..SETTLED }, true),
            (
                "one point, far below the tolerance",
                Estimate { top_share: 0.9, error: 1e-9, ..SETTLED },
                false,
            ),
            ("one point, after many batches", Estimate { top_share: 0.9, batches: 6, ..SETTLED }, false),
            ("four batches would support it", Estimate { unseen: 2e-3, ..SETTLED }, true),
            ("no number of batches would", Estimate { unseen: 2e-2, ..SETTLED }, false),
        ];
        for (name, estimate, more) in cases {
            assert_eq!(estimate.needs_more_points(), more, "{name}");
        }
    }
}
