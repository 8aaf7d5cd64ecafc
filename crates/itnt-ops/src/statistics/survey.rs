//! The passes over a population.

use tt_core::{Digest, Result, Scaled, Span};

use super::population::{Population, Roles};
use super::query::{Query, Statistics};
use crate::tally::{Batch, Bins, Leaders, Moments, Ranks};
use crate::visited::Settled;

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
    /// Whether quantiles are wanted, which no digest gives.
    needs_values: bool,
    ranks: Ranks,
    bins: Option<Bins>,
}

impl Pass {
    fn look(&mut self, batch: &Batch) {
        let is_sample = self.parts.len() > 1;
        if let Some(part) = self.parts.get_mut(batch.part) {
            part.merge(&Moments::of(batch, is_sample));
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

    /// Takes in a tile by its digest, if that is all that this pass needs of it.
    fn settles(&mut self, digest: Digest) -> bool {
        let is_enough = digest.count == 0 || self.bins.is_none() && !self.needs_values;
        self.parts.iter_mut().filter(|_| is_enough).for_each(|part| part.merge(&Moments::of_digest(digest)));
        is_enough
    }

    fn over(self, population: &dyn Population, roles: Roles) -> Result<Self> {
        let visitor = population.visitor();
        let look = |pass: &mut Self, tile: &[Span]| {
            if population.settled(tile)?.is_some_and(|settled| pass.settles(settled.digest)) {
                return Ok(());
            }
            visitor.within(tile, |batch| {
                pass.look(&roles.batch(population.part(batch), population.columns(batch)?));
                Ok(())
            })
        };
        let passes = visitor.fold_tiles("statistics", || self.clone(), look)?;
        Ok(passes.into_iter().reduce(Self::merged).unwrap_or(self))
    }
}

impl Survey {
    pub fn of(population: &dyn Population, roles: Roles, landmarks: Moments, query: &Query) -> Result<Self> {
        let parts = vec![Moments::NONE; population.parts()];
        let needs_values = !query.quantiles.is_empty();
        let first = Pass { parts, needs_values, ranks: Ranks::new(needs_values), bins: None };
        let Pass { parts, mut ranks, .. } = first.over(population, roles)?;
        let mut survey =
            Self { parts, landmarks, quantiles: Vec::new(), bins: None, weight: population.weight() };
        let all = survey.all();
        let has_points = all.count() > 0.0;
        let keys = all.keys.hull(landmarks.keys);
        let mut bins =
            query.bins().map(|count| Bins::new(if has_points { count } else { 0 }, keys, population.parts()));
        ranks.aim(&query.quantiles, all.digest.count);
        while has_points && (bins.is_some() || !ranks.is_done()) {
            let pass =
                Pass { parts: Vec::new(), needs_values, ranks, bins: bins.take() }.over(population, roles)?;
            survey.bins = pass.bins.or(survey.bins);
            ranks = pass.ranks;
            ranks.narrow();
        }
        survey.bins = survey.bins.or(bins);
        survey.quantiles = ranks.quantiles(&query.quantiles, all.digest.count);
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
        let values = all.values().hull(self.landmarks.values());
        let finite = |value: f64| if value.is_finite() { value } else { f64::NAN };
        Statistics {
            count: self.weight * all.count().into(),
            sum: self.weight * all.digest.sum,
            mean: all.digest.mean(),
            std: all.digest.deviation(),
            min: finite(values.low),
            max: finite(values.high),
            certified,
            quantiles: self.quantiles.clone(),
            histogram: self.bins.as_ref().map(|bins| bins.histogram(self.weight)),
            bounds: None,
        }
    }
}

/// Adds the points of a population to the best ones so far. The tile that may hold the best comes first, so that the
/// limits of most others rule them out.
pub(super) fn lead(population: &dyn Population, leaders: &mut Leaders) -> Result<()> {
    let visitor = population.visitor();
    let look = |leaders: &mut Leaders, tile: &[Span]| {
        if population.limits(tile)?.is_some_and(|limits| leaders.rule_out(limits, tile)) {
            return Ok(());
        }
        if let Some(Settled { digest, extremes, .. }) = population.settled(tile)?
            && (digest.count == 0 || extremes.is_some_and(|indices| leaders.take_only(&digest, indices)))
        {
            return Ok(());
        }
        visitor.within(tile, |batch| {
            leaders.look(&population.columns(batch)?[0], &|place| population.index(batch, place));
            Ok(())
        })
    };
    let first = most_promising(population, leaders)?;
    first.iter().try_for_each(|tile| look(leaders, tile))?;
    let others = |leaders: &mut Leaders, tile: &[Span]| match first.as_deref() == Some(tile) {
        true => Ok(()),
        false => look(leaders, tile),
    };
    let parts = visitor.fold_tiles("extrema", || leaders.clone(), others)?;
    leaders.admit(parts.into_iter().flat_map(|part| part.best));
    Ok(())
}

/// The tile whose limits reach farthest, if any has limits.
fn most_promising(population: &dyn Population, leaders: &Leaders) -> Result<Option<Vec<Span>>> {
    type Best = Option<(f64, Vec<Span>)>;
    let better =
        |best: Best, other: Best| best.into_iter().chain(other).reduce(|a, b| if b.0 > a.0 { b } else { a });
    let look = |best: &mut Best, tile: &[Span]| {
        *best = better(
            best.take(),
            population.limits(tile)?.map(|limits| (leaders.reach(limits), tile.to_vec())),
        );
        Ok(())
    };
    let all = population.visitor().fold_tiles("", || None, look)?;
    Ok(all.into_iter().fold(None, better).map(|(_, tile)| tile))
}
