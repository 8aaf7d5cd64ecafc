//! Defaults, and the sizes past which input is refused at once.

/// The relative l2 error aimed at when no tolerance is given.
pub const DEFAULT_TOL: f64 = 1e-12;
/// The rank cap when neither a cap nor a tolerance is given and the inputs' rank is no higher.
pub const DEFAULT_RANK: usize = 256;
/// The highest rank of a result or of a stored train.
pub const MAX_RANK: usize = 16_384;
/// The most sites of a train, and the most variables of a problem.
pub const MAX_SITES: usize = 100_000;
/// The most values of one site.
pub const MAX_SITE_DIM: usize = 1 << 20;
/// An axis has at most two to this power points.
pub const MAX_AXIS_BITS: u32 = 60;
/// The most values that are ever held as one dense array.
pub const MAX_DENSE: usize = 1 << 31;
/// The most points that statistics and operations along axes visit one by one. A pass over them takes about a minute.
pub const MAX_VISITED: f64 = (1u64 << 32) as f64;
/// A grid with missing points is visited to sum or search it, so it may have at most this many.
pub const MAX_MASKED: u64 = 1 << 36;
/// In a field of whole numbers, a value this near to one is read as that number. It lies far above the roundoff of a
/// train, and far below the ripples that a rank cap leaves.
pub const WHOLE_MARGIN: f64 = 1e-4;
