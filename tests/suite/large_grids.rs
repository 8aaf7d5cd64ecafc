//! Steps that follow each other on grids that cannot be visited, with their right answers.

use std::f64::consts::TAU;

use itnt::ops::{Query, Statistics};
use itnt::prelude::*;
use itnt::tt::{Certainty, Doubt, Report};

use crate::{eval, on_axis};

fn within(tol: f64) -> Options {
    Options::new().with_tol(tol)
}

fn plane(low: f64, high: f64, bits: u32) -> Inputs {
    ["x", "y"]
        .map(|name| Axis::interval(name, low, high, bits).unwrap())
        .into_iter()
        .fold(Inputs::new(), Inputs::axis)
}

fn many(count: usize, low: f64, high: f64, bits: u32) -> Inputs {
    (0..count)
        .map(|k| Axis::interval(&format!("x{k}"), low, high, bits).unwrap())
        .fold(Inputs::new(), Inputs::axis)
}

fn joined(count: usize, term: impl Fn(usize) -> String) -> String {
    (0..count).map(term).collect::<Vec<_>>().join(" + ")
}

/// The field as it comes back from its file.
fn stored(expression: &str, inputs: &Inputs, tol: f64) -> Inputs {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("f.tt");
    itnt::io::save(&eval(expression, inputs, Method::Auto, &within(tol)).value.into(), &path).unwrap();
    let field = itnt::io::load(&path).unwrap().into_real().unwrap();
    assert!(field.labels().is_empty());
    Inputs::new().field("f", field)
}

#[track_caller]
fn assert_sound(report: &Report) {
    assert!(report.converged && report.warnings.is_empty(), "{report:?}");
}

#[track_caller]
fn statistics(expression: &str, inputs: &Inputs, query: &Query) -> Statistics {
    let found = Evaluator::new(Options::new()).statistics(expression, inputs, query).unwrap();
    assert_sound(&found.report);
    found.value
}

/// A figure lies within its own error of the truth, and that error is at most a `share` of it.
#[track_caller]
fn assert_figure(got: f64, error: f64, want: f64, share: f64) {
    assert!((got - want).abs() <= error && error <= share * want.abs(), "{got} +- {error:e} for {want}");
}

/// The relative l2 error on random points.
fn sampled_error(field: &Field, truth: impl Fn(&[f64]) -> f64) -> f64 {
    let mut rng = fastrand::Rng::with_seed(1);
    let axes = field.grid().axes();
    let indices: Vec<Vec<u64>> =
        (0..4000).map(|_| axes.iter().map(|axis| rng.u64(..axis.points())).collect()).collect();
    let at = |index: &Vec<u64>| {
        truth(&axes.iter().zip(index).map(|(axis, &i)| axis.coordinate(i as f64)).collect::<Vec<_>>())
    };
    let points: Vec<Vec<usize>> = indices.iter().map(|index| field.grid().digits(index)).collect();
    crate::relative_error(
        &field.train().values(&points).unwrap(),
        &indices.iter().map(at).collect::<Vec<_>>(),
    )
}

#[track_caller]
fn assert_total(report: &Report, truth: f64) {
    assert!((1.0 / 3.0..10.0).contains(&(report.total_error.unwrap() / truth)), "{truth:e} {report:?}");
}

#[test]
fn a_sum_with_a_heavy_tail_has_an_error_of_its_own() {
    const EULER: f64 = 0.577_215_664_901_532_9;
    for bits in [33, 50] {
        let points = 2f64.powi(bits);
        let found = statistics("1/x", &on_axis(1.0, points + 1.0, bits as u32), &Query::new());
        assert_figure(found.sum.value(), found.errors.sum.value(), points.ln() + EULER + 0.5 / points, 1e-6);
        assert!(found.certified && found.max == 1.0);
    }
}

#[test]
fn a_rare_condition_keeps_the_deviation_beside_a_large_offset() {
    let query = Query::new().with_condition("(x < 1e-4) & (y < 1e-4)");
    let found = statistics("1e4 + x", &plane(0.0, 1.0, 20), &query);
    assert_eq!((found.count.value(), found.errors.count.value()), (105.0 * 105.0, 0.0));
    assert_figure(found.std, found.errors.std, ((105f64.powi(2) - 1.0) / 12.0).sqrt() / 2f64.powi(20), 1e-4);
}

