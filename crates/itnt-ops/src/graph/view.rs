//! How the points of one array lie among those of another: slices, transposes and broadcasting.

use std::sync::Arc;

use tt_core::{AnyField, Axis, Field, Grain, Result, Scalar, Span, ensure, restrided, with_field};

/// What a view takes of one axis of its source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Pick {
    /// One point, whatever the index in the view is.
    Fixed(u64),
    /// The point `start + step * i`, where `i` is the index along an axis of the view.
    Along {
        /// That axis of the view.
        axis: usize,
        /// The first point.
        start: u64,
        /// The distance to the next, which may be negative.
        step: i64,
    },
}

impl Pick {
    /// All points, along one axis of the view.
    pub fn whole(axis: usize) -> Self {
        Self::Along { axis, start: 0, step: 1 }
    }

    /// The points of the source that a box of the view needs, in rising order.
    pub(crate) fn span(self, spans: &[Span]) -> Span {
        match self {
            Self::Fixed(index) => Span::new(index..index + 1, 1),
            Self::Along { axis, start, step } => {
                let own = spans[axis];
                let ends =
                    [own.start, own.at(own.count - 1)].map(|i| start.wrapping_add_signed(step * i as i64));
                let apart = if own.count > 1 { step.unsigned_abs() * own.step } else { 1 };
                Span::new(ends[0].min(ends[1])..ends[0].max(ends[1]) + 1, apart)
            }
        }
    }

    /// The axis of the `count` points that it takes from the axis `source`. They keep their coordinates.
    pub(crate) fn of_axis(self, source: &Axis, count: u64) -> Result<Axis> {
        let (start, step) = match self {
            Self::Fixed(index) => (index, 1),
            Self::Along { start, step, .. } => (start, step),
        };
        let last = i128::from(start) + i128::from(step) * (i128::from(count) - 1);
        let len = source.points();
        let is_inside = count > 0 && step != 0 && start < len && (0..i128::from(len)).contains(&last);
        ensure!(
            is_inside,
            "an axis of {len} points has no {count} points from {start} on in steps of {step}"
        );
        let part = source.part(Self::Along { axis: 0, start, step }.span(&[Span::new(0..count, 1)]))?;
        if step < 0 && count > 1 { part.reversed() } else { Ok(part) }
    }
}

/// One [`Pick`] for each axis of a source. An axis of the view that none of them names repeats the values.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct View(Arc<[Pick]>);

/// A field after a view, over those axes of the view along which it varies.
pub(crate) struct Seen {
    pub field: AnyField,
    /// The axis of the view that each of its axes is, in rising order. A single point has none.
    pub places: Vec<usize>,
}

pub(crate) fn all_points(axes: &[Axis]) -> Vec<Span> {
    axes.iter().map(|axis| Span::new(0..axis.points(), 1)).collect()
}

impl View {
    pub fn new(picks: impl IntoIterator<Item = Pick>) -> Self {
        Self(picks.into_iter().collect())
    }

    pub fn identity(axes: usize) -> Self {
        Self::new((0..axes).map(Pick::whole))
    }

    /// The view that puts the axes `own` at these `places` among `axes`. One of a single point may be repeated.
    pub fn placing(own: &[Axis], places: &[usize], axes: &[Axis]) -> Self {
        let pick = |(own, &place): (&Axis, &usize)| {
            if own.points() < axes[place].points() { Pick::Fixed(0) } else { Pick::whole(place) }
        };
        Self::new(own.iter().zip(places).map(pick))
    }

    pub fn picks(&self) -> &[Pick] {
        &self.0
    }

    /// Whether it shows a source with the axes `own` as it is, on `axes`.
    pub fn is_whole(&self, own: &[Axis], axes: &[Axis]) -> bool {
        let is_in_place = |(place, pick): (usize, &Pick)| *pick == Pick::whole(place);
        own.iter().map(Axis::points).eq(axes.iter().map(Axis::points))
            && self.0.iter().enumerate().all(is_in_place)
    }

    /// The view of this one's source, for one who looks at this one through `outer`.
    pub fn through(&self, outer: &Self) -> Self {
        let composed = |pick: &Pick| {
            let Pick::Along { axis, start, step } = *pick else { return *pick };
            let at = |index: u64| start.wrapping_add_signed(step * index as i64);
            match outer.0[axis] {
                Pick::Fixed(index) => Pick::Fixed(at(index)),
                Pick::Along { axis, start, step: apart } => {
                    Pick::Along { axis, start: at(start), step: step.saturating_mul(apart) }
                }
            }
        };
        Self::new(self.0.iter().map(composed))
    }

