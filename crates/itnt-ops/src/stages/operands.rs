//! Putting the operands of a stage on one grid, as trains.

use std::collections::HashMap;

use tt_core::limits::MAX_VISITED;
use tt_core::{
    AnyField, Error, ErrorKind, Field, Grid, Missing, Options, Outcome, Result, Scalar, Train, with_field,
};

use super::carried::Carried;
use crate::evaluate::{Bound, Source};
use crate::expression::{Program, Variable};
use crate::graph::{Id, Layouts, Op, Operand, Pick, Seen, Sites, Stage, have_same_coordinates};

/// The results of the stages so far, by their nodes.
pub(super) type Interims = HashMap<Id, Outcome<AnyField>>;

/// A stage whose operands are fields and axes of one grid.
pub(crate) struct Operands {
    stage: Stage,
    grid: Grid,
    /// Each with the number of its operand.
    fields: Vec<(usize, AnyField)>,
    /// Each axis whose coordinate is an operand, with the number of that operand.
    coordinates: Vec<(usize, usize)>,
    pub carried: Carried,
}

/// The value of a field with no axes, if a double holds it.
fn single_number(field: &AnyField) -> Option<f64> {
    let AnyField::Real(field) = field else { return None };
    let value = field.value(&[0]).ok()?;
    (value.is_normal() || field.train().norm().is_zero() && value == 0.0).then_some(value)
}

impl Operands {
    /// `options` are those of the stage itself, and `inner` those for changing a layout.
    pub(super) fn new(
        mut stage: Stage,
        interims: &Interims,
        layouts: &Layouts,
        options: &Options,
        inner: &Options,
    ) -> Result<Self> {
        let mut carried = Carried::default();
        let is_formula = |operand: &Operand| {
            matches!(operand.node.node().op, Op::Coordinate) || operand.node.axes().is_empty()
        };
        let is_formula = stage.operands.iter().all(is_formula);
        let mut fields: Vec<(usize, AnyField)> = Vec::new();
        for number in 0..stage.operands.len() {
            let node = stage.operands[number].node.clone();
            if let Op::Field(field) = &node.node().op {
                fields.push((number, field.clone()));
            } else if node.reads_data() && node.as_along().is_none() {
                let message = "this broadcasts stored data over too many points to visit; take a slice";
                return Err(Error::new(ErrorKind::Limit, message));
            } else if let Some(interim) = interims.get(&node.id()) {
                carried.add_stage(interim);
                // As a number it leaves a formula open to the routes for formulas, but its error is not followed.
                let is_precise = is_formula && interim.report.error <= options.target_tol();
                match is_precise.then(|| single_number(&interim.value)).flatten() {
                    Some(value) => stage.substitute(number, value),
                    None => fields.push((number, interim.value.clone())),
                }
            }
        }
        let grid = place_fields(&stage, &mut fields, layouts, inner, &mut carried)?;
        let mut operands = Self { stage, grid, fields, coordinates: Vec::new(), carried };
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
            self.fields.push((number, Field::new(train, self.grid.clone())?.with_error(0.0).into()));
        }
        self.coordinates.sort_by_key(|&(_, axis)| axis);
        Ok(())
    }

    pub fn bound(&self) -> Result<Bound<'_>> {
        let mut bound = Bound::on(self.grid.clone());
        self.fields
            .iter()
            .for_each(|(number, field)| bound.push(&Stage::name(*number), Source::Field(field)));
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
        self.stage.program(&bound.variables)
    }
}

/// Replaces each field by what the stage sees of it, and returns the grid that they share.
fn place_fields(
    stage: &Stage,
    fields: &mut [(usize, AnyField)],
    layouts: &Layouts,
    inner: &Options,
    carried: &mut Carried,
) -> Result<Grid> {
    let mut grid;
    if let Some((_, first)) = fields.first().filter(|_| stage.is_plain()) {
        grid = Grid::from_sites(stage.axes.to_vec(), &first.grid().site_list())?;
        for (_, any) in fields.iter_mut() {
            let own = grid.clone().with_missing(any.grid().missing().cloned())?;
            *any = with_field!(&*any, field => field.clone().with_grid(own)?.into());
        }
    } else {
        let see =
            |(number, field): &(usize, AnyField)| stage.operands[*number].view.of_field(field, &stage.axes);
        let seen = fields.iter().map(see).collect::<Result<Vec<Seen>>>()?;
        let sites = |seen: &Seen| Sites::of_grid(seen.field.grid(), |axis| seen.places.get(axis).copied());
        grid =
            layouts.grid(&stage.axes, Sites::merged(seen.iter().map(sites).collect(), stage.axes.len()))?;
        for ((_, any), Seen { field, places }) in fields.iter_mut().zip(seen) {
            let spread =
                with_field!(&field, field => spread(field, &grid, &places, inner)?.map(AnyField::from));
            carried.add(spread.report.error, &spread.value);
            *any = spread.value;
        }
    }
    for (_, field) in fields.iter().filter(|(_, field)| field.grid().missing().is_some()) {
        grid = grid.joined(field.grid())?;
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
    let error = field.error().map(|old| old.hypot(report.error));
    Ok(Outcome::new(spread.with_kind(field.kind()).with_error(error), report))
}
