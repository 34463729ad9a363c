//! Finding a range among many more nodes than any route names.

use std::sync::atomic::Ordering;

use tokio::time::{Instant, sleep};

use super::cluster::{Cluster, SECOND, place_of, small};
use super::registers::key;
use crate::NodeId;
use crate::node::message::Request;
use crate::route::{Ask, Target};

const KEYS: usize = 24;

#[tokio::test(start_paused = true)]
async fn a_range_tells_its_predecessor_where_it_is_until_that_one_has_heard() {
    let mut cluster = Cluster::empty(1, small(2));
    let deaf = cluster.deafen(|request| matches!(request, Request::Routed(_, Ask::Nudge(_))));
    for _ in 0..3 {
        cluster.add("").await.unwrap();
    }
    cluster.any().put_all(0..KEYS).await;
    // By then the predecessor's own timer is too slow to help.
    sleep(310 * SECOND).await;
    let ranges = cluster.settle().await.ranges;
    let [(first, before), (second, moving)] = [0, 1].map(|at| {
        let node = cluster.rings[&place_of(ranges[at].leader.unwrap())].node();
        (node.id, node.leading(&Target::Key(ranges[at].start.clone().into())).unwrap())
    });
    let heir = moving.membership().voter_ids().find(|id| ![first, second].contains(&id.node));
    deaf.store(true, Ordering::Relaxed);
    moving.confirm().await.unwrap();
    moving.abdicate(heir.unwrap()).await.unwrap();
    sleep(2 * SECOND).await;
    assert_eq!(before.current().range.successors[0].nodes[0], second);
    deaf.store(false, Ordering::Relaxed);
    sleep(3 * SECOND).await;
    assert_eq!(before.current().range.successors[0].nodes[0], heir.unwrap().node);
}

#[tokio::test(start_paused = true)]
async fn a_range_that_no_route_leads_to_is_searched_for() {
    let mut cluster = Cluster::of(3, small(2)).await;
    cluster.any().put_all(0..KEYS).await;
    cluster.settle().await;
    while cluster.rings.len() < 60 {
        cluster.add("").await.unwrap();
    }
    sleep(5 * SECOND).await;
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
