//! What is left of a formula once some of its digits are fixed.
//!
//! A residual is a constant plus weighted *atoms*: the undecided rest of a coordinate, or a call that cannot be
//! simplified yet. Equal atoms are stored once, so prefixes that leave the same function share a state.

use std::collections::HashMap;

use tt_core::{Result, Site};

use crate::expression::{Node, NodeId, Operator, Program};
use crate::{Interval, Shape};

/// Numbers that agree to this part of their size are one number: they differ by the order of their sums.
const SAME: f64 = 1.0 / (1u64 << 46) as f64;

/// The place of an atom in its level.
pub(super) type AtomId = usize;

/// `constant` plus a combination of atoms. Combination 0 is the empty one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Form {
    pub constant: f64,
    pub combination: usize,
    /// The size of the numbers that were added to give the constant, which sets its roundoff.
    size: f64,
}

impl Form {
    fn constant(value: f64) -> Self {
        Self { constant: value, combination: 0, size: value.abs() }
    }

    fn as_constant(self) -> Option<f64> {
        (self.combination == 0).then_some(self.constant)
    }
}

enum Atom {
    /// What the digits that are not fixed yet add to a coordinate.
    Rest {
        axis: usize,
    },
    Call {
        node: NodeId,
        args: Vec<Form>,
    },
}

/// The residuals after one number of digits.
pub(super) struct Level<'a> {
    program: &'a Program,
    /// The step and the remaining number of points of each axis.
    axes: Vec<(f64, u64)>,
    atoms: Vec<Atom>,
    atom_limits: Vec<Interval>,
    /// Each atom's own combination, by the atom's key.
    known_atoms: HashMap<Vec<u64>, usize>,
    combinations: Vec<Vec<(AtomId, f64)>>,
    combination_limits: Vec<Interval>,
    known_combinations: HashMap<Vec<u64>, usize>,
    /// Whether a jump was decided by a gap that is zero only to within roundoff.
    pub has_ties: bool,
    /// Whether some value was not finite.
    pub is_undefined: bool,
}

/// A number's bits, without those that roundoff at this size may have changed.
fn rounded_bits(value: f64, size: f64) -> u64 {
    let unit = SAME * f64::from_bits(size.to_bits() & f64::INFINITY.to_bits());
    (if unit > 0.0 { (value / unit).round() * unit } else { value } + 0.0).to_bits()
}

impl<'a> Level<'a> {
    pub fn new(program: &'a Program, axes: Vec<(f64, u64)>) -> Self {
        Self {
            program,
            axes,
            atoms: Vec::new(),
            atom_limits: Vec::new(),
            known_atoms: HashMap::new(),
            combinations: vec![Vec::new()],
            combination_limits: vec![Interval::point(0.0)],
            known_combinations: HashMap::from([(Vec::new(), 0)]),
            has_ties: false,
            is_undefined: false,
        }
    }

    pub fn atom_count(&self) -> usize {
        self.atoms.len()
    }

    pub fn terms(&self, form: Form) -> &[(AtomId, f64)] {
        &self.combinations[form.combination]
    }

    /// The whole formula. `origins` has the axis and the first coordinate of each input.
    pub fn formula(&mut self, origins: &[(usize, f64)]) -> Result<Form> {
        let program = self.program;
        let mut forms = vec![Form::constant(0.0); program.nodes.len()];
        for node in program.needed(&program.outputs) {
            forms[node] = match &program.nodes[node] {
                Node::Input(slot) => self.coordinate(origins[*slot].0, origins[*slot].1),
                Node::Constant(value) => Form::constant(*value),
                Node::Call { args, .. } => self.call(node, args.iter().map(|&arg| forms[arg]).collect())?,
            };
        }
        Ok(forms[program.outputs[0]])
    }

    /// The level after one more site, with no atoms yet.
    pub fn after(&self, site: &Site) -> Self {
        let mut axes = self.axes.clone();
        axes[site.axis].1 = site.stride;
        Self { has_ties: self.has_ties, ..Self::new(self.program, axes) }
    }

