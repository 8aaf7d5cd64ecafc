//! Levels to bits and back, by a range coder.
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
}
