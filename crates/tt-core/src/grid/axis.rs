//! One axis of a grid.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Span;
use crate::limits::MAX_AXIS_BITS;
use crate::{Result, ensure};

/// Words that describe a field or an axis, by the keys of the CF conventions: `units`, `long_name`, `calendar` and
/// the like. A field's own name has the key `name`.
pub type Labels = BTreeMap<String, String>;

/// One axis: a number of points, and perhaps a name, labels and coordinates.
#[derive(Clone, Debug, PartialEq)]
pub struct Axis {
    len: u64,
    name: Option<String>,
    coordinates: Coordinates,
    labels: Labels,
}

#[derive(Clone, Debug, PartialEq)]
enum Coordinates {
    Index,
    Even {
        origin: f64,
        step: f64,
    },
    /// At least three, and all rising or all falling.
    Listed(Arc<[f64]>),
}

impl Axis {
    /// An axis of `len` points whose coordinate is the index.
    pub fn new(len: u64) -> Self {
        Self { len, name: None, coordinates: Coordinates::Index, labels: Labels::new() }
    }

    /// The axis `name` with `2^bits` points on `[low, high)`.
    pub fn interval(name: &str, low: f64, high: f64, bits: u32) -> Result<Self> {
        ensure!(bits <= MAX_AXIS_BITS, "the axis '{name}' has {bits} bits; the limit is {MAX_AXIS_BITS}");
        ensure!(
            low < high && (high - low).is_finite(),
            "the axis '{name}' needs finite ends in rising order, not {low} and {high}"
        );
        Ok(Self::new(1 << bits).named(name).spaced(low, (high - low) / (1u64 << bits) as f64))
    }

    /// The axis with these coordinates, which must all rise or all fall. They need not be evenly spaced.
    pub fn at(coordinates: &[f64]) -> Result<Self> {
        ensure!(!coordinates.is_empty(), "an axis needs at least one coordinate");
        ensure!(coordinates.iter().all(|x| x.is_finite()), "a coordinate is NaN or infinite");
        let origin = coordinates[0];
        let step = coordinates.get(1).map_or(1.0, |second| second - origin);
        let is_monotone = coordinates.windows(2).all(|pair| (pair[1] - pair[0]) * step.signum() > 0.0);
        ensure!(is_monotone && step.is_finite(), "the coordinates neither all rise nor all fall");
        let even = Self::new(coordinates.len() as u64).spaced(origin, step);
        let is_even = coordinates.len() < 3
            || coordinates.iter().enumerate().all(|(i, &x)| even.coordinate(i as f64) == x);
        Ok(if is_even { even } else { Self { coordinates: Coordinates::Listed(coordinates.into()), ..even } })
    }

    /// Gives the axis a name.
    #[must_use]
    pub fn named(self, name: &str) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Gives the axis labels, such as its units.
    #[must_use]
    pub fn with_labels(self, labels: Labels) -> Self {
        Self { labels, ..self }
    }

    /// Gives point `i` the coordinate `origin + i * step`. The step may be negative.
    #[must_use]
    pub fn spaced(self, origin: f64, step: f64) -> Self {
        Self { coordinates: Coordinates::Even { origin, step }, ..self }
    }

    /// The same axis with another number of points. Uneven coordinates do not carry over.
    #[must_use]
    pub fn resized(self, len: u64) -> Self {
        let is_stale = self.listed().is_some() && len != self.len;
        Self { len, coordinates: if is_stale { Coordinates::Index } else { self.coordinates }, ..self }
    }

    /// The axis of the same points in the opposite order.
    pub fn reversed(&self) -> Result<Self> {
        let coordinates = match self.listed() {
            Some(all) => Self::at(&all.iter().rev().copied().collect::<Vec<_>>())?.coordinates,
            None => Coordinates::Even { origin: self.coordinate((self.len - 1) as f64), step: -self.step() },
        };
        Ok(Self { coordinates, ..self.clone() })
    }

