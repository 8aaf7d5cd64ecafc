//! Reading an array in the order of a train's sites, one small brick at a time.

use super::Source;
use crate::Grid;

/// The points of a grid as bricks: the trailing sites index a brick's points, the leading ones the bricks.
pub(crate) struct Bricks<'a> {
    grid: &'a Grid,
    /// The number of leading sites.
    leading: usize,
    /// For each axis that varies within a brick: the axis, and each point's index along it.
    steps: Vec<(usize, Vec<u64>)>,
    /// The number of points of a brick.
    pub size: usize,
}

impl<'a> Bricks<'a> {
    pub fn new(grid: &'a Grid, leading: usize) -> Self {
        let trailing = &grid.sites()[leading..];
        let size: usize = trailing.iter().map(|site| site.dim).product();
        let mut steps = Vec::<(usize, Vec<u64>)>::new();
        let mut period = 1;
        for site in trailing.iter().rev() {
            let place = steps.iter().position(|(axis, _)| *axis == site.axis).unwrap_or(steps.len());
            if place == steps.len() {
                steps.push((site.axis, vec![0; size]));
            }
            for (j, step) in steps[place].1.iter_mut().enumerate() {
                *step += (j / period % site.dim) as u64 * site.stride;
            }
            period *= site.dim;
        }
        Self { grid, leading, steps, size }
    }

    /// The index of a brick's first point.
    pub fn corner(&self, mut brick: usize) -> Vec<u64> {
        let mut index = vec![0; self.grid.axes().len()];
        for site in self.grid.sites()[..self.leading].iter().rev() {
            index[site.axis] += (brick % site.dim) as u64 * site.stride;
            brick /= site.dim;
        }
        index
    }

    /// The index of one point of a brick.
    pub fn index(&self, brick: usize, point: usize) -> Vec<u64> {
        let mut index = self.corner(brick);
        self.steps.iter().for_each(|(axis, steps)| index[*axis] += steps[point]);
        index
    }

    fn is_whole(&self, corner: &[u64]) -> bool {
        let inside = |(axis, steps): &(usize, Vec<u64>)| {
            corner[*axis] + steps[self.size - 1] < self.grid.axes()[*axis].points()
        };
        self.grid.holds(corner) && self.steps.iter().all(inside)
    }

    /// Reads consecutive bricks from `first` on. Padding repeats the last point of each axis. The source
    /// starts at the index `origin`.
    pub fn read<T>(&self, source: &dyn Source<T>, origin: &[u64], first: usize, out: &mut [T]) {
        let strides = source.strides();
        let shape = self.grid.shape();
        let offsets_from = |corner: &[u64]| {
            let mut offsets = vec![0; self.size];
            for (axis, steps) in &self.steps {
                let room = (shape[*axis] - 1).saturating_sub(corner[*axis]);
                offsets
                    .iter_mut()
                    .zip(steps)
                    .for_each(|(offset, &step)| *offset += step.min(room) as usize * strides[*axis]);
            }
            offsets
        };
        let whole = offsets_from(&vec![0; shape.len()]);
        for (brick, out) in (first..).zip(out.chunks_exact_mut(self.size)) {
            let corner = self.corner(brick);
            let base = (0..shape.len())
                .map(|axis| (corner[axis].min(shape[axis] - 1) - origin[axis]) as usize * strides[axis])
                .sum();
            if self.is_whole(&corner) {
                source.gather(base, &whole, out);
            } else {
                source.gather(base, &offsets_from(&corner), out);
            }
        }
    }

    /// Calls `change` on each value that is padding or missing, in consecutive bricks from `first` on.
    pub fn for_padding<T>(&self, first: usize, values: &mut [T], change: impl Fn(&mut T)) {
        let flat = |index: &[u64]| {
            index.iter().zip(self.grid.axes()).fold(0, |flat, (i, axis)| flat * axis.points() + i)
        };
        let masked = if self.grid.missing().is_some() { self.size } else { 0 };
        let offsets: Vec<u64> = (0..masked).map(|point| flat(&self.index(0, point))).collect();
        for (brick, values) in (first..).zip(values.chunks_exact_mut(self.size)) {
            let corner = self.corner(brick);
            if let Some(missing) = self.grid.missing() {
                // The flat index of padding is that of some other point, and padding is changed anyway.
                let start = flat(&corner);
                missing.for_each_among(offsets.iter().map(|offset| start + offset), |point| {
                    change(&mut values[point])
                });
            }
            if !self.grid.holds(&corner) {
                values.iter_mut().for_each(&change);
            } else if !self.is_whole(&corner) {
                for (axis, steps) in &self.steps {
                    let room = self.grid.axes()[*axis].points() - corner[*axis];
                    values
                        .iter_mut()
                        .zip(steps)
                        .filter(|(_, step)| **step >= room)
                        .for_each(|(value, _)| change(value));
                }
            }
        }
    }
}
