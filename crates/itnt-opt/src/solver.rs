//! Running a search from start to end.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tt_core::{ErrorKind, Number, Options, Params, Primitive, Problem, Result, ensure};

use crate::brief::Brief;
use crate::{Candidate, Search, Solution, Strategy, strategies};

/// The most candidates. Each is a whole assignment, and every beam must hold them all.
const MAX_TOP: usize = 100_000;
/// The part of the time limit that the search gets, where a certificate needs the rest.
const SEARCH_SHARE: f64 = 0.6;

/// Finds the best assignment of a problem. It is anytime: when it is cancelled it returns its best so far.
#[derive(Clone)]
pub struct Solver {
    options: Options,
    brief: Brief,
    strategy: String,
    /// Stages that stand in for the named ones.
    stages: Vec<Arc<dyn Strategy>>,
    maximize: bool,
    time_limit: Option<Duration>,
    certify: bool,
    target: Option<f64>,
    resume: Option<Solution>,
}

impl Solver {
    /// A solver with the strategy `auto`, which polishes and keeps one candidate.
    pub fn new(options: Options) -> Self {
        Self {
            options,
            brief: Brief::default(),
            strategy: "auto".into(),
            stages: Vec::new(),
            maximize: false,
            time_limit: None,
            certify: false,
            target: None,
            resume: None,
        }
    }

    /// Chooses the stages, as in `cooling:passes=5` or `squaring:times=8+deflation`.
    #[must_use]
    pub fn with_strategy(self, strategy: &str) -> Self {
        Self { strategy: strategy.into(), stages: Vec::new(), ..self }
    }

    /// Chooses stages that need not be registered. They run with their default settings.
    #[must_use]
    pub fn with_stages(self, stages: Vec<Arc<dyn Strategy>>) -> Self {
        Self { stages, ..self }
    }

    /// Chooses the train arithmetic.
    #[must_use]
    pub fn with_primitive(self, primitive: Arc<dyn Primitive>) -> Self {
        Self { brief: Brief { primitive, ..self.brief }, ..self }
    }

    /// Seeks the greatest objective even if the problem does not ask for it.
    #[must_use]
    pub fn with_maximize(self, maximize: bool) -> Self {
        Self { maximize, ..self }
    }

    /// Allows or forbids local moves.
    #[must_use]
    pub fn with_polish(self, polish: bool) -> Self {
        Self { brief: Brief { polish, ..self.brief }, ..self }
    }

    /// Keeps this many candidates.
    #[must_use]
    pub fn with_top(self, top: usize) -> Self {
        Self { brief: Brief { top, ..self.brief }, ..self }
    }

    /// Ends after this long. The strategy `auto` restarts until then, unless it proves an optimum.
    #[must_use]
    pub fn with_time_limit(self, limit: impl Into<Option<Duration>>) -> Self {
        Self { time_limit: limit.into(), ..self }
    }

    /// Ends once a candidate is at least this good.
    #[must_use]
    pub fn with_stop_at(self, objective: impl Into<Option<Number>>) -> Self {
        Self { brief: Brief { stop_at: objective.into(), ..self.brief }, ..self }
    }

    /// Also seeks a bound by squaring the landscape, and reports the paper's truncation budget.
    #[must_use]
    pub fn with_certify(self, certify: bool) -> Self {
        Self { certify, ..self }
    }

    /// Seeks the objective nearest to `target`, and not the best.
    #[must_use]
    pub fn with_target(self, target: impl Into<Option<f64>>) -> Self {
        Self { target: target.into(), ..self }
    }

    /// Calls `save` after each restart and at the end, with a state that [`Solver::resuming`] takes.
    #[must_use]
    pub fn with_checkpoint(self, save: impl Fn(&Solution) -> Result<()> + Send + Sync + 'static) -> Self {
        Self { brief: Brief { saver: Some(Arc::new(save)), ..self.brief }, ..self }
    }

    /// Calls `hear` with each new best candidate, as soon as it is found. The search then starts with a quick one.
    #[must_use]
    pub fn with_improvements(self, hear: impl Fn(&Candidate) + Send + Sync + 'static) -> Self {
        Self { brief: Brief { listener: Some(Arc::new(hear)), ..self.brief }, ..self }
    }

    /// Goes on from a checkpoint. Its candidates are evaluated afresh, and its proofs are not trusted.
    #[must_use]
    pub fn resuming(self, checkpoint: impl Into<Option<Solution>>) -> Self {
        Self { resume: checkpoint.into(), ..self }
    }

