//! The passes over a population.

use tt_core::{Result, Scaled, Span};

use super::population::{Population, Roles};
use super::query::{Query, Statistics};
use crate::tally::{Batch, Bins, Leaders, Moments, Ranks};

/// What the passes over a population found.
pub(super) struct Survey {
    /// The moments of each part.
    pub parts: Vec<Moments>,
    /// The same, for the extreme points that a search has added to a sample.
    pub landmarks: Moments,
    quantiles: Vec<f64>,
    pub bins: Option<Bins>,
    weight: Scaled,
}

/// What one pass gathers. Each thread has a copy.
#[derive(Clone)]
struct Pass {
    /// Empty after the first pass.
    parts: Vec<Moments>,
    ranks: Ranks,
    bins: Option<Bins>,
}

impl Pass {
    fn look(&mut self, batch: &Batch) {
        if let Some(part) = self.parts.get_mut(batch.part) {
            part.merge(&Moments::of(batch));
        }
        self.ranks.look(&batch.values);
        self.bins.iter_mut().for_each(|bins| bins.look(batch));
    }

    fn merged(mut self, other: Self) -> Self {
        self.parts.iter_mut().zip(&other.parts).for_each(|(part, other)| part.merge(other));
        self.ranks.merge(other.ranks);
        self.bins.iter_mut().zip(other.bins).for_each(|(bins, other)| bins.merge(&other));
        self
    }

    fn over(self, population: &dyn Population, roles: Roles) -> Result<Self> {
        let look = |pass: &mut Self, batch: &[Span]| {
            pass.look(&roles.batch(population.part(batch), population.columns(batch)?));
            Ok(())
        };
        let passes = population.visitor().fold("statistics", || self.clone(), look)?;
        Ok(passes.into_iter().reduce(Self::merged).unwrap_or(self))
    }
}

impl Survey {
    pub fn of(population: &dyn Population, roles: Roles, landmarks: Moments, query: &Query) -> Result<Self> {
        let parts = vec![Moments::NONE; population.parts()];
        let first = Pass { parts, ranks: Ranks::new(!query.quantiles.is_empty()), bins: None };
        let Pass { parts, mut ranks, .. } = first.over(population, roles)?;
        let mut survey =
            Self { parts, landmarks, quantiles: Vec::new(), bins: None, weight: population.weight() };
        let all = survey.all();
        let has_points = all.count > 0.0;
        let keys = all.keys.hull(landmarks.keys);
        let mut bins =
            query.bins().map(|count| Bins::new(if has_points { count } else { 0 }, keys, population.parts()));
        ranks.aim(&query.quantiles, all.count as u64);
        while has_points && (bins.is_some() || !ranks.is_done()) {
            let pass = Pass { parts: Vec::new(), ranks, bins: bins.take() }.over(population, roles)?;
            survey.bins = pass.bins.or(survey.bins);
            ranks = pass.ranks;
            ranks.narrow();
        }
        survey.bins = survey.bins.or(bins);
        survey.quantiles = ranks.quantiles(&query.quantiles, all.count as u64);
        Ok(survey)
    }

    /// The survey of a search's points alone.
    pub fn of_landmarks(landmarks: Moments) -> Self {
        Self { parts: Vec::new(), landmarks, quantiles: Vec::new(), bins: None, weight: 1.0.into() }
    }

    pub fn all(&self) -> Moments {
        let mut all = Moments::NONE;
        self.parts.iter().for_each(|part| all.merge(part));
        all
    }

    /// `certified` says whether no point lies beyond the extremes that were seen.
    pub fn statistics(&self, certified: bool) -> Statistics {
        let all = self.all();
        let or_nan = |value: f64| if all.count > 0.0 { value } else { f64::NAN };
        let values = all.values.hull(self.landmarks.values);
        let finite = |value: f64| if value.is_finite() { value } else { f64::NAN };
        Statistics {
            count: self.weight * all.count.into(),
            sum: self.weight * all.sum,
            mean: or_nan((all.sum / all.count.max(1.0).into()).value()),
            std: or_nan(all.spread / all.count.sqrt()),
            min: finite(values.low),
            max: finite(values.high),
            certified,
            quantiles: self.quantiles.clone(),
            histogram: self.bins.as_ref().map(|bins| bins.histogram(self.weight)),
        }
    }
}

/// Adds the points of a population to the best ones so far.
pub(super) fn lead(population: &dyn Population, leaders: &mut Leaders) -> Result<()> {
    let look = |leaders: &mut Leaders, batch: &[Span]| {
        leaders.look(&population.columns(batch)?[0], &|place| population.index(batch, place));
        Ok(())
    };
    let parts = population.visitor().fold("extrema", || leaders.clone(), look)?;
    leaders.admit(parts.into_iter().flat_map(|part| part.best));
    Ok(())
}
