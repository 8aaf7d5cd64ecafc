//! The XML format of VTK: `.vti` and `.vtr`.

use std::collections::BTreeMap;
use std::io::BufRead;

use roxmltree::{Document, Node};
use tt_core::{Axis, Error, Result, ensure};

use super::payload::{Compressor, Framing, Payload, reader_at};
use super::{Frame, Image, Member, Piece};
use crate::text::quoted;
use crate::{Array, Dtype, Input};

/// The most bytes of all tags together.
const MAX_MARKUP: usize = 64 << 20;
/// The most times that one tag may hold a `>`.
const MAX_BRACKETS: usize = 1000;

pub(super) fn is_one(input: &Input) -> bool {
    let head = String::from_utf8_lossy(&input.head()[..input.head().len().min(4096)]);
    head.trim_start_matches(['\u{feff}', ' ', '\r', '\n', '\t']).starts_with('<') && head.contains("<VTKFile")
}

/// Whether the bytes from a `<` to a `>` are a whole tag. A quoted value or a comment may hold a `>` of its own.
fn is_whole(tag: &[u8]) -> bool {
    if tag.starts_with(b"<!--") {
        return tag.ends_with(b"-->");
    }
    let quote = |open: Option<u8>, &byte: &u8| match open {
        None => b"\"'".contains(&byte).then_some(byte),
        Some(open) => (byte != open).then_some(open),
    };
    tag.iter().fold(None, quote).is_none()
}

/// The file's tags, with the data between them replaced by its place in the file. That keeps the document small,
/// and appended data is not XML at all.
fn markup(input: &Input) -> Result<String> {
    let mut reader = reader_at(input, 0)?;
    let mut markup = Vec::new();
    let mut place = 0;
    loop {
        place += reader.skip_until(b'<')? as u64;
        let start = markup.len();
        markup.push(b'<');
        for brackets in 0.. {
            let read = std::io::Read::take(&mut reader, MAX_MARKUP as u64).read_until(b'>', &mut markup)?;
            place += read as u64;
            ensure!(markup.len() < MAX_MARKUP, "its tags pass the limit of {MAX_MARKUP} bytes");
            ensure!(read > 0 && markup.ends_with(b">"), "it is cut short: its XML does not end");
            ensure!(brackets < MAX_BRACKETS, "its XML is damaged: a quote or a comment does not end");
            if is_whole(&markup[start..]) {
                break;
            }
        }
        let tag = &markup[start..];
        if tag.starts_with(b"<AppendedData") && !tag.ends_with(b"/>") {
            place += reader.skip_until(b'_')? as u64;
            markup.extend(format!("{place}</AppendedData></VTKFile>").bytes());
            break;
        }
        if tag.starts_with(b"</VTKFile") {
            break;
        }
        // Data may follow an array's own tag, or the information that VTK puts inside it.
        if tag.starts_with(b"<DataArray") && !tag.ends_with(b"/>") || tag.starts_with(b"</InformationKey") {
            let is_blank = reader.fill_buf()?.iter().find(|byte| !byte.is_ascii_whitespace()) == Some(&b'<');
            markup.extend(if is_blank { String::new() } else { place.to_string() }.bytes());
        }
    }
    Ok(String::from_utf8_lossy(&markup).into_owned())
}

fn children<'a>(node: Node<'a, 'a>, name: &'a str) -> impl Iterator<Item = Node<'a, 'a>> {
    node.children().filter(move |child| child.has_tag_name(name))
}

fn numbers<const N: usize>(node: Node<'_, '_>, name: &str, default: Option<[f64; N]>) -> Result<[f64; N]> {
    let parsed = node.attribute(name).map(|text| {
        text.split_whitespace().map(|word| word.parse().ok()).collect::<Option<Vec<f64>>>()?.try_into().ok()
    });
    parsed.unwrap_or(default).ok_or_else(|| Error::invalid(format!("its {name} is not {N} numbers")))
}

/// The first index and the number of points along each axis.
fn extent(node: Node<'_, '_>, name: &str) -> Result<([f64; 3], [u64; 3])> {
    let ends: [f64; 6] = numbers(node, name, None)?;
    Ok((
        [0, 1, 2].map(|axis| ends[2 * axis]),
        [0, 1, 2].map(|axis| (ends[2 * axis + 1] - ends[2 * axis] + 1.0) as u64),
    ))
}

/// What all arrays of a file share.
struct File {
    order: &'static str,
    sizes: Dtype,
    compressor: Option<Compressor>,
    /// Where the appended data starts, and whether it is Base64.
    appended: Option<(u64, bool)>,
}

fn data_place(node: Node<'_, '_>) -> Option<u64> {
    node.children().filter(Node::is_text).find_map(|text| text.text()?.parse().ok())
}

impl File {
    fn new(root: Node<'_, '_>) -> Result<Self> {
        let order = if root.attribute("byte_order") == Some("BigEndian") { "be" } else { "" };
        let compressor = match root.attribute("compressor").unwrap_or_default() {
            "" => None,
            "vtkZLibDataCompressor" => Some(Compressor::Zlib),
            "vtkLZ4DataCompressor" => Some(Compressor::Lz4),
            "vtkLZMADataCompressor" => Some(Compressor::Lzma),
            other => return Err(Error::invalid(format!("its compressor {} is unknown", quoted(other)))),
        };
        let appended = root.children().find(|node| node.has_tag_name("AppendedData"));
        Ok(Self {
            order,
            sizes: format!(
                "{}{order}",
                if root.attribute("header_type") == Some("UInt64") { "u64" } else { "u32" }
            )
            .parse()?,
            compressor,
            appended: appended
                .and_then(|node| Some((data_place(node)?, node.attribute("encoding") != Some("raw")))),
        })
    }

