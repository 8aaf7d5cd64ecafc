//! The rounds of a cross: sweep, round, check, and decide whether another round can gain.

use super::Cross;
use super::check::Check;
use super::step::Settings;
use super::sweep::Sweeper;
use crate::{Error, ErrorKind, Options, Outcome, Result, Scalar, Train, memory};

const MAX_ROUNDS: usize = 24;
/// Up to this rank, a noisy result is worth a round at twice the working rank, which costs eight times as much.
const WIDENED_RANK: usize = 128;

impl<T: Scalar> Cross<'_, T> {
    /// Approximates the function. A value that is not finite is an [`ErrorKind::Domain`] error with its point.
    pub fn run(&self, options: &Options) -> Result<Outcome<Train<T>>> {
        let (dims, input_rank) = (self.grid.dims(), self.input_rank());
        let inputs = self.inputs.iter().map(|input| input.rank()).sum::<usize>() as f64;
        let bytes = |rank: usize| {
            let (train, core) = memory::train_bytes::<T>(&dims, rank);
            let frames: usize = memory::bond_limits(&dims, 2 * rank).iter().sum();
            12.0 * train + 60.0 * core + 6.0 * frames as f64 * inputs * size_of::<T>() as f64
        };
        let max_rank = options.admit("cross interpolation", input_rank, bytes)?;
        let mut may_widen = max_rank <= WIDENED_RANK && bytes(2 * max_rank) <= options.max_memory() as f64;
        let tol = options.target_tol();
        if self.is_small(max_rank.min(input_rank), options) {
            return self.enumerate(max_rank, options);
        }
        let is_long = |train: &Train<T>| train.ranks().iter().filter(|&&rank| rank == max_rank).count() > 20;
        let mut settings = Settings::new(max_rank, tol, dims.len());
        let mut sweeper = Sweeper::start(self, &settings, options)?;
        sweeper.inward(&settings)?;
        let (mut best, mut noisy) = (None::<(Train<T>, Check)>, false);
        let (mut rounds, mut idle, mut rounding_tol, mut shortfall) = (0, 0, 0.7 * tol, false);
        while rounds < MAX_ROUNDS {
            rounds += 1;
            if self.is_small(max_rank.min(sweeper.rank()), options) {
                return self.enumerate(max_rank, options);
            }
            let rank_before = sweeper.rank();
            sweeper.outward(&settings)?;
            sweeper.inward(&settings)?;
            if sweeper.is_growing() && sweeper.rank() > rank_before && rounds < MAX_ROUNDS {
                continue;
            }
            let (train, rounding_error) = sweeper.result(max_rank, rounding_tol)?;
            let long = is_long(&train);
            let rival = best.as_ref().map(|(train, _)| train);
            let mut check = self.check(&train, rival, sweeper.rank(), rounds as u64, options)?;
            let (error, before, capped) = (check.error, check.rival_error, train.rank() >= max_rank);
            tracing::debug!(
                rounds,
                rank = sweeper.rank(),
                error,
                rounding_error,
                missed = sweeper.missed(),
                before,
                check.reliable,
                "cross"
            );
            // Against the rank cap, what the rounding and the sweeps drop is the least error possible.
            let at_floor = capped
                && check.reliable
                && error
                    <= 1.15
                        * rounding_error
                            .hypot(sweeper.missed().min(rounding_error))
                            .max(1.1 * rounding_error);
            let hopeless = capped && sweeper.missed() > 0.5;
            shortfall = error > tol && error > 4.0 * rounding_error;
            idle = if error < 0.9 * before { 0 } else { idle + 1 };
            let patience =
                if check.reliable && (capped || error < 1e-9 && options.tol().is_none()) { 1 } else { 3 };
            // A faint copy of a narrow feature escapes any sample, but it is no larger than what was cut.
            check.at_least = if check.exact || self.grid.is_padded() {
                0.0
            } else {
                rounding_error.max(0.3 * sweeper.missed())
            };
            let worst = std::mem::take(&mut check.worst);
            match &mut best {
                Some((_, old)) if before < error => {
                    (old.error, old.reliable) = (before, check.rival_reliable)
                }
                _ => best = Some((train, check)),
            }
            // Where the spectrum is flat, what each bond leaves out comes back as noise, and that adds up along the train.
            // It shows as a large share missed, or as a rounding that removes more than the error that it leaves.
            noisy = capped
                && error > tol.max(1e-10)
                && (sweeper.missed() > 0.7 * rounding_error || rounding_error > 2.0 * error);
            // On a long train, a product has a cheaper and better remedy: the zip-up.
            let leave_to_zipup = self.scaled_kernel.is_some() && long;
            if noisy && !hopeless && !leave_to_zipup && std::mem::take(&mut may_widen) {
                settings.widen();
                continue;
            }
            if error <= tol.max(5e-14) || at_floor || hopeless || idle >= patience {
                break;
            }
            sweeper.pin(worst.into_iter().take(if capped { 8 + max_rank / 8 } else { 64 }));
            if !capped {
                settings.tighten();
                rounding_tol *= 0.6;
            }
        }
        let (mut train, mut check) =
            best.ok_or_else(|| Error::new(ErrorKind::Diverged, "cross interpolation gave no result"))?;
        // With a rank far too low, a fit to samples overshoots. Shrinking it keeps it from being worse than zero.
        if check.error > 0.5 && check.best_scale < 0.9 {
            train = train.scaled(T::from(check.best_scale.max(0.01)));
            check = self.check(&train, None, sweeper.rank(), 0, options)?;
        }
        let mut report = self.report("cross", &train, &check, options);
        report.iterations = 2 * rounds + 1;
        if noisy && is_long(&train) {
            report.warn("sampling noise adds up along so many full bonds, and the error may be well above what the rank allows");
        }
        if shortfall && !check.exact && check.error > 1e-6 && train.rank() < max_rank {
            report.converged = false;
            report.warn("sampling stopped gaining before it reached the tolerance or the rank cap");
        }
        Ok(Outcome::new(train, report))
    }
}
