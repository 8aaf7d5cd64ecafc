//! What the user asked for.

use std::collections::BTreeMap;
use std::str::FromStr;

use crate::{Error, ErrorKind, Host, Result, abi};

/// An operator's settings, as in `name:key=value`.
#[derive(Clone, Debug, Default)]
pub struct Params(BTreeMap<String, String>);

impl Params {
    /// The pointers must be valid as the header describes them.
    pub(crate) unsafe fn read(params: *const abi::Param, count: usize) -> Result<Self> {
        // SAFETY: the caller vouches for the pointers.
        unsafe {
            let pairs = abi::slice(params, count)?.iter();
            Ok(Self(pairs.filter_map(|param| abi::text(param.key).zip(abi::text(param.value))).collect()))
        }
    }

    /// The setting of this name, if it was given.
    pub fn get<T: FromStr>(&self, key: &str) -> Result<Option<T>> {
        let parse = |text: &String| {
            text.parse()
                .map_err(|_| Error::invalid(format!("'{text}' is no valid value of the setting '{key}'")))
        };
        self.0.get(key).map(parse).transpose()
    }

    /// Fails if a setting was given that the operator `owner` does not know.
    pub fn allow(&self, owner: &str, known: &[&str]) -> Result<()> {
        let Some(key) = self.0.keys().find(|key| !known.contains(&key.as_str())) else { return Ok(()) };
        Err(Error::invalid(format!("'{owner}' has no setting '{key}'; known: {}", known.join(", "))))
    }
}

/// The accuracy, the seed and the settings of one call. It is lent for that call only.
pub struct Options {
    pub(crate) table: abi::Options,
    params: Params,
}

impl Options {
    /// The table must stay valid for as long as the result lives.
    pub(crate) unsafe fn read(table: *const abi::Options) -> Result<Self> {
        // SAFETY: the caller vouches for the table.
        unsafe {
            let table = abi::read(table)?;
            let params = Params::read(table.params, table.param_count)?;
            // The settings are the operator's own, so the host must not get them back with a request.
            Ok(Self { table: abi::Options { size: size_of_val(&table), param_count: 0, ..table }, params })
        }
    }

    /// The rank that no result may pass, if the user gave one.
    pub fn max_rank(&self) -> Option<usize> {
        Some(self.table.max_rank).filter(|&rank| rank > 0)
    }

    /// The relative l2 error to stay within, if the user gave one.
    pub fn tol(&self) -> Option<f64> {
        Some(self.table.tol).filter(|&tol| tol >= 0.0)
    }

    /// The seed of all randomness.
    pub fn seed(&self) -> u64 {
        self.table.seed
    }

    /// The operator's settings.
    pub fn params(&self) -> &Params {
        &self.params
    }

    /// Reports progress, and fails if the work should stop. Pass that error on.
    pub fn progress(&self, stage: &str, done: usize, total: usize) -> Result<()> {
        let stage = abi::c_string(stage);
        // SAFETY: the table is valid during the call that lent it.
        let stop =
            self.table.progress.map(|tell| unsafe { tell(self.table.context, stage.as_ptr(), done, total) });
        if stop.unwrap_or(0) == 0 { Ok(()) } else { Err(Error::new(ErrorKind::Cancelled, "cancelled")) }
    }

    /// The host's arithmetic on trains and matrices, at this accuracy.
    pub fn host(&self) -> Result<Host<'_>> {
        if self.table.host.is_null() {
            return Err(Error::host_lacks("its arithmetic"));
        }
        // SAFETY: the host's table is lent with the options.
        unsafe { Host::read(self.table.host, self) }
    }
}
