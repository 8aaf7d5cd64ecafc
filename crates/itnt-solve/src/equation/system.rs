//! An equation as a fixed point: a state's image is the Green's operator of all that the model leaves out.
//!
//! The residual, the image less the state, is a change of the solution and not of its second derivative. So it means
//! the same on any grid.

use tt_core::{C64, LinearOperator, Result, Scalar, Train};

use super::domain::Place;
use super::known::Clock;
use super::model::{AxisCoefficients, Coefficient, Coefficients, Model};
use super::names::Variable;
use super::problem::{Problem, Role};
use super::radau::mixed;
use super::term::{Derivative, Partial, Term};
use crate::green::{Mode, Sources, State, Wall};
use crate::numbers::cast;
use crate::work::borrowed;

/// Those of each term.
pub(super) type Derivatives<T> = Vec<Vec<Derivative<T>>>;

/// What stands in the place of the rate.
#[derive(Clone)]
pub(super) enum Drive<T: Scalar> {
    Steady,
    /// A pull towards some values, which makes a steady equation one implicit step of a made-up time.
    Relaxed {
        pull: C64,
        anchor: Train<T>,
    },
    /// A time step from some values, which are the same at each stage.
    Step {
        clock: Clock,
        start: Train<T>,
    },
    Eigen {
        value: T,
    },
}

/// The right side of the Green's operator, as weighted trains.
pub(super) struct Parts<T: Scalar> {
    pub points: Vec<(T, Train<T>)>,
    pub fluxes: Vec<Vec<(T, Train<T>)>>,
}

/// The equation, with the model and the derivatives that it has near one state.
pub(super) struct System<'a, T: Scalar> {
    pub problem: &'a Problem<'a, T>,
    pub drive: Drive<T>,
    pub coefficients: Coefficients,
    pub model: Model,
    pub derivatives: Derivatives<T>,
}

impl<T: Scalar> Drive<T> {
    fn clock(&self) -> Clock {
        if let Self::Step { clock, .. } = self { *clock } else { Clock::default() }
    }

    /// The rate of a change of the values, or with `is_whole` of the values themselves.
    fn rate(&self, value: &Train<T>, is_whole: bool, problem: &Problem<'_, T>) -> Result<Train<T>> {
        match self {
            Self::Step { clock, start } => {
                let change =
                    if is_whole { &Train::sum_of(&[(T::ONE, value), (-T::ONE, start)])? } else { value };
                Ok(mixed(&problem.rule.rates, change)?.scaled(T::from(clock.length.recip())))
            }
            Self::Eigen { value: eigenvalue } => Ok(value.clone().scaled(-*eigenvalue)),
            _ => problem.domain.zero(),
        }
    }

    /// The train of a variable at a place, for a change of the state or with `is_whole` for the state itself.
    fn variable(
        &self,
        variable: Variable,
        place: Place,
        state: &State<T>,
        is_whole: bool,
        accuracy: f64,
        problem: &Problem<'_, T>,
    ) -> Result<Train<T>> {
        let Problem { domain, work, .. } = problem;
        let exact = match (variable, place) {
            (Variable::Rate, _) => self.rate(&state.value, is_whole, problem)?,
            (Variable::Value, Place::Points) => state.value.clone(),
            (Variable::Value, Place::Edges(axis)) => Train::sum_of(&[
                (T::ONE, &state.value),
                ((domain.lines[axis].step / 2.0).into(), &state.slopes[axis]),
            ])?,
            (Variable::Slope(axis), Place::Points) => domain.to_points(&state.slopes[axis], axis)?,
            (Variable::Slope(axis), Place::Edges(own)) if own == axis => state.slopes[axis].clone(),
            (Variable::Slope(axis), Place::Edges(own)) => domain
                .to_edges(&work.rounded(&domain.to_points(&state.slopes[axis], axis)?, accuracy)?, own)?,
        };
        work.rounded(&exact, accuracy)
    }

    fn inputs(
        &self,
        term: &Term,
        state: &State<T>,
        accuracy: f64,
        problem: &Problem<'_, T>,
    ) -> Result<Vec<Train<T>>> {
        let variable =
            |&variable: &Variable| self.variable(variable, term.place, state, true, accuracy, problem);
        let mut inputs = term.variables.iter().map(variable).collect::<Result<Vec<_>>>()?;
        for known in &term.knowns {
            inputs.push(problem.known(known, self.clock(), accuracy)?);
        }
        Ok(inputs)
    }
}

