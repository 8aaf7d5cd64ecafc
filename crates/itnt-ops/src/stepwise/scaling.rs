//! Keeping steep exponentials out of quotients, logarithms and roots.
//!
//! A train is accurate relative to its largest values, so the train of `1 + exp(40*x)` has lost its 1, and no
//! iteration can invert it. This rewrites each value as `mantissa * exp(scale)`. Sums take out a common scale,
//! products add scales, and only the last step takes the exponential.

use tt_core::Result;

use crate::expression::{Node, NodeId, Operator, Program};
use crate::{Interval, Shape};

/// An exponential whose argument spans more than this has values over 1e4 apart. Inverting it would lose four digits.
const STEEP: f64 = 9.0;

/// `mantissa * exp(scale)`, as nodes of the new program.
#[derive(Clone, Copy)]
struct Value {
    mantissa: NodeId,
    scale: Option<NodeId>,
}

/// The program in a form whose iterations keep their accuracy, or none if it has that form already. `limits` gives
/// limits on the values of each input.
pub(crate) fn rescaled(
    program: &Program,
    limits: impl FnOnce() -> Result<Vec<Interval>>,
) -> Result<Option<Program>> {
    let order = program.needed(&program.outputs);
    let is_exponential = |node: NodeId| {
        matches!(program.nodes[node].operator(), Operator::Exp | Operator::Sinh | Operator::Cosh)
    };
    let exposed = program
        .needed(&order.iter().filter_map(|&node| sensitive_argument(program, node)).collect::<Vec<_>>());
    if !exposed.iter().any(|&node| is_exponential(node)) {
        return Ok(None);
    }
    let mut ranges = vec![Interval::ALL; program.nodes.len()];
    program.bound(&order, &limits()?, &mut ranges);
    let is_steep =
        |node: NodeId| is_exponential(node) && ranges[program.nodes[node].args()[0]].width() > STEEP;
    if !exposed.iter().any(|&node| is_steep(node)) {
        return Ok(None);
    }
    let mut rewriter = Rewriter(Program::default());
    let mut values = vec![Value { mantissa: 0, scale: None }; program.nodes.len()];
    for node in order {
        let args: Vec<Value> = program.nodes[node].args().iter().map(|&arg| values[arg]).collect();
        values[node] = rewriter.node(&program.nodes[node], &args, is_steep(node))?;
    }
    rewriter.0.outputs =
        program.outputs.iter().map(|&output| rewriter.plain(values[output])).collect::<Result<_>>()?;
    Ok(Some(rewriter.0))
}

/// The argument whose smallest values matter as much as its largest.
fn sensitive_argument(program: &Program, node: NodeId) -> Option<NodeId> {
    let call = &program.nodes[node];
    match call.operator() {
        Operator::Div => Some(call.args()[1]),
        Operator::Recip | Operator::Sqrt | Operator::Rsqrt | Operator::Log | Operator::Log10 => {
            Some(call.args()[0])
        }
        Operator::Pow if call.shape() != Some(&Shape::Polynomial) => Some(call.args()[0]),
        _ => None,
    }
}

struct Rewriter(Program);

impl Rewriter {
    fn times(&mut self, factor: f64, node: NodeId) -> Result<NodeId> {
        let factor = self.0.constant(factor);
        self.0.call_named("mul", &[factor, node])
    }

    fn plain(&mut self, value: Value) -> Result<NodeId> {
        let Some(scale) = value.scale else { return Ok(value.mantissa) };
        let factor = self.0.call_named("exp", &[scale])?;
        self.0.call_named("mul", &[value.mantissa, factor])
    }

    fn node(&mut self, node: &Node, args: &[Value], is_steep: bool) -> Result<Value> {
        let unscaled = |mantissa: NodeId| Value { mantissa, scale: None };
        let (transform, operator, shape) = match node {
            Node::Input(slot) => return Ok(unscaled(self.0.input(*slot))),
            Node::Constant(value) => return Ok(unscaled(self.0.constant(*value))),
            Node::Call { transform, operator, shape, .. } => (transform, *operator, shape),
        };
        if is_steep {
            return self.exponential(operator, args[0]);
        }
        let mantissas: Vec<NodeId> = args.iter().map(|arg| arg.mantissa).collect();
        if args.iter().all(|arg| arg.scale.is_none()) {
            return self.0.call(transform.clone(), mantissas, false).map(unscaled);
        }
        let exponent = args
            .get(1)
            .filter(|arg| arg.scale.is_none())
            .and_then(|arg| self.0.nodes[arg.mantissa].constant());
        // The power to which each argument's scale passes to the result.
        let powers = match (operator, shape, exponent) {
            (Operator::Mul, ..) => [1.0, 1.0],
            (Operator::Div, ..) => [1.0, -1.0],
            (Operator::Recip, ..) => [-1.0, 0.0],
            (Operator::Sqrt, ..) => [0.5, 0.0],
            (Operator::Rsqrt, ..) => [-0.5, 0.0],
            (Operator::Pow, _, Some(exponent)) => [exponent, 0.0],
            (Operator::Log | Operator::Log10, ..) => {
                let of_mantissa = self.0.call(transform.clone(), mantissas, false)?;
                let of_scale = self.scale(args, [transform.value(&[std::f64::consts::E]), 0.0])?;
                return self.0.call_named("add", &[of_mantissa, of_scale]).map(unscaled);
            }
            (_, Shape::Linear(weights), _) => return self.sum(args, weights),
            _ => {
                let args = args.iter().map(|&arg| self.plain(arg)).collect::<Result<_>>()?;
                return self.0.call(transform.clone(), args, false).map(unscaled);
            }
        };
        Ok(Value {
            mantissa: self.0.call(transform.clone(), mantissas, false)?,
            scale: Some(self.scale(args, powers)?),
        })
    }

