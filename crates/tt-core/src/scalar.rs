//! The two number types of a train.

use std::fmt::{Debug, Display};
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

use crate::linalg::Backend;
use crate::{Multiplier, Options, Outcome, Result, Train};

/// A complex number of two `f64`.
pub type C64 = num_complex::Complex<f64>;

/// `f64` or [`C64`]. The trait is sealed.
pub trait Scalar:
    Backend
    + Copy
    + Debug
    + Display
    + PartialEq
    + Send
    + Sync
    + From<f64>
    + Sum
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Mul<f64, Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + AddAssign
    + SubAssign
    + MulAssign
{
    /// Zero.
    const ZERO: Self;
    /// One.
    const ONE: Self;
    /// Whether this is the complex type.
    const COMPLEX: bool;

    /// The number with these parts. The real type drops `im`.
    fn from_parts(re: f64, im: f64) -> Self;
    /// The real part.
    fn re(self) -> f64;
    /// The imaginary part.
    fn im(self) -> f64;
    /// The squared modulus.
    fn abs2(self) -> f64;
    /// The modulus.
    fn modulus(self) -> f64;

    /// The complex conjugate.
    #[inline(always)]
    fn conjugate(self) -> Self {
        Self::from_parts(self.re(), -self.im())
    }

    /// Whether neither part is NaN or infinite.
    #[inline(always)]
    fn finite(self) -> bool {
        self.re().is_finite() && self.im().is_finite()
    }

    /// The number times `2^exponent`.
    #[inline]
    fn times_pow2(self, exponent: i64) -> Self {
        let exponent = exponent.clamp(-5000, 5000) as i32;
        Self::from_parts(libm::scalbn(self.re(), exponent), libm::scalbn(self.im(), exponent))
    }

    /// Calls the method of `multiplier` that takes this number type.
    #[doc(hidden)]
    fn multiply_with(
        multiplier: &dyn Multiplier,
        a: &Train<Self>,
        b: &Train<Self>,
        options: &Options,
    ) -> Result<Outcome<Train<Self>>>;
}

impl Scalar for f64 {
    const ZERO: Self = 0.0;
    const ONE: Self = 1.0;
    const COMPLEX: bool = false;

    #[inline(always)]
    fn from_parts(re: f64, _: f64) -> Self {
        re
    }
    #[inline(always)]
    fn re(self) -> f64 {
        self
    }
    #[inline(always)]
    fn im(self) -> f64 {
        0.0
    }
    #[inline(always)]
    fn abs2(self) -> f64 {
        self * self
    }
    #[inline(always)]
    fn modulus(self) -> f64 {
        self.abs()
    }
    fn multiply_with(
        with: &dyn Multiplier,
        a: &Train,
        b: &Train,
        options: &Options,
    ) -> Result<Outcome<Train>> {
        with.multiply(a, b, options)
    }
}

impl Scalar for C64 {
    const ZERO: Self = C64::new(0.0, 0.0);
    const ONE: Self = C64::new(1.0, 0.0);
    const COMPLEX: bool = true;

    #[inline(always)]
    fn from_parts(re: f64, im: f64) -> Self {
        C64::new(re, im)
    }
    #[inline(always)]
    fn re(self) -> f64 {
        self.re
    }
    #[inline(always)]
    fn im(self) -> f64 {
        self.im
    }
    #[inline(always)]
    fn abs2(self) -> f64 {
        self.norm_sqr()
    }
    #[inline(always)]
    fn modulus(self) -> f64 {
        self.norm()
    }
    fn multiply_with(
        with: &dyn Multiplier,
        a: &Train<C64>,
        b: &Train<C64>,
        options: &Options,
    ) -> Result<Outcome<Train<C64>>> {
        with.multiply_complex(a, b, options)
    }
}
