//! Cost functions of binary variables.

use crate::abi::{self, Growing};
use crate::sink::Reply;
use crate::{Result, ensure};

/// A function of one variable, which is counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Factor {
    /// 1 if it is true, else 0.
    True(usize),
    /// 1 if it is false, else 0.
    False(usize),
    /// 1 if it is true, else -1.
    Spin(usize),
}

impl Factor {
    /// Its variable.
    pub fn variable(self) -> usize {
        let (Self::True(variable) | Self::False(variable) | Self::Spin(variable)) = self;
        variable
    }

    /// Its value at a point, which has a digit of 0 or 1 for each variable.
    pub fn value(self, point: &[usize]) -> f64 {
        let digit = point[self.variable()] as f64;
        match self {
            Self::True(_) => digit,
            Self::False(_) => 1.0 - digit,
            Self::Spin(_) => 2.0 * digit - 1.0,
        }
    }
}

/// What a term counts for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Weight {
    /// A real number.
    Real(f64),
    /// An integer, which stays exact.
    Integer(i128),
    /// The product of its factors must be zero.
    Hard,
}

/// A weight times a product of factors.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Term {
    /// The weight.
    pub weight: Weight,
    /// The factors.
    pub factors: Vec<Factor>,
}

impl Term {
    /// Its value at a point. That of a broken hard term is infinite.
    pub fn value(&self, point: &[usize]) -> f64 {
        let product: f64 = self.factors.iter().map(|factor| factor.value(point)).product();
        match self.weight {
            _ if product == 0.0 => 0.0,
            Weight::Real(weight) => weight * product,
            Weight::Integer(weight) => weight as f64 * product,
            Weight::Hard => f64::INFINITY,
        }
    }
}

/// A sum of terms to minimise or maximise. The host checks it.
#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    variables: usize,
    maximize: bool,
    terms: Vec<Term>,
}

impl Problem {
    /// A problem with no terms, to minimise.
    pub fn new(variables: usize) -> Self {
        Self { variables, maximize: false, terms: Vec::new() }
    }

    /// Says whether the greatest objective is sought.
    pub fn set_maximize(&mut self, maximize: bool) {
        self.maximize = maximize;
    }

    /// The number of variables.
    pub fn variables(&self) -> usize {
        self.variables
    }

    /// The terms.
    pub fn terms(&self) -> &[Term] {
        &self.terms
    }

    /// Adds a weight times a product of factors.
    pub fn add_term(&mut self, weight: Weight, factors: &[Factor]) -> Result<()> {
        let beyond = factors.iter().map(|factor| factor.variable()).find(|&place| place >= self.variables);
        ensure!(beyond.is_none(), "a term names a variable past the last of {}", self.variables);
        self.terms.push(Term { weight, factors: factors.to_vec() });
        Ok(())
    }

    /// Adds a clause that costs `weight` if no literal holds. Literals count from 1, and a negative one is negated.
    pub fn add_clause(&mut self, weight: Weight, literals: &[i64]) -> Result<()> {
        ensure!(!literals.contains(&0), "0 is no literal");
        let fails = |&literal: &i64| {
            let variable = literal.unsigned_abs() as usize - 1;
            if literal > 0 { Factor::False(variable) } else { Factor::True(variable) }
        };
        self.add_term(weight, &literals.iter().map(fails).collect::<Vec<_>>())
    }

    pub(crate) fn give(&self, reply: &Reply) -> Result<()> {
        let factor = |factor: &Factor| match *factor {
            Factor::True(variable) => abi::Factor { variable, kind: 0 },
            Factor::False(variable) => abi::Factor { variable, kind: 1 },
            Factor::Spin(variable) => abi::Factor { variable, kind: 2 },
        };
        let factors: Vec<Vec<abi::Factor>> =
            self.terms.iter().map(|term| term.factors.iter().map(factor).collect()).collect();
        let term = |(term, factors): (&Term, &Vec<abi::Factor>)| {
            let bare =
                abi::Term { factor_count: factors.len(), factors: factors.as_ptr(), ..abi::Term::default() };
            match term.weight {
                Weight::Real(real) => abi::Term { real, ..bare },
                Weight::Integer(whole) => abi::Term {
                    kind: 1,
                    integer_high: (whole >> 64) as i64,
                    integer_low: whole as u64,
                    ..bare
                },
                Weight::Hard => abi::Term { kind: 2, ..bare },
            }
        };
        let terms: Vec<abi::Term> = self.terms.iter().zip(&factors).map(term).collect();
        let table = abi::Problem {
            variables: self.variables,
            maximize: self.maximize.into(),
            term_count: terms.len(),
            terms: terms.as_ptr(),
            ..abi::Problem::blank()
        };
        reply.give(reply.0.problem, &table)
    }

    /// The pointers must be valid as the header describes them.
    pub(crate) unsafe fn read(table: *const abi::Problem) -> Result<Self> {
        // SAFETY: the caller vouches for the pointers.
        unsafe {
            let table = abi::read(table)?;
            let mut problem = Self::new(table.variables);
            problem.set_maximize(table.maximize != 0);
            for term in abi::slice(table.terms, table.term_count)? {
                let factor = |factor: &abi::Factor| match factor.kind {
                    0 => Factor::True(factor.variable),
                    1 => Factor::False(factor.variable),
                    _ => Factor::Spin(factor.variable),
                };
                let factors: Vec<Factor> =
                    abi::slice(term.factors, term.factor_count)?.iter().map(factor).collect();
                let weight = match term.kind {
                    0 => Weight::Real(term.real),
                    1 => Weight::Integer(i128::from(term.integer_high) << 64 | i128::from(term.integer_low)),
                    _ => Weight::Hard,
                };
                problem.add_term(weight, &factors)?;
            }
            Ok(problem)
        }
    }
}
