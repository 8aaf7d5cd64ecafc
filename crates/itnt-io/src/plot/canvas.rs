//! What all pictures share: the font, the tick labels, and the way to a PNG file.

use std::path::Path;
use std::sync::Once;

use plotters::coord::Shift;
use plotters::prelude::*;
use tt_core::{Error, ErrorKind, Result};

pub(super) const FONT: &str = "sans-serif";
/// The sizes of letters, in pixels.
pub(super) const TITLE: u32 = 22;
pub(super) const LABEL: u32 = 17;
/// The room for the tick labels and the name of each axis, in pixels.
pub(super) const LEFT: u32 = 105;
pub(super) const BOTTOM: u32 = 55;
pub(super) const MARGIN: u32 = 14;
/// A longer text would not fit.
const MAX_LETTERS: usize = 90;

pub(super) type Area<'a> = DrawingArea<BitMapBackend<'a>, Shift>;

pub(super) fn failure(error: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Io, format!("cannot draw the picture: {error}"))
}

/// A user's text on one line.
pub(super) fn printable(text: &str) -> String {
    text.chars().take(MAX_LETTERS).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

/// Values along one side of a picture. Ticks are drawn on a reduced range, so that any size and offset has some.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scale {
    low: f64,
    high: f64,
    is_log: bool,
    /// What is taken off each value, and the unit of what is left.
    offset: f64,
    unit: f64,
}

impl Scale {
    /// The scale that holds the finite values, with this share of their range as a margin.
    pub fn over(values: impl Iterator<Item = f64>, is_log: bool, margin: f64) -> Self {
        /// A range below this share of its values cannot be told from roundoff, and is widened.
        const FLAT: f64 = 1e-11;
        /// Below this share, ticks would need too many digits, so they count from an offset.
        const NARROW: f64 = 1e-5;
        let placed =
            values.map(|value| if is_log { value.log10() } else { value }).filter(|value| value.is_finite());
        let (low, high) =
            placed.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        let (low, high) = if low > high { (0.0, 1.0) } else { (low, high) };
        let size = low.abs().max(high.abs());
        let half = high / 2.0 - low / 2.0;
        let pad = if half > FLAT * size && half.is_normal() {
            2.0 * margin * half
        } else if size.is_normal() {
            0.1 * size
        } else {
            1.0
        };
        let unit = 10f64.powf((half + pad).log10().floor());
        let offset = if half + pad < NARROW * size { (low / unit / 10.0).floor() * unit * 10.0 } else { 0.0 };
        Self {
            low: (low - offset) / unit - pad / unit,
            high: (high - offset) / unit + pad / unit,
            is_log,
            offset,
            unit,
        }
    }

    pub fn range(self) -> std::ops::Range<f64> {
        self.low..self.high
    }

    /// Where a value lies within [`Scale::range`].
    pub fn place(self, value: f64) -> f64 {
        (if self.is_log { value.log10() } else { value } - self.offset) / self.unit
    }

    /// The share of the range that lies below a value.
    pub fn share(self, value: f64) -> f64 {
        ((self.place(value) - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }

    pub fn tick(self, place: f64) -> String {
        let value = (place * 1e6).round() / 1e6 * self.unit;
        if self.is_log { short(10f64.powf(value + self.offset), 1) } else { short(value, 6) }
    }

    /// The name of the side, with the offset that its ticks count from.
    pub fn titled(self, name: &str) -> String {
        if self.offset == 0.0 || self.is_log {
            printable(name)
        } else {
            format!("{}, from {}", printable(name), short(self.offset, 14))
        }
    }
}

/// A number with at most so many digits after its first.
fn short(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.digits$e}").parse().unwrap_or(value) + 0.0;
    if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) {
        format!("{rounded}")
    } else {
        format!("{rounded:e}")
    }
}

/// Lets `draw` fill a white picture of this width and height, and writes it as a PNG file.
pub(super) fn render(
    size: (u32, u32),
    path: &Path,
    draw: impl FnOnce(&Area<'_>) -> Result<()>,
) -> Result<()> {
    static FONTS: Once = Once::new();
    // The font is part of the program, so it cannot be invalid.
    FONTS.call_once(|| _ = plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular()));
    let is_png = crate::input::extension(path) == "png";
    tt_core::ensure!(is_png, "cannot write {}: a picture's extension must be .png", path.display());
    let mut pixels = vec![u8::MAX; 3 * size.0 as usize * size.1 as usize];
    draw(&BitMapBackend::with_buffer(&mut pixels, size).into_drawing_area())?;
    crate::write_atomically(path, |out| {
        let mut encoder = png::Encoder::new(out, size.0, size.1);
        encoder.set_color(png::ColorType::Rgb);
        let mut writer = encoder.write_header().map_err(failure)?;
        writer.write_image_data(&pixels).and_then(|()| writer.finish()).map_err(failure)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_values_get_a_range_that_holds_them() {
        for values in
            [[0.0, 0.0], [5.0, 5.0], [-1e308, 1e308], [1e-310, 2e-310], [1e5, 1e5 + 1e-3], [f64::NAN, 3.0]]
        {
            let scale = Scale::over(values.into_iter(), false, 0.02);
            assert!(scale.high - scale.low > 1.0 && scale.high.abs() < 1e7, "{scale:?}");
            assert!(scale.range().contains(&scale.place(values[1])), "{scale:?}");
        }
        assert_eq!(Scale::over([1e5, 1e5 + 1e-3].into_iter(), false, 0.0).titled("T"), "T, from 100000");
    }
}
