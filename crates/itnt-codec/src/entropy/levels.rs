//! The model of an array of levels, which are whole numbers held in floats.
//!
//! The sizes of a level's coded neighbours say how large it is likely to be. Rows and runs whose neighbours are all
//! zero cost one decision.

use tt_core::Result;

use super::range::{Coder, Odds, Reading, Writing};
use crate::real::{Real, folded, wide};
use crate::shape::points;
use crate::wire::Reader;

/// The levels of a run.
const RUN: usize = 16;
/// The neighbours in other rows reach this many columns to either side.
const MARGIN: usize = 2;
/// A neighbour counts as at most this large, so that the weighted sum of all stays within 32 bits.
const LARGEST: u64 = (1 << 24) - 1;
/// The weights of the neighbours add up to about this.
const WEIGHTS: u32 = 32;
/// Where the neighbours' sum has more bits than this, as many low bits of a level are plain.
const MODELLED_BITS: u32 = 7;
/// Sums below this have a class each. Above, each octave has four.
const SMALL_SUMS: u32 = 8;
const CLASSES: usize = 32;
/// A size is counted up to this, one decision at a time. The rest is coded by its number of bits.
const COUNTED: usize = 12;
/// The decisions that give that number of bits.
const LENGTH_BITS: u32 = 6;

struct Model {
    counted: [[Odds; COUNTED]; CLASSES],
    lengths: [Odds; 1 << LENGTH_BITS],
    /// Whether a run, or a row, has a level that is not zero, given whether the one before had.
    runs: [Odds; 2],
    rows: [Odds; 2],
    was_run_busy: bool,
    was_row_busy: bool,
}

/// The class of a weighted sum, and the plain bits of a level that has it.
#[inline(always)]
fn class_of(sum: u32) -> (usize, u32) {
    let octave = (sum | SMALL_SUMS).ilog2();
    let plain = (octave + 1).saturating_sub(MODELLED_BITS);
    // All sums with two plain bits or more share the classes of one octave.
    let class = 4 * (octave.min(MODELLED_BITS + 1) - 1) + (sum >> (octave - 2) & 3);
    (if sum < SMALL_SUMS { sum } else { class } as usize % CLASSES, plain)
}

impl Model {
    fn new() -> Self {
        // At first, sizes are taken to fall off geometrically, with the mean size of the neighbours.
        let guessed = |class: usize| {
            let class = class as u32;
            let octave = (class / 4 + 1).min(MODELLED_BITS - 1);
            let sum = if class < SMALL_SUMS { class } else { (4 + class % 4) << (octave - 2) };
            [Odds::guessed(WEIGHTS, WEIGHTS + sum + 1); COUNTED]
        };
        Self {
            counted: std::array::from_fn(guessed),
            lengths: [Odds::EVEN; 1 << LENGTH_BITS],
            runs: [Odds::EVEN; 2],
            rows: [Odds::EVEN; 2],
            was_run_busy: false,
            was_row_busy: false,
        }
    }

    /// Codes one level, and gives it with its size.
    #[inline(always)]
    fn level<C: Coder>(&mut self, coder: &mut C, sum: u32, level: i64) -> (i64, u64) {
        let (class, plain) = class_of(sum);
        let size = level.unsigned_abs();
        let upper = size >> plain;
        let odds = &mut self.counted[class];
        let mut count = 0;
        while count < COUNTED && coder.decide(&mut odds[count], upper > count as u64) {
            count += 1;
        }
        if count == 0 && plain == 0 {
            return (0, 0);
        }
        let mut upper_read = count as u64;
        if count == COUNTED {
            upper_read = upper_read.wrapping_add(self.excess(coder, upper.wrapping_sub(COUNTED as u64)));
        }
        let size = upper_read << plain | coder.plain(size, plain);
        let is_negative = coder.plain(u64::from(level < 0), u32::from(size != 0)) != 0;
        (if is_negative { (size as i64).wrapping_neg() } else { size as i64 }, size)
    }

    /// Codes a number of any size, by the bits of that number plus one.
    #[inline(always)]
    fn excess<C: Coder>(&mut self, coder: &mut C, excess: u64) -> u64 {
        let number = if C::READS { 1 } else { excess + 1 };
        let mut node = 1;
        for place in (0..LENGTH_BITS).rev() {
            let is_set = coder.decide(&mut self.lengths[node], number.ilog2() >> place & 1 == 1);
            node = 2 * node + usize::from(is_set);
        }
        let bits = node as u32 - (1 << LENGTH_BITS);
        let low = coder.plain(number, bits.min(32));
        let high = coder.plain(number >> 32, bits.saturating_sub(32));
        (1 << bits | high << 32 | low) - 1
    }

