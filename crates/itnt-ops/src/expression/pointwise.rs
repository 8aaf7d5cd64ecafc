//! Running a program on plain numbers, with its domains enforced.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use tt_core::thresholds::ROUNDOFF;
use tt_core::{Axis, Doubt, Error, ErrorKind, Grid, Layout, Result};

use super::domains::Guard;
use super::{Node, NodeId, Noise, Operator, Program};
use crate::{Domain, Shape};

/// Points evaluated together, so that every node's values stay in the cache.
const CHUNK: usize = 512;

pub(crate) struct Pointwise<'a> {
    pub program: Cow<'a, Program>,
    noise: Vec<Noise>,
    /// Empty if no call has a domain.
    guards: Vec<Guard>,
    /// Whether the other outputs count only where the last is not zero.
    has_condition: bool,
    /// For each node that something happened to: how large it was, and the doubt.
    incidents: Mutex<BTreeMap<usize, (f64, Doubt)>>,
}

/// The values of each node over a chunk. Nodes that are not needed stay empty.
type Buffers = Vec<Vec<f64>>;

/// What happens to an argument that is outside a domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Rigour {
    /// The inputs need not be data. It is moved into a closed domain, and nothing is refused or noted.
    Lenient,
    /// The same, where each call's values also move by their roundoff.
    Jittered,
    /// It is moved if compression may have put it outside, which is noted. Otherwise the value is NaN.
    Strict,
    /// The same, but that it is not moved in a branch, which may well not be taken.
    BranchesAside,
}

impl Rigour {
    fn is_strict(self) -> bool {
        matches!(self, Self::Strict | Self::BranchesAside)
    }
}

/// The inputs at some points.
struct Chunk<'a> {
    inputs: Vec<&'a [f64]>,
    count: usize,
}

impl<'a> Pointwise<'a> {
    pub fn new(program: &'a Program, noise: Vec<Noise>) -> Self {
        Self::of(Cow::Borrowed(program), noise)
    }

    pub fn owning(program: Program, noise: Vec<Noise>) -> Self {
        Self::of(Cow::Owned(program), noise)
    }

    fn of(program: Cow<'a, Program>, noise: Vec<Noise>) -> Self {
        let guards = if program.has_domain() { program.guards(&program.outputs) } else { Vec::new() };
        Self { program, noise, guards, has_condition: false, incidents: Mutex::default() }
    }

    /// Says that the other outputs count only where the last is not zero.
    pub fn under_condition(self) -> Self {
        let outputs = &self.program.outputs;
        Self { guards: self.program.guards(&outputs[outputs.len() - 1..]), has_condition: true, ..self }
    }

    pub fn doubts(&self) -> Vec<Doubt> {
        self.incidents
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .values()
            .map(|incident| incident.1.clone())
            .collect()
    }

    /// Drops the doubts so far.
    pub fn forget(&self) {
        self.incidents.lock().unwrap_or_else(PoisonError::into_inner).clear();
    }

    fn note(&self, node: usize, size: f64, doubt: impl FnOnce() -> Doubt) {
        let mut incidents = self.incidents.lock().unwrap_or_else(PoisonError::into_inner);
        if incidents.get(&node).is_none_or(|incident| size > incident.0) {
            incidents.insert(node, (size, doubt()));
        }
    }

    /// Calls `sink` with the start of each chunk and the values of every node there.
    fn for_chunks(
        &self,
        roots: &[NodeId],
        inputs: &[&[f64]],
        count: usize,
        rigour: Rigour,
        mut sink: impl FnMut(usize, &[NodeId], &Buffers) -> Result<()>,
    ) -> Result<()> {
        let order = self.program.needed(roots);
        let mut buffers = vec![Vec::new(); self.program.nodes.len()];
        let is_closed = |node: NodeId| {
            matches!(self.program.nodes[node], Node::Call { domain: Some((_, Domain::Closed(..))), .. })
        };
        let has_branches = rigour == Rigour::Strict
            && order.iter().any(|&node| is_closed(node) && self.guards[node] == Guard::Branch);
        for start in (0..count).step_by(CHUNK) {
            let end = count.min(start + CHUNK);
            let chunk = Chunk {
                inputs: inputs.iter().map(|input| input.get(start..end).unwrap_or_default()).collect(),
                count: end - start,
            };
            self.fill(
                &order,
                &chunk,
                if has_branches { Rigour::BranchesAside } else { rigour },
                &mut buffers,
            )?;
            if has_branches && self.first_undefined(roots, &order, &buffers).is_some() {
                self.fill(&order, &chunk, rigour, &mut buffers)?;
            }
            sink(start, &order, &buffers)?;
        }
        Ok(())
    }

