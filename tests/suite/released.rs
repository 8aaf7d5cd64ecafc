//! What earlier releases wrote, and what was written against them, still works. The files are frozen.

use std::collections::BTreeMap;

use itnt::io::codec::Patch;
use itnt::prelude::*;
use itnt_tests::{Workshop, root};
use serde_json::json;

use crate::{points, relative_error};

#[test]
fn trains_of_format_1_open_whole() {
    let load = |name: &str| itnt::io::load(root().join("tests/fixtures/frozen").join(name)).unwrap();
    let padded = load("format1-padded.tt").into_real().unwrap();
    assert_eq!(padded.grid(), &Grid::new(&[3, 20], Layout::Interleaved).unwrap());
    assert!(crate::error_of(&padded, &(0..60).map(|i| f64::from(i * i)).collect::<Vec<_>>()) < 1e-12);
    assert!(padded.error().is_some_and(|error| error < 1e-12));

    let AnyField::Complex(complex) = load("format1-complex.tt") else { panic!("a real field") };
    let axes = vec![Axis::interval("x", 0.0, 2.0, 3).unwrap(), Axis::interval("y", -1.0, 1.0, 2).unwrap()];
    assert_eq!(complex.grid(), &Grid::from_axes(axes, Layout::Sequential).unwrap());
    let want: Vec<C64> = points(0.0, 2.0, 3)
        .flat_map(|x| points(-1.0, 1.0, 2).map(move |y| 1e100 * C64::cis(x) * y))
        .collect();
    assert!(relative_error(&complex.to_dense().unwrap(), &want) < 1e-12);
}

#[test]
fn patches_of_version_1_give_the_same_bits() {
    let folder = root().join("tests/fixtures/frozen/patches");
    let read = |name: &str| std::fs::read(folder.join(name)).unwrap();
    let checksums: BTreeMap<String, u32> = serde_json::from_slice(&read("checksums.json")).unwrap();
    assert!(checksums.contains_key("pyramid.patch"));
    for (name, want) in checksums {
        let patch = Patch::decode(&read(&name)).unwrap();
        let mut bytes = vec![0; patch.chunk().iter().product::<usize>() * patch.number().size()];
        patch.write_bytes(&mut bytes).unwrap();
        assert_eq!(crc32fast::hash(&bytes), want, "{name}");
    }
}

#[test]
fn trains_of_format_2_open_whole() {
    let load = |name: &str| itnt::io::load(root().join("tests/fixtures/frozen").join(name)).unwrap();
    let value = |i: i32| {
        let [level, y, x] = [i / 1200, i / 40 % 30, i % 40].map(f64::from);
        (2.0 + level) * (x * y / 150.0).sin() + f64::from(x + y > 35.0)
    };
    for name in ["format2-whole.tt", "format2-bits.tt", "format2-plain.tt"] {
        let field = load(name).into_real().unwrap();
        let got = field.to_dense().unwrap();
        assert_eq!(field.grid().missing().unwrap().edges(), [5, 9], "{name}");
        assert_eq!(field.grid().axes()[0].listed(), Some(&[850.0, 500.0, 200.0][..]));
        assert_eq!(field.grid().axes()[1].name(), Some("y"));
        assert_eq!(field.labels()["units"], "K");
        let (got, want): (Vec<f64>, Vec<f64>) =
            got.into_iter().zip((0..3600).map(value)).filter(|(got, _)| !got.is_nan()).unzip();
        let error = relative_error(&got, &want);
        assert!(error <= 1e-3 && (error - field.error().unwrap()).abs() < 1e-10, "{name}: {error}");
    }
    let AnyField::Complex(complex) = load("format2-complex.tt") else { panic!("a real field") };
    let want: Vec<C64> = (0..600).map(|i| C64::cis(f64::from(i / 30 * (i % 30)) / 100.0)).collect();
    assert!(relative_error(&complex.to_dense().unwrap(), &want) <= 1e-4);
}

#[test]
fn trains_of_format_2_with_a_cosine_basis_or_a_high_rank_open_whole() {
    let waves = |y: f64, x: f64| {
        let wave = |k: f64, at: f64| (std::f64::consts::PI * k * (at + 0.5) / 96.0).cos();
        (1..9).map(f64::from).map(|k| wave(k, x) * wave(k + 3.0, y) / k).sum::<f64>() + (x * y / 900.0).cos()
    };
    let check = |name: &str, value: &dyn Fn(f64, f64) -> f64| {
        let field =
            itnt::io::load(root().join("tests/fixtures/frozen").join(name)).unwrap().into_real().unwrap();
        let want: Vec<f64> = (0..96 * 96).map(|i| value(f64::from(i / 96), f64::from(i % 96))).collect();
        let error = crate::error_of(&field, &want);
        assert!(error <= 1e-3 && (error - field.error().unwrap()).abs() < 1e-10, "{name}: {error}");
        field.train().rank()
    };
    check("format2-cosine.tt", &waves);
    assert_eq!(check("format2-high-rank.tt", &|y, x| (x * y / 70.0).sin() + (x / 5.0).cos()), 46);
}

#[test]
fn a_checkpoint_of_the_first_release_resumes() {
    let shop = Workshop::default();
    shop.ok("cp $ROOT/tests/fixtures/frozen/checkpoint1.* .");
    let answer = shop.json("solve checkpoint1.wcnf --checkpoint checkpoint1.json --time-limit 0");
    assert_eq!((&answer["objective"], &answer["assignment"]), (&json!(2), &json!("010")));
}

#[test]
fn a_plugin_of_abi_1_works() {
    let shop = Workshop::default();
    shop.ok("cc -shared -fPIC $ROOT/tests/fixtures/frozen/abi1.c -o abi1.so");
    let itnt = |args: &str| shop.json(&format!("{args} --plugin abi1.so"));
    for flags in ["", "--method iterative", "--method iterative --multiply kronecker"] {
        itnt(&format!("eval 'thrice_square(x)' --axis x=-1:2:8 -o a.tt {flags}"));
        assert!(
            relative_error(
                &shop.dense("a.tt"),
                &points(-1.0, 2.0, 8).map(|x| 3.0 * x * x).collect::<Vec<_>>()
            ) < 1e-11
        );
    }
    itnt("eval 'imag(thrice_square(x + i))' --axis x=0:1:1 -o a.tt");
    assert!(relative_error(&shop.dense("a.tt"), &[0.0, 3.0]) < 1e-12);
    shop.fails("eval 'thrice_square(x)' --axis x=0:200:8 -o a.tt --plugin abi1.so", &["-100 to 100"]);

    shop.write("marked", "ABI1");
    itnt("compress marked -o a.tt");
    assert!(relative_error(&shop.dense("a.tt"), &b"ABI1".map(f64::from)) < 1e-12);
    assert_eq!(itnt("info a.tt")["axes"], json!([{ "name": "t", "origin": 1.0, "step": 0.5 }]));
    assert_eq!(
        itnt("compress marked --encoder bytes:say=hello -o a.tt")["warnings"],
        json!(["marked: hello"])
    );
    shop.write("a.trm", "any");
    assert_eq!(itnt("solve a.trm")["objective"], -2.5);
}
