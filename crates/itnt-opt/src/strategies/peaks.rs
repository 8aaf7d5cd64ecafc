//! The paper's search, and two other ways to read the peaks of its sharpened landscape.

use tt_core::{Options, Params, Primitive, Result, Train};

use crate::Search;
use crate::beam::USUAL_WIDTH;
use crate::fixation::{Fixation, MAX_SQUARINGS, squared};

/// The rank where none is asked for. A squaring then takes about a second on 70 variables.
const RANK: usize = 64;
/// The paper's ten squarings suit a landscape of hundreds of levels. Matching works on its square.
const SQUARINGS: usize = 10;
const MATCHING_SQUARINGS: usize = 14;
/// The peaks that are listed before the sites on which they agree are fixed.
const BATCH: usize = 40;
/// Each time, one in this many of the free sites is fixed. Fixing more would fix some wrongly.
const FIXED_ONE_IN: usize = 4;
/// The peaks that are listed where there is no time limit, which takes a few seconds.
const UNTIMED_STEPS: usize = 2000;
/// So many peaks make a round, after which a checkpoint is written.
const ROUND_STEPS: usize = 1000;
/// The rank may grow to this many sevenths. In the paper, 701 grows to 1000.
const GROWN_SEVENTHS: usize = 10;
/// It is then cut to this many, as the paper's is to 900.
const KEPT_SEVENTHS: usize = 9;

stage!("squaring", squaring, &["times"], "normalised self-multiplication, then binary fixation");
stage!(
    "deflation",
    deflation,
    &["steps", "patience", "batch"],
    "the paper's: random binary fixation, subtracting each peak; squares again where the peaks agree"
);
stage!(
    "exclusion",
    exclusion,
    &["steps", "patience"],
    "random binary fixation that keeps found peaks in a list, at a fixed rank"
);
stage!("beam", beam, &["width"], "binary fixation that keeps many prefixes");

fn usual_squarings(search: &Search) -> usize {
    if search.solution.target.is_some() { MATCHING_SQUARINGS } else { SQUARINGS }
}

fn squaring(search: &mut Search, params: &Params) -> Result<()> {
    let times = params.get("times")?.unwrap_or(usual_squarings(search));
    tt_core::ensure!(times <= MAX_SQUARINGS, "at most {MAX_SQUARINGS} squarings make sense, not {times}");
    let options = search.options_at(RANK);
    let in_order = (0..search.sites()).collect::<Vec<_>>();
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
    let steps = params.get("steps")?.unwrap_or(if search.options.deadline().is_some() {
        usize::MAX
    } else {
        UNTIMED_STEPS
    });
    let patience = params.get("patience")?.unwrap_or(usize::MAX);
    let mut order = (0..search.sites()).collect::<Vec<_>>();
    let mut idle = 0;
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
        if (step + 1).is_multiple_of(ROUND_STEPS) {
            search.end_round()?;
        }
    }
    Ok(())
}

/// Sharpened weights over the sites that are not fixed yet, and the peaks that were taken off them.
struct Deflated {
    /// The digit of each fixed site.
    fixed: Vec<Option<usize>>,
    weights: Train,
    peaks: Vec<Vec<usize>>,
}

impl Deflated {
    fn free_sites(&self) -> Vec<usize> {
        (0..self.fixed.len()).filter(|&site| self.fixed[site].is_none()).collect()
    }

    /// Finds a peak by fixing the free sites in this order of all sites, and subtracts it.
    fn next_peak(
        &mut self,
        order: &[usize],
        primitive: &dyn Primitive,
        options: &Options,
    ) -> Result<Vec<usize>> {
        let free = self.free_sites();
        let order: Vec<usize> = order.iter().filter_map(|site| free.binary_search(site).ok()).collect();
        let own = Fixation::new(&self.weights).peak(&order);
        let peak = Train::delta(&self.weights.dims(), &own)?.scaled(self.weights.scaled_values(&[&own])?[0]);
        self.weights = Train::sum_of(&[(1.0, &self.weights), (-1.0, &peak)])?;
        let rank = options.target_rank(RANK);
        if self.weights.rank() > rank.saturating_mul(GROWN_SEVENTHS) / 7 + 2 {
            let fallback = options.clone().with_max_rank(rank.saturating_mul(KEPT_SEVENTHS) / 7 + 1);
            self.weights = primitive.truncate(&self.weights, &fallback)?.value;
        }
        let mut digits = own.into_iter();
        let point: Vec<usize> =
            self.fixed.iter().filter_map(|digit| digit.or_else(|| digits.next())).collect();
        self.peaks.push(point.clone());
        Ok(point)
    }

    /// Fixes the sites on which the peaks agree most, and forgets the peaks. Ties go to the earlier in `order`.
    fn agreed(&mut self, order: &[usize]) -> Vec<Option<usize>> {
        let peaks = std::mem::take(&mut self.peaks);
        let ones = |site: usize| peaks.iter().filter(|peak| peak[site] == 1).count();
        let mut free: Vec<usize> = order.iter().copied().filter(|&site| self.fixed[site].is_none()).collect();
        free.sort_by_key(|&site| ones(site).min(peaks.len() - ones(site)));
        let mut fixed = self.fixed.clone();
        for &site in &free[..free.len() / FIXED_ONE_IN] {
            fixed[site] = Some(usize::from(2 * ones(site) > peaks.len()));
        }
        fixed
    }
}

/// Truncation blurs the landscape before squaring has sharpened it, so the peaks are only near the optimum. But they
/// agree on many sites. With those fixed, the exact landscape has a lower rank, and squaring it again blurs less.
fn deflation(search: &mut Search, params: &Params) -> Result<()> {
    let batch = params.get("batch")?.unwrap_or(BATCH);
    let mut whole =
        Deflated { fixed: vec![None; search.sites()], weights: sharpened(search)?, peaks: Vec::new() };
    let sharp = search.sharpened.take();
    let landscape = search.weights()?.clone();
    search.sharpened = sharp;
    let primitive = search.primitive();
    let options = search.options_at(RANK);
    let squarings = usual_squarings(search);
    // A train of this many sites is exact at the rank, so that squaring a part of it again adds nothing.
    let exact_sites = 2 * options.target_rank(RANK).ilog2() as usize;
    let squared_again = |fixed: Vec<Option<usize>>| {
        let digits: Vec<(usize, usize)> =
            fixed.iter().enumerate().filter_map(|(site, digit)| Some((site, (*digit)?))).collect();
        let start = primitive.truncate(&landscape.slice(&digits)?, &options)?.value;
        let weights = (0..squarings).try_fold(start, |weights, _| squared(&weights, primitive, &options))?;
        Ok::<_, tt_core::Error>(Deflated { fixed, weights, peaks: Vec::new() })
    };
    let mut part: Option<Deflated> = None;
    list_peaks(search, params, |order| {
        let current = part.as_mut().unwrap_or(&mut whole);
        if current.peaks.len() == batch.max(1) {
            let fixed = current.agreed(order);
            let is_worth_it = batch > 0 && current.weights.sites() > exact_sites.max(FIXED_ONE_IN);
            part = is_worth_it.then(|| squared_again(fixed)).transpose()?;
        }
        part.as_mut().unwrap_or(&mut whole).next_peak(order, primitive, &options)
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
    let width = params.get("width")?.unwrap_or(USUAL_WIDTH);
    let weights = sharpened(search)?;
    search.read_by_beam(Some(&weights), 0.0, width, &search.options.clone())
}