#[test]
fn tail_quantiles_and_rare_bins_are_refined() {
    let points = 2f64.powi(40);
    let query = Query::new().with_quantiles([0.5, 0.999_999_99]).with_bins(10);
    let found = statistics("-log(1 - x)", &on_axis(0.0, 1.0, 40), &query);
    for (place, share) in [0.5, 0.999_999_99].into_iter().enumerate() {
        let above = 1.0 + (1.0 - share) * (points - 1.0);
        assert!(
            (found.quantiles[place] + (above / points).ln()).abs() <= found.errors.quantiles[place] + 2e-9
        );
        assert!(found.errors.quantiles[place] < 1e-7);
    }
    let histogram = found.histogram.unwrap();
    for (bin, edges) in histogram.edges.windows(2).enumerate() {
        let want = points * ((-edges[0]).exp() - (-edges[1]).exp());
        assert_figure(
            histogram.counts[bin].value(),
            found.errors.counts[bin].value() + 2.0,
            want,
            1e-6 + 2.0 / want,
        );
    }
    assert_figure(found.max, found.errors.max, points.ln(), 1e-12);
}

#[test]
fn a_region_that_no_cell_meets_is_counted_from_its_train() {
    // The indices add up to more than 12 x 15 - 3 at one point for each way to take up to two from them.
    let query = Query::new().with_condition(format!("{} > 177.5", joined(12, |k| format!("x{k}"))).as_str());
    let found =
        Evaluator::new(Options::new()).statistics("x0", &many(12, 0.0, 16.0, 4), &query).unwrap().value;
    assert!((found.count.value() - 91.0).abs() <= found.errors.count.value().min(0.1) + 1e-9, "{found:?}");
    assert!((found.mean - (15.0 - 14.0 / 91.0)).abs() < 1e-3, "{found:?}");
}

#[test]
fn figures_that_stay_rough_say_so_and_why() {
    let query = Query::new().with_condition("sin(1e7*x*y) > 1 - 1e-13");
    let mut report =
        Evaluator::new(Options::new()).statistics("x", &plane(0.0, 1.0, 20), &query).unwrap().report;
    report.explain_shortfall(&Options::new());
    let names_count =
        |doubt: &Doubt| matches!(doubt, Doubt::RoughFigures { figures } if figures[0] == "count");
    assert!(!report.converged && report.doubts.iter().any(names_count), "{report:?}");
}

#[test]
fn statistics_say_where_a_stored_field_has_lost_its_tail() {
    let inputs = stored("-log(1 - x)", &on_axis(0.0, 1.0, 40), 1e-3);
    let found = Evaluator::new(Options::new()).statistics("f", &inputs, &Query::new()).unwrap();
    let errors = found.value.total_errors.unwrap();
    let off = 40.0 * 2f64.ln() - found.value.max;
    assert!(
        off > 1.0 && (0.5 * off..3.0 * off).contains(&errors.max) && errors.mean < 1e-2,
        "{off} {errors:?}"
    );
    assert_eq!(
        found.report.doubts,
        [Doubt::InputErrorInFigures { figures: vec!["min".into(), "max".into()] }]
    );
}

#[test]
fn a_gaussian_and_a_corner_peak_on_many_axes_have_their_sums() {
    for axes in [12, 40] {
        let gaussian = format!("exp(-({}))", joined(axes, |k| format!("x{k}^2")));
        let found = statistics(&gaussian, &many(axes, -10.0, 10.0, 8), &Query::new());
        assert_figure(
            found.mean,
            found.errors.mean,
            (std::f64::consts::PI / 400.0).powi(axes as i32 / 2),
            1e-5,
        );
    }

    // The power is a mean of exponentials, each of which is a product over the axes.
    let weight = |k: usize| 0.1 + 0.01 * (k as f64).sqrt();
    let corner = format!("(1 + {})^-9", joined(8, |k| format!("{}*x{k}", weight(k))));
    let along = |rate: f64| (-rate).exp_m1() / (-rate / 256.0).exp_m1() / 256.0;
    let term = |t: f64| t.powi(8) * (-t).exp() * (0..8).map(|k| along(t * weight(k))).product::<f64>();
    let want = (1..8000).map(|i| term(f64::from(i) / 100.0)).sum::<f64>() / 100.0 / 40_320.0;
    let found = statistics(&corner, &many(8, 0.0, 1.0, 8), &Query::new());
    assert_figure(found.mean, found.errors.mean + 1e-13, want, 1e-8);
}

