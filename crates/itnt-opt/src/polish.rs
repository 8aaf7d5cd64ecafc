//! Local moves that improve a candidate: a descent by single flips, which goes on for a while across
//! plateaus and small barriers by forbidding recent flips.

use crate::model::Model;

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

impl<'a> Walk<'a> {
    pub fn new(model: &'a Model, incident: &'a [Vec<usize>], point: Vec<usize>) -> Self {
        let mut walk =
            Self { model, incident, cost: model.cost(&point), changes: vec![0.0; point.len()], point };
        (0..model.terms.len()).for_each(|term| walk.count(term, 1.0));
        walk
    }

    /// Adds a term's part to the changes, or takes it off.
    fn count(&mut self, term: usize, direction: f64) {
        let (term, mut zeros, mut zero_site, mut product) = (&self.model.terms[term], 0, 0, direction);
        for &(site, values) in &term.factors {
            match values[self.point[site]] {
                0 => (zeros, zero_site) = (zeros + 1, site),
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
        let (sites, slack) = (self.point.len(), 1e-14 * self.model.size());
        for _ in 0..100 {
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
        let (mut best, mut free_from) = ((self.cost, self.point.clone()), vec![0; sites]);
        for step in 0..(20 * sites).min(10_000_000 / step_cost) {
            let allowed =
                |&site: &usize| free_from[site] <= step || self.cost + self.changes[site] < best.0 - slack;
            let start = rng.usize(..sites);
            let Some(site) = (start..sites)
                .chain(0..start)
                .filter(allowed)
                .min_by(|&a, &b| self.changes[a].total_cmp(&self.changes[b]))
            else {
                continue;
            };
            self.flip(site);
            free_from[site] = step + 2 + rng.usize(sites / 16..sites / 8 + 6);
            if self.cost < best.0 - slack {
                best = (self.cost, self.point.clone());
            }
        }
        best.1
    }

    /// Flips one or two sites at a time while that brings the cost nearer to `target`.
    pub fn approach(mut self, target: f64) -> Vec<usize> {
        let sites = self.point.len();
        for _ in 0..50 {
            let mut best = ((self.cost - target).abs() * (1.0 - 1e-9), None);
            for first in 0..sites.min(1 + 4_000_000 / sites) {
                self.flip(first);
                // Flipping the same site again stands for flipping it once.
                for second in first..sites {
                    let distance =
                        (self.cost + if second == first { 0.0 } else { self.changes[second] } - target).abs();
                    best = if distance < best.0 { (distance, Some((first, second))) } else { best };
                }
                self.flip(first);
            }
            let Some((first, second)) = best.1 else { break };
            self.flip(first);
            if second != first {
                self.flip(second);
            }
        }
        self.point
    }
}
