//! Reading and writing an array one box at a time.

use tt_core::{Axis, Blocks, Options, Result, Scalar, Source, Span, Visitor, ensure, restrided};

use super::{Array, describe};
use crate::Dtype;
use crate::input::Spool;

/// Values that are converted at a time.
pub(crate) const BLOCK: u64 = 1 << 22;
/// Reading through a gap of up to this many bytes is quicker than another call to the system.
const BRIDGED_GAP: u64 = 4096;
/// The most bytes of one such read.
const BRIDGED_SPAN: u64 = 1 << 20;

/// The flat index at which each contiguous run of a box starts within an array in C order, and their length.
fn runs(shape: &[u64], spans: &[Span]) -> (Vec<u64>, u64) {
    let whole: Vec<Span> = shape.iter().map(|&len| Span::new(0..len, 1)).collect();
    let runs = Span::runs(spans, &whole);
    (runs.starts.into_iter().map(|start| start as u64).collect(), runs.len as u64)
}

/// The spans must have steps of 1.
impl<T: Scalar> Blocks<T> for Array {
    fn block(&self, spans: &[Span]) -> Result<Vec<T>> {
        self.read_box(spans)
    }
}

impl Array {
    /// One box as an array in memory, in the same number type and order.
    pub(crate) fn load_box(&self, spans: &[Span]) -> Result<Self> {
        let mut shape = self.shape();
        let mut stored = spans.to_vec();
        if self.fortran_order {
            shape.reverse();
            stored.reverse();
        }
        let size = self.dtype.size() as u64;
        let (starts, len) = runs(&shape, &stored);
        let run = (len * size) as usize;
        let mut bytes = vec![0; starts.len() * run];
        let mut bridge = Vec::new();
        let mut done = 0;
        while done < starts.len() {
            let first = starts[done];
            let is_near = |pair: &&[u64]| {
                (pair[1] - pair[0] - len) * size <= BRIDGED_GAP && (pair[1] - first) * size <= BRIDGED_SPAN
            };
            let count = 1 + starts[done..].windows(2).take_while(is_near).count();
            let target = &mut bytes[done * run..(done + count) * run];
            if count == 1 {
                self.bytes.read_at(self.offset + first * size, target)?;
            } else {
                bridge.resize(((starts[done + count - 1] - first) * size) as usize + run, 0);
                self.bytes.read_at(self.offset + first * size, &mut bridge)?;
                for (target, start) in target.chunks_exact_mut(run).zip(&starts[done..]) {
                    target.copy_from_slice(&bridge[((start - first) * size) as usize..][..run]);
                }
            }
            done += count;
        }
        let counts: Vec<u64> = spans.iter().map(|span| span.count).collect();
        Ok(Self::from_bytes(bytes, &counts, self.dtype)?.in_fortran_order(self.fortran_order))
    }

    /// The values of one box, in C order.
    pub fn read_box<T: Scalar>(&self, spans: &[Span]) -> Result<Vec<T>> {
        let fits = |(span, axis): (&Span, &Axis)| {
            span.step == 1 && span.count > 0 && span.start.saturating_add(span.count) <= axis.points()
        };
        ensure!(
            spans.len() == self.axes.len() && spans.iter().zip(&self.axes).all(fits),
            "the box is not in the array"
        );
        let own = self.load_box(spans)?;
        let values = own.dtype.decode(own.bytes.whole()?);
        if !own.fortran_order {
            return Ok(values);
        }
        let strides: Vec<isize> =
            Source::<T>::strides(&own).into_iter().map(|stride| stride as isize).collect();
        Ok(restrided(&values, 0, &own.shape(), &strides))
    }

    /// Hands each box and its values to `take`, in C order. `stage` names the work in its progress.
    pub fn stream<T: Scalar>(
        &self,
        stage: &str,
        options: &Options,
        mut take: impl FnMut(&[Span], Vec<T>) -> Result<()>,
    ) -> Result<()> {
        let whole: Vec<Span> = self.axes.iter().map(|axis| Span::new(0..axis.points(), 1)).collect();
        let read = |spans: &[Span]| Ok((spans.to_vec(), self.read_box(spans)?));
        Visitor::in_order(&whole, BLOCK, options).stream(stage, read, |(spans, values)| take(&spans, values))
    }

