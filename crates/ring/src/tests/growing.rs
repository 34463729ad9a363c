//! Nodes come, fail and go.

use std::sync::atomic::Ordering;

use bytes::Bytes;
use tokio::time::{Instant, sleep};

use super::cluster::{Cluster, MS, SECOND, place_of, restore, small};
use super::registers::{Command, everything, key};
use crate::node::message::Request;
use crate::raft::network::Call;
use crate::{Error, NodeId, Settings, Status};

fn spread(status: &Status, load: impl Fn(&crate::NodeStatus) -> usize) -> usize {
    let loads = || status.nodes.iter().map(&load);
    loads().max().unwrap() - loads().min().unwrap()
}

#[tokio::test(start_paused = true)]
async fn replicas_and_leaders_spread_over_new_nodes_and_zones() {
    let mut cluster = Cluster::empty(1, small(10));
    cluster.add("a").await.unwrap();
    cluster.any().put_all(0..160).await;
    for zone in ["a", "b", "b", "c", "c"] {
        cluster.add(zone).await.unwrap();
    }
    sleep(15 * SECOND).await;
    let status = cluster.settle().await;
    assert!(spread(&status, |node| node.replicas) <= 1, "{status:#?}");
    assert!(spread(&status, |node| node.leads) <= 2, "{status:#?}");
    for range in &status.ranges {
        let zones: Vec<_> =
            range.replicas.iter().map(|&node| &status.nodes[place_of(node)].zone).collect();
        assert_eq!(zones, ["a", "b", "c"]);
    }
    for ring in cluster.rings.values() {
        ring.assert_holds(0..160).await;
    }
}

#[tokio::test(start_paused = true)]
async fn service_resumes_within_two_seconds_of_a_leaders_death() {
    let mut cluster = Cluster::of(3, Settings::default()).await;
    for n in 0..6 {
        sleep(3 * SECOND + 37 * n * MS).await;
        let leader = place_of(cluster.any().leader_of(key(0)).await.unwrap());
        cluster.cut_power(leader);
        let died = Instant::now();
        cluster.any().put(n as usize).await;
        assert!(died.elapsed() < 2 * SECOND, "{:?}", died.elapsed());
        cluster.start(leader).await;
    }
    cluster.any().assert_holds(0..6).await;
}

#[tokio::test(start_paused = true)]
async fn a_minority_fails_within_seconds_and_never_answers() {
    let cluster = Cluster::of(3, Settings::default()).await;
    cluster.any().put(0).await;
    let leader = place_of(cluster.any().leader_of(key(0)).await.unwrap());
    cluster.isolate(leader);
    let (alone, majority) = (&cluster.rings[&leader], &cluster.rings[&((leader + 1) % 3)]);
    majority.run(key(0), Command::Swap(Some("new".into()))).await.unwrap();

    let asked = Instant::now();
    let (read, write, scan) = tokio::join!(
        alone.get(key(0)),
        alone.run(key(1), Command::Swap(None)),
        alone.scan(everything())
    );
    for error in [read.unwrap_err(), write.unwrap_err(), scan.unwrap_err()] {
        assert!(matches!(error, Error::Unavailable(_)), "{error}");
    }
    assert!(asked.elapsed() < 8 * SECOND);
    assert!(!alone.leads(&key(0)));
    cluster.network.heal();
    assert_eq!(alone.get(key(0)).await.unwrap().1, Some(Bytes::from("new")));
}

#[tokio::test(start_paused = true)]
async fn a_dead_nodes_replicas_are_rebuilt_and_it_drops_them_when_it_returns() {
    let mut cluster = Cluster::of(4, small(10)).await;
    cluster.any().put_all(0..80).await;
    cluster.settle().await;
    cluster.kill(0).await;
    cluster.settle().await;
    cluster.start(0).await;
    cluster.settle().await;
    cluster.any().assert_holds(0..80).await;
}

