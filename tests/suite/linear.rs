//! Linear operators and the Picard iteration against dense arrays.

use itnt::ops::linear::{self, Boundary, Stencil};
use itnt::ops::{Algebra, Picard, Stopping};
use itnt::prelude::*;
use proptest::prelude::*;

use crate::{error_of, eval, on_axis, points, relative_error, seeded};

fn random_field(shape: [usize; 2], sequential: bool, seed: u64) -> (Field, Vec<f64>) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let values: Vec<f64> = (0..shape[0] * shape[1]).map(|_| 1.0 + rng.f64()).collect();
    let axes = shape.map(|len| Axis::new(len as u64).spaced(1.0, 0.5));
    let grid =
        Grid::from_axes(axes.into(), if sequential { Layout::Sequential } else { Layout::Interleaved })
            .unwrap();
    (Field::from_dense(&values, grid, &Options::new()).unwrap().value, values)
}

fn close(got: Result<Outcome<Field>>, want: impl Iterator<Item = f64>) -> bool {
    let (got, want) = (got.unwrap().value.to_dense().unwrap(), want.collect::<Vec<_>>());
    got.len() == want.len() && got.iter().zip(want).all(|(got, want)| (got - want).abs() < 1e-9)
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn operators_along_an_axis(shape in [1usize..21, 1usize..21], axis in 0usize..2, sequential in any::<bool>(), kind in 0usize..3) {
        let ((field, values), options) = (random_field(shape, sequential, 1), Options::new());
        let boundary = [Boundary::Value(-3.0), Boundary::Nearest, Boundary::Periodic][kind];
        let (len, stride) = (shape[axis] as isize, [shape[1] as isize, 1][axis]);
        let place = |i: isize| i / stride % len;
        let at = |i: isize, offset: isize| {
            let wanted = place(i) + offset;
            let inside = if kind == 1 { wanted.clamp(0, len - 1) } else { wanted.rem_euclid(len) };
            if kind == 0 && inside != wanted { -3.0 } else { values[(i + (inside - place(i)) * stride) as usize] }
        };
        let all = || 0..values.len() as isize;
        prop_assert!(close(linear::shift_left(&field, axis, boundary, &options), all().map(|i| at(i, 1))));
        prop_assert!(close(linear::shift_right(&field, axis, boundary, &options), all().map(|i| at(i, -1))));
        let stencils = [(Stencil::Forward, [0.0, -2.0, 2.0]), (Stencil::Backward, [-2.0, 2.0, 0.0]), (Stencil::Central, [-1.0, 0.0, 1.0]), (Stencil::Second, [4.0, -8.0, 4.0])];
        for (stencil, [a, b, c]) in stencils {
            let want = all().map(|i| a * at(i, -1) + b * at(i, 0) + c * at(i, 1));
            prop_assert!(close(linear::difference(&field, axis, stencil, [boundary; 2], &options), want));
        }
        let integral = all().map(|i| (0..place(i)).map(|k| 0.25 * (at(i, -k) + at(i, -k - 1))).sum());
        prop_assert!(close(linear::cumulative_integral(&field, axis, &options), integral));

        let fine = linear::prolong(&field, axis, boundary, &options).unwrap();
        let back = linear::restrict(&fine.value, axis).unwrap();
        prop_assert!(error_of(&back, &values) < 1e-10 && back.grid().axes() == field.grid().axes());
        let between = |j: isize| {
            let i = j / (2 * len * stride) * len * stride + j / stride % (2 * len) / 2 * stride + j % stride;
            (at(i, 0) + at(i, j / stride % 2)) / 2.0
        };
        prop_assert!(close(Ok(fine), (0..2 * values.len() as isize).map(between)));
    }

    #[test]
    fn the_fourier_transform_is_the_plain_sum(bits in [0u32..5, 0u32..5], sequential in any::<bool>()) {
        let [rows, columns] = bits.map(|bits| 1usize << bits);
        let (field, values) = random_field([rows, columns], sequential, 2);
        let turns = |j: usize, k: usize| (j / columns * (k / columns)) as f64 / rows as f64 + (j % columns * (k % columns)) as f64 / columns as f64;
        let sum = |k| (0..values.len()).map(|j| values[j] * C64::cis(-std::f64::consts::TAU * turns(j, k))).sum();
        let spectrum = linear::fourier(&field, &Options::new()).unwrap().value;
        prop_assert!(relative_error(&spectrum.to_dense().unwrap(), &(0..values.len()).map(sum).collect::<Vec<C64>>()) < 1e-10);
        let back = linear::inverse_fourier(&spectrum, &Options::new()).unwrap().value;
        prop_assert!(relative_error(&back.to_dense().unwrap(), &field.to_complex().to_dense().unwrap()) < 1e-10);
    }
}

