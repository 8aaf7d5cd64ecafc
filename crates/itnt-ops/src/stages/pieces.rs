//! The paper's iterations on data that is no train: each piece of a tile becomes a train, and is iterated alone.

use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;
use tt_core::{AnyField, Certainty, Digest, Distance, Field, Grid, Layout, Options, Report, Result, Route};

use crate::evaluate::{Bound, Planner, Source};
use crate::expression::{Node, NodeId, Program};
use crate::visited::{Columns, Detour};

/// The points of a piece. Its rank is at most 32, whatever the data, and the time of a product grows with its cube.
const PIECE: usize = 1 << 10;

/// What the pieces so far gave.
#[derive(Default)]
struct Tally {
    error: Distance,
    norm: f64,
    /// It gathers the doubts and the most iterations.
    report: Report,
}

pub(super) struct Pieces {
    planner: Planner,
    tally: Mutex<Tally>,
}

impl Pieces {
    pub fn new(planner: Planner) -> Self {
        Self { planner, tally: Mutex::default() }
    }

    /// One output at some places, which are a power of two.
    fn piece(
        &self,
        program: &Program,
        output: NodeId,
        inputs: &Columns,
        places: &[usize],
    ) -> Result<Vec<f64>> {
        let grid = Grid::new(&[places.len() as u64], Layout::Sequential)?;
        let field = |values: &Vec<f64>| {
            let own: Vec<f64> = places.iter().map(|&place| values[place]).collect();
            Ok(AnyField::from(Field::from_dense(&own, grid.clone(), &Options::new())?.value))
        };
        let fields = inputs.iter().map(field).collect::<Result<Vec<_>>>()?;
        let mut bound = Bound::on(grid.clone());
        fields.iter().for_each(|field| bound.push("", Source::Field(field)));
        let mut own = program.clone();
        own.outputs = vec![output];
        let outcome = self.planner.run(own, &bound)?;
        let mut tally = self.tally.lock().unwrap_or_else(PoisonError::into_inner);
        tally.report.inherit_doubts(&outcome.report);
        tally.report.iterations = tally.report.iterations.max(outcome.report.iterations);
        drop(tally);
        outcome.value.into_real()?.to_dense()
    }
}

impl Detour for Pieces {
    fn replace(&self, program: &Program, inputs: &Columns, exact: &mut Columns) -> Result<()> {
        for (&output, values) in program.outputs.iter().zip(exact) {
            if !matches!(program.nodes[output], Node::Call { .. }) {
                continue;
            }
            // A train has no missing point, so those keep their direct values.
            let is_given =
                |&place: &usize| values[place].is_finite() && inputs.iter().all(|own| own[place].is_finite());
            let given: Vec<usize> = (0..values.len()).filter(is_given).collect();
            let is_whole = given.iter().all(|&place| values[place].fract() == 0.0);
            let iterated = |places: &[usize]| {
                let mut padded = places.to_vec();
                padded.resize(places.len().next_power_of_two().max(2), places[0]);
                self.piece(program, output, inputs, &padded)
            };
            let pieces = given.par_chunks(PIECE).map(iterated).collect::<Result<Vec<_>>>()?;
            let direct = values.clone();
            for (&place, value) in given.iter().zip(pieces.concat()) {
                values[place] = if is_whole { value.round_ties_even() } else { value };
            }
            let mut tally = self.tally.lock().unwrap_or_else(PoisonError::into_inner);
            tally.error = tally.error.beside(Distance::between(values, &direct));
            tally.norm = tally.norm.hypot(Digest::of(&direct).norm());
        }
        Ok(())
    }

    /// The error is measured against the direct values of each stage.
    fn report(&self) -> Report {
        let tally = self.tally.lock().unwrap_or_else(PoisonError::into_inner);
        let mut report = Report::exact("iterative", Route::Iteration);
        report.error = tally.error.relative_to(tally.norm).unwrap_or(1.0);
        report.iterations = tally.report.iterations;
        report.inherit_doubts(&tally.report);
        report.with_error_kind(Certainty::Estimate)
    }
}
