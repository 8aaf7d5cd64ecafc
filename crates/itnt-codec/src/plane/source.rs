//! The values that a body stands for, and the limits on its error.

use std::borrow::Cow;
use std::cell::OnceCell;

use tt_core::{Digest, Distance, Result, fill_holes};

use crate::bases::{Analysis, by_wavelets};
use crate::number::Precision;
use crate::real::{Real, mapped};
use crate::spectrum::Spectrum;
use crate::wire::{Put, Reader, check, shortened};

/// The limits on the error of one plane. At least one is given.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    pub max: Option<f64>,
    pub norm: Option<f64>,
}

impl Limits {
    pub const EXACT: Self = Self { max: Some(0.0), norm: None };

    pub fn allow(&self, error: Distance) -> bool {
        self.max.is_none_or(|max| error.max <= max) && self.norm.is_none_or(|norm| error.norm <= norm)
    }
}

/// What a decoded value may be: a number of some precision between two ends.
#[derive(Clone, Copy, Debug)]
pub(super) struct Range {
    pub low: f64,
    pub high: f64,
    pub precision: Precision,
}

impl Range {
    /// The nearest such value. NaN becomes the low end.
    #[inline(always)]
    pub fn nearest(self, value: f64) -> f64 {
        let raised = if value > self.low { value } else { self.low };
        self.precision.rounded(if raised < self.high { raised } else { self.high })
    }

    /// The nearest value to `offset + unit * x`, for each `x`.
    pub fn scaled<T: Real>(self, numbers: &[T], offset: f64, unit: f64) -> Vec<f64> {
        // Each precision gets a loop of its own, which has no branch.
        macro_rules! with {
            ($($precision:ident)+) => {
                match self.precision {
                    $(Precision::$precision => mapped(numbers, move |x| {
                        Self { precision: Precision::$precision, ..self }.nearest(offset + unit * x.double())
                    })),+
                }
            };
        }
        with!(Whole Half Single Double)
    }

    /// How far the rounding of a value in the range may move it.
    pub fn roundoff(self) -> f64 {
        /// The products and sums before that rounding add this many roundoffs of a double.
        const STEPS: f64 = 4.0;
        let size = self.high.max(-self.low);
        0.5 * self.precision.gap(size) + STEPS * Precision::Double.gap(size)
    }

    pub fn write(self, out: &mut Vec<u8>) {
        out.put_double(self.low);
        out.put_double(self.high);
    }

    pub fn read(reader: &mut Reader<'_>, precision: Precision) -> Result<Self> {
        let range = Self { low: reader.finite()?, high: reader.finite()?, precision };
        check(range.low <= range.high, "a range is reversed").map(|()| range)
    }
}

/// Values within this size, and that lie this far apart, leave room for every scale that a transform needs.
const ROOMY: std::ops::Range<f64> = 1e-280..1e280;

pub(super) struct Source<'a> {
    /// NaN is a point whose value does not matter.
    pub values: Cow<'a, [f64]>,
    pub shape: &'a [usize],
    pub digest: Digest,
    pub range: Range,
    /// What a transform starts from, which a survey and the coding share.
    start: OnceCell<Start<f32>>,
}

/// The values as a transform takes them, and their first analysis.
pub(super) struct Start<T> {
    pub values: Vec<T>,
    pub first: Analysis<T>,
    pub spectrum: Spectrum,
}

impl<'a> Source<'a> {
    pub fn new(values: Cow<'a, [f64]>, shape: &'a [usize], precision: Precision, digest: Digest) -> Self {
        let range = Range { low: digest.least, high: digest.greatest, precision };
        Self { values, shape, digest, range, start: OnceCell::new() }
    }

    pub fn width(&self) -> f64 {
        self.range.high - self.range.low
    }

    pub fn suits_transform(&self) -> bool {
        ROOMY.contains(&self.width()) && self.range.high.max(-self.range.low) < ROOMY.end
    }

    /// A transform takes the distances from this.
    pub fn offset(&self) -> f64 {
        /// Its distance from the mean, as a share of the range, costs a coefficient or two.
        const SLACK: f64 = 1e-4;
        shortened(self.digest.mean(), SLACK * self.width()).clamp(self.range.low, self.range.high)
    }

    /// It takes them in units of two to this power, so that none is above 1.
    pub fn exponent(&self) -> i32 {
        self.width().log2().ceil() as i32
    }

    pub fn unit(&self) -> f64 {
        2f64.powi(self.exponent())
    }

    pub fn spectrum_of<T: Real>(&self, coefficients: &[T]) -> Spectrum {
        Spectrum::of(coefficients, self.exponent(), self.digest.count as f64 / self.values.len() as f64)
    }

    pub fn start_in<T: Real>(&self) -> Start<T> {
        let offset = self.offset();
        let scale = self.unit().recip();
        let values = if self.digest.count < self.values.len() as u64 {
            let mut filled: Vec<f64> = mapped(&self.values, move |value| (value - offset) * scale);
            fill_holes(&mut filled, self.shape, 0.0);
            mapped(&filled, T::of)
        } else {
            mapped(&self.values, move |value| T::of((value - offset) * scale))
        };
        let first = by_wavelets(&values, self.shape);
        Start { spectrum: self.spectrum_of(&first.coefficients), values, first }
    }

    pub fn start(&self) -> &Start<f32> {
        self.start.get_or_init(|| self.start_in())
    }

    /// The spectrum by which it gets its share of a tolerance.
    pub fn spectrum(&self) -> Spectrum {
        if self.suits_transform() { self.start().spectrum.clone() } else { Spectrum::default() }
    }

    /// Its values, with the one before in the place of each that does not matter.
    pub fn repeating(&self) -> Vec<f64> {
        let mut last = self.range.low;
        let mut own = |&value: &f64| {
            last = if value.is_nan() { last } else { value };
            last
        };
        self.values.iter().map(&mut own).collect()
    }

    /// Whether one of its values is decoded as a marker.
    pub fn turns_into(&self, marker: f64, decoded: &[f64]) -> bool {
        (self.range.low..=self.range.high).contains(&marker)
            && decoded.iter().zip(&*self.values).any(|(&got, want)| got == marker && !want.is_nan())
    }
}
