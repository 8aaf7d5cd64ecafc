//! The state that the stages of a search share.

use tt_core::{Factor, Number, Options, Primitive, Problem, Result, Train, ensure};

use crate::beam::{Beam, Guide};
use crate::brief::Brief;
use crate::fixation::Fixation;
use crate::model::{COST_ROUNDOFF, Model};
use crate::polish::{Walk, incidence};
use crate::{Candidate, Solution};

/// How many of the best points of one offer are polished.
const POLISHED: usize = 8;

/// A search in progress. Its trains and points have one binary site a variable, in an order of its own choice.
pub struct Search<'a> {
    pub(crate) problem: &'a Problem,
    pub(crate) brief: &'a Brief,
    pub(crate) model: Model,
    pub(crate) options: Options,
    pub(crate) solution: Solution,
    pub(crate) sharpened: Option<Train>,
    pub(crate) rng: fastrand::Rng,
    incident: Vec<Vec<usize>>,
}

impl<'a> Search<'a> {
    pub(crate) fn new(problem: &'a Problem, brief: &'a Brief, options: Options, solution: Solution) -> Self {
        let order = crate::order::choose(problem, options.seed(), false);
        Self::in_order(problem, brief, options, solution, order)
    }

    /// A search whose sites are these variables.
    pub(crate) fn in_order(
        problem: &'a Problem,
        brief: &'a Brief,
        options: Options,
        solution: Solution,
        order: Vec<usize>,
    ) -> Self {
        let model = Model::new(problem, solution.maximize, order);
        let rng = fastrand::Rng::with_seed(options.seed() ^ (solution.rounds as u64) << 32);
        Self { problem, brief, incident: incidence(&model), model, options, solution, sharpened: None, rng }
    }

    /// Starts a restart. Its randomness depends on the seed and its number alone, so a resumed search goes on
    /// as an unbroken one would.
    pub(crate) fn begin_round(&mut self, reorder: bool) {
        self.rng = fastrand::Rng::with_seed(
            self.options.seed().wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ self.solution.rounds as u64,
        );
        if reorder {
            self.model = Model::new(
                self.problem,
                self.solution.maximize,
                crate::order::choose(self.problem, self.rng.u64(..), true),
            );
            self.incident = incidence(&self.model);
            self.sharpened = None;
        }
    }

    pub(crate) fn end_round(&mut self) -> Result<()> {
        self.solution.rounds += 1;
        self.brief.save(&self.solution)
    }

    /// The number of sites.
    pub fn sites(&self) -> usize {
        self.model.sites()
    }

