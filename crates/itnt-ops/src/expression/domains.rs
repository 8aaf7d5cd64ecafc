//! Where the writer of an expression has already kept a function within its domain.

use super::{Node, NodeId, Operator, Program};
use crate::{Interval, Shape};

/// How a call with a domain is guarded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Guard {
    /// Not at all. An argument that is zero to within the inputs' errors is refused.
    #[default]
    None,
    /// Its argument is held away from the edge, as by `max`. Only its very value counts.
    Argument,
    /// Its value is used only where a condition holds. What it gives elsewhere is of no account.
    Branch,
}

impl Program {
    /// The guard of each node. `always` are the outputs that count at every point.
    pub(super) fn guards(&self, always: &[NodeId]) -> Vec<Guard> {
        let mut is_always = vec![false; self.nodes.len()];
        always.iter().for_each(|&node| is_always[node] = true);
        for node in (0..self.nodes.len()).rev() {
            let args = self.nodes[node].args();
            let count = if self.nodes[node].shape() == Some(&Shape::Selection) { 1 } else { args.len() };
            if is_always[node] {
                args[..count].iter().for_each(|&arg| is_always[arg] = true);
            }
        }
        let mut is_chosen = Vec::with_capacity(self.nodes.len());
        for node in &self.nodes {
            let chooses = matches!(node.operator(), Operator::Max | Operator::Min | Operator::Clamp)
                || node.shape() == Some(&Shape::Selection);
            is_chosen.push(chooses || node.args().iter().any(|&arg| is_chosen[arg]));
        }
        let mut limits = vec![Interval::ALL; self.nodes.len()];
        let slots =
            self.nodes.iter().map(|node| if let Node::Input(slot) = node { slot + 1 } else { 0 }).max();
        self.bound(&self.needed(&self.outputs), &vec![Interval::ALL; slots.unwrap_or(0)], &mut limits);
        let guard = |(place, node): (usize, &Node)| {
            let Node::Call { args, domain: Some((restricted, _)), .. } = node else { return Guard::None };
            let argument = args[*restricted];
            match is_always[place] {
                false => Guard::Branch,
                true if is_chosen[argument] || !limits[argument].contains(0.0) => Guard::Argument,
                true => Guard::None,
            }
        };
        self.nodes.iter().enumerate().map(guard).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Expression;

    #[test]
    fn a_branch_a_clamp_and_an_offset_each_guard_a_logarithm() {
        let cases = [
            ("log(y)", Guard::None),
            ("log(y*y)", Guard::None),
            ("where(log(y) > 0, log(y), 0)", Guard::None),
            ("where(y > 0, 1 + log(y), 0)", Guard::Branch),
            ("log(2*max(y, 1e-10))", Guard::Argument),
            ("log(where(y > 0, y, 1))", Guard::Argument),
            ("log(abs(y) + 1e-10)", Guard::Argument),
        ];
        for (text, want) in cases {
            let program = Program::of_reals(&Expression::parse(text).unwrap(), &["y"]).unwrap();
            let log = program.nodes.iter().position(|node| node.operator() == Operator::Log).unwrap();
            assert_eq!(program.guards(&program.outputs)[log], want, "{text}");
        }
    }
}
