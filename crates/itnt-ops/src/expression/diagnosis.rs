//! Saying why an expression has no value at a point.

use tt_core::{Error, ErrorKind};

use super::{Node, NodeId, Program};
use crate::{Domain, Shape};

/// A number as a message shows it.
fn shown(x: f64) -> String {
    /// Between these sizes, a number is shorter with no exponent.
    const PLAIN: std::ops::Range<f64> = 1e-4..1e9;
    if x == 0.0 || PLAIN.contains(&x.abs()) { format!("{x}") } else { format!("{x:e}") }
}

impl Program {
    /// The first node on the way to an output whose value is not finite. `value` gives each node's value at one point.
    fn culprit(&self, value: &dyn Fn(NodeId) -> f64) -> Option<NodeId> {
        let is_at_fault = |node: &NodeId| !value(*node).is_finite();
        let mut node = self.outputs.iter().copied().find(is_at_fault)?;
        loop {
            let args = self.nodes[node].args();
            let below = match self.nodes[node].shape() {
                Some(Shape::Selection) => {
                    [args[0], args[if value(args[0]) != 0.0 { 1 } else { 2 }]].into_iter().find(is_at_fault)
                }
                _ => args.iter().copied().find(is_at_fault),
            };
            match below {
                Some(arg) => node = arg,
                None => return Some(node),
            }
        }
    }

    /// Why an output is not finite at a `place`: the function at fault and its argument.
    pub(super) fn diagnosis(&self, value: &dyn Fn(NodeId) -> f64, place: &str) -> Option<Error> {
        let node = self.culprit(value)?;
        let Node::Call { transform, args, domain, .. } = &self.nodes[node] else {
            return Some(Error::new(
                ErrorKind::Domain,
                format!("an input is too large for 64-bit floats at {place}"),
            ));
        };
        let name = transform.name();
        let listed = args.iter().map(|&arg| shown(value(arg))).collect::<Vec<_>>().join(", ");
        let message = match domain.map(|(restricted, domain)| (value(args[restricted]), domain)) {
            _ if value(node).is_infinite() => {
                format!("{name}({listed}) overflows at {place}; scale the argument")
            }
            Some((x, Domain::Closed(low, high))) if !(low..=high).contains(&x) => {
                let needs = if high.is_finite() {
                    format!("from {low} to {high}")
                } else {
                    format!("of at least {low}")
                };
                format!("{name} needs values {needs}, but its argument is {} at {place}", shown(x))
            }
            Some((x, Domain::Positive)) if x <= 0.0 => {
                format!("{name} needs positive values, but its argument is {} at {place}", shown(x))
            }
            Some((x, Domain::Positive | Domain::NonZero)) => {
                let within = if x == 0.0 { "" } else { " within the error of the input" };
                format!(
                    "{name} is undefined at zero, and its argument reaches zero{within}: it is {} at {place}",
                    shown(x)
                )
            }
            _ => format!("{name}({listed}) gives NaN at {place}"),
        };
        Some(Error::new(ErrorKind::Domain, message))
    }
}
