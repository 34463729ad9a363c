//! Bytes to sealed shards on disks, and back.
//!
//! A **stripe** is immutable. Its bytes are cut into k equal runs, one for each data **shard**,
//! and m parity shards are computed from them. Every shard is then cut into **chunks**, each
//! sealed with its own tag, and goes to a different disk.
//!
//! ```text
//!  bytes     | a a a a | b b b b | c c . . |         k = 3, zero-padded
//!  shard 0   header  aa+tag  aa+tag                  -> place 0 of the group
//!  shard 1   header  bb+tag  bb+tag                  -> place 1
//!  shard 2   header  cc+tag  ..+tag                  -> place 3 (the disk at 2 was down)
//!  shard 3   header  pp+tag  pp+tag                  -> place 4, parity
//! ```
//!
//! A [`StripeId`] says all that is needed to find and open its stripe, and carries a tag of its
//! own. So a listing of the disks is enough to see what lacks shards, and no disk can invent an id.
//! The id names a placement group, and the [`Placement`] table maps each group's places to disks:
//! moving a shard changes the table and no reference.
//!
//! # Invariants
//!
//! - A read returns the bytes that were written, or an error. Each chunk's tag binds it to its
//!   store, stripe, shard and position, so a disk that lies is named and counts as one erasure.
//! - Different bytes are never sealed under one id. Each attempt to write draws a new id, and a
//!   rebuilt shard is byte for byte the one that was lost.
//! - A write returns only when all k+m shards are durable. With disks down it narrows k and keeps m.

mod balance;
mod entropy;
mod error;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod gather;
mod id;
mod limits;
mod member;
mod mend;
mod pack;
mod placement;
mod read;
mod shard;
mod stripes;
mod survey;
mod tap;
mod write;

#[cfg(test)]
mod tests;

pub use balance::{Candidate, Standing};
pub use entropy::Entropy;
pub use error::Error;
pub use id::{ARCHIVE_SHELF, Epoch, GENERATION_SHELF, Group, Incarnation, Kind, StripeId};
pub use limits::{CHUNK_LEN, GROUPS, MAX_DISKS, MAX_SHARD_LEN};
pub use member::{Health, Member};
pub use pack::{Extent, Packer};
pub use placement::{Code, Place, Placement};
pub use stripes::{Holding, Site, Stripes};
pub use survey::Survey;
pub use tap::Access;
