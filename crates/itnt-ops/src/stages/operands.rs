//! Putting the operands of a stage on one grid, as trains.

use std::collections::HashMap;

use tt_core::limits::MAX_VISITED;
use tt_core::{
    AnyField, Error, ErrorKind, Field, Grid, Missing, Options, Outcome, Report, Result, Scalar, Train,
    Uncertainty, with_field,
};

use crate::errors::function::{Function, Number};
use crate::errors::{Errors, Staged};
use crate::evaluate::{Bound, Source};
use crate::expression::{Program, Variable};
use crate::graph::{Id, Layouts, Op, Operand, Pick, Seen, Sites, Stage, have_same_coordinates};

/// The results of the stages so far, by their nodes.
pub(super) type Interims = HashMap<Id, Staged>;

/// An operand that is a field.
struct Placed {
    /// Its number among the operands.
    number: usize,
    field: AnyField,
    errors: Errors,
}

/// A stage whose operands are fields and axes of one grid.
pub(crate) struct Operands {
    stage: Stage,
    grid: Grid,
    fields: Vec<Placed>,
    /// The single numbers that routes see as constants, each with the number of its operand.
    numbers: Vec<(usize, Number)>,
    /// Each axis whose coordinate is an operand, with the number of that operand.
    coordinates: Vec<(usize, usize)>,
    /// It gathers the doubts of the earlier stages.
    pub notes: Report,
}

/// The value of a field with no axes, if a double holds it.
fn single_number(field: &AnyField) -> Option<f64> {
    let AnyField::Real(field) = field else { return None };
    let value = field.value(&[0]).ok()?;
    (value.is_normal() || field.train().norm().is_zero() && value == 0.0).then_some(value)
}

impl Operands {
    /// `inner` is the accuracy for changing a layout.
    pub(super) fn new(stage: Stage, interims: &Interims, layouts: &Layouts, inner: &Options) -> Result<Self> {
        let mut notes = Report::default();
        let is_formula = |operand: &Operand| {
            matches!(operand.node.node().op, Op::Coordinate) || operand.node.axes().is_empty()
        };
        let is_formula = stage.operands.iter().all(is_formula);
        let mut fields = Vec::new();
        let mut numbers = Vec::new();
        for number in 0..stage.operands.len() {
            let node = stage.operands[number].node.clone();
            if let Op::Field(field) = &node.node().op {
                fields.push(Placed { number, field: field.clone(), errors: Errors::of_stored(field) });
            } else if node.reads_data() && node.as_along().is_none() {
                let message = "this broadcasts stored data over too many points to visit; take a slice";
                return Err(Error::new(ErrorKind::Limit, message));
            } else if let Some(interim) = interims.get(&node.id()) {
                notes.inherit_doubts(&interim.report);
                let errors = interim.errors;
                // As a constant it leaves a formula open to the routes for formulas.
                match is_formula.then(|| single_number(&interim.field)).flatten() {
                    Some(value) => numbers.push((number, Number { value, errors })),
                    None => fields.push(Placed { number, field: interim.field.clone(), errors }),
                }
            }
        }
        let grid = place_fields(&stage, &mut fields, layouts, inner)?;
        let mut operands = Self { stage, grid, fields, numbers, coordinates: Vec::new(), notes };
        operands.place_coordinates()?;
        Ok(operands)
    }

    fn place_coordinates(&mut self) -> Result<()> {
        for number in 0..self.stage.operands.len() {
            let Operand { node, view } = &self.stage.operands[number];
            let (Op::Coordinate, &[pick]) = (&node.node().op, view.picks()) else { continue };
            let Pick::Along { axis, .. } = pick else {
                let value = pick.of_axis(&node.axes()[0], 1)?.coordinate(0.0);
                self.stage.substitute(number, value);
                continue;
            };
            let mut axes = self.grid.axes().to_vec();
            let own = pick.of_axis(&node.axes()[0], axes[axis].points())?;
            if have_same_coordinates(&own, &axes[axis], 0.0) {
                self.coordinates.push((number, axis));
                continue;
            }
            axes[axis] = own;
            let train = Grid::from_sites(axes, &self.grid.site_list())?.coordinate(axis)?;
            let field = Field::new(train, self.grid.clone())?.with_error(0.0).into();
            self.fields.push(Placed { number, field, errors: Errors::NONE });
        }
        self.coordinates.sort_by_key(|&(_, axis)| axis);
        Ok(())
    }