    /// Calls `sink` with the start of each chunk and the values of `roots` there. NaN marks an undefined value.
    pub fn run(
        &self,
        roots: &[usize],
        inputs: &[&[f64]],
        mut sink: impl FnMut(usize, &[&[f64]]),
    ) -> Result<()> {
        let count = inputs.iter().map(|input| input.len()).max().unwrap_or(0);
        self.for_chunks(roots, inputs, count, Rigour::Strict, |start, _, buffers| {
            sink(start, &roots.iter().map(|&root| &buffers[root][..]).collect::<Vec<_>>());
            Ok(())
        })
    }

    /// The outputs at `count` points, with NaN at a missing one. An undefined one is an error, which names the point
    /// that `index` gives on these `axes`.
    pub fn defined_values(
        &self,
        inputs: &[Vec<f64>],
        count: usize,
        axes: &[Axis],
        index: &dyn Fn(usize) -> Vec<u64>,
    ) -> Result<Vec<Vec<f64>>> {
        self.outputs(inputs, count, Rigour::Strict, |start, order, buffers| {
            let Some(place) = self.first_undefined(&self.program.outputs, order, buffers) else {
                return Ok(());
            };
            let grid = if axes.is_empty() {
                Grid::new(&[1], Layout::Whole)?
            } else {
                Grid::from_axes(axes.to_vec(), Layout::Whole)?
            };
            let point = if axes.is_empty() { vec![0] } else { grid.digits(&index(start + place)) };
            let name = grid.describe(&point);
            let plain = || Error::new(ErrorKind::Domain, format!("the expression is not finite at {name}"));
            Err(self.program.diagnosis(&|node| buffers[node][place], &name).unwrap_or_else(plain).at(point))
        })
    }

    /// The outputs at `count` points whose inputs need not be data, so that nothing is refused or noted.
    pub fn lenient_values(&self, inputs: &[Vec<f64>], count: usize) -> Result<Vec<Vec<f64>>> {
        self.outputs(inputs, count, Rigour::Lenient, |_, _, _| Ok(()))
    }

    fn outputs(
        &self,
        inputs: &[Vec<f64>],
        count: usize,
        rigour: Rigour,
        check: impl Fn(usize, &[NodeId], &Buffers) -> Result<()>,
    ) -> Result<Vec<Vec<f64>>> {
        let outputs = &self.program.outputs;
        let inputs: Vec<&[f64]> = inputs.iter().map(Vec::as_slice).collect();
        let mut all: Vec<Vec<f64>> = outputs.iter().map(|_| Vec::with_capacity(count)).collect();
        self.for_chunks(outputs, &inputs, count, rigour, |start, order, buffers| {
            all.iter_mut().zip(outputs).for_each(|(all, &output)| all.extend_from_slice(&buffers[output]));
            check(start, order, buffers)
        })?;
        Ok(all)
    }

    /// The first point of a chunk that counts and is not missing, and at which a root is not finite all the same.
    fn first_undefined(&self, roots: &[NodeId], order: &[NodeId], buffers: &Buffers) -> Option<usize> {
        if roots.iter().all(|&root| !lacks_a_value(&buffers[root])) {
            return None;
        }
        let mut is_missing: Vec<Vec<bool>> = vec![Vec::new(); buffers.len()];
        for &node in order {
            let own = &self.program.nodes[node];
            is_missing[node] = match (own.operator(), own.shape(), own.args()) {
                (_, None, _) => buffers[node].iter().map(|value| value.is_nan()).collect(),
                (Operator::IsNan, ..) => vec![false; buffers[node].len()],
                (_, Some(Shape::Selection), &[test, then, otherwise]) => {
                    let branch = |place: usize| if buffers[test][place] != 0.0 { then } else { otherwise };
                    (0..buffers[node].len())
                        .map(|place| is_missing[test][place] || is_missing[branch(place)][place])
                        .collect()
                }
                (_, _, args) => args.iter().fold(vec![false; buffers[node].len()], |mut any, &arg| {
                    any.iter_mut().zip(&is_missing[arg]).for_each(|(any, &is_missing)| *any |= is_missing);
                    any
                }),
            };
        }
        let condition =
            self.program.outputs.last().filter(|_| self.has_condition && roots == self.program.outputs);
        (0..buffers[roots[0]].len()).find(|&place| {
            roots.iter().any(|&root| !buffers[root][place].is_finite())
                && !roots.iter().any(|&root| is_missing[root][place])
                && condition.is_none_or(|&condition| buffers[condition][place] != 0.0)
        })
    }

