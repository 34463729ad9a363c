//! What the ring does by itself: it splits, merges, stabilises, balances and heals.

mod availability;
mod balance;
mod copy;
pub(crate) mod give;
mod place;
mod remove;
mod revive;
mod stabilise;
mod steward;

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::clock::Timestamp;
use crate::error::Error;
use crate::limits::{
    DOUBT_AFTER, DOWN_AFTER, SHORT_PATIENCE, SLOWEST_STABILISE, TICK, UPKEEP_RETRY,
};
use crate::node::Node;
use crate::node::message::Request;
use crate::node::replica::Replica;
use crate::raft::Applied;
use crate::range::Standing;
use crate::range::apply::Op;
use crate::range::handoff::{HandoffId, Step, Taking};
use crate::route::{Answer, Ask, Target};

/// How long to rest before the next look at a range, unless something wakes it.
type Rest = Duration;
const AT_ONCE: Rest = Duration::ZERO;

impl Node {
    /// The task that takes each range's next step, whatever its last leader left undone.
    pub(crate) async fn look_after(self: Arc<Node>, replica: Arc<Replica>) {
        let mut taking_since = None;
        loop {
            let rest = match Box::pin(self.next_step(&replica, &mut taking_since)).await {
                Ok(AT_ONCE) => {
                    // A task that never yields cannot be stopped.
                    tokio::task::yield_now().await;
                    continue;
                }
                Ok(rest) => rest,
                Err(error) => {
                    tracing::debug!(range = %replica.range, "upkeep will be tried again: {error}");
                    tokio::time::sleep(self.jitter(UPKEEP_RETRY)).await;
                    continue;
                }
            };
            tokio::time::timeout(rest, replica.upkeep.notified()).await.ok();
        }
    }

    pub(crate) fn needs_upkeep(&self, applied: &Applied) -> bool {
        !applied.range.is_free()
            || applied.holding.items > 2 * self.settings().range_items
            || self.is_short(applied)
    }

    /// The last range has no successor to take from, so it may stay small.
    fn is_short(&self, applied: &Applied) -> bool {
        applied.holding.items < self.settings().range_items && applied.range.interval.end.is_some()
    }

    async fn next_step(
        self: &Arc<Node>,
        replica: &Arc<Replica>,
        taking_since: &mut Option<(HandoffId, Instant)>,
    ) -> Result<Rest, Error> {
        let (leads, applied) = (replica.leads(), replica.current());
        let range = &applied.range;
        if range.standing == Standing::Gone {
            return self.dissolve(replica).await.map(|()| SLOWEST_STABILISE);
        } else if replica.notes.lock().following.is_in_doubt() {
            self.leave_if_unwanted(replica).await?;
        }
        if !leads {
            // Nothing wakes this when a new leader has caught up, and it may have a handoff to finish.
            return Ok(if replica.is_elected() { TICK / 10 } else { SLOWEST_STABILISE });
        }
        if let Some(giving) = &range.giving {
            self.give(replica, giving).await?;
        } else if let Some(taking) = &range.taking {
            taking_since.take_if(|(id, _)| *id != taking.id);
            let (_, since) = taking_since.get_or_insert((taking.id, Instant::now()));
            if since.elapsed() >= DOUBT_AFTER {
                *since = Instant::now();
                self.cancel_if_abandoned(replica, taking).await?;
            }
            return Ok(DOWN_AFTER);
        } else if replica.archived(range).is_none() {
            self.rebase(replica).await?;
        } else if range.litter.is_some() {
            replica.commit(Op::Sweep).await?;
        } else if applied.holding.items > 2 * self.settings().range_items {
            self.split(replica).await?;
        } else if self.is_short(&applied) {
            return self.ask_for_items(replica, &applied).await;
        } else {
            replica.notes.lock().short_since = None;
            return Ok(SLOWEST_STABILISE);
        }
        Ok(AT_ONCE)
    }

