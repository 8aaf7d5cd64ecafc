//! From an expression to a graph of real operations, with constants folded and repeats shared.
//!
//! A complex value becomes a pair of real nodes, so a function needs no complex code: only the formulas of
//! its parts.

use std::collections::HashMap;
use std::sync::Arc;

use tt_core::{Error, ErrorKind, Remedy, Result, ensure};

use super::{Expression, Operator, Term, logic};
use crate::{Domain, Interval, Shape, Transform, transforms};

/// The place of a node in its program.
pub(crate) type NodeId = usize;

#[derive(Clone)]
pub(crate) enum Node {
    Input(usize),
    Constant(f64),
    Call {
        transform: Arc<dyn Transform>,
        operator: Operator,
        args: Vec<NodeId>,
        shape: Shape,
        domain: Option<(usize, Domain)>,
    },
}

impl Node {
    pub fn args(&self) -> &[usize] {
        if let Self::Call { args, .. } = self { args } else { &[] }
    }

    pub fn shape(&self) -> Option<&Shape> {
        if let Self::Call { shape, .. } = self { Some(shape) } else { None }
    }

    pub fn operator(&self) -> Operator {
        if let Self::Call { operator, .. } = self { *operator } else { Operator::Other }
    }

    /// Limits on a call whose arguments lie within these, unless its function knows none.
    pub fn bounds(&self, limits: &[Interval]) -> Option<Interval> {
        match self {
            // A square is never negative, which a product of two intervals does not know.
            Self::Call { operator: Operator::Mul, args, .. } if args[0] == args[1] => {
                Some(limits[0].pow(Interval::point(2.0)))
            }
            Self::Call { transform, .. } => transform.bounds(limits),
            _ => None,
        }
    }

    pub fn constant(&self) -> Option<f64> {
        if let Self::Constant(value) = self { Some(*value) } else { None }
    }
}

/// A name, with the real inputs that are its real part and its imaginary part.
#[derive(Clone)]
pub(crate) struct Variable {
    pub name: String,
    pub real: usize,
    pub imaginary: Option<usize>,
}

#[derive(Clone, Default)]
pub(crate) struct Program {
    /// Each node comes after its arguments.
    pub nodes: Vec<Node>,
    /// The real part, and the imaginary part if there is one.
    pub outputs: Vec<usize>,
    /// The results of logical operators, which are 0 or 1.
    pub conditions: Vec<NodeId>,
    known: HashMap<(String, Vec<u64>), usize>,
}

/// The nodes of a real and an imaginary part.
type Pair = [usize; 2];

pub(crate) fn check_arity(transform: &(impl Transform + ?Sized), count: usize) -> Result<()> {
    let arity = transform.arity();
    let name = transform.name();
    ensure!(
        count != 1 || !matches!(name, "max" | "min"),
        "'{name}' takes 2 arguments, not 1; a{name}(f, AXIS...) reduces along axes"
    );
    let wanted = if arity.start() == arity.end() {
        arity.start().to_string()
    } else {
        format!("{} to {}", arity.start(), arity.end())
    };
    ensure!(
        count > 0 && arity.contains(&count),
        "'{name}' takes {wanted} argument{}, not {count}",
        if wanted == "1" { "" } else { "s" }
    );
    Ok(())
}

impl Program {
    pub fn new(expression: &Expression, variables: &[Variable]) -> Result<Self> {
        let mut program = Self::default();
        let zero = program.constant(0.0);
        let scope = program.scope(variables);
        let [real, imaginary] = program.lower(expression, &scope, 0)?;
        program.outputs = if imaginary == zero { vec![real] } else { vec![real, imaginary] };
        Ok(program)
    }

    /// The program whose outputs are the arguments of an expression's outermost call. They must be real.
    pub fn of_arguments(expression: &Expression, variables: &[Variable]) -> Result<Self> {
        let mut program = Self::default();
        let zero = program.constant(0.0);
        let scope = program.scope(variables);
        for &arg in expression.root().args() {
            let [real, imaginary] = program.lower(&expression.part(arg), &scope, 0)?;
            ensure!(imaginary == zero, "the expression is complex; take its abs, real or imag first");
            program.outputs.push(real);
        }
        Ok(program)
    }

    fn scope(&mut self, variables: &[Variable]) -> Vec<(String, Pair)> {
        let zero = self.constant(0.0);
        let mut input = |index: usize| self.input(index);
        variables
            .iter()
            .map(|v| (v.name.clone(), [input(v.real), v.imaginary.map_or(zero, &mut input)]))
            .collect()
    }

    /// A real expression of real inputs.
    pub fn of_reals(expression: &Expression, names: &[impl ToString]) -> Result<Self> {
        let variable =
            |(real, name): (usize, &_)| Variable { name: ToString::to_string(name), real, imaginary: None };
        let program = Self::new(expression, &names.iter().enumerate().map(variable).collect::<Vec<_>>())?;
        ensure!(program.outputs.len() == 1, "the expression must be real here");
        Ok(program)
    }

