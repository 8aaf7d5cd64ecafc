//! Finding every dataset and group of a file, through links of each kind.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hdf5_reader::error::Error as ReaderError;
use hdf5_reader::group::Group;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::link::{LinkMessage, LinkTarget};
use hdf5_reader::{Dataset, Hdf5File};
use tt_core::{Error, Result, ensure};

use super::dimensions::is_scale;
use super::object::{File, Object, attributes};
use super::{Hdf5, links};
use crate::Input;
use crate::containers::hdf5_bytes::has_signature;
use crate::containers::member::{Content, Member};
use crate::containers::store::failure;

/// The most groups and datasets that are listed, under all their names.
const MAX_OBJECTS: usize = 1_000_000;
/// The class of layout that a virtual dataset has.
const VIRTUAL: u8 = 3;

/// A second name of a group or a dataset.
pub(super) struct Alias {
    name: String,
    of: String,
}

impl Alias {
    /// Lists what lies under the first name under this one too. A link to a group above it would list that without end.
    pub fn add_to(&self, file: &mut Hdf5) -> Result<()> {
        let under = |name: &str, group: &str| {
            let rest = name.strip_prefix(group).filter(|rest| rest.is_empty() || rest.starts_with('/'));
            rest.map(String::from)
        };
        if self.of.is_empty() || under(&self.name, &self.of).is_some() {
            return Ok(());
        }
        let mut added = Vec::new();
        for member in &file.members {
            let Some(rest) = under(&member.name, &self.of) else { continue };
            let name = format!("{}{rest}", self.name);
            let object = file.objects.get(&member.name).cloned();
            file.objects.extend(object.map(|object| (name.clone(), object)));
            added.push(Member { name, is_alias: true, ..member.clone() });
        }
        file.members.extend(added);
        check_count(file)
    }
}

fn check_count(file: &Hdf5) -> Result<()> {
    ensure!(
        file.members.len() + file.groups.len() <= MAX_OBJECTS,
        "it has more than {MAX_OBJECTS} groups and datasets"
    );
    Ok(())
}

/// A link that is still to be followed.
struct Pending {
    file: Arc<File>,
    group: Arc<Group>,
    path: String,
    link: LinkMessage,
}

enum Target {
    Group(Group),
    Dataset(Box<Dataset>),
}

struct Walk<'a> {
    input: &'a Input,
    found: Hdf5,
    aliases: Vec<Alias>,
    /// Hard links come first, so that an object is listed under its own name.
    pending: VecDeque<Pending>,
    /// The first name of each object, by its file and its address.
    seen: HashMap<(PathBuf, u64), String>,
    files: HashMap<PathBuf, Arc<File>>,
}

pub(super) fn all(input: &Input) -> Result<(Hdf5, Vec<Alias>)> {
    let file = Arc::new(File::open(input)?);
    let mut walk = Walk {
        input,
        found: Hdf5::default(),
        aliases: Vec::new(),
        pending: VecDeque::new(),
        seen: HashMap::new(),
        files: HashMap::from([(file.path.clone(), file.clone())]),
    };
    walk.add(&file, Target::Group(file.reader.root_group().map_err(failure)?), "")?;
    walk.follow_links()?;
    walk.add_scales_of_linked_files()?;
    Ok((walk.found, walk.aliases))
}

fn reason(error: &ReaderError) -> Error {
    match error {
        ReaderError::Context { source, .. } => reason(source),
        ReaderError::UnsupportedLayoutClass(VIRTUAL) => Error::invalid(
            "it is a virtual dataset; open it with h5py, and give that dataset to itnt.compress",
        ),
        other => failure(other),
    }
}

/// A named type is neither a group nor a dataset.
fn is_named_type(file: &Hdf5File, address: u64) -> Result<bool> {
    let header = file.get_or_parse_header(address).map_err(|error| reason(&error))?;
    let has = |test: fn(&HdfMessage) -> bool| header.messages.iter().any(test);
    Ok(has(|own| matches!(own, HdfMessage::Datatype(_)))
        && !has(|own| matches!(own, HdfMessage::DataLayout(_))))
}

/// What a path leads to from a group, unless that is nothing.
fn target_at(start: &Group, path: &str) -> Result<Option<Target>> {
    let mut names: Vec<&str> = path.split('/').filter(|name| !name.is_empty()).collect();
    let Some(last) = names.pop() else { return Ok(Some(Target::Group(start.clone()))) };
    let Ok(parent) = names.into_iter().try_fold(start.clone(), |group, name| group.group(name)) else {
        return Ok(None);
    };
    match parent.dataset(last) {
        Ok(dataset) => Ok(Some(Target::Dataset(dataset.into()))),
        Err(ReaderError::DatasetNotFound(_)) => Ok(parent.group(last).ok().map(Target::Group)),
        Err(error) => Err(reason(&error)),
    }
}

