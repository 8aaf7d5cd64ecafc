//! How near an input's values may come to the edge of a domain before they count as on it.

use tt_core::thresholds::ROUNDOFF;
use tt_core::{AnyField, Core, Field, Result, Scaled, Train, Uncertainty, with_field};

/// The worst roundoff of any one value, in the same units.
const WORST_ROUNDOFF: f64 = 1e-11;
/// A value within this part of the mean error cannot be told from zero.
const TYPICAL_SHARE: f64 = 0.1;
/// However large the recorded error, a value this far outside a domain is not put down to it.
const WORST_SHARE: f64 = 0.3;
/// A value that moves by less than this part of itself under roundoff has digits of its own.
const OWN_PRECISION: f64 = 1e-6;

/// Above this rank, cores come from a compression and not from a rule.
pub(crate) const RULE_RANK: usize = 32;

/// How far an input's values may be from the data that they stand for.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Noise {
    /// Within this, a value cannot be told from zero.
    pub typical: f64,
    /// Within this, a value outside a closed domain is put down to compression.
    pub worst: f64,
}

impl Noise {
    /// A field that records no error is taken as exact, and so are whole numbers.
    pub fn of_field(any: &AnyField) -> Result<Self> {
        let error = any.error().unwrap_or(0.0);
        let is_exact = match any {
            _ if any.kind().is_whole() => true,
            AnyField::Real(field) if error == 0.0 => keeps_small_values(field)?,
            _ => false,
        };
        if is_exact {
            return Ok(Self::default());
        }
        let size = with_field!(any, field => field.typical_size()).value();
        // A measured peak is the largest that a sample met, so the likely one still counts.
        let measured = any.uncertainty().and_then(|own| own.peak).unwrap_or(0.0);
        let peak = Uncertainty::of_norm(error).likely_peak(any.grid().points()).max(measured);
        Ok(Self {
            typical: size * (TYPICAL_SHARE * error).max(ROUNDOFF),
            worst: size * peak.clamp(WORST_ROUNDOFF, WORST_SHARE),
        })
    }

    /// Whether an inherited error is both large, and far larger than the error that it came from.
    pub fn swamps(inherited: f64, original: f64) -> bool {
        tt_core::Doubt::of_swamping(inherited, original).is_some()
    }
}

/// A train with each entry moved at random, within a width that is this share of it.
pub(crate) fn jostled(train: &Train, share: f64) -> Result<Train> {
    let mut rng = fastrand::Rng::with_seed(0);
    let jostle = |core: &Core| {
        let entries = core.data().iter().map(|entry| entry * (1.0 + share * (rng.f64() - 0.5)));
        Core::new(core.left(), core.dim(), core.right(), entries.collect())
    };
    Ok(Train::new(train.cores().iter().map(jostle).collect::<Result<_>>()?)?
        .scaled(Scaled::new(1.0, train.exponent())))
}

/// Whether even the smallest values of a field have digits of their own, as a product of positive weights has. In
/// most trains they are what is left of large terms that cancel.
fn keeps_small_values(field: &Field) -> Result<bool> {
    const PROBES: usize = 64;
    let train = field.train();
    if train.cores().iter().all(|core| core.data().iter().all(|&entry| entry >= 0.0)) {
        return Ok(true);
    }
    if train.rank() > RULE_RANK {
        return Ok(false);
    }
    let mut rng = fastrand::Rng::with_seed(0);
    let range = field.range();
    let mut points = vec![range.low_point, range.high_point];
    points.extend((0..PROBES).map(|_| train.dims().iter().map(|&dim| rng.usize(..dim)).collect()));
    let moved = jostled(train, ROUNDOFF)?.scaled_values(&points)?;
    let values = train.scaled_values(&points)?;
    let has_one_sign = values.iter().all(|value| value.mantissa() * values[0].mantissa() > 0.0);
    Ok(has_one_sign
        && values
            .iter()
            .zip(moved)
            .all(|(&value, moved)| ((moved / value).value() - 1.0).abs() < OWN_PRECISION))
}
