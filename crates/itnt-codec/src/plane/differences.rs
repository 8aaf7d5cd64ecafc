//! An array of whole numbers, coded exactly by its differences along some axes.

use tt_core::Result;

use crate::entropy::{read_levels, write_levels};
use crate::real::wide;
use crate::shape::{points, scattered, strides};
use crate::wire::Reader;

/// Differences are taken along at most this many axes, which are the last. Each can double the size of a number.
const MOST_AXES: usize = 4;
/// Numbers up to this size have differences that a double holds exactly.
pub(super) const LARGEST: f64 = (1u64 << 46) as f64;
/// The most points from which the cost is foreseen.
const SAMPLED: usize = 1 << 10;
/// The numbers of bits that a difference can have.
const LENGTHS: usize = 65;

/// Along which axes differences are taken, and about how many bytes they take.
#[derive(Clone, Copy, Debug)]
pub(super) struct Plan {
    /// Bit `k` stands for the `k`-th axis from the end.
    axes: u8,
    pub bytes: f64,
}

/// The difference at a point for each choice of axes.
fn all_differences(
    number: &impl Fn(usize) -> f64,
    place: usize,
    axes: &[(usize, usize)],
) -> [f64; 1 << MOST_AXES] {
    let mut places = [None; 1 << MOST_AXES];
    places[0] = Some(place);
    for (bit, &(len, stride)) in axes.iter().enumerate() {
        let has_previous = !(place / stride).is_multiple_of(len);
        for choice in 0..1 << bit {
            places[choice | 1 << bit] = places[choice].filter(|_| has_previous).map(|own| own - stride);
        }
    }
    let mut values = [0.0; 1 << MOST_AXES];
    for (value, place) in values.iter_mut().zip(&places[..1 << axes.len()]) {
        *value = place.map_or(0.0, number);
    }
    for bit in (0..axes.len()).map(|bit| 1 << bit) {
        for choice in (0..1 << axes.len()).filter(|choice| choice & bit != 0) {
            values[choice] = values[choice ^ bit] - values[choice];
        }
    }
    values
}

/// The bits of a sample, given how many of its differences have each length.
fn bits(counts: &[u32; LENGTHS]) -> f64 {
    let all = f64::from(counts.iter().sum::<u32>());
    let of_length = |(length, &count): (u32, &u32)| {
        f64::from(count) * (f64::from(length) + (all / f64::from(count)).log2())
    };
    (0..).zip(counts).filter(|(_, count)| **count > 0).map(of_length).sum()
}

/// The best plan for the array that `number` gives.
pub(super) fn plan(number: impl Fn(usize) -> f64, shape: &[usize]) -> Plan {
    /// A point is sampled for so many of the array, as it reads a few dozen.
    const SPARSITY: usize = 256;
    const FEWEST: usize = 32;
    let points = points(shape);
    let axes: Vec<(usize, usize)> = shape.iter().copied().zip(strides(shape)).rev().take(MOST_AXES).collect();
    let samples = (points / SPARSITY).clamp(FEWEST, SAMPLED);
    // A difference after a zero is counted apart, as the coder's contexts tell the two apart.
    let mut counts = vec![[[0; LENGTHS]; 2]; 1 << axes.len()];
    for sample in 0..samples {
        let place = scattered(sample, points);
        let before = all_differences(&number, place.saturating_sub(1), &axes);
        for ((counts, own), before) in
            counts.iter_mut().zip(all_differences(&number, place, &axes)).zip(before)
        {
            counts[usize::from(before == 0.0)][(u64::BITS - (own.abs() as u64).leading_zeros()) as usize] +=
                1;
        }
    }
    let plan = |(axes, counts): (usize, &[[u32; LENGTHS]; 2])| Plan {
        axes: axes as u8,
        bytes: (bits(&counts[0]) + bits(&counts[1])) / 8.0 * points as f64 / samples as f64,
    };
    // Where the sample shows no difference, more axes leave fewer edges.
    let plans = counts.iter().enumerate().rev().map(plan);
    plans.min_by(|a, b| a.bytes.total_cmp(&b.bytes)).unwrap_or(Plan { axes: 0, bytes: 0.0 })
}

/// The length and the stride of each chosen axis.
fn chosen(axes: u8, shape: &[usize]) -> impl Iterator<Item = (usize, usize)> {
    let all = shape.iter().copied().zip(strides(shape)).rev().take(MOST_AXES);
    all.enumerate().filter(move |(bit, _)| axes >> bit & 1 == 1).map(|(_, axis)| axis)
}

pub(super) fn write(numbers: Vec<f64>, shape: &[usize], out: &mut Vec<u8>) {
    let plan = plan(|place| numbers[place], shape);
    write_by(plan, numbers, shape, out);
}

pub(super) fn write_by(plan: Plan, mut numbers: Vec<f64>, shape: &[usize], out: &mut Vec<u8>) {
    for (len, stride) in chosen(plan.axes, shape) {
        for slab in numbers.chunks_exact_mut(len * stride) {
            for place in (stride..slab.len()).rev() {
                slab[place] -= slab[place - stride];
            }
        }
    }
    out.push(plan.axes);
    write_levels(&mut numbers, shape, out);
}

pub(super) fn read(reader: &mut Reader<'_>, shape: &[usize]) -> Result<Vec<f64>> {
    let axes = reader.count((1 << shape.len().min(MOST_AXES)) - 1)? as u8;
    let mut numbers: Vec<f64> = read_levels(reader, shape)?;
    for (len, stride) in chosen(axes, shape) {
        for slab in numbers.chunks_exact_mut(len * stride) {
            if stride == 1 {
                let mut sum = 0;
                for number in slab {
                    sum = (*number as i64).wrapping_add(sum);
                    *number = sum as f64;
                }
                continue;
            }
            wide(
                #[inline(always)]
                || {
                    let (mut before, rest) = slab.split_at_mut(stride);
                    for row in rest.chunks_exact_mut(stride) {
                        row.iter_mut().zip(&*before).for_each(|(number, before)| *number += before);
                        before = row;
                    }
                },
            );
        }
    }
    Ok(numbers)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn noise_that_repeats_along_one_axis_is_differenced_along_that_axis() {
        let mut rng = fastrand::Rng::with_seed(1);
        let numbers = (0..2000).map(|_| f64::from(rng.u8(..))).collect::<Vec<_>>().repeat(6);
        let shape = [6, 40, 50];
        let mut bytes = Vec::new();
        write(numbers.clone(), &shape, &mut bytes);
        assert!(bytes[0] & 0b100 != 0 && bytes.len() < 2600, "{} {}", bytes[0], bytes.len());
        assert_eq!(read(&mut Reader(&bytes), &shape).unwrap(), numbers);
    }
}
