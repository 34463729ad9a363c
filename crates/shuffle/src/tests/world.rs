//! A ledger and disks in memory that delay, fail, and remember what they saw.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use crate::*;

/// A guard to leave out, to show that the checks notice.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Flaw {
    ChoiceNotLogged,
    LedgerNotAsked,
}

pub(super) struct World {
    pub(super) ledger: Ledger,
    pub(super) incarnation: u64,
    pub(super) generations: BTreeMap<Tick, Bytes>,
    /// Each attempt's reads, with its tick. Reads of manifests are left out.
    pub(super) reads: Vec<(Tick, Vec<Read>)>,
    /// When each read and write came, and its size.
    pub(super) traffic: Vec<(Instant, usize)>,
    pub(super) failure_rate: f64,
    pub(super) flaw: Option<Flaw>,
    pub(super) rng: ChaCha8Rng,
}

pub(super) type Shared = Arc<Mutex<World>>;

pub(super) fn world(geometry: Geometry, clock: Clock, seed: u64) -> Shared {
    Arc::new(Mutex::new(World {
        ledger: Ledger::new(geometry, clock, 0),
        incarnation: 0,
        generations: BTreeMap::new(),
        reads: Vec::new(),
        traffic: Vec::new(),
        failure_rate: 0.0,
        flaw: None,
        rng: ChaCha8Rng::seed_from_u64(seed),
    }))
}

/// One leader's view of the world.
struct Node {
    world: Shared,
    /// The tick that this leader last learnt of.
    tick: Mutex<Tick>,
}

impl Node {
    /// One way across the network. With failures on, it is sometimes very slow or lost.
    async fn hop(&self) -> Result<(), Error> {
        let (millis, lost) = {
            let World { rng, failure_rate, .. } = &mut *self.world.lock();
            let slow = rng.random_bool(*failure_rate * 3.0);
            (if slow { rng.random_range(1..60) } else { 1 }, rng.random_bool(*failure_rate))
        };
        tokio::time::sleep(Duration::from_millis(millis)).await;
        if lost { Err(Error::Unavailable("lost".into())) } else { Ok(()) }
    }

    async fn call<T>(&self, act: impl FnOnce(&mut World) -> Option<T>) -> Result<T, Error> {
        self.hop().await?;
        let outcome = act(&mut self.world.lock());
        self.hop().await?;
        outcome.ok_or_else(|| Error::Unavailable("overtaken".into()))
    }

    fn learn(&self, ledger: Ledger) -> Ledger {
        *self.tick.lock() = ledger.next();
        ledger
    }
}

#[async_trait]
impl Host for Node {
    async fn open(&self) -> Result<Ledger, Error> {
        let open = self.call(|world| {
            world.ledger.enter(world.incarnation);
            Some(world.ledger.clone())
        });
        Ok(self.learn(open.await?))
    }

    async fn next_tick(&self) -> Result<Tick, Error> {
        self.call(|world| match world.flaw {
            Some(Flaw::LedgerNotAsked) => Some(*self.tick.lock()),
            _ => Some(world.ledger.next()),
        })
        .await
    }

    async fn choose(&self, tick: Tick, choice: Choice) -> Result<(Ledger, u64), Error> {
        self.call(|world| {
            if world.flaw == Some(Flaw::ChoiceNotLogged) && world.ledger.next() == tick {
                world.ledger.forget_choice();
            }
            world.ledger.choose(tick, choice);
            Some((world.ledger.clone(), 0))
        })
        .await
    }

    async fn read(&self, reads: Vec<Read>) -> Result<Vec<Bytes>, Error> {
        self.call(|world| {
            let size = world.ledger.geometry().slot_size as usize;
            let mut slots = Vec::new();
            for read in &reads {
                let generation = world.generations.get(&read.generation)?;
                let starts = read.positions.iter().map(|position| *position as usize * size);
                slots.extend(starts.map(|start| generation.slice(start..start + size)));
            }
            world.traffic.push((Instant::now(), slots.len() * size));
            let of_slots = |read: &Read| {
                read.positions[0] < world.ledger.geometry_of(read.generation).generation_slots()
            };
            if reads.first().is_some_and(of_slots) {
                world.reads.push((*self.tick.lock(), reads));
            }
            Some(slots)
        })
        .await
    }

    async fn commit(&self, tick: Tick, generation: Bytes) -> Result<Ledger, Error> {
        let commit = self.call(|world| {
            world.traffic.push((Instant::now(), generation.len()));
            world.ledger.commit(tick).then(|| {
                world.generations.insert(tick, generation);
                world.generations = world.generations.split_off(&world.ledger.live().start);
                world.ledger.clone()
            })
        });
        Ok(self.learn(commit.await?))
    }
}

/// A running leader, which dies when it is dropped.
pub(super) struct Leader {
    pub(super) client: Client,
    task: JoinHandle<()>,
}

impl Drop for Leader {
    fn drop(&mut self) {
        self.task.abort();
    }
}

pub(super) fn leader(world: &Shared) -> Leader {
    let node = Arc::new(Node { world: world.clone(), tick: Mutex::new(0) });
    let World { ledger, rng, .. } = &mut *world.lock();
    let (handle, run) = start(node, ledger.clock(), rng.random());
    let client = Client { handle, slot_size: ledger.geometry().slot_size };
    Leader { client, task: tokio::spawn(run) }
}

/// Starts a leader, and waits until it has nothing left to settle.
pub(super) async fn settled_leader(world: &Shared) -> Leader {
    let leader = leader(world);
    settle(world).await;
    leader
}

pub(super) async fn settle(world: &Shared) {
    while world.lock().ledger.unsettled() > 0 {
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    tokio::time::sleep(Duration::from_millis(2)).await;
}

/// The least that makes objects of records and blobs: a record's value is the object's length.
#[derive(Clone)]
pub(super) struct Client {
    pub(super) handle: Handle,
    slot_size: u32,
}

impl Client {
    pub(super) async fn put(&self, key: &str, bytes: &[u8]) -> Result<(), Error> {
        let blob = self.handle.append(None, Bytes::copy_from_slice(bytes)).await?;
        let value = (bytes.len() as u32).to_le_bytes().to_vec().into();
        let outcome = self.set(key, Some(Record { value, blobs: vec![blob] })).await;
        self.handle.abandon(blob).await;
        outcome
    }

    pub(super) async fn set(&self, key: &str, record: Option<Record>) -> Result<(), Error> {
        let edit = move |_: &Catalogue, _| Ok(Edit { record: record.clone(), reply: Bytes::new() });
        self.handle.change(key.to_owned().into(), edit).await.map(drop)
    }

    pub(super) async fn head(&self, key: &str) -> Result<Option<Record>, Error> {
        let key = Bytes::from(key.to_owned());
        self.handle.inspect(Some(key.clone()), move |catalogue| catalogue.get(&key).cloned()).await
    }

    pub(super) async fn body(&self, record: &Record) -> Result<Vec<u8>, Error> {
        let len = u32::from_le_bytes(record.value[..].try_into().unwrap());
        let blocks = 0..len.div_ceil(self.slot_size);
        let blocks = self.handle.read(record.blobs[0], blocks, Vec::new()).await?;
        Ok(blocks.concat()[..len as usize].to_vec())
    }

    pub(super) async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Error> {
        match self.head(key).await? {
            Some(record) => self.body(&record).await.map(Some),
            None => Ok(None),
        }
    }
}

/// Bytes that differ in every block and for every seed.
pub(super) fn content(seed: u64, len: usize) -> Vec<u8> {
    ChaCha8Rng::seed_from_u64(seed).random_iter().take(len).collect()
}
