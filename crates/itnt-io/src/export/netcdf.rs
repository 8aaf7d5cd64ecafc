//! A field as a NetCDF file in a classic format, which every reader opens.

use std::io::Write;

use tt_core::{Axis, Result, Scalar, ensure};

use super::Part;
use super::classic::{Header, Variable, WORD, legal, portable, range};
use crate::meta::{Attributes, PACKING, RANGES, json};
use crate::{Auxiliary, Coordinate, Dtype, Unpacking};

/// Coordinates are not the last variable, so they must stay below 4 GiB.
const MAX_POINTS: u64 = (1 << 29) - 1;
/// So many coordinates are written at a time.
const BATCH: u64 = 1 << 16;
/// The attribute that states the least and the greatest value.
const ACTUAL_RANGE: &str = "actual_range";

fn unique(mut name: String, is_taken: impl Fn(&str) -> bool) -> String {
    while is_taken(&name) {
        name.push('_');
    }
    name
}

fn batches(coordinate: &Coordinate) -> impl Iterator<Item = Vec<u8>> {
    let points = coordinate.points();
    (0..points).step_by(BATCH as usize).map(move |first| coordinate.bytes(first..points.min(first + BATCH)))
}

/// The bytes that each of its texts is given.
fn width(coordinate: &Coordinate) -> usize {
    coordinate.texts().unwrap_or_default().iter().map(String::len).fold(1, usize::max)
}

/// Without those that would make a reader change or hide values that lie within `actual`.
fn holding(attributes: &Attributes, actual: [f64; 2]) -> Attributes {
    let mut own = attributes.without(&PACKING);
    if !Unpacking::of(&own, Dtype::F64).keeps(actual[0], actual[1]) {
        own = own.without(&RANGES);
    }
    own
}

impl Header {
    fn add_dimension(&mut self, name: String, len: u64) -> usize {
        let name = unique(name, |name| self.dimensions.iter().any(|(own, _)| own == name));
        self.dimensions.push((name, len));
        self.dimensions.len() - 1
    }

    /// A name of its own, unless it is that of one of its dimensions.
    fn free_name(&self, name: String, along: &[usize]) -> String {
        unique(name, |name| {
            let is_other =
                |(place, (own, _)): (usize, &(String, u64))| own == name && !along.contains(&place);
            self.variables.iter().any(|own| own.name == name)
                || self.dimensions.iter().enumerate().any(is_other)
        })
    }

    /// Returns its name in the file.
    fn add_coordinate(&mut self, coordinate: &Coordinate, mut dimensions: Vec<usize>) -> String {
        // Those that are not of a dimension are listed with spaces between them.
        let is_of_dimension = dimensions.iter().any(|&own| self.dimensions[own].0 == coordinate.name());
        let name = legal(coordinate.name()).replace(|c: char| c.is_whitespace() && !is_of_dimension, "_");
        let name = self.free_name(name, &dimensions);
        let mut attributes = coordinate.attributes();
        let dtype = coordinate.dtype().map(|dtype| {
            let ends: Vec<f64> = batches(coordinate).flat_map(|bytes| range(&dtype.decode(&bytes))).collect();
            attributes = holding(&attributes, range(&ends));
            let portable = portable(dtype, range(&ends));
            // xarray would round such times if they were doubles.
            let is_fine_time = ["milli", "micro", "nano"].iter().any(|part| {
                attributes.text("units").is_some_and(|units| units.starts_with(&format!("{part}seconds")))
            });
            let needs_wholes =
                !coordinate.fits_doubles() || is_fine_time && dtype.is_integer() && !portable.is_integer();
            if needs_wholes {
                Dtype::I64.with_sign(range(&ends)[1] <= Dtype::I64.range()[1]).big()
            } else {
                portable
            }
        });
        // xarray gives truths and texts back by these attributes.
        if coordinate.dtype() == Some(Dtype::BOOL) {
            attributes.set("dtype", "bool");
        }
        if dtype.is_none() {
            attributes.set("_Encoding", "utf-8");
            dimensions
                .push(self.add_dimension(format!("string{}", width(coordinate)), width(coordinate) as u64));
        }
        self.variables.push(Variable { name: name.clone(), dimensions, attributes, dtype });
        name
    }
}