    fn intern(&mut self, key: (String, Vec<u64>), node: Node) -> usize {
        *self.known.entry(key).or_insert_with(|| {
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }

    pub fn input(&mut self, slot: usize) -> NodeId {
        self.intern(("input".into(), vec![slot as u64]), Node::Input(slot))
    }

    /// The call of a registered function.
    pub fn call_named(&mut self, function: &str, args: &[NodeId]) -> Result<NodeId> {
        self.call(transforms().get(function)?, args.to_vec(), true)
    }

    pub fn constant(&mut self, value: f64) -> NodeId {
        self.intern((String::new(), vec![(value + 0.0).to_bits()]), Node::Constant(value + 0.0))
    }

    /// `depth` counts how many formulas of complex parts enclose this expression.
    fn lower(&mut self, expression: &Expression, scope: &[(String, Pair)], depth: usize) -> Result<Pair> {
        ensure!(depth < 8, "the formulas of complex parts refer to each other in a circle");
        let zero = self.constant(0.0);
        let mut pairs = Vec::<Pair>::new();
        for item in &expression.items {
            let pair = match &item.term {
                Term::Number(value) => Ok([self.constant(*value), zero]),
                Term::Name(name) => self.lookup(name, scope),
                Term::Call { function, args } => {
                    let args: Vec<Pair> = args.iter().map(|&arg| pairs[arg]).collect();
                    if logic::is_derived(function, args.len()) {
                        ensure!(
                            args.iter().all(|arg| arg[1] == zero),
                            "'{function}' takes no complex argument"
                        );
                        let reals: Vec<NodeId> = args.iter().map(|arg| arg[0]).collect();
                        self.derived(function, &reals).map(|real| [real, zero])
                    } else {
                        transforms().get(function).and_then(|transform| self.apply(transform, &args, depth))
                    }
                }
            };
            pairs.push(pair.map_err(|error| if depth == 0 { item.locate(error) } else { error })?);
        }
        Ok(pairs[pairs.len() - 1])
    }

    fn lookup(&mut self, name: &str, scope: &[(String, Pair)]) -> Result<Pair> {
        if let Some((_, pair)) = scope.iter().find(|(known, _)| known == name) {
            return Ok(*pair);
        }
        let constants =
            [("pi", [std::f64::consts::PI, 0.0]), ("e", [std::f64::consts::E, 0.0]), ("i", [0.0, 1.0])];
        if let Some((_, parts)) = constants.iter().find(|(known, _)| *known == name) {
            return Ok(parts.map(|part| self.constant(part)));
        }
        ensure!(transforms().get(name).is_err(), "'{name}' is a function; write {name}(...)");
        let message = format!("unknown name '{name}'; bind it to a field or an axis");
        Err(Error::invalid(message).remedied_by(Remedy::Bind(name.into())))
    }

    fn apply(&mut self, transform: Arc<dyn Transform>, args: &[Pair], depth: usize) -> Result<Pair> {
        check_arity(&*transform, args.len())?;
        let zero = self.constant(0.0);
        if args.iter().all(|arg| arg[1] == zero) && transform.shape(&vec![None; args.len()]) != Shape::Complex
        {
            return Ok([self.call(transform, args.iter().map(|arg| arg[0]).collect(), depth > 0)?, zero]);
        }
        let parts = transform.complex_parts();
        let parts = parts.ok_or_else(|| {
            Error::invalid(format!(
                "'{}' takes no complex argument; take abs, real or imag first",
                transform.name()
            ))
        })?;
        let named = |(letter, arg): (char, &Pair)| {
            [(letter.to_string(), [arg[0], zero]), (format!("{letter}i"), [arg[1], zero])]
        };
        let scope: Vec<(String, Pair)> = ('a'..='z').zip(args).flat_map(named).collect();
        let mut part =
            |formula: &str| Ok::<_, Error>(self.lower(&Expression::parse(formula)?, &scope, depth + 1)?[0]);
        Ok([part(parts[0])?, part(parts[1])?])
    }

    /// With `simplify`, terms that are zero vanish, as most terms of a complex formula do for real arguments.
    pub fn call(&mut self, transform: Arc<dyn Transform>, args: Vec<usize>, simplify: bool) -> Result<usize> {
        let constants: Vec<Option<f64>> = args.iter().map(|&arg| self.nodes[arg].constant()).collect();
        // A missing constant is left to the rules for missing points.
        let known = |constant: &Option<f64>| constant.filter(|value| !value.is_nan());
        let constants: Vec<Option<f64>> = constants.iter().map(known).collect();
        if let Some(values) = constants.iter().copied().collect::<Option<Vec<f64>>>() {
            let mut value = [0.0];
            match transform.values(&values.chunks(1).collect::<Vec<_>>(), &mut value) {
                Ok(()) if value[0].is_finite() => return Ok(self.constant(value[0])),
                Ok(()) => {
                    let listed = values.iter().map(f64::to_string).collect::<Vec<_>>().join(", ");
                    return Err(Error::new(
                        ErrorKind::Domain,
                        format!("{}({listed}) is {}", transform.name(), value[0]),
                    ));
                }
                Err(error) if error.kind() != ErrorKind::Unsupported => return Err(error),
                Err(_) => {}
            }
        }
        let (shape, domain) = (transform.shape(&constants), transform.domain(&constants));
        let sound = match &shape {
            Shape::Linear(weights) => weights.len() == args.len(),
            Shape::Kinked(others) => others.iter().all(|&other| other < args.len()),
            Shape::Selection => args.len() == 3,
            _ => true,
        };
        ensure!(
            sound && domain.is_none_or(|domain| domain.0 < args.len()),
            "'{}' describes arguments that it does not have",
            transform.name()
        );
        if let (Shape::Linear(weights), true) = (&shape, simplify) {
            let terms: Vec<usize> =
                (0..args.len()).filter(|&k| weights[k] != 0.0 && constants[k] != Some(0.0)).collect();
            match terms[..] {
                [] => return Ok(self.constant(0.0)),
                [only] if weights[only] == 1.0 => return Ok(args[only]),
                _ => {}
            }
        }
        let key = (format!("{}()", transform.name()), args.iter().map(|&arg| arg as u64).collect());
        let operator = Operator::named(transform.name());
        Ok(self.intern(key, Node::Call { transform, operator, args, shape, domain }))
    }
}
