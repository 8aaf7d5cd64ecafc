//! NetCDF files in the classic formats. One of NetCDF-4 is read as the HDF5 file that it is.

use netcdf_reader::{
    NcAttrValue, NcAttribute, NcFile, NcOpenOptions, NcSliceInfo, NcSliceInfoElem, NcType, NcVariable,
};
use tt_core::{Result, Span};

use super::hdf5_bytes::{has_signature, storage};
use super::member::{Content, Member, variables};
use super::store::{self, Store, counts, failure, guarded};
use crate::encoder::Format;
use crate::meta::Attributes;
use crate::{Array, Detection, Dtype, Input, Kind};

crate::encoder::register_yielding!(Format {
    name: "netcdf",
    summary: "a NetCDF-3 or NetCDF-4 variable, with its coordinates and missing values",
    kind: Kind::Field,
    extensions: &["nc", "nc3", "nc4", "cdf"],
    settings: &["variable", "default_fill", "shape", "dtype"],
    example: None,
    detect: |input| {
        let is_named_so = input.extension().starts_with("nc") && has_signature(input);
        Detection::Certain.when(is_classic(input) || is_named_so)
    },
    encode: |input| store::encode("netcdf", &*open(input)?, input),
    variables: Some(|input| Ok(variables(open(input)?.members()))),
});

fn is_classic(input: &Input) -> bool {
    matches!(input.head(), [b'C', b'D', b'F', 1 | 2 | 5, ..])
}

fn open(input: &Input) -> Result<Box<dyn Store>> {
    if has_signature(input) {
        return Ok(Box::new(super::hdf5::Hdf5::open(input)?));
    }
    tt_core::ensure!(is_classic(input), "it does not begin as a NetCDF file does");
    let file = guarded(|| NetCdf::open(input))?;
    for member in &file.members {
        let size = member
            .shape
            .iter()
            .fold(member.dtype().map_or(1, Dtype::size) as u64, |size, &len| size.saturating_mul(len));
        let present = input.bytes.len();
        tt_core::ensure!(
            size <= present,
            "it is damaged or cut short: '{}' needs {size} bytes, and the file has {present}",
            member.name.escape_debug()
        );
    }
    Ok(Box::new(file))
}

struct NetCdf {
    file: NcFile,
    members: Vec<Member>,
    attributes: Attributes,
}

fn dtype(stored: &NcType) -> Option<Dtype> {
    let name = match stored {
        NcType::Byte => "i8",
        NcType::UByte => "u8",
        NcType::Short => "i16",
        NcType::UShort => "u16",
        NcType::Int => "i32",
        NcType::UInt => "u32",
        NcType::Int64 => "i64",
        NcType::UInt64 => "u64",
        NcType::Float => "f32",
        NcType::Double => "f64",
        _ => return None,
    };
    name.parse().ok()
}

/// The type and the bytes of an attribute of numbers.
fn numbers(value: &NcAttrValue) -> Option<(Dtype, Vec<u8>)> {
    let stored = match value {
        NcAttrValue::Int64s(own) => {
            return Some((Dtype::I64, own.iter().flat_map(|x| x.to_le_bytes()).collect()));
        }
        NcAttrValue::UInt64s(own) => {
            return Some((Dtype::I64.with_sign(false), own.iter().flat_map(|x| x.to_le_bytes()).collect()));
        }
        NcAttrValue::Bytes(_) => NcType::Byte,
        NcAttrValue::UBytes(_) => NcType::UByte,
        NcAttrValue::Shorts(_) => NcType::Short,
        NcAttrValue::UShorts(_) => NcType::UShort,
        NcAttrValue::Ints(_) => NcType::Int,
        NcAttrValue::UInts(_) => NcType::UInt,
        NcAttrValue::Floats(_) => NcType::Float,
        _ => NcType::Double,
    };
    let dtype = dtype(&stored)?;
    Some((dtype, dtype.encoded(&value.as_f64_vec()?)))
}

fn attributes(stored: &[NcAttribute]) -> Attributes {
    let mut attributes = Attributes::default();
    for NcAttribute { name, value, .. } in stored {
        match (value, numbers(value)) {
            (NcAttrValue::Chars(text), _) => attributes.set_texts(name, vec![text.clone()]),
            (_, Some((dtype, bytes))) => attributes.set_numbers(name, dtype, &bytes),
            _ => {}
        }
    }
    attributes
}

/// The last axis of a variable of characters runs along each text.
fn member(variable: &NcVariable) -> Member {
    let is_text = variable.dtype == NcType::Char;
    let axes = &variable.dimensions[..variable.dimensions.len().saturating_sub(is_text.into())];
    Member {
        name: variable.name.clone(),
        shape: axes.iter().map(|dimension| dimension.size).collect(),
        dimensions: axes.iter().map(|dimension| Some(dimension.name.clone())).collect(),
        content: dtype(&variable.dtype).map_or(Content::Texts, Content::Numbers),
        attributes: attributes(&variable.attributes),
        has_default_fill: true,
        ..Member::default()
    }
}

impl NetCdf {
    fn open(input: &Input) -> Result<Self> {
        let file = NcFile::from_storage_with_options(storage(&input.bytes), NcOpenOptions::default())
            .map_err(failure)?;
        let root = file.root_group().map_err(failure)?;
        Ok(Self {
            members: root.variables.iter().map(member).collect(),
            attributes: attributes(&root.attributes),
            file,
        })
    }
}

impl Store for NetCdf {
    fn members(&self) -> &[Member] {
        &self.members
    }

    fn attributes(&self) -> &Attributes {
        &self.attributes
    }

    fn texts(&self, member: &Member) -> Result<Vec<String>> {
        self.file.read_variable_as_strings(&member.name).map_err(failure)
    }

    fn read(&self, member: &Member, spans: &[Span]) -> Result<Array> {
        let slice =
            |span: &Span| NcSliceInfoElem::Slice { start: span.start, end: span.start + span.count, step: 1 };
        let slices = NcSliceInfo { selections: spans.iter().map(slice).collect() };
        let name = &member.name;
        // A double holds every other type exactly.
        let dtype = member.dtype().filter(|own| own.is_integer() && own.size() == 8).unwrap_or(Dtype::F64);
        let bytes: Vec<[u8; 8]> = match dtype {
            Dtype::F64 if spans.is_empty() => {
                self.file.read_variable_as_f64(name).map(|own| own.iter().map(|x| x.to_le_bytes()).collect())
            }
            Dtype::F64 => self
                .file
                .read_variable_slice_as_f64(name, &slices)
                .map(|own| own.iter().map(|x| x.to_le_bytes()).collect()),
            Dtype::I64 => self
                .file
                .read_variable_slice::<i64>(name, &slices)
                .map(|own| own.iter().map(|x| x.to_le_bytes()).collect()),
            _ => self
                .file
                .read_variable_slice::<u64>(name, &slices)
                .map(|own| own.iter().map(|x| x.to_le_bytes()).collect()),
        }
        .map_err(failure)?;
        Array::from_bytes(bytes.into_flattened(), &counts(spans), dtype)
    }
}
