//! Every bound of this crate.

use std::time::Duration;

/// Plain bytes under one tag in data and archive stripes: the least that a read must fetch.
pub const CHUNK_LEN: u32 = 16 << 10;
/// Plain bytes in one shard. A stripe is no longer, since it may have to narrow to one data shard.
pub const MAX_SHARD_LEN: u32 = 64 << 20;
/// Shards in one stripe, and places in one group.
pub(crate) const MAX_WIDTH: usize = 32;
/// Placement groups in a new store.
pub const GROUPS: u16 = 256;
/// Disks in one store. With more, [`GROUPS`] would be too few to load them evenly.
pub const MAX_DISKS: usize = 256;

/// Pieces shorter than this share a stripe with others that arrive together.
pub(crate) const PACK_BELOW: usize = 1 << 20;
/// A shared stripe takes no further piece once it is this long.
pub(crate) const PACK_LEN: usize = 4 << 20;
/// Shared stripes being written at once. Pieces that arrive meanwhile form the next.
pub(crate) const PACKS_IN_FLIGHT: usize = 2;
/// While one is being written, a shorter one than this waits for more, but only for this long.
pub(crate) const PACK_WORTH: usize = 512 << 10;
pub(crate) const PACK_PATIENCE: Duration = Duration::from_millis(50);
/// Pieces that may wait for a shared stripe.
pub(crate) const PACK_QUEUE: usize = 4096;

/// Attempts to write a stripe, each under a new id and without the disks that failed.
pub(crate) const WRITE_ATTEMPTS: usize = 4;
/// The least time that a write waits for its last shards once most are durable.
pub(crate) const STRAGGLER_WAIT: Duration = Duration::from_secs(3);
/// How long writes avoid a disk that failed one, if they can do without it.
pub(crate) const SHUN_FOR: Duration = Duration::from_secs(20);
/// The least and the most that a read waits before it races a disk by parity.
pub(crate) const RACE_AFTER: (Duration, Duration) =
    (Duration::from_millis(100), Duration::from_secs(2));
/// A race reads other slots' bytes, so a generation waits until its disk is plainly unwell.
pub(crate) const RACE_GENERATIONS_AFTER: Duration = Duration::from_secs(5);
/// A disk that does not answer a probe in this time is down.
pub(crate) const PROBE_WAIT: Duration = Duration::from_secs(8);

/// Bytes sealed between two yields to other tasks.
pub(crate) const YIELD_EVERY: usize = 1 << 20;
/// Names asked for in one page of a listing, and sent in one delete.
pub(crate) const LIST_PAGE: usize = 10_000;
/// Names taken from one shelf of one disk, so that a disk cannot list for ever.
pub(crate) const MAX_LISTED: usize = 4_000_000;
/// How long a disk may take to list a shelf, and how much longer for each true name on it.
pub(crate) const LIST_WAIT: Duration = Duration::from_secs(120);
pub(crate) const LIST_WAIT_FOR_EACH: Duration = Duration::from_millis(20);
/// Bad shards remembered for repair. Any more are left for the next scrub to find.
pub(crate) const MAX_SUSPECTS: usize = 10_000;
/// Accesses remembered for someone who watches them.
pub(crate) const TAP_LEN: usize = 8192;
/// How long accesses are recorded after that someone last asked.
pub(crate) const TAP_FOR: Duration = Duration::from_secs(30);
