//! VTK's regular grids, in the legacy and in the XML format.
//!
//! The `vtkio` crate holds a whole file in memory and links C compression libraries, so the two frames are read
//! here, on crates for XML, Base64 and each compressor.

mod legacy;
mod payload;
mod xml;

use tt_core::{Axis, Concern, Error, Labels, Result, Span, ensure};

use crate::array::{Writer, describe};
use crate::encoder::Format;
use crate::input::Spool;
use crate::variable::{ambiguous, listed};
use crate::{Array, Detection, Dtype, Encoded, Input, Kind, Variable};

const NAMES: [&str; 3] = ["x", "y", "z"];
/// The array in which resampling marks the points that lay within its input, and the one of flags that hide some.
const VALID: &str = "vtkValidPointMask";
const GHOSTS: &str = "vtkGhostType";
const HIDDEN_POINT: u8 = 2;
const HIDDEN_CELL: u8 = 32;

crate::encoder::register_yielding!(Format {
    name: "vtk",
    summary: "an array of VTK image data or of a rectilinear grid, legacy or XML",
    kind: Kind::Field,
    extensions: &["vtk", "vti", "vtr"],
    settings: &["variable", "shape", "dtype"],
    example: Some(b"# vtk DataFile Version 3.0\nt\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 2 2 1\nPOINT_DATA 4\nSCALARS a float\nLOOKUP_TABLE default\n1 2 3 4\n"),
    detect: |input| Detection::Certain.when(legacy::is_one(input) || xml::is_one(input)),
    encode,
    variables: Some(|input| Ok(open(input)?.variables())),
});

/// The arrays of a file, and the grid that they lie on.
struct Image {
    /// The axes of the points.
    axes: [Axis; 3],
    members: Vec<Member>,
}

struct Member {
    name: String,
    /// There is none if its values are not plain numbers. Truths are stored as bits.
    dtype: Option<Dtype>,
    components: u64,
    is_on_cells: bool,
    /// The parts of the grid that it is stored in.
    pieces: Vec<Piece>,
}

struct Piece {
    /// Its first point, and its number of points, along each axis.
    start: [u64; 3],
    points: [u64; 3],
    payload: payload::Payload,
}

fn open(input: &Input) -> Result<Image> {
    if legacy::is_one(input) { legacy::open(input) } else { xml::open(input) }
}

fn even_axis(points: u64, origin: f64, step: f64) -> Axis {
    if origin.is_finite() && step.is_normal() {
        Axis::new(points).spaced(origin, step)
    } else {
        Axis::new(points)
    }
}

/// Where an image lies in space.
struct Frame {
    origin: [f64; 3],
    spacing: [f64; 3],
    /// The rows of the matrix that turns it.
    direction: [f64; 9],
}

impl Frame {
    const PLAIN: Self = Self {
        origin: [0.0; 3],
        spacing: [1.0; 3],
        direction: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0],
    };

    /// The axes of so many points from the index `first` on.
    fn axes(&self, first: [f64; 3], points: [u64; 3], input: &Input) -> [Axis; 3] {
        let is_turned = (0..9).any(|entry| entry % 4 != 0 && self.direction[entry] != 0.0);
        if is_turned {
            input.doubt(
                Concern::Coordinates,
                "its grid is turned in space, so the coordinates are distances along its own axes",
            );
        }
        [0, 1, 2].map(|k| {
            let step = self.spacing[k] * if is_turned { 1.0 } else { self.direction[4 * k] };
            even_axis(points[k], if is_turned { 0.0 } else { self.origin[k] } + first[k] * step, step)
        })
    }
}

/// The axis of the centres of the cells. A flat axis has one layer of them.
fn centres(axis: &Axis) -> Result<Axis> {
    match axis.listed() {
        _ if axis.points() == 1 => Ok(axis.clone()),
        Some(points) => {
            Axis::in_any_order(&points.windows(2).map(|pair| pair[0].midpoint(pair[1])).collect::<Vec<_>>())
        }
        None => Ok(even_axis(axis.points() - 1, axis.coordinate(0.5), axis.step())),
    }
}

impl Member {
    fn count(&self, points: u64) -> u64 {
        if self.is_on_cells { points.saturating_sub(1).max(1) } else { points }
    }
}

impl Image {
    /// The axes of a member. One with several components has them as a last axis.
    fn axes_of(&self, member: &Member) -> Result<Vec<Axis>> {
        let named = |(axis, name): (&Axis, &str)| {
            Ok(if member.is_on_cells { centres(axis)? } else { axis.clone() }.named(name))
        };
        let components =
            (member.components != 1).then(|| Ok(Axis::new(member.components).named("component")));
        self.axes.iter().zip(NAMES).map(named).chain(components).collect()
    }

    fn variables(&self) -> Vec<Variable> {
        let variable = |member: &Member| {
            let axes = self.axes_of(member).unwrap_or_default();
            Variable {
                name: member.name.clone(),
                shape: axes.iter().map(Axis::points).collect(),
                dimensions: axes.iter().map(|axis| axis.name().map(String::from)).collect(),
                dtype: member.dtype.map_or("not numbers".into(), |dtype| dtype.native().to_string()),
                units: None,
                ..Variable::default()
            }
        };
        self.members.iter().map(variable).collect()
    }

