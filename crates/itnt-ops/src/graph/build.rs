//! Building lazy arrays.

use std::sync::Arc;

use tt_core::{AnyField, Axis, Error, Result, Span, Tiled, ValueKind, ensure, with_field};

use super::kinds;
use super::layout::Sites;
use super::node::{Along, Argument, Axes, Column, Lazy, Node, Op, Traits};
use super::pairing::{self, Mismatch, Paired, Part};
use super::view::{Pick, View, all_points};
use crate::axial::{Operation, Reduction};

/// Beyond two to this power, the values of a field are not read as doubles unless they must be.
const LARGEST_EXPONENT: i64 = 900;

impl Argument {
    /// The sites that it gives the axes of the node that takes it.
    fn sites(&self, axes: &[Axis]) -> Sites {
        let own = &self.node.node().sites;
        self.view.as_ref().map_or_else(|| own.clone(), |view| own.through(view, axes))
    }

    /// A node on the axes of a pairing, of which it is the part with these places.
    pub(super) fn placed(node: &Lazy, places: &[usize], axes: &[Axis]) -> Self {
        let view = View::placing(node.axes(), places, axes);
        Self { view: (!view.is_whole(node.axes(), axes)).then_some(view), node: node.clone() }
    }
}

impl Lazy {
    fn leaf(op: Op, axes: &[Axis], kind: ValueKind) -> Node {
        Node {
            shape: Axes::new(axes),
            kind,
            may_be_missing: false,
            traits: Traits::default(),
            sites: Sites::default(),
            doubts: Vec::new(),
            op,
        }
    }

    /// A number, which has no axes. NaN is a missing point.
    pub fn number(value: f64) -> Result<Self> {
        ensure!(!value.is_infinite(), "{value} is not a finite number");
        let kind = if value.is_nan() || value.fract() == 0.0 { ValueKind::Whole } else { ValueKind::Real };
        let mut node = Self::leaf(Op::Number(value), &[], kind);
        node.may_be_missing = value.is_nan();
        node.traits.is_masked = value.is_nan();
        Ok(Self(Arc::new(node)))
    }

    /// A constant of the expression language.
    pub(super) fn name(name: &str, column: Column) -> Self {
        let kind = if name == "i" { ValueKind::Complex } else { ValueKind::Real };
        Self(Arc::new(Self::leaf(Op::Name(name.into(), column), &[], kind)))
    }

    /// The coordinate along an axis.
    pub fn coordinate(axis: Axis) -> Self {
        Self(Arc::new(Self::leaf(Op::Coordinate, &[axis], ValueKind::Real)))
    }

    /// A stored field.
    pub fn field(field: AnyField) -> Self {
        let grid = field.grid();
        let mut node = Self::leaf(Op::Field(field.clone()), grid.axes(), field.kind());
        node.may_be_missing = grid.missing().is_some();
        node.sites = Sites::of_grid(grid, Some);
        node.traits = Traits {
            rank: Some(field.rank()),
            has_jumps: field.kind().is_whole(),
            is_masked: node.may_be_missing,
            forbids_sampling: false,
            overflows: with_field!(&field, field => field.train().exponent().abs() > LARGEST_EXPONENT),
            data_points: 0.0,
        };
        Self(Arc::new(node))
    }

    /// Data that is no train, such as a store of patches. Whatever reads it is visited, tile by tile.
    pub fn data(data: Arc<dyn Tiled>) -> Self {
        let outline = data.outline();
        let mut node = Self::leaf(Op::Data(data.clone()), &outline.axes, outline.kind);
        node.may_be_missing = outline.may_be_missing;
        node.traits.data_points = Span::points(&outline.spans());
        Self(Arc::new(node))
    }

    /// An argument on some axes, as a node of its own.
    pub(super) fn showing(argument: Argument, shape: Axes, kind: ValueKind) -> Self {
        let sites = argument.sites(&shape.axes);
        let own = argument.node.node();
        // A view of a view is one view, so that a slice of a field is always one step from that field.
        let direct = match &own.op {
            Op::View(inner) => {
                let view = match (&inner.view, &argument.view) {
                    (Some(inner), Some(outer)) => Some(inner.through(outer)),
                    (inner, outer) => inner.clone().or(outer.clone()),
                };
                Argument { node: inner.node.clone(), view }
            }
            _ => argument.clone(),
        };
        let may_be_missing = own.may_be_missing;
        let op = Op::View(direct);
        Self(Arc::new(Node {
            shape,
            kind,
            may_be_missing,
            traits: own.traits,
            sites,
            doubts: Vec::new(),
            op,
        }))
    }

