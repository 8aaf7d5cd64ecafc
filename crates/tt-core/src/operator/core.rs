//! One site of an operator.

use std::collections::HashMap;

use crate::limits::MAX_SITE_DIM;
use crate::linalg::simd;
use crate::{Core, Result, Scalar, ensure};

/// One number of an [`OperatorCore`] that is not zero, and its place.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Entry<T = f64> {
    /// The channel of the bond before the site.
    pub left: usize,
    /// The digit that is written.
    pub row: usize,
    /// The digit that is read.
    pub column: usize,
    /// The channel of the bond after the site.
    pub right: usize,
    /// The number.
    pub value: T,
}

impl<T> Entry<T> {
    fn place(&self) -> [usize; 4] {
        [self.left, self.row, self.column, self.right]
    }
}

/// A tensor of shape (left, out, in, right). Only the entries that are not zero are held, so a site that an operator
/// leaves alone costs no more than its number of values.
#[derive(Clone, Debug, PartialEq)]
pub struct OperatorCore<T = f64> {
    pub(super) left: usize,
    pub(super) rows: usize,
    pub(super) columns: usize,
    pub(super) right: usize,
    pub(super) entries: Vec<Entry<T>>,
}

impl<T: Scalar> OperatorCore<T> {
    /// The core of this shape with these entries in row-major order, which must be finite.
    pub fn new(shape: [usize; 4], data: &[T]) -> Result<Self> {
        let [_, rows, columns, right] = shape;
        let size = shape.iter().try_fold(1usize, |size, &length| size.checked_mul(length));
        ensure!(size != Some(0), "an operator's core of shape {shape:?} is empty");
        ensure!(size == Some(data.len()), "a core of shape {shape:?} cannot hold {} values", data.len());
        ensure!(rows.max(columns) <= MAX_SITE_DIM, "a site passes the limit of {MAX_SITE_DIM} values");
        ensure!(simd::all_finite(data), "a core holds NaN or an infinite value");
        let entry = |(place, &value): (usize, &T)| Entry {
            left: place / (right * columns * rows),
            row: place / (right * columns) % rows,
            column: place / right % columns,
            right: place % right,
            value,
        };
        Ok(Self::of_entries(shape, data.iter().enumerate().filter(|own| *own.1 != T::ZERO).map(entry)))
    }

    /// Entries at the same place add up.
    pub(super) fn of_entries(shape: [usize; 4], entries: impl IntoIterator<Item = Entry<T>>) -> Self {
        let [left, rows, columns, right] = shape;
        let mut entries: Vec<Entry<T>> = entries.into_iter().collect();
        entries.sort_by_key(Entry::place);
        entries.dedup_by(|later, kept| {
            let is_same = later.place() == kept.place();
            if is_same {
                kept.value += later.value;
            }
            is_same
        });
        entries.retain(|entry| entry.value != T::ZERO);
        Self { left, rows, columns, right, entries }
    }

    /// The core that passes on each of some channels, and each digit.
    pub fn identity(channels: usize, dim: usize) -> Self {
        let of_channel = |channel| {
            (0..dim).map(move |row| Entry { left: channel, row, column: row, right: channel, value: T::ONE })
        };
        Self::of_entries([channels, dim, dim, channels], (0..channels).flat_map(of_channel))
    }

    /// Its shape: left, out, in and right.
    pub fn shape(&self) -> [usize; 4] {
        [self.left, self.rows, self.columns, self.right]
    }

    /// The entries that are not zero.
    pub fn entries(&self) -> &[Entry<T>] {
        &self.entries
    }

    /// All entries in row-major order.
    pub fn to_dense(&self) -> Vec<T> {
        let mut data = vec![T::ZERO; self.left * self.rows * self.columns * self.right];
        for entry in &self.entries {
            let pair = (entry.left * self.rows + entry.row) * self.columns + entry.column;
            data[pair * self.right + entry.right] = entry.value;
        }
        data
    }

    /// The core with its bonds swapped.
    #[must_use]
    pub fn mirrored(&self) -> Self {
        let swapped = |entry: &Entry<T>| Entry { left: entry.right, right: entry.left, ..*entry };
        Self::of_entries([self.right, self.rows, self.columns, self.left], self.entries.iter().map(swapped))
    }

