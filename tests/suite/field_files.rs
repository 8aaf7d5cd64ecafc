//! Field files as people save them.

use itnt::prelude::*;
use itnt_tests::files::{bytes_of, npy};
use itnt_tests::{Run, Workshop};
use serde_json::json;

use crate::problem_files::as_saved;
use crate::relative_error;

const VALUES: [f64; 6] = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0];
const TRANSPOSED: [f64; 6] = [1.0, 4.0, 2.0, 5.0, 3.0, 6.0];

#[track_caller]
pub fn reads_as(name: &str, content: impl AsRef<[u8]>, flags: &str, shape: &[u64], want: &[f64]) {
    let shop = Workshop::default();
    shop.write(name, &content);
    let (reply, shown) =
        (shop.json(&format!("compress {name} {flags} -o a.tt")), content.as_ref().escape_ascii());
    assert!(
        reply["shape"] == json!(shape) && relative_error(&shop.dense("a.tt"), want) < 1e-12,
        "{shown}: {reply}"
    );
}

#[test]
fn npy_of_every_type_order_and_version() {
    // The half-precision forms of 1 to 6.
    let half = |x: f64| [0x3c00u16, 0x4000, 0x4200, 0x4400, 0x4500, 0x4600][x as usize - 1].to_le_bytes();
    for (fortran, values) in [(false, &VALUES), (true, &TRANSPOSED)] {
        let types = [
            ("<f8", bytes_of(values, f64::to_le_bytes)),
            (">f4", bytes_of(values, |x| (x as f32).to_be_bytes())),
            ("<f2", bytes_of(values, half)),
            ("|u1", bytes_of(values, |x| [x as u8])),
            (">i2", bytes_of(values, |x| (x as i16).to_be_bytes())),
            ("<i8", bytes_of(values, |x| (x as i64).to_le_bytes())),
        ];
        for ((descr, data), version) in types.iter().zip([1, 2, 3].into_iter().cycle()) {
            reads_as("A.NPY", npy(version, descr, fortran, "2, 3", data), "", &[2, 3], &VALUES);
        }
    }
    reads_as("a.npy", npy(1, "|b1", false, "3,", &[1, 0, 1]), "", &[3], &[1.0, 0.0, 1.0]);
    reads_as("a.npy", npy(1, "|i1", false, "1, 2, 1", &[255, 3]), "", &[1, 2, 1], &[-1.0, 3.0]);
    reads_as("a.npy", npy(1, "|u1", false, "", &[7]), "", &[1], &[7.0]);

    let shop = Workshop::default();
    shop.write("z.npy", npy(1, ">c8", false, "3,", &bytes_of(&VALUES, |x| (x as f32).to_be_bytes())));
    shop.json("compress z.npy -o z.tt");
    let AnyField::Complex(field) = itnt::io::load(shop.path("z.tt")).unwrap() else { panic!("a real field") };
    assert!((field.value(&[2]).unwrap() - C64::new(5.0, 6.0)).norm() < 1e-12);
}

#[test]
fn constant_and_zero_fields_go_through_every_command() {
    for value in [0u8, 7] {
        let shop = Workshop::default();
        shop.write("a.npy", npy(1, "|u1", false, "50, 1, 33", &[value; 1650]));
        assert_eq!(
            shop.json("compress a.npy -o a.tt")["error"].as_f64().map(|error| error < 1e-12),
            Some(true)
        );
        for method in ["auto", "iterative"] {
            shop.json(&format!("eval 'exp(a) + sign(a) + a^2.3' a=a.tt --method {method} -o b.tt"));
            let x = f64::from(value);
            assert!(relative_error(&shop.dense("b.tt"), &[x.exp() + x.min(1.0) + x.powf(2.3); 1650]) < 1e-10);
            assert!(
                (shop.json(&format!("max a.tt --method {method}"))["value"].as_f64().unwrap() - x).abs()
                    < 1e-10
            );
        }
        shop.ok("itnt plot a.tt -o a.png; itnt export a.tt -o a.vti; itnt info a.tt");
    }
}

