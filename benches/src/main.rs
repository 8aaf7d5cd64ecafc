//! itnt's side of the benchmarks. `benches/run` calls it once for each measurement, and reads one JSON object.

mod anneal;
mod hard;
mod questions;

use std::io::Write;
use std::time::Instant;

use itnt::io::{Array, Dtype, Input, Kind};
use itnt::prelude::*;
use itnt::tt::Multiplier;
use itnt::tt::linalg::{Matrix, product};
use rayon::prelude::*;
use serde_json::{Value, json};

/// The last result and the least time of up to `most` runs. Slow work is repeated less.
fn best_of<R>(most: usize, mut work: impl FnMut() -> Result<R>) -> Result<(R, f64)> {
    let (start, mut best, mut runs) = (Instant::now(), f64::INFINITY, 0);
    loop {
        let before = Instant::now();
        let result = work()?;
        (best, runs) = (best.min(before.elapsed().as_secs_f64()), runs + 1);
        if runs == most || start.elapsed().as_secs_f64() > 4.0 {
            return Ok((result, best));
        }
    }
}

fn number<N: std::str::FromStr>(text: &str) -> Result<N> {
    text.parse().map_err(|_| Error::invalid(format!("'{text}' is not a number")))
}

fn load(path: &str) -> Result<Field> {
    itnt::io::load(path)?.into_real()
}

/// A method that ends in `/sampled` runs without enumeration, as it would on a larger grid.
fn options<'a>(method: &'a str, rank: &str) -> Result<(&'a str, Options)> {
    let sampled = method.strip_suffix("/sampled");
    Ok((
        sampled.unwrap_or(method),
        Options::new().with_max_rank(number::<usize>(rank)?).with_enumeration(sampled.is_none()),
    ))
}

fn square(input: &str, method: &str, rank: &str, output: &str) -> Result<Value> {
    let (field, (method, options)) = (load(input)?, options(method, rank)?);
    let engine = Engine::with_multiplier(method)?;
    let (outcome, seconds) = best_of(15, || engine.hadamard(field.train(), field.train(), &options))?;
    itnt::io::save(&Field::bare(outcome.value)?.into(), output)?;
    Ok(
        json!({ "seconds": seconds, "reported": outcome.report.error, "method": outcome.report.method, "sweeps": outcome.report.iterations }),
    )
}

/// The time of one product of each train. Ten short ones take turns with a long one, so that a busy machine slows
/// both alike.
fn lengths(short: &str, long: &str, method: &str, rank: &str) -> Result<Value> {
    let (fields, (method, options)) = ([(load(short)?, 10), (load(long)?, 1)], options(method, rank)?);
    let (engine, mut seconds) = (Engine::with_multiplier(method)?, [f64::INFINITY; 2]);
    for _ in 0..3 {
        for (best, (field, calls)) in seconds.iter_mut().zip(&fields) {
            let square = |_| engine.hadamard(field.train(), field.train(), &options).map(drop);
            *best = best.min(best_of(1, || (0..*calls).try_for_each(square))?.1 / f64::from(*calls));
        }
    }
    Ok(json!({ "short": seconds[0], "long": seconds[1] }))
}

fn eval(input: &str, expression: &str, method: &str, rank: &str, output: &str) -> Result<Value> {
    let (inputs, (method, options)) = (Inputs::new().field("T", load(input)?), options(method, rank)?);
    let evaluator = Evaluator::new(options).with_method(if method == "iterative" {
        Method::Iterative
    } else {
        Method::Auto
    });
    let (outcome, seconds) = best_of(15, || evaluator.evaluate(expression, &inputs))?;
    itnt::io::save(&outcome.value, output)?;
    Ok(
        json!({ "seconds": seconds, "reported": outcome.report.error, "sweeps": outcome.report.iterations, "converged": outcome.report.converged }),
    )
}