impl<'a, T: Scalar> System<'a, T> {
    /// It has no derivatives yet.
    pub fn near(problem: &'a Problem<'a, T>, drive: Drive<T>, state: &State<T>) -> Result<Self> {
        /// The accuracy of the trains at which the model's coefficients are sampled.
        const ACCURACY: f64 = 1e-5;
        let inputs = problem.terms.iter().map(|term| drive.inputs(&term.1, state, ACCURACY, problem));
        let inputs = inputs.collect::<Result<Vec<_>>>()?;
        let mut coefficients = coefficients(problem, &inputs)?;
        let mut rates = None;
        match &drive {
            Drive::Steady => {}
            Drive::Relaxed { pull, .. } => coefficients.shift.constant += *pull,
            Drive::Step { clock, .. } => {
                let of_step = |mode: &Mode| Mode { shift: mode.shift / clock.length, ..mode.clone() };
                rates = Some(problem.rule.modes.iter().map(of_step).collect::<Vec<_>>());
            }
            Drive::Eigen { value } => {
                let mass = coefficients.mass.constant + coefficients.mass.varying.mean();
                coefficients.shift.constant -= cast::<T, C64>(*value) * mass;
            }
        }
        let may_resonate = matches!(drive, Drive::Steady) && problem.is_linear;
        let model =
            coefficients.model(&problem.domain.lines, rates.as_deref(), may_resonate, problem.has_slopes);
        Ok(Self { problem, drive, coefficients, model, derivatives: Vec::new() })
    }

    /// Takes the derivatives of the terms at a state.
    pub fn differentiate(&mut self, state: &State<T>, accuracy: f64) -> Result<()> {
        let problem = self.problem;
        let of_term = |(_, term): &(Role, Term)| {
            term.derivatives(&self.drive.inputs(term, state, accuracy, problem)?, accuracy, &problem.work)
        };
        self.derivatives = problem.terms.iter().map(of_term).collect::<Result<_>>()?;
        Ok(())
    }

    pub fn no_parts(&self) -> Parts<T> {
        Parts { points: Vec::new(), fluxes: vec![Vec::new(); self.problem.domain.lines.len()] }
    }

    /// The terms that read the unknown, at a state.
    pub fn terms(&self, state: &State<T>, is_careful: bool, accuracy: f64) -> Result<Parts<T>> {
        let problem = self.problem;
        let mut parts = self.no_parts();
        for (role, term) in &problem.terms {
            let inputs = self.drive.inputs(term, state, accuracy, problem)?;
            let grid = problem.domain.moved(&problem.domain.grid, term.place)?;
            self.add_term(
                &mut parts,
                *role,
                term.values(&inputs, &grid, is_careful, accuracy, &problem.work)?,
            )?;
        }
        Ok(parts)
    }

    fn add_term(&self, parts: &mut Parts<T>, role: Role, train: Train<T>) -> Result<()> {
        match role {
            Role::Reaction => parts.points.push((T::ONE, train)),
            Role::Flux(axis) => parts.fluxes[axis].push((T::ONE, train)),
            Role::Carried(axis) => self.let_through(parts, axis, &train)?,
        }
        Ok(())
    }

