//! Grids, padding, compression, the cross and landscapes against dense arrays.

mod common;

use common::{dense, digits, error, norm, seeded};
use proptest::prelude::*;
use tt_core::{Cross, ErrorKind, Factor, Field, Grid, Layout, Options, Problem, Subdivision};

fn wavy(shape: &[u64]) -> Vec<f64> {
    let dims: Vec<usize> = shape.iter().map(|&len| len as usize).collect();
    let value = |i| {
        3.0 + digits(i, &dims).iter().zip(1..).map(|(&x, k)| (x * x * k) as f64 * 1e-3).sum::<f64>().sin()
    };
    (0..dims.iter().product()).map(value).collect()
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn padding_never_shows(shape in prop::collection::vec(1u64..40, 1..4), sequential in any::<bool>(), rank in 1usize..6) {
        let grid = Grid::new(&shape, if sequential { Layout::Sequential } else { Layout::Interleaved }).unwrap();
        let data = wavy(&shape);
        let whole = Field::from_dense(&data, grid.clone(), &Options::new()).unwrap().value;
        prop_assert!(error(&whole.to_dense().unwrap(), &data) < 1e-11);

        let rough = Field::from_dense(&data, grid, &Options::new().with_max_rank(rank)).unwrap();
        let (field, values) = (&rough.value, rough.value.to_dense().unwrap());
        prop_assert!((rough.report.error - error(&values, &data)).abs() < 1e-7);
        prop_assert!((field.sum().unwrap().value() / values.iter().sum::<f64>() - 1.0).abs() < 1e-10);
        prop_assert!((field.norm().unwrap().value() / norm(&values) - 1.0).abs() < 1e-10);
        prop_assert!(field.grid().contains(&field.range().high_point));
        let row = values.len() / shape[0] as usize;
        prop_assert!(error(&field.slice(&[(0, shape[0] - 1)]).unwrap().to_dense().unwrap(), &values[values.len() - row..]) < 1e-11);
    }

    #[test]
    fn cells_enclose_their_values(shape in prop::collection::vec(1u64..30, 1..3)) {
        let field = Field::from_dense(&wavy(&shape), Grid::new(&shape, Layout::Interleaved).unwrap(), &Options::new()).unwrap().value;
        let (tree, values) = (Subdivision::new(&field), dense(field.train()));
        let mut cells = tree.root();
        while !tree.is_leaf(&cells) {
            cells = tree.split(&cells);
            for (summary, part) in tree.summaries(&cells).iter().zip(values.chunks(values.len() / cells.count())) {
                prop_assert!(part.iter().all(|&x| summary.low - 1e-10 <= x && x <= summary.high + 1e-10));
            }
        }
    }

    #[test]
    fn landscapes_keep_their_digits_over_any_range_of_weights(seed in any::<u64>(), bits in 0i32..90) {
        let (mut problem, mut rng) = (Problem::new(9).unwrap(), fastrand::Rng::with_seed(seed));
        for _ in 0..30 {
            let weight = (rng.f64() - 0.5) * 2f64.powi(if rng.bool() { bits } else { 0 });
            let factor = |_| [Factor::False, Factor::True, Factor::Spin][rng.usize(..3)](rng.usize(..9));
            problem.add_term(weight, &(0..4).map(factor).collect::<Vec<_>>()).unwrap();
        }
        let value = |i| problem.evaluate(&digits(i, &[2; 9]).iter().map(|&bit| bit == 1).collect::<Vec<_>>()).unwrap();
        let want: Vec<f64> = (0..512).map(|i| value(i).objective.to_f64()).collect();
        prop_assert!(error(&dense(&problem.landscape(&Options::new()).unwrap()), &want) < 1e-13);
    }

    #[test]
    fn landscapes_are_exact_and_minimal(terms in prop::collection::vec((-9i32..9, prop::collection::vec((0usize..7, 0usize..3), 0..6)), 0..14)) {
        let mut problem = Problem::new(7).unwrap();
        let factor = |&(variable, kind): &(usize, usize)| [Factor::False, Factor::True, Factor::Spin][kind](variable);
        for (weight, factors) in &terms {
            problem.add_term(f64::from(*weight), &factors.iter().map(factor).collect::<Vec<_>>()).unwrap();
        }
        let value = |bits: Vec<usize>| -> f64 {
            let factor = |&(variable, kind): &(usize, usize)| [[1.0, 0.0], [0.0, 1.0], [-1.0, 1.0]][kind][bits[variable]];
            terms.iter().map(|(weight, factors)| f64::from(*weight) * factors.iter().map(factor).product::<f64>()).sum()
        };
        let want: Vec<f64> = (0..128).map(|i| value(digits(i, &[2; 7]))).collect();
        let landscape = problem.landscape(&Options::new()).unwrap();
        prop_assert!(dense(&landscape).iter().zip(&want).all(|(x, y)| (x - y).abs() < 1e-9));
        prop_assert_eq!(landscape.ranks(), tt_core::Train::from_dense(&want, &[2; 7], &Options::new()).unwrap().report.ranks);
        prop_assert_eq!(problem.evaluate(&[true; 7]).unwrap().objective.to_f64(), want[127]);
    }
}

