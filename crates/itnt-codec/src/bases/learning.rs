//! Learning a basis from the fibres of a patch: their leading singular vectors.

use tt_core::linalg::{Cut, View, dominant};

use super::Learnt;
use super::fibres::LANES;
use super::matrix::Matrix;
use super::sample::Sample;
use crate::real::Real;

/// All directions that are left out may have this much of a squared step for each point. The rounding itself leaves far
/// more where it has anything to round.
const LOSS: f64 = 2e-4;
/// A full basis loses nothing however coarse it is, so its entries are rounded to about this share of their size.
const COARSEST: f64 = 1.0 / 12.0;

/// A learnt basis, and the sum of the squares that lie outside it, in steps.
pub(super) struct Lesson {
    pub learnt: Learnt,
    pub loss: f64,
}

/// `sample` holds cosine coefficients, and stands for `fibres` fibres.
pub(super) fn learn<T: Real>(sample: &Sample<T>, fibres: usize, step: f64) -> Option<Lesson> {
    let len = sample.len;
    let count = sample.weights.len() * LANES;
    let mut entries = vec![0.0; len * count];
    for (number, (panel, weights)) in sample.panels.chunks_exact(len).zip(&sample.weights).enumerate() {
        let scales = weights.map(|weight| f64::from(weight).sqrt() / step);
        for (row, own) in entries.chunks_exact_mut(count).zip(panel) {
            let targets = &mut row[number * LANES..][..LANES];
            (0..LANES).for_each(|lane| targets[lane] = scales[lane] * own[lane].double());
        }
    }
    let allowed = LOSS * (len * fibres) as f64;
    // The short waves of a smooth axis hold next to nothing, and leaving them out saves most of the time.
    let mut waves = len;
    let mut loss = 0.0;
    while waves > 1 && count > 0 {
        let squares: f64 = entries[(waves - 1) * count..][..count].iter().map(|x| x * x).sum();
        if loss + squares > allowed / 2.0 {
            break;
        }
        loss += squares;
        waves -= 1;
    }
    if count == 0 || waves == 1 {
        return None;
    }
    let found = dominant(View::new(&entries[..waves * count], waves, count), Cut::new(waves, allowed - loss));
    let rank = found.basis.cols();
    let finest = if rank == waves { (waves as f64).sqrt() / COARSEST } else { f64::INFINITY };
    let scales: Vec<f64> = found.weights.iter().map(|weight| weight.sqrt().min(finest)).collect();
    let entries = found.basis.data().iter().zip(scales.iter().cycle()).map(|(x, scale)| (x * scale).round());
    let levels = Matrix { rows: waves, columns: rank, entries: entries.collect() };
    Some(Lesson { learnt: Learnt::new(levels, len), loss: loss + found.dropped })
}
