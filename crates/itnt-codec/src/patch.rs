//! The values of one chunk, and the ways in and out of their bytes.

use std::f64::consts::FRAC_1_SQRT_2;

use tt_core::{Digest, Distance, Result, ensure};

use crate::layer::{self, MOST_COVER};
use crate::number::HALF;
use crate::plane::Plane;
use crate::real::{keep_memory, mapped};
use crate::shape::{Window, checked_points, points, squeezed};
use crate::{Header, Number, Survey, Target};

/// Whole numbers from this size on are held in halves, so that their differences stay exact.
const HALVED_FROM: f64 = (1u64 << 44) as f64;

/// The values of one chunk. NaN is a missing point.
///
/// They may fill only a box at the chunk's origin, as at the edge of an array. The rest is padding of one value.
#[derive(Clone, Debug)]
pub struct Patch {
    number: Number,
    chunk: Vec<usize>,
    shape: Vec<usize>,
    /// One, or the real and the imaginary part, or the upper and the lower half.
    planes: Vec<Vec<f64>>,
    background: Vec<f64>,
}

/// The bytes of a patch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Coded {
    /// The bytes.
    pub bytes: Vec<u8>,
    /// How far the decoded values lie from those that were given.
    pub error: Distance,
}

fn is_same(a: f64, b: f64) -> bool {
    a == b || a.is_nan() && b.is_nan()
}

fn need_halves(number: Number, values: &[f64]) -> bool {
    number.is_long() && values.iter().any(|value| value.abs() >= HALVED_FROM)
}

impl Patch {
    /// The patch of some values in C order: one list, or the real and the imaginary parts. The type must hold them.
    pub fn new(number: Number, shape: &[usize], mut parts: Vec<Vec<f64>>) -> Result<Self> {
        let points = checked_points(shape)?;
        let count = 1 + usize::from(number.is_complex());
        ensure!(
            parts.len() == count && parts.iter().all(|part| part.len() == points),
            "a chunk of {} with the shape {shape:?} needs {count} times {points} values",
            number.name()
        );
        let is_finite = || parts[0].iter().fold(true, |all, value| all & value.is_finite());
        ensure!(
            !number.is_whole() || is_finite(),
            "{} cannot hold a missing or infinite value",
            number.name()
        );
        if need_halves(number, &parts[0]) {
            let upper = |value: f64| (value / HALF).floor();
            parts = vec![mapped(&parts[0], upper), mapped(&parts[0], |value| value - HALF * upper(value))];
        }
        Ok(Self::of_planes(number, shape, parts))
    }

    /// The patch of values in C order, in the byte order of this machine.
    pub fn from_bytes(number: Number, shape: &[usize], bytes: &[u8]) -> Result<Self> {
        let size = checked_points(shape)? * number.size();
        ensure!(bytes.len() == size, "a chunk of the shape {shape:?} has {size} bytes, not {}", bytes.len());
        let planes = number.planes_of(bytes, false);
        let planes = if need_halves(number, &planes[0]) { number.planes_of(bytes, true) } else { planes };
        Ok(Self::of_planes(number, shape, planes))
    }

    fn of_planes(number: Number, shape: &[usize], planes: Vec<Vec<f64>>) -> Self {
        keep_memory();
        Self {
            number,
            chunk: shape.to_vec(),
            shape: shape.to_vec(),
            background: vec![0.0; planes.len()],
            planes,
        }
    }

    /// Says that the values fill only the corner of a chunk of this shape. The padding is NaN, or 0 for whole numbers.
    pub fn within(mut self, chunk: &[usize]) -> Result<Self> {
        checked_points(chunk)?;
        ensure!(
            chunk.len() == self.shape.len() && chunk.iter().zip(&self.shape).all(|(outer, own)| outer >= own),
            "the shape {:?} does not fit in a chunk of {chunk:?}",
            self.shape
        );
        if chunk != self.shape && !self.number.is_whole() {
            self.background.fill(f64::NAN);
        }
        Ok(Self { chunk: chunk.to_vec(), ..self })
    }

    /// Takes the last slabs along each axis for padding, where they hold only the value of the very last point.
    #[must_use]
    pub fn trimmed(self) -> Self {
        let last = points(&self.shape) - 1;
        let background: Vec<f64> = self.planes.iter().map(|plane| plane[last]).collect();
        let differs =
            |place: usize| self.planes.iter().zip(&background).any(|(own, &fill)| !is_same(own[place], fill));
        let has_last_slab = |axis: usize| {
            let mut slab = Window::corner(&self.shape);
            slab.origin[axis] = self.shape[axis] - 1;
            slab.size[axis] = 1;
            slab.rows(&self.shape).into_iter().any(|start| (start..start + slab.row_len()).any(differs))
        };
        if self.shape != self.chunk || (0..self.shape.len()).all(has_last_slab) {
            return self;
        }
        let ends = Window::around(&(0..=last).map(differs).collect::<Vec<_>>(), &self.shape)
            .map_or(vec![1; self.shape.len()], |own| {
                own.origin.iter().zip(own.size).map(|(a, b)| a + b).collect()
            });
        let planes = self.planes.iter().map(|plane| Window::corner(&ends).cut(plane, &self.shape)).collect();
        Self { planes, background, shape: ends, ..self }
    }

