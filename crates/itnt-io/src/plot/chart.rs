//! Curves.

use std::path::Path;

use tt_core::Result;

use super::canvas::{Canvas, Colour, LETTER, Scale};

const COLOURS: [Colour; 6] =
    [[0, 102, 178], [213, 94, 0], [0, 150, 110], [120, 120, 120], [190, 90, 160], [225, 165, 0]];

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

    /// Adds a line. One with an empty name is left out of the legend.
    #[must_use]
    pub fn line(mut self, name: &str, points: Vec<(f64, f64)>) -> Self {
        self.lines.push((name.into(), points));
        self
    }

    /// Writes the chart as a PNG file.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let legend = self.lines.iter().map(|line| line.0.chars().count().min(40) as i32).max().unwrap_or(0);
        let (right, bottom) = (900, 520);
        let mut canvas =
            Canvas::new(right + 50 + if legend > 0 { 20 + LETTER * legend } else { 0 }, bottom + 65);
        let points = || self.lines.iter().flat_map(|line| &line.1);
        let x = Scale::over(points().map(|point| point.0), self.log.0, 0.02, (120, right));
        let y = Scale::over(points().map(|point| point.1), self.log.1, 0.04, (bottom, 45));
        let mut legend_row = 60;
        for ((name, points), colour) in self.lines.iter().zip(COLOURS.into_iter().cycle()) {
            let pixels: Vec<(i32, i32)> =
                points.iter().map(|point| (x.pixel(point.0), y.pixel(point.1))).collect();
            pixels.windows(2).for_each(|pair| canvas.line(pair[0], pair[1], colour, 2));
            if pixels.len() <= 64 {
                pixels.iter().for_each(|&(x, y)| canvas.line((x - 3, y), (x + 3, y), colour, 7));
            }
            if !name.is_empty() {
                canvas.line((right + 18, legend_row), (right + 42, legend_row), colour, 3);
                canvas.text(name, (right + 50, legend_row), 0.0);
                legend_row += 24;
            }
        }
        canvas.frame(&x, &y, self.labels.each_ref().map(String::as_str));
        canvas.save(path.as_ref())
    }
}
