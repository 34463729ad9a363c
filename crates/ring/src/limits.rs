//! Every bound on a size, a queue or a wait.

use std::time::Duration;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

const fn millis(n: u64) -> Duration {
    Duration::from_millis(n)
}

// Requests.
pub(crate) const KEY_BYTES: usize = 8 * KIB;
pub(crate) const COMMAND_BYTES: usize = 8 * MIB;
/// The longest request or reply that a [`Transport`](crate::Transport) must carry.
pub const MESSAGE_BYTES: usize = 96 * MIB;
pub(crate) const PAGE_BYTES: usize = 8 * MIB;
pub(crate) const PAGE_ENTRIES: usize = 16 * KIB;
/// A longer reply is not kept for a retry, which then learns only that its outcome is unknown.
pub(crate) const KEPT_REPLY_BYTES: usize = 64 * KIB;
pub(crate) const REQUEST_WAIT: Duration = millis(5_000);
/// One try at one node. A range with a single voter has nowhere else to try, and gets longer.
pub(crate) const ATTEMPT_WAIT: Duration = millis(2_000);
pub(crate) const LONE_WAIT: Duration = millis(60_000);
pub(crate) const SERVICE_WAIT: Duration = millis(30_000);
pub(crate) const FIRST_RETRY: Duration = millis(2);
pub(crate) const LAST_RETRY: Duration = millis(100);
pub(crate) const HOPS: usize = 32;
pub(crate) const HINTS: usize = 3;
pub(crate) const CACHED_ROUTES: usize = 64 * KIB;

// Raft.
pub(crate) const QUEUED_PROPOSALS: usize = 8 * KIB;
pub(crate) const ENTRY_BYTES: usize = MIB;
pub(crate) const ENTRY_OPS: usize = KIB;
pub(crate) const APPEND_BYTES: usize = 2 * MIB;
pub(crate) const APPEND_WAIT: Duration = millis(5_000);
pub(crate) const LEASE: Duration = millis(800);
/// Log entries kept in memory for followers that lag: alone, in a cluster, and while a snapshot
/// is on its way to a replica that will need what follows it.
pub(crate) const LONE_LOG_BYTES: usize = 2 * MIB;
pub(crate) const LOG_BYTES: usize = 32 * MIB;
pub(crate) const CATCH_UP_LOG_BYTES: usize = 128 * MIB;
/// Rows travel in chunks of this size, in snapshots and handoffs.
pub(crate) const CHUNK_BYTES: usize = 512 * KIB;
pub(crate) const CHUNK_ROWS: usize = KIB;
/// Keys whose rows one step drops after a handoff, if they fit a chunk.
pub(crate) const SWEPT_KEYS: u64 = 256;
pub(crate) const CHUNK_WAIT: Duration = millis(30_000);

// Local storage.
pub(crate) const CACHE_BYTES: usize = 24 * MIB;
pub(crate) const CHECKPOINT_BYTES: usize = 12 * MIB;
/// Commands wait while this many checkpoints' worth of rows is in memory.
pub(crate) const CHECKPOINT_BACKLOG: usize = 2;
/// How long a checkpoint waits for the archive, so that a restart can replay what is not in it.
pub(crate) const CHECKPOINT_PATIENCE: Duration = millis(1_000);
pub(crate) const DISCARDED_ROWS: usize = 32 * KIB;
pub(crate) const FULL_RETRY: Duration = millis(500);
pub(crate) const RETIRED_RANGES: usize = 8 * KIB;

// Watching peers.
pub(crate) const TICK: Duration = millis(100);
pub(crate) const PING_EVERY: Duration = millis(200);
pub(crate) const DOWN_AFTER: Duration = millis(1_000);
/// After this long with no change, a node looks at its replicas less often than every tick.
pub(crate) const LULL_AFTER: Duration = millis(2_000);
pub(crate) const IDLE_LOOK_EVERY: Duration = millis(2_000);
pub(crate) const ELECTION_RETRY: Duration = millis(300);
pub(crate) const SLOWEST_ELECTION: Duration = millis(2_000);
/// A replica or a handoff that hears nothing for this long asks whether it is still wanted.
pub(crate) const DOUBT_AFTER: Duration = millis(3_000);

// Upkeep.
pub(crate) const UPKEEP_RETRY: Duration = millis(250);
pub(crate) const FIRST_STABILISE: Duration = millis(1_000);
pub(crate) const SLOWEST_STABILISE: Duration = millis(64_000);
pub(crate) const FINGERS: usize = 40;
/// For each of `range_items`, how long a range that is a little short waits before it asks for more.
pub(crate) const SHORT_PATIENCE: Duration = millis(1);
/// A handoff freezes its interval once this few rows are left to send, and gives up at that many.
pub(crate) const FREEZE_ROWS: usize = 256;
pub(crate) const CHANGED_ROWS: usize = 512 * KIB;
pub(crate) const CATCH_UP_PASSES: usize = 8;
pub(crate) const SURVEY_EVERY: Duration = millis(2_000);
pub(crate) const MOVES: usize = 8;
/// Nodes that one try at a split asks to stand in for those that are down.
pub(crate) const SPARES_ASKED: usize = 8;
/// Copying one range, to a new replica or to the archive.
pub(crate) const COPY_WAIT: Duration = millis(3_600_000);
/// Removing a node fails when no range has moved for this long.
pub(crate) const DRAIN_PATIENCE: Duration = millis(600_000);
pub(crate) const JOIN_WAIT: Duration = millis(20_000);

// The archive.
pub(crate) const ARCHIVE_EVERY: Duration = millis(400);
pub(crate) const RECORD_BODY_BYTES: usize = 4 * MIB;
pub(crate) const RECORD_CLAIM_BYTES: usize = 3 * MIB;
pub(crate) const RECORD_READERS: usize = 16;
/// The records that a lone node reads at its start, to see that its folder is not out of date.
pub(crate) const VETTED_RECORDS: usize = 256;
/// The starts for which that is still done later, if the disks were away.
pub(crate) const KEPT_ABSENCES: usize = 16;
/// Effects kept for the archive. Beyond this a range drops them, and writes a snapshot instead.
pub(crate) const JOURNAL_BYTES: usize = 96 * MIB;
pub(crate) const SNAPSHOT_WRITERS: usize = 2;
pub(crate) const FLUSH_WAIT: Duration = millis(15_000);
/// What a record costs on the disks however short it is.
pub(crate) const RECORD_WEIGHT: u64 = 32 * KIB as u64;
/// The archive is compacted when it outweighs twice the index by this much.
pub(crate) const ARCHIVE_SLACK: u64 = 8 * MIB as u64;
pub(crate) const WEIGH_EVERY: Duration = millis(60_000);
pub(crate) const RESTORE_TRIES: usize = 3;
