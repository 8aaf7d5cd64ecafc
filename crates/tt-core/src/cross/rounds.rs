//! The rounds of a cross: sweep, round and check, for as long as another round can gain.

use super::Cross;
use super::check::Check;
use super::progress::{Next, Round};
use super::sets::Filling;
use super::settings::{Settings, samples, usual_rank};
use super::sweep::Sweeper;
use super::tuning::*;
use crate::{Doubt, Error, ErrorKind, Options, Outcome, Result, Scalar, Train, memory};

/// The best result so far.
struct Best<T: Scalar> {
    train: Train<T>,
    check: Check,
}

/// Where the rounds ended.
struct Ending<T: Scalar> {
    best: Best<T>,
    last: Round,
    sweeps: usize,
    working_rank: usize,
}

fn is_long<T: Scalar>(train: &Train<T>, max_rank: usize) -> bool {
    train.ranks().iter().filter(|&&rank| rank == max_rank).count() > LONG_BONDS
}

impl<T: Scalar> Cross<'_, T> {
    /// Approximates the function. A value that is not finite is an [`ErrorKind::Domain`] error with its point.
    pub fn run(&self, options: &Options) -> Result<Outcome<Train<T>>> {
        let max_rank = options.admit("cross interpolation", self.input_rank(), |rank| self.bytes(rank))?;
        match self.rounds(max_rank, options)? {
            Some(ending) => self.finish(ending, max_rank, options),
            None => self.enumerate(max_rank, options),
        }
    }

    /// The memory of the sweeps at a rank: the trains of both fronts, the work on one core, and the frames.
    fn bytes(&self, rank: usize) -> f64 {
        let dims = self.grid.dims();
        let (train, core) = memory::train_bytes::<T>(&dims, rank);
        let prefixes: usize = memory::bond_limits(&dims, 2 * rank).iter().sum();
        let channels: usize = self.inputs.iter().map(|input| input.rank()).sum();
        12.0 * train + 60.0 * core + 6.0 * prefixes as f64 * channels as f64 * size_of::<T>() as f64
    }

    /// The highest rank that the sweeps may have on a flat spectrum.
    fn widest_rank(&self, max_rank: usize, options: &Options) -> usize {
        let usual = usual_rank(max_rank);
        match max_rank {
            _ if self.bytes(2 * max_rank) > options.max_memory() as f64 => usual,
            ..=WIDENED_RANK => 2 * usual,
            _ => usual.max(2 * max_rank),
        }
    }

    /// Sweeps inward once, and tells the settings what the cap costs.
    fn first_sweep<'a>(
        &'a self,
        settings: &mut Settings,
        widest: usize,
        options: &'a Options,
    ) -> Result<Sweeper<'a, T>> {
        let mut sweeper = Sweeper::new(self, settings, options);
        let chains = if self.may_be_capped(settings.max_rank) {
            let chains = sweeper.first_samples(Filling::Novel(samples(widest)), samples(widest));
            if let Some(foresight) = self.foresee(&chains, settings.max_rank, widest, options.target_tol())? {
                settings.foresee(foresight);
            }
            chains
        } else {
            let most = samples(settings.working_rank);
            sweeper.first_samples(Filling::Even((2 * self.input_rank()).max(FIRST_SAMPLES).min(most)), most)
        };
        sweeper.first(chains, settings)?;
        if !settings.starts_at_once {
            settings.learn(sweeper.loss());
        }
        Ok(sweeper)
    }

    /// There is no ending if the sweeps would sample more points than the grid has.
    fn rounds(&self, max_rank: usize, options: &Options) -> Result<Option<Ending<T>>> {
        if self.is_small(max_rank.min(self.input_rank()), options) {
            return Ok(None);
        }
        let tolerance = options.target_tol();
        let widest = self.widest_rank(max_rank, options);
        let mut settings = Settings::new(max_rank, tolerance, self.grid.sites().len());
        let mut rounding_tol = ROUNDING_SHARE * tolerance;
        let mut sweeper = self.first_sweep(&mut settings, widest, options)?;
        let mut best = None::<Best<T>>;
        let mut idle = 0;
        for rounds in 1..=MAX_ROUNDS {
            if self.is_small(max_rank.min(sweeper.rank()), options) {
                return Ok(None);
            }
            if rounds > 1 || !settings.starts_at_once {
                let rank_before = sweeper.rank();
                sweeper.round(&settings)?;
                if sweeper.is_growing() && sweeper.rank() > rank_before && rounds < MAX_ROUNDS {
                    continue;
                }
            }
            let (train, rounding_error) = sweeper.result(max_rank, rounding_tol)?;
            let rival = best.as_ref().map(|best| &best.train);
            let mut check = self.check(&train, rival, sweeper.rank(), rounds as u64, options)?;
            let round = Round {
                error: check.error,
                before: check.rival_error,
                reliable: check.reliable,
                rounding_error,
                missed: sweeper.missed(),
                at_rank_cap: train.rank() >= max_rank,
                tolerance,
                tolerance_is_given: options.tol().is_some(),
            };
            tracing::debug!(rounds, rank = sweeper.rank(), ?round, "cross");
            idle = if round.gained() { 0 } else { idle + 1 };
            // On a long train, a product has a cheaper and better remedy than widening: the zip-up.
            let is_long_product = self.scaled_kernel.is_some() && is_long(&train, max_rank);
            if !check.exact && !self.grid.has_gaps() {
                check.at_least = round.known_error();
            }
            let worst = std::mem::take(&mut check.worst);
            let leader = match best {
                Some(old) if round.before < round.error => Best { check: old.check.retaken(&check), ..old },
                _ => Best { train, check },
            };
            let loss_a_bond = rounding_error / (self.grid.sites().len() as f64).sqrt();
            settings.learn(if round.at_rank_cap { loss_a_bond } else { 0.0 });
            let may_widen =
                max_rank <= WIDENED_RANK && WIDENING * settings.working_rank as f64 <= widest as f64;
            match round.next(idle, may_widen && !is_long_product) {
                Next::Widen if rounds < MAX_ROUNDS => settings.working_rank = widest,
                Next::Pin if rounds < MAX_ROUNDS && round.at_rank_cap => {
                    sweeper.pin(worst.into_iter().take(PINS / 8 + max_rank / 8));
                }
                Next::Pin if rounds < MAX_ROUNDS => {
                    sweeper.pin(worst.into_iter().take(PINS));
                    settings.tighten();
                    rounding_tol *= ROUNDING_SHRINK;
                }
                _ => {
                    return Ok(Some(Ending {
                        best: leader,
                        last: round,
                        sweeps: 2 * (rounds - usize::from(settings.starts_at_once)) + 1,
                        working_rank: sweeper.rank(),
                    }));
                }
            }
            best = Some(leader);
        }
        Err(Error::new(ErrorKind::Diverged, "cross interpolation gave no result"))
    }

    fn finish(&self, ending: Ending<T>, max_rank: usize, options: &Options) -> Result<Outcome<Train<T>>> {
        let Best { mut train, mut check } = ending.best;
        // With a rank far too low, a fit to samples overshoots. Shrinking it keeps it from being worse than zero.
        if check.error > OVERSHOOT_ERROR && check.best_scale < OVERSHOOT_SCALE {
            train = train.scaled(T::from(check.best_scale.max(0.01)));
            check = self.check(&train, None, ending.working_rank, 0, options)?;
        }
        let mut report = self.report("cross", &train, &check, options);
        report.iterations = ending.sweeps;
        if ending.last.is_noisy() && is_long(&train, max_rank) {
            report.doubt(Doubt::SamplingNoise);
        }
        if ending.last.falls_short() && !check.exact && check.error > STALL_FLOOR && train.rank() < max_rank {
            report.converged = false;
            report.doubt(Doubt::SamplingStalled);
        }
        Ok(Outcome::new(train, report))
    }
}
