//! Every bound in this crate.

use std::ops::RangeInclusive;
use std::time::Duration;

/// The size of a slot unless another is asked for.
pub const DEFAULT_SLOT_SIZE: u32 = 16 << 10;
/// Slots that a tick reads from each generation unless another number is asked for.
pub const DEFAULT_WIDTH: u32 = 4;
/// Sizes of a slot. Only powers of two are allowed.
pub(crate) const SLOT_SIZES: RangeInclusive<u32> = 4 << 10..=1 << 20;
/// Slots that a tick reads from each generation.
pub(crate) const WIDTHS: RangeInclusive<u32> = 1..=64;
/// The time between the ticks of a steady clock.
pub(crate) const PERIODS: RangeInclusive<Duration> =
    Duration::from_millis(10)..=Duration::from_secs(10);

/// The fewest generations; a smaller capacity is rounded up.
pub(crate) const MIN_GENERATIONS: u32 = 3;
/// A tick holds a generation in memory a few times over.
pub(crate) const MAX_GENERATION_BYTES: u64 = 128 << 20;
/// A position within a generation is stored in 16 bits.
pub(crate) const MAX_GENERATION_SLOTS: u64 = 1 << 15;

/// Room in a manifest for a piece of the checkpoint, for each slot of the generation. The
/// catalogue can hold about this much for each slot of the bucket.
pub(crate) const CHECKPOINT_BYTES_PER_SLOT: u32 = 384;
/// Room in a manifest for the tick's changes, for each slot of the generation.
pub(crate) const JOURNAL_BYTES_PER_SLOT: u32 = 192;
/// The least room for either, so that a small bucket takes records of any ordinary size.
pub(crate) const MIN_MANIFEST_ROOM: u32 = 32 << 10;
/// A slot's label and one position of the choice, encoded, at most.
pub(crate) const LABEL_BYTES: u32 = 20;
/// A manifest's version, counters and lengths, encoded, at most.
pub(crate) const MANIFEST_FRAMING: u32 = 96;
/// The lengths around a key and its record, encoded, at most.
pub(crate) const RECORD_FRAMING: u64 = 16;

/// Requests that may wait for ticks at once. More are refused as busy.
pub(crate) const MAX_WAITING: usize = 4096;
/// How long a deleted blob is kept for a reader that has paused, unless its slots are needed.
pub(crate) const READER_GRACE: Duration = Duration::from_secs(60);
/// How long a blob that no record names yet is kept for a writer that has paused.
pub(crate) const WRITER_GRACE: Duration = Duration::from_secs(600);
/// The pause after a failed tick, which doubles from the first to the last.
pub(crate) const BACKOFF: RangeInclusive<Duration> =
    Duration::from_millis(50)..=Duration::from_secs(4);
