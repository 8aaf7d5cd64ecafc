//! The named fields and axes of an expression, and the grid that they share.

use std::borrow::Cow;

use tt_core::{
    AnyField, Axis, C64, Error, Field, Grid, Layout, Remedy, Result, Scalar, Train, ensure, with_field,
};

use crate::expression::{Leaves, Variable};
use crate::linear::site_list;

/// What the names in an expression stand for.
#[derive(Clone, Debug, Default)]
pub struct Inputs {
    fields: Vec<(String, AnyField)>,
    axes: Vec<Axis>,
    layout: Layout,
    /// Whether axes pair by their names alone, and never by their places.
    is_by_name: bool,
}

/// One train that an expression reads.
pub(crate) enum Source<'a> {
    Field(&'a AnyField),
    /// The coordinate along an axis.
    Axis(usize, Train),
}

/// The inputs, checked and put on one grid.
pub(crate) struct Bound<'a> {
    pub grid: Grid,
    pub variables: Vec<Variable>,
    /// For each real input of the program: its source, and whether it is the imaginary part.
    pub slots: Vec<(usize, bool)>,
    pub sources: Vec<Source<'a>>,
}

impl Inputs {
    /// No inputs yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Binds a name to a field. The names of its axes stand for their coordinates, unless they are taken.
    #[must_use]
    pub fn field(mut self, name: &str, field: impl Into<AnyField>) -> Self {
        self.fields.push((name.into(), field.into()));
        self
    }

    /// Adds an axis to the grid. Its name stands for its coordinate.
    #[must_use]
    pub fn axis(mut self, axis: Axis) -> Self {
        self.axes.push(axis);
        self
    }

    /// Chooses the layout of a grid that comes from axes alone.
    #[must_use]
    pub fn with_layout(self, layout: Layout) -> Self {
        Self { layout, ..self }
    }

    /// Pairs axes by their names alone. Otherwise fields of one shape with no name in common are paired by place.
    #[must_use]
    pub fn paired_by_name(self) -> Self {
        Self { is_by_name: true, ..self }
    }

    /// The missing points of a field that the expression does not use are of no account.
    fn grid(&self, used: impl Fn(&str) -> bool) -> Result<Grid> {
        let mut shared: Option<Grid> = None;
        for (name, field) in &self.fields {
            let differ = |error: Error| {
                error.within(format!("{} and {name} are on different grids", self.fields[0].0))
            };
            let own =
                if used(name) { field.grid().clone() } else { field.grid().clone().with_missing(None)? };
            shared = Some(shared.map_or(Ok(own.clone()), |grid| grid.joined(&own).map_err(differ))?);
        }
        if self.axes.is_empty() {
            let message = "the expression has no grid; bind a name to a field or an axis";
            return shared.ok_or_else(|| Error::invalid(message).remedied_by(Remedy::Bind("NAME".into())));
        }
        let own = Grid::from_axes(self.axes.clone(), self.layout)?;
        let Some(grid) = shared else { return Ok(own) };
        if grid.shape() == own.shape() {
            return Grid::from_sites(self.axes.clone(), &site_list(&grid))?
                .joined(&grid)
                .map_err(|error| error.within("the axes and the trains are on different grids"));
        }
        // Bare cores have no grid of their own, so they take that of the axes.
        ensure!(
            grid.dims() == own.dims() && grid == Grid::of_sites(&grid.dims())?,
            "the axes and the trains are on different grids: their shapes are {own} and {grid}"
        );
        Ok(own)
    }

    /// Fields whose names need not be such as a user can write.
    pub(super) fn of_fields(fields: Vec<(String, AnyField)>) -> Self {
        Self { fields, ..Self::default() }
    }

    pub(super) fn fields(&self) -> &[(String, AnyField)] {
        &self.fields
    }

