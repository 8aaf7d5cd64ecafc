//! Dense oracles that share no code with the crate.
#![allow(dead_code)]

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tt_core::{Scalar, Train};

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

pub fn dense<T: Scalar>(train: &Train<T>) -> Vec<T> {
    let mut rows = vec![vec![T::ONE]];
    for core in train.cores() {
        let next = |row: &Vec<T>, s| {
            (0..core.right()).map(|r| (0..core.left()).map(|l| row[l] * core.get(l, s, r)).sum()).collect()
        };
        rows = rows.iter().flat_map(|row| (0..core.dim()).map(move |s| next(row, s))).collect();
    }
    rows.iter().map(|row| row[0].times_pow2(train.exponent())).collect()
}

pub fn digits(mut index: usize, dims: &[usize]) -> Vec<usize> {
    let mut point = vec![0; dims.len()];
    for (digit, dim) in point.iter_mut().zip(dims).rev() {
        (*digit, index) = (index % dim, index / dim);
    }
    point
}

pub fn norm<T: Scalar>(values: &[T]) -> f64 {
    values.iter().fold(0.0, |sum, x| x.modulus().hypot(sum))
}

pub fn error<T: Scalar>(got: &[T], want: &[T]) -> f64 {
    assert_eq!(got.len(), want.len());
    let distance = norm(&got.iter().zip(want).map(|(&x, &y)| x - y).collect::<Vec<_>>());
    if distance == 0.0 { 0.0 } else { distance / norm(want) }
}

/// Trains on the same sites, among them one-site, zero, huge and tiny ones.
pub fn trains<T: Scalar>(count: usize) -> impl Strategy<Value = Vec<Train<T>>> {
    let one = (1usize..7, any::<u64>(), prop::sample::select(vec![1.0, 1.0, 1.0, -3.0, 0.0, 1e140, 1e-140]));
    (prop::collection::vec(1usize..5, 1..7), prop::collection::vec(one, count)).prop_map(|(dims, all)| {
        all.into_iter()
            .map(|(rank, seed, scale)| Train::random(&dims, rank, seed).unwrap().scaled(T::from(scale)))
            .collect()
    })
}
