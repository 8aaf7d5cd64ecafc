//! Differential equations from their text.
//!
//! ```text
//! text -> summands -> form -> problem -> steady, march or eigen -> newton -> system -> the Green's operator
//! ```

mod calculus;
mod domain;
mod eigen;
mod ending;
mod ends;
mod form;
mod goal;
mod inputs;
mod known;
mod lift;
mod linearised;
mod march;
mod model;
mod names;
mod newton;
mod pace;
mod problem;
mod radau;
mod result;
mod state;
mod steady;
mod summands;
mod symbols;
mod system;
mod term;

use ends::End;
use form::Form;
use itnt_ops::{Evaluator, Lazy};
use names::{Input, Names, TIME};
use problem::Statement;
pub use result::Solution;
use tt_core::{AnyField, Axis, C64, Error, ErrorKind, Layout, Options, Outcome, Result, ensure};

/// The tolerance where none is given. Each further digit costs rank in every step.
const DEFAULT_TOL: f64 = 1e-8;
/// The most snapshots. A step ends at each.
const MAX_SNAPSHOTS: usize = 10_000;
/// The part of the tolerance that bringing a stored field into the solver's layout may spend.
const LAYOUT_SHARE: f64 = 0.01;

/// A differential equation for one unknown, real or complex, on any number of axes.
///
/// It is steady, runs in time if it has `dt(u)`, or is a linear eigenvalue problem. Its terms are first and second
/// derivatives, written with `diff` and `laplace`, and any registered function of the unknown, its slopes, the
/// coordinates, the time `t` and stored fields.
///
/// ```
/// use itnt_solve::Equation;
/// use tt_core::{Axis, Options};
///
/// let heat = Equation::new("dt(u) = laplace(u)").axis(Axis::interval("x", 0.0, 1.0, 40)?);
/// let solved = heat.boundary("0").initial("sin(pi*x)").until(0.1).solve(&Options::new())?;
/// let middle = solved.value.field.into_real()?.value(&[1 << 39])?;
/// assert!(solved.report.converged && (middle - (-0.1 * std::f64::consts::PI.powi(2)).exp()).abs() < 1e-8);
/// # Ok::<(), tt_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Equation {
    text: String,
    unknown: String,
    axes: Vec<Axis>,
    fields: Vec<(String, AnyField)>,
    boundaries: Vec<String>,
    initial: Option<String>,
    until: Option<f64>,
    snapshots: Option<usize>,
    eigenvalue: Option<String>,
    layout: Layout,
}

impl Equation {
    /// The equation of this text, such as `-laplace(u) = 3*exp(u)`.
    pub fn new(text: &str) -> Self {
        Self {
            text: text.into(),
            unknown: "u".into(),
            axes: Vec::new(),
            fields: Vec::new(),
            boundaries: Vec::new(),
            initial: None,
            until: None,
            snapshots: None,
            eigenvalue: None,
            layout: Layout::Sequential,
        }
    }

    /// Names the unknown, which is otherwise `u`.
    #[must_use]
    pub fn unknown(self, name: &str) -> Self {
        Self { unknown: name.into(), ..self }
    }

    /// Adds an axis, which needs a name and a power of two points in even steps.
    #[must_use]
    pub fn axis(mut self, axis: Axis) -> Self {
        self.axes.push(axis);
        self
    }

    /// Binds a name to a stored field. Its axes join those of the equation.
    #[must_use]
    pub fn field(mut self, name: &str, field: impl Into<AnyField>) -> Self {
        self.fields.push((name.into(), field.into()));
        self
    }

    /// [`Equation::field`] for an array that may not be a train yet. It becomes one, well within the tolerance.
    pub fn lazy(self, name: &str, lazy: &Lazy, options: &Options) -> Result<Self> {
        if lazy.is_stored() {
            return Ok(self.field(name, lazy.stored()?));
        }
        let finer =
            options.clone().with_max_rank(None).with_tol(LAYOUT_SHARE * options.tol().unwrap_or(DEFAULT_TOL));
        Ok(self.field(name, Evaluator::new(finer).store(lazy, Layout::Sequential)?.value))
    }

    /// Says what holds at the ends, as `[AXIS=]KIND` or `[AXIS=]LOW,HIGH`. A kind is `neumann`, `periodic`, or a value,
    /// which may be a formula of the coordinates and `t`. The high end lies one step past the last point.
    #[must_use]
    pub fn boundary(mut self, setting: &str) -> Self {
        self.boundaries.push(setting.into());
        self
    }

    /// Gives the state at the time 0, or the first guess of an equation without time, as an expression. It may
    /// use the stored fields.
    #[must_use]
    pub fn initial(self, expression: &str) -> Self {
        Self { initial: Some(expression.into()), ..self }
    }

    /// Gives the time at which a run ends.
    #[must_use]
    pub fn until(self, time: f64) -> Self {
        Self { until: Some(time), ..self }
    }

    /// Keeps so many states, at even times from 0 to the end, along a first axis `t`. One is the end alone.
    #[must_use]
    pub fn snapshots(self, count: usize) -> Self {
        Self { snapshots: Some(count), ..self }
    }

    /// Makes a name the eigenvalue. The lowest is found, with a function whose square has the integral 1.
    #[must_use]
    pub fn eigenvalue(self, name: &str) -> Self {
        Self { eigenvalue: Some(name.into()), ..self }
    }

