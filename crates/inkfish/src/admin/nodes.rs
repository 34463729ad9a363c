//! The cluster's members: listing, inviting and removing them.

use std::time::Duration;

use axum::extract::State;
use axum::response::Response;
use axum::routing::{get, post};
use axum::{Json, Router};
use inkfish_ring::{NodeId, NodeStatus};
use inkfish_store::{Error as StoreError, Progress, Store};
use serde::{Deserialize, Serialize};

use super::{Error, Result, job};
use crate::cluster;
use crate::node::Node;

pub(super) fn routes() -> Router<Node> {
    Router::new()
        .route("/nodes", get(list))
        .route("/nodes/invite", post(invite))
        .route("/nodes/keep", post(keep))
        .route("/nodes/remove", post(remove))
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Member {
    #[serde(flatten)]
    pub(crate) status: NodeStatus,
    /// Whether it is the node that answered.
    pub(crate) this: bool,
}

async fn list(State(node): State<Node>) -> Json<Vec<Member>> {
    let ring = node.store.ring().status().await;
    let member = |status: NodeStatus| Member { this: status.id == ring.node, status };
    Json(ring.nodes.iter().cloned().map(member).collect())
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Invite {
    pub(crate) seconds: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Invited {
    pub(crate) ticket: String,
    /// Whether the ticket works only on the inviting node's machine.
    pub(crate) loopback: bool,
}

async fn invite(State(node): State<Node>, Json(asked): Json<Invite>) -> Result<Json<Invited>> {
    let ticket = node.peers.invite(Duration::from_secs(asked.seconds)).await?;
    Ok(Json(Invited { ticket: ticket.expose(), loopback: cluster::is_loopback(&ticket.socket) }))
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Remove {
    pub(crate) id: NodeId,
    pub(crate) force: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Removed {
    pub(crate) id: NodeId,
    /// What was revived and may have lost writes, and what is left for the operator to do.
    pub(crate) notes: Vec<String>,
}

async fn remove(State(node): State<Node>, Json(asked): Json<Remove>) -> Result<Response> {
    let Remove { id, force } = asked;
    // A forced removal may be repeated, to revive what it could not the first time.
    if !force && !node.store.ring().nodes().contains(&id) {
        return Err(no_such_node(id));
    }
    Ok(job::of_store(|progress| async move {
        let notes = take_out(&node.store, id, force, &progress).await?;
        Ok(Removed { id, notes })
    }))
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Keep {
    pub(crate) id: NodeId,
}

async fn keep(State(node): State<Node>, Json(Keep { id }): Json<Keep>) -> Result<Json<Keep>> {
    if !node.store.ring().nodes().contains(&id) {
        return Err(no_such_node(id));
    }
    node.store.ring().keep_node(id).await.map_err(StoreError::from)?;
    node.store.keep_folders(id).await?;
    Ok(Json(Keep { id }))
}

fn no_such_node(id: NodeId) -> Error {
    Error::not_found(format!("there is no node {id}; see `inkfish node list`"))
}

/// A node's folder disks are reached only through it, so they go with it.
async fn take_out(
    store: &Store,
    id: NodeId,
    force: bool,
    progress: &Progress,
) -> std::result::Result<Vec<String>, StoreError> {
    let members = store.ring().status().await.nodes;
    let alive = members.iter().any(|member| member.id == id && member.state != "down");
    if alive && members.len() > 1 {
        store.ring().check_removal(id).await?;
        store.remove_folders(id, progress).await.map_err(|why| match why {
            StoreError::Refused(why) => StoreError::Refused(format!(
                "node {id} has folder disks, which must be drained first: {why}"
            )),
            other => other,
        })?;
    }
    let mut notes = store.ring().remove_node(id, force).await?;
    // A dead node's drives may yet be found, so only the operator writes their data off.
    if !alive && let Ok(disks) = store.folders_of(id).await {
        notes.extend(disks.iter().map(|disk| {
            format!("its folder disk {disk} stays down until `inkfish disk remove {disk}`")
        }));
    }
    Ok(notes)
}
