//! A binary range coder, with a second stream for bits that are as likely one way as the other.

use tt_core::Result;

use crate::wire::{Put, Reader, without_last_zeros};

/// A chance is a whole number out of two to this power.
const CHANCE_BITS: u32 = 16;
/// No chance comes nearer than this to either end.
const LEAST_CHANCE: u32 = 16;
const GREATEST_CHANCE: u32 = (1 << CHANCE_BITS) - LEAST_CHANCE;
/// A chance learns more slowly with each decision, up to this many.
const MEMORY: u16 = 127;
/// The coder moves on by a word of this many bits once its range has no more.
const WORD: u32 = 32;

/// What is known of one kind of decision.
#[derive(Clone, Copy, Debug)]
pub(super) struct Odds {
    /// The chance of no.
    chance: u16,
    seen: u16,
}

impl Odds {
    pub const EVEN: Self = Self { chance: 1 << (CHANCE_BITS - 1), seen: 0 };

    /// A first guess that `no` out of `all` decisions are no. It counts for a few decisions.
    pub fn guessed(no: u32, all: u32) -> Self {
        const WORTH: u16 = 7;
        Self { chance: ((no << CHANCE_BITS) / all) as u16, seen: WORTH }
    }

    /// The part of a range that stands for no.
    #[inline(always)]
    fn share(self, range: u64) -> u64 {
        (range >> CHANCE_BITS) * u64::from(self.chance)
    }

    #[inline(always)]
    fn learn(&mut self, is_yes: bool) {
        let rate = (u32::from(self.seen) + 1).ilog2() + 1;
        let chance = u32::from(self.chance);
        self.chance = if is_yes {
            chance - ((chance - LEAST_CHANCE) >> rate)
        } else {
            chance + ((GREATEST_CHANCE - chance) >> rate)
        } as u16;
        self.seen += u16::from(self.seen < MEMORY);
    }
}

/// Either end of a stream. Each call takes what a writer has to say, and gives what a reader learns, so that one
/// model serves both.
pub(super) trait Coder {
    const READS: bool;

    fn decide(&mut self, odds: &mut Odds, is_yes: bool) -> bool;

    /// The lowest `count` bits of a number, which are at most 32.
    fn plain(&mut self, value: u64, count: u32) -> u64;
}

#[inline(always)]
fn lowest(value: u64, count: u32) -> u64 {
    value & ((1 << count) - 1)
}

pub(super) struct Writing {
    low: u64,
    range: u64,
    words: Vec<u32>,
    pending: u64,
    pending_bits: u32,
    plain: Vec<u8>,
}

impl Writing {
    pub fn new() -> Self {
        Self { low: 0, range: u64::MAX, words: Vec::new(), pending: 0, pending_bits: 0, plain: Vec::new() }
    }

    #[inline(always)]
    fn advance(&mut self, distance: u64) {
        let (low, overflows) = self.low.overflowing_add(distance);
        self.low = low;
        if overflows {
            carry(&mut self.words);
        }
    }

    /// A reader takes zeros past the end of a stream, so none are written there.
    pub fn finish(mut self, out: &mut Vec<u8>) {
        self.advance(lowest(self.low.wrapping_neg(), WORD));
        self.words.push((self.low >> WORD) as u32);
        self.plain.extend_from_slice(&self.pending.to_le_bytes());
        let decided: Vec<u8> = self.words.iter().flat_map(|word| word.to_be_bytes()).collect();
        for stream in [decided, self.plain] {
            out.put_block(without_last_zeros(&stream));
        }
    }
}

#[cold]
fn carry(words: &mut [u32]) {
    for word in words.iter_mut().rev() {
        *word = word.wrapping_add(1);
        if *word != 0 {
            return;
        }
    }
}

impl Coder for Writing {
    const READS: bool = false;

