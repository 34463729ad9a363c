//! A vault's surroundings in memory: disks that misbehave, and journals that outlive a crash.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use inkfish_disk::DiskId;
use inkfish_disk::slots::{Accept, Array, MemorySlots, Position, Prepare, Promise, Slots};
use inkfish_seal::Key;
use parking_lot::Mutex;
use rand::{RngExt, SeedableRng};
use rand_chacha::{ChaCha8Rng, ChaCha12Rng};
use tokio::time::sleep;

use crate::member::Surroundings;
use crate::quorum::Link;
use crate::slot::{Content, SlotSeal};
use crate::state::{Journal, Saver, State};
use crate::{Buffer, Error, Geometry, Member, Name, Options, Role, Ticket};

pub(super) const BLOCK: usize = 16 << 10;

type DiskResult<T> = Result<T, inkfish_disk::Error>;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Mood {
    #[default]
    Honest,
    Down,
    /// Takes calls and answers only at their deadline.
    Hung,
    /// Answers, long after the others.
    Slow,
    /// Garbles, swaps and misdates the slots that it returns.
    Lying,
}

/// One call as the disk saw it: whether it wrote, and the positions with their lengths.
pub(super) type Call = (bool, Vec<(u32, usize)>);

pub(super) struct Disk {
    pub slots: MemorySlots,
    pub mood: Mutex<Mood>,
    /// The share of messages that are lost, and again the share that are very late.
    pub loss: Mutex<f64>,
    pub trace: Mutex<Option<Vec<Call>>>,
    /// Whether it keeps a value that it refuses, as a bucket may.
    is_bucket: bool,
    rng: Mutex<ChaCha8Rng>,
}

impl Disk {
    /// One way through the network.
    async fn travel(&self) -> DiskResult<()> {
        let (mood, loss) = (*self.mood.lock(), *self.loss.lock());
        let (lost, millis) = {
            let mut rng = self.rng.lock();
            let longest = if rng.random_bool(loss) || mood == Mood::Slow { 3000 } else { 10 };
            (rng.random_bool(loss), rng.random_range(1..longest))
        };
        sleep(Duration::from_millis(if mood == Mood::Hung { 8000 } else { millis })).await;
        if lost || matches!(mood, Mood::Down | Mood::Hung) {
            return Err(inkfish_disk::Error::Down("no answer".into()));
        }
        Ok(())
    }

    fn record(&self, call: impl FnOnce() -> Call) {
        if let Some(trace) = &mut *self.trace.lock() {
            trace.push(call());
        }
    }

    fn lie(&self, promises: &mut [Promise]) {
        let mut rng = self.rng.lock();
        let (at, other) =
            (rng.random_range(0..promises.len()), rng.random_range(0..promises.len()));
        match rng.random_range(0..4) {
            0 => promises[at].value = promises[other].value.clone(),
            1 => promises[at].value = vec![0; rng.random_range(0..2 * BLOCK)].into(),
            2 => promises[at].acceptor.accepted.round += 1,
            _ => promises[at].acceptor.promised.round = u64::MAX,
        }
    }
}

#[async_trait]
impl Slots for Disk {
    async fn create(&self, array: Array) -> DiskResult<()> {
        self.slots.create(array).await
    }

    async fn prepare(&self, array: Array, asks: Vec<Prepare>) -> DiskResult<Vec<Promise>> {
        self.travel().await?;
        self.record(|| (false, asks.iter().map(|ask| (ask.position.0, 0)).collect()));
        let mut promises = self.slots.prepare(array, asks).await?;
        if *self.mood.lock() == Mood::Lying {
            self.lie(&mut promises);
        }
        self.travel().await.map(|()| promises)
    }

    async fn accept(&self, array: Array, offers: Vec<Accept>) -> DiskResult<Vec<bool>> {
        self.travel().await?;
        self.record(|| {
            (true, offers.iter().map(|offer| (offer.position.0, offer.value.len())).collect())
        });
        let stored = self.slots.accept(array, offers.clone()).await?;
        for Accept { position, ballot, value } in offers.into_iter().filter(|_| self.is_bucket) {
            self.slots.with_slots(array, |slots| {
                let slot = &mut slots[position.0 as usize];
                if ballot > slot.acceptor.accepted {
                    (slot.acceptor.accepted, slot.value) = (ballot, value);
                }
            })?;
        }
        self.travel().await.map(|()| stored)
    }
}

/// A member's folder. A crash may come before a write to it, or before its acknowledgement.
#[derive(Clone)]
pub(super) struct Folder {
    pub ticket: Ticket,
    pub records: Arc<Mutex<Vec<Bytes>>>,
}

