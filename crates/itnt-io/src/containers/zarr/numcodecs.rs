//! The codecs of Python's `numcodecs`, for reading. Each turns bytes into bytes, so one codec of `zarrs` stands for all.

use std::sync::Arc;

use serde_json::{Value, json};
use tt_core::{Error, Result, ensure};
use zarrs::array::codec::api::{CodecPluginV3, PartialDecoderCapability, PartialEncoderCapability};
use zarrs::array::{
    ArrayBytesRaw, BytesRepresentation, BytesToBytesCodecTraits, Codec, CodecError, CodecMetadataOptions,
    CodecOptions, CodecTraits, CodecTraitsV3, RecommendedConcurrency,
};
use zarrs::metadata::Configuration;
use zarrs::metadata::v3::MetadataV3;
use zarrs::plugin::{PluginCreateError, ZarrVersion};

use crate::{Dtype, packers};

/// Undoes a codec that has these settings, up to a limit of bytes.
type Undo = fn(&[u8], &Value, u64) -> Result<Vec<u8>>;

const CODECS: [(&str, Undo); 16] = [
    ("astype", |data, own, _| Ok(dtype(own, "encode_dtype")?.cast(data, dtype(own, "decode_dtype")?))),
    ("bitround", |data, _, _| Ok(data.to_vec())),
    ("blosc", |data, _, limit| packers::blosc(data, limit)),
    ("bz2", |data, _, limit| packers::bzip2(data, limit)),
    ("crc32", crc32),
    ("delta", delta),
    ("fixedscaleoffset", scale_and_offset),
    ("fletcher32", fletcher32),
    ("gzip", |data, _, limit| packers::gzip(data, limit)),
    ("lz4", |data, _, limit| packers::lz4(data.get(size_of::<u32>()..).unwrap_or_default(), limit)),
    ("lzma", lzma),
    ("packbits", unpacked_bits),
    ("quantize", |data, own, _| Ok(stored_type(own)?.cast(data, dtype(own, "dtype")?))),
    ("shuffle", |data, own, _| {
        Ok(packers::unshuffled(data, own["elementsize"].as_u64().unwrap_or(4) as usize))
    }),
    ("zlib", |data, _, limit| packers::zlib(data, limit)),
    ("zstd", |data, _, limit| packers::zstd(data, limit)),
];
/// Those that take an array, and in Zarr 3 come before the codec that makes bytes of it.
const OF_ARRAYS: [&str; 6] = ["astype", "bitround", "delta", "fixedscaleoffset", "packbits", "quantize"];

fn dtype(settings: &Value, key: &str) -> Result<Dtype> {
    let dtype: Dtype =
        settings[key].as_str().ok_or_else(|| Error::invalid(format!("it names no {key}")))?.parse()?;
    ensure!(!dtype.is_complex(), "it cannot be read on complex numbers");
    Ok(dtype)
}

fn stored_type(settings: &Value) -> Result<Dtype> {
    dtype(settings, if settings["astype"].is_string() { "astype" } else { "dtype" })
}

/// The sums are rounded, or wrap around, in the array's own type.
fn delta(data: &[u8], settings: &Value, _: u64) -> Result<Vec<u8>> {
    let own = dtype(settings, "dtype")?;
    let steps = stored_type(settings)?.cast(data, own);
    let mut out = Vec::with_capacity(steps.len());
    if own.is_integer() {
        let mut sum = 0u64;
        for step in own.wholes(&steps) {
            sum = sum.wrapping_add(step as u64);
            own.encode_bits(sum, &mut out);
        }
    } else {
        let mut sum = 0.0;
        for step in own.decode::<f64>(&steps) {
            sum = own.nearest(sum + step);
            own.encode(sum, &mut out);
        }
    }
    Ok(out)
}

fn scale_and_offset(data: &[u8], settings: &Value, _: u64) -> Result<Vec<u8>> {
    let figures = settings["scale"].as_f64().zip(settings["offset"].as_f64());
    let (scale, offset) = figures.ok_or_else(|| Error::invalid("it names no scale or no offset"))?;
    let values: Vec<f64> =
        stored_type(settings)?.decode::<f64>(data).iter().map(|x| x / scale + offset).collect();
    Ok(dtype(settings, "dtype")?.encoded(&values))
}

fn lzma(data: &[u8], settings: &Value, limit: u64) -> Result<Vec<u8>> {
    match settings["format"].as_u64() {
        None | Some(1) => packers::xz(data, limit),
        Some(2) => packers::lzma(data, limit),
        Some(_) => Err(Error::invalid("it has raw LZMA data, and only that with a header can be read")),
    }
}

/// The first byte counts the bits that fill up the last.
fn unpacked_bits(data: &[u8], _: &Value, _: u64) -> Result<Vec<u8>> {
    let (&spare, bytes) = data.split_first().ok_or_else(|| Error::invalid("it is empty"))?;
    let mut bits = packers::bits(bytes);
    bits.truncate(bits.len().saturating_sub(spare.into()));
    Ok(bits)
}