    fn choose(&self, wanted: Option<&str>) -> Result<&Member> {
        // VTK's own bookkeeping arrays are no data.
        let is_data =
            |member: &Member| member.dtype.is_some() && ![GHOSTS, VALID].contains(&member.name.as_str());
        let found: Vec<&Member> = self
            .members
            .iter()
            .filter(|member| wanted.map_or(is_data(member), |name| member.name == name))
            .collect();
        match (&found[..], wanted) {
            // Of a point array and a cell array of one name, the first is taken.
            ([first, ..], Some(_)) | ([first], None) => Ok(first),
            ([], Some(name)) => Err(Error::invalid(format!(
                "it has no variable '{name}'; it has {}",
                listed(self.members.iter().map(|member| member.name.as_str()))
            ))),
            ([], None) => Err(Error::invalid("it holds no array of numbers")),
            _ => Err(ambiguous("vtk", found.iter().map(|member| member.name.as_str()))),
        }
    }

    /// The values of a member, with NaN at the points that VTK's own arrays mark as absent.
    fn masked_values(&self, member: &Member, input: &Input) -> Result<Array> {
        let values = self.values(member, input)?;
        let is_mask = |own: &&Member| {
            [VALID, GHOSTS].contains(&own.name.as_str())
                && own.is_on_cells == member.is_on_cells
                && own.components == 1
        };
        let hidden = if member.is_on_cells { HIDDEN_CELL } else { HIDDEN_POINT };
        let mut masks = self.members.iter().filter(is_mask).filter(|_| !is_mask(&member));
        masks.try_fold(values, |values, mask| {
            let is_absent =
                |flags: f64| if mask.name == VALID { flags == 0.0 } else { flags as u8 & hidden != 0 };
            masked(values, &self.values(mask, input)?, is_absent, input)
        })
    }

    /// The stored values of a member, with x running fastest and the components slowest.
    fn values(&self, member: &Member, input: &Input) -> Result<Array> {
        let dtype = member.dtype.ok_or_else(|| Error::invalid("its values are not plain numbers"))?;
        let shape: Vec<u64> = self.axes_of(member)?.iter().map(Axis::points).collect();
        ensure!(!shape.contains(&0), "the shape {} holds no values", describe(&shape));
        let size =
            |lengths: &[u64]| lengths.iter().fold(dtype.size() as u64, |size, &len| size.saturating_mul(len));
        let counts = |piece: &Piece| piece.points.map(|points| member.count(points));
        let bytes = |piece: &Piece| {
            let size = size(&counts(piece)).saturating_mul(member.components);
            if dtype == Dtype::BOOL {
                piece.payload.bits(input, size)
            } else {
                piece.payload.bytes(input, dtype, size)
            }
        };
        if let ([whole], 1) = (&member.pieces[..], member.components)
            && counts(whole) == shape[..]
        {
            let (bytes, offset) = bytes(whole)?;
            return Ok(Array::within(bytes, offset, &shape, dtype)?.in_fortran_order(true));
        }
        let is_inside = |piece: &Piece| {
            (0..3).all(|axis| piece.start[axis].saturating_add(counts(piece)[axis]) <= shape[axis])
        };
        let covered = member.pieces.iter().fold(0u64, |sum, piece| sum.saturating_add(size(&counts(piece))));
        ensure!(
            member.pieces.iter().all(is_inside) && covered >= size(&shape[..3]),
            "its pieces do not fill its extent"
        );
        let mut spool = Spool::new(size(&shape))?;
        let width = dtype.size();
        for piece in &member.pieces {
            let (bytes, offset) = bytes(piece)?;
            let [nx, ny, nz] = counts(piece);
            let row_size = size(&[nx, member.components]);
            for row in 0..ny * nz {
                input.progress(row, ny * nz)?;
                let stored = bytes.range(offset + row * row_size, row_size)?;
                for component in 0..member.components {
                    let own: Vec<u8> = stored
                        .chunks(width)
                        .skip(component as usize)
                        .step_by(member.components as usize)
                        .flatten()
                        .copied()
                        .collect();
                    let plane = component * shape[2] + piece.start[2] + row / ny;
                    spool.write_at(
                        size(&[(plane * shape[1] + piece.start[1] + row % ny) * shape[0] + piece.start[0]]),
                        &own,
                    )?;
                }
            }
        }
        Ok(Array::new(spool.finish()?, 0, &shape, dtype)?.in_fortran_order(true))
    }
}

/// The mask has the three axes of space, and the values may have one more.
fn masked(values: Array, mask: &Array, is_absent: impl Fn(f64) -> bool, input: &Input) -> Result<Array> {
    let mut has_absent = false;
    mask.stream::<f64>("read", input.options(), |_, flags| {
        has_absent |= flags.into_iter().any(&is_absent);
        Ok(())
    })?;
    if !has_absent {
        return Ok(values);
    }
    let mut writer = Writer::within(&values.shape(), values.dtype().widened(), input.options())?;
    values.stream::<f64>("read", input.options(), |spans, mut own| {
        let points =
            own.chunks_exact_mut(Span::points(&spans[3..]) as usize).zip(mask.read_box(&spans[..3])?);
        points.filter(|(_, flags)| is_absent(*flags)).for_each(|(components, _)| components.fill(f64::NAN));
        writer.write(spans, &own)
    })?;
    Ok(writer.finish()?.standing_for(values.input_bytes()))
}

fn encode(input: &Input) -> Result<Encoded> {
    let image = open(input)?;
    let member = image.choose(input.params().get::<String>("variable")?.as_deref())?;
    let array = image
        .masked_values(member, input)
        .map_err(|error| error.within(format!("array '{}'", member.name.escape_debug())))?;
    let labels = Labels::from([("name".into(), member.name.clone())]);
    crate::described::confirmed(input, array.with_axes(image.axes_of(member)?)?.with_labels(labels))
}
