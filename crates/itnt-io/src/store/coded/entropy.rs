//! Levels to bits and back, by a range coder, and the choice of levels that are worth their bits.
//!
//! A level is its size without the raw bits in unary, then the raw bits, then its sign unless it is zero. A size
//! that passes the unary bins goes on with the number of its binary digits in unary, and those digits.

use std::borrow::Borrow;
use std::num::NonZeroU32;

use constriction::stream::model::{DecoderModel, EncoderModel, EntropyModel};
use constriction::stream::queue::{DefaultRangeDecoder, DefaultRangeEncoder};
use constriction::stream::{Decode, Encode};
use tt_core::{Error, Result};

use super::model::{Block, CERTAIN, Context, Counter, Model, PRECISION, UNARY};

/// One bit is worth this much squared error, in squared steps. Theory gives 0.12 at fine steps; a little more is
/// better, as a zero also makes its neighbours cheaper.
const BIT_PRICE: f64 = 0.15;
/// The most binary digits of a size. A double has fewer, so no honest file needs more.
const MAX_DIGITS: u32 = 60;

/// A bit that is set with this chance.
#[derive(Clone, Copy)]
struct Coin(u32);

impl Coin {
    const FAIR: Self = Self(CERTAIN / 2);

    fn range(self, bit: bool) -> (u32, NonZeroU32) {
        let (start, width) = if bit { (0, self.0) } else { (self.0, CERTAIN - self.0) };
        (start, NonZeroU32::new(width).unwrap_or(NonZeroU32::MIN))
    }

    fn bits(self, bit: bool) -> f64 {
        PRECISION as f64 - f64::from((self.range(bit).1.get() as f32).log2())
    }
}

impl EntropyModel<PRECISION> for Coin {
    type Symbol = bool;
    type Probability = u32;
}

impl EncoderModel<PRECISION> for Coin {
    fn left_cumulative_and_probability(&self, bit: impl Borrow<bool>) -> Option<(u32, NonZeroU32)> {
        Some(self.range(*bit.borrow()))
    }
}

impl DecoderModel<PRECISION> for Coin {
    fn quantile_function(&self, quantile: u32) -> (bool, u32, NonZeroU32) {
        let bit = quantile < self.0;
        let (start, width) = self.range(bit);
        (bit, start, width)
    }
}

/// One direction of coding. It is given the bit to write, and returns the bit that holds.
trait Channel {
    fn pass(&mut self, coin: Coin, bit: bool) -> bool;

    fn counted(&mut self, counter: &mut Counter, bit: bool) -> bool {
        let bit = self.pass(Coin(counter.chance()), bit);
        counter.update(bit);
        bit
    }

    fn digits(&mut self, count: u32, value: u64) -> u64 {
        (0..count)
            .rev()
            .fold(0, |read, digit| read << 1 | u64::from(self.pass(Coin::FAIR, value >> digit & 1 == 1)))
    }

    /// Passes one level, and returns the level that holds.
    fn level(&mut self, context: Context<'_>, level: i64) -> i64 {
        let size = level.unsigned_abs();
        let high = size >> context.raw_bits;
        let mut read = 0;
        while read < UNARY as u64 && self.counted(&mut context.counters[read as usize], high > read) {
            read += 1;
        }
        if read == UNARY as u64 {
            let excess = high.saturating_sub(read) + 1;
            let mut count = 0;
            while count + context.raw_bits < MAX_DIGITS && self.pass(Coin::FAIR, excess.ilog2() > count) {
                count += 1;
            }
            read += (1 << count | self.digits(count, excess)) - 1;
        }
        let size = (read << context.raw_bits | self.digits(context.raw_bits, size)) as i64;
        if size != 0 && self.pass(Coin::FAIR, level < 0) { -size } else { size }
    }
}

/// Writes nothing, and only lets the counters learn.
struct Rehearsal;

impl Channel for Rehearsal {
    fn pass(&mut self, _: Coin, bit: bool) -> bool {
        bit
    }
}

impl Channel for DefaultRangeEncoder {
    fn pass(&mut self, coin: Coin, bit: bool) -> bool {
        // A coin has no impossible side and the words go to a vector, so this cannot fail.
        _ = self.encode_symbol(bit, coin);
        bit
    }
}

