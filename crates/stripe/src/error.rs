//! What can go wrong, by what the caller does about it.

use crate::StripeId;

/// Why a stripe could not be written or read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// Too few disks have room. Tell the user.
    #[error("the disks are full; delete objects and run `inkfish clean`, or add disks")]
    Full,
    /// Too few disks take writes. Retry later.
    #[error("a write needs {needed} working disks and found {found}; see `inkfish status`")]
    TooFewDisks {
        /// The least that keeps the store's parity.
        needed: usize,
        /// Those that took writes.
        found: usize,
    },
    /// Fewer than k shards were good. Refresh the placement and retry once, then tell the user.
    #[error("stripe {stripe} has {good} readable shards of the {} needed; see `inkfish status`", stripe.k())]
    Unreadable {
        /// The stripe that was asked for.
        stripe: StripeId,
        /// Shards that were read and passed their check.
        good: usize,
    },
    /// A disk refused a rebuilt shard. The next pass tries again.
    #[error("disk {0}: {1}")]
    Disk(inkfish_disk::DiskId, String),
    /// The node does not know its disks yet. Retry.
    #[error("the node has not yet learned where its disks are")]
    NotReady,
    /// The request makes no sense. Do not retry.
    #[error("{0}")]
    Invalid(String),
}
