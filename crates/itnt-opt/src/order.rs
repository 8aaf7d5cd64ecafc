//! Orders of the variables in which few terms cross each bond.

use tt_core::Problem;

/// A transfer of fewer states takes less time than the search for a better order.
const EASY_STATES: f64 = 4e6;
/// A transfer of more states will not be run, so such orders compete by the length of their terms.
const HOPELESS_STATES: f64 = 1e9;
/// A wider bond counts as this wide, so that its states do not overflow.
const WIDEST_BOND: i32 = 200;
/// Each walk starts where the last one ended. After this many, that is a far end.
const WALKS: usize = 3;
/// So few steps of averaging leave an order that depends on the seed.
const ROUGH_STEPS: std::ops::Range<usize> = 8..32;
/// Averaging settles after two steps a variable, or after this many on a small problem.
const SETTLING_STEPS: usize = 200;
/// The operations that averaging may take, a fraction of a second.
const SPECTRAL_WORK: usize = 30_000_000;
/// The steps that it takes besides, at any size.
const FEWEST_STEPS: usize = 10;
/// A component whose places have shrunk below this is not stretched further, as that would amplify roundoff.
const LEAST_SPREAD: f64 = 1e-3;
/// After this many tries a variable, few swaps still gain.
const SWAPS_A_VARIABLE: usize = 400;
/// The operations that swapping may take, a fraction of a second.
const SWAP_WORK: usize = 10_000_000;
/// Variables that are further apart than this seldom gain from a swap.
const SWAP_REACH: usize = 24;

/// The variables of each term that has more than one, and the terms of each variable.
struct Graph {
    terms: Vec<Vec<usize>>,
    incident: Vec<Vec<usize>>,
}

/// What an order costs.
struct Measure {
    /// The states of an exact transfer.
    states: f64,
    /// The summed length of the terms.
    length: usize,
}

/// The order that makes the exact transfer cheapest if that is within reach, and otherwise the one whose terms
/// are shortest. With `vary`, only orders that depend on the seed compete.
pub(crate) fn choose(problem: &Problem, seed: u64, vary: bool) -> Vec<usize> {
    let count = problem.variables().max(1);
    let linked = problem.terms().iter().filter(|term| term.factors().len() > 1);
    let terms: Vec<Vec<usize>> =
        linked.map(|term| term.factors().iter().map(|factor| factor.0).collect()).collect();
    let mut incident = vec![Vec::new(); count];
    terms
        .iter()
        .enumerate()
        .for_each(|(index, term)| term.iter().for_each(|&variable| incident[variable].push(index)));
    let graph = Graph { terms, incident };
    let own = (0..count).collect::<Vec<usize>>();
    if graph.measure(&own).states < EASY_STATES {
        return own;
    }
    let mut rng = fastrand::Rng::with_seed(seed);
    let (layered, components) = graph.breadth_first(&mut rng);
    let mut orders = vec![
        graph.spectral(
            &components,
            if vary { ROUGH_STEPS.start + rng.usize(..ROUGH_STEPS.len()) } else { usize::MAX },
            &mut rng,
        ),
        layered,
    ];
    orders.extend((!vary).then_some(own));
    let shortened: Vec<_> = orders.iter().map(|order| graph.shortened(order.clone(), &mut rng)).collect();
    orders.extend(shortened);
    let score = |order: &Vec<usize>| {
        let own = graph.measure(order);
        (own.states.min(HOPELESS_STATES), own.length)
    };
    orders
        .into_iter()
        .min_by(|a, b| score(a).partial_cmp(&score(b)).unwrap_or(std::cmp::Ordering::Equal))
        .unwrap_or_default()
}

/// The site of each variable.
pub(crate) fn inverse(order: &[usize]) -> Vec<usize> {
    let mut site_of = vec![0; order.len()];
    order.iter().enumerate().for_each(|(site, &variable)| site_of[variable] = site);
    site_of
}

impl Graph {
    fn ends(&self, term: usize, site_of: &[usize]) -> (usize, usize) {
        self.terms[term].iter().fold((usize::MAX, 0), |(first, last), &variable| {
            (first.min(site_of[variable]), last.max(site_of[variable]))
        })
    }

    fn size(&self) -> usize {
        self.incident.len() + self.terms.iter().map(Vec::len).sum::<usize>()
    }

