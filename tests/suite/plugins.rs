//! The plugins of `plugins/`, loaded at run time, and plugins that misbehave.

use itnt::plugin::Plugin;
use itnt::prelude::*;
use itnt_tests::files::bytes_of;
use itnt_tests::{Workshop, library};
use serde_json::json;

use crate::{Formula, points, relative_error};

const COMPILE: &str = "cc -Wall -Wextra -Werror -shared -fPIC -I $ROOT/crates/itnt-plugin/include";

fn with_erf() -> Workshop {
    let shop = Workshop::default();
    shop.ok(&format!("{COMPILE} $ROOT/plugins/erf/erf.c -lm -o liberf.so"));
    shop
}

#[test]
fn every_real_plugin_keeps_the_laws() {
    let shop = with_erf();
    for path in ["cordic", "density_matrix", "nae_sat", "nrrd", "partition", "tabu"]
        .map(library)
        .into_iter()
        .chain(["liberf.so".into()])
    {
        assert_eq!(shop.json(&format!("plugin check {path}"))["passed"], true);
    }
}

#[test]
fn plugin_functions_work_in_expressions() {
    let shop = with_erf();
    let cordic: [Formula; 4] = [
        ("cordic_sin(x)", f64::sin),
        ("cordic_cos(x, 2)", f64::cos),
        ("cordic_sinh(x)", f64::sinh),
        ("cordic_cosh(x)", f64::cosh),
    ];
    for (expression, f) in cordic {
        for method in ["auto", "iterative"] {
            shop.json(&format!(
                "eval '{expression}' --axis x=-2:3:10 --method {method} -o a.tt --plugin {}",
                library("cordic")
            ));
            assert!(
                relative_error(&shop.dense("a.tt"), &points(-2.0, 3.0, 10).map(f).collect::<Vec<_>>()) < 1e-9
            );
        }
    }
    shop.json("eval 'erf(x)' --axis x=0:1:40 -o a.tt --plugin liberf.so");
    let integral = 0.842_700_792_949_714_9 - (1.0 - (-1f64).exp()) / std::f64::consts::PI.sqrt();
    assert!((shop.json("info a.tt")["mean"].as_f64().unwrap() - integral).abs() < 1e-10);
    shop.fails(
        "eval 'erf(x)' --axis x=0:1:9 -o a.tt --plugin liberf.so --method iterative",
        &["no iterative route"],
    );
}

#[test]
fn plugin_encoders_take_part_in_detection() {
    let shop = Workshop::default();
    shop.write("a.partition", "8 7 6 5 4\n");
    let split = shop.json(&format!("solve a.partition --plugin {}", library("partition")));
    assert!(split["objective"] == 0 && ["11000", "00111"].contains(&split["assignment"].as_str().unwrap()));
    shop.write("triangle", "p nae 3 3\n1 2 0\n2 3 0\n1 3 0\n");
    assert_eq!(shop.json(&format!("solve triangle --plugin {}", library("nae_sat")))["objective"], 1);
    assert_eq!(
        shop.json(&format!("solve triangle --encoder nae:weight=5 --plugin {}", library("nae_sat")))["objective"],
        5
    );
    let header = b"NRRD0004\ntype: short\ndimension: 2\nsizes: 2 3\nendian: big\nencoding: raw\n\n";
    shop.write(
        "volume",
        [&header[..], &bytes_of(&[1.0, 4.0, 2.0, 5.0, 3.0, -6.0], |x| (x as i16).to_be_bytes())].concat(),
    );
    assert_eq!(
        shop.json(&format!("compress volume -o a.tt --plugin {}", library("nrrd")))["shape"],
        json!([2, 3])
    );
    assert!(relative_error(&shop.dense("a.tt"), &[1.0, 2.0, 3.0, 4.0, 5.0, -6.0]) < 1e-12);
}

#[test]
fn every_iteration_uses_the_chosen_multiplier() {
    let shop = Workshop::default();
    let plugins =
        ["cordic", "density_matrix", "faulty"].map(|name| format!("--plugin {}", library(name))).join(" ");
    let cases: [Formula; 3] =
        [("exp(x)", f64::exp), ("sign(x - 0.3)", |x| (x - 0.3).signum()), ("cordic_sin(x)", f64::sin)];
    for (expression, f) in cases {
        let line =
            format!("eval '{expression}' --axis x=-1:1:8 --method iterative -o a.tt {plugins} --multiply");
        shop.json(&format!("{line} density-matrix"));
        assert!(relative_error(&shop.dense("a.tt"), &points(-1.0, 1.0, 8).map(f).collect::<Vec<_>>()) < 1e-9);
        shop.fails(&format!("{line} refuses"), &["this multiplier was called"]);
    }
}

#[test]
fn the_same_source_links_statically() {
    let (x, options) = (Train::<f64>::random(&[2; 12], 4, 1).unwrap(), Options::new().with_max_rank(6));
    let entry =
        itnt::tt::multipliers().list().into_iter().find(|entry| entry.name == "density-matrix").unwrap();
    assert_eq!(entry.source, "itnt-density-matrix");
    let loaded = Plugin::open(library("density_matrix")).unwrap();
    let [linked, dynamic] =
        [&itnt_density_matrix::DensityMatrix as &dyn itnt::tt::Multiplier, &*loaded.multipliers[0]]
            .map(|multiplier| multiplier.multiply(&x, &x, &options).unwrap().value.to_dense().unwrap());
    assert_eq!(linked, dynamic);
    let clash = loaded.register().unwrap_err().to_string();
    assert!(
        clash.contains("itnt-density-matrix and") && clash.contains(&library("density_matrix")),
        "{clash}"
    );
}

