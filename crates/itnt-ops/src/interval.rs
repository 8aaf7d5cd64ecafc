//! Closed intervals, and the limits of the elementary functions over them.

use std::f64::consts::{PI, TAU};
use std::ops::{Add, Mul, Neg, Sub};

/// All numbers from a low end to a high end. Ends may be infinite.
///
/// Arithmetic on intervals holds every value that the same arithmetic on their members gives, roundoff aside.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    low: f64,
    high: f64,
}

impl Interval {
    /// The coordinates of the points of an axis from `first` to `last`.
    pub(crate) fn of_axis(axis: &tt_core::Axis, first: u64, last: u64) -> Self {
        let [low, high] = axis.ends(first, last);
        Self::new(low, high)
    }

    /// Every number.
    pub const ALL: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    /// What a missing point has.
    pub(crate) const MISSING: Self = Self { low: f64::NAN, high: f64::NAN };

    /// The interval with these ends, which are in order or are both NaN.
    pub(crate) fn of_ends(low: f64, high: f64) -> Self {
        Self { low, high }
    }

    pub(crate) fn is_missing(self) -> bool {
        self.low.is_nan()
    }

    pub(crate) fn is_finite(self) -> bool {
        self.low.is_finite() && self.high.is_finite()
    }

    /// Its one number, if it has no other.
    pub(crate) fn single(self) -> Option<f64> {
        (self.low == self.high).then_some(self.low)
    }

    /// Whether its numbers are all true or all false, as a condition takes them.
    pub(crate) fn truth(self) -> Option<bool> {
        if self.contains(0.0) { self.single().map(|_| false) } else { Some(true) }
    }

    /// It, and all numbers within a distance of it. Roundoff never makes it narrower.
    #[inline]
    pub(crate) fn widened(self, distance: f64) -> Self {
        let share = if distance > 0.0 { 2.0 * f64::EPSILON } else { 0.0 };
        let slack = |end: f64| distance + share * (end.abs() + distance);
        Self { low: self.low - slack(self.low), high: self.high + slack(self.high) }
    }

    /// The interval between two numbers in either order. If one is NaN, it is [`Interval::ALL`].
    pub fn new(a: f64, b: f64) -> Self {
        if a.is_nan() || b.is_nan() { Self::ALL } else { Self { low: a.min(b), high: a.max(b) } }
    }

    /// The low end.
    pub fn low(self) -> f64 {
        self.low
    }

    /// The high end.
    pub fn high(self) -> f64 {
        self.high
    }

    /// Whether a number lies in it.
    pub fn contains(self, x: f64) -> bool {
        self.low <= x && x <= self.high
    }

    pub(crate) fn point(x: f64) -> Self {
        Self::new(x, x)
    }

    pub(crate) fn width(self) -> f64 {
        if self.low == self.high { 0.0 } else { self.high - self.low }
    }