#[tokio::test(start_paused = true)]
async fn nodes_are_removed_alive_or_dead_down_to_the_last() {
    let mut cluster = Cluster::of(4, small(10)).await;
    cluster.any().put_all(0..60).await;
    cluster.kill(3).await;
    assert_eq!(cluster.any().remove_node(NodeId(4), false).await, Ok(vec![]));
    for (asked, leaving) in [(0, 0), (1, 2)] {
        let ring = cluster.rings[&leaving].clone();
        assert_eq!(cluster.rings[&asked].remove_node(ring.id(), false).await, Ok(vec![]));
        assert!(ring.stopped().await.to_string().contains("has been removed"));
        cluster.rings.remove(&leaving);
    }
    cluster.settle().await;
    cluster.any().assert_holds(0..60).await;
    assert_eq!(cluster.any().nodes(), [NodeId(2)]);
    assert!(
        cluster.any().remove_node(NodeId(2), true).await.unwrap_err().to_string().contains("last")
    );
    assert!(
        cluster
            .any()
            .remove_node(NodeId(9), false)
            .await
            .unwrap_err()
            .to_string()
            .contains("no node 9")
    );

    cluster.start(3).await;
    assert!(cluster.rings[&3].stopped().await.to_string().contains("has been removed"));
}

#[tokio::test(start_paused = true)]
async fn force_revives_ranges_from_the_last_replica() {
    let mut cluster = Cluster::of(3, small(10)).await;
    cluster.any().put_all(0..60).await;
    cluster.settle().await;
    // Without an archive, the newest commits can only come from the survivor.
    cluster.archive.set_down(true);
    cluster.any().put(60).await;
    sleep(10 * MS).await;
    cluster.cut_power(0);
    cluster.cut_power(1);
    let ring = cluster.any().clone();
    assert!(ring.remove_node(NodeId(1), false).await.unwrap_err().to_string().contains("--force"));
    assert!(ring.remove_node(NodeId(1), true).await.unwrap()[0].contains("node 2 is down too"));
    let notes = ring.remove_node(NodeId(2), true).await.unwrap();
    assert!(
        !notes.is_empty() && notes.iter().all(|note| note.contains("a surviving replica")),
        "{notes:?}"
    );
    ring.assert_holds(0..61).await;

    cluster.archive.set_down(false);
    cluster.add("").await.unwrap();
    ring.put_all(61..90).await;
    cluster.settle().await;
    ring.flush_archive().await.unwrap();
    restore(cluster.archive.copy()).await.unwrap().0.assert_holds(0..90).await;
}

#[tokio::test(start_paused = true)]
async fn force_revives_from_the_archive_while_other_ranges_serve() {
    let mut cluster = Cluster::of(3, Settings { replicas: 1, ..small(10) }).await;
    cluster.any().put_all(0..100).await;
    sleep(10 * SECOND).await;
    let status = cluster.settle().await;
    cluster.any().flush_archive().await.unwrap();
    let dead = status.ranges[0].leader.unwrap();
    let elsewhere = status.ranges.iter().find(|range| range.leader != Some(dead)).unwrap();
    cluster.cut_power(place_of(dead));
    let ring = cluster.any().clone();
    assert!(ring.get(elsewhere.start.clone().into()).await.unwrap().1.is_some());
    assert!(matches!(ring.scan(everything()).await, Err(Error::Unavailable(_))));

    let notes = ring.remove_node(dead, true).await.unwrap();
    assert!(
        !notes.is_empty() && notes.iter().all(|note| note.contains("the archive")),
        "{notes:?}"
    );
    ring.assert_holds(0..100).await;
    cluster.settle().await;
}

#[tokio::test(start_paused = true)]
async fn settings_and_a_new_address_reach_every_node() {
    let mut cluster = Cluster::of(3, Settings::default()).await;
    cluster.any().put_all(0..50).await;
    assert!(
        cluster.any().set_settings(small(0)).await.unwrap_err().to_string().contains("range-items")
    );
    cluster.rings[&2].set_settings(Settings { replicas: 2, ..small(10) }).await.unwrap();
    assert!(cluster.settle().await.ranges.len() >= 3);

    cluster.kill(1).await;
    cluster.configs[1].address = "moved".into();
    cluster.configs[1].transport = Some(cluster.network.transport("moved"));
    cluster.start(1).await;
    sleep(3 * SECOND).await;
    let status = cluster.settle().await;
    assert_eq!((status.nodes[1].address.as_str(), status.nodes[1].state.as_str()), ("moved", "up"));
    cluster.rings[&1].assert_holds(0..50).await;
}