    pub fn bound(&self) -> Result<Bound<'_>> {
        let mut bound = Bound::on(self.grid.clone());
        self.fields.iter().for_each(|own| bound.push(&Stage::name(own.number), Source::Field(&own.field)));
        for alike in self.coordinates.chunk_by(|a, b| a.1 == b.1) {
            let (number, axis) = alike[0];
            let real = bound.slots.len();
            bound.push(&Stage::name(number), Source::Axis(axis, self.grid.coordinate(axis)?));
            let twin =
                |&(number, _): &(usize, usize)| Variable { name: Stage::name(number), real, imaginary: None };
            bound.variables.extend(alike[1..].iter().map(twin));
        }
        if bound.sources.is_empty() {
            bound.push("", Source::Axis(0, self.grid.coordinate(0)?));
        }
        Ok(bound)
    }

    pub fn program(&self, bound: &Bound<'_>) -> Result<Program> {
        let mut stage = self.stage.clone();
        self.numbers.iter().for_each(|(operand, number)| stage.substitute(*operand, number.value));
        stage.program(&bound.variables)
    }

    /// The stage with the errors of its operands.
    pub fn function<'a>(&self, bound: &'a Bound<'a>) -> Result<Function<'a>> {
        let variable = |(&(operand, _), real): (&(usize, Number), usize)| Variable {
            name: Stage::name(operand),
            real,
            imaginary: None,
        };
        let mut variables = bound.variables.clone();
        variables.extend(self.numbers.iter().zip(bound.slots.len()..).map(variable));
        let mut errors: Vec<Errors> = self.fields.iter().map(|own| own.errors).collect();
        errors.resize(bound.sources.len(), Errors::NONE);
        let numbers = self.numbers.iter().map(|&(_, number)| number).collect();
        Ok(Function { program: self.stage.program(&variables)?, bound, errors, numbers })
    }
}

/// Replaces each field by what the stage sees of it, and returns the grid that they share.
fn place_fields(stage: &Stage, fields: &mut [Placed], layouts: &Layouts, inner: &Options) -> Result<Grid> {
    let mut grid;
    if let Some(first) = fields.first().filter(|_| stage.is_plain()) {
        grid = Grid::from_sites(stage.axes.to_vec(), &first.field.grid().site_list())?;
        for Placed { field: any, .. } in fields.iter_mut() {
            let own = grid.clone().with_missing(any.grid().missing().cloned())?;
            *any = with_field!(&*any, field => field.clone().with_grid(own)?.into());
        }
    } else {
        let see = |own: &Placed| stage.operands[own.number].view.of_field(&own.field, &stage.axes);
        let seen = fields.iter().map(see).collect::<Result<Vec<Seen>>>()?;
        let sites = |seen: &Seen| Sites::of_grid(seen.field.grid(), |axis| seen.places.get(axis).copied());
        grid =
            layouts.grid(&stage.axes, Sites::merged(seen.iter().map(sites).collect(), stage.axes.len()))?;
        for (own, Seen { field, places }) in fields.iter_mut().zip(seen) {
            // A slice of small values records a larger error than its field, and each part of that grows alike.
            let growth =
                field.error().zip(own.field.error()).map_or(1.0, |(part, whole)| (part / whole).max(1.0));
            own.errors = own.errors.map(|_, error| Ok(error.times(growth)))?;
            let spread =
                with_field!(&field, field => spread(field, &grid, &places, inner)?.map(AnyField::from));
            own.errors.stages = own.errors.stages.then(Uncertainty::of_norm(spread.report.error));
            own.field = spread.value;
        }
    }
    for own in fields.iter().filter(|own| own.field.grid().missing().is_some()) {
        grid = grid.joined(own.field.grid())?;
    }
    Ok(grid)
}

/// The same values on another grid of the same shape.
fn relaid<T: Scalar>(field: &Field<T>, grid: &Grid, options: &Options) -> Result<Outcome<Train<T>>> {
    let own = field.grid().sites();
    if own == grid.sites() {
        return Ok(Outcome::measured("broadcast", field.train().clone(), 0.0, options));
    }
    let options = options.clone().with_tol(options.target_tol());
    let order: Option<Vec<usize>> =
        grid.sites().iter().map(|site| own.iter().position(|other| other == site)).collect();
    match order.filter(|order| order.len() == own.len() && grid.points().value() > MAX_VISITED) {
        Some(order) => field.train().reordered(&order, &options),
        None => {
            let whole = field.clone().with_grid(field.grid().clone().with_missing(None)?)?;
            let outcome = Field::from_blocks(grid, &whole, &options);
            Ok(outcome.map_err(|error| error.within("changing a layout"))?.map(|field| field.train().clone()))
        }
    }
}

/// Puts the axes of a field at the `places` of a grid. The report is on changing its layout.
fn spread<T: Scalar>(
    field: &Field<T>,
    grid: &Grid,
    places: &[usize],
    options: &Options,
) -> Result<Outcome<Field<T>>> {
    let target = Grid::from_sites(field.grid().axes().to_vec(), &grid.of_axes(places)?.site_list())?;
    let Outcome { value: train, report, .. } = relaid(field, &target, options)?;
    let mut index = vec![0; places.len().max(1)];
    let missing = field.grid().missing().map(|missing| {
        Missing::from_fn(&grid.shape(), |whole| {
            index.iter_mut().zip(places).for_each(|(i, &place)| *i = whole[place]);
            missing.contains(&index)
        })
    });
    let spread = Field::new(grid.spread(&train, places)?, grid.clone().with_missing(missing.transpose()?)?)?;
    let error = field.uncertainty().map(|old| old.then(Uncertainty::of_norm(report.error)));
    Ok(Outcome::new(spread.with_kind(field.kind()).with_uncertainty(error), report))
}
