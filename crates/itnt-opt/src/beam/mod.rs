//! Beam search: binary fixation that keeps many prefixes.
//!
//! A prefix is judged by its squared weight in a right-orthogonal train, by partial integrals of the exact
//! landscape, or by both. Integrating over all later sites gives the mean cost below the prefix. Leaving one
//! later site open gives that site's field: what its better value will gain on the mean.
//!
//! Of prefixes that agree on all variables that later terms need, only the cheapest can lead to an optimum.

mod steps;

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

use rayon::prelude::*;
use steps::{LANES, Step, Steps};
use tt_core::linalg::Matrix;
use tt_core::{Lineage, Options, Result, Train};

use crate::model::{LEAST_WEIGHT, Model};

/// The width where none is asked for. It takes under a second on a few hundred variables.
pub(crate) const USUAL_WIDTH: usize = 4096;
/// A beam may take this part of the memory limit, and no more than so many bytes.
pub(crate) const MEMORY_SHARE: usize = 4;
const MAX_BYTES: usize = 800_000_000;
/// The train's partial products are rescaled every so many sites, long before they can underflow.
pub(crate) const RESCALE_PERIOD: usize = 16;
/// Fewer prefixes than these are not worth handing to another thread, for branching and for scoring.
const BRANCH_BATCH: usize = 256;
pub(crate) const SCORE_BATCH: usize = 2048;

pub(crate) struct Beam(Steps);

/// What guides a beam.
pub(crate) struct Guide<'a> {
    pub train: Option<&'a Train>,
    /// The weight of the expected cost, in flip scales, against the logarithm of the squared weight in the train.
    pub cost_weight: f64,
    pub width: usize,
    /// Whether to drop prefixes that cannot lead to an optimum. They may lead to a runner-up.
    pub merge: bool,
}

fn mix(word: u64) -> u64 {
    let wide = u128::from(word) * 0x9e37_79b9_7f4a_7c15;
    (wide >> 64) as u64 ^ wide as u64
}

/// Keys are hashes already.
#[derive(Default)]
struct Identity(u64);

impl Hasher for Identity {
    fn finish(&self) -> u64 {
        self.0
    }
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.iter().fold(self.0, |hash, &byte| hash << 8 | u64::from(byte));
    }
    fn write_u64(&mut self, key: u64) {
        self.0 = key;
    }
}

/// For each hash of a state, the place of the cheapest child that has it.
type Cheapest = HashMap<u64, usize, BuildHasherDefault<Identity>>;

/// What a prefix's two children are worth.
struct Branch {
    /// The change of the mean cost for the digit 1. The digit 0 has the opposite.
    change: f64,
    /// What each child's fields promise to gain.
    gains: [f32; 2],
}

/// The prefixes that the beam holds.
struct Prefixes {
    /// The digits that later terms need, a few words a prefix.
    states: Vec<u64>,
    means: Vec<f64>,
    /// The fields of all children of the last step, and the place of each prefix among them.
    fields: Vec<f32>,
    places: Vec<usize>,
    /// The partial products of the guiding train.
    vectors: Matrix,
    lineage: Lineage,
}

/// Each prefix followed by each digit. Child `2 * i + s` is prefix `i` followed by `s`.
struct Children<'a> {
    parents: &'a Prefixes,
    step: &'a Step,
    branches: Vec<Branch>,
    kept_bits: Vec<u64>,
    vectors: Option<Matrix>,
}

