//! The bounds of columns.

use std::time::Duration;

/// The first bytes of a cell, which are kept beside its versions. A salt and a tag fit, so the
/// rest is exactly one block, and a trimmed block has no rest at all.
pub const LEAD_LEN: usize = 40;
/// The largest block.
pub const MAX_BLOCK_LEN: u32 = 64 * 1024;
/// The most blocks in one sum.
pub const MAX_MEMBERS: u8 = 32;
/// The most bytes of blocks in one column, which stays below ext4's limit on a file.
pub(crate) const MAX_COLUMN_LEN: u64 = 15 << 40;
/// The most operations in one call.
pub const MAX_OPS: usize = 2048;
/// The most bytes of blocks that one call may name, whether it reads or writes them.
pub(super) const MAX_CALL_LEN: usize = 1 << 20;
/// A block with this many unsettled writes takes no further swap.
pub(super) const MAX_KEPT: usize = 16;
/// Δs that a cell may keep although they are too short to be those of sealed blocks.
pub(super) const KEPT_SHORT: usize = 64;
/// The most cells in one listing. The next listing begins at least this far on.
pub const LIST_WINDOW: u64 = 4096;
/// Heads that are read together, since neighbours are usually wanted next.
pub(super) const HEADS_READ: u64 = 32;
/// The most buffers in one write to the array, well below any system's limit.
pub(super) const MAX_RUN_PIECES: usize = 512;
/// A call that replaces fewer bytes than this journals them, which costs a sync less.
pub(super) const MIN_BULK_LEN: usize = 64 * 1024;
/// When this many bytes of a column's bodies have been replaced in bulk, their space is freed.
pub(super) const MAX_DOUBLED_LEN: usize = 16 << 20;
/// A journal that has grown by this much is emptied into the array. It bounds memory too.
pub(super) const MAX_JOURNAL_LEN: u64 = 8 << 20;
/// A drive's last bytes, as many as this many cells have, are only for trimming a row.
pub(super) const TRIMMING_CELLS: u64 = 32;
/// The longest frame that is read back from a journal.
pub(super) const MAX_FRAME_LEN: usize = 1 << 30;
/// The most calls that share one sync.
pub(super) const MAX_GROUP: usize = 32;
/// The most calls that wait for one folder's columns. Further callers wait outside.
pub(super) const MAX_WAITING: usize = 256;
/// A column unused for this long gives back its journal's space and closes its files.
pub(super) const IDLE: Duration = Duration::from_secs(5);
/// How often a busy column looks whether its disk is full, and gives back that space if it is.
pub(super) const WEIGH_EVERY: Duration = Duration::from_secs(1);
/// The most columns of one folder in use at once. Each has a thread and five files.
pub(super) const MAX_OPEN: usize = 128;
/// How often the lock on a column's files is tried, since its last holder may be just closing.
pub(super) const LOCK_TRIES: usize = 20;
/// The pause between those tries.
pub(super) const LOCK_PAUSE: Duration = Duration::from_millis(50);
