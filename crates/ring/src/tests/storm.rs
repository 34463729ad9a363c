//! The shipping ring under seeded faults, through constant splits and merges.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use parking_lot::Mutex;
use rand::seq::IteratorRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::cluster::{Cluster, MS, SECOND, fair, place_of};
use super::history::History;
use super::invariants;
use crate::raft::Applied;
use crate::range::RangeId;
use crate::sim::{MemoryArchive, Weather};
use crate::{NodeId, Ring, Settings};

const KEYS: usize = 14;
const CLIENTS: usize = 4;
const STORM: Duration = Duration::from_secs(8);
/// How long a hasty client waits for a reply.
const HASTE: Duration = Duration::from_millis(60);
/// Seconds that outlast a storm, so that no node counts as lost.
const PATIENT: u64 = 60;

/// What clients and the observer share with the storm.
struct World {
    rings: Mutex<Vec<Ring>>,
    archive: Arc<MemoryArchive>,
    history: History,
    /// The latest state that any replica of each range has reached, or `None` once it is retired.
    truth: Mutex<BTreeMap<RangeId, Option<Arc<Applied>>>>,
    settings: Settings,
    /// The fewest voters that a range with keys may ever have.
    copies: usize,
    /// The node that an operator removes during the storm.
    leaving: Option<NodeId>,
    began: Instant,
}

#[derive(Debug, PartialEq)]
pub(super) struct Summary {
    pub(super) accesses: usize,
    pub(super) ranges: usize,
    digest: u64,
}

impl World {
    fn observe(&self) {
        let mut truth = self.truth.lock();
        for ring in self.rings.lock().iter() {
            assert!(
                !ring.node().stop.is_cancelled() || ring.node().is_removed(),
                "a node stopped: {}",
                ring.node().why_stopped()
            );
            for applied in ring.node().local.read().replicas.values() {
                let known = truth.entry(applied.range.id).or_insert(Some(applied.clone()));
                known
                    .iter_mut()
                    .filter(|known| known.log_id < applied.log_id)
                    .for_each(|known| *known = applied.clone());
            }
            truth.extend(
                ring.node().local.log.contents().retired.iter().map(|&range| (range, None)),
            );
        }
        let ranges: Vec<_> = truth.values().flatten().map(|applied| &applied.range).collect();
        let shown = || {
            ranges.iter().map(|range| (range.link(vec![]), &range.successors)).collect::<Vec<_>>()
        };
        assert!(invariants::no_key_has_two_owners(&ranges), "two owners: {:#?}", shown());
        assert!(invariants::no_list_skips_a_joined_range(&ranges), "a list skips: {:#?}", shown());
        let connected = invariants::every_list_is_connected(&ranges, self.settings.successors);
        assert!(connected, "a list is short: {:#?}", shown());
        for applied in truth.values().flatten().filter(|state| !state.range.interval.is_empty()) {
            let groups = applied.membership.membership().get_joint_config();
            let enough = groups.iter().all(|voters| voters.len() >= self.copies);
            assert!(enough, "too few replicas: {applied:#?}");
        }
    }

    /// Repeats `node remove` through any other node until it succeeds.
    async fn operator(self: Arc<World>, mut rng: ChaCha8Rng) {
        let Some(leaving) = self.leaving else { return };
        sleep(STORM.mul_f64(rng.random::<f64>() / 2.0)).await;
        loop {
            assert!(self.began.elapsed() < 100 * STORM, "node {leaving} cannot be removed");
            let rings = self.rings.lock().clone();
            let ring = rings.iter().filter(|ring| ring.id() != leaving).choose(&mut rng);
            if let Some(ring) = ring
                && let Ok(Ok(_)) = timeout(STORM, ring.remove_node(leaving, false)).await
            {
                return;
            }
            sleep(200 * MS).await;
        }
    }

    /// A patient client sees its requests retried to the end, and so spends most of a partition
    /// waiting. A hasty one gives up and goes on.
    async fn client(self: Arc<World>, mut rng: ChaCha8Rng, hasty: bool) {
        while self.began.elapsed() < STORM {
            sleep(MS * rng.random_range(1..80)).await;
            let Some(ring) = self.rings.lock().iter().choose(&mut rng).cloned() else { continue };
            let (n, history) = (rng.random_range(0..KEYS), &self.history);
            // The keys come and go in tides, which keep the ranges splitting and merging.
            let rising = self.began.elapsed().as_millis() % 2400 < 1200;
            let (choice, limit) = (rng.random_range(0..10), rng.random_range(1..KEYS));
            let present = rng.random_bool(if rising { 0.9 } else { 0.1 });
            let request = async {
                match choice {
                    0..7 => history.swap(&ring, n, present).await,
                    7..9 => history.read(&ring, n).await,
                    _ => history.scan(&ring, n / 2..KEYS, limit).await,
                }
            };
            if !hasty {
                request.await;
            } else if timeout(HASTE, request).await == Ok(Some(())) && choice < 7 {
                // A deposed leader that has yet to find out would answer with the value before.
                let rings = self.rings.lock().clone();
                timeout(HASTE, join_all(rings.iter().map(|ring| history.read(ring, n)))).await.ok();
            }
        }
    }
}

