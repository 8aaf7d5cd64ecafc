//! NetCDF files: the classic formats, and the names of the axes of NetCDF-4.

use netcdf_reader::{
    NcAttrValue, NcAttribute, NcFile, NcGroup, NcMetadataMode, NcOpenOptions, NcSliceInfo, NcSliceInfoElem,
    NcType, NcVariable,
};
use tt_core::{Labels, Result, Span};

use super::conventions::{Attribute, Attributes};
use super::hdf5_bytes::{CACHE_BYTES, failure, storage};
use super::store::{Member, Store, guarded};
use crate::{Dtype, Input};

pub(super) fn is_classic(input: &Input) -> bool {
    matches!(input.head(), [b'C', b'D', b'F', 1 | 2 | 5, ..])
}

pub(super) fn open_classic(input: &Input) -> Result<Box<dyn Store>> {
    tt_core::ensure!(is_classic(input), "it does not begin as a NetCDF file does");
    let file = guarded(|| NetCdf::open(input))?;
    for member in &file.members {
        let size = member
            .shape
            .iter()
            .fold(member.dtype.map_or(1, Dtype::size) as u64, |size, &len| size.saturating_mul(len));
        let present = input.bytes.len();
        tt_core::ensure!(
            size <= present,
            "it is damaged or cut short: '{}' needs {size} bytes, and the file has {present}",
            member.name.escape_debug()
        );
    }
    Ok(Box::new(file))
}

pub(super) struct NetCdf {
    file: NcFile,
    members: Vec<Member>,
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

fn attribute(value: &NcAttrValue) -> Option<Attribute> {
    match value {
        NcAttrValue::Chars(_) | NcAttrValue::Strings(_) => value.as_string().map(Attribute::Text),
        NcAttrValue::Floats(_) | NcAttrValue::Doubles(_) => value.as_f64_vec().map(Attribute::Floats),
        _ => value.as_f64_vec().map(Attribute::Integers),
    }
}

fn attributes(stored: &[NcAttribute]) -> Attributes {
    Attributes(stored.iter().filter_map(|each| Some((each.name.clone(), attribute(&each.value)?))).collect())
}

fn member(path: &str, variable: &NcVariable) -> Member {
    Member {
        name: format!("{path}{}", variable.name),
        shape: variable.shape(),
        dimensions: variable
            .dimensions
            .iter()
            .map(|dimension| dimension.name.rsplit('/').next().map(String::from))
            .collect(),
        dtype: dtype(&variable.dtype),
        attributes: attributes(&variable.attributes),
        chunk: None,
    }
}

impl NetCdf {
    pub fn open(input: &Input) -> Result<Self> {
        let options = NcOpenOptions {
            metadata_mode: NcMetadataMode::Lossy,
            chunk_cache_bytes: CACHE_BYTES,
            ..NcOpenOptions::default()
        };
        let file = NcFile::from_storage_with_options(storage(input), options).map_err(failure)?;
        let mut members = Vec::new();
        let mut groups: Vec<(String, &NcGroup)> = vec![(String::new(), file.root_group().map_err(failure)?)];
        while let Some((path, group)) = groups.pop() {
            members.extend(group.variables.iter().map(|variable| member(&path, variable)));
            groups.extend(group.groups.iter().map(|inner| {
                (format!("{path}{}/", inner.name.rsplit('/').next().unwrap_or_default()), inner)
            }));
        }
        Ok(Self { file, members })
    }
}

impl Store for NetCdf {
    fn members(&self) -> &[Member] {
        &self.members
    }

    fn file_labels(&self) -> Labels {
        let root = self.file.root_group().map(|root| attributes(&root.attributes)).unwrap_or_default();
        crate::labels::of_json(&root.descriptive())
    }

    fn read(&self, member: &Member, spans: &[Span]) -> Result<Vec<f64>> {
        let slice =
            |span: &Span| NcSliceInfoElem::Slice { start: span.start, end: span.start + span.count, step: 1 };
        let read = match spans {
            [] => self.file.read_variable_as_f64(&member.name),
            _ => self.file.read_variable_slice_as_f64(
                &member.name,
                &NcSliceInfo { selections: spans.iter().map(slice).collect() },
            ),
        };
        Ok(read.map_err(failure)?.iter().copied().collect())
    }
}
