//! Input past a limit is refused at once, in little memory.

use std::io::Write;

use itnt_tests::Workshop;
use itnt_tests::files::{framed, npy};

#[track_caller]
fn refused(shop: &Workshop, args: &str, words: &str) {
    let run = shop.run(&format!("ulimit -v 1000000; itnt {args} --threads 2"));
    assert!(
        [1, 2].contains(&run.status) && run.err.contains(words),
        "{args:.80}: {} {:.400}",
        run.status,
        run.err
    );
}

#[test]
fn headers_that_claim_too_much() {
    let huge = "1000000000000";
    let problems = [
        ("a.cnf", format!("p cnf {huge} 1\n")),
        ("a.cnf", format!("p cnf 1 {huge}\n")),
        ("a.cnf", format!("p cnf 1 1\n{huge} 0\n")),
        ("a.cnf", format!("p cnf 1 1\n{}0\n", "1 ".repeat(1_000_001))),
        ("a.qubo", format!("p qubo 0 {huge} 1 1\n")),
        ("a.qubo", format!("0 {huge} 1\n")),
        ("a.ising", format!("p ising 2 {huge}\n")),
        ("a.gset", format!("{huge} {huge}\n")),
    ];
    let shop = Workshop::default();
    for (name, text) in problems {
        shop.write(name, text);
        refused(&shop, &format!("solve {name}"), "limit");
    }
    shop.write("a.npy", npy(1, "<f8", false, &format!("{huge}, {huge}"), &[0; 8]));
    refused(&shop, "compress a.npy -o out.tt", "there are 8");
    // Real, exponent 0, no error, and then the number of axes.
    shop.write("a.tt", framed(1, &[&[0; 10][..], &1_000_000_000_000u64.to_le_bytes()].concat()));
    refused(&shop, "info a.tt", "not a valid train");
    shop.write("a.tt", framed(3, &[]));
    refused(&shop, "info a.tt", "newer itnt");
}

#[test]
fn a_small_file_may_not_expand_without_end() {
    let mut member = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    member.write_all(&vec![b' '; 1 << 24]).unwrap();
    let shop = Workshop::default();
    shop.write("a.cnf.gz", member.finish().unwrap().repeat(600));
    refused(&shop, "solve a.cnf.gz", "expands past the limit");
}

#[test]
fn expressions_and_grids() {
    let shop = Workshop::default();
    for nested in
        ["(".repeat(5000) + "x", "-".repeat(5000) + "x", "x^".repeat(5000) + "x", "sin(".repeat(5000)]
    {
        refused(&shop, &format!("eval --axis x=0:1:4 -o a.tt '0+{nested}'"), "limit of 200");
    }
    refused(&shop, "eval x --axis x=0:1:61 -o a.tt", "limit is 60");
    refused(&shop, "eval x --axis x=0:1:4 --max-rank 99999 -o a.tt", "16384");
    shop.json(&format!("eval '{}x' --axis x=0:1:50 -o a.tt", "x+".repeat(19_999)));
    assert!((shop.json("info a.tt")["mean"].as_f64().unwrap() - 10_000.0).abs() < 1e-6);
    refused(&shop, "export a.tt -o a.npy", "take a slice");
}

#[test]
fn work_past_the_memory_limit_names_a_rank_that_fits() {
    let shop = Workshop::default();
    let line = "eval 'sin(x*y)' --axis x=0:9:30 --axis y=0:9:30 -o a.tt --max-memory 100M --max-rank";
    let run = shop.run(&format!("itnt {line} 4000"));
    assert!(run.status == 1 && run.err.ends_with(" would fit\n") && shop.names().is_empty(), "{run:?}");
    shop.json(&format!("{line} {}", run.err.rsplit(' ').nth(2).unwrap()));
}

#[test]
fn a_tangled_problem_at_the_limit_of_variables_gets_an_answer() {
    let (shop, mut rng) = (Workshop::default(), fastrand::Rng::with_seed(1));
    let clause =
        |_| [0; 3].map(|_| format!("{} ", rng.i64(1..=100_000) * [1, -1][rng.usize(..2)])).concat() + "0\n";
    shop.write("a.cnf", format!("p cnf 100000 400000\n{}", (0..400_000).map(clause).collect::<String>()));
    // A random assignment violates an eighth.
    assert!(shop.json("solve a.cnf --no-polish")["objective"].as_u64().unwrap() < 400_000 / 16);
    shop.fails("encode a.cnf -o a.tt", &["memory limit"]);
}

#[test]
fn a_chain_at_the_limit_of_variables_is_solved() {
    let shop = Workshop::default();
    let clauses: String = (1..100_000).map(|v| format!("{v} {0} 0 -{v} -{0} 0\n", v + 1)).collect();
    shop.write("a.cnf", format!("p cnf 100000 199998\n{clauses}"));
    assert_eq!(shop.json("solve a.cnf")["objective"], 0);
    assert_eq!(shop.json("encode a.cnf -o a.tt")["ranks"][500], 3);
}
