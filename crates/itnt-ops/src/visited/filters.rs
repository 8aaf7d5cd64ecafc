//! Filters and transforms on a box: which box they read, and what they make of it.

use tt_core::{Axis, C64, Options, Result, Span, ensure};

use crate::axial::{Filter, Operation, fourier_line, map_lines, radius};

/// A running sum along a longer axis starts from a total that is held for every so many points.
pub(super) const CARRY_POINTS: u64 = 1 << 16;
/// A derivative at the end of an axis reads this many points inwards.
const PARABOLA_REACH: u64 = 2;

/// Some neighbouring places of a span, and where a shift or a roll takes their values from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Piece {
    pub count: u64,
    /// There is none where zeros come in.
    pub source: Option<Span>,
}

/// The pieces of a span of the result, in order, if the filter only moves values.
pub(super) fn pieces(filter: Filter, len: u64, span: Span) -> Option<Vec<Piece>> {
    let len = i128::from(len);
    // Each stretch of the result as its end, and how far its values have moved.
    let stretches = match filter {
        Filter::Shift(points) => {
            let points = i128::from(points);
            vec![(points, None), (len + points, Some(points)), (len, None)]
        }
        Filter::Roll(points) => {
            let points = i128::from(points).rem_euclid(len);
            vec![(points, Some(points - len)), (len, Some(points))]
        }
        _ => return None,
    };
    let mut done = 0;
    let mut pieces = Vec::new();
    for (end, moved) in stretches {
        let reach = (end.clamp(0, len) as u64).saturating_sub(span.start).div_ceil(span.step).min(span.count);
        if reach > done {
            let at = |place: u64, moved: i128| (i128::from(span.at(place)) - moved) as u64;
            let source = moved.map(|moved| Span::new(at(done, moved)..at(reach - 1, moved) + 1, span.step));
            pieces.push(Piece { count: reach - done, source });
            done = reach;
        }
    }
    Some(pieces)
}

/// The neighbouring points of one axis that a span of the result depends on.
fn cover(operation: Operation, axis: &Axis, span: Span) -> Span {
    let end = span.at(span.count - 1) + 1;
    let around = |reach: u64| Span::new(span.start.saturating_sub(reach)..axis.points().min(end + reach), 1);
    match operation {
        Operation::Filter(Filter::Derivative) => around(PARABOLA_REACH),
        Operation::Filter(Filter::Smooth(sigma)) => around(radius(sigma) as u64),
        Operation::Filter(Filter::RunningSum) => Span::new(span.start / CARRY_POINTS * CARRY_POINTS..end, 1),
        _ => Span::new(0..axis.points(), 1),
    }
}

/// The boxes of its argument that an operation reads for one box of its result.
pub(super) fn sources(
    operation: Operation,
    axes: &[Axis],
    along: &[usize],
    spans: &[Span],
) -> Vec<Vec<Span>> {
    let mut own = spans.to_vec();
    if let (Operation::Filter(filter), &[axis]) = (operation, along)
        && let Some(pieces) = pieces(filter, axes[axis].points(), spans[axis])
    {
        let with_span = |span: Span| {
            own[axis] = span;
            own.clone()
        };
        return pieces.iter().filter_map(|piece| piece.source).map(with_span).collect();
    }
    along.iter().for_each(|&axis| own[axis] = cover(operation, &axes[axis], spans[axis]));
    vec![own]
}

/// Widens a region of a running sum to the start of its axis, from where its totals are taken.
pub(super) fn reach_back(operation: Operation, along: &[usize], region: &mut [Span]) {
    if operation == Operation::Filter(Filter::RunningSum) {
        let span = &mut region[along[0]];
        *span = Span::new(0..span.at(span.count - 1) + 1, 1);
    }
}

/// Joins the values of some pieces along one axis of a box. A piece with no values is zeros.
pub(super) fn joined(pieces: &[(Piece, Option<&[f64]>)], spans: &[Span], axis: usize) -> Vec<f64> {
    let inner = Span::points(&spans[axis + 1..]) as usize;
    let mut out = Vec::with_capacity(Span::points(spans) as usize);
    for slab in 0..Span::points(&spans[..axis]) as usize {
        for (piece, values) in pieces {
            let len = piece.count as usize * inner;
            match values {
                Some(values) => out.extend_from_slice(&values[slab * len..][..len]),
                None => out.resize(out.len() + len, 0.0),
            }
        }
    }
    out
}

/// A box that is read, and is cut down to the box of the result one axis at a time.
pub(super) struct Narrowing<'a> {
    pub axes: &'a [Axis],
    pub along: &'a [usize],
    pub source: &'a [Span],
    pub result: &'a [Span],
}

impl Narrowing<'_> {
    /// `line` gives the change of the lines along an axis that start at some index.
    fn apply<'b, T: tt_core::Scalar>(
        &self,
        mut values: Vec<T>,
        line: impl Fn(usize, u64) -> Box<crate::axial::Line<'b, T>>,
    ) -> Vec<T> {
        let mut spans = self.source.to_vec();
        for &axis in self.along {
            let first = spans[axis].start;
            let mut kept = self.result[axis];
            kept.start -= first;
            let inner = Span::points(&spans[axis + 1..]) as usize;
            values = map_lines(&values, spans[axis].count as usize, inner, kept, &*line(axis, first));
            spans[axis] = self.result[axis];
        }
        values
    }

    pub fn filtered(&self, values: Vec<f64>, filter: Filter) -> Vec<f64> {
        self.apply(values, |axis, first| filter.on(&self.axes[axis], first))
    }

    /// The real and the imaginary part of a Fourier transform.
    pub fn transformed(&self, parts: &[Vec<f64>], is_inverse: bool) -> Result<Vec<Vec<f64>>> {
        ensure!(
            parts[0].iter().all(|value| !value.is_nan()),
            "a Fourier transform needs every value; fill the missing ones with where and isnan"
        );
        let value =
            |place: usize| C64::new(parts[0][place], parts.get(1).map_or(0.0, |imaginary| imaginary[place]));
        let values = (0..parts[0].len()).map(value).collect();
        let values =
            self.apply(values, |axis, _| fourier_line(self.axes[axis].points() as usize, is_inverse));
        Ok(vec![values.iter().map(|value| value.re).collect(), values.iter().map(|value| value.im).collect()])
    }

    /// Fails if the lines do not fit in memory. A few copies of them are held, which may be complex.
    pub fn reserve(&self, options: &Options) -> Result<()> {
        const BYTES_PER_POINT: f64 = 64.0;
        options.reserve("a block of whole lines", BYTES_PER_POINT * Span::points(self.source))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shift_and_a_roll_take_a_strided_span_from_the_right_places() {
        let taken = |filter: Filter| -> Vec<Option<u64>> {
            let of_piece =
                |piece: Piece| (0..piece.count).map(move |place| piece.source.map(|span| span.at(place)));
            pieces(filter, 10, Span::new(1..10, 2)).unwrap().into_iter().flat_map(of_piece).collect()
        };
        assert_eq!(taken(Filter::Shift(4)), [None, None, Some(1), Some(3), Some(5)]);
        assert_eq!(taken(Filter::Shift(-3)), [Some(4), Some(6), Some(8), None, None]);
        assert_eq!(taken(Filter::Shift(i64::MIN)), [None; 5]);
        assert_eq!(taken(Filter::Roll(-16)), [7, 9, 1, 3, 5].map(Some));
        assert_eq!(taken(Filter::Roll(0)), [1, 3, 5, 7, 9].map(Some));
    }
}
