//! Quantised files, layouts, missing values and parts of a field.

use itnt::io::{Array, Compression, Encoded};
use itnt::prelude::*;
use itnt::tt::{Span, with_field};
use itnt_tests::files::{bytes_of, npy};
use itnt_tests::{Workshop, data};
use proptest::prelude::*;
use serde_json::json;

use crate::{relative_error, seeded};

const LAYOUTS: [Layout; 3] = [Layout::Interleaved, Layout::Sequential, Layout::Whole];

/// A smooth array with some noise, and with NaN at about this share of its points.
pub fn generated(shape: &[u64], holes: f64, seed: u64) -> Vec<f64> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let value = |flat: u64| {
        let phase = shape
            .iter()
            .rev()
            .scan(flat, |rest, len| Some(std::mem::replace(rest, *rest / len) % len))
            .fold(0.3, |phase, i| phase * 0.7 + i as f64 / 9.0);
        if flat > 0 && rng.f64() < holes {
            f64::NAN
        } else {
            2.0 + (phase * phase / 3.0).sin() + 0.01 * rng.f64()
        }
    };
    (0..shape.iter().product()).map(value).collect()
}

/// The relative error over the points that have a value, which must be the same in both.
#[track_caller]
pub fn masked_error(got: &[f64], want: &[f64]) -> f64 {
    assert!(got.iter().map(|x| x.is_nan()).eq(want.iter().map(|x| x.is_nan())), "the missing points differ");
    let present = |values: &[f64]| values.iter().copied().filter(|x| !x.is_nan()).collect::<Vec<_>>();
    relative_error(&present(got), &present(want))
}

pub fn shapes() -> impl Strategy<Value = Vec<u64>> {
    prop_oneof![
        prop::collection::vec(1..40u64, 1..=3),
        prop::collection::vec(1..12u64, 4..=4),
        (1..3000u64).prop_map(|len| vec![len])
    ]
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn the_reported_error_is_the_files_and_within_the_tolerance(shape in shapes(), layout in 0..4usize, digits in 1..12i32, holes in 0..2, seed: u64) {
        let values = generated(&shape, 0.2 * f64::from(holes), seed);
        let tol = 10f64.powi(-digits);
        let compression = Compression::new(Options::new().with_tol(tol));
        let compression = LAYOUTS.get(layout).map_or(compression.clone().with_best_layout(), |&layout| compression.with_layout(layout));
        let packed = compression.run(Encoded::Array(Array::from_values(&shape, &values).unwrap())).unwrap();
        let shop = Workshop::default();
        packed.value.save(shop.path("a.tt")).unwrap();
        let stored = shop.dense("a.tt");
        let error = masked_error(&stored, &values);
        prop_assert!(packed.report.converged && error <= tol && (error - packed.report.error).abs() < 1e-14, "{error} {:?}", packed.report);
        let largest = stored.iter().zip(&values).map(|(got, want)| (got - want).abs()).fold(0.0, f64::max);
        prop_assert!((largest - packed.value.max_error().unwrap()).abs() < 1e-13);
    }

    #[test]
    fn a_part_has_the_values_and_the_coordinates_of_its_points(shape in shapes(), layout in 0..3usize, seed: u64) {
        let values = generated(&shape, 0.1, seed);
        let field = Array::from_values(&shape, &values).unwrap().compress(LAYOUTS[layout], &Options::new()).unwrap().value.into_real().unwrap();
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut span = |&len: &u64| {
            let start = rng.u64(..len);
            Span::new(start..rng.u64(start + 1..=len), rng.u64(1..=3))
        };
        let spans: Vec<Span> = shape.iter().map(&mut span).collect();
        let within = |flats: Vec<u64>, (span, len): (&Span, &u64)| flats.iter().flat_map(|flat| span.indices().into_iter().map(move |i| flat * len + i)).collect();
        let want: Vec<f64> = spans.iter().zip(&shape).fold(vec![0], within).into_iter().map(|flat| values[flat as usize]).collect();
        let part = field.part(&spans).unwrap();
        prop_assert!(masked_error(&part.to_dense().unwrap(), &want) < 1e-10);
        prop_assert!(masked_error(&field.select(&spans.iter().map(|span| span.indices()).collect::<Vec<_>>()).unwrap(), &want) < 1e-10);
        prop_assert_eq!(part.grid().axes()[0].coordinate(1.0), spans[0].at(1) as f64);
    }
}

#[test]
fn with_a_rank_alone_quantising_adds_at_most_two_percent() {
    let array = Array::from_values(&[300, 200], &generated(&[300, 200], 0.0, 1)).unwrap();
    for (layout, rank) in LAYOUTS.into_iter().flat_map(|layout| [(layout, 2), (layout, 20)]) {
        let compression = Compression::new(Options::new().with_max_rank(rank)).with_layout(layout);
        let [coded, plain] = [false, true].map(|full| {
            compression.clone().with_full_precision(full).run(Encoded::Array(array.clone())).unwrap()
        });
        assert!(
            coded.report.error <= 1.02 * plain.report.error
                && coded.report.ranks.iter().all(|&own| own <= rank)
        );
        assert!(3 * coded.value.bytes().len() < 2 * plain.value.bytes().len(), "{layout:?} {rank}");
    }
}

