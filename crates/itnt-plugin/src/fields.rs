//! Grids, arrays and fields to and from their C form. The rule of `marshal` for pointers holds here too.

use std::ffi::CString;

use itnt_io::{Array, Encoded, Input};
use tt_core::{AnyField, Axis, C64, Field, Grid, Labels, Options, Result, Scalar, ensure, with_field};

use crate::abi::{self, Growing};
use crate::marshal::{c_string, fault, lend, read_result, read_slice, read_text, read_train};
use crate::sink::receive;

/// Calls `body` with a field that has axes and labels, and no values.
fn with_axes<R>(axes: &[Axis], labels: &Labels, body: impl FnOnce(abi::Field) -> R) -> R {
    let mut texts: Vec<CString> = Vec::new();
    let mut text = |text: Option<&str>| {
        texts.extend(text.map(c_string));
        text.and(texts.last()).map_or(std::ptr::null(), |text| text.as_ptr())
    };
    let table = |axis: &Axis| {
        let (origin, step) = axis.spacing().unwrap_or((0.0, 0.0));
        abi::Axis { points: axis.points(), name: text(axis.name()), origin, step }
    };
    let tables: Vec<abi::Axis> = axes.iter().map(table).collect();
    let mut label = |labels: &Labels, key: &str| text(labels.get(key).map(String::as_str));
    let units: Vec<abi::Text> = axes.iter().map(|axis| label(axis.labels(), "units")).collect();
    let list = |axis: &Axis| axis.listed().map_or(std::ptr::null(), <[f64]>::as_ptr);
    let lists: Vec<*const f64> = axes.iter().map(list).collect();
    body(abi::Field {
        axis_count: tables.len(),
        axes: tables.as_ptr(),
        name: label(labels, "name"),
        units: label(labels, "units"),
        axis_units: units.as_ptr(),
        coordinates: lists.as_ptr(),
        ..abi::Field::blank()
    })
}

/// Calls `body` with a grid, as a field with no values.
pub fn with_grid<R>(grid: &Grid, labels: &Labels, body: impl FnOnce(abi::Field) -> R) -> R {
    let site_axes: Vec<usize> = grid.sites().iter().map(|site| site.axis).collect();
    with_axes(grid.axes(), labels, |field| body(abi::Field { site_axes: site_axes.as_ptr(), ..field }))
}

/// Calls `body` with a dense array or a field in its C form.
pub fn with_field<R>(encoded: &Encoded, body: impl FnOnce(&abi::Field) -> R) -> Result<R> {
    match encoded {
        Encoded::Array(array) => Ok(with_axes(array.axes(), array.labels(), |field| {
            let dtype = c_string(&array.dtype().to_string());
            body(&abi::Field {
                dtype: dtype.as_ptr(),
                fortran_order: array.is_fortran_order().into(),
                bytes: array.bytes().as_ptr(),
                len: array.bytes().len(),
                ..field
            })
        })),
        Encoded::Field(any) => {
            ensure!(any.grid().missing().is_none(), "a train with missing points cannot cross the interface");
            let trains = with_field!(any, field => lend(&[field.train()]));
            let labels = with_field!(any, field => field.labels());
            Ok(with_grid(any.grid(), labels, |field| {
                body(&abi::Field { train: trains.list.as_ptr(), ..field })
            }))
        }
        _ => Err(fault("this kind of result cannot cross version 1 of the interface")),
    }
}

unsafe fn read_labels(pairs: &[(&str, abi::Text)]) -> Labels {
    // SAFETY: see the module.
    pairs.iter().filter_map(|&(key, text)| Some((key.to_owned(), unsafe { read_text(text) }?))).collect()
}

/// The entry of an optional list of pointers.
unsafe fn entry<T>(list: *const *const T, place: usize) -> Result<*const T> {
    // SAFETY: see the module.
    Ok(if list.is_null() { std::ptr::null() } else { unsafe { read_slice(list, place + 1) }?[place] })
}

