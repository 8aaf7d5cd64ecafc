//! The nodes of a lazy array.

use std::sync::Arc;

use tt_core::limits::{MAX_MASKED, MAX_VISITED};
use tt_core::{AnyField, Axis, Doubt, Error, Scaled, Tiled, ValueKind, Workload};

use super::layout::Sites;
use super::view::View;
use crate::axial::Operation;

/// An array that has not been computed: a graph of fields, coordinates and calls, in which every node knows its axes.
///
/// It follows NumPy's rules for shapes, and xarray's where all axes have names. An [`Evaluator`](crate::Evaluator)
/// computes it. Clones share the graph.
///
/// ```
/// use itnt_ops::{Evaluator, Lazy, Reduction};
/// use tt_core::{Axis, Options};
///
/// let x = Lazy::coordinate(Axis::interval("x", 0.0, 8.0, 3)?);
/// let y = Lazy::coordinate(Axis::interval("y", 0.0, 4.0, 2)?);
/// let counts = Lazy::call("gt", &[x, y])?.along("sum", &[0], &[])?;
/// let evaluator = Evaluator::new(Options::new());
/// assert_eq!(evaluator.values(&counts)?.value.values, [7.0, 6.0, 5.0, 4.0]);
/// assert_eq!(evaluator.answer(&counts, Reduction::Max)?.value.value.value(), 7.0);
/// # Ok::<(), tt_core::Error>(())
/// ```
#[derive(Clone)]
pub struct Lazy(pub(super) Arc<Node>);

pub(crate) struct Node {
    pub shape: Axes,
    pub kind: ValueKind,
    pub may_be_missing: bool,
    pub traits: Traits,
    /// The sites that its fields give its axes.
    pub sites: Sites,
    /// What there is to say about how its arguments were paired.
    pub doubts: Vec<Doubt>,
    pub op: Op,
}

/// The axes of a node.
#[derive(Clone, Default)]
pub(crate) struct Axes {
    pub axes: Arc<[Axis]>,
    /// The same before any slice. Two slices of one axis are paired by place on purpose.
    pub uncut: Arc<[Axis]>,
}

impl Axes {
    pub fn new(axes: impl Into<Arc<[Axis]>>) -> Self {
        let axes = axes.into();
        Self { uncut: axes.clone(), axes }
    }
}

pub(crate) enum Op {
    /// NaN is a missing point.
    Number(f64),
    /// A constant such as `pi`, or a name that nothing binds.
    Name(String, Column),
    Field(AnyField),
    Data(Arc<dyn Tiled>),
    /// The coordinate along the node's one axis.
    Coordinate,
    View(Argument),
    Call {
        function: String,
        args: Vec<Argument>,
        column: Column,
    },
    Along(Along),
}

/// Where something stands in the text of an expression, counted from 1.
pub(crate) type Column = Option<usize>;

#[derive(Clone)]
pub(crate) struct Argument {
    pub node: Lazy,
    /// There is none if it has the very axes of the node that takes it.
    pub view: Option<View>,
}

/// A call along some axes of its argument.
pub(crate) struct Along {
    pub operation: Operation,
    pub argument: Lazy,
    pub axes: Vec<usize>,
    pub column: Column,
    /// The same in terms of calls that trains have, for one that they lack.
    pub spelled_out: Option<Lazy>,
}

impl Along {
    pub fn locate(&self, error: Error) -> Error {
        crate::expression::locate(self.column, error)
    }
}

/// What holds anywhere in the graph below a node.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Traits {
    /// The highest rank of a field, if there is one.
    pub rank: Option<usize>,
    pub has_jumps: bool,
    /// Whether a point is missing, even if it is filled later.
    pub is_masked: bool,
    /// Whether a function asks to be iterated.
    pub forbids_sampling: bool,
    /// Whether a field's scale is beyond the range of a double.
    pub overflows: bool,
    /// The points of the largest input that is no train, or 0. So many can be visited, as they are stored.
    pub data_points: f64,
}

impl Traits {
    pub fn of_all(columns: &[Lazy]) -> Self {
        columns.iter().fold(Self::default(), |traits, column| traits.with(column.node().traits))
    }

