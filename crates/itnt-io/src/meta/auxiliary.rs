//! The coordinates of a field that are not those of one of its axes.

use std::collections::HashMap;
use std::io::Write;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};
use tt_core::{Axis, Error, Labels, Result, Span, ensure, restrided};

use super::{Coordinate, MAX_LISTED};
use crate::{Dtype, packers};

/// The label that holds them.
const LABEL: &str = "itnt_coordinates";
/// A point of a slice lies on a point of the whole axis to within this share of a step.
const SAME_POINT: f64 = 1e-3;

/// The coordinates of a field besides those of its axes: a single date, a name for each station, or a latitude for
/// each point of a curved grid.
///
/// Each remembers the axes that it was given on. So it finds its values on any slice of them, and is left out on axes
/// that it does not fit.
///
/// ```
/// use itnt_io::{Auxiliary, Coordinate};
/// use tt_core::{Axis, Labels, Span};
///
/// let station = Axis::new(3).named("station");
/// let heights = Coordinate::of_numbers("height", &[("station", 3)], "u8".parse()?, &[10, 20, 30])?;
/// let labels = Auxiliary::new(vec![heights], &[station.clone()]).labelled(Labels::new())?;
///
/// let found = Auxiliary::of_labels(&labels)?.on(&[station.part(Span::new(1..3, 1))?]);
/// assert_eq!(found[0].bytes(0..2), [20, 30]);
/// # Ok::<(), tt_core::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Auxiliary(Vec<Arc<Anchored>>);

#[derive(Debug)]
struct Anchored {
    coordinate: Coordinate,
    /// The axis that it was given on, for each of its own.
    anchors: Vec<Axis>,
}

fn named<'a>(axes: &'a [Axis], name: &str) -> Option<&'a Axis> {
    axes.iter().find(|axis| axis.name() == Some(name))
}

/// The index on `anchor` of each point of an axis, if all lie on it and none could be two.
fn places(anchor: &Axis, axis: &Axis) -> Option<Vec<usize>> {
    let coordinates = (0..axis.points()).map(|index| axis.coordinate(index as f64));
    if axis.points() > anchor.points() {
        return None;
    }
    if axis.points() == anchor.points()
        && coordinates.clone().zip(0..).all(|(x, i)| x == anchor.coordinate(f64::from(i)))
    {
        return Some((0..axis.points() as usize).collect());
    }
    let Some(listed) = anchor.listed() else {
        let place = |x: f64| {
            let index = (x - anchor.coordinate(0.0)) / anchor.step();
            let is_on = (index - index.round()).abs() < SAME_POINT;
            (is_on && (0.0..anchor.points() as f64).contains(&index.round()))
                .then_some(index.round() as usize)
        };
        return coordinates.map(place).collect();
    };
    let mut known: HashMap<u64, Option<usize>> = HashMap::new();
    for (place, x) in listed.iter().enumerate() {
        known.entry((x + 0.0).to_bits()).and_modify(|own| *own = None).or_insert(Some(place));
    }
    coordinates.map(|x| *known.get(&(x + 0.0).to_bits())?).collect()
}

impl Anchored {
    /// The same on some axes that take the place of its own of those names. The one named `fixed` is then dropped.
    fn on(&self, axes: &[Axis], fixed: Option<&str>) -> Option<Self> {
        let mut flat = vec![0];
        let mut dimensions = Vec::new();
        let mut anchors = Vec::new();
        for (name, anchor) in self.coordinate.dimensions().iter().zip(&self.anchors) {
            let axis = named(axes, name).unwrap_or(anchor);
            let own = places(anchor, axis)?;
            let len = anchor.points() as usize;
            flat = flat.iter().flat_map(|outer| own.iter().map(move |place| outer * len + place)).collect();
            if fixed != Some(name) {
                dimensions.push(name.clone());
                anchors.push(axis.clone());
            }
        }
        let shape = anchors.iter().map(Axis::points).collect();
        Some(Self { coordinate: self.coordinate.picked(dimensions, shape, &flat), anchors })
    }