#[test]
fn a_number_from_an_earlier_stage_keeps_its_error() {
    for (expression, want) in [
        ("mean((1e4 + sin(x))^2) - mean(1e4 + sin(x))^2", 0.5),
        ("sqrt(mean((1e4 + sin(x))^2) - mean(1e4 + sin(x))^2 - 0.25)", 0.5),
    ] {
        let got = eval(expression, &on_axis(0.0, TAU, 30), Method::Auto, &within(1e-3));
        assert_sound(&got.report);
        assert!((got.value.value(&[0]).unwrap() / want - 1.0).abs() <= got.report.error, "{:?}", got.report);
    }
}

#[test]
fn an_extremum_within_an_expression_takes_the_peak_of_the_error() {
    let got = eval("amax(-log(1 - x))", &on_axis(0.0, 1.0, 36), Method::Auto, &within(1e-3));
    assert_sound(&got.report);
    assert!((got.value.value(&[0]).unwrap() / (36.0 * 2f64.ln()) - 1.0).abs() < 1e-3, "{:?}", got.report);
}

#[test]
fn a_derivative_does_not_step_over_a_ripple() {
    const RIPPLED: &str = "sin(3*x) + 1e-6*sin(1e7*x)";
    let axis = on_axis(0.0, 1.0, 32);
    let step = 2f64.powi(-32);
    let truth = |x: &[f64]| 3.0 * (3.0 * x[0]).cos() + 1e-6 * (1e7 * x[0]).cos() * (1e7 * step).sin() / step;
    for options in [Options::new(), within(1e-3)] {
        let got = eval(&format!("diff({RIPPLED}, x)"), &axis, Method::Auto, &options);
        assert_sound(&got.report);
        assert!(sampled_error(&got.value, truth) < (3.0 * got.report.error).min(1e-3), "{:?}", got.report);
    }
    let lost = eval("diff(f, x)", &stored(RIPPLED, &axis, 1e-4), Method::Auto, &Options::new());
    assert!(matches!(lost.report.doubts[..], [Doubt::InputErrorSwamps { .. }]), "{:?}", lost.report);
    assert_total(&lost.report, sampled_error(&lost.value, truth));
}

#[test]
fn a_wider_stride_is_reported_and_its_error_is_the_true_one() {
    let inputs = stored("1/(2 + cos(9*x))", &on_axis(0.0, 1.0, 40), 1e-8);
    let got = eval("diff(f, x)", &inputs, Method::Auto, &Options::new());
    assert!(got.report.stride > Some(1) && got.report.warnings.is_empty(), "{:?}", got.report);
    assert_total(
        &got.report,
        sampled_error(&got.value, |x| 9.0 * (9.0 * x[0]).sin() / (2.0 + (9.0 * x[0]).cos()).powi(2)),
    );
}

#[test]
fn roundoff_counts_where_a_difference_magnifies_it() {
    const SECOND: &str = "diff(diff(sin(3*x), x), x)";
    let axis = on_axis(0.0, 1.0, 22);
    let got = eval(SECOND, &axis, Method::Auto, &within(1e-5));
    assert_sound(&got.report);
    let error = sampled_error(&got.value, |x| -9.0 * (3.0 * x[0]).sin());
    assert!(error < (3.0 * got.report.error).min(1e-5) && got.report.error_kind() == Certainty::Estimate);

    let visited = Evaluator::new(Options::new()).statistics(SECOND, &axis, &Query::new()).unwrap().report;
    assert!((3e-5..3e-3).contains(&visited.error) && matches!(visited.doubts[..], [Doubt::Roundoff { .. }]));

    let cancelled = eval("(1e9 + sin(x)) - 1e9 + x*x", &on_axis(0.0, 1.0, 12), Method::Auto, &within(1e-10));
    assert!(!cancelled.report.converged && cancelled.report.error > 1e-8, "{:?}", cancelled.report);
}

#[test]
fn noise_is_neither_fitted_nor_differentiated() {
    let level = eval("diff(x*x, y)", &plane(0.0, 1.0, 20), Method::Auto, &within(1e-6));
    assert!(level.report.converged && level.value.train().norm().is_zero(), "{:?}", level.report);
    let noise = eval("sin(x)^2 + cos(x)^2 - 1", &on_axis(0.0, 1.0, 30), Method::Cross, &within(1e-6));
    let is_roundoff = |doubt: &Doubt| matches!(doubt, Doubt::Roundoff { .. });
    assert!(!noise.report.converged && noise.report.doubts.iter().any(is_roundoff), "{:?}", noise.report);
}