    pub fn with(self, other: Self) -> Self {
        Self {
            rank: self.rank.max(other.rank),
            has_jumps: self.has_jumps || other.has_jumps,
            is_masked: self.is_masked || other.is_masked,
            forbids_sampling: self.forbids_sampling || other.forbids_sampling,
            overflows: self.overflows || other.overflows,
            data_points: self.data_points.max(other.data_points),
        }
    }

    pub fn has_data(self) -> bool {
        self.data_points > 0.0
    }

    /// The most points that may be visited.
    pub fn most_visited(self) -> f64 {
        let has_masked_field = self.is_masked && self.rank.is_some();
        self.data_points.max(if has_masked_field || self.has_data() {
            MAX_MASKED as f64
        } else {
            MAX_VISITED
        })
    }

    pub fn workload(self, points: f64) -> Workload {
        let mut workload = Workload::of_formula(points);
        workload.rank = self.rank;
        workload.has_jumps = self.has_jumps;
        workload.needs_points = self.is_masked || self.has_data();
        workload
    }
}

impl Op {
    fn take_children(&mut self) -> Vec<Lazy> {
        match std::mem::replace(self, Self::Coordinate) {
            Self::View(argument) => vec![argument.node],
            Self::Call { args, .. } => args.into_iter().map(|argument| argument.node).collect(),
            Self::Along(along) => along.spelled_out.into_iter().chain([along.argument]).collect(),
            _ => Vec::new(),
        }
    }
}

/// A long chain would overflow the stack if it were dropped by recursion.
impl Drop for Node {
    fn drop(&mut self) {
        let mut pending = self.op.take_children();
        while let Some(lazy) = pending.pop() {
            if let Some(mut node) = Arc::into_inner(lazy.0) {
                pending.append(&mut node.op.take_children());
            }
        }
    }
}

/// What tells a node from all others that are alive.
pub(crate) type Id = usize;

impl Lazy {
    pub(crate) fn node(&self) -> &Node {
        &self.0
    }

    pub(crate) fn id(&self) -> Id {
        Arc::as_ptr(&self.0).addr()
    }

    /// The axes. A single number has none.
    pub fn axes(&self) -> &[Axis] {
        &self.0.shape.axes
    }

    /// What its values are.
    pub fn kind(&self) -> ValueKind {
        self.0.kind
    }

    /// Whether some of its points may be missing.
    pub fn may_be_missing(&self) -> bool {
        self.0.may_be_missing
    }

    /// What there is to say about how the operands of its last call were paired.
    pub fn doubts(&self) -> &[Doubt] {
        &self.0.doubts
    }

    /// Whether it reads data that is no train, such as patches.
    pub fn reads_data(&self) -> bool {
        self.0.traits.has_data()
    }

    pub(crate) fn points(&self) -> Scaled {
        self.axes().iter().fold(1.0.into(), |points, axis| points * Scaled::from(axis.points() as f64))
    }

    pub(crate) fn workload(&self) -> Workload {
        self.0.traits.workload(self.points().value())
    }

    pub(crate) fn as_along(&self) -> Option<&Along> {
        if let Op::Along(along) = &self.0.op { Some(along) } else { None }
    }

    /// The node that this one shows as it is, under other names or as another kind, or else itself.
    pub(crate) fn bare(&self) -> &Self {
        match &self.0.op {
            Op::View(Argument { node, view }) => {
                let is_whole = view.as_ref().is_none_or(|view| view.is_whole(node.axes(), self.axes()));
                if is_whole { node } else { self }
            }
            _ => self,
        }
    }

    /// The field that it is, with nothing cut or turned.
    pub(crate) fn as_field(&self) -> Option<&AnyField> {
        if let Op::Field(field) = &self.bare().0.op { Some(field) } else { None }
    }
}

impl std::fmt::Debug for Lazy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let shape: Vec<u64> = self.axes().iter().map(Axis::points).collect();
        f.debug_struct("Lazy").field("shape", &shape).field("kind", &self.kind()).finish_non_exhaustive()
    }
}
