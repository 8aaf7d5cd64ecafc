//! Problem files as people save them.

use std::io::Write;

use itnt_tests::{Run, Workshop};
use serde_json::Value;

const CNF: &str = "c caf\u{e9}\np cnf 4 5\n1 2 0\n-1 0\n-2 3 0\n-3 0\n-2 4 0\n";

/// The objective of every assignment, the answer, and the warnings.
fn read(name: &str, content: impl AsRef<[u8]>) -> (Vec<f64>, Value, String) {
    let shop = Workshop::default();
    shop.write(name, content);
    shop.json(&format!("encode {name} -o a.tt"));
    let run = shop.ok(&format!("itnt solve {name} --json"));
    (shop.dense("a.tt").into_iter().map(|x| (x * 1e6).round() / 1e6).collect(), run.json(), run.err)
}

/// A text in each encoding, line ending and packing.
pub fn as_saved(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    let mut xz = lzma_rust2::XzWriter::new(Vec::new(), lzma_rust2::XzOptions::with_preset(1)).unwrap();
    gzip.write_all(text.as_bytes()).and(xz.write_all(text.as_bytes())).unwrap();
    vec![
        ("", text.replace('\n', "\r\n").into()),
        ("", text.replace('\n', "\r").into()),
        ("", text.replace('\n', "\n\n").into()),
        ("", text.replace(' ', "\t").into()),
        ("", text.trim_end().into()),
        ("", format!("\u{feff}{text}").into()),
        ("", utf16(&format!("\u{feff}{text}"), u16::to_le_bytes)),
        ("", utf16(&format!("\u{feff}{text}"), u16::to_be_bytes)),
        ("", utf16(text, u16::to_le_bytes)),
        ("", text.chars().map(|c| c as u8).collect()),
        (".gz", gzip.finish().unwrap()),
        (".XZ", xz.finish().unwrap()),
    ]
}

#[test]
fn any_encoding_gives_the_same_problem() {
    let files = [
        ("cnf", CNF),
        ("wcnf", "c \u{e9}\np wcnf 2 3 9\n9 1 2 0\n3 -1 0\n2 -2 0\n"),
        ("wcnf", "c \u{e9}\nh 1 2 0\n3 -1 0\n2 -2 0\n"),
        ("qubo", "c \u{e9}\np qubo 0 3 1 2\n0 0 -1.5\n0 1 2\n1 2 -3\n"),
        ("ising", "c \u{e9}\np ising 3 2\n1 2 3 -1\n2 0.5\n"),
        ("gset", "3 2\n1 2 1\n2 3 -2\n"),
    ];
    for (extension, text) in files {
        let clean = read(&format!("a.{extension}"), text);
        for (suffix, bytes) in as_saved(text) {
            assert_eq!(read(&format!("A.{}{suffix}", extension.to_uppercase()), &bytes), clean);
            assert_eq!(
                Run::of(&mut Workshop::default().command("itnt solve - --json"), &bytes).json(),
                clean.1
            );
        }
    }
}

#[test]
fn dimacs_may_be_laid_out_freely() {
    let clean = read("a.cnf", CNF);
    assert_eq!(clean.0, [1, 1, 2, 2, 2, 1, 2, 1, 1, 1, 2, 2, 3, 2, 3, 2].map(f64::from));
    let layouts = [
        format!("{CNF}%\n0\n\n"),
        "p  cnf  4  5 \n1\n2 0 -1 0 -2\nc between\n3 0 -3 0 -2 4 0".into(),
        format!("c p cnf 9 9\nc {}\n{CNF}c the end", "x".repeat(3_000_000)),
        CNF.replace("1 2 0", "1 2 1 1 0"),
        CNF.replace("4 5", "4 6") + "3 -3 1 0\n",
    ];
    for text in layouts {
        assert_eq!(read("a.cnf", &text), clean, "{text:.80}");
    }
    for header in ["4 2", "4 50", "2 5"] {
        let (values, _, warning) = read("a.cnf", CNF.replace("4 5", header));
        assert!(values == clean.0 && warning.contains("the header announces"));
    }
}

#[test]
fn empty_clauses_and_unused_variables_count() {
    assert_eq!(read("a.cnf", "p cnf 1 2\n0\n1 0\n").0, [2.0, 1.0]);
    let (values, answer, _) = read("a.cnf", "p cnf 3 0\n");
    assert!(
        values == [0.0; 8]
            && answer["assignment"].as_str().unwrap().len() == 3
            && answer["certified"] == true
    );
    assert_eq!(read("a.cnf", "p cnf 0 0\n").1["assignment"], "");
    assert_eq!(read("a.wcnf", "h 0\n1 1 0\n").1["unsatisfiable"], true);
}

#[test]
fn huge_weights_stay_exact() {
    let text = "9223372036854775807 1 0\n9223372036854775806 -1 0\n9223372036854775808 0\n3 2 0\n2 -2 0\n";
    let answer = read("a.wcnf", text).1;
    assert_eq!(
        (answer["objective"].to_string(), answer["assignment"].as_str()),
        ("18446744073709551616".into(), Some("11"))
    );
}

#[test]
fn pairs_add_up_from_either_triangle() {
    let clean = read("a.qubo", "p qubo 0 4 1 1\n0 0 -1\n0 3 2.5\n").0;
    assert_eq!((clean[0b1000], clean[0b1001], clean[0b0001]), (-1.0, 1.5, 0.0));
    assert_eq!(read("a.qubo", "p qubo 0 4 1 3\n3 0 2E0\n0 0 -1.0D+00\n0 3 25e-2\n0 3 +.25\n").0, clean);
    let (values, answer, _) = read("a.gset", "4 3\n4 1 1\n1 4 2e0\n2 2 7\n");
    assert_eq!((values[0b1000], values[0b1101], answer["objective"].as_i64()), (3.0, 0.0, Some(3)));
}

#[test]
fn ising_spins_are_signs_or_bits() {
    assert_eq!(read("a.ising", "p ising 2 3 spin\n1 2 3\n1 0.5\n10\n").0, [12.5, 6.5, 7.5, 13.5]);
    assert_eq!(read("a.ising", "p ising 2 3 binary\n1 2 3\n1 0.5\n10\n").0, [10.0, 10.0, 10.5, 13.5]);
}

#[test]
fn a_fault_is_named_with_its_line() {
    let faults = [
        ("a.cnf", "p cnf 2 1\n\n1 x 0\n", "line 3: 'x'"),
        ("a.cnf", "p cnf 2 1\n1 0\np cnf 2 1\n", "line 3"),
        ("a.wcnf", "h 1 0\n-3 2 0\n", "line 2"),
        ("a.qubo", "p qubo 0 2 1 0\n0 0 1,5\n", "line 2: '1,5'"),
        ("a.qubo", "0 0 nan\n", "line 1"),
        ("a.gset", "2 1\n0 1 1\n", "line 2: variables are counted from 1"),
        ("a.cnf", "", "no clause"),
        ("a.txt", "hello\n", "--encoder"),
    ];
    for (name, text, words) in faults {
        let shop = Workshop::default();
        shop.write(name, text);
        shop.fails(&format!("solve {name}"), &[name, words]);
    }
}
