//! What a function claims of itself, held to its values: its bounds, its shape and its jumps.

use itnt_ops::{Interval, Shape};
use tt_core::{Result, ensure};

use super::{Function, NO_VALUES, VALUE_ROUNDOFF, as_parameters, at_share, is_same};
use crate::laws::findings::{Case, Findings};

/// The points along a box at which its bounds are tried.
const STEPS: usize = 64;
/// The cells of a window in which a jump is sought.
const CELLS: usize = 256;
/// Halvings that take a cell down to neighbouring numbers.
const HALVINGS: usize = 60;
/// A step of this share of the values between neighbouring numbers is a jump, not a slope.
const JUMP: f64 = 1e-6;

pub fn check(function: &Function, findings: &mut Findings) {
    let claims: [(&'static str, u32, Claim); 3] = [
        ("its bounds hold its values", 128, bounds_hold),
        ("its shape is true", 32, shape_is_true),
        ("it jumps only where it says", 8, jumps_are_listed),
    ];
    for (law, cases, claim) in claims {
        findings.hold(law, cases, function.points(), |points| {
            if function.has_values() { claim(function, &points) } else { Ok(NO_VALUES) }
        });
    }
}

type Claim = fn(&Function, &[Vec<f64>]) -> Result<Case>;

/// The box is spanned by the first and the last point. The others are moved into it.
fn bounds_hold(function: &Function, points: &[Vec<f64>]) -> Result<Case> {
    let spans: Vec<Interval> =
        points[0].iter().zip(&points[points.len() - 1]).map(|(&a, &b)| Interval::new(a, b)).collect();
    let Some(limits) = function.0.bounds(&spans) else { return Ok(Case::DoesNotApply("it gives no bounds")) };
    for (point, step) in points.iter().flat_map(|point| (0..=STEPS).map(move |step| (point, step))) {
        let mut inside: Vec<f64> =
            point.iter().zip(&spans).map(|(x, span)| x.clamp(span.low(), span.high())).collect();
        inside[0] = at_share(spans[0], step as f64 / STEPS as f64).min(spans[0].high());
        let value = function.0.value(&inside);
        let slack = VALUE_ROUNDOFF * value.abs().max(VALUE_ROUNDOFF);
        ensure!(
            !value.is_finite() || limits.low() - slack <= value && value <= limits.high() + slack,
            "it gives {value} at {inside:?}, and its bounds there are {} to {}",
            limits.low(),
            limits.high()
        );
    }
    Ok(Case::Held)
}

fn shape_is_true(function: &Function, points: &[Vec<f64>]) -> Result<Case> {
    for point in points {
        let got = function.0.value(point);
        let want = match function.0.shape(&as_parameters(point)) {
            Shape::Linear(weights) => weights.iter().zip(point).map(|(weight, x)| weight * x).sum(),
            Shape::Selection if point.len() == 3 => point[if point[0] != 0.0 { 1 } else { 2 }],
            Shape::Stepped => {
                let level = point.get(1).copied().unwrap_or(0.0);
                function.0.value(&[&[level + (point[0] - level).signum()], &point[1..]].concat())
            }
            _ => return Ok(Case::DoesNotApply("its shape implies no values")),
        };
        ensure!(
            is_same(got, want) || !got.is_finite(),
            "it gives {got} at {point:?}, and its shape implies {want}"
        );
    }
    Ok(Case::Held)
}

fn jumps_are_listed(function: &Function, points: &[Vec<f64>]) -> Result<Case> {
    let point = &points[0];
    let constants = as_parameters(point);
    let mut listed = function.0.jumps(&constants);
    match function.0.shape(&constants) {
        Shape::Kinked(others) if others.is_empty() => listed.push(0.0),
        Shape::Kinked(others) => listed.extend(others.iter().filter_map(|&other| point.get(other))),
        Shape::Stepped => listed.push(point.get(1).copied().unwrap_or(0.0)),
        _ if listed.is_empty() => return Ok(Case::DoesNotApply("it lists no jump and no kink")),
        _ => {}
    }
    let value = |x: f64| function.0.value(&[&[x], &point[1..]].concat());
    let window = function.window(point, 0, true);
    let edge = |cell: usize| at_share(window, cell as f64 / CELLS as f64);
    for cell in 0..CELLS {
        let Some(place) = jump_within(&value, edge(cell), edge(cell + 1)) else { continue };
        let is_listed =
            listed.iter().any(|known| (known - place).abs() <= VALUE_ROUNDOFF * place.abs().max(1.0));
        ensure!(is_listed, "it jumps at {place}, and lists {listed:?}");
    }
    Ok(Case::Held)
}

/// Follows the larger half of the change from `low` to `high`, and gives the place if some of it never shrinks.
fn jump_within(value: &dyn Fn(f64) -> f64, mut low: f64, mut high: f64) -> Option<f64> {
    for _ in 0..HALVINGS {
        let middle = low.midpoint(high);
        if (value(middle) - value(low)).abs() >= (value(high) - value(middle)).abs() {
            high = middle;
        } else {
            low = middle;
        }
    }
    ((value(high) - value(low)).abs() > JUMP * value(low).abs().max(1.0)).then_some(high)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_is_a_jump_and_a_steep_slope_is_none() {
        let place = jump_within(&|x| x + f64::from(x > 0.3), 0.0, 1.0).unwrap();
        assert!((place - 0.3).abs() < 1e-12);
        assert_eq!(jump_within(&|x| (1e6 * (x - 0.3)).tanh(), 0.0, 1.0), None);
    }
}
