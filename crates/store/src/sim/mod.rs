//! The shipping store in one seeded process: disks, network and node folders in memory, time paused.

mod bodies;
mod cleaning;
mod client;
mod crowding;
mod healing;
mod oblivious;
mod random;
mod restoring;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use inkfish_disk::{DiskId, MemoryDisk};
use inkfish_ring::{Ring, Storage, Transport};
use inkfish_seal::{Key, Keyring, StoreId};
use inkfish_stripe::{ARCHIVE_SHELF, Entropy, StripeId};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use self::client::*;
use crate::body::{Piece, REFS};
use crate::layout::MemoryDisks;
use crate::*;

const SECOND: Duration = Duration::from_secs(1);

/// Runs one simulation on this thread, where a removed guard applies.
fn simulate<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap()
        .block_on(future)
}

fn quiet() -> Progress {
    Progress::default()
}

/// Delivers each call after a few milliseconds, and now and then after a few hundred.
struct Network {
    nodes: Mutex<BTreeMap<String, Ring>>,
    entropy: Entropy,
    /// Records while it holds something.
    tap: Mutex<Option<Vec<Packet>>>,
}

/// What someone on the network sees of a message: when, from whom, to whom, and its length.
type Packet = (Instant, String, String, usize);

impl Network {
    fn note(&self, from: &str, to: &str, message: &[u8]) {
        if let Some(packets) = &mut *self.tap.lock() {
            packets.push((Instant::now(), from.into(), to.into(), message.len()));
        }
    }
}

/// One node's way into the network.
struct Port(Arc<Network>, String);

#[async_trait]
impl Transport for Port {
    async fn call(
        &self,
        address: &str,
        _lane: u8,
        request: Bytes,
    ) -> Result<Bytes, inkfish_ring::Error> {
        let Port(network, own) = self;
        network.note(own, address, &request);
        let longest = if network.entropy.number().is_multiple_of(40) { 300 } else { 5 };
        sleep(Duration::from_millis(network.entropy.number() % longest)).await;
        let node = network.nodes.lock().get(address).cloned();
        let reply = node
            .ok_or(inkfish_ring::Error::Unavailable("it is down".into()))?
            .receive(request)
            .await;
        network.note(address, own, &reply);
        Ok(reply)
    }
}

/// The machines and disks of one store.
struct World {
    began: Instant,
    entropy: Entropy,
    identity: Identity,
    connector: Arc<MemoryDisks>,
    disks: Vec<(DiskSpec, Arc<MemoryDisk>)>,
    network: Arc<Network>,
    folders: Vec<Storage>,
    pace: Pace,
    settings: inkfish_ring::Settings,
}

impl World {
    fn new(seed: u64, disks: usize, capacity: u64) -> Self {
        let (entropy, connector) = (Entropy::seeded(seed), Arc::new(MemoryDisks::default()));
        let keyring = Keyring::new(StoreId(entropy.bytes()), Key::from_bytes(entropy.bytes()));
        Self {
            began: Instant::now(),
            identity: Identity { keyring, incarnation: Incarnation(1) },
            disks: (0..disks).map(|_| connector.add(capacity)).collect(),
            network: Arc::new(Network {
                nodes: Mutex::default(),
                entropy: entropy.clone(),
                tap: Mutex::default(),
            }),
            folders: Vec::new(),
            pace: Pace { background: false, ..Pace::default() },
            settings: Default::default(),
            connector,
            entropy,
        }
    }

    /// One node on `disks` disks, with the bucket that the tests use.
    async fn small(disks: usize) -> (Self, Store) {
        let mut world = Self::new(0, disks, 1 << 30);
        let store = world.create().await;
        (world, store)
    }

    fn config(&self, node: usize) -> Config {
        let mut ring = inkfish_ring::Config::new(self.folders[node].clone(), self.entropy.number());
        (ring.address, ring.settings) = (node.to_string(), self.settings);
        ring.transport = Some(Arc::new(Port(self.network.clone(), node.to_string())));
        let config = Config::new(Key::from_bytes([9; 32]), ring);
        Config {
            pace: self.pace,
            connector: self.connector.clone(),
            entropy: self.entropy.clone(),
            groups: 8,
            ..config
        }
    }

    fn new_node(&mut self) -> (usize, Config) {
        // A fixed start, since the index's timestamps are part of what a seed replays.
        let time = inkfish_ring::Timestamp(
            1_800_000_000_000_000 + self.began.elapsed().as_micros() as u64,
        );
        self.folders.push(Storage::simulated(time, Duration::ZERO, 1 << 20));
        (self.folders.len() - 1, self.config(self.folders.len() - 1))
    }

    fn connect(&self, node: usize, store: Store) -> Store {
        self.network.nodes.lock().insert(node.to_string(), store.ring().clone());
        store
    }

    fn specs(&self) -> Vec<DiskSpec> {
        self.disks.iter().map(|(spec, _)| spec.clone()).collect()
    }

    fn disk(&self, number: usize) -> &MemoryDisk {
        &self.disks[number].1
    }

    async fn create(&mut self) -> Store {
        self.create_with(catalog::Kind::Ordinary).await
    }

    async fn create_with(&mut self, kind: catalog::Kind) -> Store {
        let (node, config) = self.new_node();
        let store = self.connect(
            node,
            Store::create(config, self.identity.clone(), &self.specs(), None).await.unwrap(),
        );
        create_bucket(&store, kind).await;
        store
    }

    async fn join(&mut self) -> Store {
        let (node, config) = self.new_node();
        self.connect(node, Store::join(config, self.identity.clone(), "0").await.unwrap())
    }

    async fn restore(&mut self) -> (Store, Restored) {
        let (_, config) = self.new_node();
        Store::restore(config, &self.specs(), Choice::default()).await.unwrap()
    }

    async fn add_disk(&mut self, store: &Store) -> DiskId {
        self.disks.push(self.connector.add(1 << 30));
        store.add_disk(&self.disks.last().unwrap().0).await.unwrap().0
    }

    /// Stops a node at once, losing or tearing what it had not synced.
    async fn cut_power(&self, node: usize, store: &Store) {
        self.network.nodes.lock().remove(&node.to_string());
        self.folders[node].power_cut(self.entropy.number());
        store.ring().halt();
        store.halt().await;
    }

    async fn restart(&self, node: usize) -> Store {
        self.connect(node, Store::open(self.config(node), self.identity.clone()).await.unwrap())
    }

    fn stored_bytes(&self) -> u64 {
        self.disks.iter().flat_map(|(_, disk)| disk.shards()).map(|shard| shard.len).sum()
    }

    /// Every stripe that has a shard on some disk, the archive's apart.
    fn stored_stripes(&self) -> BTreeSet<StripeId> {
        let shards = self.disks.iter().flat_map(|(_, disk)| disk.shards());
        shards
            .filter(|shard| shard.name.shelf != ARCHIVE_SHELF)
            .filter_map(|shard| StripeId::from_bytes(&shard.name.stripe))
            .collect()
    }
}

fn disk_id(number: usize) -> DiskId {
    DiskId((number as u64).to_be_bytes())
}

async fn named_stripes(store: &Store) -> BTreeSet<StripeId> {
    let mut named = BTreeSet::new();
    let visit = |_: &Bytes, _: &Bytes, piece: Piece| {
        named.extend(piece.extent().map(|extent| extent.stripe))
    };
    store.index.walk(REFS, visit).await.unwrap();
    named
}
