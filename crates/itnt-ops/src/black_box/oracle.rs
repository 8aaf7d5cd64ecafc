//! The caller's function behind a memory and a budget.

use std::collections::{HashMap, HashSet};

use tt_core::{Error, ErrorKind, Grid, Result, Scalar, Span};

pub(super) type Function<'f, T> = dyn FnMut(&[&[f64]], &mut [T]) -> Result<()> + 'f;

pub(super) struct Oracle<'a, 'f, T> {
    grid: &'a Grid,
    function: &'a mut Function<'f, T>,
    known: HashMap<Vec<u64>, T>,
    budget: usize,
    /// The part of the budget that is kept back.
    reserved: usize,
}

impl<'a, 'f, T: Scalar> Oracle<'a, 'f, T> {
    pub fn new(grid: &'a Grid, function: &'a mut Function<'f, T>, budget: usize) -> Self {
        Self { grid, function, known: HashMap::new(), budget, reserved: 0 }
    }

    pub fn evaluations(&self) -> usize {
        self.known.len()
    }

    pub fn reserve(&mut self, count: usize) {
        self.reserved = count;
    }

    /// Every value in C order. The budget must allow it.
    pub fn all(&mut self) -> Result<Vec<T>> {
        let spans = self.grid.spans();
        let point = |place: usize| self.grid.digits(&Span::index(&spans, place));
        let points: Vec<Vec<usize>> = (0..self.grid.points().value() as usize).map(point).collect();
        Ok(self.values(&points)?.unwrap_or_default())
    }

    /// The values at some points, or none if the new ones would pass the budget. Padding repeats an axis's last point.
    pub fn values(&mut self, points: &[Vec<usize>]) -> Result<Option<Vec<T>>> {
        let shape = self.grid.shape();
        let index = |point: &Vec<usize>| {
            self.grid.index(point).into_iter().zip(&shape).map(|(i, len)| i.min(len - 1)).collect()
        };
        let indices: Vec<Vec<u64>> = points.iter().map(index).collect();
        let mut seen = HashSet::new();
        let new: Vec<&Vec<u64>> =
            indices.iter().filter(|index| !self.known.contains_key(*index) && seen.insert(*index)).collect();
        if self.known.len() + new.len() + self.reserved > self.budget {
            return Ok(None);
        }
        if !new.is_empty() {
            let values = self.call(&new)?;
            self.known.extend(new.into_iter().cloned().zip(values));
        }
        Ok(Some(indices.iter().map(|index| self.known[index]).collect()))
    }

    fn call(&mut self, indices: &[&Vec<u64>]) -> Result<Vec<T>> {
        let along = |(k, axis): (usize, &tt_core::Axis)| {
            indices.iter().map(|index| axis.coordinate(index[k] as f64)).collect()
        };
        let coordinates: Vec<Vec<f64>> = self.grid.axes().iter().enumerate().map(along).collect();
        let mut values = vec![T::from(f64::NAN); indices.len()];
        let result = (self.function)(&coordinates.iter().map(Vec::as_slice).collect::<Vec<_>>(), &mut values);
        let fault = values.iter().position(|value| !value.finite());
        let point = self.grid.digits(indices[fault.unwrap_or(0)]);
        match (result, fault) {
            (Ok(()), None) => Ok(values),
            (Err(error), _) => {
                Err(error.within(format!("the function failed at {}", self.grid.describe(&point))).at(point))
            }
            (Ok(()), Some(_)) => {
                let message = format!("the function is not finite at {}", self.grid.describe(&point));
                Err(Error::new(ErrorKind::Domain, message).at(point))
            }
        }
    }
}
