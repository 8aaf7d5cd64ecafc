//! Beam search: binary fixation that keeps many prefixes.
//!
//! A prefix is judged by its squared weight in a right-orthogonal train, and by its partial integral of the
//! exact landscape, which is the mean cost of its points. Of prefixes that agree on all variables that later
//! terms need, only the cheapest can lead to an optimum.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

use rayon::prelude::*;
use tt_core::linalg::Matrix;
use tt_core::{Lineage, Options, Result, Train};

use crate::model::Model;

/// How one term moves the mean cost when one of its variables is fixed.
struct Pull {
    /// The change for the digit 1. That for 0 is its negative.
    change: f64,
    /// The term's earlier factors, as (word of the state, indicators, their wanted bits, spins).
    earlier: Vec<(usize, u64, u64, u64)>,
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

pub(crate) struct Beam {
    pulls: Vec<Vec<Pull>>,
    /// The bit of the state that holds each site's digit while later terms need it.
    slots: Vec<usize>,
    /// The slots that are free again after each site.
    freed: Vec<Vec<usize>>,
    words: usize,
}

/// What guides a beam.
pub(crate) struct Guide<'a> {
    pub train: Option<&'a Train>,
    /// The weight of the mean cost against the logarithm of the squared weight in the train.
    pub cost_weight: f64,
    pub width: usize,
    /// Whether to drop prefixes that cannot lead to an optimum. They may lead to a runner-up.
    pub merge: bool,
}

impl Beam {
    pub fn new(model: &Model) -> Self {
        let (mut slots, mut freed, mut free, mut used) =
            (Vec::new(), vec![Vec::new(); model.sites()], Vec::new(), 0);
        for (site, reach) in model.reach().into_iter().enumerate() {
            slots.push(free.pop().unwrap_or(used));
            used = usize::max(used, slots[site] + 1);
            freed[reach].push(slots[site]);
            free.extend(&freed[site]);
        }
        let (mut pulls, hard): (Vec<Vec<Pull>>, _) =
            ((0..model.sites()).map(|_| Vec::new()).collect(), model.guiding_weight());
        for term in &model.terms {
            // The mean of the factors after the current one.
            let mut later = 1.0;
            for (place, &(site, values)) in term.factors.iter().enumerate().rev().take(48) {
                let mut earlier = std::collections::BTreeMap::<usize, (u64, u64, u64)>::new();
                for &(site, values) in &term.factors[..place] {
                    let (masks, bit) =
                        (earlier.entry(slots[site] / 64).or_default(), 1 << (slots[site] % 64));
                    *(if values[0] < 0 { &mut masks.2 } else { &mut masks.0 }) |= bit;
                    masks.1 |= if values[0] == 0 { bit } else { 0 };
                }
                let weight = if term.hard { term.weight.min(4.0 * hard) } else { term.weight };
                let earlier =
                    earlier.into_iter().map(|(word, masks)| (word, masks.0, masks.1, masks.2)).collect();
                pulls[site]
                    .push(Pull { change: weight * later * f64::from(values[1] - values[0]) / 2.0, earlier });
                later *= f64::from(values[0] + values[1]) / 2.0;
                if later == 0.0 {
                    break;
                }
            }
        }
        Self { pulls, slots, freed, words: used.div_ceil(64).max(1) }
    }

    fn pull(&self, site: usize, state: &[u64]) -> f64 {
        let of_term = |pull: &Pull| {
            let (mut alive, mut negative) = (true, 0);
            for &(word, indicators, wanted, spins) in &pull.earlier {
                alive &= state[word] & indicators == wanted;
                negative ^= if spins == 0 { 0 } else { (!state[word] & spins).count_ones() & 1 };
            }
            pull.change * f64::from(i32::from(alive) * (1 - 2 * negative as i32))
        };
        self.pulls[site].iter().map(of_term).sum()
    }

    /// The `count` cheapest points that the beam ends with.
    pub fn search(&self, guide: &Guide<'_>, count: usize, options: &Options) -> Result<Vec<Vec<usize>>> {
        let (words, train) = (self.words, guide.train.map(Train::right_orthogonal));
        let bytes = 8 * (self.slots.len() + 4 * words + 4 * guide.train.map_or(1, Train::rank) + 16);
        let width = guide.width.min((options.max_memory() as usize / 4).min(600_000_000) / bytes).max(count);
        let (mut states, mut means, mut vectors, mut lineage) =
            (vec![0u64; words], vec![0.0], Matrix::identity(1), Lineage::new());
        let mut cheapest: HashMap<u64, usize, BuildHasherDefault<Identity>> = HashMap::default();
        for (site, &slot) in self.slots.iter().enumerate() {
            options.progress("beam", site, self.slots.len())?;
            let pulls: Vec<f64> = states
                .par_chunks_exact(words)
                .with_min_len(1024)
                .map(|state| self.pull(site, state))
                .collect();
            let mean = |pick: usize| {
                means[pick / 2] + if pick % 2 == 1 { pulls[pick / 2] } else { -pulls[pick / 2] }
            };
            let mut kept = vec![u64::MAX; words];
            self.freed[site].iter().for_each(|slot| kept[slot / 64] &= !(1 << (slot % 64)));
            let word = |pick: usize, k: usize| {
                (states[pick / 2 * words + k]
                    | if k == slot / 64 { (pick as u64 & 1) << (slot % 64) } else { 0 })
                    & kept[k]
            };
            let mut picks: Vec<usize> = (0..2 * means.len()).collect();
            if guide.merge && !self.freed[site].is_empty() && site + 1 < self.slots.len() {
                cheapest.clear();
                picks.clear();
                for pick in 0..2 * means.len() {
                    let key = (0..words).fold(0x2545_f491_4f6c_dd1d, |hash, k| mix(hash ^ word(pick, k)));
                    let place = *cheapest.entry(key).or_insert(picks.len());
                    if place == picks.len() {
                        picks.push(pick);
                    } else if mean(pick) < mean(picks[place]) {
                        picks[place] = pick;
                    }
                }
            }
            let children = train.as_ref().map(|train| train.cores()[site].extend(vectors.view()));
            if picks.len() > width && site + 1 < self.slots.len() {
                let weight = |pick: usize| {
                    children
                        .as_ref()
                        .map_or(0.0, |rows| (rows.row(pick).iter().map(|x| x * x).sum::<f64>() + 1e-300).ln())
                };
                let mut scored: Vec<(f64, usize)> = picks
                    .par_iter()
                    .with_min_len(2048)
                    .map(|&pick| (guide.cost_weight * mean(pick) - weight(pick), pick))
                    .collect();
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
            lineage = lineage.child(2, picks);
        }
        let mut rows: Vec<usize> = (0..means.len()).collect();
        rows.sort_by(|&a, &b| means[a].total_cmp(&means[b]));
        Ok(rows.into_iter().take(count).map(|row| lineage.digits(row)).collect())
    }
}
