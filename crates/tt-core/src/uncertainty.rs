//! How far a field may lie from the values that it stands for.

use crate::Scaled;
use crate::thresholds::PEAK_FACTOR;

/// The size and the shape of a field's error. Each figure is a share of the root mean square of the field.
///
/// ```
/// use tt_core::Uncertainty;
///
/// let step = Uncertainty::of_norm(1e-3).with_peak(0.25);
/// let twice = step.then(step);
/// assert_eq!((twice.norm, twice.peak, twice.slope), (2e-3, Some(0.5), None));
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Uncertainty {
    /// The root mean square of the error, which is the relative l2 error.
    pub norm: f64,
    /// The largest error at one point, where that was measured.
    pub peak: Option<f64>,
    /// The root mean square slope of the steepest detail that the train has lost, such as a faint ripple, where that was
    /// measured. The length of an axis is its unit.
    pub slope: Option<f64>,
}

impl Uncertainty {
    /// No error.
    pub const ZERO: Self = Self { norm: 0.0, peak: Some(0.0), slope: Some(0.0) };

    /// An error of which only the relative l2 norm is known.
    pub fn of_norm(norm: f64) -> Self {
        if norm == 0.0 { Self::ZERO } else { Self { norm, peak: None, slope: None } }
    }

    /// Gives it a [`Uncertainty::peak`], which cannot be below the norm.
    #[must_use]
    pub fn with_peak(self, peak: impl Into<Option<f64>>) -> Self {
        Self { peak: peak.into().map(|peak| peak.max(self.norm)), ..self }
    }

    /// Gives it a [`Uncertainty::slope`].
    #[must_use]
    pub fn with_slope(self, slope: impl Into<Option<f64>>) -> Self {
        Self { slope: slope.into(), ..self }
    }

    /// The error after a further one. They add up in full, as a step that is repeated drops the same thing each time.
    #[must_use]
    pub fn then(self, other: Self) -> Self {
        let sum = |first: Option<f64>, second: Option<f64>| Some(first? + second?);
        Self {
            norm: self.norm + other.norm,
            peak: sum(self.peak, other.peak),
            slope: sum(self.slope, other.slope),
        }
    }

    /// An error of the same shape, and so many times the size.
    #[must_use]
    pub fn times(self, factor: f64) -> Self {
        // An infinite factor leaves no error as none.
        let times = |figure: f64| if figure == 0.0 { 0.0 } else { (figure * factor).min(f64::MAX) };
        Self { norm: times(self.norm), peak: self.peak.map(times), slope: self.slope.map(times) }
    }

    /// The peak as it was measured, or else as it is likely to be on so many points.
    pub fn likely_peak(self, points: Scaled) -> f64 {
        self.peak.unwrap_or(self.norm * points.sqrt().value().min(PEAK_FACTOR))
    }
}
