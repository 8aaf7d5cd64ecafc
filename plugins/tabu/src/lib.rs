//! Tabu search, as a polish after other stages: `--strategy squaring+tabu`. It starts from the best point so far.
//! Each step takes the best flip, even uphill, and may not undo it for a while. The setting `steps` limits it.
#![forbid(unsafe_code)]

use itnt_kit::prelude::*;

/// Steps for each site, if no number is given.
const STEPS_PER_SITE: usize = 100;
/// A flip stays forbidden for about a tenth of the sites' number of steps, which is usual for Max-SAT.
const SITES_PER_TENURE: usize = 10;
/// The tenure varies by up to this many steps, so that the walk does not fall into a cycle.
const TENURE_SPREAD: usize = 7;

struct Tabu;

itnt_kit::export!(strategy: Tabu);

/// A point, and how its cost would change with the flip of each site.
struct Walk<'a> {
    /// The terms that each site is in.
    incident: Vec<Vec<&'a Term>>,
    point: Vec<usize>,
    changes: Vec<f64>,
}

impl<'a> Walk<'a> {
    fn new(cost: &'a Problem, point: Vec<usize>) -> Self {
        let mut walk =
            Self { incident: vec![Vec::new(); point.len()], changes: vec![0.0; point.len()], point };
        for term in cost.terms() {
            term.factors.iter().for_each(|factor| walk.incident[factor.variable()].push(term));
            walk.count(term, 1.0);
        }
        walk
    }

    /// Adds a term's share to the changes of its sites, or takes it off.
    fn count(&mut self, term: &Term, sign: f64) {
        let now = term.value(&self.point);
        for site in term.factors.iter().map(|factor| factor.variable()) {
            self.point[site] ^= 1;
            self.changes[site] += sign * (term.value(&self.point) - now);
            self.point[site] ^= 1;
        }
    }

    fn flip(&mut self, site: usize) {
        let terms = std::mem::take(&mut self.incident[site]);
        terms.iter().for_each(|term| self.count(term, -1.0));
        self.point[site] ^= 1;
        terms.iter().for_each(|term| self.count(term, 1.0));
        self.incident[site] = terms;
    }
}

impl Strategy for Tabu {
    fn name(&self) -> &str {
        "tabu"
    }

    fn summary(&self) -> &str {
        "tabu search from the best point so far"
    }

    fn run(&self, search: &mut Search, params: &Params) -> Result<()> {
        params.allow(self.name(), &["steps"])?;
        let sites = search.sites();
        let steps = params.get("steps")?.unwrap_or(STEPS_PER_SITE * sites);
        let mut walk = Walk::new(search.cost(), search.best().unwrap_or_else(|| vec![0; sites]));
        let mut free_from = vec![0; sites];
        // The cost above that of the best point of the walk.
        let mut excess = 0.0;
        let mut unoffered = Some(walk.point.clone());
        for step in 0..steps {
            if search.options().progress("tabu", step, steps).is_err() || search.is_done() {
                break;
            }
            let is_allowed = |&site: &usize| free_from[site] <= step || excess + walk.changes[site] < 0.0;
            // Ties go to the site that has been free the longest.
            let better = |&a: &usize, &b: &usize| {
                walk.changes[a].total_cmp(&walk.changes[b]).then(free_from[a].cmp(&free_from[b]))
            };
            let Some(site) = (0..sites).filter(is_allowed).min_by(better) else { continue };
            if walk.changes[site] >= 0.0 {
                search.offer(unoffered.take().into_iter().collect())?;
            }
            excess += walk.changes[site];
            walk.flip(site);
            free_from[site] =
                step + 2 + sites / SITES_PER_TENURE + (step * step / TENURE_SPREAD) % TENURE_SPREAD;
            if excess < 0.0 {
                excess = 0.0;
                unoffered = Some(walk.point.clone());
            }
        }
        search.offer(unoffered.into_iter().collect())
    }
}
