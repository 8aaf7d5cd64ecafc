//! The level sets of an expression's jumps and kinks, as sign diagrams.

use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError};

use tt_core::thresholds::PEAK_FACTOR;
use tt_core::{Doubt, ErrorKind, Field, Options, Outcome, Primitive, Result, Scalar, Train};

use super::setting::Setting;
use crate::diagram::Need;
use crate::expression::NodeId;
use crate::{Algebra, SignDiagram, stepwise};

/// Above this rank of the inputs, a tight train of a function of them is dearer than the result.
const CHEAP_RANK: usize = 32;
/// The accuracy of the train whose sign is taken: near roundoff, at a rank that smooth gaps stay below.
const GAP_TOL: f64 = 1e-13;
const GAP_RANK: usize = 96;
/// A train with an error above this cannot tell where its function crosses zero.
const GAP_ERROR: f64 = 1e-9;
/// Within this part of its size, the sign of a gap is asked of the expression itself.
const LEAST_MARGIN: f64 = 1e-12;

/// The diagram of each gap that has been asked for, or none if it was too dear.
pub(super) type Levels = BTreeMap<(NodeId, Need), Option<Arc<SignDiagram>>>;

impl Setting<'_> {
    /// The sign of a gap, if it can be had at a fair price.
    pub fn level_set(&self, gap: NodeId, need: Need, options: &Options) -> Result<Option<Arc<SignDiagram>>> {
        let known = || self.levels.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(diagram) = [Need::Jump, need].iter().find_map(|&own| known().get(&(gap, own)).cloned()) {
            return Ok(diagram);
        }
        let diagram = self.diagram(gap, need, options)?.map(Arc::new);
        known().insert((gap, need), diagram.clone());
        Ok(diagram)
    }

    fn diagram(&self, gap: NodeId, need: Need, options: &Options) -> Result<Option<SignDiagram>> {
        let grid = &self.bound.grid;
        let Some((train, margin)) = self.gap_train(gap, options)? else { return Ok(None) };
        let oracle = |points: &[Vec<usize>]| {
            let inputs =
                self.bound.values(&points.iter().map(|point| grid.index(point)).collect::<Vec<_>>())?;
            Ok(self
                .pointwise
                .values(&[gap], &inputs.iter().map(Vec::as_slice).collect::<Vec<_>>())?
                .remove(0))
        };
        SignDiagram::with_oracle(&Field::new(train, grid.clone())?, margin, Some(&oracle), need, options)
    }

    /// The train of a gap, and how near zero it can be trusted.
    fn gap_train(&self, gap: NodeId, options: &Options) -> Result<Option<(Train, f64)>> {
        let program = self.program;
        let grid = &self.bound.grid;
        let Some(sources) = self.bound.real_trains() else { return Ok(None) };
        let is_linear = program.is_linear(&[gap]);
        let is_dear = self.bound.rank() > CHEAP_RANK && (!is_linear || self.is_checked_whole(options));
        if is_dear || program.nodes[gap].constant().is_some() {
            return Ok(None);
        }
        let tight = options.clone().with_tol(GAP_TOL).with_max_rank(GAP_RANK);
        let rms = |train: &Train| {
            Ok::<_, tt_core::Error>((train.dot(train)?.abs() / train.points()).sqrt().value())
        };
        if is_linear {
            let algebra = Algebra::new(&Unrounded, grid, tight);
            let train = stepwise::run(program, gap, &sources, &algebra, &algebra)?;
            // Roundoff is relative to the level that is subtracted, which may be far larger than what is left.
            let level = program.nodes[gap].args().iter().find_map(|&arg| program.nodes[arg].constant());
            let margin = LEAST_MARGIN * rms(&train)?.max(level.unwrap_or(0.0).abs());
            return Ok(Some((train, margin)));
        }
        match self.as_cross(&[gap], &sources, options, |cross| cross.run(&tight)) {
            Ok(Outcome { value, report, .. })
                if report.error < GAP_ERROR && !report.doubts.iter().any(Doubt::comes_from_sampling) =>
            {
                let margin = (PEAK_FACTOR * report.error).max(LEAST_MARGIN) * rms(&value)?;
                Ok(Some((value, margin)))
            }
            // The gap may be undefined in a branch that `where` does not take.
            Err(error) if error.kind() != ErrorKind::Domain => Err(error),
            _ => Ok(None),
        }
    }
}

/// Arithmetic that never rounds, for a sum that is about to be rounded anyway.
struct Unrounded;

impl<T: Scalar> Primitive<T> for Unrounded {
    fn add(&self, terms: &[(T, &Train<T>)], options: &Options) -> Result<Outcome<Train<T>>> {
        Ok(Outcome::measured("exact", Train::sum_of(terms)?, 0.0, options))
    }

    fn hadamard(&self, a: &Train<T>, b: &Train<T>, options: &Options) -> Result<Outcome<Train<T>>> {
        Ok(Outcome::measured("exact", a.product_with(b)?, 0.0, options))
    }
}
