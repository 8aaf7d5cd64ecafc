//! Computing one part on the axes that it depends on, and putting it back on the whole grid.

use tt_core::{Doubt, ErrorKind, Options, Outcome, Result, Scaled, Train};

use crate::Interval;
use crate::evaluate::bound::Bound;
use crate::evaluate::job::PartSolver;
use crate::evaluate::method::Method;
use crate::evaluate::setting::Setting;
use crate::evaluate::split::{Outer, Part};
use crate::expression::{Program, Sum};

/// An exponent that stays within this of zero can neither overflow nor underflow, and is not shifted.
const SAFE_EXPONENT: f64 = 300.0;

/// The part's train on the whole grid, or none if it cannot be had safely.
pub(super) fn compute(
    part: &Part,
    whole: &Setting<'_>,
    solve: PartSolver,
    options: &Options,
) -> Result<Option<Outcome<Train>>> {
    let grid = &whole.bound.grid;
    let axes: Vec<usize> = part.slots.iter().filter_map(|&slot| whole.bound.axis_of(slot)).collect();
    let bound = Bound::of_axes(grid.of_axes(&axes)?)?;
    let (mut program, log_scale) = program_of(part, whole.program, &bound)?;
    let switches = program.switches()?;
    let setting = Setting::new(&program, &switches, &bound, Method::Auto, None)?;
    let outcome = match solve(&setting, part.is_wide, options) {
        // Another route meets the same point, and can name it on the whole grid.
        Err(error) if error.kind() == ErrorKind::Domain => return Ok(None),
        other => other?,
    };
    let is_sound = |outcome: &Outcome<Train>| {
        let has_vanished = part.outer == Outer::Exp && outcome.value.norm().is_zero();
        !has_vanished && !outcome.report.doubts.contains(&Doubt::Ties)
    };
    let Some(Outcome { value, report, .. }) = outcome.filter(is_sound) else { return Ok(None) };
    let train = grid.spread(&value, &axes)?;
    Ok(Some(Outcome::new(train.scaled(Scaled::exp2(log_scale * std::f64::consts::LOG2_E)), report)))
}

/// The program of a part on its own axes, and the logarithm of the factor that was taken out of it.
fn program_of(part: &Part, whole: &Program, bound: &Bound<'_>) -> Result<(Program, f64)> {
    let mut scratch = whole.clone();
    let inner = scratch.sum_node(&part.inner)?;
    let mut program = scratch.extract(inner, |slot| part.slots.partition_point(|&own| own < slot))?;
    let inner = program.outputs[0];
    let mut log_scale = 0.0;
    let output = match part.outer {
        Outer::Nothing => inner,
        Outer::Recip => program.call_named("recip", &[inner])?,
        Outer::Exp => {
            let span = |axis: &tt_core::Axis| Interval::of_axis(axis, 0, axis.points() - 1);
            let mut limits = vec![Interval::ALL; program.nodes.len()];
            program.bound(
                &program.needed(&[inner]),
                &bound.grid.axes().iter().map(span).collect::<Vec<_>>(),
                &mut limits,
            );
            // The terms of an exponent may be huge and cancel, so each factor is brought down to at most 1.
            let top = limits[inner].high();
            log_scale = if top.is_finite() && top.abs() > SAFE_EXPONENT { top } else { 0.0 };
            let shifted = program.sum_node(&Sum { constant: -log_scale, terms: vec![(inner, 1.0)] })?;
            program.call_named("exp", &[shifted])?
        }
    };
    program.outputs = vec![output];
    Ok((program, log_scale))
}
