//! The cleaner, repair and scrub.
//!
//! All three begin with a **census**: the set of stripes that the index names, taken so that none
//! can be missed while writes, copies and handoffs go on. The cleaner deletes what the disks have
//! and the census lacks. Repair mends what the census has and the disks lack. A scrub is a repair
//! that reads every shard and does not trust the listing.
//!
//! None of them keeps state that matters. Any number may run, each may die at any step, and the
//! next one finds what is left to do by looking.

mod background;
mod census;
mod cleaner;
mod findings;
mod inspect;
mod lost;
mod pace;
mod repack;
mod repair;
mod reserve;
mod round;
mod shape;
mod situation;
mod verdict;

#[cfg(test)]
mod model;

use std::time::Duration;

use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use inkfish_stripe::Survey;
use parking_lot::Mutex;
use tokio::sync::watch;

pub use self::cleaner::Cleaned;
pub use self::findings::{Findings, LostObject};
pub use self::pace::Pace;
pub use self::repair::Repaired;
use crate::index::{Command, Registry};
use crate::limits::{UPKEEP_COMMITS, UPKEEP_SHELVES};
use crate::{Error, Progress, Store};

/// Lets one pass run on a node at a time, and lets the operator's go first.
pub(crate) struct Upkeep {
    pub(crate) pace: Pace,
    turn: tokio::sync::Mutex<()>,
    /// How many of the operator's passes are running or waiting.
    asked: watch::Sender<usize>,
    running: Mutex<Option<Progress>>,
}

/// Held for the length of one pass.
struct Turn<'a> {
    upkeep: &'a Upkeep,
    _turn: tokio::sync::MutexGuard<'a, ()>,
}

/// Held by the operator's pass from the moment that it is asked for.
struct Asked<'a>(&'a Upkeep);

impl Upkeep {
    pub(crate) fn new(pace: Pace) -> Self {
        Self {
            pace,
            turn: tokio::sync::Mutex::default(),
            asked: watch::Sender::new(0),
            running: Mutex::default(),
        }
    }

    /// The pass that is running on this node.
    pub(crate) fn running(&self) -> Option<Progress> {
        self.running.lock().clone().filter(|progress| !progress.step().phase.is_empty())
    }

    async fn take_turn(&self, progress: &Progress) -> Turn<'_> {
        let turn = self.turn.lock().await;
        *self.running.lock() = Some(progress.clone());
        Turn { upkeep: self, _turn: turn }
    }

    async fn take_turn_now(&self, progress: &Progress) -> (Turn<'_>, Asked<'_>) {
        self.asked.send_modify(|asked| *asked += 1);
        let asked = Asked(self);
        progress.begin("waiting for another pass", 0);
        (self.take_turn(progress).await, asked)
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        *self.upkeep.running.lock() = None;
    }
}

impl Drop for Asked<'_> {
    fn drop(&mut self) {
        self.0.asked.send_modify(|asked| *asked -= 1);
    }
}

/// One pass of upkeep.
pub(crate) struct Pass<'a> {
    pub(crate) store: &'a Store,
    pub(crate) progress: &'a Progress,
    /// `None` when the operator is waiting.
    throttle: Option<pace::Throttle>,
}

impl Pass<'_> {
    /// How long a disk must have been down to be replaced. The operator's pass does not wait.
    pub(crate) fn dead_after(&self) -> Duration {
        if self.throttle.is_some() { self.store.upkeep.pace.dead_after } else { Duration::ZERO }
    }

    /// Waits until the pass may move another `bytes`.
    pub(crate) async fn pay(&self, bytes: u64) {
        if let Some(throttle) = &self.throttle {
            throttle.pay(bytes).await;
        }
    }

    /// Lists `shelves`, several at a time, and gives them in order.
    fn surveys(&self, shelves: Vec<u16>) -> BoxStream<'_, Result<Survey, Error>> {
        let stripes = &self.store.stripes;
        stream::iter(shelves)
            .map(|shelf| stripes.survey(shelf))
            .buffered(UPKEEP_SHELVES)
            .err_into()
            .boxed()
    }

    /// Commits many commands, several at a time.
    async fn commit_all<C: Command + Send + Sync>(
        &self,
        commands: Vec<(bytes::Bytes, C)>,
    ) -> Result<Vec<C::Reply>, Error> {
        let index = &self.store.index;
        let commits: Vec<_> =
            commands.iter().map(|(key, command)| index.commit(key, command)).collect();
        stream::iter(commits).buffer_unordered(UPKEEP_COMMITS).try_collect().await
    }
}

pub(crate) fn register(registry: &mut Registry) {
    registry.query::<findings::Read>().command::<findings::Record>();
}
