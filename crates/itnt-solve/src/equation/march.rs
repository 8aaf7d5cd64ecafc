//! An equation in time.
//!
//! Two solutions march side by side. The rough one takes each step whole, and the fine one takes it in halves and with
//! less truncation. Their distance holds all that the steps, the iteration and the truncation have done to the rough
//! one, as the equation itself has magnified or damped it since. The second half of each fine step computes its terms
//! with care, so the distance also shows what plain crosses have missed, and no run leaves a function's domain.

use tt_core::{Doubt, ErrorKind, Result, Scalar, Train};

use super::ending::Ended;
use super::goal::Goal;
use super::known::Clock;
use super::newton::{Ending, Guess, newton};
use super::pace::{Pace, Trouble};
use super::problem::Problem;
use super::radau::{STAGES, mixed};
use super::system::{Drive, System};
use crate::green::{Green, Mode, Sources, State};
use crate::numbers::rms;

/// The part of the tolerance that one step of the rough solution may spend at first.
const STEP_SHARE: f64 = 0.25;
/// A run that misses the tolerance is repeated with steps that aim at this part of it.
const RETRY_SHARE: f64 = 0.1;
/// The fine solution is this many times as accurate in each step.
const FINE_GAIN: f64 = 4.0;
/// The error of the fine solution is at most this share of the distance. It has half the step and less truncation.
const FINE_SHARE: f64 = 0.5;
/// No rough step is asked for less than this. The eigenvectors of the stages cost two digits.
const FINEST: f64 = 1e-12;
/// The most runs, each more accurate than the last.
const MOST_RUNS: usize = 3;
/// Progress is told in this many parts of the run.
const PROGRESS_PARTS: f64 = 1000.0;

/// One step: the state at its stages.
struct Taken<T: Scalar> {
    stages: State<T>,
    clock: Clock,
    residual: f64,
    /// The error that the checks of its terms could not exclude.
    unseen: f64,
}

/// Why a step was not taken.
enum Refusal {
    /// A shorter one may do.
    Failed,
    /// The run ends.
    Trouble(Trouble),
}

type Attempt<V> = Result<std::result::Result<V, Refusal>>;

/// A step of both solutions.
struct Advance<T: Scalar> {
    whole: Taken<T>,
    fine: State<T>,
}

struct Run<'a, T: Scalar> {
    problem: &'a Problem<'a, T>,
    accuracy: f64,
    pace: Pace,
    time: f64,
    /// The two solutions, each the same at every stage.
    rough: State<T>,
    fine: State<T>,
    /// The last step, whose polynomial is the guess for the next.
    last: Option<Taken<T>>,
    distance: f64,
    /// The largest of any step. Both solutions may share that error, so their distance does not show it.
    unseen: f64,
    steps: usize,
}

/// The states at `stops`, of which the last is the end of the run.
pub(super) fn solve<T: Scalar>(problem: &Problem<'_, T>, stops: &[f64], tolerance: f64) -> Result<Ended<T>> {
    let mut accuracy = (STEP_SHARE * tolerance).max(FINEST);
    let mut best = Run::new(problem, accuracy)?.through(stops)?;
    for _ in 1..MOST_RUNS {
        let is_final = best.doubts.iter().any(|doubt| !matches!(doubt, Doubt::EndedEarly { .. }));
        if best.error <= tolerance.max(best.unseen) && best.doubts.is_empty()
            || is_final
            || accuracy <= FINEST
            || problem.work.outer.check().is_err()
        {
            break;
        }
        accuracy = (accuracy * RETRY_SHARE * (tolerance / best.error).min(1.0)).max(FINEST);
        let again = match Run::new(problem, accuracy) {
            Err(error) if error.kind() == ErrorKind::Cancelled => break,
            run => run?.through(stops)?,
        };
        if again.times.last() >= best.times.last() {
            best = again;
        }
    }
    Ok(best)
}

impl<'a, T: Scalar> Run<'a, T> {
    fn new(problem: &'a Problem<'a, T>, accuracy: f64) -> Result<Self> {
        let until = problem.statement.until.unwrap_or(0.0);
        let start = |accuracy| problem.level(problem.initial(accuracy)?.map_or(problem.domain.zero(), Ok)?);
        let rough = start(accuracy)?;
        let pace = Pace::new(until, accuracy);
        let drive = Drive::Step { clock: Clock { start: 0.0, length: until }, start: rough.value.clone() };
        System::near(problem, drive, &rough)?.coefficients.check(true, &problem.statement.names.axes)?;
        Ok(Self {
            problem,
            accuracy,
            pace,
            time: 0.0,
            rough,
            fine: start(accuracy / FINE_GAIN)?,
            last: None,
            distance: accuracy,
            unseen: 0.0,
            steps: 0,
        })
    }

