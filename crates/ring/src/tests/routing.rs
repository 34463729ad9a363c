//! Finding a range among many more nodes than any route names.

use std::sync::atomic::Ordering;

use tokio::time::{Instant, sleep};

use super::cluster::{Cluster, SECOND, place_of, small};
use super::registers::key;
use crate::NodeId;
use crate::node::message::Request;
use crate::route::Ask;

const NODES: usize = 60;
const KEYS: usize = 24;

/// So many nodes join that ranges keep none of their old ones, and no nudge arrives meanwhile.
async fn grown() -> Cluster {
    let mut cluster = Cluster::empty(1, small(2));
    let deaf = cluster.deafen(|request| matches!(request, Request::Routed(_, Ask::Nudge(_))));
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
