//! What is asked of an array, and what comes back.

use tt_core::{Expr, Result, Scaled, ensure};

use super::bounds::Bounds;
use super::figure_errors::FigureErrors;
use crate::Expression;
use crate::axial::{Reduction, check_share};
use crate::expression::Leaves;
use crate::extrema::Extrema;
use crate::tally::Histogram;

/// The bins of a histogram by another expression, unless the query says.
const DEFAULT_BINS: usize = 20;
/// The most bins, and the most quantiles. Each thread holds its own counts.
const MAX_BINS: usize = 100_000;
const MAX_QUANTILES: usize = 101;

/// An expression, as text or as Rust has built it.
#[derive(Clone, Debug)]
pub enum Formula {
    /// In the expression language.
    Text(String),
    /// From operators and methods.
    Built(Expr),
}

impl From<&str> for Formula {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<Expr> for Formula {
    fn from(expr: Expr) -> Self {
        Self::Built(expr)
    }
}

impl Formula {
    pub(crate) fn expression<'a>(&'a self, leaves: &mut Leaves<'a>) -> Result<Expression> {
        match self {
            Self::Text(text) => Expression::parse(text),
            Self::Built(expr) => Expression::of_expr(expr, leaves),
        }
    }
}

/// Which statistics are wanted, beyond the count, the moments and the extrema.
#[derive(Clone, Debug, Default)]
pub struct Query {
    pub(crate) condition: Option<Formula>,
    pub(crate) by: Option<Formula>,
    pub(super) quantiles: Vec<f64>,
    bins: Option<usize>,
    edges: Option<Vec<f64>>,
    skips_bounds: bool,
}

impl Query {
    /// All points, with no quantiles and no histogram.
    pub fn new() -> Self {
        Self::default()
    }

    /// Counts only the points at which this is not zero. The expression may be undefined at the others.
    #[must_use]
    pub fn with_condition(self, condition: impl Into<Formula>) -> Self {
        Self { condition: Some(condition.into()), ..self }
    }

    /// Takes the histogram's bins from this expression, so that its means are conditional means.
    #[must_use]
    pub fn with_by(self, by: impl Into<Formula>) -> Self {
        Self { by: Some(by.into()), ..self }
    }

    /// Asks for the values below which these shares of the points lie.
    #[must_use]
    pub fn with_quantiles(self, shares: impl IntoIterator<Item = f64>) -> Self {
        Self { quantiles: shares.into_iter().collect(), ..self }
    }

    /// Asks for a histogram of this many equal bins.
    #[must_use]
    pub fn with_bins(self, bins: impl Into<Option<usize>>) -> Self {
        Self { bins: bins.into(), ..self }
    }

    /// Asks for a histogram between these edges, which must not fall. A point outside them counts in the nearest bin,
    /// unless a condition leaves it out.
    #[must_use]
    pub fn with_edges(self, edges: Vec<f64>) -> Self {
        Self { bins: Some(edges.len().saturating_sub(1)), edges: Some(edges), ..self }
    }

    /// So many bins, for keys of some extent.
    pub(super) fn empty_bins(&self, count: usize, keys: crate::tally::Extent) -> crate::tally::Bins {
        match self.edges.clone().filter(|edges| edges.len() == count + 1) {
            Some(edges) => crate::tally::Bins::between(edges),
            None => crate::tally::Bins::new(count, keys),
        }
    }

    /// Whether [`Statistics::bounds`] are wanted, which may take a second pass. The default is yes.
    #[must_use]
    pub fn with_bounds(self, are_wanted: bool) -> Self {
        Self { skips_bounds: !are_wanted, ..self }
    }

    pub(super) fn wants_bounds(&self) -> bool {
        !self.skips_bounds
    }

    /// The number of bins, if they do or do not go by another expression.
    pub(crate) fn bins_given(&self, has_keys: bool) -> Option<usize> {
        self.bins.or(has_keys.then_some(DEFAULT_BINS))
    }

    pub(super) fn bins(&self) -> Option<usize> {
        self.bins_given(self.by.is_some())
    }

    /// Whether it asks for what no train gives.
    pub(super) fn needs_distribution(&self) -> bool {
        !self.quantiles.is_empty() || self.bins().is_some()
    }

    pub(super) fn check(&self) -> Result<()> {
        ensure!(self.quantiles.len() <= MAX_QUANTILES, "at most {MAX_QUANTILES} quantiles can be asked for");
        self.quantiles.iter().copied().try_for_each(check_share)?;
        ensure!(
            self.edges.as_ref().is_none_or(|edges| edges.is_sorted_by(|a, b| a <= b)),
            "the edges of a histogram must be numbers that do not fall"
        );
        ensure!(
            self.bins.is_none_or(|bins| (1..=MAX_BINS).contains(&bins)),
            "a histogram has from 1 to {MAX_BINS} bins"
        );
        Ok(())
    }
}

