//! Several nodes in one process.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::registers::Registers;
use crate::sim::{MemoryArchive, Network, Weather};
use crate::{Config, Error, NodeId, Ring, Settings, Status, Storage, Timestamp, Transport};

pub(crate) const MS: Duration = Duration::from_millis(1);
pub(crate) const SECOND: Duration = Duration::from_secs(1);
/// Microseconds from 1970 to 2026.
const START: u64 = 1_767_225_600_000_000;

pub(crate) struct Cluster {
    pub(crate) network: Network,
    pub(crate) archive: Arc<MemoryArchive>,
    pub(crate) configs: Vec<Config>,
    /// The nodes that are running, by their place in `configs`.
    pub(crate) rings: BTreeMap<usize, Ring>,
    pub(crate) checkpoint: usize,
    pub(crate) machine: Arc<dyn crate::Machine>,
    /// Put around the transport of each new node.
    pub(crate) wrap: Box<Wrap>,
    settings: Settings,
    seed: u64,
}

type Wrap = dyn Fn(Arc<dyn Transport>) -> Arc<dyn Transport>;

pub(crate) fn small(range_items: u64) -> Settings {
    Settings { range_items, rebuild_after: 5, ..Settings::default() }
}

/// A node's place in [`Cluster::configs`].
pub(crate) fn place_of(node: NodeId) -> usize {
    node.0 as usize - 1
}

/// Messages take a millisecond, and none is lost.
pub(crate) fn fair() -> Weather {
    Weather { latency: MS, ..Weather::default() }
}

impl Cluster {
    pub(crate) fn empty(seed: u64, settings: Settings) -> Cluster {
        let network = Network::new(seed);
        network.set_weather(fair());
        let (archive, configs, rings) = Default::default();
        Cluster {
            machine: Arc::new(Registers),
            wrap: Box::new(|transport| transport),
            network,
            archive,
            configs,
            rings,
            checkpoint: 1 << 20,
            settings,
            seed,
        }
    }

    pub(crate) async fn of(nodes: usize, settings: Settings) -> Cluster {
        let mut cluster = Cluster::empty(1, settings);
        for _ in 0..nodes {
            cluster.add("").await.unwrap();
        }
        cluster.settle().await;
        cluster
    }

    /// Each node's clock is wrong by up to a minute.
    pub(crate) async fn add(&mut self, zone: &str) -> Result<usize, Error> {
        self.seed = self.seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        let time = Timestamp(START + (self.seed >> 32) % 60_000_000);
        let address = format!("node-{}", self.configs.len());
        let config = Config {
            transport: Some((self.wrap)(self.network.transport(&address))),
            address,
            zone: zone.into(),
            settings: self.settings,
            ..Config::new(Storage::simulated(time, MS, self.checkpoint), self.seed)
        };
        let (machine, archive) = (self.machine.clone(), self.archive.clone());
        let ring = match self.rings.keys().next() {
            None => Ring::create(config.clone(), machine, archive).await?,
            Some(&via) => {
                Ring::join(config.clone(), machine, archive, &self.configs[via].address).await?
            }
        };
        self.network.attach(&ring);
        self.rings.insert(self.configs.len(), ring);
        self.configs.push(config);
        Ok(self.configs.len() - 1)
    }

    pub(crate) fn any(&self) -> &Ring {
        self.rings.values().next().expect("a node is running")
    }

    pub(crate) fn cut_power(&mut self, node: usize) {
        self.seed += 1;
        self.configs[node].storage.power_cut(self.seed);
        self.rings.remove(&node).inspect(|ring| ring.halt());
    }

    /// Unlike a power cut, keeps what was written and not synced.
    pub(crate) async fn kill(&mut self, node: usize) {
        if let Some(ring) = self.rings.remove(&node) {
            ring.halt();
            ring.node().tasks.wait().await;
        }
    }

    /// A node that knows that it has been removed stays down.
    pub(crate) async fn start(&mut self, node: usize) {
        let ring =
            Ring::open(self.configs[node].clone(), self.machine.clone(), self.archive.clone());
        let ring = match ring.await {
            Err(Error::Refused(why)) if why.contains("has been removed") => return,
            ring => ring.unwrap(),
        };
        self.network.attach(&ring);
        self.rings.insert(node, ring);
    }

    pub(crate) fn isolate(&self, node: usize) {
        for other in &self.configs {
            self.network.cut(&other.address, &self.configs[node].address);
            self.network.cut(&self.configs[node].address, &other.address);
        }
    }

    /// Waits until the ring has nothing left to do.
    pub(crate) async fn settle(&self) -> Status {
        let deadline = Instant::now() + 300 * SECOND;
        loop {
            let status = self.any().status().await;
            match self.unsettled(&status) {
                None => return status,
                Some(why) => assert!(Instant::now() < deadline, "{why}: {status:#?}"),
            }
            sleep(200 * MS).await;
        }
    }

    fn unsettled(&self, status: &Status) -> Option<String> {
        let (ranges, settings) = (&status.ranges, status.settings);
        let up: Vec<_> = self.rings.values().map(Ring::id).collect();
        let mut start = Some(String::new());
        for (at, range) in ranges.iter().enumerate() {
            let following = ranges[at + 1..].iter().chain(&ranges[..at]).take(settings.successors);
            let least = if range.end.is_some() { settings.range_items } else { 0 };
            let live = range.replicas.iter().filter(|node| up.contains(node)).count();
            let faults = [
                (start.as_ref() != Some(&range.start), "does not follow on"),
                (range.leader.is_none(), "has no leader"),
                (range.handoff.is_some() || range.state != "joined", "is in a handoff"),
                (!(least..=2 * settings.range_items).contains(&range.items), "has the wrong size"),
                (live != settings.replicas.min(up.len()), "has the wrong replicas"),
                (!following.map(|next| &next.id).eq(&range.successors), "has the wrong successors"),
            ];
            if let Some((_, fault)) = faults.iter().find(|(found, _)| *found) {
                return Some(format!("range {} {fault}", range.id));
            }
            start = range.end.clone();
        }
        let kept: usize = self.rings.values().map(|ring| ring.node().replicas().len()).sum();
        let needed = ranges.len() * settings.replicas.min(up.len());
        (start.is_some() || kept != needed)
            .then(|| format!("{kept} replicas are kept, not {needed}"))
    }
}

/// A new ring from an archive, and the time of its cut.
pub(crate) async fn restore(archive: MemoryArchive) -> Result<(Ring, Timestamp), Error> {
    let config = Config::new(Storage::simulated(Timestamp(0), MS, 1 << 20), 7);
    let to = Arc::new(MemoryArchive::default());
    Ring::restore(config, Arc::new(Registers), Arc::new(archive), to).await
}
