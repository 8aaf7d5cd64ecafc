//! Fields from a function that gives the values of any box.

use super::{Field, holes};
use crate::compress::InMemory;
use crate::limits::MAX_VISITED;
use crate::visit::HELD_POINTS;
use crate::{
    Blocks, Error, ErrorKind, Grid, Missing, Options, Outcome, Result, Scalar, Source, Span, Visitor,
};

/// Holding all values takes this many times their size, with their copy in site order and its first unfolding.
const HELD_COPIES: f64 = 4.0;

struct Computed<'a, T> {
    blocks: &'a dyn Blocks<T>,
    axes: usize,
    options: &'a Options,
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
        Ok(Some(Box::new(filled(Visitor::values(self.blocks, spans, self.options)?, spans))))
    }
}

/// The runs of NaN among values that come in C order.
#[derive(Default)]
struct Holes {
    edges: Vec<u64>,
    seen: u64,
}

impl Holes {
    fn look<T: Scalar>(&mut self, values: &[T]) {
        for (index, value) in (self.seen..).zip(values) {
            if value.finite() != self.edges.len().is_multiple_of(2) {
                self.edges.push(index);
            }
        }
        self.seen += values.len() as u64;
    }

    /// The grid with these points missing.
    fn on(mut self, grid: &Grid) -> Result<Grid> {
        self.edges.extend((self.edges.len() % 2 == 1).then_some(self.seen));
        grid.clone().with_missing(Some(Missing::new(&grid.shape(), self.edges)?))
    }
}

impl<T: Scalar> Field<T> {
    /// Compresses the values that a source gives on a grid of at most 2^32 points. A NaN is a missing point. The
    /// source of a large grid is asked for each box several times.
    ///
    /// ```
    /// use tt_core::{Field, Grid, Layout, Options, Span};
    /// let squares = |spans: &[Span]| Ok(spans[0].indices().iter().map(|&i| (i * i) as f64).collect());
    /// let field = Field::from_blocks(&Grid::new(&[1000], Layout::Interleaved)?, &squares, &Options::new())?.value;
    /// assert!((field.value(&[30])? - 900.0).abs() < 1e-6);
    /// # Ok::<(), tt_core::Error>(())
    /// ```
    pub fn from_blocks(grid: &Grid, blocks: &dyn Blocks<T>, options: &Options) -> Result<Outcome<Self>> {
        let points = grid.points().value();
        if points > MAX_VISITED {
            let message = format!("it needs every point, and the grid {grid} has more than 2^32");
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let spans = grid.spans();
        let mut holes = Holes::default();
        let bytes = HELD_COPIES * points * size_of::<T>() as f64;
        if points <= HELD_POINTS && bytes <= options.max_memory() as f64 {
            let held = Visitor::values(blocks, &spans, options)?;
            holes.look(&held);
            return Self::compress(&filled(held, &spans), holes.on(grid)?, options);
        }
        let look = |values: Vec<T>| {
            holes.look(&values);
            Ok(())
        };
        Visitor::in_order(&spans, Visitor::STREAMED, options).stream(
            "survey",
            |spans| blocks.block(spans),
            look,
        )?;
        Self::compress(&Computed { blocks, axes: spans.len(), options }, holes.on(grid)?, options)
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
        let options = Options::new().with_tol(1e-9).with_max_memory(500_000_000);
        let field = Field::from_blocks(&grid, &blocks, &options).unwrap().value;
        assert_eq!(field.grid().missing().unwrap().count(), 1);
        assert!((field.value(&[4000, 77]).unwrap() - 4154.0).abs() < 1e-3);
    }
}
