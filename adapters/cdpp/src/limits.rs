//! Bounds on what a model may ask for. Each is far above real use and is checked before the work that it bounds.

/// Bytes in one source file.
pub(crate) const FILE_BYTES: u64 = 256 << 20;
/// Bytes that all the macro uses of a model may expand to.
pub(crate) const EXPANSION_BYTES: usize = 32 << 20;
/// Words in a model, after expansion.
pub(crate) const WORDS: usize = 4_000_000;
/// Macros within macros.
pub(crate) const MACRO_DEPTH: usize = 32;
/// Brackets and calls within a rule, and coupled models within coupled models. It keeps recursion off the stack's end.
pub(crate) const NESTING: usize = 200;
/// Coordinates of a cell.
pub(crate) const DIMENSIONS: usize = 32;
/// Cells and atomic models, in all.
pub(crate) const CELLS: usize = 50_000_000;
/// Cells times their ports and state variables, in all.
pub(crate) const CELL_VALUES: usize = 250_000_000;
/// Entries in a space's table of neighbours, which has a row for each way that a cell can lie near the border.
pub(crate) const NEIGHBOR_TABLE: usize = 50_000_000;
/// Cells that the zones of one space name, counting overlaps.
pub(crate) const ZONE_CELLS: usize = 10 * CELLS;
/// Links followed while flattening the model.
pub(crate) const LINK_HOPS: usize = 10_000_000;
/// Distinct tuples in one partition's run.
pub(crate) const TUPLES: usize = 4_000_000;
/// Partitions of one model.
pub(crate) const PARTITIONS: usize = 1024;
