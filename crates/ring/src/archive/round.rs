//! Writing windows and snapshots.
//!
//! To claim a window up to T, a leader must know that its range will never have another effect at
//! or before T. Its own later entries are stamped above T. For later leaders, it polls the range's
//! voters: each moves its clock past T, durably, and says whom it has voted for. Any later leader
//! needs the vote of one of that majority, and that vote carries the clock. One poll of a node
//! serves all ranges, and no clock has to be right.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures::future::join_all;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::journal::Effect;
use super::record::{BatchWriter, Claims};
use crate::clock::Timestamp;
use crate::error::Error;
use crate::interval::Interval;
use crate::limits::{
    ARCHIVE_EVERY, ATTEMPT_WAIT, JOURNAL_BYTES, RECORD_CLAIM_BYTES, RECORD_WEIGHT,
    SNAPSHOT_WRITERS, TICK,
};
use crate::node::Node;
use crate::node::lull::Lull;
use crate::node::message::Request;
use crate::node::replica::Replica;
use crate::raft::{Applied, Vote, is_majority};
use crate::range::apply::Op;
use crate::range::{Range, highest};
use crate::storage::log::Record;
use crate::transport::NodeId;

/// How far the archive holds the ranges that one node leads.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Coverage {
    /// At or above every commit that those ranges had acknowledged when the round began.
    pub(super) need: Timestamp,
    /// A cut before this may fall in a hole that one of them has left.
    pub(super) rebased: Timestamp,
    pub(super) covered: Vec<(Interval, Timestamp)>,
    /// Other ranges are writing snapshots, which take their time.
    pub(super) busy: bool,
}

/// A range that this node leads, as it was when a round began.
struct Led {
    replica: Arc<Replica>,
    vote: Vote,
    applied: Arc<Applied>,
    since: Timestamp,
}

pub(super) struct Window {
    pub(super) interval: Interval,
    pub(super) since: Timestamp,
    pub(super) effects: Vec<Effect>,
    pub(super) floors: [u64; 4],
}

impl Replica {
    /// How far the archive holds the range, if this replica has all the effects after that.
    pub(crate) fn archived(&self, range: &Range) -> Option<Timestamp> {
        let noted = self.notes.lock().archived.filter(|(epoch, _)| *epoch == range.epoch);
        let since = range.archived?.max(noted.unwrap_or_default().1);
        self.state.journal.lock().reaches(since).then_some(since)
    }
}

impl Node {
    pub(crate) async fn archive_changes(self: Arc<Node>) {
        let (mut last, mut lull) = (Instant::now(), Lull::new());
        loop {
            let hurried = tokio::time::timeout(TICK, self.archiver.hurry.notified()).await.is_ok();
            if !hurried && !lull.is_due(&self) {
                continue;
            }
            self.bound_journals();
            let behind = self.led().iter().any(|led| led.since < self.archiver.newest());
            if behind {
                lull.disturb();
            }
            if behind && (hurried || last.elapsed() >= ARCHIVE_EVERY) {
                last = Instant::now();
                self.round(Timestamp(0)).await.ok();
            }
        }
    }

    /// While the archive is out of reach, memory must not fill with what is waiting for it.
    fn bound_journals(&self) {
        let replicas = self.replicas();
        let bytes = |replica: &&Arc<Replica>| replica.state.journal.lock().bytes();
        let budget = JOURNAL_BYTES.min(8 * self.config.storage.checkpoint_bytes());
        while replicas.iter().map(|replica| bytes(&replica)).sum::<usize>() > budget {
            let Some(largest) = replicas.iter().max_by_key(bytes) else { return };
            largest.state.journal.lock().forget(Timestamp(u64::MAX));
            largest.kick();
        }
    }

    /// The ranges that this node can write windows for.
    fn led(&self) -> Vec<Led> {
        let led = self.replicas().into_iter().filter_map(|replica| {
            let (vote, applied) = (replica.leadership()?, replica.current());
            let range = &applied.range;
            self.archiver.learn(range.changed);
            (!range.is_at_seam() && !range.interval.is_empty()).then_some(())?;
            Some(Led { since: replica.archived(range)?, replica, vote, applied })
        });
        led.collect()
    }

    /// Brings the ranges that this node leads up to their last change, and up to `need`.
    pub(crate) async fn round(self: &Arc<Node>, need: Timestamp) -> Result<Coverage, Error> {
        let _one_at_a_time = self.archiver.rounds.lock().await;
        let mut led = self.led();
        self.archiver.learn(need);
        let need = self.archiver.newest();
        self.clock.observe(need);
        let closing = led.iter().any(|led| led.since < need).then(|| self.clock.stamp());
        let votes = self.poll(&led, need, closing).await;
        led.retain(|led| {
            let agrees = |serial| Some(&led.vote.leader_id) == serial;
            let holds =
                |voter: &crate::raft::ReplicaId| agrees(votes.get(&(voter.node, voter.serial)));
            is_majority(&led.replica.membership(), holds)
        });
        if let Some(upto) = closing {
            let windows = join_all(led.iter().map(|led| led.window(upto))).await;
            let mut closed = windows.iter().map(Option::is_some);
            led.retain(|_| closed.next() == Some(true));
            self.write_windows(windows.into_iter().flatten().collect(), upto).await?;
            for led in &mut led {
                self.note_archived(led, upto);
            }
        }
        let covered =
            led.iter().map(|led| (led.applied.range.interval.clone(), led.since)).collect();
        let writing = self.archiver.snapshots.available_permits() < SNAPSHOT_WRITERS;
        let rebased = led.iter().map(|led| led.applied.range.rebased).max().unwrap_or_default();
        Ok(Coverage { need, rebased, covered, busy: writing && self.archiver.error().is_none() })
    }

