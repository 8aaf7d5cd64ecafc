//! The legacy format of VTK, with structured points or a rectilinear grid.

use std::io::{BufRead, Read, Seek, SeekFrom};

use tt_core::{Axis, Error, Result, ensure};

use super::payload::{Payload, reader_at, word};
use super::{Frame, Image, Member, Piece};
use crate::text::quoted;
use crate::{Array, Dtype, Input};

/// No line of a header is longer than this.
const MAX_LINE: u64 = 4096;
/// The type of colours, which a file does not name. They are bytes, and in text fractions of the greatest byte.
const COLOUR: &str = "a colour";

pub(super) fn is_one(input: &Input) -> bool {
    let head = input.head();
    head.strip_prefix(b"\xef\xbb\xbf")
        .unwrap_or(head)
        .get(..14)
        .is_some_and(|start| start.eq_ignore_ascii_case(b"# vtk DataFile"))
}

/// Binary data is big-endian.
fn dtype(name: &str) -> Result<Dtype> {
    let short = match name.to_lowercase().as_str() {
        "bit" => return Ok(Dtype::BOOL),
        "char" | "signed_char" => "i8",
        "unsigned_char" => "u8",
        "short" => "i16",
        "unsigned_short" => "u16",
        "int" | "vtkidtype" => "i32",
        "unsigned_int" => "u32",
        "long" | "vtktypeint64" => "i64",
        "unsigned_long" | "vtktypeuint64" => "u64",
        "float" => "f32",
        "double" => "f64",
        _ => return Err(Error::invalid(format!("{} is not a number type that can be read", quoted(name)))),
    };
    format!("{short}be").parse()
}

