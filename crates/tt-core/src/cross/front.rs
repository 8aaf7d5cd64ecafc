//! One of the two fronts of a cross, which moves from its end of the train to the middle, and then through the other half.

use std::sync::Arc;

use super::sets::{Chain, Set};
use super::settings::Settings;
use super::step::{Columns, Position, Side, Step};
use crate::{Core, Result, Scalar};

/// Up to this rank, all steps cost about the same.
const CHEAP_RANK: usize = 24;

/// Why a sweep is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pass {
    /// The first, on samples that suit the inputs.
    First,
    /// To choose the suffixes of the other front.
    Outward,
    /// To fit the cores of a result.
    Inward,
}

/// What a front works with.
pub(super) struct Ground<'a, T: Scalar> {
    pub side: Side<'a, T>,
    /// The chains that are always sampled: this front's, then the other's.
    pub anchors: [&'a [Chain<T>]; 2],
    pub settings: &'a Settings,
    pub pass: Pass,
}

pub(super) struct Front<T: Scalar> {
    /// Where inward sweeps start. The bonds up to here have every prefix and a full basis, which cannot improve.
    settled: Arc<Position<T>>,
    /// Where the latest inward sweep stands, or has ended.
    pub centre: Arc<Position<T>>,
    /// The sets that the last sweep left. The other front's next sweep uses them up, last first.
    pub sets: Vec<Arc<Set<T>>>,
    /// The result's left-orthogonal cores, from this front's end to the centre.
    pub cores: Vec<Core<T>>,
    /// Whether some bond of the last inward sweep had too few samples to show its rank.
    pub growing: bool,
    /// The relative part of their samples that the bonds of that sweep left out.
    pub missed: f64,
    /// The most that one of them left out for want of rank.
    pub loss: f64,
    /// About the work of the first sweep so far.
    pub work: f64,
}

impl<T: Scalar> Ground<'_, T> {
    fn step(&self, from: &Position<T>, suffixes: &Set<T>) -> Result<Step<T>> {
        let Self { side, anchors, settings, pass } = self;
        let sites = side.inputs[0].len();
        side.options.progress("cross", from.bond, sites)?;
        let columns = Columns::new(suffixes, anchors[1].iter().map(|chain| &*chain[sites - 1 - from.bond]));
        let is_scouting = *pass == Pass::Outward || *pass == Pass::First && !settings.starts_at_once;
        side.step(from, &columns, anchors[0], settings, is_scouting)
    }

    /// The highest rank that the bond after a position can get.
    fn most_rank(&self, from: &Position<T>) -> usize {
        let dim = self.side.inputs[0].get(from.bond).map_or(1, |core| core.dim);
        (from.basis.rows.cols * dim).min(self.settings.working_rank)
    }
}

impl<T: Scalar> Front<T> {
    pub fn new(inputs: usize) -> Self {
        let root = Arc::new(Position::root(inputs));
        Self {
            settled: root.clone(),
            centre: root,
            sets: Vec::new(),
            cores: Vec::new(),
            growing: false,
            missed: 0.0,
            loss: 0.0,
            work: 0.0,
        }
    }

    /// About the work of its next step inward.
    pub fn next_work(&self, ground: &Ground<'_, T>) -> f64 {
        let rank = ground.most_rank(&self.centre).max(CHEAP_RANK) as f64;
        rank * rank * self.centre.basis.rows.cols.max(CHEAP_RANK) as f64
    }

    /// Takes one step inward.
    pub fn advance(&mut self, ground: &Ground<'_, T>, suffixes: &Set<T>) -> Result<()> {
        let is_full = self.cores.last().is_some_and(|core| core.right == core.left * core.dim);
        match self.centre.bond - self.settled.bond {
            0 => {}
            1 if is_full => self.settled = self.centre.clone(),
            _ => self.sets.push(self.centre.set.clone()),
        }
        self.work += self.next_work(ground);
        let step = ground.step(&self.centre, suffixes)?;
        self.centre = Arc::new(step.next);
        self.growing |= step.growing;
        self.missed = self.missed.hypot(step.missed);
        if step.core.right >= ground.settings.working_rank {
            self.loss = self.loss.max(step.missed);
        }
        self.cores.push(step.core);
        Ok(())
    }

    /// Takes one step for each of the other front's sets.
    pub fn sweep(&mut self, ground: &Ground<'_, T>, suffixes: Vec<Arc<Set<T>>>) -> Result<()> {
        let mut suffixes = suffixes.into_iter().rev();
        if ground.pass == Pass::Outward {
            let mut position = self.centre.clone();
            self.sets.push(position.set.clone());
            for set in suffixes {
                position = Arc::new(ground.step(&position, &set)?.next);
                self.sets.push(position.set.clone());
            }
            return Ok(());
        }
        self.centre = self.settled.clone();
        self.cores.truncate(self.centre.bond);
        self.growing = false;
        self.missed = 0.0;
        self.loss = 0.0;
        suffixes.try_for_each(|set| self.advance(ground, &set))
    }
}
