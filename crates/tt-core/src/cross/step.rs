//! One step of a sweep: fitting a core to samples, and choosing the prefixes of the next bond.

use std::collections::HashSet;
use std::sync::Arc;

use super::Cross;
use super::inputs::{blocks, roundoff, slices, without_outliers};
use super::sets::{Chain, Set};
use super::settings::{Settings, samples};
use crate::linalg::{Cut, Matrix, product, range, rows, simd};
use crate::scaled::{normalise, shift};
use crate::thresholds::NEGLIGIBLE;
use crate::train::Frames;
use crate::train::round::relative;
use crate::{Core, Error, ErrorKind, Options, Result, Scalar};

/// No suffix weighs less than this share of the one that weighs most, so that none is ignored.
const LEAST_WEIGHT: f64 = 1e-2;
/// An anchor's suffixes are there to be noticed, and not to lead the fit.
const ANCHOR_WEIGHT: f64 = 0.1;
/// A rank of this many tenths of the suffixes may be limited by them.
const FULL_TENTHS: usize = 8;
/// A fit that misses less than this needs the slower and more precise inverse.
const PRECISE: f64 = 1e-6;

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
        let weights = squares.into_iter().map(|square| (square / top).sqrt()).collect();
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
    /// The weights of the set's own suffixes, by the share of all suffixes that each stands for.
    weights: &'a [f64],
}

impl<'a, T: Scalar> Columns<'a, T> {
    pub fn new(set: &'a Set<T>, anchors: impl Iterator<Item = &'a Set<T>>) -> Self {
        let origins = (0..set.keys.len()).map(|row| (set, row)).collect();
        let mut columns = Self { origins, frames: set.frames.clone(), weights: &set.weights };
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
        columns
    }

    /// The weight of each column of some coefficients. A light suffix is raised so that it is noticed, but never until
    /// it outweighs all others, or its `noise` does theirs. One near a pole would else hide all that is far from it.
    fn weights(&self, coefficients: &Matrix<T>, noise: Option<&Matrix<T>>, tol: f64) -> Vec<f64> {
        let of_all = |tops: &[f64]| {
            self.weights.iter().zip(tops).fold(0.0f64, |all, (weight, top)| all.hypot(weight * top))
        };
        let tops = column_tops(coefficients);
        let noises = noise.map_or_else(|| vec![0.0; tops.len()], column_tops);
        let all = of_all(&tops);
        let all_noise = of_all(&noises).max(tol * all);
        let weight = |column: usize| {
            let own = self.weights.get(column).copied();
            let raised = own.map_or(ANCHOR_WEIGHT, |own| own.max(LEAST_WEIGHT));
            let most = (all / tops[column]).min(all_noise / noises[column]);
            if all > 0.0 { raised.min(most).max(own.unwrap_or(0.0)) } else { raised }
        };
        (0..tops.len()).map(weight).collect()
    }
}

/// The largest entry of each column.
fn column_tops<T: Scalar>(matrix: &Matrix<T>) -> Vec<f64> {
    let mut tops = vec![0.0; matrix.cols];
    for row in matrix.data.chunks_exact(matrix.cols) {
        tops.iter_mut().zip(row).for_each(|(top, &x)| *top = simd::greater(*top, simd::larger_part(x)));
    }
    tops
}

fn weigh<T: Scalar>(coefficients: &mut Matrix<T>, weights: &[f64]) {
    for row in coefficients.data.chunks_exact_mut(weights.len()) {
        row.iter_mut().zip(weights).for_each(|(x, &weight)| *x = *x * weight);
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
        let site = from.bond;
        let Position { set, basis, inverse, .. } = from;
        let children = set.children(&self.inputs, site);
        let width = columns.origins.len();
        let point = |i: usize| {
            let mut digits = children.digits(i / width);
            let (set, row) = columns.origins[i % width];
            digits.extend(set.lineage.digits(row).iter().rev());
            if self.mirror { digits.into_iter().rev().collect() } else { digits }
        };
        let inputs = blocks(self.cross, &children.frames, &columns.frames);
        let mut values = self.cross.call(&slices(&inputs), point)?;
        let may_fit_roundoff = settings.bond_tol() < NEGLIGIBLE && basis.rows.cols < settings.max_rank;
        let mut noise = may_fit_roundoff
            .then(|| roundoff(self.cross, &children.frames, &columns.frames, inputs, &values))
            .transpose()?;
        noise.iter_mut().filter(|_| settings.is_tightened).for_each(|noise| without_outliers(noise, &values));
        let exponent = normalise(&mut values);
        let fit = |values: Vec<T>| {
            product(inverse.view(), Matrix::new(inverse.cols, children.dim * width, values).view())
                .with_cols(width)
        };
        let mut coefficients = fit(values);
        let noise = noise.map(|mut noise| {
            shift(&mut noise, -exponent);
            fit(noise)
        });
        let weights = columns.weights(&coefficients, noise.as_ref(), settings.bond_tol());
        weigh(&mut coefficients, &weights);
        // Far from a steep peak the basis can miss the largest sample, and squares of the rest would underflow.
        let fitted_exponent = normalise(&mut coefficients.data);
        let noise = noise.map_or(0.0, |mut fitted| {
            weigh(&mut fitted, &weights);
            shift(&mut fitted.data, -fitted_exponent);
            fitted.squared_norm()
        });
        let total = coefficients.squared_norm();
        if !total.is_finite() {
            return Err(Error::new(ErrorKind::Diverged, "cross interpolation broke down; try another seed"));
        }
        let (kept, missed) = range(
            coefficients.view(),
            Cut::new(settings.working_rank, noise.max(settings.bond_tol().powi(2) * total)),
            scouting,
        );
        let core = Core::from_tall(kept, children.dim);

        let candidates = basis.extend(&core);
        let mut picks = rows::well_spread(&candidates.rows, samples(core.right));
        children.include(&mut picks, anchors.iter().map(|chain| &*chain[site + 1]));
        let later_sites = self.inputs[0][site + 1..].iter().take(usize::BITS as usize);
        let has_all_suffixes = later_sites.map(|core| core.dim as f64).product::<f64>() <= width as f64;
        let fills_the_samples = 10 * core.right >= FULL_TENTHS * width;
        let growing = fills_the_samples && core.right < settings.working_rank && !has_all_suffixes;
        let missed = relative(missed, total);
        let basis = candidates.select(&picks);
        let next = Position::new(site + 1, children.pick(picks), basis, missed < PRECISE);
        Ok(Step { core, next, growing, missed })
    }
}
