//! Beam search: binary fixation that keeps many prefixes.
//!
//! A prefix is judged by its squared weight in a right-orthogonal train, by partial integrals of the exact
//! landscape, or by both. Integrating over all later sites gives the mean cost below the prefix. Leaving one
//! later site open gives that site's field: what its better value will gain on the mean.
//!
//! Of prefixes that agree on all variables that later terms need, only the cheapest can lead to an optimum.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasherDefault, Hasher};

use rayon::prelude::*;
use tt_core::linalg::Matrix;
use tt_core::{Lineage, Options, Result, Train};

use crate::model::Model;

/// What fixing a variable to 1 does through one term. Fixing it to 0 does the opposite.
struct Pull {
    /// The term's earlier factors, as (word of the state, indicators, their wanted bits, spins).
    earlier: Vec<(usize, u64, u64, u64)>,
    /// The change of the mean cost.
    change: f64,
    /// The changes of later sites' fields, each with its slot.
    nudges: Vec<(usize, f32)>,
}

#[derive(Default)]
struct Step {
    pulls: Vec<Pull>,
    /// The bit of the state that holds this site's digit, and the bits that no later term needs.
    bit: usize,
    freed_bits: Vec<usize>,
    /// The fields that begin to vary here, each as its slot and its value so far.
    opened: Vec<(usize, f32)>,
    /// The slot of this site's own field, which ends here.
    closed: Option<usize>,
    /// The slots whose fields will still move by this variance, as other later sites are fixed.
    spreads: Vec<(usize, f32)>,
}

pub(crate) struct Beam {
    steps: Vec<Step>,
    words: usize,
    slots: usize,
}

/// What guides a beam.
pub(crate) struct Guide<'a> {
    pub train: Option<&'a Train>,
    /// The weight of the expected cost, in flip scales, against the logarithm of the squared weight in the train.
    pub cost_weight: f64,
    pub width: usize,
    /// Whether to drop prefixes that cannot lead to an optimum. They may lead to a runner-up.
    pub merge: bool,
}

/// Hands out the lowest numbers, and takes them back.
#[derive(Default)]
struct Pool {
    free: Vec<usize>,
    used: usize,
}

impl Pool {
    fn take(&mut self) -> usize {
        let number = self.free.pop().unwrap_or(self.used);
        self.used = self.used.max(number + 1);
        number
    }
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

/// The mean of a factor, and half the difference of its two values.
fn parts(values: [i8; 2]) -> (f64, f64) {
    (f64::from(values[0] + values[1]) / 2.0, f64::from(values[1] - values[0]) / 2.0)
}

impl Beam {
    pub fn new(model: &Model) -> Self {
        let (mut steps, mut bits): (Vec<Step>, _) =
            ((0..model.sites()).map(|_| Step::default()).collect(), Pool::default());
        for (site, reach) in model.reach().into_iter().enumerate() {
            let bit = bits.take();
            steps[site].bit = bit;
            steps[reach].freed_bits.push(bit);
            bits.free.extend(&steps[site].freed_bits);
        }
        let (hard, scale) = (4.0 * model.guiding_weight(), model.flip_scale());
        // Each site's field at the start, and the variance that other sites will add to it.
        let (mut fields, mut spreads) = (vec![0.0; model.sites()], vec![0.0; model.sites()]);
        let mut variances: Vec<Vec<(usize, f64)>> = vec![Vec::new(); model.sites()];
        for term in &model.terms {
            let weight = if term.hard { term.weight.min(hard) } else { term.weight } / scale;
            // A factor further from the end than this moves the mean by less than roundoff.
            for (place, &(site, values)) in term.factors.iter().enumerate().rev().take(48) {
                let (mut earlier, later) =
                    (BTreeMap::<usize, (u64, u64, u64)>::new(), &term.factors[place + 1..]);
                for &(site, values) in &term.factors[..place] {
                    let (masks, bit) =
                        (earlier.entry(steps[site].bit / 64).or_default(), 1 << (steps[site].bit % 64));
                    *(if values[0] < 0 { &mut masks.2 } else { &mut masks.0 }) |= bit;
                    masks.1 |= if values[0] == 0 { bit } else { 0 };
                }
                let leaving_open = |open: usize| {
                    later
                        .iter()
                        .map(|&(site, values)| if site == open { parts(values).1 } else { parts(values).0 })
                        .product::<f64>()
                        * weight
                        * parts(values).1
                };
                let before = |part: fn((f64, f64)) -> f64| {
                    term.factors[..place].iter().map(|factor| part(parts(factor.1))).product::<f64>()
                };
                let nudges: Vec<(usize, f32)> = later
                    .iter()
                    .filter(|_| later.len() <= 6)
                    .map(|&(open, _)| (open, leaving_open(open) as f32))
                    .filter(|nudge| nudge.1 != 0.0)
                    .collect();
                for &(open, nudge) in &nudges {
                    let variance =
                        f64::from(nudge).powi(2) * before(|(mean, half)| mean * mean + half * half);
                    spreads[open] += variance;
                    spreads[site] += variance;
                    variances[site].push((open, variance));
                }
                fields[site] += leaving_open(site) * before(|(mean, _)| mean);
                let earlier =
                    earlier.into_iter().map(|(word, masks)| (word, masks.0, masks.1, masks.2)).collect();
                steps[site].pulls.push(Pull { earlier, change: leaving_open(site), nudges });
            }
        }
        let (mut slot_of, mut slots) = (vec![None; model.sites()], Pool::default());
        for (site, step) in steps.iter_mut().enumerate() {
            for (open, _) in step.pulls.iter_mut().flat_map(|pull| &mut pull.nudges) {
                *open = *slot_of[*open].get_or_insert_with(|| {
                    let slot = slots.take();
                    step.opened.push((slot, fields[*open] as f32));
                    slot
                });
            }
            for &(open, variance) in &variances[site] {
                spreads[open] -= variance;
                step.spreads.extend(slot_of[open].map(|slot| (slot, spreads[open].max(0.0) as f32)));
            }
            step.closed = slot_of[site];
            slots.free.extend(step.closed);
        }
        Self { steps, words: bits.used.div_ceil(64).max(1), slots: slots.used.max(1).next_multiple_of(8) }
    }

