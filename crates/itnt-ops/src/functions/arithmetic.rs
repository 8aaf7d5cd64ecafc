//! Sums, products, polynomials and the parts of a complex number.

use std::ops::RangeInclusive;

use tt_core::{Result, Train};

use crate::{Algebra, Interval, Shape, Transform};

function!("add"(a, b) = a + b, "a + b",
    bounds: a + b,
    iterate: |algebra, args| algebra.sum(&[(1.0, args[0]), (1.0, args[1])]),
    shape: |_| Shape::Linear(vec![1.0, 1.0]),
    complex: Some(["a + b", "ai + bi"]));

function!("sub"(a, b) = a - b, "a - b",
    bounds: a - b,
    iterate: |algebra, args| algebra.sum(&[(1.0, args[0]), (-1.0, args[1])]),
    shape: |_| Shape::Linear(vec![1.0, -1.0]),
    complex: Some(["a - b", "ai - bi"]));

function!("neg"(a) = -a, "-a",
    bounds: -a,
    iterate: |algebra, args| algebra.affine(args[0], -1.0, 0.0),
    shape: |_| Shape::Linear(vec![-1.0]),
    complex: Some(["-a", "-ai"]));

function!("mul"(a, b) = a * b, "a * b",
    bounds: a * b,
    iterate: |algebra, args| algebra.mul(args[0], args[1]),
    shape: |constants| match *constants {
        [Some(factor), _] => Shape::Linear(vec![0.0, factor]),
        [_, Some(factor)] => Shape::Linear(vec![factor, 0.0]),
        _ => Shape::Polynomial,
    },
    complex: Some(["a*b - ai*bi", "a*bi + ai*b"]));

function!("real"(a) = a, "the real part",
    bounds: a,
    iterate: |_, args| Ok(args[0].clone()),
    shape: |_| Shape::Linear(vec![1.0]),
    complex: Some(["a", "0"]));

function!("imag"(a) = 0.0 * a, "the imaginary part",
    bounds: a * Interval::point(0.0),
    iterate: |algebra, _| algebra.constant(0.0),
    shape: |_| Shape::Linear(vec![0.0]),
    complex: Some(["ai", "0"]));

function!("conj"(a) = a, "the complex conjugate",
    bounds: a,
    iterate: |_, args| Ok(args[0].clone()),
    shape: |_| Shape::Linear(vec![1.0]),
    complex: Some(["a", "-ai"]));

struct Polynomial;

crate::register_transform!(Polynomial);

impl Transform for Polynomial {
    fn name(&self) -> &str {
        "poly"
    }
    fn summary(&self) -> &str {
        "poly(x, c0, c1, ...) = c0 + c1*x + ..., by Horner's rule"
    }
    fn arity(&self) -> RangeInclusive<usize> {
        2..=256
    }
    fn value(&self, args: &[f64]) -> f64 {
        args.iter().skip(1).rev().fold(0.0, |sum, c| sum * args[0] + c)
    }
    fn iterate(&self, algebra: &Algebra, args: &[&Train]) -> Result<Train> {
        crate::expression::check_arity(self, args.len())?;
        let horner = |sum: Train, c: &&Train| algebra.sum(&[(1.0, &algebra.mul(&sum, args[0])?), (1.0, c)]);
        args[1..args.len() - 1].iter().rev().try_fold(args[args.len() - 1].clone(), horner)
    }
    fn bounds(&self, args: &[Interval]) -> Option<Interval> {
        let (&x, coefficients) = args.split_first()?;
        Some(coefficients.iter().rev().fold(Interval::point(0.0), |sum, &c| sum * x + c))
    }
    fn shape(&self, _: &[Option<f64>]) -> Shape {
        Shape::Polynomial
    }
}
