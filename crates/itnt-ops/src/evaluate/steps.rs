//! Running a program node by node on whole trains, at a working accuracy, with one rounding at the end.

use tt_core::thresholds::ROUNDOFF;
use tt_core::{C64, Engine, Options, Primitive, Report, Result, Scalar, Train};

use super::method::Method;
use super::setting::Setting;
use crate::expression::Program;
use crate::{Algebra, stepwise};

/// At the final tolerance, the errors of many steps would add up to far more than one rounding.
const STEP_SHARE: f64 = 1e-4;
/// The steps keep twice the final rank, and this many channels more.
const SPARE_RANK: usize = 16;
/// The last product and the final rounding may each spend this part of the tolerance.
const FINAL_SHARE: f64 = 0.7;
/// On a padded grid they spend less, as their error is relative to values that include the padding.
const PADDED_SHARE: f64 = 0.3;

pub(super) struct Steps<'a> {
    setting: &'a Setting<'a>,
    options: &'a Options,
}

impl<'a> Steps<'a> {
    pub fn new(setting: &'a Setting<'a>, options: &'a Options) -> Self {
        Self { setting, options }
    }

    fn working(&self) -> Options {
        let input_rank = self.setting.bound.rank();
        let rank = match (self.options.max_rank(), self.options.tol()) {
            (Some(cap), _) => Some(cap.saturating_mul(2).max(input_rank).saturating_add(SPARE_RANK)),
            (None, Some(_)) => None,
            (None, None) => Some(2 * self.options.target_rank(input_rank)),
        };
        self.options
            .clone()
            .with_tol((STEP_SHARE * self.options.target_tol()).max(ROUNDOFF))
            .with_max_rank(rank)
    }

    /// The train of the program's outputs, and the tally of the steps. `inputs` has a train for each real input.
    pub fn run<T: Scalar>(&self, program: &Program, inputs: &[Train]) -> Result<(Train<T>, Report)> {
        let options = self.options;
        let grid = &self.setting.bound.grid;
        let engine = Engine::default();
        let mut algebra = Algebra::new(self.setting.primitives.unwrap_or(&engine), grid, self.working());
        algebra.lenient = self.setting.method == Method::Auto;
        let share = if grid.has_gaps() { PADDED_SHARE } else { FINAL_SHARE };
        let last = match T::COMPLEX {
            true => algebra.clone(),
            false => algebra.with_options(options.clone().with_tol(options.tol().map(|tol| share * tol))),
        };
        let inputs: Vec<&Train> = inputs.iter().collect();
        let part =
            |&output: &usize| Ok(stepwise::run(program, output, &inputs, &algebra, &last)?.cast::<T>());
        let mut parts = program.outputs.iter().map(part).collect::<Result<Vec<_>>>()?;
        let units = [C64::ONE, C64::I].map(|unit| T::from_parts(unit.re, unit.im));
        let mut train = match parts.len() {
            1 => parts.remove(0),
            _ => Train::sum_of(&units.into_iter().zip(&parts).collect::<Vec<_>>())?,
        };
        // A plain multiple of an input keeps its exact cores.
        let cap = options.target_rank(self.setting.bound.rank());
        if !program.is_linear(&program.outputs) || T::COMPLEX || train.rank() > cap || options.tol().is_some()
        {
            let accuracy = options.clone().with_max_rank(cap).with_tol(share * options.target_tol());
            train = algebra.counted(engine.truncate(&train, &accuracy)?);
        }
        Ok((train, algebra.tally()))
    }
}
