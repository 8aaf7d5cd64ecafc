//! Functions that plugins of the first release were free to define, so a plugin of the same name wins.

use std::f64::consts::LN_2;

use crate::{Domain, Interval};

/// Where the gamma function of a positive number is least.
const GAMMA_LEAST: f64 = 1.461_632_144_968_362;

/// The limits of a function that falls up to [`GAMMA_LEAST`] and rises from there. Below zero it has poles.
fn valley(a: Interval, function: fn(f64) -> f64) -> Interval {
    if a.low() <= 0.0 {
        return Interval::ALL;
    }
    a.monotone(function).hull(Interval::point(function(GAMMA_LEAST.clamp(a.low(), a.high()))))
}

/// As in Python, the result has the sign of the divisor.
fn modulo(a: f64, b: f64) -> f64 {
    let rest = a % b;
    if rest != 0.0 && (rest < 0.0) != (b < 0.0) { rest + b } else { rest }
}

fn modulo_bounds(a: Interval, b: Interval) -> Interval {
    let roundoff = Interval::new(1.0 - 4.0 * f64::EPSILON, 1.0 + 4.0 * f64::EPSILON);
    let turns = (a * b.recip() * roundoff).monotone(f64::floor);
    if turns.width() == 0.0 { a - turns * b } else { b.hull(Interval::point(0.0)) }
}

function!(yielding "floor"(a) = a.floor(), "the whole number at or below",
    bounds: a.monotone(f64::floor));

function!(yielding "ceil"(a) = a.ceil(), "the whole number at or above",
    bounds: a.monotone(f64::ceil));

function!(yielding "round"(a) = a.round_ties_even(), "the nearest whole number, and the even one of two",
    bounds: a.monotone(f64::round_ties_even));

function!(yielding "mod"(a, b) = modulo(a, b), "the remainder, with the sign of the divisor",
    bounds: modulo_bounds(a, b),
    domain: |_| Some((1, Domain::NonZero)));

function!(yielding "log1p"(a) = a.ln_1p(), "log(1 + a), precise near 0",
    bounds: a.monotone_within(-1.0, f64::INFINITY, f64::ln_1p),
    iterate: |algebra, args| algebra.formula("log(1 + a)", args),
    domain: |_| Some((0, Domain::Closed(-1.0, f64::INFINITY))));

function!(yielding "expm1"(a) = a.exp_m1(), "exp(a) - 1, precise near 0",
    bounds: a.monotone(f64::exp_m1),
    iterate: |algebra, args| algebra.formula("2*exp(a/2)*sinh(a/2)", args));

function!(yielding "log2"(a) = a.log2(), "the logarithm to base 2",
    bounds: a.monotone_within(0.0, f64::INFINITY, f64::log2),
    iterate: |algebra, args| Ok(algebra.formula("log(a)", args)?.scaled(LN_2.recip())),
    domain: |_| Some((0, Domain::Positive)));

function!(yielding "cbrt"(a) = a.cbrt(), "the real cube root",
    bounds: a.monotone(f64::cbrt),
    shape: |_| crate::Shape::Kinked(Vec::new()));

function!(yielding "erf"(a) = libm::erf(a), "the error function",
    bounds: a.monotone(libm::erf));

function!(yielding "erfc"(a) = libm::erfc(a), "1 - erf(a), precise for large a",
    bounds: a.monotone(libm::erfc));

function!(yielding "gamma"(a) = libm::tgamma(a), "the gamma function",
    bounds: valley(a, libm::tgamma),
    domain: |_| Some((0, Domain::NonZero)));

function!(yielding "lgamma"(a) = libm::lgamma(a), "log(abs(gamma(a)))",
    bounds: valley(a, libm::lgamma),
    domain: |_| Some((0, Domain::NonZero)));

function!(yielding "asinh"(a) = a.asinh(), "the inverse hyperbolic sine",
    bounds: a.monotone(f64::asinh));

function!(yielding "acosh"(a) = a.acosh(), "the inverse hyperbolic cosine",
    bounds: a.monotone_within(1.0, f64::INFINITY, f64::acosh),
    iterate: |algebra, args| algebra.formula("log(a + sqrt(a*a - 1))", args),
    domain: |_| Some((0, Domain::Closed(1.0, f64::INFINITY))));

function!(yielding "atanh"(a) = a.atanh(), "the inverse hyperbolic tangent",
    bounds: a.monotone_within(-1.0, 1.0, f64::atanh),
    iterate: |algebra, args| algebra.formula("log((1 + a)/(1 - a))/2", args),
    domain: |_| Some((0, Domain::Closed(-1.0, 1.0))));

function!(yielding "isnan"(a) = f64::from(a.is_nan()), "1 where a value is missing or undefined",
    bounds: if a.width().is_finite() { Interval::point(0.0) } else { Interval::new(0.0, 1.0) },
    iterate: |algebra, _| algebra.constant(0.0),
    complex: Some(["isnan(a + ai)", "0"]));
