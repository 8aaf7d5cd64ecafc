//! The error that a step would leave, from the sizes of the coefficients alone.

use tt_core::{Result, ensure};

use crate::real::Real;
use crate::shape::scattered;

/// A coefficient rounds to the next level from this share of a step on. Leaning towards zero saves more bits than it
/// costs in error.
pub(crate) const ROUND_UP_AT: f64 = 0.63;
/// The mean squared error of a coefficient that does not round to zero, in steps.
const ROUNDING: f64 = 0.088;
/// Sizes are told apart by this many bits of their mantissa.
const FINE_BITS: u32 = 3;
const PER_OCTAVE: i32 = 1 << FINE_BITS;
/// The most coefficients that are looked at. They give the error to a percent.
const SAMPLED: usize = 1 << 17;

/// How many coefficients there are of each size.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Spectrum {
    first_bin: i32,
    counts: Vec<f64>,
}

/// The logarithm of the least size in a bin.
fn log_edge(bin: i32) -> f64 {
    const OF_PARTS: [f64; PER_OCTAVE as usize] = [0.0, 0.17, 0.322, 0.459, 0.585, 0.7, 0.807, 0.907];
    f64::from(bin.div_euclid(PER_OCTAVE)) + OF_PARTS[bin.rem_euclid(PER_OCTAVE) as usize]
}

impl Spectrum {
    /// The coefficients are in units of two to the power `exponent`. Only the share `weight` of their error counts.
    pub fn of<T: Real>(coefficients: &[T], exponent: i32, weight: f64) -> Self {
        const SHIFT: u32 = f32::MANTISSA_DIGITS - 1 - FINE_BITS;
        /// One run of so many is taken from each part, which reads few lines of the cache.
        const RUN: usize = 13;
        let mut tally = vec![0u32; 1 << (u32::BITS - 1 - SHIFT)];
        let apart =
            if coefficients.len() > SAMPLED { RUN * coefficients.len().div_ceil(SAMPLED) } else { RUN };
        let mut seen = 0;
        for (number, part) in coefficients.chunks(apart).enumerate() {
            let start = scattered(number, apart / RUN) * RUN;
            for own in part.iter().skip(start).take(RUN) {
                tally[(own.single().abs().to_bits() >> SHIFT) as usize] += 1;
                seen += 1;
            }
        }
        // Zeros have no error at any step.
        tally[0] = 0;
        let Some(first) = tally.iter().position(|&count| count > 0) else { return Self::default() };
        let last = tally.iter().rposition(|&count| count > 0).unwrap_or(first);
        let each = weight * coefficients.len() as f64 / f64::from(seen);
        Self {
            first_bin: first as i32 + PER_OCTAVE * (exponent - (f32::MAX_EXP - 1)),
            counts: tally[first..=last].iter().map(|&count| each * f64::from(count)).collect(),
        }
    }

    fn end_bin(&self) -> i32 {
        self.first_bin + self.counts.len() as i32
    }

    pub fn merge(&mut self, other: &Self) {
        if self.counts.is_empty() || other.counts.is_empty() {
            self.first_bin = if self.counts.is_empty() { other.first_bin } else { self.first_bin };
            self.counts.extend(&other.counts);
            return;
        }
        let first_bin = self.first_bin.min(other.first_bin);
        let mut counts = vec![0.0; (self.end_bin().max(other.end_bin()) - first_bin) as usize];
        for own in [&*self, other] {
            let sums = &mut counts[(own.first_bin - first_bin) as usize..];
            sums.iter_mut().zip(&own.counts).for_each(|(sum, count)| *sum += count);
        }
        *self = Self { first_bin, counts };
    }

    /// The l2 norm of the error that a step leaves.
    pub fn error(&self, step: f64) -> f64 {
        let log_step = step.log2();
        let threshold = ROUND_UP_AT.log2();
        let of_bin = |(bin, count): (i32, &f64)| {
            let low = log_edge(bin) - log_step;
            if low >= threshold {
                return count * ROUNDING;
            }
            let high = log_edge(bin + 1) - log_step;
            let zeros = ((threshold - low) / (high - low)).min(1.0);
            count * (zeros * (low + high.min(threshold)).exp2() + (1.0 - zeros) * ROUNDING)
        };
        step * (self.first_bin..).zip(&self.counts).map(of_bin).sum::<f64>().sqrt()
    }