unsafe fn read_axes(field: &abi::Field) -> Result<Vec<Axis>> {
    // SAFETY: see the module.
    unsafe {
        let axis = |(place, table): (usize, &abi::Axis)| {
            let listed = entry(field.coordinates, place)?;
            let bare = if !listed.is_null() {
                Axis::in_any_order(read_slice(listed, table.points as usize)?)?
            } else if table.step != 0.0 {
                Axis::new(table.points).spaced(table.origin, table.step)
            } else {
                Axis::new(table.points)
            };
            let named = read_text(table.name).iter().fold(bare, |axis, name| axis.named(name));
            Ok(named.with_labels(read_labels(&[("units", entry(field.axis_units, place)?)])))
        };
        read_slice(field.axes, field.axis_count)?.iter().enumerate().map(axis).collect()
    }
}

/// The grid of a field whose sites have these sizes.
pub unsafe fn read_grid(field: &abi::Field, dims: &[usize]) -> Result<Grid> {
    // SAFETY: see the module.
    unsafe {
        let site_axes = read_slice(field.site_axes, dims.len())?;
        let sites: Vec<(usize, usize)> = site_axes.iter().copied().zip(dims.iter().copied()).collect();
        Grid::from_sites(read_axes(field)?, &sites)
    }
}

unsafe fn read_train_field<T: Scalar>(field: &abi::Field, labels: Labels) -> Result<Field<T>> {
    ensure!(field.mask.is_null(), "a mask goes with a dense array, not with a train");
    // SAFETY: see the module.
    unsafe {
        let train = read_train::<T>(field.train)?;
        let grid = read_grid(field, &train.dims())?;
        Ok(Field::new(train, grid)?.with_labels(labels))
    }
}

unsafe fn read_array(field: &abi::Field, input: Option<&Input>) -> Result<Array> {
    let options = input.map_or_else(Options::new, |input| input.options().clone());
    // SAFETY: see the module. The plugin's reader gets room for the count that it is told.
    unsafe {
        let axes = read_axes(field)?;
        let shape: Vec<u64> = axes.iter().map(Axis::points).collect();
        let dtype = || read_text(field.dtype).unwrap_or_default().parse();
        let array = if let Some(read) = field.read {
            let block = |first: u64, out: &mut [f64]| {
                out.fill(f64::NAN);
                let received =
                    receive::<f64>(|sink| read(field.context, first, out.len(), out.as_mut_ptr(), sink))?;
                received
                    .warnings
                    .iter()
                    .for_each(|warning| input.iter().for_each(|input| input.warn(warning)));
                Ok(())
            };
            Array::from_blocks(&shape, block, &options)?
        } else if field.in_file != 0 {
            let input = input.ok_or_else(|| fault("there is no file for the array to lie in"))?;
            Array::within_input(input, field.file_offset, &shape, dtype()?)?
        } else {
            Array::from_bytes(read_slice(field.bytes, field.len)?.to_vec(), &shape, dtype()?)?
        };
        let array = array.in_fortran_order(field.fortran_order != 0).with_axes(axes)?;
        if field.mask.is_null() {
            return Ok(array);
        }
        array.masked(read_slice(field.mask, shape.iter().product::<u64>() as usize)?, &options)
    }
}

/// An encoder's field. `input` is the file that it was read from.
pub unsafe fn read_field(field: *const abi::Field, input: Option<&Input>) -> Result<Encoded> {
    // SAFETY: see the module.
    unsafe {
        let field = read_result(field)?;
        let labels = read_labels(&[("name", field.name), ("units", field.units)]);
        if field.train.is_null() {
            return Ok(Encoded::Array(read_array(&field, input)?.with_labels(labels)));
        }
        let any: AnyField = match read_slice(field.train, 1)?[0].is_complex {
            0 => read_train_field::<f64>(&field, labels)?.into(),
            _ => read_train_field::<C64>(&field, labels)?.into(),
        };
        Ok(Encoded::Field(any))
    }
}