impl Children<'_> {
    fn mean(&self, child: usize) -> f64 {
        let change = self.branches[child / 2].change;
        self.parents.means[child / 2] + if child % 2 == 1 { change } else { -change }
    }

    fn state(&self, child: usize) -> impl Iterator<Item = u64> {
        let words = self.kept_bits.len();
        let parent = &self.parents.states[child / 2 * words..][..words];
        (0..words)
            .map(move |word| (parent[word] | self.step.set_bits(word, child % 2)) & self.kept_bits[word])
    }

    /// The cheapest child of each state.
    fn merged(&self, cheapest: &mut Cheapest) -> Vec<usize> {
        let mut picks = Vec::with_capacity(2 * self.branches.len());
        cheapest.clear();
        for child in 0..2 * self.branches.len() {
            let hash = self.state(child).fold(0x2545_f491_4f6c_dd1d, |hash, word| mix(hash ^ word));
            let place = *cheapest.entry(hash).or_insert(picks.len());
            if place == picks.len() {
                picks.push(child);
            } else if self.mean(child) < self.mean(picks[place]) {
                picks[place] = child;
            }
        }
        picks
    }

    /// Lower is better.
    fn score(&self, child: usize, cost_weight: f64) -> f64 {
        let squared_weight = |rows: &Matrix| rows.row(child).iter().map(|x| x * x).sum::<f64>();
        let log_weight = self.vectors.as_ref().map_or(0.0, |rows| (squared_weight(rows) + LEAST_WEIGHT).ln());
        cost_weight * (self.mean(child) - f64::from(self.branches[child / 2].gains[child % 2])) - log_weight
    }

    fn best(&self, picks: &[usize], width: usize, cost_weight: f64) -> Vec<usize> {
        let scored = |&child: &usize| (self.score(child, cost_weight), child);
        least(picks.par_iter().with_min_len(SCORE_BATCH).map(scored).collect(), width)
    }
}

/// The `count` picks of least score.
pub(crate) fn least(mut scored: Vec<(f64, usize)>, count: usize) -> Vec<usize> {
    if scored.len() > count {
        scored.select_nth_unstable_by(count, |a, b| a.0.total_cmp(&b.0));
    }
    scored.iter().take(count).map(|&(_, pick)| pick).collect()
}

/// Writes the fields of a prefix's two children.
fn branch(step: &Step, state: &[u64], fields: &[f32], spreads: &[f32], children: &mut [f32]) -> Branch {
    // `one` gathers the nudges first, and then each half becomes its child's fields.
    let (zero, one) = children.split_at_mut(fields.len());
    zero.copy_from_slice(fields);
    one.fill(0.0);
    step.opened.iter().for_each(|field| zero[field.slot] = field.value);
    step.closed.into_iter().for_each(|slot| zero[slot] = 0.0);
    let mut change = 0.0;
    for pull in &step.pulls {
        let mut alive = true;
        let mut negative = 0;
        for masks in &pull.earlier {
            alive &= state[masks.word] & masks.indicators == masks.wanted;
            negative ^=
                if masks.spins == 0 { 0 } else { (!state[masks.word] & masks.spins).count_ones() & 1 };
        }
        let factor = i32::from(alive) * (1 - 2 * negative as i32);
        change += pull.change * f64::from(factor);
        pull.nudges.iter().for_each(|nudge| one[nudge.slot] += nudge.value * factor as f32);
    }
    let mut gains = [[0.0f32; LANES]; 2];
    let groups = zero.as_chunks_mut::<LANES>().0.iter_mut().zip(one.as_chunks_mut::<LANES>().0);
    for ((zero, one), spreads) in groups.zip(spreads.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            let nudge = one[lane];
            one[lane] = zero[lane] + nudge;
            zero[lane] -= nudge;
            // The mean size of a field that has this much more to move.
            gains[0][lane] += (zero[lane] * zero[lane] + spreads[lane]).sqrt();
            gains[1][lane] += (one[lane] * one[lane] + spreads[lane]).sqrt();
        }
    }
    Branch { change, gains: gains.map(|lanes| lanes.iter().sum()) }
}

fn rescale(vectors: &mut Matrix) {
    let scale = vectors.norm().max(LEAST_WEIGHT).recip();
    (0..vectors.rows()).for_each(|row| vectors.row_mut(row).iter_mut().for_each(|x| *x *= scale));
}

impl Beam {
    pub fn new(model: &Model) -> Self {
        Self(Steps::new(model))
    }

