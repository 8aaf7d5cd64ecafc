//! The laws of a search strategy.

use itnt_opt::Solver;
use tt_core::{ErrorKind, Number, Options, Problem, Result, ensure};

use super::hold;
use super::strategies::problems;

/// Checks registered stages, such as `squaring+beam`, against brute force on `cases` small problems at ranks
/// from too low to exact: each objective is right, a certificate means an optimum, no bound is violated, and the
/// same seed gives the same result.
pub fn check_strategy(strategy: &str, cases: u32) -> Result<()> {
    hold(
        "sound answers",
        cases,
        (problems(9), proptest::sample::select(vec![1, 2, 3, 5, 32]), 0..4u64),
        |(problem, rank, seed)| {
            let solver = Solver::new(Options::new().with_max_rank(rank).with_seed(seed))
                .with_strategy(strategy)
                .with_certify(true)
                .with_polish(seed == 0);
            let solution = match solver.solve(&problem) {
                Err(error) if error.kind() == ErrorKind::Limit => return Ok(()),
                other => other?,
            };
            let optimum = brute_force(&problem)?;
            for candidate in &solution.candidates {
                let evaluation = problem.evaluate(&candidate.assignment)?;
                ensure!(
                    evaluation.broken == 0 && evaluation.objective == candidate.objective,
                    "a candidate is not what it claims to be"
                );
            }
            ensure!(
                !solution.unsatisfiable || optimum.is_none(),
                "it calls a satisfiable problem unsatisfiable"
            );
            // Real weights leave ties that differ by roundoff.
            let beats = |a: Number, b: Number| {
                (if problem.maximize() { a > b } else { a < b })
                    && (problem.is_integral() || (a.to_f64() - b.to_f64()).abs() > 1e-12)
            };
            if let Some(optimum) = optimum {
                ensure!(
                    solution.bound.is_none_or(|bound| !beats(optimum, bound)),
                    "the optimum {optimum} violates the bound {:?}",
                    solution.bound
                );
                ensure!(
                    !solution.certified || !beats(optimum, solution.candidates[0].objective),
                    "it certifies {}, and the optimum is {optimum}",
                    solution.candidates[0].objective
                );
            }
            ensure!(seed != 1 || solver.solve(&problem)? == solution, "two runs differ");
            Ok(())
        },
    )
}

fn brute_force(problem: &Problem) -> Result<Option<Number>> {
    let mut best: Option<Number> = None;
    for bits in 0..1u32 << problem.variables() {
        let evaluation = problem.evaluate(
            &(0..problem.variables()).map(|variable| bits >> variable & 1 == 1).collect::<Vec<_>>(),
        )?;
        let better = best.is_none_or(|best| {
            if problem.maximize() { evaluation.objective > best } else { evaluation.objective < best }
        });
        best = if evaluation.broken == 0 && better { Some(evaluation.objective) } else { best };
    }
    Ok(best)
}
