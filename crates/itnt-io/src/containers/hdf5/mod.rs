//! HDF5 files, and so those of NetCDF-4.
//!
//! The crate `hdf5-reader` parses the structures. Links, the bit layouts of numbers and the places of chunks are worked
//! out here, as it drops or misreads some of those.

mod blocks;
mod chunks;
mod dimensions;
mod filters;
pub(crate) mod itensors;
mod links;
mod numbers;
mod object;
mod walk;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use object::Object;
use tt_core::{Result, Span};

use super::hdf5_bytes::has_signature;
use super::member::{Member, variables};
use super::store::{self, Store, guarded};
use crate::encoder::Format;
use crate::meta::Attributes;
use crate::{Array, Detection, Encoded, Input, Kind};

crate::encoder::register_yielding!(Format {
    name: "hdf5",
    summary: "an HDF5 dataset, in any group, chunked or compressed, or a train of ITensors",
    kind: Kind::Field,
    extensions: &["h5", "hdf5", "hdf", "he5"],
    settings: &["variable", "default_fill", "shape", "dtype"],
    example: None,
    detect: |input| Detection::Certain.when(has_signature(input)),
    encode: |input| {
        let file = Hdf5::open(input)?;
        match itensors::chosen(&file, input)? {
            Some(field) => Ok(Encoded::Field(field)),
            None => store::encode("hdf5", &file, input),
        }
    },
    variables: Some(|input| {
        let file = Hdf5::open(input)?;
        Ok(itensors::in_place_of_their_parts(&file, variables(&file.members)))
    }),
});

#[derive(Default)]
pub(super) struct Hdf5 {
    members: Vec<Member>,
    objects: HashMap<String, Arc<Object>>,
    /// The attributes of each group, by its path. That of the root is empty.
    groups: BTreeMap<String, Attributes>,
}

impl Hdf5 {
    pub fn open(input: &Input) -> Result<Self> {
        tt_core::ensure!(has_signature(input), "it does not begin as an HDF5 file does");
        guarded(|| {
            let (mut file, aliases) = walk::all(input)?;
            dimensions::name(&mut file);
            aliases.iter().try_for_each(|alias| alias.add_to(&mut file))?;
            file.members.sort_by(|a, b| a.name.cmp(&b.name));
            Ok(file)
        })
    }
}

impl Store for Hdf5 {
    fn members(&self) -> &[Member] {
        &self.members
    }

    fn attributes(&self) -> &Attributes {
        &self.groups[""]
    }

    fn texts(&self, member: &Member) -> Result<Vec<String>> {
        self.objects[&member.name].texts(member)
    }

    fn read(&self, member: &Member, spans: &[Span]) -> Result<Array> {
        self.objects[&member.name].read(member, spans)
    }
}
