//! The tasks of compressing an array whose chunks lie on several workers.

use itnt::io::{Array, ChunkBudget, Compression, Encoded, Fill};
use itnt::prelude::*;
use itnt::tt::{self, Boxes, Labels, Missing, Scalar, Shard, Source, Span, with_field};
use pyo3::prelude::*;

use crate::arrays::Data;
use crate::axis::{self, Axis};
use crate::errors::OrRaise;
use crate::job::Settings;
use crate::stored::Stored;

/// The points of a chunk that are converted at a time.
const BLOCK: u64 = 1 << 21;

/// The norm, the sum of the real parts, the largest magnitude, and the ends of the runs of missing points.
type Survey = (f64, f64, f64, Vec<u64>);
/// A shard's train on the grid, and its share of the points.
type Sent = (Stored, f64);

/// The size of some values, whose squares may be too small or too large for a double.
#[derive(Clone, Copy, Default)]
struct Size {
    norm: f64,
    largest: f64,
}

impl Size {
    /// Adds those of some values that are not missing.
    fn add<T: Scalar>(&mut self, values: impl Iterator<Item = T> + Clone) {
        let present = values.filter(|value| !Fill::None.marks(*value));
        let part = |largest: f64, value: T| largest.max(value.re().abs()).max(value.im().abs());
        let scale = present.clone().fold(f64::MIN_POSITIVE, part);
        let squares = present.map(|value| (value * scale.recip()).abs2());
        let (sum, most) = squares.fold((0.0, 0.0f64), |(sum, most), square| (sum + square, most.max(square)));
        self.norm = self.norm.hypot(scale * f64::sqrt(sum));
        self.largest = self.largest.max(scale * most.sqrt());
    }
}

/// One chunk, and where it lies.
struct Chunk {
    array: Array,
    corner: Vec<u64>,
    marker: Option<f64>,
}

impl Chunk {
    fn new(data: &Data, corner: Vec<u64>, marker: Option<f64>) -> PyResult<Self> {
        Ok(Self { array: data.array()?, corner, marker })
    }

    /// A box of the chunk as a box of the whole array.
    fn placed(&self, spans: &[Span]) -> Vec<Span> {
        let span =
            |(span, start): (&Span, &u64)| Span::new(start + span.start..start + span.start + span.count, 1);
        spans.iter().zip(&self.corner).map(span).collect()
    }

    fn spans(&self) -> Vec<Span> {
        self.array.shape().into_iter().map(|len| Span::new(0..len, 1)).collect()
    }

    /// Hands `visit` one box of the whole array after another, with NaN at its missing points.
    fn for_blocks<T: Scalar>(
        &self,
        options: &Options,
        mut visit: impl FnMut(&[Span], &[T]) -> Result<()>,
    ) -> Result<()> {
        for spans in Boxes::in_order(&self.array.shape(), BLOCK).iter() {
            options.check()?;
            let mut values = self.array.read_box::<T>(&spans)?;
            if let Some(marker) = self.marker {
                let is_marked = |value: &&mut T| Fill::Value(marker).marks(**value);
                values.iter_mut().filter(is_marked).for_each(|value| *value = T::from(f64::NAN));
            }
            visit(&self.placed(&spans), &values)?;
        }
        Ok(())
    }

    fn survey<T: Scalar>(&self, shape: &[u64], options: &Options) -> Result<Survey> {
        let mut size = Size::default();
        let mut sum = 0.0;
        let mut edges = Vec::new();
        self.for_blocks::<T>(options, |spans, values| {
            size.add(values.iter().copied());
            for (place, &value) in values.iter().enumerate() {
                match Fill::None.marks(value) {
                    true => add_missing(&mut edges, flat_index(spans, shape, place as u64)),
                    false => sum += value.re(),
                }
            }
            if edges.is_empty() { Ok(()) } else { Missing::check_shape(shape) }
        })?;
        Ok((size.norm, sum, size.largest, edges))
    }

