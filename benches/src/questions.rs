//! Black boxes, operations along a long axis, and answers from a stored file.

use itnt::ops::BlackBox;
use itnt::prelude::*;
use serde_json::{Value, json};

use crate::{best_of, load, number};

const AXES: usize = 8;
const POINTS: u64 = 64;
/// The fresh points on which the true error is measured.
const CHECKED: usize = 10_000;

/// The evaluations that a function of the sum of eight coordinates takes, and its true error.
pub fn black_box(name: &str, layout: &str, tol: &str) -> Result<Value> {
    let function: fn(f64) -> f64 = if name == "cos" { f64::cos } else { |sum| 1.0 / (1.0 + sum) };
    let layout = if layout == "whole" { Layout::Whole } else { Layout::Sequential };
    let grid = Grid::from_axes(vec![Axis::new(POINTS).spaced(0.0, 1.0 / POINTS as f64); AXES], layout)?;
    let batched = |coordinates: &[&[f64]], out: &mut [f64]| {
        out.iter_mut()
            .enumerate()
            .for_each(|(i, out)| *out = function(coordinates.iter().map(|axis| axis[i]).sum()));
        Ok(())
    };
    let built = BlackBox::new(Options::new().with_tol(number::<f64>(tol)?)).run(&grid, batched)?;
    let mut rng = fastrand::Rng::with_seed(1);
    let mut miss = 0.0f64;
    let mut size = 0.0f64;
    for _ in 0..CHECKED {
        let index: Vec<u64> = (0..AXES).map(|_| rng.u64(..POINTS)).collect();
        let want = function(index.iter().sum::<u64>() as f64 / POINTS as f64);
        miss = miss.hypot(built.value.field.value(&index)? - want);
        size = size.hypot(want);
    }
    Ok(
        json!({ "evaluations": built.value.evaluations, "reported": built.report.error, "error": miss / size }),
    )
}

/// The time of one call along an axis of so many bits, on a field that is already built.
pub fn along(call: &str, bits: &str) -> Result<Value> {
    let evaluator = Evaluator::new(Options::new());
    let axis = Inputs::new().axis(Axis::interval("x", 0.0, std::f64::consts::TAU, number(bits)?)?);
    let inputs = Inputs::new().field("f", evaluator.evaluate("exp(sin(3*x))", &axis)?.value);
    let (_, seconds) = best_of(15, || evaluator.evaluate(&format!("{call}(f, x)"), &inputs))?;
    Ok(json!({ "seconds": seconds }))
}

/// The time from a file to its statistics, or to the dense values of its mean over the first axis.
pub fn answer(path: &str, question: &str) -> Result<Value> {
    let evaluator = Evaluator::new(Options::new());
    let query = Query::new().with_quantiles([0.5, 0.9, 0.99]).with_bins(50);
    let (_, seconds) = best_of(5, || {
        let inputs = Inputs::new().field("f", load(path)?);
        match question {
            "stats" => evaluator.statistics("f", &inputs, &query).map(drop),
            _ => evaluator.evaluate("mean(f, 0)", &inputs)?.value.into_real()?.to_dense().map(drop),
        }
    })?;
    Ok(json!({ "seconds": seconds }))
}
