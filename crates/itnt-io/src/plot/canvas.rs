//! A picture to draw on, and the frame with labelled axes that every plot has.

use std::convert::Infallible;
use std::path::Path;

use embedded_graphics::mono_font::{MonoTextStyle, iso_8859_1::FONT_9X15};
use embedded_graphics::pixelcolor::Rgb888;
use embedded_graphics::prelude::*;
use embedded_graphics::primitives::{Line, PrimitiveStyle};
use embedded_graphics::text::{Baseline, Text};
use tt_core::{Error, ErrorKind, Result};

pub(super) type Colour = [u8; 3];
pub(super) const INK: Colour = [30, 30, 30];
pub(super) const LETTER: i32 = 9;

pub(super) struct Canvas {
    width: i32,
    height: i32,
    pixels: Vec<Colour>,
}

impl Canvas {
    pub fn new(width: i32, height: i32) -> Self {
        Self { width, height, pixels: vec![[255; 3]; (width * height) as usize] }
    }

    pub fn set(&mut self, (x, y): (i32, i32), colour: Colour) {
        if (0..self.width).contains(&x) && (0..self.height).contains(&y) {
            self.pixels[(y * self.width + x) as usize] = colour;
        }
    }

    pub fn line(&mut self, from: (i32, i32), to: (i32, i32), [r, g, b]: Colour, width: u32) {
        let Ok(()) = Line::new(from.into(), to.into())
            .into_styled(PrimitiveStyle::with_stroke(Rgb888::new(r, g, b), width))
            .draw(self);
    }

    /// Writes text centred on `y`. `anchor` is the share of its width that lies left of `x`.
    pub fn text(&mut self, text: &str, (x, y): (i32, i32), anchor: f64) {
        let left = x - (anchor * f64::from(LETTER) * text.chars().count() as f64) as i32;
        let style = MonoTextStyle::new(&FONT_9X15, Rgb888::new(INK[0], INK[1], INK[2]));
        let Ok(_) = Text::with_baseline(text, Point::new(left, y), style, Baseline::Middle).draw(self);
    }

    /// Writes text upward, centred on the point.
    fn upright_text(&mut self, text: &str, (x, y): (i32, i32)) {
        let mut flat = Self::new(self.height, 20);
        flat.text(text, (self.height / 2, 10), 0.5);
        for (i, &colour) in (0..).zip(&flat.pixels).filter(|(_, colour)| **colour == INK) {
            self.set((x - 10 + i / flat.width, y + flat.width / 2 - i % flat.width), colour);
        }
    }

    pub fn outline(&mut self, (left, top): (i32, i32), (right, bottom): (i32, i32)) {
        let corners = [(left, top), (right, top), (right, bottom), (left, bottom), (left, top)];
        corners.windows(2).for_each(|side| self.line(side[0], side[1], INK, 1));
    }

    /// Draws the box of two scales, their ticks and labels, and a title.
    pub fn frame(&mut self, x: &Scale, y: &Scale, [title, x_label, y_label]: [&str; 3]) {
        let ((left, right), (bottom, top)) = (x.pixels, y.pixels);
        self.outline((left - 1, top - 1), (right + 1, bottom + 1));
        for (place, label) in x.ticks(110) {
            self.line((place, bottom + 1), (place, bottom + 6), INK, 1);
            self.text(&label, (place, bottom + 18), 0.5);
        }
        for (place, label) in y.ticks(55) {
            self.line((left - 6, place), (left - 1, place), INK, 1);
            self.text(&label, (left - 10, place), 1.0);
        }
        self.text(title, (left.midpoint(right), top - 22), 0.5);
        self.text(x_label, (left.midpoint(right), bottom + 44), 0.5);
        self.upright_text(y_label, (16, top.midpoint(bottom)));
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        tt_core::ensure!(
            crate::input::extension(path) == "png",
            "cannot write {}: a plot is a .png file",
            path.display()
        );
        crate::write_atomically(path, |out| {
            let mut encoder = png::Encoder::new(out, self.width as u32, self.height as u32);
            encoder.set_color(png::ColorType::Rgb);
            let written = encoder.write_header().and_then(|mut writer| {
                writer.write_image_data(self.pixels.as_flattened())?;
                writer.finish()
            });
            written.map_err(|error| Error::new(ErrorKind::Io, error.to_string()))
        })
    }
}