    /// The Green's operator lets no flux through a free end. So what is carried through the ends is taken out of the flux,
    /// in a straight line from one to the other, and the slope of that line becomes a source.
    fn let_through(&self, parts: &mut Parts<T>, axis: usize, carried: &Train<T>) -> Result<()> {
        /// The weights of the nearest edge and the next, for the value half a step outside them.
        const OUTWARD: [f64; 2] = [1.5, -0.5];
        let domain = &self.problem.domain;
        let line = domain.lines[axis];
        let place = domain.place_of(axis);
        let last = line.points() - 1;
        let at_end = |edges: [u64; 2]| {
            let of_edge = |(weight, edge): (f64, u64)| {
                Ok((
                    weight.into(),
                    LinearOperator::broadcast(&domain.grid, place, edge)?.apply_exactly(carried)?,
                ))
            };
            let terms =
                OUTWARD.into_iter().zip(edges).map(of_edge).collect::<Result<Vec<(T, Train<T>)>>>()?;
            self.problem.work.rounded(&Train::sum_of(&borrowed(&terms))?, 0.0)
        };
        let [low, high] = [at_end([0, 1])?, at_end([last, last - 1])?];
        if line.walls == [Wall::Free; 2] {
            let mut axes = domain.grid.axes().to_vec();
            axes[place] = axes[place].clone().spaced(line.step / 2.0, line.step);
            let distance = tt_core::Grid::from_sites(axes, &domain.grid.site_list())?.coordinate(place)?;
            let slope =
                Train::sum_of(&[(T::ONE, &high), (-T::ONE, &low)])?.scaled(T::from(line.length().recip()));
            parts.fluxes[axis].push((-T::ONE, slope.product_with(&distance.cast())?));
            parts.points.push((T::ONE, slope));
        }
        parts.fluxes[axis].push((-T::ONE, if line.walls[0] == Wall::Free { low } else { high }));
        Ok(())
    }

    /// The constant that multiplies the unknown on the right side, the drive's included.
    fn growth(&self) -> C64 {
        let form = &self.problem.statement.form;
        match &self.drive {
            Drive::Relaxed { pull, .. } => form.growth - pull,
            Drive::Eigen { value } => form.growth + cast::<T, C64>(*value) * form.mass,
            _ => form.growth,
        }
    }

    /// Adds what the model takes in the place of the equation's constant parts, for a state whose ends are zero.
    fn add_model(&self, parts: &mut Parts<T>, state: &State<T>) -> Result<()> {
        let form = &self.problem.statement.form;
        let model = &self.model;
        parts.points.push((cast(model.shift + self.growth()), state.value.clone()));
        if matches!(self.drive, Drive::Step { .. }) && model.mass != form.mass {
            parts
                .points
                .push((cast(model.mass - form.mass), self.drive.rate(&state.value, false, self.problem)?));
        }
        if model.drift != C64::ZERO {
            parts.points.push((cast(model.drift), self.problem.domain.to_points(&state.slopes[0], 0)?));
        }
        for (axis, slope) in state.slopes.iter().enumerate() {
            parts.fluxes[axis].push((
                cast(form.fluxes[axis].diffusion + model.damping[axis] - model.diffusion[axis]),
                slope.clone(),
            ));
        }
        Ok(())
    }

    /// Whether the model is the equation, so that the image does not depend on the state.
    pub fn is_exact(&self) -> bool {
        self.problem.terms.is_empty() && self.model.shift + self.growth() == C64::ZERO
    }

    /// The Green's operator of some parts. Slopes below `negligible` do not matter.
    pub fn response(&self, parts: &Parts<T>, accuracy: f64, negligible: f64) -> Result<State<T>> {
        let work = &self.problem.work;
        let over_phase: T = cast(self.model.phase.inv());
        let sum = |terms: &Vec<(T, Train<T>)>| {
            Ok(work.sum(&borrowed(terms), accuracy)?.map(|sum| sum.scaled(over_phase)))
        };
        let sources = Sources {
            points: sum(&parts.points)?,
            fluxes: parts.fluxes.iter().map(sum).collect::<Result<_>>()?,
            negligible,
        };
        self.model.green.apply(&sources, accuracy, work)
    }

