//! Storing the result of a visit, which is the one place where it is rounded.

use tt_core::limits::WHOLE_MARGIN;
use tt_core::thresholds::CHAIN_ROUNDOFF;
use tt_core::{
    AnyField, C64, Certainty, Doubt, Field, Grid, Options, Outcome, Result, Route, Span, Uncertainty,
    with_field,
};

use super::carried::Squares;
use crate::errors::{Errors, Staged, Step};
use crate::graph::Lazy;
use crate::visited::{Jostled, Known, Mode, Visit};

/// A result may have this many times the rank of its inputs, where that is above the default cap.
const RANK_GROWTH: usize = 2;

/// The train of a graph on a grid. Conditions and whole numbers are stored exactly, whatever the tolerance.
pub(super) fn stored(lazy: &Lazy, known: &Known, mode: Mode, grid: &Grid, options: &Options) -> Result<Step> {
    let visit = Visit::new(std::slice::from_ref(lazy), false, known, mode, options)?;
    let input_rank = RANK_GROWTH * lazy.node().traits.rank.unwrap_or(1);
    let accuracy = match lazy.kind().is_whole() {
        true => options.clone().with_tol(CHAIN_ROUNDOFF),
        false => options.clone().with_max_rank(options.target_rank(input_rank)),
    };
    let Outcome { value, mut report, .. } = match visit.parts() > 1 {
        true => Field::<C64>::from_blocks(grid, &visit, &accuracy)?.map(AnyField::from),
        false => Field::<f64>::from_blocks(grid, &visit, &accuracy)?.map(AnyField::from),
    };
    let visited = visit.detour_report();
    if visited.route == Some(Route::Iteration) {
        report.method = visited.method;
        report.iterations = visited.iterations;
        report.error += visited.error;
        report = report.with_error_kind(Certainty::Estimate);
    }
    report.route = visited.route;
    report.converged = options.allows(report.error);
    let is_kept = |doubt: &Doubt| !matches!(doubt, Doubt::InputErrorSwamps { .. });
    visited.doubts.into_iter().filter(is_kept).for_each(|doubt| report.doubt(doubt));
    let errors: Option<Vec<f64>> = visit.input_errors()?.into_iter().collect();
    let largest = errors.map(|errors| errors.into_iter().fold(0.0, f64::max));
    let of_inputs = |largest: f64| {
        if largest == 0.0 {
            return Ok(Uncertainty::ZERO);
        }
        let mode = Mode::Jostled(Jostled::All);
        let jostled = Visit::new(std::slice::from_ref(lazy), false, known, mode, options)?;
        let size = with_field!(&value, field => field.typical_size()).value();
        inherited(&visit, &jostled, size).map(Uncertainty::of_norm)
    };
    Ok(Step {
        inherited: Errors { inputs: largest.map(of_inputs).transpose()?, ..visit.errors() },
        own: Uncertainty::of_norm(report.error),
        input_error: largest.unwrap_or(0.0),
        outcome: Outcome::new(value, report),
    })
}

/// The relative change of a result when its fields move by their recorded errors. `size` is that of its values.
fn inherited(clean: &Visit, jostled: &Visit, size: f64) -> Result<f64> {
    let look = |squares: &mut Squares, spans: &[Span]| {
        squares.look(&clean.columns(spans)?.concat(), &jostled.columns(spans)?.concat(), size);
        Ok(())
    };
    let parts = clean.visitor().fold("total error", Squares::default, look)?;
    Ok(parts.into_iter().fold(Squares::default(), Squares::merged).relative())
}

/// The doubt about a stored condition or count, unless every point reads as it should.
pub(super) fn inexactness(
    lazy: &Lazy,
    known: &Known,
    stored: &Staged,
    options: &Options,
) -> Result<Option<Doubt>> {
    let AnyField::Real(field) = &stored.field else { return Ok(None) };
    // No single point is off by more than all of them together.
    let norm = field.typical_size() * field.train().points().sqrt();
    if stored.report.error.max(CHAIN_ROUNDOFF) * norm.value() <= WHOLE_MARGIN {
        return Ok(None);
    }
    let read = Lazy::field(stored.field.clone()).with_axes_of(lazy);
    let visit = Visit::new(&[lazy.clone(), read], false, known, Mode::Exact, options)?;
    let look = |wrong: &mut u64, spans: &[Span]| {
        let columns = visit.columns(spans)?;
        *wrong += columns[0].iter().zip(&columns[1]).filter(|(want, got)| (*want - *got).abs() > 0.0).count()
            as u64;
        Ok(())
    };
    let points: u64 = visit.visitor().fold("check", || 0, look)?.into_iter().sum();
    Ok((points > 0).then_some(Doubt::NotExact { points }))
}
