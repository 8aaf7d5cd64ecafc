//! Not-all-equal SAT. The file is DIMACS with the header `p nae VARIABLES CLAUSES`, and a clause is violated if
//! its literals are all true or all false. The setting `weight` is the cost of one violation.
#![forbid(unsafe_code)]

use itnt_plugin::prelude::*;

struct NotAllEqual;

itnt_plugin::export!(encoder: NotAllEqual);

impl Encoder for NotAllEqual {
    fn name(&self) -> &str {
        "nae"
    }

    fn summary(&self) -> &str {
        "not-all-equal clauses in DIMACS form"
    }

    fn kind(&self) -> Kind {
        Kind::Problem
    }

    fn detect(&self, input: &Input) -> Detection {
        let has_header = input
            .text()
            .is_ok_and(|text| text.lines().any(|line| line.split_whitespace().take(2).eq(["p", "nae"])));
        if has_header { Detection::Certain } else { Detection::No }
    }

    fn example(&self) -> Option<&[u8]> {
        Some(b"c a triangle has no two-colouring\np nae 3 3\n1 2 0\n2 3 0\n1 3 0\n")
    }

    fn samples(&self) -> Vec<Sample> {
        vec![Sample::problem("p nae 3 2\n1 2 3 0\n1 -2 0\n", &[1.0, 0.0, 1.0, 1.0, 1.0, 1.0, 0.0, 1.0])]
    }

    fn encode(&self, input: &Input) -> Result<Encoded> {
        input.params().allow(self.name(), &["weight"])?;
        let weight = input.params().get("weight")?.unwrap_or(Number::Integer(1));
        let (mut problem, mut clause) = (Problem::new(0)?, Vec::new());
        let mut read_line = |text: &str| {
            let words: Vec<&str> = text.split_whitespace().collect();
            let number = |word: &str| {
                word.parse::<i32>()
                    .map_err(|_| Error::invalid(format!("'{word}' is not a whole number within the limits")))
            };
            match words[..] {
                ["p", _, variables, ..] => problem.grow(number(variables)?.unsigned_abs() as usize),
                [first, ..] if first.starts_with(['c', '%']) => Ok(()),
                _ => words.iter().try_for_each(|word| match number(word)? {
                    // One term for all literals false, and one for all true.
                    0 if clause.is_empty() => problem.add_clause(Some(weight), &[]),
                    0 => {
                        problem.add_clause(Some(weight), &clause)?;
                        problem.add_clause(
                            Some(weight),
                            &clause.drain(..).map(|literal: i64| -literal).collect::<Vec<_>>(),
                        )
                    }
                    literal => {
                        clause.push(literal.into());
                        problem.grow(literal.unsigned_abs() as usize)
                    }
                }),
            }
        };
        for (line, text) in (1..).zip(input.text()?.lines()) {
            read_line(text).map_err(|error| error.within(format!("line {line}")))?;
        }
        ensure!(clause.is_empty(), "the last clause has no closing 0");
        Ok(Encoded::Problem(problem))
    }
}
