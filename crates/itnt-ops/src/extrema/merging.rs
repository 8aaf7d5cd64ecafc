//! Dynamic programming over the cells of a train.
//!
//! If two prefixes leave functions that differ by a constant, only the higher can lead to the maximum. In a sum
//! of terms between neighbouring axes, that leaves as few prefixes as two axes have points, however many axes
//! there are.

use tt_core::{Options, Result, Subdivision};

/// The most cells of one depth, times their rank. It keeps memory independent of the grid.
const MAX_WIDTH: usize = 1 << 23;
/// The most cells of all depths, which takes a few seconds and a few hundred megabytes.
const MAX_CELLS: usize = 30_000_000;

/// Points among which are the `count` highest, or none if too many prefixes differ.
pub(super) fn contenders(
    tree: &Subdivision,
    rank: usize,
    count: usize,
    options: &Options,
) -> Result<Option<Vec<Vec<usize>>>> {
    let mut cells = tree.root();
    let mut total = 0;
    for site in tree.grid().sites() {
        options.check()?;
        total += cells.count() * site.dim;
        if cells.count() * site.dim * rank > MAX_WIDTH || total > MAX_CELLS {
            return Ok(None);
        }
        let children = tree.split(&cells);
        cells = children.select(&tree.undominated(&children, count));
    }
    Ok(Some((0..cells.count()).map(|cell| cells.prefix(cell)).collect()))
}