    /// The image of a state, as the states that add up to it.
    pub fn image(&self, state: &State<T>, is_careful: bool, accuracy: f64) -> Result<Vec<State<T>>> {
        let problem = self.problem;
        let form = &problem.statement.form;
        let clock = self.drive.clock();
        let mut parts = self.terms(state, is_careful, accuracy)?;
        if let Some(source) = &problem.source {
            parts.points.push((T::ONE, problem.known(source, clock, accuracy)?));
        }
        let lift = problem.lift(clock, accuracy)?;
        let mut inner = state.clone();
        if let Some(lift) = &lift {
            let less = |own: &Train<T>, other: &Train<T>| {
                problem.work.rounded(&Train::sum_of(&[(T::ONE, own), (-T::ONE, other)])?, accuracy)
            };
            inner.value = less(&state.value, &lift.value)?;
            inner.slopes = state
                .slopes
                .iter()
                .zip(&lift.slopes)
                .map(|(own, other)| less(own, other))
                .collect::<Result<_>>()?;
            parts.points.push((cast(self.growth()), lift.value.clone()));
            for ((terms, flux), slope) in parts.fluxes.iter_mut().zip(&form.fluxes).zip(&lift.slopes) {
                terms.push((cast(flux.diffusion), slope.clone()));
            }
        }
        match &self.drive {
            Drive::Relaxed { pull, anchor } => parts.points.push((cast(*pull), anchor.clone())),
            Drive::Step { .. } => {
                let ends = lift.as_ref().map_or(problem.domain.zero(), |lift| Ok(lift.value.clone()))?;
                parts.points.push((cast(-form.mass), self.drive.rate(&ends, true, problem)?));
            }
            _ => {}
        }
        self.add_model(&mut parts, &inner)?;
        let negligible = accuracy * crate::numbers::rms(&state.value) / problem.length();
        Ok([self.response(&parts, accuracy, negligible)?].into_iter().chain(lift).collect())
    }

    /// How the image changes with the state, to first order. The accuracy is also beside values of this `size`.
    pub fn change(&self, change: &State<T>, size: f64, accuracy: f64) -> Result<State<T>> {
        let problem = self.problem;
        let mut parts = self.no_parts();
        for ((role, term), derivatives) in problem.terms.iter().zip(&self.derivatives) {
            for Derivative { variable, of_conjugate, factor } in derivatives {
                let own = self.drive.variable(*variable, term.place, change, false, accuracy, problem)?;
                let own = if *of_conjugate { own.conjugate() } else { own };
                self.add_term(&mut parts, *role, problem.work.product(factor, &own, accuracy)?)?;
            }
        }
        self.add_model(&mut parts, change)?;
        self.response(&parts, accuracy, accuracy * size / problem.length())
    }

    /// The mass times some values.
    pub fn weighted(&self, value: &Train<T>, accuracy: f64) -> Result<Parts<T>> {
        let problem = self.problem;
        let mut parts = self.no_parts();
        parts.points.push((cast(problem.statement.form.mass), value.clone()));
        for derivative in self.derivatives.iter().flatten().filter(|own| own.variable == Variable::Rate) {
            parts.points.push((-T::ONE, problem.work.product(&derivative.factor, value, accuracy)?));
        }
        Ok(parts)
    }
}

/// The equation's coefficients, given the inputs of its terms.
fn coefficients<T: Scalar>(problem: &Problem<'_, T>, inputs: &[Vec<Train<T>>]) -> Result<Coefficients> {
    let super::problem::Statement { form, names, .. } = problem.statement;
    let coefficient = |constant: C64, sign: f64, parts: &[(Role, Variable)]| {
        let mut sum: Vec<C64> = Vec::new();
        for ((role, term), inputs) in problem.terms.iter().zip(inputs) {
            for (_, variable) in parts.iter().filter(|part| part.0 == *role) {
                let Partial(values) = term.partial(inputs, *variable)?;
                sum.resize(sum.len().max(values.len()), C64::ZERO);
                sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += cast::<T, C64>(value) * sign);
            }
        }
        Ok::<_, tt_core::Error>(Coefficient { constant, varying: Partial(sum) })
    };
    let of_axis = |axis: usize| {
        let drift = coefficient(
            C64::ZERO,
            -1.0,
            &[(Role::Reaction, Variable::Slope(axis)), (Role::Flux(axis), Variable::Value)],
        )?;
        let diffusion =
            coefficient(form.fluxes[axis].diffusion, 1.0, &[(Role::Flux(axis), Variable::Slope(axis))])?;
        let [low, high] = problem.domain.lines[axis].walls.map(|wall| f64::from(wall == Wall::Fixed));
        Ok(form.has_derivative(axis, names).then_some(AxisCoefficients {
            drift,
            diffusion,
            inflow: low - high,
        }))
    };
    Ok(Coefficients {
        mass: coefficient(form.mass, -1.0, &[(Role::Reaction, Variable::Rate)])?,
        shift: coefficient(-form.growth, -1.0, &[(Role::Reaction, Variable::Value)])?,
        axes: (0..form.fluxes.len()).map(of_axis).collect::<Result<_>>()?,
    })
}
