//! Cost functions of binary variables, as sums of product terms.

mod landscape;

use std::cmp::Ordering;
use std::fmt;

use crate::limits::MAX_SITES;
use crate::{Options, Result, Train, ensure};

/// A function of one variable, counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Factor {
    /// 1 if the variable is true, and 0 otherwise.
    True(usize),
    /// 1 if the variable is false, and 0 otherwise.
    False(usize),
    /// +1 if the variable is true, and -1 otherwise.
    Spin(usize),
}

/// A weight or an objective. Integers stay exact far beyond what `f64` holds.
#[derive(Clone, Copy, Debug)]
pub enum Number {
    /// An exact integer.
    Integer(i128),
    /// Any other number.
    Real(f64),
}

impl Number {
    /// The nearest `f64`.
    pub fn to_f64(self) -> f64 {
        match self {
            Self::Integer(value) => value as f64,
            Self::Real(value) => value,
        }
    }
}

impl From<f64> for Number {
    fn from(value: f64) -> Self {
        if value.fract() == 0.0 && value.abs() <= 2f64.powi(53) {
            Self::Integer(value as i128)
        } else {
            Self::Real(value)
        }
    }
}

impl From<i128> for Number {
    fn from(value: i128) -> Self {
        Self::Integer(value)
    }
}

impl std::ops::Neg for Number {
    type Output = Self;
    fn neg(self) -> Self {
        match self {
            Self::Integer(value) => Self::Integer(-value),
            Self::Real(value) => Self::Real(0.0 - value),
        }
    }
}

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.partial_cmp(other) == Some(Ordering::Equal)
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Integer(a), Self::Integer(b)) => a.partial_cmp(b),
            _ => self.to_f64().partial_cmp(&other.to_f64()),
        }
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(value) => value.fmt(f),
            Self::Real(value) => value.fmt(f),
        }
    }
}

impl std::str::FromStr for Number {
    type Err = crate::Error;
    fn from_str(text: &str) -> Result<Self> {
        let real = || text.parse::<f64>().ok().filter(|value| value.is_finite()).map(Self::from);
        text.parse()
            .ok()
            .map(Self::Integer)
            .or_else(real)
            .ok_or_else(|| crate::Error::invalid(format!("'{text}' is not a finite number")))
    }
}

/// A weight times a product of factors, or a hard constraint that the product be zero.
#[derive(Clone, Debug, PartialEq)]
pub struct Term {
    weight: Option<Number>,
    factors: Vec<(usize, [i8; 2])>,
}

impl Term {
    /// The weight, or `None` for a hard constraint.
    pub fn weight(&self) -> Option<Number> {
        self.weight
    }

    /// Each variable, in rising order, with its factor's value when it is false and when it is true.
    pub fn factors(&self) -> &[(usize, [i8; 2])] {
        &self.factors
    }

    /// The product of the factors: -1, 0 or 1.
    pub fn product(&self, assignment: &[bool]) -> i8 {
        self.factors.iter().map(|&(variable, values)| values[usize::from(assignment[variable])]).product()
    }
}

/// What an assignment achieves.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Evaluation {
    /// The sum of the weighted terms.
    pub objective: Number,
    /// How many hard constraints it breaks.
    pub broken: usize,
}

/// An objective over binary variables: Max-SAT, QUBO, Ising of any order, Max-Cut.
///
/// ```
/// use tt_core::{Factor, Number, Options, Problem};
/// let mut problem = Problem::new(3)?;
/// problem.add_clause(Some(Number::Integer(5)), &[1, -3])?;
/// problem.add_term(0.5, &[Factor::Spin(0), Factor::Spin(1)])?;
/// assert_eq!(problem.evaluate(&[false, false, true])?.objective.to_f64(), 5.5);
/// assert_eq!(problem.landscape(&Options::new())?.value(&[0, 0, 1])?, 5.5);
/// # Ok::<(), tt_core::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    variables: usize,
    terms: Vec<Term>,
    maximize: bool,
}

impl Problem {
    /// A problem to minimise, with no terms yet.
    pub fn new(variables: usize) -> Result<Self> {
        let mut problem = Self { variables: 0, terms: Vec::new(), maximize: false };
        problem.grow(variables).map(|()| problem)
    }

    /// Makes sure that there are at least this many variables.
    pub fn grow(&mut self, variables: usize) -> Result<()> {
        ensure!(variables <= MAX_SITES, "{variables} variables pass the limit of {MAX_SITES}");
        self.variables = self.variables.max(variables);
        Ok(())
    }

    /// Says whether the best objective is the greatest, as for a cut, or the least.
    pub fn set_maximize(&mut self, maximize: bool) {
        self.maximize = maximize;
    }

    /// Whether the best objective is the greatest.
    pub fn maximize(&self) -> bool {
        self.maximize
    }

    /// The number of variables.
    pub fn variables(&self) -> usize {
        self.variables
    }

    /// The terms. One that is always zero is not kept.
    pub fn terms(&self) -> &[Term] {
        &self.terms
    }

