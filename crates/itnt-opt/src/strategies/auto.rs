//! The default: the exact transfer where it fits, and otherwise cooling with restarts at growing rank.

use tt_core::{Error, ErrorKind, Params, Result};

use super::cooling::{Schedule, cool};
use crate::Search;
use crate::transfer::Transfer;

stage!(
    "auto",
    auto,
    &["rounds"],
    "transfer where it fits, else cooling with restarts at growing rank; match for a target"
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
    // A round costs in proportion to the summed length of the terms. Without a time limit, large problems get fewer.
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
        (100_000 / length.max(1)).clamp(1, 4)
    });
    let size = search.sites() + search.model.terms.len();
    search.read_by_beam(None, 1.0, (20_000_000 / size).clamp(1, 4096), &search.options.clone())?;
    if length > 2_000_000 && !unlimited && params.get::<usize>("rounds")?.is_none() {
        search.solution.warnings.push("the problem is too large to cool in a default run, so only a beam searched it; a time limit allows more".into());
        return Ok(());
    }
    while search.solution.rounds < rounds && !search.is_done() {
        let round = search.solution.rounds;
        search.begin_round(round > 0);
        let (base, growth) = (Schedule::default(), 1.0 + round as f64 / 4.0);
        let beta = base.beta * if round == 0 { 1.0 } else { 0.75 + 0.6 * search.rng.f64() };
        let width = ((base.width as f64 * growth * growth) as usize).min(400_000_000 / size).max(16);
        cool(
            search,
            &Schedule { rank: ((base.rank as f64 * growth.sqrt()) as usize).min(128), beta, width, ..base },
        )?;
        search.end_round()?;
    }
    Ok(())
}
