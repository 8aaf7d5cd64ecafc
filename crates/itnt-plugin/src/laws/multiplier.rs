//! The laws of a multiplier.

use proptest::prelude::*;
use tt_core::{C64, Multiplier, Options, Outcome, Result, Scalar, Train, ensure};

use super::findings::{Case, Findings};
use super::strategies::{Recipe, recipes};
use super::{AGREEMENT, agrees, is_honest, relative_error};

/// The sites of a case at real ranks. Their middle bond holds rank 64, and their dense product is small.
const SITES: usize = 12;
/// The rank that holds any train on them.
const FULL_RANK: usize = 1 << (SITES / 2);
/// How many times the least possible error a product under a cap may have. The paper's zip-up stays well within it.
const OVER_THE_FLOOR: f64 = 10.0;

pub fn check(multiplier: &dyn Multiplier, findings: &mut Findings) {
    let small = |recipe: &Recipe, cap| {
        Product::<f64>::of(multiplier, &[recipe.train(0)?, recipe.train(1)?], recipe.seed, cap)
    };
    let capped = || (recipes(), 1..5usize);
    findings
        .hold("agreement with the dense product", 64, recipes(), |recipe| small(&recipe, None)?.is_exact());
    findings
        .hold("the rank cap is kept", 64, capped(), |(recipe, cap)| small(&recipe, Some(cap))?.keeps(cap));
    findings.hold("an honest error", 64, capped(), |(recipe, cap)| small(&recipe, Some(cap))?.is_honest());
    findings.hold("the same result for the same seed", 16, capped(), |(recipe, cap)| {
        let first = small(&recipe, Some(cap))?.got.value.to_dense()?;
        ensure!(first == small(&recipe, Some(cap))?.got.value.to_dense()?, "two runs differ");
        Ok(Case::Held)
    });
    findings.hold("the same laws on complex trains", 24, capped(), |(recipe, cap)| {
        let trains = [recipe.train::<C64>(0)?, recipe.train(1)?];
        Product::of(multiplier, &trains, recipe.seed, None)?.is_exact()?;
        let product = Product::of(multiplier, &trains, recipe.seed, Some(cap))?;
        product.keeps(cap).and_then(|_| product.is_honest())
    });
    findings.hold("agreement at real ranks", 4, (8..=40usize, any::<u16>()), |(rank, seed)| {
        let random = |which: u64| Train::<f64>::random(&[2; SITES], rank, 2 * u64::from(seed) + which);
        Product::of(multiplier, &[random(0)?, random(1)?], seed, Some(FULL_RANK))?.is_exact()
    });
    let cases = (8..=32usize, 6..=24usize, any::<u16>());
    findings.hold("a useful result under a cap at real ranks", 6, cases, |(rank, cap, seed)| {
        let trains = [decaying(rank, 2 * u64::from(seed))?, decaying(rank, 2 * u64::from(seed) + 1)?];
        let product = Product::of(multiplier, &trains, seed, Some(cap))?;
        let best = Train::from_dense(&product.want, &[2; SITES], &Options::new().with_max_rank(cap))?;
        let floor = best.report.error;
        let error = product.error()?;
        ensure!(
            error <= OVER_THE_FLOOR * floor + AGREEMENT,
            "its error is {error:.2e}, where {floor:.2e} is possible"
        );
        product.keeps(cap).and_then(|_| product.is_honest())
    });
}

/// A train whose singular values fall as those of real data do.
fn decaying(rank: usize, seed: u64) -> Result<Train> {
    /// The weight of each term, relative to the one before.
    const DECAY: f64 = 0.6;
    let term = |k: usize| {
        let train = Train::<f64>::random(&[2; SITES], 1, seed << 8 | k as u64)?;
        let weight = DECAY.powi(k as i32) / train.rms().value();
        Ok((weight, train))
    };
    let mut terms: Vec<(f64, Train)> = (1..rank).map(term).collect::<Result<_>>()?;
    terms.push((1.0, Train::constant(&[2; SITES], 1.0)?));
    let sum = Train::sum_of(&terms.iter().map(|(weight, train)| (*weight, train)).collect::<Vec<_>>())?;
    Ok(sum.round(&Options::new())?.value)
}

/// A multiplier's result beside the dense product.
struct Product<T: Scalar> {
    got: Outcome<Train<T>>,
    want: Vec<T>,
}

impl<T: Scalar> Product<T> {
    fn of(
        multiplier: &dyn Multiplier,
        [a, b]: &[Train<T>; 2],
        seed: u16,
        cap: Option<usize>,
    ) -> Result<Self> {
        // Without enumeration, small cases take the paths that large ones do.
        let options =
            Options::new().with_max_rank(cap).with_seed(seed.into()).with_enumeration(seed % 4 == 2);
        let got = T::multiply_with(multiplier, a, b, &options)?;
        a.check_same_sites(&got.value)?;
        Ok(Self { got, want: a.to_dense()?.into_iter().zip(b.to_dense()?).map(|(x, y)| x * y).collect() })
    }

    fn error(&self) -> Result<f64> {
        Ok(relative_error(&self.got.value.to_dense()?, &self.want))
    }

    fn is_exact(&self) -> Result<Case> {
        agrees(&self.got.value.to_dense()?, &self.want)?;
        ensure!(
            self.got.report.converged,
            "it says that it did not converge, though the rank allows an exact product"
        );
        Ok(Case::Held)
    }

    fn keeps(&self, cap: usize) -> Result<Case> {
        let rank = self.got.value.rank();
        ensure!(rank <= cap, "the rank is {rank}, and the cap {cap}");
        Ok(Case::Held)
    }

    /// Saying that it did not converge excuses no understated error.
    fn is_honest(&self) -> Result<Case> {
        let error = self.error()?;
        let is_within_bound = self.got.report.error_bound.is_none_or(|bound| error <= bound + AGREEMENT);
        ensure!(is_within_bound, "its error of {error:.2e} is over its own bound");
        is_honest(self.got.report.error, error).map(|()| Case::Held)
    }
}
