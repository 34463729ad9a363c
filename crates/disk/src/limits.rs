//! Every bound on a size, a queue or a wait.

use std::time::Duration;

const MIB: u64 = 1 << 20;

/// The longest shard.
pub const MAX_SHARD_LEN: usize = 65 * MIB as usize;
/// The longest stripe id in a shard's name.
pub(crate) const MAX_STRIPE_ID_LEN: usize = 64;
/// The longest label.
pub(crate) const MAX_LABEL_LEN: usize = MIB as usize;
/// The longest name of a label.
pub(crate) const MAX_LABEL_NAME_LEN: usize = 64;
/// The most shards in one page of a listing, whatever the caller asks for.
pub(crate) const MAX_PAGE: usize = 10_000;
/// No disk is believed to be larger than this: a pebibyte.
pub(crate) const MAX_CAPACITY: u64 = 1 << 50;

/// A disk keeps this fraction of its capacity as headroom.
pub(crate) const HEADROOM_DIVISOR: u64 = 16;
/// Headroom never exceeds this, so that a large drive gives up little.
pub(crate) const MAX_HEADROOM: u64 = 1024 * MIB;
/// Files count against a quota in whole units of this size, as they do on most drives.
pub(crate) const FILE_UNIT: u64 = 4096;

/// Threads that one folder may have waiting for reads.
pub(crate) const READ_THREADS: usize = 8;
/// The most that is allocated for a read before the file's length is known.
pub(crate) const MAX_READY_BUFFER: usize = 2 * MIB as usize;
/// Threads that one folder may have waiting for writes and syncs.
pub(crate) const WRITE_THREADS: usize = 16;
/// A folder's thread ends after this long without work.
pub(crate) const THREAD_IDLE: Duration = Duration::from_secs(10);
/// A drive that has work and finishes none for this long is hung, and its calls fail at once.
pub(crate) const MAX_STALL: Duration = Duration::from_secs(15);
/// How often a folder is searched for the leftovers of processes that died while writing.
pub(crate) const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

/// The deadline of a probe.
pub(crate) const PROBE_DEADLINE: Duration = Duration::from_secs(8);
/// The deadline of any other call, before the allowance for its size.
const DEADLINE: Duration = Duration::from_secs(30);
/// The slowest transfer that is waited for, in bytes a second.
const MIN_RATE: u64 = 128 * 1024;

/// The deadline of a call that moves up to `len` bytes.
pub(crate) fn deadline(len: usize) -> Duration {
    DEADLINE + Duration::from_secs(len.min(MAX_SHARD_LEN) as u64 / MIN_RATE)
}

/// Shards deleted under one deadline, and in one request to a daemon.
pub(crate) const DELETE_BATCH: usize = 256;
/// The bytes of shard reads that a daemon holds in memory, over all connections.
pub(crate) const MAX_READ_BYTES: usize = 1024 * MIB as usize;

/// The capacity reported for a bucket, which has no size of its own.
pub(crate) const S3_CAPACITY: u64 = 1024 * 1024 * MIB;
/// How long a bucket's marker is trusted before it is read again.
pub(crate) const S3_MARKER_TTL: Duration = Duration::from_secs(2);
/// Retries of a request that was throttled or met a server's or the network's error.
pub(crate) const S3_RETRIES: usize = 6;
/// The first pause before a retry. Later ones grow at random, up to twice the last.
pub(crate) const S3_FIRST_BACKOFF: Duration = Duration::from_millis(50);
/// The longest pause before a retry.
pub(crate) const S3_MAX_BACKOFF: Duration = Duration::from_secs(2);
/// Requests in flight to one bucket.
pub(crate) const S3_CONNECTIONS: usize = 64;
/// The most keys that S3 puts in a page of a listing.
pub(crate) const S3_PAGE: usize = 1000;
/// The longest listing or error that is accepted from an S3 server.
pub(crate) const S3_MAX_DOCUMENT_LEN: usize = 4 * MIB as usize;