#[test]
fn plugins_come_from_the_search_path_and_never_from_the_current_folder() {
    let shop = with_erf();
    for variable in ["", "ITNT_PLUGIN_PATH=", "ITNT_PLUGIN_PATH=::"] {
        assert!(!shop.ok(&format!("{variable} itnt list")).out.contains("liberf"));
    }
    let run = shop.ok("mkdir a b; cp liberf.so b; echo junk > a/bad.so; ITNT_PLUGIN_PATH=a:b itnt list");
    assert!(
        run.out.contains("b/liberf.so]") && run.err.starts_with("warning: ") && run.err.contains("bad.so")
    );
    shop.fails("list --plugin liberf.so --plugin b/liberf.so", &["'erf' is defined by both", "b/liberf.so"]);
}

#[test]
fn a_library_that_breaks_the_contract_gives_a_clear_error() {
    let shop = with_erf();
    shop.ok("echo 'int x;' | cc -shared -fPIC -x c - -o plain.so; head -c 3000 liberf.so > cut.so; echo junk > text.so");
    for (file, words) in [
        ("none.so", "none.so"),
        ("plain.so", "no itnt plugin"),
        ("cut.so", "cut short"),
        ("text.so", "not a shared library"),
    ] {
        shop.fails(&format!("list --plugin {file}"), &["cannot load", words]);
    }
    let faults = [
        ("version", "ABI version 99"),
        ("size", "size as 8 bytes"),
        ("clash", "'zipup' is defined by both tt-core and"),
        ("length", "core 1 has the shape"),
        ("bond", "left rank"),
        ("null", "null"),
        ("nan", "NaN"),
        ("sites", "changed the sites"),
        ("status", "status 77"),
        ("silent", "gave no train"),
    ];
    for (fault, words) in faults {
        shop.ok(&format!("{COMPILE} -DFAULT='\"{fault}\"' $ROOT/tests/fixtures/c/faults.c -o bad.so"));
        shop.fails("eval 'x*x' --axis x=0:1:6 -o a.tt --plugin bad.so --multiply faulty", &[words]);
    }
}

#[test]
fn the_host_goes_on_after_a_plugin_fails_from_many_threads() {
    let attempt = || {
        itnt::plugin::load(library("cordic")).unwrap();
        for function in Plugin::open(library("faulty")).unwrap().transforms {
            _ = itnt::ops::transforms().insert(function.name(), "a test", function.clone());
        }
        let faults = [
            ("panics(x)", Method::Cross, "panicked: on purpose"),
            ("panics(x)", Method::Iterative, "panicked: on purpose"),
            ("gives_nan(x)", Method::Cross, "NaN at index"),
        ];
        let inputs = crate::on_axis(0.0, 1.0, 20);
        for (expression, method, words) in faults {
            let error =
                Evaluator::new(Options::new()).with_method(method).evaluate(expression, &inputs).unwrap_err();
            assert!(error.to_string().contains(words), "{error}");
        }
        let sine = crate::eval("cordic_sin(x)", &inputs, Method::Auto, &Options::new()).value;
        assert!((sine.value(&[1 << 19]).unwrap() - 0.5f64.sin()).abs() < 1e-10);
    };
    std::thread::scope(|scope| (0..6).for_each(|_| _ = scope.spawn(attempt)));
}

#[test]
fn the_check_fails_each_wrong_operator_with_a_counterexample() {
    let run = Workshop::default().run(&format!("itnt plugin check {} --json", library("faulty")));
    let laws = [
        ("panics", "panicked"),
        ("gives_nan", "NaN"),
        ("wrong_cube", "agreement of the iteration"),
        ("adds", "agreement with the dense product"),
        ("ignores-cap", "rank cap"),
        ("boasts", "honest error"),
        ("refuses", "was called"),
    ];
    assert_eq!(run.status, 1);
    for (name, law) in laws {
        let operators = run.json()["operators"].as_array().unwrap().clone();
        let failure = operators.iter().find(|entry| entry["name"] == name).unwrap()["failure"].to_string();
        assert!(failure.contains(law) && failure.contains("smallest counterexample"), "{name}: {failure}");
    }
}

#[test]
fn a_round_trip_is_clean_under_valgrind() {
    let shop = with_erf();
    if shop.run("valgrind --version").status != 0 {
        assert!(std::env::var("CI").as_deref() != Ok("true"), "valgrind is missing");
        return eprintln!("skipped: valgrind is absent");
    }
    let valgrind =
        "valgrind -q --error-exitcode=9 --leak-check=full --errors-for-leak-kinds=definite itnt --threads 1";
    let plugins =
        ["cordic", "density_matrix", "nae_sat"].map(|name| format!("--plugin {}", library(name))).join(" ");
    shop.write("a.nae", "p nae 2 1\n1 2 0\n");
    shop.ok(&format!(
        "{valgrind} eval 'cordic_sin(x, 0)' --axis x=0:0.5:3 --method iterative --multiply density-matrix -o a.tt {plugins}
        {valgrind} eval 'erf(x)' --axis x=0:1:4 -o b.tt --plugin liberf.so
        {valgrind} solve a.nae {plugins}"
    ));
    assert!(
        relative_error(&shop.dense("a.tt"), &points(0.0, 0.5, 3).map(f64::sin).collect::<Vec<_>>()) < 1e-9
    );
}
