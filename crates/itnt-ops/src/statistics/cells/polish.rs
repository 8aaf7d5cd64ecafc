//! Improving an extreme point that the limits on cells could not prove, one axis at a time.

use tt_core::{Options, Result};

use super::cell::Extremes;
use super::space::Space;

/// The points of one look along an axis. The next look is between the neighbours of the best of them.
const LINE_POINTS: u64 = 128;
/// The most passes over all axes, and the most multiply-adds: a fraction of a second.
const PASSES: usize = 4;
const WORK: f64 = 2e9;

pub(super) fn polish(
    space: &Space<'_>,
    extremes: &mut Extremes,
    highest: bool,
    options: &Options,
) -> Result<()> {
    let best =
        |extremes: &Extremes| extremes.ends[usize::from(highest)].best.first().map(|own| own.index.clone());
    let mut work = 0.0;
    for _ in 0..PASSES {
        let before = best(extremes);
        for (place, &axis) in space.axes.iter().enumerate() {
            let mut reach = space.len(place);
            while let Some(centre) = best(extremes).filter(|_| reach > 0 && work < WORK) {
                options.check()?;
                let range =
                    centre[axis].saturating_sub(reach)..space.len(place).min(centre[axis] + reach + 1);
                let step = (range.end - range.start).div_ceil(LINE_POINTS);
                let moved = |index: u64| {
                    let mut point = centre.clone();
                    point[axis] = index;
                    point
                };
                let indices: Vec<Vec<u64>> = range.step_by(step as usize).map(moved).collect();
                extremes.look(space, &space.columns(&indices)?, &indices);
                work += indices.len() as f64 * space.point_work();
                reach = step - 1;
            }
        }
        if best(extremes) == before {
            break;
        }
    }
    Ok(())
}
