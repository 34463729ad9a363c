//! Buckets and objects on top of an index and stripes, and the upkeep that keeps them whole.
//!
//! A PUT writes its bytes as stripes first, and then makes one commit to the index:
//!
//! ```text
//!  BodyWriter::push      4 MiB at a time ----> Packer ----> Stripes::write ----> disks
//!  BodyWriter::finish    a Claim: "these stripes, begun in epoch 7"
//!  Index::commit         the object's record, and the Claim's references, as one command
//! ```
//!
//! References to stripes have a table of their own (`body`), so the cleaner, repair and scrub
//! (`upkeep`) never read an object's record, and the object model never thinks about disks. Which
//! disks there are, and the current epoch, are one item of the index (`layout`). The index itself
//! goes to the disks as stripes (`archive`), from which `restore` rebuilds a store.
//!
//! # Invariants
//!
//! - No stripe is deleted that a record, or the archive that a restore would use, names or will name.
//! - Every stripe that nothing names is deleted in the end.
//! - A store deletes no stripe of another incarnation until the operator says that it is gone.

mod archive;
mod body;
pub mod catalog;
mod error;
mod guard;
mod identity;
mod index;
mod layout;
mod limits;
mod lineage;
pub mod object;
mod oblivious;
mod peers;
mod progress;
mod rehearse;
mod restore;
#[cfg(test)]
mod sim;
mod status;
mod store;
mod tenant;
mod upkeep;
mod volume;

pub use error::Error;
pub use identity::Identity;
pub use inkfish_stripe::{Access, Code, Incarnation};
pub use layout::{DiskSpec, Removal};
pub use oblivious::{ObliviousCost, ObliviousPlan, ObliviousStatus};
pub use progress::{Progress, Step};
pub use rehearse::Rehearsed;
pub use restore::{Choice, Restored};
pub use status::{DiskState, DiskStatus, Status};
pub use store::{Config, Store};
pub use upkeep::{Cleaned, Findings, LostObject, Pace, Repaired};
pub use volume::{Grant, NewVolume, VolumeDisk, VolumeStatus, check_volume_name};