impl OriginDimensions for Canvas {
    fn size(&self) -> Size {
        Size::new(self.width as u32, self.height as u32)
    }
}

impl DrawTarget for Canvas {
    type Color = Rgb888;
    type Error = Infallible;

    fn draw_iter<I: IntoIterator<Item = Pixel<Rgb888>>>(
        &mut self,
        pixels: I,
    ) -> std::result::Result<(), Infallible> {
        pixels
            .into_iter()
            .for_each(|Pixel(point, colour)| self.set(point.into(), [colour.r(), colour.g(), colour.b()]));
        Ok(())
    }
}

/// A map from values to pixels.
pub(super) struct Scale {
    low: f64,
    high: f64,
    log: bool,
    /// The pixels of the low and the high end.
    pixels: (i32, i32),
}

impl Scale {
    /// A scale over the values, with `margin` of its length to spare at both ends.
    pub fn over(values: impl Iterator<Item = f64>, log: bool, margin: f64, pixels: (i32, i32)) -> Self {
        let values =
            values.map(|value| if log { value.log10() } else { value }).filter(|value| value.is_finite());
        let (low, high) =
            values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        let (low, high) = if low > high { (0.0, 0.0) } else { (low, high) };
        // Roundoff around a constant is no range.
        let flat = high - low <= 1e-11 * high.abs();
        let spare = if !flat {
            margin * (high - low)
        } else if high == 0.0 {
            1.0
        } else {
            0.5 * high.abs()
        };
        Self { low: low - spare, high: high + spare, log, pixels }
    }

    /// How far along the scale a value lies, from 0 to 1.
    pub fn share(&self, value: f64) -> f64 {
        (((if self.log { value.log10() } else { value }) - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }

    pub fn pixel(&self, value: f64) -> i32 {
        self.pixels.0 + (self.share(value) * f64::from(self.pixels.1 - self.pixels.0)).round() as i32
    }

    /// Round values about `spacing` pixels apart, as their pixels and labels.
    pub fn ticks(&self, spacing: i32) -> Vec<(i32, String)> {
        let count = f64::from(((self.pixels.1 - self.pixels.0).abs() / spacing).max(2));
        let rough = (self.high - self.low) / count;
        let power = 10f64.powf(rough.log10().floor());
        let step =
            [1.0, 2.0, 5.0].into_iter().find(|step| step * power >= 0.7 * rough).unwrap_or(10.0) * power;
        let multiples = |step: f64| {
            (0..40)
                .map(move |i| ((self.low / step).ceil() + f64::from(i)) * step)
                .filter(|&tick| tick <= self.high)
        };
        let values: Vec<f64> = if !self.log {
            multiples(step).collect()
        } else if self.high - self.low > 3.0 {
            multiples(step.max(1.0)).map(|power| 10f64.powf(power)).collect()
        } else {
            let all = (0..5).flat_map(|i| {
                [1.0, 2.0, 5.0].map(|digit| digit * 10f64.powf(self.low.floor() + f64::from(i)))
            });
            all.filter(|value| (self.low..=self.high).contains(&value.log10())).collect()
        };
        let label = |value: f64| {
            let digits = if self.log {
                0.0
            } else {
                (value.abs().log10().floor() - step.log10().floor()).clamp(0.0, 12.0)
            } as usize;
            let rounded: f64 = format!("{value:.digits$e}").parse().unwrap_or(value) + 0.0;
            if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) {
                format!("{rounded}")
            } else {
                format!("{rounded:e}")
            }
        };
        values.into_iter().map(|value| (self.pixel(value), label(value))).collect()
    }
}