    /// These inputs, and those that an expression holds itself.
    pub(crate) fn with_leaves(&self, leaves: &Leaves<'_>) -> Cow<'_, Self> {
        if leaves.fields.is_empty() && leaves.axes.is_empty() {
            return Cow::Borrowed(self);
        }
        let mut inputs = self.clone();
        inputs.fields.extend(leaves.fields.iter().map(|(name, field)| (name.clone(), (*field).clone())));
        inputs.axes.extend(leaves.axes.iter().copied().cloned());
        Cow::Owned(inputs)
    }

    /// The grid of all inputs, or none if they must be broadcast.
    pub(super) fn shared_grid(&self, used: impl Fn(&str) -> bool) -> Result<Option<Grid>> {
        let grid = match self.grid(used) {
            Err(error) if self.fields.is_empty() => return Err(error),
            Err(_) => return Ok(None),
            Ok(grid) => grid,
        };
        // A name that stands at different places would pair the wrong axes.
        let is_misplaced = |(place, axis): (usize, &Axis)| {
            axis.name().is_some()
                && axis.name() != grid.axes().get(place).and_then(Axis::name)
                && grid.axes().iter().any(|other| other.name() == axis.name())
        };
        let is_turned =
            self.fields.iter().any(|(_, field)| field.grid().axes().iter().enumerate().any(is_misplaced));
        let has_other_names = |(_, field): &(String, AnyField)| {
            !field.grid().axes().iter().map(Axis::name).eq(grid.axes().iter().map(Axis::name))
        };
        let is_unpaired = self.is_by_name && self.fields.iter().any(has_other_names);
        Ok((!is_turned && !is_unpaired).then_some(grid))
    }

    /// The grid of the axes if there are any, and that of each field.
    pub(super) fn grids(&self) -> Result<Vec<Grid>> {
        let own =
            (!self.axes.is_empty()).then(|| Grid::from_axes(self.axes.clone(), self.layout)).transpose()?;
        Ok(own.into_iter().chain(self.fields.iter().map(|(_, field)| field.grid().clone())).collect())
    }

    /// The axes of the first input that has most.
    pub(super) fn reference_axes(&self) -> &[Axis] {
        if self.is_by_name {
            return &[];
        }
        let all =
            [&self.axes[..]].into_iter().chain(self.fields.iter().map(|(_, field)| field.grid().axes()));
        all.min_by_key(|axes| std::cmp::Reverse(axes.len())).unwrap_or_default()
    }

    /// The field of this name on the grid that all inputs share, with its own missing points.
    pub(super) fn on_grid(&self, name: &str) -> Result<Option<AnyField>> {
        let Some((_, any)) = self.fields.iter().find(|field| field.0 == name) else { return Ok(None) };
        let grid = self.grid(|used| used == name)?;
        with_field!(any, field => Ok(Some(Field::new(field.train().clone(), grid)?.with_error(field.error()).into())))
    }

    pub(super) fn check_names(&self) -> Result<()> {
        let mut names: Vec<&str> = Vec::new();
        for name in
            self.fields.iter().map(|field| field.0.as_str()).chain(self.axes.iter().filter_map(Axis::name))
        {
            let valid = name.starts_with(|c: char| !c.is_numeric())
                && name.chars().all(|c| c.is_alphanumeric() || c == '_');
            ensure!(valid, "'{name}' cannot be a name; use letters, digits and _, and begin with a letter");
            ensure!(!names.contains(&name), "the name '{name}' is bound twice");
            names.push(name);
        }
        Ok(())
    }

    pub(crate) fn bind(&self, used: impl Fn(&str) -> bool) -> Result<Bound<'_>> {
        let mut bound =
            Bound { grid: self.grid(&used)?, variables: Vec::new(), slots: Vec::new(), sources: Vec::new() };
        self.fields
            .iter()
            .filter(|field| used(&field.0))
            .for_each(|(name, field)| bound.push(name, Source::Field(field)));
        for (index, axis) in bound.grid.axes().to_vec().iter().enumerate() {
            let free =
                |name: &&str| used(name) && bound.variables.iter().all(|variable| variable.name != *name);
            if let Some(name) = axis.name().filter(free) {
                bound.push(name, Source::Axis(index, bound.grid.coordinate(index)?));
            }
        }
        if bound.sources.is_empty() {
            bound.push("", Source::Axis(0, bound.grid.coordinate(0)?));
        }
        Ok(bound)
    }
}

