//! A disk in memory, with faults on demand, for simulations.

use std::{collections::BTreeMap, ops::Bound, time::Duration};

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::{Mutex, MutexGuard};

use crate::{
    Disk, Error, Listed, Room, ShardName, Usage,
    limits::MAX_PAGE,
    name::{check_label, check_set_label},
    space::Space,
};

/// A disk that lives in memory and takes its time from `tokio::time`.
pub struct MemoryDisk {
    state: Mutex<State>,
    pub(crate) columns: crate::blocks::MemoryBlocks,
}

/// How many operations a [`MemoryDisk`] has carried out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Shards written.
    pub writes: u64,
    /// Ranges read.
    pub reads: u64,
    /// Pages listed.
    pub lists: u64,
    /// Shards deleted.
    pub deletes: u64,
    /// The bytes of all writes.
    pub bytes_written: u64,
    /// The bytes of all reads.
    pub bytes_read: u64,
}

#[derive(Default)]
struct State {
    capacity: u64,
    used: u64,
    down: bool,
    delay: Duration,
    shards: BTreeMap<ShardName, Bytes>,
    labels: BTreeMap<String, Bytes>,
    counts: Counts,
}

impl State {
    fn space(&self) -> Space {
        Space::new(self.capacity, self.capacity.saturating_sub(self.used))
    }
}

impl MemoryDisk {
    /// An empty disk of `capacity` bytes.
    pub fn new(capacity: u64) -> Self {
        Self {
            state: Mutex::new(State { capacity, ..State::default() }),
            columns: Default::default(),
        }
    }

    /// While down, every call fails with [`Error::Down`]. The contents stay.
    pub fn set_down(&self, down: bool) {
        self.state.lock().down = down;
    }

    /// Makes every later call wait this long before it takes effect.
    pub fn set_delay(&self, delay: Duration) {
        self.state.lock().delay = delay;
    }

    /// Grows or shrinks the disk. The contents stay.
    pub fn set_capacity(&self, capacity: u64) {
        self.state.lock().capacity = capacity;
    }

    /// Inverts one byte of a shard, and says whether there was such a byte.
    pub fn corrupt(&self, name: &ShardName, offset: u64) -> bool {
        let mut state = self.state.lock();
        let Some(shard) = state.shards.get_mut(name) else { return false };
        let mut bytes = shard.to_vec();
        let Some(byte) = bytes.get_mut(offset as usize) else { return false };
        *byte = !*byte;
        *shard = bytes.into();
        true
    }

    /// Every shard on every shelf, in order, even while the disk is down.
    pub fn shards(&self) -> Vec<Listed> {
        self.state.lock().shards.iter().map(listed).collect()
    }

    /// Loses every shard and label.
    pub fn wipe(&self) {
        let mut state = self.state.lock();
        state.shards.clear();
        state.labels.clear();
        self.columns.wipe();
        state.used = 0;
    }

    /// The operations carried out so far.
    pub fn counts(&self) -> Counts {
        self.state.lock().counts
    }

    /// Waits out the delay and fails if the disk is down: the start of every call.
    pub(crate) async fn reach(&self) -> Result<(), Error> {
        let delay = self.state.lock().delay;
        if !delay.is_zero() {
            tokio::time::sleep(delay).await;
        }
        if self.state.lock().down {
            return Err(Error::Down("the simulated disk is down".into()));
        }
        Ok(())
    }

    async fn enter(&self) -> Result<MutexGuard<'_, State>, Error> {
        self.reach().await?;
        Ok(self.state.lock())
    }
}

fn listed((name, bytes): (&ShardName, &Bytes)) -> Listed {
    Listed { name: name.clone(), len: bytes.len() as u64 }
}

#[async_trait]
impl Disk for MemoryDisk {
    fn blocks(&self) -> Option<&dyn crate::blocks::Blocks> {
        Some(self)
    }

    async fn write(&self, name: &ShardName, bytes: Bytes, room: Room) -> Result<(), Error> {
        name.check_write(&bytes)?;
        let len = bytes.len() as u64;
        let mut state = self.enter().await?;
        state.space().admit(len, room)?;
        let replaced = state.shards.insert(name.clone(), bytes).map_or(0, |old| old.len() as u64);
        state.used = state.used + len - replaced;
        state.counts.writes += 1;
        state.counts.bytes_written += len;
        Ok(())
    }

    async fn read(&self, name: &ShardName, offset: u64, len: u32) -> Result<Bytes, Error> {
        name.check()?;
        let mut state = self.enter().await?;
        let shard = state.shards.get(name).ok_or(Error::NotFound)?;
        let start = offset.min(shard.len() as u64) as usize;
        let bytes = shard.slice(start..shard.len().min(start + len as usize));
        state.counts.reads += 1;
        state.counts.bytes_read += bytes.len() as u64;
        Ok(bytes)
    }

    async fn list(
        &self,
        shelf: u16,
        after: Option<&ShardName>,
        limit: usize,
    ) -> Result<Vec<Listed>, Error> {
        let mut state = self.enter().await?;
        state.counts.lists += 1;
        let shelf_start = ShardName { shelf, stripe: Bytes::new(), shard: 0 };
        let from = after.map_or(&shelf_start, |after| after.max(&shelf_start));
        let above = state.shards.range((Bound::Excluded(from), Bound::Unbounded));
        let on_shelf = above.take_while(|(name, _)| name.shelf == shelf);
        Ok(on_shelf.take(limit.min(MAX_PAGE)).map(listed).collect())
    }

    async fn delete(&self, names: &[ShardName]) -> Result<(), Error> {
        names.iter().try_for_each(ShardName::check)?;
        let mut state = self.enter().await?;
        for name in names {
            if let Some(old) = state.shards.remove(name) {
                state.used -= old.len() as u64;
                state.counts.deletes += 1;
            }
        }
        Ok(())
    }

    async fn label(&self, name: &str) -> Result<Option<Bytes>, Error> {
        check_label(name)?;
        Ok(self.enter().await?.labels.get(name).cloned())
    }

    async fn set_label(&self, name: &str, bytes: Bytes) -> Result<(), Error> {
        check_set_label(name, &bytes)?;
        self.enter().await?.labels.insert(name.into(), bytes);
        Ok(())
    }

    async fn probe(&self) -> Result<Usage, Error> {
        Ok(self.enter().await?.space().usage())
    }
}
