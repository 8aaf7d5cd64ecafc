//! Filling the holes of an array smoothly.
//!
//! The values in a hole never show, but they are compressed with the rest. A constant there makes a cliff, which
//! costs much rank. So each hole is filled from a coarser copy of the array, and then relaxed.

use crate::Scalar;

/// Sweeps of averaging at each scale. More gain little.
const RELAXATIONS: usize = 6;

/// Replaces each NaN. `fallback` serves if every value is NaN.
pub fn fill_holes<T: Scalar>(values: &mut [T], shape: &[usize], fallback: T) {
    let holes: Vec<usize> = (0..values.len()).filter(|&i| !values[i].finite()).collect();
    if holes.is_empty() || holes.len() == values.len() {
        holes.iter().for_each(|&i| values[i] = fallback);
        return;
    }
    let strides = strides(shape);
    let place = |i: usize, axis: usize| i / strides[axis] % shape[axis];
    // Along an axis on which the holes never end, such as time for a coastline, neighbours have nothing to give.
    let has_shore =
        |&axis: &usize| neighbours_along(&holes, axis, shape, &strides).any(|other| values[other].finite());
    let axes: Vec<usize> = (0..shape.len()).filter(has_shore).collect();

    let coarse_shape: Vec<usize> = (0..shape.len())
        .map(|axis| if axes.contains(&axis) { shape[axis].div_ceil(2) } else { shape[axis] })
        .collect();
    let coarse_strides = self::strides(&coarse_shape);
    let parent = |i: usize| -> usize {
        (0..shape.len())
            .map(|axis| (place(i, axis) >> usize::from(axes.contains(&axis))) * coarse_strides[axis])
            .sum()
    };
    let mut sums = vec![(T::ZERO, 0.0); coarse_shape.iter().product()];
    for (i, &value) in values.iter().enumerate().filter(|(_, value)| value.finite()) {
        let (sum, count) = &mut sums[parent(i)];
        *sum += value;
        *count += 1.0;
    }
    let mut coarse: Vec<T> = sums.into_iter().map(|(sum, count): (T, f64)| sum * count.recip()).collect();
    fill_holes(&mut coarse, &coarse_shape, fallback);
    holes.iter().for_each(|&i| values[i] = coarse[parent(i)]);

    for _ in 0..RELAXATIONS {
        for hole in holes.chunks(1) {
            let around = axes.iter().flat_map(|&axis| neighbours_along(hole, axis, shape, &strides));
            let (sum, count) = around
                .fold((T::ZERO, 0.0), |(sum, count): (T, f64), other| (sum + values[other], count + 1.0));
            values[hole[0]] = sum * count.recip();
        }
    }
}

fn strides(shape: &[usize]) -> Vec<usize> {
    (0..shape.len()).map(|axis| shape[axis + 1..].iter().product()).collect()
}

/// The flat indices next to some points along one axis.
fn neighbours_along(
    points: &[usize],
    axis: usize,
    shape: &[usize],
    strides: &[usize],
) -> impl Iterator<Item = usize> {
    let len = shape[axis];
    let stride = strides[axis];
    points.iter().flat_map(move |&i| {
        let place = i / stride % len;
        (place > 0).then(|| i - stride).into_iter().chain((place + 1 < len).then_some(i + stride))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hole_in_a_slope_is_filled_near_the_slope_of_its_own_step() {
        let slope = |i: usize| (i / 1024 * 1000 + i / 32 % 32 + i % 32) as f64;
        let is_hole = |i: usize| (10..20).contains(&(i / 32 % 32)) && (8..22).contains(&(i % 32));
        let mut values: Vec<f64> =
            (0..3 * 1024).map(|i| if is_hole(i) { f64::NAN } else { slope(i) }).collect();
        fill_holes(&mut values, &[3, 32, 32], 0.0);
        assert!(values.iter().enumerate().all(|(i, value)| (value - slope(i)).abs() < 1.5));
    }
}
