//! The default: the exact transfer where it fits, and otherwise beams and cooling, with restarts at growing width and rank.

use tt_core::{Error, ErrorKind, Params, Result};

use super::cooling::{Schedule, cool};
use crate::Search;
use crate::beam::Beam;
use crate::transfer::Transfer;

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
    let points = transfer.best(search.solver.top, &search.options)?;
    search.solution.certified = true;
    search.offer(points)?;
    let found = !search.solution.candidates.is_empty();
    (search.solution.certified, search.solution.unsatisfiable) = (found, !found);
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
    // Cooling costs in proportion to the summed length of the terms. Without a time limit, large problems get fewer rounds.
    let length: usize = search
        .model
        .terms
        .iter()
        .filter(|term| !term.factors.is_empty())
        .map(|term| 1 + term.last_site() - term.factors[0].0)
        .sum();
    let unlimited = search.options.deadline().is_some();
    let rounds = params.get("rounds")?.unwrap_or(if unlimited {
        usize::MAX
    } else {
        (200_000 / length.max(1)).clamp(1, 4)
    });
    while search.solution.rounds < rounds && !search.is_done() {
        let round = search.solution.rounds;
        search.options.check()?;
        search.begin_round(round > 0);
        search.read_by_fixation()?;
        // Each new order of the variables gives the beam another chance, so its width grows only slowly.
        let width = (8192 * (1 + round)).min(3_000_000_000 * (1 + round) / Beam::new(&search.model).cost());
        if width > 0 && !search.is_done() {
            search.read_by_beam(None, 1.0, width, &search.options.clone())?;
        }
        if round.is_multiple_of(4) && length <= 1_000_000 * (1 + round) && !search.is_done() {
            cool(
                search,
                &Schedule {
                    rank: Some((16 + 2 * round).min(128)),
                    width: Some(width.div_ceil(2)),
                    ..Schedule::default()
                },
            )?;
        }
        search.end_round()?;
        // A beam this wide has kept every prefix.
        if width >> search.sites().min(63) > 0 && round > 0 {
            break;
        }
    }
    Ok(())
}
