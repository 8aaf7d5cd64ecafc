//! Which axes of several operands are the same axis.
//!
//! Axes are matched by name. An axis with no name is matched by its place from the end, as in NumPy. An axis that an
//! operand lacks, or has one point of, is repeated.

use std::collections::{HashMap, HashSet};

use tt_core::{Axis, Doubt, Error, Result};

use super::node::Axes;

/// Coordinates are the same if they differ by this share of their size, as those that were once `f32` do.
const SAME_COORDINATES: f64 = 1e-6;

/// What tells one axis of an expression from the others.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Key {
    Name(String),
    /// The place from the end, of an axis with no name.
    Place(usize),
}

/// The keys of a named input's axes, given the axes of the input that has most.
pub(super) fn input_keys(own: &[Axis], reference: &[Axis]) -> Vec<Key> {
    let key = |axes: &[Axis], from_end: usize| match axes.iter().rev().nth(from_end).and_then(Axis::name) {
        Some(name) if axes.iter().filter(|axis| axis.name() == Some(name)).count() == 1 => {
            Key::Name(name.into())
        }
        _ => Key::Place(from_end),
    };
    let is_shared =
        |key: &Key| matches!(key, Key::Name(name) if reference.iter().any(|axis| axis.name() == Some(name)));
    let by_itself: Vec<Key> = (0..own.len()).rev().map(|from_end| key(own, from_end)).collect();
    // Fields of one shape with no name in common are paired by place.
    let is_twin = own.iter().map(Axis::points).eq(reference.iter().map(Axis::points))
        && !by_itself.iter().any(is_shared);
    let matched = |(place, own_key): (usize, &Key)| {
        let from_end = own.len() - 1 - place;
        let theirs = key(reference, from_end);
        let lacks_name = matches!(own_key, Key::Place(_)) || matches!(theirs, Key::Place(_));
        let is_by_place = is_twin || lacks_name && !is_shared(own_key) && from_end < reference.len();
        let is_free = theirs == *own_key || !by_itself.contains(&theirs);
        if is_by_place && is_free { theirs } else { own_key.clone() }
    };
    by_itself.iter().enumerate().map(matched).collect()
}

/// The names of some axes, if each has one of its own.
fn names(axes: &[Axis]) -> Option<Vec<&str>> {
    let names: Vec<&str> = axes.iter().map(Axis::name).collect::<Option<_>>()?;
    (names.iter().collect::<HashSet<_>>().len() == names.len()).then_some(names)
}

/// The keys of each operand of a call on arrays: names if all axes have one, as in xarray, and else places.
pub(super) fn array_keys(operands: &[&[Axis]]) -> Vec<Vec<Key>> {
    let named: Vec<Option<Vec<&str>>> = operands.iter().map(|axes| names(axes)).collect();
    if named.iter().all(Option::is_some) {
        return named
            .iter()
            .flatten()
            .map(|own| own.iter().map(|&name| Key::Name(name.into())).collect())
            .collect();
    }
    // A plain array among the operands does not stop the others from being paired by name.
    let widest = named.iter().flatten().min_by_key(|own| std::cmp::Reverse(own.len()));
    let keys = |(axes, own): (&&[Axis], &Option<Vec<&str>>)| {
        let from_end = |name: &&str| widest?.iter().rev().position(|known| known == name);
        let by_name: Option<Vec<usize>> = own.as_ref().and_then(|own| own.iter().map(from_end).collect());
        by_name.unwrap_or_else(|| (0..axes.len()).rev().collect()).into_iter().map(Key::Place).collect()
    };
    operands.iter().zip(&named).map(keys).collect()
}

/// One of the things whose axes are paired.
pub(super) struct Part<'a> {
    /// What messages call it.
    pub label: &'a str,
    pub shape: &'a Axes,
    pub keys: &'a [Key],
}

/// What happens where paired axes have different coordinates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mismatch {
    Refuse,
    /// The first operand gives the coordinates, so that `f[1:] - f[:-1]` works.
    Warn,
}

