//! A node's rows and log together.

mod checkpoint;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::{RwLock, RwLockReadGuard};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use super::cell::{Cell, Row, Space};
use super::edit::{Edit, Holding};
use super::log::{Log, Writer};
use super::rows::{Layer, Layers};
use super::tree::Tree;
use super::{ROWS, Storage};
use crate::error::Error;
use crate::limits::CHECKPOINT_BACKLOG;
use crate::raft::Applied;
use crate::watched::Watched;
use checkpoint::Checkpointer;

/// What a cell costs in memory beyond its bytes.
const CELL_OVERHEAD: usize = 112;

/// Everything on a node's drive.
pub(crate) struct Local {
    pub(crate) log: Log,
    current: RwLock<Current>,
    threshold: usize,
    /// Wakes the checkpointer.
    due: Notify,
    /// Wakes a checkpoint that is waiting for the archive.
    urgent: Notify,
    /// Counts checkpoints begun and finished: odd while one is under way.
    progress: Watched<u64>,
    full: AtomicBool,
    next_serial: AtomicU64,
    stirs: AtomicU64,
    stop: CancellationToken,
}

/// Rows and the states of replicas, which change under one lock so that a read sees them agree.
pub(crate) struct Current {
    pub(crate) layers: Layers,
    pub(crate) replicas: BTreeMap<u64, Arc<Applied>>,
    changed: BTreeMap<u64, Option<Arc<Applied>>>,
    discarded: Vec<Space>,
    bytes: usize,
    /// Somebody is waiting for the next checkpoint.
    wanted: bool,
}

impl Local {
    /// Recovers what the drive holds, and counts a new boot.
    pub(crate) async fn open(
        storage: &Storage,
        stop: CancellationToken,
    ) -> Result<(Local, Writer, Checkpointer), Error> {
        let owned = storage.clone();
        storage.blocking(move || Local::recover(owned, stop)).await
    }

    fn recover(
        storage: Storage,
        stop: CancellationToken,
    ) -> Result<(Local, Writer, Checkpointer), Error> {
        let file = storage.open(ROWS)?;
        let tree = Tree::open(file.clone())?;
        let mut loaded = tree.load()?;
        let (log, writer) = Log::open(&storage, loaded.segment, stop.clone())?;
        let mut changed = BTreeMap::new();
        let boot = {
            let mut contents = log.contents();
            if contents.identity.boot == 0 && storage.exists() {
                return Err(crate::codec::damaged("the index's log").into());
            }
            loaded.replicas.retain(|&serial, applied| {
                let Some(replica) = contents.replicas.get_mut(&serial) else {
                    changed.insert(serial, None);
                    return false;
                };
                applied.log_id.inspect(|&at| replica.resume_at(at));
                true
            });
            contents.identity.boot += 1;
            contents.identity.boot
        };
        let mut discarded = loaded.spaces;
        discarded.retain(|&space| loaded.replicas.values().all(|kept| kept.holding.space != space));
        let layers =
            Layers { active: Layer::new(), frozen: Arc::default(), base: tree.cells()?.into() };
        let replicas = loaded.replicas;
        let local = Local {
            log,
            current: Current { layers, replicas, changed, discarded, bytes: 0, wanted: false }
                .into(),
            threshold: storage.checkpoint_bytes(),
            due: Notify::new(),
            urgent: Notify::new(),
            progress: Watched::new(0),
            full: false.into(),
            next_serial: (boot << 32).into(),
            stirs: 0.into(),
            stop,
        };
        Ok((
            local,
            writer,
            Checkpointer { storage, file, tree: Some(tree), segment: loaded.segment },
        ))
    }

    /// A number that this node has never used, for a replica or a space.
    pub(crate) fn fresh_serial(&self) -> u64 {
        self.next_serial.fetch_add(1, Ordering::Relaxed)
    }

    /// Notes a change in the state or the leader of some replica.
    pub(crate) fn stir(&self) {
        self.stirs.fetch_add(1, Ordering::Relaxed);
    }