    fn shard<T: Scalar>(
        &self,
        assembly: &tt::Assembly,
        filler: Option<f64>,
        options: &Options,
    ) -> Result<Shard<T>> {
        let spans = self.placed(&self.spans());
        let Some(filler) = filler else { return assembly.shard(&spans, &self.array) };
        let mut values: Vec<T> = Vec::new();
        self.for_blocks(options, |_, block| {
            values.extend_from_slice(block);
            Ok(())
        })?;
        let shape: Vec<usize> = spans.iter().map(|span| span.count as usize).collect();
        tt::fill_holes(&mut values, &shape, T::from(filler));
        assembly.shard(&spans, &Filled { values, shape })
    }

    /// The distance from a field, and the largest difference.
    fn deviation<T: Scalar>(&self, field: &Field<T>, options: &Options) -> Result<(f64, f64)> {
        let mut size = Size::default();
        self.for_blocks::<T>(options, |spans, values| {
            size.add(field.block(spans)?.iter().zip(values).map(|(&got, &want)| got - want));
            Ok(())
        })?;
        Ok((size.norm, size.largest))
    }
}

/// The flat index in the whole array of a box's point.
fn flat_index(spans: &[Span], shape: &[u64], mut place: u64) -> u64 {
    let mut index = 0;
    let mut stride = 1;
    for (span, len) in spans.iter().zip(shape).rev() {
        index += (span.start + place % span.count) * stride;
        place /= span.count;
        stride *= len;
    }
    index
}

fn add_missing(edges: &mut Vec<u64>, index: u64) {
    match edges.last_mut() {
        Some(end) if *end == index => *end += 1,
        _ => edges.extend([index, index + 1]),
    }
}

/// A chunk with its holes filled, in C order.
struct Filled<T> {
    values: Vec<T>,
    shape: Vec<usize>,
}

impl<T: Scalar> Source<T> for Filled<T> {
    fn strides(&self) -> Vec<usize> {
        (1..=self.shape.len()).map(|axis| self.shape[axis..].iter().product()).collect()
    }

    fn gather(&self, base: usize, offsets: &[usize], out: &mut [T]) {
        out.iter_mut().zip(offsets).for_each(|(out, offset)| *out = self.values[base + offset]);
    }
}

fn sent<T: Scalar>(shard: Shard<T>) -> Result<Sent>
where
    AnyField: From<Field<T>>,
{
    Ok((Field::bare(shard.train)?.into(), shard.share))
}

/// The grid of a chunked array, and what marks its missing values.
#[pyclass(frozen, module = "itnt._native")]
pub struct Assembly {
    grid: Grid,
    is_complex: bool,
    marker: Option<f64>,
}

/// The axis and the size of each site.
type Sites = Vec<(usize, usize)>;

#[pymethods]
impl Assembly {
    #[new]
    fn new(axes: Vec<Axis>, sites: Sites, is_complex: bool, marker: Option<f64>) -> PyResult<Self> {
        Ok(Self { grid: Grid::from_sites(axis::unwrapped(axes), &sites).or_raise()?, is_complex, marker })
    }

    fn __getnewargs__(&self) -> (Vec<Axis>, Sites, bool, Option<f64>) {
        let sites = self.grid.sites().iter().map(|site| (site.axis, site.dim)).collect();
        (axis::wrapped(self.grid.axes()), sites, self.is_complex, self.marker)
    }

    /// One for each grid that is to be tried.
    #[staticmethod]
    fn trials(
        axes: Vec<Axis>,
        layout: Option<&str>,
        is_complex: bool,
        marker: Option<f64>,
    ) -> PyResult<Vec<Self>> {
        let axes = axis::unwrapped(axes);
        if marker.is_some() {
            Missing::check_shape(&axes.iter().map(tt::Axis::points).collect::<Vec<_>>()).or_raise()?;
        }
        let grids = match layout.unwrap_or("interleaved") {
            "auto" => ChunkBudget::grids(&axes).or_raise()?,
            layout => vec![Grid::from_axes(axes, axis::layout(layout)?).or_raise()?],
        };
        Ok(grids.into_iter().map(|grid| Self { grid, is_complex, marker }).collect())
    }

