//! Pictures of fields: a curve for one axis, a heat map for two, and a slice for more.

mod canvas;
mod chart;
mod heat;
mod sheet;

use std::path::Path;

pub use chart::Chart;
use sheet::{Sheet, shown};
use tt_core::{AnyField, Axis, Blocks, Field, Labels, Result, Scalar, Span, with_field};

/// Draws a field as a PNG file. Of more than two axes, all but two are fixed at their middles: those of a map
/// if it has them, and otherwise the first two. A complex field shows its modulus, missing points are grey, and bare
/// cores show as a curve over their flat index.
pub fn plot(field: &AnyField, title: &str, path: impl AsRef<Path>) -> Result<()> {
    with_field!(field, field => draw(field, title, path.as_ref()))
}

/// [`plot`] for the values that a source gives on some axes.
pub fn plot_blocks<T: Scalar>(
    source: &dyn Blocks<T>,
    axes: &[Axis],
    labels: &Labels,
    title: &str,
    path: impl AsRef<Path>,
) -> Result<()> {
    let cut = Cut::of::<T>(axes, title);
    let middle = |axis: &Axis| Span::new(axis.points() / 2..axis.points() / 2 + 1, 1);
    cut.draw(
        Sheet::of_blocks(source, axes, labels, cut.shown.clone(), axes.iter().map(middle).collect()),
        path.as_ref(),
    )
}

/// The axes that are drawn, and the title that says where the others are fixed.
struct Cut {
    shown: Vec<usize>,
    fixed: Vec<(usize, u64)>,
    title: String,
}

fn long_axes(axes: &[Axis]) -> Vec<usize> {
    (0..axes.len()).filter(|&axis| axes[axis].points() > 1).collect()
}

fn titled<T: Scalar>(title: &str) -> String {
    if T::COMPLEX { format!("|{title}|") } else { title.to_owned() }
}

impl Cut {
    fn of<T: Scalar>(axes: &[Axis], title: &str) -> Self {
        let long = long_axes(axes);
        let is_angle =
            |axis: &usize| axes[*axis].labels().get("units").is_some_and(|units| units.starts_with("degree"));
        let angles: Vec<usize> = long.iter().copied().filter(is_angle).collect();
        let preferred = if angles.len() == 2 { &angles } else { &long };
        let shown = if long.is_empty() { vec![0] } else { preferred[..preferred.len().min(2)].to_vec() };
        let fixed: Vec<(usize, u64)> = (0..axes.len())
            .filter(|axis| !shown.contains(axis))
            .map(|axis| (axis, axes[axis].points() / 2))
            .collect();
        let mut title = titled::<T>(title);
        for (axis, index) in fixed.iter().filter(|(axis, _)| long.contains(axis)) {
            let name = axes[*axis].name().map_or(format!("axis {axis}"), String::from);
            title += &format!(", {name} at index {index}");
        }
        Self { shown, fixed, title }
    }

    fn draw(&self, sheet: Sheet<'_>, path: &Path) -> Result<()> {
        let label = |place: usize| {
            sheet.axes[place]
                .name()
                .map_or_else(|| format!("axis {} (index)", self.shown[place]), String::from)
        };
        if self.shown.len() == 2 {
            let labels = [label(0), label(1)];
            return heat::draw(sheet, &self.title, labels, path);
        }
        let along = axis_label(&label(0), &sheet.axes[0]);
        Chart::new(&self.title, &along, &value_label(sheet.labels)).line("", curve(&sheet)?).save(path)
    }
}

fn draw<T: Scalar>(field: &Field<T>, title: &str, path: &Path) -> Result<()> {
    let grid = field.grid();
    if long_axes(grid.axes()).len() > 3
        && grid.missing().is_none()
        && grid.sites().len() == grid.axes().len()
        && grid.dims().iter().all(|&dim| dim <= 4)
    {
        return bare_curve(field, &titled::<T>(title), path);
    }
    let cut = Cut::of::<T>(grid.axes(), title);
    let slice = field.slice(&cut.fixed)?;
    let own = slice.grid();
    // Points drawn by their weight show spikes that fall between the others.
    let heavy =
        if cut.shown.len() == 1 { slice.train().sample(512, 0).unwrap_or_default() } else { Vec::new() };
    let sheet = Sheet {
        axes: own.axes().to_vec(),
        labels: slice.labels(),
        select: Box::new(|lists| shown(slice.select(lists)?)),
        landmarks: heavy
            .iter()
            .filter(|point| own.contains(point))
            .map(|point| own.index(point)[0])
            .collect(),
    };
    cut.draw(sheet, path)
}

fn with_units(name: &str, labels: &Labels) -> String {
    labels.get("units").map_or(name.into(), |units| format!("{name} ({units})"))
}

fn axis_label(name: &str, axis: &Axis) -> String {
    with_units(name, axis.labels())
}

fn value_label(labels: &Labels) -> String {
    with_units(labels.get("name").map_or("value", String::as_str), labels)
}

/// Up to `count` indices spread over an axis. They avoid a regular step, which would alias a periodic field.
fn spread(len: u64, count: u64) -> Vec<u64> {
    let index =
        |i: u64| ((i as f64 + (i as f64 * 0.618_033_988_749_895).fract()) / count as f64 * len as f64) as u64;
    if len <= count { (0..len).collect() } else { (0..count).map(|i| index(i).min(len - 1)).collect() }
}

fn curve(sheet: &Sheet<'_>) -> Result<Vec<(f64, f64)>> {
    let axis = &sheet.axes[0];
    let mut indices = spread(axis.points(), 8192);
    indices.extend(&sheet.landmarks);
    indices.sort_unstable();
    indices.dedup();
    let coordinates: Vec<f64> = indices.iter().map(|&i| axis.coordinate(i as f64)).collect();
    let mut points: Vec<(f64, f64)> = coordinates.into_iter().zip((sheet.select)(&[indices])?).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    Ok(points)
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
