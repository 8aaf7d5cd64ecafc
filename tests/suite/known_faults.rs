//! Small inputs that were once wrong in silence or refused, with their right answers.

use std::f64::consts::{FRAC_1_SQRT_2, PI};
use std::sync::Arc;

use itnt::opt::{minima, roots, roots_by_deflation};
use itnt::prelude::*;
use itnt::tt::{Core, Doubt, ErrorKind, Multiplier};

use crate::{eval, on_axis};

fn axes(count: usize, low: f64, high: f64, bits: u32, layout: Layout) -> Inputs {
    let axis = |k: usize| Axis::interval(&format!("x{k}"), low, high, bits).unwrap();
    (0..count).map(axis).fold(Inputs::new().with_layout(layout), Inputs::axis)
}

fn sum(count: usize, term: impl Fn(usize) -> String) -> String {
    (0..count).map(term).collect::<Vec<_>>().join(" + ")
}

#[track_caller]
fn sound(expression: &str, inputs: &Inputs, options: &Options) -> Field {
    let got = eval(expression, inputs, Method::Auto, options);
    assert!(got.report.converged && got.report.warnings.is_empty(), "{:?}", got.report);
    got.value
}

fn mean(field: &Field) -> f64 {
    field.mean().unwrap().value()
}

#[test]
fn jumps_and_kinks_of_a_sum_of_eight_axes() {
    // The share of the points with each sum of the indices.
    let add_axis = |shares: Vec<f64>, _| {
        (0..shares.len() + 255)
            .map(|total| {
                shares[total.saturating_sub(255)..shares.len().min(total + 1)].iter().sum::<f64>() / 256.0
            })
            .collect()
    };
    let shares: Vec<f64> = (0..8).fold(vec![1.0], add_axis);
    let total = sum(8, |k| format!("x{k}"));
    type Case = (String, fn(f64) -> f64);
    let cases: [Case; 3] = [
        (format!("{total} > 4"), |total| f64::from(total > 4.0)),
        (format!("abs({total} - 4)"), |total| (total - 4.0).abs()),
        (format!("max({total} - 4, 0)"), |total| (total - 4.0).max(0.0)),
    ];
    for (expression, function) in cases {
        let field =
            sound(&expression, &axes(8, 0.0, 1.0, 8, Layout::Interleaved), &Options::new().with_tol(1e-8));
        let want: f64 =
            shares.iter().zip(0..).map(|(share, total)| share * function(f64::from(total) / 256.0)).sum();
        assert!((mean(&field) / want - 1.0).abs() < 1e-8, "{expression}");
        let at_point = field.value(&[202, 93, 215, 63, 91, 223, 61, 86]).unwrap();
        assert!((at_point - function(1034.0 / 256.0)).abs() < 1e-6, "{expression}: {at_point}");
    }
}

#[test]
fn a_nested_minimum_of_eight_axes() {
    let expression = (1..8).fold("x0".to_owned(), |inner, k| format!("min(x{k}, {inner})"));
    let field =
        sound(&expression, &axes(8, 0.0, 1.0, 3, Layout::Interleaved), &Options::new().with_tol(1e-8));
    assert!(itnt_tests::hard::dense_error(&field, |x| x.iter().copied().fold(1.0, f64::min)) < 1e-8);
}

#[test]
fn a_peak_keeps_its_flank_across_the_middle_of_the_grid() {
    for method in [Method::Auto, Method::Cross] {
        let expression = "exp(-((x0 - 0.515)^2 + (x1 - 0.515)^2)/0.01^2)";
        let field = eval(
            expression,
            &axes(2, 0.0, 1.0, 20, Layout::Interleaved),
            method,
            &Options::new().with_tol(1e-4),
        )
        .value;
        assert!((field.value(&[524_256, 538_985]).unwrap() - 0.1034).abs() < 1e-3);
        assert!((mean(&field) / (PI * 1e-4) - 1.0).abs() < 1e-4);
    }
}

