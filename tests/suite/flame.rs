//! The field pipeline on a real flame.

use itnt::prelude::*;
use itnt_tests::files::{read_f32, read_npy};
use itnt_tests::{Workshop, data};

use crate::{Formula, SMOOTH, error_of, eval, relative_error};

const RATE: Formula = ("exp(-17865.2/T)", |t| (-17865.2 / t).exp());

fn crop(rank: usize) -> Option<(Field, Vec<f64>)> {
    let field = itnt::io::load(data(&format!("flame/crop_rank{rank}.npz"))?).unwrap().into_real().unwrap();
    Some((field.clone(), field.to_dense().unwrap()))
}

/// Checks a result against the floor, both as it is and by sampling alone, as on a larger grid.
fn near_floor(name: &str, field: &Field, (expression, f): Formula, limit: f64) {
    let want: Vec<f64> = field.to_dense().unwrap().into_iter().map(f).collect();
    for enumeration in [true, false] {
        let options = Options::new().with_max_rank(field.train().rank()).with_enumeration(enumeration);
        let got = eval(expression, &Inputs::new().field(name, field.clone()), Method::Auto, &options);
        let error = error_of(&got.value, &want);
        let honest = error < 1e-12 || (1.0 / 3.0..3.0).contains(&(got.report.error / error));
        assert!(error <= limit && honest, "{expression} {enumeration}: {error:e} {limit:e} {:?}", got.report);
    }
}

#[test]
fn a_flame_goes_from_file_to_reaction_rate() {
    let (Some(file), shop) = (data("flame/T_K_id000.dat"), Workshop::default()) else { return };
    shop.json(&format!("compress {file} --shape 1000,335 --dtype f32 --max-rank 100 -o T.tt"));
    shop.json("eval 'exp(-17865.2/T)' T=T.tt --max-rank 100 -o rate.tt");
    shop.json("export rate.tt -o rate.npy");
    let (header, got) = read_npy(&shop.read("rate.npy"));
    assert!(header.contains("(1000,335,)"));
    assert!(relative_error(&got, &read_f32(&file).into_iter().map(RATE.1).collect::<Vec<_>>()) < 2.5e-3);
    assert!((shop.json("info T.tt")["mean"].as_f64().unwrap() - 929.0947).abs() < 0.01);

    let level = 0.9 * shop.json("max T.tt")["value"].as_f64().unwrap();
    shop.json(&format!("eval 'T > {level}' T=T.tt --max-rank 100 -o hot.tt"));
    assert!((shop.json("info hot.tt")["sum"].as_f64().unwrap() / 7493.0 - 1.0).abs() < 0.01);
    shop.json(&format!("compress {file} --shape 1000,335 --dtype f32 --max-rank 200 -o T.tt"));
    assert_eq!(shop.json("max T.tt")["index"], serde_json::json!([904, 221]));
}

#[test]
fn products_and_rates_reach_the_published_floor() {
    for (rank, floors) in [(64, [3.96e-4, 8.63e-4, 1.90e-4]), (100, [4.77e-5, 7.10e-5, 5.01e-6])] {
        let Some((field, _)) = crop(rank) else { return };
        let formulas: [Formula; 3] = [("T*T", |t| t * t), ("1/T", f64::recip), RATE];
        formulas
            .into_iter()
            .zip(floors)
            .for_each(|(formula, floor)| near_floor("T", &field, formula, 1.25 * floor));
    }
}

#[test]
fn the_papers_iteration_gives_the_rate() {
    let Some((field, dense)) = crop(64) else { return };
    let got =
        eval(RATE.0, &Inputs::new().field("T", field), Method::Iterative, &Options::new().with_max_rank(64));
    let error = error_of(&got.value, &dense.into_iter().map(RATE.1).collect::<Vec<_>>());
    assert!(
        error < 5e-3 && (1.0 / 3.0..3.0).contains(&(got.report.error / error)),
        "{error} {:?}",
        got.report
    );
}

#[test]
fn every_smooth_function_is_near_the_floor() {
    let Some((field, _)) = crop(64) else { return };
    let field = Field::bare(field.train().clone().scaled(1.0 / 2600.0)).unwrap();
    for formula in SMOOTH {
        let want: Vec<f64> = field.to_dense().unwrap().into_iter().map(formula.1).collect();
        let best = Train::from_dense(&want, &field.grid().dims(), &Options::new().with_max_rank(64)).unwrap();
        near_floor("x", &field, formula, 1.5 * relative_error(&best.value.to_dense().unwrap(), &want));
    }
}

#[test]
fn a_threshold_is_at_the_floor_or_exact() {
    for (rank, limit) in [(64, 1.5 * 1.03e-2), (100, 1e-12)] {
        let Some((field, _)) = crop(rank) else { return };
        near_floor("T", &field, ("T > 1827.594", |t| f64::from(t > 1827.594)), limit);
    }
}

#[test]
fn the_extrema_of_the_crops_are_those_of_the_dense_array() {
    for rank in [64, 100] {
        let Some((field, dense)) = crop(rank) else { return };
        let mut order: Vec<u64> = (0..dense.len() as u64).collect();
        order.sort_by(|&a, &b| dense[a as usize].total_cmp(&dense[b as usize]));
        for search in [itnt::opt::minima, itnt::opt::maxima] {
            let found = search(&field, 10, &Options::new()).unwrap();
            let flat = |point: &itnt::opt::Extremum| point.index.iter().fold(0, |flat, bit| 2 * flat + bit);
            assert_eq!(found.candidates.iter().map(flat).collect::<Vec<_>>(), order[..10]);
            assert!(found.certified);
            order.reverse();
        }
    }
}

#[test]
fn compression_noise_below_zero_gets_a_root_and_a_warning() {
    let (Some(file), shop) = (data("flame/YOH_id000.dat"), Workshop::default()) else { return };
    shop.json(&format!("compress {file} --shape 1000,335 --dtype f32 --max-rank 100 -o Y.tt"));
    let reply = shop.json("eval 'sqrt(Y)' Y=Y.tt --max-rank 100 -o root.tt");
    assert!(reply["warnings"][0].as_str().unwrap().contains("within its compression error"));
    let want: Vec<f64> = read_f32(&file).into_iter().map(|y| y.max(0.0).sqrt()).collect();
    assert!(relative_error(&shop.dense("root.tt"), &want) < 0.05);
    shop.fails("eval 'log(Y)' Y=Y.tt -o root.tt", &["log", "index ("]);
}
