//! How near an input's values may come to the edge of a domain before they count as on it.

use tt_core::thresholds::{PEAK_FACTOR, ROUNDOFF};
use tt_core::{AnyField, Core, Field, Result, Scaled, Train, with_field};

use super::inputs::{Bound, Source};
use crate::expression::Noise;

/// The worst roundoff of any one value, in the same units.
const WORST_ROUNDOFF: f64 = 1e-11;
/// A value within this part of the mean error cannot be told from zero.
const TYPICAL_SHARE: f64 = 0.1;
/// However large the recorded error, a value this far outside a domain is not put down to it.
const WORST_SHARE: f64 = 0.3;
/// A value that moves by less than this part of itself under roundoff has digits of its own.
const OWN_PRECISION: f64 = 1e-6;

/// The noise of each real input. A field that records no error is taken as exact.
pub(super) fn of_inputs(bound: &Bound<'_>) -> Result<Vec<Noise>> {
    let of_slot = |&(source, _): &(usize, bool)| {
        let Source::Field(any) = bound.sources[source] else { return Ok(Noise::default()) };
        let error = with_field!(any, field => field.error()).unwrap_or(0.0);
        if let AnyField::Real(field) = any
            && error == 0.0
            && keeps_small_values(field)?
        {
            return Ok(Noise::default());
        }
        let square =
            with_field!(any, field => field.train().dot(field.train())?.abs() / field.train().points());
        let rms = square.sqrt().value();
        let peak = bound.grid.points().sqrt().value().min(PEAK_FACTOR);
        Ok(Noise {
            typical: rms * (TYPICAL_SHARE * error).max(ROUNDOFF),
            worst: rms * (peak * error).clamp(WORST_ROUNDOFF, WORST_SHARE),
        })
    };
    bound.slots.iter().map(of_slot).collect()
}

/// Whether even the smallest values of a field have digits of their own, as a product of positive weights has. In
/// most trains they are what is left of large terms that cancel.
fn keeps_small_values(field: &Field) -> Result<bool> {
    /// Above this rank, cores come from a compression and not from a rule.
    const RULE_RANK: usize = 32;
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
    let mut jostle = |core: &Core| {
        let entries = core.data().iter().map(|entry| entry * (1.0 + ROUNDOFF * (rng.f64() - 0.5)));
        Core::new(core.left(), core.dim(), core.right(), entries.collect())
    };
    let jostled = Train::new(train.cores().iter().map(&mut jostle).collect::<Result<_>>()?)?;
    let moved = jostled.scaled(Scaled::new(1.0, train.exponent())).scaled_values(&points)?;
    let values = train.scaled_values(&points)?;
    let has_one_sign = values.iter().all(|value| value.mantissa() * values[0].mantissa() > 0.0);
    Ok(has_one_sign
        && values
            .iter()
            .zip(moved)
            .all(|(&value, moved)| ((moved / value).value() - 1.0).abs() < OWN_PRECISION))
}
