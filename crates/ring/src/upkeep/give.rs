//! The giver's leader drives a handoff. Its steps are in [`crate::range::handoff`].

use std::sync::Arc;

use tokio::time::Instant;

use super::copy::Sender;
use crate::clock::Timestamp;
use crate::error::Error;
use crate::guard::Guard;
use crate::interval::Interval;
use crate::limits::{CATCH_UP_PASSES, CHUNK_ROWS, FREEZE_ROWS, TICK};
use crate::node::Node;
use crate::node::replica::Replica;
use crate::raft::Applied;
use crate::raft::state_machine::Staged;
use crate::range::apply::Op;
use crate::range::handoff::{Giving, HandoffId, Kind, Phase, Step};
use crate::range::{Link, Range, RangeId, Standing};
use crate::route::{Answer, Ask, Target};

/// For the log's line about a handoff.
pub(crate) struct Timing {
    begun: Instant,
    frozen: Instant,
}

fn millis(since: Instant) -> f64 {
    since.elapsed().as_micros() as f64 / 1e3
}

pub(super) fn lost() -> Error {
    Error::unavailable("the handoff has lost track of its rows")
}

impl Node {
    pub(crate) async fn split(self: &Arc<Node>, replica: &Replica) -> Result<(), Error> {
        let homes = self.homes_for_child(replica).await?;
        let applied = replica.current();
        // Finding homes takes time, in which the range may have been emptied.
        if applied.holding.items < 2 {
            return Ok(());
        }
        let start = cut(replica, applied.holding.items / 2).await?;
        let id = RangeId(self.random());
        let child = Range::new(id, Standing::Joining, Interval::empty_at(start.clone()));
        let interval = Interval { start, end: applied.range.interval.end.clone() };
        self.begin(replica, &applied, Kind::Split, child.link(homes), interval).await
    }

    /// Answers a predecessor that has too few items.
    pub(crate) async fn share(
        self: &Arc<Node>,
        replica: &Replica,
        taker: &Link,
        has: u64,
    ) -> Result<(), Error> {
        let applied = replica.current();
        let (range, total) = (&applied.range, applied.holding.items + has);
        let adjoins = taker.interval.end.as_ref() == Some(&range.interval.start);
        if !adjoins || !range.is_free() || replica.archived(range).is_none() {
            return Ok(());
        }
        let (kind, end) = match total <= 2 * self.settings().range_items {
            true => (Kind::Merge, range.interval.end.clone()),
            false => (
                Kind::Redistribute,
                Some(cut(replica, (total / 2).saturating_sub(has).max(1)).await?),
            ),
        };
        let interval = Interval { start: range.interval.start.clone(), end };
        self.begin(replica, &applied, kind, taker.clone(), interval).await
    }

    async fn begin(
        &self,
        replica: &Replica,
        seen: &Applied,
        kind: Kind,
        to: Link,
        interval: Interval,
    ) -> Result<(), Error> {
        let (id, epoch) = (HandoffId(self.random()), seen.range.epoch);
        replica.notes.lock().begun = Some(id);
        replica.commit(Op::Handoff(id, Step::Begin { epoch, kind, to, interval })).await.map(drop)
    }

