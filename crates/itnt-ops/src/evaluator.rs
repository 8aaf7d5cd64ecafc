//! The front of the engine: fields, values and numbers of expressions.

use std::sync::Arc;

use tt_core::{
    AnyField, Axis, Blocks, Doubt, Effort, Expr, Field, Layout, Options, Outcome, Primitives, Report, Result,
    Scalar, Span, ValueKind, ensure, with_field,
};

use crate::errors::Staged;
use crate::evaluate::{Method, Planner};
use crate::expression::Leaves;
use crate::graph::{Layouts, Task};
use crate::stages::{self, Carried, Stages};
use crate::statistics::{Reducer, Roles};
use crate::visited::{Visit, interleaved};
use crate::{Answer, Computed, Expression, Extrema, Formula, Inputs, Lazy, Query, Reduction, Statistics};

/// Applies expressions to fields.
///
/// An expression is text, an [`Expr`] from Rust's operators, or a [`Lazy`] array. All three become one graph. Where its
/// grid can be visited, every stage is exact for the stored fields, and only a result that is stored gets rounded.
#[derive(Clone)]
pub struct Evaluator {
    planner: Planner,
}

/// The values of an expression.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Dense {
    /// The axes.
    pub axes: Vec<Axis>,
    /// Whether each value is a pair of a real and an imaginary part.
    pub is_complex: bool,
    /// The values in C order. A missing one is NaN.
    pub values: Vec<f64>,
}

/// An expression as a source of [`Blocks`].
pub struct Visited {
    visit: Visit,
    carried: Carried,
    doubts: Vec<Doubt>,
    options: Options,
}

impl Visited {
    /// Whether its values have an imaginary part.
    pub fn is_complex(&self) -> bool {
        self.visit.parts() > 1
    }

    /// Hands over all values box by box, on all threads and in the order that is quickest. A box has one list, or the
    /// real and the imaginary parts.
    pub fn for_each(&self, take: impl Fn(&[Span], Vec<Vec<f64>>) -> Result<()> + Sync) -> Result<()> {
        self.visit
            .visitor()
            .fold("values", || (), |(), spans| take(spans, self.visit.columns(spans)?))
            .map(drop)
    }

    /// The report on the blocks that were read so far.
    pub fn report(&self) -> Report {
        let mut report = self.visit.report();
        self.carried.add_to(&mut report, &self.options);
        self.doubts.iter().for_each(|doubt| report.doubt(doubt.clone()));
        report
    }
}

impl<T: Scalar> Blocks<T> for Visited {
    fn block(&self, spans: &[Span]) -> Result<Vec<T>> {
        self.visit.block(spans)
    }

    fn effort(&self, spans: &[Span]) -> Effort {
        Blocks::<T>::effort(&self.visit, spans)
    }
}

fn task_of(lazy: &Lazy) -> Result<Task> {
    Task::of_arrays(std::slice::from_ref(lazy), Layouts::default())
}

/// The task of the values and of a query's expressions, in the order of their [`Roles`].
fn task_of_query(values: &Formula, inputs: &Inputs, query: &Query) -> Result<Task> {
    let mut leaves = Leaves::default();
    let mut columns = vec![values.expression(&mut leaves)?];
    for (formula, place) in
        [(&query.by, "in the expression of the bins"), (&query.condition, "in the condition")]
    {
        let expression = formula.as_ref().map(|formula| formula.expression(&mut leaves)).transpose();
        columns.extend(expression.map_err(|error| error.within(place))?);
    }
    Task::of_expressions(&columns.iter().collect::<Vec<&Expression>>(), &inputs.with_leaves(&leaves))
}

fn task_of_expr(expr: &Expr, inputs: &Inputs) -> Result<Task> {
    task_of_query(&expr.clone().into(), inputs, &Query::new())
}

impl Evaluator {
    /// An evaluator whose results are as accurate as `options` say.
    pub fn new(options: Options) -> Self {
        Self { planner: Planner { options, method: Method::Auto, primitives: None } }
    }

    /// Chooses the method.
    #[must_use]
    pub fn with_method(self, method: Method) -> Self {
        Self { planner: Planner { method, ..self.planner } }
    }

    /// Chooses the train arithmetic. [`Method::Auto`] then uses it for polynomials too.
    #[must_use]
    pub fn with_primitives(self, primitives: Arc<dyn Primitives>) -> Self {
        Self { planner: Planner { primitives: Some(primitives), ..self.planner } }
    }

