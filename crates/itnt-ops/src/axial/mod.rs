//! The operations of the expression language that work along axes: sums, derivatives, filters and transforms.
//!
//! Each has a form on one line of values (`line`), and a form on the digits of an axis (`digits`). [`Way`] chooses.

mod digits;
mod line;
mod reduce;

pub(crate) use line::Filter;
use line::Line;
pub(crate) use reduce::{Reduction, reduce};
use tt_core::limits::MAX_VISITED;
use tt_core::{
    Axis, C64, Core, Doubt, Field, Grid, Options, Outcome, Report, Result, Scalar, Scaled, Span, Train,
    ensure,
};

/// An operator on digits multiplies the rank before it rounds. Past this product, visiting the points is quicker.
const COSTLY_RANK: usize = 400;

/// How an operation along an axis is done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Way {
    /// The axis is one site, so the operation acts on the lines of that core.
    Core,
    /// An automaton acts on the digits of the axis, at any size.
    Digits,
    /// Blocks of whole lines are visited, and the result is compressed.
    Visit,
}

/// What [`Way`] depends on.
#[derive(Clone, Copy, Debug)]
struct Facts {
    has_missing: bool,
    is_one_site: bool,
    /// The most states of the automaton, if there is one.
    states: Option<usize>,
    rank: usize,
    points: f64,
}

impl Facts {
    fn of<T: Scalar>(field: &Field<T>, axis: usize, states: Option<usize>) -> Self {
        let grid = field.grid();
        Self {
            has_missing: grid.missing().is_some(),
            is_one_site: grid.sites().iter().filter(|site| site.axis == axis).count() == 1,
            states,
            rank: field.train().rank(),
            points: grid.points().value(),
        }
    }

    fn way(self) -> Way {
        match self.states {
            _ if self.has_missing => Way::Visit,
            _ if self.is_one_site => Way::Core,
            Some(states) if states * self.rank <= COSTLY_RANK || self.points > MAX_VISITED => Way::Digits,
            _ => Way::Visit,
        }
    }
}

/// A result, and the factor by which the operation scales the root mean square of an error in its input.
pub(crate) struct Applied<T: Scalar> {
    pub outcome: Outcome<Field<T>>,
    pub gain: Scaled,
}

fn rounded<T: Scalar>(train: &Train<T>, grid: Grid, options: &Options) -> Result<Outcome<Field<T>>> {
    let options = options.clone().with_max_rank(options.target_rank(train.rank()));
    let Outcome { mut value, mut report, .. } = train.round(&options)?;
    if grid.is_padded() && report.error > 0.0 {
        // Rounding counts the padding, so the error on the grid alone can be larger.
        let share =
            (Field::new(train.clone(), grid.clone())?.norm()? / train.norm()).value().clamp(1e-3, 1.0);
        if options.tol().is_some_and(|tol| report.error > share * tol) {
            let tighter = options.clone().with_tol(share * options.target_tol());
            Outcome { value, report, .. } = train.round(&tighter)?;
        }
        report = Report::new("", &value, report.error / share, &options)
            .with_error_kind(tt_core::Certainty::Bound);
    }
    report.method = "cores".into();
    Ok(Outcome::new(Field::new(value, grid)?, report))
}

/// Compresses the blocks of a result, with room for the rank of its input.
fn visited<T: Scalar>(
    input: &Field<T>,
    grid: &Grid,
    blocks: &dyn tt_core::Blocks<T>,
    options: &Options,
) -> Result<Outcome<Field<T>>> {
    let options = options.clone().with_max_rank(options.target_rank(2 * input.train().rank()));
    Field::from_blocks(grid, blocks, &options)
}

