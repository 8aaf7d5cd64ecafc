//! A function that has the values of the fixed ends. The Green's operator then only ever sees ends that are zero.

use itnt_ops::Function;
use tt_core::{Axis, C64, Expr, LinearOperator, Result, Scalar, Train, ensure};

use super::calculus::along;
use super::domain::{Domain, Place};
use super::ends::End;
use super::known::Known;
use super::names::{Names, TIME};
use super::symbols::{add, div, is_zero, mul, named, size, sub, substituted, text};
use crate::green::State;
use crate::work::{Work, borrowed};

/// Each axis with two different values triples the formula. Past this many operations it is refused.
const MOST_NODES: usize = 100_000;
/// The points at which two formulas are compared.
const PROBES: usize = 64;
/// Two formulas that differ by less than this share of their values agree.
const AGREEMENT: f64 = 1e-13;

/// Where the ends of two axes meet with different values, no smooth function has them all. The lift then jumps on the
/// edge next to an end.
struct Jump {
    axis: usize,
    is_low: bool,
    /// The wanted value less the smooth one.
    height: Known,
}

pub(super) struct Lift {
    value: Known,
    slopes: Vec<Known>,
    jumps: Vec<Jump>,
}

fn at_end(expr: &Expr, axis: &Axis, is_low: bool) -> Expr {
    let coordinate = axis.coordinate(if is_low { 0.0 } else { axis.points() as f64 });
    substituted(expr, axis.name().unwrap_or_default(), &coordinate.into())
}

impl Lift {
    /// There is none if every fixed end is zero. `duration` is that of a run in time.
    pub fn new(ends: &[[End; 2]], axes: &[Axis], duration: f64, names: &Names) -> Result<Option<Self>> {
        if ends.iter().flatten().filter_map(End::value).all(is_zero) {
            return Ok(None);
        }
        let value = blended(ends, axes, names)?;
        let slope = |axis| Known::new(&along(&value, axis, names)?, Place::Edges(axis), names);
        let mut jumps = Vec::new();
        for (axis, (pair, own)) in ends.iter().zip(axes).enumerate() {
            for (end, is_low) in pair.iter().zip([true, false]) {
                let wanted = match end {
                    End::Value(wanted) => at_end(wanted, own, is_low),
                    End::Periodic if !is_low => at_end(&value, own, true),
                    _ => continue,
                };
                let height = sub(&wanted, &at_end(&value, own, is_low));
                if largest(&height, axes, duration, names)?
                    > AGREEMENT * largest(&value, axes, duration, names)?
                {
                    jumps.push(Jump { axis, is_low, height: Known::new(&height, Place::Points, names)? });
                }
            }
        }
        let slopes = (0..axes.len()).map(slope).collect::<Result<_>>()?;
        Ok(Some(Self { value: Known::new(&value, Place::Points, names)?, slopes, jumps }))
    }

    /// Its trains, from those of known parts.
    pub fn state<T: Scalar>(
        &self,
        train: impl Fn(&Known) -> Result<Train<T>>,
        domain: &Domain<T>,
        work: &Work,
    ) -> Result<State<T>> {
        let mut values = vec![(T::ONE, train(&self.value)?)];
        let mut slopes =
            self.slopes.iter().map(|slope| Ok(vec![(T::ONE, train(slope)?)])).collect::<Result<Vec<_>>>()?;
        for Jump { axis, is_low, height } in &self.jumps {
            let line = domain.lines[*axis];
            let index = if *is_low { 0 } else { line.points() - 1 };
            let spike = LinearOperator::window(&domain.grid, domain.place_of(*axis), &(index..index + 1))?
                .apply_exactly(&train(height)?)?;
            values.extend(is_low.then(|| (T::ONE, spike.clone())));
            slopes[*axis].push((T::from(if *is_low { -1.0 } else { 1.0 } / line.step), spike));
        }
        let sum = |terms: &Vec<(T, Train<T>)>| work.rounded(&Train::sum_of(&borrowed(terms))?, 0.0);
        Ok(State { value: sum(&values)?, slopes: slopes.iter().map(sum).collect::<Result<_>>()? })
    }
}

/// Axis by axis, adds what the ends of that axis still lack, in a straight line from one to the other.
fn blended(ends: &[[End; 2]], axes: &[Axis], names: &Names) -> Result<Expr> {
    let mut lift = Expr::from(0.0);
    for ((pair, axis), name) in ends.iter().zip(axes).zip(&names.axes) {
        let lack = |end: &End, is_low| {
            let wanted = end.value()?;
            Some(if text(wanted) == text(&lift) {
                0.0.into()
            } else {
                at_end(&sub(wanted, &lift), axis, is_low)
            })
        };
        let added = match [lack(&pair[0], true), lack(&pair[1], false)] {
            [Some(low), Some(high)] if text(&low) != text(&high) => {
                let length = axis.step() * axis.points() as f64;
                let share = div(&sub(&named(name), &axis.coordinate(0.0).into()), &length.into());
                add(&low, &mul(&sub(&high, &low), &share))
            }
            [low, high] => low.or(high).unwrap_or(0.0.into()),
        };
        lift = add(&lift, &added);
        ensure!(size(&lift, MOST_NODES) <= MOST_NODES, "the ends have different values on too many axes");
    }
    Ok(lift)
}

/// The largest modulus of a formula at some random points and times.
fn largest(expr: &Expr, axes: &[Axis], duration: f64, names: &Names) -> Result<f64> {
    let mut rng = fastrand::Rng::with_seed(0);
    let mut drawn =
        |low: f64, length: f64| (0..PROBES).map(|_| C64::from(low + rng.f64() * length)).collect::<Vec<_>>();
    let mut inputs: Vec<Vec<C64>> =
        axes.iter().map(|axis| drawn(axis.coordinate(0.0), axis.step() * axis.points() as f64)).collect();
    inputs.extend(names.has_time.then(|| drawn(0.0, duration)));
    let own: Vec<(&str, bool)> = names
        .axes
        .iter()
        .map(String::as_str)
        .chain(names.has_time.then_some(TIME))
        .map(|own| (own, false))
        .collect();
    let values = Function::new(expr, &own)?.values(&inputs.iter().map(Vec::as_slice).collect::<Vec<_>>())?;
    Ok(values.iter().map(|value| value.norm()).fold(0.0, f64::max))
}