/// Builds the paper's wave as a train, and then its sign.
fn wave(omega: &str, bits: &str) -> Result<Value> {
    let (axis, evaluator) =
        (Inputs::new().axis(Axis::interval("x", 0.0, 64.0, number(bits)?)?), Evaluator::new(Options::new()));
    let (sign, seconds) = best_of(15, || {
        let wave = evaluator
            .evaluate(&format!("cos({omega}*x) - 0.000035*(x - 2)^3 + 0.001*x^2 - 0.02"), &axis)?
            .value;
        evaluator.evaluate("sign(f)", &Inputs::new().field("f", wave))?.value.into_real()
    })?;
    Ok(json!({ "seconds": seconds, "rank": sign.train().rank(), "sum": sign.sum()?.value() }))
}

/// The rate of faer's matrix product, and that of the sketch's contractions, taken in turns.
fn flops(input: &str, rank: &str) -> Result<Value> {
    let matrix = Matrix::from_fn(2000, 2000, |i, j| ((i * j) % 7) as f64);
    let (field, (_, options)) = (load(input)?, options("", rank)?);
    let (train, width) = (field.train(), number::<f64>(rank)? * 1.5);
    let (sites, mut count) = (train.sites() as i32, 0.0);
    for (site, core) in (0..).zip(train.cores()) {
        let (left, right) = (core.left() as f64, core.right() as f64);
        let [before, after] = [site, sites - 1 - site].map(|bits| 2f64.powi(bits).min(width));
        // Two products for each row and digit. A bond that keeps all its prefixes needs no sketch.
        let extend = 2.0 * 2.0 * left * right * (left + right);
        count += before * extend + if 2f64.powi(site) > width { after * extend } else { 0.0 };
        if 2.0 * before > after {
            count += 2.0 * 2.0 * (2.0 * before) * after * right * (right + 1.0) / 2.0;
        }
    }
    let (engine, mut seconds, mut peak) = (Engine::with_multiplier("sketch")?, f64::INFINITY, 0.0f64);
    for _ in 0..3 {
        peak = peak.max(2.0 * 2000f64.powi(3) / best_of(3, || Ok(product(matrix.view(), matrix.view())))?.1);
        seconds = seconds.min(best_of(1, || engine.hadamard(train, train, &options))?.1);
    }
    Ok(json!({ "seconds": seconds, "peak_rate": peak, "rate": count / seconds }))
}

/// The rate of faer's matrix product, and that of a whole visit of `T*T`. Only the products with the grid's values
/// count: making them, and the Gram matrix and the projection of each unfolding from the first cut on.
fn visit_rate(input: &str, rank: &str) -> Result<Value> {
    let (_, options) = options("", rank)?;
    let field = load(input)?;
    let field = Field::new(field.train().round(&options)?.value, field.grid().clone())?;
    let rank = number::<f64>(rank)?;
    let points = field.grid().points().value();
    let width = ((1.5 * rank) as u64).next_power_of_two() as f64;
    let count = points * (4.0 * rank + width) + 8.0 * rank * (points * rank / width - rank * rank);
    let matrix = Matrix::from_fn(2000, 2000, |i, j| ((i * j) % 7) as f64);
    let peak = 2.0 * 2000f64.powi(3) / best_of(5, || Ok(product(matrix.view(), matrix.view())))?.1;
    let seconds = best_of(5, || Engine::default().hadamard(field.train(), field.train(), &options))?.1;
    Ok(json!({ "peak_rate": peak, "rate": count / seconds }))
}

/// The same multiplier linked in and loaded, in turns, so that a busy machine slows both alike.
fn abi(input: &str, library: &str, rank: &str) -> Result<Value> {
    let (field, (_, options), loaded) =
        (load(input)?, options("", rank)?, itnt::plugin::Plugin::open(library)?.multipliers.remove(0));
    let mut seconds = [f64::INFINITY; 2];
    for _ in 0..15 {
        for (best, multiplier) in
            seconds.iter_mut().zip([&itnt_density_matrix::DensityMatrix as &dyn Multiplier, &*loaded])
        {
            *best = best.min(best_of(1, || multiplier.multiply(field.train(), field.train(), &options))?.1);
        }
    }
    Ok(json!({ "linked": seconds[0], "loaded": seconds[1] }))
}

fn shape(text: &str) -> Result<[usize; 3]> {
    text.split(',')
        .map(number)
        .collect::<Result<Vec<_>>>()?
        .try_into()
        .map_err(|_| Error::invalid("a shape has three lengths"))
}

