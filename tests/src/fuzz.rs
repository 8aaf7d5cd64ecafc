//! The bodies of the fuzz targets. Each takes any bytes, and panics only if itnt is at fault.

use itnt::io::{Encoded, Input, Kind, read};
use itnt::ops::Expression;
use itnt::prelude::*;
use itnt::tt::with_field;

fn small() -> Options {
    Options::new().with_max_rank(4).with_max_memory(200_000_000)
}

/// Reads the bytes with each encoder and by detection, and uses what comes back.
fn read_with(bytes: &[u8], kind: Kind, encoders: &[&str]) {
    for encoder in encoders.iter().copied().map(Some).chain([None]) {
        match read(&Input::from_bytes("input", bytes.to_vec()), kind, encoder) {
            Ok(Encoded::Problem(problem)) if problem.variables() <= 12 => {
                let solution = Solver::new(Options::new()).solve(&problem).unwrap();
                assert!(solution.certified != solution.unsatisfiable);
                problem.landscape(&Options::new()).unwrap();
            }
            Ok(Encoded::Problem(_)) => {}
            Ok(encoded) => {
                if let Ok(field) = encoded.into_field(Layout::Interleaved, &small()) {
                    with_field!(field.value, field => _ = (field.sum(), field.norm()));
                }
            }
            Err(error) => assert!(error.to_string().starts_with("input: ")),
        }
    }
}

/// The problem formats.
pub fn problem(bytes: &[u8]) {
    read_with(bytes, Kind::Problem, &["cnf", "wcnf", "qubo", "ising", "maxcut"]);
}

/// Tables, `.npy` and `.npz` files, and BLASTNet descriptions.
pub fn field(bytes: &[u8]) {
    read_with(bytes, Kind::Field, &["table", "npy", "npz", "blastnet"]);
}

/// A `.tt` file, and the bytes as its payload, which gets past the checksum.
pub fn train(bytes: &[u8]) {
    read_with(bytes, Kind::Field, &["tt"]);
    read_with(&crate::files::framed(1, bytes), Kind::Field, &[]);
}

/// An expression in `x`. What it gives must be finite.
pub fn expression(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    if Expression::parse(&text).is_ok() {
        let inputs = Inputs::new().axis(Axis::interval("x", -1.0, 3.0, 4).unwrap());
        if let Ok(outcome) = Evaluator::new(small()).evaluate(&text, &inputs) {
            assert!(outcome.report.error.is_finite() || !outcome.report.converged);
        }
    }
}
