//! An ordered, replicated key-value index for inkfish.
//!
//! The keys are cut into ranges that form a ring, and each range is a Raft group. The protocols
//! between ranges are those of PEPPER (Linga et al., "Guaranteeing Correctness and Availability in
//! P2P Range Indices"). One machine is a ring of one node, and runs the same code.
//!
//! # Invariants
//!
//! - A key has at most one owner at any instant, and only its owner's leader answers for it.
//! - An acknowledged commit survives a power cut of every node, and is applied once.
//! - A scan returns, in order, every key that existed throughout it, and none that never did.
//! - No successor list skips a JOINED range, and no planned change leaves an item with fewer copies.
//! - A restore holds every commit up to one timestamp, and none after it.
//!
//! # The way of a commit
//!
//! 1. `route` finds the leader of the key's range, here or on another node.
//! 2. `node::replica` puts the command in one Raft entry with all others that are waiting.
//! 3. `storage::log` syncs that entry together with those of the node's other ranges.
//! 4. `range::apply` runs the [`Machine`] on the key's item, on every replica.
//! 5. Within a second, `archive::round` writes the changed rows to the [`Archive`].
//!
//! Meanwhile `upkeep` splits and merges ranges, and moves them between nodes.
//!
//! ```
//! use std::sync::Arc;
//!
//! use bytes::Bytes;
//! use inkfish_ring::sim::MemoryArchive;
//! use inkfish_ring::{Config, Fault, Item, ItemMut, Machine, Ring, Storage, Table};
//!
//! /// A command is a key's new value, and any query reads it.
//! struct Values;
//!
//! impl Machine for Values {
//!     fn apply(&self, item: &mut dyn ItemMut, command: &[u8]) -> Result<Bytes, Fault> {
//!         item.put(Table(0), b"", command).map(|()| Bytes::new())
//!     }
//!
//!     fn answer(&self, item: &dyn Item, _query: &[u8]) -> Result<Bytes, Fault> {
//!         Ok(item.get(Table(0), b"")?.unwrap_or_default())
//!     }
//! }
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), inkfish_ring::Error> {
//! let archive = Arc::new(MemoryArchive::default());
//! let ring = Ring::create(Config::new(Storage::memory(), 1), Arc::new(Values), archive).await?;
//! ring.commit("ink".into(), "sepia".into()).await?;
//! assert_eq!(ring.query("ink".into(), Bytes::new()).await?, "sepia");
//! ring.shutdown().await
//! # }
//! ```

mod archive;
mod clock;
mod codec;
mod config;
mod directory;
mod error;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod guard;
mod interval;
mod limits;
mod machine;
mod node;
mod raft;
mod range;
mod ring;
mod route;
mod scan;
pub mod sim;
mod status;
mod storage;
#[cfg(test)]
mod tests;
mod transport;
mod upkeep;
mod watched;

pub use archive::{Archive, RecordId};
pub use clock::Timestamp;
pub use config::{Config, Settings};
pub use error::{Error, Fault};
pub use limits::MESSAGE_BYTES;
pub use machine::{Floor, Item, ItemMut, Machine, Table};
pub use node::message::LANES;
pub use ring::Ring;
pub use scan::{Entry, Fold, Page, Scan};
pub use status::{NodeStatus, RangeStatus, Status};
pub use storage::Storage;
pub use transport::{NodeId, Service, Transport};
