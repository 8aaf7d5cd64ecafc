//! The named fields and axes of an expression, and the grid that they share.

use std::borrow::Cow;

use tt_core::{AnyField, Axis, Error, Grid, Layout, Remedy, Result, ensure};

use super::layout::Layouts;
use super::node::Lazy;
use crate::expression::Leaves;

/// What the names in an expression stand for.
#[derive(Clone, Debug, Default)]
pub struct Inputs {
    pub(super) fields: Vec<(String, AnyField)>,
    pub(super) lazies: Vec<(String, Lazy)>,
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

    /// Binds a name to an array that has not been computed. It is computed with the expression, and not rounded first.
    #[must_use]
    pub fn lazy(mut self, name: &str, lazy: Lazy) -> Self {
        match lazy.as_field().and_then(|_| lazy.stored().ok()) {
            Some(field) => self.fields.push((name.into(), field)),
            None => self.lazies.push((name.into(), lazy)),
        }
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

    fn own_grid(&self) -> Result<Option<Grid>> {
        (!self.axes.is_empty()).then(|| Grid::from_axes(self.axes.clone(), self.layout)).transpose()
    }

    /// The one grid of the axes and of all fields, with no point missing, if they have one.
    fn joined_grid(&self) -> Result<Option<Grid>> {
        let own = self.own_grid()?;
        let mut grids = self.fields.iter().map(|(_, field)| field.grid().clone().with_missing(None));
        let Some(first) = grids.next() else { return Ok(own) };
        let Ok(grid) = grids.fold(first, |joined, grid| joined?.joined(&grid?)) else { return Ok(None) };
        let Some(own) = own else { return Ok(Some(grid)) };
        if grid.shape() == own.shape() {
            return Ok(Grid::from_sites(self.axes.clone(), &grid.site_list())
                .and_then(|own| own.joined(&grid))
                .ok());
        }
        // Bare cores have no grid of their own, so they take that of the axes.
        Ok((grid.dims() == own.dims() && grid == Grid::of_sites(&grid.dims())?).then_some(own))
    }

    /// The grid of all inputs, or none if they must be broadcast.
    pub(super) fn shared_grid(&self) -> Result<Option<Grid>> {
        if self.fields.is_empty() && self.axes.is_empty() && self.lazies.is_empty() {
            let message = "the expression has no grid; bind a name to a field or an axis";
            return Err(Error::invalid(message).remedied_by(Remedy::Bind("NAME".into())));
        }
        let Some(grid) = self.joined_grid()?.filter(|_| self.lazies.is_empty()) else { return Ok(None) };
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

    /// Where the axes of a result get their sites, given the [`Inputs::shared_grid`].
    pub(super) fn layouts(&self, shared: Option<&Grid>) -> Result<Layouts> {
        let of_fields = self.fields.iter().map(|(_, field)| field.grid().clone());
        let known = shared.cloned().into_iter().chain(self.own_grid()?).chain(of_fields).collect();
        Ok(Layouts { known, layout: self.layout })
    }

    /// The axes that were given, and those of each named input.
    pub(super) fn all_axes(&self) -> impl Iterator<Item = &[Axis]> {
        let of_fields = self.fields.iter().map(|(_, field)| field.grid().axes());
        [&self.axes[..]].into_iter().chain(of_fields).chain(self.lazies.iter().map(|(_, lazy)| lazy.axes()))
    }

    /// The axes of the first input that has most.
    pub(super) fn reference_axes(&self) -> &[Axis] {
        if self.is_by_name {
            return &[];
        }
        self.all_axes().min_by_key(|axes| std::cmp::Reverse(axes.len())).unwrap_or_default()
    }

    pub(super) fn check_names(&self) -> Result<()> {
        let of_fields = self.fields.iter().map(|field| field.0.as_str());
        let of_lazies = self.lazies.iter().map(|lazy| lazy.0.as_str());
        let mut names: Vec<&str> = Vec::new();
        for name in of_fields.chain(of_lazies).chain(self.axes.iter().filter_map(Axis::name)) {
            let valid = name.starts_with(|c: char| !c.is_numeric())
                && name.chars().all(|c| c.is_alphanumeric() || c == '_');
            ensure!(valid, "'{name}' cannot be a name; use letters, digits and _, and begin with a letter");
            ensure!(!names.contains(&name), "the name '{name}' is bound twice");
            names.push(name);
        }
        Ok(())
    }
}
