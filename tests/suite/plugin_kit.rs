//! The light kit, the projects of `plugin new`, the laws, and the growth of the interface.

use itnt::plugin::laws::{Laws, Verdict};
use itnt_tests::{Workshop, library};
use serde_json::json;

use crate::{points, relative_error};

/// Each wrong operator, and words of the law that must catch it.
const WRONG: [(&str, &str); 37] = [
    ("swaps_in_iteration", "agreement of the iteration"),
    ("swaps_in_values", "agreement of the iteration"),
    ("ignores_its_parameter", "another number as argument 2"),
    ("freezes_a_field", "a train as argument 2"),
    ("wrong_sign_below_minus_three", "a wider first argument"),
    ("false_bound", "its bounds"),
    ("keeps_state", "the arguments alone"),
    ("shifts_its_batch", "the arguments alone"),
    ("calls_itself_linear", "its shape"),
    ("nan_at_zero", "the edges"),
    ("nan_at_its_edge", "the edges"),
    ("hides_its_domain", "the edges"),
    ("hides_a_jump", "it jumps at 2.1"),
    ("understates", "an honest error"),
    ("understates-and-doubts", "an honest error"),
    ("gives-up-above-rank-25", "at real ranks"),
    ("doubts-exact-results", "did not converge"),
    ("drops-an-exponent", "the dense product"),
    ("keeps-one-too-many", "the rank cap"),
    ("wastes-its-cap", "a useful result"),
    ("squares-the-first", "the dense product"),
    ("drifts", "the same seed"),
    ("transposes", "expected values"),
    ("shifts", "expected values"),
    ("signed-bytes", "expected values"),
    ("drops-its-mask", "expected values"),
    ("ignores-its-file", "depends on the file"),
    ("pads-with-zeros", "a cut-off file"),
    ("remembers-the-last-file", "the same each time"),
    ("panics-on-a-cut", "panicked"),
    ("drops-the-last-clause", "expected values"),
    ("negates-literals", "expected values"),
    ("softens-hard-clauses", "expected values"),
    ("idles", "it does neither"),
    ("offers-the-opposite", "better than the mean"),
    ("inverts-the-weights", "favour better points"),
    ("counts-its-runs", "two runs differ"),
];

#[test]
fn the_check_fails_each_subtly_wrong_operator_and_passes_its_right_twin() {
    let run = Workshop::default().run(&format!("itnt plugin check {} --json", library("subtle")));
    let operators = run.json()["operators"].as_array().unwrap().clone();
    let (right, wrong): (Vec<_>, Vec<_>) =
        operators.iter().partition(|entry| entry["name"].as_str().unwrap().starts_with("right"));
    assert_eq!((run.status, wrong.len()), (1, WRONG.len()));
    right.iter().for_each(|entry| assert_eq!(entry["passed"], true, "{entry}"));
    for (name, law) in WRONG {
        let failure = wrong.iter().find(|entry| entry["name"] == name).unwrap()["failure"].to_string();
        assert!(
            [law, "smallest counterexample", "seed: 0"].iter().all(|words| failure.contains(words)),
            "{name}: {failure}"
        );
    }
}

#[test]
fn a_seed_repeats_a_failure_and_a_law_that_does_not_apply_is_skipped() {
    let plugin = itnt::plugin::Plugin::open(library("subtle")).unwrap();
    let findings = |name: &str, seed| Laws::new().with_seed(seed).plugin(&plugin, Some(name)).remove(0);
    assert_eq!(findings("false_bound", 5).failure(), findings("false_bound", 5).failure());
    assert_ne!(findings("false_bound", 5).failure(), findings("false_bound", 6).failure());
    let root = findings("right_root", 0);
    let is_skipped =
        |law: &str| root.laws.iter().any(|f| f.law.contains(law) && matches!(f.verdict, Verdict::Skipped(_)));
    assert!(is_skipped("known values") && is_skipped("agreement of the iteration") && !is_skipped("edges"));
}

#[test]
fn each_new_project_passes_its_own_test() {
    let shop = Workshop::default();
    for kind in ["function", "encoder", "multiplier", "strategy"] {
        let run = shop.ok(&format!(
            "unset CARGO_TARGET_DIR
            itnt plugin new rust_{kind} --kind {kind}
            itnt plugin new c_{kind} --kind {kind} --lang c
            make -C c_{kind} test CFLAGS='-Wall -Werror'
            cd rust_{kind}
            cargo test --offline
            grep -c '^name' Cargo.lock"
        ));
        assert!(run.out.contains(&format!("ok     {kind}")) && run.out.contains("1 passed"), "{run:?}");
        assert!(run.out.ends_with("\n2\n") && !run.err.contains("warning"), "{run:?}");
    }
}

