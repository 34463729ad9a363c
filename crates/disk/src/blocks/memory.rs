//! Columns on files in memory, whose power can be cut, for simulations.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::{self, IoSlice},
    sync::Arc,
};

use async_trait::async_trait;
use parking_lot::{Mutex, MutexGuard};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{
    Blocks, Op, Outcome, Shape, VolumeId,
    column::Column,
    medium::{Medium, Part},
};
use crate::{Error, MemoryDisk, space::Space};

const SECTOR: usize = 512;

type Sectors = BTreeMap<u64, Arc<[u8; SECTOR]>>;
/// `None` is a hole.
type Sector = Option<Arc<[u8; SECTOR]>>;

/// The journal and array of a folder disk, on simulated files.
#[derive(Default)]
pub struct MemoryBlocks {
    columns: Mutex<BTreeMap<VolumeId, Stored>>,
}

/// A column's files, and the column itself while it is open.
type Stored = (Files, Option<Column<Files>>);

#[derive(Clone, Default)]
pub(super) struct Files(Arc<Mutex<Drive>>);

#[derive(Default)]
struct Drive {
    visible: [Sectors; 5],
    /// What each sector changed since its file's last sync held at that sync.
    synced: [BTreeMap<u64, Sector>; 5],
    /// Those of them that a failed sync has left clean in the cache, so that no later one saves them.
    forgotten: [BTreeSet<u64>; 5],
    /// The next sync fails in that way, as it does on Linux.
    bad_sync: bool,
    /// The writes and syncs left until the power fails, and what decides which sectors survive.
    fuse: Option<(u32, ChaCha8Rng)>,
}

impl MemoryBlocks {
    /// Cuts each column's power after `steps` more writes and syncs. The call then under way
    /// fails, and the next recovers from whichever unsynced sectors `seed` lets survive.
    pub fn cut_power_after(&self, steps: u32, seed: u64) {
        for (files, _) in self.columns.lock().values() {
            files.0.lock().fuse = Some((steps, ChaCha8Rng::seed_from_u64(seed)));
        }
    }

    /// Makes each column's next sync fail, and leave what it should have saved readable but unsaved.
    #[cfg(test)]
    pub(super) fn fail_next_sync(&self) {
        self.columns.lock().values().for_each(|(files, _)| files.0.lock().bad_sync = true);
    }

    pub(crate) fn wipe(&self) {
        self.columns.lock().clear();
    }

    /// Empties each journal into its array now, as if it had filled.
    pub fn checkpoint(&self) {
        for (_, open) in self.columns.lock().values_mut() {
            open.take_if(|column| column.checkpoint().is_err());
        }
    }
}

fn down(why: io::Error) -> Error {
    Error::Down(why.to_string())
}

#[async_trait]
impl Blocks for MemoryBlocks {
    async fn create_column(&self, volume: VolumeId, shape: Shape) -> Result<(), Error> {
        shape.check()?;
        let mut columns = self.columns.lock();
        let (files, open) = columns.entry(volume).or_default();
        *open = None;
        Column::create(files, shape).map_err(down)
    }

    async fn delete_column(&self, volume: VolumeId) -> Result<(), Error> {
        self.columns.lock().remove(&volume);
        Ok(())
    }

    async fn apply(&self, volume: VolumeId, ops: Vec<Op>) -> Result<Vec<Outcome>, Error> {
        let mut columns = self.columns.lock();
        let (files, open) = columns.get_mut(&volume).ok_or(Error::NotFound)?;
        let mut column = match open.take() {
            Some(column) => column,
            // Simulated volumes are tiny, so any overwrite counts as bulk.
            None => Column::open(files.clone(), 0).map_err(down)?.ok_or(Error::NotFound)?,
        };
        column.shape().check_ops(&ops)?;
        let outcomes = column.apply(ops, || Space::new(u64::MAX, u64::MAX)).map_err(down)?;
        column.commit().map_err(down)?;
        *open = column.tidy().ok().map(|()| column);
        Ok(outcomes)
    }
}

impl MemoryDisk {
    /// Its columns, which can be reached this way even while it is down.
    pub fn columns(&self) -> &MemoryBlocks {
        &self.columns
    }
}

#[async_trait]
impl Blocks for MemoryDisk {
    async fn create_column(&self, volume: VolumeId, shape: Shape) -> Result<(), Error> {
        self.reach().await?;
        self.columns.create_column(volume, shape).await
    }

