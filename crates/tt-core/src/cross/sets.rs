//! The sampled prefixes at one bond.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::linalg::Matrix;
use crate::linalg::rows::{self, Spanning};
use crate::train::Frames;
use crate::{Core, Lineage, Scalar};

/// Prefixes, with each input's partial product at them.
pub(super) struct Set<T> {
    pub lineage: Lineage,
    /// A hash of each prefix, to find it in another set.
    pub keys: Vec<u64>,
    pub frames: Vec<Frames<T>>,
    /// Roughly the root of the share of the grid that each prefix stands for.
    pub weights: Vec<f64>,
}

fn child_key(parent: u64, digit: usize) -> u64 {
    let mixed = (parent ^ (digit as u64 + 1)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9).rotate_left(31)
}

/// Every prefix of a set followed by every value of the next site.
pub(super) struct Children<'a, T> {
    parent: &'a Set<T>,
    pub dim: usize,
    pub frames: Vec<Frames<T>>,
}

impl<T: Scalar> Set<T> {
    pub fn root(inputs: usize) -> Self {
        let frames = vec![Frames::start(); inputs];
        Self { lineage: Lineage::new(), keys: vec![0x1234_5678], frames, weights: vec![1.0] }
    }

    pub fn children<'a>(&'a self, inputs: &[&[Core<T>]], site: usize) -> Children<'a, T> {
        let frames =
            self.frames.iter().zip(inputs).map(|(frames, cores)| frames.extend(&cores[site])).collect();
        Children { parent: self, dim: inputs[0][site].dim, frames }
    }
}

impl<T: Scalar> Children<'_, T> {
    pub fn count(&self) -> usize {
        self.parent.keys.len() * self.dim
    }

    pub fn key(&self, child: usize) -> u64 {
        child_key(self.parent.keys[child / self.dim], child % self.dim)
    }

    pub fn digits(&self, child: usize) -> Vec<usize> {
        let mut digits = self.parent.lineage.digits(child / self.dim);
        digits.push(child % self.dim);
        digits
    }

    /// Adds to `picks` the children whose keys are in one of `sets`.
    pub fn include<'s>(&self, picks: &mut Vec<usize>, sets: impl Iterator<Item = &'s Set<T>>) {
        let mut wanted: HashSet<u64> = sets.flat_map(|set| set.keys.iter().copied()).collect();
        if !wanted.is_empty() {
            picks.iter().for_each(|&child| _ = wanted.remove(&self.key(child)));
            picks.extend((0..self.count()).filter(|&child| wanted.contains(&self.key(child))));
        }
    }

    /// All inputs' frames side by side.
    fn joined(&self) -> Matrix<T> {
        let mut joined = Vec::with_capacity(self.frames.iter().map(|frames| frames.rows.data.len()).sum());
        for child in 0..self.count() {
            self.frames.iter().for_each(|frames| joined.extend_from_slice(frames.rows.row(child)));
        }
        Matrix::new(1, joined.len(), joined).with_rows(self.count())
    }

    /// Adds some of the `others` to `picks`, up to `count`. Children of parents that have none yet come first, so that the
    /// sets do not all descend from a few prefixes.
    fn filled_up(&self, mut picks: Vec<usize>, others: Vec<usize>, count: usize) -> Vec<usize> {
        let mut has_child = vec![false; self.count() / self.dim];
        picks.iter().for_each(|&child| has_child[child / self.dim] = true);
        let (first, second): (Vec<usize>, Vec<usize>) =
            others.into_iter().partition(|&child| !std::mem::replace(&mut has_child[child / self.dim], true));
        let room = count.saturating_sub(picks.len());
        picks.extend(first.into_iter().chain(second).take(room));
        picks
    }

    pub fn pick(&self, picks: Vec<usize>) -> Set<T> {
        Set {
            keys: picks.iter().map(|&child| self.key(child)).collect(),
            frames: self.frames.iter().map(|frames| frames.select(&picks)).collect(),
            weights: vec![1.0; picks.len()],
            lineage: self.parent.lineage.child(self.dim, picks),
        }
    }
}

/// Nested sets, one for each bond from the first to the last but one.
pub(super) type Chain<T> = Vec<Arc<Set<T>>>;

fn chain<T: Scalar>(
    inputs: &[&[Core<T>]],
    mut choose: impl FnMut(usize, &Children<'_, T>) -> Vec<usize>,
) -> Chain<T> {
    let mut sets = vec![Arc::new(Set::root(inputs.len()))];
    for site in 0..inputs[0].len() - 1 {
        let children = sets[site].children(inputs, site);
        let next = children.pick(choose(site, &children));
        sets.push(Arc::new(next));
    }
    sets
}

/// The prefixes of these points.
pub(super) fn through<T: Scalar>(inputs: &[&[Core<T>]], points: &[Vec<usize>]) -> Chain<T> {
    let mut rows = vec![0; points.len()];
    chain(inputs, |site, children| {
        let mut picks = Vec::new();
        let mut places = HashMap::new();
        for (row, point) in rows.iter_mut().zip(points) {
            let child = *row * children.dim + point[site];
            *row = *places.entry(child).or_insert_with(|| {
                picks.push(child);
                picks.len() - 1
            });
        }
        picks
    })
}

/// How a set that spans the inputs is filled up to some size.
#[derive(Clone, Copy, Debug)]
pub(super) enum Filling {
    /// With random prefixes.
    Even(usize),
    /// Half of it with those that are unlike the others, as the cells along a front are.
    Novel(usize),
}

/// Some rows in a random order, in which a novel one tends to come early.
fn by_novelty(rows: Vec<usize>, novelties: &[f64], rng: &mut fastrand::Rng) -> Vec<usize> {
    /// Each row counts as more novel by this share of the mean, so that none is left out for sure.
    const EVEN_SHARE: f64 = 0.1;
    let even = EVEN_SHARE * novelties.iter().sum::<f64>() / novelties.len() as f64;
    let wait = |novelty: &f64| -rng.f64().ln() / (novelty + even).max(f64::MIN_POSITIVE);
    let mut order: Vec<(f64, usize)> = novelties.iter().map(wait).zip(rows).collect();
    order.sort_by(|a, b| a.0.total_cmp(&b.0));
    order.into_iter().map(|(_, row)| row).collect()
}

/// At most `most` prefixes that span the inputs' own bases, and so reach each of their features.
pub(super) fn spanning<T: Scalar>(
    inputs: &[&[Core<T>]],
    filling: Filling,
    most: usize,
    seed: u64,
) -> Chain<T> {
    let mut rng = fastrand::Rng::with_seed(seed);
    chain(inputs, |_, children| {
        let Spanning { mut pivots, mut others, novelties } = rows::spanning(children.joined(), &mut rng);
        pivots.truncate(most);
        let count = match filling {
            Filling::Even(count) => {
                rng.shuffle(&mut others);
                count
            }
            Filling::Novel(count) => {
                others = by_novelty(others, &novelties, &mut rng);
                let novel = (count / 2).min(count.saturating_sub(pivots.len())).min(others.len());
                pivots.extend(others.drain(..novel));
                count
            }
        };
        children.filled_up(pivots, others, count)
    })
}
