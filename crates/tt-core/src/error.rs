//! The one error type of all itnt crates.

use std::fmt::Display;

/// A result whose error is an [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument or a file is malformed, or two arguments do not fit together.
    Invalid,
    /// A function was asked for a value outside its domain, or overflowed.
    Domain,
    /// The work would pass a size or memory limit.
    Limit,
    /// An iteration ran away.
    Diverged,
    /// The operator does not offer what was asked of it.
    Unsupported,
    /// The observer or a deadline stopped the work.
    Cancelled,
    /// Reading or writing failed.
    Io,
    /// A plugin could not be loaded, failed, or broke its contract.
    Plugin,
}

/// What a caller can change to get past an error. A front end words it in its own terms, such as a flag.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Remedy {
    /// Give a setting to an encoder.
    Setting {
        /// The encoder.
        encoder: String,
        /// The setting.
        key: String,
        /// Its value, or a word in capitals that stands for one.
        value: String,
    },
    /// Give a setting the value that the size of a raw file fits.
    Fit {
        /// The setting.
        key: String,
        /// Its value.
        value: String,
    },
    /// Say that this value marks missing data, or with `none` that no value does.
    Fill(String),
    /// Name the encoder.
    ChooseEncoder,
    /// Bind this name to a field or to an axis.
    Bind(String),
}

impl Remedy {
    /// The remedy of giving `key=value` to an encoder.
    pub fn setting(encoder: &str, key: &str, value: impl Display) -> Self {
        Self::Setting { encoder: encoder.into(), key: key.into(), value: value.to_string() }
    }
}

/// A failure, with a message that names its cause and place.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    point: Option<Vec<usize>>,
    remedies: Vec<Remedy>,
}

impl Error {
    /// An error of any kind.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), point: None, remedies: Vec::new() }
    }

    /// An error of the kind [`ErrorKind::Invalid`].
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    /// Puts `place`, such as a file name, before the message.
    #[must_use]
    pub fn within(mut self, place: impl Display) -> Self {
        self.message = format!("{place}: {}", self.message);
        self
    }

    /// Records the point, one digit a site, at which a function failed.
    #[must_use]
    pub fn at(mut self, point: Vec<usize>) -> Self {
        self.point = Some(point);
        self
    }

    /// Adds a way to get past the error.
    #[must_use]
    pub fn remedied_by(mut self, remedy: Remedy) -> Self {
        self.remedies.push(remedy);
        self
    }

    /// The ways to get past the error. Any one of them may do.
    pub fn remedies(&self) -> &[Remedy] {
        &self.remedies
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The point at which a function failed, if one is known.
    pub fn point(&self) -> Option<&[usize]> {
        self.point.as_deref()
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::new(ErrorKind::Io, error.to_string())
    }
}

/// Returns an [`ErrorKind::Invalid`] error with a formatted message unless the condition holds.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::invalid(format!($($message)+)));
        }
    };
}
