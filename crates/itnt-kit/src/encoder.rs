//! File formats.

use crate::abi::{self, Context, Growing, Status};
use crate::sink::{answer, caught};
use crate::table::{keep, keep_all, keep_text, operator};
use crate::{Array, Input, Problem, Result, Table};

/// What a format holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// Values on a grid.
    Field,
    /// A cost function of binary variables.
    Problem,
}

/// How sure an encoder is, from its content, that a file is its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Detection {
    /// Nothing points to this format.
    No,
    /// The content fits.
    Possible,
    /// The content has this format's signature.
    Certain,
}

/// What an encoder read.
#[non_exhaustive]
pub enum Encoded {
    /// A dense array.
    Array(Array),
    /// A sum of product terms.
    Problem(Problem),
}

/// A small file, and what it must read as.
#[derive(Clone, Debug)]
pub struct Sample {
    file: Vec<u8>,
    shape: Vec<u64>,
    values: Vec<f64>,
}

impl Sample {
    /// A file of a field with these values in C order. NaN is a missing value.
    pub fn field(file: impl AsRef<[u8]>, shape: &[u64], values: &[f64]) -> Self {
        Self { file: file.as_ref().to_vec(), shape: shape.to_vec(), values: values.to_vec() }
    }

    /// A file of a problem with these objectives, one for each assignment. They count up in binary with the first
    /// variable as the highest bit. NaN is an assignment that breaks a hard constraint.
    pub fn problem(file: impl AsRef<[u8]>, objectives: &[f64]) -> Self {
        Self::field(file, &vec![2; objectives.len().max(1).ilog2() as usize], objectives)
    }
}

/// A file format.
pub trait Encoder: Send + Sync + 'static {
    /// The name by which users choose it.
    fn name(&self) -> &str;

    /// One line on what it reads.
    fn summary(&self) -> &str {
        ""
    }

    /// What the format holds.
    fn kind(&self) -> Kind;

    /// Its extensions, in lower case and without the dot. The default is its name.
    fn extensions(&self) -> Vec<&str> {
        vec![self.name()]
    }

    /// Whether the content looks like this format.
    fn detect(&self, _input: &Input) -> Detection {
        Detection::No
    }

    /// Small files with their expected values. The laws read them, and changed and cut-off copies of them.
    fn samples(&self) -> Vec<Sample> {
        Vec::new()
    }

    /// Reads the file. An error should name the line or the place; the host adds the file's name.
    fn encode(&self, input: &Input) -> Result<Encoded>;
}

impl Table {
    /// Adds an encoder.
    pub fn encoder<E: Encoder>(&mut self, encoder: E) {
        let sample = |sample: Sample| {
            keep(abi::Sample {
                len: sample.file.len(),
                bytes: keep_all(sample.file),
                axis_count: sample.shape.len(),
                shape: keep_all(sample.shape),
                value_count: sample.values.len(),
                values: keep_all(sample.values),
                ..abi::Sample::blank()
            })
        };
        let samples = encoder.samples();
        let example = samples.first().map(|sample| sample.file.clone()).unwrap_or_default();
        self.encoders.push(keep(abi::Encoder {
            name: keep_text(encoder.name()),
            summary: keep_text(encoder.summary()),
            extensions: keep_text(&encoder.extensions().join(",")),
            kind: u32::from(encoder.kind() == Kind::Problem),
            flags: abi::READS_IN_BLOCKS,
            detect: Some(detect::<E>),
            encode: Some(encode::<E>),
            example_len: example.len(),
            example: keep_all(example),
            sample_count: samples.len(),
            samples: keep_all(samples.into_iter().map(sample).collect()),
            context: keep(encoder).cast(),
            ..abi::Encoder::blank()
        }));
    }
}

unsafe extern "C" fn detect<E: Encoder>(context: Context, input: *const abi::Input) -> u32 {
    // SAFETY: the interface obliges the host to pass our context and valid tables. None leaves this call.
    let detection = caught(|| unsafe { Ok(operator::<E>(context).detect(&Input::read(input)?)) });
    detection.unwrap_or(Detection::No) as u32
}

unsafe extern "C" fn encode<E: Encoder>(
    context: Context,
    input: *const abi::Input,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: as in `detect`.
    unsafe {
        answer(sink, |reply| {
            let input = Input::read(input)?;
            match operator::<E>(context).encode(&input)? {
                Encoded::Array(array) => array.give(&input, reply),
                Encoded::Problem(problem) => problem.give(reply),
            }?;
            input.warnings.take().iter().for_each(|warning| reply.warn(warning));
            Ok(())
        })
    }
}