pub(super) struct Paired {
    pub shape: Axes,
    pub keys: Vec<Key>,
    /// For each part, the places of its axes.
    pub places: Vec<Vec<usize>>,
    pub doubts: Vec<Doubt>,
}

/// An axis of the result so far.
#[derive(Clone)]
struct Known<'a> {
    axis: Axis,
    uncut: &'a Axis,
    owner: &'a Part<'a>,
}

/// Whether two axes of one length have the same coordinates, to within a share of their size.
pub(crate) fn have_same_coordinates(a: &Axis, b: &Axis, share: f64) -> bool {
    let last = a.points() - 1;
    let size = a.coordinate(0.0).abs().max(a.coordinate(last as f64).abs());
    // A late date differs from the next by a small share of itself.
    let slack = (share * size).min(0.1 * a.step().abs()).max(f64::EPSILON * size);
    let is_same = |index: u64| (a.coordinate(index as f64) - b.coordinate(index as f64)).abs() <= slack;
    if a.listed().or(b.listed()).is_some() { (0..=last).all(is_same) } else { is_same(0) && is_same(last) }
}

/// Whether pairing two axes of one length by place is likely to be a mistake.
fn is_misaligned(known: &Known<'_>, other: &Known<'_>) -> bool {
    let is_measured = |own: &Known<'_>| own.axis.name().is_some() && own.uncut.has_coordinates();
    let is_shifted_slice = known.uncut.points() == other.uncut.points()
        && have_same_coordinates(known.uncut, other.uncut, SAME_COORDINATES)
        && known.axis.step() * other.axis.step() > 0.0;
    is_measured(known)
        && is_measured(other)
        && known.axis.points() > 1
        && !is_shifted_slice
        && !have_same_coordinates(&known.axis, &other.axis, SAME_COORDINATES)
}

fn refusal(known: &Known<'_>, other: &Known<'_>, axis: &str, what: &str) -> Error {
    let shape = |own: &Known<'_>| {
        own.owner.shape.axes.iter().map(|axis| axis.points().to_string()).collect::<Vec<_>>().join(" x ")
    };
    Error::invalid(format!(
        "{} and {} are on different grids: their shapes are {} and {}, and axis {axis} has {what}",
        known.owner.label,
        other.owner.label,
        shape(known),
        shape(other)
    ))
}

/// The axis that two paired ones make. `label` names it in a message.
fn joined<'a>(known: Known<'a>, other: Known<'a>, label: &str, mismatch: Mismatch) -> Result<Known<'a>> {
    match (known.axis.points(), other.axis.points()) {
        (a, b) if a == b && mismatch == Mismatch::Refuse => match known.axis.joined(&other.axis) {
            Some(axis) => Ok(Known { axis, ..known }),
            None => Err(refusal(&known, &other, label, "coordinates that differ")),
        },
        (a, b) if a == b && known.axis.name().is_none() && !known.axis.has_coordinates() => Ok(other),
        (a, b) if a == b || b == 1 => Ok(known),
        (1, _) => Ok(other),
        (a, b) => {
            let what = format!("{a} points in one and {b} in the other, which do not broadcast");
            Err(refusal(&known, &other, label, &what))
        }
    }
}