#[test]
fn twenty_narrow_peaks_have_no_holes() {
    let mut rng = fastrand::Rng::with_seed(3);
    let centres: Vec<[u64; 3]> = (0..20).map(|_| [0; 3].map(|_| rng.u64(6000..60_000))).collect();
    let peak =
        |j: usize| format!("exp(-({})/1e-6)", sum(3, |k| format!("(x{k} - {}/65536)^2", centres[j][k])));
    let got = eval(
        &sum(20, peak),
        &axes(3, 0.0, 1.0, 16, Layout::Interleaved),
        Method::Auto,
        &Options::new().with_max_rank(128),
    );
    // Around each centre, one point in each cell of a lattice of half a width.
    let mut squared_error = 0.0;
    let mut squared_norm = 0.0;
    for centre in &centres {
        let mut offset =
            |cell: usize| [0, 1, 2].map(|k| (cell / 12usize.pow(k) % 12 * 32 + rng.usize(..32)) as i64 - 192);
        let offsets: Vec<[i64; 3]> = (0..12 * 12 * 12).map(&mut offset).collect();
        let point = |offset: &[i64; 3]| {
            got.value.grid().digits(&[0, 1, 2].map(|k| centre[k].strict_add_signed(offset[k])))
        };
        let values = got.value.train().values(&offsets.iter().map(point).collect::<Vec<_>>()).unwrap();
        for (offset, value) in offsets.iter().zip(values) {
            let want = (-offset.iter().map(|&step| (step as f64 / 65.536).powi(2)).sum::<f64>()).exp();
            squared_error += (value - want).powi(2);
            squared_norm += want * want;
        }
    }
    let error = f64::sqrt(squared_error / squared_norm);
    assert!(error < 1e-2 && error < 1.5 * got.report.error, "{error} {:?}", got.report);
}

#[test]
fn two_equal_wells_both_stay() {
    let own = sum(12, |k| format!("(x{k}^2 - 1)^2"));
    let shared = sum(11, |k| format!("(x{k} - x{})^2", k + 1));
    for method in [Method::Auto, Method::Cross] {
        let inputs = axes(12, -2.0, 2.0, 2, Layout::Sequential);
        let got = eval(
            &format!("exp(-20*({own} + 2*({shared})))"),
            &inputs,
            method,
            &Options::new().with_tol(1e-4),
        );
        assert!((got.value.sum().unwrap().value() - 2.0).abs() < 1e-6, "{:?}", got.report);
    }
}

#[test]
fn one_plus_parity_keeps_both_terms_wherever_their_scales_lie() {
    let sites = 1000;
    let core = |site: usize| {
        let is_last = site + 1 == sites;
        Core::from_fn(if site == 0 { 1 } else { 2 }, 2, if is_last { 1 } else { 2 }, |left, digit, right| {
            let term = if site == 0 { right } else { left };
            let holds_scale = site == [0, sites - 1][term];
            let sign = if term == 1 && digit == 1 { -1.0 } else { 1.0 };
            f64::from(site == 0 || is_last || left == right)
                * sign
                * FRAC_1_SQRT_2
                * if holds_scale { 2f64.powi(500) } else { 1.0 }
        })
    };
    let train = Train::new((0..sites).map(|site| core(site).unwrap()).collect()).unwrap();
    let rounded = train.round(&Options::new()).unwrap().value;
    assert!(rounded.rank() == 2 && (rounded.norm().log2() - 500.5).abs() < 1e-9);
}

#[test]
fn two_roots_within_the_noise_are_not_passed_over() {
    let close = sound("(x - 0.3)*(x - 0.3000001)", &on_axis(0.0, 1.0, 40), &Options::new());
    let found = roots(&close, &Options::new()).unwrap();
    assert!(
        found.coordinates.len() == 2
            || found.warnings[0].contains("touches zero within its error near 3.0000")
    );
    let apart = sound("(x - 0.3)*(x - 0.3001)", &on_axis(0.0, 1.0, 40), &Options::new());
    let found = roots(&apart, &Options::new()).unwrap();
    assert!(found.coordinates.len() == 2 && found.warnings.is_empty());
}

#[test]
fn three_roots_within_the_noise_are_not_taken_for_one() {
    let found = |formula: &str, bits: u32, tol: Option<f64>| {
        let curve = sound(formula, &on_axis(0.0, 1.0, bits), &Options::new().with_tol(tol));
        roots(&curve, &Options::new()).unwrap()
    };
    for gap in [1e-6, 3e-5, 1e-4, 1e-2] {
        let close = found(&format!("(x - 0.3)*(x - 0.3 - {gap})*(x - 0.3 - 2*{gap})"), 40, None);
        let is_doubted =
            matches!(&close.doubts[..], [Doubt::FlatCrossing { places }] if (places[0] - 0.3).abs() < 1e-3);
        assert!(close.coordinates.len() == 3 || is_doubted, "{gap}: {close:?}");
    }
    for (bits, tol) in [(8, None), (45, None), (12, Some(1e-4)), (40, Some(1e-4))] {
        let plain = found("sin(20*x + 0.1)*exp(x) + 0.2*tanh(50*(x - 0.5))", bits, tol);
        assert!(plain.coordinates.len() == 7 && plain.doubts.is_empty(), "{plain:?}");
    }
}

