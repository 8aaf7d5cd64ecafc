//! The Kidder equation `w'' + 2 x w' / sqrt(1 - kappa w) = 0`, with `w(0) = 1` and `w(inf) = 0`. The field is a
//! train throughout.
//!
//!     cargo run --release --example kidder
//!
//! The paper's step on the difference equation moves information one point, so it needs 100,000 steps on each of its
//! grids. Integrating twice gives a map that contracts at the same rate on any grid:
//!
//!     w = 1 - I(x) / I(inf),   I(x) = integral of exp(-A),   A(x) = integral of 2 x / sqrt(1 - kappa w).
//!
//! The same idea with running sums solves the paper's own difference equation, on its 2^16 points.

use std::time::Instant;

use itnt::ops::linear::{Boundary, cumulative_integral, shift_left, shift_right};
use itnt::ops::{Algebra, Picard, Stopping, refine};
use itnt::prelude::*;

/// Past this, `w` is below 1e-28.
const END: f64 = 8.0;
const COARSEST: u32 = 4;

/// The solution's initial slope, the Picard steps of all levels, and the last rank.
struct Solved {
    slope: f64,
    steps: usize,
    rank: usize,
}

fn accuracy() -> Options {
    Options::new().with_tol(1e-13)
}

/// `2 x / sqrt(1 - kappa w)`, by the paper's inverse-square-root iteration.
fn drag(algebra: &Algebra, w: &Train, kappa: f64) -> Result<Train> {
    let root = algebra.call("rsqrt", &[&algebra.affine(w, -kappa, 1.0)?])?;
    algebra.mul(&algebra.grid().coordinate(0)?.scaled(2.0), &root)
}

/// One step in the integral form, and the initial slope `-1 / I(inf)`.
fn integral_step(algebra: &Algebra, w: &Train, kappa: f64) -> Result<(Train, f64)> {
    let grid = algebra.grid();
    let integral = |field: Field| Ok::<_, Error>(cumulative_integral(&field, 0, &accuracy())?.value);
    let exponent = integral(Field::new(drag(algebra, w, kappa)?, grid.clone())?)?;
    let decay = Evaluator::new(accuracy()).evaluate("exp(-A)", &Inputs::new().field("A", exponent))?;
    let rise = integral(decay.value.into_real()?)?;
    let slope = -1.0 / rise.value(&[grid.shape()[0] - 1])?;
    Ok((algebra.affine(rise.train(), slope, 1.0)?, slope))
}

/// The paper's step, `(L + R) w / 2 + h drag (L - R) w / 4`, and the initial slope. `w''(0)` is zero, so the
/// forward difference is of second order.
fn difference_step(algebra: &Algebra, w: &Train, kappa: f64) -> Result<(Train, f64)> {
    let (field, h) = (Field::new(w.clone(), algebra.grid().clone())?, algebra.grid().axes()[0].step());
    let next = shift_left(&field, 0, Boundary::Value(0.0), &accuracy())?.value;
    let previous = shift_right(&field, 0, Boundary::Value(1.0), &accuracy())?.value;
    let first = algebra.grid().below(0, 1)?;
    let trains = [next.train(), previous.train(), &drag(algebra, w, kappa)?, &first];
    let image = algebra.formula(&format!("d + (1 - d)*((a + b)/2 + {h}*c*(a - b)/4)"), &trains)?;
    Ok((image, (field.value(&[1])? - 1.0) / h))
}

/// One step that solves the paper's difference equation exactly for the present drag. That equation says that each
/// difference `w[i+1] - w[i]` is the one before times `(1 - q) / (1 + q)`, with `q = h drag / 2`.
fn summed_step(algebra: &Algebra, w: &Train, kappa: f64) -> Result<(Train, f64)> {
    let grid = algebra.grid();
    let h = grid.axes()[0].step();
    let evaluate = |text: &str, train: Train| {
        let inputs = Inputs::new().field("f", Field::new(train, grid.clone())?);
        Evaluator::new(accuracy()).evaluate(text, &inputs)?.value.into_real()
    };
    let exponent = evaluate(&format!("cumsum(2*atanh({h}*f/2), 0)"), drag(algebra, w, kappa)?)?;
    let differences = evaluate("exp(-f)", exponent.train().clone())?;
    let total = differences.sum()?.value();
    let fall = evaluate("cumsum(f, 0) - f", differences.train().clone())?;
    Ok((algebra.affine(fall.train(), -1.0 / total, 1.0)?, -1.0 / (total * h)))
}

