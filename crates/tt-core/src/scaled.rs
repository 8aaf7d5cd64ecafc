//! Numbers beyond the range of `f64`, and exact rescaling by powers of two.

use std::fmt;
use std::ops::{Add, Div, Mul};

use crate::Scalar;
use crate::linalg::simd;

/// A number `mantissa * 2^exponent`. Sums and norms over thousands of sites need the separate exponent.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Scaled<T: Scalar = f64> {
    mantissa: T,
    exponent: i64,
}

impl<T: Scalar> Scaled<T> {
    /// Zero.
    pub const ZERO: Self = Self { mantissa: T::ZERO, exponent: 0 };

    /// The number `mantissa * 2^exponent`.
    pub fn new(mantissa: T, exponent: i64) -> Self {
        let shift = binary_exponent(mantissa.re().abs().max(mantissa.im().abs()));
        let exponent = if mantissa == T::ZERO { 0 } else { exponent.saturating_add(shift) };
        Self { mantissa: mantissa.times_pow2(-shift), exponent }
    }

    /// The mantissa: zero, or with its larger part in `[1, 2)`.
    pub fn mantissa(self) -> T {
        self.mantissa
    }

    /// The power of two.
    pub fn exponent(self) -> i64 {
        self.exponent
    }

    /// The plain number, which may overflow to infinity or underflow to zero.
    pub fn value(self) -> T {
        self.mantissa.times_pow2(self.exponent)
    }

    /// Whether the number is exactly zero.
    pub fn is_zero(self) -> bool {
        self.mantissa == T::ZERO
    }

    /// The modulus.
    pub fn abs(self) -> Scaled {
        Scaled::new(self.mantissa.modulus(), self.exponent)
    }

    /// The base-2 logarithm of the modulus.
    pub fn log2(self) -> f64 {
        self.mantissa.modulus().log2() + self.exponent as f64
    }
}

impl Scaled {
    /// The number `2^power`.
    pub fn exp2(power: f64) -> Self {
        if power == f64::NEG_INFINITY {
            return 0.0.into();
        }
        Self::new((power - power.floor()).exp2(), power.floor() as i64)
    }

    /// The square root, or zero for a negative number.
    #[must_use]
    pub fn sqrt(self) -> Self {
        let odd = self.exponent.rem_euclid(2);
        Self::new(self.mantissa.max(0.0).times_pow2(odd).sqrt(), (self.exponent - odd) / 2)
    }

    /// The same number in another number type.
    pub fn cast<T: Scalar>(self) -> Scaled<T> {
        Scaled::new(T::from(self.mantissa), self.exponent)
    }
}

impl<T: Scalar> From<T> for Scaled<T> {
    fn from(value: T) -> Self {
        Self::new(value, 0)
    }
}

impl<T: Scalar> Add for Scaled<T> {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        if self.is_zero() || other.is_zero() {
            return if self.is_zero() { other } else { self };
        }
        let top = self.exponent.max(other.exponent);
        let aligned = |x: Self| x.mantissa.times_pow2(x.exponent.saturating_sub(top));
        Self::new(aligned(self) + aligned(other), top)
    }
}

impl<T: Scalar> Mul for Scaled<T> {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        Self::new(self.mantissa * other.mantissa, self.exponent.saturating_add(other.exponent))
    }
}

impl<T: Scalar> Div for Scaled<T> {
    type Output = Self;
    fn div(self, other: Self) -> Self {
        Self::new(self.mantissa / other.mantissa, self.exponent.saturating_sub(other.exponent))
    }
}

/// Decimal scientific notation at any size, such as `1.148131e602`.
impl fmt::Display for Scaled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = f.precision().unwrap_or(12);
        if self.exponent.abs() < 1000 {
            return write!(f, "{:.digits$e}", self.value());
        }
        let log10 = self.log2() * std::f64::consts::LOG10_2;
        let mantissa = 10f64.powf(log10 - log10.floor()).copysign(self.mantissa);
        write!(f, "{mantissa:.digits$}e{}", log10.floor())
    }
}

/// `floor(log2(x))` for positive finite `x`, and 0 otherwise.
pub(crate) fn binary_exponent(x: f64) -> i64 {
    if x > 0.0 && x.is_finite() { i64::from(libm::ilogb(x)) } else { 0 }
}

/// Multiplies every value by `2^exponent`.
pub(crate) fn shift<T: Scalar>(values: &mut [T], exponent: i64) {
    let mut left = exponent.clamp(-2200, 2200);
    while left != 0 {
        let step = left.clamp(-1000, 1000);
        let factor = 1.0.times_pow2(step);
        values.iter_mut().for_each(|x| *x = *x * factor);
        left -= step;
    }
}

/// Divides the values by a power of two so that the largest is in `[1, 2)`, and returns that power.
pub(crate) fn normalise<T: Scalar>(values: &mut [T]) -> i64 {
    let exponent = binary_exponent(simd::largest(values));
    shift(values, -exponent);
    exponent
}
