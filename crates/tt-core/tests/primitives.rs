//! The primitives against dense arrays.

mod common;

use common::{dense, digits, error, norm, seeded, trains};
use proptest::prelude::*;
use tt_core::{
    Addition, C64, Engine, ErrorKind, Options, Primitive, Scalar, Scaled, Sweep, Train, fit_product,
    multipliers,
};

fn products_agree<T: Scalar>(pair: &[Train<T>]) {
    let want: Vec<T> = dense(&pair[0]).iter().zip(dense(&pair[1])).map(|(&x, y)| x * y).collect();
    for entry in multipliers().list() {
        for enumeration in [true, false] {
            let options = Options::new().with_enumeration(enumeration);
            let got = Engine::new(entry.operator.clone()).hadamard(&pair[0], &pair[1], &options).unwrap();
            assert!(error(&dense(&got.value), &want) < 1e-10, "{} {:?}", entry.name, got.report);
            assert!(got.report.converged, "{} {:?}", entry.name, got.report);
        }
    }
}

fn sums_agree<T: Scalar>(all: &[Train<T>]) {
    // The first train comes twice, so the stacked sum is rank-deficient.
    let terms: Vec<(T, &Train<T>)> =
        all.iter().chain(&all[..1]).zip(1..).map(|(t, k)| (T::from_parts(k as f64, 0.5), t)).collect();
    let arrays: Vec<Vec<T>> = terms.iter().map(|term| dense(term.1)).collect();
    let want: Vec<T> = (0..arrays[0].len())
        .map(|i| terms.iter().zip(&arrays).map(|(term, x)| term.0 * x[i]).sum())
        .collect();
    for addition in [Addition::Exact, Addition::Variational] {
        let got = Engine::default().with_addition(addition).add(&terms, &Options::new()).unwrap().value;
        assert!(error(&dense(&got), &want) < 1e-10, "{addition:?}");
        assert!(got.rank() <= all.iter().map(Train::rank).sum());
    }
}

