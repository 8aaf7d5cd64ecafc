//! The axes and the labels of arrays that are stacked.

use tt_core::{Axis, Error, Labels, Result, ensure};

use super::time::TimeUnits;
use super::{Attributes, Auxiliary, Coordinate};
use crate::Dtype;

/// The name of the new axis.
const STEP: &str = "step";

/// What some arrays of one shape share, and the coordinates in which they differ.
pub(crate) struct Series {
    axes: Vec<Axis>,
    labels: Labels,
    tracks: Vec<Track>,
}

/// One coordinate through all steps.
struct Track {
    first: Coordinate,
    /// The axis whose own coordinate it is.
    axis: Option<usize>,
    /// Its values at each step so far, unless they are the first's.
    steps: Vec<Option<Coordinate>>,
}

fn units(labels: &Labels) -> String {
    let units = labels
        .get("units")
        .map_or("no units".into(), |units| format!("the units '{}'", units.escape_debug()));
    labels.get("calendar").into_iter().fold(units, |units, name| format!("{units} in the calendar {name}"))
}

fn tracks(axes: &[Axis], labels: &Labels) -> Result<Vec<Track>> {
    let mut all = Vec::new();
    for (place, axis) in axes.iter().enumerate().filter(|(_, axis)| axis.has_coordinates()) {
        let first = Coordinate::of_axis(axis, &axis.name().map_or(place.to_string(), String::from))?;
        all.push(Track { first, axis: Some(place), steps: Vec::new() });
    }
    let auxiliary = Auxiliary::of_labels(labels)?.on(axes).into_iter();
    Ok(all.into_iter().chain(auxiliary.map(|first| Track { first, axis: None, steps: Vec::new() })).collect())
}

impl Track {
    /// A step's coordinate in the units of the first's.
    fn converted(&self, own: Coordinate) -> Result<Coordinate> {
        let first = self.first.labels();
        if units(own.labels()) == units(first) {
            return Ok(own);
        }
        let times = || TimeUnits::of(own.labels())?.converted(&own.numbers(), TimeUnits::of(first)?);
        let times = times().ok_or_else(|| {
            Error::invalid(format!(
                "has {} for '{}', and the first has {}",
                units(own.labels()),
                own.name(),
                units(first)
            ))
        })?;
        Ok(own.with_numbers(Dtype::F64, &times))
    }

    /// Along an axis, only dates or a single point may differ. Other coordinates would make a grid that is none.
    fn add(&mut self, own: Coordinate, axes: &[Axis]) -> Result<()> {
        let own = self.converted(own)?;
        let is_same = own.has_values_of(&self.first);
        let is_movable = own.points() == 1 || TimeUnits::of(self.first.labels()).is_some();
        let may_differ = self.axis.is_none_or(|place| is_movable && axes[place].name().is_some());
        ensure!(
            is_same || may_differ && own.dimensions() == self.first.dimensions(),
            "has other coordinates than the first, in '{}'",
            own.name()
        );
        self.steps.push((!is_same).then_some(own));
        Ok(())
    }
}

impl Series {
    /// Starts with the axes and the labels of the first. [`Series::add`] takes that one too.
    pub fn new(axes: &[Axis], labels: &Labels) -> Result<Self> {
        Ok(Self { axes: axes.to_vec(), labels: labels.clone(), tracks: tracks(axes, labels)? })
    }

    /// An error says what the step has that the first has not.
    pub fn add(&mut self, axes: &[Axis], labels: &Labels) -> Result<()> {
        let names =
            |axes: &[Axis]| axes.iter().map(|axis| axis.name().unwrap_or("-")).collect::<Vec<_>>().join(", ");
        ensure!(
            names(axes) == names(&self.axes),
            "has the axes {}, and the first has {}",
            names(axes),
            names(&self.axes)
        );
        ensure!(
            units(labels) == units(&self.labels),
            "has {}, and the first has {}",
            units(labels),
            units(&self.labels)
        );
        let own = tracks(axes, labels)?;
        let key = |track: &Track| (track.axis, track.first.name().to_owned());
        ensure!(own.iter().map(key).eq(self.tracks.iter().map(key)), "has other coordinates than the first");
        self.tracks.iter_mut().zip(own).try_for_each(|(track, own)| track.add(own.first, axes))?;
        let attributes = Attributes::of_labels(labels);
        let shared = Attributes::of_labels(&self.labels)
            .filtered(|name, value| attributes.values().get(name) == Some(value));
        self.labels = shared.in_place_of(&self.labels);
        Ok(())
    }

    /// The axes of the stack, and its labels. A coordinate that differs between steps lies along the new axis too.
    pub fn finish(mut self, count: u64) -> Result<(Vec<Axis>, Labels)> {
        let mut auxiliary = Vec::new();
        for Track { first, axis, steps } in self.tracks {
            if steps.iter().all(Option::is_none) {
                auxiliary.extend(axis.is_none().then_some(first));
                continue;
            }
            if let Some(place) = axis {
                self.axes[place] = Axis::new(first.points()).named(first.name());
            }
            let layers: Vec<Coordinate> =
                steps.into_iter().map(|own| own.unwrap_or_else(|| first.clone())).collect();
            auxiliary.push(Coordinate::stacked(&layers, STEP)?);
        }
        self.axes.insert(0, Axis::new(count).named(STEP));
        let labels = Auxiliary::new(auxiliary, &self.axes).labelled(self.labels)?;
        Ok((self.axes, labels))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stacked(first: &str, second: &str, origin: f64) -> Result<Vec<f64>> {
        let axis = |units: &str, origin: f64| {
            [Axis::new(2).named("t").spaced(origin, 1.0).with_labels([("units".into(), units.into())].into())]
        };
        let mut series = Series::new(&axis(first, 0.0), &Labels::new())?;
        series.add(&axis(first, 0.0), &Labels::new())?;
        series.add(&axis(second, origin), &Labels::new())?;
        let (axes, labels) = series.finish(2)?;
        Ok(Auxiliary::of_labels(&labels)?.on(&axes).iter().flat_map(Coordinate::numbers).collect())
    }

    #[test]
    fn each_step_keeps_its_dates_and_other_differences_are_refused() {
        let [first, second] = ["days since 2001-01-01", "days since 2002-01-01"];
        assert_eq!(stacked(first, second, 0.0).unwrap(), [0.0, 1.0, 365.0, 366.0]);
        assert_eq!(stacked(first, first, 2.0).unwrap(), [0.0, 1.0, 2.0, 3.0]);
        assert!(stacked("m", "m", 0.0).unwrap().is_empty());
        assert!(stacked("m", "km", 0.0).is_err() && stacked("m", "m", 2.0).is_err());
    }
}
