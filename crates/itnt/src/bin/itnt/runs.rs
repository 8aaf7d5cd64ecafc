//! The JSON of a search, which is also its checkpoint and the input of `merge`.

use std::io::Write;
use std::path::Path;

use itnt::io::Input;
use itnt::opt::{Candidate, Solution};
use itnt::tt::{Error, Number, Options, Result};
use serde_json::{Value, json};

use crate::reply::literal;

pub fn bits(assignment: &[bool]) -> String {
    assignment.iter().map(|&value| if value { '1' } else { '0' }).collect()
}

fn number(value: Option<Number>) -> Value {
    match value {
        Some(Number::Integer(value)) => literal(&value.to_string()),
        other => json!(other.map(Number::to_f64)),
    }
}

pub fn to_json(solution: &Solution) -> Value {
    let entry = |candidate: Option<&Candidate>| json!({ "objective": number(candidate.map(|candidate| candidate.objective)), "assignment": candidate.map(|candidate| bits(&candidate.assignment)) });
    let mut json = entry(solution.candidates.first());
    let budget = solution.budget.map(|budget| json!({ "spent": budget.spent, "allowed": budget.allowed, "squarings": budget.squarings, "met": budget.spent < budget.allowed }));
    let rest = [
        ("candidates", solution.candidates.iter().map(Some).map(entry).collect()),
        ("train_objective", number(solution.train_objective)),
        ("certified", json!(solution.certified)),
        ("unsatisfiable", json!(solution.unsatisfiable)),
        ("bound", number(solution.bound)),
        ("budget", json!(budget)),
        ("maximize", json!(solution.maximize)),
        ("match", json!(solution.target)),
        ("problem", json!(format!("{:016x}", solution.fingerprint))),
        ("rounds", json!(solution.rounds)),
    ];
    rest.into_iter().for_each(|(key, value)| json[key] = value);
    json
}

fn from_json(json: &Value) -> Option<Solution> {
    let number = |value: &Value| {
        let text = value.as_number()?.to_string();
        text.parse().map(Number::Integer).or(text.parse().map(Number::Real)).ok()
    };
    let candidate = |entry: &Value| {
        let assignment = entry["assignment"]
            .as_str()?
            .chars()
            .map(|bit| bit.to_digit(2).map(|bit| bit == 1))
            .collect::<Option<_>>()?;
        Some(Candidate::new(assignment, number(&entry["objective"])?))
    };
    let mut solution = Solution::default();
    solution.candidates = json["candidates"].as_array()?.iter().map(candidate).collect::<Option<_>>()?;
    (solution.train_objective, solution.bound, solution.target) =
        (number(&json["train_objective"]), number(&json["bound"]), json["match"].as_f64());
    (solution.certified, solution.unsatisfiable) =
        (json["certified"].as_bool()?, json["unsatisfiable"].as_bool()?);
    (solution.maximize, solution.rounds) =
        (json["maximize"].as_bool()?, u32::try_from(json["rounds"].as_u64()?).ok()? as usize);
    solution.fingerprint = u64::from_str_radix(json["problem"].as_str()?, 16).ok()?;
    Some(solution)
}

pub fn read(path: &Path) -> Result<Solution> {
    let input = Input::open(path, &Options::new())?;
    let json = input.text().and_then(|text| {
        serde_json::from_str(&text).map_err(|error| Error::invalid(format!("it is not JSON: {error}")))
    });
    json.and_then(|json| {
        from_json(&json).ok_or_else(|| Error::invalid("it is not the output of solve --json"))
    })
    .map_err(|error| error.within(path.display()))
}

pub fn write(solution: &Solution, path: &Path) -> Result<()> {
    itnt::io::write_atomically(path, |out| Ok(writeln!(out, "{}", to_json(solution))?))
}
