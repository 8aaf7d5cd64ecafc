//! The arrays of a store, how they refer to each other, and the choice of one.

use tt_core::{Error, Result};

use crate::meta::Attributes;
use crate::variable::{ambiguous, listed};
use crate::{Dtype, Variable};

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) enum Content {
    Numbers(Dtype),
    Texts,
    /// Records, references and the like.
    #[default]
    Other,
    /// What may be numbers, and the feature that keeps them from being read.
    Unreadable(String),
}

/// One array of a store.
#[derive(Clone, Default)]
pub(super) struct Member {
    /// Its path, with `/` between groups and none in front.
    pub name: String,
    pub shape: Vec<u64>,
    pub dimensions: Vec<Option<String>>,
    /// The path of each axis's dimension scale, in a format that has those.
    pub scales: Vec<Option<String>>,
    pub content: Content,
    pub attributes: Attributes,
    pub chunk: Option<Vec<u64>>,
    /// Whether NetCDF's default fill marks a missing point.
    pub has_default_fill: bool,
    /// Whether it is a second name of another member.
    pub is_alias: bool,
}

pub(super) fn leaf(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or_default()
}

impl Member {
    pub fn leaf(&self) -> &str {
        leaf(&self.name)
    }

    /// The path of its group, which is empty or ends in a slash.
    pub fn group(&self) -> &str {
        &self.name[..self.name.len() - self.leaf().len()]
    }

    pub fn dtype(&self) -> Option<Dtype> {
        if let Content::Numbers(dtype) = self.content { Some(dtype) } else { None }
    }

    pub fn dimension(&self, place: usize) -> Option<&str> {
        self.dimensions.get(place)?.as_deref()
    }

    fn scale(&self, place: usize) -> Option<&str> {
        self.scales.get(place)?.as_deref()
    }

    fn is_coordinate(&self) -> bool {
        self.dimensions.len() == 1 && self.dimension(0) == Some(self.leaf())
    }

    /// Whether this member names another as its cell bounds or as an auxiliary coordinate.
    fn refers_to(&self, other: &Self) -> bool {
        let mentions = |key: &&str| self.attributes.names(key).any(|name| leaf(name) == other.leaf());
        ["bounds", "climatology", "coordinates"].iter().any(mentions)
    }

    fn is_array(&self) -> bool {
        self.dtype().is_some() && !self.shape.is_empty() && !self.is_alias
    }

    /// Whether it holds data, and not coordinates.
    fn is_data(&self, members: &[Self]) -> bool {
        self.is_array() && !self.is_coordinate() && !members.iter().any(|other| other.refers_to(self))
    }

    /// The member of some name in its own group, or else in the nearest above it.
    pub fn nearest<'a>(&self, name: &str, members: impl Iterator<Item = &'a Self>) -> Option<&'a Self> {
        let is_named = |other: &&Self| match name.strip_prefix('/') {
            Some(path) => other.name == path,
            None => other.name.strip_suffix(name).is_some_and(|group| {
                self.group().starts_with(group) && (group.is_empty() || group.ends_with('/'))
            }),
        };
        members.filter(is_named).max_by_key(|other| other.name.len())
    }

    /// The member that has the coordinates of one of its axes.
    pub fn coordinates_of<'a>(&self, place: usize, members: &'a [Self]) -> Option<&'a Self> {
        let name = self.dimension(place)?;
        let lines = || members.iter().filter(|other| other.shape == [self.shape[place]]);
        match self.scale(place) {
            Some(scale) => lines()
                .find(|other| other.name == scale && other.scale(0) == Some(scale))
                .or_else(|| self.nearest(name, lines().filter(|other| other.scale(0) == Some(scale)))),
            None => {
                self.nearest(name, lines().filter(|other| other.dimension(0).is_none_or(|own| own == name)))
            }
        }
    }

    /// The arrays of numbers that it names, or that its coordinates do.
    fn companions(&self, members: &[Self]) -> Vec<String> {
        let is_own = |other: &&Self| other.is_coordinate() && self.dimensions.contains(&other.dimensions[0]);
        let owners: Vec<&Self> = members.iter().filter(is_own).chain([self]).collect();
        let is_named = |other: &&Self| {
            let is_mapping = self.attributes.text("grid_mapping") == Some(other.leaf());
            other.dtype().is_some()
                && !other.is_coordinate()
                && (is_mapping || owners.iter().any(|own| own.refers_to(other)))
        };
        members.iter().filter(is_named).map(|other| other.name.clone()).collect()
    }
}

pub(super) fn variables(members: &[Member]) -> Vec<Variable> {
    let variable = |member: &Member| Variable {
        name: member.name.clone(),
        shape: member.shape.clone(),
        dimensions: member.dimensions.clone(),
        dtype: match member.content {
            Content::Numbers(dtype) => dtype.native().to_string(),
            Content::Unreadable(_) => "unreadable".into(),
            Content::Texts | Content::Other => "not numbers".into(),
        },
        units: member.attributes.text("units").map(String::from),
        is_auxiliary: !member.is_data(members),
        companions: member.companions(members),
    };
    members.iter().map(variable).collect()
}

/// The member of this name or, failing that, the only one that ends in it. With no name it is the only one that
/// holds data, and not coordinates.
pub(super) fn choose<'a>(encoder: &str, members: &'a [Member], wanted: Option<&str>) -> Result<&'a Member> {
    let matching = |test: &dyn Fn(&Member) -> bool| -> Vec<&Member> {
        members.iter().filter(|member| test(member)).collect()
    };
    let rounds = match wanted.map(|name| name.trim_start_matches('/')) {
        Some(name) => [
            matching(&|member| member.name == name),
            matching(&|member| member.leaf() == name && !member.is_alias),
            matching(&|member| member.leaf() == name),
        ],
        None => [
            matching(&|member| member.is_data(members)),
            matching(&|member| matches!(member.content, Content::Unreadable(_))),
            matching(&Member::is_array),
        ],
    };
    match (rounds.into_iter().find(|found| !found.is_empty()).as_deref(), wanted) {
        (Some([only]), _) => Ok(only),
        (Some(several), _) => Err(ambiguous(encoder, several.iter().map(|member| member.name.as_str()))),
        (None, Some(name)) if !members.is_empty() => Err(Error::invalid(format!(
            "it has no variable '{name}'; it has {}",
            listed(members.iter().map(|member| member.name.as_str()))
        ))),
        (None, _) => Err(Error::invalid("it holds no array of numbers")),
    }
}
