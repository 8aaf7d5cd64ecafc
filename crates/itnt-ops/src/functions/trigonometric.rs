//! The phase factor, the circular functions and their inverses.

use tt_core::{C64, Result, Train};

use super::{factorial, halvings, series};
use crate::{Algebra, Domain, Shape};

function!("expi"(a) = a.cos(), "exp(i*a)",
    bounds: a.cos(),
    iterate: |algebra, args| algebra.call("cos", args),
    shape: |_| Shape::Complex,
    complex: Some(["exp(-ai)*cos(a)", "exp(-ai)*sin(a)"]));

function!("sin"(a) = a.sin(), "the sine",
    bounds: a.sin(),
    iterate: |algebra, args| sine(algebra, args[0]),
    complex: Some(["sin(a)*cosh(ai)", "cos(a)*sinh(ai)"]));

function!("cos"(a) = a.cos(), "the cosine",
    bounds: a.cos(),
    iterate: |algebra, args| algebra.truncate(&phase(algebra, args[0])?.real_part()),
    complex: Some(["cos(a)*cosh(ai)", "-sin(a)*sinh(ai)"]));

function!("tan"(a) = a.tan(), "the tangent",
    bounds: a.tan(),
    iterate: |algebra, args| algebra.formula("sin(a)/cos(a)", args),
    complex: Some(["sin(2*a)/(cos(2*a) + cosh(2*ai))", "sinh(2*ai)/(cos(2*a) + cosh(2*ai))"]));

function!("asin"(a) = a.asin(), "the inverse sine",
    bounds: a.monotone_within(-1.0, 1.0, f64::asin),
    iterate: |algebra, args| algebra.formula("2*atan(a/(1 + sqrt(1 - a*a)))", args),
    domain: |_| Some((0, Domain::Closed(-1.0, 1.0))));

function!("acos"(a) = a.acos(), "the inverse cosine",
    bounds: a.monotone_within(-1.0, 1.0, f64::acos),
    iterate: |algebra, args| algebra.formula("pi/2 - asin(a)", args),
    domain: |_| Some((0, Domain::Closed(-1.0, 1.0))));

function!("atan"(a) = a.atan(), "the inverse tangent",
    bounds: a.monotone(f64::atan),
    iterate: |algebra, args| inverse_tangent(algebra, args[0]));

function!("atan2"(a, b) = (a + 0.0).atan2(b), "atan2(y, x), the angle of the point (x, y)",
    bounds: a.atan2(b),
    iterate: |algebra, args| algebra.formula("2*atan(a/(hypot(a, b) + abs(b))) * (1 - 2*(b < 0)) + pi*(b < 0)*(1 - 2*(a < 0))", args));

/// `exp(i * x)` as a complex train: a short series on a fraction of the angle, squared up.
fn phase(algebra: &Algebra, x: &Train) -> Result<Train<C64>> {
    let range = algebra.range(x)?;
    let (centre, radius) = (range.low.midpoint(range.high), (range.high - range.low) / 2.0);
    let squarings = halvings(radius, 1.0);
    let scale = 0.5f64.powi(squarings);
    let small = algebra.affine(x, scale, -centre * scale)?.to_complex().scaled(C64::I);
    let (one, coefficients) =
        (algebra.constant(1.0)?.to_complex(), series(algebra, 1.1 * radius * scale, |k| 1.0 / factorial(k)));
    let start = coefficients.iter().rev().try_fold(one.clone().scaled(C64::ZERO), |sum, &c| {
        algebra.complex_sum(&[(C64::ONE, &algebra.complex_mul(&sum, &small)?), (c.into(), &one)])
    })?;
    Ok((0..squarings)
        .try_fold(start, |power, _| algebra.complex_mul(&power, &power))?
        .scaled(C64::cis(centre)))
}

fn sine(algebra: &Algebra, x: &Train) -> Result<Train> {
    let magnitude = algebra.magnitude(x)?;
    if magnitude > 1.0 {
        return algebra.truncate(&phase(algebra, x)?.imaginary_part());
    }
    // A small sine would be lost beside the cosine.
    let even = series(algebra, 1.2 * magnitude * magnitude, |k| (-1f64).powi(k) / factorial(2 * k + 1));
    algebra.mul(x, &algebra.polynomial(&algebra.mul(x, x)?, &even)?)
}

/// Halves the angle until its series is short.
fn inverse_tangent(algebra: &Algebra, x: &Train) -> Result<Train> {
    let angle = algebra.magnitude(x)?.atan();
    let halved = halvings(angle, 0.4);
    let small = (0..halved).try_fold(x.clone(), |t, _| algebra.formula("a/(1 + sqrt(1 + a*a))", &[&t]))?;
    let reach = 1.1 * (angle * 0.5f64.powi(halved)).tan().powi(2);
    let even = algebra.polynomial(
        &algebra.mul(&small, &small)?,
        &series(algebra, reach, |k| (-1f64).powi(k) / f64::from(2 * k + 1)),
    )?;
    algebra.affine(&algebra.mul(&small, &even)?, 2f64.powi(halved), 0.0)
}
