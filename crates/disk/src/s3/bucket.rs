//! A prefix of a bucket: its client, its marker, and its errors in our terms.

use std::{panic::AssertUnwindSafe, sync::OnceLock};

use bytes::Bytes;
use futures::FutureExt;
use inkfish_wire::printable;
use object_store::{
    BackoffConfig, GetOptions, GetRange, ObjectStore, ObjectStoreExt, PutMode, RetryConfig,
    aws::{AmazonS3, AmazonS3Builder},
    path::Path,
};

use super::{
    S3Address,
    http::{Connector, PastEnd},
};
use crate::{
    DiskId, Error,
    error::within,
    folder::marker,
    limits::{S3_FIRST_BACKOFF, S3_MAX_BACKOFF, S3_RETRIES, deadline},
};

const MARKER: &str = "inkfish-disk";

pub(crate) struct Bucket {
    pub(super) address: S3Address,
    store: OnceLock<Result<AmazonS3, Error>>,
}

impl Bucket {
    pub(crate) fn new(address: S3Address) -> Self {
        Self { address, store: OnceLock::new() }
    }

    pub(crate) fn store(&self) -> Result<&AmazonS3, Error> {
        let address = &self.address;
        let build = || {
            let backoff = BackoffConfig {
                init_backoff: S3_FIRST_BACKOFF,
                max_backoff: S3_MAX_BACKOFF,
                base: 2.,
            };
            let secure = address.endpoint.starts_with("https:");
            AmazonS3Builder::new()
                .with_endpoint(&address.endpoint)
                .with_bucket_name(&address.bucket)
                .with_region(&address.region)
                .with_access_key_id(&address.access_key)
                .with_secret_access_key(&address.secret_key)
                .with_retry(RetryConfig {
                    backoff,
                    max_retries: S3_RETRIES,
                    retry_timeout: deadline(0),
                })
                // The library panics if a batch's reply names a key that was not in it.
                .with_disable_bulk_delete(true)
                .with_http_connector(Connector { direct: address.is_loopback(), secure })
                .build()
                .map_err(|why| self.explain(&why))
        };
        self.store.get_or_init(build).as_ref().map_err(Clone::clone)
    }

    pub(crate) fn path(&self, key: &str) -> Path {
        format!("{}{key}", self.address.prefix).into()
    }

    /// Runs a call of the library that moves up to `len` bytes, under its deadline. The library
    /// trusts its server, so a panic in it counts as a bad reply.
    pub(crate) async fn call<T>(
        &self,
        len: usize,
        call: impl Future<Output = object_store::Result<T>>,
    ) -> Result<T, Error> {
        within(deadline(len), async {
            match AssertUnwindSafe(call).catch_unwind().await {
                Ok(result) => result.map_err(|why| self.explain(&why)),
                Err(_) => Err(Error::Down(format!("{}: a malformed reply", self.address))),
            }
        })
        .await
    }

    fn explain(&self, why: &object_store::Error) -> Error {
        if let object_store::Error::NotFound { .. } = why {
            return Error::NotFound;
        }
        let ours = causes(why).find_map(|cause| cause.downcast_ref::<Error>()).cloned();
        let root = causes(why).last().map(ToString::to_string).unwrap_or_default();
        ours.unwrap_or(Error::Down(root))
            .map_text(|text| format!("{}: {}", self.address, printable(text.as_bytes())))
    }

    /// Reads up to `len` bytes, which must be at least one.
    pub(super) async fn get(&self, key: &str, offset: u64, len: usize) -> Result<Bytes, Error> {
        let (store, path) = (self.store()?, self.path(key));
        // Servers parse offsets as signed numbers, and no object comes near their end.
        let start = offset.min(1 << 62);
        let range = Some(GetRange::Bounded(start..start + len as u64));
        let read = async {
            match store.get_opts(&path, GetOptions { range, ..GetOptions::default() }).await {
                Err(why) if is_past_end(&why) => Ok(Bytes::new()),
                found => Ok(collect(found?).await?),
            }
        };
        let bytes = self.call(len, read).await?;
        Ok(bytes.slice(..bytes.len().min(len)))
    }

    pub(super) async fn put(&self, key: &str, bytes: Bytes) -> Result<(), Error> {
        match self.call(bytes.len(), self.store()?.put(&self.path(key), bytes.into())).await {
            Err(Error::NotFound) => Err(self.no_bucket()),
            put => put.map(drop),
        }
    }

    fn no_bucket(&self) -> Error {
        Error::Down(format!("{}: no such bucket at this endpoint", self.address))
    }

    pub(crate) async fn identify(&self) -> Result<Option<DiskId>, Error> {
        let text = match self.get(MARKER, 0, 64).await {
            Err(Error::NotFound) => return Ok(None),
            text => text?,
        };
        let damaged = || Error::Down(format!("{}: the object {MARKER} is damaged", self.address));
        marker::parse(String::from_utf8_lossy(&text).trim())?.ok_or_else(damaged).map(Some)
    }

    pub(crate) async fn adopt(&self) -> Result<DiskId, Error> {
        if let Some(id) = self.identify().await? {
            return Ok(id);
        }
        let text = Bytes::from(marker::name(DiskId(rand::random())) + "\n");
        let (store, path) = (self.store()?, self.path(MARKER));
        // Of two who adopt at once, one must win. A server without conditions gets a plain PUT.
        let create = store.put_opts(&path, text.clone().into(), PutMode::Create.into());
        if self.call(0, create).await.is_err() && self.identify().await?.is_none() {
            self.put(MARKER, text).await?;
        }
        self.identify().await?.ok_or_else(|| self.no_bucket())
    }
}

/// Unlike `GetResult::bytes`, allocates by what arrived and not by what the headers claim.
pub(crate) async fn collect(found: object_store::GetResult) -> object_store::Result<Bytes> {
    let mut chunks: Vec<Bytes> = futures::TryStreamExt::try_collect(found.into_stream()).await?;
    Ok(if chunks.len() == 1 { chunks.remove(0) } else { chunks.concat().into() })
}

pub(crate) fn is_past_end(error: &object_store::Error) -> bool {
    causes(error).any(|cause| cause.is::<PastEnd>())
}

fn causes<'a>(
    error: &'a object_store::Error,
) -> impl Iterator<Item = &'a (dyn std::error::Error + 'static)> {
    std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source())
}
