//! The rank at which squaring and binary fixation find the optimum of random Max-3-SAT, against the rank at which
//! the optimum is certified. Finding stays cheap, and certifying follows the full rank `2^(n/2)`.
//!
//!     cargo run --release --example find_vs_certify -- find-vs-certify.png

use itnt::io::Chart;
use itnt::opt::Solution;
use itnt::prelude::*;

const SIZES: [usize; 5] = [8, 10, 12, 14, 16];
const INSTANCES: u64 = 20;
const CLAUSES_A_VARIABLE: usize = 8;
const CURVES: [&str; 3] = ["find", "certify (sound bound)", "certify (paper's budget)"];

fn random_problem(variables: usize, seed: u64) -> Result<Problem> {
    let (mut problem, mut rng) = (Problem::new(variables)?, fastrand::Rng::with_seed(seed));
    for _ in 0..CLAUSES_A_VARIABLE * variables {
        let chosen = rng.choose_multiple(1..=variables as i64, 3);
        let literals: Vec<i64> = chosen.into_iter().map(|v| if rng.bool() { v } else { -v }).collect();
        problem.add_clause(Some(1.0.into()), &literals)?;
    }
    Ok(problem)
}

/// The least rank for each curve, on a ladder that rises by about a fifth a step up to the full rank.
fn ranks_needed(problem: &Problem) -> Result<[usize; 3]> {
    let full = 1 << (problem.variables() / 2);
    let optimum = Solver::new(Options::new()).with_strategy("transfer").solve(problem)?.train_objective;
    let least = |certify: bool, succeeds: &dyn Fn(Solution) -> bool| {
        let mut rank = 1;
        while rank < full {
            let solver = Solver::new(Options::new().with_max_rank(rank)).with_polish(false);
            // A certificate squares and reads candidates for itself.
            let strategy = if certify { "squaring:times=0" } else { "squaring" };
            if succeeds(solver.with_strategy(strategy).with_certify(certify).solve(problem)?) {
                break;
            }
            rank += rank.div_ceil(5);
        }
        Ok::<_, Error>(rank.min(full))
    };
    Ok([
        least(false, &|solution| solution.train_objective == optimum)?,
        least(true, &|solution| solution.certified)?,
        least(true, &|solution| solution.budget.is_some_and(|budget| budget.spent < budget.allowed))?,
    ])
}

fn mean_ranks(variables: usize, instances: u64) -> Result<[f64; 3]> {
    let mut means = [0.0; 3];
    for seed in 0..instances {
        let ranks = ranks_needed(&random_problem(variables, seed)?)?;
        means.iter_mut().zip(ranks).for_each(|(mean, rank)| *mean += rank as f64 / instances as f64);
    }
    Ok(means)
}

fn main() -> Result<()> {
    let picture = std::env::args().nth(1).unwrap_or("find-vs-certify.png".into());
    println!("variables{}", CURVES.map(|curve| format!("{curve:>26}")).concat());
    let mut lines: [Vec<(f64, f64)>; 3] = Default::default();
    for variables in SIZES {
        let means = mean_ranks(variables, INSTANCES)?;
        println!("{variables:>9}{}", means.map(|mean| format!("{mean:>26.1}")).concat());
        lines.iter_mut().zip(means).for_each(|(line, mean)| line.push((variables as f64, mean)));
    }
    let full = SIZES.map(|variables| (variables as f64, f64::from(1 << (variables / 2))));
    let chart = Chart::new("Random Max-3-SAT, 8 clauses a variable", "variables", "mean rank needed");
    let chart = CURVES.into_iter().zip(lines).fold(chart, |chart, (curve, line)| chart.line(curve, line));
    chart.line("full rank", full.into()).logarithmic(false, true).save(picture)
}

#[test]
fn finding_needs_less_rank_than_certifying() {
    let [find, sound, paper] = mean_ranks(12, 3).unwrap();
    assert!(find < sound && sound <= paper, "{find} {sound} {paper}");
}
