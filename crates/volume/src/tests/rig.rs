//! A volume on disks in memory, behind a network that can misbehave.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use async_trait::async_trait;
use bytes::Bytes;
use inkfish_disk::{
    Channel, Disk, DiskId, MemoryDisk, Room, answer,
    blocks::{Action, Blocks, Cell, Op, Outcome, sum},
    remote,
};
use inkfish_seal::Key;
use parking_lot::Mutex;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::time::sleep;

use crate::{Authority, Change, Error, Layout, Options, Volume, VolumeId, grid::Grid};

pub(crate) const BLOCK: usize = 4096;
const ID: VolumeId = VolumeId([1; 16]);
const SPARES: usize = 2;

pub(crate) struct Rig {
    pub(crate) grid: Grid,
    pub(crate) disks: Vec<Arc<MemoryDisk>>,
    pub(crate) state: Mutex<State>,
}

pub(crate) struct State {
    pub(crate) layout: Layout,
    pub(crate) node_down: bool,
    /// Messages are delayed, lost and repeated.
    pub(crate) stormy: bool,
    /// The writers that cannot reach a disk, as (writer, disk).
    pub(crate) cuts: BTreeSet<(u64, usize)>,
    /// A disk that always claims to have seen the next epoch.
    pub(crate) boaster: Option<usize>,
    pub(crate) rng: ChaCha8Rng,
    writers: u64,
}

pub(crate) fn disk_id(disk: usize) -> DiskId {
    DiskId([disk as u8; 8])
}

impl Rig {
    pub(crate) async fn new(code: &str, rows: u64, seed: u64) -> Arc<Self> {
        let code = code.parse().unwrap();
        let grid = Grid::new(code, BLOCK).unwrap();
        let ids: Vec<_> = (0..code.disks()).map(disk_id).collect();
        let layout = Layout::new(ID, code, BLOCK as u32, rows * grid.row_len(), &ids).unwrap();
        let disks: Vec<_> = (0..ids.len() + SPARES).map(|_| Arc::new(MemoryDisk::new(0))).collect();
        for (column, disk) in disks[..ids.len()].iter().enumerate() {
            disk.create_column(layout.column_id(column), grid.shape()).await.unwrap();
        }
        let (rng, cuts) = (ChaCha8Rng::seed_from_u64(seed), BTreeSet::new());
        let state =
            State { layout, node_down: false, stormy: false, cuts, boaster: None, rng, writers: 0 };
        Arc::new(Self { grid, disks, state: Mutex::new(state) })
    }

    pub(crate) fn layout(&self) -> Layout {
        self.state.lock().layout.clone()
    }

    /// A new writer. They are numbered from 1, and their clocks all start at zero.
    pub(crate) fn writer(self: &Arc<Self>) -> Volume {
        self.open(false)
    }

    pub(crate) fn open(self: &Arc<Self>, passive: bool) -> Volume {
        let seed = {
            let writers = &mut self.state.lock().writers;
            *writers += 1;
            *writers
        };
        let node = Arc::new(Node { rig: self.clone(), writer: seed });
        let options = Options { seed, clock: 0, passive };
        Volume::open(node, self.layout(), Key::from_bytes([5; 32]), options).unwrap()
    }

    /// The live disk that has a cell.
    pub(crate) fn home(&self, row: u64, cell: usize) -> usize {
        let (column, seats) = (self.grid.column(row, cell), self.layout().seats);
        seats.iter().find(|seat| seat.column == column && seat.is_live()).unwrap().disk.0[0].into()
    }

    pub(crate) async fn act(&self, row: u64, cell: usize, action: Action) -> Outcome {
        let (epoch, place) = (self.layout().epoch, self.grid.place(row, cell));
        let op = Op { epoch, cell: place, room: Room::Normal, action };
        let id = self.layout().column_id(self.grid.column(row, cell));
        self.disks[self.home(row, cell)].columns().apply(id, vec![op]).await.unwrap().remove(0)
    }

