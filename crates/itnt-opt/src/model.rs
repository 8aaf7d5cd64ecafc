//! A problem as the searches see it: a cost to minimise, with its variables in the order of the sites.

use tt_core::{Number, Options, Problem, Result, Train};

/// A hard constraint among real weights costs this many times their spread, which no roundoff can make up.
const PENALTY: f64 = 1.5;

/// The roundoff of a cost, as a share of the model's size.
pub(crate) const COST_ROUNDOFF: f64 = 1e-13;
/// A weight of zero is taken as this, so that it has a logarithm and can divide.
pub(crate) const LEAST_WEIGHT: f64 = 1e-300;

pub(crate) struct Term {
    /// The weight in the cost. That of a hard constraint outweighs all others together.
    pub weight: f64,
    /// The same as an integer, if every weight is one.
    pub exact: i128,
    pub hard: bool,
    /// Sites in rising order, each with its factor's two values.
    pub factors: Vec<(usize, [i8; 2])>,
}

impl Term {
    pub fn has_spin(&self) -> bool {
        self.factors.iter().any(|factor| factor.1[0] < 0)
    }

    /// Its value where its product is least. The greatest product is 1.
    fn at_least_product(&self) -> f64 {
        match self.factors[..] {
            [] => self.weight,
            _ if self.has_spin() => -self.weight,
            _ => 0.0,
        }
    }

    pub fn last_site(&self) -> usize {
        self.factors.last().map_or(0, |factor| factor.0)
    }
}

pub(crate) struct Model {
    /// The variable of each site.
    pub order: Vec<usize>,
    pub terms: Vec<Term>,
    /// The cost is the objective times this.
    pub sign: f64,
    pub integral: bool,
    /// No cost is below this, by each term's least value.
    pub least: f64,
    /// No cost that keeps the hard constraints is above this.
    pub most: f64,
}

impl Model {
    pub fn new(problem: &Problem, maximize: bool, order: Vec<usize>) -> Self {
        let site_of = crate::order::inverse(&order);
        let term = |term: &tt_core::Term| {
            let mut factors: Vec<_> =
                term.factors().iter().map(|&(variable, values)| (site_of[variable], values)).collect();
            factors.sort_unstable();
            let weight =
                term.weight().map_or(Number::Integer(0), |weight| if maximize { -weight } else { weight });
            let exact = if let Number::Integer(exact) = weight { exact } else { 0 };
            Term { weight: weight.to_f64(), exact, hard: term.weight().is_none(), factors }
        };
        let mut terms: Vec<Term> = problem.terms().iter().map(term).collect();
        let least: f64 = terms.iter().map(|term| term.weight.min(term.at_least_product())).sum();
        let most: f64 = terms.iter().map(|term| term.weight.max(term.at_least_product())).sum();
        let spread = most - least;
        let penalty = if problem.is_integral() || spread == 0.0 { spread + 1.0 } else { PENALTY * spread };
        let exact_penalty = 1 + 2 * terms.iter().map(|term| term.exact.abs()).sum::<i128>();
        for term in terms.iter_mut().filter(|term| term.hard) {
            term.weight = penalty;
            term.exact = exact_penalty;
        }
        Self {
            order,
            terms,
            sign: if maximize { -1.0 } else { 1.0 },
            integral: problem.is_integral(),
            least,
            most,
        }
    }

    pub fn sites(&self) -> usize {
        self.order.len()
    }

    /// The digit of each site under an assignment of the variables.
    pub fn point(&self, assignment: &[bool]) -> Vec<usize> {
        self.order.iter().map(|&variable| usize::from(assignment.get(variable) == Some(&true))).collect()
    }

    pub fn cost(&self, point: &[usize]) -> f64 {
        let product =
            |term: &Term| term.factors.iter().map(|&(site, values)| values[point[site]]).product::<i8>();
        self.terms.iter().map(|term| term.weight * f64::from(product(term))).sum()
    }

    /// The sum of the sizes of the soft weights. Roundoff in a cost is relative to it.
    pub fn size(&self) -> f64 {
        self.terms.iter().filter(|term| !term.hard).map(|term| term.weight.abs()).sum()
    }

    /// No cost is above this, hard constraints included.
    pub fn ceiling(&self) -> f64 {
        self.most + self.terms.iter().filter(|term| term.hard).map(|term| term.weight).sum::<f64>()
    }

    /// The train of `offset + factor * cost`.
    pub fn landscape(&self, offset: f64, factor: f64, options: &Options) -> Result<Train> {
        let terms = self.terms.iter().map(|term| (factor * term.weight, &term.factors[..]));
        Train::of_terms(self.sites(), &terms.chain([(offset, &[][..])]).collect::<Vec<_>>(), options)
    }

    /// For each site, the last site of any term that it is in.
    pub fn reach(&self) -> Vec<usize> {
        let mut reach: Vec<usize> = (0..self.sites()).collect();
        for term in &self.terms {
            term.factors.iter().for_each(|&(site, _)| reach[site] = reach[site].max(term.last_site()));
        }
        reach
    }

    /// The weight that a hard constraint has where it only guides a search.
    pub fn guiding_weight(&self) -> f64 {
        let largest = self
            .terms
            .iter()
            .filter(|term| !term.hard && !term.factors.is_empty())
            .map(|term| term.weight.abs())
            .fold(0.0, f64::max);
        if largest > 0.0 { 2.0 * largest } else { 1.0 }
    }

    /// The typical change of the cost when one variable of a random point flips. It is the unit of temperature.
    pub fn flip_scale(&self) -> f64 {
        let hard = self.guiding_weight();
        let mut used = vec![false; self.sites()];
        let variance = |term: &Term| {
            term.factors.iter().for_each(|factor| used[factor.0] = true);
            let indicators = term.factors.iter().filter(|factor| factor.1[0] >= 0).count();
            let changes = 2 * indicators + 4 * (term.factors.len() - indicators);
            (if term.hard { hard } else { term.weight }).powi(2)
                * changes as f64
                * 0.5f64.powi(indicators as i32)
        };
        let total: f64 = self.terms.iter().map(variance).sum();
        let scale = (total / used.iter().filter(|&&used| used).count().max(1) as f64).sqrt();
        if scale.is_normal() { scale } else { 1.0 }
    }
}

/// The sums of a model, with the marginals in the order of its sites.
pub(crate) struct Sums {
    pub log_partition: f64,
    pub mean_energy: f64,
    pub marginals: Vec<f64>,
}