    fn start(&self, problem: &Problem) -> Result<Solution> {
        let mut solution = Solution {
            maximize: self.maximize || problem.maximize(),
            target: self.target,
            fingerprint: fingerprint(problem),
            ..Solution::default()
        };
        if let Some(earlier) = &self.resume {
            let bare = Solution {
                candidates: Vec::new(),
                certified: false,
                unsatisfiable: false,
                bound: None,
                ..earlier.clone()
            };
            solution
                .merge(&bare)
                .map_err(|error| error.within("the checkpoint does not belong to this search"))?;
            for candidate in &earlier.candidates {
                let evaluation = problem.evaluate(&candidate.assignment)?;
                ensure!(evaluation.broken == 0, "a candidate of the checkpoint breaks a hard constraint");
                solution.insert(
                    Candidate::new(candidate.assignment.clone(), evaluation.objective),
                    self.brief.top,
                );
            }
        }
        Ok(solution)
    }

    /// Searches the problem.
    pub fn solve(&self, problem: &Problem) -> Result<Solution> {
        ensure!(
            (1..=MAX_TOP).contains(&self.brief.top),
            "the number of candidates must be from 1 to {MAX_TOP}, not {}",
            self.brief.top
        );
        ensure!(self.target.is_none_or(f64::is_finite), "the value to match must be finite");
        let stage =
            |spec| Params::parse(spec).and_then(|(name, params)| Ok((strategies().get(name)?, params)));
        let stages: Vec<_> = if self.stages.is_empty() {
            self.strategy.split('+').map(stage).collect::<Result<_>>()?
        } else {
            self.stages.iter().map(|stage| (stage.clone(), Params::default())).collect()
        };
        let after = |share: f64| {
            self.time_limit
                .and_then(|limit| Instant::now().checked_add(limit.mul_f64(share)))
                .into_iter()
                .chain(self.options.deadline())
                .min()
        };
        let search_ends = after(if self.certify { SEARCH_SHARE } else { 1.0 });
        let all_ends = after(1.0);
        let options = self.options.clone().with_sampling(false).with_deadline(search_ends);
        let mut start = self.start(problem)?;
        if let Some(hear) = &self.brief.listener {
            start.candidates.first().into_iter().for_each(&**hear);
            // Choosing an order takes seconds on a large problem, and a listener may need an answer before that.
            let own_order = (0..problem.variables().max(1)).collect();
            let mut first = Search::in_order(problem, &self.brief, options.clone(), start, own_order);
            first.read_by_fixation()?;
            start = first.solution;
        }
        let mut search = Search::new(problem, &self.brief, options, start);
        search.prove(search.model.least);

        let unless_cancelled = |result: Result<()>| {
            result.or_else(|error| if error.kind() == ErrorKind::Cancelled { Ok(()) } else { Err(error) })
        };
        unless_cancelled(stages.iter().try_for_each(|(strategy, params)| strategy.run(&mut search, params)))?;
        if search.solution.candidates.is_empty() && !search.solution.unsatisfiable {
            // There is an answer however soon the search ends.
            search.read_by_fixation()?;
        }
        if self.certify && self.target.is_none() {
            search.options = search.options.with_deadline(all_ends);
            unless_cancelled(crate::certify::certify(&mut search))?;
        }
        let mut solution = search.solution;
        if solution.unsatisfiable {
            solution.bound = None;
        } else if solution.candidates.is_empty() {
            solution.doubt(tt_core::Doubt::NoFeasibleAssignment);
        }
        self.brief.save(&solution).map(|()| solution)
    }
}

/// FNV-1a over the terms.
fn fingerprint(problem: &Problem) -> u64 {
    let words = problem.terms().iter().flat_map(|term| {
        let weight = match term.weight() {
            Some(Number::Integer(weight)) => [weight as u64, (weight >> 64) as u64],
            Some(Number::Real(weight)) => [weight.to_bits(), 1 << 62],
            None => [0, 1 << 61],
        };
        weight.into_iter().chain(
            term.factors()
                .iter()
                .map(|&(variable, values)| (variable as u64) << 8 | u64::from(values[0] as u8)),
        )
    });
    let bytes = [problem.variables() as u64].into_iter().chain(words).flat_map(u64::to_le_bytes);
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}
