//! A smooth function of one sum of coordinates whose partial sums are too many to follow.
//!
//! What is left of the function depends smoothly on the partial sum, so each bond keeps evenly spaced sums as its states,
//! and interpolates between the nearest. That is as accurate in a far tail as in the bulk, which no sample is.

use tt_core::Result;

use super::sparse::{Entry, SparseCore};
use crate::Shape;
use crate::evaluate::setting::Setting;
use crate::expression::{Node, NodeId, Pointwise, Program};

/// The states of a bond, and those that one value is interpolated from. A function that changes by a factor of e over a
/// hundredth of the range is then held to roundoff.
const STATES: usize = 2048;
const STENCIL: usize = 8;
/// The most entries of all cores, which take 400 MB.
const MAX_ENTRIES: usize = 12_000_000;

/// The one sum of inputs that the output depends on, if it depends on them in no other way.
fn sole_sum(program: &Program) -> Option<NodeId> {
    let mut is_linear = vec![true; program.nodes.len()];
    let mut sums = Vec::new();
    for node in program.needed(&program.outputs) {
        let own = &program.nodes[node];
        let args = own.args().iter().copied();
        is_linear[node] =
            matches!(own.shape(), None | Some(Shape::Linear(_))) && args.clone().all(|arg| is_linear[arg]);
        let is_sum =
            |&arg: &NodeId| !is_linear[node] && is_linear[arg] && program.nodes[arg].constant().is_none();
        sums.extend(args.filter(is_sum));
    }
    sums.first().copied().filter(|first| sums.iter().all(|sum| sum == first))
}

/// The evenly spaced partial sums of one bond.
#[derive(Clone, Copy)]
struct States {
    low: f64,
    high: f64,
}

impl States {
    fn count(self) -> usize {
        if self.high > self.low { STATES } else { 1 }
    }

    fn sum(self, state: usize) -> f64 {
        self.low + (self.high - self.low) * (state as f64 / (STATES - 1) as f64)
    }

    /// The states around a sum, each with its weight in Lagrange's polynomial.
    fn around(self, sum: f64) -> impl Iterator<Item = (usize, f64)> {
        let count = STENCIL.min(self.count());
        let place = ((sum - self.low) / (self.high - self.low) * (STATES - 1) as f64).max(0.0);
        let first = (place as usize).saturating_sub(STENCIL / 2 - 1).min(self.count() - count);
        let states = first..first + count;
        states.clone().map(move |state| {
            let others = states.clone().filter(|&other| other != state);
            (state, others.map(|other| (place - other as f64) / (state as f64 - other as f64)).product())
        })
    }
}

/// The sparse train, unless the formula is no such function or is undefined between its least sum and its greatest.
pub(super) fn unfold(setting: &Setting<'_>) -> Result<Option<Vec<SparseCore>>> {
    let Setting { program, bound, .. } = *setting;
    let grid = &bound.grid;
    let is_small = grid.sites().iter().map(|site| site.dim * STATES * STENCIL).sum::<usize>() <= MAX_ENTRIES;
    let Some(node) = sole_sum(program).filter(|_| is_small && !program.is_rough(&program.outputs)) else {
        return Ok(None);
    };
    let sum = program.as_sum(node);
    let mut start = sum.constant;
    let mut steps = vec![0.0; grid.axes().len()];
    for (term, weight) in sum.terms {
        let Node::Input(slot) = program.nodes[term] else { return Ok(None) };
        let Some(axis) = bound.axis_of(slot) else { return Ok(None) };
        start += weight * grid.axes()[axis].coordinate(0.0);
        steps[axis] += weight * grid.axes()[axis].step();
    }
    let function = program.function_of(program.outputs[0], node)?;
    let pointwise = Pointwise::new(&function, Vec::new());
    let mut before = States { low: start, high: start };
    let mut cores = Vec::new();
    for (depth, site) in grid.sites().iter().enumerate() {
        let step = steps[site.axis] * site.stride as f64;
        let reach = step * (site.dim - 1) as f64;
        let after = States { low: before.low + reach.min(0.0), high: before.high + reach.max(0.0) };
        let places = (0..before.count()).flat_map(|left| (0..site.dim).map(move |digit| (left, digit)));
        let sums: Vec<f64> =
            places.clone().map(|(left, digit)| before.sum(left) + step * digit as f64).collect();
        let is_last = depth + 1 == grid.sites().len();
        let entries: Vec<Entry> = if is_last {
            let values = pointwise.trial(&function.outputs, &[&sums])?.swap_remove(function.outputs[0]);
            places.zip(values).map(|((left, digit), value)| Entry { left, digit, right: 0, value }).collect()
        } else {
            let of_place = |((left, digit), sum)| {
                after.around(sum).map(move |(right, value)| Entry { left, digit, right, value })
            };
            places.zip(sums).flat_map(of_place).collect()
        };
        if !entries.iter().all(|entry| entry.value.is_finite()) {
            return Ok(None);
        }
        let right = if is_last { 1 } else { after.count() };
        cores.push(SparseCore { left: before.count(), dim: site.dim, right, entries });
        before = after;
    }
    Ok(Some(cores))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Expression;

    #[test]
    fn only_a_function_of_one_sum_is_a_ridge() {
        let is_ridge = |text| {
            sole_sum(&Program::of_reals(&Expression::parse(text).unwrap(), &["a", "b"]).unwrap()).is_some()
        };
        assert!(is_ridge("3 + (1 + a + 0.3*b)^-21") && is_ridge("sin(a + b)/(a + b)"));
        assert!(!is_ridge("sin(a + b)*a") && !is_ridge("a + sin(a + b)") && !is_ridge("exp(a*b)"));
    }
}
