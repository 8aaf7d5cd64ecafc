//! One step of a sweep: fitting a core to samples, and choosing the prefixes of the next bond.

use std::collections::HashSet;
use std::sync::Arc;

use super::Cross;
use super::sets::{Chain, Children, Set};
use crate::linalg::{Cut, Matrix, product, range, rows, simd};
use crate::scaled::{normalise, shift};
use crate::train::Frames;
use crate::train::round::relative;
use crate::{Core, Error, ErrorKind, Options, Result, Scalar};

/// How wide and how fine the sweeps work.
pub(super) struct Settings {
    pub max_rank: usize,
    /// The rank kept during the sweeps. Only the final rounding is optimal, so it needs spare directions.
    pub working_rank: usize,
    /// The relative error allowed at one bond.
    bond_tol: f64,
}

impl Settings {
    pub fn new(max_rank: usize, tol: f64, sites: usize) -> Self {
        let bond_tol = (0.2 * tol / (sites as f64).sqrt()).max(1e-15);
        Self { max_rank, working_rank: max_rank + max_rank * 3 / 10 + 4, bond_tol }
    }

    pub fn widen(&mut self) {
        self.working_rank *= 2;
    }

    pub fn tighten(&mut self) {
        self.bond_tol = (0.25 * self.bond_tol).max(1e-15);
    }

    /// How many prefixes to sample for a basis of this rank.
    pub fn samples(&self, rank: usize) -> usize {
        rank + rank * 6 / 10 + 10
    }
}

/// Where a sweep stands: a bond, its prefixes, and the result's orthonormal basis at them.
pub(super) struct Position<T> {
    pub bond: usize,
    pub set: Arc<Set<T>>,
    pub basis: Frames<T>,
    /// Turns values at the prefixes into coefficients in the basis, by least squares.
    pub inverse: Matrix<T>,
}

impl<T: Scalar> Position<T> {
    pub fn root(inputs: usize) -> Self {
        Self {
            bond: 0,
            set: Arc::new(Set::root(inputs)),
            basis: Frames::start(),
            inverse: Matrix::identity(1),
        }
    }

    fn new(bond: usize, set: Set<T>, basis: Frames<T>, precise: bool) -> Self {
        let inverse = rows::pseudo_inverse(&basis.rows, precise);
        let mut squares = vec![0.0; inverse.cols];
        (0..inverse.rows)
            .for_each(|i| squares.iter_mut().zip(inverse.row(i)).for_each(|(sum, x)| *sum += x.abs2()));
        let top = simd::largest(&squares);
        let weights = squares.into_iter().map(|square| (square / top).max(1e-4).sqrt()).collect();
        Self { bond, set: Arc::new(Set { weights, ..set }), basis, inverse }
    }
}

pub(super) struct Step<T> {
    pub core: Core<T>,
    pub next: Position<T>,
    /// Whether the bond had too few samples to show its rank.
    pub growing: bool,
    /// The relative part of the samples that the core left out.
    pub missed: f64,
}

/// The suffixes of one step: a set, then the anchors' prefixes that it lacks.
pub(super) struct Columns<'a, T> {
    origins: Vec<(&'a Set<T>, usize)>,
    frames: Vec<Frames<T>>,
    weights: Vec<f64>,
}

impl<'a, T: Scalar> Columns<'a, T> {
    pub fn new(set: &'a Set<T>, anchors: impl Iterator<Item = &'a Set<T>>) -> Self {
        let origins = (0..set.keys.len()).map(|row| (set, row)).collect();
        let mut columns = Self { origins, frames: set.frames.clone(), weights: set.weights.clone() };
        let mut seen: HashSet<u64> = set.keys.iter().copied().collect();
        for anchor in anchors {
            let missing: Vec<usize> =
                (0..anchor.keys.len()).filter(|&row| seen.insert(anchor.keys[row])).collect();
            for (frames, extra) in columns.frames.iter_mut().zip(&anchor.frames) {
                let mut rows = extra.rows.select(&missing);
                shift(&mut rows.data, extra.exponent - frames.exponent);
                frames.rows.append(&rows);
            }
            columns.origins.extend(missing.iter().map(|&row| (anchor, row)));
        }
        columns.weights.resize(columns.origins.len(), 0.1);
        columns
    }
}

/// The inputs as seen from one end.
pub(super) struct Side<'a, T: Scalar> {
    pub cross: &'a Cross<'a, T>,
    pub options: &'a Options,
    pub inputs: Vec<&'a [Core<T>]>,
    pub mirror: bool,
}

