//! Numbers as bytes.

use tt_core::{Error, Result};

/// The error for bytes that no encoder writes.
pub(crate) fn damaged(what: &str) -> Error {
    Error::invalid(format!("it is damaged: {what}"))
}

pub(crate) fn check(holds: bool, what: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(damaged(what)) }
}

pub(crate) fn without_last_zeros(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]
}

/// A number within `slack` of this one that takes few bytes.
pub(crate) fn shortened(value: f64, slack: f64) -> f64 {
    let kept = |bytes: u32| f64::from_bits(value.to_bits() & !(u64::MAX >> (8 * bytes)));
    (0..8).map(kept).find(|short| (short - value).abs() <= slack).unwrap_or(value)
}

pub(crate) trait Put {
    /// Seven bits a byte, lowest first.
    fn put_count(&mut self, count: usize);
    /// A block of its bytes, highest first, without the zeros at their end.
    fn put_double(&mut self, value: f64);
    /// The number of bytes, and then the bytes.
    fn put_block(&mut self, bytes: &[u8]);
}

impl Put for Vec<u8> {
    fn put_count(&mut self, mut count: usize) {
        while count >= 0x80 {
            self.push(count as u8 | 0x80);
            count >>= 7;
        }
        self.push(count as u8);
    }

    fn put_double(&mut self, value: f64) {
        self.put_block(without_last_zeros(&value.to_be_bytes()));
    }

    fn put_block(&mut self, bytes: &[u8]) {
        self.put_count(bytes.len());
        self.extend_from_slice(bytes);
    }
}

/// The bytes that are left to read.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.split_off(..len).ok_or_else(|| damaged("it ends too soon"))
    }

    pub fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    /// A count of at most `most`.
    pub fn count(&mut self, most: usize) -> Result<usize> {
        /// No count has more than 35 bits.
        const LONGEST: u32 = 5;
        let mut count = 0u64;
        for place in 0..LONGEST {
            let byte = self.byte()?;
            count |= u64::from(byte & 0x7f) << (7 * place);
            if byte < 0x80 {
                return check(count <= most as u64, "a count is out of range").map(|()| count as usize);
            }
        }
        Err(damaged("a count is too long"))
    }

    pub fn double(&mut self) -> Result<f64> {
        let mut bytes = [0; size_of::<f64>()];
        let len = self.count(bytes.len())?;
        bytes[..len].copy_from_slice(self.take(len)?);
        Ok(f64::from_be_bytes(bytes))
    }

    pub fn finite(&mut self) -> Result<f64> {
        let value = self.double()?;
        check(value.is_finite(), "a scale is not finite").map(|()| value)
    }

    pub fn block(&mut self) -> Result<&'a [u8]> {
        let len = self.count(usize::MAX)?;
        self.take(len)
    }
}