    /// The step that leaves this error, or one at which every coefficient rounds to zero.
    pub fn step(&self, error: f64) -> f64 {
        /// Each halves the doubt about the logarithm, which ends below a thousandth.
        const HALVINGS: usize = 18;
        let mut high = (log_edge(self.end_bin()) + 1.0).min(f64::from(f64::MAX_EXP - 1));
        let mut low = (error / self.counts.iter().sum::<f64>().sqrt()).log2().min(high);
        if error == 0.0 {
            return 0.0;
        }
        for _ in 0..HALVINGS {
            let middle = low.midpoint(high);
            *(if self.error(middle.exp2()) <= error { &mut low } else { &mut high }) = middle;
        }
        low.exp2()
    }
}

/// What is needed of all patches of an array to share one tolerance among them. See [`Patch::survey`](crate::Patch::survey).
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Survey {
    pub(crate) norm: f64,
    pub(crate) spectrum: Spectrum,
}

/// Gives each patch of a survey the error that one step for all would leave there. That makes the array smallest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Share {
    step: f64,
    factor: f64,
}

impl Survey {
    /// Takes in the survey of other patches.
    pub fn merge(&mut self, other: &Self) {
        self.norm = self.norm.hypot(other.norm);
        self.spectrum.merge(&other.spectrum);
    }

    /// The shares that keep the relative l2 error of all its patches within `tol`.
    pub fn share(&self, tol: f64) -> Share {
        /// The errors of the patches add up to the whole only to within roundoff.
        const MARGIN: f64 = 1.0 - 1e-9;
        let allowed = MARGIN * tol * self.norm.min(f64::MAX);
        let step = self.spectrum.step(allowed);
        let factor = allowed / self.spectrum.error(step);
        Share { step, factor: if factor.is_finite() { factor } else { 0.0 } }
    }

    /// Plain numbers, which can go to another process.
    pub fn to_numbers(&self) -> Vec<f64> {
        [&[self.norm, self.spectrum.first_bin.into()], &self.spectrum.counts[..]].concat()
    }

    /// The reverse of [`Survey::to_numbers`].
    pub fn from_numbers(numbers: &[f64]) -> Result<Self> {
        /// The sizes of all doubles lie within this many bins of 1.
        const FARTHEST: f64 = 1e4;
        ensure!(numbers.len() >= 2 && numbers[1].abs() < FARTHEST, "the numbers are not those of a survey");
        let spectrum = Spectrum { first_bin: numbers[1] as i32, counts: numbers[2..].to_vec() };
        Ok(Self { norm: numbers[0], spectrum })
    }
}

impl Share {
    /// The l2 error that a plane may have.
    pub(crate) fn of(&self, spectrum: &Spectrum) -> f64 {
        if self.factor == 0.0 { 0.0 } else { self.factor * spectrum.error(self.step) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_foreseen_error_is_near_that_of_rounding() {
        let mut rng = fastrand::Rng::with_seed(1);
        let coefficients: Vec<f32> = (0..500_000).map(|_| (-12.0 * rng.f32()).exp()).collect();
        let spectrum = Spectrum::of(&coefficients, 10, 1.0);
        for step in [1.0, 30.0, 500.0] {
            let miss = |&own: &f32| {
                let steps = 1024.0 * f64::from(own) / step;
                (steps - (steps + 1.0 - ROUND_UP_AT).floor()).powi(2)
            };
            let error = step * coefficients.iter().map(miss).sum::<f64>().sqrt();
            assert!((spectrum.error(step) / error - 1.0).abs() < 0.05, "{step}");
            assert!((spectrum.step(spectrum.error(step)) / step - 1.0).abs() < 1e-3);
        }
    }

    #[test]
    fn the_shares_of_the_parts_add_up_to_the_tolerance() {
        let parts =
            [(0.3, 0), (0.01, 5), (0.7, -3)].map(|(size, exponent)| Spectrum::of(&[size; 99], exponent, 1.0));
        let mut survey = Survey::default();
        parts.iter().for_each(|part| survey.merge(&Survey { norm: 2.0, spectrum: part.clone() }));
        let share = Survey::from_numbers(&survey.to_numbers()).unwrap().share(0.1);
        let total = parts.iter().map(|part| share.of(part)).fold(0.0, f64::hypot);
        assert!((0.999_999..=1.0).contains(&(total / (0.1 * 12f64.sqrt()))));
    }
}
