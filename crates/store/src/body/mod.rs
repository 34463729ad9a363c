//! The bytes of one object or part, and the references that keep its stripes alive.
//!
//! A [`Body`] is a small handle that lives in some record. Its extents are rows of their own under
//! the same item, one for each. So moving a body between an item's records costs nothing, a range
//! read looks up only the extents that it needs, and upkeep can replace an extent without knowing
//! what holds it.

mod activity;
mod ahead;
mod claim;
mod floor;
mod located;
mod reader;
mod refs;
mod writer;

pub(crate) use activity::{Activity, InUse, ReadGuard};
use bytes::Bytes;
pub(crate) use claim::{Abandon, Claim, Stale, UPLOADS, Uploading};
pub(crate) use floor::Cycle;
use inkfish_ring::{Fault, ItemMut};
pub(crate) use located::Located;
pub(crate) use refs::{BodyId, ForgetNote, NOTES, Note, Piece, REFS, Swap};
use serde::{Deserialize, Serialize};
pub(crate) use writer::{BodyWriter, Staged};

use crate::index::Registry;
use crate::oblivious::BLOBS;

/// The bytes of one object or part. Whoever drops the record that holds it must release it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Body {
    /// Few enough bytes to live in the record.
    Inline(Bytes),
    /// Rows of [`REFS`] under the same item.
    Stored { id: BodyId, len: u64 },
    /// A blob of an oblivious bucket, kept by a row of [`BLOBS`] under the same item.
    Blob { id: u64, len: u64 },
}

impl Body {
    pub(crate) fn len(&self) -> u64 {
        match self {
            Self::Inline(bytes) => bytes.len() as u64,
            Self::Stored { len, .. } | Self::Blob { len, .. } => *len,
        }
    }

    /// Drops the body's references, so that the cleaner may free its stripes.
    pub(crate) fn release(&self, item: &mut dyn ItemMut) -> Result<(), Fault> {
        match self {
            Self::Inline(_) => Ok(()),
            Self::Stored { id, .. } => refs::release(item, *id),
            Self::Blob { id, .. } => item.delete(BLOBS, &id.to_be_bytes()),
        }
    }
}

pub(crate) fn register(registry: &mut Registry) {
    registry
        .command::<claim::Register>()
        .command::<Abandon>()
        .command::<Swap>()
        .command::<ForgetNote>();
    registry.query::<located::Locate>();
}
