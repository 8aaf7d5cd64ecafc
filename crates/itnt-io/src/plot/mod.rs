//! Pictures of fields: a curve for one axis, a heat map for two, and a slice for more.

mod canvas;
mod chart;

use std::path::Path;

use canvas::{Canvas, Colour, INK, Scale};
pub use chart::Chart;
use tt_core::{AnyField, Field, Result, Scalar, ensure, with_field};

/// Draws a field as a PNG file. Of more than two axes, the later ones are fixed at their middles. A complex
/// field shows its modulus, and bare cores show as a curve over their flat index.
pub fn plot(field: &AnyField, title: &str, path: impl AsRef<Path>) -> Result<()> {
    with_field!(field, field => draw(field, title, path.as_ref()))
}

fn draw<T: Scalar>(field: &Field<T>, title: &str, path: &Path) -> Result<()> {
    let (grid, mut title) = (field.grid(), if T::COMPLEX { format!("|{title}|") } else { title.to_owned() });
    let long: Vec<usize> = (0..grid.axes().len()).filter(|&axis| grid.axes()[axis].points() > 1).collect();
    let label =
        |axis: usize| grid.axes()[axis].name().map_or_else(|| format!("axis {axis} (index)"), String::from);
    if long.len() > 3 && grid.sites().len() == grid.axes().len() && grid.dims().iter().all(|&dim| dim <= 4) {
        return bare_curve(field, &title, path);
    }
    let shown = if long.is_empty() { &[0][..] } else { &long[..long.len().min(2)] };
    let fixed: Vec<(usize, u64)> = (0..grid.axes().len())
        .filter(|axis| !shown.contains(axis))
        .map(|axis| (axis, grid.axes()[axis].points() / 2))
        .collect();
    for (axis, index) in fixed.iter().filter(|(axis, _)| long.contains(axis)) {
        title += &format!(", axis {axis} at index {index}");
    }
    let slice = field.slice(&fixed)?;
    match *shown {
        [x, y] => heat_map(&slice, [&title, &label(x), &label(y)], path),
        _ => Chart::new(&title, &label(shown[0]), "value").line("", curve(&slice)?).save(path),
    }
}

fn shown<T: Scalar>(values: Vec<T>) -> Result<Vec<f64>> {
    ensure!(values.iter().all(|value| value.finite()), "the values are too large to plot");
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
    let points = indices.iter().map(|&i| grid.point(&[i])).collect::<Result<Vec<_>>>()?;
    Ok(indices
        .iter()
        .map(|&i| axis.coordinate(i as f64))
        .zip(shown(field.train().values(&points)?)?)
        .collect())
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

/// Dark blue through red to pale yellow, rising evenly in lightness.
fn heat(share: f64) -> Colour {
    const STOPS: [[f64; 3]; 6] = [
        [8.0, 6.0, 40.0],
        [70.0, 18.0, 112.0],
        [150.0, 40.0, 104.0],
        [220.0, 82.0, 60.0],
        [250.0, 165.0, 30.0],
        [252.0, 250.0, 180.0],
    ];
    let stop = ((share * 5.0) as usize).min(4);
    [0, 1, 2]
        .map(|c| (STOPS[stop][c] + (share * 5.0 - stop as f64) * (STOPS[stop + 1][c] - STOPS[stop][c])) as u8)
}

fn heat_map<T: Scalar>(field: &Field<T>, labels: [&str; 3], path: &Path) -> Result<()> {
    let (grid, shape) = (field.grid(), field.grid().shape());
    let lengths = [0, 1].map(|axis| shape[axis] as f64 * grid.axes()[axis].step());
    let aspect = (lengths[0] / lengths[1]).clamp(0.4, 4.0);
    let (width, height) = ((600.0 * aspect).min(900.0) as i32, (900.0 / aspect).min(600.0) as i32);
    let (columns, rows, values) = if grid.points().value() <= 4.2e6 {
        (shape[0] as usize, shape[1] as usize, field.to_dense()?)
    } else {
        let (xs, ys) = (spread(shape[0], width as u64 / 2), spread(shape[1], height as u64 / 2));
        let points = xs
            .iter()
            .flat_map(|&x| ys.iter().map(move |&y| grid.point(&[x, y])))
            .collect::<Result<Vec<_>>>()?;
        (xs.len(), ys.len(), field.train().values(&points)?)
    };
    let (values, left, top) = (shown(values)?, 110, 45);
    let (right, bottom) = (left + width - 1, top + height - 1);
    let mut canvas = Canvas::new(right + 170, bottom + 65);
    let colours = Scale::over(values.iter().copied(), false, 0.0, (bottom, top));
    for (x, y) in (0..width).flat_map(|x| (0..height).map(move |y| (x, y))) {
        let value =
            values[x as usize * columns / width as usize * rows + y as usize * rows / height as usize];
        canvas.set((left + x, bottom - y), heat(colours.share(value)));
    }
    let scale = |axis: usize, pixels| {
        let ends = [-0.5, shape[axis] as f64 - 0.5].map(|index| grid.axes()[axis].coordinate(index));
        Scale::over(ends.into_iter(), false, 0.0, pixels)
    };
    canvas.frame(&scale(0, (left, right)), &scale(1, (bottom, top)), labels);
    (0..height).for_each(|y| {
        canvas.line(
            (right + 25, bottom - y),
            (right + 45, bottom - y),
            heat(f64::from(y) / f64::from(height - 1)),
            1,
        )
    });
    canvas.outline((right + 24, top - 1), (right + 46, bottom + 1));
    for (place, label) in colours.ticks(55) {
        canvas.line((right + 46, place), (right + 51, place), INK, 1);
        canvas.text(&label, (right + 56, place), 0.0);
    }
    canvas.save(path)
}
