//! Counts, moments, quantiles and histograms of an expression, with no train for its values.

mod bins;
mod large;
mod moments;
mod population;
mod quantiles;

use bins::Bins;
use moments::Moments;
use population::{Batch, Population};
use quantiles::Ranks;
use tt_core::{Certainty, Expr, Outcome, Report, Result, Scaled, ensure};

use crate::evaluate::{INNER_SHARE, Setting, Stages};
use crate::expression::{Leaves, Program};
use crate::{Evaluator, Expression, Inputs};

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
    fn expression<'a>(&'a self, leaves: &mut Leaves<'a>) -> Result<Expression> {
        match self {
            Self::Text(text) => Expression::parse(text),
            Self::Built(expr) => Expression::of_expr(expr, leaves),
        }
    }
}

/// Which statistics are wanted, beyond the count, the moments and the extrema.
#[derive(Clone, Debug, Default)]
pub struct Query {
    condition: Option<Formula>,
    by: Option<Formula>,
    quantiles: Vec<f64>,
    bins: Option<usize>,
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

    fn bins(&self) -> Option<usize> {
        self.bins.or(self.by.as_ref().map(|_| DEFAULT_BINS))
    }

    fn check(&self) -> Result<()> {
        ensure!(self.quantiles.len() <= MAX_QUANTILES, "at most {MAX_QUANTILES} quantiles can be asked for");
        for share in &self.quantiles {
            ensure!((0.0..=1.0).contains(share), "a quantile is from 0 to 1, not {share}");
        }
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
    /// The least value. On a sampled grid it is the least that was found.
    pub min: f64,
    /// The greatest value. On a sampled grid it is the greatest that was found.
    pub max: f64,
    /// The quantiles that were asked for, interpolated as in NumPy.
    pub quantiles: Vec<f64>,
    /// The histogram, if one was asked for. With no points it has no bins.
    pub histogram: Option<Histogram>,
}

/// Equal bins from the least value to the greatest. As in NumPy, the last bin includes its upper edge.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Histogram {
    /// One more than there are bins.
    pub edges: Vec<f64>,
    /// The points in each bin.
    pub counts: Vec<Scaled>,
    /// The mean of the expression in each bin, or NaN in an empty one.
    pub means: Vec<f64>,
}

impl Evaluator {
    /// The statistics of a real expression.
    ///
    /// A grid of up to 2^32 points is visited in blocks, and the result is exact for the stored fields. A larger one
    /// is sampled. The report's error is then the largest uncertainty among the count, the mean and each bin's share.
    ///
    /// ```
    /// use itnt_ops::{Evaluator, Inputs, Query};
    /// use tt_core::{Axis, Options};
    ///
    /// let inputs = Inputs::new().axis(Axis::interval("x", 0.0, 1.0, 10)?);
    /// let query = Query::new().with_condition("x >= 0.5").with_quantiles([0.0]);
    /// let found = Evaluator::new(Options::new()).statistics("x^2", &inputs, &query)?.value;
    /// assert_eq!((found.count.value(), found.quantiles[0]), (512.0, 0.25));
    /// # Ok::<(), tt_core::Error>(())
    /// ```
    pub fn statistics(
        &self,
        expression: &str,
        inputs: &Inputs,
        query: &Query,
    ) -> Result<Outcome<Statistics>> {
        self.summarise(&expression.into(), inputs, query)
    }

    /// [`Evaluator::statistics`] for an expression that Rust has built.
    pub fn statistics_of(&self, expr: &Expr, query: &Query) -> Result<Outcome<Statistics>> {
        self.summarise(&expr.clone().into(), &Inputs::new(), query)
    }

    /// [`Evaluator::statistics_of`] with further inputs, a layout, or a rule for pairing axes.
    pub fn statistics_with(
        &self,
        expr: &Expr,
        inputs: &Inputs,
        query: &Query,
    ) -> Result<Outcome<Statistics>> {
        self.summarise(&expr.clone().into(), inputs, query)
    }

