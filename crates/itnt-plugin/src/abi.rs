//! The structs of `include/itnt.h`, and its statuses as kinds of error.

pub use itnt_kit::abi::*;
use tt_core::ErrorKind;

/// The kinds of error, whose statuses count from 1.
pub const KINDS: [ErrorKind; 8] = [
    ErrorKind::Invalid,
    ErrorKind::Domain,
    ErrorKind::Limit,
    ErrorKind::Diverged,
    ErrorKind::Unsupported,
    ErrorKind::Cancelled,
    ErrorKind::Io,
    ErrorKind::Plugin,
];

pub fn status(kind: ErrorKind) -> Status {
    KINDS.iter().position(|&known| known == kind).map_or(KINDS.len(), |place| place + 1) as Status
}