    /// A slice, a transpose, or the same values with further axes. `picks` has one entry for each axis of this array.
    /// `shape` has the lengths of the result, in which an axis that no pick names repeats the values.
    pub fn view(&self, picks: &[Pick], shape: &[u64]) -> Result<Self> {
        ensure!(picks.len() == self.axes().len(), "the array needs {} picks", self.axes().len());
        let mut axes: Vec<Axis> = shape.iter().map(|&len| Axis::new(len)).collect();
        let mut uncut = axes.clone();
        let mut is_taken = vec![false; shape.len()];
        for (own, &pick) in picks.iter().enumerate() {
            let Pick::Along { axis, .. } = pick else {
                pick.of_axis(&self.axes()[own], 1)?;
                continue;
            };
            ensure!(
                is_taken.get(axis) == Some(&false),
                "axis {axis} of the view is absent, or is picked twice"
            );
            is_taken[axis] = true;
            axes[axis] = pick.of_axis(&self.axes()[own], shape[axis])?;
            uncut[axis] = self.node().shape.uncut[own].clone();
        }
        ensure!(!shape.contains(&0), "an array cannot be empty");
        // The step of a single point is of no account, and could overflow.
        let plain = |&pick: &Pick| match pick {
            Pick::Along { axis, start, .. } if shape[axis] == 1 => Pick::Along { axis, start, step: 1 },
            other => other,
        };
        let argument = Argument { node: self.clone(), view: Some(View::new(picks.iter().map(plain))) };
        Ok(Self::showing(argument, Axes { axes: axes.into(), uncut: uncut.into() }, self.kind()))
    }

    /// The same values with other names or coordinates on their axes.
    pub fn with_axes(&self, axes: Vec<Axis>) -> Result<Self> {
        ensure!(
            axes.iter().map(Axis::points).eq(self.axes().iter().map(Axis::points)),
            "the axes have another shape"
        );
        Ok(Self::showing(Argument { node: self.clone(), view: None }, Axes::new(axes), self.kind()))
    }

    /// The same values, taken as another kind. The caller vouches that they are of that kind.
    #[must_use]
    pub fn with_kind(&self, kind: ValueKind) -> Self {
        // A field of whole numbers is read without its roundoff.
        if let (Op::Field(AnyField::Real(field)), true) = (&self.node().op, kind < self.kind()) {
            return Self::field(field.clone().with_kind(kind).into());
        }
        Self::showing(Argument { node: self.clone(), view: None }, self.node().shape.clone(), kind)
    }

    pub(super) fn call_node(function: &str, args: Vec<Argument>, shape: Axes, column: Column) -> Node {
        let kinds: Vec<ValueKind> = args.iter().map(|argument| argument.node.kind()).collect();
        let nature = kinds::of_call(function, &kinds);
        let own = Traits {
            has_jumps: nature.has_jumps,
            forbids_sampling: nature.forbids_sampling,
            ..Traits::default()
        };
        let sees_missing = function == "isnan" && kinds::is_built_in(function);
        Node {
            kind: nature.kind,
            may_be_missing: !sees_missing && args.iter().any(|argument| argument.node.may_be_missing()),
            traits: args.iter().fold(own, |traits, argument| traits.with(argument.node.node().traits)),
            sites: Sites::merged(
                args.iter().map(|argument| argument.sites(&shape.axes)).collect(),
                shape.axes.len(),
            ),
            shape,
            doubts: Vec::new(),
            op: Op::Call { function: function.into(), args, column },
        }
    }

    /// Each operand on the axes that all of them share.
    fn pair(operands: &[Self]) -> Result<(Vec<Argument>, Paired)> {
        let keys = pairing::array_keys(&operands.iter().map(Self::axes).collect::<Vec<_>>());
        let labels: Vec<String> = (1..=operands.len()).map(|count| format!("operand {count}")).collect();
        let part = |k: usize| Part { label: &labels[k], shape: &operands[k].node().shape, keys: &keys[k] };
        let paired = pairing::paired(&(0..operands.len()).map(part).collect::<Vec<_>>(), Mismatch::Warn)?;
        let placed =
            |(node, places): (&Self, &Vec<usize>)| Argument::placed(node, places, &paired.shape.axes);
        Ok((operands.iter().zip(&paired.places).map(placed).collect(), paired))
    }