/// The statistics of the points that count. With none, all but `count` and `sum` are NaN.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Statistics {
    /// The number of points that are not missing and meet the condition.
    pub count: Scaled,
    /// The sum of the values.
    pub sum: Scaled,
    /// Their mean.
    pub mean: f64,
    /// Their standard deviation, with the count as the divisor.
    pub std: f64,
    /// The least value that was found.
    pub min: f64,
    /// The greatest value that was found.
    pub max: f64,
    /// Whether it is proven that no value lies beyond those two. It always is on a grid that was visited.
    #[cfg_attr(feature = "serde", serde(default))]
    pub certified: bool,
    /// The quantiles that were asked for, interpolated as in NumPy.
    pub quantiles: Vec<f64>,
    /// The histogram, if one was asked for. With no points it has no bins.
    pub histogram: Option<Histogram>,
    /// Limits for the original data. There are none unless every input has a bound on each point, as patches do.
    #[cfg_attr(feature = "serde", serde(default))]
    pub bounds: Option<Bounds>,
    /// How far each figure may be from that of the stored fields.
    #[cfg_attr(feature = "serde", serde(default))]
    pub errors: FigureErrors,
    /// How far each may be from that of the original data. There are none on a grid that was visited, or if an input
    /// records no error.
    #[cfg_attr(feature = "serde", serde(default))]
    pub total_errors: Option<FigureErrors>,
}

impl Statistics {
    /// Those of no points.
    pub(super) fn of_nothing() -> Self {
        Self {
            count: Scaled::ZERO,
            sum: Scaled::ZERO,
            mean: f64::NAN,
            std: f64::NAN,
            min: f64::NAN,
            max: f64::NAN,
            certified: false,
            quantiles: Vec::new(),
            histogram: None,
            bounds: None,
            errors: FigureErrors::default(),
            total_errors: None,
        }
    }

    /// Takes another error for the sum and the mean, if that is smaller.
    pub(super) fn tighten_sum(&mut self, error: Scaled) {
        let own = self.errors.sum;
        if error.log2() >= own.log2() {
            return;
        }
        for errors in self.total_errors.iter_mut().chain([&mut self.errors]) {
            // What is left of a total is from the inputs, and may be below the roundoff of this difference.
            errors.sum = (errors.sum + own * (-1.0).into()).abs() + error;
            errors.mean = (errors.sum / self.count).value();
        }
    }

    /// The root mean square of the values.
    pub(super) fn size(&self) -> f64 {
        self.mean.hypot(self.std)
    }

    /// One of its figures. A quantile is the first that was asked for. It has no integral.
    pub(crate) fn answer(&self, reduction: Reduction) -> Answer {
        let deviation = |ddof: f64| {
            let freedom = 1.0 - (Scaled::from(ddof) / self.count).value();
            if freedom > 0.0 { self.std / freedom.sqrt() } else { f64::NAN }
        };
        Answer::of(match reduction {
            Reduction::Count => self.count,
            Reduction::Sum => self.sum,
            Reduction::Mean => self.mean.into(),
            Reduction::Min => self.min.into(),
            Reduction::Max => self.max.into(),
            Reduction::Deviation { ddof } => deviation(ddof).into(),
            Reduction::Variance { ddof } => deviation(ddof).powi(2).into(),
            Reduction::Quantile(_) => self.quantiles[0].into(),
            Reduction::Integral => f64::NAN.into(),
        })
    }
}

/// The nearest whole number, where a double tells whole numbers apart.
pub(super) fn nearest_whole(number: Scaled) -> Scaled {
    if number.exponent() < i64::from(f64::MANTISSA_DIGITS) { number.value().round().into() } else { number }
}

/// One number of all points of an array.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Answer {
    /// The number, or its real part. It is NaN if too few points have a value.
    pub value: Scaled,
    /// Its imaginary part.
    pub imaginary: f64,
    /// Where an extremum lies, one number an axis. Among equal points that were visited, it is the first in C order.
    pub index: Option<Vec<u64>>,
}

impl Answer {
    fn of(value: Scaled) -> Self {
        Self { value, imaginary: 0.0, index: None }
    }

    /// The number with a real part, and perhaps an imaginary one.
    pub(crate) fn of_parts(parts: &[f64]) -> Self {
        Self { imaginary: parts.get(1).copied().unwrap_or(0.0), ..Self::of(parts[0].into()) }
    }

    pub(crate) fn of_extrema(found: Extrema) -> Self {
        match found.candidates.into_iter().next() {
            Some(best) => Self { index: Some(best.index), ..Self::of(best.value) },
            None => Self::of(f64::NAN.into()),
        }
    }
}
