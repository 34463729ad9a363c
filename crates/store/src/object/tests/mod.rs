//! The object model on a store in memory.

mod lifecycle;
mod model;
mod races;
mod uploads;

use async_trait::async_trait;
use bytes::Bytes;
use futures::TryStreamExt;
use md5::{Digest, Md5};

use super::*;
use crate::catalog::{AccountId, BucketId, Kind, Settings};

/// Content that is already in memory.
struct Held(Option<Bytes>, Digests);

fn held(bytes: impl Into<Bytes>) -> Held {
    let bytes = bytes.into();
    let digests = Digests { md5: Md5::digest(&bytes).into(), ..Digests::default() };
    Held(Some(bytes), digests)
}

#[async_trait]
impl Content for Held {
    fn expected_len(&self) -> Option<u64> {
        None
    }

    async fn next(&mut self) -> Result<Piece, Refusal> {
        Ok(self.0.take().map_or_else(|| Piece::End(self.1.clone()), Piece::Bytes))
    }
}

/// A store with one bucket.
#[derive(Clone)]
struct Fixture {
    store: Store,
    id: BucketId,
}

impl Fixture {
    async fn new(settings: Settings) -> Self {
        Self::in_store(&Store::in_memory(1).await.unwrap(), "bucket", settings).await
    }

    async fn in_store(store: &Store, name: &str, settings: Settings) -> Self {
        let id =
            store.create_bucket(name, AccountId::ROOT, Kind::Ordinary, settings).await.unwrap();
        Self { store: store.clone(), id }
    }

    /// The bucket as it is now.
    async fn objects(&self) -> Objects {
        let catalog = self.store.catalog().await.unwrap();
        self.store.objects(&catalog, catalog.bucket_by_id(self.id).unwrap())
    }

    async fn configure(&self, change: impl Fn(&mut Settings)) {
        let change = |settings: &mut Settings| {
            change(settings);
            Ok::<_, Failure>(())
        };
        self.store.update_bucket(self.id, change).await.unwrap();
    }
}

fn new_object(attributes: Attributes) -> NewObject {
    NewObject { owner: AccountId::ROOT, attributes, conditions: Conditions::default() }
}

fn deletion(version: Option<VersionId>) -> Deletion {
    Deletion {
        version,
        owner: AccountId::ROOT,
        conditions: Conditions::default(),
        bypass_governance: false,
    }
}

fn plan() -> UploadPlan {
    let root = AccountId::ROOT;
    UploadPlan { initiator: root, owner: root, attributes: Attributes::default(), checksum: None }
}

async fn put(objects: &Objects, key: &str, bytes: impl Into<Bytes>) -> Result<Version, Failure> {
    objects.put(key, new_object(Attributes::default()), &mut held(bytes)).await
}

async fn bytes_of(found: Found) -> Vec<u8> {
    found.bytes.try_collect::<Vec<_>>().await.unwrap().concat()
}

fn refusal<T>(outcome: Result<T, Failure>) -> Option<Refusal> {
    match outcome {
        Ok(_) => None,
        Err(Failure::Refused(refusal)) => Some(refusal),
        Err(failure) => panic!("{failure}"),
    }
}
