//! The binary number types of array files.

use std::fmt;
use std::str::FromStr;

use serde_json::Value;
use tt_core::{Error, Result, Scalar};

use crate::meta::json;

/// NumPy's word and its letter for each kind of number.
const KINDS: [(&str, u8); 5] =
    [("bool", b'b'), ("int", b'i'), ("uint", b'u'), ("float", b'f'), ("complex", b'c')];

/// A binary number type with its byte order.
///
/// It parses from `f32`, `u8`, `c128`, `bool` and the like, with `be` appended for big-endian, and from
/// NumPy's `float32` or `>f4`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dtype {
    /// NumPy's letter: `b`, `i`, `u`, `f` or `c`.
    kind: u8,
    size: usize,
    big_endian: bool,
}

impl Dtype {
    /// Little-endian `f32`.
    pub const F32: Self = Self { kind: b'f', size: 4, big_endian: false };
    /// Little-endian `f64`.
    pub const F64: Self = Self { kind: b'f', size: 8, big_endian: false };
    pub(crate) const C128: Self = Self { kind: b'c', size: 16, big_endian: false };
    pub(crate) const I64: Self = Self { kind: b'i', size: 8, big_endian: false };
    pub(crate) const U8: Self = Self { kind: b'u', size: 1, big_endian: false };
    pub(crate) const BOOL: Self = Self { kind: b'b', size: 1, big_endian: false };

    /// Its name in NumPy and in Zarr, such as `float32`.
    pub fn numpy_name(self) -> String {
        let word = KINDS.iter().find(|(_, kind)| *kind == self.kind).map_or("", |(word, _)| word);
        if self.kind == b'b' { word.into() } else { format!("{word}{}", 8 * self.size) }
    }

    /// The bytes of one value.
    pub fn size(self) -> usize {
        self.size
    }

    /// Whether the values are complex.
    pub fn is_complex(self) -> bool {
        self.kind == b'c'
    }

    pub(crate) fn is_integer(self) -> bool {
        !b"fc".contains(&self.kind)
    }

    /// The same type in the byte order of this machine.
    pub(crate) fn native(self) -> Self {
        Self { big_endian: cfg!(target_endian = "big") && self.size > 1, ..self }
    }

    /// The same type with its least byte first.
    pub(crate) fn little(self) -> Self {
        Self { big_endian: false, ..self }
    }

    /// The same type with its greatest byte first.
    pub(crate) fn big(self) -> Self {
        Self { big_endian: self.size > 1, ..self }
    }

    /// The type of whole numbers of the same size with a sign or without. Any other type stays.
    pub(crate) fn with_sign(self, is_signed: bool) -> Self {
        if b"iu".contains(&self.kind) {
            Self { kind: if is_signed { b'i' } else { b'u' }, ..self }
        } else {
            self
        }
    }

    /// Its least and its greatest value.
    pub(crate) fn range(self) -> [f64; 2] {
        let count = (1u128 << (8 * self.size).min(64)) as f64;
        match self.kind {
            b'b' => [0.0, 1.0],
            b'i' => [-count / 2.0, count / 2.0 - 1.0],
            b'u' => [0.0, count - 1.0],
            _ => [f64::NEG_INFINITY, f64::INFINITY],
        }
    }

    /// Its real value that is nearest to a number.
    pub(crate) fn nearest(self, number: f64) -> f64 {
        let [least, greatest] = self.range();
        match (self.kind, self.size) {
            (b'f', 2) => half::f16::from_f64(number).into(),
            (b'f', 4) => (number as f32).into(),
            (b'f' | b'c', _) => number,
            _ => number.round().clamp(least, greatest),
        }
    }

    /// The narrowest of `f32`, `f64` and `c128` that holds its values, and NaN.
    pub(crate) fn widened(self) -> Self {
        match (self.kind, self.size) {
            (b'c', _) => Self::C128,
            (b'f', 4) | (_, 1 | 2) => Self::F32,
            _ => Self::F64,
        }
    }

