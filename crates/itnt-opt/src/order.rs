//! Orders of the variables in which few terms cross each bond.

use tt_core::Problem;

/// The variables of each term that has more than one, and the terms of each variable.
struct Graph {
    terms: Vec<Vec<usize>>,
    incident: Vec<Vec<usize>>,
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
    let (graph, own) = (Graph { terms, incident }, (0..count).collect::<Vec<usize>>());
    if graph.measure(&own).0 < 4e6 {
        return own;
    }
    let mut rng = fastrand::Rng::with_seed(seed);
    let (layered, components) = graph.breadth_first(&mut rng);
    let mut orders = vec![
        graph.spectral(&components, if vary { 8 + rng.usize(..24) } else { usize::MAX }, &mut rng),
        layered,
    ];
    orders.extend((!vary).then_some(own));
    let shortened: Vec<_> = orders.iter().map(|order| graph.shortened(order.clone(), &mut rng)).collect();
    orders.extend(shortened);
    let score = |order: &Vec<usize>| {
        let (states, span) = graph.measure(order);
        (states.min(1e9), span)
    };
    orders
        .into_iter()
        .min_by(|a, b| score(a).partial_cmp(&score(b)).unwrap_or(std::cmp::Ordering::Equal))
        .unwrap_or_default()
}

fn inverse(order: &[usize]) -> Vec<usize> {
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

    /// The states of an exact transfer in this order, and the summed length of the terms.
    fn measure(&self, order: &[usize]) -> (f64, usize) {
        let site_of = inverse(order);
        let ends: Vec<(usize, usize)> = (0..self.terms.len()).map(|term| self.ends(term, &site_of)).collect();
        let (mut closing, mut open, mut states) = (vec![0; order.len()], 0, 0.0);
        for (site, &variable) in order.iter().enumerate() {
            closing[self.incident[variable].iter().map(|&term| ends[term].1).fold(site, usize::max)] += 1;
            open += 1 - closing[site];
            states += 2f64.powi(open.min(200));
        }
        (states, ends.iter().map(|(first, last)| last - first).sum())
    }

    /// Each component in layers from one of its far ends, and the component of each variable.
    fn breadth_first(&self, rng: &mut fastrand::Rng) -> (Vec<usize>, Vec<usize>) {
        let count = self.incident.len();
        let (mut order, mut components) = (Vec::with_capacity(count), vec![usize::MAX; count]);
        let (mut seen, mut seen_terms, mut walk) = (vec![0; count], vec![0; self.terms.len()], 0);
        let offset = rng.usize(..count);
        for start in (0..count).map(|variable| (variable + offset) % count) {
            if components[start] != usize::MAX {
                continue;
            }
            let mut queue = vec![start];
            for _ in 0..3 {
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
        for _ in 0..steps.min((2 * count).max(200)).min(10 + 30_000_000 / self.size()) {
            let centres: Vec<f64> = self
                .terms
                .iter()
                .map(|term| term.iter().map(|&variable| place[variable]).sum::<f64>() / term.len() as f64)
                .collect();
            // For each component: its weight, and the weighted sum and sum of squares of its places.
            let mut moments = vec![[1e-300, 0.0, 0.0]; count];
            for (variable, terms) in self.incident.iter().enumerate().filter(|(_, terms)| !terms.is_empty()) {
                let (degree, sums) = (terms.len() as f64, &mut moments[components[variable]]);
                place[variable] = terms.iter().map(|&term| centres[term]).sum::<f64>() / degree;
                (0..3).for_each(|power| sums[power] += degree * place[variable].powi(power as i32));
            }
            for (place, &component) in place.iter_mut().zip(components) {
                let [weight, sum, squares] = moments[component];
                *place = (*place - sum / weight) / (squares / weight).sqrt().max(1e-3);
            }
        }
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_by(|&a, &b| components[a].cmp(&components[b]).then(place[a].total_cmp(&place[b])));
        order
    }

    /// Swaps nearby variables while that shortens the terms.
    fn shortened(&self, mut order: Vec<usize>, rng: &mut fastrand::Rng) -> Vec<usize> {
        let (count, mut site_of) = (order.len(), inverse(&order));
        let length = |variable: usize, site_of: &[usize]| {
            self.incident[variable]
                .iter()
                .map(|&term| self.ends(term, site_of))
                .map(|(first, last)| last - first)
                .sum::<usize>()
        };
        let cost_of_a_swap =
            1 + 4 * self.terms.iter().map(|term| term.len() * term.len()).sum::<usize>() / count;
        for _ in 0..(400 * count).min(10_000_000 / cost_of_a_swap) {
            let i = rng.usize(..count);
            let j = (i + rng.usize(1..=24)).min(count - 1);
            let (a, b) = (order[i], order[j]);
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
