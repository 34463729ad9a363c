//! Finding a range among many more nodes than any route names.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use async_trait::async_trait;
use bytes::Bytes;
use tokio::time::{Instant, sleep};

use super::cluster::{Cluster, SECOND, place_of, small};
use super::registers::key;
use crate::node::message::{Request, request_in};
use crate::route::Ask;
use crate::{Error, NodeId, Transport};

const NODES: usize = 60;
const KEYS: usize = 24;

/// Fails every nudge while its flag is set.
struct Deaf(Arc<dyn Transport>, Arc<AtomicBool>);

#[async_trait]
impl Transport for Deaf {
    async fn call(&self, address: &str, lane: u8, request: Bytes) -> Result<Bytes, Error> {
        let nudge = matches!(request_in(&request), Request::Routed(_, Ask::Nudge(_)));
        if nudge && self.1.load(Ordering::Relaxed) {
            return Err(Error::unavailable("the nudge is lost"));
        }
        self.0.call(address, lane, request).await
    }
}

/// So many nodes join that ranges keep none of their old ones, and no nudge arrives meanwhile.
async fn grown() -> Cluster {
    let (mut cluster, deaf) = (Cluster::empty(1, small(2)), Arc::new(AtomicBool::new(false)));
    let shared = deaf.clone();
    cluster.wrap = Box::new(move |transport| Arc::new(Deaf(transport, shared.clone())));
    cluster.add("").await.unwrap();
    cluster.any().put_all(0..KEYS).await;
    cluster.settle().await;
    deaf.store(true, Ordering::Relaxed);
    while cluster.rings.len() < NODES {
        cluster.add("").await.unwrap();
    }
    sleep(5 * SECOND).await;
    deaf.store(false, Ordering::Relaxed);
    sleep(4 * SECOND).await;
    cluster
}

#[tokio::test(start_paused = true)]
async fn a_range_tells_its_predecessor_where_it_has_gone() {
    let cluster = grown().await;
    let ranges = cluster.any().status().await.ranges;
    for (at, range) in ranges.iter().enumerate() {
        let node = cluster.rings[&place_of(range.leader.unwrap())].node();
        let replica = node.replicas().into_iter().find(|it| it.range.to_string() == range.id);
        let mut known = replica.unwrap().current().range.successors[0].nodes.clone();
        known.sort();
        assert_eq!(known, ranges[(at + 1) % ranges.len()].replicas);
    }
}

#[tokio::test(start_paused = true)]
async fn a_range_that_no_route_leads_to_is_searched_for() {
    let cluster = grown().await;
    let ranges = cluster.settle().await.ranges;
    let busy: Vec<NodeId> = ranges.iter().flat_map(|range| range.replicas.clone()).collect();
    let mut idle = cluster.rings.values().filter(|ring| !busy.contains(&ring.id()));
    let ring = idle.next().unwrap();
    // Routes that name more wrong nodes than a quick try would ask.
    let wrong: Vec<_> = idle.map(|ring| ring.id()).take(12).collect();
    for replica in cluster.rings.values().flat_map(|ring| ring.node().replicas()) {
        ring.node().routes.lock().suggest(replica.current().range.link(wrong.clone()));
    }
    let asked = Instant::now();
    assert_eq!(ring.get(key(KEYS / 2)).await.unwrap().1, Some(key(KEYS / 2)));
    assert!(asked.elapsed() < 2 * SECOND);
}
