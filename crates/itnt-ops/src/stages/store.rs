//! Storing the result of a visit, which is the one place where it is rounded.

use tt_core::limits::WHOLE_MARGIN;
use tt_core::thresholds::CHAIN_ROUNDOFF;
use tt_core::{
    AnyField, C64, Certainty, Doubt, Field, Grid, Options, Outcome, Result, Route, Span, with_field,
};

use crate::expression::Noise;
use crate::graph::Lazy;
use crate::visited::{Known, Mode, Visit};

/// A result may have this many times the rank of its inputs, where that is above the default cap.
const RANK_GROWTH: usize = 2;

/// The train of a graph on a grid. Conditions and whole numbers are stored exactly, whatever the tolerance.
pub(super) fn stored(
    lazy: &Lazy,
    known: &Known,
    mode: Mode,
    grid: &Grid,
    options: &Options,
) -> Result<Outcome<AnyField>> {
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
    let visited = visit.report();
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
    if let Some(largest) = errors.map(|errors| errors.into_iter().fold(0.0, f64::max)) {
        let size = with_field!(&value, field => field.typical_size()).value();
        let inherited = if largest > 0.0 {
            inherited(
                &visit,
                &Visit::new(std::slice::from_ref(lazy), false, known, Mode::Jostled, options)?,
                size,
            )?
        } else {
            0.0
        };
        let total = inherited.hypot(report.error);
        report.total_error = Some(total);
        if Noise::swamps(inherited, largest.max(report.error)) {
            report.doubt(Doubt::InputErrorSwamps { total });
        }
    }
    Ok(Outcome::new(with_field!(value, field => field.with_error(report.total_error).into()), report))
}

/// Sums of squares over the points at which both of two arrays have a value.
#[derive(Default)]
struct Squares {
    change: f64,
    norm: f64,
}

/// The relative change of a result when its fields move by their recorded errors. `size` is that of its values.
fn inherited(clean: &Visit, jostled: &Visit, size: f64) -> Result<f64> {
    let scale = if size.is_normal() { size.recip() } else { 1.0 };
    let look = |squares: &mut Squares, spans: &[Span]| {
        for (clean, noisy) in clean.columns(spans)?.concat().into_iter().zip(jostled.columns(spans)?.concat())
        {
            let change = ((noisy - clean) * scale).powi(2);
            // Noise that leaves a domain says nothing, as the original data lay within it.
            if change.is_finite() {
                squares.change += change;
                squares.norm += (noisy * scale).powi(2);
            }
        }
        Ok(())
    };
    let parts = clean.visitor().fold("total error", Squares::default, look)?;
    let change: f64 = parts.iter().map(|part| part.change).sum();
    let norm: f64 = parts.iter().map(|part| part.norm).sum();
    Ok(if change == 0.0 { 0.0 } else { (change / norm.max(change)).sqrt() })
}

/// The doubt about a stored condition or count, unless every point reads as it should.
pub(super) fn inexactness(
    lazy: &Lazy,
    known: &Known,
    stored: &Outcome<AnyField>,
    options: &Options,
) -> Result<Option<Doubt>> {
    let AnyField::Real(field) = &stored.value else { return Ok(None) };
    // No single point is off by more than all of them together.
    let norm = field.typical_size() * field.train().points().sqrt();
    if stored.report.error.max(CHAIN_ROUNDOFF) * norm.value() <= WHOLE_MARGIN {
        return Ok(None);
    }
    let read = Lazy::field(stored.value.clone()).with_axes_of(lazy);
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
