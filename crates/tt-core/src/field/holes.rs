//! Filling the holes of an array smoothly.
//!
//! The values in a hole never show, but they are compressed with the rest. A constant there makes a cliff, which
//! costs much rank. So each hole is filled from a coarser copy of the array, and then relaxed.

use crate::Scalar;
use crate::grid::{advance, outer_sums};

/// Sweeps of averaging at each scale. More gain little.
const RELAXATIONS: usize = 6;

/// Some neighbouring holes of one row, which lies along the last axis.
struct Run {
    row: usize,
    columns: std::ops::Range<usize>,
    /// The starts of the rows next to its own, each with the axis along which it lies.
    beside: Vec<(usize, usize)>,
}

fn strides(shape: &[usize]) -> Vec<usize> {
    (0..shape.len()).map(|axis| shape[axis + 1..].iter().product()).collect()
}

fn runs<T: Scalar>(values: &[T], shape: &[usize]) -> Vec<Run> {
    let Some((&len, outer)) = shape.split_last() else { return Vec::new() };
    let strides = strides(shape);
    let counts: Vec<u64> = outer.iter().map(|&len| len as u64).collect();
    let mut index = vec![0; outer.len()];
    let mut runs = Vec::new();
    for (row, own) in values.chunks_exact(len).enumerate() {
        let along = |axis: usize| {
            let before = (index[axis] > 0).then(|| row * len - strides[axis]);
            let after = (index[axis] + 1 < counts[axis]).then(|| row * len + strides[axis]);
            before.into_iter().chain(after).map(move |start| (start, axis))
        };
        let mut start = 0;
        for run in own.chunk_by(|a, b| a.finite() == b.finite()) {
            if !run[0].finite() {
                let beside = (0..outer.len()).flat_map(along).collect();
                runs.push(Run { row, columns: start..start + run.len(), beside });
            }
            start += run.len();
        }
        advance(&mut index, &counts);
    }
    runs
}

/// Replaces each NaN. `fallback` serves if every value is NaN.
pub fn fill_holes<T: Scalar>(values: &mut [T], shape: &[usize], fallback: T) {
    if !values.iter().any(|value| value.finite()) {
        values.fill(fallback);
        return;
    }
    let mut runs = runs(values, shape);
    let Some(&len) = shape.last().filter(|_| !runs.is_empty()) else { return };
    let last = shape.len() - 1;
    // Along an axis on which the holes never end, such as time for a coastline, neighbours have nothing to give.
    let mut has_shore = vec![false; shape.len()];
    for run in &runs {
        has_shore[last] |= run.columns.len() < len;
        for &(start, axis) in &run.beside {
            has_shore[axis] =
                has_shore[axis] || values[start..][run.columns.clone()].iter().any(|x| x.finite());
        }
    }
    runs.iter_mut().for_each(|run| run.beside.retain(|&(_, axis)| has_shore[axis]));

    let shifts: Vec<usize> = has_shore.iter().map(|&is_halved| usize::from(is_halved)).collect();
    let coarse_shape: Vec<usize> =
        shape.iter().zip(&shifts).map(|(len, shift)| ((len - 1) >> shift) + 1).collect();
    let coarse_strides = strides(&coarse_shape);
    let parents =
        |axis: usize| (0..shape[axis]).map(|i| (i >> shifts[axis]) * coarse_strides[axis]).collect();
    let parent_rows: Vec<usize> = outer_sums((0..last).map(parents));
    let mut sums = vec![(T::ZERO, 0.0); coarse_shape.iter().product()];
    for (row, parent) in values.chunks_exact(len).zip(&parent_rows) {
        for (column, &value) in row.iter().enumerate().filter(|(_, value)| value.finite()) {
            let (sum, count) = &mut sums[parent + (column >> shifts[last])];
            *sum += value;
            *count += 1.0;
        }
    }
    let mut coarse: Vec<T> = sums.into_iter().map(|(sum, count): (T, f64)| sum * count.recip()).collect();
    fill_holes(&mut coarse, &coarse_shape, fallback);
    for run in &runs {
        for column in run.columns.clone() {
            values[run.row * len + column] = coarse[parent_rows[run.row] + (column >> shifts[last])];
        }
    }
    for _ in 0..RELAXATIONS {
        runs.iter().for_each(|run| relax(values, run, len, has_shore[last]));
    }
}

/// Gives each hole of a run the mean of its neighbours. `is_along_row` says whether those in its own row count.
fn relax<T: Scalar>(values: &mut [T], run: &Run, len: usize, is_along_row: bool) {
    let start = run.row * len;
    let shares = [0, 1, 2].map(|in_row| ((run.beside.len() + in_row) as f64).recip());
    for column in run.columns.clone() {
        let mut sum = run.beside.iter().fold(T::ZERO, |sum, &(other, _)| sum + values[other + column]);
        let mut in_row = 0;
        if is_along_row && column + 1 < len {
            sum += values[start + column + 1];
            in_row += 1;
        }
        if is_along_row && column > 0 {
            sum += values[start + column - 1];
            in_row += 1;
        }
        values[start + column] = sum * shares[in_row];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hole_in_a_slope_is_filled_near_the_slope_of_its_own_step() {
        let slope = |i: usize| (i / 1024 * 1000 + i / 32 % 32 + i % 32) as f64;
        let is_hole = |i: usize| (10..20).contains(&(i / 32 % 32)) && (8..22).contains(&(i % 32));
        let mut values: Vec<f64> =
            (0..3 * 1024).map(|i| if is_hole(i) { f64::NAN } else { slope(i) }).collect();
        fill_holes(&mut values, &[3, 32, 32], 0.0);
        assert!(values.iter().enumerate().all(|(i, value)| (value - slope(i)).abs() < 1.5));
    }
}
