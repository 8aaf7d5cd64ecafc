//! Splitting a formula into sums and products of parts that each depend on few axes.

use std::collections::BTreeMap;

use crate::Shape;
use crate::expression::{Node, NodeId, Operator, Program, Sum};

/// From this many coordinates in one sum, a smooth function of it has far fewer partial sums than a cross has samples.
pub(super) const WIDE_RIDGE: usize = 4;
/// A part in up to this many axes is cheap and safe to compute on its own.
const FEW_AXES: usize = 3;
/// From this many axes on, a smooth function of a sum of terms is sampled from the train of that sum. With fewer, a
/// cross on the coordinates is quick enough, and is led by the whole formula's landmarks.
const MANY_AXES: usize = 8;
/// The most parts. Each costs a pass over the whole train.
const MAX_PARTS: usize = 4096;
/// The highest power that is multiplied out.
const MAX_POWER: f64 = 4.0;
/// The deepest nesting of sums and products that is followed.
const MAX_NESTING: usize = 32;

/// A function that is computed as one train, on the axes that it depends on.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Part {
    pub inner: Sum,
    pub outer: Outer,
    /// The input slots that it depends on.
    pub slots: Vec<usize>,
    /// Whether it has too many axes to be sampled, and must be built from its states.
    pub is_wide: bool,
}

/// What is applied to a part's sum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outer {
    Nothing,
    Exp,
    Recip,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Piece {
    Part(Part),
    Sum {
        constant: f64,
        terms: Vec<(f64, Piece)>,
    },
    /// `exp(log_scale)` times the factors.
    Product {
        log_scale: f64,
        factors: Vec<Piece>,
    },
    /// The node `root` as a function of the node `argument` alone, which is `inner`.
    Composed {
        root: NodeId,
        argument: NodeId,
        inner: Box<Piece>,
    },
}

/// A formula as sums and products of parts.
pub(super) struct Split {
    pub(super) root: Piece,
    pub(super) parts: usize,
}

struct Splitter<'a> {
    program: &'a Program,
    supports: Vec<Vec<usize>>,
    /// The number of axes of the whole formula.
    axes: usize,
    parts: usize,
}

impl Split {
    /// The split of a real formula, unless it does not come apart.
    pub fn of(program: &Program) -> Option<Self> {
        let root = program.outputs[0];
        let supports = program.supports();
        let mut splitter = Splitter { program, axes: supports[root].len(), supports, parts: 0 };
        let root = splitter.piece(root, 0)?;
        (splitter.parts > 1).then_some(Self { root, parts: splitter.parts })
    }
}

