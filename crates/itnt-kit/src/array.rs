//! A dense array, as an encoder hands it over.

use std::ffi::CString;

use crate::abi::{self, Context, Growing, Status};
use crate::sink::{Reply, answer};
use crate::{Error, Input, Result, ensure};

/// One axis of a grid.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Axis {
    /// The number of points.
    pub points: u64,
    /// Its name.
    pub name: Option<String>,
    /// The units of its coordinates.
    pub units: Option<String>,
    /// The first coordinate and the step, if they are evenly spaced.
    pub spacing: Option<(f64, f64)>,
    /// Each coordinate, if they are not.
    pub listed: Option<Vec<f64>>,
}

impl Axis {
    /// An axis with no name and no coordinates.
    pub fn new(points: u64) -> Self {
        Self { points, ..Self::default() }
    }

    /// An axis with these coordinates, which must only rise or only fall.
    pub fn at(coordinates: &[f64]) -> Self {
        Self { listed: Some(coordinates.to_vec()), ..Self::new(coordinates.len() as u64) }
    }

    /// Gives it a name.
    #[must_use]
    pub fn named(self, name: &str) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Gives its coordinates units.
    #[must_use]
    pub fn in_units(self, units: &str) -> Self {
        Self { units: Some(units.into()), ..self }
    }

    /// Gives it evenly spaced coordinates.
    #[must_use]
    pub fn spaced(self, origin: f64, step: f64) -> Self {
        Self { spacing: Some((origin, step)), listed: None, ..self }
    }

    /// The pointers of the field must be valid as the header describes them.
    pub(crate) unsafe fn read_all(field: &abi::Field) -> Result<Vec<Self>> {
        // SAFETY: the caller vouches for the pointers. The host fills both lists.
        unsafe {
            let units = abi::slice(field.axis_units, field.axis_count)?;
            let lists = abi::slice(field.coordinates, field.axis_count)?;
            let axis = |(place, axis): (usize, &abi::Axis)| Self {
                points: axis.points,
                name: abi::text(axis.name),
                units: abi::text(units[place]),
                spacing: (axis.step != 0.0).then_some((axis.origin, axis.step)),
                listed: abi::slice(lists[place], axis.points as usize).ok().map(<[f64]>::to_vec),
            };
            Ok(abi::slice(field.axes, field.axis_count)?.iter().enumerate().map(axis).collect())
        }
    }
}

type Blocks = dyn Fn(&Input, u64, &mut [f64]) -> Result<()>;

enum Values {
    InMemory(Vec<u8>),
    InFile { offset: u64 },
    Blocks(Box<Blocks>),
}

/// A dense array. NaN marks a missing value.
///
/// A `dtype` names a number type as the setting of that name does: `f32`, `u8`, `i16be` and so on.
pub struct Array {
    axes: Vec<Axis>,
    dtype: String,
    values: Values,
    fortran_order: bool,
    name: Option<String>,
    units: Option<String>,
    mask: Option<Vec<bool>>,
}

impl Array {
    fn new(shape: &[u64], dtype: &str, values: Values) -> Self {
        let axes = shape.iter().map(|&points| Axis::new(points)).collect();
        Self { axes, dtype: dtype.into(), values, fortran_order: false, name: None, units: None, mask: None }
    }

    /// The array of these values, in C order.
    pub fn from_values(shape: &[u64], values: &[f64]) -> Self {
        Self::from_bytes(values.iter().flat_map(|value| value.to_le_bytes()).collect(), shape, "f64")
    }

    /// The array in these bytes, in C order.
    pub fn from_bytes(bytes: Vec<u8>, shape: &[u64], dtype: &str) -> Self {
        Self::new(shape, dtype, Values::InMemory(bytes))
    }

    /// The array that lies in the file from the byte `offset` on. The host reads it there, with no copy.
    pub fn in_file(offset: u64, shape: &[u64], dtype: &str) -> Self {
        Self::new(shape, dtype, Values::InFile { offset })
    }

    /// The array that the host asks for block by block. `read(input, first, out)` fills `out` with the values from
    /// the flat index `first` on. The blocks come in order.
    pub fn from_blocks(
        shape: &[u64],
        read: impl Fn(&Input, u64, &mut [f64]) -> Result<()> + 'static,
    ) -> Self {
        Self::new(shape, "f64", Values::Blocks(Box::new(read)))
    }

    /// Says that the first axis runs fastest in the values.
    #[must_use]
    pub fn in_fortran_order(self, fortran_order: bool) -> Self {
        Self { fortran_order, ..self }
    }

