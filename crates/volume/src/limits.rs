//! Every bound on a size, a queue or a wait.

use std::time::Duration;

const MIB: usize = 1 << 20;

/// The largest volume.
pub(crate) const MAX_SIZE: u64 = 8 << 40;
/// The smallest block, and the default: the unit in which file systems write.
pub const MIN_BLOCK_LEN: u32 = 4096;
/// The most disks in a volume's code.
pub const MAX_DISKS: usize = 16;
/// The most seats in a layout: live, joining and out together. A survey has a bit for each.
pub(crate) const MAX_SEATS: usize = 64;
/// The most parity disks. The search for a liar tries every set of up to this many.
pub(crate) const MAX_TOLERANCE: usize = 4;
/// The latest Δs of one block that a survey takes from one disk, so that a liar cannot make it long.
pub(crate) const MAX_DELTAS: usize = 64;
/// The most bytes in one read or write.
pub(crate) const MAX_REQUEST_LEN: usize = 32 * MIB;

/// The blocks of about this many bytes of a request go to the disks together.
pub(crate) const PIECE_LEN: usize = MIB;
/// The pieces of one request that are under way at once.
pub(crate) const PIECES_AT_ONCE: usize = 4;
/// The calls under way to one disk. Whatever arrives meanwhile shares the next.
pub(crate) const CALLS_AT_ONCE: usize = 2;
/// How long a settle waits for a call that it can ride on.
pub(crate) const SETTLE_DELAY: Duration = Duration::from_millis(20);
/// Zeroing more rows than this first asks the disks which were ever written.
pub(crate) const MAX_BLIND_ROWS: u64 = 64;

/// How long a request goes on trying after its first setback.
pub(crate) const PATIENCE: Duration = Duration::from_secs(20);
/// The longest pause after losing a race. The bound doubles from a millisecond up to this.
pub(crate) const MAX_BACKOFF: Duration = Duration::from_millis(64);
/// The pause after a failure that no change of layout could mend.
pub(crate) const RETRY_PAUSE: Duration = Duration::from_millis(200);
/// A disk that fails one request this often is evicted, even if it answers a roll call.
pub(crate) const MAX_STRIKES: u32 = 3;
/// A disk that took this long to fail gets no second chance.
pub(crate) const SLOW_FAILURE: Duration = Duration::from_secs(4);
/// How long the authority may take to answer.
pub(crate) const AUTHORITY_WAIT: Duration = Duration::from_secs(15);
/// A restored index may lack this many epochs. A disk that claims more is lying.
pub(crate) const MAX_EPOCH_GAP: u64 = 1 << 16;

/// The NBD clients served at once. Further ones wait to be accepted.
pub(crate) const MAX_CONNECTIONS: usize = 64;
/// How long an NBD client may take to negotiate.
pub(crate) const NEGOTIATION_WAIT: Duration = Duration::from_secs(30);
/// How long a new NBD connection waits to hear of a resize.
pub(crate) const REFRESH_WAIT: Duration = Duration::from_secs(1);
/// The longest option that is read: a name of 4096 bytes, and room for what goes with it.
pub(crate) const MAX_OPTION_LEN: u32 = 8192;
/// The bytes of one connection's requests that are under way.
pub(crate) const CONNECTION_BUDGET: usize = MAX_REQUEST_LEN;
/// The least that a request counts against that, which allows 256 at once.
pub(crate) const MIN_REQUEST_COST: usize = CONNECTION_BUDGET / 256;
/// The size of a connection's buffer in each direction.
pub(crate) const SOCKET_BUFFER: usize = 64 * 1024;
/// How long a stopping server waits for the requests under way.
pub(crate) const DRAIN_WAIT: Duration = Duration::from_secs(5);