    fn through(mut self, stops: &[f64]) -> Result<Ended<T>> {
        let mut ended = Ended { values: Vec::new(), ..Ended::new(self.problem.domain.zero()?, 0.0, 0.0, 0) };
        for &stop in stops {
            let trouble = match self.reach(stop) {
                Err(error) if error.kind() == ErrorKind::Cancelled => Some(Trouble::Interrupted),
                other => other?,
            };
            if ended.times.last().is_none_or(|&last| last < self.time) {
                ended.values.push(self.fine.value.slice(&[(0, 0)])?);
                ended.times.push(self.time);
                ended.error = ended.error.max(FINE_SHARE * self.distance);
            }
            let Some(trouble) = trouble else { continue };
            ended.doubts.extend(match trouble {
                Trouble::BlowUp => Some(Doubt::BlowUp { time: self.time }),
                Trouble::RankCap => Some(Doubt::RankRunaway { rank: self.problem.work.max_rank }),
                Trouble::Undefined(reason) => Some(Doubt::Undefined { reason }),
                Trouble::Interrupted | Trouble::Parted => None,
            });
            ended.doubts.push(Doubt::EndedEarly { time: self.time });
            break;
        }
        ended.doubts.extend(self.problem.unresolved(&self.fine));
        Ok(Ended {
            residual: self.last.map_or(0.0, |last| last.residual),
            steps: self.steps,
            unseen: self.unseen,
            ..ended
        })
    }

    /// Marches to a time, unless something stops it.
    fn reach(&mut self, stop: f64) -> Result<Option<Trouble>> {
        let problem = self.problem;
        let until = problem.statement.until.unwrap_or(stop);
        while self.time < stop {
            problem.work.outer.progress(
                &format!("t = {:.4e}", self.time),
                (PROGRESS_PARTS * self.time / until) as usize,
                PROGRESS_PARTS as usize,
            )?;
            if self.pace.has_collapsed(self.time) {
                return Ok(Some(Trouble::BlowUp));
            }
            let clock = Clock { start: self.time, length: self.pace.next(stop - self.time) };
            let Advance { whole, fine } = match self.advance(clock, stop)? {
                Ok(Some(advance)) => advance,
                Ok(None) => continue,
                Err(Refusal::Trouble(trouble)) => return Ok(Some(trouble)),
                Err(Refusal::Failed) => {
                    self.pace.fail(clock.length);
                    self.last = None;
                    continue;
                }
            };
            let rough = self.end_of(&whole)?;
            let size = rms(&fine.value);
            let distance = if size > 0.0 {
                (rough.value.distance(&fine.value)? / fine.value.norm()).value()
            } else {
                0.0
            };
            tracing::info!(time = self.time, step = clock.length, distance, rank = fine.rank(), "step");
            if let Some(trouble) = self.pace.trouble(clock, size, distance) {
                return Ok(Some(trouble));
            }
            self.time = if clock.length >= stop - self.time { stop } else { self.time + clock.length };
            self.rough = rough;
            self.fine = fine;
            self.unseen = self.unseen.max(whole.unseen);
            self.last = Some(whole);
            self.distance = distance.max(self.accuracy);
            self.steps += 2;
        }
        Ok(None)
    }

    /// Those of the two halves of a fine step.
    fn fine_goals(&self) -> [Goal; 2] {
        let accuracy = self.accuracy / FINE_GAIN;
        let is_plain = self.problem.terms.iter().all(|(_, term)| term.is_polynomial());
        [Goal::Quick(accuracy), if is_plain { Goal::Quick(accuracy) } else { Goal::Careful(accuracy) }]
    }

    /// There is none if the step is too rough. The pace has then learnt from it.
    fn advance(&mut self, clock: Clock, stop: f64) -> Attempt<Option<Advance<T>>> {
        let mut whole = match self.step(&self.rough, self.guess(clock)?, clock, Goal::Quick(self.accuracy))? {
            Ok(whole) => whole,
            Err(refusal) => return Ok(Err(refusal)),
        };
        if !self.pace.accepts(clock.length, self.roughness(&whole, stop)?) {
            return Ok(Ok(None));
        }
        let mut fine = self.fine.clone();
        for (half, goal) in [0.0, 0.5].into_iter().zip(self.fine_goals()) {
            let clock = Clock { start: clock.start + half * clock.length, length: clock.length / 2.0 };
            // The whole step is nearly as accurate as its halves are to be.
            let guess = Guess { state: self.continued(&whole, clock)?, error: self.accuracy };
            let taken = match self.step(&fine, guess, clock, goal)? {
                Ok(taken) => taken,
                Err(refusal) => return Ok(Err(refusal)),
            };
            fine = self.end_of(&taken)?;
            whole.residual = taken.residual;
            whole.unseen = whole.unseen.max(taken.unseen);
        }
        Ok(Ok(Some(Advance { whole, fine })))
    }

