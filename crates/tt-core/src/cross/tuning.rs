//! The tuned numbers of the cross and of its check.

/// The most rounds of sweeping and checking.
pub(super) const MAX_ROUNDS: usize = 24;
/// The first sweep has at least this many suffixes a bond.
pub(super) const FIRST_SAMPLES: usize = 24;
/// The part of the tolerance that the first rounding may spend. The rest is for the noise of sampling.
pub(super) const ROUNDING_SHARE: f64 = 0.7;
/// Each round that misses the tolerance shrinks that part by this factor.
pub(super) const ROUNDING_SHRINK: f64 = 0.6;
/// Up to this rank, a flat spectrum is worth sweeps at twice the usual working rank, which cost eight times as much.
pub(super) const WIDENED_RANK: usize = 128;
/// Sweeps are widened only if that gives them this many times their rank.
pub(super) const WIDENING: f64 = 1.3;
/// With more bonds than this at the cap, the noise of sampling adds up to more than the rounding costs.
pub(super) const LONG_BONDS: usize = 20;

/// An error this near what the rounding dropped cannot be bettered at the same rank.
pub(super) const FLOOR_MARGIN: f64 = 1.15;
/// The sweeps cost about a tenth more than the rounding alone, even where they miss nothing.
pub(super) const SWEEP_EXCESS: f64 = 1.1;
/// Sweeps at the cap that leave out this much of their samples show a function with no low rank.
pub(super) const HOPELESS_MISS: f64 = 0.5;
/// A round gains if it brings the error below this part of the best so far.
pub(super) const GAIN: f64 = 0.9;
/// Rounds without gain that are allowed while new pins may still find a feature.
pub(super) const PATIENCE: usize = 3;
/// Sweeps that miss this part of what the rounding drops are on a flat spectrum.
pub(super) const NOISY_SHARE: f64 = 0.7;
/// A rounding that drops this many times the error that remains has removed noise.
pub(super) const NOISE_EXCESS: f64 = 2.0;
/// Least squares on samples turns what the sweeps miss into at most this many times as much noise.
pub(super) const NOISE_GAIN: f64 = 2.0;
/// Below this error, noise is not worth another round.
pub(super) const NOISE_FLOOR: f64 = 1e-10;
/// An error this many times what the rounding dropped comes from the sampling.
pub(super) const SHORTFALL: f64 = 4.0;
/// Below this error, a stall of the sampling is put down to roundoff.
pub(super) const STALL_FLOOR: f64 = 1e-6;
/// A faint copy of a narrow feature escapes any sample, but it is at least this part of what the sweeps cut.
pub(super) const MISSED_SHARE: f64 = 0.3;
/// A fit that is this wrong has a rank far too low, and may overshoot.
pub(super) const OVERSHOOT_ERROR: f64 = 0.5;
/// It is shrunk if the best factor is below this.
pub(super) const OVERSHOOT_SCALE: f64 = 0.9;
/// The most points that a round adds to the samples.
pub(super) const PINS: usize = 64;

/// No round gets below this error, as evaluating a train has roundoff of its own.
pub(super) const ROUND_FLOOR: f64 = 5e-14;

/// Each sampled point is held digit by digit, so a batch has at most about this many digits of each kind of point.
pub(super) const BATCH_DIGITS: usize = 1_100_000;
/// Multiply-adds that one batch spends on the points of the strata.
pub(super) const STRATA_WORK: usize = 1_000_000_000;
/// Batches that an estimate gets while it rests on one point.
pub(super) const SETTLING_BATCHES: usize = 6;
/// Batches that an estimate gets if that many would let it support the tolerance.
pub(super) const SUPPORTING_BATCHES: usize = 32;
/// An estimate is settled once no point carries more than this part of it, or it is this far below the tolerance.
pub(super) const SETTLED_SHARE: f64 = 0.3;
/// An estimate of which one point carries this part is unreliable.
pub(super) const UNRELIABLE_SHARE: f64 = 0.6;
/// If `n` random points are all right, then with 95% confidence fewer than this many in `n` are wrong.
pub(super) const UNSEEN_POINTS: f64 = 3.0;
/// Around narrow features the errors have a heavy tail, so an estimate needs about one over this many points that
/// matter, and gets up to so many batches to find them.
pub(super) const PEAKED_SHARE: f64 = 0.03;
pub(super) const PEAKED_BATCHES: usize = 12;
/// Multiply-adds that a check spends on the result's norms on the cells.
pub(super) const CELL_NORM_WORK: f64 = 4e9;
/// Cells whose norms prove this part of the sampled error are worth their pins.
pub(super) const PROVEN_SHARE: f64 = 0.5;