    /// What each atom becomes in the `next` level when the site has this digit.
    pub fn fix(&self, site: &Site, digit: usize, next: &mut Self) -> Result<Vec<Form>> {
        let mut fixed: Vec<Form> = Vec::with_capacity(self.atoms.len());
        let mut combinations: Vec<Option<Form>> = vec![None; self.combinations.len()];
        // An atom comes after those in its arguments.
        for atom in &self.atoms {
            fixed.push(match atom {
                Atom::Rest { axis } => {
                    let steps = if *axis == site.axis { digit as u64 * site.stride } else { 0 };
                    next.coordinate(*axis, steps as f64 * self.axes[*axis].0)
                }
                Atom::Call { node, args } => {
                    let mut fix_arg = |arg: &Form| {
                        let terms = self.terms(*arg).iter().map(|&(atom, weight)| (fixed[atom], weight));
                        let rest = *combinations[arg.combination].get_or_insert_with(|| next.sum(terms));
                        Form { constant: arg.constant + rest.constant, size: arg.size.max(rest.size), ..rest }
                    };
                    let args = args.iter().map(&mut fix_arg).collect();
                    next.call(*node, args)?
                }
            });
        }
        Ok(fixed)
    }

    fn coordinate(&mut self, axis: usize, start: f64) -> Form {
        let (step, points) = self.axes[axis];
        if points == 1 {
            return Form::constant(start);
        }
        let limits = Interval::new(0.0, step * (points - 1) as f64);
        let rest = self.atom(vec![u64::MAX, axis as u64], limits, || Atom::Rest { axis });
        Form { constant: start, size: start.abs().max(limits.width()), ..rest }
    }

    fn atom(&mut self, key: Vec<u64>, limits: Interval, atom: impl FnOnce() -> Atom) -> Form {
        let combination = *self.known_atoms.entry(key).or_insert_with(|| {
            self.combinations.push(vec![(self.atoms.len(), 1.0)]);
            self.combination_limits.push(limits);
            self.atoms.push(atom());
            self.atom_limits.push(limits);
            self.combinations.len() - 1
        });
        Form { constant: 0.0, combination, size: 0.0 }
    }

    fn sum(&mut self, forms: impl Iterator<Item = (Form, f64)>) -> Form {
        let mut total = Form::constant(0.0);
        let mut terms: Vec<(AtomId, f64)> = Vec::new();
        for (form, weight) in forms {
            total.constant += weight * form.constant;
            total.size = total.size.max((weight * form.size).abs()).max(total.constant.abs());
            terms.extend(self.terms(form).iter().map(|&(atom, inner)| (atom, weight * inner)));
        }
        terms.sort_by_key(|&(atom, _)| atom);
        terms.dedup_by(|later, first| {
            first.1 += if later.0 == first.0 { later.1 } else { 0.0 };
            later.0 == first.0
        });
        terms.retain(|&(_, weight)| weight != 0.0);
        let key =
            terms.iter().flat_map(|&(atom, weight)| [atom as u64, rounded_bits(weight, weight)]).collect();
        total.combination = *self.known_combinations.entry(key).or_insert_with(|| {
            let of_term = |&(atom, weight): &(AtomId, f64)| self.atom_limits[atom] * Interval::point(weight);
            self.combination_limits
                .push(terms.iter().map(of_term).fold(Interval::point(0.0), |sum, term| sum + term));
            self.combinations.push(terms);
            self.combinations.len() - 1
        });
        total
    }

    fn scaled(&mut self, form: Form, factor: f64) -> Form {
        self.sum([(form, factor)].into_iter())
    }

    fn limits(&self, form: Form) -> Interval {
        self.combination_limits[form.combination] + Interval::point(form.constant)
    }

