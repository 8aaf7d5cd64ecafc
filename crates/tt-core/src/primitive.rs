//! The four operations from which the paper builds everything else.

use std::sync::Arc;

use crate::multiply::fit_sum;
use crate::{C64, Multiplier, Options, Outcome, Params, Result, Scalar, Sweep, Train, ensure, multipliers};

/// Train arithmetic. The paper's iterations and the search strategies do theirs through this trait, so a better
/// implementation speeds up those.
pub trait Primitive<T: Scalar = f64>: Send + Sync {
    /// The sum of weighted trains, truncated.
    fn add(&self, terms: &[(T, &Train<T>)], options: &Options) -> Result<Outcome<Train<T>>>;

    /// The element-wise product, truncated.
    fn hadamard(&self, a: &Train<T>, b: &Train<T>, options: &Options) -> Result<Outcome<Train<T>>>;

    /// The train over the other sites after summing over `sites`. It is exact.
    fn integrate(&self, train: &Train<T>, sites: &[usize]) -> Result<Train<T>> {
        train.integrate(sites)
    }

    /// The train within the options' tolerance and rank.
    fn truncate(&self, train: &Train<T>, options: &Options) -> Result<Outcome<Train<T>>> {
        train.round(options)
    }
}

/// A [`Primitive`] for both number types.
pub trait Primitives: Primitive<f64> + Primitive<C64> {}

impl<P: Primitive<f64> + Primitive<C64>> Primitives for P {}

/// How [`Engine`] adds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Addition {
    /// Exact for a few terms, variational for many.
    #[default]
    Auto,
    /// Stacks the terms and rounds. The cost is cubic in the number of terms.
    Exact,
    /// Fits the sum. The cost is linear in the number of terms.
    Variational,
}

/// The standard [`Primitive`], with a multiplier of your choice.
///
/// ```
/// use tt_core::{Engine, Options, Primitive, Train};
/// let x = Train::<f64>::random(&[2; 2000], 3, 7)?;
/// let square = Engine::with_multiplier("zipup")?.hadamard(&x, &x, &Options::new())?.value;
/// assert!((square.sum().log2() - 2.0 * x.norm().log2()).abs() < 1e-6);
/// # Ok::<(), tt_core::Error>(())
/// ```
#[derive(Clone)]
pub struct Engine {
    multiplier: Arc<dyn Multiplier>,
    params: Params,
    addition: Addition,
}

impl Engine {
    /// An engine with this multiplier, which need not be registered.
    pub fn new(multiplier: Arc<dyn Multiplier>) -> Self {
        Self { multiplier, params: Params::default(), addition: Addition::Auto }
    }

    /// An engine with a registered multiplier, given as `name` or `name:key=value,...`.
    pub fn with_multiplier(spec: &str) -> Result<Self> {
        let (name, params) = Params::parse(spec)?;
        Ok(Self { params, ..Self::new(multipliers().get(name)?) })
    }

    /// Chooses how to add.
    #[must_use]
    pub fn with_addition(self, addition: Addition) -> Self {
        Self { addition, ..self }
    }
}

/// The engine with the multiplier `auto`.
impl Default for Engine {
    fn default() -> Self {
        Self::new(Arc::new(crate::multiply::AUTO))
    }
}

impl<T: Scalar> Primitive<T> for Engine {
    fn add(&self, terms: &[(T, &Train<T>)], options: &Options) -> Result<Outcome<Train<T>>> {
        options.check()?;
        let total: usize = terms.iter().map(|term| term.1.rank()).sum();
        let (largest, cap) =
            (terms.iter().map(|term| term.1.rank()).max().unwrap_or(1), options.target_rank(total));
        let many = terms.len() > 4 && total > 96 && total > 4 * cap.min(2 * largest);
        if self.addition == Addition::Variational || self.addition == Addition::Auto && many {
            return fit_sum(terms, &options.clone().with_params(Params::default()));
        }
        let (balanced, size) = Train::balanced_terms(terms)?;
        let entries = terms[0].1.dims().iter().sum::<usize>() as f64 * (total as f64).powi(2);
        options.reserve("the exact sum", 3.0 * entries * size_of::<T>() as f64)?;
        // Terms that cancel leave roundoff of high rank, which no relative tolerance would remove.
        let noise = size * (4e-16 * ((balanced.len() * balanced[0].sites()) as f64).sqrt()).into();
        let (train, error) =
            Train::stack(&balanced).rounded(Sweep::default(), cap, options.target_tol(), noise);
        Ok(Outcome::measured("exact", train, error, options))
    }

    fn hadamard(&self, a: &Train<T>, b: &Train<T>, options: &Options) -> Result<Outcome<Train<T>>> {
        options.check()?;
        a.check_same_sites(b)?;
        let outcome =
            T::multiply_with(&*self.multiplier, a, b, &options.clone().with_params(self.params.clone()))?;
        let name = self.multiplier.name();
        a.check_same_sites(&outcome.value)
            .map_err(|error| error.within(format!("the multiplier '{name}' changed the sites")))?;
        let (rank, cap) = (outcome.value.rank(), options.max_rank().unwrap_or(usize::MAX));
        ensure!(rank <= cap, "the multiplier '{name}' returned rank {rank}, over the cap of {cap}");
        Ok(outcome)
    }
}
