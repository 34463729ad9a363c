//! Every bound that a vault keeps.

use std::time::Duration;

/// The most members that a vault ever has, the writer and the retired included.
pub const MAX_MEMBERS: usize = 64;
/// The most disks under one vault.
pub const MAX_DISKS: usize = 15;
/// The most bytes in a member's name.
pub const MAX_MEMBER_NAME: usize = 32;
/// The most bytes in a stored name, or in the target of a link.
pub const MAX_NAME: usize = 1024;
/// The most names in one put. The catalogue may fill sooner.
pub const MAX_NAMES: usize = 1 << 20;
/// The most bytes between two slashes of a stored name: what file systems allow.
pub const MAX_NAME_PART: usize = 255;

/// The smallest block. The root must fit in one.
pub const MIN_BLOCK_SIZE: u32 = 16 << 10;
/// The largest block.
pub const MAX_BLOCK_SIZE: u32 = 256 << 10;
/// The fewest blocks in a vault.
pub const MIN_BLOCKS: u32 = 16;
/// The most blocks in a vault, which bounds a member's memory.
pub const MAX_BLOCKS: u32 = 1 << 18;
/// Slots for each block of capacity: one for the block, one for the version that replaces it,
/// and one for copies and the catalogue.
pub(crate) const SLOTS_PER_BLOCK: u32 = 3;
/// Further slots, so that even the smallest vault has room for two catalogues.
pub(crate) const SPARE_SLOTS: u32 = 64;
/// Bytes of the root that are kept for the signature and all members.
pub(crate) const ROOT_RESERVE: usize = 4096;
/// The most bytes with which the root lists one page of the catalogue.
pub(crate) const PAGE_LISTING_LEN: usize = 37;

/// Accesses in the first waves of a command.
pub(crate) const FIRST_WAVE: usize = 4;
/// A wave has one access for this many that the command has made, which bounds the padding.
pub(crate) const WAVE_GROWTH: u64 = 8;
/// A wave has one access for at least this many slots, so that members seldom collide.
pub(crate) const SLOTS_PER_ACCESS: u32 = 32;
/// Accesses in flight, unless the caller says otherwise.
pub const DEFAULT_IN_FLIGHT: usize = 64;
/// A read holds this many waves of blocks while it waits for an earlier block.
pub(crate) const READ_AHEAD_WAVES: usize = 4;
/// Blocks in the stirrer's buffer, unless the caller says otherwise.
pub const DEFAULT_BUFFER: usize = 16;
/// The most blocks in the stirrer's buffer.
pub const MAX_BUFFER: usize = 4096;
/// A member that knows this many copies of a block makes no more.
pub(crate) const MAX_COPIES: usize = 8;
/// A copy that is slow to fill is overwritten once in this many meetings.
pub(crate) const EVICT_ONE_IN: u32 = 8;
/// Hits that pay for one miss at a doubtful position.
pub(crate) const MISS_COST: u32 = 16;
/// The most hits that can be saved up.
pub(crate) const MAX_CREDIT: u32 = 4 * MISS_COST;

/// Prepares for one slot in one access, while disks disagree on the round.
pub(crate) const PREPARE_TRIES: usize = 3;
/// The most that one disk's word can raise a slot's round, so that a liar cannot use them up.
pub(crate) const MAX_ROUND_JUMP: u64 = 1 << 20;
/// Calls to one disk that may be unanswered. A further one waits, for as long as it is needed.
pub(crate) const CALLS_PER_DISK: usize = 8;
/// The shortest wait for the other disks, once a quorum has answered.
pub(crate) const GRACE: Duration = Duration::from_millis(100);
/// A disk that was late is not waited for in this many calls.
pub(crate) const LATE_CALLS: u32 = 64;
/// Swaps of the root that may fail in a row.
pub(crate) const ROOT_TRIES: u32 = 60;
/// The longest pause between two of them, in units of the time that one takes.
pub(crate) const MAX_BACKOFF: u32 = 32;
/// Accesses for one block, beyond one for each known position, before it counts as lost.
pub(crate) const FETCH_TRIES: usize = 24;
/// Swaps of one position that may fail in a scan.
pub(crate) const SCAN_TRIES: u32 = 24;
/// Reads of a scan that may find too few disks, one after another, and the pause after each.
pub(crate) const SCAN_OUTAGES: u32 = 3;
pub(crate) const OUTAGE_PAUSE: Duration = Duration::from_secs(1);
/// Times that a scan looks again at the copies of a block of which it met no full one.
pub(crate) const SECOND_LOOKS: usize = 3;
/// Editions that a writer passes over, at least, when it puts back a damaged root.
pub(crate) const REPAIR_JUMP: u64 = 1 << 24;
/// Times that a read starts again because the writer replaced what it was reading.
pub(crate) const READ_RESTARTS: u32 = 32;
/// Accesses for each slot that may pass with no new block placed.
pub(crate) const FRUITLESS_PASSES: u64 = 16;

/// How long to wait for another command in the same folder, unless the caller says otherwise.
pub const DEFAULT_WAIT: Duration = Duration::from_secs(600);
/// How often a waiting command tries the folder's lock.
pub(crate) const LOCK_POLL: Duration = Duration::from_millis(20);
/// The saved map is rewritten when its changes outgrow it by this many bytes.
pub(crate) const JOURNAL_SLACK: usize = 256 << 10;
/// Bytes of a local file that are read or written at once.
pub(crate) const FILE_BUFFER: usize = 1 << 20;
