//! The JSON of a search, which is also its checkpoint and what runs are merged from.
//!
//! ```
//! use itnt::prelude::*;
//!
//! let mut problem = Problem::new(2)?;
//! problem.add_clause(None, &[1, -2])?;
//! let solution = Solver::new(Options::new()).solve(&problem)?;
//! let again = itnt::checkpoint::from_json(&itnt::checkpoint::to_json(&solution)?)?;
//! assert_eq!(again.candidates, solution.candidates);
//! # Ok::<(), Error>(())
//! ```

use std::io::Write;
use std::path::Path;

use itnt_io::Input;
use itnt_opt::{Candidate, Solution};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use tt_core::{Error, Number, Options, Result};

/// A number as its digits, so that an integer of any size stays exact.
type Digits = Option<Box<RawValue>>;

/// Format 1. Fields may be added, and none may change.
#[derive(Serialize, Deserialize)]
struct Stored {
    #[serde(skip_deserializing)]
    assignment: Option<String>,
    bound: Digits,
    #[serde(skip_deserializing)]
    budget: Option<StoredBudget>,
    candidates: Vec<StoredCandidate>,
    certified: bool,
    #[serde(rename = "match")]
    target: Digits,
    maximize: bool,
    #[serde(skip_deserializing)]
    objective: Digits,
    problem: String,
    rounds: u32,
    train_objective: Digits,
    unsatisfiable: bool,
}

#[derive(Serialize, Deserialize)]
struct StoredCandidate {
    assignment: String,
    objective: Digits,
}

#[derive(Serialize)]
struct StoredBudget {
    allowed: f64,
    met: bool,
    spent: f64,
    squarings: usize,
}

/// An assignment as a string of `0` and `1`, first variable first.
pub fn bits(assignment: &[bool]) -> String {
    assignment.iter().map(|&value| if value { '1' } else { '0' }).collect()
}

fn digits(number: Option<Number>) -> Digits {
    match number? {
        Number::Integer(value) => RawValue::from_string(value.to_string()).ok(),
        real => serde_json::value::to_raw_value(&real.to_f64()).ok(),
    }
}

fn number(digits: &Digits) -> Option<Number> {
    let text = digits.as_ref()?.get();
    text.parse().map(Number::Integer).or(text.parse().map(Number::Real)).ok()
}

/// The state of a search as one JSON object.
pub fn to_json(solution: &Solution) -> Result<String> {
    let best = solution.candidates.first();
    let candidate = |candidate: &Candidate| StoredCandidate {
        assignment: bits(&candidate.assignment),
        objective: digits(Some(candidate.objective)),
    };
    let stored = Stored {
        assignment: best.map(|best| bits(&best.assignment)),
        bound: digits(solution.bound),
        budget: solution.budget.map(|budget| StoredBudget {
            allowed: budget.allowed,
            met: budget.spent < budget.allowed,
            spent: budget.spent,
            squarings: budget.squarings,
        }),
        candidates: solution.candidates.iter().map(candidate).collect(),
        certified: solution.certified,
        target: digits(solution.target.map(Number::Real)),
        maximize: solution.maximize,
        objective: digits(best.map(|best| best.objective)),
        problem: format!("{:016x}", solution.fingerprint),
        rounds: u32::try_from(solution.rounds).unwrap_or(u32::MAX),
        train_objective: digits(solution.train_objective),
        unsatisfiable: solution.unsatisfiable,
    };
    serde_json::to_string(&stored).map_err(|error| Error::invalid(error.to_string()))
}

/// The state of a search from its JSON.
pub fn from_json(text: &str) -> Result<Solution> {
    let foreign = || Error::invalid("it is not the output of solve as JSON");
    let stored: Stored = serde_json::from_str(text).map_err(|error| {
        if error.is_data() { foreign() } else { Error::invalid(format!("it is not JSON: {error}")) }
    })?;
    let candidate = |stored: &StoredCandidate| {
        let assignment = stored.assignment.chars().map(|bit| bit.to_digit(2).map(|bit| bit == 1));
        Some(Candidate::new(assignment.collect::<Option<_>>()?, number(&stored.objective)?))
    };
    let mut solution = Solution::default();
    solution.candidates =
        stored.candidates.iter().map(candidate).collect::<Option<_>>().ok_or_else(foreign)?;
    solution.train_objective = number(&stored.train_objective);
    solution.bound = number(&stored.bound);
    solution.target = number(&stored.target).map(Number::to_f64);
    solution.certified = stored.certified;
    solution.unsatisfiable = stored.unsatisfiable;
    solution.maximize = stored.maximize;
    solution.rounds = stored.rounds as usize;
    solution.fingerprint = u64::from_str_radix(&stored.problem, 16).map_err(|_| foreign())?;
    Ok(solution)
}

/// Reads a checkpoint, or the JSON that a search printed.
pub fn load(path: impl AsRef<Path>) -> Result<Solution> {
    let path = path.as_ref();
    let input = Input::open(path, &Options::new())?;
    input.text().and_then(|text| from_json(&text)).map_err(|error| error.within(path.display()))
}

/// Writes a checkpoint. The file is whole and new, or untouched.
pub fn save(solution: &Solution, path: impl AsRef<Path>) -> Result<()> {
    let json = to_json(solution)?;
    itnt_io::write_atomically(path.as_ref(), |out| Ok(writeln!(out, "{json}")?))
}
