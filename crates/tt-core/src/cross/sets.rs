//! The sampled prefixes at one bond.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::linalg::{Matrix, rows};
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

/// At most `most` prefixes that span the inputs' own bases, and so reach each of their features. Random
/// ones fill each set up to `least`.
pub(super) fn spanning<T: Scalar>(inputs: &[&[Core<T>]], least: usize, most: usize, seed: u64) -> Chain<T> {
    let mut rng = fastrand::Rng::with_seed(seed);
    chain(inputs, |_, children| {
        let mut joined =
            Vec::with_capacity(children.frames.iter().map(|frames| frames.rows.data.len()).sum());
        for child in 0..children.count() {
            children.frames.iter().for_each(|frames| joined.extend_from_slice(frames.rows.row(child)));
        }
        let mut picks =
            rows::spanning(Matrix::new(1, joined.len(), joined).with_rows(children.count()), &mut rng);
        picks.truncate(most);
        // First a child of each parent that has none yet, so that the sets do not all descend from a few prefixes.
        let mut taken = vec![false; children.count()];
        let mut has_child = vec![false; children.count() / children.dim];
        picks.iter().for_each(|&child| (taken[child], has_child[child / children.dim]) = (true, true));
        let mut others: Vec<usize> = (0..children.count()).filter(|&child| !taken[child]).collect();
        rng.shuffle(&mut others);
        let (first, second): (Vec<usize>, Vec<usize>) = others
            .into_iter()
            .partition(|&child| !std::mem::replace(&mut has_child[child / children.dim], true));
        let room = least.saturating_sub(picks.len());
        picks.extend(first.into_iter().chain(second).take(room));
        picks
    })
}
