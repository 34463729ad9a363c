//! Applies a replica's committed entries, and makes and installs its snapshots.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;

use bytes::Bytes;
use futures::{Stream, TryStreamExt};
use openraft::storage::{EntryResponder, RaftStateMachine};
use openraft::type_config::alias::{SnapshotMetaOf, SnapshotOf};
use openraft::{EntryPayload, RaftSnapshotBuilder};
use parking_lot::Mutex;

use super::{Applied, Entry, LogId, Membership, Types};
use crate::archive::journal::Journal;
use crate::clock::Clock;
use crate::error::{Error, Fault};
use crate::interval::Interval;
use crate::limits::{CHANGED_ROWS, FULL_RETRY};
use crate::machine::{Machine, Table};
use crate::range::apply::{Applier, Outcome};
use crate::storage::cell::{Row, Space};
use crate::storage::edit::{Edit, Holding};
use crate::storage::local::Local;
use crate::storage::rows::Layers;
use crate::watched::Watched;

#[derive(Clone)]
pub(crate) struct StateMachine(pub(crate) Arc<State>);

/// What applying the log produces, shared with the tasks that act on it.
pub(crate) struct State {
    pub(crate) serial: u64,
    pub(crate) local: Arc<Local>,
    pub(crate) clock: Arc<Clock>,
    pub(crate) machine: Arc<dyn Machine>,
    pub(crate) applied: Watched<Arc<Applied>>,
    pub(crate) journal: Mutex<Journal>,
    /// Set by a leader that is giving an interval away. Cleared if it can no longer be trusted.
    pub(crate) tap: Mutex<Option<Tap>>,
}

/// The rows of an interval that have changed since they were last sent.
pub(crate) struct Tap {
    pub(crate) interval: Interval,
    pub(crate) changed: BTreeSet<(Table, Bytes, Bytes)>,
}

/// A replica's state and rows at one instant.
pub(crate) struct View {
    pub(crate) applied: Arc<Applied>,
    pub(crate) layers: Layers,
}

/// A space that is being filled. Its rows are discarded unless it is kept.
pub(crate) struct Staged {
    local: Arc<Local>,
    holding: Option<Holding>,
}

pub(crate) enum Image {
    /// To be sent.
    Outgoing(View),
    /// Has arrived.
    Incoming(Arc<Applied>, Staged),
    /// Only tells Raft how far it may purge. The rows themselves are the snapshot.
    Mark,
}

impl State {
    /// Takes up where the replica's last published state left off.
    pub(crate) fn resume(
        serial: u64,
        local: Arc<Local>,
        clock: Arc<Clock>,
        machine: Arc<dyn Machine>,
    ) -> Arc<State> {
        let applied = local.read().replicas[&serial].clone();
        clock.observe(applied.range.clock);
        let journal = Mutex::new(Journal::new(&applied.range));
        let applied = Watched::new(applied);
        Arc::new(State { serial, local, clock, machine, applied, journal, tap: Mutex::new(None) })
    }

    pub(crate) fn current(&self) -> Arc<Applied> {
        self.applied.borrow().clone()
    }

    /// Reads the rows, with the state that they belong to.
    pub(crate) fn read<T>(&self, read: impl FnOnce(&Arc<Applied>, &Layers) -> T) -> Option<T> {
        let current = self.local.read();
        current.replicas.get(&self.serial).map(|applied| read(applied, &current.layers))
    }

    pub(crate) fn view(&self) -> Option<View> {
        self.read(|applied, layers| View {
            applied: applied.clone(),
            layers: layers.pin(applied.holding.space),
        })
    }

    pub(crate) async fn apply(&self, entry: &Entry) -> Result<Vec<Outcome>, Error> {
        self.local.room().await?;
        let first = self.try_apply(entry);
        if first.is_ok() {
            return Ok(first?);
        }
        // Reads fail from when a checkpoint finds the drive full until redb is open again.
        loop {
            tokio::time::sleep(FULL_RETRY).await;
            self.local.check_running()?;
            let stuck = self.local.is_stuck();
            match self.try_apply(entry) {
                Err(_) if stuck => {}
                applied => return Ok(applied?),
            }
        }
    }

