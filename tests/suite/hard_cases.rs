//! No result is wrong in silence: it is right, or its error is reported within a factor of 3, or it did not converge.

use itnt::prelude::*;
use itnt_tests::hard::FAMILIES;

use crate::{Formula, error_of, eval, on_axis, points};

#[track_caller]
fn honest(got: &Outcome<Field>, want: &[f64], case: &str) {
    let error = error_of(&got.value, want);
    assert!(
        error < 1e-9 || error <= 3.0 * got.report.error || !got.report.converged,
        "{case}: {error:e} {:?}",
        got.report
    );
}

#[test]
fn narrow_features_are_found() {
    let cases: [Formula; 4] = [
        ("exp(-((x - 0.3712)*2e5)^2)", |x| (-((x - 0.3712) * 2e5).powi(2)).exp()),
        ("1 + 1000/(1 + ((x - 0.77)*1e6)^2)", |x| 1.0 + 1000.0 / (1.0 + ((x - 0.77) * 1e6).powi(2))),
        ("abs(x - 0.6123) < 5e-5", |x| f64::from((x - 0.6123).abs() < 5e-5)),
        ("sin(9*x)*(cos(3*x - 1) > 1 - 1e-8)", |x| {
            (9.0 * x).sin() * f64::from((3.0 * x - 1.0).cos() > 1.0 - 1e-8)
        }),
    ];
    for (expression, f) in cases {
        let want: Vec<f64> = points(0.0, 1.0, 22).map(f).collect();
        for seed in 0..3 {
            let got = eval(expression, &on_axis(0.0, 1.0, 22), Method::Auto, &Options::new().with_seed(seed));
            assert!(error_of(&got.value, &want) < 1e-8, "{expression} {:?}", got.report);
        }
    }
}

#[test]
fn samples_whose_squares_underflow_do_not_stall_the_cross() {
    let family = FAMILIES.iter().find(|family| family.name == "peaks that do not separate").unwrap();
    let trial = family.run(39).unwrap();
    assert!(trial.is_right() && !trial.is_wrong_in_silence(), "{trial:?}");
}

#[test]
fn a_tiny_region_of_a_stored_field_is_found() {
    let grid = Grid::new(&[1500, 1400], Layout::Interleaved).unwrap();
    let value = |i: i32| {
        let (x, y) = (f64::from(i / 1400), f64::from(i % 1400));
        (x / 90.0).sin() * (y / 70.0).cos() + 3.0 * (-((x - 1011.0).hypot(y - 333.0) / 12.0).powi(2)).exp()
    };
    let field = Field::from_dense(
        &(0..1500 * 1400).map(value).collect::<Vec<_>>(),
        grid,
        &Options::new().with_tol(1e-8),
    );
    let field = field.unwrap().value;
    let (dense, inputs) = (field.to_dense().unwrap(), Inputs::new().field("x", field));
    let cases: [Formula; 3] = [
        ("x > 1.5", |x| f64::from(x > 1.5)),
        ("relu(x - 1.5)", |x| (x - 1.5).max(0.0)),
        ("exp(20*x)", |x| (20.0 * x).exp()),
    ];
    for (expression, f) in cases {
        let got = eval(expression, &inputs, Method::Auto, &Options::new().with_max_rank(64));
        let want: Vec<f64> = dense.iter().copied().map(f).collect();
        honest(&got, &want, expression);
        assert!(error_of(&got.value, &want) < 1e-4, "{expression} {:?}", got.report);
    }
}

#[test]
fn a_rank_far_too_low_shows_in_the_error() {
    let cases: [Formula; 3] = [
        ("sin(3000*x^2)", |x| (3000.0 * x * x).sin()),
        ("sign(sin(300*x^2) - 0.1)", |x| ((300.0 * x * x).sin() - 0.1).signum()),
        ("1/(1.001 + cos(90*x))", |x| 1.0 / (1.001 + (90.0 * x).cos())),
    ];
    for (expression, f) in cases {
        let want: Vec<f64> = points(0.0, 1.0, 21).map(f).collect();
        for (rank, method) in
            [(1, Method::Auto), (3, Method::Auto), (8, Method::Cross), (3, Method::Iterative)]
        {
            let evaluator = Evaluator::new(Options::new().with_max_rank(rank)).with_method(method);
            match evaluator.evaluate(expression, &on_axis(0.0, 1.0, 21)) {
                Ok(got) => honest(&got.map(|field| field.into_real().unwrap()), &want, expression),
                // At such a rank the denominator's train reaches zero, and the iteration says so.
                Err(error) => assert!(
                    method == Method::Iterative
                        && expression.starts_with("1/")
                        && error.kind() == itnt::tt::ErrorKind::Domain
                        && error.to_string().contains("cannot invert"),
                    "{expression}: {error}"
                ),
            }
        }
    }
}

#[test]
fn a_curved_region_on_a_very_fine_grid_is_as_good_as_on_a_coarse_one() {
    let disc = |bits| {
        let axes = ["x", "y"].map(|name| Axis::interval(name, -1.0, 1.0, bits).unwrap());
        eval(
            "x^2 + y^2 < 0.9",
            &axes.into_iter().fold(Inputs::new(), Inputs::axis),
            Method::Auto,
            &Options::new().with_max_rank(50),
        )
    };
    let (coarse, fine, mut rng) = (disc(13), disc(30), fastrand::Rng::with_seed(1));
    assert!((fine.value.mean().unwrap().value() / (0.9 * std::f64::consts::FRAC_PI_4) - 1.0).abs() < 1e-4);
    let indices: Vec<[u64; 2]> = (0..50_000).map(|_| [0; 2].map(|_| rng.u64(..1 << 30))).collect();
    let inside = |index: &[u64; 2]| {
        f64::from(index.iter().map(|&i| (i as f64 / 2f64.powi(29) - 1.0).powi(2)).sum::<f64>() < 0.9)
    };
    let got = fine
        .value
        .train()
        .values(&indices.iter().map(|index| fine.value.grid().digits(index)).collect::<Vec<_>>());
    let error = crate::relative_error(&got.unwrap(), &indices.iter().map(inside).collect::<Vec<_>>());
    assert!(
        error < 1.25 * coarse.report.error && (0.5..2.0).contains(&(fine.report.error / error)),
        "{error} {:?}",
        fine.report
    );
}

#[test]
fn a_slice_of_the_hard_families_is_right_or_says_why_not() {
    let trials: Vec<_> =
        FAMILIES.iter().flat_map(|family| (0..2).map(|seed| family.run(seed).unwrap())).collect();
    trials.iter().for_each(|trial| assert!(!trial.is_wrong_in_silence(), "{trial:?}"));
    let right: Vec<_> = trials.iter().filter(|trial| trial.is_right()).collect();
    assert!(10 * right.len() >= 9 * trials.len(), "{trials:#?}");
    assert!(10 * right.iter().filter(|trial| trial.warns()).count() <= right.len(), "{right:#?}");
}

#[test]
fn clean_points_do_not_vouch_for_a_jump() {
    let inputs = (0..8)
        .map(|k| Axis::interval(&format!("x{k}"), 0.0, 1.0, 8).unwrap())
        .fold(Inputs::new(), Inputs::axis);
    let got = eval("x0+x1+x2+x3+x4+x5+x6+x7 > 4", &inputs, Method::Cross, &Options::new().with_tol(1e-8));
    assert!(got.report.error > 1e-3 && !got.report.converged, "{:?}", got.report);
    assert_eq!(got.report.error_kind(), itnt::tt::Certainty::Estimate);
}
