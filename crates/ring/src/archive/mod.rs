//! The archive: the index's history, kept where it outlives every node.
//!
//! The archive knows keys and times, not ranges. Each batch of records makes claims:
//!
//! - a *snapshot*: these are all the rows of an interval at time S;
//! - a *window*: these are all the effects on an interval after one time and up to another.
//!
//! A restore picks the latest time T at which every key has a snapshot joined to T by windows. A
//! commit that depends on another has a later timestamp, so that one cut never holds an effect
//! without its cause. A window that joins no snapshot proves that a record is lost.
//!
//! While anything changes, each node writes one window for all the ranges that it leads every
//! 400 ms, in a [`round`]. An idle ring writes nothing.

pub(crate) mod archiver;
pub(crate) mod compact;
pub(crate) mod flush;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
pub(crate) mod journal;
mod plan;
mod record;
pub(crate) mod restore;
pub(crate) mod round;
mod vet;

use async_trait::async_trait;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::error::Error;

/// The name that an [`Archive`] gave to a record.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RecordId(pub Bytes);

/// Keeps immutable records where they outlive every node. All nodes see the same records.
#[async_trait]
pub trait Archive: Send + Sync + 'static {
    /// Stores a record of at most 8 MiB durably.
    async fn put(&self, record: Bytes) -> Result<RecordId, Error>;

    /// Every record and its length. Those that are likely to be the newest should come last.
    async fn list(&self) -> Result<Vec<(RecordId, u64)>, Error>;

    /// A part of a record, short at its end.
    async fn read(&self, id: &RecordId, offset: u64, len: u64) -> Result<Bytes, Error>;

    /// Removes records. Absent ones are fine.
    async fn delete(&self, ids: &[RecordId]) -> Result<(), Error>;
}