/// A name with its `%20` and the like undone.
fn unescaped(name: &str) -> String {
    let mut parts = name.split('%');
    let mut bytes: Vec<u8> = parts.next().unwrap_or_default().into();
    for part in parts {
        match part.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend([byte].iter().chain(&part.as_bytes()[2..])),
            None => bytes.extend([b'%'].iter().chain(part.as_bytes())),
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

/// The words of one line.
struct Line(Vec<String>);

impl Line {
    fn word(&self, place: usize) -> Result<&str> {
        self.0
            .get(place)
            .map(String::as_str)
            .ok_or_else(|| Error::invalid(format!("the line {} is too short", quoted(&self.0.join(" ")))))
    }

    fn number<N: std::str::FromStr>(&self, place: usize) -> Result<N> {
        self.word(place)?.parse().map_err(|_| {
            Error::invalid(format!(
                "the line {} has no valid number as its word {}",
                quoted(&self.0.join(" ")),
                place + 1
            ))
        })
    }

    /// The numbers after its first word.
    fn numbers<N: std::str::FromStr + Copy + Default, const COUNT: usize>(&self) -> Result<[N; COUNT]> {
        let mut numbers = [N::default(); COUNT];
        for (place, number) in numbers.iter_mut().enumerate() {
            *number = self.number(place + 1)?;
        }
        Ok(numbers)
    }
}

struct Parser<'a, R> {
    input: &'a Input,
    reader: R,
    is_binary: bool,
    points: [u64; 3],
    /// The index of the first point.
    first: [f64; 3],
    frame: Frame,
    listed: [Option<Axis>; 3],
    /// Whether the arrays that follow are on cells, and their number of tuples. There is none before any.
    section: Option<(bool, u64)>,
    members: Vec<Member>,
}

impl<R: BufRead + Seek> Parser<'_, R> {
    /// The next line, which may be blank, or none at the end of the file.
    fn raw_line(&mut self) -> Result<Option<Line>> {
        let mut bytes = Vec::new();
        let read = self.reader.by_ref().take(MAX_LINE).read_until(b'\n', &mut bytes)?;
        Ok((read > 0)
            .then(|| Line(String::from_utf8_lossy(&bytes).split_whitespace().map(String::from).collect())))
    }

    /// The next line that says something, past any metadata.
    fn line(&mut self) -> Result<Option<Line>> {
        let mut in_metadata = false;
        while let Some(line) = self.raw_line()? {
            match line.0.first() {
                None => in_metadata = false,
                Some(first) if in_metadata || first == "METADATA" => in_metadata = true,
                Some(_) => return Ok(Some(line)),
            }
        }
        Ok(None)
    }

    /// Moves past the data of an array, and returns where it was.
    fn skip(&mut self, dtype: Dtype, count: u64) -> Result<Payload> {
        let start = self.reader.stream_position()?;
        if self.is_binary {
            let size = if dtype == Dtype::BOOL {
                count.div_ceil(8)
            } else {
                count.saturating_mul(dtype.size() as u64)
            };
            let end = start.saturating_add(size);
            ensure!(
                end <= self.input.bytes.len(),
                "it is cut short: it has {} bytes, and needs {end}",
                self.input.bytes.len()
            );
            self.reader.seek(SeekFrom::Start(end))?;
            return Ok(Payload::Bare(start));
        }
        let mut letters = Vec::new();
        for read in 0..count {
            word(&mut self.reader, &mut letters)?;
            ensure!(!letters.is_empty(), "it is cut short: an array has {read} of its {count} numbers");
        }
        Ok(Payload::Text(start))
    }

    /// Moves past so many texts. Each is a line, or in a binary file follows its length.
    fn skip_texts(&mut self, count: u64, are_lines: bool) -> Result<()> {
        for read in 0..count {
            let first = self.reader.fill_buf()?.first().copied();
            let first = first.ok_or_else(|| {
                Error::invalid(format!("it is cut short: an array has {read} of its {count} texts"))
            })?;
            if are_lines {
                self.reader.skip_until(b'\n')?;
                continue;
            }
            // The two highest bits say how many bytes the length has.
            let mut length = vec![0; 8 >> (first >> 6)];
            self.reader.read_exact(&mut length)?;
            length[0] &= 0x3f;
            self.skip(Dtype::U8, length.iter().fold(0, |len, &byte| len << 8 | u64::from(byte)))?;
        }
        Ok(())
    }

    /// Notes an array of some type. One that is not on the points or the cells is passed over.
    fn array(&mut self, name: &str, kind: &str, components: u64, tuples: Option<u64>) -> Result<()> {
        let count = tuples
            .or(self.section.map(|section| section.1))
            .ok_or_else(|| Error::invalid("an array comes before POINT_DATA or CELL_DATA"))?;
        let values = count.saturating_mul(components);
        let kind = kind.to_lowercase();
        if ["string", "utf8_string", "variant"].contains(&kind.as_str()) {
            return self.skip_texts(values, !self.is_binary || kind == "variant");
        }
        let dtype = dtype(if kind == COLOUR { "unsigned_char" } else { &kind })?;
        ensure!(
            !self.is_binary || dtype != Dtype::BOOL || components == 1,
            "the array {} has bits in several components, of which VTK writes only a part in binary; save it as text or XML",
            quoted(name)
        );
        let payload = match self.skip(dtype, values)? {
            Payload::Text(start) if kind == COLOUR => Payload::Fractions(start),
            other => other,
        };
        if let Some((is_on_cells, _)) = self.section.filter(|section| section.1 == count) {
            let pieces = vec![Piece { start: [0; 3], points: self.points, payload }];
            let member =
                Member { name: unescaped(name), dtype: Some(dtype), components, is_on_cells, pieces };
            let needed = self
                .points
                .iter()
                .fold(1u64, |product, &points| product.saturating_mul(member.count(points)));
            ensure!(
                count == needed,
                "the array {} has {count} values, but its DIMENSIONS need {needed}",
                quoted(name)
            );
            self.members.push(member);
        }
        Ok(())
    }

    fn scalars(&mut self, line: &Line) -> Result<()> {
        let components = if line.0.len() > 3 { line.number(3)? } else { 1 };
        // The line that names a table of colours may be absent.
        let start = self.reader.stream_position()?;
        if !self.line()?.is_some_and(|next| next.0[0].eq_ignore_ascii_case("LOOKUP_TABLE")) {
            self.reader.seek(SeekFrom::Start(start))?;
        }
        self.array(line.word(1)?, line.word(2)?, components, None)
    }

    fn coordinates(&mut self, axis: usize, line: &Line) -> Result<()> {
        let count: u64 = line.number(1)?;
        let dtype = dtype(line.word(2)?)?;
        ensure!(
            count == self.points[axis],
            "it has {count} coordinates for an axis of {} points",
            self.points[axis]
        );
        let (bytes, offset) =
            self.skip(dtype, count)?.bytes(self.input, dtype, count * dtype.size() as u64)?;
        self.listed[axis] =
            Some(Axis::in_any_order(&Array::within(bytes, offset, &[count], dtype)?.values::<f64>())?);
        Ok(())
    }

    fn statement(&mut self, line: &Line) -> Result<()> {
        match line.0[0].to_uppercase().as_str() {
            "ASCII" => {}
            "BINARY" => self.is_binary = true,
            "DATASET" => {
                let kind = line.word(1)?.to_uppercase();
                let is_regular = kind == "STRUCTURED_POINTS" || kind == "RECTILINEAR_GRID";
                ensure!(
                    is_regular,
                    "it holds {}, and not structured points or a rectilinear grid; resample it to an image",
                    quoted(&kind)
                );
            }
            "DIMENSIONS" => self.points = line.numbers()?,
            "EXTENT" => {
                let ends: [f64; 6] = line.numbers()?;
                self.first = [0, 1, 2].map(|axis| ends[2 * axis]);
                self.points = [0, 1, 2].map(|axis| (ends[2 * axis + 1] - ends[2 * axis] + 1.0) as u64);
            }
            "ORIGIN" => self.frame.origin = line.numbers()?,
            "SPACING" | "ASPECT_RATIO" => self.frame.spacing = line.numbers()?,
            "DIRECTION" => self.frame.direction = line.numbers()?,
            "X_COORDINATES" => self.coordinates(0, line)?,
            "Y_COORDINATES" => self.coordinates(1, line)?,
            "Z_COORDINATES" => self.coordinates(2, line)?,
            "POINT_DATA" => self.section = Some((false, line.number(1)?)),
            "CELL_DATA" => self.section = Some((true, line.number(1)?)),
            "SCALARS" => self.scalars(line)?,
            "COLOR_SCALARS" => self.array(line.word(1)?, COLOUR, line.number(2)?, None)?,
            "LOOKUP_TABLE" => _ = self.skip(Dtype::U8, line.number::<u64>(2)?.saturating_mul(4))?,
            "VECTORS" | "NORMALS" => self.array(line.word(1)?, line.word(2)?, 3, None)?,
            "GLOBAL_IDS" | "PEDIGREE_IDS" | "EDGE_FLAGS" => {
                self.array(line.word(1)?, line.word(2)?, 1, None)?
            }
            "TENSORS" => self.array(line.word(1)?, line.word(2)?, 9, None)?,
            "TENSORS6" => self.array(line.word(1)?, line.word(2)?, 6, None)?,
            "TEXTURE_COORDINATES" => self.array(line.word(1)?, line.word(3)?, line.number(2)?, None)?,
            "FIELD" => {
                for _ in 0..line.number::<u64>(2)? {
                    let array =
                        self.line()?.ok_or_else(|| Error::invalid("it is cut short within a FIELD"))?;
                    if array.0 == ["NULL_ARRAY"] {
                        continue;
                    }
                    self.array(array.word(0)?, array.word(3)?, array.number(1)?, Some(array.number(2)?))?;
                }
            }
            _ => {
                return Err(Error::invalid(format!(
                    "{} is no keyword of a regular grid",
                    quoted(&line.0[0])
                )));
            }
        }
        Ok(())
    }
}

pub(super) fn open(input: &Input) -> Result<Image> {
    let mut parser = Parser {
        input,
        reader: reader_at(input, 0)?,
        is_binary: false,
        points: [0; 3],
        first: [0.0; 3],
        frame: Frame::PLAIN,
        listed: [None, None, None],
        section: None,
        members: Vec::new(),
    };
    // The version and the title.
    parser.raw_line()?;
    parser.raw_line()?;
    while let Some(line) = parser.line()? {
        parser.statement(&line)?;
    }
    let even = parser.frame.axes(parser.first, parser.points, input);
    let axis = |k: usize| parser.listed[k].clone().unwrap_or(even[k].clone());
    Ok(Image { axes: [0, 1, 2].map(axis), members: parser.members })
}
