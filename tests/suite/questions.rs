//! Statistics and operations along axes on huge grids, the library's operators, and black boxes.
//! `tests/python/test_questions.py` holds the same operations to NumPy on small and on real fields.

use std::collections::HashSet;
use std::f64::consts::{PI, TAU};

use itnt::ops::BlackBox;
use itnt::prelude::*;
use itnt::tt::{Doubt, ErrorKind, Report};

use crate::{error_of, eval, on_axis};

fn plane(layout: Layout) -> Inputs {
    let axis = |name| Axis::interval(name, -1.0, 1.0, 30).unwrap();
    Inputs::new().axis(axis("x")).axis(axis("y")).with_layout(layout)
}

#[test]
fn a_sample_of_2_to_the_60_points_is_within_its_stated_error() {
    let evaluator = Evaluator::new(Options::new());
    let inputs = plane(Layout::Interleaved);
    let disc = evaluator.statistics("x^2 + y^2 < 1", &inputs, &Query::new()).unwrap();
    assert!((disc.value.mean / (PI / 4.0) - 1.0).abs() <= disc.report.error && disc.report.error < 1e-3);

    let query = Query::new().with_condition("x^2 + y^2 < 1").with_bins(8).with_quantiles([0.3]);
    let even = evaluator.statistics("x^2 + y^2", &inputs, &query).unwrap();
    assert!(even.report.error < 1e-3 && (even.value.quantiles[0] - 0.3).abs() < 1e-3);
    for count in even.value.histogram.unwrap().counts {
        assert!(((count / even.value.count).value() - 0.125).abs() <= even.report.error);
    }
}

#[test]
fn a_feature_that_no_sample_reaches_is_taken_from_trains() {
    let evaluator = Evaluator::new(Options::new());
    let inputs = plane(Layout::Interleaved);
    let peak = evaluator.statistics("exp(-1e10*((x - 0.3)^2 + y^2))", &inputs, &Query::new()).unwrap();
    assert!((peak.value.mean / (PI * 1e-10 / 4.0) - 1.0).abs() < 1e-3 && peak.value.max > 0.99, "{peak:?}");
    let query = Query::new().with_condition("abs(x - 0.3) < 1e-7");
    let strip = evaluator.statistics("x^2", &on_axis(-1.0, 1.0, 60), &query).unwrap().value;
    assert!(
        (strip.count.value() / 2f64.powi(60) / 1e-7 - 1.0).abs() < 1e-3 && (strip.mean - 0.09).abs() < 1e-4
    );
    let nothing = evaluator.statistics("y", &inputs, &Query::new().with_condition("x > 2")).unwrap();
    assert!(nothing.value.count.is_zero() && nothing.value.mean.is_nan() && nothing.report.converged);
}

#[test]
fn operations_on_2_to_the_40_points_agree_with_closed_forms() {
    let inputs = on_axis(0.0, TAU, 40);
    let points = 2f64.powi(40);
    let options = Options::new();
    let slope = eval("diff(exp(sin(3*x)), x)", &inputs, Method::Auto, &options);
    let sums = eval("cumsum(cos(3*x), x)", &inputs, Method::Auto, &options).value;
    for index in [0, 1, 123_456_789_012, 1 << 39, (1 << 40) - 1] {
        let x = TAU * index as f64 / points;
        let want = 3.0 * (3.0 * x).cos() * (3.0 * x).sin().exp();
        assert!((slope.value.value(&[index]).unwrap() - want).abs() < 1e-5, "{index}: {:?}", slope.report);
        assert!((sums.value(&[index]).unwrap() * TAU / points - (3.0 * x).sin() / 3.0).abs() < 1e-9);
    }
    let spectrum = eval("real(fft(cos(5*x)))", &inputs, Method::Auto, &options).value;
    for (index, want) in [(5, 0.5), ((1 << 40) - 5, 0.5), (6, 0.0)] {
        assert!((spectrum.value(&[index]).unwrap() / points - want).abs() < 1e-9);
    }
}

#[test]
fn one_axis_of_a_huge_plane_is_reduced_filtered_and_transformed() {
    for layout in [Layout::Interleaved, Layout::Sequential] {
        let at = |expression: &str, index: &[u64]| {
            eval(expression, &plane(layout), Method::Auto, &Options::new().with_tol(1e-7))
                .value
                .value(index)
                .unwrap()
        };
        assert!((at("integral(x^2*y^2, y)", &[0]) - 2.0 / 3.0).abs() < 1e-6);
        assert!((at("x*y^2 - mean(x*y^2, y)", &[0, 0]) + 2.0 / 3.0).abs() < 1e-6);
        assert!((at("shift(x + y, y, 2^29)", &[0, 1 << 29]) + 2.0).abs() < 1e-6);
        assert!((at("smooth(x*y, 3, x)", &[1 << 28, 0]) - 0.5).abs() < 1e-6);
        assert!((at("abs(fft(y*cos(pi*x), x))", &[1, 0]) / 2f64.powi(29) - 1.0).abs() < 1e-5);
        assert!((at("real(ifft(fft(cos(pi*x)*sin(pi*y)))) - y", &[0, 1 << 28]) - 1.5).abs() < 1e-5);
    }
}

