//! What `--slice` picks out of a field.

use crate::io::Auxiliary;
use crate::ops::{self, Lazy};
use crate::prelude::*;
use crate::tt::{Labels, Span, ensure, with_field};

/// A field with its fixed axes taken out, and the spans of the others.
pub struct Selection {
    pub field: AnyField,
    pub spans: Vec<Span>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Pick {
    Index(u64),
    Span(Span),
}

/// An index or a range as in Python: a negative number counts from the end, and a range stops at the ends.
fn pick(text: &str, len: u64) -> Option<Pick> {
    let number = |word: &str| word.trim().parse::<i64>().ok().map(|i| if i < 0 { i + len as i64 } else { i });
    let end = |word: &str, default: u64| {
        if word.trim().is_empty() { Some(default) } else { Some(number(word)?.clamp(0, len as i64) as u64) }
    };
    match text.split(':').collect::<Vec<_>>()[..] {
        [index] => u64::try_from(number(index)?).ok().map(Pick::Index),
        [start, stop] | [start, stop, ""] => Some(Pick::Span(Span::new(end(start, 0)?..end(stop, len)?, 1))),
        [start, stop, step] => Some(Pick::Span(Span::new(
            end(start, 0)?..end(stop, len)?,
            step.trim().parse().ok().filter(|&step| step > 0)?,
        ))),
        _ => None,
    }
}

/// What some slices take of each axis of a grid.
fn picks(grid: &Grid, slices: &[String]) -> Result<Vec<Pick>> {
    let axes = grid.axes();
    let mut picks: Vec<Option<Pick>> = vec![None; axes.len()];
    for slice in slices {
        let count = slice.split(',').count();
        ensure!(
            slice.contains('=') || count == axes.len(),
            "--slice {slice} has {count} places, and the field has {} axes; or write AXIS=INDEX",
            axes.len()
        );
        for (place, part) in slice.split(',').map(str::trim).enumerate().filter(|(_, part)| *part != ":") {
            let (axis, text) = match part.split_once('=') {
                Some((name, text)) => {
                    (name.parse().ok().or(axes.iter().position(|axis| axis.name() == Some(name))), text)
                }
                None => (Some(place), part),
            };
            let invalid = || {
                Error::invalid(format!(
                    "--slice {part} needs the number or name of an axis, and a whole index or START:STOP:STEP"
                ))
            };
            let axis = axis.ok_or_else(invalid)?;
            grid.check_axis(axis)?;
            let picked = pick(text, axes[axis].points()).ok_or_else(invalid)?;
            ensure!(
                !matches!(picked, Pick::Span(span) if span.count == 0),
                "--slice {part} holds no points of the {} that the axis has",
                axes[axis].points()
            );
            ensure!(picks[axis].replace(picked).is_none(), "axis {axis} is fixed twice");
        }
    }
    Ok(picks.into_iter().zip(grid.spans()).map(|(pick, whole)| pick.unwrap_or(Pick::Span(whole))).collect())
}

/// What some slices take of a lazy array. A single point keeps one axis.
pub fn view(lazy: &Lazy, slices: &[String]) -> Result<Lazy> {
    let mut shape = Vec::new();
    let own = |pick: Pick| match pick {
        Pick::Index(index) => ops::Pick::Fixed(index),
        Pick::Span(span) => {
            shape.push(span.count);
            ops::Pick::Along {
                axis: shape.len() - 1,
                start: span.start,
                step: span.step.min(i64::MAX as u64) as i64,
            }
        }
    };
    let grid = Grid::from_axes(lazy.axes().to_vec(), Layout::Whole)?;
    let picks: Vec<ops::Pick> = picks(&grid, slices)?.into_iter().map(own).collect();
    lazy.view(&picks, if shape.is_empty() { &[1] } else { &shape })
}

/// The labels of those slices. They hold what is left of the coordinates that are no axis's.
pub fn labels(lazy: &Lazy, whole: Labels, slices: &[String]) -> Result<Labels> {
    if slices.is_empty() {
        return Ok(whole);
    }
    let mut auxiliary = Auxiliary::of_labels(&whole)?;
    let grid = Grid::from_axes(lazy.axes().to_vec(), Layout::Whole)?;
    for (pick, axis) in picks(&grid, slices)?.into_iter().zip(lazy.axes()) {
        if let Pick::Index(index) = pick {
            auxiliary = auxiliary.pinned(axis, index, false)?;
        }
    }
    auxiliary.cut_to(view(lazy, slices)?.axes()).labelled(whole)
}

impl Selection {
    pub fn of(field: AnyField, slices: &[String]) -> Result<Self> {
        let mut fixed = Vec::new();
        let mut spans = Vec::new();
        for (axis, pick) in picks(field.grid(), slices)?.into_iter().enumerate() {
            match pick {
                Pick::Index(index) => fixed.push((axis, index)),
                Pick::Span(span) => spans.push(span),
            }
        }
        let field = if fixed.is_empty() {
            field
        } else {
            with_field!(field, field => AnyField::from(field.slice(&fixed)?))
        };
        Ok(Self { spans: if spans.is_empty() { field.grid().spans() } else { spans }, field })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn picks_are_as_in_python() {
        let span = |range, step| Some(Pick::Span(Span::new(range, step)));
        let picks = ["3", "-1", "2:5", "-3:", ":99:4", "1:2:0", "-11", "a"].map(|text| pick(text, 10));
        assert_eq!(
            picks,
            [
                Some(Pick::Index(3)),
                Some(Pick::Index(9)),
                span(2..5, 1),
                span(7..10, 1),
                span(0..10, 4),
                None,
                None,
                None
            ]
        );
    }
}
