//! Changing every fibre of an array: its values along one axis, with the others fixed.
//!
//! Fibres are copied side by side into a panel, so that each step of a transform is one vector operation.

use crate::real::{Real, wide};
use crate::shape::{places, points, strides};

/// The fibres of a panel. Their sums fill half of the vector registers in a matrix product.
pub(super) const LANES: usize = 32;
/// With fewer fibres than this, a panel would be mostly empty.
const FEW: usize = 8;
/// Neighbouring fibres are copied as one where there are this many. Fewer would leave much of a panel empty.
const LONG_RUN: usize = 20;
/// Scattered fibres are copied this many points at a time, which is a line of the cache.
const LINE: usize = 16;

/// A change of the fibres in a panel. It may use `spare`, which has the same size.
pub(super) trait Change<T> {
    /// The length from which it is quickest on one fibre at a time, where a fibre lies in one piece.
    fn long(&self) -> Option<usize>;

    fn apply<const W: usize>(&self, panel: &mut [[T; W]], spare: &mut [[T; W]]);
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

    pub fn change<T: Real>(&self, values: &mut [T], change: &impl Change<T>) {
        let (starts, run) = self.runs();
        let len = self.size[self.axis];
        let stride = points(&self.shape[self.axis + 1..]);
        let each = || starts.iter().flat_map(|&start| start..start + run).collect::<Vec<_>>();
        if stride == 1 && change.long().is_some_and(|long| len >= long) {
            in_place(values, &starts, len, change);
        } else if change.long().is_some() && starts.len() * run < FEW {
            scattered::<T, 1>(values, &each(), len, stride, change);
        } else if run >= LONG_RUN {
            neighbouring(values, &starts, run, len, stride, change);
        } else {
            scattered::<T, LANES>(values, &each(), len, stride, change);
        }
    }
}

fn in_place<T: Real>(values: &mut [T], starts: &[usize], len: usize, change: &impl Change<T>) {
    let mut spare = vec![[T::ZERO]; len];
    wide(
        #[inline(always)]
        || {
            for &start in starts {
                change.apply(values[start..start + len].as_chunks_mut().0, &mut spare);
            }
        },
    );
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
    let mut spare = panel.clone();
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
                    change.apply(&mut panel, &mut spare);
                    for (point, row) in panel.iter().enumerate() {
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

/// Copies the fibres that start at some places into the first lanes of a panel.
#[inline(always)]
pub(super) fn gather<T: Real, const W: usize>(
    values: &[T],
    starts: &[usize],
    stride: usize,
    panel: &mut [[T; W]],
) {
    for (block, rows) in panel.chunks_mut(LINE).enumerate() {
        for (lane, &start) in (0..W).zip(starts) {
            let fibre = &values[start + block * LINE * stride..];
            if stride == 1 {
                rows.iter_mut().zip(fibre).for_each(|(row, &value)| row[lane] = value);
            } else {
                rows.iter_mut().enumerate().for_each(|(point, row)| row[lane] = fibre[point * stride]);
            }
        }
    }
}

#[inline(always)]
fn scatter<T: Real, const W: usize>(values: &mut [T], starts: &[usize], stride: usize, panel: &[[T; W]]) {
    for (block, rows) in panel.chunks(LINE).enumerate() {
        for (lane, &start) in (0..W).zip(starts) {
            let fibre = &mut values[start + block * LINE * stride..];
            if stride == 1 {
                rows.iter().zip(fibre).for_each(|(row, value)| *value = row[lane]);
            } else {
                rows.iter().enumerate().for_each(|(point, row)| fibre[point * stride] = row[lane]);
            }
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
    let mut spare = panel.clone();
    wide(
        #[inline(always)]
        || {
            for starts in starts.chunks(W) {
                gather(values, starts, stride, &mut panel);
                change.apply(&mut panel, &mut spare);
                scatter(values, starts, stride, &panel);
            }
        },
    );
}