#[test]
fn operators_and_methods_give_what_the_text_gives() {
    let values: Vec<f64> = (0..21 * 30).map(|i| 900.0 + f64::from(i / 30 * (i % 30))).collect();
    let grid = Grid::from_axes(vec![Axis::new(21).named("t"), Axis::new(30).named("x")], Layout::Interleaved)
        .unwrap();
    let t = Field::from_dense(&values, grid, &Options::new()).unwrap().value;
    let cases = [
        ((-17865.2 / &t).exp(), "exp(-17865.2/T)"),
        (&t - t.mean_over(["t"]), "T - mean(T, t)"),
        (
            (t.gt(1000.5) & !t.gt(1200.5)).choose(t.diff("x"), 2.0),
            "where(T > 1000.5 & ~(T > 1200.5), diff(T, x), 2)",
        ),
        (
            t.smooth(1.0, [0]).cumsum(1).shift(0, 2) * Expr::coordinate("x"),
            "shift(cumsum(smooth(T, 1, 0), 1), 0, 2)*x",
        ),
    ];
    for (expr, text) in cases {
        let want = eval(text, &Inputs::new().field("T", t.clone()), Method::Auto, &Options::new()).value;
        let got = expr.compute(&Options::new()).unwrap().value.into_real().unwrap();
        assert!(error_of(&got, &want.to_dense().unwrap()) < 1e-12, "{text}");
    }
    assert!(((&t * 2.0).max().unwrap() - 2.0 * 1480.0).abs() < 1e-8);
    let long = (0..20_000).fold(Expr::from(0.0), |sum, _| sum + 1.0);
    assert!(((long + &t).min().unwrap() - 20_900.0).abs() < 1e-8);
}

#[test]
fn fields_pass_through_ndarray_and_faer_and_reports_through_serde() {
    let options: Options = serde_json::from_str(r#"{ "tol": 1e-9, "max_rank": 30 }"#).unwrap();
    assert!(serde_json::from_str::<Options>(r#"{ "tolerance": 1e-9 }"#).is_err());
    let values: Vec<f64> = (0..60).map(f64::from).collect();
    let field =
        Field::from_dense(&values, Grid::new(&[3, 20], Layout::Whole).unwrap(), &options).unwrap().value;
    let mut array = field.to_ndarray().unwrap();
    array[[2, 0]] = f64::NAN;
    let turned = Field::from_ndarray(array.t(), Layout::Interleaved, &options).unwrap();
    let matrix = turned.value.to_faer().unwrap();
    assert!((matrix[(19, 1)] - 39.0).abs() < 1e-6 && matrix[(0, 2)].is_nan());
    let back = Field::from_faer(matrix.transpose(), Layout::Whole, &options).unwrap().value;
    assert!((back.value(&[1, 19]).unwrap() - 39.0).abs() < 1e-6);
    let report: Report = serde_json::from_value(serde_json::to_value(&turned.report).unwrap()).unwrap();
    assert_eq!(report, turned.report);
}

fn cube(axes: usize, points: u64, layout: Layout) -> Grid {
    Grid::from_axes(vec![Axis::new(points).spaced(0.0, 1.0 / points as f64); axes], layout).unwrap()
}

#[test]
fn a_black_box_evaluates_each_point_once_and_keeps_its_budget() {
    let functions: [fn(f64) -> f64; 2] = [f64::cos, |sum| 1.0 / (1.0 + sum)];
    for (layout, points) in [(Layout::Whole, 64), (Layout::Sequential, 50), (Layout::Interleaved, 64)] {
        for (function, budget) in functions.into_iter().zip([50_000, 3500]) {
            let grid = cube(8, points, layout);
            let mut seen = HashSet::new();
            let batched = |coordinates: &[&[f64]], out: &mut [f64]| {
                for (i, out) in out.iter_mut().enumerate() {
                    assert!(
                        seen.insert(coordinates.iter().map(|axis| axis[i].to_bits()).collect::<Vec<_>>())
                    );
                    *out = function(coordinates.iter().map(|axis| axis[i]).sum());
                }
                Ok(())
            };
            let built = BlackBox::new(Options::new().with_tol(1e-8))
                .with_max_evaluations(budget)
                .run(&grid, batched)
                .unwrap();
            assert!(built.value.evaluations == seen.len() && seen.len() <= budget);
            let mut rng = fastrand::Rng::with_seed(9);
            let mut pair = |_| {
                let index: Vec<u64> = (0..8).map(|_| rng.u64(..points)).collect();
                (
                    built.value.field.value(&index).unwrap(),
                    function(index.iter().sum::<u64>() as f64 / points as f64),
                )
            };
            let (got, want): (Vec<f64>, Vec<f64>) = (0..2000).map(&mut pair).unzip();
            let error = crate::relative_error(&got, &want);
            assert!(error <= (3.0 * built.report.error).max(1e-12), "{layout:?}: {error} {:?}", built.report);
            assert_eq!(built.report.converged, budget == 50_000, "{layout:?}: {:?}", built.report);
            assert_eq!(built.report.doubts.contains(&Doubt::OutOfEvaluations), !built.report.converged);
        }
    }
}

#[test]
fn a_black_box_names_the_point_at_which_it_fails() {
    let grid = cube(3, 64, Layout::Whole);
    let run = |fails_by_error: bool| {
        let function = |coordinates: &[&[f64]], out: &mut [f64]| {
            for (out, &x) in out.iter_mut().zip(coordinates[0]) {
                if x == 0.5 && fails_by_error {
                    return Err(Error::invalid("the solver broke"));
                }
                *out = (x - 0.5) / (x - 0.5);
            }
            Ok(())
        };
        BlackBox::new(Options::new()).run(&grid, function).unwrap_err()
    };
    assert!(
        run(true).to_string().contains("index (32, ") && run(true).to_string().contains("the solver broke")
    );
    assert!(run(false).to_string().contains("index (32, ") && run(false).kind() == ErrorKind::Domain);
    let starved =
        BlackBox::new(Options::new()).with_max_evaluations(20).run(&grid, |_, _: &mut [f64]| Ok(()));
    assert_eq!(starved.unwrap_err().kind(), ErrorKind::Limit);
}
