//! Every bound of oblivious buckets in the store.

use std::ops::RangeInclusive;
use std::time::Duration;

/// Bytes in every cell between two nodes.
pub(super) const CELL_LEN: usize = 64 << 10;
/// Under a steady clock, each link carries one part in this many of what a tick reads.
pub(super) const LINK_SHARE: u64 = 4;
/// One request or reply, at most.
pub(super) const MAX_MESSAGE: usize = 8 << 20;
/// Requests of this node that wait for other nodes.
pub(super) const MAX_ASKED: usize = 4096;
/// Bytes of objects that a node may have asked for, or be sending, over one link.
pub(super) const LINK_BUDGET: u32 = 16 << 20;
/// How long a cell goes unanswered before it is sent again.
pub(super) const CELL_PATIENCE: Duration = Duration::from_secs(2);
/// How long a link tries to deliver one cell before it drops all that it holds.
pub(super) const LINK_PATIENCE: Duration = Duration::from_secs(7);

/// Under a steady clock the catalog is confirmed twice a tick, within these bounds.
pub(super) const CONFIRM_EVERY: RangeInclusive<Duration> =
    Duration::from_millis(20)..=Duration::from_millis(250);
/// How long a request waits for that: the end of one confirmation, and the whole of the next.
pub(super) const CONFIRM_PATIENCE: Duration = Duration::from_secs(12);

/// Nodes that share one tick's disk traffic.
pub(super) const RELAYS: usize = 3;
/// Bytes in one stripe of a generation, and in one job of a relay.
pub(super) const MAX_JOB: usize = 6 << 20;
/// Slots that one job reads at once.
pub(super) const READS_AT_ONCE: usize = 128;
/// How long a relay may take before another is drawn.
pub(super) const RELAY_PATIENCE: Duration = Duration::from_secs(15);
/// How long a relay that failed is left out of the draw.
pub(super) const RELAY_SHUNNED: Duration = Duration::from_secs(10);
/// Times that a tick writes its generation, if the cleaner keeps overtaking it.
pub(super) const WRITE_ATTEMPTS: usize = 4;

/// How long used-up generations wait for more, so that one flush of the archive frees several.
pub(super) const REAP_AFTER: Duration = Duration::from_millis(500);
/// Used-up generations that may wait. A tick that would add more waits for the archive instead.
pub(super) const MAX_SPENT: usize = 8;
/// How long it waits for that, before its requests are told to retry.
pub(super) const REAP_PATIENCE: Duration = Duration::from_secs(10);

/// How often a node checks who leads each bucket, and that the leader lives.
pub(super) const ROUND: Duration = Duration::from_secs(1);
/// The same while the store has no oblivious bucket.
pub(super) const IDLE_ROUND: Duration = Duration::from_secs(5);
/// How long a leader has to answer one check.
pub(super) const PING_PATIENCE: Duration = Duration::from_secs(2);
/// Checks that a leader may miss in a row before another node takes its buckets.
pub(super) const MISSES: u32 = 3;
/// How long the ticks that settle a bucket may stand still before whoever waits is told.
pub(super) const SETTLE_PATIENCE: Duration = Duration::from_secs(60);
/// How long a request looks for a leader. Ticks that it must wait for come on top.
pub(super) const LEADER_PATIENCE: Duration = Duration::from_secs(20);
/// The time allowed for each tick that a request may need, at least.
pub(super) const TICK_PATIENCE: Duration = Duration::from_secs(1);
/// The pause before something that failed is tried again.
pub(super) const RETRY_AFTER: Duration = Duration::from_millis(100);

/// Bytes that a writer sends, or a reader asks for, in one request. A whole number of any slot.
pub(super) const WINDOW: usize = 2 << 20;
/// Windows that one reader asks for at once.
pub(super) const READ_AHEAD: usize = 4;
/// Keys that one page of a scan looks at, so that it never holds up a tick for long.
pub(super) const SCAN_KEYS: usize = 4096;
/// Bytes after which a page of a scan ends.
pub(super) const SCAN_BYTES: usize = 2 << 20;