    pub(crate) fn stirs(&self) -> u64 {
        self.stirs.load(Ordering::Relaxed)
    }

    pub(crate) fn read(&self) -> RwLockReadGuard<'_, Current> {
        self.current.read()
    }

    pub(crate) fn add(&self, serial: u64, applied: Arc<Applied>) {
        let mut current = self.current.write();
        current.changed.insert(serial, Some(applied.clone()));
        current.replicas.insert(serial, applied);
    }

    /// Shows new rows, and with them a replica's new state.
    pub(crate) fn publish(&self, writes: Layer, replica: Option<(u64, Arc<Applied>)>) {
        let mut current = self.current.write();
        if replica.as_ref().is_some_and(|(serial, _)| !current.replicas.contains_key(serial)) {
            return; // It has been removed, and is winding down.
        }
        for (cell, value) in writes {
            current.bytes += CELL_OVERHEAD + cell.0.len() + value.as_ref().map_or(0, |v| v.len());
            current.layers.active.insert(cell, value);
        }
        if let Some((serial, applied)) = replica {
            let space = applied.holding.space;
            current.changed.insert(serial, Some(applied.clone()));
            let old = current.replicas.insert(serial, applied).map(|old| old.holding.space);
            old.filter(|&old| old != space).inspect(|&old| current.discard(old));
        }
        drop(current);
        if self.is_due() {
            self.due.notify_one();
        }
    }

    /// Adds rows to a space that no replica uses yet.
    pub(crate) async fn stage(&self, holding: &mut Holding, rows: &[Row]) -> Result<(), Error> {
        self.room().await?;
        let writes = {
            let current = self.read();
            let mut edit = Edit::new(&current.layers, holding);
            rows.iter().try_for_each(|row| edit.set(row))?;
            edit.writes
        };
        self.publish(writes, None);
        tokio::task::yield_now().await;
        Ok(())
    }

    pub(crate) fn discard(&self, space: Space) {
        self.current.write().discard(space);
    }

    pub(crate) fn remove(&self, serial: u64) {
        let mut current = self.current.write();
        if let Some(applied) = current.replicas.remove(&serial) {
            current.changed.insert(serial, None);
            current.discard(applied.holding.space);
        }
    }

    /// Whether the drive has no room for another commit.
    pub(crate) fn is_full(&self) -> bool {
        self.log.is_full() || (self.is_stuck() && self.read().bytes >= self.threshold)
    }

    /// Whether a checkpoint is waiting for space. Reads can fail meanwhile, and then recover.
    pub(crate) fn is_stuck(&self) -> bool {
        self.full.load(Ordering::Relaxed)
    }

    pub(crate) fn check_running(&self) -> Result<(), Error> {
        if self.stop.is_cancelled() { Err(Error::Stopped) } else { Ok(()) }
    }

    /// Waits until memory has room for more rows.
    pub(crate) async fn room(&self) -> Result<(), Error> {
        self.wait(|| self.read().bytes < CHECKPOINT_BACKLOG * self.threshold).await
    }

    /// Returns when all that has been published is durable without the log.
    pub(crate) async fn checkpoint(&self) -> Result<(), Error> {
        let finished = {
            let mut current = self.current.write();
            current.wanted = true;
            self.progress.borrow().next_multiple_of(2) + 2
        };
        self.due.notify_one();
        self.urgent.notify_waiters();
        self.wait(|| *self.progress.borrow() >= finished).await
    }

    async fn wait(&self, done: impl Fn() -> bool) -> Result<(), Error> {
        self.stop.run_until_cancelled(self.progress.until(done)).await.ok_or(Error::Stopped)
    }

    fn is_due(&self) -> bool {
        let written = self.log.contents().written;
        let current = self.read();
        current.wanted || current.bytes.max(written) >= self.threshold
    }
}

impl Current {
    fn discard(&mut self, space: Space) {
        self.layers.active.extract_if(Cell::span(space), |_, _| true).for_each(drop);
        self.discarded.push(space);
    }
}
