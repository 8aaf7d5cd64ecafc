//! A function's two routes, held to its examples and to each other.

use itnt_ops::Algebra;
use proptest::prelude::*;
use tt_core::{Cross, Engine, ErrorKind, Grid, Options, Result, Train, ensure};

use super::{Function, NO_VALUES, at_share, if_supported};
use crate::laws::findings::{Case, Findings};
use crate::laws::strategies::{Recipe, recipes};
use crate::laws::{AGREEMENT, agrees, is_honest, relative_error};

/// The accuracy of each step of an iteration: near roundoff, so that what is left is the function's own error.
const STEP_TOL: f64 = 1e-13;
/// A known value below this is compared as if it had this size.
const LEAST_SIZE: f64 = 1e-3;

const NO_ITERATION: Case = Case::DoesNotApply("it has no iteration");

/// How a case departs from a first argument in its narrow window, with the base parameters.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Change {
    None,
    WideWindow,
    /// Another number for a later argument.
    Number(usize),
    /// A train for a later argument.
    Train(usize),
}

pub fn known_values(function: &Function, findings: &mut Findings) {
    const LAW: &str = "its known values";
    let examples = function.0.examples();
    if examples.is_empty() {
        return findings.skip(LAW, "it gives no examples");
    }
    findings.hold(LAW, 1, Just(examples), |examples| {
        for (args, want) in examples {
            ensure!(
                function.0.arity().contains(&args.len()) && !args.is_empty(),
                "an example has {} arguments",
                args.len()
            );
            let values = function.batch(std::slice::from_ref(&args))?;
            for got in
                values.into_iter().chain(iterated(function, &constants(&args)?)?).map(|values| values[0])
            {
                let is_near = (got - want).abs() <= AGREEMENT * want.abs().max(LEAST_SIZE);
                ensure!(is_near, "at {args:?} it gives {got}, and should give {want}");
            }
        }
        Ok(Case::Held)
    });
}

pub fn check(function: &Function, findings: &mut Findings) {
    findings.hold("agreement of the iteration with the dense answer", 6, recipes(), |recipe| {
        let mut shown = NO_ITERATION;
        for arity in function.arities() {
            let later = (1..arity).flat_map(|place| [Change::Number(place), Change::Train(place)]);
            for change in [Change::None, Change::WideWindow].into_iter().chain(later) {
                let case = routes_agree(function, &arguments(function, &recipe, arity, change)?, change);
                if case.map_err(|error| error.within(change.describe()))? == Case::Held {
                    shown = Case::Held;
                }
            }
        }
        Ok(shown)
    });
    let plain = |recipe: &Recipe| arguments(function, recipe, *function.arities().start(), Change::None);
    findings.hold("the rank cap and an honest error", 16, (recipes(), 1..4usize), |(recipe, cap)| {
        let args = plain(&recipe)?;
        let Some(want) = function.dense(&dense_arguments(&args)?)? else { return Ok(NO_VALUES) };
        let kernel = |args: &[&[f64]], out: &mut [f64]| function.0.values(args, out);
        let options = Options::new().with_max_rank(cap).with_enumeration(recipe.seed.is_multiple_of(2));
        let got = Cross::new(&args.iter().collect::<Vec<_>>(), &kernel)?.run(&options)?;
        ensure!(got.value.rank() <= cap, "the rank is {}, and the cap {cap}", got.value.rank());
        if !got.report.converged {
            return Ok(Case::DoesNotApply("the cross never converged"));
        }
        is_honest(got.report.error, relative_error(&got.value.to_dense()?, &want)).map(|()| Case::Held)
    });
    findings.hold("the same iteration for the same seed", 2, recipes(), |recipe| {
        let args = plain(&recipe)?;
        let Some(first) = iterated(function, &args)? else { return Ok(NO_ITERATION) };
        ensure!(Some(first) == iterated(function, &args)?, "two runs differ");
        Ok(Case::Held)
    });
}