    /// The values of `roots`, one list each.
    pub fn values(&self, roots: &[usize], inputs: &[&[f64]]) -> Result<Vec<Vec<f64>>> {
        let mut all = vec![Vec::new(); roots.len()];
        self.run(roots, inputs, |_, values| {
            all.iter_mut().zip(values).for_each(|(all, values)| all.extend_from_slice(values))
        })?;
        Ok(all)
    }

    /// The values of every node up to `roots` for inputs that need not be data, so that nothing is refused or
    /// noted. Nodes that are not needed stay empty.
    pub fn trial(&self, roots: &[usize], inputs: &[&[f64]]) -> Result<Buffers> {
        self.unchecked(roots, inputs, Rigour::Lenient)
    }

    /// The same, with each call rounded up or down at random. The change shows what roundoff does.
    pub fn jittered(&self, roots: &[usize], inputs: &[&[f64]]) -> Result<Buffers> {
        self.unchecked(roots, inputs, Rigour::Jittered)
    }

    fn unchecked(&self, roots: &[usize], inputs: &[&[f64]], rigour: Rigour) -> Result<Buffers> {
        let mut buffers = vec![Vec::new(); self.program.nodes.len()];
        let count = inputs.first().map_or(0, |input| input.len());
        self.fill(
            &self.program.needed(roots),
            &Chunk { inputs: inputs.to_vec(), count },
            rigour,
            &mut buffers,
        )?;
        Ok(buffers)
    }

    fn fill(&self, order: &[NodeId], chunk: &Chunk<'_>, rigour: Rigour, buffers: &mut Buffers) -> Result<()> {
        // The arguments of all domains when the inputs move by their typical noise, and by their worst.
        let mut moved: [Option<Buffers>; 2] = [None, None];
        let mut has_nan = vec![false; buffers.len()];
        for &node in order {
            let mut out = std::mem::take(&mut buffers[node]);
            match &self.program.nodes[node] {
                Node::Input(input) => {
                    chunk.inputs[*input].clone_into(&mut out);
                    has_nan[node] = lacks_a_value(&out);
                }
                Node::Constant(value) => {
                    out.resize(chunk.count, *value);
                    has_nan[node] = value.is_nan();
                }
                Node::Call { transform, args, shape, domain, operator } => {
                    out.resize(chunk.count, 0.0);
                    let admitted = match *domain {
                        Some(_) if rigour.is_strict() => {
                            self.admitted(node, order, chunk, rigour, buffers, &mut moved)?
                        }
                        Some((place, Domain::Closed(low, high))) => {
                            Some(buffers[args[place]].iter().map(|x| x.clamp(low, high)).collect())
                        }
                        _ => None,
                    };
                    let mut values: Vec<&[f64]> = args.iter().map(|&arg| &buffers[arg][..]).collect();
                    if let Some(((place, _), admitted)) = domain.zip(admitted.as_ref()) {
                        values[place] = admitted;
                    }
                    transform.values(&values, &mut out)?;
                    if rigour == Rigour::Jittered {
                        jitter(&mut out, node);
                    }
                    // A comparison or a maximum would hide an undefined argument.
                    let decisive = match (operator, shape) {
                        (Operator::IsNan, _) => 0,
                        (_, Shape::Selection) => 1,
                        _ => args.len(),
                    };
                    for place in (0..decisive).filter(|&place| has_nan[args[place]] || admitted.is_some()) {
                        out.iter_mut()
                            .zip(values[place])
                            .for_each(|(out, arg)| *out = if arg.is_nan() { f64::NAN } else { *out });
                    }
                    has_nan[node] = lacks_a_value(&out);
                    if rigour.is_strict() && has_nan[node] && out.iter().any(|x| x.is_infinite()) {
                        self.note(node, f64::INFINITY, || Doubt::Overflow {
                            function: transform.name().into(),
                        });
                    }
                }
            }
            buffers[node] = out;
        }
        Ok(())
    }

