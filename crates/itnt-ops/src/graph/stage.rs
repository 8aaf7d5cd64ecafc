//! Cutting a graph into stages, each of which works point by point.
//!
//! A stage reaches down through slices and broadcasting to fields, coordinates and calls along axes. So a guard and
//! what it guards are always in one stage.

use std::collections::HashMap;
use std::sync::Arc;

use tt_core::{Axis, Result, ValueKind};

use super::kinds::{is_built_in, is_logical};
use super::node::{Argument, Id, Lazy, Op};
use super::view::View;
use crate::Expression;
use crate::expression::{COMPARISONS, Item, Program, Term, Variable};

/// A field, a coordinate or a call along axes, as a stage sees it.
#[derive(Clone)]
pub(crate) struct Operand {
    pub node: Lazy,
    pub view: View,
}

/// An expression with no call along axes.
#[derive(Clone)]
pub(crate) struct Stage {
    pub axes: Arc<[Axis]>,
    pub operands: Vec<Operand>,
    /// Its root is a call with no name, whose arguments are the columns that were asked for.
    expression: Expression,
}

/// A node, and the number of the view through which the stage sees it.
type Sight = (Id, usize);

#[derive(Default)]
struct Flattener {
    views: Vec<View>,
    numbers: HashMap<View, usize>,
    places: HashMap<Sight, usize>,
    items: Vec<Item>,
    operands: Vec<Operand>,
}

impl Flattener {
    fn number(&mut self, view: View) -> usize {
        *self.numbers.entry(view).or_insert_with_key(|view| {
            self.views.push(view.clone());
            self.views.len() - 1
        })
    }

    /// The view of an argument, given that of the node which takes it.
    fn view_of(&mut self, argument: &Argument, outer: usize) -> usize {
        argument.view.as_ref().map_or(outer, |view| self.number(view.through(&self.views[outer])))
    }

    fn push(&mut self, term: Term, column: Option<usize>) -> usize {
        self.items.push(Item { term, column });
        self.items.len() - 1
    }

    /// Adds the items of a graph, with no recursion, and returns the place of its root.
    fn add(&mut self, root: &Lazy, view: usize) -> usize {
        let mut pending = vec![(root, view)];
        while let Some(&(lazy, view)) = pending.last() {
            if self.places.contains_key(&(lazy.id(), view)) {
                pending.pop();
                continue;
            }
            let arguments = match &lazy.node().op {
                Op::View(argument) => std::slice::from_ref(argument),
                Op::Call { args, .. } => args,
                _ => &[],
            };
            let below: Vec<(&Lazy, usize)> =
                arguments.iter().map(|argument| (&argument.node, self.view_of(argument, view))).collect();
            let done = |&(node, view): &(&Lazy, usize)| self.places.get(&(node.id(), view)).copied();
            let Some(args) = below.iter().map(done).collect::<Option<Vec<usize>>>() else {
                pending.extend(below.into_iter().rev());
                continue;
            };
            let place = match &lazy.node().op {
                Op::View(_) => args[0],
                Op::Number(value) => self.push(Term::Number(*value), None),
                Op::Name(name, column) => self.push(Term::Name(name.clone()), *column),
                Op::Call { function, column, .. } => {
                    self.push(Term::Call { function: function.clone(), args }, *column)
                }
                Op::Field(_) | Op::Data(_) | Op::Coordinate | Op::Along(_) => {
                    self.operands.push(Operand { node: lazy.clone(), view: self.views[view].clone() });
                    self.push(Term::Name(Stage::name(self.operands.len() - 1)), None)
                }
            };
            self.places.insert((lazy.id(), view), place);
        }
        self.places[&(root.id(), view)]
    }
}

