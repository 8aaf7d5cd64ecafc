//! Curves.

use std::path::Path;

use plotters::prelude::*;
use tt_core::Result;

use super::canvas::{BOTTOM, FONT, LABEL, LEFT, MARGIN, Scale, TITLE, failure, printable, render};

/// The picture without its legend, in pixels.
const SIZE: (u32, u32) = (950, 585);
/// A line of up to this many points shows each as a dot.
const DOTTED: usize = 64;
/// The most letters of a name in the legend.
const NAME_LETTERS: usize = 40;

/// A line chart with labelled axes.
#[derive(Clone, Debug, Default)]
pub struct Chart {
    labels: [String; 3],
    log: (bool, bool),
    lines: Vec<(String, Vec<(f64, f64)>)>,
}

impl Chart {
    /// A chart with no lines yet.
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        Self { labels: [title, x_label, y_label].map(String::from), ..Self::default() }
    }

    /// Makes either axis logarithmic.
    #[must_use]
    pub fn logarithmic(self, x: bool, y: bool) -> Self {
        Self { log: (x, y), ..self }
    }

    /// Adds a line. One with an empty name is left out of the legend. It has a gap where a value is NaN.
    #[must_use]
    pub fn line(mut self, name: &str, points: Vec<(f64, f64)>) -> Self {
        self.lines.push((name.into(), points));
        self
    }

    /// Writes the chart as a PNG file.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let points = || self.lines.iter().flat_map(|line| &line.1);
        let x = Scale::over(points().map(|point| point.0), self.log.0, 0.02);
        let y = Scale::over(points().map(|point| point.1), self.log.1, 0.04);
        let letters =
            self.lines.iter().map(|line| line.0.chars().count().min(NAME_LETTERS) as u32).max().unwrap_or(0);
        let legend_width = if letters > 0 { 50 + letters * LABEL * 3 / 5 } else { 0 };
        render((SIZE.0 + legend_width, SIZE.1), path.as_ref(), |whole| {
            let (area, legend) = whole.split_horizontally(SIZE.0);
            let mut builder = ChartBuilder::on(&area);
            builder
                .caption(printable(&self.labels[0]), (FONT, TITLE))
                .margin(MARGIN)
                .x_label_area_size(BOTTOM)
                .y_label_area_size(LEFT);
            let mut chart = builder.build_cartesian_2d(x.range(), y.range()).map_err(failure)?;
            chart
                .configure_mesh()
                .max_light_lines(0)
                .label_style((FONT, LABEL))
                .x_label_formatter(&|place| x.tick(*place))
                .y_label_formatter(&|place| y.tick(*place))
                .x_desc(x.titled(&self.labels[1]))
                .y_desc(y.titled(&self.labels[2]))
                .draw()
                .map_err(failure)?;
            let mut legend_row = 60;
            for ((name, points), colour) in self.lines.iter().zip(colorous::CATEGORY10.iter().cycle()) {
                let colour = RGBColor(colour.r, colour.g, colour.b);
                let places: Vec<(f64, f64)> =
                    points.iter().map(|point| (x.place(point.0), y.place(point.1))).collect();
                for stretch in places.split(|place| !(place.0 + place.1).is_finite()) {
                    chart
                        .draw_series(LineSeries::new(stretch.iter().copied(), colour.stroke_width(2)))
                        .map_err(failure)?;
                    let dotted = stretch.iter().filter(|_| places.len() <= DOTTED || stretch.len() == 1);
                    chart
                        .draw_series(dotted.map(|&place| Circle::new(place, 4, colour.filled())))
                        .map_err(failure)?;
                }
                if !name.is_empty() {
                    let name = printable(&name.chars().take(NAME_LETTERS).collect::<String>());
                    legend
                        .draw(&PathElement::new([(0, legend_row), (24, legend_row)], colour.stroke_width(3)))
                        .map_err(failure)?;
                    legend.draw(&Text::new(name, (32, legend_row - 8), (FONT, LABEL))).map_err(failure)?;
                    legend_row += 24;
                }
            }
            Ok(())
        })
    }
}