    /// The field of an expression's values. The report's `error` is relative to the expression of the input
    /// trains. Its `total_error`, which the field records, is relative to the expression of the original data.
    ///
    /// A value outside a function's domain is an [`ErrorKind::Domain`](tt_core::ErrorKind::Domain) error that
    /// names the point.
    pub fn evaluate(&self, expression: &str, inputs: &Inputs) -> Result<Outcome<AnyField>> {
        self.field(&task_of_query(&expression.into(), inputs, &Query::new())?)
    }

    /// [`Evaluator::evaluate`] for an expression that Rust has built.
    pub fn compute(&self, expr: &Expr) -> Result<Outcome<AnyField>> {
        self.compute_with(expr, &Inputs::new())
    }

    /// [`Evaluator::compute`] with further inputs, a layout, or a rule for pairing axes.
    pub fn compute_with(&self, expr: &Expr, inputs: &Inputs) -> Result<Outcome<AnyField>> {
        self.field(&task_of_expr(expr, inputs)?)
    }

    /// [`Evaluator::evaluate`] for a lazy array. Axes that none of its fields has get this `layout`.
    pub fn store(&self, lazy: &Lazy, layout: Layout) -> Result<Outcome<AnyField>> {
        let task = Task::of_arrays(std::slice::from_ref(lazy), Layouts { layout, known: Vec::new() })?;
        let is_complex = lazy.kind() == ValueKind::Complex;
        Ok(self
            .field(&task)?
            .map(|any| if is_complex { with_field!(any, field => field.to_complex().into()) } else { any }))
    }

    fn field(&self, task: &Task) -> Result<Outcome<AnyField>> {
        self.planner.options.check()?;
        let Staged { field, mut report, .. } =
            stages::field_of(&task.columns[0], &self.planner, &task.layouts)?;
        task.doubts.iter().for_each(|doubt| report.doubt(doubt.clone()));
        Ok(Outcome::new(field, report))
    }

    /// The values of an expression at every point, which must fit in memory. They are exact for the stored fields,
    /// unless a call along axes has an argument that is too large to visit.
    pub fn dense(&self, expr: &Expr, inputs: &Inputs) -> Result<Outcome<Dense>> {
        self.all_values(task_of_expr(expr, inputs)?)
    }

    /// [`Evaluator::dense`] for a lazy array.
    pub fn values(&self, lazy: &Lazy) -> Result<Outcome<Dense>> {
        self.all_values(task_of(lazy)?)
    }

    /// The same values as a source of blocks, so that they need not fit in memory.
    pub fn blocks(&self, lazy: &Lazy) -> Result<Visited> {
        self.visited(task_of(lazy)?)
    }

    /// An expression as tiled data, which can be stored as patches. Each box is computed when it is asked for.
    pub fn tiled(&self, expression: &str, inputs: &Inputs) -> Result<Computed> {
        Computed::new(task_of_query(&expression.into(), inputs, &Query::new())?, &self.planner)
    }

    /// [`Evaluator::tiled`] for a lazy array.
    pub fn tiled_array(&self, lazy: &Lazy) -> Result<Computed> {
        Computed::new(task_of(lazy)?, &self.planner)
    }

    fn visited(&self, task: Task) -> Result<Visited> {
        let options = self.planner.options.clone();
        options.check()?;
        let (visit, carried) = Stages::new(&self.planner, &task.layouts).visit(&task.columns, false)?;
        Ok(Visited { visit, carried, doubts: task.doubts, options })
    }

    fn all_values(&self, task: Task) -> Result<Outcome<Dense>> {
        /// Up to this many bytes are not worth asking the system for its memory.
        const FEW_BYTES: f64 = 1e6;
        let column = task.columns[0].clone();
        let most_parts = 1 + usize::from(column.kind() == ValueKind::Complex);
        let bytes = column.points().value() * (most_parts * size_of::<f64>()) as f64;
        if bytes > FEW_BYTES {
            self.planner.options.reserve("the dense array", bytes)?;
        }
        let visited = self.visited(task)?;
        let visit = &visited.visit;
        let parts = visit.parts();
        let source = |spans: &[Span]| visit.columns(spans).map(|own| interleaved(own, parts));
        let mut values = vec![0.0; parts * column.points().value() as usize];
        visit.visitor().fill("values", &source, parts, &mut values)?;
        let axes = if column.axes().is_empty() { vec![Axis::new(1)] } else { column.axes().to_vec() };
        Ok(Outcome::new(Dense { axes, is_complex: parts > 1, values }, visited.report()))
    }