    #[inline(always)]
    fn decide(&mut self, odds: &mut Odds, is_yes: bool) -> bool {
        let share = odds.share(self.range);
        if is_yes {
            self.advance(share);
            self.range -= share;
        } else {
            self.range = share;
        }
        odds.learn(is_yes);
        if self.range >> WORD == 0 {
            self.words.push((self.low >> WORD) as u32);
            self.low <<= WORD;
            self.range <<= WORD;
        }
        is_yes
    }

    #[inline(always)]
    fn plain(&mut self, value: u64, count: u32) -> u64 {
        let value = lowest(value, count);
        self.pending |= value << self.pending_bits;
        self.pending_bits += count;
        if self.pending_bits >= WORD {
            self.plain.extend_from_slice(&(self.pending as u32).to_le_bytes());
            self.pending >>= WORD;
            self.pending_bits -= WORD;
        }
        value
    }
}

pub(super) struct Reading<'a> {
    code: u64,
    range: u64,
    decided: &'a [u8],
    plain: &'a [u8],
    /// The plain bits that have been read.
    place: usize,
}

/// The bytes from a place on, with zeros past the end.
#[inline(always)]
fn bytes_at<const N: usize>(bytes: &[u8], place: usize) -> [u8; N] {
    let rest = bytes.get(place..).unwrap_or_default();
    rest.first_chunk().copied().unwrap_or_else(|| padded(rest))
}

#[cold]
fn padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    std::array::from_fn(|place| bytes.get(place).copied().unwrap_or(0))
}

impl<'a> Reading<'a> {
    pub fn new(reader: &mut Reader<'a>) -> Result<Self> {
        let decided = reader.block()?;
        Ok(Self {
            code: u64::from_be_bytes(bytes_at(decided, 0)),
            range: u64::MAX,
            decided: decided.get(size_of::<u64>()..).unwrap_or_default(),
            plain: reader.block()?,
            place: 0,
        })
    }
}

impl Coder for Reading<'_> {
    const READS: bool = true;

    #[inline(always)]
    fn decide(&mut self, odds: &mut Odds, _: bool) -> bool {
        let share = odds.share(self.range);
        let is_yes = self.code >= share;
        if is_yes {
            self.code -= share;
            self.range -= share;
        } else {
            self.range = share;
        }
        odds.learn(is_yes);
        if self.range >> WORD == 0 {
            self.code = self.code << WORD | u64::from(u32::from_be_bytes(bytes_at(self.decided, 0)));
            self.decided = self.decided.get(size_of::<u32>()..).unwrap_or_default();
            self.range <<= WORD;
        }
        is_yes
    }

    #[inline(always)]
    fn plain(&mut self, _: u64, count: u32) -> u64 {
        let bits = u64::from_le_bytes(bytes_at(self.plain, self.place / 8)) >> (self.place % 8);
        self.place += count as usize;
        lowest(bits, count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decisions_come_back_and_cost_about_their_entropy() {
        let mut rng = fastrand::Rng::with_seed(1);
        let decisions: Vec<bool> = (0..200_000).map(|_| rng.f64() < 0.1).collect();
        let mut writing = Writing::new();
        let mut odds = Odds::EVEN;
        decisions.iter().for_each(|&is_yes| _ = writing.decide(&mut odds, is_yes));
        writing.plain(0x1234_5678_9abc, 32);
        let mut bytes = Vec::new();
        writing.finish(&mut bytes);
        let entropy = -0.1 * 0.1f64.log2() - 0.9 * 0.9f64.log2();
        assert!((bytes.len() as f64 * 8.0 / 2e5 / entropy - 1.0).abs() < 0.015);

        let mut reading = Reading::new(&mut Reader(&bytes)).unwrap();
        let mut odds = Odds::EVEN;
        assert!(decisions.iter().all(|&is_yes| reading.decide(&mut odds, false) == is_yes));
        assert_eq!(reading.plain(0, 32), 0x5678_9abc);
    }
}
