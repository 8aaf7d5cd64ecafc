//! Errors, as they cross the interface.

use std::fmt;

use crate::abi::Status;

/// A result with the kit's error.
pub type Result<T> = std::result::Result<T, Error>;

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The input or a setting is wrong.
    Invalid = 1,
    /// A value is outside a function's domain.
    Domain,
    /// The work would pass a limit.
    Limit,
    /// An iteration diverged.
    Diverged,
    /// The operator or the host cannot do this.
    Unsupported,
    /// The user or a time limit stopped the work.
    Cancelled,
    /// Reading or writing failed.
    Io,
    /// The plugin broke the contract.
    Plugin,
}

impl ErrorKind {
    pub(crate) fn of(status: Status) -> Self {
        use ErrorKind::{Cancelled, Diverged, Domain, Invalid, Io, Limit, Plugin, Unsupported};
        let kinds = [Invalid, Domain, Limit, Diverged, Unsupported, Cancelled, Io];
        kinds.into_iter().find(|&kind| kind as Status == status).unwrap_or(Plugin)
    }
}

/// A failure, with a message for the user.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// An error of any kind.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    /// An error in the input or a setting.
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    /// The same error with its place, such as a line, in front.
    #[must_use]
    pub fn within(self, place: impl fmt::Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }

    /// Its kind.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The error for a part of the interface that the host is too old to have.
    pub(crate) fn host_lacks(part: &str) -> Self {
        Self::new(ErrorKind::Unsupported, format!("this itnt does not lend plugins {part}; use a later itnt"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<String> for Error {
    fn from(message: String) -> Self {
        Self::invalid(message)
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::new(ErrorKind::Io, error.to_string())
    }
}

/// Returns an [`Error::invalid`] with this message unless the condition holds.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::invalid(format!($($message)+)));
        }
    };
}
