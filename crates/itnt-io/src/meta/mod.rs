//! What describes an array besides its values: attributes, coordinates, dates, and the conventions by which stored
//! numbers become values. All of it travels as labels.

mod attributes;
mod auxiliary;
mod coordinate;
pub(crate) mod json;
mod series;
mod time;
mod unpacking;

pub use attributes::without_bookkeeping;
pub(crate) use attributes::{Attributes, DTYPE, NAME};
pub use auxiliary::Auxiliary;
pub use coordinate::Coordinate;
pub(crate) use coordinate::{MAX_LISTED, counted, uncounted};
pub(crate) use series::Series;
pub use unpacking::Unpacking;
pub(crate) use unpacking::{PACKING, RANGES};