    /// Codes one row. `around` has the weighted sizes of the neighbours in other rows, and `sizes` gets this row's.
    #[inline(always)]
    fn row<T: Real, C: Coder>(
        &mut self,
        coder: &mut C,
        levels: &mut [T],
        around: &[u32],
        sizes: &mut [u32],
        gain: u32,
    ) {
        let mut last = 0;
        let mut before_last = 0;
        for ((levels, around), sizes) in
            levels.chunks_mut(RUN).zip(around.chunks(RUN)).zip(sizes.chunks_mut(RUN))
        {
            if around.iter().fold(last, |any, own| any | own) == 0 {
                let is_busy = !C::READS && has_level(levels);
                self.was_run_busy = coder.decide(&mut self.runs[usize::from(self.was_run_busy)], is_busy);
                if !self.was_run_busy {
                    before_last = 0;
                    continue;
                }
            }
            for ((slot, around), size) in levels.iter_mut().zip(around).zip(sizes) {
                let sum = gain * (around + 4 * last + 2 * before_last);
                let (level, own) = self.level(coder, sum, if C::READS { 0 } else { slot.whole() });
                before_last = last;
                last = 0;
                if own != 0 {
                    last = own.min(LARGEST) as u32;
                    *size = last;
                    if C::READS {
                        *slot = T::of_whole(level);
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn has_level<T: Real>(levels: &[T]) -> bool {
    folded(levels, false, |level| level != T::ZERO, |a, b| a | b)
}

/// The sizes of the levels of the latest rows, each with a margin. The last slot stays zero.
struct Recent {
    sizes: Vec<u32>,
    is_busy: Vec<bool>,
    slots: usize,
    width: usize,
}

impl Recent {
    #[inline(always)]
    fn row(&self, slot: usize) -> &[u32] {
        &self.sizes[slot * self.width..][..self.width]
    }

    /// The weighted sizes of each level's neighbours in other rows.
    #[inline(always)]
    fn weigh(&self, rows: [usize; NEIGHBOURS], around: &mut [u32]) {
        let len = around.len();
        let at = |row: usize, column: usize| &self.row(rows[row])[column..][..len];
        let [up_left, up, up_right, up_far] = [1, 2, 3, 4].map(|column| at(0, column));
        let up_twice = at(1, MARGIN);
        for k in 0..len {
            around[k] = 4 * up[k] + 2 * (up_left[k] + up_right[k] + up_twice[k]) + up_far[k];
        }
        if rows[2..].iter().all(|&slot| !self.is_busy[slot]) {
            return;
        }
        let [back_left, back, back_right] = [1, 2, 3].map(|column| at(2, column));
        let [back_up, back_down, back_twice, before, before_down] =
            [3, 4, 5, 6, 7].map(|row| at(row, MARGIN));
        let before_right = at(6, MARGIN + 1);
        for k in 0..len {
            around[k] +=
                3 * back[k] + back_left[k] + back_right[k] + back_up[k] + back_down[k] + back_twice[k];
            around[k] += 2 * before[k] + before_right[k] + before_down[k];
        }
    }
}

/// The other rows that hold a level's neighbours.
const NEIGHBOURS: usize = 8;

/// An array as volumes of planes of rows of columns.
struct Layout {
    volumes: usize,
    planes: usize,
    rows: usize,
    columns: usize,
}

impl Layout {
    fn new(shape: &[usize]) -> Self {
        let mut long: Vec<usize> = shape.iter().copied().filter(|&len| len != 1).collect();
        let mut next = || long.pop().unwrap_or(1);
        let columns = next();
        let rows = next();
        let planes = next();
        Self { columns, rows, planes, volumes: points(&long) }
    }

    /// With fewer axes there are fewer neighbours, and each counts for more.
    fn gain(&self) -> u32 {
        match (self.rows, self.planes) {
            (1, _) => 4,
            (_, 1) => 2,
            _ => 1,
        }
    }

    /// How many rows back each neighbouring row lies, or 0 where there is none.
    #[inline(always)]
    fn distances(&self, volume: usize, plane: usize, row: usize) -> [usize; NEIGHBOURS] {
        let when = |holds: bool, distance: usize| if holds { distance } else { 0 };
        let has_next = row + 1 < self.rows;
        let whole = self.planes * self.rows;
        [
            when(row > 0, 1),
            when(row > 1, 2),
            when(plane > 0, self.rows),
            when(plane > 0 && row > 0, self.rows + 1),
            when(plane > 0 && has_next, self.rows - 1),
            when(plane > 1, 2 * self.rows),
            when(volume > 0, whole),
            when(volume > 0 && has_next, whole - 1),
        ]
    }
}

#[inline(always)]
fn walk<T: Real, C: Coder>(coder: &mut C, levels: &mut [T], shape: &[usize]) {
    if levels.is_empty() {
        return;
    }
    let layout = Layout::new(shape);
    let last_rows = [layout.rows - 1, 0];
    let reach = last_rows.map(|row| layout.distances(layout.volumes - 1, layout.planes - 1, row));
    let slots = 1 + reach.as_flattened().iter().copied().max().unwrap_or(0);
    let width = layout.columns + 2 * MARGIN;
    let mut recent =
        Recent { sizes: vec![0; (slots + 1) * width], is_busy: vec![false; slots + 1], slots, width };
    let mut around = vec![0; layout.columns];
    let mut model = Model::new();
    let gain = layout.gain();
    let mut slot = 0;
    for (number, sheet) in levels.chunks_exact_mut(layout.rows * layout.columns).enumerate() {
        let volume = number / layout.planes;
        let plane = number % layout.planes;
        for (row, levels) in sheet.chunks_exact_mut(layout.columns).enumerate() {
            slot = if slot + 1 == slots { 0 } else { slot + 1 };
            let mut rows = layout.distances(volume, plane, row);
            for own in &mut rows {
                *own = match *own {
                    0 => recent.slots,
                    distance if distance > slot => slot + slots - distance,
                    distance => slot - distance,
                };
            }
            if std::mem::take(&mut recent.is_busy[slot]) {
                recent.sizes[slot * width..][..width].fill(0);
            }
            if rows.iter().all(|&other| !recent.is_busy[other]) {
                let is_busy = !C::READS && has_level(levels);
                model.was_row_busy = coder.decide(&mut model.rows[usize::from(model.was_row_busy)], is_busy);
                if !model.was_row_busy {
                    continue;
                }
            }
            recent.weigh(rows, &mut around);
            let sizes = &mut recent.sizes[slot * width + MARGIN..][..layout.columns];
            model.row(coder, levels, &around, sizes, gain);
            recent.is_busy[slot] = sizes.iter().fold(0, |any, size| any | size) != 0;
        }
    }
}

/// Appends the code of some levels, which it leaves as they are.
pub(crate) fn write_levels<T: Real>(levels: &mut [T], shape: &[usize], out: &mut Vec<u8>) {
    wide(
        #[inline(always)]
        || {
            let mut writing = Writing::new();
            walk(&mut writing, levels, shape);
            writing.finish(out);
        },
    );
}

pub(crate) fn read_levels<T: Real>(reader: &mut Reader<'_>, shape: &[usize]) -> Result<Vec<T>> {
    let reading = Reading::new(reader)?;
    let mut levels = vec![T::ZERO; points(shape)];
    wide(
        #[inline(always)]
        || walk(&mut { reading }, &mut levels, shape),
    );
    Ok(levels)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_of_any_size_and_shape_come_back() {
        let mut rng = fastrand::Rng::with_seed(3);
        for shape in [&[1][..], &[0, 3], &[1000], &[37, 1, 50], &[5, 2, 40], &[2, 3, 2, 7, 19], &[3, 2, 2, 2]]
        {
            for (bits, density) in [(1, 0.01), (4, 0.5), (20, 1.0), (52, 0.2)] {
                let mut level = |_| {
                    let size = rng.u64(..=1 << bits) >> rng.u32(..bits);
                    if rng.f64() < density { size as f64 * f64::from(rng.i8(-1..2)) } else { 0.0 }
                };
                let mut levels: Vec<f64> = (0..points(shape)).map(&mut level).collect();
                let mut bytes = Vec::new();
                write_levels(&mut levels, shape, &mut bytes);
                assert_eq!(read_levels::<f64>(&mut Reader(&bytes), shape).unwrap(), levels, "{shape:?}");
            }
        }
    }

    #[test]
    fn classes_rise_with_the_sum_until_low_bits_are_plain() {
        let classes = [0, 7, 8, 15, 16, 127, 128, 256, 511, 512].map(class_of);
        let want = [(0, 0), (7, 0), (8, 0), (11, 0), (12, 0), (23, 0), (24, 1), (28, 2), (31, 2), (28, 3)];
        assert_eq!(classes, want);
    }
}
