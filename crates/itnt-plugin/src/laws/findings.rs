//! Trying a law on random cases, and what came of it.

use std::cell::Cell;

use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestCaseError, TestError, TestRunner};
use tt_core::Result;

use crate::marshal::fault;
use crate::sink::caught;

/// The most cases that are tried to shrink a counterexample. Each may be a whole product or iteration.
const MAX_SHRINKS: u32 = 300;

/// What came of one law.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// It held in every case that it applied to.
    Held,
    /// It applied to no case, for this reason.
    Skipped(String),
    /// It was broken. The text says how, and gives the smallest counterexample and the seed.
    Broken(String),
}

/// One law and its verdict.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// The law.
    pub law: &'static str,
    /// What came of it.
    pub verdict: Verdict,
}

/// What the laws found of one operator.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Findings {
    /// `function`, `multiplier`, `encoder` or `strategy`.
    pub kind: &'static str,
    /// The operator's name.
    pub name: String,
    /// The seed that repeats these cases.
    pub seed: u64,
    /// Each law in turn. Those after a broken one are skipped.
    pub laws: Vec<Finding>,
}

/// What one case of a law showed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Case {
    Held,
    DoesNotApply(&'static str),
}

impl Findings {
    pub(super) fn of(kind: &'static str, name: &str, seed: u64, check: impl FnOnce(&mut Self)) -> Self {
        let mut findings = Self { kind, name: name.into(), seed, laws: Vec::new() };
        check(&mut findings);
        findings
    }

    /// The broken law, with how it was broken.
    pub fn failure(&self) -> Option<String> {
        self.laws.iter().find_map(|finding| match &finding.verdict {
            Verdict::Broken(how) => Some(format!("it breaks the law '{}': {how}", finding.law)),
            _ => None,
        })
    }

    /// An error if a law was broken.
    pub fn into_result(self) -> Result<()> {
        self.failure().map_or(Ok(()), |failure| Err(fault(failure)))
    }

    pub(super) fn skip(&mut self, law: &'static str, reason: &str) {
        self.laws.push(Finding { law, verdict: Verdict::Skipped(reason.into()) });
    }

    /// Tries a law on `cases` values, and shrinks the first that breaks it.
    pub(super) fn hold<S: Strategy>(
        &mut self,
        law: &'static str,
        cases: u32,
        values: S,
        test: impl Fn(S::Value) -> Result<Case>,
    ) {
        if self.failure().is_some() {
            return self.skip(law, "an earlier law is broken");
        }
        let config = Config {
            cases,
            rng_seed: RngSeed::Fixed(self.seed),
            failure_persistence: None,
            max_shrink_iters: MAX_SHRINKS,
            ..Config::default()
        };
        let shown = Cell::new(Case::DoesNotApply("it has no case"));
        let result = TestRunner::new(config).run(&values, |value| {
            let case = caught(|| test(value)).map_err(|error| TestCaseError::fail(error.to_string()))?;
            if shown.get() != Case::Held {
                shown.set(case);
            }
            Ok(())
        });
        let verdict = match (result, shown.get()) {
            (Ok(()), Case::Held) => Verdict::Held,
            (Ok(()), Case::DoesNotApply(reason)) => Verdict::Skipped(reason.into()),
            (Err(TestError::Abort(reason)), _) => Verdict::Broken(format!("it could not be tried: {reason}")),
            (Err(TestError::Fail(reason, value)), _) => Verdict::Broken(format!(
                "{reason}\n  smallest counterexample: {value:?}\n  seed: {}",
                self.seed
            )),
        };
        self.laws.push(Finding { law, verdict });
    }
}

#[cfg(test)]
mod tests {
    use tt_core::ensure;

    use super::*;

    #[test]
    fn a_law_holds_is_skipped_or_shrinks_to_its_smallest_case() {
        let findings = Findings::of("function", "f", 7, |findings| {
            findings.hold("some apply", 50, 0..2, |x| {
                Ok(if x == 0 { Case::Held } else { Case::DoesNotApply("odd") })
            });
            findings.hold("none applies", 50, 0..2, |_| Ok(Case::DoesNotApply("never")));
            findings.hold("small", 50, 0..1000, |x| {
                ensure!(x < 10, "too large");
                Ok(Case::Held)
            });
        });
        assert_eq!(findings.laws[0].verdict, Verdict::Held);
        assert_eq!(findings.laws[1].verdict, Verdict::Skipped("never".into()));
        assert!(findings.failure().unwrap().ends_with("counterexample: 10\n  seed: 7"));
    }
}
