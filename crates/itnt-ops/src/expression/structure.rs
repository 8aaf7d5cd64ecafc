//! What a program's graph says about its function.

use std::collections::BTreeMap;

use tt_core::Result;

use super::{Node, NodeId, Operator, Program};
use crate::{Interval, Shape};

/// A jump or a kink.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Switch {
    /// The call that has it.
    pub node: NodeId,
    /// A node that changes sign there.
    pub gap: NodeId,
}

/// A constant plus weighted nodes, none of which is itself a sum or a constant.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Sum {
    pub constant: f64,
    pub terms: Vec<(NodeId, f64)>,
}

impl Program {
    /// The nodes that `roots` depend on, themselves included, in order.
    pub fn needed(&self, roots: &[NodeId]) -> Vec<NodeId> {
        let mut needed = vec![false; roots.iter().max().map_or(0, |last| last + 1)];
        roots.iter().for_each(|&root| needed[root] = true);
        for node in (0..needed.len()).rev() {
            if needed[node] {
                self.nodes[node].args().iter().for_each(|&arg| needed[arg] = true);
            }
        }
        (0..needed.len()).filter(|&node| needed[node]).collect()
    }

    /// Whether every call that `roots` depend on has a shape that passes the test.
    fn only(&self, roots: &[NodeId], test: impl Fn(&Shape) -> bool) -> bool {
        self.needed(roots).into_iter().all(|node| self.nodes[node].shape().is_none_or(&test))
    }

    /// Whether the outputs are the first `count` inputs as they are.
    pub fn returns_inputs(&self, count: usize) -> bool {
        let is_input =
            |(slot, &output): (usize, &NodeId)| matches!(self.nodes[output], Node::Input(own) if own == slot);
        self.outputs.len() == count && self.outputs.iter().enumerate().all(is_input)
    }

    /// Whether any call is defined on only some values.
    pub fn has_domain(&self) -> bool {
        self.nodes.iter().any(|node| matches!(node, Node::Call { domain: Some(_), .. }))
    }

    /// Whether these nodes need sums and multiples alone.
    pub fn is_linear(&self, roots: &[NodeId]) -> bool {
        self.only(roots, |shape| matches!(shape, Shape::Linear(_)))
    }

    /// Whether the outputs need sums and products alone.
    pub fn is_polynomial(&self) -> bool {
        self.only(&self.outputs, |shape| matches!(shape, Shape::Linear(_) | Shape::Polynomial))
    }

    /// How many calls of the outputs need more than sums and products.
    pub fn function_count(&self) -> usize {
        let is_function = |node: &NodeId| {
            !matches!(self.nodes[*node].shape(), None | Some(Shape::Linear(_) | Shape::Polynomial))
        };
        self.needed(&self.outputs).into_iter().filter(is_function).count()
    }

    /// Whether these nodes have a jump or a kink.
    pub fn is_rough(&self, roots: &[NodeId]) -> bool {
        !self.only(roots, |shape| !matches!(shape, Shape::Kinked(_))) || self.has_jump(roots)
    }

    /// Whether these nodes may have a jump.
    pub fn has_jump(&self, roots: &[NodeId]) -> bool {
        let jumps = |node: NodeId| {
            matches!(self.nodes[node].shape(), Some(Shape::Stepped | Shape::Selection))
                || self.nodes[node].operator() == Operator::Staircase
                || !self.jumps(node).is_empty()
        };
        self.needed(roots).into_iter().any(jumps)
    }

    /// The values of its first argument at which a call says that it jumps.
    fn jumps(&self, node: NodeId) -> Vec<f64> {
        let Node::Call { transform, args, .. } = &self.nodes[node] else { return Vec::new() };
        let constants: Vec<Option<f64>> = args.iter().map(|&arg| self.nodes[arg].constant()).collect();
        transform.jumps(&constants).into_iter().filter(|place| place.is_finite()).collect()
    }

    /// Every jump and kink of the outputs. It adds the nodes of their gaps.
    pub fn switches(&mut self) -> Result<Vec<Switch>> {
        let mut switches = Vec::new();
        for node in self.needed(&self.outputs) {
            let args = self.nodes[node].args().to_vec();
            for place in self.jumps(node) {
                let place = self.constant(place);
                switches.push(Switch { node, gap: self.call_named("sub", &[args[0], place])? });
            }
            let others = match self.nodes[node].shape() {
                Some(Shape::Stepped) => (1..args.len().min(2)).collect(),
                Some(Shape::Kinked(others)) => others.clone(),
                _ => continue,
            };
            switches.extend(others.is_empty().then_some(Switch { node, gap: args[0] }));
            for other in others {
                switches.push(Switch { node, gap: self.call_named("sub", &[args[0], args[other]])? });
            }
        }
        Ok(switches)
    }