#[tokio::test(start_paused = true)]
async fn idle_ranges_write_nothing_and_share_their_pings() {
    let cluster = Cluster::of(3, small(5)).await;
    cluster.any().put_all(0..80).await;
    sleep(40 * SECOND).await;
    let ranges = cluster.settle().await.ranges.len() as u64;
    let calls = || cluster.network.calls().iter().sum::<u64>();
    let (puts, before) = (cluster.archive.puts(), calls());
    sleep(20 * SECOND).await;
    assert_eq!(cluster.archive.puts(), puts);
    let pings = 3 * 2 * 5 * 20;
    assert!(
        calls() - before < pings + 10 * ranges,
        "{} calls for {ranges} ranges",
        calls() - before
    );
}

#[tokio::test(start_paused = true)]
async fn a_leader_that_was_cut_off_drops_a_range_that_merged_meanwhile() {
    let cluster = Cluster::of(3, small(5)).await;
    cluster.any().put_all(0..11).await;
    sleep(5 * SECOND).await;
    let leader = place_of(cluster.settle().await.ranges[1].leader.unwrap());
    cluster.isolate(leader);
    let other = &cluster.rings[&((leader + 1) % 3)];
    for n in 1..11 {
        other.run(key(n), Command::Swap(None)).await.unwrap();
    }
    sleep(5 * SECOND).await;
    cluster.network.heal();
    sleep(5 * SECOND).await;
    assert_eq!(cluster.rings[&leader].node().replicas().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_range_recovers_when_the_heir_to_its_leadership_dies() {
    let mut cluster = Cluster::of(3, Settings::default()).await;
    let leader = place_of(cluster.any().leader_of(key(0)).await.unwrap());
    let (ring, heir) = (cluster.rings[&leader].clone(), (leader + 1) % 3);
    let [old, new] = [leader, heir].map(|node| cluster.rings[&node].node().replicas().remove(0));
    // The third node misses this commit, so only the old leader can win an election.
    cluster.isolate((leader + 2) % 3);
    ring.put(0).await;
    cluster.cut_power(heir);
    tokio::time::timeout(2 * SECOND, old.abdicate(new.id)).await.unwrap().unwrap();
    cluster.network.heal();
    ring.put(1).await;
    ring.assert_holds(0..2).await;
}

#[tokio::test(start_paused = true)]
async fn a_giver_drops_all_the_rows_of_a_large_interval_and_no_others() {
    let cluster = Cluster::of(1, small(600)).await;
    cluster.any().put_all(0..1201).await;
    sleep(5 * SECOND).await;
    let items: Vec<_> = cluster.settle().await.ranges.iter().map(|range| range.items).collect();
    assert_eq!(items, [600, 601]);
    cluster.any().assert_holds(0..1201).await;
}

#[tokio::test(start_paused = true)]
async fn a_range_that_is_emptied_while_it_prepares_to_split_keeps_its_interval() {
    let cluster = Cluster::of(1, small(5)).await;
    cluster.any().put(0).await;
    let node = cluster.any().node();
    let replica = node.replicas().remove(0);
    node.split(&replica).await.unwrap();
    assert_eq!(replica.current().range.giving, None);
}

#[tokio::test(start_paused = true)]
async fn a_blank_replica_of_a_range_that_nobody_knows_is_dropped() {
    let cluster = Cluster::of(3, Settings::default()).await;
    let node = cluster.any().node();
    node.host(crate::range::RangeId(7)).await.unwrap();
    sleep(10 * SECOND).await;
    assert_eq!(node.replicas().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_leader_that_never_committed_drops_a_range_that_is_gone() {
    let mut cluster = Cluster::empty(1, Settings::default());
    let deaf = cluster.deafen(|sent| matches!(sent, Request::Raft { call: Call::Append(_), .. }));
    for _ in 0..3 {
        cluster.add("").await.unwrap();
    }
    sleep(3 * SECOND).await;
    let leader = place_of(cluster.settle().await.ranges[0].leader.unwrap());
    let [old, heir, third] = [0, 1, 2].map(|n| cluster.rings[&((leader + n) % 3)].node());
    let [leading, elected] = [old, heir].map(|node| node.replicas().remove(0));
    deaf.store(true, Ordering::Relaxed);
    leading.abdicate(elected.id).await.unwrap();
    assert!(elected.is_elected() && !elected.leads());
    for node in [old, third] {
        node.retire(elected.range).await.unwrap();
    }
    sleep(10 * SECOND).await;
    assert!(heir.replicas().is_empty());
}