    fn measure(&self, order: &[usize]) -> Measure {
        let site_of = inverse(order);
        let ends: Vec<(usize, usize)> = (0..self.terms.len()).map(|term| self.ends(term, &site_of)).collect();
        let mut closing = vec![0; order.len()];
        let mut open = 0;
        let mut states = 0.0;
        for (site, &variable) in order.iter().enumerate() {
            closing[self.incident[variable].iter().map(|&term| ends[term].1).fold(site, usize::max)] += 1;
            open += 1 - closing[site];
            states += 2f64.powi(open.min(WIDEST_BOND));
        }
        Measure { states, length: ends.iter().map(|(first, last)| last - first).sum() }
    }

    /// Each component in layers from one of its far ends, and the component of each variable.
    fn breadth_first(&self, rng: &mut fastrand::Rng) -> (Vec<usize>, Vec<usize>) {
        let count = self.incident.len();
        let mut order = Vec::with_capacity(count);
        let mut components = vec![usize::MAX; count];
        let mut seen = vec![0; count];
        let mut seen_terms = vec![0; self.terms.len()];
        let mut walk = 0;
        let offset = rng.usize(..count);
        for start in (0..count).map(|variable| (variable + offset) % count) {
            if components[start] != usize::MAX {
                continue;
            }
            let mut queue = vec![start];
            for _ in 0..WALKS {
                walk += 1;
                queue = vec![queue[queue.len() - 1]];
                seen[queue[0]] = walk;
                let mut next = 0;
                while let Some(&variable) = queue.get(next) {
                    for &term in self.incident[variable]
                        .iter()
                        .filter(|&&term| std::mem::replace(&mut seen_terms[term], walk) != walk)
                    {
                        queue.extend(
                            self.terms[term]
                                .iter()
                                .filter(|&&other| std::mem::replace(&mut seen[other], walk) != walk),
                        );
                    }
                    next += 1;
                }
            }
            queue.iter().for_each(|&variable| components[variable] = order.len());
            order.extend(queue);
        }
        (order, components)
    }

    /// By the slowest mode of averaging over terms, which is the Fiedler vector. Few steps give a rougher order.
    fn spectral(&self, components: &[usize], steps: usize, rng: &mut fastrand::Rng) -> Vec<usize> {
        let count = self.incident.len();
        let mut place: Vec<f64> = (0..count).map(|_| rng.f64() - 0.5).collect();
        let enough = (2 * count).max(SETTLING_STEPS);
        let affordable = FEWEST_STEPS + SPECTRAL_WORK / self.size();
        for _ in 0..steps.min(enough).min(affordable) {
            let centres: Vec<f64> = self
                .terms
                .iter()
                .map(|term| term.iter().map(|&variable| place[variable]).sum::<f64>() / term.len() as f64)
                .collect();
            // For each component: its weight, and the weighted sum and sum of squares of its places.
            let mut moments = vec![[f64::MIN_POSITIVE, 0.0, 0.0]; count];
            for (variable, terms) in self.incident.iter().enumerate().filter(|(_, terms)| !terms.is_empty()) {
                let degree = terms.len() as f64;
                let sums = &mut moments[components[variable]];
                place[variable] = terms.iter().map(|&term| centres[term]).sum::<f64>() / degree;
                (0..3).for_each(|power| sums[power] += degree * place[variable].powi(power as i32));
            }
            for (place, &component) in place.iter_mut().zip(components) {
                let [weight, sum, squares] = moments[component];
                *place = (*place - sum / weight) / (squares / weight).sqrt().max(LEAST_SPREAD);
            }
        }
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_by(|&a, &b| components[a].cmp(&components[b]).then(place[a].total_cmp(&place[b])));
        order
    }

    /// Swaps nearby variables while that shortens the terms.
    fn shortened(&self, mut order: Vec<usize>, rng: &mut fastrand::Rng) -> Vec<usize> {
        let count = order.len();
        let mut site_of = inverse(&order);
        let length = |variable: usize, site_of: &[usize]| {
            self.incident[variable]
                .iter()
                .map(|&term| self.ends(term, site_of))
                .map(|(first, last)| last - first)
                .sum::<usize>()
        };
        let cost_of_a_swap =
            1 + 4 * self.terms.iter().map(|term| term.len() * term.len()).sum::<usize>() / count;
        for _ in 0..(SWAPS_A_VARIABLE * count).min(SWAP_WORK / cost_of_a_swap) {
            let i = rng.usize(..count);
            let j = (i + rng.usize(1..=SWAP_REACH)).min(count - 1);
            let a = order[i];
            let b = order[j];
            let before = length(a, &site_of) + length(b, &site_of);
            site_of.swap(a, b);
            if length(a, &site_of) + length(b, &site_of) <= before {
                order.swap(i, j)
            } else {
                site_of.swap(a, b)
            }
        }
        order
    }
}