    fn has(&self, dimension: &str) -> bool {
        self.coordinate.dimensions().iter().any(|own| own == dimension)
    }

    /// One that has the name of an axis stands for that axis's coordinate, and so must lie along it.
    fn is_within(&self, axes: &[Axis]) -> bool {
        let name = self.coordinate.name();
        self.coordinate.dimensions().iter().all(|own| named(axes, own).is_some())
            && (named(axes, name).is_none() || self.has(name))
    }
}

impl Auxiliary {
    /// Some coordinates on these axes. One whose axes are not among them is left out.
    pub fn new(coordinates: Vec<Coordinate>, axes: &[Axis]) -> Self {
        let anchored = |coordinate: Coordinate| {
            let anchor =
                |(name, &len): (&String, &u64)| named(axes, name).filter(|own| own.points() == len).cloned();
            let anchors = coordinate.dimensions().iter().zip(coordinate.shape()).map(anchor);
            Some(Arc::new(Anchored { anchors: anchors.collect::<Option<_>>()?, coordinate }))
        };
        Self(coordinates.into_iter().filter_map(anchored).collect()).within(axes)
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Those that lie along these axes alone.
    #[must_use]
    pub fn within(&self, axes: &[Axis]) -> Self {
        Self(self.0.iter().filter(|own| own.is_within(axes)).cloned().collect())
    }

    /// Their values on some axes, which may be slices of those that they were given on.
    pub fn on(&self, axes: &[Axis]) -> Vec<Coordinate> {
        self.within(axes).0.iter().filter_map(|own| Some(own.on(axes, None)?.coordinate)).collect()
    }

    /// The same with no more values than those, which is what a slice stores.
    #[must_use]
    pub fn cut_to(&self, axes: &[Axis]) -> Self {
        Self::new(self.on(axes), axes)
    }

    /// The same with their axes in the order of these, as those of a transposed field are.
    #[must_use]
    pub fn in_order_of(&self, axes: &[Axis]) -> Self {
        let turned = |own: &Arc<Anchored>| {
            let names = own.coordinate.dimensions();
            let shape = own.coordinate.shape();
            let mut order: Vec<usize> = (0..names.len()).collect();
            order.sort_by_key(|&place| axes.iter().position(|axis| axis.name() == Some(&names[place])));
            if order.is_sorted() {
                return own.clone();
            }
            let counts: Vec<u64> = order.iter().map(|&place| shape[place]).collect();
            let stride = |&place: &usize| shape[place + 1..].iter().product::<u64>() as isize;
            let flat: Vec<usize> = (0..own.coordinate.points() as usize).collect();
            let flat = restrided(&flat, 0, &counts, &order.iter().map(stride).collect::<Vec<_>>());
            let coordinate = own.coordinate.picked(
                order.iter().map(|&place| names[place].clone()).collect(),
                counts,
                &flat,
            );
            Arc::new(Anchored {
                coordinate,
                anchors: order.iter().map(|&place| own.anchors[place].clone()).collect(),
            })
        };
        Self(self.0.iter().map(turned).collect())
    }

    /// Those of a field with one axis fixed at an index. With `keeps_point`, the coordinate there joins them.
    pub fn pinned(&self, axis: &Axis, index: u64, keeps_point: bool) -> Result<Self> {
        let Some(name) = axis.name() else { return Ok(self.clone()) };
        let point = [axis.part(Span::new(index..index + 1, 1))?];
        let pin = |own: &Arc<Anchored>| match own.has(name) {
            true => own.on(&point, Some(name)).map(Arc::new),
            false => Some(own.clone()),
        };
        let mut all: Vec<Arc<Anchored>> = self.0.iter().filter_map(pin).collect();
        if keeps_point && axis.has_coordinates() && self.0.iter().all(|own| own.coordinate.name() != name) {
            let coordinate = Coordinate::of_axis(&point[0], name)?.picked(Vec::new(), Vec::new(), &[0]);
            all.push(Arc::new(Anchored { coordinate, anchors: Vec::new() }));
        }
        Ok(Self(all))
    }

    /// Those of an expression of two fields. As in xarray, one on which they disagree is left out.
    #[must_use]
    pub fn merged(&self, other: &Self) -> Self {
        let namesake = |all: &Self, own: &Anchored| {
            all.0.iter().find(|other| other.coordinate.name() == own.coordinate.name()).cloned()
        };
        let is_agreed = |own: &&Arc<Anchored>| {
            namesake(other, own)
                .is_none_or(|same| Arc::ptr_eq(own, &same) || same.coordinate.has_values_of(&own.coordinate))
        };
        let new = other.0.iter().filter(|own| namesake(self, own).is_none());
        Self(self.0.iter().filter(is_agreed).chain(new).cloned().collect())
    }

    /// Those that some labels hold.
    pub fn of_labels(labels: &Labels) -> Result<Self> {
        let read = |text: &String| {
            let records: Vec<Record> =
                serde_json::from_str(text).map_err(|error| Error::invalid(error.to_string()))?;
            records.into_iter().map(|record| record.anchored().map(Arc::new)).collect::<Result<_>>()
        };
        let all = labels.get(LABEL).map_or(Ok(Vec::new()), read);
        all.map(Self).map_err(|error| error.within("its coordinates are damaged"))
    }

    /// Some labels with these coordinates in place of any that they had.
    pub fn labelled(&self, mut labels: Labels) -> Result<Labels> {
        labels.remove(LABEL);
        if !self.is_empty() {
            let records = self.0.iter().map(|own| Record::of(own)).collect::<Result<Vec<_>>>()?;
            let text = serde_json::to_string(&records).map_err(|error| Error::invalid(error.to_string()))?;
            labels.insert(LABEL.into(), text);
        }
        Ok(labels)
    }
}

/// One coordinate in the label. `docs/formats.md` specifies it.
#[derive(Serialize, Deserialize)]
struct Record {
    name: String,
    axes: Vec<RecordedAxis>,
    labels: Labels,
    values: RecordedValues,
}

#[derive(Serialize, Deserialize)]
struct RecordedAxis {
    name: String,
    points: u64,
    /// The origin and the step, or else a coordinate for each point, as doubles.
    is_even: bool,
    coordinates: String,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum RecordedValues {
    Numbers { dtype: String, data: String },
    Texts(Vec<String>),
}

/// Neighbouring coordinates share their high bytes, which pack well side by side.
fn packed(bytes: &[u8], dtype: Dtype) -> Result<String> {
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(&packers::shuffled(bytes, dtype.size()))?;
    Ok(STANDARD.encode(encoder.finish()?))
}

fn unpacked(text: &str, dtype: Dtype, count: u64) -> Result<Vec<u8>> {
    let bytes = STANDARD.decode(text).map_err(|error| Error::invalid(error.to_string()))?;
    let size = count * dtype.size() as u64;
    let bytes = packers::zlib(&bytes, size)?;
    ensure!(bytes.len() as u64 == size, "one of them is cut short");
    Ok(packers::unshuffled(&bytes, dtype.size()))
}

impl RecordedAxis {
    fn of(name: &str, axis: &Axis) -> Result<Self> {
        let even = [axis.coordinate(0.0), axis.step()];
        let coordinates = packed(&Dtype::F64.encoded(axis.listed().unwrap_or(&even)), Dtype::F64)?;
        Ok(Self { name: name.into(), points: axis.points(), is_even: axis.listed().is_none(), coordinates })
    }

