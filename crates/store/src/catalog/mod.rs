//! The catalog: every bucket and access key, in one item of the index.
//!
//! Each change gets a [`Revision`], the timestamp of its command. A node keeps a copy of the
//! catalog, and [`Store::catalog`](crate::Store::catalog) confirms the copy with a linearizable
//! query before each use. So a deleted key or a changed policy stops working on every node when
//! the change is acknowledged, and no lease or clock is involved. Requests that arrive together
//! share one query.
//!
//! A bucket's keys live in other items, so deleting a bucket cannot be one command. The order
//! of events that must not happen, and the fence that prevents it, are in `fence.rs`.

mod account;
mod acl;
mod bucket;
mod cache;
mod edit;
mod fence;
#[cfg(test)]
mod fence_model;
mod manage;
mod settings;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use account::{AccessKey, AccountId, Grant};
pub use acl::{Acl, AclEntry, Grantee, Ownership, Permission, PublicAccessBlock};
pub(crate) use bucket::Quota;
pub use bucket::{Bucket, BucketId, Kind, check_bucket_name};
pub(crate) use cache::Cache;
pub(crate) use edit::{catalog_key, register};
pub(crate) use fence::{Fenced, Seen};
pub use settings::{CorsRule, DefaultRetention, LockSettings, Period, Settings, Versioning};

/// The timestamp of a change to the catalog.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Revision(pub u64);

/// All buckets and access keys at one instant.
#[derive(Debug, Default)]
pub struct Catalog {
    revision: Revision,
    buckets: BTreeMap<String, Arc<Bucket>>,
    /// By the access key that requests present.
    keys: BTreeMap<String, Arc<AccessKey>>,
    buckets_by_id: BTreeMap<BucketId, Arc<Bucket>>,
    keys_by_id: BTreeMap<AccountId, Arc<AccessKey>>,
}

impl Catalog {
    /// The revision of the last change that this copy holds.
    pub fn revision(&self) -> Revision {
        self.revision
    }

    /// The bucket with this name.
    pub fn bucket(&self, name: &str) -> Option<&Arc<Bucket>> {
        self.buckets.get(name)
    }

    /// The bucket with this id.
    pub fn bucket_by_id(&self, id: BucketId) -> Option<&Arc<Bucket>> {
        self.buckets_by_id.get(&id)
    }

    /// Every bucket, by name.
    pub fn buckets(&self) -> impl Iterator<Item = &Arc<Bucket>> {
        self.buckets.values()
    }

    /// The key that a request presents as `access_key`.
    pub fn key(&self, access_key: &str) -> Option<&Arc<AccessKey>> {
        self.keys.get(access_key)
    }

    /// The key of this account. The root account has none here.
    pub fn account(&self, id: AccountId) -> Option<&Arc<AccessKey>> {
        self.keys_by_id.get(&id)
    }

    /// The key with this name, id or access key.
    pub fn find_key(&self, handle: &str) -> Option<&Arc<AccessKey>> {
        let by_id = || self.account(handle.parse().ok()?);
        self.key(handle).or_else(by_id).or_else(|| self.keys().find(|key| key.name == handle))
    }

    /// Every access key, oldest first.
    pub fn keys(&self) -> impl Iterator<Item = &Arc<AccessKey>> {
        self.keys_by_id.values()
    }

    /// What to call an account, if it still exists.
    pub fn account_name(&self, id: AccountId) -> Option<&str> {
        match id {
            AccountId::ROOT => Some(account::ROOT_NAME),
            AccountId::ANONYMOUS => Some(account::ANONYMOUS_NAME),
            _ => self.account(id).map(|key| key.name.as_str()),
        }
    }

    /// The bucket's name and the S3 key that an item's key stands for.
    pub(crate) fn name_item(&self, item_key: &[u8]) -> Option<(String, String)> {
        let (id, key) = BucketId::split(item_key)?;
        Some((self.bucket_by_id(id)?.name.clone(), String::from_utf8_lossy(key).into_owned()))
    }
}