impl Splitter<'_> {
    fn part(&mut self, inner: Sum, outer: Outer, slots: &[usize]) -> Option<Piece> {
        let is_wide = slots.len() > FEW_AXES || slots.len() == self.axes;
        let has_states = |&(node, _): &(NodeId, f64)| {
            let is_kinked = self.program.is_rough(&[node]) && slots.len() > 2;
            is_kinked || widest_ridge(self.program, node) >= WIDE_RIDGE
        };
        let is_plain_ridge = slots.len() >= WIDE_RIDGE
            && inner.terms.iter().all(|term| matches!(self.program.nodes[term.0], Node::Input(_)));
        self.parts += 1;
        let is_feasible = !is_wide || is_plain_ridge || inner.terms.iter().all(has_states);
        (is_feasible && self.parts <= MAX_PARTS)
            .then(|| Piece::Part(Part { inner, outer, slots: slots.to_vec(), is_wide }))
    }

    fn whole(&mut self, node: NodeId, outer: Outer) -> Option<Piece> {
        self.part(self.program.as_sum(node), outer, &self.supports[node].clone())
    }

    /// The terms of a sum, gathered by the slots that they depend on.
    fn groups(&self, sum: &Sum) -> BTreeMap<Vec<usize>, Sum> {
        let mut groups = BTreeMap::<Vec<usize>, Sum>::new();
        sum.terms
            .iter()
            .for_each(|&term| groups.entry(self.supports[term.0].clone()).or_default().terms.push(term));
        groups
    }

    fn piece(&mut self, node: NodeId, nesting: usize) -> Option<Piece> {
        let parts = self.parts;
        self.taken_apart(node, nesting).or_else(|| {
            self.parts = parts;
            self.composed(node, nesting)
        })
    }

    /// A chain of smooth functions of one argument, such as `exp(-sqrt(s))`.
    fn composed(&mut self, root: NodeId, nesting: usize) -> Option<Piece> {
        let mut argument = root;
        loop {
            let args = self.program.nodes[argument].args().iter();
            let mut varying = args.filter(|&&arg| self.program.nodes[arg].constant().is_none());
            let (Some(&only), None) = (varying.next(), varying.next()) else { break };
            argument = only;
        }
        if argument == root || self.supports[root].len() < MANY_AXES || self.program.is_rough(&[root]) {
            return None;
        }
        Some(Piece::Composed { root, argument, inner: Box::new(self.piece(argument, nesting + 1)?) })
    }

    fn taken_apart(&mut self, node: NodeId, nesting: usize) -> Option<Piece> {
        let call = &self.program.nodes[node];
        if let Some(constant) = call.constant() {
            return Some(Piece::Sum { constant, terms: Vec::new() });
        }
        if self.supports[node].len() <= 1 || nesting > MAX_NESTING {
            return self.whole(node, Outer::Nothing);
        }
        let args = call.args();
        let power = args.get(1).and_then(|&arg| self.program.nodes[arg].constant());
        let factors = match (call.operator(), power) {
            _ if matches!(call.shape(), Some(Shape::Linear(_))) => return self.sum(node, nesting),
            (Operator::Exp, _) => return self.exponential(args[0]),
            (Operator::Mul, _) => self
                .factors(node)
                .into_iter()
                .map(|factor| self.piece(factor, nesting + 1))
                .collect::<Option<_>>()?,
            (Operator::Div, _) if self.program.nodes[args[0]].constant().is_none() => {
                vec![self.piece(args[0], nesting + 1)?, self.whole(args[1], Outer::Recip)?]
            }
            (Operator::Pow, Some(power)) if power.fract() == 0.0 && (1.0..=MAX_POWER).contains(&power) => {
                (0..power as usize).map(|_| self.piece(args[0], nesting + 1)).collect::<Option<_>>()?
            }
            _ => return self.whole(node, Outer::Nothing),
        };
        Some(Piece::Product { log_scale: 0.0, factors })
    }

    /// The factors of a chain of products, which may be far too long for recursion.
    fn factors(&self, root: NodeId) -> Vec<NodeId> {
        let mut factors = Vec::new();
        let mut open = vec![root];
        while let Some(node) = open.pop() {
            let call = &self.program.nodes[node];
            let is_product = call.operator() == Operator::Mul && self.supports[node].len() > 1;
            if is_product && factors.len() <= MAX_PARTS {
                open.extend(call.args().iter().rev())
            } else {
                factors.push(node)
            }
        }
        factors
    }

    fn sum(&mut self, node: NodeId, nesting: usize) -> Option<Piece> {
        let sum = self.program.as_sum(node);
        let mut terms = Vec::new();
        for (slots, group) in self.groups(&sum) {
            if slots.len() <= 1 {
                terms.push((1.0, self.part(group, Outer::Nothing, &slots)?));
                continue;
            }
            for (node, weight) in group.terms {
                terms.push((weight, self.piece(node, nesting + 1)?));
            }
        }
        Some(Piece::Sum { constant: sum.constant, terms })
    }

    /// The exponential of a sum is the product of the exponentials of its terms.
    fn exponential(&mut self, arg: NodeId) -> Option<Piece> {
        let sum = self.program.as_sum(arg);
        let factors =
            self.groups(&sum).into_iter().map(|(slots, group)| self.part(group, Outer::Exp, &slots));
        Some(Piece::Product { log_scale: sum.constant, factors: factors.collect::<Option<_>>()? })
    }
}

/// The most coordinates in a sum that some nonlinear function under `root` takes as its argument.
pub(super) fn widest_ridge(program: &Program, root: NodeId) -> usize {
    let is_nonlinear = |node: &&Node| !matches!(node.shape(), None | Some(Shape::Linear(_)));
    let coordinates = |&arg: &NodeId| {
        let terms = program.as_sum(arg).terms;
        let is_linear = terms.iter().all(|term| matches!(program.nodes[term.0], Node::Input(_)));
        if is_linear { terms.len() } else { 0 }
    };
    let calls = program.needed(&[root]).into_iter().map(|node| &program.nodes[node]);
    calls.filter(is_nonlinear).flat_map(Node::args).map(coordinates).max().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Expression;

    fn parts(text: &str) -> Option<usize> {
        let program = Program::of_reals(&Expression::parse(text).unwrap(), &["a", "b", "c", "d"]).unwrap();
        Split::of(&program).map(|split| split.parts)
    }

    #[test]
    fn a_formula_comes_apart_where_it_has_structure() {
        let cases = [
            ("a^2 - cos(a) + b^2 - cos(b)", Some(2)),
            ("exp(-((a - 1)^2 + (b - 1)^2)/0.01)", Some(2)),
            ("exp(a*b + b*c + c*d + a)", Some(4)),
            ("sin(a)*sin(b)/(2 + c)", Some(3)),
            ("cos(a)*(a + b + c + d > 2)", Some(2)),
            ("exp(sin(a) + a)", None),
            ("exp(a*b)", None),
            ("a + 1/(1 + a^2 + b^2 + c^2 + d^2)", None),
        ];
        for (text, expected) in cases {
            assert_eq!(parts(text), expected, "{text}");
        }
    }
}
