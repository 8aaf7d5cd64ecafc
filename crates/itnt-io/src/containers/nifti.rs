//! NIfTI volumes of versions 1 and 2, in one file or as a header and an image.

use nifti::{Endianness, NiftiHeader};
use tt_core::{Axis, C64, Error, Labels, Options, Result, ensure};

use crate::array::Writer;
use crate::encoder::Format;
use crate::{Array, Detection, Dtype, Encoded, Input, Kind};

const NAMES: [&str; 7] = ["x", "y", "z", "t", "u", "v", "w"];
/// The size of the header of version 2.
const HEADER_2: usize = 540;
/// An axis counts as aligned with one of space if its other components are below this share. A rotation in
/// single precision leaves a tenth of that.
const ALIGNED: f64 = 1e-5;
/// The values of a single file start no earlier than this, in each version.
const LEAST_OFFSETS: [u64; 2] = [352, 544];
/// The kinds of space that a header may name for its maps.
const SPACES: std::ops::RangeInclusive<i64> = 1..=5;

crate::encoder::register_yielding!(Format {
    name: "nifti",
    summary: "a NIfTI-1 or NIfTI-2 volume, with its scale applied",
    kind: Kind::Field,
    extensions: &["nii"],
    settings: &["shape", "dtype"],
    example: None,
    detect: |input| Detection::Certain
        .when(version(input.head()).is_some() || header_beside(input).is_some()),
    encode,
    variables: None,
});

fn version(head: &[u8]) -> Option<u8> {
    let magic = |place: usize, digit: u8| matches!(head.get(place..place + 4), Some(&[b'n', b'+' | b'i', own, 0]) if own == digit);
    [(344, b'1'), (4, b'2')]
        .into_iter()
        .find(|&(place, digit)| magic(place, digit))
        .map(|(_, digit)| digit - b'0')
}

/// The other file of a pair, which may be compressed.
fn partner(input: &Input, extension: &str) -> Option<Input> {
    let path = input.path();
    let stem = if path.extension().is_some_and(|outer| outer == "gz") {
        path.with_extension("")
    } else {
        path.into()
    };
    [extension.to_owned(), format!("{extension}.gz")]
        .iter()
        .find_map(|end| Input::open_within(&stem.with_extension(end), input.limit).ok())
}

fn header_beside(input: &Input) -> Option<Input> {
    (input.extension() == "img")
        .then(|| partner(input, "hdr"))
        .flatten()
        .filter(|header| version(header.head()).is_some())
}

/// What both versions of the header say.
struct Header {
    is_big_endian: bool,
    is_pair: bool,
    dim: Vec<i64>,
    datatype: i64,
    pixdim: Vec<f64>,
    offset: u64,
    slope: f64,
    intercept: f64,
    units: u8,
    /// The time of the first volume.
    start_time: f64,
    /// The rows of the map from an index to space, if the header gives one.
    affine: Option<Vec<f64>>,
}

/// The rows of the map that a rotation, the voxel sizes and an offset give. `roundoff` is that of the header's numbers.
fn affine_of(quaternion: &[f64], pixdim: &[f64], roundoff: f64) -> Vec<f64> {
    // A half turn has no first part. The root of its roundoff would be a thousand times too much.
    let given: f64 = quaternion[..3].iter().map(|part| part * part).sum();
    let is_half_turn = 1.0 - given < 3.0 * roundoff;
    let a = if is_half_turn { 0.0 } else { (1.0 - given).sqrt() };
    let [b, c, d] = [0, 1, 2].map(|place| quaternion[place] / if is_half_turn { given.sqrt() } else { 1.0 });
    let rotation = [
        [a * a + b * b - c * c - d * d, 2.0 * (b * c - a * d), 2.0 * (b * d + a * c)],
        [2.0 * (b * c + a * d), a * a + c * c - b * b - d * d, 2.0 * (c * d - a * b)],
        [2.0 * (b * d - a * c), 2.0 * (c * d + a * b), a * a + d * d - b * b - c * c],
    ];
    let mut sizes = [1, 2, 3].map(|place| voxel_size(pixdim[place]));
    sizes[2] *= if pixdim[0] == -1.0 { -1.0 } else { 1.0 };
    (0..3)
        .flat_map(|row| (0..3).map(move |col| rotation[row][col] * sizes[col]).chain([quaternion[3 + row]]))
        .collect()
}

