//! HDF5 files. One that has dimension scales is read as NetCDF-4, which gives its axes.

use std::collections::{HashMap, HashSet};

use hdf5_reader::{ByteOrder, Dataset, Datatype, H5Type, Hdf5File, OpenOptions, SliceInfo, SliceInfoElem};
use tt_core::{C64, Concern, Labels, Result, Scalar, Span};

use super::conventions::{Attribute, Attributes};
use super::hdf5_bytes::{CACHE_BYTES, failure, has_signature, storage};
use super::store::{self, Member, Store, guarded};
use crate::encoder::Format;
use crate::{Detection, Dtype, Input, Kind};

/// The most groups that are listed.
const MAX_GROUPS: usize = 100_000;

crate::encoder::register_yielding!(Format {
    name: "hdf5",
    summary: "an HDF5 dataset, in any group, chunked or compressed",
    kind: Kind::Field,
    extensions: &["h5", "hdf5", "hdf", "he5"],
    settings: &["variable", "shape", "dtype"],
    example: None,
    detect: |input| Detection::Certain.when(has_signature(input)),
    encode: |input| store::encode("hdf5", &*open(input)?, input),
    variables: Some(|input| Ok(store::variables(&*open(input)?))),
});

pub(super) fn open(input: &Input) -> Result<Box<dyn Store>> {
    tt_core::ensure!(has_signature(input), "it does not begin as an HDF5 file does");
    let mut plain = guarded(|| Hdf5::open(input))?;
    // The NetCDF reader would follow a loop of links for ever.
    if plain.has_scales && plain.has_shared_groups {
        input.doubt(
            Concern::Coordinates,
            "its axes have no names or coordinates, as several links lead to one of its groups",
        );
    } else if plain.has_scales {
        match guarded(|| super::netcdf::NetCdf::open(input)) {
            Ok(netcdf) => plain.take_dimensions(netcdf.members()),
            Err(error) => input
                .doubt(Concern::Coordinates, format!("its axes have no names or coordinates, as {error}")),
        }
    }
    Ok(Box::new(plain))
}

struct Hdf5 {
    members: Vec<Member>,
    datasets: HashMap<String, Dataset>,
    attributes: Attributes,
    has_scales: bool,
    has_shared_groups: bool,
}

fn dtype(datatype: &Datatype) -> Option<Dtype> {
    let parse = |kind: char, size: u8, order: &ByteOrder| {
        format!("{}{kind}{size}", if matches!(order, ByteOrder::BigEndian) { '>' } else { '<' })
            .parse()
            .ok()
            .filter(|dtype: &Dtype| dtype.size() == usize::from(size))
    };
    match datatype {
        Datatype::FixedPoint { size, signed, byte_order } => {
            parse(if *signed { 'i' } else { 'u' }, *size, byte_order)
        }
        Datatype::FloatingPoint { size, byte_order } => parse('f', *size, byte_order),
        // h5py stores a truth value as an enumeration, and a complex number as a pair of floats.
        Datatype::Enum { base, .. } => dtype(base),
        Datatype::Compound { size, fields } => match &fields[..] {
            [re, im] if re.datatype == im.datatype && re.byte_offset == 0 && 2 * im.byte_offset == *size => {
                let is_complex = re.name.starts_with(['r', 'R']) && im.name.starts_with(['i', 'I']);
                let Datatype::FloatingPoint { size, byte_order } = &re.datatype else { return None };
                parse('c', size.checked_mul(2)?, byte_order).filter(|_| is_complex)
            }
            _ => None,
        },
        _ => None,
    }
}

/// A number of any type that [`dtype`] knows.
#[derive(Clone, Copy)]
struct Number<T>(T);

impl<T: Scalar> H5Type for Number<T> {
    fn hdf5_type() -> Datatype {
        f64::hdf5_type()
    }

    fn from_bytes(bytes: &[u8], datatype: &Datatype) -> hdf5_reader::error::Result<Self> {
        let decoded = Self::decode_vec(bytes, datatype, 1).and_then(|numbers| numbers.ok()?.pop());
        decoded.ok_or_else(|| std::io::Error::other("a value is not a number").into())
    }

    fn element_size(datatype: &Datatype) -> usize {
        dtype(datatype).map_or(1, Dtype::size)
    }

    fn decode_vec(
        raw: &[u8],
        datatype: &Datatype,
        count: usize,
    ) -> Option<hdf5_reader::error::Result<Vec<Self>>> {
        let dtype = dtype(datatype)?;
        Some(Ok(dtype.decode(raw.get(..count.checked_mul(dtype.size())?)?).into_iter().map(Self).collect()))
    }
}

fn attribute(stored: &hdf5_reader::Attribute) -> Option<Attribute> {
    match dtype(&stored.datatype) {
        Some(dtype) if dtype.is_integer() => Some(Attribute::Integers(dtype.decode(&stored.raw_data))),
        Some(dtype) => Some(Attribute::Floats(dtype.decode(&stored.raw_data))),
        None => stored
            .read_string()
            .ok()
            .or_else(|| stored.read_strings().ok()?.into_iter().next())
            .map(Attribute::Text),
    }
}