    fn try_apply(&self, entry: &Entry) -> Result<Vec<Outcome>, Fault> {
        // Whoever holds the tap sees either both the new rows and their marks, or neither.
        let mut tap = self.tap.lock();
        let mut next = Applied::clone(&self.current());
        if next.log_id >= Some(entry.log_id) {
            return Ok(Vec::new()); // A fenced replica applies its log while Raft winds down.
        }
        next.log_id = Some(entry.log_id);
        let (outcomes, writes, effects) = match &entry.payload {
            EntryPayload::Normal(batch) => {
                let current = self.local.read();
                let edit = Edit::new(&current.layers, &mut next.holding);
                let (machine, range) = (&*self.machine, &mut next.range);
                let mut applier = Applier { machine, range, edit, effects: Vec::new() };
                let outcomes = batch.ops.iter().map(|op| applier.apply(batch.time, op));
                (outcomes.collect::<Result<_, _>>()?, applier.edit.writes, applier.effects)
            }
            EntryPayload::Membership(members) => {
                next.membership = Membership::new(next.log_id, members.clone());
                Default::default()
            }
            EntryPayload::Blank => Default::default(),
        };
        let next = Arc::new(next);
        self.clock.observe(next.range.clock);
        if let Some(Tap { interval, changed }) = &mut *tap {
            let rows =
                effects.iter().map(|effect| &effect.row).filter(|r| interval.contains(&r.key));
            changed.extend(rows.map(|row| (row.table, row.key.clone(), row.row.clone())));
        }
        tap.take_if(|tap| tap.changed.len() > CHANGED_ROWS);
        self.journal.lock().extend(effects, &next.range);
        self.local.publish(writes, Some((self.serial, next.clone())));
        self.applied.set(next);
        self.local.stir();
        Ok(outcomes)
    }

    fn snapshot(applied: &Applied, snapshot: Image) -> SnapshotOf<Types, Image> {
        let last_membership = applied.membership.clone();
        let meta = SnapshotMetaOf::<Types> { last_log_id: applied.log_id, last_membership };
        SnapshotOf::<Types, Image> { meta, snapshot }
    }
}

impl View {
    /// The rows of an interval, a chunk at a time.
    pub(crate) fn chunks(
        &self,
        interval: Interval,
    ) -> impl Iterator<Item = Result<Vec<Row>, Fault>> {
        let mut cursor = None;
        std::iter::from_fn(move || {
            let chunk = self.layers.stack().chunk(&self.applied.holding, &interval, &mut cursor);
            Some(chunk).filter(|chunk| !chunk.as_ref().is_ok_and(Vec::is_empty))
        })
    }
}

impl Staged {
    pub(crate) fn new(local: &Arc<Local>) -> Staged {
        Staged { local: local.clone(), holding: Some(Holding::new(Space(local.fresh_serial()))) }
    }

    pub(crate) async fn copy(
        local: &Arc<Local>,
        view: &View,
        interval: Interval,
    ) -> Result<Staged, Error> {
        let mut staged = Staged::new(local);
        for rows in view.chunks(interval) {
            staged.add(&rows?).await?;
        }
        Ok(staged)
    }

    pub(crate) async fn add(&mut self, rows: &[Row]) -> Result<(), Error> {
        self.local.stage(self.holding.as_mut().expect("held until kept"), rows).await
    }

    pub(crate) fn keep(mut self) -> Holding {
        self.holding.take().expect("held until kept")
    }

    pub(crate) fn into_snapshot(self, applied: Arc<Applied>) -> SnapshotOf<Types, Image> {
        State::snapshot(&applied.clone(), Image::Incoming(applied, self))
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        self.holding.take().inspect(|holding| self.local.discard(holding.space));
    }
}

impl RaftSnapshotBuilder<Types> for StateMachine {
    type SnapshotData = Image;

    async fn build_snapshot(&mut self) -> io::Result<SnapshotOf<Types, Image>> {
        Ok(State::snapshot(&self.0.current(), Image::Mark))
    }
}

impl RaftStateMachine<Types> for StateMachine {
    type SnapshotData = Image;
    type SnapshotBuilder = StateMachine;

    async fn applied_state(&mut self) -> io::Result<(Option<LogId>, Membership)> {
        let applied = self.0.current();
        Ok((applied.log_id, applied.membership.clone()))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Types>>> + Unpin + Send,
    {
        while let Some((entry, responder)) = entries.try_next().await? {
            let outcomes = self.0.apply(&entry).await.map_err(io::Error::other)?;
            if let Some(responder) = responder {
                responder.send(outcomes);
            }
            tokio::task::coop::consume_budget().await;
        }
        Ok(())
    }

    async fn get_snapshot_builder(&mut self) -> StateMachine {
        self.clone()
    }

    async fn install_snapshot(
        &mut self,
        _: &SnapshotMetaOf<Types>,
        image: Image,
    ) -> io::Result<()> {
        let state = &self.0;
        let (applied, staged) = match image {
            Image::Incoming(applied, staged) => (applied, staged),
            Image::Outgoing(view) => {
                let staged = Staged::copy(&state.local, &view, Interval::all()).await;
                (view.applied, staged.map_err(io::Error::other)?)
            }
            Image::Mark => return Err(io::Error::other("a snapshot came without rows")),
        };
        let applied = Arc::new(Applied { holding: staged.keep(), ..Applied::clone(&applied) });
        state.clock.observe(applied.range.clock);
        state.tap.lock().take();
        *state.journal.lock() = Journal::new(&applied.range);
        state.local.publish(Default::default(), Some((state.serial, applied.clone())));
        state.applied.set(applied);
        state.local.checkpoint().await.map_err(io::Error::other)
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<SnapshotOf<Types, Image>>> {
        let view = self.0.view().filter(|view| view.applied.log_id.is_some());
        Ok(view.map(|view| State::snapshot(&view.applied.clone(), Image::Outgoing(view))))
    }
}
