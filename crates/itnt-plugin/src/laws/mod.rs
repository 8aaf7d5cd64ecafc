//! Property tests for operators: proptest strategies, and the laws that built-ins and plugins alike must keep.
//!
//! Each `check_*` runs a fixed, seeded set of cases. Its error names the broken law, a shrunk counterexample and the
//! seed. [`Laws`] runs them with any seed, so a property test of your own can drive it:
//!
//! ```
//! use itnt_plugin::laws::Laws;
//! use itnt_plugin::proptest::prelude::*;
//!
//! let function = itnt_plugin::ops::transforms().get("add").unwrap();
//! proptest!(ProptestConfig::with_cases(2), |(seed: u64)| {
//!     Laws::new().with_seed(seed).transform(&*function).into_result().unwrap();
//! });
//! ```

mod encoder;
mod findings;
mod multiplier;
mod search;
pub mod strategies;
mod transform;

use std::sync::Arc;

pub use findings::{Finding, Findings, Verdict};
use itnt_io::Encoder;
use itnt_ops::Transform;
use itnt_opt::Strategy;
use tt_core::{Multiplier, Result, Scalar, ensure};

use crate::Plugin;

/// The laws, with the seed of their random cases.
#[derive(Clone, Copy, Debug, Default)]
pub struct Laws {
    seed: u64,
}

impl Laws {
    /// The laws with the seed 0.
    pub fn new() -> Self {
        Self::default()
    }

    /// The laws on other random cases.
    #[must_use]
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed }
    }

    /// Holds a function to its known values, its domain, its bounds, its shape and its jumps, and its iteration to
    /// its values.
    pub fn transform(self, transform: &dyn Transform) -> Findings {
        Findings::of("function", transform.name(), self.seed, |findings| {
            transform::check(transform, findings)
        })
    }

    /// Holds a multiplier to the dense product, the rank cap and an honest error, on real and complex trains.
    pub fn multiplier(self, multiplier: &dyn Multiplier) -> Findings {
        Findings::of("multiplier", multiplier.name(), self.seed, |findings| {
            multiplier::check(multiplier, findings)
        })
    }

    /// Holds an encoder to its samples, and tries it on changed, cut-off and damaged files.
    pub fn encoder(self, encoder: &dyn Encoder) -> Findings {
        Findings::of("encoder", encoder.name(), self.seed, |findings| encoder::check(encoder, findings))
    }

    /// Holds a stage of a search to brute force on small problems.
    pub fn strategy(self, strategy: &Arc<dyn Strategy>) -> Findings {
        Findings::of("strategy", strategy.name(), self.seed, |findings| search::check(strategy, findings))
    }

    /// Holds each operator of a plugin to the laws of its kind, or only those of one name.
    pub fn plugin(self, plugin: &Plugin, only: Option<&str>) -> Vec<Findings> {
        let is_wanted = |name: &str| only.is_none_or(|only| only == name);
        let functions =
            plugin.transforms.iter().filter(|f| is_wanted(f.name())).map(|f| self.transform(&**f));
        let multipliers =
            plugin.multipliers.iter().filter(|m| is_wanted(m.name())).map(|m| self.multiplier(&**m));
        let encoders = plugin.encoders.iter().filter(|e| is_wanted(e.name())).map(|e| self.encoder(&**e));
        let strategies = plugin.strategies.iter().filter(|s| is_wanted(s.name())).map(|s| self.strategy(s));
        functions.chain(multipliers).chain(encoders).chain(strategies).collect()
    }
}

/// Fails if a function breaks a law of [`Laws::transform`].
///
/// Without [`Transform::examples`] or a second route, nothing says which function was meant.
pub fn check_transform(transform: &dyn Transform) -> Result<()> {
    Laws::new().transform(transform).into_result()
}

/// Fails if a multiplier breaks a law of [`Laws::multiplier`].
pub fn check_multiplier(multiplier: &dyn Multiplier) -> Result<()> {
    Laws::new().multiplier(multiplier).into_result()
}

/// Fails if an encoder breaks a law of [`Laws::encoder`].
pub fn check_encoder(encoder: &dyn Encoder) -> Result<()> {
    Laws::new().encoder(encoder).into_result()
}

/// Checks registered stages, such as `squaring+beam`, against brute force on `cases` small problems at ranks
/// from too low to exact: each objective is right, a certificate means an optimum, no bound is violated, and the
/// same seed gives the same result.
pub fn check_strategy(strategy: &str, cases: u32) -> Result<()> {
    let choose = |solver: itnt_opt::Solver| solver.with_strategy(strategy);
    Findings::of("strategy", strategy, 0, |findings| search::is_sound(&choose, cases, findings)).into_result()
}

/// The l2 distance of `got` from `want`, relative to `want`.
pub fn relative_error<T: Scalar>(got: &[T], want: &[T]) -> f64 {
    let norm = |values: &mut dyn Iterator<Item = T>| values.fold(0.0, |sum, x| x.modulus().hypot(sum));
    let distance = norm(&mut got.iter().zip(want).map(|(&x, &y)| x - y));
    if got.len() != want.len() {
        f64::INFINITY
    } else if distance == 0.0 {
        0.0
    } else {
        distance / norm(&mut want.iter().copied())
    }
}

/// The accuracy that counts as agreement. It allows for methods that square the condition number.
const AGREEMENT: f64 = 1e-6;

fn agrees<T: Scalar>(got: &[T], want: &[T]) -> Result<()> {
    let error = relative_error(got, want);
    ensure!(
        error <= AGREEMENT,
        "its relative error is {error:.2e}; the first values are {:?}, and should be {:?}",
        &got[..got.len().min(4)],
        &want[..want.len().min(4)]
    );
    Ok(())
}

/// How many times too low an estimate of an error may be.
const UNDERSTATEMENT: f64 = 3.0;

fn is_honest(reported: f64, actual: f64) -> Result<()> {
    ensure!(
        actual <= UNDERSTATEMENT * reported + AGREEMENT,
        "it reports an error of {reported:.2e}, and the true one is {actual:.2e}"
    );
    Ok(())
}