#[test]
fn a_steep_function_of_a_stored_train_keeps_every_peak() {
    const POINTS: u32 = 1 << 20;
    let axis = |name: &str| Axis::interval(name, 0.0, 1.0, POINTS.ilog2()).unwrap();
    let plane = Inputs::new().axis(axis("x")).axis(axis("y"));
    let waves = sound("cos(33*x - 0.7) + cos(27*y - 1.1)", &plane, &Options::new());
    let peaks = sound("exp(1e4*(f - 2))", &Inputs::new().field("f", waves), &Options::new().with_tol(1e-4));
    let along = |wave: f64, phase: f64| -> f64 {
        (0..POINTS)
            .map(|i| (1e4 * ((wave * f64::from(i) / f64::from(POINTS) - phase).cos() - 1.0)).exp())
            .sum()
    };
    let want = along(33.0, 0.7) * along(27.0, 1.1);
    assert!((peaks.sum().unwrap().value() / want - 1.0).abs() < 1e-3);
}

#[test]
fn bare_cores_outside_a_domain_are_an_error() {
    let line = sound("x - 0.02", &on_axis(0.0, 1.0, 20), &Options::new());
    let inputs = Inputs::new().field("a", Field::bare(line.train().clone()).unwrap());
    for expression in ["sqrt(a)", "acos(a + 0.03)", "a^0.3"] {
        let error = Evaluator::new(Options::new()).evaluate(expression, &inputs).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Domain, "{expression}");
    }
}

#[test]
fn exact_weights_of_any_range_have_a_logarithm_and_a_reciprocal() {
    let spin = |digit: usize| 2.0 * digit as f64 - 1.0;
    for sites in [30, 300] {
        let core = |site: usize| {
            let is_last = site + 1 == sites;
            Core::from_fn(
                if site == 0 { 1 } else { 2 },
                2,
                if is_last { 1 } else { 2 },
                |left, digit, right| {
                    f64::from(is_last || right == digit)
                        * if site == 0 { 1.0 } else { (spin(left) * spin(digit)).exp() }
                },
            )
        };
        let weights = Train::new((0..sites).map(|site| core(site).unwrap()).collect()).unwrap();
        let inputs = Inputs::new().field("w", Field::bare(weights.clone()).unwrap());
        let log = sound("log(w)", &inputs, &Options::new());
        let alternating: Vec<u64> = (0..sites as u64).map(|site| site % 2).collect();
        assert!(
            log.train().rank() == 3 && (log.value(&alternating).unwrap() + (sites - 1) as f64).abs() < 1e-8
        );
        // Turning every other spin over maps the weights to their reciprocals.
        let ratio = sound("1/w", &inputs, &Options::new()).sum().unwrap() / weights.sum();
        assert!((ratio.value() - 1.0).abs() < 1e-9);
    }
}

#[test]
fn the_iteration_copes_with_steep_exponentials() {
    let cases: [crate::Formula; 3] = [
        ("1/(1 + exp(40*x))", |x| 1.0 / (1.0 + (40.0 * x).exp())),
        ("log(1 + exp(30*x))", |x| (30.0 * x).exp().ln_1p()),
        ("1/cosh(25*x)", |x| 1.0 / (25.0 * x).cosh()),
    ];
    for (expression, function) in cases {
        let got = eval(expression, &on_axis(-1.0, 1.0, 30), Method::Iterative, &Options::new());
        for index in (0..1 << 30).step_by(9_999_991) {
            let want = function(index as f64 / f64::from(1 << 29) - 1.0);
            assert!(
                (got.value.value(&[index]).unwrap() - want).abs() < 1e-8,
                "{expression} {:?}",
                got.report
            );
        }
    }
}

#[test]
fn deflation_finds_the_roots_between_tails_that_fade() {
    let field = sound("(4*x^2 - 2)*exp(-x^2/2)", &on_axis(-10.0, 10.0, 30), &Options::new());
    let found = roots_by_deflation(&field, &Engine::default(), &Options::new()).unwrap();
    assert_eq!(found.coordinates.len(), 2, "{found:?}");
    assert!(
        (found.coordinates[0] + FRAC_1_SQRT_2).abs() < 1e-8
            && (found.coordinates[1] - FRAC_1_SQRT_2).abs() < 1e-8
    );
    assert!(found.warnings.iter().all(|warning| !warning.contains("undecided")), "{found:?}");
}

