//! The parts of an equation that do not read the unknown, as trains.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;

use itnt_ops::{Evaluator, Function, Inputs};
use tt_core::{AnyField, Doubt, Expr, Grid, Layout, Outcome, Report, Result, Scalar, Train, with_field};

use super::domain::{Domain, Place, STAGE};
use super::names::{Names, TIME};
use super::symbols::{add, mul, name, named, replaced, substituted, text, uses};
use crate::numbers::{any_field, cast_train};
use crate::work::Work;

/// The start and the length of a time step.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Clock {
    pub start: f64,
    pub length: f64,
}

/// An expression of the coordinates, the time and the stored fields.
#[derive(Clone, Debug)]
pub(super) struct Known {
    pub expr: Expr,
    pub key: String,
    pub place: Place,
    pub is_complex: bool,
    has_time: bool,
    /// For a source or a coefficient, whether it may have a jump. There is none for values of the solution itself.
    has_jump: Option<bool>,
}

impl Known {
    pub fn new(expr: &Expr, place: Place, names: &Names) -> Result<Self> {
        let has_time = names.has_time && uses(expr, TIME);
        Ok(Self {
            expr: expr.clone(),
            key: text(expr),
            place,
            is_complex: names.is_complex(expr, false)?,
            has_time,
            has_jump: None,
        })
    }

    /// A source or a coefficient, which the solution feels only through integrals.
    pub fn coefficient(expr: &Expr, place: Place, names: &Names) -> Result<Self> {
        let coordinates = names.axes.iter().map(String::as_str).chain(names.has_time.then_some(TIME));
        let inputs = names.inputs.iter().map(|input| (&input.name[..], input.is_complex));
        let all: Vec<(&str, bool)> = coordinates.map(|own| (own, false)).chain(inputs).collect();
        // A call along axes is no function of numbers.
        let has_jump = Function::new(expr, &all).map_or(true, |function| function.has_jump());
        Ok(Self { has_jump: Some(has_jump), ..Self::new(expr, place, names)? })
    }
}

struct Kept<T: Scalar> {
    train: Train<T>,
    clock: Clock,
    accuracy: f64,
    error: f64,
    doubts: Vec<Doubt>,
}

/// Computes known parts, and keeps the latest train of each.
pub(super) struct Knowns<T: Scalar> {
    /// The stored fields, on the grid of space.
    inputs: Vec<(String, AnyField)>,
    /// A part that does not change in time is computed at least this accurately at once.
    planned: f64,
    /// The same for a part that does, in the current time step.
    planned_in_step: Cell<f64>,
    kept: RefCell<HashMap<(String, Place), Kept<T>>>,
}

/// The train of an expression of fields and of the coordinates of a grid, on that grid.
pub(super) fn computed<T: Scalar>(
    expr: &Expr,
    grid: &Grid,
    accuracy: f64,
    work: &Work,
) -> Result<Outcome<Train<T>>> {
    let inputs =
        grid.axes().iter().cloned().fold(Inputs::new().with_layout(Layout::Sequential), Inputs::axis);
    let options = work.at(accuracy);
    let Outcome { value, report, .. } = Evaluator::new(options.clone()).compute_with(expr, &inputs)?;
    let train = with_field!(value, field => {
        let is_one_number = field.grid().points().value() == 1.0;
        if is_one_number {
            cast_train(&Train::constant(&grid.dims(), field.train().sum().value())?)?
        } else {
            cast_train(field.in_layout_of(grid, &options)?.value.train())?
        }
    });
    Ok(Outcome::new(train, report))
}

/// What the error of a term's train means to a solution.
#[derive(Clone, Copy, Debug)]
pub(super) struct Felt {
    /// What the checked points show. More accurate work lowers it.
    pub seen: f64,
    /// What they cannot exclude, however accurate the work is.
    pub unseen: f64,
}

impl Felt {
    /// Checked points cannot exclude that a small share of the grid lies on the wrong side of a jump or a kink, and the
    /// planner then states the root of that share. A solution feels the integral over it, which is the share itself for
    /// a jump, and its square for a kink.
    pub fn of(report: &Report, has_jump: bool) -> Self {
        let seen = report.doubts.iter().find_map(|doubt| match doubt {
            Doubt::TooFewPoints { seen } => Some(*seen),
            _ => None,
        });
        let seen = seen.unwrap_or(report.error);
        let share = report.error.powi(2);
        let unseen = if has_jump { share } else { share.powi(2) };
        Self { seen, unseen: unseen.min(report.error - seen) }
    }

