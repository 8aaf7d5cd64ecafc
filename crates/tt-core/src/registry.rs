//! Operators by name, from built-ins and plugins alike.

use std::sync::Arc;

use dashmap::DashMap;
use dashmap::mapref::entry::Entry;

use crate::{Error, ErrorKind, Result, ensure};

/// The operators of one kind. It is safe to use from many threads.
pub struct Registry<O: ?Sized> {
    kind: &'static str,
    entries: DashMap<String, Registered<O>>,
}

/// An operator and where it came from.
#[non_exhaustive]
pub struct Registered<O: ?Sized> {
    /// Its name.
    pub name: String,
    /// The crate or library file that supplied it.
    pub source: String,
    /// The operator.
    pub operator: Arc<O>,
    /// A second source that was linked in with the same name.
    rival: Option<String>,
    yields: bool,
}

impl<O: ?Sized> Registered<O> {
    /// Whether it is a built-in that gives way to a plugin of the same name, as its name was free in an earlier
    /// release.
    pub fn yields(&self) -> bool {
        self.yields
    }
}

impl<O: ?Sized> Clone for Registered<O> {
    fn clone(&self) -> Self {
        let (name, source, rival) = (self.name.clone(), self.source.clone(), self.rival.clone());
        Self { name, source, operator: self.operator.clone(), rival, yields: self.yields }
    }
}

/// An operator linked into the program, as the `register_*` macros record it.
#[doc(hidden)]
pub struct Linked<O: ?Sized> {
    pub source: &'static str,
    pub make: fn() -> Arc<O>,
    pub yields: bool,
}

impl<O: ?Sized> Registry<O> {
    /// A registry of the linked operators. `kind` is the word for one of them in messages. Nothing can fail
    /// at link time, so a name that two of them share fails when it is used.
    pub fn linked<'a>(
        kind: &'static str,
        linked: impl Iterator<Item = &'a Linked<O>>,
        name: fn(&O) -> &str,
    ) -> Self
    where
        O: 'a,
    {
        let registry = Self { kind, entries: DashMap::new() };
        let (yielding, firm): (Vec<_>, Vec<_>) = linked.partition(|entry| entry.yields);
        for entry in yielding {
            let operator = (entry.make)();
            let name = name(&operator).to_owned();
            registry.entries.insert(
                name.clone(),
                Registered { name, source: entry.source.into(), operator, rival: None, yields: true },
            );
        }
        for entry in firm {
            let operator = (entry.make)();
            if registry.insert(name(&operator), entry.source, operator.clone()).is_err()
                && let Some(mut first) = registry.entries.get_mut(name(&operator))
            {
                first.rival = Some(entry.source.into());
            }
        }
        registry
    }

    fn clash(&self, name: &str, first: &str, second: &str) -> Error {
        let message = format!("the {} '{name}' is defined by both {first} and {second}", self.kind);
        Error::new(ErrorKind::Plugin, message)
    }

    /// Adds an operator. A name that is taken is an error that names both sources, unless its holder
    /// [yields](Registered::yields).
    pub fn insert(&self, name: &str, source: &str, operator: Arc<O>) -> Result<()> {
        ensure!(!name.is_empty(), "{source} defines a {} with no name", self.kind);
        match self.entries.entry(name.into()) {
            Entry::Occupied(taken) if !taken.get().yields => {
                Err(self.clash(name, &taken.get().source, source))
            }
            entry => {
                entry.insert(Registered {
                    name: name.into(),
                    source: source.into(),
                    operator,
                    rival: None,
                    yields: false,
                });
                Ok(())
            }
        }
    }

    /// Fails as [`Registry::insert`] would, and adds nothing.
    pub fn check_free(&self, name: &str, source: &str) -> Result<()> {
        self.entries
            .get(name)
            .filter(|taken| !taken.yields)
            .map_or(Ok(()), |taken| Err(self.clash(name, &taken.source, source)))
    }

    /// The operator of this name. The error for an unknown name lists the known ones.
    pub fn get(&self, name: &str) -> Result<Arc<O>> {
        let Some(entry) = self.entries.get(name).map(|entry| entry.clone()) else {
            let names = self.list().into_iter().map(|entry| entry.name);
            let known: Vec<String> = names.filter(|name| name.starts_with(char::is_alphabetic)).collect();
            return Err(Error::invalid(format!(
                "unknown {} '{name}'; known: {}",
                self.kind,
                known.join(", ")
            )));
        };
        entry.rival.map_or(Ok(entry.operator), |rival| Err(self.clash(name, &entry.source, &rival)))
    }

    /// Every operator, by name.
    pub fn list(&self) -> Vec<Registered<O>> {
        let mut all: Vec<_> = self.entries.iter().map(|entry| entry.clone()).collect();
        all.sort_by(|a, b| a.name.cmp(&b.name));
        all
    }
}

/// Records operators of one kind with `inventory`. The `register_*` macros expand to this.
#[doc(hidden)]
#[macro_export]
macro_rules! link_operators {
    ($entry:path; $($operator:expr),+) => { $crate::link_operators!($entry, yields: false; $($operator),+); };
    ($entry:path, yields: $yields:expr; $($operator:expr),+) => {
        $($crate::inventory::submit! {
            $entry($crate::Linked {
                source: env!("CARGO_PKG_NAME"),
                make: || ::std::sync::Arc::new($operator),
                yields: $yields,
            })
        })+
    };
}
