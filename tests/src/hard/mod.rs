//! Seeded families of formulas on which sampling goes wrong, each with an answer that does not come from itnt's routes.

mod families;
mod oracles;

pub use families::FAMILIES;
use itnt::prelude::*;
pub use oracles::{Oracle, dense_error};

/// A true error below this is never counted against a result.
const NEGLIGIBLE: f64 = 1e-9;
/// A true error may be this many times the reported one, or the tolerance.
const SLACK: f64 = 3.0;

/// A named generator of cases.
pub struct Family {
    /// What its formulas have in common.
    pub name: &'static str,
    make: fn(&mut fastrand::Rng) -> Case,
}

/// One formula with its grid, its accuracy and its answer.
pub struct Case {
    /// The formula.
    pub expression: String,
    /// What its names stand for.
    pub inputs: Inputs,
    /// Its tolerance, and whether the grid may be visited.
    pub options: Options,
    /// The true error of a result.
    pub oracle: Oracle,
}

/// How a case went.
#[derive(Debug)]
pub struct Trial {
    /// The formula, its grid and its options.
    pub description: String,
    /// The report that came with the result.
    pub report: itnt::tt::Report,
    /// The error by the oracle.
    pub true_error: f64,
    /// The tolerance that was asked for.
    pub tolerance: f64,
}

impl Family {
    /// Generates the case of this seed, and runs it.
    pub fn run(&self, seed: u64) -> Result<Trial> {
        let Case { expression, inputs, options, oracle } = (self.make)(&mut fastrand::Rng::with_seed(seed));
        let outcome = Evaluator::new(options.clone().with_seed(seed)).evaluate(&expression, &inputs)?;
        let field = outcome.value.into_real()?;
        Ok(Trial {
            description: format!("{expression:.200} on {}, visiting {}", field.grid(), options.enumeration()),
            true_error: oracle(&field),
            report: outcome.report,
            tolerance: options.target_tol(),
        })
    }
}

impl Trial {
    /// Whether the user was told of any doubt.
    pub fn warns(&self) -> bool {
        !self.report.converged || !self.report.warnings.is_empty()
    }

    /// Whether the true error is within three times the tolerance.
    pub fn is_right(&self) -> bool {
        self.true_error <= SLACK * self.tolerance
    }

    /// Whether the true error is far above the reported one, with no warning.
    pub fn is_wrong_in_silence(&self) -> bool {
        !self.warns() && self.true_error > (SLACK * self.report.error).max(NEGLIGIBLE)
    }
}
