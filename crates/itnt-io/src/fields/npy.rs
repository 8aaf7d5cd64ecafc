//! NumPy's `.npy` arrays.

use std::cell::RefCell;
use std::io::Write;

use tt_core::{Concern, Error, Result, Scalar, ensure};

use crate::encoder::Format;
use crate::input::Bytes;
use crate::{Array, Detection, Dtype, Encoded, Input, Kind};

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
    detect: |input| Detection::Certain.when(input.head().starts_with(MAGIC)),
    encode,
    variables: None,
});

/// What a `.npy` header says.
#[derive(Clone)]
pub(super) struct Header {
    pub shape: Vec<u64>,
    /// It is an error if the values are not plain numbers.
    pub dtype: Result<Dtype>,
    is_fortran_order: bool,
    size: usize,
}

/// The most bytes of a header.
pub(super) const MAX_HEADER: usize = 1 << 16;

pub(super) fn header(bytes: &[u8]) -> Result<Header> {
    ensure!(bytes.starts_with(MAGIC) && bytes.len() > 12, "it does not begin as a .npy file does");
    let size = match bytes[6] {
        1 => 10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]])),
        _ => 12 + u32::from_le_bytes([bytes[8], bytes[9], bytes[10], bytes[11]]) as usize,
    };
    ensure!(size <= bytes.len().min(MAX_HEADER), "its .npy header is cut short or far too long");
    thread_local! {
        /// The cores of a long train mostly have one header, and parsing it costs more than reading them.
        static LATEST: RefCell<Option<(Vec<u8>, Header)>> = const { RefCell::new(None) };
    }
    LATEST.with_borrow_mut(|latest| match latest {
        Some((text, header)) if text[..] == bytes[..size] => Ok(header.clone()),
        _ => {
            parsed(&bytes[..size]).inspect(|header| *latest = Some((bytes[..size].to_vec(), header.clone())))
        }
    })
}

/// `bytes` are the whole header, and no more.
fn parsed(bytes: &[u8]) -> Result<Header> {
    let size = bytes.len();
    let records = || Error::invalid("it holds records, not plain numbers; save one field of them");
    // The header's parser takes time exponential in the depth of its brackets.
    if bytes[10..size].iter().filter(|byte| b"([{".contains(byte)).count() > 4 {
        return Err(records());
    }
    // Python 2 ended a long integer with an L.
    let mut text = bytes[..size].to_vec();
    (11..size).filter(|&i| bytes[i] == b'L' && bytes[i - 1].is_ascii_digit()).for_each(|i| text[i] = b' ');
    let header = npyz::NpyHeader::from_reader(&text[..]).map_err(|error| {
        Error::invalid(format!("its .npy header is damaged: {}", crate::text::quoted(&error.to_string())))
    })?;
    let dtype = if let npyz::DType::Plain(dtype) = header.dtype() {
        dtype.to_string().parse()
    } else {
        Err(records())
    };
    Ok(Header {
        shape: header.shape().to_vec(),
        dtype,
        is_fortran_order: header.order() == npyz::Order::Fortran,
        size,
    })
}

/// The first array of the bytes. As for NumPy, more may follow it.
pub(super) fn parse(bytes: Bytes) -> Result<Array> {
    let header = header(bytes.head())?;
    Ok(Array::within(bytes, header.size as u64, &header.shape, header.dtype?)?
        .in_fortran_order(header.is_fortran_order))
}

fn encode(input: &Input) -> Result<Encoded> {
    let array = parse(input.bytes.clone())?;
    let extra = input.bytes.len() - header(input.head())?.size as u64 - array.input_bytes();
    if extra > 0 {
        input.doubt(Concern::LeftOut, format!("left out the {extra} bytes after its first array"));
    }
    crate::described::confirmed(input, array)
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
