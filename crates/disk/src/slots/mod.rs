//! Slots: the disk's side of a vault.
//!
//! A vault is an array of equal slots, kept whole on each of its disks. Each slot is a CASPaxos
//! register, and a disk is one acceptor of it. A compare-and-swap takes two calls:
//!
//! 1. [`prepare`](Slots::prepare) returns a slot's value under a new, higher [`Ballot`].
//! 2. [`accept`](Slots::accept) stores a value, unless a higher ballot has been promised since.
//!
//! The disk picks the ballot's round, so a member needs neither a clock nor a memory of rounds.
//! Both calls are durable when they return, and take many slots so that they share one sync.
//! [`Acceptor`] holds the rules; the kinds of disk differ only in where they keep it.

mod acceptor;
mod file;
mod folder;
mod memory;
mod remote;
mod s3;
#[cfg(test)]
mod tests;

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

pub use self::acceptor::{Acceptor, Ballot};
pub use self::memory::MemorySlots;
pub(crate) use self::remote::Request;
use crate::{Disk, Error};

/// The most slots in one call.
pub(crate) const MAX_BATCH_SLOTS: usize = 512;
/// The most bytes of slots in one call.
pub(crate) const MAX_BATCH_BYTES: usize = 5 << 20;
/// The most slots in one vault.
pub(crate) const MAX_SLOTS: u32 = 1 << 20;

/// A vault's random name on its disks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct VaultId(pub [u8; 16]);

impl fmt::Display for VaultId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

/// A slot's number in its vault.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Position(pub u32);

/// All that a disk knows of a vault.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Array {
    /// Which vault.
    pub vault: VaultId,
    /// How many slots it has.
    pub slots: u32,
    /// The bytes in each.
    pub slot_len: u32,
}

/// Asks for one slot's value and a new ballot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Prepare {
    /// Which slot.
    pub position: Position,
    /// The ballot's nonce, and the lowest round that it may have.
    pub at_least: Ballot,
}

/// The answer to a [`Prepare`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Promise {
    /// The slot's ballots, after the promise.
    pub acceptor: Acceptor,
    /// The value last accepted, or nothing if there never was one.
    pub value: Bytes,
}

/// Offers a value for one slot.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Accept {
    /// Which slot.
    pub position: Position,
    /// The ballot that a quorum promised.
    pub ballot: Ballot,
    /// Exactly [`Array::slot_len`] bytes.
    pub value: Bytes,
}

/// A disk's vaults. Positions in one call must ascend, and answers come in the same order.
#[async_trait]
pub trait Slots: Send + Sync + 'static {
    /// Makes room for a vault whose slots have never been written. Doing so twice is harmless.
    async fn create(&self, array: Array) -> Result<(), Error>;

    /// Promises a new ballot for each slot.
    async fn prepare(&self, array: Array, asks: Vec<Prepare>) -> Result<Vec<Promise>, Error>;

    /// Stores each value whose ballot is still good, and says which were. One that is refused may
    /// be stored too, but never over a value with a higher ballot.
    async fn accept(&self, array: Array, offers: Vec<Accept>) -> Result<Vec<bool>, Error>;
}

#[async_trait]
impl Slots for Arc<dyn Disk> {
    async fn create(&self, array: Array) -> Result<(), Error> {
        self.slots()?.create(array).await
    }

    async fn prepare(&self, array: Array, asks: Vec<Prepare>) -> Result<Vec<Promise>, Error> {
        self.slots()?.prepare(array, asks).await
    }

    async fn accept(&self, array: Array, offers: Vec<Accept>) -> Result<Vec<bool>, Error> {
        self.slots()?.accept(array, offers).await
    }
}

impl Array {
    /// The most slots of this vault in one call.
    pub fn max_batch(&self) -> usize {
        (MAX_BATCH_BYTES / self.slot_len.max(1) as usize).min(MAX_BATCH_SLOTS)
    }

    fn check(&self) -> Result<(), Error> {
        if !(1..=MAX_SLOTS).contains(&self.slots) || self.slot_len == 0 || self.max_batch() == 0 {
            let Array { slots, slot_len, .. } = self;
            return Err(Error::Invalid(format!(
                "no vault can have {slots} slots of {slot_len} bytes"
            )));
        }
        Ok(())
    }

    fn check_asks(&self, asks: &[Prepare]) -> Result<(), Error> {
        self.check_positions(asks.iter().map(|ask| ask.position).collect())
    }

    fn check_offers(&self, offers: &[Accept]) -> Result<(), Error> {
        if offers.iter().any(|offer| offer.value.len() != self.slot_len as usize) {
            return Err(Error::Invalid(format!("each slot must be {} bytes", self.slot_len)));
        }
        self.check_positions(offers.iter().map(|offer| offer.position).collect())
    }

    fn check_positions(&self, positions: Vec<Position>) -> Result<(), Error> {
        self.check()?;
        let fits = positions.len() <= self.max_batch()
            && positions.is_sorted_by(|a, b| a < b)
            && positions.last().is_none_or(|last| last.0 < self.slots);
        if !fits {
            return Err(Error::Invalid(format!(
                "a call takes at most {} ascending positions below {}",
                self.max_batch(),
                self.slots
            )));
        }
        Ok(())
    }

    fn has_another_size(&self) -> Error {
        Error::Invalid(format!("vault {} has another size here", self.vault))
    }

    fn len_of(&self, slots: usize) -> usize {
        slots * self.slot_len as usize
    }
}
