//! Choosing the bases of a patch.
//!
//! Each axis gets the basis in which a sample of its fibres looks cheapest. Thin learnt bases on all axes, and pyramids
//! over the longest, then compete with that.

use super::learning::{Lesson, learn};
use super::matrix::{LONGEST, Matrix};
use super::sample::Importance;
use super::wavelet::{SHORTEST, Wavelet};
use super::{ALL_LEVELS, Basis, analyse, cost, synthesise};
use crate::real::Real;

/// The bases of an axis are compared on about this many coefficients.
const COMPARED: usize = 1 << 13;
/// A short axis needs no more than this many fibres for that.
const COMPARED_FIBRES: usize = 1 << 10;
/// A longer axis keeps the wavelet. Trying a matrix there takes a fifth of the time, and seldom gains.
const LONGEST_TRIED: usize = LONGEST / 2;
/// A basis is learnt from this many fibres for each point of the axis. With fewer it fits their noise.
const TAUGHT: usize = 24;
/// Learning takes a time that grows with the cube of the axis's length. That cube may be this many times the points.
const LEARNING_WORK: usize = 4;
/// A matrix must save this share of the cost for each point of its axis, as it is slower than the wavelet.
const MATRIX_GAIN: f64 = 1e-4;
/// Any other basis than the wavelet must save this share, as the patch is then analysed again.
const LEAST_GAIN: f64 = 0.01;
/// Thin bases are not tried together if one of them alone costs this many times the cheapest of its axis.
const HOPELESS: f64 = 1.3;
/// A pyramid gets one more axis only if it has saved this share.
const PYRAMID_GAIN: f64 = 0.03;
/// A learnt basis is thin if its vectors are at most this share of the points.
const THIN_SHARE: f64 = 0.7;

/// The coefficients of a patch in some bases.
pub(crate) struct Analysis<T> {
    pub bases: Vec<Basis>,
    pub coefficients: Vec<T>,
}

impl<T: Real> Analysis<T> {
    fn new(values: &[T], shape: &[usize], bases: Vec<Basis>) -> Self {
        let mut coefficients = values.to_vec();
        analyse(&mut coefficients, shape, &bases);
        Self { bases, coefficients }
    }

    /// The same from the analysis of [`by_wavelets`], where undoing the wavelet on some axes takes fewer passes.
    fn beside(first: &Self, values: &[T], shape: &[usize], bases: Vec<Basis>) -> Self {
        let is_kept = |basis: &Basis| matches!(basis, Basis::Wavelet);
        let long = || bases.iter().zip(shape).filter(|(_, len)| **len >= SHORTEST);
        if 2 * long().filter(|(basis, _)| is_kept(basis)).count() <= long().count() {
            return Self::new(values, shape, bases);
        }
        let on_others = |other: fn(&Basis) -> Basis| -> Vec<Basis> {
            bases.iter().map(|basis| if is_kept(basis) { Basis::Plain } else { other(basis) }).collect()
        };
        let mut coefficients = first.coefficients.clone();
        synthesise(&mut coefficients, shape, &on_others(|_| Basis::Wavelet), shape);
        analyse(&mut coefficients, shape, &on_others(Basis::clone));
        Self { bases, coefficients }
    }
}

/// The analysis with a wavelet along each axis, from which all choices start.
pub(crate) fn by_wavelets<T: Real>(values: &[T], shape: &[usize]) -> Analysis<T> {
    Analysis::new(values, shape, vec![Basis::Wavelet; shape.len()])
}

/// The basis of one axis, and what it costs besides its coefficients.
#[derive(Clone)]
struct Choice {
    basis: Basis,
    overhead: f64,
}

impl From<Basis> for Choice {
    fn from(basis: Basis) -> Self {
        Self { basis, overhead: 0.0 }
    }
}

/// What the sample of one axis suggests.
struct Suggestion {
    cheapest: Choice,
    /// A learnt basis with far fewer vectors than the axis has points.
    thin: Option<Choice>,
}

fn may_learn(len: usize, points: usize) -> bool {
    len.pow(3) <= LEARNING_WORK * points
}

