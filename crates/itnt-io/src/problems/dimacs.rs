//! DIMACS CNF, and WCNF in its `p wcnf` and 2022 forms. The objective is the weight of violated soft clauses.

use tt_core::{Concern, Error, Number, Problem, Result, ensure};

use super::{Header, first_words, for_lines, has_header, is_header, weight};
use crate::encoder::Format;
use crate::limits::MAX_CLAUSE;
use crate::text::quoted;
use crate::{Detection, Encoded, Input, Kind};

crate::register_encoder!(
    Format {
        name: "cnf",
        summary: "DIMACS CNF as Max-SAT: each violated clause costs 1",
        kind: Kind::Problem,
        extensions: &["cnf", "dimacs"],
        settings: &[],
        example: Some(b"c one\np cnf 3 2\n1 -2 0\n2 3 0\n"),
        detect: |input| Detection::Possible.when(has_header(input, &["cnf"])),
        encode: |input| encode(input, false),
        variables: None,
    },
    Format {
        name: "wcnf",
        summary: "weighted Max-SAT with hard clauses, in the p wcnf form or that of 2022",
        kind: Kind::Problem,
        extensions: &["wcnf"],
        settings: &[],
        example: Some(b"h 1 2 0\n5 -1 3 0\n2 -2 0\n"),
        detect: |input| {
            let words = first_words(input);
            let headless =
                words.len() > 2 && words[0] != "p" && (words.len() == 8 || words[words.len() - 1] == "0");
            Detection::Possible.when(
                has_header(input, &["wcnf"]) || words.first().is_some_and(|word| word == "h") || headless,
            )
        },
        encode: |input| encode(input, true),
        variables: None,
    },
);

struct Reader {
    problem: Problem,
    header: Option<Header>,
    weighted: bool,
    /// The weight from which a clause is hard.
    top: Option<Number>,
    /// The weight (none if hard) and the literals of the clause that has not met its 0 yet.
    open: Option<(Option<Number>, Vec<i64>)>,
    clauses: u64,
}

fn encode(input: &Input, weighted: bool) -> Result<Encoded> {
    let text = input.text()?;
    // SATLIB closes its files with a line `%` and a line `0`.
    let only_zeros = |rest: &str| rest.lines().flat_map(super::words).all(|word| word == "0");
    let end = text.rfind('%').filter(|&place| {
        let (before, after) = (text[..place].trim_end_matches([' ', '\t']), &text[place + 1..]);
        (before.is_empty() || before.ends_with('\n'))
            && after.lines().next().is_none_or(|rest| rest.trim().is_empty())
            && only_zeros(after)
    });
    let mut reader =
        Reader { problem: Problem::new(0)?, header: None, weighted, top: None, open: None, clauses: 0 };
    for_lines(&text[..end.unwrap_or(text.len())], |words| {
        if is_header(words) {
            reader.header(words)
        } else {
            words.iter().try_for_each(|word| reader.word(word))
        }
    })?;
    if reader.open.is_some() {
        input.doubt(Concern::Suspect, "the last clause has no closing 0, so the file may be cut short");
        reader.word("0")?;
    }
    match &reader.header {
        Some(header) => header.compare(input, &reader.problem, reader.clauses, "clauses"),
        None if reader.weighted && reader.clauses == 0 => input.doubt(Concern::Suspect, "it has no clause"),
        None if reader.weighted => {}
        None => {
            ensure!(reader.clauses > 0, "it has no 'p cnf' line and no clause");
            input.doubt(Concern::Guessed, "there is no 'p cnf' line; read it as plain clauses");
        }
    }
    Ok(Encoded::Problem(reader.problem))
}

impl Reader {
    fn header(&mut self, words: &[&str]) -> Result<()> {
        ensure!(
            self.header.is_none() && self.clauses == 0 && self.open.is_none(),
            "a 'p' line must come once, before the clauses"
        );
        let format = words.get(1).map(|word| word.to_lowercase()).unwrap_or_default();
        self.weighted = format == "wcnf";
        let fits = words.len() == 4 && format == "cnf" || (4..=5).contains(&words.len()) && self.weighted;
        ensure!(fits, "the header must read 'p cnf VARIABLES CLAUSES' or 'p wcnf VARIABLES CLAUSES [TOP]'");
        self.header = Some(Header::new(words[2], &words[3..4], &mut self.problem)?);
        self.top = words.get(4).map(|word| weight(word)).transpose()?;
        Ok(())
    }

    fn word(&mut self, word: &str) -> Result<()> {
        if self.open.is_none() && self.weighted {
            let weight = if word.eq_ignore_ascii_case("h") { None } else { Some(weight(word)?) };
            ensure!(
                weight.is_none_or(|weight| weight.to_f64() >= 0.0),
                "a clause begins with its weight, and {} is negative; plain CNF needs a 'p cnf' line",
                quoted(word)
            );
            self.open = Some((weight.filter(|&weight| self.top.is_none_or(|top| weight < top)), Vec::new()));
            return Ok(());
        }
        let literal: i64 =
            word.parse().map_err(|_| Error::invalid(format!("{} is not a literal", quoted(word))))?;
        let (weight, literals) = self.open.get_or_insert((Some(Number::Integer(1)), Vec::new()));
        if literal != 0 {
            ensure!(literals.len() < MAX_CLAUSE, "a clause passes the limit of {MAX_CLAUSE} literals");
            literals.push(literal);
            return self.problem.grow(usize::try_from(literal.unsigned_abs()).unwrap_or(usize::MAX));
        }
        self.problem.add_clause(*weight, literals)?;
        (self.open, self.clauses) = (None, self.clauses + 1);
        Ok(())
    }
}
