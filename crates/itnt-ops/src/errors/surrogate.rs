//! A guess at where the error of a train lies.
//!
//! A truncation leaves its error where the field has structure. Cutting the train a little further takes off much the
//! same shape, and needs no record.

use tt_core::thresholds::{CHAIN_ROUNDOFF, POOR_ERROR};
use tt_core::{AnyField, Options, Result, Train};

/// The train is cut to this many times its error, so that the next channels go.
const FURTHER: f64 = 4.0;
/// A cut that takes less than this share of the error has found no such channels.
const LEAST_SHARE: f64 = 0.1;
/// Above this rank, the cut costs as much as a function of the train.
const MAX_RANK: usize = 128;

/// A train with the likely shape of a field's error and a root mean square of 1, if there is one.
pub(super) fn of(field: &AnyField) -> Result<Option<Train>> {
    let (AnyField::Real(real), Some(error)) = (field, field.error()) else { return Ok(None) };
    if error <= CHAIN_ROUNDOFF || field.rank() > MAX_RANK || field.kind().is_whole() {
        return Ok(None);
    }
    let cut = real.train().round(&Options::new().with_tol((FURTHER * error).min(POOR_ERROR)))?;
    if cut.report.error < LEAST_SHARE * error {
        return Ok(None);
    }
    let taken = Train::sum_of(&[(1.0, real.train()), (-1.0, &cut.value)])?.right_orthogonal().into_owned();
    let size = taken.rms();
    Ok(Some(taken.scaled(tt_core::Scaled::from(1.0) / size)))
}