/// `coefficients` are those of [`by_wavelets`].
fn of_axis<T: Real>(coefficients: &[T], shape: &[usize], axis: usize, step: f64) -> Suggestion {
    let len = shape[axis];
    let mut suggestion = Suggestion { cheapest: Basis::Wavelet.into(), thin: None };
    if len > LONGEST_TRIED {
        return suggestion;
    }
    let compared = (COMPARED / len).min(COMPARED_FIBRES);
    let back = Wavelet { depth: ALL_LEVELS, is_reverse: true };
    let importance = Importance::new(coefficients, shape, axis, step);
    let in_wavelets = importance.sample(coefficients, compared);
    let plain = in_wavelets.changed(&back);
    let cosines = Matrix::cosines(len, len).transposed().cast();
    let slowness = 1.0 + MATRIX_GAIN * len as f64;
    let mut least = (1.0 - LEAST_GAIN) * in_wavelets.cost(step);
    let mut offer = |cost: f64, choice: Choice| {
        if cost < least {
            least = cost;
            suggestion.cheapest = choice;
        }
    };
    offer(plain.cost(step), Basis::Plain.into());
    offer(slowness * plain.changed(&cosines).cost(step), Basis::Cosine.into());
    let lesson = may_learn(len, coefficients.len()).then(|| {
        let taught = importance.sample(coefficients, (TAUGHT * len).max(compared));
        learn(&taught.changed(&back).changed(&cosines), coefficients.len() / len, step)
    });
    if let Some(Lesson { learnt, loss }) = lesson.flatten() {
        let rank = learnt.levels.columns;
        let mut bytes = Vec::new();
        learnt.write(rank, &mut bytes);
        let overhead = 8.0 * bytes.len() as f64 + cost::of_loss(loss);
        let cost = plain.changed(&learnt.vectors.transposed().cast()).cost(step);
        let choice = Choice { basis: Basis::Learnt(learnt.into()), overhead };
        offer(slowness * cost + overhead, choice.clone());
        let is_thin = rank as f64 <= THIN_SHARE * len as f64;
        suggestion.thin = (is_thin && cost + overhead < HOPELESS * least).then_some(choice);
    }
    suggestion
}

/// The same choices with a pyramid over the two longest axes, over the three longest, and so on.
fn with_pyramids(choices: &[Choice], shape: &[usize]) -> Vec<Vec<Choice>> {
    let mut long: Vec<usize> = (0..shape.len()).rev().filter(|&axis| shape[axis] >= SHORTEST).collect();
    long.sort_by_key(|&axis| std::cmp::Reverse(shape[axis]));
    let over = |count: usize| {
        let mut choices = choices.to_vec();
        long[..count].iter().for_each(|&axis| choices[axis] = Basis::Pyramid.into());
        choices
    };
    (2..=long.len()).map(over).collect()
}

/// The analysis that looks cheapest at this step, unless that is `first`, the one of [`by_wavelets`].
pub(crate) fn best_analysis<T: Real>(
    values: &[T],
    shape: &[usize],
    first: &Analysis<T>,
    step: f64,
) -> Option<Analysis<T>> {
    let suggestions: Vec<Suggestion> =
        (0..shape.len()).map(|axis| of_axis(&first.coefficients, shape, axis, step)).collect();
    let analysed = |choices: &[Choice]| {
        Analysis::beside(first, values, shape, choices.iter().map(|choice| choice.basis.clone()).collect())
    };
    let cost_of = |analysis: &Analysis<T>, choices: &[Choice]| {
        let overhead: f64 = choices.iter().map(|choice| choice.overhead).sum();
        overhead + cost::of_array(&analysis.coefficients, shape[shape.len() - 1], step)
    };
    let cheapest: Vec<Choice> = suggestions.iter().map(|own| own.cheapest.clone()).collect();
    let is_first = cheapest.iter().all(|choice| matches!(choice.basis, Basis::Wavelet));
    let mut best = (!is_first).then(|| analysed(&cheapest));
    let mut least = cost_of(best.as_ref().unwrap_or(first), &cheapest);
    // Each rival gives the share of the cost that it has saved.
    let mut saving = |choices: &[Choice]| {
        let rival = analysed(choices);
        let cost = cost_of(&rival, choices);
        let saved = 1.0 - cost / least;
        if cost < least {
            best = Some(rival);
            least = cost;
        }
        saved
    };
    // Thin bases gain far more together than each does alone.
    let with_thin = || suggestions.iter().filter(|own| own.thin.is_some());
    if with_thin().count() > 1 && with_thin().any(|own| !matches!(own.cheapest.basis, Basis::Learnt(_))) {
        saving(&suggestions.into_iter().map(|own| own.thin.unwrap_or(own.cheapest)).collect::<Vec<_>>());
    }
    for choices in with_pyramids(&cheapest, shape) {
        if saving(&choices) < PYRAMID_GAIN {
            break;
        }
    }
    best
}
