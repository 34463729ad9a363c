//! `POST /disks` and `POST /disks/{id}/remove`.

use axum::extract::{Path, State};
use axum::response::Response;
use axum::routing::post;
use axum::{Json, Router};
use inkfish_disk::{Address, DiskId};
use inkfish_store::{DiskSpec, Removal};
use serde::{Deserialize, Serialize};

use super::{Error, Result, job};
use crate::node::Node;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Add {
    /// A folder is one on the node's machine.
    pub(crate) address: String,
    pub(crate) zone: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Added {
    pub(crate) id: DiskId,
    pub(crate) address: String,
    /// Otherwise the store had the disk already.
    pub(crate) new: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Remove {
    #[serde(default)]
    pub(crate) force: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Removed {
    pub(crate) id: DiskId,
    pub(crate) how: Removal,
}

pub(super) fn routes() -> Router<Node> {
    Router::new().route("/disks", post(add)).route("/disks/{id}/remove", post(remove))
}

async fn add(State(node): State<Node>, Json(disk): Json<Add>) -> Result<Json<Added>> {
    let address: Address = disk.address.parse().map_err(Error::invalid)?;
    // The caller cannot know the node's working folder.
    if matches!(address, Address::Folder(_)) && !disk.address.trim().starts_with('/') {
        return Err(Error::invalid("give the folder's whole path on the node, starting with /"));
    }
    let spec = DiskSpec { address, zone: disk.zone };
    let (id, new) = node.store.add_disk(&spec).await?;
    Ok(Json(Added { id, address: spec.address.to_string(), new }))
}

async fn remove(
    State(node): State<Node>,
    Path(id): Path<String>,
    Json(Remove { force }): Json<Remove>,
) -> Result<Response> {
    let id = id.parse().map_err(Error::invalid)?;
    Ok(job::of_store(|progress| async move {
        Ok(Removed { id, how: node.store.remove_disk(id, force, &progress).await? })
    }))
}