/// Changes each line along the middle axis of an array of shape (any, `len`, `inner`), and keeps the span `kept`.
fn map_lines<T: Scalar>(values: &[T], len: usize, inner: usize, kept: Span, change: &Line<'_, T>) -> Vec<T> {
    let count = kept.count as usize;
    let mut result = vec![T::ZERO; values.len() / len * count];
    for (slab, out) in values.chunks(len * inner).zip(result.chunks_mut(count * inner)) {
        for column in 0..inner {
            let changed = change(slab[column..].iter().step_by(inner).copied().collect());
            let kept = changed[kept.start as usize..].iter().take(count);
            out[column..].iter_mut().step_by(inner).zip(kept).for_each(|(slot, &value)| *slot = value);
        }
    }
    result
}

fn on_core<T: Scalar>(field: &Field<T>, axis: usize, change: &Line<'_, T>) -> Result<Train<T>> {
    let len = field.grid().axes()[axis].points() as usize;
    let padded = |mut line: Vec<T>| {
        let dim = line.len();
        line.truncate(len);
        line = change(line);
        line.resize(dim, line[len - 1]);
        line
    };
    let core = |(core, site): (&Core<T>, &tt_core::Site)| {
        if site.axis != axis {
            return Ok(core.clone());
        }
        let all = Span::new(0..site.dim as u64, 1);
        Core::new(
            core.left(),
            site.dim,
            core.right(),
            map_lines(core.data(), site.dim, core.right(), all, &padded),
        )
    };
    let cores = field.train().cores().iter().zip(field.grid().sites()).map(core).collect::<Result<_>>()?;
    crate::linear::rescaled(cores, field.train())
}

fn on_lines<T: Scalar>(
    field: &Field<T>,
    axis: usize,
    change: &Line<'_, T>,
    options: &Options,
) -> Result<Outcome<Field<T>>> {
    let len = field.grid().axes()[axis].points();
    let blocks = |spans: &[Span]| {
        let mut whole = spans.to_vec();
        whole[axis] = Span::new(0..len, 1);
        let inner = spans[axis + 1..].iter().map(|span| span.count).product::<u64>() as usize;
        let points = whole.iter().map(|span| span.count).product::<u64>();
        options.reserve("a block of whole lines", (2 * points) as f64 * size_of::<T>() as f64)?;
        Ok(map_lines(&field.block(&whole)?, len as usize, inner, spans[axis], change))
    };
    visited(field, field.grid(), &blocks, options)
}

/// Applies a filter along one axis.
pub(crate) fn filter<T: Scalar>(
    field: &Field<T>,
    axis: usize,
    filter: Filter,
    options: &Options,
) -> Result<Applied<T>> {
    let own = &field.grid().axes()[axis];
    ensure!(
        filter != Filter::Derivative || own.points() > 1,
        "a derivative needs two points, and axis {axis} has one"
    );
    let outcome = match Facts::of(field, axis, digits::states(filter, own)).way() {
        Way::Core => rounded(&on_core(field, axis, &*filter.on(own))?, field.grid().clone(), options)?,
        Way::Digits => return digits::filter(field, axis, filter, options),
        Way::Visit => {
            ensure!(
                field.grid().points().value() <= MAX_VISITED,
                "on a grid of over 2^32 points, a derivative needs even coordinates, and sigma must be at most {}",
                digits::MAX_SIGMA
            );
            on_lines(field, axis, &*filter.on(own), options)?
        }
    };
    Ok(Applied { outcome, gain: filter.gain(own).into() })
}