    /// Takes the handoff one phase on.
    pub(super) async fn give(
        self: &Arc<Node>,
        replica: &Replica,
        giving: &Giving,
    ) -> Result<(), Error> {
        let step = |step| replica.commit(Op::Handoff(giving.id, step));
        match giving.phase {
            Phase::Copying | Phase::Frozen => {
                // Only the leader that began it knows which rows have been sent.
                let ours = replica.notes.lock().begun.take() == Some(giving.id);
                let released =
                    if ours { self.copy_and_release(replica, giving).await } else { Err(lost()) };
                replica.state.tap.lock().take();
                if released.is_err() && step(Step::Abort).await.is_ok() {
                    let cancel = Ask::Propose(Op::Handoff(giving.id, Step::Cancel));
                    self.ask_within(TICK, Target::Range(giving.to.clone()), cancel).await.ok();
                    let (node, link) = (self.clone(), replica.link());
                    self.spawn(async move { _ = node.nudge_predecessor(link).await });
                }
                return released;
            }
            Phase::Released => {
                let estate = replica.current().range.estate(
                    giving,
                    replica.link(),
                    self.settings().successors,
                );
                let at = match self
                    .tell(giving, Op::Handoff(giving.id, Step::Accept(estate.into())))
                    .await?
                {
                    // The taker was lost, and another range has been revived with the interval.
                    Answer::Retired => self.clock.stamp(),
                    accepted => accepted.done()?.0,
                };
                let timing = replica.notes.lock().timing.take();
                if let Some(Timing { begun, frozen }) = timing {
                    let (ms, frozen_ms) = (millis(begun), millis(frozen));
                    let kind = format!("{:?}", giving.kind).to_lowercase();
                    tracing::debug!(range = %replica.range, kind, ms, frozen_ms, "handoff done");
                    match giving.kind {
                        Kind::Split => tracing::debug!(range = %giving.to.id, ms, "range joined"),
                        Kind::Merge => tracing::debug!(range = %replica.range, ms, "range left"),
                        Kind::Redistribute => {}
                    }
                }
                step(Step::Confirm(at)).await?;
                replica.stabilise.notify_one();
            }
            Phase::Accepted(at) => {
                let unbroken = self.archive_seam(replica, &giving.before, at).await?;
                if !unbroken {
                    let view = replica.state.view().ok_or_else(lost)?;
                    // Had a later leader finished the handoff, the rows might be swept away.
                    view.applied
                        .range
                        .giving
                        .as_ref()
                        .filter(|now| now.id == giving.id)
                        .ok_or_else(lost)?;
                    self.write_snapshot(&view, giving.interval.clone(), at).await?;
                }
                let rebased: Timestamp =
                    if unbroken { replica.current().range.rebased } else { at };
                self.ask(Target::Range(giving.to.clone()), Ask::Settle(giving.id, rebased)).await?;
                step(Step::Close { unbroken }).await?;
            }
            Phase::Closed(_) => {
                self.await_copies(replica, giving).await?;
                step(Step::Finish).await?;
            }
        }
        Ok(())
    }

    async fn copy_and_release(
        self: &Arc<Node>,
        replica: &Replica,
        giving: &Giving,
    ) -> Result<(), Error> {
        let begun = Instant::now();
        let offer = Step::Offer {
            epoch: giving.to.epoch,
            from: replica.link(),
            interval: giving.interval.clone(),
        };
        if giving.kind == Kind::Split {
            self.found_child(giving, &offer).await?;
        } else {
            self.tell(giving, Op::Handoff(giving.id, offer)).await?.done()?;
        }
        self.await_copies(replica, giving).await?;
        if giving.kind != Kind::Redistribute && Guard::Walk.stands() {
            self.walk_back(replica).await?;
        }
        let mut sender = Sender::new(self, replica, giving);
        sender.send_all().await?;
        for _ in 0..CATCH_UP_PASSES {
            if sender.send_changes().await? <= FREEZE_ROWS {
                break;
            }
        }
        self.await_copies(replica, giving).await?;
        replica.notes.lock().timing = Some(Timing { begun, frozen: Instant::now() });
        replica.commit(Op::Handoff(giving.id, Step::Freeze)).await?;
        if Guard::LastCatchUp.stands() {
            sender.send_changes().await?;
        }
        replica.commit(Op::Handoff(giving.id, Step::Release)).await.map(drop)
    }

    /// Makes the new range of a split.
    async fn found_child(self: &Arc<Node>, giving: &Giving, offer: &Step) -> Result<(), Error> {
        let mut range = Range::new(giving.to.id, Standing::Joining, giving.to.interval.clone());
        range.step(giving.id, offer);
        let child = self.found(vec![(range, Staged::new(&self.local))]).await?.remove(0);
        self.ask(Target::Range(giving.to.clone()), Ask::Peek).await?;
        child
            .stop
            .run_until_cancelled(self.place(&child, &giving.to.nodes, self.id))
            .await
            .unwrap_or(Err(lost()))
    }

    pub(super) async fn tell(self: &Arc<Node>, giving: &Giving, op: Op) -> Result<Answer, Error> {
        self.ask(Target::Range(giving.to.clone()), Ask::Propose(op)).await
    }
}

/// The key that has `before` items before it in the range.
async fn cut(replica: &Replica, mut before: u64) -> Result<bytes::Bytes, Error> {
    let mut key = replica.current().range.interval.start.clone();
    while before > 0 {
        let stride = before.min(CHUNK_ROWS as u64);
        let found = replica
            .state
            .read(|applied, layers| applied.holding.nth_key(layers.stack(), &key, stride));
        key = found.transpose()?.flatten().ok_or_else(lost)?;
        before -= stride;
        tokio::task::yield_now().await;
    }
    Ok(key)
}
