//! The numbers of an HDF5 datatype, whose bits may lie anywhere in their bytes.

use hdf5_reader::Datatype;
use tt_core::{Error, Result, ensure};

use crate::Dtype;

/// The classes of datatypes.
const WHOLE: u8 = 0;
const FLOAT: u8 = 1;
const BIT_FIELD: u8 = 4;
const ENUMERATION: u8 = 8;
/// The bytes of a datatype before those that its class defines.
const HEAD: usize = 8;
/// Those of a float: its offset and precision, the place and size of its exponent and of its mantissa, and its bias.
const FLOAT_PROPERTIES: usize = 12;
const IEEE: [(usize, [u8; FLOAT_PROPERTIES]); 3] = [
    (2, [0, 0, 16, 0, 10, 5, 0, 10, 15, 0, 0, 0]),
    (4, [0, 0, 32, 0, 23, 8, 0, 23, 127, 0, 0, 0]),
    (8, [0, 0, 64, 0, 52, 11, 0, 52, 255, 3, 0, 0]),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Number {
    /// The bytes of one in the file.
    pub size: usize,
    /// The type that holds its values.
    pub dtype: Dtype,
    /// Where its bits lie, unless they are those of that type.
    bits: Option<Bits>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Bits {
    is_big_endian: bool,
    meaning: Meaning,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Meaning {
    Whole { digits: Run, is_signed: bool },
    Float { sign: Run, exponent: Run, mantissa: Run, bias: i64, has_hidden_bit: bool },
}

/// Some neighbouring bits.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Run {
    start: u32,
    len: u32,
}

impl Run {
    fn new(start: impl Into<u32>, len: impl Into<u32>, size: usize) -> Result<Self> {
        let run = Self { start: start.into(), len: len.into() };
        let fits = (1..u128::BITS).contains(&run.len) && (run.start + run.len) as usize <= 8 * size;
        ensure!(fits, "its number type has bits outside its {size} bytes");
        Ok(run)
    }

    fn of(self, bits: u128) -> u128 {
        bits >> self.start & self.full()
    }

    fn full(self) -> u128 {
        (1 << self.len) - 1
    }
}

fn dtype(kind: char, size: usize, is_big_endian: bool) -> Result<Dtype> {
    format!("{}{kind}{size}", if is_big_endian { '>' } else { '<' }).parse()
}

fn is_ieee(size: usize, properties: &[u8]) -> bool {
    IEEE.iter().any(|(own, standard)| *own == size && properties.starts_with(standard))
}

impl Number {
    /// The number of a datatype, as it was parsed and as its bytes. There is none if it is text or a record.
    pub fn of(datatype: &Datatype, raw: &[u8]) -> Result<Option<Self>> {
        match datatype {
            Datatype::FixedPoint { .. } | Datatype::FloatingPoint { .. } | Datatype::Bitfield { .. } => {
                Self::parse(raw).map(Some)
            }
            // h5py stores a truth value as an enumeration, and a complex number as a pair of floats.
            Datatype::Enum { members, .. } => {
                let base =
                    Self::parse(raw.get(HEAD..).filter(|_| raw[0] & 15 == ENUMERATION).unwrap_or_default())?;
                let is_truth =
                    members.iter().map(|own| own.name.as_str()).eq(["FALSE", "TRUE"]) && base.size == 1;
                Ok(Some(if is_truth { Self { dtype: Dtype::BOOL, ..base } } else { base }))
            }
            Datatype::Compound { .. } => Ok(Self::complex(datatype, raw)),
            _ => Ok(None),
        }
    }

    fn complex(datatype: &Datatype, raw: &[u8]) -> Option<Self> {
        let Datatype::Compound { size, fields } = datatype else { return None };
        let [re, im] = &fields[..] else { return None };
        let Datatype::FloatingPoint { size: part, byte_order } = &re.datatype else { return None };
        let is_pair = re.datatype == im.datatype && re.byte_offset == 0 && im.byte_offset == u32::from(*part);
        let is_named = re.name.starts_with(['r', 'R']) && im.name.starts_with(['i', 'I']);
        let standard = raw.windows(FLOAT_PROPERTIES).filter(|own| is_ieee(usize::from(*part), own)).count();
        let dtype =
            dtype('c', 2 * usize::from(*part), *byte_order == hdf5_reader::ByteOrder::BigEndian).ok()?;
        let is_complex = is_pair && is_named && standard == 2 && *size as usize == dtype.size();
        is_complex.then_some(Self { size: dtype.size(), dtype, bits: None })
    }

    fn parse(raw: &[u8]) -> Result<Self> {
        let short = || Error::invalid("its number type is cut short");
        let ([class, flags, sign, _, size @ ..], properties) =
            raw.split_first_chunk::<HEAD>().ok_or_else(short)?;
        let size = u32::from_le_bytes(*size) as usize;
        ensure!((1..=size_of::<u128>()).contains(&size), "its numbers have {size} bytes");
        let is_big_endian = flags & 1 != 0;
        let number = |dtype: Dtype, meaning: Option<Meaning>| Self {
            size,
            dtype,
            bits: meaning.map(|meaning| Bits { is_big_endian, meaning }),
        };
        if [WHOLE, BIT_FIELD].contains(&(class & 15)) {
            let &[a, b, c, d] = properties.first_chunk().ok_or_else(short)?;
            let digits = Run::new(u16::from_le_bytes([a, b]), u16::from_le_bytes([c, d]), size)?;
            ensure!(
                size <= size_of::<u64>(),
                "its whole numbers have {size} bytes, and at most 8 can be read"
            );
            let is_signed = class & 15 == WHOLE && flags & 8 != 0;
            let dtype = dtype(if is_signed { 'i' } else { 'u' }, size.next_power_of_two(), is_big_endian)?;
            let is_plain = digits.len as usize == 8 * dtype.size();
            return Ok(number(dtype, (!is_plain).then_some(Meaning::Whole { digits, is_signed })));
        }
        ensure!(class & 15 == FLOAT, "its number type is of the class {}", class & 15);
        ensure!(flags & 0x40 == 0, "its floats are in the byte order of a VAX");
        let &[_, _, _, _, at, len, mantissa_at, mantissa_len, a, b, c, d] =
            properties.first_chunk().ok_or_else(short)?;
        let has_hidden_bit = flags >> 4 & 3 == 2;
        if is_ieee(size, properties) && has_hidden_bit && usize::from(*sign) == 8 * size - 1 {
            return Ok(number(dtype('f', size, is_big_endian)?, None));
        }
        let meaning = Meaning::Float {
            sign: Run::new(*sign, 1u8, size)?,
            exponent: Run::new(at, len.min(32), size)?,
            mantissa: Run::new(mantissa_at, mantissa_len, size)?,
            bias: u32::from_le_bytes([a, b, c, d]).into(),
            has_hidden_bit,
        };
        let fits_single = u32::from(mantissa_len) < f32::MANTISSA_DIGITS
            && len <= 8
            && u32::from_le_bytes([a, b, c, d]) <= 127;
        Ok(number(if fits_single { Dtype::F32 } else { Dtype::F64 }, Some(meaning)))
    }

    /// Stored numbers in the type that holds their values.
    pub fn converted(self, stored: Vec<u8>) -> Vec<u8> {
        let Some(Bits { is_big_endian, meaning }) = self.bits else { return stored };
        let mut out = Vec::with_capacity(stored.len() / self.size * self.dtype.size());
        for own in stored.chunks_exact(self.size) {
            let push = |bits: u128, byte: &u8| bits << 8 | u128::from(*byte);
            let bits = if is_big_endian { own.iter().fold(0, push) } else { own.iter().rev().fold(0, push) };
            match meaning {
                Meaning::Whole { digits, is_signed } => {
                    let is_negative = is_signed && digits.of(bits) >> (digits.len - 1) == 1;
                    let whole = digits.of(bits) | if is_negative { !digits.full() } else { 0 };
                    self.dtype.encode_bits(whole as u64, &mut out);
                }
                Meaning::Float { sign, exponent, mantissa, bias, has_hidden_bit } => {
                    let size = magnitude(exponent, mantissa, bias, has_hidden_bit, bits);
                    self.dtype.encode(if sign.of(bits) == 1 { -size } else { size }, &mut out);
                }
            }
        }
        out
    }
}

fn magnitude(exponent: Run, mantissa: Run, bias: i64, has_hidden_bit: bool, bits: u128) -> f64 {
    let fraction_len = mantissa.len - u32::from(!has_hidden_bit);
    let power = exponent.of(bits);
    if power == exponent.full() {
        let fraction = mantissa.of(bits) & ((1 << fraction_len) - 1);
        return if fraction == 0 { f64::INFINITY } else { f64::NAN };
    }
    let digits = mantissa.of(bits) | u128::from(has_hidden_bit && power > 0) << mantissa.len;
    tt_core::Scaled::new(digits as f64, power.max(1) as i64 - bias - i64::from(fraction_len)).value()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn values(raw: &[u8], stored: &[u8]) -> Vec<f64> {
        let number = Number::parse(raw).unwrap();
        number.dtype.decode(&number.converted(stored.to_vec()))
    }

    #[test]
    fn bits_are_found_wherever_the_type_puts_them() {
        let twelve_bits_from_the_third = [0x10, 8, 0, 0, 2, 0, 0, 0, 2, 0, 12, 0];
        assert_eq!(values(&twelve_bits_from_the_third, &[0xf8, 0x3f, 0x07, 0xc0]), [-2.0, 1.0]);
        let bfloat16 = [0x11, 0x20, 15, 0, 2, 0, 0, 0, 0, 0, 16, 0, 7, 8, 0, 7, 127, 0, 0, 0];
        assert_eq!(values(&bfloat16, &[0x80, 0x3f, 0x40, 0xc0, 0x80, 0x7f]), [1.0, -3.0, f64::INFINITY]);
        assert!(Number::parse(&[0x10, 8, 0, 0, 2, 0, 0, 0, 8, 0, 12, 0]).is_err());
    }
}