    pub(crate) async fn cell(&self, row: u64, cell: usize) -> Cell {
        let Outcome::Cell(cell) = self.act(row, cell, Action::Read).await else { unreachable!() };
        cell
    }

    /// Makes a disk hold whatever the test likes.
    pub(crate) async fn plant(&self, row: u64, cell: usize, Cell { versions, bytes, .. }: Cell) {
        let expected = self.cell(row, cell).await.versions;
        self.act(row, cell, Action::Install { expected, versions, bytes }).await;
    }

    pub(crate) async fn rot(&self, row: u64, cell: usize) {
        let old = self.cell(row, cell).await;
        let bytes = sum([(1, &old.bytes[..]), (1, b"\0\0\0\0rot")]);
        self.plant(row, cell, Cell { bytes, ..old }).await;
    }

    /// Checks, without the protocol, that every parity is right and that no Δ is kept.
    pub(crate) async fn assert_quiet(&self) {
        for row in 0..self.layout().size / self.grid.row_len() {
            let mut cells = Vec::new();
            for cell in 0..self.grid.code.cells() {
                cells.push(self.cell(row, cell).await);
            }
            for (number, cell) in cells.iter().enumerate() {
                let members = self.grid.members(number);
                let right = sum(members.iter().map(|m| (m.weight, &cells[m.block].bytes[..])));
                let current =
                    members.iter().all(|m| cell.version(m.member) == cells[m.block].version(0));
                assert!(current && cell.bytes == right, "cell {number} of row {row} is wrong");
                let settled = cell.kept.is_empty() && cell.prior.is_none();
                assert!(settled, "cell {number} of row {row} is not settled");
            }
        }
    }
}

struct Node {
    rig: Arc<Rig>,
    writer: u64,
}

#[async_trait]
impl Authority for Node {
    async fn layout(&self) -> Result<Layout, Error> {
        self.change(Change::Pass { epoch: 0 }).await
    }

    async fn change(&self, change: Change) -> Result<Layout, Error> {
        let mut state = self.rig.state.lock();
        if state.node_down {
            return Err(Error::Unavailable("the node is down".into()));
        }
        state.layout = state.layout.apply(&change)?;
        Ok(state.layout.clone())
    }

    fn disk(&self, id: DiskId) -> Option<Arc<dyn Disk>> {
        let (rig, writer, disk) = (self.rig.clone(), self.writer, id.0[0].into());
        Some(remote(Arc::new(Link { rig, writer, disk })))
    }
}

struct Link {
    rig: Arc<Rig>,
    writer: u64,
    disk: usize,
}

#[async_trait]
impl Channel for Link {
    async fn call(&self, request: Bytes) -> Result<Bytes, inkfish_disk::Error> {
        let lost = || Err(inkfish_disk::Error::Down("the network lost it".into()));
        let (cut, fate, delays) = {
            let State { stormy, cuts, rng, .. } = &mut *self.rig.state.lock();
            let delays =
                [4, 4, 300].map(|most| if *stormy { rng.random_range(0..most) } else { 1 });
            let fate = if *stormy { rng.random_range(0..100) } else { 99 };
            (cuts.contains(&(self.writer, self.disk)), fate, delays.map(Duration::from_millis))
        };
        let deliver = |delay| {
            let (disk, request) = (self.rig.disks[self.disk].clone(), request.clone());
            tokio::spawn(async move {
                sleep(delay).await;
                answer(&*disk, request).await
            })
        };
        if cut {
            return lost();
        }
        if self.rig.state.lock().boaster == Some(self.disk) {
            let layout = self.rig.layout();
            let peek =
                Op { epoch: layout.epoch + 1, cell: 0, room: Room::Normal, action: Action::Peek };
            self.rig.disks[self.disk].apply(layout.column_id(self.disk), vec![peek]).await?;
        }
        // It arrives long after it was given up for lost, or arrives again long after.
        if fate < 10 {
            deliver(delays[2]);
        }
        if fate == 0 {
            return lost();
        }
        let reply = deliver(delays[0]).await;
        sleep(delays[1]).await;
        if fate == 10 { lost() } else { reply.or_else(|_| lost()) }
    }
}
