//! One box of the grid, with its limits and its points.

use std::ops::Range;

use tt_core::{Options, Result};

use super::space::{Reach, Space, TRIED_AXES};
use crate::Interval;
use crate::tally::{Extent, Leaders};
use crate::visited::Columns;

/// A sample has this many independent parts, whose scatter gives its error.
pub(super) const PARTS: usize = 16;
/// A cell of up to this many points has all of them visited.
const VISITED: f64 = (2 * PARTS) as f64;
/// No cell is split below this share of the grid, so that a double holds the weight of each point.
const LEAST_SHARE: f64 = 1e-290;
/// Another axis is halved in place of the longest only if its halves keep this much less of the cell's widths.
const CLEAR_GAIN: f64 = 0.1;
/// The points that are evaluated at once.
const BATCH: usize = 1024;

/// A point that counts.
#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    pub value: f64,
    pub key: f64,
    /// The share of the grid that it stands for.
    pub weight: f64,
    /// A point of a cell that is visited belongs to every part.
    pub part: Option<u8>,
}

/// The least and the greatest of all points so far that count.
#[derive(Clone, Debug)]
pub(super) struct Extremes {
    /// The lowest points, and the highest.
    pub ends: [Leaders; 2],
    pub keys: Extent,
}

impl Extremes {
    pub fn new(count: usize) -> Self {
        let keys = Extent { low: f64::INFINITY, high: f64::NEG_INFINITY };
        Self { ends: [false, true].map(|highest| Leaders::new(highest, count)), keys }
    }

    pub fn look(&mut self, space: &Space<'_>, columns: &Columns, indices: &[Vec<u64>]) {
        let mut values = columns[0].clone();
        for (place, value) in values.iter_mut().enumerate() {
            if space.roles.counts(columns, place) {
                let key = columns[usize::from(space.roles.has_keys)][place];
                self.keys = self.keys.hull(Extent { low: key, high: key });
            } else {
                *value = f64::NAN;
            }
        }
        self.ends.iter_mut().for_each(|end| end.look(&values, &|place| indices[place].clone()));
    }

    pub fn merged(mut self, other: Self) -> Self {
        self.ends.iter_mut().zip(other.ends).for_each(|(own, other)| own.admit(other.best));
        Self { keys: self.keys.hull(other.keys), ..self }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Cell {
    ranges: Vec<Range<u64>>,
    /// Its share of the grid.
    pub share: f64,
    pub reach: Reach,
    /// The points that were drawn from it, including those that do not count.
    draws: usize,
    pub points: Vec<Point>,
}

fn len(range: &Range<u64>) -> u64 {
    range.end - range.start
}

/// The index within a range at which the highest binary digit changes. Trains have their tightest limits between those.
fn middle(range: &Range<u64>) -> u64 {
    let shift = (range.start ^ (range.end - 1)).ilog2();
    (range.end - 1) >> shift << shift
}

/// The share of a width that a part keeps.
fn kept(part: Interval, whole: Interval) -> f64 {
    if whole.width() > 0.0 { (part.width() / whole.width()).min(1.0) } else { 0.0 }
}

impl Cell {
    pub fn whole(space: &Space<'_>) -> Self {
        Self::new(space, (0..space.axes.len()).map(|place| 0..space.len(place)).collect(), 1.0)
    }

    fn new(space: &Space<'_>, ranges: Vec<Range<u64>>, share: f64) -> Self {
        Self { reach: space.reach(&ranges), ranges, share, draws: 0, points: Vec::new() }
    }

    fn size(&self) -> f64 {
        self.ranges.iter().map(|range| len(range) as f64).product()
    }

    /// Whether it is known exactly: it is small, or none of its points counts.
    pub fn is_visited(&self) -> bool {
        self.size() <= VISITED || self.reach.counts == Some(false)
    }

    pub fn can_split(&self) -> bool {
        !self.is_visited() && self.share > LEAST_SHARE
    }

    pub fn is_sampled(&self) -> bool {
        self.draws > 0 || self.reach.counts == Some(false)
    }

    /// The share of the grid that could lie unseen between its points.
    pub fn gap(&self) -> f64 {
        if self.is_visited() { 0.0 } else { self.share / self.draws.max(1) as f64 }
    }

    /// The share of its points that count.
    pub fn hit_rate(&self) -> f64 {
        self.points.len() as f64 / self.draws.max(1) as f64
    }

    /// Its halves along the axis that narrows its limits most, or else along its longest.
    pub fn halves(&self, space: &Space<'_>) -> [Self; 2] {
        let extent = |place: usize| len(&self.ranges[place]) as f64 / space.len(place) as f64;
        let mut places: Vec<usize> =
            (0..self.ranges.len()).filter(|&own| len(&self.ranges[own]) > 1).collect();
        places.sort_by(|&a, &b| extent(b).total_cmp(&extent(a)));
        let mut best = self.halves_along(space, places[0]);
        let mut least = self.openness(&best) - CLEAR_GAIN;
        for &place in places.iter().take(TRIED_AXES).skip(1) {
            let halves = self.halves_along(space, place);
            if self.openness(&halves) < least {
                least = self.openness(&halves);
                best = halves;
            }
        }
        best
    }

    fn halves_along(&self, space: &Space<'_>, place: usize) -> [Self; 2] {
        let whole = &self.ranges[place];
        [whole.start..middle(whole), middle(whole)..whole.end].map(|range| {
            let share = self.share * (len(&range) as f64 / len(whole) as f64);
            let mut ranges = self.ranges.clone();
            ranges[place] = range;
            Self::new(space, ranges, share)
        })
    }

    /// How much of what is unknown in this cell is still so in its halves. A condition that is undecided counts most.
    fn openness(&self, halves: &[Self; 2]) -> f64 {
        let of_half = |half: &Self| {
            let widths = kept(half.reach.values, self.reach.values) + kept(half.reach.keys, self.reach.keys);
            half.reach.counts.map_or(2.0 + widths / 2.0, |counts| f64::from(counts) * widths / 2.0)
        };
        of_half(&halves[0]).midpoint(of_half(&halves[1]))
    }

    /// Its draws: all of its points if it is small, and else `pairs` pairs for each of some `parts`. A part is an evenly
    /// spread sequence with a random start. The two of a pair mirror each other, so a slope leaves no error.
    pub fn draws<'a>(
        &'a self,
        space: &'a Space<'_>,
        parts: usize,
        pairs: usize,
        rng: &mut fastrand::Rng,
    ) -> impl Iterator<Item = Draw> + use<'a> {
        let is_small = self.size() <= VISITED;
        let count = if is_small { self.size() as usize } else { 2 * parts * pairs };
        let starts: Vec<u64> = (0..parts * self.ranges.len()).map(|_| rng.u64(..)).collect();
        (0..count).filter(|_| self.reach.counts != Some(false)).map(move |number| {
            let part = number / 2 % parts;
            let mut rest = number as u64;
            let mut index = vec![0; space.grid().axes().len()];
            for (place, range) in self.ranges.iter().enumerate() {
                let start = starts[part * self.ranges.len() + place];
                let turn = start.wrapping_add(space.steps[place].wrapping_mul((number / 2 / parts) as u64));
                let offset = ((u128::from(turn) * u128::from(len(range))) >> u64::BITS) as u64;
                index[space.axes[place]] = match (is_small, number % 2) {
                    (true, _) => range.start + rest % len(range),
                    (false, 0) => range.start + offset,
                    (false, _) => range.end - 1 - offset,
                };
                rest /= len(range);
            }
            Draw { index, weight: self.share / count as f64, part: (!is_small).then_some(part as u8) }
        })
    }

