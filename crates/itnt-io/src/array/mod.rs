//! A dense array in its file's own number type.

mod boxes;
mod screen;
mod stack;
mod tiled;

use std::fmt;

pub(crate) use boxes::{BLOCK, Writer};
pub use screen::Fill;
pub(crate) use screen::{Extremes, check_finite};
pub use tiled::Put;
use tt_core::{
    AnyField, Axis, C64, Distance, Field, Grid, Labels, Layout, Options, Outcome, Result, Scalar, Source,
    Span, ValueKind, ensure,
};

use crate::input::Bytes;
use crate::{Dtype, Input};

/// A dense array that is ready to compress. It shares the bytes of its file and converts them as they are read.
/// NaN marks a missing value.
#[derive(Clone)]
pub struct Array {
    axes: Vec<Axis>,
    dtype: Dtype,
    fortran_order: bool,
    bytes: Bytes,
    offset: u64,
    labels: Labels,
    /// The bytes of its values in the number type of the file that it was decoded from.
    input_bytes: u64,
    origin: Origin,
}

/// What is known of an array besides its values, its axes and its labels.
#[derive(Clone)]
pub(crate) struct Origin {
    /// The type in which the library of its format gives the values.
    pub dtype: Dtype,
    /// The attributes of its file.
    pub file_labels: Labels,
    /// How far it lies from the original data.
    pub error: Distance,
    /// The kind that it was stored with, if any.
    pub kind: Option<ValueKind>,
}

impl Array {
    /// The array that fills the input from the byte `offset` to its end, in C order.
    pub fn from_input(input: &Input, offset: usize, shape: &[u64], dtype: Dtype) -> Result<Self> {
        Self::new(input.bytes.clone(), offset as u64, shape, dtype)
    }

    /// The array that starts at the byte `offset` of the input, in C order. Other bytes may follow it.
    pub fn within_input(input: &Input, offset: u64, shape: &[u64], dtype: Dtype) -> Result<Self> {
        Self::within(input.bytes.clone(), offset, shape, dtype)
    }

    /// The array in these bytes, in C order.
    pub fn from_bytes(bytes: Vec<u8>, shape: &[u64], dtype: Dtype) -> Result<Self> {
        Self::new(Bytes::new(bytes), 0, shape, dtype)
    }

    /// The array of these values, in C order.
    pub fn from_values(shape: &[u64], values: &[f64]) -> Result<Self> {
        Self::from_bytes(values.iter().flat_map(|value| value.to_le_bytes()).collect(), shape, Dtype::F64)
    }

    /// The array that fills the bytes from `offset` on.
    pub(crate) fn new(bytes: Bytes, offset: u64, shape: &[u64], dtype: Dtype) -> Result<Self> {
        let present = bytes.len().saturating_sub(offset);
        let array = Self::within(bytes, offset, shape, dtype)?;
        let needed = array.input_bytes;
        ensure!(
            needed == present,
            "the shape {} of {dtype} needs {needed} bytes, but there are {present}",
            describe(shape)
        );
        Ok(array)
    }

    /// The array that starts at `offset`. Other bytes may follow it.
    pub(crate) fn within(bytes: Bytes, offset: u64, shape: &[u64], dtype: Dtype) -> Result<Self> {
        let text = describe(shape);
        let present = bytes.len().saturating_sub(offset);
        ensure!(!shape.contains(&0), "the shape {text} holds no values");
        let needed = shape.iter().fold(dtype.size() as u128, |size, &len| size.saturating_mul(len.into()));
        ensure!(
            needed <= present.into(),
            "the shape {text} of {dtype} needs {needed} bytes, but there are {present}"
        );
        let axes = shape.iter().chain(shape.is_empty().then_some(&1)).map(|&len| Axis::new(len)).collect();
        Ok(Self {
            axes,
            dtype,
            fortran_order: false,
            bytes,
            offset,
            labels: Labels::new(),
            input_bytes: needed as u64,
            origin: Origin { dtype, file_labels: Labels::new(), error: Distance::default(), kind: None },
        })
    }

    /// Says how many bytes its values have in the file that it was decoded from.
    pub(crate) fn standing_for(self, input_bytes: u64) -> Self {
        Self { input_bytes, ..self }
    }

    pub(crate) fn origin(&self) -> &Origin {
        &self.origin
    }

    pub(crate) fn origin_mut(&mut self) -> &mut Origin {
        &mut self.origin
    }

    pub(crate) fn input_bytes(&self) -> u64 {
        self.input_bytes
    }

    pub(crate) fn check_unchanged(&self) -> Result<()> {
        self.bytes.check_unchanged()
    }

    /// Gives the array labels, such as its name and its units.
    #[must_use]
    pub fn with_labels(self, labels: Labels) -> Self {
        Self { labels, ..self }
    }

    /// The labels.
    pub fn labels(&self) -> &Labels {
        &self.labels
    }