    /// The arguments' scales, each times its factor, added up.
    fn scale(&mut self, args: &[Value], factors: [f64; 2]) -> Result<NodeId> {
        let mut total = self.0.constant(0.0);
        for (scale, factor) in args.iter().zip(factors).filter_map(|(arg, factor)| Some((arg.scale?, factor)))
        {
            let term = self.times(factor, scale)?;
            total = self.0.call_named("add", &[total, term])?;
        }
        Ok(total)
    }

    fn exponential(&mut self, operator: Operator, arg: Value) -> Result<Value> {
        let arg = self.plain(arg)?;
        let rising = Value { mantissa: self.0.constant(1.0), scale: Some(arg) };
        let falling = Value { scale: Some(self.times(-1.0, arg)?), ..rising };
        match operator {
            Operator::Sinh => self.sum(&[rising, falling], &[0.5, -0.5]),
            Operator::Cosh => self.sum(&[rising, falling], &[0.5, 0.5]),
            _ => Ok(rising),
        }
    }

    fn sum(&mut self, args: &[Value], weights: &[f64]) -> Result<Value> {
        let zero = self.0.constant(0.0);
        let mut common = None;
        for arg in args.iter().zip(weights).filter(|(_, weight)| **weight != 0.0).map(|(arg, _)| arg) {
            let scale = arg.scale.unwrap_or(zero);
            common = Some(common.map_or(Ok(scale), |common| self.smooth_max(common, scale))?);
        }
        let common = common.unwrap_or(zero);
        let mut mantissa = zero;
        for (arg, &weight) in args.iter().zip(weights).filter(|(_, weight)| **weight != 0.0) {
            let own = arg.scale.unwrap_or(zero);
            let scale = (own != common).then(|| self.0.call_named("sub", &[own, common])).transpose()?;
            let term = self.plain(Value { scale, ..*arg })?;
            let term = self.times(weight, term)?;
            mantissa = self.0.call_named("add", &[mantissa, term])?;
        }
        Ok(Value { mantissa, scale: Some(common) })
    }

    /// A smooth function within 1/2 of the greater of two nodes. Any common scale gives the same sum, and a
    /// smooth one keeps the ranks low.
    fn smooth_max(&mut self, a: NodeId, b: NodeId) -> Result<NodeId> {
        if a == b {
            return Ok(a);
        }
        let one = self.0.constant(1.0);
        let gap = self.0.call_named("sub", &[a, b])?;
        let distance = self.0.call_named("hypot", &[gap, one])?;
        let both = self.0.call_named("add", &[a, b])?;
        let twice = self.0.call_named("add", &[both, distance])?;
        self.times(0.5, twice)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Expression;
    use crate::expression::Pointwise;

    fn both(text: &str) -> (Program, Option<Program>) {
        let program = Program::of_reals(&Expression::parse(text).unwrap(), &["x"]).unwrap();
        let rewritten = rescaled(&program, || Ok(vec![Interval::new(-1.0, 1.0)])).unwrap();
        (program, rewritten)
    }

    #[test]
    fn rewriting_keeps_the_values() {
        for text in [
            "1/(1 + exp(40*x))",
            "log10(2 + 3*exp(-30*x))",
            "sinh(20*x)/cosh(20*x)^2",
            "sqrt(x*x + exp(9*x))",
        ] {
            let (program, rewritten) = both(text);
            let values = |program: &Program| {
                Pointwise::new(program, Vec::new())
                    .trial(&program.outputs, &[&[-0.9, 0.01, 0.7]])
                    .unwrap()
                    .swap_remove(program.outputs[0])
            };
            for (got, want) in values(&rewritten.unwrap()).into_iter().zip(values(&program)) {
                assert!((got / want - 1.0).abs() < 1e-12, "{text}: {got} {want}");
            }
        }
    }

    #[test]
    fn gentle_and_bare_exponentials_are_left_alone() {
        assert!(both("1/(1 + exp(x))").1.is_none());
        assert!(both("exp(40*x)/(2 + x)").1.is_none());
    }
}
