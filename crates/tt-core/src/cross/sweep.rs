//! The sweeps of a cross.
//!
//! Two fronts run at once, one on the train and one on its mirror image. Each keeps prefix sets, which
//! serve the other as suffixes. They sweep inward to the middle, where they give a result, and then outward
//! through each other's half.

use std::collections::HashSet;
use std::sync::Arc;

use super::Cross;
use super::sets::{self, Chain, Children, Set};
use crate::linalg::{Cut, Matrix, dominant, product, range, rows, simd};
use crate::scaled::{normalise, shift};
use crate::train::Frames;
use crate::train::round::{Budget, relative};
use crate::{Core, Options, Result, Scalar, Train};

/// How wide and how fine the sweeps work.
pub(super) struct Settings {
    max_rank: usize,
    /// The rank kept during the sweeps. Only the final rounding is optimal, so it needs spare directions.
    working_rank: usize,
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
    fn samples(&self, rank: usize) -> usize {
        rank + rank * 6 / 10 + 10
    }
}

struct Front<T: Scalar> {
    mirror: bool,
    /// The sets of bonds 0 to n - 1.
    sets: Chain<T>,
    /// Chains that are always sampled: those that span the inputs, and those through the pinned points.
    anchors: Vec<Chain<T>>,
    /// The result's left-orthogonal cores, from this front's end to the middle.
    cores: Vec<Core<T>>,
    middle: usize,
    /// Whether some bond of the last inward sweep had too few samples to show its rank.
    growing: bool,
    /// The relative part of their samples that the bonds of that sweep left out.
    missed: f64,
}

struct Step<T> {
    core: Core<T>,
    set: Arc<Set<T>>,
    growing: bool,
    missed: f64,
}

/// What one front sees of the other during a sweep.
struct Opposite<T> {
    sets: Chain<T>,
    anchors: Vec<Chain<T>>,
}

/// The suffixes of one step: a set, then the anchors' prefixes that it lacks.
struct Columns<'a, T> {
    origins: Vec<(&'a Set<T>, usize)>,
    frames: Vec<Frames<T>>,
    weights: Vec<f64>,
}

impl<T: Scalar> Opposite<T> {
    fn columns(&self, bond: usize) -> Columns<'_, T> {
        let set = &*self.sets[bond];
        let origins = (0..set.keys.len()).map(|row| (set, row)).collect();
        let mut columns = Columns { origins, frames: set.frames.clone(), weights: set.weights() };
        let mut seen: HashSet<u64> = set.keys.iter().copied().collect();
        for anchor in self.anchors.iter().map(|chain| &*chain[bond]) {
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

pub(super) struct Sweeper<'a, T: Scalar> {
    cross: &'a Cross<'a, T>,
    options: &'a Options,
    mirrors: Vec<Train<T>>,
    fronts: [Front<T>; 2],
    pins: Vec<Vec<usize>>,
    /// How many of each front's anchors span the inputs.
    input_anchors: usize,
}

/// One front's view of the inputs.
struct Side<'a, T: Scalar> {
    cross: &'a Cross<'a, T>,
    options: &'a Options,
    inputs: Vec<&'a [Core<T>]>,
}

fn sides<'a, T: Scalar>(
    cross: &'a Cross<'a, T>,
    mirrors: &'a [Train<T>],
    options: &'a Options,
) -> [Side<'a, T>; 2] {
    let forward = cross.inputs.iter().map(|input| input.cores()).collect();
    [forward, mirrors.iter().map(Train::cores).collect()].map(|inputs| Side { cross, options, inputs })
}

