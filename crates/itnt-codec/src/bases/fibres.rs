//! Changing every fibre of an array: its values along one axis, with the others fixed.
//!
//! Fibres are copied side by side into a panel, so that each step of a transform is one vector operation.

use crate::real::{Real, SIDE, wide};
use crate::shape::{places, points, strides};

/// The fibres of a panel. Their sums fill half of the vector registers in a matrix product.
pub(super) const LANES: usize = 32;
/// With fewer fibres than this, a panel would be mostly empty.
const FEW: usize = 8;
/// Neighbouring fibres are copied as one where there are this many. Fewer would leave much of a panel empty.
const LONG_RUN: usize = 20;

/// A change of the fibres in a panel.
pub(super) trait Change<T> {
    /// Whether it is worth running on one fibre at a time, where there are too few for a panel.
    const SUITS_ONE_FIBRE: bool;

    /// Fills `to`, which has the size of `from`. It may spoil `from`.
    fn apply<const W: usize>(&self, from: &mut [[T; W]], to: &mut [[T; W]]);
}

/// The fibres along `axis` of the box at the origin that has the lengths `size`.
#[derive(Clone, Copy)]
pub(super) struct Fibres<'a> {
    pub shape: &'a [usize],
    pub size: &'a [usize],
    pub axis: usize,
}

impl Fibres<'_> {
    /// The places at which runs of neighbouring fibres start, and the fibres of each run.
    fn runs(&self) -> (Vec<usize>, usize) {
        let mut counts = self.size.to_vec();
        counts[self.axis] = 1;
        let is_cut = |&axis: &usize| self.size[axis] < self.shape[axis];
        let first = (self.axis + 1..counts.len()).rfind(is_cut).unwrap_or(self.axis + 1);
        (places(&counts[..first], &strides(self.shape)), points(&counts[first..]))
    }

    pub fn change<T: Real, C: Change<T>>(&self, values: &mut [T], change: &C) {
        let (starts, run) = self.runs();
        let len = self.size[self.axis];
        let stride = points(&self.shape[self.axis + 1..]);
        let each = || starts.iter().flat_map(|&start| start..start + run).collect::<Vec<_>>();
        if C::SUITS_ONE_FIBRE && starts.len() * run < FEW {
            scattered::<T, 1>(values, &each(), len, stride, change);
        } else if run >= LONG_RUN {
            neighbouring(values, &starts, run, len, stride, change);
        } else {
            scattered::<T, LANES>(values, &each(), len, stride, change);
        }
    }
}

fn neighbouring<T: Real>(
    values: &mut [T],
    starts: &[usize],
    run: usize,
    len: usize,
    stride: usize,
    change: &impl Change<T>,
) {
    let mut panel = vec![[T::ZERO; LANES]; len];
    let mut changed = panel.clone();
    wide(
        #[inline(always)]
        || {
            for &start in starts {
                for first in (0..run).step_by(LANES) {
                    let width = LANES.min(run - first);
                    let place = |point: usize| start + first + point * stride;
                    for (point, row) in panel.iter_mut().enumerate() {
                        if width == LANES {
                            row.copy_from_slice(&values[place(point)..][..LANES]);
                        } else {
                            *row = [T::ZERO; LANES];
                            row[..width].copy_from_slice(&values[place(point)..][..width]);
                        }
                    }
                    change.apply(&mut panel, &mut changed);
                    for (point, row) in changed.iter().enumerate() {
                        if width == LANES {
                            values[place(point)..][..LANES].copy_from_slice(row);
                        } else {
                            values[place(point)..][..width].copy_from_slice(&row[..width]);
                        }
                    }
                }
            }
        },
    );
}

/// How many of some fibres are copied in squares. The last square of each may overlap the one before.
fn in_squares(fibres: usize, len: usize, stride: usize) -> usize {
    if stride == 1 && len >= SIDE { fibres / SIDE * SIDE } else { 0 }
}

/// Copies the fibres that start at some places into the first lanes of a panel.
#[inline(always)]
pub(super) fn gather<T: Real, const W: usize>(
    values: &[T],
    starts: &[usize],
    stride: usize,
    panel: &mut [[T; W]],
) {
    let len = panel.len();
    let squared = in_squares(starts.len(), len, stride);
    for (group, starts) in starts[..squared].as_chunks::<SIDE>().0.iter().enumerate() {
        for point in (0..len).step_by(SIDE) {
            let point = point.min(len - SIDE);
            let mut square = [[T::ZERO; SIDE]; SIDE];
            for k in 0..SIDE {
                square[k].copy_from_slice(&values[starts[k] + point..][..SIDE]);
            }
            let square = T::turned(square);
            let rows = &mut panel[point..][..SIDE];
            for k in 0..SIDE {
                rows[k][group * SIDE..][..SIDE].copy_from_slice(&square[k]);
            }
        }
    }
    for (point, row) in panel.iter_mut().enumerate().filter(|_| squared < starts.len()) {
        for (own, start) in row[squared..].iter_mut().zip(&starts[squared..]) {
            *own = values[start + point * stride];
        }
    }
}

#[inline(always)]
fn scatter<T: Real, const W: usize>(values: &mut [T], starts: &[usize], stride: usize, panel: &[[T; W]]) {
    let len = panel.len();
    let squared = in_squares(starts.len(), len, stride);
    for (group, starts) in starts[..squared].as_chunks::<SIDE>().0.iter().enumerate() {
        for point in (0..len).step_by(SIDE) {
            let point = point.min(len - SIDE);
            let mut square = [[T::ZERO; SIDE]; SIDE];
            let rows = &panel[point..][..SIDE];
            for k in 0..SIDE {
                square[k].copy_from_slice(&rows[k][group * SIDE..][..SIDE]);
            }
            let square = T::turned(square);
            for k in 0..SIDE {
                values[starts[k] + point..][..SIDE].copy_from_slice(&square[k]);
            }
        }
    }
    for (point, row) in panel.iter().enumerate().filter(|_| squared < starts.len()) {
        for (own, start) in row[squared..].iter().zip(&starts[squared..]) {
            values[start + point * stride] = *own;
        }
    }
}

fn scattered<T: Real, const W: usize>(
    values: &mut [T],
    starts: &[usize],
    len: usize,
    stride: usize,
    change: &impl Change<T>,
) {
    let mut panel = vec![[T::ZERO; W]; len];
    let mut changed = panel.clone();
    wide(
        #[inline(always)]
        || {
            for starts in starts.chunks(W) {
                gather(values, starts, stride, &mut panel);
                change.apply(&mut panel, &mut changed);
                scatter(values, starts, stride, &changed);
            }
        },
    );
}
