//! The paper's route: each function of an expression in turn, from primitives alone.

mod scaling;

use std::collections::BTreeMap;

pub(crate) use scaling::rescaled;
use tt_core::{Cross, ErrorKind, Result, Train};

use crate::expression::{Node, Program};
use crate::{Algebra, Shape};

/// A weighted sum of computed nodes plus a constant. Sums stay in this form until a function needs their
/// train, so that a long one is rounded once.
#[derive(Clone, Default)]
struct Combination {
    weights: BTreeMap<usize, f64>,
    constant: f64,
}

/// Computes `root`. `last` does the final step where that is a single sum or product, and `algebra` all others.
pub(crate) fn run(
    program: &Program,
    root: usize,
    inputs: &[&Train],
    algebra: &Algebra,
    last: &Algebra,
) -> Result<Train> {
    let (mut trains, mut combinations) =
        (BTreeMap::<usize, Train>::new(), BTreeMap::<usize, Combination>::new());
    let order = program.needed(&[root]);
    let mut uses = vec![0usize; program.nodes.len()];
    order.iter().flat_map(|&node| program.nodes[node].args()).for_each(|&arg| uses[arg] += 1);
    for node in order {
        let mut combination = Combination { weights: [(node, 1.0)].into(), constant: 0.0 };
        match &program.nodes[node] {
            Node::Input(input) => _ = trains.insert(node, inputs[*input].clone()),
            Node::Constant(value) => combination = Combination { constant: *value, ..Combination::default() },
            Node::Call { args, shape: Shape::Linear(weights), .. } => {
                combination.weights.clear();
                for (arg, weight) in args.iter().zip(weights) {
                    combinations[arg].weights.iter().for_each(|(&term, inner)| {
                        *combination.weights.entry(term).or_default() += weight * inner
                    });
                    combination.constant += weight * combinations[arg].constant;
                }
            }
            Node::Call { transform, args, shape, .. } => {
                for arg in args {
                    if !trains.contains_key(arg) {
                        trains.insert(*arg, sum(&combinations[arg], &trains, algebra)?);
                    }
                }
                let values: Vec<&Train> = args.iter().map(|arg| &trains[arg]).collect();
                let one_product = *shape == Shape::Polynomial
                    && args.len() == 2
                    && program.nodes[args[1]].constant().is_none_or(|power| power == 2.0);
                let train = match transform
                    .iterate(if node == root && one_product { last } else { algebra }, &values)
                {
                    Err(error) if error.kind() == ErrorKind::Unsupported && algebra.lenient => {
                        let kernel = |args: &[&[f64]], out: &mut [f64]| transform.values(args, out);
                        algebra.counted(
                            Cross::new(&values, &kernel)?.on_grid(algebra.grid())?.run(algebra.options())?,
                        )
                    }
                    other => other?,
                };
                values[0]
                    .check_same_sites(&train)
                    .map_err(|error| error.within(format!("'{}' changed the sites", transform.name())))?;
                trains.insert(node, train);
            }
        }
        for arg in program.nodes[node].args() {
            uses[*arg] -= 1;
            if uses[*arg] == 0 {
                combinations.remove(arg);
            }
        }
        combinations.insert(node, combination);
    }
    trains.remove(&root).map_or_else(|| sum(&combinations[&root], &trains, last), Ok)
}

fn sum(combination: &Combination, trains: &BTreeMap<usize, Train>, algebra: &Algebra) -> Result<Train> {
    let mut terms: Vec<(f64, &Train)> = combination
        .weights
        .iter()
        .filter(|term| *term.1 != 0.0)
        .map(|(node, &weight)| (weight, &trains[node]))
        .collect();
    let one = algebra.constant(1.0)?;
    match terms[..] {
        [] => algebra.constant(combination.constant),
        [(weight, train)] => algebra.affine(train, weight, combination.constant),
        _ => {
            terms.push((combination.constant, &one));
            algebra.sum(&terms)
        }
    }
}