/// The discrete Fourier transform along some axes, or its inverse, as in NumPy.
pub(crate) fn fourier(
    field: &Field<C64>,
    axes: &[usize],
    is_inverse: bool,
    options: &Options,
) -> Result<Applied<C64>> {
    let grid = field.grid();
    ensure!(
        grid.missing().is_none(),
        "a Fourier transform needs every value; fill the missing ones with where and isnan"
    );
    axes.iter().try_for_each(|&axis| crate::linear::check_plain(grid, axis))?;
    let each = options.clone().with_tol(options.tol().map(|tol| tol / axes.len() as f64));
    let way = |axis: usize| {
        let is_binary = grid.sites().iter().all(|site| site.axis != axis || site.dim <= 2);
        let has_automaton = is_binary && !grid.padded_axes().contains(&axis);
        Facts::of(field, axis, has_automaton.then_some(crate::fourier::NODES)).way()
    };
    let (by_digits, by_lines): (Vec<usize>, Vec<usize>) =
        axes.iter().partition(|&&axis| way(axis) == Way::Digits);
    let mut outcome = Outcome::new(field.clone(), Report::new("cores", field.train(), 0.0, options));
    for &axis in &by_lines {
        let line = line::fourier(grid.axes()[axis].points() as usize, is_inverse);
        let next = match way(axis) {
            Way::Core => rounded(&on_core(&outcome.value, axis, &*line)?, grid.clone(), &each)?,
            _ => on_lines(&outcome.value, axis, &*line, &each)
                .map_err(|error| error.within("a Fourier transform whose length is no power of two"))?,
        };
        outcome = chained(&outcome.report, next, options);
    }
    if !by_digits.is_empty() {
        let next = crate::fourier::along_axes(
            outcome.value,
            &by_digits,
            if is_inverse { 1.0 } else { -1.0 },
            &each,
        )?;
        outcome = chained(&outcome.report, next, options);
    }
    let mut dual = outcome.value.grid().axes().to_vec();
    for &axis in axes {
        dual[axis] = dual_axis(&grid.axes()[axis]);
    }
    let dual = Grid::from_sites(dual, &outcome.value.grid().site_list())?;
    outcome.value = Field::new(outcome.value.train().clone(), dual)?;
    let points =
        axes.iter().fold(Scaled::from(1.0), |all, &axis| all * (grid.axes()[axis].points() as f64).into());
    Ok(Applied { outcome, gain: if is_inverse { Scaled::from(1.0) / points.sqrt() } else { points.sqrt() } })
}

/// The axis after a transform. It remembers the coordinates before, so that a second transform gives them back.
fn dual_axis(axis: &Axis) -> Axis {
    const KEYS: [&str; 2] = ["dual_origin", "dual_step"];
    let dual = axis.name().iter().fold(crate::fourier::dual(axis), |dual, name| dual.named(name));
    let remembered = KEYS.map(|key| axis.labels().get(key)?.parse::<f64>().ok());
    match (remembered, axis.spacing()) {
        // A part of the frequencies stands for another step.
        ([Some(origin), Some(step)], _) if (step / dual.step() - 1.0).abs() < 1e-12 => {
            dual.spaced(origin, step)
        }
        (_, Some((origin, step))) => dual.with_labels(
            KEYS.into_iter().map(String::from).zip([origin, step].map(|x| x.to_string())).collect(),
        ),
        _ => dual,
    }
}

/// A result with the error and the doubts of the step before it.
pub(crate) fn chained<T: Scalar>(
    before: &Report,
    next: Outcome<Field<T>>,
    options: &Options,
) -> Outcome<Field<T>> {
    let mut report =
        Report::new(&next.report.method, next.value.train(), before.error + next.report.error, options);
    before.doubts.iter().chain(&next.report.doubts).for_each(|doubt: &Doubt| report.doubt(doubt.clone()));
    Outcome::new(next.value, report)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_field_has_its_way() {
        let bits = Facts { has_missing: false, is_one_site: false, states: Some(3), rank: 20, points: 1e7 };
        let cases = [
            (bits, Way::Digits),
            (Facts { rank: 500, ..bits }, Way::Visit),
            (Facts { rank: 500, points: 1e12, ..bits }, Way::Digits),
            (Facts { states: None, ..bits }, Way::Visit),
            (Facts { is_one_site: true, states: None, rank: 500, ..bits }, Way::Core),
            (Facts { is_one_site: true, has_missing: true, ..bits }, Way::Visit),
        ];
        cases.into_iter().for_each(|(facts, way)| assert_eq!(facts.way(), way, "{facts:?}"));
    }
}
