//! NumPy's `.npz` archives: the cores of a train, or a dense array.

use std::io::{Cursor, Read, Seek, Write};

use tt_core::limits::{MAX_RANK, MAX_SITES};
use tt_core::{AnyField, C64, Concern, Core, Error, ErrorKind, Field, Remedy, Result, Scalar, Train, ensure};
use zip::write::SimpleFileOptions;

use super::npy;
use crate::array::describe;
use crate::encoder::Format;
use crate::input::{Spool, read_limited, too_large};
use crate::variable::{ambiguous, listed};
use crate::{Array, Detection, Encoded, Input, Kind, Variable};

pub(crate) const MAGIC: &[u8] = b"PK\x03\x04";

crate::register_encoder!(Format {
    name: "npz",
    summary: "a NumPy archive: one array, or the cores of a train",
    kind: Kind::Field,
    extensions: &["npz"],
    settings: &["variable", "cores", "shape", "dtype"],
    example: None,
    detect: |input| Detection::Certain.when(input.head().starts_with(MAGIC)),
    encode,
    variables: Some(variables),
});

fn damaged(error: zip::result::ZipError) -> Error {
    Error::invalid(format!("it is not a sound .npz archive: {error}"))
}

/// An archive, of which only the members that are needed are read.
struct Archive<R> {
    zip: zip::ZipArchive<R>,
    /// In the order of the numbers that end their names, or else as stored.
    members: Vec<Member>,
    /// The bytes that members may still expand to.
    room: u64,
    limit: u64,
}

#[derive(Clone)]
struct Member {
    index: usize,
    variable: Variable,
    is_numbers: bool,
}

/// A name without the number that ends it, and that number.
fn numbered(name: &str) -> Option<(&str, u64)> {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    Some((stem, name[stem.len()..].parse().ok()?))
}

