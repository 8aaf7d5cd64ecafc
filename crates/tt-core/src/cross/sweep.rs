//! The sweeps of a cross.
//!
//! Two fronts run at once, one on the train and one on its mirror image. Each keeps prefix sets, which
//! serve the other as suffixes. They sweep inward until they meet, where they give a result, and then outward
//! through each other's half.

use std::mem::take;

use super::Cross;
use super::front::{Front, Ground, Pass};
use super::sets::{self, Chain, Filling};
use super::settings::{Settings, samples};
use super::step::{Position, Side};
use crate::linalg::{Matrix, dominant, product};
use crate::scaled::normalise;
use crate::train::round::{Budget, relative};
use crate::{Core, Options, Result, Scalar, Train};

/// The fronts of the first sweep wait for each other when they have done the work of about this share of the open sites.
const STRIDE: f64 = 0.125;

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

/// Two chains that span the inputs, from the first site and from the last, with at most `most` prefixes a set.
fn spanning<T: Scalar>(sides: &[Side<'_, T>; 2], filling: Filling, most: usize) -> [Chain<T>; 2] {
    let of_side = |side: &Side<'_, T>| {
        let seed = side.options.seed().wrapping_mul(4).wrapping_add(u64::from(side.mirror));
        sets::spanning(&side.inputs, filling, most, seed)
    };
    rayon::join(|| of_side(&sides[0]), || of_side(&sides[1])).into()
}

fn grounds<'a, T: Scalar>(
    [forward, backward]: [Side<'a, T>; 2],
    [ahead, behind]: &'a [Vec<Chain<T>>; 2],
    settings: &'a Settings,
    pass: Pass,
) -> [Ground<'a, T>; 2] {
    [
        Ground { side: forward, anchors: [ahead, behind], settings, pass },
        Ground { side: backward, anchors: [behind, ahead], settings, pass },
    ]
}

impl<'a, T: Scalar> Sweeper<'a, T> {
    pub fn new(cross: &'a Cross<'a, T>, settings: &Settings, options: &'a Options) -> Self {
        let mirrors: Vec<Train<T>> = cross.inputs.iter().map(|input| input.mirrored()).collect();
        // Well below the cap there is room to keep every feature of the inputs in view throughout.
        let has_room = 2 * mirrors.iter().map(Train::rank).sum::<usize>() <= settings.max_rank;
        let anchors = match has_room {
            true => {
                spanning(&sides(cross, &mirrors, options), Filling::Even(0), samples(settings.working_rank))
                    .map(|chain| vec![chain])
            }
            false => Default::default(),
        };
        let fronts = [(); 2].map(|()| Front::new(mirrors.len()));
        let input_anchors = usize::from(has_room);
        let mut sweeper = Self { cross, options, mirrors, fronts, anchors, pins: Vec::new(), input_anchors };
        sweeper.pin(cross.pins.iter().cloned());
        sweeper
    }

    /// Samples for the first sweep, with at most `most` prefixes a set.
    pub fn first_samples(&self, filling: Filling, most: usize) -> [Chain<T>; 2] {
        spanning(&sides(self.cross, &self.mirrors, self.options), filling, most)
    }

    /// The first sweep inward. The fronts go on until they meet, each with about half of the work, and later sweeps meet
    /// there too. That work is counted and not timed, so the result does not depend on the threads.
    pub fn first(&mut self, [mut prefixes, mut suffixes]: [Chain<T>; 2], settings: &Settings) -> Result<()> {
        let grounds =
            grounds(sides(self.cross, &self.mirrors, self.options), &self.anchors, settings, Pass::First);
        let [forward, backward] = &mut self.fronts;
        let sites = prefixes.len();
        loop {
            let open = sites - forward.cores.len() - backward.cores.len();
            if open == 0 {
                return Ok(());
            }
            let steps = (STRIDE * open as f64).max(1.0);
            let reach = |front: &Front<T>, ground| front.work + steps * front.next_work(ground);
            let until = reach(forward, &grounds[0]).max(reach(backward, &grounds[1]));
            let run = |front: &mut Front<T>, ground: &Ground<'_, T>, sets: &mut Chain<T>, most: usize| {
                for set in std::iter::from_fn(|| sets.pop()).take(most) {
                    front.advance(ground, &set)?;
                    if front.work + front.next_work(ground) / 2.0 > until {
                        break;
                    }
                }
                Ok(())
            };
            let share = (open + usize::from(forward.work <= backward.work)) / 2;
            let (first, second): (Result<()>, Result<()>) = rayon::join(
                || run(forward, &grounds[0], &mut suffixes, share),
                || run(backward, &grounds[1], &mut prefixes, open - share),
            );
            first.and(second)?;
        }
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

    /// The most that one bond of the last inward sweep left out for want of rank.
    pub fn loss(&self) -> f64 {
        self.fronts[0].loss.max(self.fronts[1].loss)
    }

    /// Sweeps outward and inward again.
    pub fn round(&mut self, settings: &Settings) -> Result<()> {
        for pass in [Pass::Outward, Pass::Inward] {
            let grounds =
                grounds(sides(self.cross, &self.mirrors, self.options), &self.anchors, settings, pass);
            let [forward, backward] = &mut self.fronts;
            let prefixes = take(&mut forward.sets);
            let suffixes = take(&mut backward.sets);
            let (first, second) = rayon::join(
                || forward.sweep(&grounds[0], suffixes),
                || backward.sweep(&grounds[1], prefixes),
            );
            first.and(second)?;
        }
        Ok(())
    }

    /// The train after an inward sweep, rounded, and the relative error of the rounding.
    pub fn result(&self, max_rank: usize, tol: f64) -> Result<(Train<T>, f64)> {
        let [left, right] = self.fronts.each_ref().map(|front| &front.centre.set);
        let mut values = self.cross.between(left, right)?;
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
