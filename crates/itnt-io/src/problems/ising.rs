//! Ising models with terms of any order: each line lists spins, counted from 1, and then their weight.

use tt_core::{Error, Factor, Problem, Result, ensure};

use super::{Header, for_lines, has_header, is_header, variable, weight};
use crate::encoder::Format;
use crate::limits::MAX_CLAUSE;
use crate::{Detection, Encoded, Input, Kind};

crate::register_encoder!(Format {
    name: "ising",
    summary: "an Ising model of any order, with +-1 or 0/1 spins",
    kind: Kind::Problem,
    extensions: &["ising"],
    settings: &["spins"],
    example: Some(b"p ising 3 2 spin\n1 2 3 -1\n2 0.5\n"),
    detect: |input| Detection::Certain.when(has_header(input, &["ising"])),
    encode,
    variables: None,
});

fn spins(word: &str) -> Result<fn(usize) -> Factor> {
    match word.to_lowercase().as_str() {
        "spin" => Ok(Factor::Spin),
        "binary" => Ok(Factor::True),
        _ => Err(Error::invalid(format!(
            "spins are 'spin' (+-1) or 'binary' (0/1), not {}",
            crate::text::quoted(word)
        ))),
    }
}

fn encode(input: &Input) -> Result<Encoded> {
    let chosen = input.params().get::<String>("spins")?.map(|word| spins(&word)).transpose()?;
    let (mut problem, mut header, mut terms, mut factor) =
        (Problem::new(0)?, None, 0, chosen.unwrap_or(Factor::Spin));
    for_lines(&input.text()?, |words| {
        if is_header(words) {
            let fits = (4..=5).contains(&words.len())
                && words[1].eq_ignore_ascii_case("ising")
                && header.is_none()
                && terms == 0;
            ensure!(fits, "the header must come first and read 'p ising SPINS TERMS [spin|binary]'");
            header = Some(Header::new(words[2], &words[3..4], &mut problem)?);
            factor = chosen.or(words.get(4).map(|word| spins(word)).transpose()?).unwrap_or(factor);
            return Ok(());
        }
        ensure!(words.len() <= MAX_CLAUSE, "a term passes the limit of {MAX_CLAUSE} spins");
        let factors = words[..words.len() - 1]
            .iter()
            .map(|word| variable(word, 1, &mut problem).map(factor))
            .collect::<Result<Vec<_>>>()?;
        terms += 1;
        problem.add_term(weight(words[words.len() - 1])?, &factors)
    })?;
    ensure!(header.is_some() || terms > 0, "it has no 'p ising' line and no term");
    header.inspect(|header| header.compare(input, &problem, terms, "terms"));
    Ok(Encoded::Problem(problem))
}