    /// Any function that an expression may name, point by point. Axes pair by name where all of them have one, and
    /// else from the end. They are never aligned by their coordinates; see [`Lazy::doubts`].
    pub fn call(function: &str, operands: &[Self]) -> Result<Self> {
        let (args, paired) = Self::pair(operands)?;
        let mut node = Self::call_node(function, args, paired.shape, None);
        node.doubts = paired.doubts;
        Ok(Self(Arc::new(node)))
    }

    /// Some arrays on the axes that all of them share, and the doubts about that.
    pub(crate) fn broadcast(operands: &[Self]) -> Result<(Vec<Self>, Vec<tt_core::Doubt>)> {
        let (args, paired) = Self::pair(operands)?;
        let shown = |argument: Argument| {
            let kind = argument.node.kind();
            Self::showing(argument, paired.shape.clone(), kind)
        };
        Ok((args.into_iter().map(shown).collect(), paired.doubts))
    }

    /// The array with `value` at its missing points.
    pub fn filled(&self, value: &Self) -> Result<Self> {
        let (args, paired) = Self::pair(&[self.clone(), value.clone()])?;
        let is_missing =
            Self(Arc::new(Self::call_node("isnan", args[..1].to_vec(), paired.shape.clone(), None)));
        let branches = vec![Argument { node: is_missing, view: None }, args[1].clone(), args[0].clone()];
        let mut node = Self::call_node("where", branches, paired.shape, None);
        node.may_be_missing = value.may_be_missing();
        node.doubts = paired.doubts;
        Ok(Self(Arc::new(node)))
    }

    /// A call along some axes, by its name in the expression language. `numbers` are its other arguments, such as the
    /// share of a quantile. `std` and `var` may take the degrees of freedom to leave out.
    pub fn along(&self, function: &str, axes: &[usize], numbers: &[f64]) -> Result<Self> {
        self.applying(Operation::new(function, numbers)?, axes, None)
    }

    pub(crate) fn applying(&self, operation: Operation, axes: &[usize], column: Column) -> Result<Self> {
        for (place, axis) in axes.iter().enumerate() {
            ensure!(*axis < self.axes().len(), "an array of {} axes has no axis {axis}", self.axes().len());
            ensure!(
                axes.is_sorted_by(|a, b| a < b) || !axes[..place].contains(axis),
                "axis {axis} is named twice"
            );
        }
        if operation == Operation::Reduce(Reduction::Count) {
            return self.is_present()?.applying(Operation::Reduce(Reduction::Sum), axes, column);
        }
        let own = self.node();
        let kind = operation.kind(own.kind)?;
        let places = operation.places(self.axes().len(), axes);
        let changed = operation.axes(self.axes(), axes)?;
        let mut uncut = changed.clone();
        for (old, new) in places.iter().enumerate().filter_map(|(old, new)| Some((old, (*new)?))) {
            if !matches!(operation, Operation::Fourier { .. }) || !axes.contains(&old) {
                uncut[new] = own.shape.uncut[old].clone();
            }
        }
        let spelled_out = self.spelled_out(operation, axes)?;
        Ok(Self(Arc::new(Node {
            shape: Axes { axes: changed.into(), uncut: uncut.into() },
            kind,
            may_be_missing: own.may_be_missing || operation.may_lack_points(self.axes(), axes),
            traits: own.traits,
            sites: own.sites.moved(|axis| places[axis]),
            doubts: Vec::new(),
            op: Op::Along(Along {
                operation,
                argument: self.clone(),
                axes: axes.to_vec(),
                column,
                spelled_out,
            }),
        })))
    }

    /// A reduction along all axes.
    pub(crate) fn reduced(&self, reduction: Reduction) -> Result<Self> {
        self.applying(Operation::Reduce(reduction), &(0..self.axes().len()).collect::<Vec<_>>(), None)
    }

    /// A field's values on the axes of the node that it was computed from. That may have none, where the field has one.
    pub(crate) fn with_axes_of(&self, node: &Self) -> Self {
        let view = node.axes().is_empty().then(|| View::new([Pick::Fixed(0)]));
        Self::showing(Argument { node: self.clone(), view }, node.node().shape.clone(), self.kind())
    }

    /// The condition that a point has a value.
    pub(crate) fn is_present(&self) -> Result<Self> {
        if self.is_stored() && !self.may_be_missing() {
            let one = Argument { node: Self::number(1.0)?, view: Some(View::new([])) };
            return Ok(Self::showing(one, self.node().shape.clone(), ValueKind::Truth));
        }
        Self::call("~", &[Self::call("isnan", std::slice::from_ref(self))?])
    }