    /// The axis of some of the points, which keep their coordinates.
    pub fn part(&self, span: Span) -> Result<Self> {
        let last =
            span.count.checked_sub(1).and_then(|last| last.checked_mul(span.step)?.checked_add(span.start));
        ensure!(last.is_some(), "the part of the axis holds no points");
        ensure!(
            last < Some(self.len),
            "the axis has {} points, so the index {} is out of range",
            self.len,
            last.unwrap_or(0)
        );
        let coordinates = match &self.coordinates {
            Coordinates::Listed(all) => {
                Self::at(&span.indices().into_iter().map(|i| all[i as usize]).collect::<Vec<_>>())?
                    .coordinates
            }
            _ if span.start == 0 && span.step == 1 => self.coordinates.clone(),
            _ => Coordinates::Even {
                origin: self.coordinate(span.start as f64),
                step: self.step() * span.step as f64,
            },
        };
        Ok(Self { len: span.count, coordinates, ..self.clone() })
    }

    /// The number of points.
    pub fn points(&self) -> u64 {
        self.len
    }

    /// The name, if it has one.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The labels.
    pub fn labels(&self) -> &Labels {
        &self.labels
    }

    /// Whether it has coordinates other than its indices.
    pub fn has_coordinates(&self) -> bool {
        self.coordinates != Coordinates::Index
    }

    /// The origin and the step, if it has evenly spaced coordinates.
    pub fn spacing(&self) -> Option<(f64, f64)> {
        if let Coordinates::Even { origin, step } = self.coordinates { Some((origin, step)) } else { None }
    }

    /// The coordinates, if they are not evenly spaced.
    pub fn listed(&self) -> Option<&[f64]> {
        if let Coordinates::Listed(all) = &self.coordinates { Some(all) } else { None }
    }

    /// The change of the coordinate from one point to the next. For uneven coordinates it is the mean change.
    pub fn step(&self) -> f64 {
        match &self.coordinates {
            Coordinates::Index => 1.0,
            Coordinates::Even { step, .. } => *step,
            Coordinates::Listed(all) => (all[all.len() - 1] - all[0]) / (all.len() - 1) as f64,
        }
    }

    /// The coordinate at an index, which may lie between points or beyond the ends.
    pub fn coordinate(&self, index: f64) -> f64 {
        match &self.coordinates {
            Coordinates::Index => index,
            Coordinates::Even { origin, step } => origin + index * step,
            Coordinates::Listed(all) => {
                let near = (index as usize).min(all.len() - 1);
                let pair = near.min(all.len() - 2);
                all[near] + (index - near as f64) * (all[pair + 1] - all[pair])
            }
        }
    }

    /// The axis that this one and another of the same length share, unless their coordinates differ.
    pub fn joined(&self, other: &Self) -> Option<Self> {
        let (first, second) = if self.has_coordinates() { (self, other) } else { (other, self) };
        let agree = !second.has_coordinates() || first.coordinates == second.coordinates;
        let labels =
            other.labels.iter().chain(&self.labels).map(|(key, text)| (key.clone(), text.clone())).collect();
        agree.then(|| Self { name: self.name.clone().or(other.name.clone()), labels, ..first.clone() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn listed_coordinates_are_kept_exactly_and_even_ones_as_a_step() {
        let levels = Axis::at(&[850.0, 500.0, 200.0]).unwrap();
        assert_eq!([0.0, 0.5, 2.0, 3.0].map(|index| levels.coordinate(index)), [850.0, 675.0, 200.0, -100.0]);
        assert_eq!(levels.part(Span::new(0..3, 2)).unwrap().spacing(), Some((850.0, -650.0)));
        assert_eq!(Axis::at(&[90.0, 89.25, 88.5]).unwrap().spacing(), Some((90.0, -0.75)));
        assert!(Axis::at(&[1.0, 3.0, 2.0]).is_err() && Axis::at(&[1.0, 1.0]).is_err());
    }
}
