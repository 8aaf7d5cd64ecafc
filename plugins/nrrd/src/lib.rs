//! NRRD volumes with their data attached, in the raw, gzip or text encoding. The axes keep the file's order, so
//! the first is the fastest.
#![forbid(unsafe_code)]

mod geometry;

use std::collections::HashMap;
use std::io::Read;

use itnt_plugin::prelude::*;

/// Each number type, and its names in the format.
const TYPES: [(&str, &[&str]); 10] = [
    ("i8", &["signed char", "int8", "int8_t"]),
    ("u8", &["uchar", "unsigned char", "uint8", "uint8_t"]),
    ("i16", &["short", "short int", "signed short", "signed short int", "int16", "int16_t"]),
    ("u16", &["ushort", "unsigned short", "unsigned short int", "uint16", "uint16_t"]),
    ("i32", &["int", "signed int", "int32", "int32_t"]),
    ("u32", &["uint", "unsigned int", "uint32", "uint32_t"]),
    (
        "i64",
        &[
            "longlong",
            "long long",
            "long long int",
            "signed long long",
            "signed long long int",
            "int64",
            "int64_t",
        ],
    ),
    ("u64", &["ulonglong", "unsigned long long", "unsigned long long int", "uint64", "uint64_t"]),
    ("f32", &["float"]),
    ("f64", &["double"]),
];

struct Nrrd;

itnt_plugin::export!(encoder: Nrrd);

/// The header's fields in lower case, and where the data begins.
fn header(bytes: &[u8]) -> Result<(HashMap<String, String>, usize)> {
    ensure!(bytes.starts_with(b"NRRD000"), "it does not begin with NRRD000");
    let (mut fields, mut offset) = (HashMap::new(), 0);
    for line in bytes.split_inclusive(|&byte| byte == b'\n') {
        offset += line.len();
        let line = String::from_utf8_lossy(line).to_lowercase();
        if line.trim().is_empty() {
            break;
        }
        fields.extend(
            line.split_once(": ")
                .filter(|_| !line.starts_with('#'))
                .map(|(key, value)| (key.replace(' ', ""), value.trim().to_owned())),
        );
    }
    Ok((fields, offset))
}

fn numbers<N: std::str::FromStr>(text: &str, what: &str) -> Result<Vec<N>> {
    text.split_whitespace()
        .map(|word| {
            word.parse()
                .map_err(|_| Error::invalid(format!("'{word:.40}' in its {what} is not a valid number")))
        })
        .collect()
}

impl Encoder for Nrrd {
    fn name(&self) -> &str {
        "nrrd"
    }

    fn summary(&self) -> &str {
        "an NRRD volume with attached raw, gzip or text data"
    }

    fn kind(&self) -> Kind {
        Kind::Field
    }

    fn detect(&self, input: &Input) -> Detection {
        if input.bytes().starts_with(b"NRRD000") { Detection::Certain } else { Detection::No }
    }

    fn example(&self) -> Option<&[u8]> {
        Some(b"NRRD0004\ntype: uchar\ndimension: 2\nsizes: 3 2\nspacings: 0.5 2\nencoding: raw\n\n\x01\x02\x03\x04\x05\x06")
    }

    fn samples(&self) -> Vec<Sample> {
        vec![Sample::field(self.example().unwrap_or_default(), &[3, 2], &[1.0, 4.0, 2.0, 5.0, 3.0, 6.0])]
    }

    fn encode(&self, input: &Input) -> Result<Encoded> {
        input.params().allow(self.name(), &[])?;
        let (fields, offset) = header(input.bytes())?;
        let field = |key: &str| {
            fields
                .get(key)
                .map(String::as_str)
                .ok_or_else(|| Error::invalid(format!("its header has no '{key}'")))
        };
        ensure!(
            field("datafile").is_err(),
            "its data is in another file; read that as raw numbers, with its shape, its dtype and the order f"
        );
        ensure!(
            ["lineskip", "byteskip"].iter().all(|key| field(key).unwrap_or("0") == "0"),
            "skipped lines and bytes are not supported"
        );
        let (shape, kind) = (numbers::<u64>(field("sizes")?, "sizes")?, field("type")?);
        ensure!(
            numbers::<usize>(field("dimension")?, "dimension")? == [shape.len()],
            "its dimension is not the number of its sizes"
        );
        let (name, _) = TYPES
            .iter()
            .find(|(_, names)| names.contains(&kind))
            .ok_or_else(|| Error::invalid(format!("'{kind}' is not a number type")))?;
        let is_text = ["ascii", "text", "txt"].contains(&field("encoding")?);
        let endian = field("endian").unwrap_or_default();
        let needs_order = !is_text && !name.ends_with('8');
        ensure!(
            !needs_order || endian == "big" || endian == "little",
            "its header needs 'endian: little' or 'endian: big' for the type {kind}"
        );
        let dtype: Dtype = format!("{name}{}", if endian == "big" { "be" } else { "" }).parse()?;
        let data = &input.bytes()[offset..];
        let size = shape.iter().fold(dtype.size() as u64, |size, &len| size.saturating_mul(len));
        let array = match field("encoding")? {
            // An editor may have ended the file with a newline.
            "raw" if matches!(data.get(size as usize..), Some(b"\n" | b"\r\n")) => {
                Array::from_bytes(data[..size as usize].to_vec(), &shape, dtype)
            }
            "raw" => Array::from_input(input, offset, &shape, dtype),
            "ascii" | "text" | "txt" => {
                Array::from_values(&shape, &numbers(&String::from_utf8_lossy(data), "data")?)
            }
            "gzip" | "gz" => {
                let mut bytes = Vec::new();
                Options::new().reserve("its data", 3.0 * size as f64)?;
                flate2::read::GzDecoder::new(data).take(size + 1).read_to_end(&mut bytes)?;
                Array::from_bytes(bytes, &shape, dtype)
            }
            other => {
                Err(Error::invalid(format!("the encoding '{other}' is not supported; use raw, gzip or text")))
            }
        };
        array?.in_fortran_order(true).with_axes(geometry::axes(&fields, &shape, input)?).map(Encoded::Array)
    }
}
