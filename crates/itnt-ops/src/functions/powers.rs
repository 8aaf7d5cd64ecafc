//! Reciprocals, roots and powers.

use tt_core::{Result, Train};

use crate::{Algebra, Domain, Interval, Shape, Stopping};

const NON_NEGATIVE: Domain = Domain::Closed(0.0, f64::INFINITY);

function!("recip"(a) = 1.0 / a, "1 / a",
    bounds: a.recip(),
    iterate: |algebra, args| reciprocal(algebra, args[0]),
    domain: |_| Some((0, Domain::NonZero)),
    complex: Some(["a/(a*a + ai*ai)", "-ai/(a*a + ai*ai)"]));

function!("div"(a, b) = a / b, "a / b",
    bounds: a * b.recip(),
    iterate: |algebra, args| algebra.mul(args[0], &reciprocal(algebra, args[1])?),
    domain: |_| Some((1, Domain::NonZero)),
    shape: |constants| match constants[1] {
        Some(divisor) if (1.0 / divisor).is_finite() => Shape::Linear(vec![1.0 / divisor, 0.0]),
        _ => Shape::General,
    },
    complex: Some(["(a*b + ai*bi)/(b*b + bi*bi)", "(ai*b - a*bi)/(b*b + bi*bi)"]));

function!("sqrt"(a) = a.sqrt(), "the square root",
    bounds: a.monotone_within(0.0, f64::INFINITY, f64::sqrt),
    iterate: |algebra, args| square_root(algebra, args[0]),
    domain: |_| Some((0, NON_NEGATIVE)),
    complex: Some(["sqrt(hypot(a, ai))*cos(atan2(ai, a)/2)", "sqrt(hypot(a, ai))*sin(atan2(ai, a)/2)"]));

function!("rsqrt"(a) = 1.0 / a.sqrt(), "the inverse square root",
    bounds: a.monotone_within(0.0, f64::INFINITY, f64::sqrt).recip(),
    iterate: |algebra, args| inverse_square_root(algebra, args[0]),
    domain: |_| Some((0, Domain::Positive)));

function!("hypot"(a, b) = a.hypot(b), "sqrt(a^2 + b^2)",
    bounds: Interval::new(a.abs().low().hypot(b.abs().low()), a.abs().high().hypot(b.abs().high())),
    iterate: |algebra, args| algebra.formula("sqrt(a*a + b*b)", args));

function!("pow"(a, b) = if b == 2.0 { a * a } else if b == 3.0 { a * a * a } else { a.powf(b) }, "a ^ b",
    bounds: a.pow(b),
iterate: |algebra, args| match algebra.as_constant(args[1]) {
    Some(exponent) => power(algebra, args[0], exponent),
    None => algebra.formula("exp(b*log(a))", args),
},
domain: |constants| match constants[1]? {
    exponent if exponent.fract() == 0.0 => (exponent < 0.0).then_some((0, Domain::NonZero)),
    exponent => Some((0, if exponent < 0.0 { Domain::Positive } else { NON_NEGATIVE })),
},
shape: |constants| match constants[1] {
    Some(exponent) if exponent.fract() == 0.0 && exponent >= 0.0 => Shape::Polynomial,
    _ => Shape::General,
},
complex: Some([
    "hypot(a, ai)^b * exp(-bi*atan2(ai, a)) * cos(b*atan2(ai, a) + bi*log(hypot(a, ai)))",
    "hypot(a, ai)^b * exp(-bi*atan2(ai, a)) * sin(b*atan2(ai, a) + bi*log(hypot(a, ai)))",
]));

/// Newton's `R <- R * (2 - x * R)`.
pub(super) fn reciprocal(algebra: &Algebra, x: &Train) -> Result<Train> {
    let range = algebra.range(x)?;
    let (start, ratio) = if range.low * range.high.signum() > 0.0 {
        // The paper's start x/c takes twice the steps of this constant. The estimated range may be a little narrow.
        let (near, far) = if range.low > 0.0 { (range.low, range.high) } else { (range.high, range.low) };
        (algebra.constant(2.0 / (near + 1.1 * far))?, far / near)
    } else {
        let magnitude = range.high.max(-range.low);
        let nearest = algebra.range(&algebra.mul(x, x)?)?;
        if nearest.low <= 1e-14 * nearest.high {
            return Err(algebra.outside(
                "the iteration cannot invert a field that comes this near to zero",
                x.value(&nearest.low_point)?,
                nearest.low_point,
            ));
        }
        (
            algebra.affine(&algebra.affine(x, 1.0 / magnitude, 0.0)?, 1.0 / magnitude, 0.0)?,
            nearest.high / nearest.low,
        )
    };
    algebra.newton("the reciprocal", start, ratio.log2().clamp(0.0, 60.0) as usize + 2, |r| {
        algebra.mul(r, &algebra.affine(&algebra.mul(x, r)?, -1.0, 2.0)?)
    })
}

