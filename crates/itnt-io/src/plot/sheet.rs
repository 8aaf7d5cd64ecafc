//! The one or two axes of a field that a picture shows.

use tt_core::{Axis, Blocks, Labels, Result, Scalar, Span, ensure};

/// Gives the values at a product of lists of indices, in C order.
type Select<'a> = dyn Fn(&[Vec<u64>]) -> Result<Vec<f64>> + 'a;

pub(super) struct Sheet<'a> {
    pub axes: Vec<Axis>,
    pub labels: &'a Labels,
    pub select: Box<Select<'a>>,
    /// Points of a curve that must be drawn, as they may be spikes.
    pub landmarks: Vec<u64>,
}

/// The real number that stands for each value. A missing one stays NaN.
pub(super) fn shown<T: Scalar>(values: Vec<T>) -> Result<Vec<f64>> {
    ensure!(
        values.iter().all(|value| !value.re().is_infinite() && !value.im().is_infinite()),
        "the values are too large to plot"
    );
    Ok(values.into_iter().map(|value| if T::COMPLEX { value.modulus() } else { value.re() }).collect())
}

/// The values at some indices along one axis of a box, whose other axes have one point each.
fn line<T: Scalar>(
    source: &dyn Blocks<T>,
    spans: &mut [Span],
    axis: usize,
    indices: &[u64],
) -> Result<Vec<f64>> {
    /// So many points are read at a time.
    const WINDOW: u64 = 1 << 16;
    let mut values = Vec::with_capacity(indices.len());
    for near in indices.chunk_by(|a, b| a / WINDOW == b / WINDOW) {
        let first = near.iter().copied().min().unwrap_or(0);
        spans[axis] = Span::new(first..near.iter().copied().max().unwrap_or(0) + 1, 1);
        let block = source.block(spans)?;
        values.extend(near.iter().map(|index| block[(index - first) as usize]));
    }
    shown(values)
}

impl<'a> Sheet<'a> {
    /// The axes `kept` of a source, whose other axes are fixed at the starts of `spans`.
    pub fn of_blocks<T: Scalar>(
        source: &'a dyn Blocks<T>,
        axes: &[Axis],
        labels: &'a Labels,
        kept: Vec<usize>,
        spans: Vec<Span>,
    ) -> Self {
        let axes = kept.iter().map(|&axis| axes[axis].clone()).collect();
        let select = move |lists: &[Vec<u64>]| {
            let mut spans = spans.clone();
            let [outer, inner] = kept[..] else { return line(source, &mut spans, kept[0], &lists[0]) };
            let row = |&index: &u64| {
                spans[outer] = Span::new(index..index + 1, 1);
                line(source, &mut spans, inner, &lists[1])
            };
            Ok(lists[0].iter().map(row).collect::<Result<Vec<_>>>()?.concat())
        };
        Self { axes, labels, select: Box::new(select), landmarks: Vec::new() }
    }

    /// The same with its two axes swapped.
    pub fn transposed(self) -> Self {
        let Self { mut axes, labels, select, landmarks } = self;
        axes.reverse();
        let turned = move |lists: &[Vec<u64>]| {
            let values = select(&[lists[1].clone(), lists[0].clone()])?;
            let counts = [lists[0].len() as u64, lists[1].len() as u64];
            Ok(tt_core::restrided(&values, 0, &counts, &[1, counts[0] as isize]))
        };
        Self { axes, labels, select: Box::new(turned), landmarks }
    }

    pub fn points(&self) -> f64 {
        self.axes.iter().map(|axis| axis.points() as f64).product()
    }

    pub fn all_values(&self) -> Result<Vec<f64>> {
        (self.select)(&self.axes.iter().map(|axis| (0..axis.points()).collect()).collect::<Vec<_>>())
    }
}
