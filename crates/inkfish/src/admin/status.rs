//! `GET /status` and `GET /traffic`.

use axum::extract::State;
use axum::routing::get;
use axum::{Json, Router};
use serde::{Deserialize, Serialize};

use super::Result;
use crate::node::Node;
use crate::observe::Traffic;
use crate::terminal::count;

#[derive(Serialize, Deserialize)]
pub(crate) struct Status {
    pub(crate) version: String,
    /// [`safety`], so that every front end says the same.
    pub(crate) safety: String,
    #[serde(flatten)]
    pub(crate) store: inkfish_store::Status,
    #[serde(flatten)]
    pub(crate) ring: inkfish_ring::Status,
}

pub(super) fn routes() -> Router<Node> {
    Router::new().route("/status", get(status)).route("/traffic", get(traffic))
}

impl Status {
    pub(crate) async fn of(node: &Node) -> Result<Status> {
        let (store, ring) = tokio::join!(node.store.status(), node.store.ring().status());
        let store = store?;
        Ok(Status {
            version: env!("CARGO_PKG_VERSION").into(),
            safety: safety(&store),
            store,
            ring,
        })
    }
}

async fn status(State(node): State<Node>) -> Result<Json<Status>> {
    Status::of(&node).await.map(Json)
}

async fn traffic(State(node): State<Node>) -> Json<Traffic> {
    Json(node.requests.traffic())
}

/// Whether the data is safe, in a sentence, and what to do if it is not.
pub(crate) fn safety(status: &inkfish_store::Status) -> String {
    let down = status.disks.iter().any(|disk| disk.state == inkfish_store::DiskState::Down);
    match (status.findings.lost_objects, status.can_lose) {
        (lost @ 1.., _) => format!(
            "{} cannot be read. Bring back the missing disks, then run `inkfish scrub`.",
            count(lost, "object")
        ),
        _ if !status.lost_volumes.is_empty() => format!(
            "Part of volume {} cannot be read. Bring back any missing disks, then run `inkfish scrub`.",
            status.lost_volumes.join(", ")
        ),
        (_, ..0) => {
            "Too many disks are down, and some data cannot be read. Bring them back.".into()
        }
        (_, 0) if status.disks.len() == 1 => {
            "Nothing is redundant: all data is on one disk. Add more with `inkfish disk add`."
                .into()
        }
        (_, 0) if down => {
            "No more disks can fail. Bring back or replace those that are down.".into()
        }
        (_, 0) if status.code.ends_with("+0") => {
            "Nothing is redundant: the code has no parity. Choose another with --code.".into()
        }
        (_, 0) => {
            "No disk can fail until repair has caught up. `inkfish repair` does it now.".into()
        }
        (_, spare) => {
            let disks = count(spare as u64, if down { "more disk" } else { "disk" });
            format!("Any {disks} can fail with no loss of data.")
        }
    }
}
