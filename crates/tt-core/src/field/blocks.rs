//! Fields from a function that gives the values of any box.

use super::{Field, holes};
use crate::compress::InMemory;
use crate::limits::MAX_VISITED;
use crate::{Boxes, Error, ErrorKind, Grid, Missing, Options, Outcome, Result, Scalar, Source, Span};

/// The points that are asked for at a time, when the missing ones are sought.
const BLOCK: u64 = 1 << 21;
/// Up to this many points are asked for once and held. Compression would load as many at a time.
const HELD: f64 = (1 << 24) as f64;

type Blocks<'a, T> = dyn Fn(&[Span]) -> Result<Vec<T>> + Sync + 'a;

struct Computed<'a, T> {
    blocks: &'a Blocks<'a, T>,
    axes: usize,
}

fn filled<T: Scalar>(mut values: Vec<T>, spans: &[Span]) -> InMemory<'static, T> {
    let shape: Vec<u64> = spans.iter().map(|span| span.count).collect();
    holes::fill_holes(&mut values, &shape.iter().map(|&len| len as usize).collect::<Vec<_>>(), T::ZERO);
    InMemory { values: values.into(), shape }
}

/// Compression reads only the boxes that it loads.
impl<T: Scalar> Source<T> for Computed<'_, T> {
    fn strides(&self) -> Vec<usize> {
        vec![0; self.axes]
    }

    fn gather(&self, _: usize, _: &[usize], out: &mut [T]) {
        out.fill(T::from(f64::NAN));
    }

    fn load(&self, spans: &[Span]) -> Result<Option<Box<dyn Source<T> + '_>>> {
        Ok(Some(Box::new(filled((self.blocks)(spans)?, spans))))
    }
}

/// Adds the ends of the runs of NaN among values that start at the flat index `first`.
fn add_edges<T: Scalar>(edges: &mut Vec<u64>, first: u64, values: &[T]) {
    for (index, value) in (first..).zip(values) {
        if value.finite() != edges.len().is_multiple_of(2) {
            edges.push(index);
        }
    }
}

impl<T: Scalar> Field<T> {
    /// Compresses the array whose values on any box `blocks` gives in C order. A NaN is a missing point. It may be
    /// asked for a box several times.
    #[doc(hidden)]
    pub fn from_blocks(grid: &Grid, blocks: &Blocks<'_, T>, options: &Options) -> Result<Outcome<Self>> {
        let points = grid.points().value();
        if points > MAX_VISITED {
            let message = format!("it needs every point, and the grid {grid} has more than 2^32");
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let mut edges = Vec::new();
        let mut held = Vec::new();
        let mut done = 0;
        for spans in Boxes::in_order(&grid.shape(), if points <= HELD { HELD as u64 } else { BLOCK }).iter() {
            options.check()?;
            held = blocks(&spans)?;
            add_edges(&mut edges, done, &held);
            done += held.len() as u64;
        }
        edges.extend((edges.len() % 2 == 1).then_some(done));
        let grid = grid.clone().with_missing(Some(Missing::new(&grid.shape(), edges)?))?;
        if points <= HELD {
            Self::compress(&filled(held, &grid.spans()), grid, options)
        } else {
            Self::compress(&Computed { blocks, axes: grid.axes().len() }, grid, options)
        }
    }

    /// The values on one span of each axis, in C order. A missing value is NaN.
    pub fn block(&self, spans: &[Span]) -> Result<Vec<T>> {
        self.select(&spans.iter().map(|span| span.indices()).collect::<Vec<_>>())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Layout;

    #[test]
    fn an_array_too_large_to_hold_is_read_box_by_box() {
        let grid = Grid::new(&[4100, 4100], Layout::Interleaved).unwrap();
        let value = |i: u64, j: u64| if (i, j) == (4099, 4099) { f64::NAN } else { (i + 2 * j) as f64 };
        let blocks = |spans: &[Span]| {
            let row = |i: u64| spans[1].indices().into_iter().map(move |j| value(i, j));
            Ok(spans[0].indices().into_iter().flat_map(row).collect())
        };
        let field = Field::from_blocks(&grid, &blocks, &Options::new().with_tol(1e-9)).unwrap().value;
        assert_eq!(field.grid().missing().unwrap().count(), 1);
        assert!((field.value(&[4000, 77]).unwrap() - 4154.0).abs() < 1e-3);
    }
}
