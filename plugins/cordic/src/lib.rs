//! Sine, cosine and their hyperbolic kin by CORDIC: rotations by fixed angles, each made of a comparison,
//! shifts and additions.
//!
//! On a train, each comparison doubles the pieces of the result and with them its rank. So a train takes a few
//! rotations, as in `cordic_sin(x, 4)`, and turns by the small angle that is left with a short series.
#![forbid(unsafe_code)]

use std::ops::RangeInclusive;

use itnt_plugin::prelude::*;

const DEFAULT_ROTATIONS: f64 = 3.0;

struct Cordic {
    name: &'static str,
    /// 1 on the circle, and -1 on the hyperbola.
    curvature: f64,
    /// Whether the result is the y of the rotated point, and not its x.
    odd: bool,
}

itnt_plugin::export!(function:
    Cordic { name: "cordic_sin", curvature: 1.0, odd: true },
    Cordic { name: "cordic_cos", curvature: 1.0, odd: false },
    Cordic { name: "cordic_sinh", curvature: -1.0, odd: true },
    Cordic { name: "cordic_cosh", curvature: -1.0, odd: false },
);

impl Cordic {
    /// The shift and the angle of each rotation. The hyperbola converges only if some are taken twice.
    fn rotations(&self) -> impl Iterator<Item = (f64, f64)> {
        let repeats = |k: i32| if self.curvature < 0.0 && [4, 13, 40].contains(&k) { 2 } else { 1 };
        let shifts = (1..=54).flat_map(move |k| std::iter::repeat_n(0.5f64.powi(k), repeats(k)));
        shifts.map(|shift| (shift, if self.curvature > 0.0 { shift.atan() } else { shift.atanh() }))
    }

    /// The x to start from, so that `count` rotations end on the unit curve.
    fn start(&self, count: usize) -> f64 {
        self.rotations()
            .take(count)
            .map(|(shift, _)| (1.0 + self.curvature * shift * shift).sqrt().recip())
            .product()
    }

    /// How often to halve an angle to bring it within reach of the rotations.
    fn halvings(magnitude: f64) -> i32 {
        (magnitude / 0.9).log2().ceil().clamp(0.0, 1100.0) as i32
    }
}

impl Transform for Cordic {
    fn name(&self) -> &str {
        self.name
    }

    fn summary(&self) -> &str {
        "by CORDIC; a second argument gives the rotations on a train"
    }

    fn arity(&self) -> RangeInclusive<usize> {
        1..=2
    }

    fn value(&self, args: &[f64]) -> f64 {
        let mut out = [0.0];
        self.values(&[&args[..1]], &mut out).map_or(f64::NAN, |()| out[0])
    }

    fn values(&self, args: &[&[f64]], out: &mut [f64]) -> Result<()> {
        let (rotations, start) = (self.rotations().collect::<Vec<_>>(), self.start(usize::MAX));
        for (out, &angle) in out.iter_mut().zip(args[0]) {
            let halvings = Self::halvings(angle.abs());
            let (mut x, mut y, mut left) = (start, 0.0, angle * 0.5f64.powi(halvings));
            for &(shift, angle) in &rotations {
                let turn = if left > 0.0 { 1.0 } else { -1.0 };
                (x, y, left) =
                    (x - self.curvature * turn * shift * y, y + turn * shift * x, left - turn * angle);
            }
            (0..halvings).for_each(|_| (x, y) = (x * x - self.curvature * y * y, 2.0 * x * y));
            *out = if self.odd { y } else { x };
        }
        Ok(())
    }

    fn iterate(&self, algebra: &Algebra, args: &[&Train]) -> Result<Train> {
        let count = args
            .get(1)
            .map_or(Some(DEFAULT_ROTATIONS), |count| algebra.as_constant(count))
            .unwrap_or(f64::NAN);
        ensure!(
            (0.0..=30.0).contains(&count) && count.fract() == 0.0,
            "the rotations must be a whole number from 0 to 30"
        );
        let halvings = Self::halvings(algebra.magnitude(args[0])?);
        let (mut x, mut y) = (algebra.constant(self.start(count as usize))?, algebra.constant(0.0)?);
        let mut left = algebra.affine(args[0], 0.5f64.powi(halvings), 0.0)?;
        for (shift, angle) in self.rotations().take(count as usize) {
            // Either turn will do near zero. An odd level keeps grid points from landing exactly on it.
            let turn = algebra.formula("2*(a > 1e-3*e) - 1", &[&left])?;
            (x, y) = (
                algebra.sum(&[(1.0, &x), (-self.curvature * shift, &algebra.mul(&turn, &y)?)])?,
                algebra.sum(&[(1.0, &y), (shift, &algebra.mul(&turn, &x)?)])?,
            );
            left = algebra.sum(&[(1.0, &left), (-angle, &turn)])?;
        }
        // The series of the even and the odd function of what is left, in its square.
        let (square, reach) = (algebra.mul(&left, &left)?, algebra.magnitude(&left)?);
        let series = |first: i32| -> Vec<f64> {
            let coefficient =
                |k: i32| (-self.curvature).powi(k) / (1..=2 * k + first).map(f64::from).product::<f64>();
            (0..12)
                .take_while(|&k| k < 2 || (coefficient(k) * reach.powi(2 * k)).abs() > 1e-16)
                .map(coefficient)
                .collect()
        };
        let rest = (
            algebra.polynomial(&square, &series(0))?,
            algebra.mul(&left, &algebra.polynomial(&square, &series(1))?)?,
        );
        let compose = |(x, y): &(Train, Train), (u, v): &(Train, Train)| -> Result<(Train, Train)> {
            let even = algebra.sum(&[(1.0, &algebra.mul(x, u)?), (-self.curvature, &algebra.mul(y, v)?)])?;
            Ok((even, algebra.sum(&[(1.0, &algebra.mul(x, v)?), (1.0, &algebra.mul(y, u)?)])?))
        };
        let (x, y) = (0..halvings).try_fold(compose(&(x, y), &rest)?, |half, _| compose(&half, &half))?;
        Ok(if self.odd { y } else { x })
    }

    fn examples(&self) -> Vec<(Vec<f64>, f64)> {
        let known = [[f64::cosh, f64::sinh], [f64::cos, f64::sin]][usize::from(self.curvature > 0.0)]
            [usize::from(self.odd)];
        [0.3, -2.5].map(|x| (vec![x], known(x))).into()
    }
}
