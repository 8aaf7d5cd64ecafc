//! Sums and products of terms in few axes each, built term by term.
//!
//! Each part is an expression of its own on a far smaller grid, where nothing can hide. So thirty narrow peaks
//! are thirty products of curves, and the exponential of a chain of couplings is a product of small matrices.

mod part;
mod shared;

use tt_core::thresholds::ROUNDOFF;
use tt_core::{Cross, Engine, ErrorKind, Options, Primitive, Result, Scalar, Scaled, Train};

use crate::evaluate::attempt::{Attempt, Care, Evidence, Route};
use crate::evaluate::job::{Job, PartSolver};
use crate::evaluate::setting::Setting;
use crate::evaluate::split::{Piece, Split};
use crate::expression::{NodeId, Pointwise};

/// All inner steps together may spend this part of the tolerance.
const STEP_SHARE: f64 = 0.05;
/// A function that is sampled from a wide sum may spend this part.
const SAMPLED_SHARE: f64 = 0.4;
/// With no tolerance given, such a function aims at this, and is accepted at ten times as much. Further digits lie in
/// tails of the sum that samples seldom reach.
const SAMPLED_TOL: f64 = 1e-8;
/// The final rounding may spend this part of the tolerance.
const FINAL_SHARE: f64 = 0.8;
/// Sums and products are kept exact up to this rank, so that a small term is not lost before its turn comes.
const UNROUNDED_RANK: usize = 48;
/// Above this rank, the structure is of no use, and a cross is cheaper.
const MAX_RANK: usize = 640;
/// Steps keep half as many channels again as the result, and this many more.
const SPARE_RANK: usize = 16;

pub(super) struct Terms;

impl<T: Scalar> Route<T> for Terms {
    fn attempt(&self, job: &Job<'_, T>, care: Care, options: &Options) -> Result<Option<Attempt<T>>> {
        let Some(split) = Split::of(job.setting.program) else { return Ok(None) };
        let cap = options.target_rank(job.setting.bound.rank());
        let step_share = STEP_SHARE / (split.parts as f64).sqrt();
        let tol =
            if care == Care::Usual { (step_share * options.target_tol()).max(ROUNDOFF) } else { ROUNDOFF };
        let mut builder = Builder {
            setting: job.setting,
            solve_part: job.solve_part,
            options,
            engine: Engine::with_multiplier("zipup")?,
            rank: (cap.saturating_add(cap / 2 + SPARE_RANK)).min(MAX_RANK),
            result_rank: cap,
            tol,
            step_share,
            lost: 0.0,
            forced: 0.0,
            has_sampled: false,
        };
        let Some(train) = builder.build(&split.root)? else { return Ok(None) };
        let aim =
            if builder.has_sampled { options.tol().unwrap_or(SAMPLED_TOL) } else { options.target_tol() };
        let rounded = train.round(&options.clone().with_max_rank(cap).with_tol(FINAL_SHARE * aim))?;
        let cut = rounded.report.error;
        let evidence = Evidence::Expected {
            error: cut.hypot(builder.lost),
            at_least: if job.setting.bound.grid.has_gaps() { 0.0 } else { cut.hypot(builder.forced) },
        };
        let can_refine = tol > ROUNDOFF && builder.forced == 0.0;
        Ok(Some(Attempt {
            cut: Some(cut),
            can_refine,
            roundoff: if builder.has_sampled { 10.0 * SAMPLED_TOL } else { 0.0 },
            ..Attempt::new("terms", rounded.value.cast(), evidence)
        }))
    }
}

struct Builder<'a> {
    setting: &'a Setting<'a>,
    solve_part: PartSolver,
    options: &'a Options,
    engine: Engine,
    /// The rank cap of each step, and of the result.
    rank: usize,
    result_rank: usize,
    /// The tolerance of each step.
    tol: f64,
    /// The part of the whole error that one step may have.
    step_share: f64,
    /// The steps' errors, added in quadrature.
    lost: f64,
    /// The largest error that a step had beyond its tolerance.
    forced: f64,
    /// Whether a function of a wide sum was sampled.
    has_sampled: bool,
}