fn rounding_is_honest<T: Scalar>(train: &Train<T>, rank: usize) {
    for sweep in [Sweep::FromFirst, Sweep::FromLast] {
        let capped = train.round_from(sweep, &Options::new().with_max_rank(rank)).unwrap();
        assert!(capped.value.rank() <= rank);
        assert!((error(&dense(&capped.value), &dense(train)) - capped.report.error).abs() < 1e-7);
        let loose = train.round_from(sweep, &Options::new().with_tol(0.3)).unwrap();
        assert!(error(&dense(&loose.value), &dense(train)) <= 0.3);
    }
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn every_multiplier_agrees_with_dense(real in trains::<f64>(2), complex in trains::<C64>(2)) {
        products_agree(&real);
        products_agree(&complex);
    }

    #[test]
    fn both_additions_agree_with_dense(real in trains::<f64>(4), complex in trains::<C64>(3)) {
        sums_agree(&real);
        sums_agree(&complex);
    }

    #[test]
    fn rounding_reports_its_error(real in trains::<f64>(1), complex in trains::<C64>(1), rank in 1usize..5) {
        rounding_is_honest(&real[0], rank);
        rounding_is_honest(&complex[0], rank);
    }

    #[test]
    fn a_train_minus_itself_is_zero(one in trains::<f64>(1)) {
        let rounded = one[0].round(&Options::new()).unwrap().value;
        let rest = Engine::default().add(&[(1.0, &one[0]), (-1.0, &rounded)], &Options::new()).unwrap().value;
        prop_assert!(norm(&dense(&rest)) <= 1e-13 * norm(&dense(&one[0])));
    }

    #[test]
    fn contractions_agree_with_dense(pair in trains::<C64>(2), subset in any::<u8>()) {
        let (a, dims) = (&pair[0], pair[0].dims());
        let (x, y) = (dense(a), dense(&pair[1]));
        let close = |got: C64, want: C64, size: f64| (got - want).norm() <= 1e-11 * size;
        prop_assert!(error(&a.to_dense().unwrap(), &x) < 1e-12);
        prop_assert!(error(&dense(&Train::from_dense(&x, &dims, &Options::new()).unwrap().value), &x) < 1e-11);
        let points: Vec<_> = (0..x.len()).map(|i| digits(i, &dims)).collect();
        prop_assert!(error(&a.values(&points).unwrap(), &x) < 1e-12);
        prop_assert!(error(&dense(&a.imaginary_part()), &x.iter().map(|z| z.im).collect::<Vec<_>>()) < 1e-11);
        prop_assert!(error(&dense(&a.real_part()), &x.iter().map(|z| z.re).collect::<Vec<_>>()) < 1e-11);
        prop_assert!(close(a.norm().value().into(), norm(&x).into(), norm(&x)));
        prop_assert!(close(a.dot(&pair[1]).unwrap().value(), x.iter().zip(&y).map(|(x, y)| x.conj() * y).sum(), norm(&x) * norm(&y)));
        for (site, sums) in a.partial_sums().iter().enumerate() {
            for (digit, sum) in sums.iter().enumerate() {
                let part: Vec<C64> = (0..x.len()).filter(|&i| points[i][site] == digit).map(|i| x[i]).collect();
                prop_assert!(close(sum.value(), part.iter().sum(), norm(&x)));
                prop_assert!(error(&dense(&a.slice(&[(site, digit)]).unwrap()), &part) < 1e-10);
            }
        }
        let summed: Vec<usize> = (0..dims.len()).filter(|site| subset >> site & 1 == 1).collect();
        let got = dense(&Engine::default().integrate(a, &summed).unwrap());
        let mut want = vec![C64::ZERO; got.len()];
        for (point, value) in points.iter().zip(&x) {
            want[(0..dims.len()).filter(|site| !summed.contains(site)).fold(0, |i, site| i * dims[site] + point[site])] += value;
        }
        prop_assert!(got.iter().zip(&want).all(|(&got, &want)| close(got, want, norm(&x))));
    }

    #[test]
    fn the_range_of_a_small_train_is_exact(one in trains::<f64>(1)) {
        let (x, range) = (dense(&one[0]), one[0].range().unwrap());
        prop_assert!((range.high - x.iter().copied().fold(f64::MIN, f64::max)).abs() <= 1e-12 * norm(&x));
        prop_assert!((range.low - x.iter().copied().fold(f64::MAX, f64::min)).abs() <= 1e-12 * norm(&x));
    }
}

#[test]
fn two_thousand_sites_do_not_overflow() {
    let (dims, engine, options) = ([2; 2000], Engine::default(), Options::new());
    let three = Train::constant(&dims, 3.0).unwrap();
    assert_eq!(three.sum(), Scaled::new(3.0, 2000));
    assert!((three.norm().log2() - 1000.0 - 3f64.log2()).abs() < 1e-9);
    let orthogonal = three.round(&options).unwrap().value;
    let sum = engine.add(&[(1.0, &three), (2.0, &orthogonal)], &options).unwrap().value;
    assert!((sum.value(&[1; 2000]).unwrap() - 9.0).abs() < 1e-9);
    let huge = sum.scaled(Scaled::new(1.0, 5000));
    for entry in multipliers().list() {
        let square = Engine::new(entry.operator).hadamard(&huge, &huge, &options).unwrap().value;
        assert!((square.mean().log2() - 10_000.0 - 81f64.log2()).abs() < 1e-8, "{}", entry.name);
    }
}

#[test]
fn samples_follow_the_squared_values() {
    let train = Train::<C64>::random(&[2, 3, 2], 2, 5).unwrap();
    let (values, points) = (dense(&train), train.sample(40_000, 1).unwrap());
    for (i, value) in values.iter().enumerate() {
        let share = points.iter().filter(|point| **point == digits(i, &[2, 3, 2])).count() as f64 / 40_000.0;
        assert!((share - value.norm_sqr() / norm(&values).powi(2)).abs() < 0.01);
    }
    assert!(Train::constant(&[2, 2], 0.0).unwrap().sample(1, 1).is_err());
}