    /// Adds `weight` times the product of `factors`. With no factors it is a constant.
    pub fn add_term(&mut self, weight: impl Into<Number>, factors: &[Factor]) -> Result<()> {
        self.push(Some(weight.into()), factors)
    }

    /// Forbids the assignments at which the product of `factors` is not zero.
    pub fn forbid(&mut self, factors: &[Factor]) -> Result<()> {
        self.push(None, factors)
    }

    /// Adds a clause of DIMACS literals (`3` is the third variable, `-3` its negation) that costs `weight`
    /// when violated. With no weight it is hard.
    pub fn add_clause(&mut self, weight: Option<Number>, literals: &[i64]) -> Result<()> {
        ensure!(!literals.contains(&0), "0 is not a literal");
        let falsified = |&literal: &i64| {
            (if literal > 0 { Factor::False } else { Factor::True })(literal.unsigned_abs() as usize - 1)
        };
        self.push(weight, &literals.iter().map(falsified).collect::<Vec<_>>())
    }

    fn push(&mut self, mut weight: Option<Number>, factors: &[Factor]) -> Result<()> {
        let size = weight.map_or(0.0, |weight| weight.to_f64().abs());
        let limit = if matches!(weight, Some(Number::Integer(_))) { 2f64.powi(96) } else { 1e200 };
        ensure!(size <= limit, "a weight of {size:e} is not finite or passes the limit of {limit:e}");
        let table = |factor: &Factor| match *factor {
            Factor::True(variable) => (variable, [0, 1]),
            Factor::False(variable) => (variable, [1, 0]),
            Factor::Spin(variable) => (variable, [-1, 1]),
        };
        let mut merged: Vec<(usize, [i8; 2])> = factors.iter().map(table).collect();
        merged.sort_unstable();
        let highest = merged.last().map_or(0, |factor| factor.0.saturating_add(1));
        ensure!(
            highest <= self.variables,
            "a term uses variable {highest} of {}, counted from 1",
            self.variables
        );
        merged.dedup_by(|next, kept| {
            let same = next.0 == kept.0;
            if same {
                kept.1 = [kept.1[0] * next.1[0], kept.1[1] * next.1[1]];
            }
            same
        });
        // Leave only the three standard tables, and only the two indicators in a constraint.
        for (_, values) in &mut merged {
            if matches!(values, [-1, 0] | [0, -1]) {
                (*values, weight) = (values.map(i8::abs), weight.map(|weight| -weight));
            }
        }
        merged.retain(|(_, values)| *values != [1, 1] && (weight.is_some() || *values != [-1, 1]));
        if merged.iter().all(|factor| factor.1 != [0, 0]) && (weight.is_none() || size > 0.0) {
            self.terms.push(Term { weight, factors: merged });
        }
        Ok(())
    }

    /// Whether every weight is an integer.
    pub fn is_integral(&self) -> bool {
        !self.terms.iter().any(|term| matches!(term.weight, Some(Number::Real(_))))
    }

    /// The objective at an assignment, from the terms themselves. It is exact for integer weights.
    pub fn evaluate(&self, assignment: &[bool]) -> Result<Evaluation> {
        ensure!(
            assignment.len() == self.variables,
            "an assignment needs {} values, not {}",
            self.variables,
            assignment.len()
        );
        let (mut integer, mut real, mut lost, mut integral, mut broken) = (0i128, 0.0, 0.0, true, 0);
        for term in &self.terms {
            let product = term.product(assignment);
            match term.weight {
                None => broken += usize::from(product != 0),
                Some(Number::Integer(weight)) => integer += weight * i128::from(product),
                Some(Number::Real(weight)) => {
                    // Neumaier's compensated sum.
                    let (addend, before) = (weight * f64::from(product), real);
                    real += addend;
                    lost += if f64::abs(before) >= addend.abs() {
                        (before - real) + addend
                    } else {
                        (addend - real) + before
                    };
                    integral = false;
                }
            }
        }
        let objective =
            if integral { Number::Integer(integer) } else { Number::Real(integer as f64 + real + lost) };
        Ok(Evaluation { objective, broken })
    }

    /// The objective at every assignment as a train, exact and at its least ranks, one site a variable.
    ///
    /// A broken hard constraint counts against the objective by more than all weights together.
    pub fn landscape(&self, options: &Options) -> Result<Train> {
        let spread =
            |term: &Term| if term.factors.iter().all(|factor| factor.1 != [-1, 1]) { 1.0 } else { 2.0 };
        let penalty = 1.0
            + self
                .terms
                .iter()
                .filter_map(|term| Some(term.weight?.to_f64().abs() * spread(term)))
                .sum::<f64>();
        let penalty = if self.maximize { -penalty } else { penalty };
        let terms: Vec<_> = self
            .terms
            .iter()
            .map(|term| (term.weight.map_or(penalty, Number::to_f64), term.factors()))
            .collect();
        Train::of_terms(self.variables.max(1), &terms, options)
    }
}
