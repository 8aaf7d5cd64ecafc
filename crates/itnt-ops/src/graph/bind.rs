//! From an expression and its inputs to a graph in which every node knows its axes.

use std::collections::HashMap;
use std::sync::Arc;

use tt_core::{AnyField, Axis, Doubt, Error, Grid, Result, with_field};

use super::inputs::Inputs;
use super::layout::Layouts;
use super::node::{Argument, Axes, Lazy};
use super::pairing::{self, Key, Mismatch, Part};
use super::view::View;
use crate::Expression;
use crate::axial::{Operation, Signature};
use crate::expression::{Item, Term};

/// Some arrays on the same axes, ready to compute.
pub(crate) struct Task {
    pub columns: Vec<Lazy>,
    pub layouts: Layouts,
    /// What there is to say about how they were written.
    pub doubts: Vec<Doubt>,
}

/// An input, or the result of a call along axes.
struct Named {
    name: String,
    lazy: Lazy,
    keys: Vec<Key>,
    is_input: bool,
}

struct Binder<'a> {
    inputs: &'a Inputs,
    shared: Option<Grid>,
    named: Vec<Named>,
    doubts: Vec<Doubt>,
}

/// The axes on which an expression with no call along axes is taken.
struct Frame<'a> {
    shape: Axes,
    keys: Vec<Key>,
    operands: HashMap<&'a str, Argument>,
}

impl Task {
    /// Some arrays, paired as [`Lazy::call`] pairs its operands.
    pub fn of_arrays(arrays: &[Lazy], layouts: Layouts) -> Result<Self> {
        let (columns, doubts) =
            if let [only] = arrays { (vec![only.clone()], Vec::new()) } else { Lazy::broadcast(arrays)? };
        Ok(Self { columns, layouts, doubts })
    }

    /// Some expressions of the same inputs.
    pub fn of_expressions(expressions: &[&Expression], inputs: &Inputs) -> Result<Self> {
        let mut binder = Binder::new(inputs)?;
        let mut all = Expression::call("", expressions);
        for place in 0..all.items.len() {
            let item = &all.items[place];
            let Term::Call { function, args } = &item.term else { continue };
            let Some(signature) = Signature::of(function) else { continue };
            let parts: Vec<Expression> = args.iter().map(|&arg| all.part(arg)).collect();
            let name = binder.call_along(item, function, signature, &parts)?;
            all.items[place].term = Term::Name(name);
        }
        let (columns, _) = binder.stage(&all.part(all.items.len() - 1))?;
        Ok(Self { columns, layouts: inputs.layouts(binder.shared.as_ref())?, doubts: binder.doubts })
    }
}

/// The axis that an argument names, by its name or by its number.
fn axis_of(setting: &Expression, axes: &[Axis]) -> Result<usize> {
    /// The most axes that a message lists.
    const LISTED: usize = 16;
    let unknown = |what: String| {
        let label = |(place, axis): (usize, &Axis)| {
            axis.name().map_or(place.to_string(), |name| format!("{place} ({name})"))
        };
        let known: Vec<String> = axes.iter().enumerate().take(LISTED).map(label).collect();
        let known = if known.is_empty() {
            "a single number has none".into()
        } else {
            format!("the axes are {}", known.join(", "))
        };
        Error::invalid(format!("there is no axis {what}; {known}"))
    };
    if let Some(name) = setting.root().name() {
        return axes
            .iter()
            .position(|axis| axis.name() == Some(name))
            .ok_or_else(|| unknown(format!("'{name}'")));
    }
    let number = setting.constant().map_err(|error| error.within("an axis is a name or a number"))?;
    let place = if number < 0.0 { number + axes.len() as f64 } else { number };
    let is_axis = place.fract() == 0.0 && (0.0..axes.len() as f64).contains(&place);
    is_axis.then_some(place as usize).ok_or_else(|| unknown(number.to_string()))
}

fn has_axis(axes: &[Axis], name: &str) -> bool {
    axes.iter().any(|axis| axis.name() == Some(name))
}

impl<'a> Binder<'a> {
    fn new(inputs: &'a Inputs) -> Result<Self> {
        inputs.check_names()?;
        let mut binder =
            Self { inputs, shared: inputs.shared_grid()?, named: Vec::new(), doubts: Vec::new() };
        let mut lazies = Vec::new();
        for (name, field) in &inputs.fields {
            let grid = binder.shared.as_ref().unwrap_or(field.grid()).clone();
            let grid = grid.with_missing(field.grid().missing().cloned())?;
            let field: AnyField = with_field!(field, field => field.clone().with_grid(grid)?.into());
            lazies.push((name.clone(), Lazy::field(field)));
        }
        for (name, lazy) in lazies.into_iter().chain(inputs.lazies.iter().cloned()) {
            let keys = binder.keys(lazy.axes());
            binder.named.push(Named { name, lazy, keys, is_input: true });
        }
        Ok(binder)
    }

    fn keys(&self, axes: &[Axis]) -> Vec<Key> {
        pairing::input_keys(
            axes,
            self.shared.as_ref().map_or_else(|| self.inputs.reference_axes(), Grid::axes),
        )
    }