/// The map that nibabel takes where a header gives none: the middle voxel lies at 0, and x falls.
fn centred(shape: &[u64], pixdim: &[f64]) -> Vec<f64> {
    let row = |axis: usize| {
        let step = if axis == 0 { -1.0 } else { 1.0 } * voxel_size(pixdim[axis + 1]);
        let mut row = [0.0, 0.0, 0.0, step * (1.0 - *shape.get(axis).unwrap_or(&1) as f64) / 2.0];
        row[axis] = step;
        row
    };
    (0..3).flat_map(row).collect()
}

/// As nibabel mends it.
fn voxel_size(stated: f64) -> f64 {
    if stated == 0.0 { 1.0 } else { stated.abs() }
}

impl Header {
    fn first(head: &[u8]) -> Result<Self> {
        let header = NiftiHeader::from_reader(head)
            .map_err(|error| Error::invalid(format!("its header is damaged: {error}")))?;
        let pixdim = header.pixdim.map(f64::from).to_vec();
        let quaternion = [
            header.quatern_b,
            header.quatern_c,
            header.quatern_d,
            header.quatern_x,
            header.quatern_y,
            header.quatern_z,
        ];
        let by_quaternion = affine_of(&quaternion.map(f64::from), &pixdim, f32::EPSILON.into());
        let rows = [header.srow_x, header.srow_y, header.srow_z]
            .as_flattened()
            .iter()
            .copied()
            .map(f64::from)
            .collect();
        Ok(Self {
            is_big_endian: header.endianness == Endianness::Big,
            is_pair: header.magic[1] == b'i',
            dim: header.dim.map(i64::from).to_vec(),
            datatype: header.datatype.into(),
            offset: header.vox_offset as u64,
            slope: header.scl_slope.into(),
            intercept: header.scl_inter.into(),
            units: header.xyzt_units,
            start_time: header.toffset.into(),
            affine: SPACES
                .contains(&header.sform_code.into())
                .then_some(rows)
                .or(SPACES.contains(&header.qform_code.into()).then_some(by_quaternion)),
            pixdim,
        })
    }

    /// The `nifti` crate knows only the first version, so this one is read by the places of its fields.
    fn second(head: &[u8]) -> Result<Self> {
        ensure!(head.len() >= HEADER_2, "its header is cut short");
        let is_big_endian = head[0] == 0;
        let numbers = |name: &str, place: usize, count: usize| {
            let dtype: Dtype = format!("{name}{}", if is_big_endian { "be" } else { "" }).parse()?;
            Ok::<Vec<f64>, Error>(dtype.decode(&head[place..place + count * dtype.size()]))
        };
        let pixdim = numbers("f64", 104, 8)?;
        let scale = numbers("f64", 176, 2)?;
        let codes = numbers("i32", 344, 2)?;
        let by_quaternion = affine_of(&numbers("f64", 352, 6)?, &pixdim, f64::EPSILON);
        Ok(Self {
            is_big_endian,
            is_pair: head[5] == b'i',
            dim: numbers("i64", 16, 8)?.into_iter().map(|len| len as i64).collect(),
            datatype: numbers("i16", 12, 1)?[0] as i64,
            offset: numbers("i64", 168, 1)?[0] as u64,
            slope: scale[0],
            intercept: scale[1],
            units: numbers("i32", 500, 1)?[0] as u8,
            start_time: numbers("f64", 216, 1)?[0],
            affine: SPACES
                .contains(&(codes[1] as i64))
                .then_some(numbers("f64", 400, 12)?)
                .or(SPACES.contains(&(codes[0] as i64)).then_some(by_quaternion)),
            pixdim,
        })
    }

    fn dtype(&self) -> Result<Dtype> {
        let types = [
            (2, "u8"),
            (4, "i16"),
            (8, "i32"),
            (16, "f32"),
            (32, "c64"),
            (64, "f64"),
            (256, "i8"),
            (512, "u16"),
            (768, "u32"),
            (1024, "i64"),
            (1280, "u64"),
            (1792, "c128"),
        ];
        let known = types.iter().find(|(code, _)| *code == self.datatype);
        let unknown = || {
            let names = [(1, "bits"), (128, "RGB"), (1536, "float128"), (2048, "complex256"), (2304, "RGBA")];
            let name =
                names.iter().find(|(code, _)| *code == self.datatype).map_or("unknown", |(_, name)| name);
            Error::invalid(format!(
                "its datatype {} ({name}) is not a plain number of up to 64 bits a part",
                self.datatype
            ))
        };
        format!("{}{}", known.ok_or_else(unknown)?.1, if self.is_big_endian { "be" } else { "" }).parse()
    }

