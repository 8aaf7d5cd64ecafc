//! Searches under a scheduler: signals, and the runs of killed tasks.

use itnt_tests::Workshop;

fn with_problem(variables: i32) -> Workshop {
    let shop = Workshop::default();
    let mut rng = fastrand::Rng::with_seed(7);
    let mut literal = || rng.i32(1..=variables) * if rng.bool() { 1 } else { -1 };
    let clauses: String =
        (0..8 * variables).map(|_| format!("{} {} {} 0\n", literal(), literal(), literal())).collect();
    shop.write("a.cnf", format!("p cnf {variables} {}\n{clauses}", 8 * variables));
    shop
}

/// The checkpoint shows that the search is under way.
const UNDER_WAY: &str = "itnt solve a.cnf --time-limit 9999 --checkpoint state.json --json > out.json &
    until [ -e state.json ]; do sleep 0.05; done";

#[test]
fn a_hang_up_stops_a_search_with_a_word_unless_it_runs_under_nohup() {
    let shop = with_problem(80);
    let run = shop.run(&format!("env --default-signal=HUP {UNDER_WAY}; kill -HUP $!; wait $!"));
    assert!(run.status == 129 && run.err.contains("a signal stopped the search"), "{run:?}");
    assert_eq!(shop.ok("cat out.json").json()["interrupted"], true);
    // A search that went on after the signal writes two more checkpoints. One that stopped writes only its last.
    shop.ok(&format!(
        "rm state.json; nohup {UNDER_WAY}; kill -HUP $!
        for again in 1 2; do rm state.json; until [ -e state.json ]; do kill -0 $!; sleep 0.05; done; done
        kill -TERM $!; wait $!"
    ));
}

#[test]
fn the_evaluation_format_prints_one_answer_however_often_it_is_terminated() {
    let shop = with_problem(5000);
    let run = shop.run(
        "itnt solve a.cnf --time-limit 9999 --checkpoint state.json --format mse &
        until [ -e state.json ]; do sleep 0.05; done
        for again in 1 2 3; do kill -TERM $! || true; done; wait $!",
    );
    let lines: Vec<&str> = run.out.lines().collect();
    assert_eq!((run.status, lines.len(), lines[1], lines[2].len()), (10, 3, "s SATISFIABLE", 2 + 5000));
}

#[test]
fn merge_names_a_bad_file_and_goes_on() {
    let shop = with_problem(12);
    shop.ok("itnt solve a.cnf --json > run-2.json; touch run-1.json; head -c 40 run-2.json > run-3.json");
    let merged = shop.json("merge run-*.json");
    assert_eq!(merged["objective"], shop.json("merge run-2.json")["objective"]);
    assert!(["run-1.json", "run-3.json"].iter().all(|name| merged["warnings"].to_string().contains(name)));
    shop.fails("merge run-1.json run-3.json", &["run-1.json"]);
}
