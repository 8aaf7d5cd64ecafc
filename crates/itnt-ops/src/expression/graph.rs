//! Building expressions from their parts, and from the operators and methods of Rust.

use std::collections::HashMap;

use tt_core::{AnyField, Axis, Expr, ExprNode, Result, ensure, with_field};

use super::{Expression, Item, Term};

/// The fields and axes that an [`Expr`] holds, under the names that its expression uses.
#[derive(Default)]
pub(crate) struct Leaves<'a> {
    pub fields: Vec<(String, &'a AnyField)>,
    pub axes: Vec<&'a Axis>,
}

fn is_same(a: &AnyField, b: &AnyField) -> bool {
    let has_same_train = match (a, b) {
        (AnyField::Real(a), AnyField::Real(b)) => {
            std::ptr::eq(a.train(), b.train()) || a.train().cores() == b.train().cores()
        }
        (AnyField::Complex(a), AnyField::Complex(b)) => a.train().cores() == b.train().cores(),
        _ => false,
    };
    let exponent = |any: &AnyField| with_field!(any, field => field.train().exponent());
    has_same_train && exponent(a) == exponent(b) && a.grid() == b.grid() && a.kind() == b.kind()
}

impl<'a> Leaves<'a> {
    fn field(&mut self, field: &'a AnyField) -> String {
        if let Some((name, _)) = self.fields.iter().find(|known| is_same(known.1, field)) {
            return name.clone();
        }
        let name = format!("_field{}", self.fields.len() + 1);
        self.fields.push((name.clone(), field));
        name
    }

    fn axis(&mut self, axis: &'a Axis) -> Result<String> {
        ensure!(axis.name().is_some(), "an axis needs a name to stand for its coordinate");
        if !self.axes.contains(&axis) {
            self.axes.push(axis);
        }
        Ok(axis.name().unwrap_or_default().into())
    }
}

impl Expression {
    /// The graph that the parser would build for the same expression as text.
    pub(crate) fn of_expr<'a>(root: &'a Expr, leaves: &mut Leaves<'a>) -> Result<Self> {
        let mut expression = Self { items: Vec::new() };
        let mut places: HashMap<*const ExprNode, usize> = HashMap::new();
        let mut pending = vec![root.node()];
        while let Some(&node) = pending.last() {
            if places.contains_key(&std::ptr::from_ref(node)) {
                pending.pop();
                continue;
            }
            let place = |arg: &Expr| places.get(&std::ptr::from_ref(arg.node())).copied();
            let term = match node {
                ExprNode::Number(value) => {
                    ensure!(value.is_finite(), "{value} is not a finite number");
                    Term::Number(*value)
                }
                ExprNode::Name(name) => Term::Name(name.clone()),
                ExprNode::Field(field) => Term::Name(leaves.field(field)),
                ExprNode::Axis(axis) => Term::Name(leaves.axis(axis)?),
                ExprNode::Call { function, args } => match args.iter().map(place).collect() {
                    Some(args) => Term::Call { function: function.clone(), args },
                    None => {
                        pending.extend(args.iter().rev().map(Expr::node));
                        continue;
                    }
                },
            };
            places.insert(node, expression.items.len());
            expression.items.push(Item { term, column: None });
        }
        Ok(expression)
    }

    /// The same expression as a tree that a program can walk, or compute with.
    pub fn to_expr(&self) -> Expr {
        let mut built: Vec<Expr> = Vec::with_capacity(self.items.len());
        for item in &self.items {
            built.push(match &item.term {
                Term::Number(value) => (*value).into(),
                Term::Name(name) => Expr::coordinate(name),
                Term::Call { function, args } => {
                    Expr::call(function, args.iter().map(|&arg| built[arg].clone()))
                }
            });
        }
        built.swap_remove(self.items.len() - 1)
    }

    /// Whether a function of this name works along axes, as `diff` and `sum` do, and not point by point.
    pub fn works_along_axes(function: &str) -> bool {
        crate::axial::Signature::of(function).is_some()
    }

    /// The call of a function on whole expressions.
    pub(crate) fn call(function: &str, arguments: &[&Self]) -> Self {
        let mut items: Vec<Item> = Vec::new();
        let mut args = Vec::new();
        for argument in arguments {
            let first = items.len();
            items.extend(argument.items.iter().map(|item| item.renumbered(|place| first + place)));
            args.push(items.len() - 1);
        }
        items.push(Item { term: Term::Call { function: function.into(), args }, column: None });
        Self { items }
    }

    /// The expression whose root is one item of this one.
    pub(crate) fn part(&self, root: usize) -> Self {
        let mut is_needed = vec![false; root + 1];
        is_needed[root] = true;
        for place in (0..=root).rev() {
            if is_needed[place] {
                self.items[place].args().iter().for_each(|&arg| is_needed[arg] = true);
            }
        }
        let kept: Vec<usize> = (0..=root).filter(|&place| is_needed[place]).collect();
        let item =
            |&place: &usize| self.items[place].renumbered(|arg| kept.partition_point(|&other| other < arg));
        Self { items: kept.iter().map(item).collect() }
    }

    /// Puts a number in the place of a name.
    pub(crate) fn substitute(&mut self, name: &str, value: f64) {
        let uses = self.items.iter_mut().filter(|item| item.name() == Some(name));
        uses.for_each(|item| item.term = Term::Number(value));
    }

    pub(crate) fn root(&self) -> &Item {
        &self.items[self.items.len() - 1]
    }

    /// The names that it uses, in order, with repeats.
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.items.iter().filter_map(Item::name)
    }
}

/// Adds a place in the text, if there is one, to an error.
pub(crate) fn locate(column: Option<usize>, error: tt_core::Error) -> tt_core::Error {
    match column {
        Some(column) => error.within(format!("at column {column} of the expression")),
        None => error,
    }
}

impl Item {
    pub fn args(&self) -> &[usize] {
        if let Term::Call { args, .. } = &self.term { args } else { &[] }
    }

    pub fn name(&self) -> Option<&str> {
        if let Term::Name(name) = &self.term { Some(name) } else { None }
    }

    /// Adds the item's place in the text to an error.
    pub fn locate(&self, error: tt_core::Error) -> tt_core::Error {
        locate(self.column, error)
    }

    fn renumbered(&self, place: impl Fn(usize) -> usize) -> Self {
        let mut item = self.clone();
        if let Term::Call { args, .. } = &mut item.term {
            args.iter_mut().for_each(|arg| *arg = place(*arg));
        }
        item
    }
}