    async fn delete_column(&self, volume: VolumeId) -> Result<(), Error> {
        self.reach().await?;
        self.columns.delete_column(volume).await
    }

    async fn apply(&self, volume: VolumeId, ops: Vec<Op>) -> Result<Vec<Outcome>, Error> {
        self.reach().await?;
        self.columns.apply(volume, ops).await
    }
}

impl Files {
    /// Burns the fuse by one step.
    fn step(&self) -> io::Result<MutexGuard<'_, Drive>> {
        let mut guard = self.0.lock();
        let drive = &mut *guard;
        let Some((_, mut rng)) = drive.fuse.take_if(|(steps, _)| *steps == 0) else {
            drive.fuse.iter_mut().for_each(|(steps, _)| *steps -= 1);
            return Ok(guard);
        };
        for (visible, synced) in drive.visible.iter_mut().zip(&mut drive.synced) {
            for (number, old) in std::mem::take(synced).into_iter().filter(|_| rng.random()) {
                set(visible, number, old);
            }
        }
        Err(io::Error::other("the simulated power was cut"))
    }
}

fn set(sectors: &mut Sectors, number: u64, sector: Sector) -> Sector {
    match sector {
        Some(sector) => sectors.insert(number, sector),
        None => sectors.remove(&number),
    }
}

impl Drive {
    fn change(&mut self, part: Part, number: u64, sector: Sector) {
        let old = set(&mut self.visible[part as usize], number, sector);
        self.synced[part as usize].entry(number).or_insert(old);
        self.forgotten[part as usize].remove(&number);
    }

    /// Drops the sectors that lie wholly within `start..end`.
    fn drop_sectors(&mut self, part: Part, start: u64, end: u64) {
        let after = self.visible[part as usize].range(start.div_ceil(SECTOR as u64)..);
        let within: Vec<u64> =
            after.map(|(n, _)| *n).take_while(|n| *n < end / SECTOR as u64).collect();
        within.into_iter().for_each(|number| self.change(part, number, None));
    }
}

/// Cuts `len` bytes from `at` into (sector, offset in it, offset in the bytes, length).
fn pieces(at: u64, len: usize) -> impl Iterator<Item = (u64, usize, usize, usize)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let (start, position) = (done, at + done as u64);
        let within = position as usize % SECTOR;
        done = len.min(start + SECTOR - within);
        (start < len).then_some((position / SECTOR as u64, within, start, done - start))
    })
}

impl Medium for Files {
    fn read(&self, part: Part, at: u64, bytes: &mut [u8]) -> io::Result<()> {
        let sectors = &self.0.lock().visible[part as usize];
        for (number, within, start, len) in pieces(at, bytes.len()) {
            let sector = sectors.get(&number).map_or(&[0; SECTOR], |sector| sector);
            bytes[start..][..len].copy_from_slice(&sector[within..][..len]);
        }
        Ok(())
    }

    fn write(&self, part: Part, at: u64, slices: &mut [IoSlice]) -> io::Result<()> {
        let mut drive = self.step()?;
        let bytes = slices.iter().map(|slice| &**slice).collect::<Vec<_>>().concat();
        for (number, within, start, len) in pieces(at, bytes.len()) {
            let mut sector = drive.visible[part as usize].get(&number).map_or([0; SECTOR], |s| **s);
            sector[within..][..len].copy_from_slice(&bytes[start..][..len]);
            drive.change(part, number, Some(Arc::new(sector)));
        }
        Ok(())
    }

    fn sync(&self, part: Part) -> io::Result<()> {
        let Drive { synced, forgotten, bad_sync, .. } = &mut *self.step()?;
        let (synced, forgotten) = (&mut synced[part as usize], &mut forgotten[part as usize]);
        if std::mem::take(bad_sync) {
            forgotten.extend(synced.keys());
            return Err(io::Error::other("the simulated sync failed"));
        }
        synced.retain(|number, _| forgotten.contains(number));
        Ok(())
    }

    fn discard(&self, part: Part, at: u64, len: u64) {
        self.0.lock().drop_sectors(part, at, at + len);
    }

    fn truncate(&self, part: Part, len: u64) -> io::Result<()> {
        self.step()?.drop_sectors(part, len, u64::MAX);
        Ok(())
    }

    fn next_data(&self, part: Part, at: u64) -> io::Result<Option<u64>> {
        let sectors = &self.0.lock().visible[part as usize];
        Ok(sectors.range(at / SECTOR as u64..).next().map(|(n, _)| at.max(n * SECTOR as u64)))
    }
}