impl<T: Scalar> Side<'_, T> {
    /// Crosses the site after `from`. The next bond's prefixes include those of the `anchors`. A `scouting`
    /// step serves only to choose them, so its core may be rough.
    pub fn step(
        &self,
        from: &Position<T>,
        columns: &Columns<'_, T>,
        anchors: &[Chain<T>],
        settings: &Settings,
        scouting: bool,
    ) -> Result<Step<T>> {
        let (site, Position { set, basis, inverse, .. }) = (from.bond, from);
        let (children, width) = (set.children(&self.inputs, site), columns.origins.len());
        let point = |i: usize| {
            let (mut digits, (set, row)) = (children.digits(i / width), columns.origins[i % width]);
            digits.extend(set.lineage.digits(row).iter().rev());
            if self.mirror { digits.into_iter().rev().collect() } else { digits }
        };
        let inputs = blocks(self.cross, &children.frames, &columns.frames);
        let mut values = self.cross.call(&slices(&inputs), point)?;
        let mut noise = None;
        if settings.bond_tol < 1e-9 && basis.rows.cols < settings.max_rank {
            noise = Some(roundoff(self.cross, &children, columns, inputs, &values)?);
        }
        let exponent = normalise(&mut values);
        let fit = |mut values: Vec<T>| {
            for row in values.chunks_exact_mut(width) {
                row.iter_mut().zip(&columns.weights).for_each(|(x, &weight)| *x = *x * weight);
            }
            product(inverse.view(), Matrix::new(inverse.cols, children.dim * width, values).view())
                .with_cols(width)
        };
        let mut coefficients = fit(values);
        // Far from a steep peak the basis can miss the largest sample, and squares of the rest would underflow.
        let fitted_exponent = normalise(&mut coefficients.data);
        let noise = noise.map_or(0.0, |mut noise| {
            shift(&mut noise, -exponent);
            let mut fitted = fit(noise);
            shift(&mut fitted.data, -fitted_exponent);
            fitted.squared_norm()
        });
        let total = coefficients.squared_norm();
        if !total.is_finite() {
            return Err(Error::new(ErrorKind::Diverged, "cross interpolation broke down; try another seed"));
        }
        let (kept, missed) = range(
            coefficients.view(),
            Cut::new(settings.working_rank, noise.max(settings.bond_tol.powi(2) * total)),
            scouting,
        );
        let core = Core::from_tall(kept, children.dim);

        let candidates = basis.extend(&core);
        let mut picks = rows::well_spread(&candidates.rows, settings.samples(core.right));
        children.include(&mut picks, anchors.iter().map(|chain| &*chain[site + 1]));
        let all_suffixes =
            self.inputs[0][site + 1..].iter().take(64).map(|core| core.dim as f64).product::<f64>()
                <= width as f64;
        let growing = 10 * core.right >= 8 * width && core.right < settings.working_rank && !all_suffixes;
        let (missed, basis) = (relative(missed, total), candidates.select(&picks));
        Ok(Step {
            core,
            next: Position::new(site + 1, children.pick(picks), basis, missed < 1e-6),
            growing,
            missed,
        })
    }
}

/// Each input's values at all pairs of a prefix and a suffix.
pub(super) fn blocks<T: Scalar>(
    cross: &Cross<'_, T>,
    prefixes: &[Frames<T>],
    suffixes: &[Frames<T>],
) -> Vec<Matrix<T>> {
    let block = |i: usize| prefixes[i].meet(0..prefixes[i].rows.rows, &suffixes[i], cross.inputs[i].exponent);
    (0..prefixes.len()).map(block).collect()
}

pub(super) fn slices<T: Scalar>(blocks: &[Matrix<T>]) -> Vec<&[T]> {
    blocks.iter().map(Matrix::data).collect()
}

/// How much the values move when the inputs move by their roundoff. Fitting below that would only add rank.
fn roundoff<T: Scalar>(
    cross: &Cross<'_, T>,
    children: &Children<'_, T>,
    columns: &Columns<'_, T>,
    mut inputs: Vec<Matrix<T>>,
    values: &[T],
) -> Result<Vec<T>> {
    let sizes = |all: &[Frames<T>]| -> Vec<Frames<T>> {
        let size = |rows: &Matrix<T>| {
            Matrix::new(
                rows.rows,
                rows.cols,
                rows.data.iter().map(|x| T::from(x.re().abs() + x.im().abs())).collect(),
            )
        };
        all.iter().map(|frames| Frames { rows: size(&frames.rows), exponent: frames.exponent }).collect()
    };
    let mut rng = fastrand::Rng::with_seed(values.len() as u64);
    for (input, size) in
        inputs.iter_mut().zip(blocks(cross, &sizes(&children.frames), &sizes(&columns.frames)))
    {
        for (chunk, sizes) in input.data.chunks_mut(64).zip(size.data.chunks(64)) {
            let signs = rng.u64(..);
            for (bit, (x, &size)) in chunk.iter_mut().zip(sizes).enumerate() {
                *x += size * (f64::EPSILON * ((signs >> bit & 1) as f64 * 2.0 - 1.0));
            }
        }
    }
    let mut moved = vec![T::ZERO; values.len()];
    (cross.kernel)(&slices(&inputs), &mut moved)?;
    // A larger move is a jump or the edge of the domain, not roundoff.
    let jump = 1e-6 * simd::largest(values);
    for (moved, &value) in moved.iter_mut().zip(values) {
        let change = *moved - value;
        *moved = if change.re().abs() + change.im().abs() <= jump { change } else { T::ZERO };
    }
    Ok(moved)
}