    /// The values that fill some bytes.
    pub(crate) fn decode<T: Scalar>(self, bytes: &[u8]) -> Vec<T> {
        const BATCH: usize = 1024;
        // The usual types need no list of places, and their loops use vectors.
        match self {
            Self::F32 => {
                return bytes
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&own| T::from(f32::from_le_bytes(own).into()))
                    .collect();
            }
            Self::F64 => {
                return bytes.as_chunks().0.iter().map(|&own| T::from(f64::from_le_bytes(own))).collect();
            }
            Self { kind: b'u', size: 1, .. } => {
                return bytes.iter().map(|&own| T::from(own.into())).collect();
            }
            _ => {}
        }
        let mut values = vec![T::ZERO; bytes.len() / self.size];
        let offsets: Vec<usize> = (0..BATCH.min(values.len())).collect();
        values
            .chunks_mut(BATCH)
            .enumerate()
            .for_each(|(batch, out)| self.gather(bytes, batch * BATCH, &offsets, out));
        values
    }

    /// Appends the bytes of a real value.
    pub(crate) fn encode(self, value: f64, out: &mut Vec<u8>) {
        let bits = match (self.kind, self.size) {
            (b'f', 2) => half::f16::from_f64(value).to_bits().into(),
            (b'f', 4) => (value as f32).to_bits().into(),
            (b'f', _) => value.to_bits(),
            _ => value as i128 as u64,
        };
        self.encode_bits(bits, out);
    }

    /// Appends the low bytes of some bits.
    pub(crate) fn encode_bits(self, bits: u64, out: &mut Vec<u8>) {
        let bytes = bits.to_le_bytes().into_iter().take(self.size);
        if self.big_endian { out.extend(bytes.rev()) } else { out.extend(bytes) }
    }

    /// The bytes of some real values.
    pub(crate) fn encoded(self, values: &[f64]) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(values.len() * self.size);
        values.iter().for_each(|&value| self.encode(value, &mut bytes));
        bytes
    }

    /// The whole numbers that fill some bytes, of which a double would lose the last digits.
    pub(crate) fn wholes(self, bytes: &[u8]) -> Vec<i128> {
        let spare = i128::BITS as usize - 8 * self.size;
        let whole = |own: &[u8]| {
            let push = |bits: i128, byte: &u8| bits << 8 | i128::from(*byte);
            let bits =
                if self.big_endian { own.iter().fold(0, push) } else { own.iter().rev().fold(0, push) };
            if self.kind == b'i' { bits << spare >> spare } else { bits }
        };
        bytes.chunks_exact(self.size).map(whole).collect()
    }

    /// Some real values in another type, as NumPy's `astype` gives them.
    pub(crate) fn cast(self, bytes: &[u8], other: Self) -> Vec<u8> {
        if self == other {
            return bytes.to_vec();
        }
        if !self.is_integer() || !other.is_integer() {
            return other.encoded(&self.decode(bytes));
        }
        let mut out = Vec::new();
        self.wholes(bytes).into_iter().for_each(|whole| other.encode_bits(whole as u64, &mut out));
        out
    }

    /// The real values that fill some bytes, as JSON.
    pub(crate) fn to_json(self, bytes: &[u8]) -> Vec<Value> {
        match self.kind {
            b'b' => bytes.iter().map(|&byte| (byte != 0).into()).collect(),
            b'i' | b'u' => self.wholes(bytes).into_iter().map(json::of_whole).collect(),
            _ => self.decode(bytes).into_iter().map(json::of_number).collect(),
        }
    }

    /// The type that holds some values of JSON, if all are numbers or all are truths.
    pub(crate) fn of_json(values: &[Value]) -> Option<Self> {
        type Holds = fn(&Value) -> bool;
        let types: [(Self, Holds); 4] = [
            (Self::I64, Value::is_i64),
            (Self::I64.with_sign(false), Value::is_u64),
            (Self::F64, |value| json::number(value).is_some()),
            (Self::BOOL, Value::is_boolean),
        ];
        types.into_iter().find(|(_, holds)| values.iter().all(holds)).map(|(dtype, _)| dtype)
    }

    /// The reverse of [`Dtype::to_json`].
    pub(crate) fn encoded_json(self, values: &[Value]) -> Vec<u8> {
        let mut bytes = Vec::new();
        for value in values {
            match json::whole(value).filter(|_| self.is_integer()) {
                Some(whole) => self.encode_bits(whole as u64, &mut bytes),
                None => self.encode(json::number(value).unwrap_or(f64::NAN), &mut bytes),
            }
        }
        bytes
    }

    /// Writes element `base + offsets[i]` of `bytes` to `out[i]`.
    pub(crate) fn gather<T: Scalar>(self, bytes: &[u8], base: usize, offsets: &[usize], out: &mut [T]) {
        macro_rules! read {
            ($number:ty, $to_f64:expr) => {{
                let (elements, to_f64) = (bytes.as_chunks::<{ size_of::<$number>() }>().0, $to_f64);
                let at = |i: usize| {
                    to_f64(if self.big_endian {
                        <$number>::from_be_bytes(elements[i])
                    } else {
                        <$number>::from_le_bytes(elements[i])
                    })
                };
                let places = out.iter_mut().zip(offsets);
                if self.is_complex() {
                    places.for_each(|(slot, offset)| {
                        *slot = T::from_parts(at(2 * (base + offset)), at(2 * (base + offset) + 1))
                    });
                } else {
                    places.for_each(|(slot, offset)| *slot = T::from(at(base + offset)));
                }
            }};
        }
        match (self.kind, self.size) {
            (b'b', _) => read!(u8, |x: u8| f64::from(x != 0)),
            (b'i', 1) => read!(i8, f64::from),
            (b'i', 2) => read!(i16, f64::from),
            (b'i', 4) => read!(i32, f64::from),
            (b'i', _) => read!(i64, |x: i64| x as f64),
            (b'u', 1) => read!(u8, f64::from),
            (b'u', 2) => read!(u16, f64::from),
            (b'u', 4) => read!(u32, f64::from),
            (b'u', _) => read!(u64, |x: u64| x as f64),
            (b'f', 2) => read!(half::f16, half::f16::to_f64),
            (b'f', 4) | (b'c', 8) => read!(f32, f64::from),
            _ => read!(f64, |x: f64| x),
        }
    }
}