impl<'a, T: Scalar> Sweeper<'a, T> {
    pub fn start(cross: &'a Cross<'a, T>, settings: &Settings, options: &'a Options) -> Result<Self> {
        let mirrors: Vec<Train<T>> = cross.inputs.iter().map(|input| input.mirrored()).collect();
        let (sites, ranks) = (mirrors[0].sites(), mirrors.iter().map(Train::rank).sum::<usize>());
        let most = settings.samples(settings.working_rank);
        let least = (2 * cross.input_rank()).max(24).min(most);
        // Well below the cap there is room to keep every feature of the inputs in view throughout.
        let input_anchors = usize::from(2 * ranks <= settings.max_rank);
        let [forward, backward] = sides(cross, &mirrors, options);
        let front = |side: &Side<'_, T>, mirror: bool| {
            let seed = options.seed().wrapping_mul(4).wrapping_add(u64::from(mirror));
            let anchors = (0..input_anchors).map(|_| sets::spanning(&side.inputs, 0, most, seed)).collect();
            let middle = if mirror { sites - sites / 2 } else { sites / 2 };
            Front {
                mirror,
                sets: sets::spanning(&side.inputs, least, most, seed),
                anchors,
                cores: Vec::new(),
                middle,
                growing: false,
                missed: 0.0,
            }
        };
        let fronts = rayon::join(|| front(&forward, false), || front(&backward, true)).into();
        let mut sweeper = Self { cross, options, mirrors, fronts, pins: Vec::new(), input_anchors };
        sweeper.pin(cross.pins.iter().cloned());
        options.check().map(|()| sweeper)
    }

    /// Samples these points' prefixes and suffixes from now on.
    pub fn pin(&mut self, points: impl Iterator<Item = Vec<usize>>) {
        self.pins.extend(points);
        if self.pins.is_empty() {
            return;
        }
        let reversed: Vec<Vec<usize>> =
            self.pins.iter().map(|pin| pin.iter().rev().copied().collect()).collect();
        for (front, side) in self.fronts.iter_mut().zip(sides(self.cross, &self.mirrors, self.options)) {
            front.anchors.truncate(self.input_anchors);
            front
                .anchors
                .push(sets::through(&side.inputs, if front.mirror { &reversed } else { &self.pins }));
        }
    }

    pub fn rank(&self) -> usize {
        self.fronts.iter().flat_map(|front| &front.cores).map(|core| core.right).max().unwrap_or(1)
    }

    pub fn is_growing(&self) -> bool {
        self.fronts.iter().any(|front| front.growing)
    }

    pub fn missed(&self) -> f64 {
        self.fronts[0].missed.hypot(self.fronts[1].missed)
    }

    pub fn inward(&mut self, settings: &Settings) -> Result<()> {
        self.sweep(settings, true)
    }

    pub fn outward(&mut self, settings: &Settings) -> Result<()> {
        self.sweep(settings, false)
    }

    fn sweep(&mut self, settings: &Settings, inward: bool) -> Result<()> {
        let [seen_by_backward, seen_by_forward] = self
            .fronts
            .each_ref()
            .map(|front| Opposite { sets: front.sets.clone(), anchors: front.anchors.clone() });
        let ([forward, backward], sides) = (&mut self.fronts, sides(self.cross, &self.mirrors, self.options));
        let (first, second) = rayon::join(
            || forward.sweep(&sides[0], &seen_by_forward, settings, inward),
            || backward.sweep(&sides[1], &seen_by_backward, settings, inward),
        );
        first.and(second)
    }

    /// The train after an inward sweep, rounded, and the relative error of the rounding.
    pub fn result(&self, max_rank: usize, tol: f64) -> Result<(Train<T>, f64)> {
        let [left, right] = self.fronts.each_ref().map(|front| &front.sets[front.middle]);
        let blocks = blocks(self.cross, &left.frames, &right.frames);
        let width = right.keys.len();
        let point = |i: usize| {
            [left.lineage.digits(i / width), right.lineage.digits(i % width).into_iter().rev().collect()]
                .concat()
        };
        let mut values = Matrix::new(left.keys.len(), width, self.cross.call(&slices(&blocks), point)?);
        let mut exponent = normalise(&mut values.data);
        // centre = B_left^+ * values * (B_right^+)^T
        for set in [left, right] {
            let (inverse, basis) =
                set.inverse().zip(set.basis.as_ref()).expect("a sweep leaves a basis at the middle");
            values = product(values.view().t(), inverse.view().t());
            exponent += normalise(&mut values.data) - basis.exponent;
        }
        let (total, centre) = (values.squared_norm(), values);
        let mut budget = Budget::new(max_rank, tol, total, self.mirrors[0].sites() - 1);
        let kept = dominant(centre.view(), budget.cut());
        budget.spend(kept.dropped);
        let weighted = product(centre.view().t(), kept.basis.view().h().t());
        let ((mut cores, spent_left), (mirror, spent_right)) = rayon::join(
            || {
                round_outward(
                    &self.fronts[0].cores,
                    scale_columns(&kept.basis, &kept.weights),
                    &kept.basis,
                    budget,
                )
            },
            || round_outward(&self.fronts[1].cores, weighted.clone(), &weighted, budget),
        );
        cores.extend(mirror.iter().rev().map(Core::mirrored));
        Ok((Train::assemble(cores, exponent), relative(budget.spent + spent_left + spent_right, total)))
    }
}

fn scale_columns<T: Scalar>(basis: &Matrix<T>, squares: &[f64]) -> Matrix<T> {
    Matrix::from_fn(basis.rows, basis.cols, |i, j| basis[(i, j)] * squares[j].max(0.0).sqrt())
}

