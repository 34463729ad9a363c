//! Volumes: arrays of sealed blocks, erasure-coded in place, that many writers change with no lock.
//!
//! Blocks are sealed first and coded second, so disks update parity without the key. A **row** is
//! one set of data and parity **cells**. A block's **holders** are its own cell and the m parity
//! cells that include it, each of which knows the [`Version`] of the block that it includes.
//!
//! # A write
//!
//! ```text
//! writer                          data disk         each parity disk
//!   | swap(block, version x) ------> |                     |
//!   | <----- old block, version v -- | keeps Δ(v→x)        |
//!   | add(Δ(v→x) = old XOR new) -------------------------> | only if it is at v; keeps Δ(v→x)
//!   | acknowledge                                          |
//!   | settle(x), later and unsynced: all drop their Δ      |
//! ```
//!
//! Δs of different blocks commute, so neighbours never wait for each other. The writer picks x,
//! and a disk takes a swap only above its own version and an add only from exactly its own, so a
//! repeated or late message does nothing. A write to part of a block, or to one whose data disk is
//! out, reads first and sends an add in place of the swap, which makes it a compare-and-swap.
//!
//! A write of a whole row takes the same two round trips with less in them. The data disks do not
//! return the old blocks, and each parity gets its new sum, a **recode**, in place of k Δs. It
//! keeps the prior sum and is **frozen** until the settle, or until a reader thaws it.
//!
//! # Everything else is one procedure
//!
//! A read fetches the block and asks its other holders for their versions. Whenever holders
//! disagree, a tag fails, or a data disk is out, the job **surveys** the row: it reads every cell,
//! finds the newest version of each block from tags, kept Δs and parity, and brings every cell to
//! it. That finishes a dead writer's write, serves a degraded read, rebuilds a disk and scrubs.
//! Kept Δs close the write hole: whichever disks die, those that have a write can say what it
//! changed, so the survivors can always be brought to one version.
//!
//! # Epochs
//!
//! The [`Layout`] says which disks count, and each change to it raises its epoch. Every job asks
//! all the holders of its blocks, and a disk refuses an epoch older than one it has seen, so
//! nobody reads or writes past a change. Only a change needs the [`Authority`].
//!
//! **Invariant.** With up to m disks lost and any writers killed, every block reads as its last
//! acknowledged write or one concurrent with it, and a block that nobody was writing never changes.
//!
//! `protocol` holds the state machines, which do no I/O: the model checker runs them as they are.
//! [`Volume`] drives them over disks, and [`nbd`] serves a volume to block clients.

mod authority;
mod drive;
mod error;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod grid;
mod inspect;
mod lane;
mod layout;
pub mod limits;
pub mod nbd;
mod pen;
mod protocol;
mod recover;
#[cfg(test)]
mod tests;
mod trim;
mod upkeep;
mod volume;

pub use authority::Authority;
pub use error::Error;
pub use inkfish_code::Scheme;
pub use inkfish_disk::blocks::{Version, VolumeId};
pub use inspect::{CellView, MemberView, RowView};
pub use layout::{Change, Layout, Seat, Standing};
pub use upkeep::{Faults, Pacer, Swept};
pub use volume::{Options, Volume};
