//! The sweeps of a cross that samples as little as it can: one site at a time, with a few spare columns by which the
//! rank can grow.

use tt_core::{Core, Grid, Options, Result, Scalar, Train};

use super::oracle::Oracle;

/// A bond gets this many random columns beyond its rank, and a quarter of its rank more.
const SPARE_COLUMNS: usize = 2;
/// A pivot this small against the largest sample is roundoff.
const PIVOT_FLOOR: f64 = 2e-14;

/// The digits of some sites, from one end of the train inwards.
type Digits = Vec<usize>;

pub(super) struct Sweeper {
    /// The sites in the order of the next sweep.
    dims: Vec<usize>,
    is_backward: bool,
    /// For each bond that the next sweep crosses, from its far end: the pivots that the last sweep chose.
    suffixes: Vec<Vec<Digits>>,
    pins: Vec<Digits>,
    max_rank: usize,
    has_grown: bool,
    rng: fastrand::Rng,
}

/// Gaussian elimination with full pivoting. It gives the pivot rows, and each row as a combination of those.
fn skeleton<T: Scalar>(
    mut rest: Vec<T>,
    cols: usize,
    threshold: f64,
    max_rank: usize,
) -> (Vec<usize>, Vec<T>) {
    let rows = rest.len() / cols;
    let mut pivots: Vec<usize> = Vec::new();
    let mut weights: Vec<Vec<T>> = Vec::new();
    let mut floor = 0.0;
    while pivots.len() < max_rank.min(rows).min(cols) {
        let size = |place: usize| rest[place].re().abs() + rest[place].im().abs();
        let place = (0..rest.len()).max_by(|&a, &b| size(a).total_cmp(&size(b))).unwrap_or(0);
        if size(place) <= floor {
            break;
        }
        if pivots.is_empty() {
            floor = threshold.max(PIVOT_FLOOR) * size(place);
        }
        let row = place / cols;
        let unit = size(place).recip().min(f64::MAX);
        let factors: Vec<T> =
            (0..rows).map(|i| rest[i * cols + place % cols] * unit / (rest[place] * unit)).collect();
        let pivot_row = rest[row * cols..][..cols].to_vec();
        for (line, &factor) in rest.chunks_mut(cols).zip(&factors) {
            line.iter_mut().zip(&pivot_row).for_each(|(x, &y)| *x -= factor * y);
        }
        for column in &mut weights {
            let own = column[row];
            column.iter_mut().zip(&factors).for_each(|(x, &factor)| *x -= factor * own);
        }
        weights.push(factors);
        pivots.push(row);
    }
    if pivots.is_empty() {
        return (vec![0], (0..rows).map(|row| T::from(f64::from(row == 0))).collect());
    }
    let combinations = (0..rows).flat_map(|row| weights.iter().map(move |column| column[row])).collect();
    (pivots, combinations)
}

impl Sweeper {
    pub fn new(grid: &Grid, max_rank: usize, rng: fastrand::Rng) -> Self {
        let dims = grid.dims();
        Self {
            suffixes: vec![Vec::new(); dims.len()],
            dims,
            is_backward: false,
            pins: Vec::new(),
            max_rank,
            has_grown: true,
            rng,
        }
    }

    /// Whether the last sweep raised the sum of the ranks by more than a twentieth.
    pub fn has_grown(&self) -> bool {
        self.has_grown
    }

    /// Has the next sweep sample through these points.
    pub fn pin(&mut self, points: &[Digits]) {
        self.pins = points.to_vec();
        if !self.is_backward {
            self.pins.iter_mut().for_each(|pin| pin.reverse());
        }
    }

    /// The suffixes of `len` sites to sample: the last pivots, the pins, and some at random.
    fn columns(&mut self, len: usize) -> Vec<Digits> {
        let mut columns = self.suffixes[len].clone();
        let random = |_| self.dims.iter().rev().take(len).map(|&dim| self.rng.usize(..dim)).collect();
        let spare: Vec<Digits> = (0..SPARE_COLUMNS + columns.len() / 4).map(random).collect();
        for column in self.pins.iter().map(|pin| pin[..len].to_vec()).chain(spare) {
            if !columns.contains(&column) {
                columns.push(column);
            }
        }
        columns
    }

    /// The train that interpolates one sweep's samples, or none if the budget ends first.
    pub fn sweep<T: Scalar>(
        &mut self,
        oracle: &mut Oracle<'_, '_, T>,
        threshold: f64,
        options: &Options,
    ) -> Result<Option<Train<T>>> {
        let sites = self.dims.len();
        let mut prefixes: Vec<Vec<Digits>> = vec![vec![Vec::new()]];
        let mut cores = Vec::new();
        for site in 0..sites {
            options.progress("black box", site, sites)?;
            let dim = self.dims[site];
            let child = |prefix: &Digits, digit: usize| [&prefix[..], &[digit]].concat();
            let rows: Vec<Digits> = prefixes[site]
                .iter()
                .flat_map(|prefix| (0..dim).map(move |digit| child(prefix, digit)))
                .collect();
            let columns = self.columns(sites - 1 - site);
            let point = |row: &Digits, column: &Digits| {
                let (first, last) = if self.is_backward { (column, row) } else { (row, column) };
                first.iter().chain(last.iter().rev()).copied().collect()
            };
            let points: Vec<Digits> =
                rows.iter().flat_map(|row| columns.iter().map(|column| point(row, column))).collect();
            let Some(values) = oracle.values(&points)? else { return Ok(None) };
            if site + 1 == sites {
                cores.push(Core::new(prefixes[site].len(), dim, 1, values)?);
                break;
            }
            // An interpolation needs some rank to spare, which the rounding then takes away.
            let (pivots, weights) =
                skeleton(values, columns.len(), threshold, self.max_rank + self.max_rank / 2 + 2);
            cores.push(Core::new(prefixes[site].len(), dim, pivots.len(), weights)?);
            prefixes.push(pivots.into_iter().map(|row| rows[row].clone()).collect());
        }
        let total = |sets: &[Vec<Digits>]| sets.iter().map(Vec::len).sum::<usize>();
        self.has_grown = 20 * total(&prefixes) > 21 * total(&self.suffixes);
        let train = Train::new(cores)?;
        let train = if self.is_backward { train.mirrored() } else { train };
        self.suffixes = prefixes;
        self.dims.reverse();
        self.is_backward = !self.is_backward;
        Ok(Some(train))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_skeleton_finds_the_rank_and_rebuilds_every_row() {
        let values: Vec<f64> = (0..35).map(|i| f64::from(i / 5 + i % 5).cos()).collect();
        let (pivots, weights) = skeleton(values.clone(), 5, 1e-10, 9);
        assert_eq!(pivots.len(), 2);
        for (i, value) in values.iter().enumerate() {
            let rebuilt: f64 = (0..2).map(|k| weights[i / 5 * 2 + k] * values[pivots[k] * 5 + i % 5]).sum();
            assert!((rebuilt - value).abs() < 1e-12);
        }
    }
}
