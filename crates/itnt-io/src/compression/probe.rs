//! Foreseeing from a few small boxes that one train would take long to make.

use rayon::prelude::*;
use tt_core::{Digest, Field, Grid, Layout, Options, Result, Scalar, Span};

use crate::Array;

/// With fewer points, a train of any rank takes seconds.
const FEWEST_POINTS: f64 = (1 << 22) as f64;
/// The boxes that are compressed, and the bits of the points of each.
const BOXES: u64 = 3;
const BOX_BITS: u32 = 16;
/// Data is rough if a box has at least this rank. Otherwise a box says little of the whole.
const ROUGH_RANK: usize = 48;
/// The points times the rank from which a train takes about a minute.
const SLOW_WORK: f64 = 8e9;
/// The cores of a train on bits hold about this many times the square of its rank.
const VALUES_PER_SQUARED_RANK: f64 = 4.0;

/// A box near a cube, which lies `share` of the way along the diagonal.
fn probed_box(shape: &[u64], share: f64) -> Vec<Span> {
    let mut sides = vec![1; shape.len()];
    for _ in 0..BOX_BITS {
        let open = (0..shape.len()).filter(|&axis| 2 * sides[axis] <= shape[axis]);
        open.min_by_key(|&axis| sides[axis]).into_iter().for_each(|axis| sides[axis] *= 2);
    }
    let span = |(&len, side): (&u64, u64)| {
        let start = (share * (len - side) as f64) as u64;
        Span::new(start..start + side, 1)
    };
    shape.iter().zip(sides).map(span).collect()
}

fn points(shape: &[u64]) -> f64 {
    shape.iter().map(|&len| len as f64).product()
}

/// Whether a train of this rank is slow to make.
pub(super) fn is_slow(shape: &[u64], rank: f64) -> bool {
    points(shape) * rank >= SLOW_WORK
}

/// About the rank of a train on bits within `options`. It is zero for smooth data, and where no train could be slow. The
/// array has no holes, and `digest` is that of its values.
pub(super) fn foreseen_rank<T: Scalar>(array: &Array, digest: &Digest, options: &Options) -> Result<f64> {
    let shape = array.shape();
    let cap = options.target_rank(1) as f64;
    if points(&shape) < FEWEST_POINTS || !is_slow(&shape, cap) {
        return Ok(0.0);
    }
    let allowed = options.target_tol() * digest.norm() / (digest.count as f64).sqrt();
    let density = |place: u64| {
        let spans = probed_box(&shape, place as f64 / (BOXES + 1) as f64);
        let values: Vec<T> = array.read_box(&spans)?;
        let size =
            values.iter().map(|value| value.modulus()).fold(0.0, f64::hypot) / (values.len() as f64).sqrt();
        if size <= allowed {
            return Ok(0.0);
        }
        let grid = Grid::new(&spans.iter().map(|span| span.count).collect::<Vec<_>>(), Layout::Interleaved)?;
        let field = Field::from_dense(&values, grid, &Options::new().with_tol(allowed / size))?.value;
        let stored = if field.train().rank() >= ROUGH_RANK { field.train().stored() } else { 0 };
        Ok(stored as f64 / (values.len() as u64 * BOXES) as f64)
    };
    let density: f64 =
        (1..=BOXES).into_par_iter().map(density).collect::<Result<Vec<f64>>>()?.into_iter().sum();
    let rank = (density * points(&shape) / VALUES_PER_SQUARED_RANK).sqrt().min(cap);
    tracing::info!(density, rank, "probed");
    Ok(rank)
}