#[test]
fn a_large_array_is_compressed_in_passes() {
    let shape = [2100, 1030];
    let value = |i: i32| 1e200 * (f64::from(i / 1030 - 900).hypot(f64::from(i % 1030) + 40.0) / 30.0).sin();
    let data: Vec<f64> = (0..2100 * 1030).map(value).collect();
    for (options, limit) in [
        (Options::new().with_tol(1e-4), 1e-4),
        (Options::new().with_tol(1e-10), 1e-10),
        (Options::new().with_max_rank(12), 1.0),
    ] {
        let got =
            Field::from_dense(&data, Grid::new(&shape, Layout::Interleaved).unwrap(), &options).unwrap();
        let actual = error(&got.value.to_dense().unwrap(), &data);
        assert!(
            actual <= limit && (got.report.error / actual - 1.0).abs() < 0.01,
            "{actual} {:?}",
            got.report
        );
    }
}

#[test]
fn the_cross_adapts_its_rank_to_a_tolerance() {
    let grid = Grid::new(&[900, 700], Layout::Interleaved).unwrap();
    let (x, y) = (grid.coordinate(0).unwrap(), grid.coordinate(1).unwrap());
    // Undefined on the padding.
    let f = |x: f64, y: f64| (950.5 - x).sqrt() * ((x - 300.0).hypot(y - 200.0) / 40.0).cos();
    let kernel = |inputs: &[&[f64]], out: &mut [f64]| {
        out.iter_mut().enumerate().for_each(|(i, out)| *out = f(inputs[0][i], inputs[1][i]));
        Ok(())
    };
    let want: Vec<f64> = (0..900 * 700).map(|i| f(f64::from(i / 700), f64::from(i % 700))).collect();
    for tol in [1e-3, 1e-9] {
        let options = Options::new().with_tol(tol).with_enumeration(false);
        let got = Cross::new(&[&x, &y], &kernel).unwrap().on_grid(&grid).unwrap().run(&options).unwrap();
        let actual = error(&Field::new(got.value, grid.clone()).unwrap().to_dense().unwrap(), &want);
        assert!(got.report.converged && actual < 1.5 * tol, "{actual} {:?}", got.report);
    }
    let failure = Cross::new(&[&x, &y], &kernel).unwrap().run(&Options::new()).unwrap_err();
    assert_eq!(failure.kind(), ErrorKind::Domain);
    assert!(grid.index(failure.point().unwrap())[0] > 950);
}

#[test]
fn a_long_clause_keeps_its_one_point() {
    let mut problem = Problem::new(300).unwrap();
    problem.add_clause(Some(7.0.into()), &(1..=300).collect::<Vec<_>>()).unwrap();
    problem.add_clause(Some(1.0.into()), &[1, 2]).unwrap();
    assert_eq!(problem.landscape(&Options::new()).unwrap().value(&[0; 300]).unwrap(), 8.0);
}

#[test]
fn clauses_of_three_need_one_channel_a_variable_and_two_more() {
    for weighted in [false, true] {
        let (mut problem, mut rng) = (Problem::new(60).unwrap(), fastrand::Rng::with_seed(1));
        for _ in 0..900 {
            let literals = [0; 3].map(|_| rng.i64(1..=60) * [1, -1][rng.usize(..2)]);
            problem.add_clause(Some(if weighted { rng.f64() } else { 1.0 }.into()), &literals).unwrap();
        }
        assert_eq!(problem.landscape(&Options::new()).unwrap().rank(), 62);
    }
}
