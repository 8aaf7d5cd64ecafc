//! Energy matching: a beam on the exact landscape, led by each prefix's chance of hitting the target.
//!
//! Partial integrals of the landscape and of its square give the mean and variance of the cost below a prefix.
//! Taken as Gaussian, they give that chance. For a target in the tail, the later variables are weighted
//! towards an extreme point, so that the target is typical.

use rayon::prelude::*;
use tt_core::linalg::{Matrix, product};
use tt_core::{Lineage, Params, Result, Scaled, Train};

use crate::{Search, Solver};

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
            .chain(&[spreads[0].squared_norm().sqrt().sqrt()])
            .fold(1e-100, |size, x| x.abs().max(size));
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
    let (mean, deviation) = (
        start.mean[(0, 0)] * start.scale.value(),
        start.covariance[(0, 0)].max(0.0).sqrt() * start.scale.value(),
    );
    let upward = target > mean;
    if (target - mean).abs() <= deviation {
        return Ok(uniform);
    }
    let mut problem = search.problem.clone();
    problem.set_maximize(upward == (search.model.sign > 0.0));
    let solver =
        Solver::new(search.options.clone()).with_strategy("auto:rounds=1").with_polish(search.solver.polish);
    let Some(extreme) =
        solver.with_primitive(search.solver.primitive.clone()).solve(&problem)?.candidates.pop()
    else {
        return Ok(uniform);
    };
    let point: Vec<usize> = search
        .model
        .order
        .iter()
        .map(|&variable| usize::from(extreme.assignment.get(variable) == Some(&true)))
        .collect();
    let tilted = |flip: f64| {
        point.iter().map(|&digit| if digit == 1 { 1.0 - flip } else { flip }).collect::<Vec<f64>>()
    };
    let (mut near, mut far) = (0.0f64, 0.5f64);
    for _ in 0..20 {
        let ones = tilted(near.midpoint(far));
        let mean_of = |term: &crate::model::Term| {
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
    let rounds =
        params.get("rounds")?.unwrap_or(if search.options.deadline().is_some() { usize::MAX } else { 4 });
    let bytes = 8 * (search.sites() + 6 * landscape.rank());
    let most = ((search.options.max_memory() as usize / 4).min(600_000_000) / bytes)
        .min(20_000_000_000 / landscape.stored())
        .max(search.wanted());
    // Closer than this is roundoff.
    let close = |search: &Search| {
        search.solution.candidates.first().is_some_and(|best| {
            (best.objective.to_f64() * search.model.sign - target).abs() <= 1e-12 * search.model.size()
        })
    };
    while search.solution.rounds < rounds
        && !search.is_done()
        && !(close(search) && search.solution.rounds > 0)
    {
        search.begin_round(false);
        let width = (1024usize << (2 * search.solution.rounds).min(8)).min(most);
        let points = beam(search, &landscape, &moments, target, width)?;
        search.offer(points)?;
        search.end_round()?;
        if width >> search.sites().saturating_sub(TAIL).min(63) > 0 {
            break;
        }
    }
    Ok(())
}

/// The last sites are tried in full. So few are no Gaussian, and each prefix then has thousands of tries.
const TAIL: usize = 12;

fn beam(
    search: &mut Search,
    landscape: &Train,
    moments: &[Moments],
    target: f64,
    width: usize,
) -> Result<Vec<Vec<usize>>> {
    let (mut vectors, mut scale, mut lineage) = (Matrix::identity(1), Scaled::from(1.0), Lineage::new());
    let (floor, (head, tail)) = (
        (1e-13 * search.model.size()).powi(2) + 1e-300,
        landscape.cores().split_at(landscape.sites().saturating_sub(TAIL)),
    );
    for (site, (core, later)) in head.iter().zip(&moments[1..]).enumerate() {
        search.options.progress("match", site, head.len())?;
        let children = core.extend(vectors.view());
        let (means, spreads) =
            (product(children.view(), later.mean.view()), product(children.view(), later.covariance.view()));
        let (unit, noise) = ((scale * later.scale).value(), search.rng.u64(..));
        let surprise = |pick: usize| {
            let variance =
                children.row(pick).iter().zip(spreads.row(pick)).map(|(x, y)| x * y).sum::<f64>().max(0.0)
                    * unit
                    * unit
                    + floor;
            // A little noise keeps the beam varied while the chances are all alike.
            let jitter = 0.1 * fastrand::Rng::with_seed(noise ^ pick as u64).f64();
            ((means.data()[pick] * unit - target).powi(2) / variance + variance.ln() + jitter, pick)
        };
        let picks =
            least((0..children.rows()).into_par_iter().with_min_len(2048).map(surprise).collect(), width);
        vectors = children.select(&picks);
        if site % 16 == 15 {
            let size = vectors.squared_norm().sqrt().max(1e-100);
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
    let (mut nearest, mut limit, wanted) = (Vec::new(), f64::INFINITY, 4 * search.wanted());
    for first in (0..vectors.rows()).step_by(64) {
        search.options.check()?;
        let costs = product(vectors.view().rows(first..vectors.rows().min(first + 64)), suffixes.view());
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

/// The `count` picks of least score.
fn least(mut scored: Vec<(f64, usize)>, count: usize) -> Vec<usize> {
    if scored.len() > count {
        scored.select_nth_unstable_by(count, |a, b| a.0.total_cmp(&b.0));
    }
    scored.iter().take(count).map(|scored| scored.1).collect()
}
