//! Running a program on plain numbers, with its domains enforced.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use tt_core::{Doubt, Error, ErrorKind, Result};

use super::{Node, Noise, Operator, Program};
use crate::{Domain, Shape};

/// Points evaluated together, so that every node's values stay in the cache.
const CHUNK: usize = 512;

pub(crate) struct Pointwise<'a> {
    pub program: &'a Program,
    noise: Vec<Noise>,
    /// For each node that something happened to: how large it was, and the doubt.
    incidents: Mutex<BTreeMap<usize, (f64, Doubt)>>,
}

/// The values of each node over a chunk. Nodes that are not needed stay empty.
type Buffers = Vec<Vec<f64>>;

impl<'a> Pointwise<'a> {
    pub fn new(program: &'a Program, noise: Vec<Noise>) -> Self {
        Self { program, noise, incidents: Mutex::default() }
    }

    pub fn doubts(&self) -> Vec<Doubt> {
        self.incidents
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .values()
            .map(|incident| incident.1.clone())
            .collect()
    }

    fn note(&self, node: usize, size: f64, doubt: impl FnOnce() -> Doubt) {
        let mut incidents = self.incidents.lock().unwrap_or_else(PoisonError::into_inner);
        if incidents.get(&node).is_none_or(|incident| size > incident.0) {
            incidents.insert(node, (size, doubt()));
        }
    }

    /// Calls `sink` with the start of each chunk and the values of `roots` there. NaN marks an undefined value.
    pub fn run(
        &self,
        roots: &[usize],
        inputs: &[&[f64]],
        mut sink: impl FnMut(usize, &[&[f64]]),
    ) -> Result<()> {
        let (order, mut buffers) = (self.program.needed(roots), vec![Vec::new(); self.program.nodes.len()]);
        let count = inputs.iter().map(|input| input.len()).max().unwrap_or(0);
        for start in (0..count).step_by(CHUNK) {
            let chunk: Vec<&[f64]> = inputs
                .iter()
                .map(|input| input.get(start..count.min(start + CHUNK)).unwrap_or_default())
                .collect();
            self.fill(&order, &chunk, CHUNK.min(count - start), true, &mut buffers)?;
            sink(start, &roots.iter().map(|&root| &buffers[root][..]).collect::<Vec<_>>());
        }
        Ok(())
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
        let mut buffers = vec![Vec::new(); self.program.nodes.len()];
        let count = inputs.first().map_or(0, |input| input.len());
        self.fill(&self.program.needed(roots), inputs, count, false, &mut buffers)?;
        Ok(buffers)
    }

