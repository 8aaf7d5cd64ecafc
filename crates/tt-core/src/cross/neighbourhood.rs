//! Random points at every scale around chosen centres, and the density with which they are drawn.

use std::collections::BTreeSet;

use crate::Grid;

/// Boxes around centres. The box of level `k` spans what the sites from `k` on span, in both directions.
pub(super) struct Neighbourhoods<'a> {
    grid: &'a Grid,
    centres: Vec<Vec<u64>>,
    /// For each centre and level `k`, the base-2 logarithm of the sum of `1 / volume` over levels up to `k`.
    log_sums: Vec<Vec<f64>>,
    /// Points drawn around each centre.
    draws: usize,
    /// Points that are always taken, besides the centres.
    edges: BTreeSet<Vec<u64>>,
}

pub(super) fn log_add(a: f64, b: f64) -> f64 {
    let high = a.max(b);
    let low = a.min(b);
    if low < high - 60.0 || low == f64::NEG_INFINITY {
        high
    } else {
        high + (1.0 + (low - high).exp2()).log2()
    }
}

impl<'a> Neighbourhoods<'a> {
    pub fn new(grid: &'a Grid, mut centres: Vec<Vec<u64>>, points: usize) -> Self {
        centres.retain(|centre| grid.holds(centre));
        centres.sort();
        centres.dedup();
        let sums = |centre: &Vec<u64>| {
            let mut log_volume = grid.points().log2();
            let mut sum = f64::NEG_INFINITY;
            let level = |site: &crate::Site| {
                sum = log_add(sum, -log_volume);
                let len = grid.axes()[site.axis].points();
                let width = |reach| Self::span(centre[site.axis], reach, len).count() as f64;
                log_volume += (width(site.stride) / width(site.stride * site.dim as u64)).log2();
                sum
            };
            grid.sites().iter().map(level).collect()
        };
        let draws = (points / centres.len().max(1)).clamp(2, 2 * grid.sites().len().max(1));
        Self { grid, log_sums: centres.iter().map(sums).collect(), centres, draws, edges: BTreeSet::new() }
    }

    /// Adds up to `most` points just outside the cells of `heavy` points and of the centres. Where a cross has
    /// cut a feature short, it has done so at the edge of a cell.
    pub fn with_edges(mut self, heavy: Vec<Vec<u64>>, most: usize, rng: &mut fastrand::Rng) -> Self {
        let mut centres = self.centres.clone();
        rng.shuffle(&mut centres);
        'all: for centre in heavy.iter().chain(&centres) {
            for site in self.grid.sites() {
                let start = centre[site.axis] / site.stride * site.stride;
                for outside in [start.wrapping_sub(1), start + site.stride]
                    .into_iter()
                    .filter(|&i| i < self.grid.axes()[site.axis].points())
                {
                    if self.edges.len() >= most {
                        break 'all;
                    }
                    let mut edge = centre.clone();
                    edge[site.axis] = outside;
                    self.edges.extend(self.centres.binary_search(&edge).is_err().then_some(edge));
                }
            }
        }
        self
    }

    fn span(centre: u64, reach: u64, len: u64) -> std::ops::Range<u64> {
        (centre + 1).saturating_sub(reach)..len.min(centre + reach)
    }

    /// The centres, the edges, and points drawn around the centres.
    pub fn draw(&self, rng: &mut fastrand::Rng) -> Vec<Vec<u64>> {
        let sites = self.grid.sites();
        let mut points = self.centres.iter().chain(&self.edges).cloned().collect::<Vec<_>>();
        for centre in &self.centres {
            for draw in 0..self.draws {
                let level = ((draw as f64 + rng.f64()) / self.draws as f64 * sites.len() as f64) as usize;
                let mut reach = vec![1; centre.len()];
                sites[level.min(sites.len() - 1)..]
                    .iter()
                    .for_each(|site| reach[site.axis] *= site.dim as u64);
                let along = |axis: usize| {
                    rng.u64(Self::span(centre[axis], reach[axis], self.grid.axes()[axis].points()))
                };
                points.push((0..centre.len()).map(along).collect());
            }
        }
        points
    }

    /// The base-2 logarithm of how often [`Neighbourhoods::draw`] gives this index, on average.
    pub fn log_density(&self, index: &[u64]) -> f64 {
        let sites = self.grid.sites();
        let per_level = (self.draws as f64 / sites.len() as f64).log2();
        let fixed = if self.edges.contains(index) { 0.0 } else { f64::NEG_INFINITY };
        self.centres.iter().zip(&self.log_sums).fold(fixed, |density, (centre, sums)| {
            match sites.iter().position(|site| index[site.axis].abs_diff(centre[site.axis]) >= site.stride) {
                Some(level) => log_add(density, per_level + sums[level]),
                None => log_add(density, log_add(0.0, per_level + sums[sites.len() - 1])),
            }
        })
    }
}
