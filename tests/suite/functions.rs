//! Functions and filters by both routes, against plain arithmetic.

use itnt::ops::{Newton, transforms};
use itnt::prelude::*;
use itnt::tt::ErrorKind;
use proptest::prelude::*;

use crate::{Formula, SMOOTH, error_of, eval, on_axis, points, relative_error, seeded};

const ROUTES: [Method; 2] = [Method::Auto, Method::Iterative];

fn both_routes_agree((expression, f): Formula, (low, high, bits): (f64, f64, u32)) {
    let want: Vec<f64> = points(low, high, bits).map(f).collect();
    for method in ROUTES {
        let options = Options::new().with_tol(1e-10).with_enumeration(false);
        let got = eval(expression, &on_axis(low, high, bits), method, &options);
        let error = error_of(&got.value, &want);
        assert!(error < 1e-8 && got.report.converged, "{expression} {method:?}: {error:e} {:?}", got.report);
    }
}

#[test]
fn smooth_functions_meet_a_tight_tolerance() {
    SMOOTH.into_iter().for_each(|formula| both_routes_agree(formula, (0.1, 0.9, 16)));
}

#[test]
fn smooth_functions_of_constant_and_nearly_constant_fields() {
    for grid in [(0.7, 0.8, 0), (0.7, 0.700_001, 8), (0.7, 0.71, 8)] {
        SMOOTH.into_iter().for_each(|formula| both_routes_agree(formula, grid));
    }
}

#[test]
fn filters_are_right_at_ties_too() {
    let filters: [Formula; 12] = [
        ("sign(x - 0.5)", |x| f64::from(x > 0.5) - f64::from(x < 0.5)),
        ("x > 0.5", |x| f64::from(x > 0.5)),
        ("x >= 0.5", |x| f64::from(x >= 0.5)),
        ("x < -0.3", |x| f64::from(x < -0.3)),
        ("x <= 0", |x| f64::from(x <= 0.0)),
        ("(x == 0.25) + 2*(x != 0.5)", |x| f64::from(x == 0.25) + 2.0 * f64::from(x != 0.5)),
        ("abs(x)", f64::abs),
        ("relu(sin(5*x))", |x| (5.0 * x).sin().max(0.0)),
        ("max(x, x^2)", |x| x.max(x * x)),
        ("min(x, 0.3)", |x| x.min(0.3)),
        ("clamp(x, -0.4, 0.7)", |x| x.clamp(-0.4, 0.7)),
        ("where(x > 0.1, exp(x), -x)", |x| if x > 0.1 { x.exp() } else { -x }),
    ];
    filters.into_iter().for_each(|formula| both_routes_agree(formula, (-1.0, 1.0, 11)));
}

#[test]
fn operators_bind_as_in_mathematics() {
    let cases =
        [("-2^2", -4.0), ("2^3^2", 512.0), ("2^-1", 0.5), ("1-2-3", -4.0), ("8/2/2", 2.0), ("1+1<3", 1.0)];
    for (text, want) in cases {
        assert_eq!(itnt::ops::Expression::parse(text).unwrap().constant().unwrap(), want, "{text}");
    }
}

#[test]
fn a_phase_factor_is_complex() {
    let want: Vec<C64> = points(0.0, 3.0, 14).map(|x| C64::cis(x * x)).collect();
    for method in ROUTES {
        let evaluator = Evaluator::new(Options::new().with_tol(1e-10)).with_method(method);
        let got = evaluator.evaluate("exp(i*x^2)", &on_axis(0.0, 3.0, 14)).unwrap().value;
        let AnyField::Complex(field) = &got else { panic!("a real result") };
        assert!(relative_error(&field.to_dense().unwrap(), &want) < 1e-8);
        let modulus = evaluator.evaluate("abs(z*conj(z))", &Inputs::new().field("z", got)).unwrap();
        assert!(error_of(&modulus.value.into_real().unwrap(), &[1.0; 1 << 14]) < 1e-8);
    }
}

#[test]
fn a_newton_step_is_a_whole_transform() {
    let step = Newton::new("lambert", "r - (r - x*exp(-r))/(1 + r)");
    transforms().insert("lambert", "a test", std::sync::Arc::new(step)).unwrap();
    both_routes_agree(("lambert(x*exp(x))", |x| x), (0.1, 2.0, 12));
}

#[test]
fn a_value_outside_the_domain_is_named() {
    let cases = [
        ("log(x)", "log"),
        ("1/x", "zero"),
        ("sqrt(x)", "sqrt"),
        ("asin(2*x)", "asin"),
        ("exp(800*x)", "overflow"),
    ];
    for ((expression, word), method) in cases.into_iter().flat_map(|case| ROUTES.map(|method| (case, method)))
    {
        let evaluator = Evaluator::new(Options::new()).with_method(method);
        let error = evaluator.evaluate(expression, &on_axis(-1.0, 1.0, 30)).unwrap_err();
        let text = error.to_string();
        assert!(error.kind() == ErrorKind::Domain && text.contains(word) && text.contains("x = "), "{text}");
    }
}

#[test]
fn sixty_bits_an_axis_and_a_masked_mean() {
    let axes = ["x", "y"].map(|name| Axis::interval(name, 0.0, 1.0, 60).unwrap());
    let inputs = axes.into_iter().fold(Inputs::new(), Inputs::axis);
    let [field, region] =
        ["exp(x*y)*y", "y > 0.5"].map(|text| eval(text, &inputs, Method::Auto, &Options::new()).value);
    let e = std::f64::consts::E;
    assert!((field.mean().unwrap().value() - (e - 2.0)).abs() < 1e-10);
    assert!((field.masked_mean(&region).unwrap().value() - 2.0 * (e - e.sqrt() - 0.5)).abs() < 1e-10);
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn identities_hold_on_random_trains(sites in 1usize..9, rank in 1usize..4, seed in any::<u64>()) {
        let train = Train::<f64>::random(&vec![2; sites], rank, seed).unwrap();
        let largest = train.to_dense().unwrap().iter().fold(0.0, |largest, x| x.abs().max(largest));
        let field = Field::bare(train.scaled(2.0 / largest)).unwrap();
        let (dense, inputs) = (field.to_dense().unwrap(), Inputs::new().field("x", field));
        let identities: [Formula; 4] = [
            ("exp(log(x + 2.5))", |x| x + 2.5),
            ("sin(3*x)^2 + cos(3*x)^2", |_| 1.0),
            ("sign(x)^2", |_| 1.0),
            ("sqrt(x*x + 1)*sign(x)", |x| x.hypot(1.0) * x.signum()),
        ];
        for ((expression, f), method) in identities.into_iter().flat_map(|identity| ROUTES.map(|method| (identity, method))) {
            let got = eval(expression, &inputs, method, &Options::new().with_enumeration(seed % 2 == 0)).value;
            prop_assert!(error_of(&got, &dense.iter().copied().map(f).collect::<Vec<_>>()) < 1e-8, "{} {:?}", expression, method);
        }
    }
}
