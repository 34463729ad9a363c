//! What the layer above supplies: a deterministic machine that works on one item at a time.

use std::ops::Bound;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::clock::Timestamp;
use crate::error::Fault;

/// A family of rows. A scan reads one table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Table(pub u8);

/// One of each range's four counters that only rise. In a handoff the higher value wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Floor(pub u8);

impl Floor {
    /// The ring raises this one itself when it revives keys, whose last commits may be lost.
    pub const REVIVED: Floor = Floor(3);
}

/// One key with all its rows, at one instant.
pub trait Item {
    /// The item's key.
    fn key(&self) -> &[u8];

    /// The value of a floor in the range that owns the key.
    fn floor(&self, floor: Floor) -> u64;

    /// The value of one row.
    fn get(&self, table: Table, row: &[u8]) -> Result<Option<Bytes>, Fault>;

    /// Up to `limit` rows and their values, in order.
    fn rows(
        &self,
        table: Table,
        from: Bound<&[u8]>,
        to: Bound<&[u8]>,
        limit: usize,
    ) -> Result<Vec<(Bytes, Bytes)>, Fault>;
}

/// An item while a command is applied to it.
pub trait ItemMut: Item {
    /// The command's timestamp: the same on all replicas, and strictly rising for a key, across
    /// handoffs and restores.
    fn now(&self) -> Timestamp;

    /// Sets a row.
    fn put(&mut self, table: Table, row: &[u8], value: &[u8]) -> Result<(), Fault>;

    /// Removes a row, if it is there.
    fn delete(&mut self, table: Table, row: &[u8]) -> Result<(), Fault>;
}

/// Gives meaning to commands and queries. Every replica must come to the same result.
pub trait Machine: Send + Sync + 'static {
    /// Applies a command and returns its reply. After a [`Fault`] its writes are discarded.
    fn apply(&self, item: &mut dyn ItemMut, command: &[u8]) -> Result<Bytes, Fault>;

    /// Answers a query.
    fn answer(&self, item: &dyn Item, query: &[u8]) -> Result<Bytes, Fault>;
}
