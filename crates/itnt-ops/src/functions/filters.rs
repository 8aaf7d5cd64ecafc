//! The sign, and the filters that follow from it.

use tt_core::{Result, Train};

use crate::{Algebra, Ending, Interval, Shape, Stopping};

/// A value this share of the largest from zero is zero to the iteration: its own roundoff is not far below.
const TIE: f64 = 1e-12;
/// Steps of the paper's G before F takes over. G is steeper at zero, but it leaves ripples that cost rank.
const PRECONDITIONING: usize = 2;

function!("sign"(a) = f64::from(a > 0.0) - f64::from(a < 0.0), "-1, 0 or 1",
    bounds: a.by_sign(|x| f64::from(x > 0.0) - f64::from(x < 0.0)),
    iterate: |algebra, args| sign(algebra, args[0]),
    shape: |_| Shape::Stepped);

function!("gt"(a, b) = f64::from(a > b), "a > b, as 0 or 1",
    bounds: (a - b).by_sign(|gap| f64::from(gap > 0.0)),
    iterate: |algebra, args| exceeds(algebra, args[0], args[1]),
    shape: |_| Shape::Stepped);

function!("lt"(a, b) = f64::from(a < b), "a < b, as 0 or 1",
    bounds: (a - b).by_sign(|gap| f64::from(gap < 0.0)),
    iterate: |algebra, args| exceeds(algebra, args[1], args[0]),
    shape: |_| Shape::Stepped);

function!("ge"(a, b) = f64::from(a >= b), "a >= b, as 0 or 1",
    bounds: (a - b).by_sign(|gap| f64::from(gap >= 0.0)),
    iterate: |algebra, args| algebra.formula("1 - (a < b)", args),
    shape: |_| Shape::Stepped);

function!("le"(a, b) = f64::from(a <= b), "a <= b, as 0 or 1",
    bounds: (a - b).by_sign(|gap| f64::from(gap <= 0.0)),
    iterate: |algebra, args| algebra.formula("1 - (a > b)", args),
    shape: |_| Shape::Stepped);

function!("eq"(a, b) = f64::from(a == b), "a == b, as 0 or 1",
    bounds: (a - b).by_sign(|gap| f64::from(gap == 0.0)),
    iterate: |algebra, args| algebra.formula("1 - (a > b) - (a < b)", args),
    shape: |_| Shape::Stepped);

function!("ne"(a, b) = f64::from(a != b), "a != b, as 0 or 1",
    bounds: (a - b).by_sign(|gap| f64::from(gap != 0.0)),
    iterate: |algebra, args| algebra.formula("(a > b) + (a < b)", args),
    shape: |_| Shape::Stepped);

function!("abs"(a) = a.abs(), "the absolute value",
    bounds: a.abs(),
    iterate: |algebra, args| absolute(algebra, args[0]),
    shape: |_| Shape::Kinked(Vec::new()),
    complex: Some(["hypot(a, ai)", "0"]));

function!("relu"(a) = a.max(0.0), "max(a, 0)",
    bounds: a.max(Interval::point(0.0)),
    iterate: |algebra, args| algebra.formula("(a + abs(a))/2", args),
    shape: |_| Shape::Kinked(Vec::new()));

function!("max"(a, b) = a.max(b), "the greater of two",
    bounds: a.max(b),
    iterate: |algebra, args| algebra.formula("(a + b + abs(a - b))/2", args),
    shape: |_| Shape::Kinked(vec![1]));

function!("min"(a, b) = a.min(b), "the lesser of two",
    bounds: a.min(b),
    iterate: |algebra, args| algebra.formula("(a + b - abs(a - b))/2", args),
    shape: |_| Shape::Kinked(vec![1]));

function!("clamp"(a, b, c) = a.max(b).min(c), "clamp(x, low, high)",
    bounds: a.max(b).min(c),
    iterate: |algebra, args| algebra.formula("min(max(a, b), c)", args),
    shape: |_| Shape::Kinked(vec![1, 2]));

function!("where"(a, b, c) = if a != 0.0 { b } else { c }, "where(condition, then, otherwise)",
    bounds: selected(a, b, c),
    iterate: |algebra, args| {
        // A condition of 0 and 1, as a comparison gives, needs no second sign.
        let is_indicator = algebra.formula("a*(a - 1)", &args[..1])?.rms().value() <= 0.3 * args[0].rms().value()
            && algebra.range(args[0]).is_ok_and(|range| range.low > -0.5 && range.high < 1.5);
        algebra.formula(if is_indicator { "c + a*(b - c)" } else { "c + (a != 0)*(b - c)" }, args)
    },
    shape: |_| Shape::Selection,
    complex: Some(["where(hypot(a, ai), b, c)", "where(hypot(a, ai), bi, ci)"]));

