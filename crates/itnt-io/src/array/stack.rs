//! Arrays of one shape as one, with a new first axis.

use tt_core::{C64, Distance, Error, Options, Result, Span, ensure};

use super::{Array, Origin, Writer, describe};
use crate::Dtype;
use crate::meta::Series;

impl Array {
    /// Joins `count` arrays of one shape on a new first axis named `step`. `get` opens them one at a time. They
    /// must have the same axes and units. Dates that differ become a coordinate along `step` too.
    pub fn stack(
        count: usize,
        mut get: impl FnMut(usize) -> Result<Self>,
        options: &Options,
    ) -> Result<Self> {
        ensure!(count > 0, "there is no array to stack");
        let first = get(0)?;
        let shape: Vec<u64> = [count as u64].into_iter().chain(first.shape()).collect();
        let dtype = first.dtype.widened();
        let mut writer = Writer::new(&shape, dtype)?;
        let mut input_bytes = 0;
        let mut origin = Origin { error: Distance::default(), ..first.origin.clone() };
        let mut series = Series::new(&first.axes, &first.labels)?;
        for step in 0..count {
            options.progress("stack", step, count)?;
            let array = if step == 0 { first.clone() } else { get(step)? };
            let place = format!("step {step}, counted from 0,");
            let shapes = [&array, &first].map(|array| describe(&array.shape()));
            ensure!(
                shapes[0] == shapes[1],
                "{place} has the shape {}, and the first has {}",
                shapes[0],
                shapes[1]
            );
            let fits = array.dtype.widened() == dtype || dtype == Dtype::F64 && !array.dtype.is_complex();
            ensure!(fits, "{place} holds {}, and the first holds {}", array.dtype, first.dtype);
            series
                .add(&array.axes, &array.labels)
                .map_err(|error| Error::invalid(format!("{place} {error}")))?;
            let stacked = |spans: &[Span]| [&[Span::new(step as u64..step as u64 + 1, 1)], spans].concat();
            if array.dtype.is_complex() {
                array.stream::<C64>("", options, |spans, values| writer.write(&stacked(spans), &values))?;
            } else {
                array.stream::<f64>("", options, |spans, values| writer.write(&stacked(spans), &values))?;
            }
            array.bytes.check_unchanged()?;
            input_bytes += array.input_bytes;
            origin.error = origin.error.beside(array.origin.error);
            origin.dtype = if array.origin.dtype == origin.dtype { origin.dtype } else { dtype };
        }
        let (axes, labels) = series.finish(count as u64)?;
        let stack = writer.finish()?.with_axes(axes)?;
        Ok(Self { origin, ..stack.with_labels(labels).standing_for(input_bytes) })
    }
}
