//! Algorithms for the element-wise product of two trains.

mod auto;
mod fit;
mod implicit;
mod sampled;
mod sketch;
mod zipup;

use std::sync::LazyLock;

pub use fit::fit_product;
pub(crate) use fit::fit_sum;
pub(crate) use implicit::{Implicit, project};

use crate::{C64, Linked, Options, Outcome, Registry, Result, Scalar, Train};

/// An algorithm for the element-wise product.
///
/// ```
/// use tt_core::{Multiplier, Options, Outcome, Result, Train};
///
/// struct Plain;
///
/// impl Multiplier for Plain {
///     fn name(&self) -> &str {
///         "plain"
///     }
///     fn multiply(&self, a: &Train, b: &Train, options: &Options) -> Result<Outcome<Train>> {
///         a.product_with(b)?.round(options)
///     }
/// }
///
/// tt_core::register_multiplier!(Plain);
/// # fn main() { assert!(tt_core::multipliers().get("plain").is_ok()); }
/// ```
pub trait Multiplier: Send + Sync {
    /// The name by which users choose it.
    fn name(&self) -> &str;

    /// One line on what it does.
    fn summary(&self) -> &str {
        ""
    }

    /// The product of two real trains with the same sites, within the options' rank cap.
    fn multiply(&self, a: &Train, b: &Train, options: &Options) -> Result<Outcome<Train>>;

    /// The product of two complex trains. The default takes four real products of their parts.
    fn multiply_complex(
        &self,
        a: &Train<C64>,
        b: &Train<C64>,
        options: &Options,
    ) -> Result<Outcome<Train<C64>>> {
        // A part has up to twice the rank of the whole.
        let cap = options.target_rank(a.rank().max(b.rank()));
        let inner = options.clone().with_max_rank(cap.saturating_mul(2)).with_tol(options.target_tol() / 8.0);
        let parts = |train: &Train<C64>| [(C64::ONE, train.real_part()), (C64::I, train.imaginary_part())];
        let (mut terms, mut lost) = (Vec::new(), crate::Scaled::from(0.0));
        for (unit_a, a) in &parts(a) {
            for (unit_b, b) in &parts(b) {
                let Outcome { value, report } = self.multiply(a, b, &inner)?;
                lost = lost + value.norm() * report.error.into();
                terms.push((unit_a * unit_b, value.to_complex()));
            }
        }
        let sum = Train::sum_of(&terms.iter().map(|(unit, term)| (*unit, term)).collect::<Vec<_>>())?;
        let Outcome { value, report } =
            sum.round(&options.clone().with_max_rank(cap).with_tol(options.target_tol() / 2.0))?;
        let lost = if lost.is_zero() { 0.0 } else { (lost / value.norm()).value().min(1.0) };
        Ok(Outcome::estimated(self.name(), value, report.error.hypot(lost / 2.0), options))
    }
}

#[doc(hidden)]
pub struct LinkedMultiplier(pub Linked<dyn Multiplier>);
inventory::collect!(LinkedMultiplier);

/// Registers multipliers that are linked into the program.
#[macro_export]
macro_rules! register_multiplier {
    ($($multiplier:expr),+ $(,)?) => { $crate::link_operators!($crate::LinkedMultiplier; $($multiplier),+); };
}

/// Every multiplier: the built-in ones, those linked in, and those of loaded plugins.
pub fn multipliers() -> &'static Registry<dyn Multiplier> {
    static REGISTRY: LazyLock<Registry<dyn Multiplier>> = LazyLock::new(|| {
        Registry::linked("multiplier", inventory::iter::<LinkedMultiplier>().map(|entry| &entry.0), |m| {
            m.name()
        })
    });
    &REGISTRY
}

type Algorithm<T> = fn(&Train<T>, &Train<T>, &Options) -> Result<Outcome<Train<T>>>;

/// A built-in multiplier: one generic function, taken for both number types.
pub(crate) struct BuiltIn {
    name: &'static str,
    summary: &'static str,
    settings: &'static [&'static str],
    algorithms: (Algorithm<f64>, Algorithm<C64>),
}

impl BuiltIn {
    fn run<T: Scalar>(
        &self,
        algorithm: Algorithm<T>,
        a: &Train<T>,
        b: &Train<T>,
        options: &Options,
    ) -> Result<Outcome<Train<T>>> {
        options.params().allow(self.name, self.settings)?;
        options.check()?;
        a.check_same_sites(b)?;
        algorithm(a, b, options)
    }
}

impl Multiplier for BuiltIn {
    fn name(&self) -> &str {
        self.name
    }
    fn summary(&self) -> &str {
        self.summary
    }
    fn multiply(&self, a: &Train, b: &Train, options: &Options) -> Result<Outcome<Train>> {
        self.run(self.algorithms.0, a, b, options)
    }
    fn multiply_complex(
        &self,
        a: &Train<C64>,
        b: &Train<C64>,
        options: &Options,
    ) -> Result<Outcome<Train<C64>>> {
        self.run(self.algorithms.1, a, b, options)
    }
}

macro_rules! built_in {
    ($name:literal, $algorithm:path, $settings:expr, $summary:literal) => {
        register_multiplier!(BuiltIn {
            name: $name,
            summary: $summary,
            settings: $settings,
            algorithms: ($algorithm, $algorithm)
        });
    };
}

pub(crate) const AUTO: BuiltIn = BuiltIn {
    name: "auto",
    summary: "picks one of the others by size and accuracy",
    settings: &[],
    algorithms: (auto::multiply, auto::multiply),
};

register_multiplier!(AUTO);
built_in!("exact", exact, &[], "forms the rank-squared product, then rounds; cost r^6");
built_in!("zipup", zipup::multiply, &["oversample"], "the paper's zip-up, at twice the rank; cost r^4");
built_in!(
    "sketch",
    sketch::multiply,
    &["oversample"],
    "randomised Khatri-Rao sketch; cost r^4, matrix products only"
);
built_in!(
    "fit",
    fit::multiply,
    &["oversample", "sweeps"],
    "variational fit from the larger factor; cost r^4"
);
built_in!("cross", sampled::multiply, &[], "oversampled cross interpolation; cost r^3");

fn exact<T: Scalar>(a: &Train<T>, b: &Train<T>, options: &Options) -> Result<Outcome<Train<T>>> {
    let entries: f64 =
        a.cores.iter().zip(&b.cores).map(|(a, b)| a.data.len() as f64 * (b.left * b.right) as f64).sum();
    let work = format!("the exact product of ranks {} and {}", a.rank(), b.rank());
    options.reserve(&work, 4.0 * entries * size_of::<T>() as f64)?;
    let (train, error) =
        a.product_with(b)?.trimmed(options.target_rank(a.rank().max(b.rank())), options.target_tol());
    Ok(Outcome::measured("exact", train, error, options))
}
