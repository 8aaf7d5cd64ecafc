//! An array as data that expressions read, and an array from boxes that come in any order.

use std::sync::{Arc, Mutex, PoisonError};

use tt_core::{
    Axis, C64, Distance, Options, Outline, Result, Scalar, Span, Synopsis, Tiled, ValueKind, Visitor,
};

use super::Array;
use super::boxes::Writer;
use crate::Dtype;

struct TiledArray {
    array: Array,
    outline: Outline,
}

impl TiledArray {
    /// The values of a box with any steps.
    fn values<T: Scalar>(&self, spans: &[Span]) -> Result<Vec<T>> {
        let is_stepped = |span: &Span| span.count > 1 && span.step > 1;
        let last = spans.len() - 1;
        if let Some(axis) =
            spans[..last].iter().position(|span| span.count > 1).filter(|_| spans.iter().any(is_stepped))
        {
            let mut own = spans.to_vec();
            let slab = |index: u64| {
                own[axis] = Span::new(index..index + 1, 1);
                self.values(&own)
            };
            return Ok(spans[axis]
                .indices()
                .into_iter()
                .map(slab)
                .collect::<Result<Vec<Vec<T>>>>()?
                .concat());
        }
        let hull: Vec<Span> =
            spans.iter().map(|span| Span::new(span.start..span.at(span.count - 1) + 1, 1)).collect();
        let values = self.array.read_box(&hull)?;
        self.array.check_unchanged()?;
        Ok(if is_stepped(&spans[last]) {
            values.into_iter().step_by(spans[last].step as usize).collect()
        } else {
            values
        })
    }
}

impl Tiled for TiledArray {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn parts(&self, spans: &[Span]) -> Result<Vec<Vec<f64>>> {
        tt_core::ensure!(spans.len() == self.outline.axes.len(), "the box is not in the array");
        if self.outline.kind != ValueKind::Complex {
            return Ok(vec![self.values(spans)?]);
        }
        let values: Vec<C64> = self.values(spans)?;
        Ok(vec![values.iter().map(|value| value.re).collect(), values.iter().map(|value| value.im).collect()])
    }

    fn synopsis(&self, spans: &[Span]) -> Result<Synopsis> {
        let error = self.array.origin.error;
        let share = (Span::points(spans) / Span::points(&self.outline.spans())).sqrt();
        Ok(Synopsis::of_error(Distance::new(error.max, share * error.norm)))
    }

    fn is_original(&self) -> bool {
        self.array.origin.error == Distance::default()
    }
}

/// Takes the values of a box: one list, or the real and the imaginary parts.
pub type Put<'a> = dyn Fn(&[Span], Vec<Vec<f64>>) -> Result<()> + Sync + 'a;

impl Array {
    /// The same as data that an expression can read.
    pub fn into_tiled(self) -> Arc<dyn Tiled> {
        let dtype = self.origin.dtype;
        let kind = match dtype {
            _ if dtype.is_complex() => ValueKind::Complex,
            Dtype::BOOL => ValueKind::Truth,
            _ if dtype.is_integer() => ValueKind::Whole,
            _ => ValueKind::Real,
        };
        let mut outline = Outline::new(self.axes.clone(), kind);
        outline.labels = self.labels.clone();
        outline.may_be_missing = !dtype.is_integer();
        Arc::new(TiledArray { array: self, outline })
    }

    /// The array of doubles whose boxes `give` hands over, in any order and from any thread. A large one goes to a
    /// temporary file.
    pub fn assembled(
        axes: &[Axis],
        is_complex: bool,
        give: impl FnOnce(&Put<'_>) -> Result<()>,
    ) -> Result<Self> {
        let shape: Vec<u64> = axes.iter().map(Axis::points).collect();
        let writer = Mutex::new(Writer::new(&shape, if is_complex { Dtype::C128 } else { Dtype::F64 })?);
        give(&|spans, parts| {
            let mut writer = writer.lock().unwrap_or_else(PoisonError::into_inner);
            if !is_complex {
                return writer.write(spans, &parts[0]);
            }
            let value = |place: usize| C64::new(parts[0][place], parts.get(1).map_or(0.0, |own| own[place]));
            writer.write(spans, &(0..parts[0].len()).map(value).collect::<Vec<_>>())
        })?;
        writer.into_inner().unwrap_or_else(PoisonError::into_inner).finish()?.with_axes(axes.to_vec())
    }

    /// All values of some tiled data, with its labels and its error. Each tile is read once.
    pub fn from_tiles(data: &dyn Tiled, options: &Options) -> Result<Self> {
        let outline = data.outline();
        let visitor = Visitor::of_tiles(&outline.spans(), &outline.grain(), options);
        let mut errors = Vec::new();
        let mut array = Self::assembled(&outline.axes, outline.kind == ValueKind::Complex, |put| {
            let look = |error: &mut Distance, spans: &[Span]| {
                let measured = data.measured(spans)?;
                *error = error.beside(measured.error);
                put(spans, measured.parts)
            };
            visitor.fold("decode", Distance::default, look).map(|own| errors = own)
        })?;
        array.origin.error = errors.into_iter().fold(Distance::default(), Distance::beside);
        array.origin.kind = Some(outline.kind);
        Ok(array.with_labels(outline.labels.clone()))
    }
}
