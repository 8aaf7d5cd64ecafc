//! The shape of a patch.

use itnt_codec::MAX_POINTS;
use tt_core::{Boxes, Result, ensure};

use crate::array::describe;

/// An array of up to this many points is one patch. A second would add more to its size than a thread saves in time.
const UNCUT: f64 = (1 << 19) as f64;
/// The source's own tiles serve as patches if they have so many points.
const SUITABLE: std::ops::RangeInclusive<f64> = (1 << 16) as f64..=(1 << 21) as f64;
/// An axis with fewer points does not count towards the size of a patch.
const LONG: u64 = 8;
/// With fewer patches than this, an odd number would leave one of two threads idle for long.
const FEW: u64 = 12;

fn points(shape: &[u64]) -> f64 {
    shape.iter().map(|&len| len as f64).product()
}

/// The most points of a patch. Smaller ones let a question skip more, but with more axes they lose more at their faces.
fn most_points(shape: &[u64]) -> f64 {
    let long_axes = shape.iter().filter(|&&len| len >= LONG).count();
    f64::from(match long_axes {
        0..=3 => 1 << 18,
        _ => 1 << 20,
    })
}

/// Patches with sides as equal as they can be, which cut each axis evenly.
fn balanced(shape: &[u64]) -> Vec<u64> {
    let mut chunk = shape.to_vec();
    let is_odd =
        |chunk: &[u64]| matches!(Boxes::of_chunks(shape, chunk, 1).count(), count @ ..FEW if count % 2 == 1);
    while points(shape) > UNCUT && (points(&chunk) > most_points(shape) || is_odd(&chunk)) {
        let Some(axis) = (0..chunk.len()).rev().max_by_key(|&axis| chunk[axis]) else { break };
        // A long axis goes by larger strides than one more cut at a time.
        let count = shape[axis].div_ceil(chunk[axis]);
        chunk[axis] = shape[axis].div_ceil(count + 1 + count / 16).min(chunk[axis] - 1);
    }
    chunk
}

/// Patches of a suitable size that no tile of the source cuts, if there are any.
fn dividing(mut chunk: Vec<u64>, shape: &[u64]) -> Option<Vec<u64>> {
    let is_whole: Vec<bool> = chunk.iter().zip(shape).map(|(side, len)| side == len).collect();
    if is_whole.iter().all(|&own| own) {
        return None;
    }
    let most = if SUITABLE.contains(&points(&chunk)) { *SUITABLE.end() } else { most_points(shape) };
    while points(&chunk) > most {
        let divided = |axis: usize| match chunk[axis] {
            1 => None,
            side if is_whole[axis] => Some((axis, side.div_ceil(2))),
            side => [2, 3, 5, 7]
                .into_iter()
                .find(|&factor| side.is_multiple_of(factor))
                .map(|factor| (axis, side / factor)),
        };
        let Some((axis, side)) = (0..chunk.len()).filter_map(divided).max_by_key(|&(axis, _)| chunk[axis])
        else {
            break;
        };
        chunk[axis] = side;
    }
    SUITABLE.contains(&points(&chunk)).then_some(chunk)
}

/// The shape of the patches: the one that was asked for, or one that fits the source's tiles, or a balanced one.
pub(super) fn chunk_shape(shape: &[u64], asked: Option<&[u64]>, tile: Option<&[u64]>) -> Result<Vec<u64>> {
    let cut =
        |chunk: &[u64]| -> Vec<u64> { chunk.iter().zip(shape).map(|(&side, &len)| side.min(len)).collect() };
    let Some(asked) = asked else {
        return Ok(tile.and_then(|tile| dividing(cut(tile), shape)).unwrap_or_else(|| balanced(shape)));
    };
    ensure!(
        asked.len() == shape.len() && !asked.contains(&0),
        "the chunks {} need one positive length for each axis of the shape {}",
        describe(asked),
        describe(shape)
    );
    ensure!(
        points(&cut(asked)) <= MAX_POINTS as f64,
        "the chunks {} pass the limit of 2^{} points",
        describe(asked),
        MAX_POINTS.ilog2()
    );
    // A chunk may be longer than its axis, which leaves room to append.
    Ok(if points(asked) <= MAX_POINTS as f64 { asked.to_vec() } else { cut(asked) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patches_are_balanced_and_not_too_large() {
        let auto = |shape: &[u64]| chunk_shape(shape, None, None).unwrap();
        assert_eq!(auto(&[1000, 335]), [1000, 335]);
        assert_eq!(auto(&[32, 64, 64, 64]), [32, 32, 32, 32]);
        for shape in [&[1 << 40][..], &[2161, 4320], &[100_000, 3, 7], &[2; 30], &[3650, 720, 1440]] {
            assert!((0.3..=1.0).contains(&(points(&auto(shape)) / most_points(shape))), "{shape:?}");
        }
    }

    #[test]
    fn tiles_of_a_suitable_size_are_kept_and_bad_chunks_are_refused() {
        assert_eq!(chunk_shape(&[50, 4000], None, Some(&[100, 3000])).unwrap(), [50, 3000]);
        assert_eq!(chunk_shape(&[1000; 3], None, Some(&[250, 250, 1000])).unwrap(), [125, 25, 63]);
        assert_eq!(chunk_shape(&[50, 4000], None, Some(&[1, 10])).unwrap(), [50, 4000]);
        assert!(
            chunk_shape(&[50, 40], Some(&[5]), None).is_err()
                && chunk_shape(&[50], Some(&[0]), None).is_err()
        );
    }
}