impl FromStr for Dtype {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let lower = text.to_lowercase();
        let marked = lower.strip_prefix(['<', '>', '|', '=']);
        let name = marked.unwrap_or(&lower);
        let big_endian = lower.starts_with('>') || name.ends_with("be");
        let name =
            name.strip_suffix("be").or(name.strip_suffix("le").filter(|_| name != "double")).unwrap_or(name);
        let (word, digits) = name.split_at(name.find(|c: char| c.is_ascii_digit()).unwrap_or(name.len()));
        let kind = KINDS.iter().find(|(long, _)| word == *long || word == &long[..1]).map(|&(_, kind)| kind);
        // After a byte-order mark, NumPy's capital U is text.
        let kind = kind.filter(|_| marked.is_none() || !text[1..].starts_with('U'));
        let valid = |kind: u8, size: usize| match kind {
            b'b' => size == 1,
            b'f' => [2, 4, 8].contains(&size),
            b'c' => [8, 16].contains(&size),
            _ => [1, 2, 4, 8].contains(&size),
        };
        // After a byte-order mark the number counts bytes, as in NumPy. Otherwise it counts bits if it can.
        let number: usize = digits.parse().unwrap_or(if word == "bool" { 8 } else { 0 });
        let is_long = matches!(
            (marked.is_some(), kind, number),
            (true, Some(b'f'), 12 | 16) | (true, Some(b'c'), 24 | 32)
        ) || matches!((kind, number), (Some(b'f'), 80 | 96 | 128) | (Some(b'c'), 192 | 256));
        tt_core::ensure!(
            !is_long,
            "{} is a long double, whose layout differs between machines; save it as float64 or complex128",
            crate::text::quoted(text)
        );
        let bits = (number.is_multiple_of(8) && (marked.is_none() || number > 16)).then_some(number / 8);
        let found = kind.and_then(|kind| {
            bits.into_iter().chain([number]).find(|&size| valid(kind, size)).map(|size| (kind, size))
        });
        let (kind, size) = found.or((name == "double").then_some((b'f', 8))).ok_or_else(|| {
            let known =
                "f16, f32, f64, i8 to i64, u8 to u64, bool, c64 or c128, with be appended for big-endian";
            Error::invalid(format!(
                "{} is not a supported number type; use {known}",
                crate::text::quoted(text)
            ))
        })?;
        Ok(Self { kind, size, big_endian: big_endian && (size > 1 || kind != b'b') })
    }
}

impl fmt::Display for Dtype {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.kind == b'b' {
            return f.write_str("bool");
        }
        write!(f, "{}{}{}", char::from(self.kind), 8 * self.size, if self.big_endian { "be" } else { "" })
    }
}

/// Values as little-endian doubles, two for a complex one.
pub(crate) fn to_bytes<T: Scalar>(values: &[T]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(size_of_val(values));
    for value in values {
        bytes.extend_from_slice(&value.re().to_le_bytes());
        if T::COMPLEX {
            bytes.extend_from_slice(&value.im().to_le_bytes());
        }
    }
    bytes
}