#[test]
fn capped_products_are_near_the_floor_and_report_their_error() {
    let dims = [2; 16];
    let peak =
        |i: usize| (1..40).map(|k| (i as f64 * (k * k) as f64 * 3e-4).sin() / (k * k) as f64).sum::<f64>();
    let a = Train::from_dense(
        &(0..1 << 16).map(peak).collect::<Vec<_>>(),
        &dims,
        &Options::new().with_max_rank(30),
    )
    .unwrap()
    .value;
    let want: Vec<f64> = dense(&a).iter().map(|x| x * x).collect();
    let options = Options::new().with_max_rank(30).with_enumeration(false);
    let floor = Train::from_dense(&want, &dims, &options).unwrap().report.error;
    let mut results: Vec<_> =
        multipliers().list().iter().map(|entry| entry.operator.multiply(&a, &a, &options).unwrap()).collect();
    results.push(fit_product(&a, &a, &results[0].value, &options).unwrap());
    for got in results {
        let actual = error(&dense(&got.value), &want);
        assert!(
            actual < floor * if got.report.method == "zipup" { 5.0 } else { 1.3 },
            "{actual} {floor} {:?}",
            got.report
        );
        assert!((0.5..2.0).contains(&(got.report.error / actual)), "{actual} {:?}", got.report);
        assert!(got.report.error_bound.is_none_or(|bound| bound >= 0.999 * actual));
    }
}

#[test]
fn work_past_the_memory_limit_is_refused_with_a_rank_that_fits() {
    let x = Train::<f64>::random(&[2; 40], 40, 1).unwrap();
    let options = Options::new().with_max_memory(30_000_000);
    let refusal = Engine::default().hadamard(&x, &x, &options.clone().with_max_rank(1000)).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Limit);
    let rank: usize = refusal.to_string().rsplit(' ').nth(2).unwrap().parse().unwrap();
    let cross = Engine::with_multiplier("cross").unwrap();
    assert_eq!(cross.hadamard(&x, &x, &options.with_max_rank(rank)).unwrap().value.rank(), rank);
}

#[test]
fn the_default_product_stays_accurate_on_a_long_train_with_a_flat_spectrum() {
    // A constant plus fifteen waves, each with a random phase for every site.
    let (dims, mut rng) = ([2; 150], fastrand::Rng::with_seed(1));
    let mut wave = |_| {
        let core = |_| tt_core::Core::new(1, 2, 1, vec![C64::ONE, C64::cis(6.3 * rng.f64())]).unwrap();
        Train::new(dims.iter().map(core).collect()).unwrap().real_part()
    };
    let (waves, one): (Vec<Train>, _) =
        ((0..15).map(&mut wave).collect(), Train::constant(&dims, 1.0).unwrap());
    let terms = (1..).zip(&waves).map(|(k, wave)| (f64::from(k).powi(-2), wave)).chain([(3.0, &one)]);
    let x = Train::sum_of(&terms.collect::<Vec<_>>()).unwrap();
    let got = Engine::default().hadamard(&x, &x, &Options::new().with_max_rank(31)).unwrap().value;
    let points: Vec<Vec<usize>> = (0..2000).map(|_| dims.iter().map(|_| rng.usize(..2)).collect()).collect();
    let values = x.values(&points).unwrap();
    let want: Vec<f64> = values.iter().map(|x| x * x).collect();
    // The best straight line in x has this rank, so the default must beat it.
    let line: Vec<f64> = values.iter().map(|x| 6.0 * x - 8.46).collect();
    assert!(error(&got.values(&points).unwrap(), &want) < 0.5 * error(&line, &want));
}
