//! The header of a NetCDF file in a classic format.
//!
//! The `netcdf-writer` crate would hold all values in memory. After this header they can be streamed, as the last
//! variable of such a file may have any size.

use crate::Dtype;
use crate::meta::{Attributes, json};

/// The tags of the header's lists.
const DIMENSIONS: u32 = 10;
const VARIABLES: u32 = 11;
const ATTRIBUTES: u32 = 12;
/// The type of text, and those of numbers.
const CHAR: u32 = 2;
const TYPES: [(&str, u32); 7] =
    [("int8", 1), ("int16", 3), ("int32", 4), ("float32", 5), ("float64", 6), ("int64", 10), ("uint64", 11)];
/// Names, texts and variables are padded to a multiple of so many bytes.
pub(super) const WORD: u64 = 4;

pub(super) struct Variable {
    pub name: String,
    /// The number of the dimension of each axis.
    pub dimensions: Vec<usize>,
    pub attributes: Attributes,
    /// There is none for characters.
    pub dtype: Option<Dtype>,
}

#[derive(Default)]
pub(super) struct Header {
    pub dimensions: Vec<(String, u64)>,
    pub variables: Vec<Variable>,
}

/// The type that every reader knows, and that holds some values of another. Only whole numbers past 2^53 have none.
pub(super) fn portable(dtype: Dtype, range: [f64; 2]) -> Dtype {
    let holds = |own: &Dtype| {
        own.size() >= dtype.size().min(4) && own.range()[0] <= range[0] && range[1] <= own.range()[1]
    };
    let wholes = ["i8", "i16", "i32"].into_iter().filter_map(|name| name.parse().ok());
    let floats = if dtype.size() <= 4 && !dtype.is_integer() { Dtype::F32 } else { Dtype::F64 };
    wholes.filter(|_| dtype.is_integer()).find(holds).unwrap_or(floats).big()
}

pub(super) fn range(numbers: &[f64]) -> [f64; 2] {
    numbers.iter().fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], &x| [low.min(x), high.max(x)])
}

/// A name that the format allows.
pub(super) fn legal(name: &str) -> String {
    let name: String =
        name.trim().chars().take(60).map(|c| if c == '/' || c.is_control() { '_' } else { c }).collect();
    if name.starts_with(|c: char| c.is_alphanumeric() || c == '_') { name } else { format!("_{name}") }
}

fn tag(dtype: Option<Dtype>) -> u32 {
    let name = dtype.map(Dtype::numpy_name);
    TYPES.iter().find(|(own, _)| name.as_deref() == Some(own)).map_or(CHAR, |(_, tag)| *tag)
}

struct Bytes {
    out: Vec<u8>,
    /// Whether it is the format with 64-bit integers, whose counts have eight bytes too.
    is_wide: bool,
}

impl Bytes {
    fn tag(&mut self, tag: u32) {
        self.out.extend(tag.to_be_bytes());
    }

    fn count(&mut self, count: u64) {
        if self.is_wide {
            self.out.extend(count.to_be_bytes())
        } else {
            self.tag(u32::try_from(count).unwrap_or(u32::MAX))
        }
    }

    fn values(&mut self, bytes: &[u8], size: usize) {
        self.count((bytes.len() / size) as u64);
        self.out.extend(bytes);
        self.out.resize(self.out.len().next_multiple_of(WORD as usize), 0);
    }

    fn list(&mut self, tag: u32, count: usize) {
        self.tag(if count == 0 { 0 } else { tag });
        self.count(count as u64);
    }

    /// What is neither a text nor numbers is written as JSON.
    fn attributes(&mut self, attributes: &Attributes) {
        self.list(ATTRIBUTES, attributes.values().len());
        for (name, value) in attributes.values() {
            self.values(legal(name).as_bytes(), 1);
            let own = attributes.dtype(name).map(|dtype| (dtype, dtype.encoded_json(json::items(value))));
            let Some((dtype, bytes)) = own else {
                self.tag(CHAR);
                self.values(
                    json::string(value).map_or_else(|| json::text(value), String::from).as_bytes(),
                    1,
                );
                continue;
            };
            let stored = portable(dtype, range(&dtype.decode(&bytes)));
            self.tag(tag(Some(stored)));
            self.values(&dtype.cast(&bytes, stored), stored.size());
        }
    }
}

impl Header {
    fn size(&self, variable: &Variable) -> u64 {
        let each = variable.dtype.map_or(1, Dtype::size) as u64;
        variable.dimensions.iter().fold(each, |size, &own| size.saturating_mul(self.dimensions[own].1))
    }

    /// Its bytes, where the values start at `begin`.
    fn before(&self, mut begin: u64) -> Vec<u8> {
        let is_wide =
            self.variables.iter().filter_map(|own| own.dtype).any(|own| own.is_integer() && own.size() == 8);
        let mut bytes = Bytes { out: if is_wide { b"CDF\x05" } else { b"CDF\x02" }.into(), is_wide };
        bytes.count(0);
        bytes.list(DIMENSIONS, self.dimensions.len());
        for (name, len) in &self.dimensions {
            bytes.values(name.as_bytes(), 1);
            bytes.count(*len);
        }
        bytes.list(ATTRIBUTES, 0);
        bytes.list(VARIABLES, self.variables.len());
        for variable in &self.variables {
            let size = self.size(variable).next_multiple_of(WORD);
            bytes.values(variable.name.as_bytes(), 1);
            bytes.count(variable.dimensions.len() as u64);
            variable.dimensions.iter().for_each(|&dimension| bytes.count(dimension as u64));
            bytes.attributes(&variable.attributes);
            bytes.tag(tag(variable.dtype));
            bytes.count(size);
            bytes.out.extend(begin.to_be_bytes());
            begin = begin.saturating_add(size);
        }
        bytes.out
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.before(self.before(0).len() as u64)
    }
}
