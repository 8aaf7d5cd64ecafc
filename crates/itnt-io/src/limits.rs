//! The sizes past which a file is refused at once. Those of trains are in [`tt_core::limits`].

/// The most bytes that a compressed file, an archive or standard input may expand to. A third of the memory
/// limit applies if that is less.
pub const MAX_DECOMPRESSED: u64 = 8 << 30;
/// The most clauses, terms or edges that a header may announce.
pub const MAX_TERMS: u64 = 100_000_000;
/// The most literals of one clause.
pub const MAX_CLAUSE: usize = 1_000_000;
/// The most values of a dense export.
pub const MAX_EXPORT: u64 = 1 << 34;
/// The most bytes that the values of a chunked or packed array may take once they are decoded. Past 256 MiB they go
/// to a temporary file.
pub const MAX_DECODED: u64 = 1 << 38;
/// The most points of an array of patches. Writing so many takes a day.
pub const MAX_PATCHED: u64 = 1 << 42;
