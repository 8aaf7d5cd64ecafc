//! The built-in formats of combinatorial problems, and the line reader that they share.

mod dimacs;
mod ising;
mod maxcut;
mod qubo;

use tt_core::{Concern, Error, Number, Problem, Result, ensure};

use crate::Input;
use crate::limits::MAX_TERMS;
use crate::text::{head, plain_exponent, quoted};

/// The words of a line, up to a comment. Commas and semicolons between numbers are not accepted: a decimal
/// comma would then be misread.
fn words(line: &str) -> Vec<&str> {
    let comment = |place: usize, word: &str| {
        word.starts_with(['#', '%']) || if place == 0 { word.starts_with(['c', 'C']) } else { word == "c" }
    };
    line.split_whitespace()
        .enumerate()
        .take_while(|&(place, word)| !comment(place, word))
        .map(|(_, word)| word)
        .collect()
}

/// Calls `read` with the words of each line that has any, and puts the line's number before its error.
fn for_lines(text: &str, mut read: impl FnMut(&[&str]) -> Result<()>) -> Result<()> {
    for (number, line) in (1u64..).zip(text.lines()) {
        let words = words(line);
        if !words.is_empty() {
            read(&words).map_err(|error| error.within(format!("line {number}")))?;
        }
    }
    Ok(())
}

/// The words of the first line that is no comment, in lower case.
fn first_words(input: &Input) -> Vec<String> {
    if head(input.head(), 4096).is_empty() {
        return Vec::new();
    }
    let text = input.text().unwrap_or_default();
    text.lines()
        .map(words)
        .find(|words| !words.is_empty())
        .unwrap_or_default()
        .into_iter()
        .take(8)
        .map(str::to_lowercase)
        .collect()
}

/// Whether the first line is `p` and one of these names.
fn has_header(input: &Input, names: &[&str]) -> bool {
    matches!(&first_words(input)[..], [p, name, ..] if p == "p" && names.contains(&name.as_str()))
}

fn is_header(words: &[&str]) -> bool {
    words[0].eq_ignore_ascii_case("p")
}

fn whole_number(word: &str, what: &str) -> Result<u64> {
    word.parse().map_err(|_| Error::invalid(format!("{} is not {what}", quoted(word))))
}

fn weight(word: &str) -> Result<Number> {
    let hint = if word.contains(',') { "; write the decimal mark as a point" } else { "" };
    plain_exponent(word)
        .parse()
        .map_err(|_| Error::invalid(format!("{} is not a finite number{hint}", quoted(word))))
}

/// A variable's number as the file writes it, counted from `base`. The problem grows to hold it.
fn variable(word: &str, base: u64, problem: &mut Problem) -> Result<usize> {
    let number = whole_number(word, "a variable's number")?;
    ensure!(number >= base, "variables are counted from {base} in this format, so {number} is none");
    let index = usize::try_from(number - base).unwrap_or(usize::MAX);
    problem.grow(index.saturating_add(1)).map(|()| index)
}

/// What a header announced.
struct Header {
    variables: u64,
    terms: Option<u64>,
}

impl Header {
    /// Checks the counts against the limits and makes room for the variables.
    fn new(variables: &str, terms: &[&str], problem: &mut Problem) -> Result<Self> {
        let variables = whole_number(variables, "a count of variables")?;
        problem.grow(usize::try_from(variables).unwrap_or(usize::MAX))?;
        let mut total = None;
        for count in terms {
            let count = whole_number(count, "a count")?;
            ensure!(count <= MAX_TERMS, "the header announces {count} items; the limit is {MAX_TERMS}");
            total = Some(total.unwrap_or(0) + count);
        }
        Ok(Self { variables, terms: total })
    }

    /// Warns where the file held something else than the header announced.
    fn compare(&self, input: &Input, problem: &Problem, terms: u64, what: &str) {
        if problem.variables() as u64 > self.variables {
            input.doubt(
                Concern::Suspect,
                format!(
                    "the header announces {} variables, but the file uses {}; read them all",
                    self.variables,
                    problem.variables()
                ),
            );
        }
        if let Some(announced) = self.terms.filter(|&announced| announced != terms) {
            input.doubt(
                Concern::Suspect,
                format!("the header announces {announced} {what}, but the file has {terms}; read them all"),
            );
        }
    }
}