#[test]
fn an_encoder_hands_over_blocks_names_coordinates_and_a_mask() {
    let shop = Workshop::default();
    shop.write("a.right-table", [2, 3, 9, 255, 7, 6, 5, 4]);
    assert_eq!(
        shop.json(&format!("compress a.right-table -o a.tt --plugin {}", library("subtle")))["missing"],
        1
    );
    let field = itnt::io::load(shop.path("a.tt")).unwrap().into_real().unwrap();
    let depth = &field.grid().axes()[1];
    assert_eq!((depth.name(), depth.listed()), (Some("depth"), Some(&[0.0, 1.0, 4.0][..])));
    assert_eq!(
        [&depth.labels()["units"], &field.labels()["units"], &field.labels()["name"]],
        ["m", "K", "heat"]
    );
    let mut values = field.to_dense().unwrap();
    assert!(values.remove(1).is_nan() && relative_error(&values, &[9.0, 7.0, 6.0, 5.0, 4.0]) < 1e-9);
}

#[test]
fn bounds_and_jumps_let_the_check_find_a_narrow_gate() {
    let shop = Workshop::default();
    shop.json(&format!("eval 'right_gate(x)' --axis x=0:1:40 -o a.tt --plugin {}", library("subtle")));
    assert!((shop.json("info a.tt")["sum"].as_f64().unwrap() - 1023.0).abs() < 1e-3);
}

#[test]
fn an_iteration_sees_the_grid_and_the_functions_of_other_plugins() {
    let shop = Workshop::default();
    let plugins = format!("--plugin {} --plugin {}", library("subtle"), library("faulty"));
    for function in ["right_caller", "calls_a_stranger"] {
        let run = shop
            .run(&format!("itnt eval '{function}(x)' --axis x=1:3:4 --method iterative -o a.tt {plugins}"));
        assert!(run.err.contains("Some(\"x\") at Some((1.0, 0.125))"), "{run:?}");
        let want: Vec<f64> = points(1.0, 3.0, 4).map(|x| x.powi(3) - 1.0).collect();
        assert!(relative_error(&shop.dense("a.tt"), &want) < 1e-10);
    }
}

#[test]
fn a_loaded_strategy_improves_on_the_stage_before_it() {
    let shop = Workshop::default();
    let mut rng = fastrand::Rng::with_seed(3);
    let mut literal = || rng.i32(1..=18) * if rng.bool() { 1 } else { -1 };
    let clauses: String =
        (0..180).map(|_| format!("{} {} {} 0\n", literal(), literal(), literal())).collect();
    shop.write("a.cnf", format!("p cnf 18 180\n{clauses}"));
    let objective = |flags: &str| {
        shop.json(&format!("solve a.cnf --no-polish {flags} --plugin {}", library("tabu")))["objective"]
            .as_i64()
            .unwrap()
    };
    let optimum = objective("--strategy transfer");
    assert!(objective("--max-rank 1 --strategy squaring:times=0") > optimum);
    assert_eq!(objective("--max-rank 1 --strategy squaring:times=0+tabu"), optimum);
}

#[test]
fn a_plugin_of_a_later_edition_works_or_is_refused_clearly() {
    let shop = Workshop::default();
    let build = |function: &str, needs: u32, shorter_by: u32| {
        shop.ok(&format!(
            "cc -shared -fPIC -I $ROOT/crates/itnt-plugin/include -DFUNCTION={function} -DNEEDS={needs} \
             -DSHORTER_BY={shorter_by} $ROOT/tests/fixtures/c/growth.c -lm -o later.so"
        ))
    };
    // Longer than today's, as long, and the two sizes down to that of the first edition.
    for shorter_by in [0, 8, 16, 24] {
        build("cbrt", 2, shorter_by);
        shop.json("eval 'later(x)' --axis x=1:2:4 -o a.tt --plugin later.so");
        assert!(
            relative_error(&shop.dense("a.tt"), &points(1.0, 2.0, 4).map(f64::cbrt).collect::<Vec<_>>())
                < 1e-9
        );
    }
    shop.write("a.later", "abc");
    assert_eq!(shop.json("compress a.later -o a.tt --plugin later.so")["shape"], json!([3]));
    shop.write("a.later", "!bc");
    shop.fails("compress a.later -o a.tt --plugin later.so", &["a field of a later edition"]);
    for (function, needs, shorter_by, words) in [
        ("cbrt", 3, 0, "needs edition 3"),
        ("cbrt", 0, 32, "itnt_function gives its size"),
        ("not_linked_in", 0, 0, "not_linked_in"),
    ] {
        build(function, needs, shorter_by);
        shop.fails("list --plugin later.so", &["cannot load", words]);
    }
}
