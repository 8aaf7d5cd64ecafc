//! The passes over every point of a grid.

use tt_core::{Digest, Result, Span};

use super::query::{Query, Statistics};
use super::roles::Roles;
use crate::tally::{Batch, Bins, Leaders, Moments, Ranks};
use crate::visited::{Settled, Visit};

/// What one pass gathers. Each thread has a copy.
#[derive(Clone)]
struct Pass {
    /// Only the first pass has them.
    moments: Option<Moments>,
    /// Whether quantiles are wanted, which no digest gives.
    needs_values: bool,
    ranks: Ranks,
    bins: Option<Bins>,
}

impl Pass {
    fn look(&mut self, batch: &Batch) {
        self.moments.iter_mut().for_each(|moments| moments.merge(&Moments::of(batch)));
        self.ranks.look(&batch.values);
        self.bins.iter_mut().for_each(|bins| bins.look(batch));
    }

    fn merged(mut self, other: Self) -> Self {
        self.moments.iter_mut().zip(&other.moments).for_each(|(moments, other)| moments.merge(other));
        self.ranks.merge(other.ranks);
        self.bins.iter_mut().zip(other.bins).for_each(|(bins, other)| bins.merge(&other));
        self
    }

    /// Takes in a tile by its digest, if that is all that this pass needs of it.
    fn settles(&mut self, digest: Digest) -> bool {
        let is_enough = digest.count == 0 || self.bins.is_none() && !self.needs_values;
        self.moments.iter_mut().filter(|_| is_enough).for_each(|own| own.merge(&Moments::of_digest(digest)));
        is_enough
    }

    fn over(self, visit: &Visit, roles: Roles) -> Result<Self> {
        let visitor = visit.visitor();
        let look = |pass: &mut Self, tile: &[Span]| {
            if visit.settled(tile)?.is_some_and(|settled| pass.settles(settled.digest)) {
                return Ok(());
            }
            visitor.within(tile, |batch| visit.columns(batch).map(|columns| pass.look(&roles.batch(columns))))
        };
        let passes = visitor.fold_tiles("statistics", || self.clone(), look)?;
        Ok(passes.into_iter().reduce(Self::merged).unwrap_or(self))
    }
}

pub(super) fn statistics(visit: &Visit, roles: Roles, query: &Query) -> Result<Statistics> {
    let needs_values = !query.quantiles.is_empty();
    let first =
        Pass { moments: Some(Moments::NONE), needs_values, ranks: Ranks::new(needs_values), bins: None };
    let Pass { moments, mut ranks, .. } = first.over(visit, roles)?;
    let Moments { digest, keys } = moments.unwrap_or(Moments::NONE);
    let has_points = digest.count > 0;
    let mut empty = query.bins().map(|count| query.empty_bins(if has_points { count } else { 0 }, keys));
    let mut filled = None;
    ranks.aim(&query.quantiles, digest.count);
    while has_points && (empty.is_some() || !ranks.is_done()) {
        let pass = Pass { moments: None, needs_values, ranks, bins: empty.take() }.over(visit, roles)?;
        filled = pass.bins.or(filled);
        ranks = pass.ranks;
        ranks.narrow();
    }
    let finite = |value: f64| if value.is_finite() { value } else { f64::NAN };
    Ok(Statistics {
        count: (digest.count as f64).into(),
        sum: digest.sum,
        mean: digest.mean(),
        std: digest.deviation(),
        min: finite(digest.least),
        max: finite(digest.greatest),
        certified: true,
        quantiles: ranks.quantiles(&query.quantiles, digest.count),
        histogram: filled.or(empty).map(Bins::histogram),
        ..Statistics::of_nothing()
    })
}

/// Adds the points of a visit to the best ones so far. The tile that may hold the best comes first, so that the
/// limits of most others rule them out.
pub(super) fn lead(visit: &Visit, leaders: &mut Leaders) -> Result<()> {
    let visitor = visit.visitor();
    let look = |leaders: &mut Leaders, tile: &[Span]| {
        if visit.limits(tile)?.is_some_and(|limits| leaders.rule_out(limits, tile)) {
            return Ok(());
        }
        if let Some(Settled { digest, extremes, .. }) = visit.settled(tile)?
            && (digest.count == 0 || extremes.is_some_and(|indices| leaders.take_only(&digest, indices)))
        {
            return Ok(());
        }
        visitor.within(tile, |batch| {
            leaders.look(&visit.columns(batch)?[0], &|place| Span::index(batch, place));
            Ok(())
        })
    };
    let first = most_promising(visit, leaders)?;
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
fn most_promising(visit: &Visit, leaders: &Leaders) -> Result<Option<Vec<Span>>> {
    type Best = Option<(f64, Vec<Span>)>;
    let better =
        |best: Best, other: Best| best.into_iter().chain(other).reduce(|a, b| if b.0 > a.0 { b } else { a });
    let look = |best: &mut Best, tile: &[Span]| {
        *best = better(best.take(), visit.limits(tile)?.map(|limits| (leaders.reach(limits), tile.to_vec())));
        Ok(())
    };
    let all = visit.visitor().fold_tiles("", || None, look)?;
    Ok(all.into_iter().fold(None, better).map(|(_, tile)| tile))
}