    pub(crate) fn hull(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    /// The image under a function that only rises or only falls.
    pub(crate) fn monotone(self, function: impl Fn(f64) -> f64) -> Self {
        Self::new(function(self.low), function(self.high))
    }

    /// The same for a function that is defined from `low` to `high` only.
    pub(crate) fn monotone_within(self, low: f64, high: f64, function: impl Fn(f64) -> f64) -> Self {
        self.monotone(|x| function(x.clamp(low, high)))
    }

    pub(crate) fn abs(self) -> Self {
        let ends = self.monotone(f64::abs);
        if self.contains(0.0) { Self { low: 0.0, ..ends } } else { ends }
    }

    pub(crate) fn max(self, other: Self) -> Self {
        Self { low: self.low.max(other.low), high: self.high.max(other.high) }
    }

    pub(crate) fn min(self, other: Self) -> Self {
        -(-self).max(-other)
    }

    pub(crate) fn recip(self) -> Self {
        match (self.low, self.high) {
            (0.0, high) if high > 0.0 => Self::new(high.recip(), f64::INFINITY),
            (low, 0.0) if low < 0.0 => Self::new(f64::NEG_INFINITY, low.recip()),
            _ if self.contains(0.0) => Self::ALL,
            _ => self.monotone(f64::recip),
        }
    }

    pub(crate) fn pow(self, exponent: Self) -> Self {
        let power = exponent.low;
        if exponent.width() > 0.0 {
            return if self.low < 0.0 {
                Self::ALL
            } else {
                (exponent * self.monotone(f64::ln)).monotone(f64::exp)
            };
        }
        match power {
            2.0 => self.abs().monotone(|x| x * x),
            _ if power < 0.0 => self.pow(-exponent).recip(),
            _ if power % 2.0 == 0.0 => self.abs().monotone(|x| x.powf(power)),
            _ if power.fract() == 0.0 => self.monotone(|x| x.powf(power)),
            _ => self.monotone_within(0.0, f64::INFINITY, |x| x.powf(power)),
        }
    }

    /// Whether it holds `offset` plus a multiple of `period`.
    fn meets(self, offset: f64, period: f64) -> bool {
        ((self.low - offset) / period).ceil() <= (self.high - offset) / period
    }

    /// The image under a wave from -1 to 1 that has a crest at `crest`.
    fn wave(self, crest: f64, function: fn(f64) -> f64) -> Self {
        let ends = self.monotone(function);
        Self {
            low: if self.meets(crest + PI, TAU) { -1.0 } else { ends.low.max(-1.0) },
            high: if self.meets(crest, TAU) { 1.0 } else { ends.high.min(1.0) },
        }
    }

    pub(crate) fn sin(self) -> Self {
        self.wave(PI / 2.0, f64::sin)
    }

    pub(crate) fn cos(self) -> Self {
        self.wave(0.0, f64::cos)
    }

    pub(crate) fn tan(self) -> Self {
        if self.meets(PI / 2.0, PI) { Self::ALL } else { self.monotone(f64::tan) }
    }

    /// The angles of a box, with this interval as its second coordinate.
    pub(crate) fn atan2(self, x: Self) -> Self {
        let meets_cut = self.contains(0.0) && x.low <= 0.0;
        if meets_cut {
            return Self::new(-PI, PI);
        }
        x.monotone(|x| self.low.atan2(x)).hull(x.monotone(|x| self.high.atan2(x)))
    }

    /// The image under a function that depends on the sign alone.
    pub(crate) fn by_sign(self, function: impl Fn(f64) -> f64) -> Self {
        let ends = self.monotone(&function);
        if self.contains(0.0) { ends.hull(Self::point(function(0.0))) } else { ends }
    }
}

impl Add for Interval {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self::new(self.low + other.low, self.high + other.high)
    }
}

impl Neg for Interval {
    type Output = Self;
    fn neg(self) -> Self {
        Self { low: -self.high, high: -self.low }
    }
}

impl Sub for Interval {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Interval {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        // An infinite end stands for large numbers, whose product with zero is zero.
        let times = |a: f64, b: f64| if a == 0.0 || b == 0.0 { 0.0 } else { a * b };
        other.monotone(|x| times(self.low, x)).hull(other.monotone(|x| times(self.high, x)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::transforms;

    #[test]
    fn every_built_in_stays_within_its_limits_and_they_shrink_with_the_box() {
        let mut rng = fastrand::Rng::with_seed(1);
        for entry in transforms().list() {
            let function = entry.operator;
            let arity = (*function.arity().start()).max(function.arity().end().min(&4).to_owned());
            let mut narrow = 0;
            for case in 0..3000 {
                let size = [1e-9, 0.3, 8.0][case % 3];
                let mut draw = |_| {
                    let low = if rng.bool() { f64::from(rng.i8(-3..4)) } else { 6.0 * rng.f64() - 3.0 };
                    Interval::new(low, if rng.u8(..4) == 0 { low } else { low + size * rng.f64() })
                };
                let boxed: Vec<Interval> = (0..arity).map(&mut draw).collect();
                let limits = function.bounds(&boxed).expect(&entry.name);
                narrow += usize::from(size < 1e-6 && limits.width() < 1e-5);
                for _ in 0..8 {
                    let within =
                        |arg: &Interval| arg.low + arg.width() * [0.0, 1.0, rng.f64()][rng.usize(..3)];
                    let point: Vec<f64> = boxed.iter().map(within).collect();
                    let value = function.value(&point);
                    let slack = Interval::new(-1e-12, 1e-12) * Interval::point(1.0 + value.abs());
                    assert!(
                        !value.is_finite() || (limits + slack).contains(value),
                        "{} {boxed:?}",
                        entry.name
                    );
                }
            }
            assert!(narrow > 400, "{}: {narrow}", entry.name);
        }
    }
}
