//! Splits, merges and moves while nodes are away.

use std::sync::Arc;

use tokio::time::sleep;

use super::cluster::{Cluster, MS, SECOND, place_of, small};
use super::registers::{Command, everything, key};
use crate::directory::Change;
use crate::guard::{Guard, REMOVED};
use crate::node::replica::Replica;
use crate::range::handoff::Phase;
use crate::route::{Ask, Target};
use crate::sim::Weather;
use crate::{Error, NodeId, Settings, Status};

/// A node that is down stays counted for as long as these tests last.
fn patient(range_items: u64) -> Settings {
    Settings { rebuild_after: 60, ..small(range_items) }
}

fn replica_counts(status: &Status) -> Vec<usize> {
    status.ranges.iter().map(|range| range.replicas.len()).collect()
}

/// One node is down while a range overflows. It comes back just as another dies.
async fn scan_after_a_rolling_restart(nodes: usize) -> Result<usize, Error> {
    let mut cluster = Cluster::of(nodes, patient(5)).await;
    let range = cluster.settle().await.ranges.remove(0);
    let leader = range.leader.unwrap();
    let others: Vec<_> = range.replicas.into_iter().filter(|&node| node != leader).collect();
    let ring = cluster.rings[&place_of(leader)].clone();
    cluster.kill(place_of(others[0])).await;
    sleep(1500 * MS).await;
    ring.put_all(0..11).await;
    sleep(200 * MS).await;
    cluster.kill(place_of(others[1])).await;
    cluster.start(place_of(others[0])).await;
    Ok(ring.pairs(everything()).await?.len())
}

#[tokio::test(start_paused = true)]
async fn a_split_during_a_rolling_restart_leaves_every_key_a_majority() {
    for nodes in [3, 4] {
        assert_eq!(scan_after_a_rolling_restart(nodes).await, Ok(11));
    }
    REMOVED.set(Some(Guard::Copies));
    assert!(matches!(scan_after_a_rolling_restart(3).await, Err(Error::Unavailable(_))));
}

#[tokio::test(start_paused = true)]
async fn with_no_spare_node_a_split_waits_until_the_absent_one_is_lost() {
    let mut cluster = Cluster::of(3, small(5)).await;
    cluster.kill(2).await;
    sleep(2 * SECOND).await;
    cluster.any().put_all(0..11).await;
    sleep(SECOND).await;
    assert_eq!(replica_counts(&cluster.any().status().await), [3]);
    sleep(3 * SECOND).await;
    assert_eq!(replica_counts(&cluster.any().status().await), [3, 2]);
    cluster.start(2).await;
    assert_eq!(replica_counts(&cluster.settle().await), [3, 3]);
}

#[tokio::test(start_paused = true)]
async fn a_move_to_a_node_that_has_died_drops_no_replica() {
    let mut cluster = Cluster::of(4, patient(5)).await;
    let range = cluster.settle().await.ranges.remove(0);
    let leader = range.leader.unwrap();
    let follower = *range.replicas.iter().find(|&&node| node != leader).unwrap();
    let spare = (1..=4).map(NodeId).find(|node| !range.replicas.contains(node)).unwrap();
    cluster.kill(place_of(spare)).await;
    sleep(2 * SECOND).await;
    // The second is an order from when the ring had two nodes, come late.
    for nodes in [vec![leader, follower, spare], vec![leader, follower]] {
        let order = Ask::Place { nodes, leader };
        cluster.any().node().ask(Target::Key(key(0)), order).await.unwrap();
        sleep(50 * MS).await;
        assert_eq!(cluster.any().status().await.ranges[0].replicas, range.replicas);
    }
}

/// The predecessor's list passes the place of the new range and cannot change, so it would skip it.
#[tokio::test(start_paused = true)]
async fn a_join_waits_for_a_predecessor_without_a_majority_and_serves_meanwhile() {
    let mut cluster = Cluster::of(2, Settings { replicas: 1, ..patient(5) }).await;
    cluster.any().put_all(0..11).await;
    sleep(20 * SECOND).await;
    let ranges = cluster.settle().await.ranges;
    let [first, second] = [0, 1].map(|at| place_of(ranges[at].leader.unwrap()));
    let ring = cluster.rings[&second].clone();
    cluster.kill(first).await;
    for n in 11..30 {
        ring.put(n).await;
        sleep(SECOND).await;
    }
    let joined = ring.status().await.ranges.iter().filter(|range| range.state == "joined").count();
    assert_eq!(joined, 1);
    assert_eq!(ring.run(key(29), Command::Swap(None)).await.unwrap().1, Some(key(29)));
    cluster.start(first).await;
    assert!(cluster.settle().await.ranges.len() > 2);
    ring.assert_holds(0..29).await;
}