impl<'a> Bound<'a> {
    /// The coordinates of a grid, as inputs in the order of its axes.
    pub fn of_axes(grid: Grid) -> Result<Self> {
        let mut bound = Self { grid, variables: Vec::new(), slots: Vec::new(), sources: Vec::new() };
        for axis in 0..bound.grid.axes().len() {
            bound.push("", Source::Axis(axis, bound.grid.coordinate(axis)?));
        }
        Ok(bound)
    }

    /// The axis whose coordinate a real input is, unless it comes from a field.
    pub fn axis_of(&self, slot: usize) -> Option<usize> {
        if let Source::Axis(axis, _) = self.sources[self.slots[slot].0] { Some(axis) } else { None }
    }

    /// Whether every input is an evenly spaced coordinate, and no point is missing.
    pub fn is_formula(&self) -> bool {
        let is_even = |source: &Source<'_>| matches!(source, Source::Axis(axis, _) if self.grid.axes()[*axis].listed().is_none());
        self.grid.missing().is_none() && self.sources.iter().all(is_even)
    }

    fn push(&mut self, name: &str, source: Source<'a>) {
        let (real, complex) = (self.slots.len(), matches!(source, Source::Field(AnyField::Complex(_))));
        self.variables.push(Variable { name: name.into(), real, imaginary: complex.then_some(real + 1) });
        self.slots.push((self.sources.len(), false));
        self.slots.extend(complex.then_some((self.sources.len(), true)));
        self.sources.push(source);
    }

    pub fn rank(&self) -> usize {
        let rank = |source: &Source<'_>| {
            if let Source::Field(any) = source { with_field!(any, field => field.train().rank()) } else { 2 }
        };
        self.sources.iter().map(rank).max().unwrap_or(1)
    }

    /// The sources as real trains, unless one is complex.
    pub fn real_trains(&self) -> Option<Vec<&Train>> {
        let real = |source| match source {
            &Source::Field(AnyField::Real(field)) => Some(field.train()),
            Source::Field(_) => None,
            Source::Axis(_, train) => Some(train),
        };
        self.sources.iter().map(real).collect()
    }

    pub fn complex_trains(&self) -> Vec<Train<C64>> {
        let complex = |source: &Source<'_>| match source {
            Source::Field(any) => with_field!(any, field => field.train().to_complex()),
            Source::Axis(_, train) => train.to_complex(),
        };
        self.sources.iter().map(complex).collect()
    }

    /// The train of each real input.
    pub fn slot_trains(&self) -> Vec<Train> {
        let part = |&(source, imaginary): &(usize, bool)| match &self.sources[source] {
            Source::Field(AnyField::Complex(field)) => {
                if imaginary {
                    field.train().imaginary_part()
                } else {
                    field.train().real_part()
                }
            }
            Source::Field(AnyField::Real(field)) => field.train().clone(),
            Source::Axis(_, train) => train.clone(),
        };
        self.slots.iter().map(part).collect()
    }

    /// Each real input's values at these indices. Coordinates come from the index, with no train.
    pub fn values(&self, indices: &[Vec<u64>]) -> Result<Vec<Vec<f64>>> {
        let needs_points = self.sources.iter().any(|source| matches!(source, Source::Field(_)));
        let points: Vec<Vec<usize>> =
            indices.iter().filter(|_| needs_points).map(|index| self.grid.digits(index)).collect();
        let mut values = Vec::new();
        for source in &self.sources {
            match source {
                Source::Axis(axis, _) => values.push(
                    indices
                        .iter()
                        .map(|index| self.grid.axes()[*axis].coordinate(index[*axis] as f64))
                        .collect(),
                ),
                Source::Field(AnyField::Real(field)) => values.push(field.train().values(&points)?),
                Source::Field(AnyField::Complex(field)) => {
                    let complex = field.train().values(&points)?;
                    values.extend(
                        [Scalar::re, Scalar::im]
                            .map(|part: fn(C64) -> f64| complex.iter().copied().map(part).collect()),
                    );
                }
            }
        }
        Ok(values)
    }
}