fn crc32(data: &[u8], settings: &Value, _: u64) -> Result<Vec<u8>> {
    let parts = match settings["location"] == "end" {
        true => data.split_last_chunk().map(|(content, sum)| (sum, content)),
        false => data.split_first_chunk(),
    };
    let sound = parts.filter(|(sum, content)| crc32fast::hash(content) == u32::from_le_bytes(**sum));
    sound.map(|(_, content)| content.to_vec()).ok_or_else(|| Error::invalid("its checksum does not match"))
}

/// An odd last byte is the high half of a word, which `zarrs` leaves out. Both sums count modulo 2^16 - 1.
fn fletcher32(data: &[u8], _: &Value, _: u64) -> Result<Vec<u8>> {
    const MODULUS: u32 = 0xffff;
    let (content, stored) = data.split_last_chunk().ok_or_else(|| Error::invalid("it has no checksum"))?;
    let mut sums = [0; 2];
    for pair in content.chunks(2) {
        sums[0] =
            (sums[0] + u32::from(u16::from_be_bytes([pair[0], pair.get(1).copied().unwrap_or(0)]))) % MODULUS;
        sums[1] = (sums[1] + sums[0]) % MODULUS;
    }
    let stored = u32::from_le_bytes(*stored);
    ensure!(sums == [stored & MODULUS, stored >> 16].map(|sum| sum % MODULUS), "its checksum does not match");
    Ok(content.to_vec())
}

pub(super) fn takes_an_array(id: &str) -> bool {
    OF_ARRAYS.contains(&id)
}

/// The description for `zarrs` of the codec with this id and these settings. No chunk expands past `limit` bytes.
pub(super) fn described(id: &str, settings: &Value, limit: u64) -> Result<Value> {
    Ok(match id {
        // `zarrs` has these checksums itself.
        "crc32c" if settings["location"] != "start" => json!({ "name": "crc32c" }),
        "adler32" => {
            let location = settings["location"].as_str().unwrap_or("start");
            json!({ "name": "numcodecs.adler32", "configuration": { "location": location } })
        }
        _ => {
            ensure!(CODECS.iter().any(|(own, _)| *own == id), "{}", unknown(id));
            json!({ "name": "itnt.numcodecs", "configuration": { "id": id, "settings": settings, "limit": limit } })
        }
    })
}

pub(super) fn unknown(name: &str) -> String {
    let name = name.escape_debug();
    format!(
        "it has the codec '{name}', which cannot be read there; open it with zarr, and give that array to itnt.compress"
    )
}

#[derive(Clone, Debug)]
struct Numcodec(Value);

zarrs::plugin::impl_extension_aliases!(Numcodec, v3: "itnt.numcodecs");
tt_core::inventory::submit! { CodecPluginV3::new::<Numcodec>() }

impl CodecTraitsV3 for Numcodec {
    fn create(metadata: &MetadataV3) -> std::result::Result<Codec, PluginCreateError> {
        let configuration = metadata.configuration().cloned().unwrap_or_default();
        Ok(Codec::BytesToBytes(Arc::new(Self(Value::Object(configuration.into())))))
    }
}

impl CodecTraits for Numcodec {
    fn as_any(&self) -> &dyn std::any::Any {
        self
    }

    fn configuration(&self, _: ZarrVersion, _: &CodecMetadataOptions) -> Option<Configuration> {
        self.0.as_object().cloned().map(Into::into)
    }

    fn partial_decoder_capability(&self) -> PartialDecoderCapability {
        PartialDecoderCapability { partial_read: false, partial_decode: false }
    }

    fn partial_encoder_capability(&self) -> PartialEncoderCapability {
        PartialEncoderCapability { partial_encode: false }
    }
}

type Coded<'a> = std::result::Result<ArrayBytesRaw<'a>, CodecError>;

impl BytesToBytesCodecTraits for Numcodec {
    fn into_dyn(self: Arc<Self>) -> Arc<dyn BytesToBytesCodecTraits> {
        self
    }

    fn recommended_concurrency(
        &self,
        _: &BytesRepresentation,
    ) -> std::result::Result<RecommendedConcurrency, CodecError> {
        Ok(RecommendedConcurrency::new_maximum(1))
    }

    fn encode<'a>(&self, _: ArrayBytesRaw<'a>, _: &CodecOptions) -> Coded<'a> {
        Err(CodecError::Other("itnt only reads the codecs of numcodecs".into()))
    }

    fn decode<'a>(&self, data: ArrayBytesRaw<'a>, _: &BytesRepresentation, _: &CodecOptions) -> Coded<'a> {
        let id = self.0["id"].as_str().unwrap_or_default();
        let (_, undo) =
            CODECS.iter().find(|(own, _)| *own == id).ok_or_else(|| CodecError::Other(unknown(id)))?;
        let undone = undo(&data, &self.0["settings"], self.0["limit"].as_u64().unwrap_or(0));
        undone.map(Into::into).map_err(|error| CodecError::Other(format!("the codec {id}: {error}")))
    }

    fn encoded_representation(&self, _: &BytesRepresentation) -> BytesRepresentation {
        BytesRepresentation::UnboundedSize
    }
}
