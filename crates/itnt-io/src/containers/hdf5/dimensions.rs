//! The names of axes, from dimension scales, and what NetCDF-4 adds to those.

use std::collections::HashMap;
use std::path::PathBuf;

use super::Hdf5;
use super::object::Object;
use crate::containers::member::{Content, Member, leaf};

/// NetCDF stores a dimension with no coordinates as a dataset with such a `NAME`, which is never written.
const BARE_DIMENSION: &str = "This is a netCDF dimension but not";
/// It puts this before the name of a variable that is named like a dimension, and is not its coordinate.
const NOT_A_COORDINATE: &str = "_nc4_non_coord_";

pub(super) fn is_scale(member: &Member) -> bool {
    member.attributes.text("CLASS") == Some("DIMENSION_SCALE")
}

fn is_bare_dimension(member: &Member) -> bool {
    member.attributes.text("NAME").is_some_and(|name| name.starts_with(BARE_DIMENSION))
}

/// The scales of a file.
struct Scales {
    by_address: HashMap<(PathBuf, u64), String>,
    by_number: HashMap<(PathBuf, u64), String>,
}

impl Scales {
    fn new(file: &Hdf5) -> Self {
        let mut scales = Self { by_address: HashMap::new(), by_number: HashMap::new() };
        for member in file.members.iter().filter(|member| is_scale(member)) {
            let object = &file.objects[&member.name];
            let key = |number: u64| (object.file.path.clone(), number);
            scales.by_address.insert(key(object.dataset.address()), member.name.clone());
            let number = member.attributes.number("_Netcdf4Dimid");
            scales.by_number.extend(number.map(|number| (key(number as u64), member.name.clone())));
        }
        scales
    }

    /// The path of the scale of each axis. A scale has none attached, so one of several axes lists their numbers.
    fn of(&self, member: &Member, object: &Object) -> Vec<Option<String>> {
        let attached = object.attached_scales();
        let numbers = member.attributes.numbers("_Netcdf4Coordinates");
        let key = |number: u64| (object.file.path.clone(), number);
        let scale = |place: usize| {
            let by_address = || self.by_address.get(&key((*attached.get(place)?)?));
            let by_number = || self.by_number.get(&key(*numbers.get(place)? as u64));
            let itself = (is_scale(member) && member.shape.len() == 1).then_some(&member.name);
            itself.or_else(by_address).or_else(by_number).cloned()
        };
        (0..member.shape.len()).map(scale).collect()
    }
}

pub(super) fn name(file: &mut Hdf5) {
    let is_marked = |member: &Member| member.attributes.has("_Netcdf4Dimid") || is_bare_dimension(member);
    let is_netcdf = file.groups[""].has("_NCProperties") || file.members.iter().any(is_marked);
    let scales = Scales::new(file);
    file.members.retain(|member| !is_bare_dimension(member));
    for member in &mut file.members {
        let Some(object) = file.objects.get(&member.name) else { continue };
        member.scales = scales.of(member, object);
        for (name, scale) in member.dimensions.iter_mut().zip(&member.scales) {
            *name = scale.as_deref().map(|scale| leaf(scale).into()).or(name.take());
        }
    }
    if is_netcdf {
        lengthen_records(file);
        as_netcdf(file);
    }
}

/// An unlimited dimension is as long as the longest variable on it. The others have records that were never written.
fn lengthen_records(file: &mut Hdf5) {
    let mut lengths: HashMap<String, u64> = HashMap::new();
    for (scale, &len) in file.members.iter().flat_map(|member| member.scales.iter().zip(&member.shape)) {
        if let Some(scale) = scale {
            lengths.entry(scale.clone()).and_modify(|longest| *longest = len.max(*longest)).or_insert(len);
        }
    }
    for member in &mut file.members {
        for (place, scale) in member.scales.iter().enumerate() {
            if let Some(scale) = scale.as_ref().filter(|_| file.objects[&member.name].is_unlimited(place)) {
                member.shape[place] = lengths[scale];
            }
        }
    }
}

fn as_netcdf(file: &mut Hdf5) {
    for member in &mut file.members {
        let Some(object) = file.objects.get(&member.name).cloned() else { continue };
        member.has_default_fill = true;
        if member.content == Content::Texts && object.is_of_characters() {
            member.shape.pop();
            member.dimensions.pop();
            member.scales.pop();
        }
        if let Some(name) = member.leaf().strip_prefix(NOT_A_COORDINATE) {
            member.name = format!("{}{name}", member.group());
            file.objects.insert(member.name.clone(), object);
        }
    }
}
