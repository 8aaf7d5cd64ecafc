//! The number types of a patch, and the planes of doubles in which their values are held.

use half::f16;

use crate::real::{mapped, wide};

/// The type in which a reader gets the values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "they are Rust's and NumPy's types of these names")]
pub enum Number {
    Bool,
    I8,
    U8,
    I16,
    U16,
    I32,
    U32,
    I64,
    U64,
    F16,
    F32,
    F64,
    C64,
    C128,
}

/// Whole numbers that no double holds are held as their upper and their lower 32 bits.
pub(crate) const HALF: f64 = (1u64 << 32) as f64;

/// The numbers that one plane may hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Precision {
    Whole,
    Half,
    Single,
    Double,
}

impl Number {
    /// In the order of their codes, with Zarr's name and the bytes of a value.
    const ALL: [(Self, &str, usize); 14] = [
        (Self::Bool, "bool", 1),
        (Self::I8, "int8", 1),
        (Self::U8, "uint8", 1),
        (Self::I16, "int16", 2),
        (Self::U16, "uint16", 2),
        (Self::I32, "int32", 4),
        (Self::U32, "uint32", 4),
        (Self::I64, "int64", 8),
        (Self::U64, "uint64", 8),
        (Self::F16, "float16", 2),
        (Self::F32, "float32", 4),
        (Self::F64, "float64", 8),
        (Self::C64, "complex64", 8),
        (Self::C128, "complex128", 16),
    ];

    pub(crate) fn of_code(code: u8) -> Option<Self> {
        Self::ALL.get(usize::from(code)).map(|entry| entry.0)
    }

    /// The type that NumPy and Zarr know by this name, such as `float32`.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().find(|entry| entry.1 == name).map(|entry| entry.0)
    }

    /// Its name in NumPy and Zarr.
    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }

    /// The bytes of one value.
    pub fn size(self) -> usize {
        Self::ALL[self as usize].2
    }

    /// Whether it holds truths or whole numbers.
    pub fn is_whole(self) -> bool {
        self.precision() == Precision::Whole
    }

    /// Whether a value has a real and an imaginary part.
    pub fn is_complex(self) -> bool {
        matches!(self, Self::C64 | Self::C128)
    }

    /// Whether it has whole numbers that no double holds.
    pub(crate) fn is_long(self) -> bool {
        matches!(self, Self::I64 | Self::U64)
    }

    pub(crate) fn precision(self) -> Precision {
        match self {
            Self::F16 => Precision::Half,
            Self::F32 | Self::C64 => Precision::Single,
            Self::F64 | Self::C128 => Precision::Double,
            _ => Precision::Whole,
        }
    }

    /// The planes of values in the byte order of this machine. With `is_halved` false, a whole number of 64 bits must
    /// be one that a double holds.
    pub(crate) fn planes_of(self, bytes: &[u8], is_halved: bool) -> Vec<Vec<f64>> {
        macro_rules! plane {
            ($type:ty, $value:expr) => {
                mapped(bytes.as_chunks().0, |own| $value(<$type>::from_ne_bytes(own)))
            };
        }
        let parts = |all: Vec<f64>| [0, 1].map(|part| mapped(all.as_chunks::<2>().0, |own| own[part])).into();
        match self {
            Self::Bool => vec![plane!(u8, |x| f64::from(x != 0))],
            Self::I8 => vec![plane!(i8, f64::from)],
            Self::U8 => vec![plane!(u8, f64::from)],
            Self::I16 => vec![plane!(i16, f64::from)],
            Self::U16 => vec![plane!(u16, f64::from)],
            Self::I32 => vec![plane!(i32, f64::from)],
            Self::U32 => vec![plane!(u32, f64::from)],
            Self::I64 if !is_halved => vec![plane!(i64, |x| x as f64)],
            Self::U64 if !is_halved => vec![plane!(u64, |x| x as f64)],
            Self::I64 => vec![plane!(i64, |x| (x >> 32) as f64), plane!(i64, |x| f64::from(x as u32))],
            Self::U64 => vec![plane!(u64, |x| (x >> 32) as f64), plane!(u64, |x| f64::from(x as u32))],
            Self::F16 => vec![plane!(f16, f16::to_f64)],
            Self::F32 => vec![plane!(f32, f64::from)],
            Self::F64 => vec![plane!(f64, |x| x)],
            Self::C64 => parts(plane!(f32, f64::from)),
            Self::C128 => parts(plane!(f64, |x| x)),
        }
    }

    /// The reverse of [`Number::planes_of`].
    pub(crate) fn write_bytes(self, planes: &[Vec<f64>], out: &mut [u8]) {
        macro_rules! write {
            ($values:expr, $convert:expr) => {
                wide(
                    #[inline(always)]
                    || {
                        for (out, value) in out.as_chunks_mut().0.iter_mut().zip($values) {
                            *out = $convert(value).to_ne_bytes();
                        }
                    },
                )
            };
        }
        let values = planes[0].iter().copied();
        let pairs = || values.clone().zip(planes[1].iter().copied());
        let parts = || pairs().flat_map(<[f64; 2]>::from);
        match self {
            Self::Bool | Self::U8 => write!(values, |x| x as u8),
            Self::I8 => write!(values, |x| x as i8),
            Self::I16 => write!(values, |x| x as i16),
            Self::U16 => write!(values, |x| x as u16),
            Self::I32 => write!(values, |x| x as i32),
            Self::U32 => write!(values, |x| x as u32),
            Self::I64 if planes.len() == 1 => write!(values, |x| x as i64),
            Self::U64 if planes.len() == 1 => write!(values, |x| x as u64),
            Self::I64 | Self::U64 => write!(pairs(), |(high, low)| (high as i64) << 32 | low as i64),
            Self::F16 => write!(values, |x| f16::from_f32(x as f32)),
            Self::F32 => write!(values, |x| x as f32),
            Self::F64 => write!(values, |x: f64| x),
            Self::C64 => write!(parts(), |x| x as f32),
            Self::C128 => write!(parts(), |x: f64| x),
        }
    }
}

impl Precision {
    /// The nearest of its numbers. Zero has no sign.
    #[inline(always)]
    pub fn rounded(self, value: f64) -> f64 {
        let nearest = match self {
            Self::Whole => value.round_ties_even(),
            Self::Half => f16::from_f32(value as f32).to_f64(),
            Self::Single => f64::from(value as f32),
            Self::Double => value,
        };
        nearest + 0.0
    }

    /// A limit on the gap between its numbers, up to this size. Whole numbers are dealt with apart.
    pub fn gap(self, size: f64) -> f64 {
        match self {
            Self::Whole => 0.0,
            Self::Half => f16::EPSILON.to_f64() * size.max(f16::MIN_POSITIVE.to_f64()),
            Self::Single => f64::from(f32::EPSILON) * size.max(f32::MIN_POSITIVE.into()),
            Self::Double => f64::EPSILON * size.max(f64::MIN_POSITIVE),
        }
    }
}
