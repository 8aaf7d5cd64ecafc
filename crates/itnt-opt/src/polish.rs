//! Local moves that improve a candidate: a descent by single flips, which goes on for a while across
//! plateaus and small barriers by forbidding recent flips.

use tt_core::thresholds::{NEGLIGIBLE, ROUNDOFF};

use crate::model::Model;

/// The most sweeps of plain descent. It ends after a few, but for roundoff.
const DESCENTS: usize = 100;
/// The length of the walk across plateaus. A new candidate gains more than a longer one.
const STEPS_A_SITE: usize = 20;
/// The operations that one walk may take, some hundredths of a second.
const WALK_WORK: usize = 10_000_000;
/// The most moves towards a target. Each divides the miss, so more would gain nothing.
const APPROACHES: usize = 50;
/// The pairs of flips that one such move tries, in some hundredths of a second.
const PAIRS: usize = 4_000_000;

/// A point, with what flipping each site would add to its cost.
pub(crate) struct Walk<'a> {
    model: &'a Model,
    incident: &'a [Vec<usize>],
    point: Vec<usize>,
    cost: f64,
    changes: Vec<f64>,
}

/// The terms of each site.
pub(crate) fn incidence(model: &Model) -> Vec<Vec<usize>> {
    let mut incident = vec![Vec::new(); model.sites()];
    model
        .terms
        .iter()
        .enumerate()
        .for_each(|(index, term)| term.factors.iter().for_each(|factor| incident[factor.0].push(index)));
    incident
}

/// The steps for which a flip may not be undone: about a tenth of the sites, and at random, so that no cycle lasts.
fn tenure(sites: usize, rng: &mut fastrand::Rng) -> usize {
    2 + rng.usize(sites / 16..sites / 8 + 6)
}

impl<'a> Walk<'a> {
    pub fn new(model: &'a Model, incident: &'a [Vec<usize>], point: Vec<usize>) -> Self {
        let mut walk =
            Self { model, incident, cost: model.cost(&point), changes: vec![0.0; point.len()], point };
        (0..model.terms.len()).for_each(|term| walk.count(term, 1.0));
        walk
    }

    /// Adds a term's part to the changes, or takes it off.
    fn count(&mut self, term: usize, direction: f64) {
        let term = &self.model.terms[term];
        let mut zeros = 0;
        let mut zero_site = 0;
        let mut product = direction;
        for &(site, values) in &term.factors {
            match values[self.point[site]] {
                0 => {
                    zeros += 1;
                    zero_site = site;
                }
                value => product *= f64::from(value),
            }
        }
        match zeros {
            0 => term.factors.iter().for_each(|&(site, values)| {
                self.changes[site] -= term.weight * product * f64::from(1 - values[0].min(0))
            }),
            1 => self.changes[zero_site] += term.weight * product,
            _ => {}
        }
    }

    fn flip(&mut self, site: usize) {
        self.cost += self.changes[site];
        self.incident[site].iter().for_each(|&term| self.count(term, -1.0));
        self.point[site] ^= 1;
        self.incident[site].iter().for_each(|&term| self.count(term, 1.0));
    }

    /// The cheapest point that the descent passes.
    pub fn descend(mut self, rng: &mut fastrand::Rng) -> Vec<usize> {
        let sites = self.point.len();
        let slack = ROUNDOFF * self.model.size();
        for _ in 0..DESCENTS {
            let before = self.cost;
            (0..sites).for_each(|site| {
                if self.changes[site] < -slack {
                    self.flip(site)
                }
            });
            if self.cost >= before {
                break;
            }
        }
        let step_cost =
            sites + 8 * self.model.terms.iter().map(|term| term.factors.len().pow(2)).sum::<usize>() / sites;
        let mut least = self.cost;
        let mut best = self.point.clone();
        let mut free_from = vec![0; sites];
        for step in 0..(STEPS_A_SITE * sites).min(WALK_WORK / step_cost) {
            let allowed =
                |&site: &usize| free_from[site] <= step || self.cost + self.changes[site] < least - slack;
            let start = rng.usize(..sites);
            let Some(site) = (start..sites)
                .chain(0..start)
                .filter(allowed)
                .min_by(|&a, &b| self.changes[a].total_cmp(&self.changes[b]))
            else {
                continue;
            };
            self.flip(site);
            free_from[site] = step + tenure(sites, rng);
            if self.cost < least - slack {
                least = self.cost;
                best.clone_from(&self.point);
            }
        }
        best
    }

    /// Flips one or two sites at a time while that brings the cost nearer to `target`.
    pub fn approach(mut self, target: f64) -> Vec<usize> {
        let sites = self.point.len();
        for _ in 0..APPROACHES {
            let mut nearest = (self.cost - target).abs() * (1.0 - NEGLIGIBLE);
            let mut pair = None;
            for first in 0..sites.min(1 + PAIRS / sites) {
                self.flip(first);
                // Flipping the same site again stands for flipping it once.
                for second in first..sites {
                    let distance =
                        (self.cost + if second == first { 0.0 } else { self.changes[second] } - target).abs();
                    if distance < nearest {
                        nearest = distance;
                        pair = Some((first, second));
                    }
                }
                self.flip(first);
            }
            let Some((first, second)) = pair else { break };
            self.flip(first);
            if second != first {
                self.flip(second);
            }
        }
        self.point
    }
}
