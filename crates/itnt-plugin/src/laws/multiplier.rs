//! The laws of a multiplier.

use tt_core::{C64, Multiplier, Options, Outcome, Result, Scalar, Train, ensure};

use super::strategies::{Recipe, recipes};
use super::{agrees, hold, is_honest, relative_error};

/// Checks, on real and complex trains: agreement with the dense product, the rank cap, an honest error, and
/// the same result for the same seed.
pub fn check_multiplier(multiplier: &dyn Multiplier) -> Result<()> {
    check::<f64>(multiplier, 64)?;
    check::<C64>(multiplier, 24).map_err(|error| error.within("on complex trains"))
}

fn check<T: Scalar>(multiplier: &dyn Multiplier, cases: u32) -> Result<()> {
    // Without enumeration, small cases take the paths that large ones do.
    let run = |recipe: &Recipe, cap: Option<usize>| -> Result<(Outcome<Train<T>>, Vec<T>)> {
        let (a, b) = (recipe.train::<T>(0)?, recipe.train::<T>(1)?);
        let options = Options::new()
            .with_max_rank(cap)
            .with_seed(recipe.seed.into())
            .with_enumeration(recipe.seed.is_multiple_of(2));
        let outcome = T::multiply_with(multiplier, &a, &b, &options)?;
        a.check_same_sites(&outcome.value)?;
        Ok((outcome, a.to_dense()?.into_iter().zip(b.to_dense()?).map(|(x, y)| x * y).collect()))
    };
    hold("agreement with the dense product", cases, recipes(), |recipe| {
        run(&recipe, None).and_then(|(got, want)| agrees(&got.value.to_dense()?, &want))
    })?;
    hold("the rank cap is kept", cases, (recipes(), 1..5usize), |(recipe, cap)| {
        let rank = run(&recipe, Some(cap))?.0.value.rank();
        ensure!(rank <= cap, "the rank is {rank}, and the cap {cap}");
        Ok(())
    })?;
    hold("an honest error", cases, (recipes(), 1..5usize), |(recipe, cap)| {
        let (got, want) = run(&recipe, Some(cap))?;
        let actual = relative_error(&got.value.to_dense()?, &want);
        ensure!(
            got.report.error_bound.is_none_or(|bound| actual <= bound + super::AGREEMENT),
            "its error of {actual:.2e} is over its own bound"
        );
        if got.report.converged { is_honest(got.report.error, actual) } else { Ok(()) }
    })?;
    hold("the same result for the same seed", cases / 4, (recipes(), 1..5usize), |(recipe, cap)| {
        ensure!(
            run(&recipe, Some(cap))?.0.value.to_dense()? == run(&recipe, Some(cap))?.0.value.to_dense()?,
            "two runs differ"
        );
        Ok(())
    })
}