fn open(input: &Input) -> Result<Archive<impl Read + Seek + use<>>> {
    let mut zip = zip::ZipArchive::new(std::io::BufReader::new(input.bytes.reader())).map_err(damaged)?;
    ensure!(
        (1..=MAX_SITES).contains(&zip.len()),
        "it holds {} arrays; from 1 to {MAX_SITES} are allowed",
        zip.len()
    );
    let mut members = Vec::new();
    for index in 0..zip.len() {
        let entry = zip.by_index(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(entry.name_raw()).trim_end_matches(".npy").to_owned();
        let head = read_limited(entry.take(npy::MAX_HEADER as u64), npy::MAX_HEADER as u64);
        let header = head.and_then(|head| npy::header(&head)).ok();
        let dtype = header.as_ref().and_then(|header| header.dtype.clone().ok());
        let shape = header.map(|header| header.shape).unwrap_or_default();
        let is_numbers = dtype.is_some() && !shape.contains(&0);
        let dtype = dtype.map_or("not numbers".into(), |dtype| dtype.to_string());
        members.push(Member {
            index,
            is_numbers,
            variable: Variable {
                name,
                dimensions: vec![None; shape.len()],
                shape,
                dtype,
                units: None,
                ..Variable::default()
            },
        });
    }
    if members.iter().all(|member| numbered(&member.variable.name).is_some()) {
        members.sort_by_key(|member| numbered(&member.variable.name).map(|(_, number)| number));
    }
    Ok(Archive { zip, members, room: input.limit, limit: input.limit })
}

impl<R: Read + Seek> Archive<R> {
    fn array(&mut self, member: &Member) -> Result<Array> {
        let entry = self.zip.by_index(member.index).map_err(damaged)?;
        let size = entry.size();
        self.room = self.room.checked_sub(size).ok_or_else(|| too_large(self.limit))?;
        let mut spool = Spool::new(size)?;
        // One byte more, so that the end is reached and the checksum is checked.
        let array = spool.fill(0, entry, size + 1).and_then(|_| npy::parse(spool.finish()?));
        array.map_err(|error| error.within(format!("array '{}'", member.variable.name.escape_debug())))
    }

    fn all(&mut self) -> Result<Vec<(String, Array)>> {
        self.members
            .clone()
            .iter()
            .map(|member| Ok((member.variable.name.clone(), self.array(member)?)))
            .collect()
    }

    /// Whether the members can only be meant as cores. Two matrices whose shapes happen to chain are not, unless
    /// their names count up from one stem.
    fn looks_like_cores(&self) -> bool {
        let stem = |member: &Member| numbered(&member.variable.name).map(|(stem, _)| stem.to_owned());
        let is_series = self
            .members
            .iter()
            .all(|member| stem(member).is_some() && stem(member) == stem(&self.members[0]));
        let has_bonds = self.members.iter().any(|member| member.variable.shape.len() == 3);
        self.members.len() > 1
            && self.members.iter().all(|member| member.is_numbers)
            && (is_series || has_bonds)
    }
}

fn variables(input: &Input) -> Result<Vec<Variable>> {
    Ok(open(input)?.members.into_iter().map(|member| member.variable).collect())
}

fn encode(input: &Input) -> Result<Encoded> {
    let mut archive = open(input)?;
    let members = archive.members.clone();
    let names = || members.iter().map(|member| member.variable.name.as_str());
    let wanted = input.params().get::<String>("variable")?;
    let is_data =
        |member: &&Member| members.len() == 1 || member.is_numbers && !member.variable.shape.is_empty();
    let found: Vec<&Member> = members
        .iter()
        .filter(|member| wanted.as_ref().map_or(is_data(member), |name| member.variable.name == *name))
        .collect();
    match (&found[..], &wanted) {
        ([only], _) => crate::described::confirmed(input, archive.array(only)?),
        ([], Some(name)) => {
            Err(Error::invalid(format!("it has no array '{name}'; it has {}", listed(names()))))
        }
        ([], None) => Err(Error::invalid(format!("none of {} is an array of numbers", listed(names())))),
        _ if archive.looks_like_cores() || input.params().get::<String>("cores")?.is_some() => {
            from_cores(input, &archive.all()?).map(Encoded::Field).map_err(|error| {
                let told =
                    Error::invalid(format!("{error}; to compress one of {}, name it", listed(names())));
                let remedies =
                    error.remedies().iter().cloned().chain([Remedy::setting("npz", "variable", "NAME")]);
                remedies.fold(told, Error::remedied_by)
            })
        }
        _ => Err(ambiguous("npz", found.iter().map(|member| member.variable.name.as_str()))),
    }
}

pub(crate) fn read_cores(input: &Input) -> Result<AnyField> {
    let mut archive = open(input)?;
    let names = listed(archive.members.iter().map(|member| member.variable.name.as_str()));
    ensure!(
        archive.members.len() == 1 || archive.looks_like_cores(),
        "its arrays {names} are not the cores of a train; compress one of them"
    );
    from_cores(input, &archive.all()?)
}

/// Each core's (left, site, right), if the arrays chain up when read in that order, or with the site last.
/// The two end cores may lack their outer bond.
fn shapes(arrays: &[(String, Array)], site_last: bool) -> Result<Vec<[usize; 3]>> {
    let (mut shapes, mut bond) = (Vec::new(), 1);
    for (index, (name, array)) in arrays.iter().enumerate() {
        let (shape, last) = (array.shape(), index + 1 == arrays.len());
        let [left, site, right] = match shape[..] {
            [left, right, site] if site_last => [left, site, right],
            [left, site, right] => [left, site, right],
            [right, site] if index == 0 && site_last => [1, site, right],
            [site, right] if index == 0 => [1, site, right],
            [left, site] if last => [left, site, 1],
            _ => {
                return Err(Error::invalid(format!(
                    "array '{name}' has the shape {}, but a core is (left, site, right)",
                    describe(&shape)
                )));
            }
        };
        ensure!(left == bond, "core '{name}' has left rank {left}, but the bond before it has rank {bond}");
        ensure!(!last || right == 1, "the last core '{name}' has right rank {right}, not 1");
        ensure!(right <= MAX_RANK as u64, "core '{name}' has rank {right}, over the limit of {MAX_RANK}");
        bond = right;
        shapes.push([left, site, right].map(|len| len as usize));
    }
    Ok(shapes)
}

fn from_cores(input: &Input, arrays: &[(String, Array)]) -> Result<AnyField> {
    let (standard, quimb) = (shapes(arrays, false), shapes(arrays, true));
    let site_last = match input.params().get::<String>("cores")?.as_deref() {
        Some("lpr") => false,
        Some("lrp") => true,
        Some(other) => return Err(Error::invalid(format!("the setting cores is lpr or lrp, not '{other}'"))),
        None => {
            let ambiguous = standard.is_ok() && quimb.is_ok() && arrays[0].1.shape().len() == 2;
            if ambiguous {
                let message = "its cores fit both (left, site, right) and (left, right, site); compress them with their order given";
                let orders = ["lpr", "lrp"].map(|order| Remedy::setting("npz", "cores", order));
                return Err(orders.into_iter().fold(Error::invalid(message), Error::remedied_by));
            }
            standard.is_err() && quimb.is_ok()
        }
    };
    if site_last {
        input.doubt(Concern::Guessed, "read the cores as (left, right, site), which is quimb's order");
    }
    let shapes = if site_last { quimb } else { standard }?;
    if arrays.iter().any(|(_, array)| array.dtype().is_complex()) {
        return train::<C64>(arrays, &shapes, site_last).map(AnyField::from);
    }
    train::<f64>(arrays, &shapes, site_last).map(AnyField::from)
}

fn train<T: Scalar>(arrays: &[(String, Array)], shapes: &[[usize; 3]], site_last: bool) -> Result<Field<T>> {
    let core = |((name, array), &[left, dim, right]): (&(String, Array), &[usize; 3])| {
        let values = array.values::<T>();
        let core = if site_last {
            Core::from_fn(left, dim, right, |l, s, r| values[(l * right + r) * dim + s])
        } else {
            Core::new(left, dim, right, values)
        };
        core.map_err(|error| error.within(format!("array '{name}'")))
    };
    Field::bare(Train::new(arrays.iter().zip(shapes).map(core).collect::<Result<_>>()?)?)
}

pub(crate) fn write<T: Scalar>(out: &mut impl Write, train: &Train<T>) -> Result<()> {
    let failed = |error: zip::result::ZipError| Error::new(ErrorKind::Io, error.to_string());
    // The archive is built in memory: the zip writer would print to standard error if a write failed.
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (index, core) in train.plain_cores()?.iter().enumerate() {
        let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        archive
            .start_file(format!("arr_{index}.npy"), options.large_file(size_of_val(core.data()) > 1 << 31))
            .map_err(failed)?;
        npy::write_header::<T>(&mut archive, &[core.left(), core.dim(), core.right()].map(|len| len as u64))?;
        archive.write_all(&crate::dtype::to_bytes(core.data()))?;
    }
    Ok(out.write_all(archive.finish().map_err(failed)?.get_ref())?)
}