    /// Roughly the operations that one prefix takes through all sites.
    pub fn cost(&self) -> usize {
        self.steps.iter().map(|step| 60 + self.slots + 4 * self.words + 8 * step.pulls.len()).sum()
    }

    /// Writes the fields of a prefix's two children, and returns the change of the mean cost for the digit 1,
    /// and what each child's fields promise to gain.
    fn branch(
        step: &Step,
        state: &[u64],
        fields: &[f32],
        spreads: &[f32],
        children: &mut [f32],
    ) -> (f64, [f32; 2]) {
        let ((zero, one), mut change) = (children.split_at_mut(fields.len()), 0.0);
        zero.copy_from_slice(fields);
        one.fill(0.0);
        step.opened.iter().for_each(|&(slot, field)| zero[slot] = field);
        step.closed.into_iter().for_each(|slot| zero[slot] = 0.0);
        for pull in &step.pulls {
            let (mut alive, mut negative) = (true, 0);
            for &(word, indicators, wanted, spins) in &pull.earlier {
                alive &= state[word] & indicators == wanted;
                negative ^= if spins == 0 { 0 } else { (!state[word] & spins).count_ones() & 1 };
            }
            let factor = i32::from(alive) * (1 - 2 * negative as i32);
            change += pull.change * f64::from(factor);
            pull.nudges.iter().for_each(|&(slot, nudge)| one[slot] += nudge * factor as f32);
        }
        let mut gains = [[0.0f32; 8]; 2];
        for ((zero, one), spreads) in zero
            .as_chunks_mut::<8>()
            .0
            .iter_mut()
            .zip(one.as_chunks_mut::<8>().0)
            .zip(spreads.as_chunks::<8>().0)
        {
            for lane in 0..8 {
                (zero[lane], one[lane]) = (zero[lane] - one[lane], zero[lane] + one[lane]);
                // The mean size of a field that has this much more to move.
                gains[0][lane] += (zero[lane] * zero[lane] + spreads[lane]).sqrt();
                gains[1][lane] += (one[lane] * one[lane] + spreads[lane]).sqrt();
            }
        }
        (change, gains.map(|lanes| lanes.iter().sum()))
    }