#[tokio::test(start_paused = true)]
async fn idle_lists_grow_at_once_when_the_setting_is_raised() {
    let cluster = Cluster::of(1, Settings { successors: 1, ..small(2) }).await;
    cluster.any().put_all(0..30).await;
    sleep(300 * SECOND).await;
    cluster.any().set_settings(Settings { successors: 4, ..small(2) }).await.unwrap();
    sleep(SECOND).await;
    assert!(cluster.any().status().await.ranges.iter().all(|range| range.successors.len() == 4));
}

#[tokio::test(start_paused = true)]
async fn a_node_is_not_drained_onto_one_that_is_down() {
    let mut cluster = Cluster::of(3, patient(5)).await;
    cluster.kill(2).await;
    sleep(2 * SECOND).await;
    let refusal = cluster.any().remove_node(NodeId(1), false).await.unwrap_err();
    assert!(refusal.to_string().contains("too few nodes are up"), "{refusal}");
    // As if the node had gone down just after that check.
    cluster.any().node().change_directory(Change::Drain(NodeId(1))).await.unwrap();
    sleep(10 * SECOND).await;
    cluster.any().put_all(0..4).await;
}

#[tokio::test(start_paused = true)]
async fn a_node_that_was_leaving_stays_if_the_other_is_forced_out() {
    let mut cluster = Cluster::of(2, patient(5)).await;
    cluster.any().put_all(0..4).await;
    cluster.any().node().change_directory(Change::Drain(NodeId(1))).await.unwrap();
    cluster.cut_power(1);
    cluster.any().remove_node(NodeId(2), true).await.unwrap();
    cluster.settle().await;
    cluster.any().assert_holds(0..4).await;
}

#[tokio::test(start_paused = true)]
async fn a_node_that_is_slow_but_steady_never_looks_down() {
    let cluster = Cluster::of(3, patient(5)).await;
    cluster.network.set_weather(Weather { latency: 280 * MS, ..Weather::default() });
    let returns = || cluster.any().node().peers.lock().returns;
    let before = returns();
    sleep(20 * SECOND).await;
    assert_eq!(returns(), before);
}

/// After three seconds without a leader, a replica doubts that it is still wanted.
#[tokio::test(start_paused = true)]
async fn a_leader_that_is_elected_late_finishes_a_handoff_at_once() {
    for latency in [1, 40, 90, 150] {
        let mut cluster = Cluster::of(3, patient(5)).await;
        cluster.any().put_all(0..11).await;
        let is_released = |ring: &crate::Ring| {
            let phase =
                |replica: Arc<Replica>| Some(replica.current().range.giving.as_ref()?.phase);
            ring.node().replicas().into_iter().any(|r| phase(r) == Some(Phase::Released))
        };
        while !cluster.rings.values().any(is_released) {
            sleep(MS).await;
        }
        (0..3).for_each(|node| cluster.cut_power(node));
        cluster.start(0).await;
        sleep(5 * SECOND).await;
        cluster.network.set_weather(Weather { latency: latency * MS, ..Weather::default() });
        cluster.start(1).await;
        sleep(15 * SECOND).await;
        assert_eq!(cluster.any().pairs(everything()).await.map(|all| all.len()), Ok(11));
    }
}

#[tokio::test(start_paused = true)]
async fn a_leader_whose_drive_is_full_is_replaced() {
    let cluster = Cluster::of(3, patient(50)).await;
    let leader = cluster.settle().await.ranges[0].leader.unwrap();
    let ring = &cluster.rings[&((place_of(leader) + 1) % 3)];
    cluster.configs[place_of(leader)].storage.set_full(true);
    let large = || ring.run(key(0), Command::Swap(Some(vec![1; 1 << 20].into())));
    while large().await.is_ok() {}
    sleep(20 * SECOND).await;
    large().await.unwrap();
}
