//! Untrusted disks: folders, daemons and S3 buckets behind one trait.
//!
//! A [`Disk`] keeps **shards**, which are written whole and read by range, and a few small
//! **labels**. It knows nothing of keys or stripes, and nothing that it returns is believed: the
//! layers above authenticate every byte. What this crate promises is narrower:
//!
//! - A write that returns `Ok` survives a power cut, and one that fails leaves the old shard or
//!   the new one, never a mixture.
//! - A disk is known by the id in its **marker**. Where the marker is missing or another's, as
//!   under an unmounted drive, the disk is [down](Error::Down) and not empty.
//! - Every call ends by a deadline, and no reply, however malformed, causes a panic.
//!
//! ```
//! # use inkfish_disk::{Disk, MemoryDisk, Room, ShardName};
//! # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
//! let disk = MemoryDisk::new(1 << 20);
//! let name = ShardName { shelf: 7, stripe: "an opaque id".into(), shard: 0 };
//! disk.write(&name, "sealed bytes".into(), Room::Normal).await?;
//! assert_eq!(disk.read(&name, 7, 100).await?, "bytes");
//! assert_eq!(disk.list(7, None, 10).await?[0].name, name);
//! # Ok::<(), inkfish_disk::Error>(()) }).unwrap();
//! ```

mod address;
pub mod blocks;
#[cfg(test)]
mod conformance;
mod connect;
mod counted;
mod daemon;
mod disk;
mod error;
mod folder;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
pub mod limits;
mod memory;
mod name;
mod protocol;
mod s3;
pub mod slots;
mod space;
#[cfg(test)]
mod stored;

pub use address::Address;
pub use connect::{adopt, connect, identify};
pub use counted::counted;
pub use daemon::{Daemon, DaemonOptions};
pub use disk::{Disk, Listed};
pub use error::Error;
pub use memory::{Counts, MemoryDisk};
pub use name::{DiskId, ShardName};
pub use protocol::{Channel, answer, remote};
pub use s3::S3Address;
pub use space::{Room, Usage};