#[test]
fn the_minimum_of_rosenbrocks_function_is_found_and_proven() {
    for count in [5, 20] {
        let expression = sum(count - 1, |k| format!("100*(x{} - x{k}^2)^2 + (1 - x{k})^2", k + 1));
        let field = sound(&expression, &axes(count, -2.0, 2.0, 8, Layout::Sequential), &Options::new());
        let found = minima(&field, 1, &Options::new()).unwrap();
        assert!(found.certified && found.candidates[0].index == vec![192; count], "{found:?}");
    }
    // With twelve bits an axis there are too many prefixes to merge, and the sweeps must find the valley.
    let expression = sum(5, |k| format!("100*(x{} - x{k}^2)^2 + (1 - x{k})^2", k + 1));
    let field = sound(&expression, &axes(6, -2.0, 2.0, 12, Layout::Sequential), &Options::new());
    let least = minima(&field, 1, &Options::new()).unwrap().candidates[0].value.value();
    assert!(least < 1e-2, "{least}");
}

#[test]
fn a_complex_polynomial_meets_the_chosen_multiplier() {
    struct Failing;
    impl Multiplier for Failing {
        fn name(&self) -> &str {
            "failing"
        }
        fn multiply(&self, _: &Train, _: &Train, _: &Options) -> Result<Outcome<Train>> {
            Err(Error::new(ErrorKind::Plugin, "out of order"))
        }
    }
    let evaluator = Evaluator::new(Options::new());
    let inputs =
        Inputs::new().field("z", evaluator.evaluate("expi(x)", &on_axis(0.0, 3.0, 12)).unwrap().value);
    let failed =
        evaluator.with_primitives(Arc::new(Engine::new(Arc::new(Failing)))).evaluate("z*z*z", &inputs);
    assert_eq!(failed.unwrap_err().to_string(), "out of order");
}

#[test]
fn wide_formulas_are_built_from_their_terms() {
    const AXES: usize = 50;
    let over = |term: &str| sum(AXES, |k| term.replace('x', &format!("x{k}")));
    type Case = (String, fn(&[f64]) -> f64, f64);
    let cases: [Case; 3] = [
        (
            over("x^2 - 10*cos(2*pi*x) + 10"),
            |x| x.iter().map(|x| x * x - 10.0 * (2.0 * PI * x).cos() + 10.0).sum(),
            1e-11,
        ),
        (format!("1/(300 + {})", over("x")), |x| (300.0 + x.iter().sum::<f64>()).recip(), 1e-9),
        (
            format!("exp(-0.2*sqrt(({})/50))", over("x^2")),
            |x| (-0.2 * (x.iter().map(|x| x * x).sum::<f64>() / 50.0).sqrt()).exp(),
            1e-7,
        ),
    ];
    let mut rng = fastrand::Rng::with_seed(1);
    for (expression, formula, accuracy) in cases {
        let field = sound(&expression, &axes(AXES, -5.0, 5.0, 4, Layout::Sequential), &Options::new());
        for _ in 0..20 {
            let index: Vec<u64> = (0..AXES).map(|_| rng.u64(..16)).collect();
            let want = formula(&index.iter().map(|&i| -5.0 + 0.625 * i as f64).collect::<Vec<_>>());
            assert!((field.value(&index).unwrap() / want - 1.0).abs() < accuracy, "{expression:.40}");
        }
    }
}

#[test]
fn a_long_train_is_squared_exactly_and_its_check_keeps_to_the_memory_limit() {
    let train = Train::<f64>::random(&[2; 5000], 2, 1).unwrap();
    let train = train.clone().scaled(itnt::tt::Scaled::from(1.0) / train.rms());
    let inputs = Inputs::new().field("x", Field::bare(train.clone()).unwrap());
    let square = sound("x*x", &inputs, &Options::new());
    assert!((square.train().sum().log2() - 2.0 * train.norm().log2()).abs() < 1e-6);
    let tight = Evaluator::new(Options::new().with_max_memory(20_000_000));
    let refused = tight.with_method(Method::Iterative).evaluate("x*x", &inputs).unwrap_err();
    assert!(refused.kind() == ErrorKind::Limit && refused.to_string().contains("points"), "{refused}");
}
