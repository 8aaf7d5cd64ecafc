//! The codec `itnt` for `zarrs`. Any program that links this crate can read and write such arrays with `zarrs`.

use std::num::NonZeroU64;
use std::sync::Arc;

use itnt_codec::{Number, Patch, Target};
use serde_json::{Map, Value};
use zarrs::array::codec::api::{
    CodecPluginV2, CodecPluginV3, PartialDecoderCapability, PartialEncoderCapability,
};
use zarrs::array::{
    ArrayBytes, ArrayBytesRaw, ArrayCodecTraits, ArrayToBytesCodecTraits, BytesRepresentation, Codec,
    CodecError, CodecMetadataOptions, CodecOptions, CodecTraits, CodecTraitsV2, CodecTraitsV3, DataType,
    FillValue, RecommendedConcurrency,
};
use zarrs::metadata::Configuration;
use zarrs::metadata::v2::MetadataV2;
use zarrs::metadata::v3::MetadataV3;
use zarrs::plugin::{ExtensionName, PluginCreateError, ZarrVersion};

/// The codec's name in a store.
pub(crate) const NAME: &str = "itnt";
/// The key of its configuration that only itnt's own writer sets. Every chunk of such an array exists.
pub(crate) const WRITTEN: &str = "written";

#[derive(Clone, Debug)]
pub(crate) struct PatchCodec {
    pub configuration: Map<String, Value>,
}

zarrs::plugin::impl_extension_aliases!(PatchCodec, v3: "itnt", v2: "itnt");
tt_core::inventory::submit! { CodecPluginV3::new::<PatchCodec>() }
tt_core::inventory::submit! { CodecPluginV2::new::<PatchCodec>() }

impl CodecTraitsV3 for PatchCodec {
    fn create(metadata: &MetadataV3) -> Result<Codec, PluginCreateError> {
        let configuration = metadata.configuration().cloned().unwrap_or_default().into();
        Ok(Codec::ArrayToBytes(Arc::new(Self { configuration })))
    }
}

impl CodecTraitsV2 for PatchCodec {
    fn create(metadata: &MetadataV2) -> Result<Codec, PluginCreateError> {
        Ok(Codec::ArrayToBytes(Arc::new(Self { configuration: metadata.configuration().clone().into() })))
    }
}

impl PatchCodec {
    pub fn figure(&self, key: &str) -> Option<f64> {
        self.configuration.get(key)?.as_f64()
    }

    pub fn is_complete(&self) -> bool {
        self.configuration.contains_key(WRITTEN)
    }

    fn target(&self) -> Target {
        let target = Target::new().with_max_error(self.figure("max_error")).with_tol(self.figure("tol"));
        self.figure("fill").into_iter().fold(target, Target::with_marker)
    }
}

impl CodecTraits for PatchCodec {
    fn as_any(&self) -> &dyn std::any::Any {
        self
    }

    fn configuration(&self, _: ZarrVersion, _: &CodecMetadataOptions) -> Option<Configuration> {
        Some(self.configuration.clone().into())
    }

    fn partial_decoder_capability(&self) -> PartialDecoderCapability {
        PartialDecoderCapability { partial_read: false, partial_decode: false }
    }

    fn partial_encoder_capability(&self) -> PartialEncoderCapability {
        PartialEncoderCapability { partial_encode: false }
    }
}

impl ArrayCodecTraits for PatchCodec {
    fn recommended_concurrency(
        &self,
        _: &[NonZeroU64],
        _: &DataType,
    ) -> Result<RecommendedConcurrency, CodecError> {
        Ok(RecommendedConcurrency::new_maximum(1))
    }
}

pub(crate) fn number_of(data_type: &DataType) -> Option<Number> {
    Number::named(&data_type.name_v3()?)
}

/// Runs the codec on a chunk of some shape and type.
fn run<R>(
    shape: &[NonZeroU64],
    data_type: &DataType,
    body: impl FnOnce(Number, &[usize]) -> tt_core::Result<R>,
) -> Result<R, CodecError> {
    let number =
        number_of(data_type).ok_or_else(|| CodecError::Other("the codec itnt takes only numbers".into()))?;
    let shape: Vec<usize> = shape.iter().map(|len| len.get() as usize).collect();
    body(number, &shape).map_err(|error| CodecError::Other(error.to_string()))
}

impl ArrayToBytesCodecTraits for PatchCodec {
    fn into_dyn(self: Arc<Self>) -> Arc<dyn ArrayToBytesCodecTraits> {
        self
    }

    fn encode<'a>(
        &self,
        bytes: ArrayBytes<'a>,
        shape: &[NonZeroU64],
        data_type: &DataType,
        _: &FillValue,
        _: &CodecOptions,
    ) -> Result<ArrayBytesRaw<'a>, CodecError> {
        let bytes = bytes.into_fixed()?;
        let encode = |number, shape: &[usize]| {
            Patch::from_bytes(number, shape, &bytes)?.trimmed().encode(&self.target())
        };
        run(shape, data_type, encode).map(|coded| coded.bytes.into())
    }

    fn decode<'a>(
        &self,
        bytes: ArrayBytesRaw<'a>,
        shape: &[NonZeroU64],
        data_type: &DataType,
        _: &FillValue,
        _: &CodecOptions,
    ) -> Result<ArrayBytes<'a>, CodecError> {
        let decode = |number: Number, shape: &[usize]| {
            itnt_codec::Header::read(&bytes)?.check_chunk(number, shape)?;
            let mut out = vec![0; shape.iter().product::<usize>() * number.size()];
            Patch::decode(&bytes)?.write_bytes(&mut out).map(|()| out)
        };
        run(shape, data_type, decode).map(ArrayBytes::new_flen)
    }

    fn encoded_representation(
        &self,
        _: &[NonZeroU64],
        _: &DataType,
        _: &FillValue,
    ) -> Result<BytesRepresentation, CodecError> {
        Ok(BytesRepresentation::UnboundedSize)
    }
}
