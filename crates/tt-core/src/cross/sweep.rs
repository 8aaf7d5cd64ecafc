//! The sweeps of a cross.
//!
//! Two fronts run at once, one on the train and one on its mirror image. Each keeps prefix sets, which
//! serve the other as suffixes. They sweep inward to the middle, where they give a result, and then outward
//! through each other's half.

use std::mem::take;
use std::sync::Arc;

use super::Cross;
use super::inputs::{blocks, slices};
use super::sets::{self, Chain, Set};
use super::settings::Settings;
use super::step::{Columns, Position, Side};
use crate::linalg::{Matrix, dominant, product};
use crate::scaled::normalise;
use crate::train::round::{Budget, relative};
use crate::{Core, Options, Result, Scalar, Train};

struct Front<T: Scalar> {
    /// Where inward sweeps start. The bonds up to here have every prefix and a full basis, which cannot improve.
    settled: Arc<Position<T>>,
    /// Where the last inward sweep ended.
    centre: Arc<Position<T>>,
    middle: usize,
    /// The sets that the last sweep left. The other front's next sweep uses them up, last first.
    sets: Vec<Arc<Set<T>>>,
    /// The result's left-orthogonal cores, from this front's end to the middle.
    cores: Vec<Core<T>>,
    /// Whether some bond of the last inward sweep had too few samples to show its rank.
    growing: bool,
    /// The relative part of their samples that the bonds of that sweep left out.
    missed: f64,
}

impl<T: Scalar> Front<T> {
    /// Takes one step for each of the other front's sets. `anchors` are this front's, then the other's.
    fn sweep(
        &mut self,
        side: &Side<'_, T>,
        suffixes: Vec<Arc<Set<T>>>,
        anchors: [&[Chain<T>]; 2],
        settings: &Settings,
        inward: bool,
    ) -> Result<()> {
        let sites = side.inputs[0].len();
        let mut position = if inward { &self.settled } else { &self.centre }.clone();
        // Neither an outward sweep nor the first inward one gives a result.
        let scouting = !inward || self.cores.is_empty();
        if inward {
            self.cores.truncate(position.bond);
            self.growing = false;
            self.missed = 0.0;
        } else {
            self.sets.push(position.set.clone());
        }
        for set in suffixes.into_iter().rev() {
            side.options.progress("cross", position.bond, sites)?;
            let columns =
                Columns::new(&set, anchors[1].iter().map(|chain| &*chain[sites - 1 - position.bond]));
            let step = side.step(&position, &columns, anchors[0], settings, scouting)?;
            let settles =
                position.bond == self.settled.bond && step.core.right == step.core.left * step.core.dim;
            position = Arc::new(step.next);
            if inward {
                self.cores.push(step.core);
                self.growing = self.growing || step.growing;
                self.missed = self.missed.hypot(step.missed);
            }
            if position.bond == self.middle {
                self.centre = position.clone();
            } else if inward && settles {
                self.settled = position.clone();
            } else {
                self.sets.push(position.set.clone());
            }
        }
        Ok(())
    }
}

pub(super) struct Sweeper<'a, T: Scalar> {
    cross: &'a Cross<'a, T>,
    options: &'a Options,
    mirrors: Vec<Train<T>>,
    fronts: [Front<T>; 2],
    /// Each front's chains that are always sampled: those that span the inputs, and those through the pins.
    anchors: [Vec<Chain<T>>; 2],
    pins: Vec<Vec<usize>>,
    /// How many of each front's anchors span the inputs.
    input_anchors: usize,
}

fn sides<'a, T: Scalar>(
    cross: &'a Cross<'a, T>,
    mirrors: &'a [Train<T>],
    options: &'a Options,
) -> [Side<'a, T>; 2] {
    let forward = cross.inputs.iter().map(|input| input.cores()).collect();
    [(forward, false), (mirrors.iter().map(Train::cores).collect(), true)].map(|(inputs, mirror)| Side {
        cross,
        options,
        inputs,
        mirror,
    })
}

