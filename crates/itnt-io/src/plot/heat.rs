//! Heat maps with a colour bar.

use std::path::Path;

use plotters::prelude::*;
use tt_core::{Axis, Result};

use super::canvas::{Area, BOTTOM, FONT, LABEL, LEFT, MARGIN, Scale, TITLE, failure, printable, render};
use super::sheet::Sheet;
use super::{axis_label, value_label};

/// Missing points are grey, which is no colour of the map.
const MISSING: RGBColor = RGBColor(200, 200, 200);
/// The largest picture of the field itself, in pixels.
const WIDTH: f64 = 900.0;
const HEIGHT: f64 = 600.0;
/// The room for the colour bar with its labels.
const BAR: u32 = 150;
/// Up to this many points, the colour bar spans all values, and not only those at the pixels.
const SURVEYED: f64 = 4.2e6;

fn colour(share: f64) -> RGBColor {
    let colour = colorous::INFERNO.eval_continuous(share);
    RGBColor(colour.r, colour.g, colour.b)
}

/// The outer edges of an axis's first and last cells.
fn edges(axis: &Axis) -> [f64; 2] {
    if !axis.is_ordered() {
        return axis.ends(0, axis.points() - 1);
    }
    [-0.5, axis.points() as f64 - 0.5].map(|index| axis.coordinate(index))
}

/// The index under each pixel, in the order of rising coordinates. On a long axis they avoid a regular step, which
/// would alias a periodic field.
fn under_pixels(axis: &Axis, pixels: u32) -> Vec<u64> {
    const GOLDEN: f64 = 0.618_033_988_749_895;
    let [first, last] = edges(axis);
    let len = axis.points();
    let index = |pixel: u32| {
        let within = if len > u64::from(pixels) { (f64::from(pixel) * GOLDEN).fract() } else { 0.5 };
        let rising = (f64::from(pixel) + within) / f64::from(pixels);
        let share = if first < last { rising } else { 1.0 - rising };
        let Some(listed) = axis.listed() else { return ((share * len as f64) as u64).min(len - 1) };
        if !axis.is_ordered() {
            let distance = |i: &u64| (listed[*i as usize] - first - share * (last - first)).abs();
            return (0..len).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0);
        }
        let is_before = |i: &u64| {
            (listed[*i as usize].midpoint(listed[*i as usize + 1]) - first) / (last - first) < share
        };
        (0..len - 1).take_while(is_before).count() as u64
    };
    (0..pixels).map(index).collect()
}

/// Draws a field of two axes. The first runs to the right, unless their units say that it is a latitude.
pub(super) fn draw(sheet: Sheet<'_>, title: &str, labels: [String; 2], path: &Path) -> Result<()> {
    let axes = &sheet.axes;
    if axes[0].labels().get("units").is_some_and(|units| {
        units.to_lowercase().starts_with("degree") && units.to_lowercase().contains("_n")
    }) && axes[1].labels().get("units").is_some_and(|units| units.to_lowercase().contains("_e"))
    {
        let [first, second] = labels;
        return draw(sheet.transposed(), title, [second, first], path);
    }
    let [x, y] = [0, 1].map(|axis| Scale::over(edges(&axes[axis]).into_iter(), false, 0.0));
    let lengths = [0, 1].map(|axis| (axes[axis].points() as f64 * axes[axis].step()).abs());
    let aspect = (lengths[0] / lengths[1]).clamp(0.4, 4.0);
    let width = (HEIGHT * aspect).min(WIDTH) as u32 + LEFT + 2 * MARGIN;
    let height = (WIDTH / aspect).min(HEIGHT) as u32 + BOTTOM + 2 * MARGIN + 2 * TITLE;
    render((width + BAR, height), path, |whole| {
        let below_title = whole.titled(&printable(title), (FONT, TITLE)).map_err(failure)?;
        let (map, bar) = below_title.split_horizontally(width);
        let mut builder = ChartBuilder::on(&map);
        builder.margin(MARGIN).x_label_area_size(BOTTOM).y_label_area_size(LEFT);
        let mut chart = builder.build_cartesian_2d(x.range(), y.range()).map_err(failure)?;
        let area = chart.plotting_area().strip_coord_spec();
        let (columns, rows) = area.dim_in_pixel();
        let values = (sheet.select)(&[under_pixels(&axes[0], columns), under_pixels(&axes[1], rows)])?;
        let surveyed = if sheet.points() <= SURVEYED { sheet.all_values()? } else { values.clone() };
        let colours = Scale::over(surveyed.into_iter(), false, 0.0);
        for (place, &value) in (0..).zip(&values) {
            let pixel = (place / rows as i32, rows as i32 - 1 - place % rows as i32);
            area.draw_pixel(pixel, &if value.is_nan() { MISSING } else { colour(colours.share(value)) })
                .map_err(failure)?;
        }
        chart
            .configure_mesh()
            .disable_mesh()
            .label_style((FONT, LABEL))
            .x_labels(columns as usize / 90 + 1)
            .y_labels(rows as usize / 50 + 1)
            .x_label_formatter(&|place| x.tick(*place))
            .y_label_formatter(&|place| y.tick(*place))
            .x_desc(x.titled(&axis_label(&labels[0], &axes[0])))
            .y_desc(y.titled(&axis_label(&labels[1], &axes[1])))
            .draw()
            .map_err(failure)?;
        colour_bar(&bar, colours, &value_label(sheet.labels))
    })
}

fn colour_bar(area: &Area<'_>, colours: Scale, label: &str) -> Result<()> {
    let mut builder = ChartBuilder::on(area);
    builder.margin(MARGIN).margin_bottom(MARGIN + BOTTOM).right_y_label_area_size(LEFT - 5);
    let mut chart = builder.build_cartesian_2d(0.0..1.0, colours.range()).map_err(failure)?;
    let strip = chart.plotting_area().strip_coord_spec();
    let (width, height) = strip.dim_in_pixel();
    for row in 0..height as i32 {
        let filled = colour(1.0 - f64::from(row) / f64::from(height - 1)).filled();
        strip.draw(&Rectangle::new([(0, row), (width as i32, row + 1)], filled)).map_err(failure)?;
    }
    chart
        .configure_mesh()
        .disable_mesh()
        .label_style((FONT, LABEL))
        .y_labels(height as usize / 50 + 1)
        .y_label_formatter(&|place| colours.tick(*place))
        .y_desc(colours.titled(label))
        .draw()
        .map_err(failure)
}