    /// The same chunk with the values of another box at its origin, of which some may be padding.
    #[must_use]
    pub fn resized(self, shape: &[usize]) -> Self {
        if shape == self.shape {
            return self;
        }
        let shared =
            Window::corner(&shape.iter().zip(&self.shape).map(|(&a, &b)| a.min(b)).collect::<Vec<_>>());
        let plane = |(own, &fill): (&Vec<f64>, &f64)| {
            let mut values = vec![fill; points(shape)];
            shared.paste(&shared.cut(own, &self.shape), &mut values, shape);
            values
        };
        Self {
            planes: self.planes.iter().zip(&self.background).map(plane).collect(),
            shape: shape.to_vec(),
            ..self
        }
    }

    /// The type of its values.
    pub fn number(&self) -> Number {
        self.number
    }

    /// The shape of its values, without the padding.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The shape of the chunk.
    pub fn chunk(&self) -> &[usize] {
        &self.chunk
    }

    fn is_halved(&self) -> bool {
        self.number.is_long() && self.planes.len() > 1
    }

    /// Its values in C order, as [`Patch::new`] takes them. A whole number above 2^53 becomes the nearest double.
    pub fn into_parts(self) -> Vec<Vec<f64>> {
        if self.is_halved() { vec![joined(&self.planes)] } else { self.planes }
    }

    /// Writes the whole chunk as [`Patch::from_bytes`] takes it.
    pub fn write_bytes(self, out: &mut [u8]) -> Result<()> {
        let chunk = self.chunk.clone();
        let size = points(&chunk) * self.number.size();
        ensure!(out.len() == size, "the chunk has {size} bytes, and {} were expected", out.len());
        let whole = self.resized(&chunk);
        whole.number.write_bytes(&whole.planes, out);
        Ok(())
    }

    /// What it adds to the survey of its array. `target` gives the markers.
    pub fn survey(&self, target: &Target) -> Survey {
        let shape = squeezed(&self.shape);
        let mut survey = Survey::default();
        for values in &self.planes[usize::from(self.is_halved())..] {
            let plane = Plane { values, shape: &shape, precision: self.number.precision(), is_kept: None };
            survey.merge(&plane.survey(&target.markers));
        }
        survey
    }

    /// Its bytes.
    pub fn encode(&self, target: &Target) -> Result<Coded> {
        let mut bytes = Vec::new();
        let (planes, error) =
            self.layer(&Window::corner(&self.shape), &self.planes, None, target, &mut bytes)?;
        let decoded = Self { planes, chunk: self.chunk.clone(), shape: self.shape.clone(), ..self.bare() };
        Ok(Coded { bytes: decoded.header(target.inherited.then(error)).joined(&bytes), error })
    }

    /// Its bytes, where it came from decoding `previous` and changing some values. The others stay exactly as they are,
    /// and so within their bound of the original data.
    pub fn encode_over(self, previous: &[u8], target: &Target) -> Result<Coded> {
        let (header, layers) = Header::split(previous)?;
        header.check_chunk(self.number, &self.chunk)?;
        let stack = layer::read(&header, layers)?;
        let chunk = &header.chunk;
        let old = Self::decoded(header.clone(), stack.planes).resized(chunk);
        let new = self.resized(chunk);
        let exactly = |new: Self| {
            let inherited = header.error().beside(target.inherited);
            new.trimmed().encode(&target.exact().with_inherited(inherited))
        };
        if old.planes.len() != new.planes.len() {
            return exactly(new);
        }
        let is_changed =
            |place: usize| old.planes.iter().zip(&new.planes).any(|(a, b)| !is_same(a[place], b[place]));
        let is_changed: Vec<bool> = (0..points(chunk)).map(is_changed).collect();
        let Some(window) = Window::around(&is_changed, chunk) else {
            return Ok(Coded { bytes: previous.to_vec(), error: Distance::default() });
        };
        let was_coded = Window::corner(&header.shape);
        let stays = |(is_changed, value): (bool, f64)| !is_changed && value.is_finite();
        if !was_coded.cut(&is_changed, chunk).into_iter().zip(was_coded.cut(&old.planes[0], chunk)).any(stays)
        {
            return new.trimmed().encode(target);
        }
        if stack.cover + points(&window.size) > MOST_COVER * points(chunk) {
            return exactly(new);
        }
        let is_kept: Vec<bool> = window.cut(&is_changed, chunk).into_iter().map(|own| !own).collect();
        let hidden = |plane: &Vec<f64>| {
            let own = window.cut(plane, chunk).into_iter().zip(&is_kept);
            own.map(|(value, &is_kept)| if is_kept { f64::NAN } else { value }).collect()
        };
        let given: Vec<Vec<f64>> = new.planes.iter().map(hidden).collect();
        let mut bytes = layers.0.to_vec();
        let kept = is_kept.contains(&true).then_some(&is_kept[..]);
        let (_, error) = new.layer(&window, &given, kept, target, &mut bytes)?;
        let reach = |axis: usize| header.shape[axis].max(window.origin[axis] + window.size[axis]);
        let grown = Header { shape: (0..chunk.len()).map(reach).collect(), ..header.clone() };
        let planes = layer::read(&grown, crate::wire::Reader(&bytes))?.planes;
        let total = header.error().beside(target.inherited.then(error));
        Ok(Coded { bytes: Self::decoded(grown, planes).header(total).joined(&bytes), error })
    }