#[test]
fn a_tone_on_40_sites_has_two_lines() {
    let tone = eval("cos(2*pi*37*x)", &on_axis(0.0, 1.0, 40), Method::Auto, &Options::new()).value;
    let spectrum = linear::fourier(&tone, &Options::new().with_tol(1e-10)).unwrap().value;
    for (line, want) in [(37, 0.5), ((1 << 40) - 37, 0.5), (38, 0.0)] {
        assert!((spectrum.value(&[line]).unwrap() / 2f64.powi(40) - want).norm() < 1e-8);
    }
}

#[test]
fn a_gaussian_on_2_to_the_40_interleaved_points_has_its_known_spectrum_in_little_memory() {
    use std::f64::consts::{PI, TAU};
    let rate = 1e6;
    let centre = [0.52, 0.41];
    let inputs = ["x", "y"]
        .into_iter()
        .fold(Inputs::new(), |inputs, name| inputs.axis(Axis::interval(name, 0.0, 1.0, 20).unwrap()));
    let formula = format!("exp(-{rate}*((x - {})^2 + (y - {})^2))", centre[0], centre[1]);
    let field = eval(&formula, &inputs, Method::Auto, &Options::new().with_tol(1e-12)).value;
    let along =
        |k: i64, centre: f64| C64::cis(-TAU * k as f64 * centre) * (-(PI * k as f64).powi(2) / rate).exp();
    for tol in [1e-4, 1e-11] {
        let spectrum =
            linear::fourier(&field, &Options::new().with_tol(tol).with_max_memory(1 << 30)).unwrap();
        let mut missed = 0.0;
        let mut total = 0.0;
        for [j, k] in (-20..20).flat_map(|j| (-20..20).map(move |k| [83 * j + k, 79 * k - j])) {
            let wanted = along(j, centre[0]) * along(k, centre[1]) * (PI / rate * 2f64.powi(40));
            let got = spectrum.value.value(&[j, k].map(|own| own.rem_euclid(1 << 20) as u64)).unwrap();
            missed += (got - wanted).norm_sqr();
            total += wanted.norm_sqr();
        }
        let error = (missed / total).sqrt();
        assert!(
            spectrum.report.converged && error <= 2.0 * spectrum.report.error + 2e-12,
            "{error} {:?}",
            spectrum.report
        );
    }
}

#[test]
fn anderson_mixing_speeds_up_picard_and_divergence_is_reported() {
    let (engine, options) = (Engine::default(), Options::new());
    let x = eval("x", &on_axis(0.0, 1.0, 12), Method::Auto, &options).value;
    let algebra = Algebra::new(&engine, x.grid(), options.clone());
    let solve = |memory: usize, formula: &str| {
        let picard = Picard::new(Stopping::at(1e-10).with_patience(20)).with_memory(memory);
        picard
            .solve(&engine, x.train().clone(), &options, |w| algebra.formula(formula, &[w, x.train()]))
            .unwrap()
    };
    let [plain, mixed] = [1, 10].map(|memory| solve(memory, "b - 0.6*a*a"));
    let want: Vec<f64> = points(0.0, 1.0, 12).map(|x| ((1.0 + 2.4 * x).sqrt() - 1.0) / 1.2).collect();
    assert!(relative_error(&mixed.value.to_dense().unwrap(), &want) < 1e-9);
    assert!(plain.report.converged && 2 * mixed.report.iterations < plain.report.iterations);
    assert!(!solve(1, "3*a*a + 2").report.converged);
}