fn attributes(stored: &[hdf5_reader::Attribute]) -> Attributes {
    Attributes(stored.iter().filter_map(|each| Some((each.name.clone(), attribute(each)?))).collect())
}

impl Hdf5 {
    fn open(input: &Input) -> Result<Self> {
        let options = OpenOptions::default()
            .with_filter_registry(super::filters::registry())
            .with_chunk_cache_bytes(CACHE_BYTES);
        let file = Hdf5File::from_storage_with_options(storage(input), options).map_err(failure)?;
        let mut opened = Self {
            members: Vec::new(),
            datasets: HashMap::new(),
            attributes: attributes(&file.root_group().and_then(|root| root.attributes()).unwrap_or_default()),
            has_scales: false,
            has_shared_groups: false,
        };
        let mut groups = vec![(String::new(), file.root_group().map_err(failure)?)];
        // A link may lead back to a group above it.
        let mut seen = HashSet::new();
        while let Some((path, group)) = groups.pop() {
            if !seen.insert(group.address()) {
                opened.has_shared_groups = true;
                continue;
            }
            tt_core::ensure!(seen.len() <= MAX_GROUPS, "it has more than {MAX_GROUPS} groups");
            let (subgroups, datasets) = group.member_names().map_err(failure)?;
            for name in subgroups {
                groups.push((format!("{path}{name}/"), group.group(&name).map_err(failure)?));
            }
            for name in datasets {
                match group.dataset(&name) {
                    Ok(dataset) => opened.add(format!("{path}{name}"), dataset),
                    Err(error) => {
                        input.doubt(Concern::LeftOut, format!("left out the dataset '{path}{name}': {error}"))
                    }
                }
            }
        }
        opened.members.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(opened)
    }

    fn add(&mut self, name: String, dataset: Dataset) {
        let stored = dataset.attributes();
        let attributes = attributes(&stored);
        self.has_scales |=
            stored.iter().any(|each| each.name == "DIMENSION_LIST" || each.name == "_Netcdf4Dimid");
        // NetCDF stores a dimension with no coordinates as a dataset that is never written.
        if attributes.text("NAME").is_some_and(|name| name.starts_with("This is a netCDF dimension but not"))
        {
            return;
        }
        let labels = stored
            .iter()
            .find(|each| each.name == "DIMENSION_LABELS")
            .and_then(|each| each.read_strings().ok());
        let label = |axis: usize| labels.as_ref()?.get(axis).filter(|label| !label.is_empty()).cloned();
        self.members.push(Member {
            name: name.clone(),
            shape: dataset.shape().to_vec(),
            dimensions: (0..dataset.ndim()).map(label).collect(),
            dtype: dtype(dataset.dtype()),
            attributes,
            chunk: dataset
                .chunks()
                .map(|chunk| chunk.into_iter().take(dataset.ndim()).map(u64::from).collect()),
        });
        self.datasets.insert(name, dataset);
    }

    /// Takes the names of the axes from the same file read as NetCDF.
    fn take_dimensions(&mut self, netcdf: &[Member]) {
        for member in &mut self.members {
            let Some(same) = netcdf
                .iter()
                .find(|other| other.name == member.name && other.shape.len() == member.shape.len())
            else {
                continue;
            };
            let real = |name: &Option<String>| name.clone().filter(|name| !name.starts_with("phony_dim"));
            member
                .dimensions
                .iter_mut()
                .zip(&same.dimensions)
                .for_each(|(own, named)| *own = real(named).or(own.take()));
        }
    }
}

impl Store for Hdf5 {
    fn members(&self) -> &[Member] {
        &self.members
    }

    fn file_labels(&self) -> Labels {
        crate::labels::of_json(&self.attributes.descriptive())
    }

    fn read(&self, member: &Member, spans: &[Span]) -> Result<Vec<f64>> {
        fn numbers<T: Scalar>(dataset: &Dataset, spans: &[Span]) -> Result<impl Iterator<Item = T> + use<T>> {
            let slice = |span: &Span| SliceInfoElem::Slice {
                start: span.start,
                end: span.start + span.count,
                step: 1,
            };
            let read = match spans {
                [] => dataset.read_array::<Number<T>>(),
                _ => dataset.read_slice(&SliceInfo { selections: spans.iter().map(slice).collect() }),
            };
            Ok(read.map_err(failure)?.into_raw_vec_and_offset().0.into_iter().map(|number| number.0))
        }
        let dataset = &self.datasets[&member.name];
        if member.dtype.is_some_and(Dtype::is_complex) {
            return Ok(numbers::<C64>(dataset, spans)?.flat_map(|z| [z.re, z.im]).collect());
        }
        Ok(numbers::<f64>(dataset, spans)?.collect())
    }
}
