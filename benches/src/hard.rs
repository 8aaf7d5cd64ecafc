//! Running the hard families, and counting how their results went.

use std::time::{Duration, Instant};

use itnt::tt::Result;
use itnt_tests::hard::FAMILIES;
use serde_json::{Value, json};

/// A case that takes longer than this is logged.
const SLOW: Duration = Duration::from_secs(10);

/// One row for each family whose name holds `name`, over the seeds from `first` on. Each case that is not plainly right is logged.
pub fn run(first: u64, each: u64, name: &str) -> Result<Value> {
    let mut rows = Vec::new();
    for family in FAMILIES.iter().filter(|family| family.name.contains(name)) {
        let start = Instant::now();
        let mut trials = Vec::new();
        for seed in first..first + each {
            let began = Instant::now();
            let trial =
                family.run(seed).map_err(|error| error.within(format!("{}, seed {seed}", family.name)))?;
            if began.elapsed() > SLOW || trial.warns() || !trial.is_right() || trial.is_wrong_in_silence() {
                eprintln!("{}, seed {seed}: {trial:?}", family.name);
            }
            trials.push(trial);
        }
        let count =
            |test: fn(&itnt_tests::hard::Trial) -> bool| trials.iter().filter(|trial| test(trial)).count();
        rows.push(json!({
            "family": family.name, "cases": each, "right": count(|trial| trial.is_right()),
            "right_and_warned": count(|trial| trial.is_right() && trial.warns()),
            "silent": count(|trial| trial.is_wrong_in_silence()), "seconds": start.elapsed().as_secs_f64(),
        }));
        eprintln!("{}", rows[rows.len() - 1]);
    }
    Ok(json!({ "families": rows }))
}
