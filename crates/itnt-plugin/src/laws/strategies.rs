//! proptest strategies for trains and problems.
//!
//! ```
//! use itnt_plugin::laws::strategies::recipes;
//! use itnt_plugin::proptest::prelude::*;
//!
//! proptest!(|(recipe in recipes())| {
//!     let train = recipe.train::<f64>(0).unwrap();
//!     prop_assert_eq!(train.mirrored().mirrored().to_dense().unwrap(), train.to_dense().unwrap());
//! });
//! ```

use proptest::prelude::*;
use tt_core::{Factor, Number, Problem, Result, Scalar, Train};

/// How to make a few small random trains on the same sites. It prints short and shrinks well.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Recipe {
    /// The number of values of each site.
    pub dims: Vec<usize>,
    /// The rank of each of three trains.
    pub ranks: [usize; 3],
    /// The size of the first train's values: mostly 1, but also negative, zero, huge or tiny.
    pub scale: f64,
    /// The seed of the cores.
    pub seed: u16,
}

impl Recipe {
    /// The train number `which`.
    pub fn train<T: Scalar>(&self, which: usize) -> Result<Train<T>> {
        let train =
            Train::random(&self.dims, self.ranks[which % 3], u64::from(self.seed) << 8 | which as u64)?;
        Ok(train.scaled(T::from(if which == 0 { self.scale } else { 1.0 })))
    }
}

/// Recipes of one to seven sites of one to three values, with ranks up to five.
pub fn recipes() -> impl Strategy<Value = Recipe> {
    let scale = prop::sample::select(vec![1.0, 1.0, 1.0, 1.0, -3.0, 0.0, 1e120, 1e-120]);
    let dims = prop::collection::vec(prop::sample::select(vec![2, 2, 2, 3, 1]), 1..8);
    (dims, [1..6usize, 1..6, 1..6], scale, any::<u16>()).prop_map(|(dims, ranks, scale, seed)| Recipe {
        dims,
        ranks,
        scale,
        seed,
    })
}

/// Single trains.
pub fn trains<T: Scalar>() -> impl Strategy<Value = Train<T>> {
    recipes().prop_filter_map("a valid recipe", |recipe| recipe.train(0).ok())
}

/// Pairs of trains on the same sites.
pub fn train_pairs<T: Scalar>() -> impl Strategy<Value = (Train<T>, Train<T>)> {
    recipes().prop_filter_map("a valid recipe", |recipe| recipe.train(0).ok().zip(recipe.train(1).ok()))
}

/// Problems of up to `variables` variables, with ties, hard constraints, spins, and integer, huge or real weights.
pub fn problems(variables: usize) -> impl Strategy<Value = Problem> {
    let factor = (any::<prop::sample::Index>(), 0..5usize);
    let term = (0..12u8, -9..10i32, prop::collection::vec(factor, 0..5));
    (1..=variables.max(1), 0..5u8, any::<bool>(), prop::collection::vec(term, 0..4 * variables.max(1)))
        .prop_filter_map("a valid problem", |(count, style, maximize, terms)| {
            let mut problem = Problem::new(count).ok()?;
            problem.set_maximize(maximize);
            for (hard, weight, factors) in terms {
                let factors: Vec<Factor> = factors
                    .iter()
                    .map(|(place, kind)| {
                        [Factor::True, Factor::False, Factor::True, Factor::False, Factor::Spin][*kind](
                            place.index(count),
                        )
                    })
                    .collect();
                let weight = match style {
                    0 => Number::Integer(1),
                    1 => Number::Real(f64::from(weight).sin()),
                    2 => Number::Integer(i128::from(weight % 2) << 62 | i128::from(weight.abs())),
                    _ => Number::Integer(weight.into()),
                };
                if hard == 11 && factors.len() > 1 {
                    problem.forbid(&factors)
                } else {
                    problem.add_term(weight, &factors)
                }
                .ok()?;
            }
            Some(problem)
        })
}
