//! A prefix of an S3 bucket as a disk.
//!
//! ```text
//! PREFIX/inkfish-disk                      the marker, which holds the text `inkfish-v1-ID`
//! PREFIX/inkfish-v1-ID/0007/STRIPE.SHARD   as in a folder, so one can be copied to the other
//! PREFIX/inkfish-v1-ID/labels/NAME
//! ```
//!
//! A PUT is all or nothing by itself, and is as durable as the provider makes it.

mod address;
mod bucket;
mod http;
#[cfg(test)]
pub(crate) mod mock;
#[cfg(test)]
mod tests;

use async_trait::async_trait;
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::{
    ObjectStoreExt,
    list::{PaginatedListOptions, PaginatedListStore},
};
use parking_lot::Mutex;
use tokio::time::Instant;

pub use self::address::S3Address;
pub(crate) use self::bucket::{Bucket, collect, is_past_end};
use crate::{
    Disk, DiskId, Error, Listed, Room, ShardName, Usage,
    disk::check_page,
    error::within,
    folder::marker,
    limits::{
        MAX_LABEL_LEN, MAX_SHARD_LEN, PROBE_DEADLINE, S3_CAPACITY, S3_CONNECTIONS, S3_MARKER_TTL,
        S3_PAGE, deadline,
    },
    name::{check_label, check_set_label},
};

pub(crate) struct S3Disk {
    pub(crate) bucket: Bucket,
    id: DiskId,
    marker_seen: Mutex<Option<Instant>>,
}

impl S3Disk {
    pub(crate) fn new(bucket: Bucket, id: DiskId) -> Self {
        Self { bucket, id, marker_seen: Mutex::new(None) }
    }

    /// The key of a file in one of the disk's subfolders.
    pub(crate) fn key(&self, subfolder: &str, name: &str) -> String {
        format!("{}/{subfolder}/{name}", marker::name(self.id))
    }

    fn shard_key(&self, name: &ShardName) -> String {
        self.key(&ShardName::shelf_name(name.shelf), &name.file_name())
    }

    async fn check_now(&self) -> Result<(), Error> {
        let asked = Instant::now();
        let found = self.bucket.identify().await;
        *self.marker_seen.lock() = (found == Ok(Some(self.id))).then_some(asked);
        match found? {
            Some(id) if id == self.id => Ok(()),
            found => Err(marker::mismatch(&self.bucket.address, found, self.id)),
        }
    }

    /// Requests cost money, so a marker that was just seen is not read again.
    pub(crate) async fn check(&self) -> Result<(), Error> {
        let fresh = self.marker_seen.lock().is_some_and(|seen| seen.elapsed() < S3_MARKER_TTL);
        if fresh { Ok(()) } else { self.check_now().await }
    }

    async fn get(&self, key: &str, offset: u64, len: usize) -> Result<Bytes, Error> {
        match self.bucket.get(key, offset, len.clamp(1, MAX_SHARD_LEN)).await {
            Err(Error::NotFound) => self.check_now().await.and(Err(Error::NotFound)),
            read => read.map(|bytes| bytes.slice(..bytes.len().min(len))),
        }
    }

    async fn put(&self, key: &str, bytes: Bytes) -> Result<(), Error> {
        self.check().await?;
        self.bucket.put(key, bytes).await
    }

    /// S3 may send a page with nothing of ours in it and a token for more.
    async fn first_page(
        &self,
        shelf: u16,
        after: Option<&ShardName>,
        limit: usize,
    ) -> Result<Vec<Listed>, Error> {
        let prefix = format!("{}/", self.bucket.path(&self.key(&ShardName::shelf_name(shelf), "")));
        let mut options = PaginatedListOptions {
            offset: after.map(|after| self.bucket.path(&self.shard_key(after)).into()),
            max_keys: Some(limit.min(S3_PAGE)),
            ..PaginatedListOptions::default()
        };
        loop {
            let listing = self.bucket.store()?.list_paginated(Some(&prefix), options.clone());
            let listing = self.bucket.call(0, listing).await?;
            let shards = listing.result.objects.iter().filter_map(|object| {
                let file = object.location.as_ref().strip_prefix(&prefix)?;
                Some(Listed { name: ShardName::from_file_name(shelf, file)?, len: object.size })
            });
            let page: Vec<_> = shards.take(limit).collect();
            options.page_token = listing.page_token.filter(|token| !token.is_empty());
            if !page.is_empty() || options.page_token.is_none() {
                return Ok(page);
            }
        }
    }

    async fn remove(&self, name: &ShardName) -> Result<(), Error> {
        let path = self.bucket.path(&self.shard_key(name));
        match self.bucket.call(0, self.bucket.store()?.delete(&path)).await {
            Err(Error::NotFound) => Ok(()),
            removed => removed,
        }
    }
}

#[async_trait]
impl Disk for S3Disk {
    async fn write(&self, name: &ShardName, bytes: Bytes, _: Room) -> Result<(), Error> {
        name.check_write(&bytes)?;
        self.put(&self.shard_key(name), bytes).await
    }

    async fn read(&self, name: &ShardName, offset: u64, len: u32) -> Result<Bytes, Error> {
        name.check()?;
        self.get(&self.shard_key(name), offset, len as usize).await
    }

    async fn list(
        &self,
        shelf: u16,
        after: Option<&ShardName>,
        limit: usize,
    ) -> Result<Vec<Listed>, Error> {
        self.check().await?;
        if limit == 0 {
            return Ok(Vec::new());
        }
        let mut page = within(deadline(0), self.first_page(shelf, after, limit)).await?;
        check_page(&mut page, shelf, after)?;
        Ok(page)
    }

    async fn delete(&self, names: &[ShardName]) -> Result<(), Error> {
        names.iter().try_for_each(ShardName::check)?;
        self.check().await?;
        let each = |name| self.remove(name);
        stream::iter(names).map(Ok).try_for_each_concurrent(S3_CONNECTIONS / 2, each).await
    }

    async fn label(&self, name: &str) -> Result<Option<Bytes>, Error> {
        check_label(name)?;
        match self.get(&self.key("labels", name), 0, MAX_LABEL_LEN).await {
            Err(Error::NotFound) => Ok(None),
            found => found.map(Some),
        }
    }

    async fn set_label(&self, name: &str, bytes: Bytes) -> Result<(), Error> {
        check_set_label(name, &bytes)?;
        self.put(&self.key("labels", name), bytes).await
    }

    async fn probe(&self) -> Result<Usage, Error> {
        within(PROBE_DEADLINE, self.check_now()).await?;
        Ok(Usage { capacity: S3_CAPACITY, free: S3_CAPACITY })
    }

    fn slots(&self) -> Result<&dyn crate::slots::Slots, Error> {
        Ok(self)
    }
}