    fn fill(
        &self,
        order: &[usize],
        inputs: &[&[f64]],
        count: usize,
        strict: bool,
        buffers: &mut Buffers,
    ) -> Result<()> {
        // The arguments of all domains when the inputs move by their typical noise, and by their worst.
        let mut moved: [Option<Buffers>; 2] = [None, None];
        let mut has_nan = vec![false; buffers.len()];
        for &node in order {
            let mut out = std::mem::take(&mut buffers[node]);
            match &self.program.nodes[node] {
                Node::Input(input) => {
                    inputs[*input].clone_into(&mut out);
                    has_nan[node] = out.iter().fold(false, |any, x| any | x.is_nan());
                }
                Node::Constant(value) => out.resize(count, *value),
                Node::Call { transform, args, shape, domain, operator } => {
                    out.resize(count, 0.0);
                    let admitted = match *domain {
                        Some(_) if strict => self.admitted(node, order, inputs, buffers, &mut moved)?,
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
                    // A comparison or a maximum would hide an undefined argument.
                    let decisive = match (operator, shape) {
                        (Operator::IsNan, _) => 0,
                        (_, Shape::Selection) => 1,
                        _ => args.len(),
                    };
                    for place in (0..decisive).filter(|&place| has_nan[args[place]] || admitted.is_some()) {
                        out.iter_mut()
                            .zip(values[place])
                            .filter(|(_, arg)| arg.is_nan())
                            .for_each(|(out, _)| *out = f64::NAN);
                    }
                    has_nan[node] = out.iter().fold(false, |any, x| any | !x.is_finite());
                    if strict && has_nan[node] && out.iter().any(|x| x.is_infinite()) {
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
        node: usize,
        order: &[usize],
        inputs: &[&[f64]],
        buffers: &Buffers,
        moved: &mut [Option<Buffers>; 2],
    ) -> Result<Option<Vec<f64>>> {
        let Node::Call { transform, args, domain: Some((place, domain)), .. } = &self.program.nodes[node]
        else {
            return Ok(None);
        };
        let (arg, values) = (args[*place], &buffers[args[*place]]);
        if let Domain::Closed(low, high) = *domain
            && values.iter().all(|x| (low..=high).contains(x))
        {
            return Ok(None);
        }
        let worst = matches!(domain, Domain::Closed(..));
        let slot = &mut moved[usize::from(worst)];
        let moved = &match slot {
            Some(moved) => moved,
            None => slot.insert(self.moved(order, inputs, values.len(), worst)?),
        }[arg];
        let Domain::Closed(low, high) = *domain else {
            let signed = *domain == Domain::Positive;
            let outside = |x: f64, moved: f64| {
                (if signed { x } else { x.abs() }) <= (moved - x).abs().max(0.0) && x.abs() < f64::INFINITY
            };
            let any = values.iter().zip(moved).fold(false, |any, (&x, &moved)| any | outside(x, moved));
            return Ok(any.then(|| {
                values
                    .iter()
                    .zip(moved)
                    .map(|(&x, &moved)| if outside(x, moved) { f64::NAN } else { x })
                    .collect()
            }));
        };
        let operands = self.program.nodes[arg].args();
        let admit = |i: usize| {
            let (x, inside) = (values[i], values[i].clamp(low, high));
            let roundoff =
                1e-14 * operands.iter().map(|&operand| buffers[operand][i].abs()).fold(x.abs(), f64::max);
            let excess = (x - inside).abs();
            if excess > roundoff + (moved[i] - x).abs().max(0.0) {
                return f64::NAN;
            }
            if excess > roundoff {
                let function = transform.name().into();
                self.note(node, excess, || Doubt::MovedIntoDomain { function, value: x, edge: inside });
            }
            inside
        };
        Ok(Some((0..values.len()).map(admit).collect()))
    }

    fn moved(&self, order: &[usize], inputs: &[&[f64]], count: usize, worst: bool) -> Result<Buffers> {
        let restricted = |&node: &usize| match &self.program.nodes[node] {
            Node::Call { args, domain: Some((place, _)), .. } => Some(args[*place]),
            _ => None,
        };
        // The inputs move by unequal shares, so that a difference of two of them moves too.
        let shifted = |(k, (input, noise)): (usize, (&&[f64], &Noise))| -> Vec<f64> {
            let share = if k % 2 == 0 { 1.0 } else { -1.0 } / (1.0 + 0.37 * (k / 2) as f64);
            input
                .iter()
                .map(|x| {
                    x + share
                        * (if worst { noise.worst } else { noise.typical } + 2.0 * f64::EPSILON * x.abs())
                })
                .collect()
        };
        let inputs: Vec<Vec<f64>> = inputs.iter().zip(&self.noise).enumerate().map(shifted).collect();
        let (order, mut buffers) = (
            self.program.needed(&order.iter().filter_map(restricted).collect::<Vec<_>>()),
            vec![Vec::new(); self.program.nodes.len()],
        );
        self.fill(&order, &inputs.iter().map(Vec::as_slice).collect::<Vec<_>>(), count, false, &mut buffers)?;
        Ok(buffers)
    }

    /// Why an output is not finite for these inputs: the function at fault and its argument.
    pub fn diagnose(&self, inputs: &[f64], place: &str) -> Option<Error> {
        let (program, mut buffers) = (self.program, vec![Vec::new(); self.program.nodes.len()]);
        self.fill(
            &program.needed(&program.outputs),
            &inputs.chunks(1).collect::<Vec<_>>(),
            1,
            true,
            &mut buffers,
        )
        .ok()?;
        let at_fault = |node: &usize| !buffers[*node][0].is_finite();
        let mut node = program.outputs.iter().copied().find(at_fault)?;
        while let Some(&arg) = match (program.nodes[node].shape(), program.nodes[node].args()) {
            (Some(Shape::Selection), args) => {
                [&args[0], &args[if buffers[args[0]][0] != 0.0 { 1 } else { 2 }]]
                    .into_iter()
                    .find(|arg| at_fault(arg))
            }
            (_, args) => args.iter().find(|arg| at_fault(arg)),
        } {
            node = arg;
        }
        let Node::Call { transform, args, domain, .. } = &program.nodes[node] else {
            return Some(Error::new(
                ErrorKind::Domain,
                format!("an input is too large for 64-bit floats at {place}"),
            ));
        };
        let number = |x: f64| {
            if x == 0.0 || (1e-4..1e9).contains(&x.abs()) { format!("{x}") } else { format!("{x:e}") }
        };
        let (name, listed) = (
            transform.name(),
            args.iter().map(|&arg| number(buffers[arg][0])).collect::<Vec<_>>().join(", "),
        );
        let message = match domain.map(|(place, domain)| (buffers[args[place]][0], domain)) {
            _ if buffers[node][0].is_infinite() => {
                format!("{name}({listed}) overflows at {place}; scale the argument")
            }
            Some((x, Domain::Closed(low, high))) if !(low..=high).contains(&x) => {
                let needs = if high.is_finite() {
                    format!("from {low} to {high}")
                } else {
                    format!("of at least {low}")
                };
                format!("{name} needs values {needs}, but its argument is {} at {place}", number(x))
            }
            Some((x, Domain::Positive)) if x <= 0.0 => {
                format!("{name} needs positive values, but its argument is {} at {place}", number(x))
            }
            Some((x, Domain::Positive | Domain::NonZero)) => {
                let within = if x == 0.0 { "" } else { " within the error of the input" };
                format!(
                    "{name} is undefined at zero, and its argument reaches zero{within}: it is {} at {place}",
                    number(x)
                )
            }
            _ => format!("{name}({listed}) gives NaN at {place}"),
        };
        Some(Error::new(ErrorKind::Domain, message))
    }
}
