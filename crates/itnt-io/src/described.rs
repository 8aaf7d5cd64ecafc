//! The shape and the number type that the user gave for a file.

use tt_core::{Error, Result, ensure};

use crate::array::describe;
use crate::{Array, Dtype, Encoded, Input};

pub(crate) fn shape(input: &Input) -> Result<Option<Vec<u64>>> {
    let parse = |text: String| {
        let lengths = text.split([',', 'x']).map(|len| len.trim().parse::<u64>().ok().filter(|&len| len > 0));
        let invalid =
            || Error::invalid(format!("'{text}' is not a shape; write positive lengths such as 1000,335"));
        lengths.collect::<Option<_>>().ok_or_else(invalid)
    };
    input.params().get("shape")?.map(parse).transpose()
}

pub(crate) fn dtype(input: &Input) -> Result<Option<Dtype>> {
    input.params().get::<String>("dtype")?.map(|text| text.parse()).transpose()
}

/// Fails if the user gave a shape or a type, and the file says otherwise.
pub(crate) fn confirmed(input: &Input, array: Array) -> Result<Encoded> {
    if let Some(given) = shape(input)? {
        ensure!(
            given == array.shape(),
            "the file has the shape {}, not {}",
            describe(&array.shape()),
            describe(&given)
        );
    }
    if let Some(given) = dtype(input)? {
        ensure!(given == array.dtype(), "the file holds {}, not {given}", array.dtype());
    }
    Ok(Encoded::Array(array))
}
