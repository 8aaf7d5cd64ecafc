//! One test program, so that the workspace is linked once.

mod command_line;
mod equations;
mod field_files;
mod flame;
mod functions;
mod fuzzing;
mod hard_cases;
mod inherited_error;
mod known_faults;
mod large_grids;
mod laws;
mod limits;
mod linear;
mod long_jobs;
mod manual;
mod misread_files;
mod plugin_kit;
mod plugins;
mod problem_files;
mod questions;
mod released;
mod search;
mod search_data;
mod storage;
mod thresholds;
mod wave;
mod writes;

use itnt::plugin::laws::relative_error;
use itnt::prelude::*;

fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}

fn on_axis(low: f64, high: f64, bits: u32) -> Inputs {
    Inputs::new().axis(Axis::interval("x", low, high, bits).unwrap())
}

fn points(low: f64, high: f64, bits: u32) -> impl Iterator<Item = f64> {
    (0..1u32 << bits).map(move |i| low + (high - low) * f64::from(i) / f64::from(1u32 << bits))
}

#[track_caller]
fn eval(expression: &str, inputs: &Inputs, method: Method, options: &Options) -> Outcome<Field> {
    let outcome = Evaluator::new(options.clone()).with_method(method).evaluate(expression, inputs);
    outcome.expect(expression).map(|field| field.into_real().unwrap())
}

fn error_of(field: &Field, want: &[f64]) -> f64 {
    relative_error(&field.to_dense().unwrap(), want)
}

type Formula = (&'static str, fn(f64) -> f64);

/// Every smooth function, for `x` from 0.1 to 0.9.
const SMOOTH: [Formula; 20] = [
    ("x^3", |x| x * x * x),
    ("poly(x, 1, -2, 0.5, 3)", |x| 1.0 - 2.0 * x + 0.5 * x * x + 3.0 * x * x * x),
    ("1/x", f64::recip),
    ("(1 - x)/(1 + x)", |x| (1.0 - x) / (1.0 + x)),
    ("sqrt(x)", f64::sqrt),
    ("rsqrt(x)", |x| x.sqrt().recip()),
    ("x^-1.7", |x| x.powf(-1.7)),
    ("exp(5*x)", |x| (5.0 * x).exp()),
    ("log(x)", f64::ln),
    ("log10(x)", f64::log10),
    ("sin(7*x)", |x| (7.0 * x).sin()),
    ("cos(7*x)", |x| (7.0 * x).cos()),
    ("tan(x)", f64::tan),
    ("sinh(3*x)", |x| (3.0 * x).sinh()),
    ("cosh(3*x)", |x| (3.0 * x).cosh()),
    ("tanh(6*x - 3)", |x| (6.0 * x - 3.0).tanh()),
    ("asin(x)", f64::asin),
    ("acos(x)", f64::acos),
    ("atan(6*x - 3)", |x| (6.0 * x - 3.0).atan()),
    ("imag(expi(4*x))", |x| (4.0 * x).sin()),
];
