//! The tuned numbers by which several modules decide. Errors are relative, in the l2 norm.

/// The roundoff of one operation on a train. No step is asked for less, and no tolerance can forbid it.
pub const ROUNDOFF: f64 = 1e-14;
/// The roundoff of a chain of such operations. An error below it says nothing about a method.
pub const CHAIN_ROUNDOFF: f64 = 1e-13;
/// An error below this is never a reason for doubt, or for more work that nobody asked for.
pub const NEGLIGIBLE: f64 = 1e-9;
/// Where no accuracy was asked for, an error above this is worth a warning.
pub const NOTABLE_ERROR: f64 = 1e-6;
/// A sampled result with an error above this may be fitting noise.
pub const POOR_ERROR: f64 = 0.3;
/// Up to this product of ranks, forming a product and rounding it is as fast as anything.
pub const EXACT_RANK: usize = 64;
/// The largest error at any point of a train is taken to be at most this many times its mean error.
pub const PEAK_FACTOR: f64 = 100.0;
/// Numbers that often stand for missing data.
pub const CUSTOMARY_MARKERS: [f64; 9] =
    [-999.0, -9999.0, -99999.0, -999_999.0, 9999.0, 99999.0, -32767.0, -32768.0, -999.9];
/// A value that lies this many times the range of all others away from them is unlikely to be data.
pub const MARKER_GAP: f64 = 5.0;
