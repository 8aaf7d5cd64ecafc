//! The named fields and axes of an expression, and the grid that they share.

use std::borrow::Cow;

use tt_core::{AnyField, Axis, Error, Field, Grid, Layout, Remedy, Result, ensure, with_field};

use super::bound::{Bound, Source};
use crate::expression::Leaves;

/// What the names in an expression stand for.
#[derive(Clone, Debug, Default)]
pub struct Inputs {
    fields: Vec<(String, AnyField)>,
    axes: Vec<Axis>,
    layout: Layout,
    /// Whether axes pair by their names alone, and never by their places.
    is_by_name: bool,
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
            return Grid::from_sites(self.axes.clone(), &grid.site_list())?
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
