//! Removing dependent channels without approximation.

use super::{Core, Train};
use crate::Scalar;
use crate::linalg::{Matrix, simd};
use crate::scaled::normalise;

impl Train {
    /// The same array at its least ranks, by Gaussian elimination.
    ///
    /// Rounding judges by the l2 norm, and so drops a value that stands at one point among 2^100. This
    /// removes only channels that are combinations of others to within roundoff, so it suits trains built from exact rules.
    #[must_use]
    pub fn reduced(self) -> Self {
        self.without_dependent_columns().mirrored().without_dependent_columns().mirrored()
    }

    /// The channels that stay are only scaled, to a largest entry near 1. So they remain as sparse and exact as they
    /// were, and the next core's entries tell how much they matter, whatever the range of the weights.
    fn without_dependent_columns(mut self) -> Self {
        for site in 0..self.sites() - 1 {
            let mut channels = self.cores[site].tall().t().to_matrix();
            let scales: Vec<i64> = (0..channels.rows).map(|i| normalise(channels.row_mut(i))).collect();
            let (kept, mixing) = eliminate(channels.clone());
            self.cores[site] =
                Core::from_tall(channels.select(&kept).view().t().to_matrix(), self.cores[site].dim);
            let next = &self.cores[site + 1];
            let (width, mut mixed) =
                (next.dim * next.right, Matrix::zeros(kept.len(), next.dim * next.right));
            for (place, channel, factor) in mixing {
                let factor = factor.times_pow2(scales[channel]);
                add_scaled(mixed.row_mut(place), factor, &next.data[channel * width..][..width]);
            }
            self.exponent = self.exponent.saturating_add(normalise(&mut mixed.data));
            self.cores[site + 1] = Core::from_wide(mixed, next.dim);
        }
        Self::assemble(self.cores, self.exponent)
    }
}

/// `target += factor * source`, where an entry that cancels to roundoff becomes exactly zero.
fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    for (x, &y) in target.iter_mut().zip(source) {
        let sum = *x + factor * y;
        *x = if sum.abs() <= 2e-15 * x.abs() { 0.0 } else { sum };
    }
}

/// Rows that span all, and each `(place among them, row, factor)` that rebuilds the rows that are not zero. Full
/// pivoting keeps the factors small.
fn eliminate(mut rest: Matrix) -> (Vec<usize>, Vec<(usize, usize, f64)>) {
    let mut sizes: Vec<f64> = (0..rest.rows).map(|i| simd::largest(rest.row(i))).collect();
    // For each row, the multiples of the pivot rows' remainders that were taken off it.
    let (mut kept, mut taken) = (Vec::new(), vec![Vec::new(); rest.rows]);
    let mut open: Vec<usize> = (0..rest.rows).collect();
    // What elimination leaves of a dependent row whose largest entry was near 1.
    let roundoff = 1e-15 * (rest.rows + 4).min(500) as f64;
    while let Some(place) = (0..open.len()).rev().max_by(|&a, &b| sizes[open[a]].total_cmp(&sizes[open[b]]))
        && sizes[open[place]] > roundoff
    {
        let chosen = open.remove(place);
        let pivot = rest.row(chosen).to_vec();
        let column = pivot.iter().position(|x| x.abs() == sizes[chosen]).unwrap_or(0);
        for &i in &open {
            let factor = rest[(i, column)] / pivot[column];
            if factor != 0.0 {
                add_scaled(rest.row_mut(i), -factor, &pivot);
                sizes[i] = simd::largest(rest.row(i));
                taken[i].push((kept.len(), factor));
            }
        }
        kept.push(chosen);
    }
    let mut mixing: Vec<_> = kept.iter().enumerate().map(|(place, &row)| (place, row, 1.0)).collect();
    for row in open {
        let mut factors = vec![0.0; kept.len()];
        taken[row].iter().for_each(|&(place, factor)| factors[place] = factor);
        for place in (0..kept.len()).rev() {
            let factor = factors[place];
            if factor != 0.0 {
                taken[kept[place]]
                    .iter()
                    .for_each(|&(j, part)| add_scaled(&mut factors[j..=j], -factor, &[part]));
                mixing.push((place, row, factor));
            }
        }
    }
    (if kept.is_empty() { vec![0] } else { kept }, mixing)
}