    /// Takes the place of its earlier points. Roundoff may have put one just outside its limits.
    fn keep(&mut self, points: Vec<Point>, draws: usize) {
        for point in &points {
            self.reach.values = self.reach.values.hull(Interval::point(point.value));
            self.reach.keys = self.reach.keys.hull(Interval::point(point.key));
        }
        self.points = points;
        self.draws = draws;
    }
}

/// A point that is yet to be evaluated.
pub(super) struct Draw {
    pub index: Vec<u64>,
    pub weight: f64,
    pub part: Option<u8>,
}

impl Draw {
    /// Its point, if that counts. It has this `place` in the `columns`.
    pub fn point(&self, space: &Space<'_>, columns: &Columns, place: usize) -> Option<Point> {
        let key = columns[usize::from(space.roles.has_keys)][place];
        let point = Point { value: columns[0][place], key, weight: self.weight, part: self.part };
        space.roles.counts(columns, place).then_some(point)
    }
}

/// Gives some cells fresh points: to each, so many pairs for each part.
pub(super) fn sample(
    cells: &mut [(&mut Cell, usize)],
    space: &Space<'_>,
    extremes: &mut Extremes,
    rng: &mut fastrand::Rng,
    options: &Options,
) -> Result<()> {
    let mut points = vec![Vec::new(); cells.len()];
    let mut counts = vec![0; cells.len()];
    {
        let mut draws = cells.iter().enumerate().flat_map(|(owner, (cell, pairs))| {
            cell.draws(space, PARTS, *pairs, rng).map(move |draw| (owner, draw))
        });
        loop {
            options.check()?;
            let mut batch: Vec<(usize, Draw)> = draws.by_ref().take(BATCH).collect();
            if batch.is_empty() {
                break;
            }
            let indices: Vec<Vec<u64>> =
                batch.iter_mut().map(|(_, draw)| std::mem::take(&mut draw.index)).collect();
            let columns = space.columns(&indices)?;
            extremes.look(space, &columns, &indices);
            for (place, (owner, draw)) in batch.iter().enumerate() {
                counts[*owner] += 1;
                points[*owner].extend(draw.point(space, &columns, place));
            }
        }
    }
    for (((cell, _), points), draws) in cells.iter_mut().zip(points).zip(counts) {
        cell.keep(points, draws);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_is_cut_where_its_highest_digit_changes() {
        assert_eq!([0..8, 0..9, 8..13, 6..8].map(|range| middle(&range)), [4, 8, 12, 7]);
    }
}
