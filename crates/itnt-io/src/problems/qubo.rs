//! qbsolv's QUBO format: lines `i j weight` over 0/1 variables counted from 0.

use tt_core::{Factor, Problem, Result, ensure};

use super::{Header, for_lines, has_header, is_header, variable, weight};
use crate::encoder::Format;
use crate::{Detection, Encoded, Input, Kind};

crate::register_encoder!(Format {
    name: "qubo",
    summary: "a qbsolv QUBO; entries of either triangle add up",
    kind: Kind::Problem,
    extensions: &["qubo"],
    settings: &[],
    example: Some(b"p qubo 0 3 1 2\n0 0 -1.5\n0 1 2\n2 1 1e-1\n"),
    detect: |input| Detection::Certain.when(has_header(input, &["qubo"])),
    encode,
    variables: None,
});

fn encode(input: &Input) -> Result<Encoded> {
    let (mut problem, mut header, mut entries) = (Problem::new(0)?, None, 0);
    for_lines(&input.text()?, |words| {
        if is_header(words) {
            let fits = words.len() == 6 && words[1].eq_ignore_ascii_case("qubo") && header.is_none();
            ensure!(fits, "the header must come once and read 'p qubo 0 VARIABLES DIAGONALS COUPLERS'");
            header = Some(Header::new(words[3], &words[4..], &mut problem)?);
            return Ok(());
        }
        ensure!(words.len() == 3, "an entry is 'i j weight', but this line has {} words", words.len());
        let pair = [variable(words[0], 0, &mut problem)?, variable(words[1], 0, &mut problem)?];
        entries += 1;
        problem.add_term(weight(words[2])?, &pair.map(Factor::True))
    })?;
    ensure!(header.is_some() || entries > 0, "it has no 'p qubo' line and no entry");
    header.inspect(|header| header.compare(input, &problem, entries, "entries"));
    Ok(Encoded::Problem(problem))
}
