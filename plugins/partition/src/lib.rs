//! Number partitioning as an Ising model. The file lists whole numbers. The objective is the squared difference
//! between the sums of the two sets, `(sum of n_i * s_i)^2`, and a true variable puts its number in the first.
#![forbid(unsafe_code)]

use itnt_plugin::prelude::*;

const MAX_NUMBERS: usize = 2000;

struct Partition;

itnt_plugin::export!(encoder: Partition);

impl Encoder for Partition {
    fn name(&self) -> &str {
        "partition"
    }

    fn summary(&self) -> &str {
        "a list of whole numbers to split into two sets of equal sum"
    }

    fn kind(&self) -> Kind {
        Kind::Problem
    }

    fn example(&self) -> Option<&[u8]> {
        Some(b"# splits into 15 and 15\n8 7 6\n5 4\n")
    }

    fn samples(&self) -> Vec<Sample> {
        vec![Sample::problem("1 2 4\n", &[49.0, 1.0, 9.0, 25.0, 25.0, 9.0, 1.0, 49.0])]
    }

    fn encode(&self, input: &Input) -> Result<Encoded> {
        input.params().allow(self.name(), &[])?;
        let mut numbers = Vec::new();
        for (line, text) in (1..).zip(input.text()?.lines()) {
            for word in text.split('#').next().unwrap_or_default().split_whitespace() {
                let number = word.parse::<i64>().ok().filter(|number| number.unsigned_abs() < 1 << 47);
                numbers.push(i128::from(number.ok_or_else(|| {
                    Error::invalid(format!("line {line}: '{word}' is not a whole number below 2^47"))
                })?));
            }
        }
        ensure!(
            (1..=MAX_NUMBERS).contains(&numbers.len()),
            "it needs from 1 to {MAX_NUMBERS} numbers, and has {}",
            numbers.len()
        );
        let mut problem = Problem::new(numbers.len())?;
        for (i, j) in (0..numbers.len()).flat_map(|j| (0..=j).map(move |i| (i, j))) {
            problem.add_term(
                numbers[i] * numbers[j] * if i == j { 1 } else { 2 },
                &[Factor::Spin(i), Factor::Spin(j)],
            )?;
        }
        Ok(Encoded::Problem(problem))
    }
}