/// Cuts the bonds of left-orthogonal cores from the middle outward, by putting a projector on each.
///
/// `weight` has the Gram matrix of the whole train at the current bond, and `inner` closes the last core.
/// No step needs the other half, so both halves are cut at once.
fn round_outward<T: Scalar>(
    cores: &[Core<T>],
    mut weight: Matrix<T>,
    inner: &Matrix<T>,
    mut budget: Budget,
) -> (Vec<Core<T>>, f64) {
    let (before, mut inner, mut rounded) = (budget.spent, inner.clone(), Vec::new());
    budget.share(cores.len().saturating_sub(1));
    for (site, core) in cores.iter().enumerate().rev() {
        let mut closed = product(core.tall(), inner.view()).with_rows(core.left);
        if site > 0 {
            let kept =
                dominant(product(core.tall(), weight.view()).with_rows(core.left).view(), budget.cut());
            budget.spend(kept.dropped);
            closed = product(kept.basis.view().h(), closed.view());
            (weight, inner) = (scale_columns(&kept.basis, &kept.weights), kept.basis);
        }
        rounded.push(Core::from_wide(closed, core.dim));
    }
    rounded.reverse();
    (rounded, budget.spent - before)
}

/// Each input's values at all pairs of a prefix and a suffix.
fn blocks<T: Scalar>(cross: &Cross<'_, T>, prefixes: &[Frames<T>], suffixes: &[Frames<T>]) -> Vec<Matrix<T>> {
    let block = |i: usize| prefixes[i].meet(0..prefixes[i].rows.rows, &suffixes[i], cross.inputs[i].exponent);
    (0..prefixes.len()).map(block).collect()
}

pub(super) fn slices<T: Scalar>(blocks: &[Matrix<T>]) -> Vec<&[T]> {
    blocks.iter().map(Matrix::data).collect()
}

impl<T: Scalar> Front<T> {
    fn sweep(
        &mut self,
        side: &Side<'_, T>,
        opposite: &Opposite<T>,
        settings: &Settings,
        inward: bool,
    ) -> Result<()> {
        let sites = side.inputs[0].len();
        if inward {
            (self.cores, self.growing, self.missed) = (Vec::new(), false, 0.0);
        }
        for site in if inward { 0..self.middle } else { self.middle..sites - 1 } {
            side.options.progress("cross", site, sites)?;
            let step = self.step(side, site, &opposite.columns(sites - 1 - site), settings)?;
            self.sets[site + 1] = step.set;
            if inward {
                self.cores.push(step.core);
                (self.growing, self.missed) = (self.growing || step.growing, self.missed.hypot(step.missed));
            }
        }
        Ok(())
    }

    /// Fits one core, and chooses the prefixes of the next bond.
    fn step(
        &self,
        side: &Side<'_, T>,
        site: usize,
        columns: &Columns<'_, T>,
        settings: &Settings,
    ) -> Result<Step<T>> {
        let set = &self.sets[site];
        let (inverse, basis) =
            set.inverse().zip(set.basis.as_ref()).expect("a sweep starts from a set with a basis");
        let (children, width) = (set.children(&side.inputs, site), columns.origins.len());
        let point = |i: usize| {
            let (mut digits, (set, row)) = (children.digits(i / width), columns.origins[i % width]);
            digits.extend(set.lineage.digits(row).iter().rev());
            if self.mirror { digits.into_iter().rev().collect() } else { digits }
        };
        let inputs = blocks(side.cross, &children.frames, &columns.frames);
        let mut values = side.cross.call(&slices(&inputs), point)?;
        let mut noise = None;
        if settings.bond_tol < 1e-9 && basis.rows.cols < settings.max_rank {
            noise = Some(roundoff(side.cross, &children, columns, inputs, &values)?);
        }
        let exponent = normalise(&mut values);
        let fit = |mut values: Vec<T>| {
            for row in values.chunks_exact_mut(width) {
                row.iter_mut().zip(&columns.weights).for_each(|(x, &weight)| *x = *x * weight);
            }
            product(inverse.view(), Matrix::new(inverse.cols, children.dim * width, values).view())
                .with_cols(width)
        };
        let coefficients = fit(values);
        let noise = noise.map_or(0.0, |mut noise| {
            shift(&mut noise, -exponent);
            fit(noise).squared_norm()
        });
        let total = coefficients.squared_norm();
        let (kept, missed) = range(
            coefficients.view(),
            Cut::new(settings.working_rank, noise.max(settings.bond_tol.powi(2) * total)),
        );
        let core = Core::from_tall(kept, children.dim);

        let candidates = basis.extend(&core);
        let mut picks = rows::well_spread(&candidates.rows, settings.samples(core.right));
        children.include(&mut picks, self.anchors.iter().map(|chain| &*chain[site + 1]));
        let all_suffixes =
            side.inputs[0][site + 1..].iter().take(64).map(|core| core.dim as f64).product::<f64>()
                <= width as f64;
        let growing = 10 * core.right >= 8 * width && core.right < settings.working_rank && !all_suffixes;
        Ok(Step {
            core,
            set: children.pick(picks, Some(&candidates)),
            growing,
            missed: relative(missed, total),
        })
    }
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