    /// The train arithmetic to use.
    pub fn primitive(&self) -> &'a dyn Primitive {
        &*self.brief.primitive
    }

    /// The options of its operations. They cancel at the time limit.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// The options with the user's rank cap, or with `rank` if there is none.
    pub fn options_at(&self, rank: usize) -> Options {
        self.options.clone().with_max_rank(self.options.max_rank().unwrap_or(rank))
    }

    /// A train that is never negative, and larger at better points: the landscape, or what earlier stages made of it.
    pub fn weights(&mut self) -> Result<&Train> {
        let weights = match (self.sharpened.take(), self.solution.target) {
            (Some(weights), _) => weights,
            (None, None) => self.model.landscape(self.model.ceiling(), -1.0, &self.options)?,
            (None, Some(target)) => self.nearness(self.model.sign * target)?,
        };
        Ok(self.sharpened.insert(weights))
    }

    /// The paper's energy matching: the largest possible squared miss of a cost, minus the squared miss.
    fn nearness(&self, cost: f64) -> Result<Train> {
        let options = self.options.clone().with_max_rank(None);
        let miss = self.model.landscape(-cost, 1.0, &options)?;
        let largest = (self.model.ceiling() - cost).max(cost - self.model.least);
        let square = self.primitive().hadamard(&miss, &miss, &options)?.value;
        let ones = Train::constant(&miss.dims(), 1.0)?;
        Ok(self.primitive().add(&[(largest * largest, &ones), (-1.0, &square)], &options)?.value)
    }

    /// Hands sharper weights to the later stages.
    pub fn set_weights(&mut self, weights: Train) -> Result<()> {
        ensure!(weights.dims() == vec![2; self.sites()], "the weights need {} binary sites", self.sites());
        self.sharpened = Some(weights);
        Ok(())
    }

    /// The cost to minimise, with a variable for each site. A hard constraint is a term that outweighs all others.
    pub fn cost(&self) -> Result<Problem> {
        let factor = |&(site, values): &(usize, [i8; 2])| match values {
            [0, _] => Factor::True(site),
            [1, _] => Factor::False(site),
            _ => Factor::Spin(site),
        };
        let mut cost = Problem::new(self.sites())?;
        for term in &self.model.terms {
            cost.add_term(term.weight, &term.factors.iter().map(factor).collect::<Vec<_>>())?;
        }
        Ok(cost)
    }

    /// Tells the user something about the result.
    pub fn warn(&mut self, warning: &str) {
        self.solution.doubt(tt_core::Doubt::Remark { text: warning.into() });
    }

    /// The best point so far.
    pub fn best(&self) -> Option<Vec<usize>> {
        Some(self.model.point(&self.solution.candidates.first()?.assignment))
    }

    /// The peak of the weights that binary fixation finds, when it takes the sites in this order.
    pub fn peak(&mut self, order: &[usize]) -> Result<Vec<usize>> {
        let mut sorted = order.to_vec();
        sorted.sort_unstable();
        ensure!(
            sorted.into_iter().eq(0..self.sites()),
            "an order names each of the {} sites once",
            self.sites()
        );
        Ok(Fixation::new(self.weights()?).peak(order))
    }

    /// Whether the search has reached what it was asked for, or a proven optimum.
    pub fn is_done(&self) -> bool {
        let solution = &self.solution;
        let reached = |stop: Number| {
            solution.candidates.first().is_some_and(|best| solution.compare(best.objective, stop).is_le())
        };
        let complete = solution.candidates.len() >= self.brief.top;
        solution.unsatisfiable
            || self.brief.stop_at.is_some_and(reached)
            || solution.certified && complete && self.brief.top == 1
    }

    /// Submits points that a train gave. The best are evaluated exactly, and polished if that is allowed.
    pub fn offer(&mut self, points: Vec<Vec<usize>>) -> Result<()> {
        ensure!(
            points.iter().all(|point| point.len() == self.sites() && point.iter().all(|&digit| digit < 2)),
            "a point needs {} digits of 0 or 1",
            self.sites()
        );
        let target = self.solution.target.map(|target| self.model.sign * target);
        let mut scored: Vec<(f64, Vec<usize>)> =
            points.into_iter().map(|point| (self.model.cost(&point), point)).collect();
        scored.iter_mut().for_each(|(cost, _)| *cost = target.map_or(*cost, |target| (*cost - target).abs()));
        scored.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (_, point) in scored.iter().take(self.wanted()) {
            self.record(point)?
                .into_iter()
                .for_each(|objective| self.solution.note_train_objective(objective));
        }
        for (place, (_, point)) in scored.into_iter().take(POLISHED).enumerate() {
            if !self.brief.polish || self.is_done() || place > 0 && self.options.check().is_err() {
                break;
            }
            let walk = Walk::new(&self.model, &self.incident, point);
            let polished =
                if let Some(target) = target { walk.approach(target) } else { walk.descend(&mut self.rng) };
            self.record(&polished)?;
        }
        Ok(())
    }

    /// How many points one readout should give.
    pub(crate) fn wanted(&self) -> usize {
        self.brief.top + POLISHED
    }

    /// Adds a point to the candidates, and returns its objective, if it keeps the hard constraints.
    fn record(&mut self, point: &[usize]) -> Result<Option<Number>> {
        let mut assignment = vec![false; self.sites()];
        self.model.order.iter().zip(point).for_each(|(&variable, &digit)| assignment[variable] = digit == 1);
        assignment.truncate(self.problem.variables());
        let evaluation = self.problem.evaluate(&assignment)?;
        if evaluation.broken > 0 {
            return Ok(None);
        }
        let candidate = Candidate::new(assignment, evaluation.objective);
        let is_better = |best: &Candidate| self.solution.compare(candidate.objective, best.objective).is_lt();
        if let Some(hear) =
            self.brief.listener.as_ref().filter(|_| self.solution.candidates.first().is_none_or(is_better))
        {
            hear(&candidate);
        }
        self.solution.insert(candidate, self.brief.top);
        self.solution.tighten(None);
        Ok(Some(evaluation.objective))
    }

    /// Offers what binary fixation finds on the landscape. It is quick at any size, and cannot be cancelled.
    pub(crate) fn read_by_fixation(&mut self) -> Result<()> {
        self.offer(vec![crate::fixation::fix_by_terms(&self.model, &self.incident)])
    }

    /// Offers what a beam finds on `train`, or on the landscape alone.
    pub(crate) fn read_by_beam(
        &mut self,
        train: Option<&Train>,
        cost_weight: f64,
        width: usize,
        options: &Options,
    ) -> Result<()> {
        let matching = self.solution.target.is_some();
        let cost_weight = if matching { 0.0 } else { cost_weight };
        let guide = Guide { train, cost_weight, width, merge: self.brief.top == 1 && !matching };
        self.offer(Beam::new(&self.model).search(
            &guide,
            if matching { width } else { self.wanted() },
            options,
        )?)
    }

    /// Records that no cost is below `cost`.
    pub(crate) fn prove(&mut self, cost: f64) {
        let cost = cost - COST_ROUNDOFF * (self.model.size() + cost.abs());
        // A cost above all that the soft terms can give means a broken hard constraint.
        self.solution.unsatisfiable |= cost > self.model.most + COST_ROUNDOFF * self.model.size();
        let bound =
            if self.model.integral { Number::Integer(cost.ceil() as i128) } else { Number::Real(cost) };
        if cost.is_finite() && self.solution.target.is_none() && !self.solution.unsatisfiable {
            self.solution.tighten(Some(if self.solution.maximize { -bound } else { bound }));
        }
    }
}
