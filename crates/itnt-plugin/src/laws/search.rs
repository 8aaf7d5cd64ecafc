//! The laws of a search strategy.

use std::sync::{Arc, OnceLock};

use itnt_opt::{Search, Solver, Strategy};
use proptest::prelude::{Strategy as _, any};
use tt_core::{ErrorKind, Factor, Number, Options, Params, Problem, Result, ensure};

use super::findings::{Case, Findings};
use super::strategies::problems;

/// The variables of a spin glass that a stage is judged on. A point drawn by chance is its worst once in 512.
const SPINS: usize = 9;
/// The rank that holds any train on them.
const FULL_RANK: usize = 32;

pub fn check(strategy: &Arc<dyn Strategy>, findings: &mut Findings) {
    is_sound(&|solver| solver.with_stages(vec![strategy.clone()]), 96, findings);
    let solver =
        |stages| Solver::new(Options::new().with_max_rank(FULL_RANK)).with_polish(false).with_stages(stages);
    findings.hold("it offers a point or changes the weights", 8, glasses(), |glass| {
        let [before, after] = [(); 2].map(|()| Arc::new(Probe::default()));
        solver(vec![before.clone(), strategy.clone(), after.clone()]).solve(&glass.problem()?)?;
        ensure!(before.0.get() != after.0.get(), "it does neither");
        Ok(Case::Held)
    });
    findings.hold("its points are better than the mean", 16, glasses(), |glass| {
        let after = Arc::new(Probe::default());
        solver(vec![strategy.clone(), after.clone()]).solve(&glass.problem()?)?;
        let Some(cost) = after.0.get().and_then(|state| state.best_cost) else {
            return Ok(Case::DoesNotApply("it offers no point"));
        };
        ensure!(cost <= 0.0, "its best point costs {cost:.3}, and the mean cost is 0");
        Ok(Case::Held)
    });
    findings.hold("its weights favour better points", 16, glasses(), |glass| {
        let after = Arc::new(Probe::default());
        solver(vec![strategy.clone(), after.clone()]).solve(&glass.problem()?)?;
        // A stage that has offered its peaks may well have taken them off the weights.
        let Some(state) = after.0.get().filter(|state| state.best_cost.is_none()) else {
            return Ok(Case::DoesNotApply("it offers points"));
        };
        ensure!(state.weighted_cost < 0.0, "its weights are larger where the cost is above the mean");
        Ok(Case::Held)
    });
}

/// A ring of spins with random couplings and fields, so that its mean cost is zero.
#[derive(Clone, Debug)]
struct Glass {
    seed: u16,
    maximize: bool,
}

fn glasses() -> impl proptest::strategy::Strategy<Value = Glass> {
    any::<(u16, bool)>().prop_map(|(seed, maximize)| Glass { seed, maximize })
}

impl Glass {
    fn problem(&self) -> Result<Problem> {
        let mut rng = fastrand::Rng::with_seed(self.seed.into());
        let mut problem = Problem::new(SPINS)?;
        problem.set_maximize(self.maximize);
        for spin in 0..SPINS {
            problem.add_term(rng.i128(-99..100), &[Factor::Spin(spin)])?;
            problem.add_term(rng.i128(-99..100), &[Factor::Spin(spin), Factor::Spin((spin + 1) % SPINS)])?;
        }
        Ok(problem)
    }
}

/// A search between two stages.
#[derive(Debug, PartialEq)]
struct State {
    weights: Vec<f64>,
    /// The sum over all points of the cost times the size of the weight.
    weighted_cost: f64,
    best_cost: Option<f64>,
}

/// A stage that only looks.
#[derive(Default)]
struct Probe(OnceLock<State>);

impl Strategy for Probe {
    fn name(&self) -> &str {
        "probe"
    }

    fn run(&self, search: &mut Search, _: &Params) -> Result<()> {
        let problem = search.cost()?;
        let cost =
            |assignment: Vec<bool>| problem.evaluate(&assignment).map(|found| found.objective.to_f64());
        let best_cost =
            search.best().map(|point| cost(point.iter().map(|&digit| digit == 1).collect())).transpose()?;
        let weights = search.weights()?.to_dense()?;
        let mut weighted_cost = 0.0;
        for (bits, weight) in weights.iter().enumerate() {
            weighted_cost +=
                weight.abs() * cost((0..SPINS).rev().map(|place| bits >> place & 1 == 1).collect())?;
        }
        _ = self.0.set(State { weights, weighted_cost, best_cost });
        Ok(())
    }
}

/// Checks the stages that `choose` gives a solver against brute force, at ranks from too low to exact.
pub fn is_sound(choose: &dyn Fn(Solver) -> Solver, cases: u32, findings: &mut Findings) {
    findings.hold(
        "sound and repeatable answers",
        cases,
        (problems(SPINS), proptest::sample::select(vec![1, 2, 3, 5, FULL_RANK]), 0..4u64),
        |(problem, rank, seed)| {
            let solver = choose(Solver::new(Options::new().with_max_rank(rank).with_seed(seed)))
                .with_certify(true)
                .with_polish(seed == 0);
            let solution = match solver.solve(&problem) {
                Err(error) if error.kind() == ErrorKind::Limit => {
                    return Ok(Case::DoesNotApply("it passes a limit"));
                }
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
            Ok(Case::Held)
        },
    );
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
