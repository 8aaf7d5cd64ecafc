//! Property tests for operators: proptest strategies, and the laws that built-ins and plugins alike must keep.
//!
//! Each `check_*` runs a fixed, seeded set of cases. Its error names the broken law and a shrunk counterexample.

mod encoder;
mod multiplier;
mod search;
pub mod strategies;
mod transform;

use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestCaseError, TestError, TestRunner};
use tt_core::{Error, ErrorKind, Result, Scalar, ensure};

pub use encoder::check_encoder;
pub use multiplier::check_multiplier;
pub use search::check_strategy;
pub use transform::check_transform;

/// Tries `law` on `cases` values, and shrinks the first that breaks it.
fn hold<S: Strategy>(law: &str, cases: u32, values: S, test: impl Fn(S::Value) -> Result<()>) -> Result<()> {
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 300,
        ..Config::default()
    };
    let result = TestRunner::new(config).run(&values, |value| {
        crate::sink::caught(|| test(value)).map_err(|error| TestCaseError::fail(error.to_string()))
    });
    result.map_err(|error| {
        Error::new(
            ErrorKind::Plugin,
            match error {
                TestError::Fail(reason, value) => {
                    format!("it breaks the law '{law}': {reason}\n  smallest counterexample: {value:?}")
                }
                TestError::Abort(reason) => format!("the law '{law}' could not be tried: {reason}"),
            },
        )
    })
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

fn is_honest(reported: f64, actual: f64) -> Result<()> {
    ensure!(
        actual <= 3.0 * reported + AGREEMENT,
        "it reports an error of {reported:.2e}, and the true one is {actual:.2e}"
    );
    Ok(())
}
