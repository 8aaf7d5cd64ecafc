//! Exact contraction of a problem whose bonds are crossed by few variables.
//!
//! The Boltzmann train of such a problem has one channel for each state of the crossing variables, and its
//! cores only move between states. Contracting it with minimum and sum in place of sum and product gives the
//! optimum, with proof.

use std::ops::Add;

use rayon::prelude::*;
use tt_core::{Lineage, Options, Result};

use crate::model::{Model, Sums, Term};

/// The operations that a transfer may take, a few seconds.
const MAX_WORK: f64 = 2e9;
/// The operations for each state, besides one for each term that ends there.
const STATE_WORK: u64 = 4;
/// The tables may take this part of the memory limit. Exact weights double them.
const MEMORY_SHARE: f64 = 3.0;
/// Larger tables take longer to fill than a beam takes.
const MAX_BYTES: f64 = 1e9;
/// Fewer states than these are not worth handing to another thread.
const BATCH: usize = 4096;
/// Doubles add whole numbers exactly up to this sum.
const EXACT_SUM: f64 = 4e15;

/// A term that ends at some site, as masks on the state: the crossing variables, then the site's own bit.
struct Closing {
    term: usize,
    indicators: usize,
    wanted: usize,
    spins: usize,
}

struct Step {
    /// The number of variables that cross the bond before the site.
    width: usize,
    closing: Vec<Closing>,
    /// The bits that no later term needs, highest first.
    leaving: Vec<usize>,
}

impl Step {
    fn cost<C: Cost>(&self, state: usize, weights: &[[C; 2]]) -> C {
        let add = |sum: C, term: &Closing| {
            let negative = term.spins != 0 && (!state & term.spins).count_ones() & 1 == 1;
            sum + if state & term.indicators == term.wanted {
                weights[term.term][usize::from(negative)]
            } else {
                C::default()
            }
        };
        self.closing.iter().fold(C::default(), add)
    }

    fn next(&self, state: usize) -> usize {
        self.leaving.iter().fold(state, |state, &bit| state >> (bit + 1) << bit | state & ((1 << bit) - 1))
    }
}

pub(crate) trait Cost: Copy + Default + PartialOrd + Add<Output = Self> + Send + Sync {}
impl Cost for f64 {}
impl Cost for i128 {}

pub(crate) struct Transfer<'a> {
    model: &'a Model,
    steps: Vec<Step>,
}

impl<'a> Transfer<'a> {
    /// The plan, if it takes no more than seconds and a gigabyte. A rank cap `r` allows `r^2` states a bond,
    /// which is the size of a core.
    pub fn new(model: &'a Model, options: &Options) -> Option<Self> {
        let reach = model.reach();
        let mut ending = vec![Vec::new(); model.sites()];
        model.terms.iter().enumerate().for_each(|(index, term)| ending[term.last_site()].push(index));
        let mut crossing = Vec::<usize>::new();
        let mut steps = Vec::new();
        let mut states = 0.0;
        let mut work = 0.0;
        let most_states = options.max_rank().unwrap_or(usize::MAX).saturating_pow(2);
        let most_bytes = (options.max_memory() as f64 / MEMORY_SHARE).min(MAX_BYTES);
        for (site, ending) in ending.iter().enumerate() {
            let width = crossing.len();
            states += (1u64 << width) as f64;
            work += ((ending.len() as u64 + STATE_WORK) << width) as f64;
            if 1 << width > most_states || work > MAX_WORK || size_of::<f64>() as f64 * states > most_bytes {
                return None;
            }
            crossing.push(site);
            let masks = |&term: &usize| {
                let mut masks = Closing { term, indicators: 0, wanted: 0, spins: 0 };
                for &(site, values) in &model.terms[term].factors {
                    let bit = 1 << crossing.partition_point(|&other| other < site);
                    *(if values[0] < 0 { &mut masks.spins } else { &mut masks.indicators }) |= bit;
                    masks.wanted |= if values[0] == 0 { bit } else { 0 };
                }
                masks
            };
            steps.push(Step {
                width,
                closing: ending.iter().map(masks).collect(),
                leaving: (0..=width).rev().filter(|&bit| reach[crossing[bit]] == site).collect(),
            });
            crossing.retain(|&other| reach[other] > site);
        }
        Some(Self { model, steps })
    }

