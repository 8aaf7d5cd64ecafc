//! Compression keeps an array's largest value, at a small and bounded price.

mod common;

use common::{error, seeded};
use proptest::prelude::*;
use tt_core::{C64, Field, Grid, Options, Scalar, Train};

/// Slow waves and noise, with a bump whose top is at `peak`.
fn bumpy(sites: usize, peak: usize, seed: u64) -> Vec<f64> {
    let (mut rng, points) = (fastrand::Rng::with_seed(seed), 1usize << sites);
    let value = |i: usize| {
        let (x, away) = (i as f64 / points as f64, (i as f64 - peak as f64) / 8.0);
        (30.0 * x * x).sin() + 4.0 * (-away * away).exp() + 0.1 * (rng.f64() - 0.5)
    };
    (0..points).map(value).collect()
}

/// The error and the miss at the largest value, of the field and then of the plain TT-SVD.
fn both_ways<T: Scalar>(data: &[T], dims: &[usize], options: &Options) -> [(f64, f64); 2] {
    let size = |i: &usize| data[*i].modulus();
    let peak = (0..data.len()).max_by(|a, b| size(a).total_cmp(&size(b))).unwrap();
    let field = Field::from_dense(data, Grid::of_sites(dims).unwrap(), options).unwrap();
    [field.map(|field| field.train().clone()), Train::from_dense(data, dims, options).unwrap()].map(|got| {
        let values = got.value.to_dense().unwrap();
        let actual = error(&values, data);
        assert!((got.report.error - actual).abs() < 1e-6 * actual + 1e-12, "{actual} {:?}", got.report);
        (actual, (values[peak] - data[peak]).modulus())
    })
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn the_price_is_bounded(sites in 5usize..13, seed in any::<u64>(), rank in 1usize..12, digits in 0.3..3f64) {
        let data = bumpy(sites, seed as usize % (1 << sites), seed);
        let (options, mut squares) = (Options::new().with_max_rank(rank), 0.0);
        for cut in 1..sites {
            let [kept, plain] = both_ways(&data, &[1 << cut, 1 << (sites - cut)], &options);
            prop_assert!(kept.0 <= 1.005 * plain.0 + 1e-12, "{cut} {kept:?} {plain:?}");
            squares += plain.0 * plain.0;
        }
        // The bound of a TT-SVD, with the price of each cut.
        prop_assert!(both_ways(&data, &vec![2; sites], &options)[0].0 <= 1.005 * squares.sqrt() + 1e-12);
        let tol = 10f64.powf(-digits);
        prop_assert!(both_ways(&data, &vec![2; sites], &Options::new().with_tol(tol))[0].0 <= tol);
    }
}

#[test]
fn the_peak_survives_in_memory_and_in_passes() {
    fn check<T: Scalar>(data: &[T]) {
        let [kept, plain] =
            both_ways(data, &vec![2; data.len().ilog2() as usize], &Options::new().with_max_rank(12));
        assert!(kept.0 <= 1.005 * plain.0 && kept.1 < 0.01 * plain.1, "{kept:?} {plain:?}");
    }
    for (sites, peak) in [(16, 41_234), (22, 1_234_567)] {
        check(&bumpy(sites, peak, 1).into_iter().map(|x| -1e100 * x).collect::<Vec<_>>());
    }
    check(&bumpy(16, 999, 2).into_iter().map(|x| C64::new(0.6 * x, -0.8 * x)).collect::<Vec<_>>());
}
