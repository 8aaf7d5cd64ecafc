//! The sign and the roots of the paper's wave.

use itnt::prelude::*;

use crate::{eval, on_axis, points};

const WAVES: [(f64, usize); 3] = [(0.5, 7), (1.5, 23), (4.0, 59)];

fn wave(omega: f64, x: f64) -> f64 {
    (omega * x).cos() - 0.000035 * (x - 2.0).powi(3) + 0.001 * x * x - 0.02
}

fn train(omega: f64, bits: u32) -> Field {
    let formula = format!("cos({omega}*x) - 0.000035*(x - 2)^3 + 0.001*x^2 - 0.02");
    eval(&formula, &on_axis(0.0, 64.0, bits), Method::Auto, &Options::new()).value
}

fn has_no_wrong_point(method: Method, bits: u32) {
    for (omega, roots) in WAVES {
        let sign = eval("sign(f)", &Inputs::new().field("f", train(omega, bits)), method, &Options::new());
        let (mut xs, mut wrong) = (points(0.0, 64.0, bits), 0);
        let mut count = |values: &[f64]| {
            wrong += values
                .iter()
                .zip(&mut xs)
                .filter(|(s, x)| (*s - wave(omega, *x).signum()).abs() > 1e-6)
                .count();
            Ok(())
        };
        sign.value.stream(&mut count).unwrap();
        assert!(wrong == 0 && sign.report.converged, "omega {omega}: {wrong} wrong, {:?}", sign.report);
        assert!(sign.value.train().rank() <= roots + 3, "omega {omega}: {:?}", sign.report);
    }
}

#[test]
fn the_default_sign_has_no_wrong_point() {
    has_no_wrong_point(Method::Auto, 22);
    has_no_wrong_point(Method::Auto, 26);
}

#[test]
fn the_iterated_sign_has_no_wrong_point_on_22_sites() {
    has_no_wrong_point(Method::Iterative, 22);
}

#[test]
fn the_iterated_sign_has_no_wrong_point_on_26_sites() {
    has_no_wrong_point(Method::Iterative, 26);
}

/// The roots by a scan and bisection.
fn true_roots(omega: f64) -> Vec<f64> {
    let differ = |a: f64, b: f64| wave(omega, a) * wave(omega, b) < 0.0;
    let halve = |(a, b): (f64, f64), _| {
        if differ(a, a.midpoint(b)) { (a, a.midpoint(b)) } else { (a.midpoint(b), b) }
    };
    let brackets = points(0.0, 64.0, 16).map(|x| (x, x + 1.0 / 1024.0)).filter(|&(a, b)| differ(a, b));
    brackets.map(|bracket| (0..50).fold(bracket, halve).0).collect()
}

#[test]
fn every_root_is_found_once_on_40_sites() {
    for (omega, count) in WAVES {
        let (got, want) =
            (itnt::opt::roots(&train(omega, 40), &Options::new()).unwrap().coordinates, true_roots(omega));
        assert_eq!((got.len(), want.len()), (count, count));
        assert!(got.iter().zip(want).all(|(got, want)| (got - want).abs() < 1e-8));
    }
}

#[test]
fn deflation_finds_the_same_roots() {
    let got = itnt::opt::roots_by_deflation(&train(0.5, 24), &Engine::default(), &Options::new()).unwrap();
    assert!(got.coordinates.len() == 7 && got.warnings.is_empty(), "{got:?}");
    assert!(got.coordinates.iter().zip(true_roots(0.5)).all(|(got, want)| (got - want).abs() < 1e-8));
}

#[test]
fn roots_on_grid_points_count_once_and_a_touch_does_not() {
    let field =
        eval("(x + 0.5)*(x - 0.25)^2*(x - 0.75)", &on_axis(-1.0, 1.0, 20), Method::Auto, &Options::new());
    let got = itnt::opt::roots(&field.value, &Options::new()).unwrap().coordinates;
    assert!(got.len() == 2 && (got[0] + 0.5).abs() < 1e-9 && (got[1] - 0.75).abs() < 1e-9, "{got:?}");
}
