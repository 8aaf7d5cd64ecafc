//! Opening anything that holds one field.

use std::path::Path;

use tt_core::{AnyField, Doubt, Options, Result};

use crate::{Array, Encoded, Input, Kind, load_from, read};

/// What a path holds.
#[derive(Clone)]
#[non_exhaustive]
pub enum Opened {
    /// A train.
    Train(AnyField),
    /// An array of patches.
    #[cfg(feature = "zarr")]
    Patches(std::sync::Arc<crate::Patches>),
    /// A plain array.
    Array(Array),
}

impl Opened {
    /// What an input holds. `encoder` names its format, unless that is to be detected.
    pub fn of(input: &Input, encoder: Option<&str>) -> Result<Self> {
        #[cfg(feature = "zarr")]
        if encoder.is_none_or(|name| name == "zarr")
            && let Some(patches) = crate::Patches::of(input)?
        {
            return Ok(Self::Patches(patches.into()));
        }
        match read(input, Kind::Field, encoder)? {
            Encoded::Array(array) => Ok(Self::Array(array)),
            other => {
                other.into_train().map(Self::Train).map_err(|error| error.within(input.path().display()))
            }
        }
    }

    /// What an input holds that [`load_from`] has refused with this error. For a `.tt` file, that error stands.
    pub fn other_than_train(input: &Input, not_a_train: tt_core::Error) -> Result<Self> {
        Self::of(input, None).map_err(|error| if input.extension() == "tt" { not_a_train } else { error })
    }
}

/// Opens a train, a store of patches, or any file with one field, and gives the doubts of its reader. A path such as
/// `run.zarr/T` or `run.nc/T` names one variable of several.
pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<(Opened, Vec<Doubt>)> {
    let input = Input::open_variable(path.as_ref(), options)?;
    match load_from(&input) {
        Ok(field) => Ok((Opened::Train(field), Vec::new())),
        Err(error) => Ok((Opened::other_than_train(&input, error)?, input.doubts())),
    }
}
