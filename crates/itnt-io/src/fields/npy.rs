//! NumPy's `.npy` arrays.

use std::io::Write;

use tt_core::{Error, Result, Scalar, ensure};

use crate::encoder::Format;
use crate::input::Bytes;
use crate::{Array, Detection, Kind};

const MAGIC: &[u8] = b"\x93NUMPY";

crate::register_encoder!(Format {
    name: "npy",
    summary: "a NumPy array of any number type, order and byte order",
    kind: Kind::Field,
    extensions: &["npy"],
    settings: &["shape", "dtype"],
    example: Some(
        b"\x93NUMPY\x01\x00\x3a\x00{'descr': '|u1', 'fortran_order': False, 'shape': (2, 2)}\n1234"
    ),
    detect: |input| Detection::Certain.when(input.bytes().starts_with(MAGIC)),
    encode: |input| super::raw::confirmed(input, parse(input.bytes.clone())?),
});

pub(super) fn parse(bytes: Bytes) -> Result<Array> {
    ensure!(bytes.starts_with(MAGIC) && bytes.len() > 12, "it does not begin as a .npy file does");
    let end = match bytes[6] {
        1 => 10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]])),
        _ => 12 + u32::from_le_bytes([bytes[8], bytes[9], bytes[10], bytes[11]]) as usize,
    };
    ensure!(end <= bytes.len().min(1 << 16), "its .npy header is cut short or far too long");
    // The header's parser takes time exponential in the depth of its brackets.
    let brackets = bytes[10..end].iter().filter(|byte| b"([{".contains(byte)).count();
    ensure!(brackets <= 4, "it holds records, not plain numbers; save one field of them");
    let header = npyz::NpyHeader::from_reader(&bytes[..end]);
    let header = header.map_err(|error| {
        Error::invalid(format!("its .npy header is damaged: {}", crate::text::quoted(&error.to_string())))
    })?;
    let npyz::DType::Plain(dtype) = header.dtype() else {
        return Err(Error::invalid("it holds records, not plain numbers; save one field of them"));
    };
    let array = Array::new(bytes.clone(), end, header.shape(), dtype.to_string().parse()?)?;
    Ok(array.in_fortran_order(header.order() == npyz::Order::Fortran))
}

pub(crate) fn write_header<T: Scalar>(out: &mut impl Write, shape: &[u64]) -> Result<()> {
    ensure!(shape.len() <= 64, "NumPy takes at most 64 axes, not {}", shape.len());
    let lengths: String = shape.iter().map(|len| format!("{len},")).collect();
    let header = format!(
        "{{'descr': '{}', 'fortran_order': False, 'shape': ({lengths}), }}",
        if T::COMPLEX { "<c16" } else { "<f8" }
    );
    let width = (header.len() + 11).next_multiple_of(64) - 11;
    out.write_all(&[MAGIC, &[1, 0], &(width as u16 + 1).to_le_bytes()].concat())?;
    Ok(writeln!(out, "{header:width$}")?)
}

pub(crate) fn to_bytes<T: Scalar>(values: &[T]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(size_of_val(values));
    for value in values {
        bytes.extend_from_slice(&value.re().to_le_bytes());
        if T::COMPLEX {
            bytes.extend_from_slice(&value.im().to_le_bytes());
        }
    }
    bytes
}