impl Stage {
    /// The last stage of some columns that have the same axes.
    pub fn of(columns: &[Lazy]) -> Self {
        let axes = columns[0].node().shape.axes.clone();
        let mut flattener = Flattener::default();
        let view = flattener.number(View::identity(axes.len()));
        let args = columns.iter().map(|column| flattener.add(column, view)).collect();
        flattener.push(Term::Call { function: String::new(), args }, None);
        Self { axes, operands: flattener.operands, expression: Expression { items: flattener.items } }
    }

    /// The name of an operand, which no user can write.
    pub fn name(operand: usize) -> String {
        format!("#{operand}")
    }

    /// The program of its one column, whose outputs are a real and perhaps an imaginary part. Several columns must be
    /// real, and are one output each.
    pub fn program(&self, variables: &[Variable]) -> Result<Program> {
        match self.expression.root().args() {
            [only] => Program::new(&self.expression.part(*only), variables),
            _ => Program::of_arguments(&self.expression, variables),
        }
    }

    /// Puts a number in the place of an operand.
    pub fn substitute(&mut self, operand: usize, value: f64) {
        self.expression.substitute(&Self::name(operand), value);
    }

    /// Whether it says for itself which points are missing. Otherwise they are those that any operand lacks.
    pub fn decides_missing(&self) -> bool {
        let has_holes = self.operands.iter().any(|operand| operand.node.may_be_missing());
        self.expression.items.iter().any(|item| match &item.term {
            Term::Number(value) => value.is_nan(),
            Term::Call { function, .. } => {
                has_holes && (function == "where" || function == "isnan" && is_built_in(function))
            }
            Term::Name(_) => false,
        })
    }

    /// Whether it is fields as they are stored, all on one grid, and coordinates.
    pub fn is_plain(&self) -> bool {
        let mut sites = None;
        self.operands.iter().all(|operand| match &operand.node.node().op {
            Op::Field(field) => {
                let own = field.grid().sites();
                operand.view.is_whole(operand.node.axes(), &self.axes) && *sites.get_or_insert(own) == own
            }
            op => matches!(op, Op::Coordinate),
        })
    }

    /// Rounds each condition and count where a test looks at it. A train's own values have roundoff or ripples, which
    /// a test for zero or for equality would see. `may_round` is false where `round` has no route.
    /// `tests_columns` says that the columns themselves are tested, or counted.
    pub fn sharpen_tests(&mut self, may_round: bool, tests_columns: bool) {
        let kinds: HashMap<String, ValueKind> = self
            .operands
            .iter()
            .enumerate()
            .map(|(k, operand)| (Self::name(k), operand.node.kind()))
            .collect();
        let old = std::mem::take(&mut self.expression.items);
        let is_between = |arg: &usize| matches!(old[*arg].term, Term::Number(value) if value.fract() != 0.0);
        let mut flattener = Flattener::default();
        let mut places = Vec::new();
        for item in &old {
            let Term::Call { function, args } = &item.term else {
                places.push(flattener.push(item.term.clone(), item.column));
                continue;
            };
            let tested = match function.as_str() {
                "where" => 1,
                _ if COMPARISONS.contains(&function.as_str()) && !args.iter().any(is_between) => args.len(),
                _ if function.is_empty() && tests_columns || is_logical(function) => args.len(),
                _ => 0,
            };
            let mut own: Vec<usize> = args.iter().map(|&arg| places[arg]).collect();
            for (place, &arg) in own.iter_mut().zip(args).take(tested) {
                let (function, args) = match old[arg].name().and_then(|name| kinds.get(name)) {
                    Some(ValueKind::Truth) => ("gt", vec![*place, flattener.push(Term::Number(0.5), None)]),
                    Some(ValueKind::Whole) if may_round && is_built_in("round") => ("round", vec![*place]),
                    _ => continue,
                };
                *place = flattener.push(Term::Call { function: function.into(), args }, None);
            }
            places.push(flattener.push(Term::Call { function: function.clone(), args: own }, item.column));
        }
        self.expression.items = flattener.items;
    }
}
