//! What the bytes of a patch say of it without being decoded.

use tt_core::{Digest, Distance, Result, ensure};

use crate::Number;
use crate::shape::{MAX_AXES, MAX_POINTS, checked_points, index, points};
use crate::wire::{Put, Reader, check, damaged};

const MAGIC: &[u8] = b"itp";
const VERSION: u8 = 1;
/// The flags.
const IS_HALVED: u8 = 1;
const IS_PADDED: u8 = 2;
const HAS_DIGEST: u8 = 4;

/// What the bytes of a patch say of it. Reading it checks the checksum of all those bytes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Header {
    /// The type of its values.
    pub number: Number,
    /// The shape of the chunk.
    pub chunk: Vec<usize>,
    /// The box at the chunk's origin that holds its values. The rest is padding.
    pub shape: Vec<usize>,
    /// No decoded value lies farther than this from the original data. It is infinite if nothing is known.
    pub max_error: f64,
    /// The l2 norm of those distances, or infinity.
    pub error_norm: f64,
    /// The digest of the decoded values. There is none if they are complex, or if one of them or their sum is infinite.
    pub digest: Option<Digest>,
    /// The first places in C order of the least and of the greatest.
    pub(crate) places: [usize; 2],
    /// What the padding holds, for each plane.
    pub(crate) background: Vec<f64>,
}

/// The bytes of a patch without their checksum.
fn checked(bytes: &[u8]) -> Result<Reader<'_>> {
    let rest = bytes.strip_prefix(MAGIC).ok_or_else(|| damaged("it does not start as a patch does"))?;
    let (content, sum) =
        bytes.split_last_chunk().filter(|_| rest.len() > 4).ok_or_else(|| damaged("it ends too soon"))?;
    check(crc32fast::hash(content) == u32::from_le_bytes(*sum), "its checksum is wrong")?;
    ensure!(rest[0] == VERSION, "it has version {} of the codec, and this release reads {VERSION}", rest[0]);
    Ok(Reader(&content[MAGIC.len() + 1..]))
}

impl Header {
    /// The header of some bytes.
    pub fn read(bytes: &[u8]) -> Result<Self> {
        Ok(Self::split(bytes)?.0)
    }

    /// No header has more bytes than this.
    pub const LONGEST: usize = 1024;

    /// The header at the start of some bytes, which need not be all of them. Nothing shows whether it is damaged.
    pub fn unchecked(start: &[u8]) -> Result<Self> {
        let rest = start.strip_prefix(MAGIC).and_then(|rest| rest.strip_prefix(&[VERSION]));
        Ok(Self::parse(Reader(rest.ok_or_else(|| damaged("it does not start as a patch does"))?))?.0)
    }

    /// Fails unless it is that of a chunk of this type and shape.
    pub fn check_chunk(&self, number: Number, shape: &[usize]) -> Result<()> {
        ensure!(
            self.number == number && self.chunk == shape,
            "it holds {} of the shape {:?}, and the array's chunks are {} of {shape:?}",
            self.number.name(),
            self.chunk,
            number.name()
        );
        Ok(())
    }

    /// The header, and the bytes of the layers.
    pub(crate) fn split(bytes: &[u8]) -> Result<(Self, Reader<'_>)> {
        Self::parse(checked(bytes)?)
    }

    fn parse(mut reader: Reader<'_>) -> Result<(Self, Reader<'_>)> {
        let number = Number::of_code(reader.byte()?).ok_or_else(|| damaged("its number type is unknown"))?;
        let flags = reader.count((IS_HALVED | IS_PADDED | HAS_DIGEST).into())? as u8;
        check(flags & IS_HALVED == 0 || number.is_long(), "it halves a type that has no halves")?;
        let chunk: Vec<usize> =
            (0..reader.count(MAX_AXES)?).map(|_| reader.count(MAX_POINTS)).collect::<Result<_>>()?;
        checked_points(&chunk)?;
        let mut shape = chunk.clone();
        let mut background = vec![0.0; 1 + usize::from(number.is_complex() || flags & IS_HALVED != 0)];
        if flags & IS_PADDED != 0 {
            shape = chunk.iter().map(|&len| Ok(reader.count(len - 1)? + 1)).collect::<Result<_>>()?;
            background = background.iter().map(|_| reader.double()).collect::<Result<_>>()?;
        }
        let max_error = reader.double()?;
        let error_norm = reader.double()?;
        check(max_error >= 0.0 && error_norm >= 0.0, "an error is negative")?;
        let mut header =
            Self { number, chunk, shape, max_error, error_norm, digest: None, places: [0; 2], background };
        if flags & HAS_DIGEST != 0 {
            header.read_digest(&mut reader)?;
        }
        Ok((header, reader))
    }

    fn read_digest(&mut self, reader: &mut Reader<'_>) -> Result<()> {
        let points = points(&self.shape);
        let mut digest = Digest::NONE;
        digest.count = (points - reader.count(points)?) as u64;
        if digest.count > 0 {
            digest.sum = reader.finite()?.into();
            digest.spread = reader.finite()?;
            digest.least = reader.finite()?;
            digest.greatest = reader.finite()?;
            self.places = [reader.count(points - 1)?, reader.count(points - 1)?];
        }
        self.digest = Some(digest);
        Ok(())
    }

    /// The bytes of a patch with these layers.
    pub(crate) fn joined(&self, layers: &[u8]) -> Vec<u8> {
        let is_halved = self.background.len() > 1 && self.number.is_long();
        let is_padded = self.shape != self.chunk || self.background.iter().any(|own| own.to_bits() != 0);
        let flags = [(IS_HALVED, is_halved), (IS_PADDED, is_padded), (HAS_DIGEST, self.digest.is_some())];
        let mut out = [MAGIC, &[VERSION, self.number as u8]].concat();
        out.push(flags.into_iter().map(|(flag, is_set)| if is_set { flag } else { 0 }).sum());
        out.put_count(self.chunk.len());
        self.chunk.iter().for_each(|&len| out.put_count(len));
        if is_padded {
            self.shape.iter().for_each(|len| out.put_count(len - 1));
            self.background.iter().for_each(|&value| out.put_double(value));
        }
        out.put_double(self.max_error);
        out.put_double(self.error_norm);
        if let Some(digest) = &self.digest {
            out.put_count(points(&self.shape) - digest.count as usize);
            if digest.count > 0 {
                let figures = [digest.sum.value(), digest.spread, digest.least, digest.greatest];
                figures.into_iter().for_each(|figure| out.put_double(figure));
                self.places.into_iter().for_each(|place| out.put_count(place));
            }
        }
        out.extend_from_slice(layers);
        out.extend(crc32fast::hash(&out).to_le_bytes());
        out
    }

    /// Both of its errors.
    pub fn error(&self) -> Distance {
        Distance::new(self.max_error, self.error_norm)
    }

    /// The index of the first point in C order that has the greatest value, or the least. It needs a digest.
    pub fn extreme_index(&self, is_greatest: bool) -> Vec<usize> {
        index(&self.shape, self.places[usize::from(is_greatest)])
    }

    /// Whether the padding counts as missing.
    pub fn is_padded_with_nan(&self) -> bool {
        self.background[0].is_nan()
    }
}
