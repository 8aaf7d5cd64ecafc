//! Energy matching: a beam on the exact landscape, led by each prefix's chance of hitting the target.
//!
//! Partial integrals of the landscape and of its square give the mean and variance of the cost below a prefix.
//! Taken as Gaussian, they give that chance. For a target in the tail, the later variables are weighted
//! towards an extreme point, so that the target is typical.

use rayon::prelude::*;
use tt_core::linalg::{Matrix, product};
use tt_core::{Lineage, Params, Result, Scaled, Train};

use crate::beam::{MEMORY_SHARE, RESCALE_PERIOD, SCORE_BATCH, least};
use crate::model::{COST_ROUNDOFF, LEAST_WEIGHT, Term};
use crate::{Search, Solver};

/// The last sites are tried in full. So few are no Gaussian, and each prefix then has thousands of tries.
const TAIL: usize = 12;
/// The prefixes whose tails are tried at a time. Their costs fit in a cache.
const TAIL_ROWS: usize = 64;
/// This many times the wanted points are kept, as some break a hard constraint.
const SPARE_POINTS: usize = 4;
/// The rounds where there is no time limit, which take a few seconds.
const UNTIMED_ROUNDS: usize = 4;
/// The width of the first round, which matches most targets.
const FIRST_WIDTH: usize = 1024;
/// So many rounds are each four times as wide. Beyond that, a new round gains more.
const WIDENINGS: usize = 4;
/// A prefix holds this many vectors: its own and those of its children, with their spreads.
const VECTORS: usize = 6;
/// The most memory of a beam.
const MAX_BYTES: usize = 600_000_000;
/// The operations that one beam may take, some seconds.
const BEAM_WORK: usize = 20_000_000_000;
/// This many bisections give the tilt to a millionth.
const BISECTIONS: usize = 20;
/// A little noise keeps the beam varied while the chances are all alike.
const JITTER: f64 = 0.1;
/// A miss below this share of the model's size is roundoff.
const MATCHED: f64 = 1e-12;
/// A size of zero is taken as this, whose square can still divide.
const LEAST_SIZE: f64 = 1e-100;

stage!("match", run, &["rounds"], "a beam that follows the chance of hitting a target value");

/// The mean and covariance of a bond's suffix functions, which lack the factors `scale` and `scale^2`.
struct Moments {
    mean: Matrix,
    covariance: Matrix,
    scale: Scaled,
}

/// The moments at every bond, when site `k` is 1 with probability `ones[k]`.
fn moments(landscape: &Train, ones: &[f64]) -> Vec<Moments> {
    let mut all = vec![Moments {
        mean: Matrix::identity(1),
        covariance: Matrix::zeros(1, 1),
        scale: Scaled::new(1.0, landscape.exponent()),
    }];
    for (core, &one) in landscape.cores().iter().zip(ones).rev() {
        let later = &all[all.len() - 1];
        let means = [0, 1].map(|digit| product(core.slice(digit), later.mean.view()).into_data());
        let spreads = [0, 1].map(|digit| {
            product(product(core.slice(digit), later.covariance.view()).view(), core.slice(digit).t())
        });
        let size = means
            .iter()
            .flatten()
            .chain(&[spreads[0].norm().sqrt()])
            .fold(LEAST_SIZE, |size, x| x.abs().max(size));
        let mean =
            Matrix::from_fn(core.left(), 1, |i, _| ((1.0 - one) * means[0][i] + one * means[1][i]) / size);
        let covariance = Matrix::from_fn(core.left(), core.left(), |i, j| {
            let between = one * (1.0 - one) * (means[1][i] - means[0][i]) * (means[1][j] - means[0][j]);
            ((1.0 - one) * spreads[0][(i, j)] + one * spreads[1][(i, j)] + between) / (size * size)
        });
        all.push(Moments { mean, covariance, scale: later.scale * size.into() });
    }
    all.reverse();
    all
}

/// Probabilities of 1 under which the mean cost is about the target.
fn tilt(search: &mut Search, landscape: &Train, target: f64) -> Result<Vec<f64>> {
    let uniform = vec![0.5; search.sites()];
    let start = moments(landscape, &uniform).swap_remove(0);
    let mean = start.mean[(0, 0)] * start.scale.value();
    let deviation = start.covariance[(0, 0)].max(0.0).sqrt() * start.scale.value();
    let upward = target > mean;
    if (target - mean).abs() <= deviation {
        return Ok(uniform);
    }
    let mut problem = search.problem.clone();
    problem.set_maximize(upward == (search.model.sign > 0.0));
    let solver =
        Solver::new(search.options.clone()).with_strategy("auto:rounds=1").with_polish(search.brief.polish);
    let Some(extreme) =
        solver.with_primitive(search.brief.primitive.clone()).solve(&problem)?.candidates.pop()
    else {
        return Ok(uniform);
    };
    let point = search.model.point(&extreme.assignment);
    let tilted = |flip: f64| {
        point.iter().map(|&digit| if digit == 1 { 1.0 - flip } else { flip }).collect::<Vec<f64>>()
    };
    let mut near = 0.0f64;
    let mut far = 0.5f64;
    for _ in 0..BISECTIONS {
        let ones = tilted(near.midpoint(far));
        let mean_of = |term: &Term| {
            term.factors
                .iter()
                .map(|&(site, values)| f64::from(values[0]) + ones[site] * f64::from(values[1] - values[0]))
                .product::<f64>()
        };
        let mean: f64 = search.model.terms.iter().map(|term| term.weight * mean_of(term)).sum();
        *(if (mean > target) == upward { &mut near } else { &mut far }) = near.midpoint(far);
    }
    let ones = tilted(far.max(0.5 / point.len() as f64).min(0.5));
    search.offer(vec![point]).map(|()| ones)
}