#[test]
fn a_chirp_and_a_padded_plane_have_their_derivatives() {
    let got = eval("diff(sin(1e4*x^2), x)", &on_axis(0.0, 1.0, 30), Method::Auto, &within(1e-5));
    assert_sound(&got.report);
    assert!(sampled_error(&got.value, |x| 2e4 * x[0] * (1e4 * x[0] * x[0]).cos()) < 2e-5);

    let axis = |name: &str, points: u64| Axis::new(points).named(name).spaced(0.0, (points as f64).recip());
    let padded = Inputs::new().axis(axis("x", 3_000_001)).axis(axis("y", 70_001));
    let got = eval("diff(sin(5*x*y + x), x)", &padded, Method::Auto, &within(1e-6));
    assert_sound(&got.report);
    let truth = |p: &[f64]| (5.0 * p[1] + 1.0) * (5.0 * p[0] * p[1] + p[0]).cos();
    assert!(sampled_error(&got.value, truth) < 2e-6);
    for end in [0, 3_000_000] {
        let want = truth(&[end as f64 / 3_000_001.0, 0.0]);
        assert!((got.value.value(&[end, 0]).unwrap() - want).abs() < 1e-4);
    }
}

#[test]
fn a_pole_or_steep_padding_does_not_hide_the_rest_of_a_field() {
    let pole =
        eval("1/sqrt((x - 0.1234)^2 + (y - 0.2345)^2)", &plane(-1.0, 1.0, 24), Method::Auto, &within(1e-6));
    assert_sound(&pole.report);
    assert!(sampled_error(&pole.value, |p| (p[0] - 0.1234).hypot(p[1] - 0.2345).recip()) < 3e-6);

    let end = eval("-log(1 - x)", &on_axis(0.0, 1.0, 35), Method::Auto, &within(1e-10));
    assert_sound(&end.report);
    assert!(sampled_error(&end.value, |x| -(-x[0]).ln_1p()) < 3e-10);

    let padded = Inputs::new().axis(Axis::new(3 << 36).named("x").spaced(0.0, 2f64.powi(-38)));
    let steep = eval("exp(1500*(x - 0.75))", &padded, Method::Auto, &within(1e-8));
    assert_sound(&steep.report);
    assert!(sampled_error(&steep.value, |x| (1500.0 * (x[0] - 0.75)).exp()) < 1e-7);
}

#[test]
fn an_error_that_is_concentrated_counts_where_it_lies() {
    let inputs = stored("1/(1 + 1e4*((x - 0.3)^2 + (y - 0.2)^2))", &plane(-4.0, 4.0, 14), 1e-2);
    let got = eval("f^4", &inputs, Method::Auto, &within(1e-5));
    // All but a trace of the result lies within 200 points of the peak.
    let near = [0.3, 0.2]
        .map(|place: f64| ((place + 4.0) * 2048.0) as u64)
        .map(|i| (i - 200..i + 200).collect::<Vec<_>>());
    let squared = |i: u64, place: f64| (i as f64 / 2048.0 - 4.0 - place).powi(2);
    let row =
        |&i: &u64| near[1].iter().map(move |&j| (1.0 + 1e4 * (squared(i, 0.3) + squared(j, 0.2))).powi(-4));
    let want: Vec<f64> = near[0].iter().flat_map(row).collect();
    assert_total(&got.report, crate::relative_error(&got.value.select(&near).unwrap(), &want));
}

#[test]
fn errors_that_repeat_add_up_in_full() {
    let mut latest = eval("2 + sin(x)", &on_axis(-4.0, 4.0, 26), Method::Auto, &Options::new());
    for _ in 0..100 {
        let inputs = Inputs::new().field("u", latest.value);
        latest = eval("u + 0.002*exp(-100*(x - 1)^2)", &inputs, Method::Auto, &within(1e-3));
    }
    let truth = |x: &[f64]| 2.0 + x[0].sin() + 0.2 * (-100.0 * (x[0] - 1.0).powi(2)).exp();
    assert_total(&latest.report, sampled_error(&latest.value, truth));
}
