//! Exact order statistics in a few passes and in bounded memory.
//!
//! Doubles are read as integers in the same order. Each pass fixes more leading bits of each wanted value, until few
//! enough values share those bits to be held and sorted.

use std::collections::BTreeMap;

use tt_core::{Result, Span, Visitor};

/// The bits that the first pass and each later one fix. The first's go mostly to the sign and the exponent.
const FIRST_BITS: u32 = 16;
const LATER_BITS: u32 = 14;
/// The values that one pass holds for all its searches together, in 4 MB.
const HELD: u64 = 1 << 19;

fn ordered(value: f64) -> u64 {
    let bits = value.to_bits();
    bits ^ ((bits as i64 >> 63) as u64 | 1 << 63)
}

fn unordered(key: u64) -> f64 {
    f64::from_bits(if key >> 63 == 1 { key ^ 1 << 63 } else { !key })
}

#[derive(Clone, Debug)]
enum Contents {
    /// The counts by the next bits.
    Counted {
        shift: u32,
        counts: Vec<u64>,
    },
    Held(Vec<u64>),
}

/// The values from `first` to `first + width`, as integers.
#[derive(Clone, Debug)]
struct Window {
    first: u64,
    width: u64,
    /// The number of values below it.
    below: u64,
    contents: Contents,
}

impl Window {
    fn counted(first: u64, free_bits: u32, fixed_bits: u32, below: u64) -> Self {
        let shift = free_bits.saturating_sub(fixed_bits);
        let contents = Contents::Counted { shift, counts: vec![0; 1 << (free_bits - shift)] };
        Self { first, width: u64::MAX >> (64 - free_bits), below, contents }
    }
}

/// The search for the values of some ranks, counted from 0.
#[derive(Clone, Debug)]
pub(crate) struct Ranks {
    windows: Vec<Window>,
    wanted: BTreeMap<u64, Option<f64>>,
}

/// The ranks on both sides of a quantile, and the weight of the upper one.
pub(crate) fn neighbours(share: f64, count: u64) -> ([u64; 2], f64) {
    let place = share * (count - 1) as f64;
    ([place.floor() as u64, place.ceil() as u64], place.fract())
}

/// The value this share of the way from one neighbour to the next. It is taken from the nearer one, as in NumPy.
pub(crate) fn between(low: f64, high: f64, weight: f64) -> f64 {
    if weight < 0.5 { low + weight * (high - low) } else { high - (1.0 - weight) * (high - low) }
}

impl Ranks {
    /// One quantile of the values that `read` gives for the boxes of a visitor.
    pub fn quantile(
        visitor: &Visitor<'_>,
        share: f64,
        read: impl Fn(&[Span]) -> Result<Vec<f64>> + Sync,
    ) -> Result<f64> {
        let mut ranks = Self::new(true);
        let mut total = None;
        while !ranks.is_done() {
            let look = |(own, count): &mut (Self, u64), spans: &[Span]| {
                let values = read(spans)?;
                own.look(&values);
                *count += values.len() as u64;
                Ok(())
            };
            let parts = visitor.fold("", || (ranks.clone(), 0), look)?;
            let count = parts.iter().map(|(_, count)| count).sum();
            parts.into_iter().for_each(|(own, _)| ranks.merge(own));
            match total.replace(count) {
                None => ranks.aim(&[share], count),
                Some(_) => ranks.narrow(),
            }
        }
        Ok(ranks.quantiles(&[share], total.unwrap_or(0))[0])
    }

    pub fn new(is_wanted: bool) -> Self {
        let windows = is_wanted.then(|| Window::counted(0, 64, FIRST_BITS, 0)).into_iter().collect();
        Self { windows, wanted: BTreeMap::new() }
    }

    pub fn look(&mut self, values: &[f64]) {
        for Window { first, width, contents, .. } in &mut self.windows {
            let inside = values
                .iter()
                .map(|&value| ordered(value).wrapping_sub(*first))
                .filter(|offset| offset <= width);
            match contents {
                Contents::Counted { shift, counts } => {
                    inside.for_each(|offset| counts[(offset >> *shift) as usize] += 1)
                }
                Contents::Held(held) => held.extend(inside),
            }
        }
    }

    pub fn merge(&mut self, other: Self) {
        for (window, other) in self.windows.iter_mut().zip(other.windows) {
            match (&mut window.contents, other.contents) {
                (Contents::Counted { counts, .. }, Contents::Counted { counts: more, .. }) => {
                    counts.iter_mut().zip(more).for_each(|(count, more)| *count += more);
                }
                (Contents::Held(held), Contents::Held(more)) => held.extend(more),
                _ => {}
            }
        }
    }

    /// Ends the first pass, once the count is known.
    pub fn aim(&mut self, shares: &[f64], count: u64) {
        let ranks = shares.iter().filter(|_| count > 0).flat_map(|&share| neighbours(share, count).0);
        self.wanted = ranks.map(|rank| (rank, None)).collect();
        self.narrow();
    }

    /// Ends a pass.
    pub fn narrow(&mut self) {
        let room = HELD / self.wanted.len().div_ceil(2).max(1) as u64;
        for window in std::mem::take(&mut self.windows) {
            match window.contents {
                Contents::Held(mut held) => {
                    for (rank, value) in self.wanted.range_mut(window.below..window.below + held.len() as u64)
                    {
                        *value = Some(unordered(
                            window.first + *held.select_nth_unstable((rank - window.below) as usize).1,
                        ));
                    }
                }
                Contents::Counted { shift, counts } => {
                    let mut below = window.below;
                    for (bucket, count) in (0u64..).zip(counts).filter(|&(_, count)| count > 0) {
                        let first = window.first + (bucket << shift);
                        let mut inside = self.wanted.range_mut(below..below + count).peekable();
                        if shift == 0 {
                            inside.for_each(|(_, value)| *value = Some(unordered(first)));
                        } else if inside.peek().is_some() {
                            let counted = Window::counted(first, shift, LATER_BITS, below);
                            let held = Window { contents: Contents::Held(Vec::new()), ..counted };
                            self.windows.push(if count <= room { held } else { counted });
                        }
                        below += count;
                    }
                }
            }
        }
    }

    pub fn is_done(&self) -> bool {
        self.windows.is_empty()
    }

    pub fn quantiles(&self, shares: &[f64], count: u64) -> Vec<f64> {
        let quantile = |&share: &f64| {
            let (ranks, weight) = neighbours(share, count.max(1));
            let [low, high] = ranks.map(|rank| self.wanted.get(&rank).copied().flatten().unwrap_or(f64::NAN));
            between(low, high, weight)
        };
        shares.iter().map(quantile).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn crowded_repeated_and_negative_values_give_their_exact_ranks() {
        let crowded = (0..600_000).map(|i| 10.0 + f64::from(i * 7 % 600_000) * 1e-13);
        let mut values: Vec<f64> = crowded.chain(vec![-3.5; 600_000]).chain([0.0]).collect();
        let shares = [0.0, 0.25, 0.5, 0.75, 1.0];
        let mut ranks = Ranks::new(true);
        ranks.look(&values);
        ranks.aim(&shares, values.len() as u64);
        while !ranks.is_done() {
            ranks.look(&values);
            ranks.narrow();
        }
        values.sort_by(f64::total_cmp);
        assert_eq!(
            ranks.quantiles(&shares, values.len() as u64),
            shares.map(|share| values[(share * 1.2e6) as usize])
        );
    }
}