impl Change {
    fn describe(self) -> String {
        match self {
            Self::None => "with its usual arguments".into(),
            Self::WideWindow => "with a wider first argument".into(),
            Self::Number(place) => format!("with another number as argument {}", place + 1),
            Self::Train(place) => format!("with a train as argument {}", place + 1),
        }
    }
}

fn constants(numbers: &[f64]) -> Result<Vec<Train>> {
    numbers.iter().map(|&number| Train::constant(&[2], number)).collect()
}

fn dense_arguments(args: &[Train]) -> Result<Vec<Vec<f64>>> {
    args.iter().map(Train::to_dense).collect()
}

fn arguments(function: &Function, recipe: &Recipe, arity: usize, change: Change) -> Result<Vec<Train>> {
    let mut numbers = function.base(arity);
    if let Change::Number(place) = change {
        // A whole step keeps a parameter that counts something whole.
        let window = function.window(&numbers, place, false);
        numbers[place] = (numbers[place] + 1.0).clamp(window.low(), window.high());
    }
    let one = Train::constant(&recipe.dims, 1.0)?;
    let argument = |place: usize| {
        if place > 0 && change != Change::Train(place) {
            return Ok(one.clone().scaled(numbers[place]));
        }
        let window = function.window(&numbers, place, change == Change::WideWindow);
        let raw = recipe.train::<f64>(1 + place)?;
        let largest =
            raw.to_dense()?.iter().fold(f64::MIN_POSITIVE.sqrt(), |largest, x| x.abs().max(largest));
        let middle = at_share(window, 0.5);
        Train::sum_of(&[((window.high() - middle) / largest, &raw), (middle, &one)])
    };
    (0..arity).map(argument).collect()
}

fn iterated(function: &Function, args: &[Train]) -> Result<Option<Vec<f64>>> {
    Ok(run(function, args)?.map(|run| run.values))
}

struct Run {
    values: Vec<f64>,
    converged: bool,
}

fn run(function: &Function, args: &[Train]) -> Result<Option<Run>> {
    let engine = Engine::default();
    let grid = Grid::of_sites(&args[0].dims())?;
    let algebra = Algebra::new(&engine, &grid, Options::new().with_tol(STEP_TOL));
    let Some(train) = if_supported(function.0.iterate(&algebra, &args.iter().collect::<Vec<_>>()))? else {
        return Ok(None);
    };
    args[0].check_same_sites(&train)?;
    Ok(Some(Run { values: train.to_dense()?, converged: algebra.tally().converged }))
}

/// With other than its usual arguments an iteration may refuse, or say that it did not converge. It may not be wrong.
fn routes_agree(function: &Function, args: &[Train], change: Change) -> Result<Case> {
    let may_refuse = change != Change::None;
    let got = match run(function, args) {
        Err(error) if may_refuse && error.kind() != ErrorKind::Plugin => return Ok(NO_ITERATION),
        Ok(Some(run)) if may_refuse && !run.converged => return Ok(NO_ITERATION),
        Ok(None) => return Ok(NO_ITERATION),
        other => other?.map(|run| run.values).unwrap_or_default(),
    };
    let values = dense_arguments(args)?;
    match function.dense(&values)? {
        Some(want) if may_refuse && want.iter().any(|x| !x.is_finite()) => return Ok(NO_ITERATION),
        // An answer of zero has no relative error.
        Some(want) if want.iter().all(|&x| x == 0.0) => {
            agrees(&got.iter().map(|x| x + 1.0).collect::<Vec<_>>(), &vec![1.0; want.len()])?;
        }
        Some(want) => agrees(&got, &want)?,
        // With no values, its result on a constant train stands in for one.
        None => {
            let first: Vec<f64> = values.iter().map(|arg| arg[0]).collect();
            iterated(function, &constants(&first)?)?
                .map_or(Ok(()), |alone| agrees(&got[..1], &alone[..1]))?;
        }
    }
    Ok(Case::Held)
}
