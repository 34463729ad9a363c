//! Which disks the store has, which groups they hold, and the current epoch.
//!
//! The truth is one item of the index. Each node keeps a copy, and reads it again every few
//! seconds, when a commit is refused as stale, and when a read fails. An old copy is harmless:
//! every change raises the epoch, and a move ends only after the floor has reached that epoch.

mod change;
mod connect;
mod copy;
#[cfg(test)]
mod memory;
mod record;
mod remove;

pub use connect::DiskSpec;
pub(crate) use connect::{Connector, SystemDisks};
pub(crate) use copy::Layout;
#[cfg(test)]
pub(crate) use memory::MemoryDisks;
pub(crate) use record::{DiskRecord, Plan, layout_key, register};
pub use remove::Removal;