    /// The `count` cheapest points that the beam ends with.
    pub fn search(&self, guide: &Guide<'_>, count: usize, options: &Options) -> Result<Vec<Vec<usize>>> {
        let (words, slots, train) = (self.words, self.slots, guide.train.map(Train::right_orthogonal));
        let bytes =
            8 * (self.steps.len() + 4 * words + 2 * slots + 4 * guide.train.map_or(1, Train::rank) + 24);
        let width = guide.width.min((options.max_memory() as usize / 4).min(800_000_000) / bytes).max(count);
        let (mut states, mut means, mut vectors, mut lineage) =
            (vec![0u64; words], vec![0.0], Matrix::identity(1), Lineage::new());
        let (mut fields, mut spreads, mut child_fields) =
            (vec![0.0f32; slots], vec![0.0f32; slots], Vec::new());
        let mut cheapest: HashMap<u64, usize, BuildHasherDefault<Identity>> = HashMap::default();
        // The place of each prefix's fields among those of the last step's children.
        let mut places = vec![0];
        for (site, step) in self.steps.iter().enumerate() {
            options.progress("beam", site, self.steps.len())?;
            step.spreads.iter().for_each(|&(slot, spread)| spreads[slot] = spread);
            child_fields.resize(2 * means.len() * slots, 0.0);
            let branch = |(row, children): (usize, &mut [f32])| {
                Self::branch(
                    step,
                    &states[row * words..][..words],
                    &fields[places[row] * slots..][..slots],
                    &spreads,
                    children,
                )
            };
            let branches: Vec<(f64, [f32; 2])> = child_fields
                .par_chunks_exact_mut(2 * slots)
                .enumerate()
                .with_min_len(256)
                .map(branch)
                .collect();
            let mean = |pick: usize| {
                means[pick / 2] + if pick % 2 == 1 { branches[pick / 2].0 } else { -branches[pick / 2].0 }
            };
            let mut kept = vec![u64::MAX; words];
            step.freed_bits.iter().for_each(|bit| kept[bit / 64] &= !(1 << (bit % 64)));
            let word = |pick: usize, k: usize| {
                (states[pick / 2 * words + k]
                    | if k == step.bit / 64 { (pick as u64 & 1) << (step.bit % 64) } else { 0 })
                    & kept[k]
            };
            let (mut picks, last): (Vec<usize>, _) =
                ((0..2 * means.len()).collect(), site + 1 == self.steps.len());
            if guide.merge && !step.freed_bits.is_empty() && !last {
                cheapest.clear();
                picks.clear();
                for pick in 0..2 * means.len() {
                    let place = *cheapest
                        .entry((0..words).fold(0x2545_f491_4f6c_dd1d, |hash, k| mix(hash ^ word(pick, k))))
                        .or_insert(picks.len());
                    if place == picks.len() {
                        picks.push(pick);
                    } else if mean(pick) < mean(picks[place]) {
                        picks[place] = pick;
                    }
                }
            }
            let children = train.as_ref().map(|train| train.cores()[site].extend(vectors.view()));
            if picks.len() > width && !last {
                let weight = |pick: usize| {
                    children
                        .as_ref()
                        .map_or(0.0, |rows| (rows.row(pick).iter().map(|x| x * x).sum::<f64>() + 1e-300).ln())
                };
                let score = |pick: usize| {
                    guide.cost_weight * (mean(pick) - f64::from(branches[pick / 2].1[pick % 2]))
                        - weight(pick)
                };
                let mut scored: Vec<(f64, usize)> =
                    picks.par_iter().with_min_len(2048).map(|&pick| (score(pick), pick)).collect();
                scored.select_nth_unstable_by(width, |a, b| a.0.total_cmp(&b.0));
                picks = scored[..width].iter().map(|scored| scored.1).collect();
            }
            if let Some(children) = children {
                vectors = children.select(&picks);
                if site % 16 == 15 {
                    let scale = vectors.squared_norm().sqrt().max(1e-300).recip();
                    (0..picks.len())
                        .for_each(|row| vectors.row_mut(row).iter_mut().for_each(|x| *x *= scale));
                }
            }
            (states, means) = (
                picks.iter().flat_map(|&pick| (0..words).map(move |k| word(pick, k))).collect(),
                picks.iter().map(|&pick| mean(pick)).collect(),
            );
            std::mem::swap(&mut fields, &mut child_fields);
            places.clone_from(&picks);
            lineage = lineage.child(2, picks);
        }
        let mut rows: Vec<usize> = (0..means.len()).collect();
        rows.sort_by(|&a, &b| means[a].total_cmp(&means[b]));
        Ok(rows.into_iter().take(count).map(|row| lineage.digits(row)).collect())
    }
}