    /// The restricted argument of a node with its values moved into the domain or made NaN, if any must be.
    fn admitted(
        &self,
        node: NodeId,
        order: &[NodeId],
        chunk: &Chunk<'_>,
        rigour: Rigour,
        buffers: &Buffers,
        moved: &mut [Option<Buffers>; 2],
    ) -> Result<Option<Vec<f64>>> {
        let Node::Call { transform, args, domain: Some((place, domain)), .. } = &self.program.nodes[node]
        else {
            return Ok(None);
        };
        let arg = args[*place];
        let values = &buffers[arg];
        let is_closed = matches!(domain, Domain::Closed(..));
        if let Domain::Closed(low, high) = *domain
            && values.iter().all(|x| x.is_nan() || (low..=high).contains(x))
        {
            return Ok(None);
        }
        let heeds_noise = match self.guards[node] {
            Guard::None => true,
            Guard::Argument => is_closed,
            Guard::Branch => is_closed && rigour == Rigour::Strict,
        };
        let moved = match &mut moved[usize::from(is_closed)] {
            _ if !heeds_noise => values,
            Some(moved) => &moved[arg],
            slot => &slot.insert(self.moved(order, chunk, is_closed)?)[arg],
        };
        let slack = |i: usize| (moved[i] - values[i]).abs().max(0.0);
        let Domain::Closed(low, high) = *domain else {
            let distance = |x: f64| if *domain == Domain::Positive { x } else { x.abs() };
            let is_outside = |i: usize| distance(values[i]) <= slack(i) && values[i].is_finite();
            let any = (0..values.len()).fold(false, |any, i| any | is_outside(i));
            return Ok(any.then(|| {
                (0..values.len()).map(|i| if is_outside(i) { f64::NAN } else { values[i] }).collect()
            }));
        };
        let operands = self.program.nodes[arg].args();
        let admit = |i: usize| {
            let value = values[i];
            let edge = value.clamp(low, high);
            let roundoff = ROUNDOFF
                * operands.iter().map(|&operand| buffers[operand][i].abs()).fold(value.abs(), f64::max);
            let excess = (value - edge).abs();
            if excess > roundoff + slack(i) {
                return f64::NAN;
            }
            if excess > roundoff {
                self.note(node, excess, || Doubt::MovedIntoDomain {
                    function: transform.name().into(),
                    value,
                    edge,
                });
            }
            edge
        };
        Ok(Some((0..values.len()).map(admit).collect()))
    }

    /// The restricted arguments where the inputs move by their typical noise, or by their worst.
    fn moved(&self, order: &[NodeId], chunk: &Chunk<'_>, is_worst: bool) -> Result<Buffers> {
        /// The inputs move by unequal shares, so that a difference of two of them moves too. They fall at this rate.
        const SHARE_DECAY: f64 = 0.37;
        let restricted = |&node: &NodeId| match &self.program.nodes[node] {
            Node::Call { args, domain: Some((place, _)), .. } => Some(args[*place]),
            _ => None,
        };
        let shifted = |(k, (input, noise)): (usize, (&&[f64], &Noise))| -> Vec<f64> {
            let share = if k % 2 == 0 { 1.0 } else { -1.0 } / (1.0 + SHARE_DECAY * (k / 2) as f64);
            let size = if is_worst { noise.worst } else { noise.typical };
            input.iter().map(|x| x + share * (size + 2.0 * f64::EPSILON * x.abs())).collect()
        };
        let inputs: Vec<Vec<f64>> = chunk.inputs.iter().zip(&self.noise).enumerate().map(shifted).collect();
        let order = self.program.needed(&order.iter().filter_map(restricted).collect::<Vec<_>>());
        let mut buffers = vec![Vec::new(); self.program.nodes.len()];
        let chunk = Chunk { inputs: inputs.iter().map(Vec::as_slice).collect(), count: chunk.count };
        self.fill(&order, &chunk, Rigour::Lenient, &mut buffers)?;
        Ok(buffers)
    }

    /// Why an output is not finite for these inputs: the function at fault and its argument.
    pub fn diagnose(&self, inputs: &[f64], place: &str) -> Option<Error> {
        let mut buffers = vec![Vec::new(); self.program.nodes.len()];
        let chunk = Chunk { inputs: inputs.chunks(1).collect(), count: 1 };
        self.fill(&self.program.needed(&self.program.outputs), &chunk, Rigour::Strict, &mut buffers).ok()?;
        self.program.diagnosis(&|node| buffers[node][0], place)
    }
}

/// Whether any value is NaN or infinite. The loop has no exit, so that it uses vectors.
fn lacks_a_value(values: &[f64]) -> bool {
    values.iter().fold(false, |any, value| any | (value * 0.0).is_nan())
}

/// Moves some of the values to a neighbouring double. Whole numbers are taken to be exact.
fn jitter(values: &mut [f64], node: NodeId) {
    /// With one value in this many moved each way, the moves are as large as those of rounding to the nearest.
    const ODDS: u8 = 16;
    let mut rng = fastrand::Rng::with_seed(node as u64);
    for value in values.iter_mut().filter(|value| value.fract() != 0.0) {
        match rng.u8(..ODDS) {
            0 => *value = value.next_up(),
            1 => *value = value.next_down(),
            _ => {}
        }
    }
}
