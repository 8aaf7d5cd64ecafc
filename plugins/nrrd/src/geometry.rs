//! The coordinates of an NRRD volume's axes.

use std::collections::HashMap;

use itnt_plugin::prelude::*;

use crate::numbers;

/// The vectors of a field such as `(1,0,0) (0,2,0) none`. An axis that is not in space has an empty one.
fn vectors(text: &str, what: &str) -> Result<Vec<Vec<f64>>> {
    let text = text.replace("none", "()").replace(',', " ");
    text.split(')').filter_map(|part| part.split_once('(')).map(|(_, inner)| numbers(inner, what)).collect()
}

/// `fields` has the header's keys without their spaces.
pub fn axes(fields: &HashMap<String, String>, shape: &[u64], input: &Input) -> Result<Vec<Axis>> {
    let field = |key: &str| fields.get(key).map_or("", String::as_str);
    let spacings = numbers::<f64>(field("spacings"), "spacings")?;
    let mins = numbers::<f64>(field("axismins"), "axis mins")?;
    let maxs = numbers::<f64>(field("axismaxs"), "axis maxs")?;
    let directions = vectors(field("spacedirections"), "space directions")?;
    let origin = vectors(field("spaceorigin"), "space origin")?.pop().unwrap_or_default();
    let centres: Vec<&str> =
        field("centers").split_whitespace().chain(field("centerings").split_whitespace()).collect();
    let axis = |(place, &len): (usize, &u64)| {
        let known = |list: &[f64]| list.get(place).copied().filter(|x| x.is_finite());
        let (start, step) = match directions.get(place).filter(|direction| !direction.is_empty()) {
            Some(direction) => along(direction, &origin, place, input),
            None => {
                // The ends of an axis of cells are their outer edges.
                let is_cells = centres.get(place) == Some(&"cell");
                let by_ends = known(&mins)
                    .zip(known(&maxs))
                    .map(|(min, max)| (max - min) / (len - u64::from(!is_cells)) as f64);
                let step = known(&spacings).or(by_ends).or(known(&mins).map(|_| 1.0)).unwrap_or(f64::NAN);
                (known(&mins).map_or(0.0, |min| if is_cells { min + step / 2.0 } else { min }), step)
            }
        };
        if start.is_finite() && step.is_normal() {
            Axis::new(len).spaced(start, step)
        } else {
            Axis::new(len)
        }
    };
    Ok(shape.iter().enumerate().map(axis).collect())
}

/// The first coordinate and the step of an axis that runs in a direction of space.
fn along(direction: &[f64], origin: &[f64], place: usize, input: &Input) -> (f64, f64) {
    let moving: Vec<usize> = (0..direction.len()).filter(|&k| direction[k] != 0.0).collect();
    if let [only] = moving[..] {
        return (origin.get(only).copied().unwrap_or(0.0), direction[only]);
    }
    input.warn(format!("axis {place} is oblique in space, so its coordinate is the distance along it"));
    (0.0, direction.iter().copied().fold(0.0, f64::hypot))
}