    /// Gives each axis of the view that has no grain yet the one that its source has there.
    pub fn pass_grain(&self, source: &[Option<Grain>], own: &mut [Option<Grain>]) {
        for (pick, grain) in self.0.iter().zip(source) {
            if let (&Pick::Along { axis, start, step }, Some(grain)) = (pick, grain) {
                own[axis].get_or_insert(grain.seen_from(start, step));
            }
        }
    }

    /// The box of the source that a box of the view needs.
    pub fn source_spans(&self, spans: &[Span]) -> Vec<Span> {
        self.0.iter().map(|pick| pick.span(spans)).collect()
    }

    /// The values on a box of the view, from those on its [`View::source_spans`].
    pub fn arranged(&self, values: Vec<f64>, spans: &[Span]) -> Vec<f64> {
        let counts: Vec<u64> = spans.iter().map(|span| span.count).collect();
        let mut strides = vec![0; spans.len()];
        let mut first = 0;
        let mut stride = 1;
        for pick in self.0.iter().rev() {
            let Pick::Along { axis, step, .. } = *pick else { continue };
            let count = counts[axis] as usize;
            strides[axis] = stride as isize * step.signum() as isize;
            first += if step < 0 { (count - 1) * stride } else { 0 };
            stride *= count;
        }
        let moving: Vec<isize> =
            (0..spans.len()).filter(|&axis| counts[axis] > 1).map(|axis| strides[axis]).collect();
        let is_in_order = moving.is_sorted_by(|a, b| a > b) && moving.last().is_none_or(|&last| last > 0);
        if is_in_order { values } else { restrided(&values, first, &counts, &strides) }
    }

    /// The train of what the view shows of a field. `axes` are those of the view.
    pub fn of_field(&self, field: &AnyField, axes: &[Axis]) -> Result<Seen> {
        let varying = |(own, pick): (usize, &Pick)| match *pick {
            Pick::Along { axis, .. } if axes[axis].points() > 1 => Some((axis, own)),
            _ => None,
        };
        let mut pairs: Vec<(usize, usize)> = self.0.iter().enumerate().filter_map(varying).collect();
        pairs.sort_unstable();
        let (places, own): (Vec<usize>, Vec<usize>) = pairs.into_iter().unzip();
        let field = with_field!(field, field => self.cut(field, axes, &own)?.into());
        Ok(Seen { field, places })
    }

    /// The part of a field that the view shows, with its axes `kept` in that order.
    fn cut<T: Scalar>(&self, field: &Field<T>, axes: &[Axis], kept: &[usize]) -> Result<Field<T>> {
        let spans = self.source_spans(&all_points(axes));
        let fixed: Vec<(usize, u64)> = (0..spans.len())
            .filter(|&axis| spans[axis].count == 1)
            .map(|axis| (axis, spans[axis].start))
            .collect();
        let mut cut = if fixed.is_empty() { field.clone() } else { field.slice(&fixed)? };
        if kept.is_empty() {
            return Ok(cut);
        }
        if !kept.is_sorted() {
            let order: Vec<usize> =
                kept.iter().map(|axis| kept.iter().filter(|other| *other < axis).count()).collect();
            cut = cut.transposed(&order)?;
        }
        let parts: Vec<Span> = kept.iter().map(|&axis| spans[axis]).collect();
        if parts != cut.grid().spans() {
            cut = cut.part(&parts)?;
        }
        let is_falling = |&place: &usize| matches!(self.0[kept[place]], Pick::Along { step: ..0, .. });
        (0..kept.len()).filter(is_falling).try_fold(cut, |cut, place| cut.reversed(place))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_view_of_a_view_takes_the_points_that_both_do() {
        let backwards = View::new([Pick::Along { axis: 1, start: 9, step: -2 }, Pick::whole(0)]);
        let row = View::new([Pick::Fixed(2), Pick::Along { axis: 0, start: 1, step: 3 }]);
        let both = backwards.through(&row);
        assert_eq!(both.picks(), [Pick::Along { axis: 0, start: 7, step: -6 }, Pick::Fixed(2)]);
        assert_eq!(both.source_spans(&[Span::new(0..2, 1)]), [Span::new(1..8, 6), Span::new(2..3, 1)]);
    }

    #[test]
    fn values_are_turned_reversed_and_repeated() {
        let view = View::new([Pick::Along { axis: 2, start: 1, step: -1 }, Pick::whole(0)]);
        let spans = [3, 2, 2].map(|count| Span::new(0..count, 1));
        let got = view.arranged(vec![0.0, 1.0, 2.0, 10.0, 11.0, 12.0], &spans);
        assert_eq!(got, [10.0, 0.0, 10.0, 0.0, 11.0, 1.0, 11.0, 1.0, 12.0, 2.0, 12.0, 2.0]);
    }
}
