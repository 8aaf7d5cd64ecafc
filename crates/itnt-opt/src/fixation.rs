//! The paper's ways to find peaks: self-multiplication, and binary fixation.

use tt_core::linalg::{Matrix, product};
use tt_core::{Options, Primitive, Result, Scaled, Train};

use crate::model::{Model, Term};

/// One normalised self-multiplication.
pub(crate) fn squared(train: &Train, primitive: &dyn Primitive, options: &Options) -> Result<Train> {
    Ok(primitive.hadamard(train, train, options)?.value.normalised())
}

/// Binary fixation on the exact landscape, straight from its terms, in time linear in their size: each site takes
/// the value with the lower mean cost over the later sites.
pub(crate) fn fix_by_terms(model: &Model, incident: &[Vec<usize>]) -> Vec<usize> {
    // For each term: the product of its fixed factors, how many those are, and its open spins.
    let spins = |term: &Term| term.factors.iter().filter(|factor| factor.1[0] < 0).count();
    let mut states: Vec<(i8, usize, usize)> = model.terms.iter().map(|term| (1, 0, spins(term))).collect();
    let fix = |terms: &Vec<usize>| {
        let mut change = 0.0;
        for &index in terms {
            let (term, (product, fixed, spins)) = (&model.terms[index], &mut states[index]);
            let values = term.factors[*fixed].1;
            (*fixed, *spins) = (*fixed + 1, *spins - usize::from(values[0] < 0));
            let later =
                if *spins > 0 { 0.0 } else { 0.5f64.powi((term.factors.len() - *fixed).min(900) as i32) };
            change += term.weight * f64::from(*product * (values[1] - values[0])) * later;
        }
        let digit = usize::from(change < 0.0);
        terms
            .iter()
            .for_each(|&index| states[index].0 *= model.terms[index].factors[states[index].1 - 1].1[digit]);
        digit
    };
    incident.iter().map(fix).collect()
}

/// A row or a column, with its scale apart.
#[derive(Clone)]
struct Vector(Matrix, Scaled);

impl Vector {
    fn new(matrix: Matrix, scale: Scaled) -> Self {
        let norm = matrix.squared_norm().sqrt().max(1e-300);
        Self(Matrix::from_fn(matrix.rows(), matrix.cols(), |i, j| matrix[(i, j)] / norm), scale * norm.into())
    }
}

/// Binary fixation on one train. Peaks that were found stay in a list and are taken off the partial sums,
/// which deflates them with no new train and no growth of the rank.
pub(crate) struct Fixation<'a> {
    train: &'a Train,
    summed: Vec<Matrix>,
    excluded: Vec<(Vec<usize>, Scaled)>,
}

impl<'a> Fixation<'a> {
    pub fn new(train: &'a Train) -> Self {
        let sum = |core: &tt_core::Core| {
            Matrix::from_fn(core.left(), core.right(), |l, r| {
                (0..core.dim()).map(|s| core.get(l, s, r)).sum()
            })
        };
        Self { train, summed: train.cores().iter().map(sum).collect(), excluded: Vec::new() }
    }

    /// Leaves a point out of all later sums, and returns its value.
    pub fn exclude(&mut self, point: Vec<usize>) -> Result<Scaled> {
        let value = self.train.scaled_values(&[&point])?[0];
        if self.excluded.iter().all(|peak| peak.0 != point) {
            self.excluded.push((point, value));
        }
        Ok(value)
    }

    /// Fixes the sites in this order, each to the value whose partial sum over the free sites is largest in magnitude.
    pub fn peak(&self, order: &[usize]) -> Vec<usize> {
        let (cores, sites) = (self.train.cores(), self.train.sites());
        let mut fixed: Vec<Option<usize>> = vec![None; sites];
        let one = |exponent| Vector(Matrix::identity(1), Scaled::new(1.0, exponent));
        // The contractions of the first and of the last sites, as far as they are still valid.
        let (mut rows, mut columns) = (vec![one(self.train.exponent())], vec![one(0)]);
        let mut excluded: Vec<&(Vec<usize>, Scaled)> = self.excluded.iter().collect();
        for &site in order {
            let matrix = |k: usize| fixed[k].map_or(self.summed[k].view(), |digit| cores[k].slice(digit));
            for k in rows.len() - 1..site {
                rows.push(Vector::new(product(rows[k].0.view(), matrix(k)), rows[k].1));
            }
            for k in columns.len() - 1..sites - 1 - site {
                columns.push(Vector::new(product(matrix(sites - 1 - k), columns[k].0.view()), columns[k].1));
            }
            rows.truncate(site + 1);
            columns.truncate(sites - site);
            let (row, column) = (&rows[site], &columns[sites - 1 - site]);
            let sums = product(cores[site].extend(row.0.view()).view(), column.0.view());
            let size = |digit: usize| {
                let peaks = excluded.iter().filter(|peak| peak.0[site] == digit);
                peaks
                    .fold(Scaled::from(sums.data()[digit]) * row.1 * column.1, |sum, peak| {
                        sum + peak.1 * (-1.0).into()
                    })
                    .log2()
            };
            let digit =
                (0..cores[site].dim()).rev().max_by(|&a, &b| size(a).total_cmp(&size(b))).unwrap_or(0);
            fixed[site] = Some(digit);
            excluded.retain(|peak| peak.0[site] == digit);
        }
        fixed.into_iter().flatten().collect()
    }
}
