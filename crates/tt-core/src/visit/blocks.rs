//! Anything that gives the values of a box.

use crate::grid::outer_sums;
use crate::{Result, Span};

/// A source of values on any box: a field, an array in a file, an expression of those, or a closure.
///
/// A value must not depend on the box in which it is asked for.
pub trait Blocks<T = f64>: Sync {
    /// The values on one span of each axis, in C order. A missing value is NaN.
    fn block(&self, spans: &[Span]) -> Result<Vec<T>>;

    /// What [`Blocks::block`] would take. A [`Visitor`](crate::Visitor) shapes its boxes by this.
    fn effort(&self, spans: &[Span]) -> Effort {
        Effort::of_reading(spans)
    }
}

impl<T, F: Fn(&[Span]) -> Result<Vec<T>> + Sync> Blocks<T> for F {
    fn block(&self, spans: &[Span]) -> Result<Vec<T>> {
        self(spans)
    }
}

/// Moving a value in memory costs about this many multiply-adds of a matrix product.
pub(crate) const MOVE: f64 = 20.0;

/// What the values of one box take.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Effort {
    /// The time, in multiply-adds of a matrix product.
    pub work: f64,
    /// The values of the largest array that is held on the way.
    pub values: f64,
}

impl Effort {
    /// The effort of passing once over the values of a box.
    pub fn of_reading(spans: &[Span]) -> Self {
        let values = Span::points(spans);
        Self { work: MOVE * values, values }
    }

    /// The effort of this, and then of something else.
    #[must_use]
    pub fn then(self, other: Self) -> Self {
        Self { work: self.work + other.work, values: self.values.max(other.values) }
    }
}

/// The values of a block in another arrangement: transposed, reversed, thinned or repeated. The result has the lengths
/// `counts`, and starts with the value at `first`. A step along each of its axes moves by that axis's stride.
///
/// ```
/// let block = [1, 2, 3, 4, 5, 6];
/// assert_eq!(tt_core::restrided(&block, 2, &[3, 2], &[-1, 3]), [3, 6, 2, 5, 1, 4]);
/// ```
pub fn restrided<T: Copy>(values: &[T], first: usize, counts: &[u64], strides: &[isize]) -> Vec<T> {
    // Axes that move as one are taken as one, which makes the innermost loop long.
    let mut axes: Vec<(usize, isize)> = Vec::new();
    for (&count, &stride) in counts.iter().zip(strides).filter(|(count, _)| **count > 1) {
        match axes.last_mut() {
            Some((outer, apart)) if *apart == stride * count as isize => {
                *outer *= count as usize;
                *apart = stride;
            }
            _ => axes.push((count as usize, stride)),
        }
    }
    let (len, step) = axes.pop().unwrap_or((1, 1));
    let starts =
        outer_sums(axes.into_iter().map(|(count, stride)| (0..count as isize).map(|i| i * stride).collect()));
    let mut out = Vec::with_capacity(starts.len() * len);
    for start in starts.into_iter().map(|start| first.wrapping_add_signed(start)) {
        match step {
            0 => out.resize(out.len() + len, values[start]),
            1 => out.extend_from_slice(&values[start..start + len]),
            _ => out.extend((0..len as isize).map(|i| values[start.wrapping_add_signed(i * step)])),
        }
    }
    out
}
