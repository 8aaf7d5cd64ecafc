//! The inputs of an expression, on one grid.

use tt_core::{AnyField, C64, Grid, Result, Scalar, Train, with_field};

use crate::expression::{Noise, Variable};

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

impl<'a> Bound<'a> {
    /// No inputs yet.
    pub fn on(grid: Grid) -> Self {
        Self { grid, variables: Vec::new(), slots: Vec::new(), sources: Vec::new() }
    }

    /// The coordinates of a grid, as inputs in the order of its axes.
    pub fn of_axes(grid: Grid) -> Result<Self> {
        let mut bound = Self::on(grid);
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

    pub fn push(&mut self, name: &str, source: Source<'a>) {
        let (real, complex) = (self.slots.len(), matches!(source, Source::Field(AnyField::Complex(_))));
        self.variables.push(Variable { name: name.into(), real, imaginary: complex.then_some(real + 1) });
        self.slots.push((self.sources.len(), false));
        self.slots.extend(complex.then_some((self.sources.len(), true)));
        self.sources.push(source);
    }

    /// The noise of each real input.
    pub fn noise(&self) -> Result<Vec<Noise>> {
        let of_slot = |&(source, _): &(usize, bool)| match self.sources[source] {
            Source::Field(field) => Noise::of_field(field),
            Source::Axis(..) => Ok(Noise::default()),
        };
        self.slots.iter().map(of_slot).collect()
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