struct Reading {
    decoder: DefaultRangeDecoder,
    is_damaged: bool,
}

impl Channel for Reading {
    fn pass(&mut self, coin: Coin, _: bool) -> bool {
        self.decoder.decode_symbol(coin).unwrap_or_else(|_| {
            self.is_damaged = true;
            false
        })
    }
}

/// The levels for values in units of the step. Each is the nearest whole number, or the next towards zero if the
/// bits that this saves are worth more than the error.
pub(super) fn choose(model: &mut Model, block: Block, values: &[f64]) -> Vec<i64> {
    let mut levels = vec![0; values.len()];
    model.walk(block, |place, context| {
        let exact = values[place].abs();
        let mut size = (exact + 0.5) as u64;
        if size > 0 && size < UNARY as u64 && context.raw_bits == 0 {
            let [below, own] = [size - 1, size].map(|bin| Coin(context.counters[bin as usize].chance()));
            let saved = below.bits(true) + own.bits(false) + f64::from(size == 1) - below.bits(false);
            let added_error = 2.0 * (exact - size as f64) + 1.0;
            size -= u64::from(added_error < BIT_PRICE * saved);
        }
        levels[place] =
            Rehearsal.level(context, if values[place] < 0.0 { -(size as i64) } else { size as i64 });
        size
    });
    levels
}

/// About the levels that [`choose`] gives, at a small part of its cost.
pub(super) fn choose_roughly(values: &[f64]) -> Vec<i64> {
    /// What `choose` does on average: it drops values up to this, and rounds the others down a little sooner.
    const DROPPED: f64 = 0.72;
    const ROUNDING: f64 = 0.45;
    values.iter().map(|&x| if x.abs() < DROPPED { 0 } else { (x + ROUNDING.copysign(x)) as i64 }).collect()
}

/// The code of some blocks of levels.
pub(super) fn encode<'a>(blocks: impl Iterator<Item = (Block, &'a [i64])>) -> Vec<u8> {
    let mut model = Model::new();
    let mut encoder = DefaultRangeEncoder::new();
    for (block, levels) in blocks {
        model.walk(block, |place, context| encoder.level(context, levels[place]).unsigned_abs());
    }
    encoder.into_compressed().into_iter().flatten().flat_map(u32::to_le_bytes).collect()
}

/// Reads blocks of levels in the order in which they were written.
pub(super) struct Decoder {
    model: Model,
    reading: Reading,
}

impl Decoder {
    pub fn new(code: &[u8]) -> Self {
        let words: Vec<u32> = code.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)).collect();
        let Ok(decoder) = DefaultRangeDecoder::from_compressed(words);
        Self { model: Model::new(), reading: Reading { decoder, is_damaged: false } }
    }

    pub fn block(&mut self, block: Block) -> Result<Vec<i64>> {
        let mut levels = vec![0; block.len()];
        self.model.walk(block, |place, context| {
            levels[place] = self.reading.level(context, 0);
            levels[place].unsigned_abs()
        });
        if self.reading.is_damaged {
            Err(Error::invalid("the code of its cores is damaged"))
        } else {
            Ok(levels)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_of_every_size_come_back() {
        let block = Block { planes: 3, rows: 17, cols: 11 };
        let level = |i: i64| (i * 2_654_435_761 % 1_000_003 - 500_000) << 34 >> (i * i % 56);
        let wild: Vec<i64> = (0..block.len() as i64).map(level).collect();
        let zeros = vec![0; block.len()];
        let code = encode([(block, &wild[..]), (block, &zeros[..]), (block, &wild[..])].into_iter());
        let mut decoder = Decoder::new(&code);
        assert_eq!([(); 3].map(|()| decoder.block(block).unwrap()), [wild.clone(), zeros.clone(), wild]);
        assert!(encode([(block, &zeros[..])].into_iter()).len() <= 8);
    }

    #[test]
    fn a_lone_small_value_is_not_worth_its_bits() {
        let mut values = vec![0.0; 400];
        values[250] = 0.7;
        values[390] = -2.6;
        let levels = choose(&mut Model::new(), Block { planes: 1, rows: 20, cols: 20 }, &values);
        assert!(levels[250] == 0 && levels[390] <= -2);
    }
}
