//! Vaults: one writer publishes files to a few readers, through disks that none of them trusts.
//!
//! There is no server, members never talk to each other, and any of them may be away for months.
//! The disks see neither names nor contents, and cannot tell a read from a write. Which block is
//! wanted is hidden only in part. The scheme follows CAOS (Ordean, Ryan and Galindo, 2019), with
//! rules of its own for overwrites, crashes and late members.
//!
//! A vault is an array of sealed **slots**. Files are cut into immutable **blocks**, and each
//! block has copies in a few slots. Every **access** reads two slots, one believed to hold a block
//! and one at random, copies the block over the other if the rules allow, and writes both back.
//! So blocks wander, and each member has only a private, outdated **map** of where they are.
//!
//! **Invariant.** Each member's map holds, for every live block, a position where it really is.
//!
//! From the bottom up:
//!
//! | Module | Its job |
//! |---|---|
//! | `quorum` | one compare-and-swap across several disks, some dead or rolled back |
//! | `rules` | when a copy may be overwritten or forgotten: what keeps the invariant |
//! | `catalogue`, `root` | which blocks are live and what they are called, signed by the writer |
//! | `member` | commands, as a visit to the root, waves of accesses, and another visit |
//! | `local` | the member's folder, and files going in and out |
//!
//! ```
//! use inkfish_vault::{Geometry, Member, Options, Role};
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let dir = tempfile::tempdir()?;
//! # let at = |name: &str| dir.path().join(name);
//! # let disks = ["a", "b", "c"].map(|name| inkfish_disk::Address::Folder(at(name)));
//!
//! let geometry = Geometry::new(1 << 20, None, disks.len())?;
//! let mut writer = Member::create(&at("writer"), geometry, &disks, Options::default()).await?;
//! let name = "plans/monday.txt".parse()?;
//! writer.put(&name, b"meet at noon").await?;
//!
//! let (_, ticket) = writer.invite(Role::Reader, Some("ada")).await?;
//! let mut reader = Member::join(&at("ada"), &ticket, Options::default()).await?;
//! assert_eq!(reader.get(&name).await?, b"meet at noon");
//! # Ok(()) }
//! ```

mod catalogue;
mod error;
mod format;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod geometry;
pub mod limits;
mod local;
mod member;
mod quorum;
mod root;
mod rules;
mod slot;
mod state;
mod ticket;

pub use catalogue::Name;
pub use error::Error;
pub use geometry::Geometry;
pub use member::{
    Buffer, DiskStatus, Entry, Kind, Member, MemberStatus, Options, Phase, Progress, Rescan,
    Status, Stirring,
};
pub use ticket::{Role, Ticket};
