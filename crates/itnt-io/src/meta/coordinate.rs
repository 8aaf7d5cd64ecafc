//! A coordinate with its own type and attributes, and its form as an axis.

use std::ops::Range;
use std::sync::Arc;

use serde_json::Value;
use tt_core::{Axis, Labels, Result, ensure};

use super::{Attributes, Unpacking, json};
use crate::Dtype;
use crate::array::describe;

/// The label that has NumPy's name for the type of a coordinate, unless that is doubles.
const DTYPE: &str = "coordinate_dtype";
/// The label of an axis that lists, as JSON, values that no double stands for. The axis then counts through them.
const VALUES: &str = "coordinate_values";
/// The most values of a coordinate that is held in a label.
pub(crate) const MAX_LISTED: u64 = 1 << 25;
/// A double holds every whole number up to this.
const EXACT_WHOLES: u128 = 1 << f64::MANTISSA_DIGITS;
const MICROSECONDS: f64 = 1e6;

/// The values of a coordinate over any number of axes, or over none.
///
/// ```
/// use itnt_io::Coordinate;
///
/// let species = Coordinate::of_texts("species", &[("species", 3)], vec!["H2".into(), "O2".into(), "OH".into()])?;
/// let axis = species.to_axis()?.part(tt_core::Span::new(1..3, 1))?;
/// assert_eq!(Coordinate::of_axis(&axis, "species")?.texts().unwrap(), ["O2", "OH"]);
/// # Ok::<(), tt_core::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Coordinate {
    name: String,
    dimensions: Vec<String>,
    shape: Vec<u64>,
    values: Values,
    labels: Labels,
}

#[derive(Clone, Debug, PartialEq)]
enum Values {
    Numbers {
        dtype: Dtype,
        bytes: Arc<[u8]>,
    },
    Texts(Arc<[String]>),
    /// The coordinates of an axis times a factor. They are made as they are asked for, as the axis may be long.
    Along {
        dtype: Dtype,
        axis: Axis,
        factor: f64,
    },
}

impl Coordinate {
    fn new(name: &str, dimensions: &[(&str, u64)], values: Values, count: usize) -> Result<Self> {
        let shape: Vec<u64> = dimensions.iter().map(|&(_, len)| len).collect();
        ensure!(
            shape.iter().try_fold(1u64, |points, &len| points.checked_mul(len)) == Some(count as u64),
            "the coordinate '{name}' has {count} values, and the shape {}",
            describe(&shape)
        );
        let dimensions = dimensions.iter().map(|&(name, _)| name.into()).collect();
        Ok(Self { name: name.into(), dimensions, shape, values, labels: Labels::new() })
    }

    /// Real numbers in C order, over axes with these names and lengths.
    pub fn of_numbers(name: &str, dimensions: &[(&str, u64)], dtype: Dtype, bytes: &[u8]) -> Result<Self> {
        ensure!(!dtype.is_complex(), "the coordinate '{name}' is complex");
        let values =
            Values::Numbers { dtype: dtype.little(), bytes: dtype.cast(bytes, dtype.little()).into() };
        Self::new(name, dimensions, values, bytes.len() / dtype.size())
    }

    /// Texts in C order.
    pub fn of_texts(name: &str, dimensions: &[(&str, u64)], texts: Vec<String>) -> Result<Self> {
        let count = texts.len();
        Self::new(name, dimensions, Values::Texts(texts.into()), count)
    }