    fn summarise(&self, formula: &Formula, inputs: &Inputs, query: &Query) -> Result<Outcome<Statistics>> {
        let options = self.options();
        options.check()?;
        query.check()?;
        let mut leaves = Leaves::default();
        let value = formula.expression(&mut leaves)?;
        let by = query.by.as_ref().map(|by| by.expression(&mut leaves)).transpose();
        let by = by.map_err(|error| error.within("in the expression of the bins"))?;
        let condition =
            query.condition.as_ref().map(|condition| condition.expression(&mut leaves)).transpose();
        let condition = condition.map_err(|error| error.within("in the condition"))?;
        let columns: Vec<&Expression> =
            [Some(&value), by.as_ref(), condition.as_ref()].into_iter().flatten().collect();
        let inputs = inputs.with_leaves(&leaves);
        let stage = Stages::new(self, &inputs, INNER_SHARE)?.last(&Expression::call("", &columns))?;

        let bound = stage.inputs.bind(|name| stage.expression.uses(name))?;
        let mut program = Program::of_arguments(&stage.expression, &bound.variables)?;
        let switches = program.switches()?;
        let setting = Setting::new(&program, &switches, &bound, crate::Method::Auto, None)?;
        let population = Population::new(&setting, by.is_some(), condition.is_some(), options);
        let survey = Survey::of(&population, query)?;
        let mut statistics = survey.statistics(&population);
        let mut report = Report::default();
        report.converged = true;
        report.method = "visit".into();
        report = report.with_error_kind(Certainty::Exact);
        if population.is_sampled() {
            report = large::judge(self, &stage, &population, &survey, &mut statistics)?;
        }
        if stage.carried.error > 0.0 {
            report.error = report.error.hypot(stage.carried.error);
            report = report.with_error_kind(Certainty::Estimate);
        }
        report.converged &= options.tol().is_none_or(|tol| report.error <= tol);
        stage
            .carried
            .doubts
            .iter()
            .cloned()
            .chain(setting.pointwise.doubts())
            .for_each(|doubt| report.doubt(doubt));
        Ok(Outcome::new(statistics, report))
    }
}

/// What the passes over a population found.
struct Survey {
    /// The moments of each part of a sampled population. A visited one has one part.
    parts: Vec<Moments>,
    /// The same, for the extreme points that a search has added to a sample.
    landmarks: Moments,
    quantiles: Vec<f64>,
    bins: Option<Bins>,
}

impl Survey {
    fn of(population: &Population<'_>, query: &Query) -> Result<Self> {
        let parts = population.parts();
        let first_look = |(moments, ranks): &mut (Vec<Moments>, Ranks), batch: &Batch| {
            moments[batch.part].merge(&Moments::of(batch));
            ranks.look(&batch.values);
        };
        let merge = |(moments, ranks): &mut (Vec<Moments>, Ranks),
                     (others, their_ranks): (Vec<Moments>, Ranks)| {
            moments.iter_mut().zip(&others).for_each(|(moments, other)| moments.merge(other));
            ranks.merge(their_ranks);
        };
        let start = (vec![Moments::NONE; parts], Ranks::new(!query.quantiles.is_empty()));
        let (moments, mut ranks) = population.pass(&start, first_look, merge)?;
        let landmarks = Moments::of(&population.landmarks()?);
        let mut survey = Self { parts: moments, landmarks, quantiles: Vec::new(), bins: None };
        let all = survey.all();
        let keys = all.keys.hull(landmarks.keys);
        let mut bins =
            query.bins().map(|count| Bins::new(if all.count > 0.0 { count } else { 0 }, keys, parts));
        ranks.aim(&query.quantiles, all.count as u64);
        while all.count > 0.0 && (bins.is_some() || !ranks.is_done()) {
            let look = |(bins, ranks): &mut (Option<Bins>, Ranks), batch: &Batch| {
                bins.iter_mut().for_each(|bins| bins.look(batch));
                ranks.look(&batch.values);
            };
            let merge = |(bins, ranks): &mut (Option<Bins>, Ranks),
                         (others, their_ranks): (Option<Bins>, Ranks)| {
                bins.iter_mut().zip(others).for_each(|(bins, other)| bins.merge(&other));
                ranks.merge(their_ranks);
            };
            let (filled, seen) = population.pass(&(bins.take(), ranks), look, merge)?;
            survey.bins = filled.or(survey.bins);
            ranks = seen;
            ranks.narrow();
        }
        survey.bins = survey.bins.or(bins);
        survey.quantiles = ranks.quantiles(&query.quantiles, all.count as u64);
        Ok(survey)
    }

    fn all(&self) -> Moments {
        let mut all = Moments::NONE;
        self.parts.iter().for_each(|part| all.merge(part));
        all
    }

    fn statistics(&self, population: &Population<'_>) -> Statistics {
        let all = self.all();
        let count = population.weight() * all.count.into();
        let or_nan = |value: f64| if all.count > 0.0 { value } else { f64::NAN };
        let values = all.values.hull(self.landmarks.values);
        let finite = |value: f64| if value.is_finite() { value } else { f64::NAN };
        Statistics {
            count,
            sum: count * all.mean.into(),
            mean: or_nan(all.mean),
            std: or_nan(all.spread / all.count.sqrt()),
            min: finite(values.low),
            max: finite(values.high),
            quantiles: self.quantiles.clone(),
            histogram: self.bins.as_ref().map(|bins| bins.histogram(population.weight())),
        }
    }
}
