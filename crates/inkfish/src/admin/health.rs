//! Liveness, readiness and metrics. They need no login, so they give only counts, and they share
//! one recent look at the store, so that asking often costs it nothing.

use std::sync::Arc;

use axum::extract::State;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Extension, Json, Router};
use http::{StatusCode, header};
use inkfish_store::DiskState;
use serde_json::json;
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};

use super::status::Status;
use crate::limits::{HEALTH_FRESH, HEALTH_WAIT};
use crate::node::Node;
use crate::observe::Exposition;

/// When the store was last looked at, and what was seen if it answered.
#[derive(Clone, Default)]
struct Recent(Arc<Mutex<Option<(Instant, Seen)>>>);

type Seen = Option<Arc<Status>>;

pub(super) fn routes() -> Router<Node> {
    Router::new()
        .route("/_inkfish/health", get(async || Json(json!({ "status": "alive" }))))
        .route("/_inkfish/health/ready", get(ready))
        .route("/_inkfish/metrics", get(metrics))
        .layer(Extension(Recent::default()))
}

impl Recent {
    async fn look(&self, node: &Node) -> Seen {
        let mut last = self.0.lock().await;
        if let Some((when, seen)) = &*last
            && when.elapsed() < HEALTH_FRESH
        {
            return seen.clone();
        }
        let seen =
            timeout(HEALTH_WAIT, Status::of(node)).await.ok().and_then(Result::ok).map(Arc::new);
        last.insert((Instant::now(), seen)).1.clone()
    }
}

/// Full disks and lost objects do not count: other requests must still be sent to the node.
fn obstacle(seen: &Seen) -> Option<&'static str> {
    match seen {
        Some(status) if !status.store.has_enough_disks => Some("too many disks are down"),
        Some(status) if status.ring.ranges.is_empty() => Some("the index does not answer"),
        Some(status) if status.ring.ranges.iter().any(|range| range.leader.is_none()) => {
            Some("part of the index has no leader")
        }
        Some(_) => None,
        None => Some("the index does not answer"),
    }
}

async fn ready(
    State(node): State<Node>,
    Extension(recent): Extension<Recent>,
) -> impl IntoResponse {
    match obstacle(&recent.look(&node).await) {
        None => (StatusCode::OK, Json(json!({ "status": "ready" }))),
        Some(why) => (StatusCode::SERVICE_UNAVAILABLE, Json(json!({ "status": why }))),
    }
}

async fn metrics(
    State(node): State<Node>,
    Extension(recent): Extension<Recent>,
) -> impl IntoResponse {
    let (mut out, seen) = (Exposition::default(), recent.look(&node).await);
    let version = concat!("{version=\"", env!("CARGO_PKG_VERSION"), "\"}");
    out.family("build_info", "gauge", "The version that runs.").sample(version, 1);
    out.gauge("ready", "1 if the node can serve requests.", u8::from(obstacle(&seen).is_none()));
    if let Some(status) = seen {
        expose_store(&status.store, &mut out);
        expose_ring(&status.ring, &mut out);
    }
    node.requests.traffic().expose(&mut out);
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], out.finish())
}

fn expose_store(store: &inkfish_store::Status, out: &mut Exposition) {
    out.gauge("disks_can_lose", "Further disks that can fail with no loss.", store.can_lose);
    out.gauge("objects_lost", "Objects that repair could not read.", store.findings.lost_objects);
    out.gauge("volumes_lost", "Volumes with blocks that cannot be read.", store.lost_volumes.len());
    out.gauge(
        "writable",
        "1 if the disks take new objects.",
        u8::from(store.write_problem.is_none()),
    );
    out.family("disks", "gauge", "Disks, by state.");
    for state in [DiskState::Up, DiskState::Down, DiskState::Full, DiskState::Draining] {
        let disks = store.disks.iter().filter(|disk| disk.state == state);
        out.sample(format_args!("{{state={}}}", json!(state)), disks.count());
    }
    let mut by_disk = |name, kind, help, value: fn(&inkfish_store::DiskStatus) -> u64| {
        out.family(name, kind, help);
        for disk in &store.disks {
            out.sample(format_args!("{{disk=\"{}\"}}", disk.id), value(disk));
        }
    };
    by_disk("disk_capacity_bytes", "gauge", "A disk's size.", |disk| disk.capacity);
    by_disk("disk_free_bytes", "gauge", "What new objects may still take.", |disk| disk.free);
    by_disk("disk_bad_reads_total", "counter", "Reads that failed their check.", |disk| {
        disk.bad_reads
    });
    out.family(
        "upkeep_finished_seconds",
        "gauge",
        "When each kind of pass last ended, in Unix time.",
    );
    let found = &store.findings;
    for (pass, time) in
        [("repair", found.last_repair), ("scrub", found.last_scrub), ("clean", found.last_clean)]
    {
        if let Some(time) = time {
            out.sample(format_args!("{{pass=\"{pass}\"}}"), time);
        }
    }
}

fn expose_ring(ring: &inkfish_ring::Status, out: &mut Exposition) {
    let nodes =
        |pick: fn(&&inkfish_ring::NodeStatus) -> bool| ring.nodes.iter().filter(pick).count();
    out.gauge("nodes", "Members of the cluster.", ring.nodes.len());
    out.gauge("nodes_down", "Members that do not answer.", nodes(|node| node.state == "down"));
    let failing = nodes(|node| node.archive_error.is_some());
    out.gauge("nodes_not_archiving", "Members that cannot archive the index.", failing);
    out.gauge("ranges", "Ranges of the index.", ring.ranges.len());
    out.gauge(
        "index_items",
        "Keys in the index.",
        ring.ranges.iter().map(|range| range.items).sum::<u64>(),
    );
}
