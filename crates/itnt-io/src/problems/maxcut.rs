//! Gset graphs as Max-Cut: a line `nodes edges`, then lines `i j weight`, counted from 1.

use tt_core::{Error, Factor, Number, Problem, Result, ensure};

use super::{Header, first_words, for_lines, variable, weight};
use crate::encoder::Format;
use crate::{Detection, Encoded, Input, Kind};

crate::register_encoder!(Format {
    name: "maxcut",
    summary: "a Gset graph; the objective is the weight of the cut",
    kind: Kind::Problem,
    extensions: &["gset", "maxcut", "mc", "rud"],
    settings: &[],
    example: Some(b"3 2\n1 2 1\n2 3 -2\n"),
    detect: |input| {
        let words = first_words(input);
        Detection::Possible
            .when(words.len() == 2 && words.iter().all(|word| word.bytes().all(|byte| byte.is_ascii_digit())))
    },
    encode,
    variables: None,
});

fn encode(input: &Input) -> Result<Encoded> {
    let (mut problem, mut header, mut edges) = (Problem::new(0)?, None, 0);
    problem.set_maximize(true);
    for_lines(&input.text()?, |words| {
        if header.is_none() {
            ensure!(words.len() == 2, "a graph begins with the line 'NODES EDGES'");
            header = Some(Header::new(words[0], &words[1..], &mut problem)?);
            return Ok(());
        }
        ensure!(
            (2..=3).contains(&words.len()),
            "an edge is 'i j weight', but this line has {} words",
            words.len()
        );
        let (i, j) = (variable(words[0], 1, &mut problem)?, variable(words[1], 1, &mut problem)?);
        let weight = words.get(2).map_or(Ok(Number::Integer(1)), |word| weight(word))?;
        edges += 1;
        problem.add_term(weight, &[Factor::True(i), Factor::False(j)])?;
        problem.add_term(weight, &[Factor::False(i), Factor::True(j)])
    })?;
    header
        .ok_or_else(|| Error::invalid("it has no line 'NODES EDGES'"))?
        .compare(input, &problem, edges, "edges");
    Ok(Encoded::Problem(problem))
}
