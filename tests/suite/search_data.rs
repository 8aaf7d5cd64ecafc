//! Searches on published instances with known answers.

use itnt_tests::{Workshop, data};
use serde_json::Value;

const LATTICES: [(&str, [f64; 4]); 3] = [
    ("lattice/square12_1.qubo", [-28.911034191, 25.107189922, 104.045887819, 151.073583271]),
    ("lattice/square12_2.qubo", [-28.488785501, 28.115799606, 103.912988148, 150.562888084]),
    ("lattice/square12_3.qubo", [-25.249396163, 25.835900515, 102.301332154, 139.718144313]),
];

fn number(args: &str, key: &str) -> f64 {
    Workshop::default().json(args)[key].as_f64().unwrap()
}

/// The clauses of a plain CNF file that an answer violates.
fn violated(file: &str, answer: &Value) -> usize {
    let (text, bits) =
        (std::fs::read_to_string(file).unwrap(), answer["assignment"].as_str().unwrap().as_bytes());
    let holds =
        |literal: i64| literal != 0 && (bits[literal.unsigned_abs() as usize - 1] == b'1') == (literal > 0);
    let clauses = text.lines().filter(|line| !line.starts_with(['c', 'p']));
    clauses.filter(|line| !line.split_whitespace().any(|word| holds(word.parse().unwrap()))).count()
}

#[test]
fn the_papers_instance_has_rank_72_and_is_solved_without_local_moves() {
    let (Some(file), shop) = (data("maxsat/s3v70c700-1.cnf"), Workshop::default()) else { return };
    let ranks = shop.json(&format!("encode {file} -o landscape.tt"))["ranks"].clone();
    assert_eq!(ranks.as_array().unwrap().iter().filter_map(Value::as_u64).max(), Some(72));
    assert!((shop.json("info landscape.tt")["mean"].as_f64().unwrap() - 700.0 / 8.0).abs() < 1e-9);
    let answer = shop.json(&format!("solve {file} --no-polish --stop-at 21"));
    assert_eq!((violated(&file, &answer), answer["train_objective"].as_u64()), (21, Some(21)));
}

#[test]
fn squaring_and_deflation_alone_reach_the_papers_optimum_within_its_steps() {
    let (Some(file), shop) = (data("maxsat/s3v70c700-1.cnf"), Workshop::default()) else { return };
    let answer = shop.json(&format!(
        "solve {file} --no-polish --stop-at 21 --seed 2 --strategy squaring+deflation:steps=1655"
    ));
    assert_eq!(violated(&file, &answer), 21);
}

#[test]
fn polishing_reaches_every_known_optimum() {
    let names =
        "70c700-1 70c700-2 70c700-3 70c700-4 70c700-5 70c1000-1 70c1400-1 90c700-1 90c800-1 110c700-1";
    for (name, optimum) in names.split(' ').zip([21, 21, 25, 24, 22, 47, 78, 16, 22, 11]) {
        let Some(file) = data(&format!("maxsat/s3v{name}.cnf")) else { return };
        let answer =
            Workshop::default().json(&format!("solve {file} --stop-at {optimum} --strategy auto:rounds=30"));
        assert_eq!(violated(&file, &answer), optimum, "{name}");
    }
    for (name, best) in [("bqp50_1", 2098.0), ("bqp50_2", 3702.0), ("bqp100_1", 7970.0)] {
        let Some(file) = data(&format!("qubo/{name}.qubo")) else { return };
        assert_eq!(number(&format!("solve {file} --maximize --stop-at {best}"), "objective"), best);
    }
}

#[test]
fn lattices_give_their_exact_extrema_and_partition_functions() {
    for (name, [least, greatest, warm, cold]) in LATTICES {
        let Some(file) = data(name) else { return };
        for strategy in ["auto", "cooling"] {
            for (flag, want) in [("", least), ("--maximize", greatest)] {
                let got =
                    number(&format!("solve {file} --no-polish --strategy {strategy} {flag}"), "objective");
                assert!((got - want).abs() < 1e-8, "{name} {strategy} {flag}");
            }
        }
        for (beta, want) in [(1, warm), (4, cold)] {
            assert!(
                (number(&format!("thermal {file} --beta {beta} --max-rank 128"), "log_partition") - want)
                    .abs()
                    < 1e-8
            );
        }
    }
}

#[test]
fn the_boltzmann_train_gives_log_z_with_an_honest_error() {
    let Some(file) = data(LATTICES[0].0) else { return };
    let answer =
        Workshop::default().json(&format!("thermal {file} --beta 4 --max-rank 64 --method iterative"));
    let miss = (answer["log_partition"].as_f64().unwrap() - LATTICES[0].1[3]).abs();
    assert!(miss < 0.01 && miss <= 3.0 * answer["error"].as_f64().unwrap(), "{miss} {answer}");
}

#[test]
fn energies_are_matched() {
    let Some(file) = data(LATTICES[1].0) else { return };
    for (target, flags, limit) in
        [(0.0, "--no-polish", 1e-4), (0.0, "", 1e-6), (0.9 * LATTICES[1].1[1], "--no-polish", 1e-3)]
    {
        let got =
            number(&format!("solve {file} --match {target} --strategy auto:rounds=2 {flags}"), "objective");
        assert!((got - target).abs() < limit, "{target}: {got}");
    }
}

#[test]
fn gset_cuts() {
    let (Some(small), Some(large)) = (data("maxcut/G11"), data("maxcut/G32")) else { return };
    assert_eq!(number(&format!("solve {small}"), "objective"), 564.0);
    assert!(number(&format!("solve {large} --stop-at 1400 --max-memory 2G"), "objective") >= 1400.0);
}
