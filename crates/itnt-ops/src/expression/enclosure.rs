//! Running a program on intervals: for a whole box at once, or for each point.

use super::{Node, NodeId, Operator, Program};
use crate::{Domain, Interval, Shape};

/// Points that are enclosed together, and that one test may settle.
const CHUNK: usize = 256;
/// A function's vector form may differ from its scalar one by this share, which its limits must allow for.
const OWN_ROUNDOFF: f64 = 8.0 * f64::EPSILON;

/// Limits on the values of a box that are not missing.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub interval: Interval,
    pub may_be_missing: bool,
}

/// A failure is the name of a function that has no bounds.
type Bounded<T> = Result<T, String>;

fn is_within(interval: Interval, domain: Domain) -> bool {
    match domain {
        Domain::NonZero => !interval.contains(0.0),
        Domain::Positive => interval.low() > 0.0,
        Domain::Closed(low, high) => low <= interval.low() && interval.high() <= high,
    }
}

/// The limits of a call, unless it may fail, or may turn a missing point into a number.
fn sure_call(node: &Node, args: &[Limits]) -> Option<Limits> {
    let Node::Call { domain, operator, shape, .. } = node else { return None };
    let may_be_missing = args.iter().any(|arg| arg.may_be_missing);
    let sees_missing = *operator == Operator::IsNan || *shape == Shape::Selection;
    let may_fail = domain.is_some_and(|(place, domain)| !is_within(args[place].interval, domain));
    if may_fail || may_be_missing && sees_missing {
        return None;
    }
    let intervals: Vec<Interval> = args.iter().map(|arg| arg.interval).collect();
    let interval = node.bounds(&intervals).filter(|own| own.is_finite())?;
    let is_exact = matches!(shape, Shape::Linear(_) | Shape::Stepped | Shape::Selection)
        || matches!(operator, Operator::Mul | Operator::Max | Operator::Min | Operator::Abs | Operator::Relu)
        || matches!(operator, Operator::Clamp | Operator::Staircase | Operator::IsNan);
    let slack = if is_exact { 0.0 } else { OWN_ROUNDOFF * interval.abs().high() };
    Some(Limits { interval: interval.widened(slack), may_be_missing })
}

/// The interval of a call at one point. It has none if the function knows none, or if the point may or may not be missing.
#[inline]
fn of_point(node: &Node, args: &[Interval]) -> Option<Interval> {
    let Node::Call { transform, operator, shape, .. } = node else { return None };
    match (shape, args) {
        (_, [arg]) if *operator == Operator::IsNan => Some(Interval::point(f64::from(arg.is_missing()))),
        (Shape::Selection, &[test, then, otherwise]) if !test.is_missing() => match test.truth() {
            Some(is_true) => Some(if is_true { then } else { otherwise }),
            None if then.is_missing() && otherwise.is_missing() => Some(Interval::MISSING),
            None => (!then.is_missing() && !otherwise.is_missing()).then(|| then.hull(otherwise)),
        },
        _ if args.iter().any(|arg| arg.is_missing()) => Some(Interval::MISSING),
        _ => node.bounds(args).or_else(|| {
            let point: Vec<f64> = args.iter().map(|arg| arg.single()).collect::<Option<_>>()?;
            Some(Interval::point(transform.value(&point)))
        }),
    }
}

fn name_of(node: &Node) -> String {
    if let Node::Call { transform, .. } = node { transform.name().into() } else { "an input".into() }
}

/// The limits of some points, from their low and their high ends.
fn hull(lows: &[f64], highs: &[f64]) -> Option<Limits> {
    let low = lows.iter().copied().fold(f64::INFINITY, f64::min);
    let high = highs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let may_be_missing = lows.iter().fold(false, |any, own| any | own.is_nan());
    (low <= high).then_some(Limits { interval: Interval::of_ends(low, high), may_be_missing })
}

impl Program {
    /// For each output, limits that hold for all inputs within these. An output has none if a function on the way to it
    /// may be undefined there, so that only its points can tell.
    pub fn sure_limits(&self, inputs: &[Option<Limits>]) -> Vec<Option<Limits>> {
        let mut all: Vec<Option<Limits>> = vec![None; self.nodes.len()];
        for node in self.needed(&self.outputs) {
            all[node] = match &self.nodes[node] {
                Node::Input(slot) => inputs[*slot],
                Node::Constant(value) => value
                    .is_finite()
                    .then_some(Limits { interval: Interval::point(*value), may_be_missing: false }),
                call => {
                    let args: Option<Vec<Limits>> = call.args().iter().map(|&arg| all[arg]).collect();
                    args.and_then(|args| sure_call(call, &args))
                }
            };
        }
        self.outputs.iter().map(|&output| all[output]).collect()
    }