    async fn ask_for_items(
        self: &Arc<Node>,
        replica: &Replica,
        applied: &Applied,
    ) -> Result<Rest, Error> {
        // A split leaves both halves at the lower bound, where one delete and one put would copy
        // the range back and forth. So a range that is a little short waits, longer if it is large.
        let (items, wanted) = (applied.holding.items, self.settings().range_items);
        let since = *replica.notes.lock().short_since.get_or_insert_with(Instant::now);
        let patience = SHORT_PATIENCE.mul_f64(wanted as f64).saturating_sub(since.elapsed());
        if 2 * items >= wanted && !patience.is_zero() {
            return Ok(patience);
        }
        let end = applied.range.interval.end.clone().unwrap_or_default();
        let me = applied.range.link(replica.link().nodes);
        self.ask(Target::Key(end), Ask::Want(me, items)).await?;
        tokio::time::sleep(TICK / 10).await;
        Ok(UPKEEP_RETRY)
    }

    /// A giver that aborts tells the taker only once, so the taker also asks.
    async fn cancel_if_abandoned(
        self: &Arc<Node>,
        replica: &Replica,
        taking: &Taking,
    ) -> Result<(), Error> {
        match self.ask(Target::Range(taking.from.clone()), Ask::Describe).await? {
            Answer::Retired => {}
            giver => {
                if giver.report()?.giving.is_some_and(|giving| giving.id == taking.id) {
                    return Ok(());
                }
            }
        }
        // A giver that has gone without settling was lost, and with it the end of its archive.
        let settle = Step::Settle { unbroken: false, rebased: Timestamp(0) };
        let step = if taking.accepted.is_some() { settle } else { Step::Cancel };
        replica.propose(Op::Handoff(taking.id, step)).await.map(drop)
    }

    /// The taker's part of Settle.
    pub(crate) async fn settle(
        &self,
        replica: &Replica,
        id: HandoffId,
        rebased: Timestamp,
    ) -> Result<(), Error> {
        replica.confirm().await?;
        let applied = replica.current();
        let taking = applied.range.taking.as_ref().filter(|taking| taking.id == id);
        let Some((before, at)) = taking.and_then(|taking| Some((&taking.before, taking.accepted?)))
        else {
            return Ok(());
        };
        let unbroken = self.archive_seam(replica, before, at).await?;
        replica.propose(Op::Handoff(id, Step::Settle { unbroken, rebased })).await?;
        replica.kick();
        replica.stabilise.notify_one();
        Ok(())
    }

    /// A replica without a leader may have been dropped from its group while it was away.
    async fn leave_if_unwanted(self: &Arc<Node>, replica: &Replica) -> Result<(), Error> {
        match self.ask_within(TICK, Target::Range(replica.link()), Ask::Describe).await {
            Ok(Answer::Retired) => self.retire(replica.range).await,
            // Until the change is committed, the others may still need this replica's vote.
            Ok(Answer::Report(report))
                if report.membership.get_node(&replica.id).is_none()
                    && report.membership.log_id().is_some_and(|at| at.index <= report.applied) =>
            {
                self.unhost(replica.range, replica.id.serial).await
            }
            Err(_) if self.is_forsaken(replica).await => {
                self.unhost(replica.range, replica.id.serial).await
            }
            _ => Ok(()),
        }
    }

    /// Whether a replica never had a snapshot, and no node has one to send. Its range is gone, and
    /// the nodes that knew so have been removed.
    async fn is_forsaken(self: &Arc<Node>, replica: &Replica) -> bool {
        let (is_blank, directory) = (|| replica.current().log_id.is_none(), self.directory());
        if !is_blank() || directory.members.keys().any(|&node| self.is_down(node)) {
            return false;
        }
        let census = self.census(false).await;
        let mut kept = census.reports().filter(|report| report.last_log.is_some());
        census.0.len() == directory.members.len()
            && kept.all(|report| report.link.id != replica.range)
            && is_blank()
    }

    async fn dissolve(self: &Arc<Node>, replica: &Replica) -> Result<(), Error> {
        let range = replica.range;
        for node in replica.link().nodes.into_iter().filter(|&node| node != self.id) {
            let this = self.clone();
            self.spawn(async move {
                this.call::<()>(node, Request::Retire(vec![range]), DOWN_AFTER).await.ok();
            });
        }
        self.retire(range).await
    }
}