    #[classattr]
    const FAN: usize = tt::Assembly::FAN;

    /// The digits of a point. Chunks that are neighbours in their order merge at a low rank.
    fn digits(&self, index: Vec<u64>) -> Vec<usize> {
        self.grid.digits(&index)
    }

    fn survey(&self, py: Python<'_>, data: &Data, corner: Vec<u64>, settings: &Settings) -> PyResult<Survey> {
        let chunk = Chunk::new(data, corner, self.marker)?;
        let shape = self.grid.shape();
        let survey = if self.is_complex { Chunk::survey::<C64> } else { Chunk::survey::<f64> };
        settings.run(py, move |options| survey(&chunk, &shape, &options))
    }

    /// A chunk with missing points needs a `filler`, which serves if all of them are.
    fn shard(
        &self,
        py: Python<'_>,
        data: &Data,
        corner: Vec<u64>,
        allowed: f64,
        filler: Option<f64>,
        settings: &Settings,
    ) -> PyResult<Sent> {
        let chunk = Chunk::new(data, corner, self.marker)?;
        let grid = self.grid.clone();
        let is_complex = self.is_complex;
        settings.run(py, move |options| {
            let assembly = tt::Assembly::new(grid, allowed, options.clone());
            match is_complex {
                true => sent(chunk.shard::<C64>(&assembly, filler, &options)?),
                false => sent(chunk.shard::<f64>(&assembly, filler, &options)?),
            }
        })
    }

    fn merge(&self, py: Python<'_>, shards: Vec<Sent>, allowed: f64, settings: &Settings) -> PyResult<Sent> {
        let grid = self.grid.clone();
        settings.run(py, move |options| {
            let assembly = tt::Assembly::new(grid, allowed, options);
            let mut real = Vec::new();
            let mut complex = Vec::new();
            for (stored, share) in shards {
                match &*stored.field {
                    AnyField::Real(field) => real.push(Shard::new(field.train().clone(), share)),
                    AnyField::Complex(field) => complex.push(Shard::new(field.train().clone(), share)),
                }
            }
            if complex.is_empty() { sent(assembly.merge(&real)?) } else { sent(assembly.merge(&complex)?) }
        })
    }

    /// The file of the merged shards. `edges` are those of all chunks.
    fn pack(
        &self,
        py: Python<'_>,
        whole: Stored,
        mut edges: Vec<u64>,
        labels: Labels,
        full_precision: bool,
        settings: &Settings,
    ) -> PyResult<Stored> {
        let grid = self.grid.clone();
        settings.run(py, move |options| {
            edges.sort_unstable();
            // Where a run ends in one chunk and goes on in the next, the edge comes twice.
            let edges: Vec<u64> = edges.chunk_by(u64::eq).filter(|same| same.len() == 1).map(|same| same[0]).collect();
            let missing = (!edges.is_empty()).then(|| Missing::new(&grid.shape(), edges)).transpose()?;
            let grid = grid.with_missing(missing)?;
            let field = with_field!(&*whole.field, field => AnyField::from(Field::new(field.train().clone(), grid)?.with_labels(labels)));
            let packed = Compression::new(options).with_full_precision(full_precision).run(Encoded::Field(field))?.value;
            Ok(Stored::of_packed(&packed))
        })
    }

    fn deviation(
        &self,
        py: Python<'_>,
        data: &Data,
        corner: Vec<u64>,
        stored: Stored,
        settings: &Settings,
    ) -> PyResult<(f64, f64)> {
        let chunk = Chunk::new(data, corner, self.marker)?;
        settings
            .run(py, move |options| with_field!(&*stored.field, field => chunk.deviation(field, &options)))
    }
}
