//! Waiting for the archive.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::Instant;

use super::round::Coverage;
use crate::clock::Timestamp;
use crate::error::Error;
use crate::interval::Interval;
use crate::limits::{
    CHECKPOINT_PATIENCE, FIRST_RETRY, FLUSH_WAIT, LAST_RETRY, LONE_WAIT, REQUEST_WAIT,
};
use crate::node::Node;
use crate::node::message::Request;
use crate::raft::Applied;

impl Node {
    /// Returns when a restore would hold every commit acknowledged before the call, and all up to
    /// `need`.
    pub(crate) async fn flush_archive(self: &Arc<Node>, need: Timestamp) -> Result<(), Error> {
        self.flush_within(FLUSH_WAIT, need).await
    }

    async fn flush_within(
        self: &Arc<Node>,
        wait: Duration,
        mut need: Timestamp,
    ) -> Result<(), Error> {
        let (mut deadline, mut pause) = (Instant::now() + wait, FIRST_RETRY);
        let mut covered: Vec<(Interval, Timestamp)> = Vec::new();
        let tiles = |covered: &[(Interval, Timestamp)], need| {
            let reached = covered.iter().filter(|(_, upto)| *upto >= need);
            Interval::all().gaps(reached.map(|(interval, _)| interval)).is_empty()
        };
        let mut failure = Error::unavailable("a range cannot be archived, as it has no leader");
        loop {
            // Once every range has told its last change, later commits are not this flush's concern.
            let heard_all = tiles(&covered, Timestamp(0));
            let directory = self.directory();
            let rounds = directory.members.keys().map(|&node| {
                self.call::<Coverage>(
                    node,
                    Request::Flush(need),
                    if node == self.id { LONE_WAIT } else { wait },
                )
            });
            for round in join_all(rounds).await {
                match round {
                    Ok(round) => {
                        need = need.max(if heard_all { round.rebased } else { round.need });
                        covered.extend(round.covered);
                        deadline = if round.busy { Instant::now() + wait } else { deadline };
                    }
                    Err(error) => failure = error,
                }
            }
            if tiles(&covered, need) {
                return Ok(());
            } else if self.stop.is_cancelled() {
                return Err(self.why_stopped());
            } else if Instant::now() >= deadline {
                return Err(self.archiver.error().map_or(failure, Error::unavailable));
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(LAST_RETRY);
        }
    }

    /// The last nodes of a cluster to stop have no majority, and need none if their ranges were
    /// archived by then.
    pub(crate) async fn flush_before_stopping(self: &Arc<Node>) -> Result<(), Error> {
        let states = || {
            self.replicas()
                .into_iter()
                .filter(|r| r.leads())
                .map(|r| r.current())
                .collect::<Vec<_>>()
        };
        let is_archived =
            |applied: &Arc<Applied>| applied.range.archived >= Some(applied.range.changed);
        let alone = self.is_alone();
        let orphaned = self.replicas().iter().any(|replica| self.able_leader(replica).is_none());
        if !alone && orphaned && states().iter().all(is_archived) {
            return Ok(());
        }
        let flushed = self
            .flush_within(if alone { REQUEST_WAIT } else { REQUEST_WAIT / 2 }, Timestamp(0))
            .await;
        self.await_archived(states()).await;
        if !alone && states().iter().all(is_archived) { Ok(()) } else { flushed }
    }

    /// Waits a little for the archive to reach these states of the ranges that this node leads.
    /// After a checkpoint their effects cannot be had from the log again.
    pub(crate) async fn await_archived(&self, mut states: Vec<Arc<Applied>>) {
        let deadline = Instant::now() + CHECKPOINT_PATIENCE;
        let mut hurried = false;
        while Instant::now() < deadline && self.archiver.error().is_none() {
            states.retain(|state| {
                let replica = self.replica(state.range.id).filter(|replica| replica.leads());
                let archived = replica.and_then(|replica| replica.current().range.archived);
                archived.is_some_and(|archived| archived < state.range.changed)
            });
            if states.is_empty() {
                return;
            } else if !std::mem::replace(&mut hurried, true) {
                self.archiver.hurry.notify_one();
            }
            tokio::time::sleep(2 * FIRST_RETRY).await;
        }
    }
}