    /// Binds a call along axes to a name that no user can write, and returns that name.
    fn call_along(
        &mut self,
        item: &Item,
        function: &str,
        signature: Signature,
        args: &[Expression],
    ) -> Result<String> {
        let settings = signature.split(function, args).map_err(|error| item.locate(error))?;
        let (columns, mut keys) = self.stage(&Expression::call("", &[&args[0]]))?;
        let argument = &columns[0];
        let called = || {
            let numbers = settings.numbers.iter().map(Expression::constant).collect::<Result<Vec<_>>>();
            let numbers = numbers.map_err(|error| error.within(signature.usage(function)))?;
            let mut axes = settings
                .axes
                .iter()
                .map(|axis| axis_of(axis, argument.axes()))
                .collect::<Result<Vec<_>>>()?;
            if axes.is_empty() {
                axes.extend(0..argument.axes().len());
            }
            let operation = Operation::new(function, &numbers)?;
            Ok((argument.applying(operation, &axes, item.column)?, operation.places(keys.len(), &axes)))
        };
        let (lazy, places) = called().map_err(|error| item.locate(error))?;
        let mut places = places.iter();
        keys.retain(|_| places.next().is_some_and(Option::is_some));
        let name = format!("{function}(...) #{}", self.named.len() + 1);
        self.named.push(Named { name: name.clone(), lazy, keys, is_input: false });
        Ok(name)
    }

    /// The axes whose coordinates an expression uses, and which none of its operands has.
    fn further_axes(&self, expression: &Expression, used: &[&Named]) -> Vec<(Axes, Vec<Key>)> {
        let is_free =
            |name: &&str| used.iter().all(|named| named.name != *name && !has_axis(named.lazy.axes(), name));
        let mut free: Vec<&str> = expression.names().filter(is_free).collect();
        let mut further = Vec::new();
        for axes in self.inputs.all_axes() {
            let is_wanted = |&axis: &usize| axes[axis].name().is_some_and(|name| free.contains(&name));
            let wanted: Vec<usize> = (0..axes.len()).filter(is_wanted).collect();
            if !wanted.is_empty() {
                let keys = self.keys(axes);
                let own: Vec<Axis> = wanted.iter().map(|&axis| axes[axis].clone()).collect();
                free.retain(|name| !has_axis(&own, name));
                further.push((Axes::new(own), wanted.iter().map(|&axis| keys[axis].clone()).collect()));
            }
        }
        further
    }

    /// An expression of inputs that share a grid has all of that grid. Any other has the axes of what it uses.
    fn frame(&self, expression: &Expression) -> Result<Frame<'_>> {
        let mut used: Vec<&Named> = self.named.iter().filter(|named| expression.uses(&named.name)).collect();
        if let Some(grid) = self.shared.as_ref().filter(|_| used.iter().all(|named| named.is_input)) {
            let operands =
                used.iter().map(|named| (&named.name[..], Argument { node: named.lazy.clone(), view: None }));
            return Ok(Frame {
                shape: Axes::new(grid.axes()),
                keys: self.keys(grid.axes()),
                operands: operands.collect(),
            });
        }
        let further = self.further_axes(expression, &used);
        used.sort_by_key(|named| std::cmp::Reverse(named.keys.len()));
        let operands = used.iter().map(|named| Part {
            label: &named.name,
            shape: &named.lazy.node().shape,
            keys: &named.keys,
        });
        let coordinates = further.iter().map(|(shape, keys)| Part { label: "a coordinate", shape, keys });
        let paired = pairing::paired(&operands.chain(coordinates).collect::<Vec<_>>(), Mismatch::Refuse)?;
        let placed = used.iter().zip(&paired.places).map(|(named, places)| {
            (&named.name[..], Argument::placed(&named.lazy, places, &paired.shape.axes))
        });
        Ok(Frame { operands: placed.collect(), shape: paired.shape, keys: paired.keys })
    }

    /// The arguments of an expression's outermost call, and the keys of their axes. It has no call along axes.
    fn stage(&mut self, expression: &Expression) -> Result<(Vec<Lazy>, Vec<Key>)> {
        let Frame { shape, keys, mut operands } = self.frame(expression)?;
        let constant = |node: Lazy| Argument { node, view: Some(View::new([])) };
        let mut coordinates: Vec<&str> = Vec::new();
        let mut doubts = Vec::new();
        let mut nodes: Vec<Argument> = Vec::new();
        for item in &expression.items[..expression.items.len() - 1] {
            let argument = match &item.term {
                Term::Number(value) => constant(Lazy::number(*value)?),
                Term::Name(name) if operands.contains_key(name.as_str()) => operands[name.as_str()].clone(),
                Term::Name(name) => match shape.axes.iter().position(|axis| axis.name() == Some(name)) {
                    Some(axis) => {
                        coordinates.push(name);
                        let coordinate = Lazy::coordinate(shape.axes[axis].clone());
                        operands
                            .entry(name)
                            .or_insert(Argument::placed(&coordinate, &[axis], &shape.axes))
                            .clone()
                    }
                    None => constant(Lazy::name(name, item.column)),
                },
                Term::Call { function, args } => {
                    let axis_name =
                        |arg: &usize| expression.items[*arg].name().filter(|name| coordinates.contains(name));
                    let is_stored = |node: &Lazy| node.node().traits.rank.is_some() || node.reads_data();
                    let is_of_field = args.first().is_some_and(|&arg| is_stored(&nodes[arg].node));
                    if matches!(function.as_str(), "max" | "min") && is_of_field {
                        let axes: Option<Vec<&str>> = args[1..].iter().map(axis_name).collect();
                        let axis = axes.filter(|axes| !axes.is_empty()).map(|axes| axes.join(", "));
                        doubts.extend(
                            axis.map(|axis| Doubt::PointwiseExtremum { function: function.clone(), axis }),
                        );
                    }
                    let args = args.iter().map(|&arg| nodes[arg].clone()).collect();
                    let node = Lazy::call_node(function, args, shape.clone(), item.column);
                    Argument { node: Lazy(Arc::new(node)), view: None }
                }
            };
            nodes.push(argument);
        }
        let column = |&arg: &usize| Lazy::showing(nodes[arg].clone(), shape.clone(), nodes[arg].node.kind());
        let columns = expression.root().args().iter().map(column).collect();
        self.doubts.extend(doubts);
        Ok((columns, keys))
    }
}
