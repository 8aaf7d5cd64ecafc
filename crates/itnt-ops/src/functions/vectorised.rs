//! `exp`, `log` and `tanh` without branches, so that they compile to the widest vectors that the processor reports
//! at run time. They are right to about two units in the last place, and give the same bits on every processor.

use std::f64::consts::{LOG2_E, SQRT_2};

/// The leading bits of log 2, whose product with any exponent is exact, and the rest.
const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
/// Adding this rounds a number to an integer, and leaves that integer in the low bits.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
/// Within this, the exponential is a normal number.
const EXP_REACH: f64 = 700.0;
/// Beyond this, the hyperbolic tangent rounds to 1.
const TANH_REACH: f64 = 20.0;

/// Applies `quick` to all values, and `exact` to those that are not `within` its reach.
#[inline(always)]
fn apply(
    values: &[f64],
    out: &mut [f64],
    quick: impl Fn(f64) -> f64,
    within: impl Fn(f64) -> bool,
    exact: fn(f64) -> f64,
) {
    let values = &values[..out.len()];
    let are_all_within = pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            let mut are_all_within = true;
            for (out, &x) in out.iter_mut().zip(values) {
                *out = quick(x);
                are_all_within &= within(x);
            }
            are_all_within
        },
    );
    if !are_all_within {
        out.iter_mut().zip(values).filter(|(_, x)| !within(**x)).for_each(|(out, &x)| *out = exact(x));
    }
}

/// `exp(x)` as `scale * (1 + excess)`, where `scale` is a power of two.
struct Reduced {
    scale: f64,
    excess: f64,
}

#[inline(always)]
fn reduced(x: f64) -> Reduced {
    /// The Taylor coefficients from 1/2! to 1/13!, which is enough within half of log 2.
    const TAYLOR: [f64; 12] = {
        let mut terms = [0.5; 12];
        let mut k = 1;
        while k < terms.len() {
            terms[k] = terms[k - 1] / (k + 2) as f64;
            k += 1;
        }
        terms
    };
    let rounded = x * LOG2_E + ROUNDER;
    let power = rounded - ROUNDER;
    let r = (x - power * LN_2_HIGH) - power * LN_2_LOW;
    let square = r * r;
    // Even and odd terms apart make two short chains of one long one.
    let mut even = TAYLOR[10];
    let mut odd = TAYLOR[11];
    for pair in (0..5).rev() {
        even = even * square + TAYLOR[2 * pair];
        odd = odd * square + TAYLOR[2 * pair + 1];
    }
    let scale = f64::from_bits((rounded.to_bits() << 52).wrapping_add(1f64.to_bits()));
    Reduced { scale, excess: r + square * (even + r * odd) }
}

#[inline(always)]
fn quick_exp(x: f64) -> f64 {
    let Reduced { scale, excess } = reduced(x);
    scale * (1.0 + excess)
}

#[inline(always)]
fn quick_tanh(x: f64) -> f64 {
    let Reduced { scale, excess } = reduced(2.0 * if x.abs() > TANH_REACH { TANH_REACH } else { x.abs() });
    let less_one = scale * excess + (scale - 1.0);
    (less_one / (less_one + 2.0)).copysign(x)
}

/// With `x = 2^k (1 + f)` and `s = f / (2 + f)`, the logarithm of `1 + f` is `2 atanh(s)`.
#[inline(always)]
fn quick_log(x: f64) -> f64 {
    /// The terms of the series beyond the first that matter while `1 + f` is within a factor of `sqrt(2)` of 1.
    const TERMS: i32 = 10;
    const FRACTION: u64 = (1 << 52) - 1;
    let mantissa = f64::from_bits(x.to_bits() & FRACTION | 1f64.to_bits());
    let exponent = f64::from_bits(ROUNDER.to_bits() | x.to_bits() >> 52) - ROUNDER - 1023.0;
    let power = if mantissa > SQRT_2 { exponent + 1.0 } else { exponent };
    let f = if mantissa > SQRT_2 { 0.5 * mantissa } else { mantissa } - 1.0;
    let s = f / (2.0 + f);
    let mut series = 0.0;
    for term in (1..TERMS + 1).rev() {
        series = (series + 2.0 / f64::from(2 * term + 1)) * (s * s);
    }
    power * LN_2_HIGH + (f - (s * (f - series) - power * LN_2_LOW))
}

pub(super) fn exp(args: &[&[f64]], out: &mut [f64]) {
    apply(args[0], out, quick_exp, |x| x.abs() < EXP_REACH, f64::exp);
}

pub(super) fn tanh(args: &[&[f64]], out: &mut [f64]) {
    apply(args[0], out, quick_tanh, |x| !x.is_nan(), f64::tanh);
}

pub(super) fn log(args: &[&[f64]], out: &mut [f64]) {
    apply(args[0], out, quick_log, |x| (f64::MIN_POSITIVE..f64::INFINITY).contains(&x), f64::ln);
}

#[cfg(test)]
mod tests {
    use super::*;

    type Batch = fn(&[&[f64]], &mut [f64]);

    #[test]
    fn each_agrees_with_the_standard_library_at_every_scale() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut values: Vec<f64> = (0..60_000).map(|i| (rng.f64() - 0.5) * 2f64.powi(i % 60 - 48)).collect();
        values.extend((0..20_000).map(|_| f64::from_bits(rng.u64(..))));
        values.extend((0..20_000).map(|i| 1.0 + (rng.f64() - 0.5) * 2f64.powi(-(i % 50))));
        values.extend([0.0, -0.0, 1.0, 709.7, -745.0, 5e-324, f64::INFINITY, f64::NEG_INFINITY, f64::NAN]);
        for (batch, exact) in [(exp as Batch, f64::exp as fn(f64) -> f64), (tanh, f64::tanh), (log, f64::ln)]
        {
            let mut out = vec![0.0; values.len()];
            batch(&[&values], &mut out);
            for (&x, got) in values.iter().zip(out) {
                let want = exact(x);
                let is_near = (got - want).abs() <= 3.0 * f64::EPSILON * want.abs();
                assert!(
                    is_near || got == want || got.is_nan() && want.is_nan(),
                    "{x:e}: {got:e} for {want:e}"
                );
            }
        }
    }
}