    /// Appends a layer that has these planes. Returns them as they are decoded, and their error.
    fn layer(
        &self,
        window: &Window,
        planes: &[Vec<f64>],
        is_kept: Option<&[bool]>,
        target: &Target,
        out: &mut Vec<u8>,
    ) -> Result<(Vec<Vec<f64>>, Distance)> {
        target.check()?;
        layer::write_window(window, out);
        let shape = squeezed(&window.size);
        let mut decoded = Vec::new();
        let mut error = Distance::default();
        for (place, values) in planes.iter().enumerate() {
            let target = self.target_of(place, target);
            let written =
                Plane { values, shape: &shape, precision: self.number.precision(), is_kept }.write(&target);
            let own = Distance::between(values, &written.values);
            ensure!(
                own.max <= target.max_error.unwrap_or(f64::MAX),
                "the values are not numbers of {}",
                self.number.name()
            );
            error = Distance::new(error.max.hypot(own.max), error.norm.hypot(own.norm));
            out.extend(written.bytes);
            decoded.push(written.values);
        }
        Ok((decoded, error))
    }

    fn target_of(&self, plane: usize, target: &Target) -> Target {
        /// The modulus of two errors is itself rounded.
        const OF_PART: f64 = FRAC_1_SQRT_2 * (1.0 - 8.0 * f64::EPSILON);
        match plane {
            _ if self.number.is_complex() => {
                target.clone().with_max_error(target.max_error.map(|max| OF_PART * max))
            }
            // A marker cannot be told in one half, so numbers this large are kept exactly wherever there is one.
            _ if self.is_halved() && (plane == 0 || !target.markers.given.is_empty()) => target.exact(),
            _ => target.clone(),
        }
    }

    /// The same with no values.
    fn bare(&self) -> Self {
        let background = self.background.clone();
        Self { number: self.number, chunk: Vec::new(), shape: Vec::new(), planes: Vec::new(), background }
    }

    fn decoded(header: Header, planes: Vec<Vec<f64>>) -> Self {
        Self {
            number: header.number,
            chunk: header.chunk,
            shape: header.shape,
            planes,
            background: header.background,
        }
    }

    /// The header for these decoded values.
    fn header(self, error: Distance) -> Header {
        let whole = self.is_halved().then(|| joined(&self.planes));
        let values = whole.as_ref().unwrap_or(&self.planes[0]);
        let digest = Digest::of(values);
        let has_infinite =
            digest.count < values.len() as u64 && values.iter().any(|value| value.is_infinite());
        let is_finite = digest.sum.value().is_finite() && digest.spread.is_finite() && !has_infinite;
        Header {
            number: self.number,
            max_error: error.max,
            error_norm: error.norm,
            digest: (is_finite && !self.number.is_complex()).then_some(digest),
            places: [digest.least, digest.greatest].map(|end| first_place(values, end)),
            chunk: self.chunk,
            shape: self.shape,
            background: self.background,
        }
    }

    /// The patch in some bytes.
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        keep_memory();
        let (header, layers) = Header::split(bytes)?;
        let planes = layer::read(&header, layers)?.planes;
        Ok(Self::decoded(header, planes))
    }
}

/// Whole numbers from their halves.
fn joined(halves: &[Vec<f64>]) -> Vec<f64> {
    halves[0].iter().zip(&halves[1]).map(|(upper, lower)| HALF * upper + lower).collect()
}

fn first_place(values: &[f64], wanted: f64) -> usize {
    /// Whole pieces of this many values are compared by vectors.
    const PIECE: usize = 256;
    let start = PIECE * values.chunks(PIECE).position(|piece| piece.contains(&wanted)).unwrap_or(0);
    start + values[start..].iter().take(PIECE).position(|&value| value == wanted).unwrap_or(0)
}