async fn strike(
    cluster: &mut Cluster,
    world: &Arc<World>,
    chores: &mut JoinSet<()>,
    rng: &mut ChaCha8Rng,
) {
    let nodes = cluster.configs.len();
    let [node, other] = [(); 2].map(|()| rng.random_range(0..nodes));
    let (ring, shared) = (cluster.rings.get(&node).cloned(), world.clone());
    let fault = rng.random_range(0..20);
    world.observe();
    world
        .rings
        .lock()
        .retain(|running| fault > 2 || ring.as_ref().is_none_or(|ring| ring.id() != running.id()));
    match (fault, ring) {
        (0 | 1, _) => cluster.cut_power(node),
        (2, _) => cluster.kill(node).await,
        (3, _) if rng.random_bool(0.3) => {
            world.rings.lock().clear();
            (0..nodes).for_each(|node| cluster.cut_power(node));
            revive(cluster).await;
        }
        (3..8, _) => revive(cluster).await,
        (8, _) => cluster.isolate(node),
        (9 | 10, _) => {
            cluster.network.cut(&cluster.configs[node].address, &cluster.configs[other].address)
        }
        (11..14, _) => cluster.network.heal(),
        (14 | 15, _) => {
            let [lost, late, repeated] =
                [0.02, 0.05, 0.1].map(|most| most * rng.random::<f64>().powi(2));
            cluster.network.set_weather(Weather { lost, late, repeated, ..fair() });
        }
        (16, _) => cluster.archive.set_down(rng.random_bool(0.4)),
        (17, Some(ring)) => {
            drop(chores.spawn(async move { ring.compact_archive().await.unwrap_or_default() }))
        }
        (18, Some(ring)) => drop(chores.spawn(async move {
            shared.history.flush(&ring, &shared.archive).await.unwrap_or_default()
        })),
        _ => world.history.lose_all(&cluster.archive),
    }
    *world.rings.lock() = cluster.rings.values().cloned().collect();
}

async fn revive(cluster: &mut Cluster) {
    for node in 0..cluster.configs.len() {
        if !cluster.rings.contains_key(&node) {
            cluster.start(node).await;
        }
    }
}

pub(super) async fn simulate(seed: u64) -> Summary {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let (range_items, successors) = (rng.random_range(1..=3), rng.random_range(1..=3));
    let rebuild_after = [2, PATIENT][rng.random_range(0..2)];
    let settings = Settings { range_items, successors, replicas: 3, rebuild_after };
    let (mut cluster, history) = (Cluster::empty(seed, settings), History::default());
    cluster.machine = history.witness.clone();
    cluster.checkpoint = 4096 << rng.random_range(0..6);
    for _ in 0..[1, 2, 3, 3, 3, 4, 4, 5][rng.random_range(0..8)] {
        cluster.add("").await.unwrap();
    }
    cluster.settle().await;
    cluster.any().flush_archive().await.unwrap();

    let copies = if rebuild_after == PATIENT { cluster.rings.len().min(3) } else { 1 };
    // Replicas move to a node that joins now, and from one that is removed, under the faults.
    if rng.random_bool(0.3) {
        cluster.add("").await.unwrap();
    }
    let removable = cluster.rings.len() > 3 && rng.random_bool(0.5);
    let leaving = cluster.rings.values().map(Ring::id).choose(&mut rng).filter(|_| removable);

    let rings = Mutex::new(cluster.rings.values().cloned().collect());
    let (archive, truth, began) = (cluster.archive.clone(), Mutex::default(), Instant::now());
    let world =
        Arc::new(World { rings, archive, history, truth, settings, copies, leaving, began });
    let (mut clients, mut chores) = (JoinSet::new(), JoinSet::new());
    for n in 0..CLIENTS {
        clients.spawn(world.clone().client(ChaCha8Rng::seed_from_u64(rng.random()), n == 0));
    }
    clients.spawn(world.clone().operator(ChaCha8Rng::seed_from_u64(rng.random())));
    while began.elapsed() < STORM {
        for _ in 0..rng.random_range(1..60) {
            sleep(10 * MS).await;
            world.observe();
        }
        strike(&mut cluster, &world, &mut chores, &mut rng).await;
    }

    // When the faults stop, all must recover.
    cluster.network.heal();
    cluster.network.set_weather(fair());
    cluster.archive.set_down(false);
    revive(&mut cluster).await;
    *world.rings.lock() = cluster.rings.values().cloned().collect();
    clients.join_all().await;
    if let Some(ring) = leaving.and_then(|node| cluster.rings.remove(&place_of(node))) {
        timeout(30 * SECOND, ring.stopped()).await.expect("a node that is removed stops");
    }
    // A compaction whose message was lost waits for an hour, where a real connection would break.
    timeout(30 * SECOND, chores.join_all()).await.ok();
    cluster.settle().await;
    world.observe();
    for ring in cluster.rings.values() {
        world.history.swap(ring, 0, true).await.expect("a commit after the storm");
        world.history.scan(ring, 0..KEYS, KEYS).await.expect("a scan after the storm");
    }
    world.history.flush(cluster.any(), &cluster.archive).await.expect("a flush after the storm");
    cluster.rings.values().for_each(Ring::halt);
    let (accesses, digest) = world.history.check().await;
    let ranges = world.truth.lock().len();
    Summary { accesses, ranges, digest }
}