    fn note_archived(&self, led: &mut Led, upto: Timestamp) {
        let (replica, epoch) = (led.replica.clone(), led.applied.range.epoch);
        led.since = upto;
        replica.notes.lock().archived = Some((epoch, upto));
        // Lets every replica trim its journal. An idle range has nothing to trim, and stays idle.
        let range = &replica.current().range;
        if range.archived < Some(range.changed) {
            self.spawn(async move {
                replica.propose(Op::Archived { epoch, upto, rebased: false }).await.ok();
            });
        }
    }

    /// The leader that each replica of the `led` ranges has voted for, by node and serial number.
    async fn poll(
        self: &Arc<Node>,
        led: &[Led],
        need: Timestamp,
        closing: Option<Timestamp>,
    ) -> BTreeMap<(NodeId, u64), openraft::type_config::alias::LeaderIdOf<crate::raft::Types>> {
        let mut nodes = BTreeSet::new();
        led.iter().for_each(|led| {
            nodes.extend(led.replica.membership().voter_ids().map(|voter| voter.node))
        });
        let polls = nodes.into_iter().map(|node| async move {
            let wait = if node == self.id { ATTEMPT_WAIT } else { ARCHIVE_EVERY };
            let votes =
                self.call::<Vec<(u64, Vote)>>(node, Request::Poll { need, closing }, wait).await;
            votes.into_iter().flatten().map(move |(serial, vote)| ((node, serial), vote.leader_id))
        });
        join_all(polls).await.into_iter().flatten().collect()
    }

    pub(crate) async fn answer_poll(
        &self,
        from: NodeId,
        need: Timestamp,
        closing: Option<Timestamp>,
    ) -> Result<Vec<(u64, Vote)>, Error> {
        self.archiver.learn(need);
        if let Some(time) = closing {
            self.local.log.save([Record::Clock(time)]).await?;
        }
        let contents = self.local.log.contents();
        let votes = contents.replicas.iter().filter_map(|(&serial, log)| Some((serial, log.vote?)));
        Ok(votes.filter(|(_, vote)| vote.leader_id.node_id.node == from).collect())
    }

    pub(super) async fn write_windows(
        &self,
        mut windows: Vec<Window>,
        upto: Timestamp,
    ) -> Result<(), Error> {
        windows.sort_by(|a, b| a.interval.start.cmp(&b.interval.start));
        let mut windows = windows.into_iter().peekable();
        while windows.peek().is_some() {
            let mut batch = BatchWriter::new(&*self.archiver.archive, self.random());
            let (mut claims, mut bytes) = (Claims { upto, spans: Vec::new(), floors: [0; 4] }, 0);
            let written = async {
                self.vet_archive().await?;
                while let Some(Window { interval, since, effects, floors }) =
                    windows.next_if(|_| bytes < RECORD_CLAIM_BYTES)
                {
                    for effect in &effects {
                        batch.push(effect).await?;
                    }
                    claims.floors = highest(claims.floors, floors);
                    bytes += 32
                        + interval.start.len()
                        + interval.end.as_ref().map_or(0, |end| end.len());
                    match claims.spans.last_mut() {
                        Some((last, from))
                            if *from == Some(since)
                                && last.end.as_ref() == Some(&interval.start) =>
                        {
                            last.end = interval.end;
                        }
                        _ => claims.spans.push((interval, Some(since))),
                    }
                }
                batch.finish(claims).await
            };
            let written = self.archiver.note(written.await)?;
            self.archiver.written.fetch_add(written.max(RECORD_WEIGHT), Ordering::Relaxed);
        }
        Ok(())
    }
}

impl Led {
    /// `None` if the range has changed hands or shape since the round began.
    async fn window(&self, upto: Timestamp) -> Option<Window> {
        let in_flight = &self.replica.in_flight;
        let landed = in_flight.until(|| in_flight.borrow().is_none_or(|time| time > upto));
        tokio::time::timeout(ARCHIVE_EVERY, landed).await.ok()?;
        let applied = self.replica.current();
        let range = &applied.range;
        let unchanged = range.epoch == self.applied.range.epoch && self.since < upto;
        (unchanged && self.replica.leadership() == Some(self.vote)).then_some(())?;
        let effects = self.replica.state.journal.lock().window(self.since, upto)?;
        Some(Window {
            interval: range.interval.clone(),
            since: self.since,
            effects,
            floors: range.floors,
        })
    }
}
