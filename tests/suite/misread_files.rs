//! Files that were once misread or refused, with their right values.

use std::io::Write;

use itnt::io::{Input, Kind};
use itnt::prelude::*;
use itnt_tests::files::{bytes_of, npy};
use itnt_tests::{Workshop, library};
use serde_json::json;

use crate::field_files::reads_as;
use crate::relative_error;
use crate::storage::masked_error;

fn npz(members: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in members {
        archive.start_file(format!("{name}.npy"), zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(content).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn markers_that_no_file_declares_are_named() {
    let shop = Workshop::default();
    for (marker, text) in [(1e20, "1e20"), (9.96921e36, "9.96921e36"), (-1e34, "-1e34")] {
        shop.write(
            "a.npy",
            npy(
                1,
                "<f4",
                false,
                "4,",
                &bytes_of(&[280.0, marker, 281.0, 283.0], |x| (x as f32).to_le_bytes()),
            ),
        );
        shop.fails("compress a.npy -o a.tt", &[&format!("--fill {text}")]);
        shop.json(&format!("compress a.npy --fill {text} -o a.tt"));
        assert!((shop.json("min a.tt")["value"].as_f64().unwrap() - 280.0).abs() < 1e-9);
        assert_eq!(shop.json("compress a.npy --fill none -o a.tt")["missing"], 0);
    }
    shop.write("a.csv", "280\n-9999\n281\n");
    assert!(shop.ok("itnt compress a.csv -o a.tt").err.contains("--fill -9999"));
}

#[test]
fn arrays_whose_shapes_happen_to_chain_are_not_cores() {
    let shop = Workshop::default();
    let array = |shape: &str, count: usize| npy(1, "|u1", false, shape, &vec![1; count]);
    shop.write("a.npz", npz(&[("T", array("100, 50", 5000)), ("probes", array("50, 2", 100))]));
    shop.write("b.npz", npz(&[("u", array("8, 8", 64)), ("v", array("8, 8", 64))]));
    shop.fails("compress a.npz -o a.tt", &["T, probes", "--variable"]);
    shop.fails("compress b.npz -o a.tt", &["u, v", "--variable"]);
    shop.fails("max b.npz", &["u, v", "FILE/NAME"]);
    assert!(shop.ok("itnt max b.npz/u").out.starts_with("1 at index"));
    assert_eq!(shop.json("info a.npz")["variables"][1]["shape"], json!([50, 2]));
}

#[test]
fn unrelated_members_of_an_archive_are_not_read() {
    let members = [
        ("T", npy(1, "|u1", false, "2,", &[3, 4])),
        ("note", npy(1, "<U1", false, "", b"a\0\0\0")),
        ("day", npy(1, "<M8[D]", false, "1,", &[0; 8])),
        ("none", npy(1, "<f8", false, "0,", &[])),
    ];
    reads_as("a.npz", npz(&members), "", &[2], &[3.0, 4.0]);
    let large = ("large", npy(1, "|u1", false, "30000000,", &vec![0; 30_000_000]));
    reads_as("a.npz", npz(&[members[0].clone(), large]), "--variable T --max-memory 60M", &[2], &[3.0, 4.0]);
}

#[test]
fn tables_with_errors_words_gaps_and_complex_numbers() {
    let shop = Workshop::default();
    for text in ["a,b\n#DIV/0!,1\n2.5,3\n", "#DIV/0!,1.5\n2.5,3\n4,5\n", "a;b\n1;2\n#VALUE!;1\n"] {
        shop.write("a.csv", text);
        shop.fails("compress a.csv -o a.tt", &["column 1", "!' is not a finite number"]);
    }
    reads_as("a.csv", "# note\nsite,T,p\n\"Ay, b\",1.5,2\nBe,3,4\n", "", &[2, 2], &[1.5, 2.0, 3.0, 4.0]);
    reads_as("a.csv", "T,day\n1.5,2024-01-01\n3,2024-01-02\n", "", &[2], &[1.5, 3.0]);
    shop.write("a.csv", "a,b,c\n#N/A,1.5,2\n3,,4\n5,6,\n");
    shop.json("compress a.csv -o a.tt");
    assert!(
        masked_error(&shop.dense("a.tt"), &[f64::NAN, 1.5, 2.0, 3.0, f64::NAN, 4.0, 5.0, 6.0, f64::NAN])
            < 1e-12
    );
    shop.ok("itnt eval 'expi(x*y)/1e7' --axis x=0:1:2 --axis y=-1:1:2 -o z.tt; itnt export z.tt -o z.csv; itnt compress z.csv -o y.tt");
    let [before, after] =
        ["z.tt", "y.tt"].map(|name| shop.json(&format!("info {name}"))["sum"][1].as_f64().unwrap());
    assert!((after / before - 1.0).abs() < 1e-10);
}

#[test]
fn a_blastnet_data_file_heeds_the_settings_and_the_grid() {
    let shop = Workshop::default();
    let floats = |values: &[f64]| bytes_of(values, |x| (x as f32).to_le_bytes());
    let snapshot = |id: u8| json!({ "id": id, "T filename": format!("./data/T{id}.dat"), "P filename": format!("./data/P{id}.dat") });
    let global = json!({ "Nxyz": [3, 2, 1], "grid": { "x": "./grid/X.dat", "y": "./grid/Y.dat" } });
    shop.write(
        "case/info.json",
        json!({ "global": global, "local": [snapshot(0), snapshot(1)] }).to_string(),
    );
    for (name, value) in [("T0", 1.0), ("T1", 2.0), ("P0", 3.0), ("P1", 4.0)] {
        shop.write(&format!("case/data/{name}.dat"), floats(&[value; 6]));
    }
    shop.write("case/grid/X.dat", floats(&[0.0, 0.0, 1.0, 1.0, 3.0, 3.0]));
    shop.write("case/grid/Y.dat", floats(&[5.0, 7.0]));
    shop.ok("mkdir far; mv case/data/P1.dat far/store; ln -s ../../far/store case/data/P1.dat; ln -s case/data/T1.dat link.dat");
    let cases = [
        ("case/data/T1.dat", 2.0),
        ("link.dat", 2.0),
        ("case/data/P1.dat", 4.0),
        ("case/data/T1.dat --variable P", 4.0),
        ("case/data/T1.dat --encoder blastnet:snapshot=0", 1.0),
    ];
    for (source, value) in cases {
        shop.json(&format!("compress {source} -o a.tt"));
        assert!(relative_error(&shop.dense("a.tt"), &[value; 6]) < 1e-12, "{source}");
    }
    let axes = &shop.json("info a.tt")["axes"];
    assert_eq!((&axes[0]["coordinates"], &axes[1]["origin"]), (&json!([0.0, 1.0, 3.0]), &json!(5.0)));

    shop.write("proj/info.json", "{\"owner\": \"me\"}");
    shop.write("proj/out/t.dat", "1.5 2\n3 4\n");
    assert_eq!(shop.json("compress proj/out/t.dat -o a.tt")["shape"], json!([2, 2]));
}

#[test]
fn nrrd_geometry_byte_order_and_a_final_newline() {
    let shop = Workshop::default();
    let compress = format!("compress a.nrrd --plugin {} -o a.tt", library("nrrd"));
    let write = |kind: &str, fields: &str| {
        shop.write(
            "a.nrrd",
            format!("NRRD0004\ntype: {kind}\ndimension: 2\nsizes: 3 2\nencoding: raw\n{fields}\n\nabcdef\n"),
        )
    };
    let cases = [
        ("space origin: (10,20)\nspace directions: (0,-2) (0.5, 0)", [[20.0, -2.0], [10.0, 0.5]]),
        ("spacings: -1 2\naxis mins: 5 6", [[5.0, -1.0], [6.0, 2.0]]),
        ("axis mins: 0 0\naxis maxs: 6 6\ncenters: cell node", [[1.0, 2.0], [0.0, 6.0]]),
    ];
    for (fields, want) in cases {
        write("uchar", fields);
        shop.json(&compress);
        let axes = shop.json("info a.tt")["axes"].clone();
        assert_eq!([0, 1].map(|axis| ["origin", "step"].map(|key| axes[axis][key].as_f64().unwrap())), want);
    }
    write("short", "kinds: domain domain");
    shop.fails(&compress, &["endian"]);
}

#[test]
fn padded_gzip_old_npy_and_long_doubles() {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(b"1.5\n2\n").unwrap();
    reads_as("a.csv.gz", [packer.finish().unwrap(), vec![0; 500]].concat(), "", &[2], &[1.5, 2.0]);
    reads_as("a.npy", npy(1, "|u1", false, "2L, 2L", &[1, 2, 3, 4]), "", &[2, 2], &[1.0, 2.0, 3.0, 4.0]);
    reads_as("a.npy", npy(1, "|u1", false, "2,", &[1, 2, 3]), "", &[2], &[1.0, 2.0]);
    let shop = Workshop::default();
    shop.write("a.npy", npy(1, "<f16", false, "1,", &[0; 16]));
    shop.fails("compress a.npy -o a.tt", &["long double", "float64"]);
}

#[test]
fn a_large_input_that_changes_while_it_is_open_gives_an_error() {
    let shop = Workshop::default();
    let content = npy(1, "|u1", false, "4200, 4200", &vec![7; 4200 * 4200]);
    for kept in [1000, content.len()] {
        shop.write("a.npy", &content);
        let input = Input::open(shop.path("a.npy"), &Options::new()).unwrap();
        let encoded = itnt::io::read(&input, Kind::Field, None).unwrap();
        shop.write("a.npy", &content[..kept]);
        let error = encoded.into_field(Layout::Interleaved, &Options::new().with_max_rank(1)).unwrap_err();
        assert!(error.to_string().contains("changed while it was being read"), "{error}");
    }
}

#[test]
fn a_plugin_wins_over_a_reader_that_the_first_release_lacked() {
    let shop = Workshop::default();
    shop.ok("sed 's/\"bytes\"/\"hdf5\"/' $ROOT/tests/fixtures/frozen/abi1.c > own.c; cc -shared -fPIC -I $ROOT/tests/fixtures/frozen own.c -o own.so");
    shop.write("marked", "ABI1");
    shop.json("compress marked --encoder hdf5 --plugin own.so -o a.tt");
    assert!(relative_error(&shop.dense("a.tt"), &b"ABI1".map(f64::from)) < 1e-12);
}
