//! The rule for a visit that reads the results of stages on trains.
//!
//! The visit runs a second time with those results moved by their errors, and the change is what it inherits.

use tt_core::{Options, Report, Result, Span, Uncertainty};

use crate::errors::Errors;
use crate::visited::Visit;

/// The change is measured on about so many points, which are spread over the result.
const PROBED_POINTS: f64 = 4096.0;

/// What the stages on trains below a visit do to its values.
#[derive(Clone, Debug, Default)]
pub(crate) struct Carried {
    /// The relative l2 error.
    pub error: f64,
    /// It gathers their doubts.
    pub notes: Report,
}

impl Carried {
    pub fn errors(&self) -> Errors {
        Errors { stages: Uncertainty::of_norm(self.error), ..Errors::NONE }
    }

    pub fn add_to(&self, report: &mut Report, options: &Options) {
        report.inherit_doubts(&self.notes);
        self.errors().add_to(report, options);
    }
}

/// Sums of squares over the points at which both of two arrays have a value.
#[derive(Default)]
pub(super) struct Squares {
    change: f64,
    norm: f64,
}

impl Squares {
    /// Takes in a box. `size` is about that of the values.
    pub fn look(&mut self, clean: &[f64], noisy: &[f64], size: f64) {
        let scale = if size.is_normal() { size.recip() } else { 1.0 };
        for (clean, noisy) in clean.iter().zip(noisy) {
            let change = ((noisy - clean) * scale).powi(2);
            // Noise that leaves a domain says nothing, as the original data lay within it.
            if change.is_finite() {
                self.change += change;
                self.norm += (noisy * scale).powi(2);
            }
        }
    }

    pub fn merged(self, other: Self) -> Self {
        Self { change: self.change + other.change, norm: self.norm + other.norm }
    }

    pub fn relative(&self) -> f64 {
        if self.change == 0.0 { 0.0 } else { (self.change / self.norm.max(self.change)).sqrt() }
    }
}

/// The largest relative change of a column between two visits of the points `region`.
pub(super) fn change(clean: &Visit, jostled: &Visit, region: &[Span]) -> Result<f64> {
    let each = PROBED_POINTS.powf((region.len().max(1) as f64).recip()) as u64;
    let thinned = |span: &Span| Span::new(0..span.count, span.count.div_ceil(each));
    let spans: Vec<Span> = region.iter().map(thinned).collect();
    let of_column = |(clean, noisy): (Vec<f64>, Vec<f64>)| {
        let mut squares = Squares::default();
        squares.look(&clean, &noisy, noisy.iter().fold(0.0, |top, value| value.abs().max(top)));
        squares.relative()
    };
    let columns = clean.large_columns(&spans)?.into_iter().zip(jostled.large_columns(&spans)?);
    Ok(columns.map(of_column).fold(0.0, f64::max))
}