/// Solves the difference equation on the paper's grid, and holds the result to the paper's own step.
fn solve_by_sums(kappa: f64) -> Result<Solved> {
    const PAPER_END: f64 = 16.0;
    const PAPER_BITS: u32 = 16;
    const RESIDUAL: f64 = 1e-11;
    let engine = Engine::default();
    let inputs = Inputs::new().axis(Axis::interval("x", 0.0, PAPER_END, PAPER_BITS)?);
    let start = Evaluator::new(accuracy()).evaluate("exp(-x)", &inputs)?.value.into_real()?;
    let algebra = Algebra::new(&engine, start.grid(), accuracy());
    let mut slope = f64::NAN;
    let outcome =
        Picard::new(Stopping::at(RESIDUAL)).solve(&engine, start.train().clone(), &accuracy(), |w| {
            let image;
            (image, slope) = summed_step(&algebra, w, kappa)?;
            Ok(image)
        })?;
    let w = outcome.value;
    let residual = (difference_step(&algebra, &w, kappa)?.0.distance(&w)? / w.norm()).value();
    itnt::tt::ensure!(
        outcome.report.converged && residual <= RESIDUAL,
        "the paper's step leaves {residual:.1e}"
    );
    Ok(Solved { slope, steps: outcome.report.iterations, rank: w.rank() })
}

type Step = fn(&Algebra, &Train, f64) -> Result<(Train, f64)>;

/// Solves on 16 points, and then on grids twice as fine up to `2^bits` points.
fn solve(step: Step, kappa: f64, bits: u32, tol: f64) -> Result<Solved> {
    let (engine, axis) = (Engine::default(), Axis::interval("x", 0.0, END, COARSEST)?);
    let start = Evaluator::new(accuracy()).evaluate("exp(-x)", &Inputs::new().axis(axis))?;
    let picard = Picard::new(Stopping::at(tol).with_patience(500).with_max_steps(5000));
    let (levels, mut slope) = ((bits - COARSEST) as usize, f64::NAN);
    let outcome = refine(start.value.into_real()?, levels, Boundary::Value(0.0), &accuracy(), |guess| {
        let algebra = Algebra::new(&engine, guess.grid(), accuracy());
        picard.solve(&engine, guess.train().clone(), &accuracy(), |w| {
            let image;
            (image, slope) = step(&algebra, w, kappa)?;
            Ok(image)
        })
    })?;
    itnt::tt::ensure!(outcome.report.converged, "the residual stopped at {:.1e}", outcome.report.error);
    Ok(Solved { slope, steps: outcome.report.iterations, rank: outcome.value.train().rank() })
}

fn main() -> Result<()> {
    println!("scheme       kappa  points  slope            steps  rank  seconds");
    let integral = [0.25, 0.5, 0.75].map(|kappa| ("integral", integral_step as Step, kappa, 22, 1e-11));
    let paper = ("the paper's", difference_step as Step, 0.5, 7, 1e-8);
    for (name, step, kappa, bits, tol) in integral.into_iter().chain([paper]) {
        show(name, kappa, bits, || solve(step, kappa, bits, tol))?;
    }
    show("differences", 0.5, 16, || solve_by_sums(0.5))
}

fn show(name: &str, kappa: f64, bits: u32, work: impl FnOnce() -> Result<Solved>) -> Result<()> {
    let start = Instant::now();
    let Solved { slope, steps, rank } = work()?;
    let seconds = start.elapsed().as_secs_f64();
    println!("{name:<12} {kappa:<6} 2^{bits:<5} {slope:<16.12} {steps:>5} {rank:>5} {seconds:>8.1}");
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The slope by shooting with the classical Runge-Kutta rule, and bisection.
    fn shooting(kappa: f64) -> f64 {
        let rate = |x: f64, [w, v]: [f64; 2]| [v, -2.0 * x * v / (1.0 - kappa * w).sqrt()];
        let step = |y: [f64; 2], i: u32| {
            let (h, x) = (1e-3, f64::from(i) * 1e-3);
            let at = |t: f64, k: [f64; 2]| rate(x + t, [y[0] + t * k[0], y[1] + t * k[1]]);
            let k1 = rate(x, y);
            let k2 = at(h / 2.0, k1);
            let k3 = at(h / 2.0, k2);
            let k4 = at(h, k3);
            [0, 1].map(|j| y[j] + h / 6.0 * (k1[j] + 2.0 * k2[j] + 2.0 * k3[j] + k4[j]))
        };
        let halve = |(low, high): (f64, f64), _| {
            let middle = low.midpoint(high);
            if (0..8000).fold([1.0, middle], step)[0] < 0.0 { (middle, high) } else { (low, middle) }
        };
        (0..50).fold((-1.5, -1.0), halve).0
    }

    #[test]
    fn the_integral_form_gives_nine_digits() {
        for kappa in [0.25, 0.5, 0.75] {
            assert!((solve(integral_step, kappa, 22, 1e-11).unwrap().slope - shooting(kappa)).abs() < 1e-9);
        }
    }

    #[test]
    fn the_difference_equation_reaches_the_papers_accuracy_on_its_grid() {
        assert!((solve_by_sums(0.5).unwrap().slope - shooting(0.5)).abs() < 6e-7);
    }

    #[test]
    fn the_papers_scheme_converges_at_second_order() {
        let error = |bits| (solve(difference_step, 0.5, bits, 1e-8).unwrap().slope - shooting(0.5)).abs();
        assert!((3.0..5.0).contains(&(error(5) / error(6))));
    }
}