    /// A variance or a deviation in terms of means.
    fn spelled_out(&self, operation: Operation, axes: &[usize]) -> Result<Option<Self>> {
        let Operation::Reduce(Reduction::Variance { ddof } | Reduction::Deviation { ddof }) = operation
        else {
            return Ok(None);
        };
        let mean_of = |lazy: &Self| lazy.applying(Operation::Reduce(Reduction::Mean), axes, None);
        let kept: Vec<usize> = (0..self.axes().len()).filter(|axis| !axes.contains(axis)).collect();
        let operands = vec![
            Argument { node: self.clone(), view: None },
            Argument::placed(&mean_of(self)?, &kept, self.axes()),
        ];
        let gap = Self(Arc::new(Self::call_node("sub", operands, self.node().shape.clone(), None)));
        let size = if self.kind() == ValueKind::Complex { Self::call("abs", &[gap])? } else { gap };
        let count: f64 = axes.iter().map(|&axis| self.axes()[axis].points() as f64).product();
        let factor = Self::number(if count > ddof { 1.0 / (1.0 - ddof / count) } else { f64::NAN })?;
        let variance = Self::call("mul", &[mean_of(&Self::call("mul", &[size.clone(), size])?)?, factor])?;
        if operation == Operation::Reduce(Reduction::Variance { ddof }) {
            return Ok(Some(variance));
        }
        Self::call("sqrt", &[Self::call("relu", &[variance])?]).map(Some)
    }

    /// The field that it is a view of, and that view.
    fn as_part(&self) -> Option<(&AnyField, View)> {
        let (node, view) = match &self.node().op {
            Op::View(argument) => (&argument.node, argument.view.clone()),
            _ => (self, None),
        };
        let Op::Field(field) = &node.node().op else { return None };
        let view = view.unwrap_or_else(|| View::identity(self.axes().len()));
        let shown = view.source_spans(&all_points(self.axes()));
        let long = |counts: &mut dyn Iterator<Item = u64>| counts.filter(|&count| count > 1).count();
        let repeats =
            long(&mut shown.iter().map(|span| span.count)) < long(&mut self.axes().iter().map(Axis::points));
        let is_same_type = (self.kind() == ValueKind::Complex) == (field.kind() == ValueKind::Complex);
        (is_same_type && !repeats).then_some((field, view))
    }

    /// Whether it is a stored field, or a slice or a transpose of one.
    pub fn is_stored(&self) -> bool {
        self.as_part().is_some()
    }

    /// Its axes, with the very coordinates that their points had before any slice. A slice of even steps has its own
    /// origin and step, whose sums may differ in the last bit. Other tools match coordinates exactly.
    pub fn exact_axes(&self) -> Vec<Axis> {
        /// A longer axis keeps its origin and its step.
        const MOST_LISTED: u64 = 1 << 22;
        let exact = |(axis, uncut): (&Axis, &Axis)| {
            let listed = || {
                let (origin, step) = uncut.spacing()?;
                let original =
                    |i: u64| uncut.coordinate(((axis.coordinate(i as f64) - origin) / step).round());
                let own = Axis::in_any_order(&(0..axis.points()).map(original).collect::<Vec<_>>()).ok()?;
                Some(own.named(axis.name()?).with_labels(axis.labels().clone()))
            };
            let is_moved = axis.spacing() != uncut.spacing() && axis.points() <= MOST_LISTED;
            is_moved.then(listed).flatten().unwrap_or_else(|| axis.clone())
        };
        self.axes().iter().zip(self.node().shape.uncut.iter()).map(exact).collect()
    }

    /// The train of such a slice, with the kind, the error and the labels of its field. Nothing is rounded.
    pub fn stored(&self) -> Result<AnyField> {
        let (field, view) =
            self.as_part().ok_or_else(|| Error::invalid("the array is an expression; compute it"))?;
        let axes = if self.axes().is_empty() { vec![Axis::new(1)] } else { self.axes().to_vec() };
        Ok(match self.as_field() {
            Some(whole) if whole.grid().axes() == axes => {
                with_field!(whole, whole => whole.clone().with_kind(self.kind()).into())
            }
            _ => {
                with_field!(view.of_field(field, self.axes())?.field, cut => cut.with_axes(axes)?.with_kind(self.kind()).into())
            }
        })
    }
}
