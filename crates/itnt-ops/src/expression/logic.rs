//! The calls that compile to others: the logical operators, and extrema of any number of arguments.
//!
//! They become products and comparisons, so every route and check knows them already.

use tt_core::{Result, ensure};

use super::{Node, NodeId, Operator, Program};
use crate::Shape;

pub(crate) const COMPARISONS: [&str; 6] = ["lt", "le", "gt", "ge", "eq", "ne"];

/// Whether a call is one of those that compile to others.
pub(crate) fn is_derived(function: &str, count: usize) -> bool {
    matches!(function, "&" | "|" | "~") || matches!(function, "min" | "max") && count > 2
}

impl Program {
    pub(super) fn derived(&mut self, function: &str, args: &[NodeId]) -> Result<NodeId> {
        if matches!(function, "min" | "max") {
            return args[1..]
                .iter()
                .try_fold(args[0], |extreme, &arg| self.call_named(function, &[extreme, arg]));
        }
        ensure!(
            args.len() == if function == "~" { 1 } else { 2 },
            "'{function}' has the wrong number of arguments"
        );
        let truths = args.iter().map(|&arg| self.truth(arg)).collect::<Result<Vec<_>>>()?;
        let result = match function {
            "&" => self.call_named("mul", &truths)?,
            "~" => self.negation(truths[0])?,
            _ => {
                let falsehoods = [self.negation(truths[0])?, self.negation(truths[1])?];
                let neither = self.call_named("mul", &falsehoods)?;
                self.negation(neither)?
            }
        };
        self.conditions.push(result);
        Ok(result)
    }

    fn negation(&mut self, truth: NodeId) -> Result<NodeId> {
        let one = self.constant(1.0);
        self.call_named("sub", &[one, truth])
    }

    /// A node that is 1 where this one is not zero, and 0 elsewhere.
    fn truth(&mut self, node: NodeId) -> Result<NodeId> {
        let is_comparison = matches!(&self.nodes[node], Node::Call { transform, shape: Shape::Stepped, .. }
            if COMPARISONS.contains(&transform.name()));
        if is_comparison || self.nodes[node].operator() == Operator::IsNan || self.conditions.contains(&node)
        {
            return Ok(node);
        }
        let zero = self.constant(0.0);
        self.call_named("ne", &[node, zero])
    }
}
