//! The limits of the object model. Those that S3 also has are at least AWS's.

use std::time::Duration;

/// Bytes in an S3 key.
pub const KEY_LEN: usize = 1024;
/// Parts in an upload.
pub const PARTS: u16 = 10_000;
/// The fewest bytes in any part but the last.
pub(crate) const MIN_PART_LEN: u64 = 5 << 20;
/// The most entries in one page of any listing.
pub const PAGE: usize = 1000;
/// Buckets in a store.
pub(crate) const BUCKETS: usize = 10_000;
/// Access keys in a store.
pub(crate) const ACCESS_KEYS: usize = 10_000;
/// Grants on one access key.
pub(crate) const GRANTS_PER_KEY: usize = 1000;
/// Bytes in an access key's name.
pub(crate) const KEY_NAME_LEN: usize = 64;

/// Bytes of entries after which a reply about the catalog is cut short.
pub(crate) const CATALOG_PAGE_BYTES: usize = 2 << 20;
/// Tries at a write that is fenced, or whose stripes the cleaner overtook.
pub(crate) const ATTEMPTS: usize = 16;
/// Tries at a change to a catalog entry that others are changing too.
pub(crate) const EDIT_ATTEMPTS: u64 = 100;
/// Versions of a key searched for the result of a completion that is being repeated.
pub(crate) const RECENT_VERSIONS: usize = 16;
/// A write at least this long asks about the quota before it takes its bytes.
pub(crate) const EARLY_QUOTA_LEN: u64 = 1 << 20;
/// A count of a bucket that took longer than this is not repeated at once.
pub(crate) const SLOW_RECOUNT: Duration = Duration::from_millis(200);
/// After a slow count, so many times its duration pass before the next.
pub(crate) const RECOUNT_REST: u32 = 10;
/// How often the lifecycle task looks for work.
pub(crate) const LIFECYCLE_TICK: Duration = Duration::from_secs(2);
/// The longest time between two passes over a bucket that has lifecycle rules.
pub(crate) const LIFECYCLE_PERIOD: Duration = Duration::from_secs(3600);
/// How long the lifecycle task rests after a failure.
pub(crate) const LIFECYCLE_RETRY: Duration = Duration::from_secs(20);
/// Deletions that a lifecycle pass has under way.
pub(crate) const LIFECYCLE_WIDTH: usize = 16;