    /// An axis that runs along one of space has its name and its coordinates. An oblique one has its voxel size.
    fn axis(&self, place: usize, len: u64) -> Axis {
        let aligned = self.affine.as_ref().filter(|_| place < 3).and_then(|rows| {
            let entry = |row: usize, col: usize| rows[4 * row + col];
            let row = (0..3).max_by(|&a, &b| entry(a, place).abs().total_cmp(&entry(b, place).abs()))?;
            let share = |row: usize, col: usize| {
                (entry(row, col) / entry(0, col).hypot(entry(1, col)).hypot(entry(2, col))).abs()
            };
            let is_alone = (0..3).all(|k| {
                (k == row || share(k, place) < ALIGNED)
                    && (k == place || share(row, k) < ALIGNED || share(row, k).is_nan())
            });
            is_alone.then_some((row, entry(row, 3), entry(row, place)))
        });
        let is_oblique = aligned.is_none() && self.affine.is_some() && place < 3;
        let stated = self.pixdim[place + 1];
        let own = match place {
            0..3 => (place, 0.0, voxel_size(stated)),
            3 => (place, self.start_time, stated),
            _ => (place, 0.0, stated),
        };
        let (direction, origin, step) = aligned.unwrap_or(own);
        let axis = Axis::new(len).named(if is_oblique {
            ["voxel_i", "voxel_j", "voxel_k"][place]
        } else {
            NAMES[direction]
        });
        let units = match place {
            0..3 => ["", "m", "mm", "um"].get(usize::from(self.units & 7)),
            3 => ["", "s", "ms", "us", "Hz", "ppm", "rad/s"].get(usize::from(self.units >> 3 & 7)),
            _ => None,
        };
        let labels: Labels = units
            .filter(|units| !units.is_empty())
            .map(|units| ("units".into(), units.to_string()))
            .into_iter()
            .collect();
        if origin.is_finite() && step.is_normal() {
            axis.spaced(origin, step).with_labels(labels)
        } else {
            axis
        }
    }
}

fn encode(input: &Input) -> Result<Encoded> {
    let beside = header_beside(input);
    let head = beside.as_ref().unwrap_or(input).head();
    let mut header = match version(head) {
        Some(1) => Header::first(head),
        Some(_) => Header::second(head),
        None => Err(Error::invalid("it has no NIfTI header")),
    }?;
    let image = match header.is_pair && beside.is_none() {
        true => Some(
            partner(input, "img")
                .ok_or_else(|| Error::invalid("the .img file that holds its values cannot be read"))?,
        ),
        false => None,
    };
    ensure!(
        (1..=7).contains(&header.dim[0]),
        "its header is damaged: it says that there are {} axes",
        header.dim[0]
    );
    let shape: Vec<u64> =
        header.dim[1..=header.dim[0] as usize].iter().map(|&len| len.max(0) as u64).collect();
    header.affine.get_or_insert_with(|| centred(&shape, &header.pixdim));
    let least = if header.is_pair { 0 } else { LEAST_OFFSETS[usize::from(version(head) == Some(2))] };
    let stored = Array::within(
        image.as_ref().unwrap_or(input).bytes.clone(),
        header.offset.max(least),
        &shape,
        header.dtype()?,
    )?
    .in_fortran_order(true);
    let axes = shape.iter().enumerate().map(|(place, &len)| header.axis(place, len)).collect();
    crate::described::confirmed(input, scaled(stored, &header, input.options())?.with_axes(axes)?)
}

/// A slope of zero or NaN means that the values are stored as they are.
fn scaled(stored: Array, header: &Header, options: &Options) -> Result<Array> {
    let intercept = if header.intercept.is_finite() { header.intercept } else { 0.0 };
    if !header.slope.is_normal() || header.slope == 1.0 && intercept == 0.0 {
        return Ok(stored);
    }
    let is_complex = stored.dtype().is_complex();
    let mut writer =
        Writer::new(&stored.shape(), if is_complex { stored.dtype().widened() } else { Dtype::F64 })?;
    stored.stream::<C64>("scale", options, |spans, values| {
        let values = values.into_iter().map(|value| value * header.slope + intercept);
        match is_complex {
            true => writer.write(spans, &values.collect::<Vec<_>>()),
            false => writer.write(spans, &values.map(|value| value.re).collect::<Vec<_>>()),
        }
    })?;
    Ok(writer.finish()?.standing_for(stored.input_bytes()))
}