    /// The low and the high ends of each output at `count` points, from those of each input. NaN is a missing point. With
    /// `has_condition`, the others need finite ends only where the last output may be other than zero.
    pub fn enclosed(&self, ends: &[Vec<f64>], count: usize, has_condition: bool) -> Bounded<Vec<Vec<f64>>> {
        let order = self.needed(&self.outputs);
        let mut out: Vec<Vec<f64>> = (0..2 * self.outputs.len()).map(|_| Vec::with_capacity(count)).collect();
        let mut buffers = vec![Vec::new(); self.nodes.len()];
        for start in (0..count).step_by(CHUNK) {
            let places = start..count.min(start + CHUNK);
            let own: Vec<&[f64]> = ends.iter().map(|ends| &ends[places.clone()]).collect();
            let inputs: Vec<Option<Limits>> =
                own.chunks_exact(2).map(|pair| hull(pair[0], pair[1])).collect();
            let constant = |own: Option<Limits>| own.filter(|own| !own.may_be_missing)?.interval.single();
            if let Some(values) =
                self.sure_limits(&inputs).into_iter().map(constant).collect::<Option<Vec<_>>>()
            {
                out.iter_mut().enumerate().for_each(|(end, out)| out.resize(places.end, values[end / 2]));
                continue;
            }
            self.fill_intervals(&order, &own, places.len(), &mut buffers)?;
            self.check_finite(&order, &buffers, has_condition)?;
            for (pair, &output) in out.chunks_exact_mut(2).zip(&self.outputs) {
                pair[0].extend(buffers[output].iter().map(|own| own.low()));
                pair[1].extend(buffers[output].iter().map(|own| own.high()));
            }
        }
        Ok(out)
    }

    fn fill_intervals(
        &self,
        order: &[NodeId],
        ends: &[&[f64]],
        count: usize,
        buffers: &mut [Vec<Interval>],
    ) -> Bounded<()> {
        for &node in order {
            let mut out = std::mem::take(&mut buffers[node]);
            out.clear();
            match &self.nodes[node] {
                Node::Input(slot) => {
                    let pairs = ends[2 * slot].iter().zip(ends[2 * slot + 1]);
                    out.extend(pairs.map(|(&low, &high)| Interval::of_ends(low, high)));
                }
                Node::Constant(value) => out.resize(count, Interval::of_ends(*value, *value)),
                call => {
                    let lists: Vec<&[Interval]> = call.args().iter().map(|&arg| &buffers[arg][..]).collect();
                    let mut args = vec![Interval::ALL; lists.len()];
                    for place in 0..count {
                        args.iter_mut().zip(&lists).for_each(|(arg, list)| *arg = list[place]);
                        out.push(of_point(call, &args).ok_or_else(|| name_of(call))?);
                    }
                }
            }
            buffers[node] = out;
        }
        Ok(())
    }

    /// Names the first function that is infinite at a point where an output is, and may count.
    fn check_finite(&self, order: &[NodeId], buffers: &[Vec<Interval>], has_condition: bool) -> Bounded<()> {
        let is_infinite = |own: &Interval| own.low().is_infinite() || own.high().is_infinite();
        let condition = self.outputs.last().filter(|_| has_condition).map(|&last| &buffers[last]);
        let may_count = |place: usize| condition.is_none_or(|own| own[place].truth() != Some(false));
        for &output in &self.outputs {
            let mut places = buffers[output].iter().enumerate();
            if let Some((place, _)) = places.find(|(place, own)| is_infinite(own) && may_count(*place)) {
                let first = order.iter().find(|&&node| is_infinite(&buffers[node][place]));
                return Err(name_of(&self.nodes[*first.unwrap_or(&output)]));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Expression;

    fn program(text: &str) -> Program {
        Program::of_reals(&Expression::parse(text).unwrap(), &["x"]).unwrap()
    }

    #[test]
    fn a_box_has_sure_limits_only_where_no_point_can_fail_or_be_filled() {
        let limits = |text: &str, low: f64, may_be_missing: bool| {
            let input = Limits { interval: Interval::new(low, 4.0), may_be_missing };
            program(text).sure_limits(&[Some(input)])[0].map(|own| [own.interval.low(), own.interval.high()])
        };
        assert_eq!(limits("sqrt(x) > 3", 1.0, true), Some([0.0, 0.0]));
        assert_eq!(limits("sqrt(x) > 3", -1.0, false), None);
        assert_eq!(limits("exp(x) > exp(4)", 1.0, false), Some([0.0, 1.0]));
        assert_eq!(limits("isnan(x)", 1.0, false), Some([0.0, 0.0]));
        assert_eq!(limits("isnan(x)", 1.0, true), None);
    }

    #[test]
    fn each_point_gets_its_interval_or_the_function_at_fault_is_named() {
        let ends = [vec![-1.0, 2.0, f64::NAN], vec![1.0, 4.0, f64::NAN]];
        let found = program("where(isnan(x), 7, x*x)").enclosed(&ends, 3, false);
        assert_eq!(found, Ok(vec![vec![0.0, 4.0, 7.0], vec![1.0, 16.0, 7.0]]));
        assert_eq!(program("1 + log(abs(x))").enclosed(&ends, 3, false), Err("log".into()));
    }
}
