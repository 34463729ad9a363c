//! `/buckets`: every bucket, with what S3 cannot say of it.

use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::routing::{get, post};
use axum::{Json, Router};
use inkfish_store::catalog::{self, AccountId, Catalog, Kind, LockSettings, Settings, Versioning};
use inkfish_store::object::{Failure, Usage};
use serde::{Deserialize, Serialize};

use super::{Error, Result, keys};
use crate::input::suggest;
use crate::node::Node;

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct NewBucket {
    pub(crate) name: String,
    /// The key that will own it, if not root.
    pub(crate) owner: Option<String>,
    pub(crate) quota: Option<u64>,
    pub(crate) versioning: bool,
    pub(crate) object_lock: bool,
    pub(crate) oblivious: Option<super::oblivious::Shape>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Bucket {
    pub(crate) name: String,
    /// The owner's name, or its id if the key has been deleted.
    pub(crate) owner: String,
    pub(crate) created: String,
    pub(crate) kind: String,
    pub(crate) versioning: String,
    pub(crate) object_lock: bool,
    pub(crate) quota: Option<u64>,
    /// Counted only when one ordinary bucket is asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) usage: Option<Usage>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Quota {
    pub(crate) bytes: Option<u64>,
}

pub(super) fn routes() -> Router<Node> {
    Router::new()
        .route("/buckets", get(list).post(create))
        .route("/buckets/{name}", get(show).delete(remove))
        .route("/buckets/{name}/quota", post(set_quota))
}

pub(super) fn find<'a>(catalog: &'a Catalog, name: &str) -> Result<&'a Arc<catalog::Bucket>> {
    catalog.bucket(name).ok_or_else(|| {
        let hint = suggest(name, catalog.buckets().map(|bucket| bucket.name.as_str()));
        Error::not_found(format!("there is no bucket {name:?}{hint}"))
    })
}

fn describe(catalog: &Catalog, bucket: &catalog::Bucket) -> Bucket {
    let settings = &bucket.settings;
    Bucket {
        name: bucket.name.clone(),
        owner: catalog.account_name(bucket.owner).map_or(bucket.owner.to_string(), Into::into),
        created: keys::date(bucket.created()),
        kind: if bucket.kind.is_indexed() { "ordinary" } else { "oblivious" }.into(),
        versioning: format!("{:?}", settings.versioning).to_lowercase(),
        object_lock: settings.lock.is_some(),
        quota: settings.quota,
        usage: None,
    }
}

pub(super) async fn current(node: &Node, name: &str) -> Result<Bucket> {
    let catalog = node.store.catalog().await?;
    Ok(describe(&catalog, find(&catalog, name)?))
}

async fn list(State(node): State<Node>) -> Result<Json<Vec<Bucket>>> {
    let catalog = node.store.catalog().await?;
    Ok(Json(catalog.buckets().map(|bucket| describe(&catalog, bucket)).collect()))
}

impl NewBucket {
    pub(super) async fn owner_and_settings(&self, node: &Node) -> Result<(AccountId, Settings)> {
        let owner = match self.owner.as_deref() {
            None | Some("root") => AccountId::ROOT,
            Some(handle) => keys::find(&*node.store.catalog().await?, handle)?.id,
        };
        let versioning =
            if self.versioning || self.object_lock { Versioning::Enabled } else { Versioning::Off };
        let lock = self.object_lock.then(LockSettings::default);
        Ok((owner, Settings { versioning, lock, quota: self.quota, ..Settings::default() }))
    }
}

async fn create(State(node): State<Node>, Json(new): Json<NewBucket>) -> Result<Json<Bucket>> {
    let (owner, settings) = new.owner_and_settings(&node).await?;
    let kind = match &new.oblivious {
        Some(shape) => shape.admit(&node).await?,
        None => Kind::Ordinary,
    };
    node.store.create_bucket(&new.name, owner, kind, settings).await?;
    current(&node, &new.name).await.map(Json)
}

async fn show(State(node): State<Node>, Path(name): Path<String>) -> Result<Json<Bucket>> {
    let catalog = node.store.catalog().await?;
    let bucket = find(&catalog, &name)?;
    let usage = match bucket.kind.is_indexed() {
        true => Some(node.store.objects(&catalog, bucket).usage().await?),
        false => None,
    };
    Ok(Json(Bucket { usage, ..describe(&catalog, bucket) }))
}

#[derive(Deserialize)]
struct Removal {
    #[serde(default)]
    force: bool,
}

async fn remove(
    State(node): State<Node>,
    Path(name): Path<String>,
    Query(removal): Query<Removal>,
) -> Result<Json<Bucket>> {
    let catalog = node.store.catalog().await?;
    let bucket = find(&catalog, &name)?;
    match removal.force {
        true => node.store.discard_bucket(bucket).await?,
        false => node.store.delete_bucket(bucket.id).await?,
    }
    Ok(Json(describe(&catalog, bucket)))
}

async fn set_quota(
    State(node): State<Node>,
    Path(name): Path<String>,
    Json(Quota { bytes }): Json<Quota>,
) -> Result<Json<Bucket>> {
    let id = find(&*node.store.catalog().await?, &name)?.id;
    let change = |settings: &mut Settings| {
        settings.quota = bytes;
        Ok::<_, Failure>(())
    };
    node.store.update_bucket(id, change).await?;
    current(&node, &name).await.map(Json)
}
