//! The fence between a change to a bucket and the writes that are under way in it.
//!
//! Without it:
//!
//! 1. A PUT reads the catalog, and finds its bucket.
//! 2. DeleteBucket finds the bucket empty, and removes it.
//! 3. The PUT commits and is acknowledged. Its object is in no bucket.
//!
//! So every write carries the revision at which it read its bucket, and is refused in a range whose
//! floor is above that. The deleter *marks* the bucket, raises the floor over its keys to the
//! mark's revision, and only then looks for objects. A write has either committed by then, and is
//! found, or must read the bucket again, and sees the mark.
//!
//! A write that sees a mark removes it, and the deleter's last step, a compare-and-swap, fails.
//! Nobody waits for anybody, so a deleter that dies leaves nothing to recover.
//!
//! Changes to versioning, Object Lock and quotas raise the same floor, so that no slow write
//! outlives the rules that it began under.

use std::sync::Arc;

use inkfish_ring::{Floor, Item};
use serde::{Deserialize, Serialize};

use super::edit::{Edit, Entry};
use super::{Bucket, BucketId, Kind, Revision};
use crate::object::limits::ATTEMPTS;
use crate::object::{Failure, Objects, Refusal};
use crate::{Error, Store};

const FENCE: Floor = Floor(1);

/// A write read its bucket before the revision given, and changed nothing.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Fenced(Revision);

impl Revision {
    /// Whether a write that read its bucket at this revision may still change `item`.
    pub(crate) fn passes(self, item: &dyn Item) -> Result<(), Fenced> {
        let floor = Revision(item.floor(FENCE));
        if self < floor { Err(Fenced(floor)) } else { Ok(()) }
    }
}

/// A bucket as it was at one revision of the catalog.
#[derive(Clone)]
pub(crate) struct Seen {
    pub(crate) bucket: Arc<Bucket>,
    pub(crate) revision: Revision,
}

impl Objects {
    /// Refuses from now on every write that read the bucket before `revision`.
    pub(super) async fn fence(&self, revision: Revision) -> Result<(), Failure> {
        Ok(self.raise(FENCE, revision.0).await?)
    }

    /// Refuses from now on every write that is under way, and returns the fence's revision.
    pub(crate) async fn fence_now(&self) -> Result<Revision, Failure> {
        let revision = self.store.edit(Edit::Touch).await?;
        self.fence(revision).await.map(|()| revision)
    }
}

impl Store {
    /// Reads a bucket afresh for a write, and calls off any deletion of it.
    pub(crate) async fn see_unmarked(
        &self,
        id: BucketId,
        fenced: Option<Fenced>,
    ) -> Result<Seen, Failure> {
        for _ in 0..ATTEMPTS {
            let catalog = self.catalog().await?;
            let bucket = catalog.bucket_by_id(id).ok_or(Refusal::NoSuchBucket)?.clone();
            if bucket.marked {
                self.try_edit(marking(&bucket, false)).await?;
            } else if fenced.is_some_and(|Fenced(floor)| catalog.revision < floor) {
                // The catalog's range was revived from a replica that is older than the floor.
                self.edit(Edit::Touch).await?;
            } else {
                return Ok(Seen { bucket, revision: catalog.revision });
            }
        }
        Err(Refusal::Contended.into())
    }

    /// Deletes a bucket that holds no versions. Its unfinished uploads are aborted.
    pub async fn delete_bucket(&self, id: BucketId) -> Result<(), Failure> {
        for _ in 0..ATTEMPTS {
            let catalog = self.catalog().await?;
            let bucket = catalog.bucket_by_id(id).ok_or(Refusal::NoSuchBucket)?;
            let objects = self.objects(&catalog, bucket);
            if bucket.marked {
                objects.fence(bucket.revision).await?;
            }
            if !objects.is_empty().await? {
                return Err(Refusal::BucketNotEmpty.into());
            }
            if !bucket.marked {
                self.try_edit(marking(bucket, true)).await?;
                continue;
            }
            let remove = Edit::Remove(Entry::Bucket(Box::new(Bucket::clone(bucket))));
            if self.try_edit(remove).await?.is_some() {
                if let Err(error) = objects.destroy().await {
                    tracing::warn!(%error, "a deleted bucket's uploads are left for the next sweep");
                }
                return Ok(());
            }
        }
        Err(Refusal::Contended.into())
    }

    /// Deletes an oblivious bucket with all that is in it, and needs no tick. One that is damaged
    /// can neither be emptied nor be seen to be empty.
    pub async fn discard_bucket(&self, bucket: &Bucket) -> Result<(), Failure> {
        if bucket.kind == Kind::Ordinary || bucket.settings.lock.is_some() {
            let why = "only an oblivious bucket without Object Lock can be deleted by force; delete its objects first";
            return Err(Error::Refused(why.into()).into());
        }
        let remove = Edit::Remove(Entry::Bucket(Box::new(bucket.clone())));
        self.try_edit(remove).await?.ok_or(Refusal::Contended)?;
        Ok(self.destroy_oblivious(bucket.id).await?)
    }
}

fn marking(bucket: &Bucket, marked: bool) -> Edit {
    Edit::Replace(Entry::Bucket(Box::new(Bucket { marked, ..bucket.clone() })))
}