    /// Says how far its values lie from the original data, as those of a train or of patches do.
    #[must_use]
    pub fn with_error(self, error: Distance) -> Self {
        Self { origin: Origin { error, ..self.origin }, ..self }
    }

    /// Says that the first axis runs fastest in the bytes.
    #[must_use]
    pub fn in_fortran_order(self, fortran_order: bool) -> Self {
        Self { fortran_order, ..self }
    }

    /// Gives the axes names or coordinates. Their lengths must be the array's.
    pub fn with_axes(self, axes: Vec<Axis>) -> Result<Self> {
        ensure!(
            axes.iter().map(Axis::points).eq(self.shape()),
            "the axes do not have the shape {}",
            describe(&self.shape())
        );
        Ok(Self { axes, ..self })
    }

    /// The axes.
    pub fn axes(&self) -> &[Axis] {
        &self.axes
    }

    /// The length of each axis.
    pub fn shape(&self) -> Vec<u64> {
        self.axes.iter().map(Axis::points).collect()
    }

    /// The number type.
    pub fn dtype(&self) -> Dtype {
        self.dtype
    }

    /// The type in which the library of its format gives the values. It may be narrower than [`Array::dtype`].
    pub fn value_dtype(&self) -> Dtype {
        self.origin.dtype
    }

    /// Its labels for a train, which say what type its values had.
    pub(crate) fn train_labels(&self) -> Labels {
        let dtype = self.origin.dtype.little();
        let is_double = dtype == Dtype::F64 || dtype == Dtype::C128;
        let own = (!is_double).then(|| (crate::meta::DTYPE.into(), dtype.numpy_name()));
        own.into_iter().chain(self.labels.clone()).collect()
    }

    /// Whether the first axis runs fastest in the bytes.
    pub fn is_fortran_order(&self) -> bool {
        self.fortran_order
    }

    /// The bytes of the values. For a large file this makes a copy, and gives none if that fails.
    pub fn bytes(&self) -> &[u8] {
        let size = self.shape().iter().product::<u64>() as usize * self.dtype.size();
        self.bytes.whole().map_or(&[], |whole| &whole[self.offset as usize..][..size])
    }

    /// Every value in C order. As `f64`, complex values give their real parts.
    pub fn values<T: Scalar>(&self) -> Vec<T> {
        let mut offsets = vec![0];
        for (axis, stride) in self.axes.iter().zip(Source::<T>::strides(self)) {
            offsets = offsets
                .iter()
                .flat_map(|offset| (0..axis.points() as usize).map(move |i| offset + i * stride))
                .collect();
        }
        let mut values = vec![T::ZERO; offsets.len()];
        self.gather(0, &offsets, &mut values);
        values
    }

    /// Compresses the array by TT-SVD, with its cores at full precision.
    pub fn compress(&self, layout: Layout, options: &Options) -> Result<Outcome<AnyField>> {
        let grid = Grid::from_axes(self.axes.clone(), layout)?;
        if self.dtype.is_complex() {
            return Ok(self.compress_on::<C64>(grid, options)?.map(AnyField::from));
        }
        Ok(self.compress_on::<f64>(grid, options)?.map(AnyField::from))
    }

    fn compress_on<T: Scalar>(&self, grid: Grid, options: &Options) -> Result<Outcome<Field<T>>> {
        let outcome = match Field::compress(self, grid.clone(), options) {
            // Most arrays have no missing value, so they are sought only once one has shown.
            Err(error) if error.point().is_some() => {
                let screened = self.screened::<T>(Fill::None, options)?;
                Field::compress(&screened.array, grid.with_missing(screened.missing)?, options)
            }
            other => other,
        }?;
        self.check_unchanged()?;
        Ok(outcome.map(|field| field.with_labels(self.labels.clone())))
    }
}

impl<T: Scalar> Source<T> for Array {
    fn strides(&self) -> Vec<usize> {
        let (mut strides, mut stride) = (vec![0; self.axes.len()], 1);
        for step in 0..self.axes.len() {
            let axis = if self.fortran_order { step } else { self.axes.len() - 1 - step };
            strides[axis] = stride;
            stride *= self.axes[axis].points() as usize;
        }
        strides
    }

    fn gather(&self, base: usize, offsets: &[usize], out: &mut [T]) {
        match self.bytes.whole() {
            Ok(whole) => self.dtype.gather(&whole[self.offset as usize..], base, offsets, out),
            Err(_) => out.fill(T::from(f64::NAN)),
        }
    }

    fn load(&self, spans: &[Span]) -> Result<Option<Box<dyn Source<T> + '_>>> {
        Ok(if self.bytes.is_in_memory() { None } else { Some(Box::new(self.load_box(spans)?)) })
    }
}

impl fmt::Debug for Array {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Array({} of {})", describe(&self.shape()), self.dtype)
    }
}

/// A shape as the setting `shape` takes it.
pub(crate) fn describe(shape: &[u64]) -> String {
    shape.iter().map(u64::to_string).collect::<Vec<_>>().join(",")
}