impl<'a, T: Scalar> Sweeper<'a, T> {
    pub fn start(cross: &'a Cross<'a, T>, settings: &Settings, options: &'a Options) -> Result<Self> {
        let mirrors: Vec<Train<T>> = cross.inputs.iter().map(|input| input.mirrored()).collect();
        let sites = mirrors[0].sites();
        let ranks = mirrors.iter().map(Train::rank).sum::<usize>();
        let most = settings.samples(settings.working_rank);
        let least = (2 * cross.input_rank()).max(24).min(most);
        // Well below the cap there is room to keep every feature of the inputs in view throughout.
        let input_anchors = usize::from(2 * ranks <= settings.max_rank);
        let [forward, backward] = sides(cross, &mirrors, options);
        let front = |side: &Side<'_, T>| {
            let seed = options.seed().wrapping_mul(4).wrapping_add(u64::from(side.mirror));
            let anchors = (0..input_anchors).map(|_| sets::spanning(&side.inputs, 0, most, seed)).collect();
            let middle = if side.mirror { sites - sites / 2 } else { sites / 2 };
            let root = Arc::new(Position::root(side.inputs.len()));
            let sets = sets::spanning(&side.inputs, least, most, seed).split_off(middle);
            (
                Front {
                    settled: root.clone(),
                    centre: root,
                    middle,
                    sets,
                    cores: Vec::new(),
                    growing: false,
                    missed: 0.0,
                },
                anchors,
            )
        };
        let (forward, backward) = rayon::join(|| front(&forward), || front(&backward));
        let fronts = [forward.0, backward.0];
        let anchors = [forward.1, backward.1];
        let mut sweeper = Self { cross, options, mirrors, fronts, anchors, pins: Vec::new(), input_anchors };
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
        for (anchors, side) in self.anchors.iter_mut().zip(sides(self.cross, &self.mirrors, self.options)) {
            anchors.truncate(self.input_anchors);
            anchors.push(sets::through(&side.inputs, if side.mirror { &reversed } else { &self.pins }));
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
        let [forward, backward] = &mut self.fronts;
        let sides = sides(self.cross, &self.mirrors, self.options);
        let prefixes = take(&mut forward.sets);
        let suffixes = take(&mut backward.sets);
        let [ahead, behind] = &self.anchors;
        let (first, second) = rayon::join(
            || forward.sweep(&sides[0], suffixes, [ahead, behind], settings, inward),
            || backward.sweep(&sides[1], prefixes, [behind, ahead], settings, inward),
        );
        first.and(second)
    }

    /// The train after an inward sweep, rounded, and the relative error of the rounding.
    pub fn result(&self, max_rank: usize, tol: f64) -> Result<(Train<T>, f64)> {
        let [left, right] = self.fronts.each_ref().map(|front| &front.centre.set);
        let blocks = blocks(self.cross, &left.frames, &right.frames);
        let width = right.keys.len();
        let point = |i: usize| {
            [left.lineage.digits(i / width), right.lineage.digits(i % width).into_iter().rev().collect()]
                .concat()
        };
        let mut values = Matrix::new(left.keys.len(), width, self.cross.call(&slices(&blocks), point)?);
        let mut exponent = normalise(&mut values.data);
        // centre = B_left^+ * values * (B_right^+)^T
        for Position { inverse, basis, .. } in self.fronts.iter().map(|front| &*front.centre) {
            values = product(values.view().t(), inverse.view().t());
            exponent += normalise(&mut values.data) - basis.exponent;
        }
        let total = values.squared_norm();
        let centre = values;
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
    let before = budget.spent;
    let mut inner = inner.clone();
    let mut rounded = Vec::new();
    budget.share(cores.len().saturating_sub(1));
    for (site, core) in cores.iter().enumerate().rev() {
        let mut closed = product(core.tall(), inner.view()).with_rows(core.left);
        if site > 0 {
            let kept =
                dominant(product(core.tall(), weight.view()).with_rows(core.left).view(), budget.cut());
            budget.spend(kept.dropped);
            closed = product(kept.basis.view().h(), closed.view());
            weight = scale_columns(&kept.basis, &kept.weights);
            inner = kept.basis;
        }
        rounded.push(Core::from_wide(closed, core.dim));
    }
    rounded.reverse();
    (rounded, budget.spent - before)
}
