//! A plugin's encoder.

use std::sync::Arc;

use itnt_io::{Detection, Encoded, Encoder, Input, Kind, Sample};
use tt_core::{Result, ensure};

use super::Imported;
use crate::abi::{self, Context, Status};
use crate::marshal::{c_string, fault, read_sized, read_slice, read_text, room, with_params};
use crate::sink::{caught, receive_from};

pub struct EncoderExtra {
    extensions: String,
    example: Vec<u8>,
    samples: Vec<Sample>,
}

/// The table must be valid as the header describes it, for as long as the process runs.
pub unsafe fn encoder(table: *const abi::Encoder, source: &str) -> Result<Arc<dyn Encoder>> {
    // SAFETY: the caller vouches for the table and every pointer in it.
    unsafe {
        let table = read_sized(table)?;
        ensure!(
            table.encode.is_some() && table.kind <= 1,
            "an encoder has no function, or is of an unknown kind"
        );
        let sample = |&sample: &*const abi::Sample| {
            let sample = read_sized(sample)?;
            let shape = read_slice(sample.shape, sample.axis_count)?;
            let values = read_slice(sample.values, sample.value_count)?;
            Ok(Sample::field(read_slice(sample.bytes, sample.len)?, shape, values))
        };
        let extra = EncoderExtra {
            samples: read_slice(table.samples, table.sample_count)?
                .iter()
                .map(sample)
                .collect::<Result<_>>()?,
            extensions: read_text(table.extensions).unwrap_or_default(),
            example: read_slice(table.example, table.example_len)?.to_vec(),
        };
        Ok(Arc::new(Imported::new(table, "encoder", [table.name, table.summary], source, extra)?))
    }
}

unsafe extern "C" fn read_part(context: Context, offset: u64, len: usize, out: *mut u8) -> Status {
    // SAFETY: the context is the input that `with_input` borrows, and the caller vouches for the room.
    let read = caught(|| unsafe { (*context.cast::<Input>()).read_at(offset, room(out, len)?) });
    read.map_or_else(|error| abi::status(error.kind()), |()| abi::OK)
}

/// Calls `body` with the input as an encoder with these flags takes it.
fn with_input<R>(input: &Input, flags: u32, body: impl FnOnce(&abi::Input) -> R) -> R {
    let path = c_string(&input.path().to_string_lossy());
    let bytes = if flags & abi::READS_IN_BLOCKS == 0 { input.bytes() } else { input.head() };
    with_params(input.params(), |params| {
        body(&abi::Input {
            size: size_of::<abi::Input>(),
            path: path.as_ptr(),
            bytes: bytes.as_ptr(),
            len: bytes.len(),
            param_count: params.len(),
            params: params.as_ptr(),
            file_len: input.size(),
            context: std::ptr::from_ref(input).cast(),
            read: Some(read_part),
        })
    })
}

impl Encoder for Imported<abi::Encoder, EncoderExtra> {
    fn name(&self) -> &str {
        &self.name
    }

    fn summary(&self) -> &str {
        &self.summary
    }

    fn kind(&self) -> Kind {
        if self.table.kind == 0 { Kind::Field } else { Kind::Problem }
    }

    fn extensions(&self) -> Vec<&str> {
        self.extra.extensions.split(',').filter(|extension| !extension.is_empty()).collect()
    }

    fn detect(&self, input: &Input) -> Detection {
        let level = self.table.detect.map_or(0, |detect| {
            // SAFETY: the table is valid for good, and the input outlives the call.
            with_input(input, self.table.flags, |input| unsafe { detect(self.table.context, input) })
        });
        [Detection::No, Detection::Possible, Detection::Certain]
            .get(level as usize)
            .copied()
            .unwrap_or(Detection::No)
    }

    fn example(&self) -> Option<&[u8]> {
        Some(&self.extra.example[..]).filter(|example| !example.is_empty())
    }

    fn samples(&self) -> Vec<Sample> {
        self.extra.samples.clone()
    }

    fn encode(&self, input: &Input) -> Result<Encoded> {
        let call = |sink: &abi::Sink| {
            self.table.encode.map_or(abi::OK, |encode| {
                // SAFETY: as in `detect`.
                with_input(input, self.table.flags, |input| unsafe {
                    encode(self.table.context, input, sink)
                })
            })
        };
        let received = self.blame(receive_from::<f64>(Some(input), call))?;
        received.warnings.iter().for_each(|warning| input.warn(warning));
        self.blame(received.encoded.ok_or_else(|| fault("it reported success and gave no result")))
    }
}
