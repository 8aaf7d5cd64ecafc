//! What the patches that were written add up to.

use serde::{Deserialize, Serialize};
use tt_core::{Digest, Distance, Error, Result};

use crate::array::Extremes;

/// What some patches that were written add up to. [`Draft::end`](crate::Draft::end) takes that of all.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tally {
    pub(super) patches: u64,
    pub(super) bytes: u64,
    /// The distance from the values that were given, and that from the original data.
    pub(super) added: Distance,
    pub(super) total: Distance,
    /// The digest of the given values, or of their real parts, and the norm of any imaginary ones.
    pub(super) digest: Digest,
    pub(super) imaginary_norm: f64,
    pub(super) extremes: Extremes,
    /// The key and the bytes of each chunk, where the store has no folder.
    pub(super) chunks: Vec<(String, Vec<u8>)>,
}

impl Default for Tally {
    fn default() -> Self {
        Self {
            patches: 0,
            bytes: 0,
            added: Distance::default(),
            total: Distance::default(),
            digest: Digest::NONE,
            imaginary_norm: 0.0,
            extremes: Extremes::NONE,
            chunks: Vec::new(),
        }
    }
}

impl Tally {
    /// Takes in that of other patches.
    pub fn merge(&mut self, mut other: Self) {
        self.patches += other.patches;
        self.bytes += other.bytes;
        self.added = self.added.beside(other.added);
        self.total = self.total.beside(other.total);
        self.digest = self.digest.merged(other.digest);
        self.imaginary_norm = self.imaginary_norm.hypot(other.imaginary_norm);
        self.extremes.merge(other.extremes);
        self.chunks.append(&mut other.chunks);
    }

    pub(super) fn norm(&self) -> f64 {
        self.digest.norm().hypot(self.imaginary_norm)
    }

    /// Bytes for another process of the same release.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        to_bytes(self)
    }

    /// The reverse of [`Tally::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        from_bytes(bytes)
    }
}

pub(super) fn to_bytes(value: &impl Serialize) -> Result<Vec<u8>> {
    bincode::serde::encode_to_vec(value, bincode::config::standard())
        .map_err(|error| Error::invalid(error.to_string()))
}

pub(super) fn from_bytes<V: serde::de::DeserializeOwned>(bytes: &[u8]) -> Result<V> {
    let decoded = bincode::serde::decode_from_slice(bytes, bincode::config::standard());
    decoded
        .map(|(value, _)| value)
        .map_err(|error| Error::invalid(format!("a worker has another release of itnt: {error}")))
}
