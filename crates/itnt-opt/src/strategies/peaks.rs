//! The paper's search, and two other ways to read the peaks of its sharpened landscape.

use tt_core::{Params, Result, Train};

use crate::Search;
use crate::fixation::{Fixation, squared};

const RANK: usize = 64;

stage!("squaring", squaring, &["times"], "normalised self-multiplication, then binary fixation");
stage!(
    "deflation",
    deflation,
    &["steps", "patience"],
    "the paper's: random binary fixation, subtracting each peak"
);
stage!(
    "exclusion",
    exclusion,
    &["steps", "patience"],
    "random binary fixation that keeps found peaks in a list, at a fixed rank"
);
stage!("beam", beam, &["width"], "binary fixation that keeps many prefixes");

fn squaring(search: &mut Search, params: &Params) -> Result<()> {
    // The paper's ten suit a landscape of hundreds of levels. Matching works on its square.
    let times = params.get("times")?.unwrap_or(if search.solution.target.is_some() { 14 } else { 10 });
    tt_core::ensure!(times <= 40, "at most 40 squarings make sense, not {times}");
    let (options, in_order) = (search.options_at(RANK), (0..search.sites()).collect::<Vec<_>>());
    let mut weights = search.primitive().truncate(search.weights()?, &options)?.value;
    for done in 0..=times {
        search.offer(vec![Fixation::new(&weights).peak(&in_order)])?;
        if done == times || search.is_done() {
            break;
        }
        options.progress("squaring", done, times)?;
        weights = squared(&weights, search.primitive(), &options)?;
    }
    search.set_weights(weights)
}

/// The weights of an earlier stage, or else those of the paper's squarings.
fn sharpened(search: &mut Search) -> Result<Train> {
    if search.sharpened.is_none() {
        squaring(search, &Params::default())?;
    }
    search.weights().cloned()
}

/// Offers one peak a step, each from a new random order of the sites, until `steps` are done or `patience`
/// steps in a row brought nothing better.
fn list_peaks(
    search: &mut Search,
    params: &Params,
    mut next: impl FnMut(&[usize]) -> Result<Vec<usize>>,
) -> Result<()> {
    let steps =
        params.get("steps")?.unwrap_or(if search.options.deadline().is_some() { usize::MAX } else { 2000 });
    let (patience, mut order, mut idle) =
        (params.get("patience")?.unwrap_or(usize::MAX), (0..search.sites()).collect::<Vec<_>>(), 0);
    let points = 1usize.checked_shl(search.sites() as u32).unwrap_or(usize::MAX);
    for step in 0..steps.min(points) {
        if search.is_done() || idle >= patience {
            break;
        }
        search.options.progress("peaks", step, if steps == usize::MAX { 0 } else { steps })?;
        search.rng.shuffle(&mut order);
        let before = search.solution.train_objective;
        search.offer(vec![next(&order)?])?;
        idle = if search.solution.train_objective == before { idle + 1 } else { 0 };
        if step % 1000 == 999 {
            search.end_round()?;
        }
    }
    Ok(())
}

fn deflation(search: &mut Search, params: &Params) -> Result<()> {
    let (mut weights, primitive, options) = (sharpened(search)?, search.primitive(), search.options_at(RANK));
    // As in the paper, whose rank 701 grows to 1000 and falls back to 900.
    let rank = options.target_rank(RANK);
    let (ceiling, fallback) =
        (rank.saturating_mul(10) / 7 + 2, options.with_max_rank(rank.saturating_mul(9) / 7 + 1));
    list_peaks(search, params, |order| {
        let point = Fixation::new(&weights).peak(order);
        let peak = Train::delta(&weights.dims(), &point)?.scaled(weights.scaled_values(&[&point])?[0]);
        weights = Train::sum_of(&[(1.0, &weights), (-1.0, &peak)])?;
        if weights.rank() > ceiling {
            weights = primitive.truncate(&weights, &fallback)?.value;
        }
        Ok(point)
    })
}

fn exclusion(search: &mut Search, params: &Params) -> Result<()> {
    let weights = sharpened(search)?;
    let mut fixation = Fixation::new(&weights);
    list_peaks(search, params, |order| {
        let point = fixation.peak(order);
        fixation.exclude(point.clone()).map(|_| point)
    })
}

fn beam(search: &mut Search, params: &Params) -> Result<()> {
    let (width, weights) = (params.get("width")?.unwrap_or(4096), sharpened(search)?);
    search.read_by_beam(Some(&weights), 0.0, width, &search.options.clone())
}