    fn dtype(&self, array: Node<'_, '_>) -> Option<Dtype> {
        match array.attribute("type")? {
            "Bit" => Some(Dtype::BOOL),
            name => format!("{name}{}", self.order).parse().ok(),
        }
    }

    fn payload(&self, array: Node<'_, '_>) -> Result<Payload> {
        let framed = |offset: u64, is_base64: bool| {
            Payload::Framed(offset, Framing { sizes: self.sizes, compressor: self.compressor, is_base64 })
        };
        let offset = array.attribute("offset").and_then(|text| text.trim().parse::<u64>().ok());
        let payload = match array.attribute("format").unwrap_or("ascii") {
            "appended" => self
                .appended
                .zip(offset)
                .map(|((start, is_base64), offset)| framed(start.saturating_add(offset), is_base64)),
            "binary" => data_place(array).map(|place| framed(place, true)),
            _ => data_place(array).map(Payload::Text),
        };
        payload.ok_or_else(|| {
            Error::invalid(format!(
                "the array {} has no data",
                quoted(array.attribute("Name").unwrap_or_default())
            ))
        })
    }

    /// Each piece has the coordinates of its own points.
    fn listed_axis(&self, grid: Node<'_, '_>, axis: usize, input: &Input) -> Result<Axis> {
        let (first, points) = extent(grid, "WholeExtent")?;
        let mut known = BTreeMap::new();
        for piece in children(grid, "Piece") {
            let (own_first, own_points) = extent(piece, "Extent")?;
            let array = children(piece, "Coordinates").flat_map(|all| children(all, "DataArray")).nth(axis);
            let Some(array) = array.filter(|_| !own_points.contains(&0)) else { continue };
            let dtype = self.dtype(array).ok_or_else(|| Error::invalid("its coordinates are not numbers"))?;
            let size = own_points[axis].saturating_mul(dtype.size() as u64);
            let (bytes, offset) = self.payload(array)?.bytes(input, dtype, size)?;
            let own = Array::within(bytes, offset, &own_points[axis..=axis], dtype)?.values::<f64>();
            known.extend((((own_first[axis] - first[axis]) as u64).min(points[axis])..points[axis]).zip(own));
        }
        ensure!(known.len() as u64 == points[axis], "it lacks the coordinates of an axis");
        Axis::in_any_order(&known.into_values().collect::<Vec<_>>())
    }
}

fn frame(grid: Node<'_, '_>) -> Result<Frame> {
    Ok(Frame {
        origin: numbers(grid, "Origin", Some(Frame::PLAIN.origin))?,
        spacing: numbers(grid, "Spacing", Some(Frame::PLAIN.spacing))?,
        direction: numbers(grid, "Direction", Some(Frame::PLAIN.direction))?,
    })
}

pub(super) fn open(input: &Input) -> Result<Image> {
    ensure!(is_one(input), "it does not begin as a VTK file does");
    let markup = markup(input)?;
    let document =
        Document::parse(&markup).map_err(|error| Error::invalid(format!("its XML is damaged: {error}")))?;
    let root = document.root_element();
    let kind = root.attribute("type").unwrap_or_default();
    let grid = children(root, kind).next().filter(|_| kind == "ImageData" || kind == "RectilinearGrid");
    let grid = grid.ok_or_else(|| {
        Error::invalid(format!(
            "it holds {}, and not image data or a rectilinear grid; resample it to an image",
            quoted(kind)
        ))
    })?;
    let file = File::new(root)?;
    let (first, points) = extent(grid, "WholeExtent")?;
    let axes = if kind == "ImageData" {
        frame(grid)?.axes(first, points, input)
    } else {
        [
            file.listed_axis(grid, 0, input)?,
            file.listed_axis(grid, 1, input)?,
            file.listed_axis(grid, 2, input)?,
        ]
    };
    let steps = grid.attribute("TimeValues").map_or(0, |times| times.split_whitespace().count());
    ensure!(steps <= 1, "it holds {steps} time steps (TimeValues); write one file for each, and stack those");
    let mut members: Vec<Member> = Vec::new();
    for piece in children(grid, "Piece") {
        let (own_first, points) = extent(piece, "Extent")?;
        if points.contains(&0) {
            continue;
        }
        for (place, is_on_cells) in [("PointData", false), ("CellData", true)] {
            for array in children(piece, place).flat_map(|data| children(data, "DataArray")) {
                let name = array.attribute("Name").unwrap_or_default();
                let known = members
                    .iter()
                    .position(|member| member.name == name && member.is_on_cells == is_on_cells)
                    .unwrap_or(members.len());
                if known == members.len() {
                    let [components] = numbers(array, "NumberOfComponents", Some([1.0]))?;
                    members.push(Member {
                        name: name.into(),
                        dtype: file.dtype(array),
                        components: components as u64,
                        is_on_cells,
                        pieces: Vec::new(),
                    });
                }
                let start = [0, 1, 2].map(|axis| (own_first[axis] - first[axis]) as u64);
                members[known].pieces.push(Piece { start, points, payload: file.payload(array)? });
            }
        }
    }
    Ok(Image { axes, members })
}
