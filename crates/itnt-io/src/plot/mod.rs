//! Pictures of fields: a curve for one axis, a heat map for two, and a slice for more.

mod canvas;
mod chart;
mod heat;

use std::path::Path;

pub use chart::Chart;
use tt_core::{AnyField, Axis, Field, Labels, Result, Scalar, ensure, with_field};

/// Draws a field as a PNG file. Of more than two axes, all but two are fixed at their middles: those of a map
/// if it has them, and otherwise the first two. A complex field shows its modulus, missing points are grey, and bare
/// cores show as a curve over their flat index.
pub fn plot(field: &AnyField, title: &str, path: impl AsRef<Path>) -> Result<()> {
    with_field!(field, field => draw(field, title, path.as_ref()))
}

fn draw<T: Scalar>(field: &Field<T>, title: &str, path: &Path) -> Result<()> {
    let (grid, mut title) = (field.grid(), if T::COMPLEX { format!("|{title}|") } else { title.to_owned() });
    let long: Vec<usize> = (0..grid.axes().len()).filter(|&axis| grid.axes()[axis].points() > 1).collect();
    let label =
        |axis: usize| grid.axes()[axis].name().map_or_else(|| format!("axis {axis} (index)"), String::from);
    if long.len() > 3
        && grid.missing().is_none()
        && grid.sites().len() == grid.axes().len()
        && grid.dims().iter().all(|&dim| dim <= 4)
    {
        return bare_curve(field, &title, path);
    }
    let is_angle = |axis: &usize| {
        grid.axes()[*axis].labels().get("units").is_some_and(|units| units.starts_with("degree"))
    };
    let angles: Vec<usize> = long.iter().copied().filter(is_angle).collect();
    let preferred = if angles.len() == 2 { &angles } else { &long };
    let shown = if long.is_empty() { &[0][..] } else { &preferred[..preferred.len().min(2)] };
    let fixed: Vec<(usize, u64)> = (0..grid.axes().len())
        .filter(|axis| !shown.contains(axis))
        .map(|axis| (axis, grid.axes()[axis].points() / 2))
        .collect();
    for (axis, index) in fixed.iter().filter(|(axis, _)| long.contains(axis)) {
        let name = grid.axes()[*axis].name().map_or(format!("axis {axis}"), String::from);
        title += &format!(", {name} at index {index}");
    }
    let slice = field.slice(&fixed)?;
    match *shown {
        [x, y] => heat::draw(&slice, &title, [label(x), label(y)], path),
        _ => {
            let along = axis_label(&label(shown[0]), &slice.grid().axes()[0]);
            Chart::new(&title, &along, &value_label(&slice)).line("", curve(&slice)?).save(path)
        }
    }
}

fn with_units(name: &str, labels: &Labels) -> String {
    labels.get("units").map_or(name.into(), |units| format!("{name} ({units})"))
}

fn axis_label(name: &str, axis: &Axis) -> String {
    with_units(name, axis.labels())
}

fn value_label<T: Scalar>(field: &Field<T>) -> String {
    with_units(field.labels().get("name").map_or("value", String::as_str), field.labels())
}

/// The real number that stands for each value. A missing one stays NaN.
fn shown<T: Scalar>(values: Vec<T>) -> Result<Vec<f64>> {
    ensure!(
        values.iter().all(|value| !value.re().is_infinite() && !value.im().is_infinite()),
        "the values are too large to plot"
    );
    Ok(values.into_iter().map(|value| if T::COMPLEX { value.modulus() } else { value.re() }).collect())
}

/// Up to `count` indices spread over an axis. They avoid a regular step, which would alias a periodic field.
fn spread(len: u64, count: u64) -> Vec<u64> {
    let index =
        |i: u64| ((i as f64 + (i as f64 * 0.618_033_988_749_895).fract()) / count as f64 * len as f64) as u64;
    if len <= count { (0..len).collect() } else { (0..count).map(|i| index(i).min(len - 1)).collect() }
}

fn curve<T: Scalar>(field: &Field<T>) -> Result<Vec<(f64, f64)>> {
    let (grid, axis) = (field.grid(), &field.grid().axes()[0]);
    let mut indices = spread(axis.points(), 8192);
    // Points drawn by their weight show spikes that fall between the others.
    let heavy = field.train().sample(512, 0).unwrap_or_default();
    indices.extend(heavy.iter().filter(|point| grid.contains(point)).map(|point| grid.index(point)[0]));
    indices.sort_unstable();
    indices.dedup();
    let coordinates: Vec<f64> = indices.iter().map(|&i| axis.coordinate(i as f64)).collect();
    Ok(coordinates.into_iter().zip(shown(field.select(&[indices])?)?).collect())
}

fn bare_curve<T: Scalar>(field: &Field<T>, title: &str, path: &Path) -> Result<()> {
    let dims = field.grid().dims();
    let count = field.grid().points().value().min(4096.0);
    let places: Vec<f64> = (0..count as usize).map(|i| i as f64 / count).collect();
    let point = |&place: &f64| -> Vec<usize> {
        let digit = |rest: &mut f64, &dim: &usize| {
            Some((*rest * dim as f64) as usize).inspect(|_| *rest = (*rest * dim as f64).fract())
        };
        dims.iter().scan(place + 0.1 / count, digit).collect()
    };
    let values = shown(field.train().values(&places.iter().map(point).collect::<Vec<_>>())?)?;
    Chart::new(title, "flat index / number of points", "value")
        .line("", places.into_iter().zip(values).collect())
        .save(path)
}
