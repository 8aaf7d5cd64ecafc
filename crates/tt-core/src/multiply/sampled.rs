//! The product as a function for the cross to approximate or to check.

use crate::{Cross, Options, Outcome, Result, Scalar, Scaled, Train};

/// Calls `body` with the product of `a` and `b` as a cross. A square samples its one factor once.
pub(super) fn as_cross<T: Scalar, R>(
    a: &Train<T>,
    b: &Train<T>,
    body: impl FnOnce(&Cross<'_, T>) -> Result<R>,
) -> Result<R> {
    let kernel = |inputs: &[&[T]], out: &mut [T]| {
        out.iter_mut()
            .zip(inputs[0].iter().zip(inputs[inputs.len() - 1]))
            .for_each(|(out, (&x, &y))| *out = x * y);
        Ok(())
    };
    let scaled = |values: &[Scaled<T>]| values[0] * values[values.len() - 1];
    body(&Cross::new(&[a, b][..2 - usize::from(a.is_identical(b))], &kernel)?.with_scaled_kernel(&scaled))
}

pub(super) fn multiply<T: Scalar>(
    a: &Train<T>,
    b: &Train<T>,
    options: &Options,
) -> Result<Outcome<Train<T>>> {
    // Samples are plain numbers, so each factor is brought to a mean square near 1.
    let unit = |train: &Train<T>| -> Result<(Train<T>, i64)> {
        let squared_norm = if train.exponent.abs() < 200 && train.sites() <= 100 {
            T::ZERO.into()
        } else {
            train.dot(train)?
        };
        let exponent = (squared_norm.abs() / train.points()).exponent() / 2;
        Ok((train.clone().scaled(Scaled::new(T::ONE, -exponent)), exponent))
    };
    let ((a, shift_a), (b, shift_b)) = (unit(a)?, unit(b)?);
    Ok(as_cross(&a, &b, |cross| cross.run(options))?
        .map(|train| train.scaled(Scaled::new(T::ONE, shift_a + shift_b))))
}

/// The outcome of another method's product: checked on fresh points, or judged by its last rounding if
/// the options allow no sampling.
pub(super) fn verified<T: Scalar>(
    method: &str,
    a: &Train<T>,
    b: &Train<T>,
    train: Train<T>,
    rounding: f64,
    options: &Options,
) -> Result<Outcome<Train<T>>> {
    if !options.sampling() {
        return Ok(Outcome::estimated(method, train, rounding, options));
    }
    let mut report = as_cross(a, b, |cross| cross.verify(method, &train, options))?;
    // These methods project, so the whole error is at least what the rounding dropped.
    if report.error < rounding && report.error_bound.is_none() {
        report.error = rounding.min(1.0);
    }
    Ok(Outcome::new(train, report))
}
