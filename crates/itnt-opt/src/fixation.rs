//! The paper's ways to find peaks: self-multiplication, and binary fixation.

use tt_core::linalg::{Matrix, product};
use tt_core::{Options, Primitive, Result, Scaled, Train};

use crate::model::{LEAST_WEIGHT, Model, Term};

/// A power of 2^40 tells apart all that a double can.
pub(crate) const MAX_SQUARINGS: usize = 40;
/// The mean of a longer term is taken at this length, so that it does not underflow.
const MOST_HALVINGS: usize = 900;

/// One normalised self-multiplication.
pub(crate) fn squared(train: &Train, primitive: &dyn Primitive, options: &Options) -> Result<Train> {
    Ok(primitive.hadamard(train, train, options)?.value.normalised())
}

/// Binary fixation on the exact landscape, straight from its terms, in time linear in their size: each site takes
/// the value with the lower mean cost over the later sites.
pub(crate) fn fix_by_terms(model: &Model, incident: &[Vec<usize>]) -> Vec<usize> {
    let spins = |term: &Term| term.factors.iter().filter(|factor| factor.1[0] < 0).count();
    let mut states: Vec<TermState> =
        model.terms.iter().map(|term| TermState { product: 1, fixed: 0, open_spins: spins(term) }).collect();
    let fix = |terms: &Vec<usize>| {
        let mut change = 0.0;
        for &index in terms {
            let term = &model.terms[index];
            let state = &mut states[index];
            let values = term.factors[state.fixed].1;
            state.fixed += 1;
            state.open_spins -= usize::from(values[0] < 0);
            let open = (term.factors.len() - state.fixed).min(MOST_HALVINGS);
            let later = if state.open_spins > 0 { 0.0 } else { 0.5f64.powi(open as i32) };
            change += term.weight * f64::from(state.product * (values[1] - values[0])) * later;
        }
        let digit = usize::from(change < 0.0);
        for &index in terms {
            let state = &mut states[index];
            state.product *= model.terms[index].factors[state.fixed - 1].1[digit];
        }
        digit
    };
    incident.iter().map(fix).collect()
}

/// A term while its sites are being fixed.
struct TermState {
    /// The product of its fixed factors.
    product: i8,
    /// How many those are.
    fixed: usize,
    open_spins: usize,
}

/// A row or a column, with its scale apart.
#[derive(Clone)]
struct Vector {
    unit: Matrix,
    scale: Scaled,
}

impl Vector {
    fn new(matrix: Matrix, scale: Scaled) -> Self {
        let norm = matrix.norm().max(LEAST_WEIGHT);
        let unit = Matrix::from_fn(matrix.rows(), matrix.cols(), |i, j| matrix[(i, j)] / norm);
        Self { unit, scale: scale * norm.into() }
    }
}

struct Peak {
    point: Vec<usize>,
    value: Scaled,
}

/// Binary fixation on one train. Peaks that were found stay in a list and are taken off the partial sums,
/// which deflates them with no new train and no growth of the rank.
pub(crate) struct Fixation<'a> {
    train: &'a Train,
    summed: Vec<Matrix>,
    excluded: Vec<Peak>,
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
        if self.excluded.iter().all(|peak| peak.point != point) {
            self.excluded.push(Peak { point, value });
        }
        Ok(value)
    }

    /// Fixes the sites in this order, each to the value whose partial sum over the free sites is largest in magnitude.
    pub fn peak(&self, order: &[usize]) -> Vec<usize> {
        let cores = self.train.cores();
        let sites = self.train.sites();
        let mut fixed: Vec<Option<usize>> = vec![None; sites];
        let one = |exponent| Vector { unit: Matrix::identity(1), scale: Scaled::new(1.0, exponent) };
        // The contractions of the first and of the last sites, as far as they are still valid.
        let mut rows = vec![one(self.train.exponent())];
        let mut columns = vec![one(0)];
        let mut excluded: Vec<&Peak> = self.excluded.iter().collect();
        for &site in order {
            let matrix = |k: usize| fixed[k].map_or(self.summed[k].view(), |digit| cores[k].slice(digit));
            for k in rows.len() - 1..site {
                rows.push(Vector::new(product(rows[k].unit.view(), matrix(k)), rows[k].scale));
            }
            for k in columns.len() - 1..sites - 1 - site {
                columns.push(Vector::new(
                    product(matrix(sites - 1 - k), columns[k].unit.view()),
                    columns[k].scale,
                ));
            }
            rows.truncate(site + 1);
            columns.truncate(sites - site);
            let row = &rows[site];
            let column = &columns[sites - 1 - site];
            let sums = product(cores[site].extend(row.unit.view()).view(), column.unit.view());
            let size = |digit: usize| {
                let peaks = excluded.iter().filter(|peak| peak.point[site] == digit);
                peaks
                    .fold(Scaled::from(sums.data()[digit]) * row.scale * column.scale, |sum, peak| {
                        sum + peak.value * (-1.0).into()
                    })
                    .log2()
            };
            let digit =
                (0..cores[site].dim()).rev().max_by(|&a, &b| size(a).total_cmp(&size(b))).unwrap_or(0);
            fixed[site] = Some(digit);
            excluded.retain(|peak| peak.point[site] == digit);
        }
        fixed.into_iter().flatten().collect()
    }
}