fn write_coordinate(out: &mut impl Write, coordinate: &Coordinate, stored: Option<Dtype>) -> Result<()> {
    let each = stored.map_or(width(coordinate), Dtype::size);
    match coordinate.dtype().zip(stored) {
        Some((own, stored)) => {
            batches(coordinate).try_for_each(|bytes| out.write_all(&own.cast(&bytes, stored)))?
        }
        None => {
            for text in coordinate.texts().unwrap_or_default() {
                out.write_all(&[text.as_bytes(), &vec![0; each - text.len()]].concat())?;
            }
        }
    }
    let size = coordinate.points() * each as u64;
    Ok(out.write_all(&vec![0; (size.next_multiple_of(WORD) - size) as usize])?)
}

fn parts<T: Scalar>(values: &[T]) -> Vec<f64> {
    values
        .iter()
        .flat_map(|value| [value.re(), value.im()].into_iter().take(1 + usize::from(T::COMPLEX)))
        .collect()
}

/// The field's attributes that hold of its values. Any that states a range costs a pass through them.
fn field_attributes<T: Scalar>(part: &Part<'_, T>) -> Result<Attributes> {
    let given = Attributes::of_labels(part.labels);
    let mut actual = range(&[]);
    if RANGES.iter().chain([&ACTUAL_RANGE]).any(|name| given.has(name)) {
        part.stream(|values| {
            let [low, high] = range(&parts(values));
            actual = [actual[0].min(low), actual[1].max(high)];
            Ok(())
        })?;
    }
    let mut own = holding(&given, actual).without(&[ACTUAL_RANGE]);
    if given.has(ACTUAL_RANGE) && actual[0] <= actual[1] {
        own.set(ACTUAL_RANGE, actual.map(json::of_number).to_vec());
    }
    if part.has_missing {
        own.set("_FillValue", json::of_number(f64::NAN));
    }
    Ok(own)
}

/// A complex field gets a last axis `complex` with its real and its imaginary part.
pub(super) fn write<T: Scalar>(out: &mut impl Write, part: &Part<'_, T>, name: &str) -> Result<()> {
    let axes: Vec<Axis> =
        part.axes.iter().cloned().chain(T::COMPLEX.then(|| Axis::new(2).named("complex"))).collect();
    ensure!(
        axes.iter().all(|axis| axis.points() <= MAX_POINTS),
        "an axis is too long for a .nc file, where it has fewer than 2^29 points"
    );
    let mut header = Header::default();
    for (place, axis) in axes.iter().enumerate() {
        header.add_dimension(axis.name().map_or(format!("dim_{place}"), legal), axis.points());
    }
    let auxiliary = Auxiliary::of_labels(part.labels)?.on(&axes);
    let mut coordinates = Vec::new();
    for (place, axis) in axes.iter().enumerate() {
        if axis.has_coordinates() && auxiliary.iter().all(|own| axis.name() != Some(own.name())) {
            let own = Coordinate::of_axis(axis, &header.dimensions[place].0)?;
            header.add_coordinate(&own, vec![place]);
            coordinates.push(own);
        }
    }
    let mut listed = Vec::new();
    for own in auxiliary {
        let place = |name: &String| axes.iter().position(|axis| axis.name() == Some(name));
        listed.push(header.add_coordinate(&own, own.dimensions().iter().filter_map(place).collect()));
        coordinates.push(own);
    }
    let mut attributes = field_attributes(part)?.without(&["coordinates"]);
    if !listed.is_empty() {
        attributes.set("coordinates", listed.join(" "));
    }
    let name = header.free_name(legal(name), &[]);
    let stored = Dtype::F64.big();
    header.variables.push(Variable {
        name,
        dimensions: (0..axes.len()).collect(),
        attributes,
        dtype: Some(stored),
    });
    out.write_all(&header.bytes())?;
    for (coordinate, variable) in coordinates.iter().zip(&header.variables) {
        write_coordinate(out, coordinate, variable.dtype)?;
    }
    part.stream(|values| {
        Ok(out.write_all(&parts(values).into_iter().flat_map(f64::to_be_bytes).collect::<Vec<u8>>())?)
    })
}
