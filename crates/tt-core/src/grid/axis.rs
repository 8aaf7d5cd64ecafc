//! One axis of a grid.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Span;
use crate::limits::MAX_AXIS_BITS;
use crate::{Result, ensure};

/// Words that describe a field or an axis, by the keys of the CF conventions: `units`, `long_name`, `calendar` and
/// the like. A field's own name has the key `name`.
pub type Labels = BTreeMap<String, String>;

/// Coordinates count as even if none is off by more than this share of a step, which allows for those that were printed.
const EVEN_SHARE: f64 = 1e-3;
/// Single precision may put them further off, up to this share.
const ROUNDED_SHARE: f64 = 0.05;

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
    /// At least two, and all rising or all falling.
    Listed(Arc<[f64]>),
    /// At least two, which turn back or repeat.
    Unordered(Arc<[f64]>),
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
        let axis = Self::in_any_order(coordinates)?;
        ensure!(axis.is_ordered(), "the coordinates neither all rise nor all fall");
        Ok(axis)
    }

    /// The axis with these coordinates, which may also turn back or repeat, as longitudes do that pass 180 degrees.
    pub fn in_any_order(coordinates: &[f64]) -> Result<Self> {
        ensure!(!coordinates.is_empty(), "an axis needs at least one coordinate");
        ensure!(coordinates.iter().all(|x| x.is_finite()), "a coordinate is NaN or infinite");
        let origin = coordinates[0];
        let step = coordinates.get(1).map_or(1.0, |second| second - origin);
        ensure!(step.is_finite(), "the coordinates lie too far apart");
        let even = Self::new(coordinates.len() as u64).spaced(origin, step);
        let is_ordered = coordinates.windows(2).all(|pair| (pair[1] - pair[0]) * step.signum() > 0.0);
        let is_even = coordinates.iter().enumerate().all(|(i, &x)| even.coordinate(i as f64) == x);
        Ok(match (is_ordered, is_even) {
            (true, true) => even,
            (true, false) => Self { coordinates: Coordinates::Listed(coordinates.into()), ..even },
            (false, _) => Self { coordinates: Coordinates::Unordered(coordinates.into()), ..even },
        })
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
            Some(all) => Self::in_any_order(&all.iter().rev().copied().collect::<Vec<_>>())?.coordinates,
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
            Coordinates::Listed(all) | Coordinates::Unordered(all) => {
                Self::in_any_order(&span.indices().into_iter().map(|i| all[i as usize]).collect::<Vec<_>>())?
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
        match &self.coordinates {
            Coordinates::Listed(all) | Coordinates::Unordered(all) => Some(all),
            _ => None,
        }
    }

    /// Whether its coordinates all rise or all fall.
    pub fn is_ordered(&self) -> bool {
        !matches!(self.coordinates, Coordinates::Unordered(_))
    }

    /// The same axis with an origin and a step, if its coordinates are even but for their rounding.
    pub fn evened(&self) -> Option<Self> {
        let Some(listed) = self.listed() else { return Some(self.clone()) };
        let even = self.clone().spaced(listed[0], self.step());
        let step = self.step().abs();
        let is_single = listed.iter().all(|&x| f64::from(x as f32) == x);
        let size = listed[0].abs().max(listed[listed.len() - 1].abs());
        let rounding = if is_single { 2.0 * f64::from(f32::EPSILON) * size } else { 0.0 };
        let slack = rounding.clamp(EVEN_SHARE * step, ROUNDED_SHARE * step);
        let is_near = |(i, x): (usize, &f64)| (even.coordinate(i as f64) - x).abs() <= slack;
        (self.is_ordered() && listed.iter().enumerate().all(is_near)).then_some(even)
    }

    /// The least and the greatest coordinate of the points from `first` to `last`.
    pub fn ends(&self, first: u64, last: u64) -> [f64; 2] {
        let widened = |[low, high]: [f64; 2], &x: &f64| [low.min(x), high.max(x)];
        let start = [self.coordinate(first as f64); 2];
        match &self.coordinates {
            Coordinates::Unordered(all) => {
                all.iter().take(last as usize + 1).skip(first as usize).fold(start, widened)
            }
            _ => widened(start, &self.coordinate(last as f64)),
        }
    }

    /// The change of the coordinate from one point to the next. For uneven coordinates it is the mean change, and
    /// for those in no order the mean distance.
    pub fn step(&self) -> f64 {
        match &self.coordinates {
            Coordinates::Index => 1.0,
            Coordinates::Even { step, .. } => *step,
            Coordinates::Listed(all) => (all[all.len() - 1] - all[0]) / (all.len() - 1) as f64,
            Coordinates::Unordered(all) => {
                let path: f64 = all.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum();
                (path / (all.len() - 1) as f64).max(f64::MIN_POSITIVE)
            }
        }
    }

    /// The coordinate at an index, which may lie between points or beyond the ends.
    pub fn coordinate(&self, index: f64) -> f64 {
        match &self.coordinates {
            Coordinates::Index => index,
            Coordinates::Even { origin, step } => origin + index * step,
            Coordinates::Listed(all) | Coordinates::Unordered(all) => {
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
        assert_eq!(Axis::at(&[850.3, 0.1]).unwrap().coordinate(1.0), 0.1);
    }

    #[test]
    fn coordinates_in_no_order_have_their_true_ends_and_an_ordered_part_is_ordered() {
        let longitudes = Axis::in_any_order(&[0.0, 90.0, -180.0, -90.0]).unwrap();
        assert_eq!([longitudes.ends(0, 3), longitudes.ends(2, 3)], [[-180.0, 90.0], [-180.0, -90.0]]);
        assert!(!longitudes.is_ordered() && longitudes.evened().is_none());
        assert_eq!(longitudes.part(Span::new(2..4, 1)).unwrap().spacing(), Some((-180.0, 90.0)));
    }

    #[test]
    fn rounded_coordinates_are_even_and_stretched_ones_are_not() {
        let is_even = |points: u32, at: fn(f64) -> f64| {
            Axis::at(&(0..points).map(|i| at(i.into())).collect::<Vec<_>>()).unwrap().evened().is_some()
        };
        assert!(is_even(100_000, |i| f64::from((0.1 * i) as f32)));
        assert!(is_even(30, |i| (i / 3.0 * 1e4).round() / 1e4));
        assert!(!is_even(30, |i| i + 1e-4 * i * i));
    }
}
