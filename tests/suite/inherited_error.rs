//! The total error of a result is its distance from the function of the original data.

use itnt::prelude::*;
use itnt::tt::Doubt;

use crate::{Formula, error_of, eval};

/// Holds the total error to between a third of the true one and ten times it, and returns the report.
#[track_caller]
fn carried(values: &[f64], shape: &[u64], tol: f64, (expression, function): Formula) -> itnt::tt::Report {
    let grid = Grid::new(shape, Layout::Interleaved).unwrap();
    let field = Field::from_dense(values, grid, &Options::new().with_tol(tol)).unwrap().value;
    let got = eval(
        expression,
        &Inputs::new().field("a", field),
        Method::Auto,
        &Options::new().with_tol(tol / 10.0),
    );
    let want: Vec<f64> = values.iter().copied().map(function).collect();
    // A region's error comes in whole points, and no model of the noise can tell none from one.
    let one_point = if expression.contains('>') { want.iter().sum::<f64>().sqrt().recip() } else { 0.0 };
    let truth = error_of(&got.value, &want).max(one_point);
    let stated = got.value.error().unwrap();
    println!("{expression} at {tol}: stated / true = {:.2}", stated / truth);
    assert!(
        got.report.total_error == Some(stated) && (1.0 / 3.0..10.0).contains(&(stated / truth)),
        "{expression}: {stated} {truth}"
    );
    got.report
}

fn swamps(report: &itnt::tt::Report) -> bool {
    report.doubts.iter().any(|doubt| matches!(doubt, Doubt::InputErrorSwamps { .. }))
}

#[test]
fn a_cancellation_that_leaves_only_the_error_warns() {
    let wave: Vec<f64> = (0..4096).map(|i| 1e5 + (f64::from(i) / 200.0).sin()).collect();
    let report = carried(&wave, &[4096], 1e-4, ("a - 100000", |a| a - 1e5));
    assert!(swamps(&report) && report.error < 1e-5 && report.total_error > Some(0.9));
    assert!(!swamps(&carried(&wave, &[4096], 1e-4, ("2*a", |a| 2.0 * a))));
}

#[test]
fn the_error_of_a_generated_field_passes_through_each_kind_of_function() {
    let value = |i: i32| {
        let x = f64::from(i / 1500) / 900.0;
        let y = f64::from(i % 1500) / 1500.0;
        100.0 + 3.0 * (8.0 * (x - 0.5 + 0.2 * (9.0 * y + 4.0 * x * x).sin())).tanh() + (40.0 * x * y).cos()
    };
    let values: Vec<f64> = (0..900 * 1500).map(value).collect();
    let cases: [Formula; 4] = [
        ("a - 100", |a| a - 100.0),
        ("a > 103.5", |a| f64::from(a > 103.5)),
        ("exp(4*(a - 100))", |a| (4.0 * (a - 100.0)).exp()),
        ("sqrt(a)", f64::sqrt),
    ];
    for case in cases {
        [1e-3, 1e-5].into_iter().for_each(|tol| _ = carried(&values, &[900, 1500], tol, case));
    }
}

#[test]
fn the_error_of_the_flame_passes_through_each_kind_of_function() {
    let Some(path) = itnt_tests::data("flame/T_K_id000.dat") else { return };
    let values: Vec<f64> = std::fs::read(path)
        .unwrap()
        .as_chunks()
        .0
        .iter()
        .map(|&bytes| f32::from_le_bytes(bytes).into())
        .collect();
    let cases: [Formula; 4] = [
        ("a - 900", |a| a - 900.0),
        ("a > 2044", |a| f64::from(a > 2044.0)),
        ("exp(-17865.2/a)", |a| (-17865.2 / a).exp()),
        ("exp(a/40)", |a| (a / 40.0).exp()),
    ];
    for case in cases {
        [1e-2, 1e-3, 1e-4].into_iter().for_each(|tol| _ = carried(&values, &[1000, 335], tol, case));
    }
}
