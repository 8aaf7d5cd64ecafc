//! The extension point for searches.

use std::sync::LazyLock;

use tt_core::{Linked, Params, Registry, Result};

use crate::Search;

/// One stage of a search. Stages compose as `squaring+beam`: an earlier one sharpens the
/// [`weights`](Search::weights), and a later one reads candidates off them.
///
/// ```
/// use itnt_opt::{Search, Solver, Strategy};
/// use tt_core::{Factor, Options, Params, Problem, Result};
///
/// struct Sampling;
///
/// impl Strategy for Sampling {
///     fn name(&self) -> &str {
///         "sampling"
///     }
///     fn run(&self, search: &mut Search, params: &Params) -> Result<()> {
///         let seed = search.options().seed();
///         let points = search.weights()?.sample(params.get("count")?.unwrap_or(100), seed)?;
///         search.offer(points)
///     }
/// }
///
/// itnt_opt::register_strategy!(Sampling);
///
/// # fn main() -> Result<()> {
/// let mut problem = Problem::new(2)?;
/// problem.add_term(1.0, &[Factor::Spin(0), Factor::Spin(1)])?;
/// let solution = Solver::new(Options::new()).with_strategy("squaring+sampling:count=9").solve(&problem)?;
/// assert_eq!(solution.candidates[0].objective.to_f64(), -1.0);
/// # Ok(()) }
/// ```
pub trait Strategy: Send + Sync {
    /// The name by which users choose it.
    fn name(&self) -> &str;

    /// One line on what it does.
    fn summary(&self) -> &str {
        ""
    }

    /// Runs the stage. It should [`offer`](Search::offer) candidates as it goes, and pass on the error of a
    /// cancelled operation: the solver then returns the best so far.
    fn run(&self, search: &mut Search, params: &Params) -> Result<()>;
}

#[doc(hidden)]
pub struct LinkedStrategy(pub Linked<dyn Strategy>);
tt_core::inventory::collect!(LinkedStrategy);

/// Registers strategies that are linked into the program.
#[macro_export]
macro_rules! register_strategy {
    ($($strategy:expr),+ $(,)?) => { $crate::__core::link_operators!($crate::LinkedStrategy; $($strategy),+); };
}

/// Every strategy: the built-in ones, those linked in, and those of loaded plugins.
pub fn strategies() -> &'static Registry<dyn Strategy> {
    static REGISTRY: LazyLock<Registry<dyn Strategy>> = LazyLock::new(|| {
        Registry::linked(
            "strategy",
            tt_core::inventory::iter::<LinkedStrategy>().map(|entry| &entry.0),
            |s| s.name(),
        )
    });
    &REGISTRY
}