    /// Gives it its attributes.
    #[must_use]
    pub fn with_labels(self, labels: Labels) -> Self {
        Self { labels, ..self }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The names of its axes.
    pub fn dimensions(&self) -> &[String] {
        &self.dimensions
    }

    /// The lengths of its axes.
    pub fn shape(&self) -> &[u64] {
        &self.shape
    }

    /// Its attributes.
    pub fn labels(&self) -> &Labels {
        &self.labels
    }

    /// The number of its values.
    pub fn points(&self) -> u64 {
        self.shape.iter().product()
    }

    /// The type of its numbers, unless it has texts.
    pub fn dtype(&self) -> Option<Dtype> {
        match self.values {
            Values::Numbers { dtype, .. } | Values::Along { dtype, .. } => Some(dtype),
            Values::Texts(_) => None,
        }
    }

    /// Its texts, unless it has numbers.
    pub fn texts(&self) -> Option<&[String]> {
        if let Values::Texts(texts) = &self.values { Some(texts) } else { None }
    }

    /// Some of its numbers in their own type, by their place in C order. It panics past the last.
    pub fn bytes(&self, places: Range<u64>) -> Vec<u8> {
        match &self.values {
            Values::Numbers { dtype, bytes } => {
                bytes[places.start as usize * dtype.size()..places.end as usize * dtype.size()].to_vec()
            }
            Values::Along { dtype, axis, factor } => {
                let values: Vec<f64> =
                    places.map(|i| dtype.nearest(factor * axis.coordinate(i as f64))).collect();
                dtype.encoded(&values)
            }
            Values::Texts(_) => Vec::new(),
        }
    }

    pub(crate) fn numbers(&self) -> Vec<f64> {
        self.dtype().map_or(Vec::new(), |dtype| dtype.decode(&self.bytes(0..self.points())))
    }

    /// The same with other numbers.
    pub(super) fn with_numbers(self, dtype: Dtype, numbers: &[f64]) -> Self {
        Self { values: Values::Numbers { dtype, bytes: dtype.encoded(numbers).into() }, ..self }
    }

    /// Its values by the conventions of its attributes, as [`Unpacking`] gives them.
    #[must_use]
    pub fn unpacked(self, has_default_fill: bool) -> Self {
        let Some(dtype) = self.dtype() else { return self };
        // A range says which points of a field to use. A longitude past it is still where its points lie.
        let attributes = Attributes::of_labels(&self.labels).without(&super::RANGES);
        let unpacking = Unpacking::of(&attributes, dtype).with_default_fill(has_default_fill);
        let labels = unpacking.labels(&self.labels);
        let stored = self.numbers();
        let values: Vec<f64> = stored.iter().map(|&number| unpacking.value(number)).collect();
        let dtype = unpacking.dtype(dtype, values.iter().any(|value| value.is_nan()));
        if values == stored { self } else { self.with_numbers(dtype, &values) }.with_labels(labels)
    }

    /// The values at some places in C order, over other axes.
    pub(super) fn picked(&self, dimensions: Vec<String>, shape: Vec<u64>, places: &[usize]) -> Self {
        let values = match (&self.values, self.dtype()) {
            (Values::Texts(texts), _) => {
                Values::Texts(places.iter().map(|&place| texts[place].clone()).collect())
            }
            (_, dtype) => {
                let dtype = dtype.unwrap_or(Dtype::F64);
                let all = self.bytes(0..self.points());
                let own = |place: &usize| &all[place * dtype.size()..][..dtype.size()];
                Values::Numbers { dtype, bytes: places.iter().flat_map(own).copied().collect() }
            }
        };
        Self { dimensions, shape, values, ..self.clone() }
    }

    /// Coordinates of one shape, on a new first axis. Numbers of different types become doubles.
    pub(super) fn stacked(layers: &[Self], dimension: &str) -> Result<Self> {
        let first = &layers[0];
        let own = first.dimensions.iter().map(String::as_str).zip(first.shape.iter().copied());
        let dimensions: Vec<(&str, u64)> =
            [(dimension, layers.len() as u64)].into_iter().chain(own).collect();
        let is_uniform = layers.iter().all(|layer| layer.dtype() == first.dtype());
        let stacked = match first.dtype().map(|dtype| if is_uniform { dtype } else { Dtype::F64 }) {
            Some(dtype) => {
                let bytes = |layer: &Self| Some(layer.dtype()?.cast(&layer.bytes(0..layer.points()), dtype));
                let bytes = layers.iter().filter_map(bytes).collect::<Vec<_>>().concat();
                Self::of_numbers(&first.name, &dimensions, dtype, &bytes)
            }
            None => {
                let texts = layers.iter().filter_map(Self::texts).flatten().cloned().collect();
                Self::of_texts(&first.name, &dimensions, texts)
            }
        };
        let mut labels = first.labels.clone();
        labels.retain(|key, _| is_uniform || key != DTYPE);
        Ok(stacked?.with_labels(labels))
    }

    /// Whether two have the same values, whatever their types.
    pub(crate) fn has_values_of(&self, other: &Self) -> bool {
        let bits = |own: &Self| own.numbers().into_iter().map(|x| (x + 0.0).to_bits()).collect::<Vec<_>>();
        let are_same = match self.dtype() == other.dtype() {
            true => self.bytes(0..self.points()) == other.bytes(0..other.points()),
            false => bits(self) == bits(other),
        };
        self.shape == other.shape && self.texts() == other.texts() && are_same
    }

    /// Whether a double holds each of its values.
    pub(crate) fn fits_doubles(&self) -> bool {
        match &self.values {
            Values::Numbers { dtype, bytes } if dtype.is_integer() => {
                dtype.wholes(bytes).iter().all(|whole| whole.unsigned_abs() <= EXACT_WHOLES)
            }
            values => !matches!(values, Values::Texts(_)),
        }
    }

    /// The axis of a coordinate of one axis. Where its values are not finite numbers, the axis counts through them.
    pub fn to_axis(&self) -> Result<Axis> {
        ensure!(self.shape.len() == 1, "the coordinate '{}' has {} axes", self.name, self.shape.len());
        let mut labels = self.labels.clone();
        if let Some(dtype) = self.dtype().filter(|&dtype| dtype != Dtype::F64) {
            labels.entry(DTYPE.into()).or_insert(dtype.numpy_name());
        }
        let is_numeric = self.fits_doubles() && self.dtype() != Some(Dtype::BOOL);
        let axis = match Axis::in_any_order(&self.numbers()).ok().filter(|_| is_numeric) {
            Some(axis) => axis.with_labels(labels),
            None => {
                ensure!(
                    self.points() <= MAX_LISTED,
                    "the coordinate '{}' has too many values to list",
                    self.name
                );
                let values = match self.dtype() {
                    Some(dtype) => dtype.to_json(&self.bytes(0..self.points())).into(),
                    None => Value::from(self.texts().unwrap_or_default()),
                };
                counting(Axis::new(self.points()).with_labels(labels), values)
            }
        };
        Ok(axis.named(&self.dimensions[0]))
    }

    /// The coordinate that an axis has, under some name.
    pub fn of_axis(axis: &Axis, name: &str) -> Result<Self> {
        let dimensions = [(name, axis.points())];
        let declared = axis.labels().get(DTYPE).map_or("", String::as_str);
        let mut attributes = Attributes::of_labels(axis.labels());
        let mut labels = axis.labels().clone();
        labels.remove(VALUES);
        let own = match listed_values(axis)? {
            Some(values) => {
                match Dtype::of_json(&values).map(|implied| declared.parse().unwrap_or(implied)) {
                    Some(dtype) => Self::of_numbers(name, &dimensions, dtype, &dtype.encoded_json(&values)),
                    None => {
                        let text = |value: &Value| {
                            json::string(value).map_or_else(|| json::text(value), String::from)
                        };
                        Self::of_texts(name, &dimensions, values.iter().map(text).collect())
                    }
                }
            }
            None => {
                Self::new(name, &dimensions, along(axis, declared, &mut attributes), axis.points() as usize)
            }
        };
        Ok(own?.with_labels(attributes.in_place_of(&labels)))
    }

    /// Its attributes for a file. xarray learns from them what NumPy's dates and durations were.
    pub(crate) fn attributes(&self) -> Attributes {
        let mut attributes = Attributes::of_labels(&self.labels);
        let declared = self.labels.get(DTYPE).map_or("", String::as_str);
        match declared.split_once('8').filter(|_| self.dtype().is_some()) {
            Some(("<M" | ">M", _)) => attributes.set("calendar", "proleptic_gregorian"),
            Some(("<m" | ">m", unit)) => attributes.set("dtype", format!("timedelta64{unit}")),
            _ => {}
        }
        if self.dtype().is_none() && declared.contains("8[") {
            return attributes.without(&["units"]);
        }
        attributes
    }
}

/// The values of an axis of numbers. Dates and durations in fractions of a second become whole microseconds, which every
/// reader decodes alike.
fn along(axis: &Axis, declared: &str, attributes: &mut Attributes) -> Values {
    let is_whole = |x: &f64| x.fract() == 0.0;
    let are_whole = axis.listed().unwrap_or(&[axis.coordinate(0.0), axis.step()]).iter().all(is_whole);
    let in_seconds = attributes.text("units").and_then(|units| units.strip_prefix("seconds"));
    if let Some(rest) = in_seconds.filter(|_| declared.contains("8[") && !are_whole) {
        attributes.set("units", format!("microseconds{rest}"));
        return Values::Along { dtype: Dtype::I64, axis: axis.clone(), factor: MICROSECONDS };
    }
    // An axis that was made finer keeps its labels, and no longer fits a type of whole numbers.
    let fits = |dtype: &Dtype| !dtype.is_complex() && (are_whole || !dtype.is_integer());
    let dtype = declared.parse().ok().filter(fits).map_or(Dtype::F64, Dtype::little);
    Values::Along { dtype, axis: axis.clone(), factor: 1.0 }
}

/// The axis that counts through some values.
fn counting(axis: Axis, values: Value) -> Axis {
    let mut labels = axis.labels().clone();
    labels.insert(VALUES.into(), json::text(&values));
    axis.spaced(0.0, 1.0).with_labels(labels)
}

/// The values that an axis counts through, for each of its points.
fn listed_values(axis: &Axis) -> Result<Option<Vec<Value>>> {
    let Some(Value::Array(all)) = axis.labels().get(VALUES).and_then(|text| json::parse(text).ok()) else {
        return Ok(None);
    };
    let value = |index: u64| all.get(axis.coordinate(index as f64).round() as usize).cloned();
    let values: Option<Vec<Value>> = (0..axis.points().min(MAX_LISTED + 1)).map(value).collect();
    ensure!(values.is_some(), "an axis has points past the coordinates that it lists");
    Ok(values)
}

/// An axis as format 2 holds it, which has coordinates in no order as a list that the axis counts through.
pub(crate) fn counted(axis: &Axis) -> Axis {
    match axis.listed() {
        Some(listed) if !axis.is_ordered() => counting(axis.clone(), listed.into()),
        _ => axis.clone(),
    }
}

/// The reverse of [`counted`].
pub(crate) fn uncounted(axis: Axis) -> Axis {
    let own = || {
        let coordinate = Coordinate::of_axis(&axis, axis.name().unwrap_or_default()).ok()?;
        let own = coordinate.to_axis().ok().filter(|own| !own.labels().contains_key(VALUES))?;
        let unnamed = Axis::in_any_order(&coordinate.numbers()).ok()?.with_labels(own.labels().clone());
        Some(if axis.name().is_some() { own } else { unnamed })
    };
    axis.labels().contains_key(VALUES).then(own).flatten().unwrap_or(axis)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of_wholes(wholes: &[i64]) -> Coordinate {
        let bytes: Vec<u8> = wholes.iter().flat_map(|whole| whole.to_be_bytes()).collect();
        Coordinate::of_numbers("t", &[("t", wholes.len() as u64)], "i64be".parse().unwrap(), &bytes).unwrap()
    }

    #[test]
    fn whole_numbers_in_any_order_and_of_any_size_come_back_from_an_axis() {
        for wholes in [[1, 2, 3], [5, -7, 5], [i64::MAX, i64::MIN, (1 << 60) + 1]] {
            let axis = of_wholes(&wholes).to_axis().unwrap();
            assert_eq!(uncounted(counted(&axis)), axis);
            assert!(counted(&axis).is_ordered());
            let again = Coordinate::of_axis(&axis.reversed().unwrap(), "t").unwrap();
            assert!(again.has_values_of(&of_wholes(&[wholes[2], wholes[1], wholes[0]])), "{wholes:?}");
        }
    }

    #[test]
    fn fractions_of_a_second_become_whole_microseconds() {
        let labels = [("units", "seconds since 1970-01-01"), (DTYPE, "<M8[ns]")];
        let axis =
            Axis::new(2).spaced(1.6e9, 0.001).with_labels(labels.map(|(k, v)| (k.into(), v.into())).into());
        let own = Coordinate::of_axis(&axis, "t").unwrap();
        assert_eq!(own.numbers(), [1.6e15, 1.6e15 + 1000.0]);
        assert_eq!(own.labels()["units"], "microseconds since 1970-01-01");
    }
}
