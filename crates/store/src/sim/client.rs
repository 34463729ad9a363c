//! A client whose objects can be checked from their records alone: each holds its seed.

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures::TryStreamExt;
use futures::future::join_all;
use rand::{Rng, SeedableRng};

use crate::Store;
use crate::catalog::{AccountId, Kind};
use crate::object::*;

pub(super) const BUCKET: &str = "bucket";

/// The content of one object: its seed, and its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Value(pub(super) u64, pub(super) usize);

impl Value {
    pub(super) fn bytes(self) -> Bytes {
        let mut bytes = vec![0; self.1];
        rand_chacha::ChaCha8Rng::seed_from_u64(self.0).fill_bytes(&mut bytes);
        bytes.into()
    }

    fn of(version: &Version) -> Self {
        let object = version.object.as_ref().unwrap();
        Self(u128::from_be_bytes(object.etag.md5) as u64, object.size as usize)
    }
}

struct Trickle {
    value: Value,
    rest: Bytes,
    pause: Duration,
}

#[async_trait]
impl Content for Trickle {
    fn expected_len(&self) -> Option<u64> {
        None
    }

    async fn next(&mut self) -> Result<Piece, Refusal> {
        if self.rest.is_empty() {
            return Ok(Piece::End(Digests {
                md5: u128::from(self.value.0).to_be_bytes(),
                ..Digests::default()
            }));
        }
        if !self.pause.is_zero() {
            tokio::time::sleep(self.pause).await;
        }
        Ok(Piece::Bytes(self.rest.split_to(self.rest.len().min(100_000))))
    }
}

pub(super) async fn create_bucket(store: &Store, kind: Kind) {
    store.create_bucket(BUCKET, AccountId::ROOT, kind, Default::default()).await.unwrap();
}

pub(super) async fn objects(store: &Store) -> Result<Objects, Failure> {
    let catalog = store.catalog_for(BUCKET).await?;
    Ok(store.objects(&catalog, catalog.bucket(BUCKET).ok_or(Refusal::NoSuchBucket)?))
}

fn new_object() -> NewObject {
    NewObject {
        owner: AccountId::ROOT,
        attributes: Default::default(),
        conditions: Default::default(),
    }
}

pub(super) async fn put(store: &Store, key: &str, value: Value) -> Result<(), Failure> {
    put_slowly(store, key, value, Duration::ZERO).await
}

pub(super) async fn put_slowly(
    store: &Store,
    key: &str,
    value: Value,
    pause: Duration,
) -> Result<(), Failure> {
    let mut content = Trickle { value, rest: value.bytes(), pause };
    objects(store).await?.put(key, new_object(), &mut content).await.map(drop)
}

/// What the key holds, or `None`. It panics on wrong bytes.
pub(super) async fn get(store: &Store, key: &str) -> Result<Option<Value>, Failure> {
    get_slowly(store, key, Duration::ZERO).await
}

pub(super) async fn get_slowly(
    store: &Store,
    key: &str,
    pause: Duration,
) -> Result<Option<Value>, Failure> {
    let found = match objects(store).await?.get(key, Read::whole(None)).await {
        Err(Failure::Refused(Refusal::NoSuchKey)) => return Ok(None),
        found => found?,
    };
    if !pause.is_zero() {
        tokio::time::sleep(pause).await;
    }
    let (value, pieces) = (Value::of(&found.version), found.bytes.try_collect::<Vec<_>>().await?);
    assert!(pieces.concat() == value.bytes(), "{key} gave wrong bytes");
    Ok(Some(value))
}

/// Whether there was something to copy.
pub(super) async fn copy(store: &Store, from: &str, to: &str) -> Result<bool, Failure> {
    let objects = objects(store).await?;
    let stamp = match objects.get(from, Read::record(None)).await {
        Err(Failure::Refused(Refusal::NoSuchKey)) => return Ok(false),
        found => found?.version.stamp,
    };
    Ok(objects.put_shared(to, new_object(), (&objects, from, stamp)).await?.is_some())
}

pub(super) async fn delete(store: &Store, key: &str) -> Result<(), Failure> {
    let deletion = Deletion {
        version: None,
        owner: AccountId::ROOT,
        conditions: Default::default(),
        bypass_governance: false,
    };
    objects(store).await?.delete(key, deletion).await.map(drop)
}

/// Object `n` of a plain data set, whose key is `n` too. Sizes run from inline to 60 kB.
pub(super) fn sample(n: u64) -> Value {
    Value(n, (n * 7919 % 60_000) as usize)
}

/// Puts the samples, eight at a time, so that they share stripes.
pub(super) async fn fill(store: &Store, numbers: impl Iterator<Item = u64>) {
    for batch in numbers.collect::<Vec<_>>().chunks(8) {
        join_all(batch.iter().map(async |n| put(store, &n.to_string(), sample(*n)).await.unwrap()))
            .await;
    }
}

pub(super) async fn expect(store: &Store, numbers: impl Iterator<Item = u64>) {
    for n in numbers {
        assert_eq!(get(store, &n.to_string()).await.unwrap(), Some(sample(n)), "object {n}");
    }
}