    fn step(&self, start: &State<T>, guess: Guess<T>, clock: Clock, goal: Goal) -> Attempt<Taken<T>> {
        self.problem.knowns.plan_step(goal.working_accuracy());
        let drive = Drive::Step { clock, start: start.value.clone() };
        match newton(self.problem, drive, guess, goal) {
            // A long step may overshoot a domain that the solution keeps to.
            Err(error) if error.kind() == ErrorKind::Domain && !self.pace.is_tiny(clock) => {
                Ok(Err(Refusal::Failed))
            }
            Err(error) if error.kind() == ErrorKind::Domain && self.steps > 0 => {
                Ok(Err(Refusal::Trouble(Trouble::Undefined(error.to_string()))))
            }
            Err(error) => Err(error),
            Ok(reached) => Ok(match reached.ending {
                Ending::Converged => Ok(Taken {
                    stages: reached.state,
                    clock,
                    residual: reached.residual,
                    unseen: reached.unseen,
                }),
                Ending::RankCap => Err(Refusal::Trouble(Trouble::RankCap)),
                Ending::Stalled | Ending::Stuck | Ending::Loose => Err(Refusal::Failed),
            }),
        }
    }

    fn guess(&self, clock: Clock) -> Result<Guess<T>> {
        /// A polynomial says little past this many of its own steps.
        const REACH: f64 = 2.5;
        /// Within that reach, it is off by about this many times the roughness that a step may have.
        const GROWTH: f64 = 10.0;
        match self.last.as_ref().filter(|last| clock.length <= REACH * last.clock.length) {
            Some(last) => {
                Ok(Guess { state: self.continued(last, clock)?, error: GROWTH * self.pace.allowed() })
            }
            None => Ok(Guess::blind(self.rough.clone())),
        }
    }

    /// The polynomial of a step, at the stages of another.
    fn continued(&self, taken: &Taken<T>, clock: Clock) -> Result<State<T>> {
        let rule = &self.problem.rule;
        let shares = rule
            .shares
            .map(|share| (clock.start - taken.clock.start + share * clock.length) / taken.clock.length);
        let weights = rule.interpolation(&shares);
        taken.stages.map(|train| mixed(&weights, train))
    }

    fn end_of(&self, taken: &Taken<T>) -> Result<State<T>> {
        let Problem { domain, work, .. } = self.problem;
        taken.stages.map(|train| {
            domain
                .staged(&work.rounded(&train.slice(&[(0, STAGES - 1)])?, self.accuracy / FINE_GAIN.powi(2))?)
        })
    }

    /// The last term of a step's polynomial, beside its values. What diffusion will have removed by `stop` does not count.
    fn roughness(&self, taken: &Taken<T>, stop: f64) -> Result<f64> {
        /// It only steers the step.
        const ACCURACY: f64 = 0.01;
        let problem = self.problem;
        let size = rms(&taken.stages.value);
        let change = Train::sum_of(&[(T::ONE, &taken.stages.value), (-T::ONE, &self.rough.value)])?;
        let mut term =
            problem.work.rounded(&mixed(&problem.rule.last_term(), &change)?.slice(&[(0, 0)])?, ACCURACY)?;
        let form = &problem.statement.form;
        let left = stop - taken.clock.start - taken.clock.length;
        let spread = |flux: &super::form::Flux| {
            Some(left * (flux.diffusion / form.mass).re).filter(|own| own.is_finite()).unwrap_or(0.0).max(0.0)
        };
        let diffusion: Vec<f64> = form.fluxes.iter().map(spread).collect();
        if self.pace.is_starting(self.time) && diffusion.iter().any(|&own| own > 0.0) {
            let limited =
                diffusion.iter().zip(&problem.domain.lines).map(|(own, line)| own.min(line.length().powi(2)));
            let green = Green {
                lines: problem.domain.lines.clone(),
                diffusion: limited.collect(),
                drift: 0.0,
                modes: vec![Mode::plain(1.0.into())],
                has_slopes: false,
            };
            term = green
                .apply(
                    &Sources { points: Some(term), fluxes: vec![None; diffusion.len()], negligible: 0.0 },
                    ACCURACY,
                    &problem.work,
                )?
                .value;
        }
        Ok(if size > 0.0 { rms(&term) / size } else { 0.0 })
    }
}
