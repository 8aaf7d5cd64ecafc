//! The contract of the command line: fields, statuses and messages.

use itnt_tests::Workshop;
use itnt_tests::files::{bytes_of, read_npy};
use serde_json::{Value, json};

use crate::relative_error;

/// A workshop with `a.raw` and `a.tt`, a 20 x 30 ramp.
fn with_ramp() -> (Workshop, Vec<f64>) {
    let (shop, values) = (Workshop::default(), (1..=600).map(f64::from).collect::<Vec<_>>());
    shop.write("a.raw", bytes_of(&values, f64::to_le_bytes));
    shop.json("compress a.raw --shape 20,30 --dtype f64 -o a.tt");
    (shop, values)
}

#[test]
fn the_demo_agrees_with_its_dense_answer() {
    let shop = Workshop::default();
    let demo = shop.json("demo -o out");
    let steps = demo["steps"].as_array().unwrap().clone();
    let mean = shop.json("info out/temperature.tt")["mean"].as_f64().unwrap();
    assert!((demo["mean"].as_f64().unwrap() / mean - 1.0).abs() < 1e-2);
    assert_eq!(demo["bytes"], shop.read("out/temperature-small.tt").len());
    assert!(steps.len() == 4 && steps.iter().all(|step| step["error"].as_f64().unwrap() < 0.1), "{steps:?}");
    assert!(shop.read("out/rate.png").starts_with(b"\x89PNG"));
}

#[test]
fn padding_shows_in_no_answer() {
    let (shop, values) = with_ramp();
    shop.json("eval '-1/a' a=a.tt -o b.tt");
    let want: Vec<f64> = values.iter().map(|x| -1.0 / x).collect();
    let (info, near) =
        (shop.json("info b.tt"), |got: &Value, want: f64| (got.as_f64().unwrap() / want - 1.0).abs() < 1e-9);
    let (sum, squares) = (want.iter().sum::<f64>(), want.iter().map(|x| x * x).sum::<f64>());
    assert!(
        near(&info["sum"], sum) && near(&info["mean"], sum / 600.0) && near(&info["norm"], squares.sqrt())
    );
    assert_eq!(info["shape"], json!([20, 30]));
    let top = shop.json("max b.tt --top 2");
    assert_eq!([&top["index"], &top["candidates"][1]["index"]], [&json!([19, 29]), &json!([19, 28])]);
    assert!(near(&shop.json("min b.tt")["value"], -1.0));
    shop.json("export b.tt -o b.npy");
    assert!(relative_error(&read_npy(&shop.read("b.npy")).1, &want) < 1e-10);
}

#[test]
fn exports_and_slices_read_back() {
    let (shop, values) = with_ramp();
    for (flags, want) in
        [("", &values[..]), ("--slice 0=2", &values[60..90]), ("--slice 19,:", &values[570..])]
    {
        for format in ["csv", "npy", "tt"] {
            shop.ok(&format!(
                "itnt export a.tt {flags} -o out.{format}; itnt compress out.{format} -o back.tt"
            ));
            assert!(relative_error(&shop.dense("back.tt"), want) < 1e-10, "{flags} {format}");
        }
    }
    shop.ok("itnt eval 'sin(x)' --axis x=0:1:10 -o sine.npz; itnt eval 's - sin(x) + 1' s=sine.npz --axis x=0:1:10 -o one.tt");
    assert!(relative_error(&shop.dense("one.tt"), &[1.0; 1024]) < 1e-10);
    assert_eq!(shop.json("info sine.npz")["shape"], json!(vec![2; 10]));
}

#[test]
fn each_fault_gives_one_message_and_leaves_the_output() {
    let (shop, mut values) = with_ramp();
    values[65] = f64::INFINITY;
    shop.write("inf.raw", bytes_of(&values, f64::to_le_bytes));
    shop.json("compress a.raw --shape 30,20 --dtype f64 -o other.tt");
    shop.write("cut.tt", &shop.read("a.tt")[..200]);
    shop.write("out.tt", "precious");
    let before = shop.names();
    let faults: [(&str, &[&str]); 12] = [
        ("compress a.raw --shape 20,31 --dtype f64", &["4960 bytes", "--shape 20,30 would fit"]),
        ("compress a.raw --shape 20,30 --dtype f32", &["--dtype f64"]),
        ("compress inf.raw --shape 20,30 --dtype f64", &["index (2, 5)", "inf"]),
        ("compress missing.npy", &["missing.npy"]),
        ("eval 'a + b' a=a.tt b=other.tt", &["different grids", "20 x 30", "30 x 20"]),
        ("eval 'a + c' a=a.tt", &["unknown name 'c'", "column 5"]),
        ("eval 'sine(a)' a=a.tt", &["unknown function 'sine'"]),
        ("eval 'exp(a, a)' a=a.tt", &["takes 1 argument"]),
        ("eval 'a + * 2' a=a.tt", &["syntax error at column 5"]),
        ("eval 'a' a=cut.tt", &["cut.tt", "damaged"]),
        ("eval 'log(a - 300)' a=a.tt", &["log", "index ("]),
        ("eval 'a*a' a=a.tt --multiply fast", &["unknown multiplier 'fast'", "zipup"]),
    ];
    for (args, words) in faults {
        shop.fails(&format!("{args} -o out.tt"), words);
        assert_eq!((shop.read("out.tt"), shop.names()), (b"precious".to_vec(), before.clone()));
    }
}

#[test]
fn statuses_tell_a_missed_tolerance_from_a_reached_cap() {
    let shop = Workshop::default();
    let run =
        |flags: &str| shop.run(&format!("itnt eval 'sin(99*x^2)' --axis x=0:1:24 -o a.tt --json {flags}"));
    let (capped, missed) = (run("--max-rank 3"), run("--max-rank 3 --tol 1e-9"));
    assert!(capped.status == 0 && capped.json()["error"].as_f64().unwrap() > 1e-3);
    assert!(missed.status == 3 && missed.json()["converged"] == false && missed.err.contains("--max-rank"));
    assert_eq!([run("--tol 1e-9").status, run("--tol 2").status, run("--max-rank 0").status], [0, 2, 2]);
    assert_eq!(shop.ok("itnt eval x --axis x=0:1:4 -o a.tt --quiet").out, "");
}

#[test]
fn equal_seeds_give_equal_files() {
    let shop = Workshop::default();
    for name in ["a", "b"] {
        shop.json(&format!("eval 'exp(-9*x*y)' --axis x=0:1:15 --axis y=0:1:15 --max-rank 9 --seed 5 --threads 2 -o {name}.tt"));
    }
    assert_eq!(shop.read("a.tt"), shop.read("b.tt"));
}

#[test]
fn numbers_beyond_f64_are_printed_in_full() {
    let shop = Workshop::default();
    shop.write("a.cnf", "p cnf 2000 1\n1 2000 0\n");
    shop.json("encode a.cnf -o a.tt");
    // 2^1998
    assert!(shop.ok("itnt info a.tt").out.contains("2.8703267381"));
}

#[test]
fn every_command_has_an_example_and_completes() {
    let shop = Workshop::default();
    let (help, script) =
        (shop.ok("itnt --help").out, shop.ok("itnt completions bash | tee a.sh; bash -n a.sh").out);
    let listed =
        help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let commands: Vec<&str> =
        listed.filter_map(|line| line.split_whitespace().next()).filter(|&name| name != "help").collect();
    assert!(commands.len() >= 15);
    for command in commands {
        assert!(
            shop.ok(&format!("itnt {command} --help")).out.contains(&format!(":\n  itnt {command}")),
            "{command}"
        );
        assert!(script.contains(command));
    }
}