fn generate(lengths: &str, output: &str) -> Result<Value> {
    let shape = shape(lengths)?;
    let (flame, planes) = (itnt::demo::Flame::new(shape, 0), (0..shape[0]).collect::<Vec<_>>());
    itnt::io::write_atomically(output, |out| {
        for batch in planes.chunks(16) {
            let bytes = |&index: &usize| {
                flame.plane(index).into_iter().flat_map(f32::to_le_bytes).collect::<Vec<u8>>()
            };
            batch
                .par_iter()
                .map(bytes)
                .collect::<Vec<_>>()
                .iter()
                .try_for_each(|plane| out.write_all(plane))?;
        }
        Ok(())
    })?;
    Ok(json!({}))
}

fn compress(input: &str, lengths: &str, rank: &str, output: &str) -> Result<Value> {
    let (shape, (_, options)) = (shape(lengths)?.map(|len| len as u64), options("", rank)?);
    let (outcome, seconds) = best_of(3, || {
        Array::from_input(&Input::open(input, &options)?, 0, &shape, Dtype::F32)?
            .compress(Layout::Interleaved, &options)
    })?;
    itnt::io::save(&outcome.value, output)?;
    Ok(json!({ "seconds": seconds, "reported": outcome.report.error }))
}

/// The paper's first application, after the compression.
fn analyse(input: &str, rank: &str) -> Result<Value> {
    let (field, (_, options)) = (load(input)?, options("", rank)?);
    let (evaluator, inputs) = (Evaluator::new(options.clone()), Inputs::new().field("T", field.clone()));
    let (rate, rate_seconds) = best_of(2, || evaluator.evaluate("exp(-17865.2/T)", &inputs))?;
    let (maximum, maximum_seconds) =
        best_of(2, || Ok(itnt::opt::maxima(&field, 1, &options)?.candidates[0].value.value()))?;
    let (volume, volume_seconds) = best_of(2, || {
        evaluator.evaluate(&format!("T > {}", 0.9 * maximum), &inputs)?.value.into_real()?.sum()
    })?;
    Ok(
        json!({ "seconds": [rate_seconds, maximum_seconds, volume_seconds], "rate_error": rate.report.error, "maximum": maximum, "volume": volume.value() }),
    )
}

/// The median time of nine annealing runs, and their worst objective.
fn annealing(input: &str, goal: &str) -> Result<Value> {
    let problem =
        itnt::io::read(&Input::open(input, &Options::new())?, Kind::Problem, None)?.into_problem()?;
    let goal = number::<f64>(goal)? as usize;
    let run = |seed| best_of(1, || Ok(anneal::anneal(&problem, goal, seed)));
    let mut runs = (0..9).map(run).collect::<Result<Vec<_>>>()?;
    runs.sort_by(|a, b| a.1.total_cmp(&b.1));
    Ok(json!({ "seconds": runs[4].1, "objective": runs.iter().map(|run| run.0).max() }))
}

fn main() -> Result<()> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let result = match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["square", input, method, rank, output] => square(input, method, rank, output),
        ["eval", input, expression, method, rank, output] => eval(input, expression, method, rank, output),
        ["lengths", short, long, method, rank] => lengths(short, long, method, rank),
        ["wave", omega, bits] => wave(omega, bits),
        ["flops", input, rank] => flops(input, rank),
        ["visit-rate", input, rank] => visit_rate(input, rank),
        ["abi", input, library, rank] => abi(input, library, rank),
        ["generate", shape, output] => generate(shape, output),
        ["compress", input, shape, rank, output] => compress(input, shape, rank, output),
        ["hard", first, each, name] => hard::run(number(first)?, number(each)?, name),
        ["black-box", name, layout, tol] => questions::black_box(name, layout, tol),
        ["along", call, bits] => questions::along(call, bits),
        ["answer", input, question] => questions::answer(input, question),
        ["anneal", input, goal] => annealing(input, goal),
        ["analyse", input, rank] => analyse(input, rank),
        _ => Err(Error::invalid("this program is run by benches/run")),
    };
    Ok(writeln!(std::io::stdout(), "{}", result?)?)
}