    /// A node with its sums and multiples multiplied out.
    pub fn as_sum(&self, root: NodeId) -> Sum {
        let mut sum = Sum::default();
        let mut open = BTreeMap::from([(root, 1.0)]);
        // From the last node down, so that each has its whole weight when its turn comes.
        while let Some((node, weight)) = open.pop_last() {
            match &self.nodes[node] {
                _ if weight == 0.0 => {}
                Node::Constant(value) => sum.constant += weight * value,
                Node::Call { args, shape: Shape::Linear(inner), .. } => {
                    args.iter()
                        .zip(inner)
                        .for_each(|(&arg, inner)| *open.entry(arg).or_default() += weight * inner);
                }
                _ => sum.terms.push((node, weight)),
            }
        }
        sum.terms.reverse();
        sum
    }

    /// The node of a sum.
    pub fn sum_node(&mut self, sum: &Sum) -> Result<NodeId> {
        let mut total = self.constant(sum.constant);
        for &(node, weight) in &sum.terms {
            let weight = self.constant(weight);
            let term = self.call_named("mul", &[weight, node])?;
            total = self.call_named("add", &[total, term])?;
        }
        Ok(total)
    }

    /// The program of `root` with the node `argument` as its one input. All else below `root` must be constant.
    pub fn function_of(&self, root: NodeId, argument: NodeId) -> Result<Self> {
        let mut cut = self.clone();
        cut.nodes[argument] = Node::Input(0);
        cut.extract(root, |_| 0)
    }

    /// The program whose one output is `root`, with each input moved to the slot that `slot` gives.
    pub fn extract(&self, root: NodeId, slot: impl Fn(usize) -> usize) -> Result<Self> {
        let mut part = Self::default();
        let mut moved = BTreeMap::new();
        for node in self.needed(&[root]) {
            let copy = match &self.nodes[node] {
                Node::Input(input) => part.input(slot(*input)),
                Node::Constant(value) => part.constant(*value),
                Node::Call { transform, args, .. } => {
                    part.call(transform.clone(), args.iter().map(|arg| moved[arg]).collect(), false)?
                }
            };
            moved.insert(node, copy);
        }
        part.outputs = vec![moved[&root]];
        Ok(part)
    }

    /// For each node, the input slots that it depends on, in order.
    pub fn supports(&self) -> Vec<Vec<usize>> {
        let mut supports: Vec<Vec<usize>> = Vec::with_capacity(self.nodes.len());
        for node in &self.nodes {
            let mut support = if let Node::Input(slot) = node { vec![*slot] } else { Vec::new() };
            support.extend(node.args().iter().flat_map(|&arg| &supports[arg]));
            support.sort();
            support.dedup();
            supports.push(support);
        }
        supports
    }

    /// Writes limits on the nodes of `order` to `limits`, for inputs within `inputs`.
    pub fn bound(&self, order: &[NodeId], inputs: &[Interval], limits: &mut [Interval]) {
        let mut boxed = Vec::new();
        for &node in order {
            limits[node] = match &self.nodes[node] {
                Node::Input(slot) => inputs[*slot],
                Node::Constant(value) => Interval::point(*value),
                call => {
                    boxed.clear();
                    boxed.extend(call.args().iter().map(|&arg| limits[arg]));
                    call.bounds(&boxed).unwrap_or(Interval::ALL)
                }
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Expression;

    fn program(text: &str) -> Program {
        Program::of_reals(&Expression::parse(text).unwrap(), &["x", "y"]).unwrap()
    }

    #[test]
    fn sums_are_multiplied_out() {
        let mut program = program("3*(x - 2*(y + 1)) - x + y/2");
        let terms = vec![(program.input(0), 2.0), (program.input(1), -5.5)];
        assert_eq!(program.as_sum(program.outputs[0]), Sum { constant: -6.0, terms });
    }

    #[test]
    fn a_square_has_no_negative_limit() {
        let program = program("(x - y)*(x - y)");
        let mut limits = vec![Interval::ALL; program.nodes.len()];
        program.bound(&program.needed(&program.outputs), &[Interval::new(0.0, 1.0); 2], &mut limits);
        assert_eq!(limits[program.outputs[0]], Interval::new(0.0, 1.0));
    }
}
