//! The file that an encoder reads.

use std::borrow::Cow;
use std::cell::RefCell;

use crate::{Error, ErrorKind, Params, Result, abi, ensure};

/// A file, with gzip and xz undone. It is lent for one call, and read only as far as the encoder asks.
pub struct Input {
    table: abi::Input,
    path: String,
    params: Params,
    pub(crate) warnings: RefCell<Vec<String>>,
}

impl Input {
    /// The table must stay valid for as long as the result lives.
    pub(crate) unsafe fn read(table: *const abi::Input) -> Result<Self> {
        // SAFETY: the caller vouches for the table.
        unsafe {
            let table = abi::read(table)?;
            let path = abi::text(table.path).unwrap_or_default();
            let params = Params::read(table.params, table.param_count)?;
            Ok(Self { table, path, params, warnings: RefCell::default() })
        }
    }

    /// The file's path.
    pub fn path(&self) -> &std::path::Path {
        self.path.as_ref()
    }

    /// The encoder's settings.
    pub fn params(&self) -> &Params {
        &self.params
    }

    /// The number of bytes.
    pub fn size(&self) -> u64 {
        // A host of the first edition lends the whole file, and states no other length.
        self.table.file_len.max(self.table.len as u64)
    }

    /// The start of the content: at least its first megabyte.
    pub fn head(&self) -> &[u8] {
        // SAFETY: the bytes are lent with the table.
        unsafe { abi::slice(self.table.bytes, self.table.len) }.unwrap_or_default()
    }

    /// Fills `out` with the bytes from `offset` on.
    pub fn read_at(&self, offset: u64, out: &mut [u8]) -> Result<()> {
        let end = offset.saturating_add(out.len() as u64);
        ensure!(end <= self.size(), "the file ends at byte {}, and {end} are needed", self.size());
        if let Some(bytes) = self.head().get(offset as usize..end as usize) {
            out.copy_from_slice(bytes);
            return Ok(());
        }
        let read = self.table.read.ok_or_else(|| Error::host_lacks("parts of a file"))?;
        // SAFETY: the table is valid during the call that lent it, and `out` has the stated length.
        match unsafe { read(self.table.context, offset, out.len(), out.as_mut_ptr()) } {
            abi::OK => Ok(()),
            status => Err(Error::new(ErrorKind::of(status), format!("cannot read at byte {offset}"))),
        }
    }

    /// The whole content. For a large file this makes a copy.
    pub fn bytes(&self) -> Result<Cow<'_, [u8]>> {
        if self.head().len() as u64 == self.size() {
            return Ok(self.head().into());
        }
        let mut bytes = Vec::new();
        let too_large = |_| Error::new(ErrorKind::Limit, "the file does not fit in memory");
        bytes.try_reserve_exact(self.size() as usize).map_err(too_large)?;
        bytes.resize(self.size() as usize, 0);
        self.read_at(0, &mut bytes)?;
        Ok(bytes.into())
    }

    /// The whole content as UTF-8 text, without a byte order mark.
    pub fn text(&self) -> Result<String> {
        let bytes = self.bytes()?;
        let text =
            str::from_utf8(&bytes).map_err(|error| format!("byte {} is not UTF-8", error.valid_up_to()))?;
        Ok(text.trim_start_matches('\u{feff}').into())
    }

    /// Notes something that the user should know about the file.
    pub fn warn(&self, warning: impl std::fmt::Display) {
        self.warnings.borrow_mut().push(warning.to_string());
    }
}
