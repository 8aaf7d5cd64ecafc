//! Searches and thermal sums against brute force.

use itnt::plugin::laws::strategies::{problems, trains};
use itnt::prelude::*;
use itnt_tests::Workshop;
use proptest::prelude::*;

use crate::seeded;

/// The objective of each assignment that keeps the hard constraints.
fn levels(problem: &Problem) -> Vec<(u32, f64)> {
    let level = |bits: u32| {
        let assignment: Vec<bool> = (0..problem.variables()).map(|v| bits >> v & 1 == 1).collect();
        let evaluation = problem.evaluate(&assignment).unwrap();
        (evaluation.broken == 0).then(|| (bits, evaluation.objective.to_f64()))
    };
    (0..1 << problem.variables()).filter_map(level).collect()
}

fn random_cnf(variables: i64, clauses: usize, seed: u64) -> String {
    let mut rng = fastrand::Rng::with_seed(seed);
    let clause = |_| {
        let chosen = rng.choose_multiple(1..=variables, 3);
        chosen.iter().map(|v| format!("{} ", if rng.bool() { *v } else { -v })).collect::<String>() + "0\n"
    };
    format!("p cnf {variables} {clauses}\n{}", (0..clauses).map(clause).collect::<String>())
}

fn problem_of(text: String) -> Problem {
    let input = itnt::io::Input::from_bytes("a.cnf", text);
    itnt::io::read(&input, itnt::io::Kind::Problem, None).unwrap().into_problem().unwrap()
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn the_top_candidates_are_the_best_levels(problem in problems(8), top in 1usize..6) {
        let mut want: Vec<f64> = levels(&problem).into_iter().map(|level| level.1).collect();
        want.sort_by(|a, b| if problem.maximize() { b.total_cmp(a) } else { a.total_cmp(b) });
        let got = Solver::new(Options::new()).with_top(top).solve(&problem).unwrap();
        prop_assert_eq!(got.candidates.len(), top.min(want.len()));
        prop_assert_eq!(got.unsatisfiable, want.is_empty());
        prop_assert!(got.candidates.iter().zip(want).all(|(got, want)| (got.objective.to_f64() - want).abs() < 1e-12));
    }

    #[test]
    fn thermal_sums_agree(problem in problems(7), beta in -1.0..5.0f64) {
        let levels = levels(&problem);
        let small = problem.terms().iter().all(|term| term.weight().is_none_or(|weight| weight.to_f64().abs() < 100.0));
        if small && !levels.is_empty() {
            let sum = |f: &dyn Fn(u32, f64) -> f64| levels.iter().map(|&(bits, e)| f(bits, e) * (-beta * e).exp()).sum::<f64>();
            let z = sum(&|_, _| 1.0);
            for route in [itnt::opt::thermal, itnt::opt::thermal_by_train] {
                let got = route(&problem, beta, &Engine::default(), &Options::new()).unwrap();
                prop_assert!((got.log_partition - z.ln()).abs() < 1e-5, "{:?} {}", got, z.ln());
                prop_assert!((got.mean_energy - sum(&|_, e| e) / z).abs() < 1e-4);
                prop_assert!((0..).zip(&got.marginals).all(|(v, p)| (p - sum(&|bits, _| f64::from(bits >> v & 1)) / z).abs() < 1e-5));
            }
        }
    }

    #[test]
    fn extrema_of_any_train(train in trains::<f64>(), top in 1usize..5) {
        let (mut dense, field) = (train.to_dense().unwrap(), Field::bare(train.clone()).unwrap());
        dense.sort_by(f64::total_cmp);
        for search in [itnt::opt::minima, itnt::opt::maxima] {
            let got = search(&field, top, &Options::new()).unwrap().candidates;
            prop_assert_eq!(got.len(), top.min(dense.len()));
            prop_assert!(got.iter().zip(&dense).all(|(got, want)| (got.value.value() - want).abs() <= 1e-12 * train.norm().value()));
            dense.reverse();
        }
    }
}

#[test]
fn squaring_finds_a_maximum_that_is_not_the_largest_magnitude() {
    let field =
        crate::eval("-5 - (x - 0.25)^2", &crate::on_axis(0.0, 1.0, 8), Method::Auto, &Options::new()).value;
    let got = itnt::opt::extrema_by_squaring(&field, true, 1, &Engine::default(), &Options::new()).unwrap();
    assert_eq!(got.candidates[0].index, [64]);
}

