//! The laws of a transform.

use itnt_ops::{Algebra, Domain, Transform};
use tt_core::{Cross, Engine, ErrorKind, Grid, Options, Result, Train, ensure};

use super::strategies::{Recipe, recipes};
use super::{agrees, hold, is_honest, relative_error};

/// The arguments of one case: a train inside the domain, then parameters. These come from the first example if
/// there is one, and are 2, 3 and so on otherwise.
fn arguments(transform: &dyn Transform, recipe: &Recipe) -> Result<Vec<Train>> {
    let example = transform
        .examples()
        .into_iter()
        .next()
        .map(|example| example.0)
        .filter(|args| transform.arity().contains(&args.len()));
    let numbers =
        example.unwrap_or_else(|| (0..*transform.arity().start()).map(|place| place as f64 + 1.0).collect());
    let constants: Vec<Option<f64>> =
        numbers.iter().enumerate().map(|(place, &number)| (place > 0).then_some(number)).collect();
    let (low, high) = match transform.domain(&constants) {
        Some((0, Domain::Closed(low, high))) => {
            let start = if low.is_finite() { low } else { high.min(1.5) - 3.0 };
            let end = high.min(start + 3.0);
            (start + 0.05 * (end - start), end - 0.05 * (end - start))
        }
        Some((0, _)) => (0.25, 3.0),
        _ => (-1.3, 1.4),
    };
    let (raw, one) = (recipe.train::<f64>(1)?, Train::constant(&recipe.dims, 1.0)?);
    let largest = raw.to_dense()?.iter().fold(1e-9, |largest, x| x.abs().max(largest));
    let first = Train::sum_of(&[((high - low) / 2.0 / largest, &raw), (low.midpoint(high), &one)])?;
    Ok([first].into_iter().chain(numbers.iter().skip(1).map(|&number| one.clone().scaled(number))).collect())
}

/// Gives none for a route that the transform does not have.
fn if_supported<R>(result: Result<R>) -> Result<Option<R>> {
    result
        .map(Some)
        .or_else(|error| if error.kind() == ErrorKind::Unsupported { Ok(None) } else { Err(error) })
}

fn dense(transform: &dyn Transform, args: &[Vec<f64>]) -> Result<Option<Vec<f64>>> {
    let mut out = vec![0.0; args.first().map_or(0, Vec::len)];
    Ok(if_supported(transform.values(&args.iter().map(Vec::as_slice).collect::<Vec<_>>(), &mut out))?
        .map(|()| out))
}

fn iterated(transform: &dyn Transform, args: &[Train], options: &Options) -> Result<Option<Vec<f64>>> {
    let (engine, grid) = (Engine::default(), Grid::of_sites(&args[0].dims())?);
    let train = if_supported(
        transform.iterate(&Algebra::new(&engine, &grid, options.clone()), &args.iter().collect::<Vec<_>>()),
    )?;
    train.map(|train| args[0].check_same_sites(&train).and_then(|()| train.to_dense())).transpose()
}

/// Checks: its known values; finite values that depend on the arguments alone; agreement of its iteration with
/// them; the rank cap and an honest error of the cross route; and the same result for the same seed.
///
/// Without [`Transform::examples`] or a second route, nothing says which function was meant.
pub fn check_transform(transform: &dyn Transform) -> Result<()> {
    let tight = Options::new().with_tol(1e-13);
    let case = |recipe: &Recipe| {
        let args = arguments(transform, recipe)?;
        let values = args.iter().map(Train::to_dense).collect::<Result<Vec<_>>>()?;
        Ok::<_, tt_core::Error>((dense(transform, &values)?, args, values))
    };
    for example in transform.examples() {
        hold("its known values", 1, proptest::strategy::Just(example), |(args, want)| {
            ensure!(
                transform.arity().contains(&args.len()) && !args.is_empty(),
                "the example has {} arguments",
                args.len()
            );
            let trains = args.iter().map(|&arg| Train::constant(&[2], arg)).collect::<Result<Vec<_>>>()?;
            let routes = [
                dense(transform, &args.chunks(1).map(<[f64]>::to_vec).collect::<Vec<_>>())?,
                iterated(transform, &trains, &tight)?,
            ];
            for got in routes.into_iter().flatten().map(|values| values[0]) {
                ensure!(
                    (got - want).abs() <= super::AGREEMENT * want.abs().max(1e-3),
                    "it gives {got}, and should give {want}"
                );
            }
            Ok(())
        })?;
    }
    hold("finite values that depend on the arguments alone", 32, recipes(), |recipe| {
        let (Some(batch), _, values) = case(&recipe)? else { return Ok(()) };
        for (i, &got) in batch.iter().enumerate().rev() {
            let point: Vec<f64> = values.iter().map(|arg| arg[i]).collect();
            ensure!(
                got.is_finite(),
                "it gives {got} at {point:?}; if that is outside its domain, declare the domain"
            );
            ensure!(
                (transform.value(&point) - got).abs() <= 1e-12 * got.abs(),
                "at {point:?} it gives {got} in a batch, and another value alone"
            );
        }
        Ok(())
    })?;
    hold("agreement of the iteration with the dense answer", 8, recipes(), |recipe| {
        let (want, args, values) = case(&recipe)?;
        let Some(got) = iterated(transform, &args, &tight)? else { return Ok(()) };
        match want {
            // An answer of zero has no relative error.
            Some(want) if want.iter().all(|&x| x == 0.0) => {
                agrees(&got.iter().map(|x| x + 1.0).collect::<Vec<_>>(), &vec![1.0; want.len()])
            }
            Some(want) => agrees(&got, &want),
            // With no kernel, its value on a constant train stands in for one.
            None => {
                let trains =
                    values.iter().map(|arg| Train::constant(&[2], arg[0])).collect::<Result<Vec<_>>>()?;
                iterated(transform, &trains, &tight)?.map_or(Ok(()), |alone| agrees(&got[..1], &alone[..1]))
            }
        }
    })?;
    hold("the rank cap and an honest error", 16, (recipes(), 1..4usize), |(recipe, cap)| {
        let (Some(want), args, _) = case(&recipe)? else { return Ok(()) };
        let kernel = |args: &[&[f64]], out: &mut [f64]| transform.values(args, out);
        let got = Cross::new(&args.iter().collect::<Vec<_>>(), &kernel)?
            .run(&Options::new().with_max_rank(cap).with_enumeration(recipe.seed.is_multiple_of(2)))?;
        ensure!(got.value.rank() <= cap, "the rank is {}, and the cap {cap}", got.value.rank());
        if got.report.converged {
            is_honest(got.report.error, relative_error(&got.value.to_dense()?, &want))
        } else {
            Ok(())
        }
    })?;
    hold("the same result for the same seed", 2, recipes(), |recipe| {
        let args = arguments(transform, &recipe)?;
        ensure!(
            iterated(transform, &args, &tight)? == iterated(transform, &args, &tight)?,
            "two runs differ"
        );
        Ok(())
    })
}