fn selected(condition: Interval, then: Interval, otherwise: Interval) -> Interval {
    match (condition.contains(0.0), condition.width() == 0.0) {
        (false, _) => then,
        (true, true) => otherwise,
        (true, false) => then.hull(otherwise),
    }
}

/// The sign of `x`, whose magnitude is at most `bound`, and whether every point was decided. Points nearer to
/// zero than `resolution * bound` need not be.
fn sharpen(algebra: &Algebra, x: &Train, bound: f64, resolution: f64) -> Result<(Train, bool)> {
    // G flips the sign of anything above 1.25, so the scale is 1 and not the paper's sqrt(3).
    let start = algebra.affine(x, 1.0 / (1.02 * bound), 0.0)?;
    let (root_points, finest) = (x.points().sqrt().value(), algebra.options().target_tol().min(1e-14));
    let steps = (-resolution.ln() / 1.5f64.ln()) as usize + 6;
    let (mut step, mut growth, mut last) = (0, 1.0f64, 1.0f64);
    // One undecided point has a residual of 1 / root_points. The steps leave 1e-13 of their own.
    let done = (1e-6 / root_points).max(1e-13);
    let stopping = Stopping::at(done).with_patience(steps).with_max_steps(steps);
    let result = algebra.iterate("the sign", start, stopping, |s| {
        // Each step widens the gap around zero, so later ones can round more coarsely, until the end.
        let tol =
            (finest * growth.sqrt()).min(1e-3 * last * (last * root_points).min(1.0)).clamp(finest, 1e-7);
        let inner = algebra.with_options(algebra.options().clone().with_tol(tol));
        let before = inner.tally().error;
        let (linear, cubic) =
            if step < PRECONDITIONING { (2126.0 / 1024.0, 1359.0 / 1024.0) } else { (1.5, 0.5) };
        let defect = inner.affine(&inner.mul(s, s)?, -1.0, 1.0)?;
        let next = inner.mul(s, &inner.affine(&defect, cubic, linear - cubic)?)?;
        (step, growth, last) = (step + 1, growth * linear, defect.rms().value());
        // Once the rank cap costs as much as a step gains, further steps only wander.
        let lost = (inner.tally().error.powi(2) - before.powi(2)).max(0.0).sqrt();
        Ok((next, if lost > 0.25 * last && lost > 1e-6 && last < 1.0 { 0.0 } else { last }))
    })?;
    Ok((result.state, result.ending != Ending::OutOfSteps))
}

fn sign(algebra: &Algebra, x: &Train) -> Result<Train> {
    let bound = algebra.magnitude(x)?;
    if bound == 0.0 {
        return algebra.constant(0.0);
    }
    match sharpen(algebra, x, bound, 100.0 * TIE)? {
        (sign, true) => Ok(sign),
        // Zero is an unstable fixed point, so an exact zero needs a comparison from each side.
        _ => algebra.formula("(a > 0) - (a < 0)", &[x]),
    }
}

fn exceeds(algebra: &Algebra, a: &Train, b: &Train) -> Result<Train> {
    let gap = algebra.sum(&[(1.0, a), (-1.0, b)])?;
    let range = algebra.range(&gap)?;
    let bound = range.high.max(-range.low);
    if bound == 0.0 {
        return algebra.constant(0.0);
    }
    let tie = TIE * bound.max(0.1 * b.rms().value()).max(0.1 * a.rms().value());
    algebra.affine(&sharpen(algebra, &algebra.affine(&gap, 1.0, -tie)?, bound + tie, 0.1 * TIE)?.0, 0.5, 0.5)
}

fn absolute(algebra: &Algebra, x: &Train) -> Result<Train> {
    let bound = algebra.magnitude(x)?;
    if bound == 0.0 {
        return Ok(x.clone());
    }
    // Undecided points are both few and small, so a coarse sign is enough.
    algebra.mul(x, &sharpen(algebra, x, bound, algebra.options().target_tol().powf(2.0 / 3.0).max(TIE))?.0)
}