pub(super) fn run(search: &mut Search, params: &Params) -> Result<()> {
    let target = search
        .solution
        .target
        .ok_or_else(|| tt_core::Error::invalid("the strategy match needs a value to match"))?
        * search.model.sign;
    let landscape = search.model.landscape(0.0, 1.0, &search.options)?;
    let moments = moments(&landscape, &tilt(search, &landscape, target)?);
    let rounds = params.get("rounds")?.unwrap_or(if search.options.deadline().is_some() {
        usize::MAX
    } else {
        UNTIMED_ROUNDS
    });
    let bytes = size_of::<f64>() * (search.sites() + VECTORS * landscape.rank());
    let most_bytes = (search.options.max_memory() as usize / MEMORY_SHARE).min(MAX_BYTES);
    let most = (most_bytes / bytes).min(BEAM_WORK / landscape.stored()).max(search.wanted());
    let close = |search: &Search| {
        search.solution.candidates.first().is_some_and(|best| {
            (best.objective.to_f64() * search.model.sign - target).abs() <= MATCHED * search.model.size()
        })
    };
    while search.solution.rounds < rounds
        && !search.is_done()
        && !(close(search) && search.solution.rounds > 0)
    {
        search.begin_round(false);
        let width = (FIRST_WIDTH << (2 * search.solution.rounds.min(WIDENINGS))).min(most);
        let points = beam(search, &landscape, &moments, target, width)?;
        search.offer(points)?;
        search.end_round()?;
        let keeps_all = width.ilog2() as usize >= search.sites().saturating_sub(TAIL);
        if keeps_all {
            break;
        }
    }
    Ok(())
}

fn beam(
    search: &mut Search,
    landscape: &Train,
    moments: &[Moments],
    target: f64,
    width: usize,
) -> Result<Vec<Vec<usize>>> {
    let mut vectors = Matrix::identity(1);
    let mut scale = Scaled::from(1.0);
    let mut lineage = Lineage::new();
    let floor = (COST_ROUNDOFF * search.model.size()).powi(2) + LEAST_WEIGHT;
    let (head, tail) = landscape.cores().split_at(landscape.sites().saturating_sub(TAIL));
    for (site, (core, later)) in head.iter().zip(&moments[1..]).enumerate() {
        search.options.progress("match", site, head.len())?;
        let children = core.extend(vectors.view());
        let means = product(children.view(), later.mean.view());
        let spreads = product(children.view(), later.covariance.view());
        let unit = (scale * later.scale).value();
        let noise = search.rng.u64(..);
        let surprise = |pick: usize| {
            let variance =
                children.row(pick).iter().zip(spreads.row(pick)).map(|(x, y)| x * y).sum::<f64>().max(0.0)
                    * unit
                    * unit
                    + floor;
            let jitter = JITTER * fastrand::Rng::with_seed(noise ^ pick as u64).f64();
            ((means.data()[pick] * unit - target).powi(2) / variance + variance.ln() + jitter, pick)
        };
        let picks = least(
            (0..children.rows()).into_par_iter().with_min_len(SCORE_BATCH).map(surprise).collect(),
            width,
        );
        vectors = children.select(&picks);
        if (site + 1).is_multiple_of(RESCALE_PERIOD) {
            let size = vectors.norm().max(LEAST_SIZE);
            (0..picks.len()).for_each(|row| vectors.row_mut(row).iter_mut().for_each(|x| *x /= size));
            scale = scale * size.into();
        }
        lineage = lineage.child(2, picks);
    }
    let unit = Matrix::new(1, 1, vec![(scale * Scaled::new(1.0, landscape.exponent())).value()]);
    let suffixes = tail
        .iter()
        .rev()
        .fold(unit, |columns, core| product(core.tall(), columns.view()).with_rows(core.left()));
    let mut nearest = Vec::new();
    let mut limit = f64::INFINITY;
    let wanted = SPARE_POINTS * search.wanted();
    for first in (0..vectors.rows()).step_by(TAIL_ROWS) {
        search.options.check()?;
        let costs =
            product(vectors.view().rows(first..vectors.rows().min(first + TAIL_ROWS)), suffixes.view());
        nearest.extend(
            costs
                .data()
                .iter()
                .map(|cost| (cost - target).abs())
                .zip(first * suffixes.cols()..)
                .filter(|miss| miss.0 < limit),
        );
        if nearest.len() > wanted {
            limit = nearest.select_nth_unstable_by(wanted, |a, b| a.0.total_cmp(&b.0)).1.0;
            nearest.truncate(wanted);
        }
    }
    let point = |(_, pick): (f64, usize)| {
        lineage
            .digits(pick >> tail.len())
            .into_iter()
            .chain((0..tail.len()).rev().map(|bit| pick >> bit & 1))
            .collect()
    };
    Ok(nearest.into_iter().map(point).collect())
}
