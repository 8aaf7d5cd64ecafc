//! The shapes of patches, and the boxes within them.

use tt_core::{Error, ErrorKind, Result, ensure};

/// The most points of one patch. Coding it takes some 40 bytes for each.
pub const MAX_POINTS: usize = 1 << 28;
/// The most axes of one patch, as in NumPy.
pub const MAX_AXES: usize = 64;

/// The number of points of a shape, if a patch can have it.
pub(crate) fn checked_points(shape: &[usize]) -> Result<usize> {
    ensure!(shape.len() <= MAX_AXES, "a chunk has at most {MAX_AXES} axes, and this has {}", shape.len());
    ensure!(!shape.contains(&0), "a chunk of the shape {shape:?} holds no values");
    let points = shape.iter().fold(1usize, |points, &len| points.saturating_mul(len));
    if points > MAX_POINTS {
        let message =
            format!("a chunk of the shape {shape:?} passes the limit of 2^{} points", MAX_POINTS.ilog2());
        return Err(Error::new(ErrorKind::Limit, message));
    }
    Ok(points)
}

pub(crate) fn points(shape: &[usize]) -> usize {
    shape.iter().product()
}

/// A shape without its axes of one point. At least one axis is left.
pub(crate) fn squeezed(shape: &[usize]) -> Vec<usize> {
    let long: Vec<usize> = shape.iter().copied().filter(|&len| len > 1).collect();
    if long.is_empty() { vec![1] } else { long }
}

/// How far apart the neighbours along each axis lie in C order.
pub(crate) fn strides(shape: &[usize]) -> Vec<usize> {
    (0..shape.len()).map(|axis| points(&shape[axis + 1..])).collect()
}

/// The index of a place in C order.
pub(crate) fn index(shape: &[usize], mut place: usize) -> Vec<usize> {
    let mut index = vec![0; shape.len()];
    for (own, &len) in index.iter_mut().zip(shape).rev() {
        *own = place % len;
        place /= len;
    }
    index
}

/// The places of all points of a box at the origin, in C order.
pub(crate) fn places(counts: &[usize], strides: &[usize]) -> Vec<usize> {
    counts.iter().zip(strides).fold(vec![0], |places, (&count, &stride)| {
        let mut longer = Vec::with_capacity(places.len() * count);
        places.iter().for_each(|place| longer.extend((0..count).map(|i| place + i * stride)));
        longer
    })
}

/// A place below `len` for each number. The golden ratio spreads them evenly, and with no period.
pub(crate) fn scattered(number: usize, len: usize) -> usize {
    const GOLDEN: u32 = 0x9e37_79b9;
    ((u64::from((number as u32).wrapping_mul(GOLDEN)) * len as u64) >> u32::BITS) as usize
}

/// A box within an array.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Window {
    pub origin: Vec<usize>,
    pub size: Vec<usize>,
}

impl Window {
    /// The box of these lengths at the origin.
    pub fn corner(size: &[usize]) -> Self {
        Self { origin: vec![0; size.len()], size: size.to_vec() }
    }

    /// The least box that holds every chosen point of an array, if there is one.
    pub fn around(is_chosen: &[bool], shape: &[usize]) -> Option<Self> {
        let len = shape.last().copied().unwrap_or(1);
        let mut first = shape.to_vec();
        let mut last = vec![0; shape.len()];
        let mut is_found = false;
        for (number, row) in is_chosen.chunks_exact(len).enumerate() {
            let ends = [row.iter().position(|&own| own), row.iter().rposition(|&own| own)];
            for column in ends.into_iter().flatten() {
                is_found = true;
                for (axis, own) in index(shape, number * len + column).into_iter().enumerate() {
                    first[axis] = first[axis].min(own);
                    last[axis] = last[axis].max(own);
                }
            }
        }
        let size = || first.iter().zip(&last).map(|(first, last)| last - first + 1).collect();
        is_found.then(|| Self { size: size(), origin: first.clone() })
    }

    /// The points of each row, which lies along the last axis.
    pub fn row_len(&self) -> usize {
        self.size.last().copied().unwrap_or(1)
    }

    /// The place at which each row starts in an array of this shape.
    pub fn rows(&self, shape: &[usize]) -> Vec<usize> {
        let strides = strides(shape);
        let first: usize = self.origin.iter().zip(&strides).map(|(start, stride)| start * stride).sum();
        let mut rows = places(&self.size[..self.size.len().saturating_sub(1)], &strides);
        rows.iter_mut().for_each(|row| *row += first);
        rows
    }

    /// Its values, from those of the array.
    pub fn cut<T: Copy>(&self, values: &[T], shape: &[usize]) -> Vec<T> {
        let len = self.row_len();
        self.rows(shape).into_iter().map(|start| &values[start..start + len]).collect::<Vec<_>>().concat()
    }

    /// Writes its values into the array.
    pub fn paste<T: Copy>(&self, own: &[T], values: &mut [T], shape: &[usize]) {
        for (start, row) in self.rows(shape).into_iter().zip(own.chunks_exact(self.row_len())) {
            values[start..start + row.len()].copy_from_slice(row);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_window_around_some_points_cuts_them_out() {
        let is_chosen: Vec<bool> = (0..24).map(|place| [6, 21].contains(&place)).collect();
        let window = Window::around(&is_chosen, &[2, 3, 4]).unwrap();
        assert_eq!(window, Window { origin: vec![0, 1, 1], size: vec![2, 2, 2] });
        assert_eq!(window.cut(&(0..24).collect::<Vec<_>>(), &[2, 3, 4]), [5, 6, 9, 10, 17, 18, 21, 22]);
        assert_eq!(Window::around(&[false; 4], &[4]), None);
        assert_eq!(Window::around(&[true], &[]), Some(Window::corner(&[])));
    }
}