#[test]
fn raw_files_in_either_order() {
    let big = bytes_of(&TRANSPOSED, |x| (x as f32).to_be_bytes());
    reads_as("a.dat", &big, "--shape 2,3 --dtype f32be --order f", &[2, 3], &VALUES);
    reads_as(
        "a",
        [&b"head"[..], &bytes_of(&VALUES, f64::to_le_bytes)].concat(),
        "--shape 3,2 --dtype float64 --offset 4",
        &[3, 2],
        &VALUES,
    );

    let shop = Workshop::default();
    assert_eq!(Run::of(&mut shop.command("itnt compress - --shape 6 --dtype '>f4' -o a.tt"), &big).status, 0);
    assert!(relative_error(&shop.dense("a.tt"), &TRANSPOSED) < 1e-12);
    shop.write("a.raw", [0; 28]);
    shop.fails("compress a.raw --shape 2,3 --dtype f32 -o a.tt", &["--offset 4"]);
    shop.fails("compress a.raw --dtype f32 -o a.tt", &["--shape", "7 of f32"]);
}

#[test]
fn tables_from_spreadsheets_and_scripts() {
    let want = [1.5, -2.0, 300.0, 4.0, 0.25, 6.0];
    let tables = [
        "1.5,-2,3e2\n4,0.25,6\n",
        "# caf\u{e9}\n 1.5  -2  300\n 4  .25  6\n",
        "a,b,c\n1.5, -2, 300\n4, 0.25, 6\n",
        "Run of 3 May,,\n,,\n\"T (K), top\",b,c\n\"1.5\",\"-2\",\"300\"\n4,0.25,6\n,,\n",
        "Temp\u{e9}rature\na;b;c\n1,5;-2;300\n4;0,25;6\n",
        "a\tb\tc\n1,5\t-2\t300\n4\t0,25\t6\n",
        "a,b,c\n\"1,5\",-2,300\n4,\"0,25\",6\n",
        ",a,b,c\n0,1.5,-2,300\n1,4,0.25,6\n",
        "1.5D+00 -2 3.0D+02\n4 2.5D-01 6\n",
    ];
    tables.iter().for_each(|table| reads_as("a.csv", table, "", &[2, 3], &want));
    for (suffix, bytes) in as_saved(tables[1]).into_iter().chain(as_saved(tables[4])) {
        reads_as(&format!("A.TXT{suffix}"), bytes, "", &[2, 3], &want);
    }
    reads_as("a.csv", tables[2], "--encoder table:column=b", &[2], &[-2.0, 0.25]);
    reads_as("a.csv", "1,5\n2,25\n", "--encoder table:decimal=comma", &[2], &[1.5, 2.25]);
}

#[test]
fn an_ambiguous_or_broken_table_names_its_line() {
    let faults = [
        ("1,2,3\n4,5\n", "line 2"),
        ("a,b,c\n1,2,3\n4,n/a,6\n", "line 3, column 2"),
        ("a,b,c\nn/a,2,3\n4,5,6\n", "line 2, column 1"),
        ("1.0 inf\n2.0 3.0\n", "line 1, column 2"),
        ("1,5\n2,25\n", "decimal"),
        ("1,234\t5\n6\t7\n", "line 1"),
    ];
    for (table, words) in faults {
        let shop = Workshop::default();
        shop.write("a.csv", table);
        shop.fails("compress a.csv -o a.tt", &["a.csv", words]);
    }
}

#[test]
fn an_empty_cell_or_nan_is_a_missing_point() {
    for (table, place) in [("1,2,3\n4,,6\n", 4), ("a,b,c\n,2,3\n4,5,6\n", 0), ("1.0 nan\n2.0 3.0\n", 1)] {
        let shop = Workshop::default();
        shop.write("a.csv", table);
        assert_eq!(shop.json("compress a.csv -o a.tt")["missing"], 1);
        assert!(shop.dense("a.tt")[place].is_nan());
    }
}

#[test]
fn a_blastnet_folder_is_read_by_its_description() {
    let shop = Workshop::default();
    let snapshot =
        json!({ "id": 0, "T_K filename": "./data/T_K_id000.dat", "P_Pa filename": "./data/P_Pa_id000.dat" });
    shop.write("case/info.json", json!({ "global": { "Nxyz": [3, 1, 2] }, "local": [snapshot] }).to_string());
    shop.write("case/data/T_K_id000.dat", bytes_of(&VALUES, |x| (x as f32).to_le_bytes()));
    for source in ["case --variable T_K", "case/info.json --variable T_K", "case/data/T_K_id000.dat"] {
        assert_eq!(shop.json(&format!("compress {source} -o a.tt"))["shape"], json!([3, 1, 2]));
        assert!(relative_error(&shop.dense("a.tt"), &VALUES) < 1e-12);
    }
    shop.fails("compress case -o a.tt", &["P_Pa", "T_K", "--variable"]);
    shop.fails("compress case --variable P_Pa -o a.tt", &["P_Pa_id000.dat"]);
}