    /// Roughly the operations that one prefix takes through all sites.
    pub fn cost(&self) -> usize {
        /// Hashing, scoring and selecting a prefix.
        const OVERHEAD: usize = 60;
        let Steps { steps, words, slots } = &self.0;
        steps.iter().map(|step| OVERHEAD + slots + 4 * words + 8 * step.pulls.len()).sum()
    }

    /// The width that the memory limit allows.
    fn affordable_width(&self, guide: &Guide<'_>, options: &Options) -> usize {
        /// The words that a prefix takes in the hash table and in the lists of scores and picks.
        const BOOKKEEPING: usize = 24;
        let Steps { steps, words, slots } = &self.0;
        let rank = guide.train.map_or(1, Train::rank);
        let bytes = size_of::<u64>() * (steps.len() + 4 * words + 2 * slots + 4 * rank + BOOKKEEPING);
        guide.width.min((options.max_memory() as usize / MEMORY_SHARE).min(MAX_BYTES) / bytes)
    }

    /// The `count` cheapest points that the beam ends with.
    pub fn search(&self, guide: &Guide<'_>, count: usize, options: &Options) -> Result<Vec<Vec<usize>>> {
        let Steps { ref steps, words, slots } = self.0;
        let train = guide.train.map(Train::right_orthogonal);
        let width = self.affordable_width(guide, options).max(count);
        let mut held = Prefixes {
            states: vec![0; words],
            means: vec![0.0],
            fields: vec![0.0; slots],
            places: vec![0],
            vectors: Matrix::identity(1),
            lineage: Lineage::new(),
        };
        let mut spreads = vec![0.0f32; slots];
        let mut child_fields = Vec::new();
        let mut cheapest = Cheapest::default();
        for (site, step) in steps.iter().enumerate() {
            options.progress("beam", site, steps.len())?;
            step.spreads.iter().for_each(|spread| spreads[spread.slot] = spread.value);
            child_fields.resize(2 * held.means.len() * slots, 0.0);
            let of_prefix = |(row, children): (usize, &mut [f32])| {
                let fields = &held.fields[held.places[row] * slots..][..slots];
                branch(step, &held.states[row * words..][..words], fields, &spreads, children)
            };
            let pairs = child_fields.par_chunks_exact_mut(2 * slots).enumerate().with_min_len(BRANCH_BATCH);
            let children = Children {
                parents: &held,
                step,
                branches: pairs.map(of_prefix).collect(),
                kept_bits: step.kept_bits(words),
                vectors: train.as_ref().map(|train| train.cores()[site].extend(held.vectors.view())),
            };
            let is_last = site + 1 == steps.len();
            let may_merge = guide.merge && !step.freed_bits.is_empty() && !is_last;
            let mut picks =
                if may_merge { children.merged(&mut cheapest) } else { (0..2 * held.means.len()).collect() };
            if picks.len() > width && !is_last {
                picks = children.best(&picks, width, guide.cost_weight);
            }
            let mut vectors =
                children.vectors.as_ref().map_or(Matrix::identity(1), |rows| rows.select(&picks));
            if (site + 1).is_multiple_of(RESCALE_PERIOD) {
                rescale(&mut vectors);
            }
            let next = Prefixes {
                states: picks.iter().flat_map(|&child| children.state(child)).collect(),
                means: picks.iter().map(|&child| children.mean(child)).collect(),
                fields: child_fields,
                places: picks.clone(),
                vectors,
                lineage: held.lineage.child(2, picks),
            };
            // The old fields' buffer serves the next step's children.
            child_fields = std::mem::replace(&mut held, next).fields;
        }
        let mut rows: Vec<usize> = (0..held.means.len()).collect();
        rows.sort_by(|&a, &b| held.means[a].total_cmp(&held.means[b]));
        Ok(rows.into_iter().take(count).map(|row| held.lineage.digits(row)).collect())
    }
}
