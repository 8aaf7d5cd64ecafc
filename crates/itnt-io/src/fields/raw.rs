//! Numbers with no header.

use tt_core::{Concern, Error, Remedy, Result, ensure};

use crate::array::describe;
use crate::described::{dtype, shape};
use crate::encoder::Format;
use crate::{Array, Detection, Dtype, Encoded, Input, Kind};

crate::register_encoder!(Format {
    name: "raw",
    summary: "binary numbers with no header; needs shape and dtype",
    kind: Kind::Field,
    extensions: &["raw", "bin"],
    settings: &["shape", "dtype", "order", "offset"],
    example: None,
    detect: |input| Detection::Possible.when(input.is_described()),
    encode,
    variables: None,
});

fn encode(input: &Input) -> Result<Encoded> {
    let offset = input.params().get("offset")?.unwrap_or(0);
    let size = input.bytes.len().saturating_sub(offset as u64);
    let Some(shape) = shape(input)? else {
        let message = format!(
            "raw numbers need a shape; its {size} bytes are {} of f32 or {} of f64",
            size / 4,
            size / 8
        );
        return Err(Error::invalid(message).remedied_by(Remedy::setting("raw", "shape", "A,B,C")));
    };
    let Some(dtype) = dtype(input)? else {
        let error = with_fits(Error::invalid("raw numbers need a dtype"), size, &shape, Dtype::F32);
        let names_type = |remedy: &Remedy| matches!(remedy, Remedy::Fit { key, .. } if key == "dtype");
        let has_type = error.remedies().iter().any(names_type);
        return Err(if has_type {
            error
        } else {
            error.remedied_by(Remedy::setting("raw", "dtype", "TYPE"))
        });
    };
    let order = input.params().get::<String>("order")?.unwrap_or("c".into()).to_lowercase();
    ensure!(
        ["c", "f", "fortran"].contains(&order.as_str()),
        "the order is c (last axis fastest) or f (first axis fastest), not '{order}'"
    );
    let array = Array::from_input(input, offset, &shape, dtype)
        .map_err(|error| with_fits(error, size, &shape, dtype))?;
    if looks_swapped(input, offset as u64, dtype)? {
        input.doubt(Concern::Suspect, format!("read as {dtype} the values span over 50 orders of magnitude; if the byte order is wrong, add or drop the 'be' of the dtype"));
    }
    Ok(Encoded::Array(array.in_fortran_order(order != "c")))
}

/// Floats in the wrong byte order have their exponents spread evenly.
fn looks_swapped(input: &Input, offset: u64, dtype: Dtype) -> Result<bool> {
    const PROBES: u64 = 1000;
    let size = dtype.size() as u64;
    let count = (input.bytes.len() - offset) / size;
    let probe = |place: u64| Ok(dtype.decode::<f64>(&input.bytes.range(offset + place * size, size)?)[0]);
    let values =
        (0..count).step_by(count.div_ceil(PROBES) as usize).map(probe).collect::<Result<Vec<f64>>>()?;
    let share = |test: fn(f64) -> bool| 20 * values.iter().filter(|x| test(x.abs())).count() > values.len();
    Ok(share(|x| x > 1e25) && share(|x| x > 0.0 && x < 1e-25))
}

/// The error, with the changes of one setting that would make the file's size fit.
fn with_fits(error: Error, size: u64, shape: &[u64], dtype: Dtype) -> Error {
    /// A longer gap is more likely a wrong shape than a header.
    const MAX_HEADER: u64 = 4096;
    let count = |shape: &[u64]| shape.iter().fold(1u64, |count, &len| count.saturating_mul(len));
    let width = dtype.size() as u64;
    let mut fits: Vec<(&str, String)> = Vec::new();
    for (bytes, name) in [(1, "u8"), (2, "f16"), (2, "i16"), (4, "f32"), (8, "f64"), (16, "c128")] {
        if count(shape).saturating_mul(bytes) == size {
            fits.push(("dtype", name.into()));
        }
    }
    for axis in 0..shape.len().min(8) {
        let mut other = shape.to_vec();
        other[axis] = 1;
        let rest = count(&other).saturating_mul(width);
        other[axis] = size / rest;
        if size > 0 && size.is_multiple_of(rest) && other != shape {
            fits.push(("shape", describe(&other)));
        }
    }
    let extra = size.saturating_sub(count(shape).saturating_mul(width));
    if (1..=MAX_HEADER).contains(&extra) {
        fits.push(("offset", extra.to_string()));
    }
    let mut phrases: Vec<String> = fits.iter().map(|(key, value)| format!("the {key} {value}")).collect();
    if fits.is_empty() && size > 0 && size.is_multiple_of(width) {
        phrases.push(format!("a shape of {} values", size / width));
    }
    if phrases.is_empty() {
        return error;
    }
    let error = Error::invalid(format!("{error}; its size suits {}", phrases.join(" or ")));
    fits.into_iter()
        .fold(error, |error, (key, value)| error.remedied_by(Remedy::Fit { key: key.into(), value }))
}