impl Walk<'_> {
    fn follow_links(&mut self) -> Result<()> {
        while let Some(next) = self.pending.pop_front() {
            self.input.options().check()?;
            check_count(&self.found)?;
            let added = self.target(&next).and_then(|found| match found {
                Some((file, target)) => self.add(&file, target, &next.path),
                None => Ok(()),
            });
            if let Err(error) = added {
                let content = Content::Unreadable(error.to_string());
                self.found.members.push(Member { name: next.path, content, ..Member::default() });
            }
        }
        Ok(())
    }

    /// A dataset in another file may have its scales outside the group that the link leads to. They are listed under
    /// that file's name.
    fn add_scales_of_linked_files(&mut self) -> Result<()> {
        let with_scales = self.found.objects.values().filter(|own| !own.attached_scales().is_empty());
        let files: BTreeMap<PathBuf, Arc<File>> =
            with_scales.map(|own| (own.file.path.clone(), own.file.clone())).collect();
        let listed = self.found.members.len();
        let aliases = self.aliases.len();
        let groups = self.found.groups.clone();
        for (path, file) in files {
            let name = format!("{}:", path.file_name().unwrap_or_default().to_string_lossy());
            self.add(&file, Target::Group(file.reader.root_group().map_err(failure)?), &name)?;
        }
        self.follow_links()?;
        let scales = self.found.members.split_off(listed).into_iter().filter(is_scale);
        self.found.members.extend(scales.map(|scale| Member { is_alias: true, ..scale }));
        self.aliases.truncate(aliases);
        self.found.groups = groups;
        Ok(())
    }

    fn target(&mut self, Pending { file, group, link, .. }: &Pending) -> Result<Option<(Arc<File>, Target)>> {
        match &link.target {
            LinkTarget::Hard { address } if is_named_type(&file.reader, *address)? => Ok(None),
            LinkTarget::Hard { .. } | LinkTarget::Soft { .. } => {
                Ok(target_at(group, &link.name)?.map(|target| (file.clone(), target)))
            }
            LinkTarget::External { filename, path } => {
                let mut follow = || {
                    let other = self.linked_file(file, filename)?;
                    let target = target_at(&other.reader.root_group().map_err(failure)?, path)?;
                    Ok(Some((other, target.ok_or_else(|| Error::invalid(format!("it has no '{path}'")))?)))
                };
                follow().map_err(|error: Error| {
                    error.within(format!("its external link to {}", filename.escape_debug()))
                })
            }
        }
    }

    /// As the HDF5 library does, it looks beside the file that has the link, and then in the working folder.
    fn linked_file(&mut self, from: &File, name: &str) -> Result<Arc<File>> {
        let bare = Path::new(name).file_name().unwrap_or_default();
        let places = [from.folder().join(name), from.folder().join(bare), name.into()];
        let path = places
            .iter()
            .find(|place| place.is_file())
            .ok_or_else(|| Error::invalid("there is no such file"))?;
        let path = path.canonicalize()?;
        if let Some(known) = self.files.get(&path) {
            return Ok(known.clone());
        }
        let input = Input::open_within(&path, self.input.limit)?;
        ensure!(has_signature(&input), "it does not begin as an HDF5 file does");
        let file = Arc::new(File::open(&input)?);
        self.files.insert(path, file.clone());
        Ok(file)
    }

    fn add(&mut self, file: &Arc<File>, target: Target, path: &str) -> Result<()> {
        let address = match &target {
            Target::Group(group) => group.address(),
            Target::Dataset(dataset) => dataset.address(),
        };
        if let Some(first) = self.seen.get(&(file.path.clone(), address)) {
            self.aliases.push(Alias { name: path.into(), of: first.clone() });
            return Ok(());
        }
        match target {
            Target::Group(group) => self.add_group(file, group, path)?,
            Target::Dataset(dataset) => {
                let object = Object::new(file.clone(), *dataset)?;
                self.found.members.push(object.member(path));
                self.found.objects.insert(path.into(), object.into());
            }
        }
        self.seen.insert((file.path.clone(), address), path.into());
        Ok(())
    }

    fn add_group(&mut self, file: &Arc<File>, group: Group, path: &str) -> Result<()> {
        let own =
            attributes(&group.attributes().unwrap_or_default(), &group.raw_attributes().unwrap_or_default());
        let group = Arc::new(group);
        for link in links::of_group(&file.reader, group.address()).map_err(failure)?.into_iter().rev() {
            let is_hard = matches!(link.target, LinkTarget::Hard { .. });
            let path = if path.is_empty() { link.name.clone() } else { format!("{path}/{}", link.name) };
            let pending = Pending { file: file.clone(), group: group.clone(), path, link };
            if is_hard { self.pending.push_front(pending) } else { self.pending.push_back(pending) }
        }
        self.found.groups.insert(path.into(), own);
        Ok(())
    }
}