    /// The array that `read(first, out)` gives block by block: it fills `out` with the values from the flat index
    /// `first` on. The blocks come in order. A large array goes to a temporary file.
    pub fn from_blocks(
        shape: &[u64],
        mut read: impl FnMut(u64, &mut [f64]) -> Result<()>,
        options: &Options,
    ) -> Result<Self> {
        let points = shape.iter().try_fold(1u64, |points, &len| points.checked_mul(len)).unwrap_or(0);
        ensure!(points > 0, "the shape {} holds no values, or too many", describe(shape));
        let mut block = vec![0.0; points.min(BLOCK) as usize];
        // A file that cannot give its first block should fail before any room is set aside for the rest.
        read(0, &mut block)?;
        let mut writer = Writer::new(&[points], Dtype::F64)?;
        for first in (0..points).step_by(BLOCK as usize) {
            options.progress("read", first as usize, points as usize)?;
            block.truncate((points - first) as usize);
            if first > 0 {
                read(first, &mut block)?;
            }
            writer.write(&[Span::new(first..first + block.len() as u64, 1)], &block)?;
        }
        Self::new(writer.finish()?.bytes, 0, shape, Dtype::F64)
    }

    /// The same array with NaN where `is_missing` is not zero. That has a byte for each value, in their stored order.
    pub fn masked(&self, is_missing: &[u8], options: &Options) -> Result<Self> {
        let points: u64 = self.shape().iter().product();
        ensure!(is_missing.len() as u64 == points, "the mask does not have the size of the array");
        ensure!(
            !self.dtype.is_complex(),
            "a complex array marks its missing values with NaN, not with a mask"
        );
        let flat = Self::within(self.bytes.clone(), self.offset, &[points], self.dtype)?;
        let read = |first: u64, out: &mut [f64]| {
            let values = flat.read_box::<f64>(&[Span::new(first..first + out.len() as u64, 1)])?;
            for ((out, value), &is_missing) in out.iter_mut().zip(values).zip(&is_missing[first as usize..]) {
                *out = if is_missing == 0 { value } else { f64::NAN };
            }
            Ok(())
        };
        let bytes = Self::from_blocks(&[points], read, options)?.bytes;
        self.check_unchanged()?;
        let mut masked = Self { bytes, offset: 0, dtype: Dtype::F64, ..self.clone() };
        masked.origin.dtype = self.origin.dtype.widened();
        Ok(masked)
    }
}

/// An array in C order that is filled box by box.
pub(crate) struct Writer {
    spool: Spool,
    shape: Vec<u64>,
    dtype: Dtype,
}

impl Writer {
    /// `dtype` is one that [`Dtype::widened`] gives.
    pub fn new(shape: &[u64], dtype: Dtype) -> Result<Self> {
        Self::within(shape, dtype, &Options::new())
    }

    /// The same, with a temporary file wherever the memory limit calls for one.
    pub fn within(shape: &[u64], dtype: Dtype, options: &Options) -> Result<Self> {
        let size = shape.iter().fold(dtype.size() as u64, |size, &len| size.saturating_mul(len));
        Ok(Self { spool: Spool::within(size, options)?, shape: shape.to_vec(), dtype })
    }

    pub fn write<T: Scalar>(&mut self, spans: &[Span], values: &[T]) -> Result<()> {
        let (starts, len) = runs(&self.shape, spans);
        ensure!(
            values.len() as u64 == starts.len() as u64 * len,
            "a block holds {} values, which is not its size",
            values.len()
        );
        let bytes = match self.dtype == Dtype::F32 {
            true => values.iter().flat_map(|value| (value.re() as f32).to_le_bytes()).collect(),
            false => crate::dtype::to_bytes(values),
        };
        let size = self.dtype.size() as u64;
        starts
            .iter()
            .zip(bytes.chunks_exact((len * size) as usize))
            .try_for_each(|(start, run)| self.spool.write_at(start * size, run))
    }

    pub fn finish(self) -> Result<Array> {
        Array::new(self.spool.finish()?, 0, &self.shape, self.dtype)
    }
}
