//! The exponential, the logarithm and the hyperbolic functions.

use tt_core::{Result, Scaled, Train};

use super::powers::square_root;
use super::{factorial, halvings, series};
use crate::{Algebra, Domain, Stopping};

function!("exp"(a) = a.exp(), "the exponential",
    bounds: a.monotone(f64::exp),
    batch: Some(super::vectorised::exp),
    iterate: |algebra, args| exponential(algebra, args[0]),
    complex: Some(["exp(a)*cos(ai)", "exp(a)*sin(ai)"]));

function!("log"(a) = a.ln(), "the natural logarithm",
    bounds: a.monotone_within(0.0, f64::INFINITY, f64::ln),
    batch: Some(super::vectorised::log),
    iterate: |algebra, args| logarithm(algebra, args[0]),
    domain: |_| Some((0, Domain::Positive)),
    complex: Some(["log(hypot(a, ai))", "atan2(ai, a)"]));

function!("log10"(a) = a.log10(), "the logarithm to base 10",
    bounds: a.monotone_within(0.0, f64::INFINITY, f64::log10),
    iterate: |algebra, args| algebra.formula("log(a)/log(10)", args),
    domain: |_| Some((0, Domain::Positive)));

function!("sinh"(a) = a.sinh(), "the hyperbolic sine",
    bounds: a.monotone(f64::sinh),
    iterate: |algebra, args| hyperbolic_sine(algebra, args[0]),
    complex: Some(["sinh(a)*cos(ai)", "cosh(a)*sin(ai)"]));

function!("cosh"(a) = a.cosh(), "the hyperbolic cosine",
    bounds: a.abs().monotone(f64::cosh),
    iterate: |algebra, args| algebra.formula("(exp(a) + exp(-a))/2", args),
    complex: Some(["cosh(a)*cos(ai)", "sinh(a)*sin(ai)"]));

function!("tanh"(a) = a.tanh(), "the hyperbolic tangent",
    bounds: a.monotone(f64::tanh),
    batch: Some(super::vectorised::tanh),
    iterate: |algebra, args| hyperbolic_tangent(algebra, args[0]),
    complex: Some(["sinh(2*a)/(cosh(2*a) + cos(2*ai))", "sin(2*ai)/(cosh(2*a) + cos(2*ai))"]));

/// Centres and scales the argument, takes a short series, and squares. The paper's `1 + x/2^l` is that
/// series cut after two terms, and is off by `x^2 / 2^(l+1)`.
fn exponential(algebra: &Algebra, x: &Train) -> Result<Train> {
    let range = algebra.range(x)?;
    let (centre, radius) = (range.low.midpoint(range.high), (range.high - range.low) / 2.0);
    let squarings = halvings(radius, 1.0);
    let scale = 0.5f64.powi(squarings);
    let small = algebra.affine(x, scale, -centre * scale)?;
    let start = algebra.polynomial(&small, &series(algebra, 1.1 * radius * scale, |k| 1.0 / factorial(k)))?;
    let start = start.scaled(Scaled::exp2(centre * scale * std::f64::consts::LOG2_E));
    (0..squarings).try_fold(start, |power, _| algebra.mul(&power, &power))
}

/// Square roots narrow the range. Then the paper's Newton step `R <- R + x * exp(-R) - 1` converges at once.
fn logarithm(algebra: &Algebra, x: &Train) -> Result<Train> {
    let range = algebra.range(x)?;
    if range.low <= 0.0 {
        return Err(algebra.outside("the argument of log must be positive", range.low, range.low_point));
    }
    let (centre, spread) = (range.low.ln().midpoint(range.high.ln()), range.high.ln() - range.low.ln());
    let roots = halvings(spread, 2.0);
    let near_one =
        (0..roots).try_fold(algebra.affine(x, (-centre).exp(), 0.0)?, |x, _| square_root(algebra, &x))?;
    // The residual is absolute: the logarithm of a flat field is near zero, and has no relative change to judge by.
    let stopping = Stopping::quadratic(algebra.options()).with_warm_up(1);
    let small = algebra.iterate("the logarithm", algebra.affine(&near_one, 0.85, -0.85)?, stopping, |r| {
        let ratio = algebra.mul(&near_one, &exponential(algebra, &algebra.affine(r, -1.0, 0.0)?)?)?;
        let step = algebra.affine(&ratio, 1.0, -1.0)?;
        Ok((algebra.sum(&[(1.0, r), (1.0, &step)])?, step.rms().value()))
    })?;
    algebra.affine(&small.state, 2f64.powi(roots), centre)
}

fn hyperbolic_sine(algebra: &Algebra, x: &Train) -> Result<Train> {
    let magnitude = algebra.magnitude(x)?;
    if magnitude > 1.0 {
        return algebra.formula("(exp(a) - exp(-a))/2", &[x]);
    }
    // The difference of two exponentials would cancel.
    let even = series(algebra, 1.2 * magnitude * magnitude, |k| 1.0 / factorial(2 * k + 1));
    algebra.mul(x, &algebra.polynomial(&algebra.mul(x, x)?, &even)?)
}

/// The quotient for a small argument, then `tanh(2x) = 2t / (1 + t^2)`, in which nothing grows.
fn hyperbolic_tangent(algebra: &Algebra, x: &Train) -> Result<Train> {
    let doublings = halvings(algebra.magnitude(x)?, 2.0);
    let start = algebra.formula("sinh(a)/cosh(a)", &[&algebra.affine(x, 0.5f64.powi(doublings), 0.0)?])?;
    (0..doublings).try_fold(start, |t, _| algebra.formula("2*a/(1 + a*a)", &[&t]))
}
