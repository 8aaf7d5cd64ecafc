//! The default: the exact transfer where it fits, and otherwise beams and cooling, with restarts at growing width and rank.

use tt_core::{Error, ErrorKind, Params, Result};

use super::cooling::{Schedule, cool};
use crate::Search;
use crate::beam::Beam;
use crate::transfer::Transfer;

/// Without a time limit, the rounds together cool about this length of terms, which takes a few seconds.
const UNTIMED_LENGTH: usize = 200_000;
const UNTIMED_ROUNDS: usize = 4;
/// Each new order of the variables gives the beam another chance, so its width grows only by this much a round.
const WIDTH_STEP: usize = 8192;
/// The operations that the first round's beam may take, about a second. Each round adds as many.
const BEAM_WORK: usize = 3_000_000_000;
/// Cooling costs several beams, so only one round in this many cools.
const COOLING_PERIOD: usize = 4;
/// The length of terms that the first round may cool. Each round adds as much.
const COOLED_LENGTH: usize = 1_000_000;
/// Cooling starts at a rank that solves most small problems, and stops growing where it gets slow.
const FIRST_RANK: usize = 16;
const RANK_STEP: usize = 2;
const MAX_RANK: usize = 128;

stage!(
    "auto",
    auto,
    &["rounds"],
    "transfer where it fits, else beams and cooling with restarts; match for a target"
);
stage!("transfer", transfer, &[], "exact contraction with minimum and sum, for problems with narrow bonds");

/// Whether the transfer fitted, and so settled the problem.
fn try_transfer(search: &mut Search) -> Result<bool> {
    let Some(transfer) = Transfer::new(&search.model, &search.options) else { return Ok(false) };
    let points = transfer.best(search.brief.top, &search.options)?;
    search.solution.certified = true;
    search.offer(points)?;
    let found = !search.solution.candidates.is_empty();
    search.solution.certified = found;
    search.solution.unsatisfiable = !found;
    Ok(true)
}

fn transfer(search: &mut Search, _: &Params) -> Result<()> {
    tt_core::ensure!(
        search.solution.target.is_none(),
        "transfer seeks an extremum; to match a value use auto or match"
    );
    let message = "too many variables cross a bond for the exact transfer; use auto or cooling";
    if try_transfer(search)? { Ok(()) } else { Err(Error::new(ErrorKind::Limit, message)) }
}

fn auto(search: &mut Search, params: &Params) -> Result<()> {
    if search.solution.target.is_some() {
        return super::matching::run(search, params);
    }
    if try_transfer(search)? {
        return Ok(());
    }
    let terms = search.model.terms.iter().filter(|term| !term.factors.is_empty());
    let length: usize = terms.map(|term| 1 + term.last_site() - term.factors[0].0).sum();
    let rounds = params.get("rounds")?.unwrap_or(default_rounds(length, search.options.deadline().is_some()));
    while search.solution.rounds < rounds && !search.is_done() {
        let number = search.solution.rounds;
        search.options.check()?;
        search.begin_round(number > 0);
        search.read_by_fixation()?;
        let round = Round::plan(number, search.sites(), length, Beam::new(&search.model).cost());
        if round.width > 0 && !search.is_done() {
            search.read_by_beam(None, 1.0, round.width, &search.options.clone())?;
        }
        if round.cooling_rank.is_some() && !search.is_done() {
            cool(
                search,
                &Schedule {
                    rank: round.cooling_rank,
                    width: Some(round.width.div_ceil(2)),
                    ..Schedule::default()
                },
            )?;
        }
        search.end_round()?;
        if round.is_last {
            break;
        }
    }
    Ok(())
}

/// The number of rounds where none is asked for. `length` is the summed length of the terms, to which the cost of
/// cooling is proportional.
fn default_rounds(length: usize, has_time_limit: bool) -> usize {
    if has_time_limit { usize::MAX } else { (UNTIMED_LENGTH / length.max(1)).clamp(1, UNTIMED_ROUNDS) }
}

/// What one round does.
#[derive(Debug, PartialEq, Eq)]
struct Round {
    /// The width of its beam, which is 0 if not even one prefix is affordable.
    width: usize,
    /// The rank of its cooling, if it cools.
    cooling_rank: Option<usize>,
    /// Whether the beam keeps every prefix, so that no further round can gain.
    is_last: bool,
}

impl Round {
    /// `prefix_cost` is the operations that one prefix of a beam takes.
    fn plan(number: usize, sites: usize, length: usize, prefix_cost: usize) -> Self {
        let effort = number + 1;
        let width = (WIDTH_STEP * effort).min(BEAM_WORK * effort / prefix_cost);
        let cools = number.is_multiple_of(COOLING_PERIOD) && length <= COOLED_LENGTH * effort;
        let keeps_all = width.checked_ilog2().is_some_and(|bits| bits as usize >= sites);
        Self {
            width,
            cooling_rank: cools.then_some((FIRST_RANK + RANK_STEP * number).min(MAX_RANK)),
            is_last: keeps_all && number > 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn effort_grows_with_the_round_and_shrinks_with_the_problem() {
        let round = |width, cooling_rank, is_last| Round { width, cooling_rank, is_last };
        assert_eq!(Round::plan(0, 70, 20_000, 30_000), round(8192, Some(16), false));
        assert_eq!(Round::plan(1, 70, 20_000, 30_000), round(16_384, None, false));
        assert_eq!(Round::plan(400, 70, 20_000, 30_000).cooling_rank, Some(128));
        assert_eq!(Round::plan(0, 100_000, 1 << 30, 1 << 32), round(0, None, false));
        assert!(Round::plan(1, 14, 100, 1000).is_last && !Round::plan(1, 15, 100, 1000).is_last);
    }

    #[test]
    fn without_a_time_limit_large_problems_get_fewer_rounds() {
        assert_eq!([100, 100_000, 10_000_000].map(|length| default_rounds(length, false)), [4, 2, 1]);
        assert_eq!(default_rounds(10_000_000, true), usize::MAX);
    }
}