    /// Gives the array a name.
    #[must_use]
    pub fn named(self, name: &str) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Gives its values units.
    #[must_use]
    pub fn in_units(self, units: &str) -> Self {
        Self { units: Some(units.into()), ..self }
    }

    /// Gives the axes names or coordinates. Their lengths must be the array's.
    pub fn with_axes(self, axes: Vec<Axis>) -> Result<Self> {
        let is_whole = |axis: &Axis| axis.listed.as_ref().is_none_or(|list| list.len() as u64 == axis.points);
        let fits = axes.iter().map(|axis| axis.points).eq(self.axes.iter().map(|axis| axis.points));
        ensure!(fits && axes.iter().all(is_whole), "the axes do not have the shape of the array");
        Ok(Self { axes, ..self })
    }

    /// Marks values as missing, with one entry for each value and in their order.
    pub fn with_mask(self, is_missing: Vec<bool>) -> Result<Self> {
        let points = self.axes.iter().try_fold(1u64, |points, axis| points.checked_mul(axis.points));
        ensure!(points == Some(is_missing.len() as u64), "the mask does not have the size of the array");
        Ok(Self { mask: Some(is_missing), ..self })
    }

    /// Fails if a host of the first edition would misread the array. It only loses the labels.
    fn check_for_first_edition(&self) -> Result<()> {
        let is_plain = self.mask.is_none()
            && !matches!(self.values, Values::Blocks(_))
            && self.axes.iter().all(|axis| axis.listed.is_none());
        if is_plain {
            Ok(())
        } else {
            Err(Error::host_lacks("a way to give blocks, masks or uneven coordinates"))
        }
    }

    pub(crate) fn give(&self, input: &Input, reply: &Reply) -> Result<()> {
        let is_first_edition = reply.0.edition == 0;
        if is_first_edition {
            self.check_for_first_edition()?;
        }
        let mut texts: Vec<CString> = Vec::new();
        let mut text = |text: Option<&String>| {
            texts.extend(text.map(|text| abi::c_string(text)));
            text.and(texts.last()).map_or(std::ptr::null(), |text| text.as_ptr())
        };
        let axis = |axis: &Axis| {
            let (origin, step) = axis.spacing.unwrap_or_default();
            abi::Axis { points: axis.points, name: text(axis.name.as_ref()), origin, step }
        };
        let axes: Vec<abi::Axis> = self.axes.iter().map(axis).collect();
        let units: Vec<abi::Text> = self.axes.iter().map(|axis| text(axis.units.as_ref())).collect();
        let list = |axis: &Axis| axis.listed.as_ref().map_or(std::ptr::null(), Vec::as_ptr);
        let lists: Vec<*const f64> = self.axes.iter().map(list).collect();
        let field = abi::Field {
            axis_count: axes.len(),
            axes: axes.as_ptr(),
            dtype: text(Some(&self.dtype)),
            fortran_order: self.fortran_order.into(),
            name: text(self.name.as_ref()),
            units: text(self.units.as_ref()),
            axis_units: units.as_ptr(),
            coordinates: lists.as_ptr(),
            mask: self.mask.as_ref().map_or(std::ptr::null(), |mask| mask.as_ptr().cast()),
            ..abi::Field::blank()
        };
        let of_bytes = |bytes: &[u8]| abi::Field { bytes: bytes.as_ptr(), len: bytes.len(), ..field };
        match &self.values {
            Values::InMemory(bytes) => reply.give(reply.0.field, &of_bytes(bytes)),
            &Values::InFile { offset } if is_first_edition => {
                reply.give(reply.0.field, &of_bytes(input.head().get(offset as usize..).unwrap_or_default()))
            }
            &Values::InFile { offset } => {
                reply.give(reply.0.field, &abi::Field { in_file: 1, file_offset: offset, ..field })
            }
            Values::Blocks(blocks) => {
                let reader = Reader { input, blocks: &**blocks };
                let context = (&raw const reader).cast();
                reply.give(reply.0.field, &abi::Field { context, read: Some(read_block), ..field })
            }
        }
    }
}

struct Reader<'a> {
    input: &'a Input,
    blocks: &'a Blocks,
}

unsafe extern "C" fn read_block(
    context: Context,
    first: u64,
    count: usize,
    out: *mut f64,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: the host calls this on the encoder's thread while `give` holds the reader, with room for `count`.
    unsafe {
        let reader = &*context.cast::<Reader>();
        answer(sink, |_| (reader.blocks)(reader.input, first, abi::slice_mut(out, count)?))
    }
}