    /// Chooses the layout of the result. It is found in the sequential one, which is the default.
    #[must_use]
    pub fn with_layout(self, layout: Layout) -> Self {
        Self { layout, ..self }
    }

    /// Solves it. The report's error is the relative distance from the exact solution on the grid, and the tolerance is
    /// 1e-8 unless one is given.
    ///
    /// An equation outside the class is an error. One with no solution, a blow-up, a rank that runs away or a cancelled
    /// run in time gives the last good state, and a report that has not converged and says why.
    pub fn solve(&self, options: &Options) -> Result<Outcome<Solution>> {
        options.check()?;
        let tolerance = options.tol().unwrap_or(DEFAULT_TOL);
        let statement = self.statement(
            &Options::new().with_tol(LAYOUT_SHARE * tolerance).with_max_memory(options.max_memory()),
        )?;
        let points = tt_core::Grid::from_axes(statement.axes.clone(), Layout::Sequential)?.points().value();
        ensure!(
            self.layout != Layout::Whole || points <= tt_core::limits::MAX_VISITED,
            "the layout whole needs a grid of at most 2^32 points"
        );
        let names = &statement.names;
        let mut is_complex = statement.form.is_complex(names)?;
        for expr in statement.ends.iter().flatten().filter_map(End::value).chain(&statement.initial) {
            is_complex |= names.is_complex(expr, false)?;
        }
        let solved = match is_complex {
            true => result::solved::<C64>(&statement, self.snapshots, self.layout, tolerance, options),
            false => result::solved::<f64>(&statement, self.snapshots, self.layout, tolerance, options),
        };
        solved.map_err(|error| match &statement.form.divisor {
            Some(divisor) if error.kind() == ErrorKind::Domain => error.within(format!(
                "the equation is divided by {}, the factor of its second derivatives",
                symbols::quoted(divisor)
            )),
            _ => error,
        })
    }

    fn statement(&self, layout: &Options) -> Result<Statement> {
        let difference = summands::difference_of_sides(&self.text)?;
        let axes = inputs::all_axes(&self.axes, &self.fields)?;
        let input = |(name, field): &(String, AnyField)| Input {
            name: name.clone(),
            is_complex: matches!(field, AnyField::Complex(_)),
        };
        let names = Names {
            unknown: self.unknown.clone(),
            axes: axes.iter().filter_map(|axis| axis.name().map(String::from)).collect(),
            inputs: self.fields.iter().map(input).collect(),
            has_time: self.until.is_some(),
            eigenvalue: self.eigenvalue.clone(),
        };
        names.check()?;
        let form = Form::new(&summands::with_variables(&difference, &names)?, &names)?;
        self.check_kind(form.has_rate(&names))?;
        form.is_complex(&names)?;
        let of_axis = |(axis, given): (usize, Option<[End; 2]>)| match given {
            _ if !form.has_derivative(axis, &names) => Ok([End::Free, End::Free]),
            Some(pair) => Ok(pair),
            None => Err(Error::invalid(format!(
                "the axis '{}' needs a boundary: a value, neumann or periodic",
                names.axes[axis]
            ))),
        };
        let ends = ends::of_settings(&self.boundaries, &names)?
            .into_iter()
            .enumerate()
            .map(of_axis)
            .collect::<Result<Vec<_>>>()?;
        let is_homogeneous = ends.iter().flatten().filter_map(End::value).all(symbols::is_zero);
        ensure!(
            is_homogeneous || self.eigenvalue.is_none(),
            "the fixed ends of an eigenvalue problem must be 0"
        );
        let initial = |text: &String| {
            let mut expr = symbols::parsed(text)?;
            ensure!(!names.reads_unknown(&expr), "it cannot read the unknown");
            if names.has_time {
                expr = symbols::substituted(&expr, TIME, &0.0.into());
            }
            expr = summands::with_variables(&expr, &names)?;
            names.is_complex(&expr, false).map(|_| expr)
        };
        let initial = self
            .initial
            .as_ref()
            .map(initial)
            .transpose()
            .map_err(|error| error.within("the initial state"))?;
        let placed = |(name, field): &(String, AnyField)| {
            Ok((
                name.clone(),
                inputs::placed(field, &axes, layout)
                    .map_err(|error| error.within(format!("the field '{name}'")))?,
            ))
        };
        let inputs = self.fields.iter().map(placed).collect::<Result<_>>()?;
        Ok(Statement { names, form, axes, ends, inputs, initial, until: self.until })
    }

    /// Fails unless the settings are those of one kind of equation.
    fn check_kind(&self, has_rate: bool) -> Result<()> {
        let rate = format!("dt({})", self.unknown);
        let is_in_time = has_rate && self.eigenvalue.is_none();
        let has_times = self.until.is_some() || self.snapshots.is_some();
        ensure!(
            is_in_time || !has_times,
            "the equation has no {rate}, so it has no time to run until, and no snapshots"
        );
        ensure!(!is_in_time || self.until.is_some(), "an equation with {rate} needs a time to run until");
        ensure!(!is_in_time || self.initial.is_some(), "an equation with {rate} needs an initial state");
        let until = self.until.unwrap_or(1.0);
        ensure!(until.is_normal() && until > 0.0, "the time to run until must be above 0, not {until}");
        let snapshots = self.snapshots.unwrap_or(1);
        ensure!(
            (1..=MAX_SNAPSHOTS).contains(&snapshots),
            "there can be from 1 to {MAX_SNAPSHOTS} snapshots, not {snapshots}"
        );
        Ok(())
    }
}
