//! An equation on its grid, with all that stays the same while it is solved.

use tt_core::{AnyField, Axis, Doubt, Expr, Result, Scalar, Train};

use super::calculus::along;
use super::domain::{Domain, Place};
use super::ends::End;
use super::form::Form;
use super::known::{Clock, Known, Knowns};
use super::lift::Lift;
use super::names::{Names, Variable};
use super::radau::Radau;
use super::symbols::{is_zero, substituted, unless_zero};
use super::term::Term;
use crate::green::{State, Wall};
use crate::numbers::rms;
use crate::work::Work;

/// What a caller has said, once it has been read and checked.
pub(super) struct Statement {
    pub names: Names,
    pub form: Form,
    pub axes: Vec<Axis>,
    pub ends: Vec<[End; 2]>,
    /// The stored fields, on the grid of the axes.
    pub inputs: Vec<(String, AnyField)>,
    pub initial: Option<Expr>,
    /// The end of a run in time.
    pub until: Option<f64>,
}

/// What part of the equation a term is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Reaction,
    Flux(usize),
    /// What is left of the flux along an axis where the slope is zero. It passes through a free end.
    Carried(usize),
}

pub(super) struct Problem<'a, T: Scalar> {
    pub statement: &'a Statement,
    pub domain: Domain<T>,
    pub terms: Vec<(Role, Term)>,
    pub source: Option<Known>,
    pub knowns: Knowns<T>,
    lift: Option<Lift>,
    pub rule: Radau,
    /// Whether a state has its slopes.
    pub has_slopes: bool,
    pub is_linear: bool,
    pub work: Work,
}

impl<'a, T: Scalar> Problem<'a, T> {
    /// Known parts are computed to the `planned` accuracy at once.
    pub fn new(statement: &'a Statement, planned: f64, work: Work) -> Result<Self> {
        let Statement { names, form, axes, ends, until, .. } = statement;
        let rule = Radau::new();
        let walls: Vec<[Wall; 2]> = ends.iter().map(|pair| pair.each_ref().map(End::wall)).collect();
        let domain = Domain::new(axes, &walls, until.map(|_| &rule.shares))?;
        let mut exprs = vec![(Role::Reaction, Place::Points, form.reaction.clone())];
        for (axis, flux) in form.fluxes.iter().enumerate() {
            exprs.push((Role::Flux(axis), Place::Edges(axis), flux.rest.clone()));
            let carried = substituted(&flux.rest, &names.of(Variable::Slope(axis)), &0.0.into());
            exprs.extend(walls[axis].contains(&Wall::Free).then_some((
                Role::Carried(axis),
                Place::Edges(axis),
                carried,
            )));
        }
        let term = |(role, place, expr): &(Role, Place, Expr)| {
            Ok((*role, Term::new(expr, *place, names, T::COMPLEX)?))
        };
        let terms = exprs.iter().filter(|own| !is_zero(&own.2)).map(term).collect::<Result<Vec<_>>>()?;
        let reads_slopes = (0..axes.len()).any(|axis| form.reads(Variable::Slope(axis), names));
        Ok(Self {
            statement,
            domain,
            source: unless_zero(form.source.clone())
                .map(|source| Known::coefficient(&source, Place::Points, names))
                .transpose()?,
            knowns: Knowns::new(statement.inputs.clone(), planned),
            lift: Lift::new(ends, axes, until.unwrap_or(0.0), names)?,
            rule,
            has_slopes: reads_slopes
                || terms.iter().any(|term| term.0 != Role::Reaction)
                || names.eigenvalue.is_some(),
            is_linear: form.is_linear(names),
            terms,
            work,
        })
    }

    /// Whether any constant may be added to a solution.
    pub fn is_free_by_a_constant(&self) -> bool {
        let Statement { names, form, .. } = self.statement;
        let is_free = |(axis, line): (usize, &crate::green::Line)| {
            form.has_derivative(axis, names) && !line.walls.contains(&Wall::Fixed)
        };
        form.growth == 0.0.into()
            && !form.reads(Variable::Value, names)
            && self.domain.lines.iter().enumerate().all(is_free)
    }

    /// The doubt that a state zigzags, as central differences do where a layer is thinner than a step. Only an equation
    /// with first derivatives can, and it has slopes.
    pub fn unresolved(&self, state: &State<T>) -> Option<Doubt> {
        /// A change between neighbours of this share of the values, on average, is no smooth function.
        const ZIGZAG: f64 = 0.3;
        let is_steep = |(slope, line): (&Train<T>, &crate::green::Line)| {
            rms(slope) * line.step > ZIGZAG * rms(&state.value)
        };
        state.slopes.iter().zip(&self.domain.lines).any(is_steep).then_some(Doubt::Unresolved)
    }

    /// The length of the longest axis.
    pub fn length(&self) -> f64 {
        self.domain.lines.iter().map(|line| line.length()).fold(0.0, f64::max)
    }

    pub fn known(&self, known: &Known, clock: Clock, accuracy: f64) -> Result<Train<T>> {
        self.knowns.train(known, clock, accuracy, &self.domain, &self.work)
    }

    pub fn lift(&self, clock: Clock, accuracy: f64) -> Result<Option<State<T>>> {
        let state =
            |lift: &Lift| lift.state(|known| self.known(known, clock, accuracy), &self.domain, &self.work);
        self.lift.as_ref().map(state).transpose()
    }

    /// The state of some values, whose slopes are yet to be found.
    pub fn level(&self, value: Train<T>) -> Result<State<T>> {
        let count = if self.has_slopes { self.domain.lines.len() } else { 0 };
        Ok(State { slopes: vec![Train::constant(&value.dims(), T::ZERO)?; count], value })
    }

    /// The values that the caller gave to start from, on all sites of the domain.
    pub fn initial(&self, accuracy: f64) -> Result<Option<Train<T>>> {
        let known = |expr| Known::new(expr, Place::Points, &self.statement.names);
        self.statement
            .initial
            .as_ref()
            .map(|expr| self.known(&known(expr)?, Clock::default(), accuracy))
            .transpose()
    }

    /// The first guess of an equation without time: the caller's, or else the simplest that meets the ends.
    pub fn guess(&self, accuracy: f64) -> Result<State<T>> {
        let Statement { names, initial, .. } = self.statement;
        let (Some(expr), Some(value)) = (initial, self.initial(accuracy)?) else {
            let mut state = self.level(self.domain.zero()?)?;
            if let Some(lift) = self.lift(Clock::default(), accuracy)? {
                state = State { slopes: lift.slopes[..state.slopes.len()].to_vec(), value: lift.value };
            }
            return Ok(state);
        };
        let mut state = self.level(value)?;
        for (axis, slope) in state.slopes.iter_mut().enumerate() {
            let known = Known::new(&along(expr, axis, names)?, Place::Edges(axis), names)?;
            *slope = self.knowns.fresh(&known, Clock::default(), accuracy, &self.domain, &self.work)?.value;
        }
        Ok(state)
    }
}
