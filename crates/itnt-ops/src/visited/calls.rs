//! Running the calls along axes of a visit on one box.

use std::sync::PoisonError;

use tt_core::{Result, Span};

use super::ends::{self, Take};
use super::filters::{self, CARRY_POINTS, Narrowing};
use super::mode::{Columns, Mode};
use super::plan::{Call, StepId};
use super::reduce::{Partial, Reducer};
use super::run::{Held, Scope, Visit};
use super::tiles;
use crate::axial::{Operation, Reduction};
use crate::expression::locate;
use crate::graph::{Pick, View, all_points};
use crate::tally::Ranks;

impl Visit {
    /// A reduction of a region of its argument.
    pub(super) fn reduced(
        &self,
        call: &Call,
        reduction: Reduction,
        region: &[Span],
        scope: &Scope,
    ) -> Result<Columns> {
        let of = |reduction: Reduction, take: Take| self.reduction_of(call, reduction, take, region, scope);
        match reduction {
            _ if !matches!(self.mode, Mode::Enclosed) => of(reduction, Take::All),
            Reduction::Variance { ddof } | Reduction::Deviation { ddof } => {
                let centres = of(Reduction::Deviation { ddof }, Take::Centres)?.swap_remove(0);
                let radii = of(Reduction::Max, Take::Radius)?.swap_remove(0);
                let is_squared = matches!(reduction, Reduction::Variance { .. });
                Ok(ends::of_deviations(&centres, &radii, ddof, is_squared))
            }
            _ => of(reduction, Take::All).map(ends::ordered),
        }
    }

    fn reduction_of(
        &self,
        call: &Call,
        reduction: Reduction,
        take: Take,
        region: &[Span],
        scope: &Scope,
    ) -> Result<Columns> {
        let argument = &self.plan.steps[call.argument];
        let is_reduced = (0..region.len()).map(|axis| call.along.contains(&axis)).collect();
        let reducer = Reducer { reduction, axes: &argument.axes, is_reduced };
        if let Reduction::Quantile(share) = reduction {
            return self.quantiles(call, &reducer, share, region, scope);
        }
        let of_tile = |spans: &[Span], scope: &Scope| -> Result<Vec<Partial>> {
            let parts = take.of(self.block_of(call.argument, spans, scope)?);
            Ok(parts.into_iter().map(|values| reducer.of_tile(values, spans)).collect())
        };
        let visitor = self.visitor_of(call.argument, region);
        if visitor.boxes() == 1 {
            return Ok(reducer.finish(of_tile(region, scope)?));
        }
        let kept = reducer.kept(region);
        let start = || vec![reducer.nothing(Span::points(&kept) as usize); take.count(argument.parts)];
        let merge = |all: &mut Vec<Partial>, parts: &[Partial], spans: &[Span]| {
            all.iter_mut().zip(parts).for_each(|(all, part)| reducer.merge(all, &kept, part, spans));
        };
        let look = |all: &mut Vec<Partial>, spans: &[Span]| {
            of_tile(spans, &Scope::default()).map(|parts| merge(all, &parts, &reducer.kept(spans)))
        };
        // A reduction that is asked for its whole result at once is the outermost loop.
        let stage = if *region == all_points(&argument.axes) { "along axes" } else { "" };
        let states = visitor.fold(stage, start, look)?.into_iter();
        let all = states.reduce(|mut all, state| {
            merge(&mut all, &state, &kept);
            all
        });
        Ok(reducer.finish(all.unwrap_or_else(start)))
    }

    fn quantiles(
        &self,
        call: &Call,
        reducer: &Reducer<'_>,
        share: f64,
        region: &[Span],
        scope: &Scope,
    ) -> Result<Columns> {
        if !self.is_tiled(call) {
            let parts = self.block_of(call.argument, region, scope)?.into_iter();
            return Ok(parts
                .map(|values| tiles::quantiles(values, region, &reducer.is_reduced, share))
                .collect());
        }
        let kept = reducer.kept(region);
        let of_line = |part: usize, place: usize| {
            let point: Vec<Span> =
                Span::index(&kept, place).into_iter().map(|i| Span::new(i..i + 1, 1)).collect();
            let visitor = self.visitor_of(call.argument, &self.plan.reduced_region(call, &point));
            Ranks::quantile(&visitor, share, |spans| {
                let mut values = self.block_of(call.argument, spans, &Scope::default())?.swap_remove(part);
                values.retain(|value| !value.is_nan());
                Ok(values)
            })
        };
        let of_part =
            |part: usize| (0..Span::points(&kept) as usize).map(|place| of_line(part, place)).collect();
        (0..self.plan.steps[call.argument].parts).map(of_part).collect()
    }