    /// The statistics of a real expression.
    ///
    /// A grid of up to 2^32 points is visited in blocks, and the result is exact for the stored fields. On a larger one
    /// each figure comes from a train of the values or from a sample that is refined for it, and has an error of its own.
    /// The report's error is then the largest uncertainty among the count, the mean and each bin's share.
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
        self.statistics_with(expr, &Inputs::new(), query)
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

    fn summarise(&self, values: &Formula, inputs: &Inputs, query: &Query) -> Result<Outcome<Statistics>> {
        let roles = Roles { has_keys: query.by.is_some(), has_condition: query.condition.is_some() };
        Reducer::new(&self.planner, &task_of_query(values, inputs, query)?, roles)?.statistics(query)
    }

    /// [`Evaluator::statistics`] for lazy arrays. `by` and `condition` stand for those of the query, which has none.
    pub fn summary(
        &self,
        values: &Lazy,
        by: Option<&Lazy>,
        condition: Option<&Lazy>,
        query: &Query,
    ) -> Result<Outcome<Statistics>> {
        ensure!(
            query.by.is_none() && query.condition.is_none(),
            "the query of lazy arrays takes no expressions"
        );
        let arrays: Vec<Lazy> = [Some(values), by, condition].into_iter().flatten().cloned().collect();
        let roles = Roles { has_keys: by.is_some(), has_condition: condition.is_some() };
        let query = query.clone().with_bins(query.bins_given(by.is_some()));
        Reducer::new(&self.planner, &Task::of_arrays(&arrays, Layouts::default())?, roles)?.statistics(&query)
    }

    /// The `count` highest points of a real array, or the lowest. There are none if every point is missing.
    pub fn extrema(&self, lazy: &Lazy, highest: bool, count: usize) -> Result<Outcome<Extrema>> {
        Reducer::new(&self.planner, &task_of(lazy)?, Roles::default())?.extrema(highest, count)
    }

    /// One number of all points of an array, with its report. It is the figure that the statistics have too.
    pub fn answer(&self, lazy: &Lazy, reduction: Reduction) -> Result<Outcome<Answer>> {
        self.answer_to(task_of(lazy)?, reduction)
    }

    pub(crate) fn answer_of(&self, expr: &Expr, reduction: Reduction) -> Result<Outcome<Answer>> {
        self.answer_to(task_of_expr(expr, &Inputs::new())?, reduction)
    }

    fn answer_to(&self, mut task: Task, reduction: Reduction) -> Result<Outcome<Answer>> {
        let lazy = task.columns[0].clone();
        if reduction == Reduction::Count {
            task.columns = vec![lazy.is_present()?];
            return self.answer_to(task, Reduction::Sum);
        }
        if reduction == Reduction::Integral || lazy.kind() == ValueKind::Complex {
            task.columns = vec![lazy.reduced(reduction)?];
            return Ok(self.all_values(task)?.map(|dense| Answer::of_parts(&dense.values)));
        }
        let reducer = Reducer::new(&self.planner, &task, Roles::default())?;
        Ok(match reduction {
            Reduction::Min | Reduction::Max => {
                reducer.extrema(reduction == Reduction::Max, 1)?.map(Answer::of_extrema)
            }
            Reduction::Quantile(share) => reducer.quantile(share)?.map(|found| found.answer(reduction)),
            _ => reducer.moments()?.map(|found| found.answer(reduction)),
        })
    }
}

/// The `count` highest points of a field. They may be neighbours on one peak.
///
/// ```
/// use tt_core::{Field, Grid, Layout, Options};
/// let values: Vec<f64> = (0..1000).map(|i| -f64::from(i - 617).powi(2)).collect();
/// let field = Field::from_dense(&values, Grid::new(&[1000], Layout::Interleaved)?, &Options::new())?.value;
/// assert_eq!(itnt_ops::maxima(&field, 1, &Options::new())?.candidates[0].index, [617]);
/// # Ok::<(), tt_core::Error>(())
/// ```
pub fn maxima(field: &Field, count: usize, options: &Options) -> Result<Extrema> {
    extrema_of(field, true, count, options)
}

/// The `count` lowest points of a field.
pub fn minima(field: &Field, count: usize, options: &Options) -> Result<Extrema> {
    extrema_of(field, false, count, options)
}

fn extrema_of(field: &Field, highest: bool, count: usize, options: &Options) -> Result<Extrema> {
    let found =
        Evaluator::new(options.clone()).extrema(&Lazy::field(field.clone().into()), highest, count)?.value;
    ensure!(!found.candidates.is_empty(), "no point with a value was found");
    Ok(found)
}
