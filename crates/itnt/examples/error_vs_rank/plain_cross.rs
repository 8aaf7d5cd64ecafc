//! Plain two-site cross interpolation, the paper's point of comparison: each bond passes through exactly as many
//! points as its rank, and nothing checks the result.

use itnt::prelude::*;
use itnt::tt::Core;
use itnt::tt::linalg::Matrix;

/// Elimination with full pivoting. Returns each pivot's row and column, and for each pivot its share in every row.
fn pivots(mut rest: Matrix, rank: usize) -> (Vec<(usize, usize)>, Vec<Vec<f64>>) {
    let (mut chosen, mut shares, mut first) = (Vec::new(), Vec::<Vec<f64>>::new(), None);
    while chosen.len() < rank {
        let size = |place: &usize| rest.data()[*place].abs();
        let place = (0..rest.data().len()).max_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or(0);
        let (row, column, pivot) = (place / rest.cols(), place % rest.cols(), rest.data()[place]);
        if pivot.abs() <= 1e-14 * *first.get_or_insert(pivot.abs()) {
            break;
        }
        let share: Vec<f64> = (0..rest.rows()).map(|i| rest[(i, column)] / pivot).collect();
        rest = Matrix::from_fn(rest.rows(), rest.cols(), |i, j| rest[(i, j)] - share[i] * rest[(row, j)]);
        for earlier in &mut shares {
            let at_pivot = earlier[row];
            earlier.iter_mut().zip(&share).for_each(|(x, y)| *x -= at_pivot * y);
        }
        chosen.push((row, column));
        shares.push(share);
    }
    (chosen, shares)
}

/// The train through `value(flat index)` on binary sites, after three sweeps each way from the point `start`.
pub fn interpolate(value: impl Fn(usize) -> f64, sites: usize, rank: usize, start: usize) -> Result<Train> {
    let mut rng = fastrand::Rng::with_seed(0);
    let seeds: Vec<usize> = (1..rank).map(|_| rng.usize(..1 << sites)).chain([start]).collect();
    let mut prefixes = vec![vec![0]; sites + 1];
    let mut suffixes: Vec<Vec<usize>> =
        (0..=sites).map(|bond| seeds.iter().map(|seed| seed % (1 << (sites - bond))).collect()).collect();
    let mut cores = Vec::new();
    for sweep in 0..7 {
        cores.clear();
        for step in 1..sites {
            let bond = if sweep % 2 == 0 { step } else { sites - step };
            let after = sites - bond;
            let rows: Vec<usize> = prefixes[bond - 1].iter().flat_map(|p| [2 * p, 2 * p + 1]).collect();
            let columns: Vec<usize> =
                suffixes[bond + 1].iter().flat_map(|&s| [s, s | 1 << (after - 1)]).collect();
            let block =
                Matrix::from_fn(rows.len(), columns.len(), |i, j| value(rows[i] << after | columns[j]));
            let (chosen, shares) = pivots(block, rank);
            (prefixes[bond], suffixes[bond]) = chosen.iter().map(|&(i, j)| (rows[i], columns[j])).unzip();
            cores.push(Core::from_fn(rows.len() / 2, 2, chosen.len(), |l, s, r| shares[r][2 * l + s])?);
        }
    }
    let last = &prefixes[sites - 1];
    cores.push(Core::from_fn(last.len(), 2, 1, |l, s, _| value(2 * last[l] + s))?);
    Train::new(cores)
}

#[test]
fn a_function_of_low_rank_is_recovered() {
    let value = |i: usize| (i as f64 / 300.0).sin() + (i as f64 / 4096.0).powi(3);
    let got = interpolate(value, 12, 6, 0).unwrap().to_dense().unwrap();
    assert!(got.iter().enumerate().all(|(i, x)| (x - value(i)).abs() < 1e-9));
}