#[test]
fn sixteen_variables_are_certified_at_exact_rank() {
    for seed in 0..4 {
        let problem = problem_of(random_cnf(16, 128, seed));
        let optimum = levels(&problem).into_iter().map(|level| level.1).fold(f64::MAX, f64::min);
        let solver =
            Solver::new(Options::new().with_max_rank(256)).with_strategy("squaring").with_polish(false);
        let got = solver.with_certify(true).solve(&problem).unwrap();
        assert!(optimum > 0.0 && got.certified && got.candidates[0].objective.to_f64() == optimum, "{got:?}");
        assert!(got.budget.is_some_and(|budget| budget.spent < budget.allowed), "{got:?}");
    }
}

#[test]
fn each_strategy_finds_a_small_optimum_alone() {
    let problem = problem_of(random_cnf(14, 110, 7));
    let optimum = levels(&problem).into_iter().map(|level| level.1).fold(f64::MAX, f64::min);
    for strategy in ["auto", "transfer", "cooling", "beam", "deflation:steps=50", "exclusion:steps=50"] {
        let got =
            Solver::new(Options::new()).with_strategy(strategy).with_polish(false).solve(&problem).unwrap();
        assert_eq!(got.train_objective.unwrap().to_f64(), optimum, "{strategy}");
    }
    for strategy in ["auto", "deflation:steps=50"] {
        let got = Solver::new(Options::new())
            .with_strategy(strategy)
            .with_target(17.0)
            .with_polish(false)
            .solve(&problem);
        assert_eq!(got.unwrap().candidates[0].objective.to_f64(), 17.0, "{strategy}");
    }
}

#[test]
fn a_resumed_search_goes_on_as_an_unbroken_one() {
    let shop = Workshop::default();
    shop.write("a.cnf", random_cnf(44, 300, 1));
    shop.write("b.cnf", random_cnf(44, 300, 2));
    let solve = |flags: &str| shop.json(&format!("solve a.cnf --no-polish --top 3 {flags}"));
    assert_eq!(solve("--strategy auto:rounds=1 --checkpoint state.json")["rounds"], 1);
    assert_eq!(solve("--strategy auto:rounds=3 --checkpoint state.json"), solve("--strategy auto:rounds=3"));
    shop.fails("solve b.cnf --checkpoint state.json", &["checkpoint", "different problems"]);
}

#[test]
fn runs_with_different_seeds_merge() {
    let shop = Workshop::default();
    shop.write("a.cnf", random_cnf(60, 500, 3));
    let run = |seed| {
        let line = format!(
            "itnt solve a.cnf --strategy squaring:times=1 --max-rank 2 --seed {seed} --json | tee {seed}.json"
        );
        shop.ok(&line).json()["objective"].as_i64().unwrap()
    };
    let best = (0..3).map(run).min();
    assert_eq!(shop.json("merge 0.json 1.json 2.json")["objective"].as_i64(), best);
    shop.ok("echo 'p cnf 1 0' | itnt solve - --json > other.json");
    shop.fails("merge 0.json other.json", &["different problems"]);
}

#[test]
fn a_time_limit_or_ctrl_c_gives_the_best_so_far() {
    let shop = Workshop::default();
    shop.write("a.cnf", random_cnf(80, 700, 4));
    assert_eq!(shop.json("solve a.cnf --time-limit 0")["assignment"].as_str().unwrap().len(), 80);
    // The checkpoint shows that the search is under way.
    let interrupted = shop.ok("set -m
        itnt solve a.cnf --time-limit 9999 --checkpoint state.json --json &
        until [ -e state.json ]; do sleep 0.05; done
        kill -INT $!; wait $!");
    assert_eq!(interrupted.json()["assignment"].as_str().unwrap().len(), 80);
}

#[test]
fn the_evaluation_format_has_its_lines_and_statuses() {
    let shop = Workshop::default();
    shop.write("a.wcnf", "h 1 2 0\n3 -1 0\n2 -2 0\n");
    shop.write("b.wcnf", "h 1 0\nh -1 0\n");
    shop.write("c.cnf", random_cnf(80, 700, 5));
    let [optimal, impossible, open] = ["a.wcnf", "b.wcnf", "c.cnf --time-limit 0"]
        .map(|args| shop.run(&format!("itnt solve {args} --format mse")));
    assert_eq!((optimal.status, &*optimal.out), (30, "o 2\ns OPTIMUM FOUND\nv 01\n"));
    assert_eq!((impossible.status, &*impossible.out), (20, "s UNSATISFIABLE\n"));
    assert!(open.status == 10 && open.out.contains("s SATISFIABLE"));
}