/// The steps in which `z <- z * (3 - z)^2 / 4` takes the least value of `z` near 1.
fn root_steps(least: f64) -> usize {
    std::iter::successors(Some(least.max(1e-30)), |z| Some(z * (3.0 - z) * (3.0 - z) / 4.0))
        .take_while(|z| *z < 0.9)
        .count()
}

/// Newton's `R <- R * (3 - x * R^2) / 2`, from the paper's Kidder section. It needs products only.
fn inverse_square_root(algebra: &Algebra, x: &Train) -> Result<Train> {
    let range = algebra.range(x)?;
    if range.low <= 0.0 {
        return Err(algebra.outside("the argument of rsqrt must be positive", range.low, range.low_point));
    }
    algebra.newton(
        "the inverse square root",
        algebra.constant(range.high.sqrt().recip())?,
        root_steps(range.low / range.high),
        |r| algebra.mul(r, &algebra.affine(&algebra.mul(&algebra.mul(x, r)?, r)?, -0.5, 1.5)?),
    )
}

/// `x` raised just enough that roundoff and compression leave no value at or below zero.
fn lifted(algebra: &Algebra, x: &Train) -> Result<(Train, f64, f64)> {
    let range = algebra.range(x)?;
    let noise = range.high.abs() * algebra.options().target_tol().clamp(1e-14, 1e-9);
    let lift = if range.low > noise { 0.0 } else { noise - 1.5 * range.low.min(0.0) };
    Ok((algebra.affine(x, 1.0, lift)?, range.low + lift, range.high + lift))
}

/// The inverse-square-root iteration, carried as `y = x * R` and `z = x * R^2`. Both stay below 1, so a field
/// that reaches zero does no harm. Heron's rule would need a reciprocal in each step.
pub(super) fn square_root(algebra: &Algebra, x: &Train) -> Result<Train> {
    let (x, low, high) = lifted(algebra, x)?;
    if high <= 0.0 {
        return algebra.constant(0.0);
    }
    let start = algebra.affine(&x, 1.0 / high, 0.0)?;
    let stopping = Stopping::quadratic(algebra.options()).with_warm_up(root_steps(low / high));
    let result = algebra.iterate("the square root", (start.clone(), start), stopping, |(y, z)| {
        // Truncation can push the smallest values below zero, from where they run away. By then `y` is as
        // good as that noise allows.
        if low < 1e-2 * high && algebra.range(z)?.low < -0.05 {
            return Ok(((y.clone(), z.clone()), 0.0));
        }
        let defect = algebra.affine(z, -0.5, 0.5)?;
        let factor = algebra.affine(z, -0.5, 1.5)?;
        Ok((
            (algebra.mul(y, &factor)?, algebra.mul(&algebra.mul(z, &factor)?, &factor)?),
            defect.rms().value(),
        ))
    })?;
    algebra.affine(&result.state.0, high.sqrt(), 0.0)
}

fn power(algebra: &Algebra, x: &Train, exponent: f64) -> Result<Train> {
    if exponent.fract() == 0.0 && exponent.abs() < 1e9 {
        let base = if exponent < 0.0 { reciprocal(algebra, x)? } else { x.clone() };
        return integer_power(algebra, &base, exponent.abs() as u32);
    }
    if (2.0 * exponent).fract() == 0.0 && exponent.abs() < 1e9 {
        let root = if exponent < 0.0 { inverse_square_root(algebra, x)? } else { square_root(algebra, x)? };
        return integer_power(algebra, &root, (2.0 * exponent.abs()) as u32);
    }
    let base = if exponent > 0.0 { lifted(algebra, x)?.0 } else { x.clone() };
    if exponent > 0.0 && base.norm().is_zero() {
        return Ok(base);
    }
    algebra.formula("exp(b*log(a))", &[&base, &algebra.constant(exponent)?])
}

/// By repeated squaring.
fn integer_power(algebra: &Algebra, x: &Train, exponent: u32) -> Result<Train> {
    let Some(top) = exponent.checked_ilog2() else { return algebra.constant(1.0) };
    (0..top).rev().try_fold(x.clone(), |power, bit| {
        let square = algebra.mul(&power, &power)?;
        if exponent >> bit & 1 == 1 { algebra.mul(&square, x) } else { Ok(square) }
    })
}