    fn axis(&self) -> Result<Axis> {
        let count = if self.is_even { 2 } else { self.points };
        let numbers: Vec<f64> = Dtype::F64.decode(&unpacked(&self.coordinates, Dtype::F64, count)?);
        if self.is_even {
            Ok(Axis::new(self.points).spaced(numbers[0], numbers[1]))
        } else {
            Axis::in_any_order(&numbers)
        }
    }
}

impl Record {
    fn of(Anchored { coordinate, anchors }: &Anchored) -> Result<Self> {
        let name = coordinate.name();
        ensure!(
            coordinate.points() <= MAX_LISTED,
            "the coordinate '{name}' passes the limit of 2^{} values",
            MAX_LISTED.ilog2()
        );
        let values = match coordinate.dtype() {
            Some(dtype) => RecordedValues::Numbers {
                dtype: dtype.numpy_name(),
                data: packed(&coordinate.bytes(0..coordinate.points()), dtype)?,
            },
            None => RecordedValues::Texts(coordinate.texts().unwrap_or_default().to_vec()),
        };
        let axes =
            coordinate.dimensions().iter().zip(anchors).map(|(name, axis)| RecordedAxis::of(name, axis));
        Ok(Self {
            name: name.into(),
            axes: axes.collect::<Result<_>>()?,
            labels: coordinate.labels().clone(),
            values,
        })
    }