/// The axes that some parts share: those of the first that has most, and then any others in their turn.
pub(super) fn paired(parts: &[Part<'_>], mismatch: Mismatch) -> Result<Paired> {
    let widest = parts.iter().min_by_key(|part| std::cmp::Reverse(part.keys.len()));
    let mut keys: Vec<Key> = Vec::new();
    let mut place_of: HashMap<&Key, usize> = HashMap::new();
    for key in widest.into_iter().chain(parts).flat_map(|part| part.keys) {
        place_of.entry(key).or_insert_with(|| {
            keys.push(key.clone());
            keys.len() - 1
        });
    }
    let mut axes: Vec<Option<Known<'_>>> = vec![None; keys.len()];
    let mut doubts = Vec::new();
    for part in parts {
        for (own, key) in part.keys.iter().enumerate() {
            let place = place_of[key];
            let other =
                Known { axis: part.shape.axes[own].clone(), uncut: &part.shape.uncut[own], owner: part };
            let Some(known) = axes[place].take() else {
                axes[place] = Some(other);
                continue;
            };
            let label = known.axis.name().map_or(place.to_string(), String::from);
            if known.axis.points() == other.axis.points() && is_misaligned(&known, &other) {
                doubts.push(Doubt::CoordinatesDiffer { axis: label.clone() });
            }
            axes[place] = Some(joined(known, other, &label, mismatch)?);
        }
    }
    let places = parts.iter().map(|part| part.keys.iter().map(|key| place_of[key]).collect()).collect();
    let shape = Axes {
        axes: axes.iter().flatten().map(|known| known.axis.clone()).collect(),
        uncut: axes.iter().flatten().map(|known| known.uncut.clone()).collect(),
    };
    Ok(Paired { shape, keys, places, doubts })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn axes(names: &str) -> Vec<Axis> {
        names
            .chars()
            .map(|c| if c == '.' { Axis::new(4) } else { Axis::new(4).named(&c.to_string()) })
            .collect()
    }

    fn written(keys: Vec<Key>) -> String {
        let word = |key: Key| match key {
            Key::Name(name) => name,
            Key::Place(place) => place.to_string(),
        };
        keys.into_iter().map(word).collect()
    }

    #[test]
    fn inputs_are_matched_by_name_and_else_from_the_end() {
        let cases = [
            ("t", "tyx", "t"),
            (".", "tyx", "x"),
            ("xy", "yx", "xy"),
            ("ab", "yx", "yx"),
            ("z", "yx", "z"),
            ("x", "..", "0"),
        ];
        for (own, reference, want) in cases {
            assert_eq!(written(input_keys(&axes(own), &axes(reference))), want, "{own}");
        }
    }

    #[test]
    fn arrays_are_matched_by_name_if_all_have_names() {
        let cases: [(&[&str], &str); 4] = [
            (&["ab", "yx"], "ab yx"),
            (&["ab", "."], "10 0"),
            (&["yx", "xy", ".."], "10 01 10"),
            (&["xx", "x"], "10 0"),
        ];
        for (operands, want) in cases {
            let all: Vec<Vec<Axis>> = operands.iter().map(|names| axes(names)).collect();
            let keys = array_keys(&all.iter().map(Vec::as_slice).collect::<Vec<_>>());
            assert_eq!(keys.into_iter().map(written).collect::<Vec<_>>().join(" "), want);
        }
    }

    #[test]
    fn other_coordinates_are_a_doubt_unless_both_axes_are_cut_from_one() {
        let axis = |len: u64, origin: f64, step: f64| Axis::new(len).named("x").spaced(origin, step);
        let doubts = |a: Axes, b: Axes| {
            let keys = [Key::Name("x".into())];
            let parts = [&a, &b].map(|shape| Part { label: "", shape, keys: &keys });
            paired(&parts, Mismatch::Warn).unwrap().doubts.len()
        };
        let whole = |origin: f64, step: f64| Axes::new([axis(4, origin, step)]);
        let cut = |origin: f64, step: f64| Axes { uncut: [axis(5, 0.0, 1.0)].into(), ..whole(origin, step) };
        assert_eq!(doubts(whole(0.1, 0.1), whole(f64::from(0.1f32), 0.1)), 0);
        assert_eq!(doubts(whole(0.0, 1.0), whole(3.0, -1.0)), 1);
        assert_eq!(doubts(whole(1e9, 60.0), whole(1e9 + 60.0, 60.0)), 1);
        assert_eq!(doubts(cut(0.0, 1.0), cut(1.0, 1.0)), 0);
        assert_eq!(doubts(cut(0.0, 1.0), cut(4.0, -1.0)), 1);
    }
}
