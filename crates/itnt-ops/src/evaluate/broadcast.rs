//! Putting fields with different axes or layouts on one grid.
//!
//! Axes are matched by name. An axis with no name is matched by its place from the end, as in NumPy. An axis that a
//! field lacks, or has one point of, is repeated.

use tt_core::limits::MAX_VISITED;
use tt_core::{
    AnyField, Axis, Error, Field, Grid, Missing, Options, Outcome, Result, Scalar, Train, with_field,
};

/// What tells one axis of an expression from the others.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Key {
    Name(String),
    /// The place from the end, of an axis with no name.
    Place(usize),
}

/// A field with the keys of its axes. A single number has no keys.
#[derive(Clone, Debug)]
pub(super) struct Keyed {
    pub field: AnyField,
    pub keys: Vec<Key>,
}

/// The keys of a field's axes, given the axes of the input that has most.
pub(super) fn keys(own: &[Axis], reference: &[Axis]) -> Vec<Key> {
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

impl Keyed {
    /// The keys and places of the axes of more than one point.
    fn long_axes(&self) -> Vec<(&Key, usize)> {
        let axes = self.field.grid().axes();
        self.keys.iter().zip(0..).filter(|&(_, place)| axes[place].points() > 1).collect()
    }
}

/// The grid that some fields share, and the keys of its axes. The largest field keeps its layout.
pub(super) fn common_grid(parts: &[(&str, &Keyed)]) -> Result<(Grid, Vec<Key>)> {
    let mut sorted = parts.to_vec();
    sorted.sort_by_key(|(_, part)| std::cmp::Reverse(part.keys.len()));
    let mut keys: Vec<Key> = Vec::new();
    let mut axes: Vec<(&str, Axis)> = Vec::new();
    for &(name, part) in &sorted {
        for (key, axis) in part.keys.iter().zip(part.field.grid().axes()) {
            let Some(place) = keys.iter().position(|known| known == key) else {
                keys.push(key.clone());
                axes.push((name, axis.clone()));
                continue;
            };
            let (owner, known) = &axes[place];
            let differ = |what: String| {
                let label = if let Key::Name(label) = key { label.clone() } else { place.to_string() };
                let grid = |name: &str| {
                    parts.iter().find(|part| part.0 == name).map(|part| part.1.field.grid().to_string())
                };
                Error::invalid(format!(
                    "{owner} and {name} are on different grids: their shapes are {} and {}, and axis {label} has {what}",
                    grid(owner).unwrap_or_default(),
                    part.field.grid()
                ))
            };
            axes[place] = match (known.points(), axis.points()) {
                (a, b) if a == b => {
                    (owner, known.joined(axis).ok_or_else(|| differ("coordinates that differ".into()))?)
                }
                (1, _) => (name, axis.clone()),
                (_, 1) => continue,
                (a, b) => {
                    return Err(differ(format!(
                        "{a} points in one and {b} in the other, which do not broadcast"
                    )));
                }
            };
        }
    }
    sorted.sort_by(|a, b| b.1.field.grid().points().log2().total_cmp(&a.1.field.grid().points().log2()));
    let mut sites: Vec<(usize, usize)> = Vec::new();
    for (_, part) in sorted {
        let placed = sites.len();
        for site in
            part.field.grid().sites().iter().filter(|site| part.field.grid().axes()[site.axis].points() > 1)
        {
            let place = keys.iter().position(|key| *key == part.keys[site.axis]).unwrap_or(0);
            if sites[..placed].iter().all(|known| known.0 != place) {
                sites.push((place, site.dim));
            }
        }
    }
    let mut axes: Vec<Axis> = axes.into_iter().map(|(_, axis)| axis).collect();
    axes.extend(axes.is_empty().then(|| Axis::new(1)));
    sites.extend(sites.is_empty().then_some((0, 1)));
    Ok((Grid::from_sites(axes, &sites)?, keys))
}

/// The same values on another grid of the same shape.
fn relaid<T: Scalar>(field: &Field<T>, grid: &Grid, options: &Options) -> Result<Outcome<Train<T>>> {
    let own = field.grid().sites();
    if own == grid.sites() {
        return Ok(Outcome::measured("broadcast", field.train().clone(), 0.0, options));
    }
    let options = options.clone().with_tol(options.target_tol());
    let order: Option<Vec<usize>> =
        grid.sites().iter().map(|site| own.iter().position(|other| other == site)).collect();
    match order.filter(|order| order.len() == own.len() && grid.points().value() > MAX_VISITED) {
        Some(order) => field.train().reordered(&order, &options),
        None => {
            let whole = Field::new(field.train().clone(), field.grid().clone().with_missing(None)?)?;
            let outcome = Field::from_blocks(grid, &whole, &options);
            Ok(outcome.map_err(|error| error.within("changing a layout"))?.map(|field| field.train().clone()))
        }
    }
}

/// A field on the common grid, and the relative error of changing its layout.
pub(super) fn onto(part: &Keyed, grid: &Grid, keys: &[Key], options: &Options) -> Result<(AnyField, f64)> {
    let mut pairs: Vec<(usize, usize)> = part
        .long_axes()
        .into_iter()
        .map(|(key, own)| (keys.iter().position(|known| known == key).unwrap_or(0), own))
        .collect();
    pairs.sort_unstable();
    let (places, own): (Vec<usize>, Vec<usize>) = pairs.into_iter().unzip();
    with_field!(&part.field, field => {
        let (field, error) = spread(field, &own, grid, &places, options)?;
        Ok((field.into(), error))
    })
}

/// Puts the axes `own` of a field at the `places` of a grid.
fn spread<T: Scalar>(
    field: &Field<T>,
    own: &[usize],
    grid: &Grid,
    places: &[usize],
    options: &Options,
) -> Result<(Field<T>, f64)> {
    let count = field.grid().axes().len();
    let short: Vec<(usize, u64)> =
        (0..count).filter(|axis| !own.contains(axis)).map(|axis| (axis, 0)).collect();
    let mut squeezed = field.slice(&short)?;
    let order: Vec<usize> = own.iter().map(|axis| own.iter().filter(|other| *other < axis).count()).collect();
    if !order.is_sorted() {
        squeezed = squeezed.transposed(&order)?;
    }
    let target = Grid::from_sites(squeezed.grid().axes().to_vec(), &grid.of_axes(places)?.site_list())?;
    let relaid = relaid(&squeezed, &target, options)?;
    let mut index = vec![0; places.len().max(1)];
    let missing = squeezed.grid().missing().map(|missing| {
        Missing::from_fn(&grid.shape(), |whole| {
            index.iter_mut().zip(places).for_each(|(i, &place)| *i = whole[place]);
            missing.contains(&index)
        })
    });
    let spread =
        Field::new(grid.spread(&relaid.value, places)?, grid.clone().with_missing(missing.transpose()?)?)?;
    let error = relaid.report.error;
    Ok((spread.with_error(field.error().map(|old| old.hypot(error))), error))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn axes_are_matched_by_name_and_else_from_the_end() {
        let axes = |names: &str| -> Vec<Axis> {
            names
                .chars()
                .map(|c| if c == '.' { Axis::new(4) } else { Axis::new(4).named(&c.to_string()) })
                .collect()
        };
        let written = |key: Key| match key {
            Key::Name(name) => name,
            Key::Place(place) => place.to_string(),
        };
        let cases = [
            ("t", "tyx", "t"),
            (".", "tyx", "x"),
            ("xy", "yx", "xy"),
            ("ab", "yx", "yx"),
            ("z", "yx", "z"),
            ("x", "..", "0"),
        ];
        for (own, reference, want) in cases {
            assert_eq!(
                keys(&axes(own), &axes(reference)).into_iter().map(written).collect::<String>(),
                want,
                "{own}"
            );
        }
    }
}