    fn weights<C>(&self, weights: impl Fn(&Term) -> [C; 2]) -> Vec<[C; 2]> {
        self.model.terms.iter().map(weights).collect()
    }

    /// For each bond and state, the cost of all later terms, with `join` over each later site's two values.
    fn backward<C: Cost>(
        &self,
        weights: &[[C; 2]],
        join: impl Fn(C, C) -> C + Sync,
        options: &Options,
    ) -> Result<Vec<Vec<C>>> {
        let mut tables = vec![vec![C::default()]];
        for (done, step) in self.steps.iter().rev().enumerate() {
            options.progress("transfer", done, self.steps.len())?;
            let later = &tables[done];
            let through = |state: usize| step.cost(state, weights) + later[step.next(state)];
            let table = (0..1usize << step.width)
                .into_par_iter()
                .with_min_len(BATCH)
                .map(|state| join(through(state), through(state | 1 << step.width)))
                .collect();
            tables.push(table);
        }
        tables.reverse();
        Ok(tables)
    }

    /// The `count` points of least cost, best first.
    pub fn best(&self, count: usize, options: &Options) -> Result<Vec<Vec<usize>>> {
        let largest: f64 = self.model.terms.iter().map(|term| term.exact.abs() as f64).sum();
        if self.model.integral && largest > EXACT_SUM {
            return self.best_in(&self.weights(|term| [term.exact, -term.exact]), count, options);
        }
        self.best_in(&self.weights(|term| [term.weight, -term.weight]), count, options)
    }

    fn best_in<C: Cost>(
        &self,
        weights: &[[C; 2]],
        count: usize,
        options: &Options,
    ) -> Result<Vec<Vec<usize>>> {
        let tables = self.backward(weights, |a, b| if b < a { b } else { a }, options)?;
        let mut prefixes = vec![(0usize, C::default())];
        let mut lineage = Lineage::new();
        for (step, later) in self.steps.iter().zip(&tables[1..]) {
            let child = |pick: usize| {
                let state = prefixes[pick / 2].0 | (pick % 2) << step.width;
                (step.next(state), prefixes[pick / 2].1 + step.cost(state, weights))
            };
            let children: Vec<(usize, C)> = (0..2 * prefixes.len()).map(child).collect();
            let mut picks = (0..children.len()).collect::<Vec<_>>();
            let total = |pick: usize| children[pick].1 + later[children[pick].0];
            picks.sort_by(|&a, &b| total(a).partial_cmp(&total(b)).unwrap_or(std::cmp::Ordering::Equal));
            picks.truncate(count);
            prefixes = picks.iter().map(|&pick| children[pick]).collect();
            lineage = lineage.child(2, picks);
        }
        Ok((0..prefixes.len()).map(|row| lineage.digits(row)).collect())
    }

    /// The logarithm of the sum of `exp(-beta * cost)`, the mean cost, and each site's probability of 1.
    pub fn thermal(&self, beta: f64, options: &Options) -> Result<Sums> {
        let costs = self.weights(|term| if term.hard { [0.0; 2] } else { [term.weight, -term.weight] });
        let weights = self.weights(|term| {
            if term.hard { [f64::INFINITY; 2] } else { [beta * term.weight, -beta * term.weight] }
        });
        let soft_minimum = |a: f64, b: f64| {
            if a.max(b) == f64::INFINITY { a.min(b) } else { a.min(b) - (-(a - b).abs()).exp().ln_1p() }
        };
        let tables = self.backward(&weights, soft_minimum, options)?;
        let mut shares = vec![1.0];
        let mut mean = 0.0;
        let mut marginals = Vec::new();
        for (step, later) in self.steps.iter().zip(&tables[1..]) {
            options.check()?;
            let mut next = vec![0.0; later.len()];
            let mut ones = 0.0;
            for (state, &share) in shares.iter().enumerate().filter(|(_, share)| **share > 0.0) {
                let states = [state, state | 1 << step.width];
                let [zero, one] = states.map(|state| step.cost(state, &weights) + later[step.next(state)]);
                let parts = [one - zero, zero - one].map(|advantage| share / (1.0 + (-advantage).exp()));
                for (state, part) in states.into_iter().zip(parts) {
                    next[step.next(state)] += part;
                    mean += part * step.cost(state, &costs);
                }
                ones += parts[1];
            }
            marginals.push(ones);
            shares = next;
        }
        Ok(Sums { log_partition: -tables[0][0], mean_energy: mean, marginals })
    }
}