    fn total(self) -> f64 {
        self.seen + self.unseen
    }
}

impl<T: Scalar> Knowns<T> {
    pub fn new(inputs: Vec<(String, AnyField)>, planned: f64) -> Self {
        Self { inputs, planned, planned_in_step: Cell::new(1.0), kept: RefCell::default() }
    }

    /// Says how accurate a time step will be in the end, so that its parts are computed once.
    pub fn plan_step(&self, accuracy: f64) {
        self.planned_in_step.set(accuracy);
    }

    /// The train of a part on all sites of the domain.
    pub fn train(
        &self,
        known: &Known,
        clock: Clock,
        accuracy: f64,
        domain: &Domain<T>,
        work: &Work,
    ) -> Result<Train<T>> {
        let clock = if known.has_time { clock } else { Clock::default() };
        let key = (known.key.clone(), known.place);
        let mut kept = self.kept.borrow_mut();
        if kept.get(&key).is_none_or(|own| own.clock != clock || own.accuracy > accuracy) {
            let accuracy =
                accuracy.min(if known.has_time { self.planned_in_step.get() } else { self.planned });
            let outcome = self
                .fresh(known, clock, accuracy, domain, work)
                .map_err(|error| error.within(super::symbols::quoted(&known.expr)))?;
            let train = if known.has_time { outcome.value } else { domain.staged(&outcome.value)? };
            let earlier = kept.get(&key).filter(|own| own.clock != clock).map_or(0.0, |own| own.error);
            let report = &outcome.report;
            let error = known
                .has_jump
                .map_or(report.error, |has_jump| Felt::of(report, has_jump).total())
                .max(earlier);
            kept.insert(key.clone(), Kept { train, clock, accuracy, error, doubts: outcome.report.doubts });
        }
        work.rounded(&kept[&key].train, accuracy)
    }

    /// The train of a part, on the grid of space unless it changes in time.
    pub fn fresh(
        &self,
        known: &Known,
        clock: Clock,
        accuracy: f64,
        domain: &Domain<T>,
        work: &Work,
    ) -> Result<Outcome<Train<T>>> {
        let grid = domain.moved(if known.has_time { &domain.grid } else { &domain.space }, known.place)?;
        let mut expr = known.expr.clone();
        if known.has_time {
            expr = substituted(
                &expr,
                TIME,
                &add(&clock.start.into(), &mul(&clock.length.into(), &named(STAGE))),
            );
        }
        for (own, field) in self.inputs.iter().filter(|input| uses(&known.expr, &input.0)) {
            let train = work.rounded(&domain.stored(field, known.place)?, accuracy)?;
            let train = if known.has_time { domain.staged(&train)? } else { train };
            let placed = any_field(&train, &grid, matches!(field, AnyField::Complex(_)))?;
            let error = field.error().map(|error| error + accuracy);
            let leaf: Expr = with_field!(placed, own => AnyField::from(own.with_error(error))).into();
            expr = replaced(&expr, &mut |part| (name(part) == Some(own)).then(|| leaf.clone()));
        }
        computed(&expr, &grid, accuracy, work)
    }

    /// The largest relative error of any part, as it was last computed.
    pub fn error(&self) -> f64 {
        self.kept.borrow().values().map(|own| own.error).fold(0.0, f64::max)
    }

    /// The doubts about the parts, but for those that only say that an inner accuracy was missed.
    pub fn doubts(&self, tolerance: f64) -> Vec<Doubt> {
        let matters = |own: &Kept<T>, doubt: &Doubt| match doubt {
            Doubt::ToleranceMissed { .. } | Doubt::AllZero | Doubt::Ties => false,
            Doubt::Roundoff { .. } | Doubt::TooFewPoints { .. } | Doubt::SamplingStalled => {
                own.error > tolerance
            }
            _ => true,
        };
        let kept = self.kept.borrow();
        let mut doubts: Vec<Doubt> = kept
            .values()
            .flat_map(|own| own.doubts.iter().filter(move |doubt| matters(own, doubt)))
            .cloned()
            .collect();
        doubts.sort_by_key(Doubt::to_string);
        doubts
    }
}