#[async_trait]
impl Journal for Folder {
    async fn append(&mut self, record: Vec<u8>) -> Result<(), Error> {
        sleep(Duration::from_millis(1)).await;
        self.records.lock().push(record.into());
        sleep(Duration::from_millis(1)).await;
        Ok(())
    }

    async fn replace(&mut self, record: Vec<u8>) -> Result<(), Error> {
        sleep(Duration::from_millis(1)).await;
        *self.records.lock() = vec![record.into()];
        sleep(Duration::from_millis(1)).await;
        Ok(())
    }
}

impl Folder {
    pub(super) fn new(ticket: Ticket) -> Folder {
        Folder { ticket, records: Arc::default() }
    }

    pub(super) fn state(&self) -> State {
        State::load(&self.records.lock()).unwrap()
    }
}

pub(super) struct World {
    pub disks: Vec<Arc<Disk>>,
    pub writer: Folder,
    pub rng: Mutex<ChaCha8Rng>,
}

impl World {
    /// A new, empty vault on healthy disks.
    pub(super) async fn new(seed: u64, blocks: usize, disks: usize) -> World {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let geometry = Geometry::new((blocks * BLOCK) as u64, None, disks).unwrap();
        let names = vec![(DiskId([0; 8]), String::new()); disks];
        let writer = Folder::new(Ticket::found(geometry, names, &Key::from_bytes(rng.random())));
        let disk = |at| Disk {
            is_bucket: at % 2 == 1,
            slots: MemorySlots::default(),
            mood: Mutex::default(),
            loss: Mutex::default(),
            trace: Mutex::default(),
            rng: ChaCha8Rng::from_rng(&mut rng).into(),
        };
        let disks = (0..disks).map(disk).map(Arc::new).collect();
        let world = World { disks, writer, rng: rng.into() };
        world.open(&world.writer).found().await.unwrap();
        world
    }

    /// Starts a member from what its folder holds.
    pub(super) fn open(&self, folder: &Folder) -> Member {
        let link = |(at, disk): (usize, &Arc<Disk>)| Link::new(at.to_string(), disk.clone());
        let world = Surroundings {
            links: self.disks.iter().enumerate().map(link).collect(),
            saver: Saver::new(Box::new(folder.clone()), &folder.records.lock()),
            rng: ChaCha12Rng::from_rng(&mut *self.rng.lock()),
            clock: || 0,
            lock: None,
        };
        Member::new(folder.ticket.clone(), folder.state(), Options::default(), world)
    }

    pub(super) async fn invite(&self, writer: &mut Member, role: Role) -> Member {
        self.open(&Folder::new(writer.invite(role, None).await.unwrap().1))
    }

    pub(super) fn with_slots<T>(&self, disk: usize, look: impl FnOnce(&mut [Promise]) -> T) -> T {
        let array = self.open(&Folder::new(self.writer.ticket.clone())).quorum.array;
        self.disks[disk].slots.with_slots(array, look).unwrap()
    }

    pub(super) fn snapshot(&self, disk: usize) -> Vec<Promise> {
        self.with_slots(disk, |slots| slots.to_vec())
    }

    /// What any member can see in one disk's slots, by position.
    pub(super) fn unsealed(&self, disk: usize) -> Vec<(Position, Content)> {
        let seal = SlotSeal::new(self.writer.ticket.slot_key(), &self.writer.ticket.geometry);
        let open = |(at, slot): (Position, Promise)| {
            (at, seal.open(at, slot.acceptor.accepted, &slot.value).unwrap())
        };
        (0..).map(Position).zip(self.snapshot(disk)).map(open).collect()
    }

    pub(super) fn roll_back(&self, disk: usize, snapshot: &[Promise]) {
        self.with_slots(disk, |slots| slots.clone_from_slice(snapshot));
    }

    pub(super) fn below(&self, bound: u64) -> u64 {
        self.rng.lock().random_range(0..bound)
    }
}

/// Bytes that no other seed gives.
pub(super) fn contents(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rand::Rng::fill_bytes(&mut ChaCha8Rng::seed_from_u64(seed), &mut bytes);
    bytes
}

pub(super) fn name(text: impl ToString) -> Name {
    text.to_string().parse().unwrap()
}

pub(super) async fn stir(member: &mut Member, accesses: u64) -> u64 {
    member.stir(accesses, &mut Buffer::new(4).unwrap()).await.unwrap()
}

/// A vault of 64 blocks that holds `file`, with its writer and a reader.
pub(super) async fn published(seed: u64, disks: usize, file: &[u8]) -> (World, Member, Member) {
    let world = World::new(seed, 64, disks).await;
    let mut writer = world.open(&world.writer);
    writer.put(&name("file"), file).await.unwrap();
    let reader = world.invite(&mut writer, Role::Reader).await;
    (world, writer, reader)
}
