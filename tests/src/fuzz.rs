//! The bodies of the fuzz targets. Each takes any bytes, and panics only if itnt is at fault.

use itnt::io::codec::{Header, Patch, Target};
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

/// Tables, `.npy` and `.npz` files, BLASTNet descriptions, and VTK, NIfTI, NetCDF and HDF5 files.
pub fn field(bytes: &[u8]) {
    read_with(bytes, Kind::Field, &["table", "npy", "npz", "blastnet", "vtk", "nifti", "netcdf"]);
}

/// A `.tt` file, and the bytes as its payload of each version, which gets past the checksum.
pub fn train(bytes: &[u8]) {
    read_with(bytes, Kind::Field, &["tt"]);
    for version in [1, 2] {
        read_with(&crate::files::framed(version, bytes), Kind::Field, &[]);
    }
}

/// A patch, and the same with its checksum put right. Whatever decodes can be coded again.
pub fn patch(bytes: &[u8]) {
    /// A larger patch would only make each try slower.
    const MOST_POINTS: usize = 1 << 15;
    let content = &bytes[..bytes.len().saturating_sub(size_of::<u32>())];
    let sealed = [content, &crc32fast::hash(content).to_le_bytes()].concat();
    assert!(bytes == sealed || Patch::decode(bytes).is_err());
    let Ok(header) = Header::read(&sealed) else { return };
    let points: usize = header.chunk.iter().product();
    if points <= MOST_POINTS
        && let Ok(patch) = Patch::decode(&sealed)
    {
        if let Ok(coded) = patch.encode(&Target::new().with_max_error(0.5)) {
            Patch::decode(&coded.bytes).unwrap();
        }
        patch.write_bytes(&mut vec![0; points * header.number.size()]).unwrap();
    }
}

/// An expression in `x`. Its values must be those that it has at each point alone, to within the stated error.
pub fn expression(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let values = |axis: Axis| {
        let outcome = Evaluator::new(small()).evaluate(&text, &Inputs::new().axis(axis)).ok()?;
        Some((with_field!(&outcome.value, field => field.to_complex().to_dense()).unwrap(), outcome.report))
    };
    let axis = Axis::interval("x", -1.0, 3.0, 4).unwrap();
    let Some((got, report)) = Expression::parse(&text).ok().and_then(|_| values(axis.clone())) else {
        return;
    };
    assert!(report.error.is_finite() || !report.converged);
    let alone =
        |i: u8| Some(values(Axis::new(1).named("x").spaced(axis.coordinate(f64::from(i)), 1.0))?.0[0]);
    let Some(want) = (0..16).map(alone).collect::<Option<Vec<C64>>>() else { return };
    let size = want.iter().map(|value| value.norm()).fold(0.0, f64::max);
    let distance = got.iter().zip(&want).map(|(got, want)| (got - want).norm()).fold(0.0, f64::max);
    // Terms of a sum that cancel leave roundoff of their own size, which the numbers in the text bound.
    let roundoff = 1e-9 * size.max(1.0);
    assert!(!size.is_finite() || distance <= 4.0 * size * report.error + roundoff, "{got:?} {want:?}");
}