    fn anchored(self) -> Result<Anchored> {
        let dimensions: Vec<(&str, u64)> =
            self.axes.iter().map(|axis| (axis.name.as_str(), axis.points)).collect();
        let points = dimensions.iter().fold(1u64, |points, &(_, len)| points.saturating_mul(len));
        ensure!((1..=MAX_LISTED).contains(&points), "one of them has {points} values");
        let coordinate = match self.values {
            RecordedValues::Numbers { dtype, data } => {
                let dtype = dtype.parse()?;
                Coordinate::of_numbers(&self.name, &dimensions, dtype, &unpacked(&data, dtype, points)?)
            }
            RecordedValues::Texts(texts) => Coordinate::of_texts(&self.name, &dimensions, texts),
        };
        let anchors = self.axes.iter().map(RecordedAxis::axis).collect::<Result<_>>()?;
        Ok(Anchored { coordinate: coordinate?.with_labels(self.labels), anchors })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn curved() -> (Auxiliary, [Axis; 2]) {
        let axes = [Axis::at(&[850.0, 500.0, 200.0]).unwrap().named("y"), Axis::new(2).named("x")];
        let latitude =
            Coordinate::of_numbers("lat", &[("y", 3), ("x", 2)], "u8".parse().unwrap(), &[1, 2, 3, 4, 5, 6]);
        let labels = Auxiliary::new(vec![latitude.unwrap()], &axes).labelled(Labels::new()).unwrap();
        (Auxiliary::of_labels(&labels).unwrap(), axes)
    }

    fn values(auxiliary: &Auxiliary, axes: &[Axis]) -> Vec<Vec<f64>> {
        auxiliary.on(axes).iter().map(Coordinate::numbers).collect()
    }

    #[test]
    fn a_coordinate_follows_slices_and_is_left_out_on_other_axes() {
        let (auxiliary, [y, x]) = curved();
        let sliced = [x.reversed().unwrap(), y.part(Span::new(0..3, 2)).unwrap()];
        assert_eq!(values(&auxiliary, &sliced), [[2.0, 1.0, 6.0, 5.0]]);
        assert!(values(&auxiliary, &[y.clone(), x.clone().spaced(0.0, 0.5)]).is_empty());
        assert!(values(&auxiliary, std::slice::from_ref(&x)).is_empty());
        assert_eq!(values(&auxiliary.pinned(&y, 1, true).unwrap(), &[x]), [vec![3.0, 4.0], vec![500.0]]);
    }

    #[test]
    fn an_expression_keeps_only_those_on_which_its_fields_agree() {
        let (auxiliary, [y, x]) = curved();
        let [first, second] = [0, 1].map(|index| auxiliary.pinned(&y, index, true).unwrap());
        assert_eq!(
            first.merged(&auxiliary.pinned(&y, 0, true).unwrap()).on(std::slice::from_ref(&x)).len(),
            2
        );
        assert!(first.merged(&second).is_empty());
    }
}
