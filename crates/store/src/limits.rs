//! The bounds on bodies, disks and upkeep.

use std::time::Duration;

/// A body up to this long lives in its record.
pub(crate) const INLINE_LEN: usize = 4 << 10;
/// A long body is cut into stripes of about this length.
pub(crate) const STRIPE_LEN: usize = 4 << 20;
/// Bytes that all writers together may hold, beyond one [`WRITE_STEP`] each.
pub(crate) const WRITE_BUDGET: usize = 32 << 20;
/// What any writer may hold. With the budget spent, it stores its bytes in pieces of this length.
pub(crate) const WRITE_STEP: usize = 256 << 10;
/// Shorter pieces are copied together, so that they do not pin the network's larger buffers.
pub(crate) const COALESCE_BELOW: usize = 8 << 10;
/// Times that a stripe is written again because the floor rose before its commit.
pub(crate) const REDO_ATTEMPTS: usize = 8;

/// Bytes that a reader asks of a disk at once.
pub(crate) const READ_STEP: u32 = 512 << 10;
/// How long a reader's steps may stand still because the client takes no bytes.
pub(crate) const READ_PAUSE: Duration = Duration::from_millis(250);
/// Steps that one reader may have under way.
pub(crate) const READ_AHEAD: usize = 6;
/// Steps that all readers together may have under way, beyond one each.
pub(crate) const READ_BUDGET: usize = 24;
/// Bytes of stripes that lack a disk, and that all readers together may hold whole.
pub(crate) const WHOLE_READ_BUDGET: usize = 32 << 20;
/// Steps that one reader may have under way, if the last is such a stripe.
pub(crate) const WHOLE_READ_AHEAD: usize = 2;
/// Extents found by one query: 128 GiB of full stripes. A longer read asks again on its way.
pub(crate) const LOCATED_EXTENTS: usize = 32_768;
/// Rows taken from the index at once.
pub(crate) const ROWS_PER_PAGE: usize = 4096;

/// How often each disk is probed, and the layout read again.
pub(crate) const WATCH_EVERY: Duration = Duration::from_secs(2);
/// How often the disks' labels are compared and mended.
pub(crate) const LABELS_EVERY: Duration = Duration::from_secs(5);
/// The longest wait for one disk's label.
pub(crate) const LABEL_WAIT: Duration = Duration::from_secs(8);
/// How long a start waits for the layout, before it goes on and answers "unavailable".
pub(crate) const START_WAIT: Duration = Duration::from_secs(3);
/// Attempts to change the layout while others change it too.
pub(crate) const LAYOUT_ATTEMPTS: usize = 16;
/// Addresses of removed disks that are remembered, so that old flags do not bring them back.
pub(crate) const REMOVED_ADDRESSES: usize = 256;
/// Bytes in a zone's name.
pub(crate) const ZONE_LEN: usize = 128;

/// How often a restored copy shows that it still runs, in seconds.
pub(crate) const COPY_BEAT_SECS: u64 = 600;
/// For how long after that the original keeps the stripes that the copy may read, in seconds.
pub(crate) const COPY_HOLD_SECS: u64 = 3600;

/// How long a node waits for reads that have begun to learn their stripes, before it reports.
pub(crate) const REPORT_WAIT: Duration = Duration::from_secs(5);
/// Stripes that one census holds in memory. A larger store is gone through in parts.
pub(crate) const CENSUS_STRIPES: usize = 1_500_000;
/// Times that a census begins again because another one overtook it.
pub(crate) const CENSUS_ATTEMPTS: usize = 5;
/// Stripe ids in one note.
pub(crate) const NOTE_STRIPES: usize = 4096;
/// References that one round of repacking holds in memory.
pub(crate) const REPACK_REFERENCES: usize = 250_000;
/// Stripes shorter than this waste space in file systems' blocks, and are merged.
pub(crate) const SMALL_STRIPE: u32 = 128 << 10;
/// Fewer small stripes than this are left as they are.
pub(crate) const SMALL_STRIPES_MERGED: usize = 8;
/// Index commits that upkeep has under way.
pub(crate) const UPKEEP_COMMITS: usize = 128;
/// Shelves that upkeep lists at once.
pub(crate) const UPKEEP_SHELVES: usize = 8;
/// Stripes that upkeep works on at once.
pub(crate) const UPKEEP_STRIPES: usize = 32;
/// Bytes of stripes that upkeep works on at once.
pub(crate) const UPKEEP_BYTES: u32 = 32 << 20;
/// Lost objects that are named. All are counted.
pub(crate) const LOST_NAMES: usize = 1000;
/// How often background upkeep looks for work.
pub(crate) const UPKEEP_TICK: Duration = Duration::from_secs(5);
/// A disk that has gone or come back more often than this is taken to be away, even while it answers.
pub(crate) const FLAPS: u32 = 6;
/// How long it must then be steady for that to be forgotten.
pub(crate) const STEADY_AFTER: Duration = Duration::from_secs(3600);
/// How soon background upkeep tries again what it could not finish.
pub(crate) const UPKEEP_RETRY: Duration = Duration::from_secs(60);
