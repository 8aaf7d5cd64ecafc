//! Operators along one axis of a grid, as automata on its digits.

use std::ops::Range;

use super::{Entry, LinearOperator, OperatorCore};
use crate::{Grid, Result, Scalar, Train, ensure};

impl<T: Scalar> LinearOperator<T> {
    /// An automaton that reads the digits of an axis from the most significant. `step` gives its weight for a site's
    /// number of values and for `[state before, digit out, digit in, state after]`. Its states have the weights `start`
    /// before the first site, and `end` after the last.
    pub fn automaton(
        grid: &Grid,
        axis: usize,
        [start, end]: [&[T]; 2],
        step: impl Fn(usize, [usize; 4]) -> T,
    ) -> Result<Self> {
        grid.check_axis(axis)?;
        let states = start.len();
        ensure!(states > 0 && end.len() == states, "an automaton needs one weight a state at each end");
        let core = |site: &crate::Site| {
            let dim = site.dim;
            if site.axis != axis {
                return OperatorCore::identity(states, dim);
            }
            let entries = (0..states * dim * dim * states).map(|place| {
                let left = place / (states * dim * dim);
                let row = place / (states * dim) % dim;
                let column = place / states % dim;
                let right = place % states;
                Entry { left, row, column, right, value: step(dim, [left, row, column, right]) }
            });
            OperatorCore::of_entries(
                [states, dim, dim, states],
                entries.filter(|entry| entry.value != T::ZERO),
            )
        };
        let mut cores: Vec<OperatorCore<T>> = grid.sites().iter().map(core).collect();
        let last = cores.len() - 1;
        cores[0] = cores[0].closed_left(start);
        cores[last] = cores[last].closed_right(end);
        Self::from_cores(cores)?.on_grid(grid)
    }

    /// `out[i] = sum of weight * f[i + offset]` along an axis, for some offsets with their weights. It reads zeros past
    /// the sites, and takes padding as it finds it.
    pub fn band(grid: &Grid, axis: usize, taps: &[(i64, T)]) -> Result<Self> {
        grid.check_axis(axis)?;
        let Some(first) = grid.sites().iter().position(|site| site.axis == axis) else {
            let weight = taps.iter().filter(|tap| tap.0 == 0).map(|tap| tap.1).sum();
            return Self::identity(&grid.dims())?.scaled(weight)?.on_grid(grid);
        };
        // The offset is added digit by digit from the least significant, and a bond has a channel for each carry.
        let mut pending: Vec<Carry<T>> =
            taps.iter().map(|&(amount, weight)| Carry { channel: 0, amount, weight }).collect();
        let mut channels = 1;
        let mut cores = Vec::new();
        for (place, site) in grid.sites().iter().enumerate().rev() {
            if site.axis != axis {
                cores.push(OperatorCore::identity(channels, site.dim));
                continue;
            }
            let dim = site.dim as i64;
            let sums = || {
                pending.iter().flat_map(|carry| {
                    (0..dim).map(move |digit| (carry, digit, carry.amount.saturating_add(digit)))
                })
            };
            let mut onward: Vec<i64> = sums().map(|(_, _, sum)| sum.div_euclid(dim)).collect();
            onward.sort_unstable();
            onward.dedup();
            if place == first || onward.is_empty() {
                onward = vec![0];
            }
            let entries = sums().filter_map(|(carry, digit, sum)| {
                let left = onward.binary_search(&sum.div_euclid(dim)).ok()?;
                let column = sum.rem_euclid(dim) as usize;
                Some(Entry { left, row: digit as usize, column, right: carry.channel, value: carry.weight })
            });
            cores.push(OperatorCore::of_entries([onward.len(), site.dim, site.dim, channels], entries));
            channels = onward.len();
            pending = (0..)
                .zip(onward)
                .map(|(channel, amount)| Carry { channel, amount, weight: T::ONE })
                .collect();
        }
        cores.reverse();
        Self::from_cores(cores)?.on_grid(grid)
    }

    /// The operator that keeps a range of the indices along an axis, and makes all else zero.
    pub fn window(grid: &Grid, axis: usize, range: &Range<u64>) -> Result<Self> {
        grid.check_axis(axis)?;
        let extent: u64 =
            grid.sites().iter().filter(|site| site.axis == axis).map(|site| site.dim as u64).product();
        ensure!(range.end <= extent, "the range {range:?} passes the sites of axis {axis}");
        if range.is_empty() {
            return Self::diagonal(&Train::constant(&grid.dims(), T::ZERO)?)?.on_grid(grid);
        }
        // The two bits of the state say whether the digits so far are those of the range's first and last index.
        let ends = [range.start, range.end - 1];
        let last = grid.sites().len() - 1;
        let mut states = vec![[true, true]];
        let mut cores = Vec::new();
        for (place, site) in grid.sites().iter().enumerate() {
            let [low, high] = ends.map(|end| (end / site.stride % site.dim as u64) as usize);
            let step = |state: [bool; 2], digit: usize| match site.axis == axis {
                true if state[0] && digit < low || state[1] && digit > high => None,
                _ if place == last => Some([false; 2]),
                true => Some([state[0] && digit == low, state[1] && digit == high]),
                false => Some(state),
            };
            let moves = || (0..states.len()).flat_map(|left| (0..site.dim).map(move |digit| (left, digit)));
            let mut next: Vec<[bool; 2]> =
                moves().filter_map(|(left, digit)| step(states[left], digit)).collect();
            next.sort_unstable();
            next.dedup();
            let entries = moves().filter_map(|(left, digit)| {
                let right = next.binary_search(&step(states[left], digit)?).ok()?;
                Some(Entry { left, row: digit, column: digit, right, value: T::ONE })
            });
            cores.push(OperatorCore::of_entries([states.len(), site.dim, site.dim, next.len()], entries));
            states = next;
        }
        Self::from_cores(cores)?.on_grid(grid)
    }

    /// The sum of the values before each point of an axis, plus the point's own value times `own`.
    pub fn running_sum(grid: &Grid, axis: usize, own: T) -> Result<Self> {
        // State 0: the two indices agree so far. State 1: the summed one is below.
        let compare = |_, [before, out, digit, after]: [usize; 4]| {
            let is_allowed = before == 1 || digit <= out;
            T::from(f64::from(is_allowed && after == before.max(usize::from(digit < out))))
        };
        Self::automaton(grid, axis, [&[T::ONE, T::ZERO], &[own, T::ONE]], compare)
    }

    /// The operator that gives every point of an axis the value at one index.
    pub fn broadcast(grid: &Grid, axis: usize, index: u64) -> Result<Self> {
        grid.check_axis(axis)?;
        ensure!(index < grid.axes()[axis].points(), "axis {axis} has no index {index}");
        let core = |site: &crate::Site| {
            let fixed = (index / site.stride % site.dim as u64) as usize;
            let column = |row| if site.axis == axis { fixed } else { row };
            let entries =
                (0..site.dim).map(|row| Entry { left: 0, row, column: column(row), right: 0, value: T::ONE });
            OperatorCore::of_entries([1, site.dim, site.dim, 1], entries)
        };
        Self::from_cores(grid.sites().iter().map(core).collect())?.on_grid(grid)
    }
}

/// What is still to be added to an index, and the channel that stands for it.
struct Carry<T> {
    channel: usize,
    amount: i64,
    weight: T,
}