    pub(super) fn filtered(
        &self,
        step: StepId,
        call: &Call,
        spans: &[Span],
        scope: &Scope,
    ) -> Result<Columns> {
        let own = &self.plan.steps[call.argument];
        let sources = filters::sources(call.operation, &own.axes, &call.along, spans);
        if let (Operation::Filter(filter), &[axis]) = (call.operation, &call.along[..])
            && let Some(pieces) = filters::pieces(filter, own.axes[axis].points(), spans[axis])
        {
            let read = sources
                .iter()
                .map(|spans| self.block_of(call.argument, spans, scope))
                .collect::<Result<Vec<_>>>()?;
            let part = |part: usize| {
                let mut read = read.iter().map(|parts| &parts[part][..]);
                let pieces: Vec<_> =
                    pieces.iter().map(|&piece| (piece, piece.source.and_then(|_| read.next()))).collect();
                filters::joined(&pieces, spans, axis)
            };
            return Ok((0..own.parts).map(part).collect());
        }
        let lines = Narrowing { axes: &own.axes, along: &call.along, source: &sources[0], result: spans };
        lines.reserve(&self.options).map_err(|error| locate(call.column, error))?;
        let parts = self.block_of(call.argument, &sources[0], scope)?;
        if matches!(self.mode, Mode::Enclosed) && call.operation.reach(&own.axes[call.along[0]], 0).is_some()
        {
            return ends::through_lines(&lines, call.operation, parts);
        }
        let Operation::Filter(filter) = call.operation else {
            let is_inverse = call.operation == Operation::Fourier { is_inverse: true };
            return lines.transformed(&parts, is_inverse).map_err(|error| locate(call.column, error));
        };
        let energies = self.energies.get(&step).map(|energies| (energies, mean_square(&parts)));
        let mut parts: Columns = parts.into_iter().map(|values| lines.filtered(values, filter)).collect();
        if let Some((energies, argument)) = energies {
            let mut energies = energies.lock().unwrap_or_else(PoisonError::into_inner);
            energies.argument += argument * Span::points(spans);
            energies.result += mean_square(&parts) * Span::points(spans);
        }
        if let Some(carries) = &self.carries[step] {
            add_carries(&mut parts, carries, spans, call.along[0]);
        }
        Ok(parts)
    }

    /// The totals from which a running sum starts, if a region of it reaches past the first.
    pub(super) fn carries_of(&self, call: &Call, region: &[Span]) -> Result<Option<Held>> {
        let axis = call.along[0];
        let starts = region[axis].at(region[axis].count - 1) / CARRY_POINTS + 1;
        if starts == 1 {
            return Ok(None);
        }
        let mut stretch = region.to_vec();
        let others = Span::points(region) as usize / region[axis].count as usize;
        let mut totals = vec![vec![0.0; others]; self.plan.steps[call.argument].parts];
        let mut parts = totals.clone();
        for start in (0..starts - 1).map(|number| number * CARRY_POINTS) {
            self.options.progress("along axes", start as usize, (starts * CARRY_POINTS) as usize)?;
            stretch[axis] = Span::new(start..start + CARRY_POINTS, 1);
            let sums = self.reduced(call, Reduction::Sum, &stretch, &Scope::default())?;
            for ((part, totals), sums) in parts.iter_mut().zip(&mut totals).zip(sums) {
                totals.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
                part.extend_from_slice(totals);
            }
        }
        // The numbers of the stretches are the first axis, and the others follow.
        stretch.remove(axis);
        stretch.insert(0, Span::new(0..starts, 1));
        Ok(Some(Held { region: stretch, parts }))
    }
}

/// Adds to a box of running sums the totals of the stretches before it.
fn add_carries(parts: &mut Columns, carries: &Held, spans: &[Span], axis: usize) {
    let others = (0..spans.len()).filter(|&other| other != axis).map(Pick::whole);
    let view = View::new([Pick::Fixed(spans[axis].start / CARRY_POINTS)].into_iter().chain(others));
    for (values, totals) in parts.iter_mut().zip(carries.block(&view.source_spans(spans))) {
        values.iter_mut().zip(view.arranged(totals, spans)).for_each(|(value, total)| *value += total);
    }
}

fn mean_square(parts: &Columns) -> f64 {
    let squares: f64 =
        parts.iter().flatten().filter(|value| !value.is_nan()).map(|value| value * value).sum();
    squares / parts[0].len() as f64
}