impl Builder<'_> {
    fn accuracy(&self) -> Options {
        self.options.clone().with_tol(self.tol).with_max_rank(self.rank).with_sampling(false)
    }

    /// Counts a step's error. There is no train if the ranks have outgrown this route.
    fn counted(&mut self, train: Train, error: f64) -> Option<Train> {
        self.lost = self.lost.hypot(error);
        if train.rank() < self.rank {
            return Some(train);
        }
        // Once the cap has forced a loss, later steps need not resolve what lies far below it.
        self.forced = self.forced.max(error);
        self.tol = self.tol.max(self.step_share * error);
        (self.result_rank < self.rank).then_some(train)
    }

    fn build(&mut self, piece: &Piece) -> Result<Option<Train>> {
        self.options.check()?;
        match piece {
            Piece::Part(part) => {
                let accuracy = self.options.clone().with_tol(self.tol).with_max_rank(self.rank);
                let Some(outcome) = part::compute(part, self.setting, self.solve_part, &accuracy)? else {
                    return Ok(None);
                };
                if !outcome.report.converged {
                    self.forced = self.forced.max(outcome.report.error);
                }
                Ok(self.counted(outcome.value, outcome.report.error))
            }
            Piece::Sum { constant, terms } => self.sum(*constant, terms),
            Piece::Product { log_scale, factors } => self.product(*log_scale, factors),
            Piece::Composed { root, argument, inner } => self.composed(*root, *argument, inner),
        }
    }

    fn composed(&mut self, root: NodeId, argument: NodeId, inner: &Piece) -> Result<Option<Train>> {
        let Some(inner) = self.build(inner)? else { return Ok(None) };
        let inner = inner.round(&self.accuracy().with_tol(ROUNDOFF))?.value;
        let function = self.setting.program.function_of(root, argument)?;
        let pointwise = Pointwise::new(&function, Vec::new());
        let kernel = |inputs: &[&[f64]], out: &mut [f64]| {
            out.copy_from_slice(&pointwise.trial(&function.outputs, inputs)?[function.outputs[0]]);
            Ok(())
        };
        // Samples carry the roundoff of the whole train, so they cannot be fitted as tightly as a part can.
        let tol = self.tol.max(SAMPLED_SHARE * self.options.tol().unwrap_or(SAMPLED_TOL));
        self.has_sampled = true;
        let accuracy = self.options.clone().with_tol(tol).with_max_rank(self.rank);
        match Cross::new(&[&inner], &kernel)?.on_grid(&self.setting.bound.grid)?.run(&accuracy) {
            // Another route meets the same point, and can name the function at fault.
            Err(error) if error.kind() == ErrorKind::Domain => Ok(None),
            other => other.map(|outcome| self.counted(outcome.value, outcome.report.error)),
        }
    }

    fn sum(&mut self, constant: f64, terms: &[(f64, Piece)]) -> Result<Option<Train>> {
        let mut pending = vec![(constant, Train::constant(&self.setting.bound.grid.dims(), 1.0)?)];
        // Parts in one axis each have nothing in common but constants, so rounding on the way would gain nothing.
        let is_apart =
            terms.iter().all(|(_, piece)| matches!(piece, Piece::Part(part) if part.slots.len() == 1));
        if is_apart {
            for (weight, piece) in terms {
                let Some(train) = self.build(piece)? else { return Ok(None) };
                pending.push((*weight, train));
            }
            if (UNROUNDED_RANK..=self.rank).contains(&crossing_channels(&pending))
                && let Some(train) = shared::sum(&pending)?
            {
                return Ok(Some(train));
            }
        }
        let mut built = pending.split_off(1).into_iter();
        for (place, (weight, piece)) in terms.iter().enumerate() {
            let next = built.next().map_or_else(|| self.build(piece), |(_, train)| Ok(Some(train)))?;
            let Some(train) = next else { return Ok(None) };
            pending.push((*weight, train));
            // Rounding costs the cube of the rank, so it waits until the new terms match the sum so far.
            let waiting: usize = pending[1..].iter().map(|(_, train)| train.rank()).sum();
            if waiting > UNROUNDED_RANK.max(pending[0].1.rank() / 2) {
                self.options.progress("terms", place, terms.len())?;
                let rounded = exact_sum(&pending)?.round(&self.accuracy())?;
                let Some(train) = self.counted(rounded.value, rounded.report.error) else { return Ok(None) };
                pending = vec![(1.0, train)];
            }
        }
        exact_sum(&pending).map(Some)
    }

    fn product(&mut self, log_scale: f64, factors: &[Piece]) -> Result<Option<Train>> {
        let scale = Scaled::exp2(log_scale * std::f64::consts::LOG2_E);
        let mut product = Train::constant(&self.setting.bound.grid.dims(), 1.0)?.scaled(scale);
        for piece in factors {
            let Some(factor) = self.build(piece)? else { return Ok(None) };
            let exact_rank =
                product.ranks().iter().zip(factor.ranks()).map(|(a, b)| a * b).max().unwrap_or(1);
            if exact_rank <= UNROUNDED_RANK.max(product.rank()).max(factor.rank()) {
                product = product.product_with(&factor)?;
                continue;
            }
            let outcome = self.engine.hadamard(&product, &factor, &self.accuracy())?;
            let Some(train) = self.counted(outcome.value, outcome.report.error) else { return Ok(None) };
            product = train;
        }
        Ok(Some(product))
    }
}

fn exact_sum(terms: &[(f64, Train)]) -> Result<Train> {
    Train::sum_of(&terms.iter().map(|(weight, train)| (*weight, train)).collect::<Vec<_>>())
}

/// The most channels that some terms have at one bond, besides one each.
fn crossing_channels(terms: &[(f64, Train)]) -> usize {
    let at = |site: usize| terms.iter().map(|(_, train)| train.cores()[site].left() - 1).sum();
    (0..terms[0].1.sites()).map(at).max().unwrap_or(0)
}