    pub(super) fn transposed(&self) -> Self {
        let swapped = |entry: &Entry<T>| Entry { row: entry.column, column: entry.row, ..*entry };
        Self::of_entries([self.left, self.columns, self.rows, self.right], self.entries.iter().map(swapped))
    }

    pub(super) fn map<U: Scalar>(&self, change: impl Fn(T) -> U) -> OperatorCore<U> {
        let changed = |&Entry { left, row, column, right, value }: &Entry<T>| Entry {
            left,
            row,
            column,
            right,
            value: change(value),
        };
        OperatorCore::of_entries(self.shape(), self.entries.iter().map(changed))
    }

    /// The core whose left bond is closed with these weights of its channels.
    pub(super) fn closed_left(&self, weights: &[T]) -> Self {
        let weighted =
            |entry: &Entry<T>| Entry { left: 0, value: weights[entry.left] * entry.value, ..*entry };
        Self::of_entries([1, self.rows, self.columns, self.right], self.entries.iter().map(weighted))
    }

    pub(super) fn closed_right(&self, weights: &[T]) -> Self {
        self.mirrored().closed_left(weights).mirrored()
    }

    /// The core of the product of two operators, of which `first` acts first.
    pub(super) fn after(&self, first: &Self) -> Self {
        let mut by_row: Vec<Vec<&Entry<T>>> = vec![Vec::new(); first.rows];
        first.entries.iter().for_each(|entry| by_row[entry.row].push(entry));
        let products = self.entries.iter().flat_map(|outer| {
            by_row[outer.column].iter().map(move |inner| Entry {
                left: outer.left * first.left + inner.left,
                row: outer.row,
                column: inner.column,
                right: outer.right * first.right + inner.right,
                value: outer.value * inner.value,
            })
        });
        Self::of_entries(
            [self.left * first.left, self.rows, first.columns, self.right * first.right],
            products,
        )
    }

    /// The core of the operator applied to a train.
    pub(super) fn applied(&self, core: &Core<T>) -> Result<Core<T>> {
        let width = self.right * core.right;
        let mut data = vec![T::ZERO; self.left * core.left * self.rows * width];
        for entry in &self.entries {
            for left in 0..core.left {
                let source = &core.data[(left * core.dim + entry.column) * core.right..][..core.right];
                let row = (entry.left * core.left + left) * self.rows + entry.row;
                let target = &mut data[row * width + entry.right * core.right..][..core.right];
                target.iter_mut().zip(source).for_each(|(sum, &x)| *sum += entry.value * x);
            }
        }
        Core::new(self.left * core.left, self.rows, width, data)
    }

    /// Drops the right channels that are zero or a multiple of another, and lets `next` make up for it.
    pub(super) fn merge_channels(&mut self, next: &mut Self) {
        let mut channels: Vec<Vec<Entry<T>>> = vec![Vec::new(); self.right];
        self.entries.iter().for_each(|entry| channels[entry.right].push(*entry));
        let mut known: HashMap<Vec<[u64; 5]>, Merged<T>> = HashMap::new();
        let mut merged = Vec::new();
        let mut kept = Vec::new();
        for entries in channels {
            let Some(pivot) = entries.first().map(|entry| entry.value) else {
                merged.push(None);
                continue;
            };
            let key = |entry: &Entry<T>| {
                // Adding zero gives both zeros the same bits.
                let share = entry.value / pivot + T::ZERO;
                let [left, row, column, _] = entry.place().map(|place| place as u64);
                [left, row, column, share.re().to_bits(), share.im().to_bits()]
            };
            let channel = known.len();
            let twin = known.entry(entries.iter().map(key).collect()).or_insert_with(|| {
                kept.extend(entries.iter().map(|entry| Entry { right: channel, ..*entry }));
                Merged { channel, factor: pivot }
            });
            merged.push(Some(Merged { channel: twin.channel, factor: pivot / twin.factor }));
        }
        let bond = known.len().max(1);
        let moved = |entry: &Entry<T>| {
            merged[entry.left].map(|to| Entry { left: to.channel, value: to.factor * entry.value, ..*entry })
        };
        *next = Self::of_entries(
            [bond, next.rows, next.columns, next.right],
            next.entries.iter().filter_map(moved),
        );
        *self = Self::of_entries([self.left, self.rows, self.columns, bond], kept);
    }
}

/// A multiple of a channel that stays.
#[derive(Clone, Copy)]
struct Merged<T> {
    channel: usize,
    factor: T,
}
