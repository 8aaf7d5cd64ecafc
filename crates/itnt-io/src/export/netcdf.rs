//! NetCDF in its classic format with 64-bit offsets, which every reader opens.
//!
//! The values are streamed, as the last variable of such a file may have any size. The `netcdf-writer` crate would
//! hold them all in memory.

use std::io::Write;

use tt_core::{Axis, Labels, Result, Scalar, ensure};

use super::Part;

const MAGIC: &[u8] = b"CDF\x02";
/// The tags of the header's lists, and its types.
const DIMENSIONS: u32 = 10;
const VARIABLES: u32 = 11;
const ATTRIBUTES: u32 = 12;
const CHAR: u32 = 2;
const DOUBLE: u32 = 6;
/// Coordinates are not the last variable, so they must stay below 4 GiB.
const MAX_POINTS: u64 = (1 << 29) - 1;

#[derive(Default)]
struct Header(Vec<u8>);

impl Header {
    fn number(&mut self, number: u32) {
        self.0.extend(number.to_be_bytes());
    }

    fn text(&mut self, text: &str) {
        self.number(text.len() as u32);
        self.0.extend(text.bytes());
        self.0.resize(self.0.len().next_multiple_of(4), 0);
    }

    fn list(&mut self, tag: u32, count: usize) {
        self.number(if count == 0 { 0 } else { tag });
        self.number(count as u32);
    }

    fn variable(&mut self, variable: &Variable<'_>, begin: u64) {
        self.text(&variable.name);
        self.number(variable.dimensions.len() as u32);
        variable.dimensions.clone().for_each(|dimension| self.number(dimension as u32));
        let labels: Vec<_> = variable.labels.iter().filter(|(key, _)| *key != "name").collect();
        self.list(ATTRIBUTES, labels.len() + usize::from(variable.has_missing));
        for (key, text) in labels {
            self.text(&legal(key));
            self.number(CHAR);
            self.text(text);
        }
        if variable.has_missing {
            self.text("_FillValue");
            self.number(DOUBLE);
            self.number(1);
            self.0.extend(f64::NAN.to_be_bytes());
        }
        self.number(DOUBLE);
        self.number(u32::try_from(variable.size).unwrap_or(u32::MAX));
        self.0.extend(begin.to_be_bytes());
    }
}

struct Variable<'a> {
    name: String,
    dimensions: std::ops::Range<usize>,
    labels: &'a Labels,
    has_missing: bool,
    size: u64,
}

/// A name that the format allows.
fn legal(name: &str) -> String {
    let name: String =
        name.trim().chars().take(60).map(|c| if c == '/' || c.is_control() { '_' } else { c }).collect();
    if name.starts_with(|c: char| c.is_alphanumeric() || c == '_') { name } else { format!("_{name}") }
}

fn unique(mut name: String, taken: &[String]) -> String {
    while taken.contains(&name) {
        name.push('_');
    }
    name
}

/// A complex field gets a last axis `complex` with its real and its imaginary part.
pub(super) fn write<T: Scalar>(out: &mut impl Write, part: &Part<'_, T>, name: &str) -> Result<()> {
    let axes: Vec<Axis> =
        part.axes.iter().cloned().chain(T::COMPLEX.then(|| Axis::new(2).named("complex"))).collect();
    ensure!(axes.iter().all(|axis| axis.points() <= MAX_POINTS), "an axis is too long for a .nc file");
    let mut names: Vec<String> = Vec::new();
    for (place, axis) in axes.iter().enumerate() {
        names.push(unique(axis.name().map_or(format!("dim_{place}"), legal), &names));
    }
    let measured: Vec<usize> = (0..axes.len()).filter(|&place| axes[place].has_coordinates()).collect();
    let size = |axes: &[Axis]| {
        axes.iter().fold(size_of::<f64>() as u64, |size, axis| size.saturating_mul(axis.points()))
    };
    let coordinates = |&place: &usize| Variable {
        name: names[place].clone(),
        dimensions: place..place + 1,
        labels: axes[place].labels(),
        has_missing: false,
        size: size(&axes[place..=place]),
    };
    let mut variables: Vec<Variable<'_>> = measured.iter().map(coordinates).collect();
    variables.push(Variable {
        name: unique(legal(name), &names),
        dimensions: 0..axes.len(),
        labels: part.labels,
        has_missing: part.has_missing,
        size: size(&axes),
    });
    let header = |mut begin: u64| {
        let mut header = Header(MAGIC.into());
        header.number(0);
        header.list(DIMENSIONS, axes.len());
        for (name, axis) in names.iter().zip(&axes) {
            header.text(name);
            header.number(axis.points() as u32);
        }
        header.list(ATTRIBUTES, 0);
        header.list(VARIABLES, variables.len());
        for variable in &variables {
            header.variable(variable, begin);
            begin = begin.saturating_add(variable.size);
        }
        header.0
    };
    out.write_all(&header(header(0).len() as u64))?;
    for axis in measured.iter().map(|&place| &axes[place]) {
        (0..axis.points()).try_for_each(|i| out.write_all(&axis.coordinate(i as f64).to_be_bytes()))?;
    }
    part.stream(|values| {
        let parts = values
            .iter()
            .flat_map(|value| [value.re(), value.im()].into_iter().take(1 + usize::from(T::COMPLEX)));
        Ok(out.write_all(&parts.flat_map(f64::to_be_bytes).collect::<Vec<u8>>())?)
    })
}