#[test]
fn complex_and_extreme_values_are_quantised_too() {
    for scale in [1e-200, 1.0, 1e200] {
        let parts: Vec<f64> = generated(&[40, 30, 2], 0.0, 1).into_iter().map(|x| scale * x).collect();
        let array = Array::from_bytes(bytes_of(&parts, f64::to_le_bytes), &[40, 30], "c128".parse().unwrap())
            .unwrap();
        let packed = Compression::new(Options::new().with_tol(1e-3))
            .with_best_layout()
            .run(Encoded::Array(array))
            .unwrap()
            .value;
        let shop = Workshop::default();
        packed.save(shop.path("a.tt")).unwrap();
        let stored = with_field!(itnt::io::load(shop.path("a.tt")).unwrap(), field => field.to_complex().to_dense().unwrap());
        let got: Vec<f64> = stored.iter().flat_map(|z| [z.re / scale, z.im / scale]).collect();
        assert!(
            relative_error(&got, &generated(&[40, 30, 2], 0.0, 1)) <= 1e-3 && packed.ratio() > 8.0,
            "{}",
            packed.ratio()
        );
    }
}

#[test]
fn every_command_skips_missing_points_on_every_layout() {
    let shop = Workshop::default();
    let values = generated(&[6, 37, 50], 0.3, 2);
    let marked: Vec<f64> = values.iter().map(|&x| if x.is_nan() { 1e20 } else { x }).collect();
    shop.write("a.npy", npy(1, "<f8", false, "6, 37, 50", &bytes_of(&marked, f64::to_le_bytes)));
    shop.fails("compress a.npy -o a.tt", &["1e20", "--fill 1e20"]);
    let present: Vec<f64> = values.iter().copied().filter(|x| !x.is_nan()).collect();
    let near = |reply: &serde_json::Value, want: f64| {
        assert!((reply.as_f64().unwrap() / want - 1.0).abs() < 1e-7, "{reply} {want}")
    };
    for layout in ["interleaved", "sequential", "whole", "auto"] {
        let reply = shop.json(&format!("compress a.npy --fill 1e20 --layout {layout} --tol 1e-9 -o a.tt"));
        assert_eq!(
            (&reply["missing"], &reply["bytes"]),
            (&json!(values.len() - present.len()), &json!(shop.read("a.tt").len()))
        );
        near(&shop.json("info a.tt")["mean"], present.iter().sum::<f64>() / present.len() as f64);
        near(&shop.json("max a.tt")["value"], present.iter().copied().fold(0.0, f64::max));
        near(&shop.json("min a.tt")["value"], present.iter().copied().fold(9.0, f64::min));
        let cases: [crate::Formula; 3] = [
            ("log(a - 0.99)", |a| (a - 0.99).ln()),
            ("2*a", |a| 2.0 * a),
            ("a > 2", |a| if a.is_nan() { a } else { f64::from(a > 2.0) }),
        ];
        for (expression, function) in cases {
            shop.json(&format!("eval '{expression}' a=a.tt -o b.tt"));
            assert!(
                masked_error(&shop.dense("b.tt"), &values.iter().copied().map(function).collect::<Vec<_>>())
                    < 1e-6,
                "{expression} {layout}"
            );
        }
        shop.ok("itnt plot a.tt -o a.png; itnt plot a.tt --slice 2,5:30,7 -o a.png; itnt export a.tt --slice 0=1 -o a.csv; itnt compress a.csv -o c.tt");
        assert!(masked_error(&shop.dense("c.tt"), &values[37 * 50..2 * 37 * 50]) < 1e-7);
    }
}

#[test]
fn a_file_that_is_needlessly_large_says_what_to_do() {
    let shop = Workshop::default();
    shop.write(
        "a.npy",
        npy(
            1,
            "<f4",
            false,
            "150, 170",
            &bytes_of(&generated(&[150, 170], 0.0, 3), |x| (x as f32).to_le_bytes()),
        ),
    );
    assert!(
        shop.ok("itnt compress a.npy -o a.tt")
            .err
            .contains("as large as its input; a looser tolerance makes it smaller (use --tol")
    );
    assert!(shop.ok("itnt compress a.npy --tol 1e-3 -o a.tt").err.contains("--layout auto"));
    assert_eq!(shop.ok("itnt compress a.npy --tol 1e-3 --layout auto -o a.tt").err, "");
}

#[test]
fn files_stack_in_the_order_given() {
    let shop = Workshop::default();
    for (name, shape, value) in [("a", "2, 3", 1), ("b", "2, 3", 2), ("c", "3, 2", 3)] {
        shop.write(&format!("{name}.npy"), npy(1, "|u1", false, shape, &[value; 6]));
    }
    assert_eq!(shop.json("compress b.npy a.npy b.npy -o a.tt")["shape"], json!([3, 2, 3]));
    assert!(relative_error(&shop.dense("a.tt"), [[2.0; 6], [1.0; 6], [2.0; 6]].as_flattened()) < 1e-12);
    shop.fails("compress a.npy c.npy -o a.tt", &["c.npy", "3,2", "2,3"]);
}

#[test]
fn real_fields_are_small() {
    let cases = [
        ("flame/T_K_id000.dat", "--shape 1000,335 --dtype f32 --tol 1e-3", 335_000.0, 55.0),
        ("fields/eraint_uvz.nc", "--variable u --tol 1e-2", 694_080.0, 125.0),
        ("fields/isabel.h5", "--tol 1e-2", 4_687_500.0, 15.0),
        ("fields/fingers", "--tol 1e-2", 8_388_608.0, 280.0),
    ];
    for (name, flags, points, least) in cases {
        let Some(path) = data(name) else { return };
        let files = if name.ends_with("fingers") { format!("{path}/*.vti") } else { path };
        let reply = Workshop::default().json(&format!("compress {files} {flags} --layout auto -o a.tt"));
        assert!(
            4.0 * points / reply["bytes"].as_f64().unwrap() >= least && reply["converged"] == true,
            "{name}: {reply}"
        );
    }
}