    fn call(&mut self, node: NodeId, mut args: Vec<Form>) -> Result<Form> {
        let Node::Call { transform, operator, shape, .. } = &self.program.nodes[node] else {
            return Ok(args[0]);
        };
        if let Shape::Linear(weights) = shape {
            return Ok(self.sum(args.into_iter().zip(weights.iter().copied())));
        }
        if *shape == Shape::Stepped {
            args = self.as_gap(&args);
        }
        if let Some(values) = args.iter().map(|arg| arg.as_constant()).collect::<Option<Vec<f64>>>() {
            let mut value = [0.0];
            transform.values(&values.chunks(1).collect::<Vec<_>>(), &mut value)?;
            self.is_undefined |= !value[0].is_finite();
            return Ok(Form::constant(value[0]));
        }
        if let Some(simpler) = self.simplified(*operator, shape, &args) {
            return Ok(simpler);
        }
        // Adding one number to all of their arguments adds it to these, so it is taken out.
        let offset = if matches!(operator, Operator::Max | Operator::Min | Operator::Clamp) {
            args[0].constant
        } else {
            0.0
        };
        let size = args.iter().map(|arg| arg.size).fold(0.0, f64::max);
        args.iter_mut()
            .filter(|_| offset != 0.0)
            .for_each(|arg| *arg = Form { constant: arg.constant - offset, size, ..*arg });
        let boxed: Vec<Interval> = args.iter().map(|&arg| self.widened(shape, arg)).collect();
        let limits = transform.bounds(&boxed).unwrap_or(Interval::ALL);
        if limits.width() == 0.0 && limits.low().is_finite() {
            return Ok(Form::constant(limits.low() + offset));
        }
        let parts =
            args.iter().flat_map(|arg| [arg.combination as u64, rounded_bits(arg.constant, arg.size)]);
        let atom =
            self.atom([node as u64].into_iter().chain(parts).collect(), limits, || Atom::Call { node, args });
        Ok(Form { constant: offset, size: offset.abs(), ..atom })
    }

    /// An argument's limits. For a jump they include its roundoff, so that a near tie is not decided early.
    fn widened(&self, shape: &Shape, arg: Form) -> Interval {
        let slack = if *shape == Shape::Stepped && arg.combination != 0 { SAME * arg.size } else { 0.0 };
        self.limits(arg) + Interval::new(-slack, slack)
    }

    /// The arguments of a comparison as their difference and zero.
    fn as_gap(&mut self, args: &[Form]) -> Vec<Form> {
        let mut gap = self.sum(args.iter().copied().zip([1.0, -1.0]));
        if gap.as_constant().is_some_and(|value| value != 0.0 && value.abs() <= SAME * gap.size) {
            self.has_ties = true;
            gap.constant = 0.0;
        }
        [gap, Form::constant(0.0)].into_iter().take(args.len()).chain(args.iter().skip(2).copied()).collect()
    }

    /// The call as a sum, if it is one for all digits that remain.
    fn simplified(&mut self, operator: Operator, shape: &Shape, args: &[Form]) -> Option<Form> {
        let first = self.limits(args[0]);
        let constant = |place: usize| args.get(place).and_then(|arg| arg.as_constant());
        match operator {
            Operator::Mul if constant(0).is_some() => Some(self.scaled(args[1], args[0].constant)),
            Operator::Mul if constant(1).is_some() => Some(self.scaled(args[0], args[1].constant)),
            Operator::Div if constant(1).is_some_and(|divisor| divisor != 0.0) => {
                Some(self.scaled(args[0], args[1].constant.recip()))
            }
            Operator::Abs | Operator::Relu if first.low() >= 0.0 => Some(args[0]),
            Operator::Abs if first.high() <= 0.0 => Some(self.scaled(args[0], -1.0)),
            Operator::Max => self.greater(args[0], args[1]).map(|place| args[place]),
            Operator::Min => self.greater(args[0], args[1]).map(|place| args[1 - place]),
            Operator::Clamp => {
                let raised = args[self.greater(args[0], args[1])?];
                self.greater(raised, args[2]).map(|place| [args[2], raised][place])
            }
            _ if *shape == Shape::Selection && !first.contains(0.0) => Some(args[1]),
            _ if *shape == Shape::Selection && first.width() == 0.0 => Some(args[2]),
            _ => None,
        }
    }

    /// Which of two forms is never below the other, if either.
    fn greater(&self, a: Form, b: Form) -> Option<usize> {
        let gap = match a.combination == b.combination {
            true => Interval::point(a.constant - b.constant),
            false => self.limits(a) - self.limits(b),
        };
        (gap.low() >= 0.0).then_some(0).or((gap.high() <= 0.0).then_some(1))
    }
}
