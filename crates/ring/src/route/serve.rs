//! The answering side.

use std::sync::Arc;

use bytes::Bytes;
use futures::future::BoxFuture;

use super::{Answer, Ask, Routed, Target};
use crate::error::Error;
use crate::guard::Guard;
use crate::limits::{COMMAND_BYTES, DOWN_AFTER, HINTS};
use crate::node::Node;
use crate::node::replica::Replica;
use crate::raft::Applied;
use crate::range::apply::{Op, Outcome};
use crate::range::item::Draft;
use crate::range::{Link, Standing};
use crate::storage::rows::Layers;

impl Node {
    pub(crate) async fn serve(
        self: &Arc<Node>,
        target: &Target,
        ask: &Ask,
        remote: bool,
    ) -> Result<Routed, Error> {
        if let Target::Range(link) = target {
            let gone = |replica: Arc<Replica>| replica.current().range.standing == Standing::Gone;
            if self.replica(link.id).is_some_and(gone) || self.is_retired(link.id) {
                return Ok(Routed::Served(Answer::Retired, None));
            }
        }
        if let Some(replica) = self.leading(target)
            && let Some(answer) = self.answer(&replica, target, ask).await?
        {
            return Ok(Routed::Served(answer, remote.then(|| replica.link())));
        }
        Ok(Routed::Elsewhere(self.hints(target)))
    }

    /// The replica here that leads the target, if there is one.
    pub(crate) fn leading(&self, target: &Target) -> Option<Arc<Replica>> {
        let fits = |replica: &Arc<Replica>| {
            target.matches(replica.range, &replica.current().range.interval) && replica.leads()
        };
        if let Target::Range(link) = target {
            return self.replica(link.id).filter(fits);
        }
        let known = self.routes.lock().owner(target).map(|link| link.id);
        known.and_then(|range| self.replica(range)).filter(fits).or_else(|| {
            let found = self.replicas().into_iter().find(fits)?;
            let link = found.link();
            self.routes.lock().confirm(link);
            Some(found)
        })
    }

    pub(crate) fn is_steward(&self) -> bool {
        self.leading(&Target::Key(Bytes::new())).is_some()
    }

    /// The links that this node's replicas have nearest before the target.
    fn hints(&self, target: &Target) -> Vec<Link> {
        let replicas = self.replicas();
        let nearest = |leading: bool| {
            let placed = replicas.iter().filter(|replica| !leading || replica.leads());
            placed.max_by_key(|replica| {
                let range = &replica.current().range;
                let fits = target.matches(range.id, &range.interval);
                (fits, !range.interval.is_empty(), target.nearness(&range.interval.start))
            })
        };
        let (mut links, own) = (Vec::new(), nearest(false).map(|replica| replica.link()));
        // Only leaders keep fingers.
        for replica in [nearest(true), nearest(false)].into_iter().flatten() {
            let range = &replica.current().range;
            links.extend(range.successors.iter().chain(&replica.notes.lock().fingers).cloned());
            links.extend(
                range
                    .giving
                    .iter()
                    .map(|giving| Link { interval: giving.interval.clone(), ..giving.to.clone() }),
            );
        }
        links.sort_by_cached_key(|link| target.nearness(&link.interval.start));
        links.dedup_by_key(|link| link.id);
        links.drain(..links.len().saturating_sub(HINTS));
        links.extend(own);
        links
    }

    /// `None` if the target turns out to be another range's.
    async fn answer(
        self: &Arc<Node>,
        replica: &Arc<Replica>,
        target: &Target,
        ask: &Ask,
    ) -> Result<Option<Answer>, Error> {
        let answer = match (ask, target) {
            (Ask::Propose(op), _) => Some(Answer::Outcome(self.propose(replica, op).await?)),
            (Ask::Query(query), Target::Key(key)) => {
                let read = self.read(replica, target, |applied, layers| {
                    let item =
                        Draft::new(layers.stack(), applied.holding.space, key, &applied.range);
                    let reply = self.machine.answer(&item, query)?;
                    let fits = reply.len() <= COMMAND_BYTES;
                    Ok(Answer::Outcome(Outcome::Reply(
                        fits.then_some(reply).ok_or(Error::TooLarge),
                    )))
                });
                read.await?
            }
            (Ask::Scan(scan), _) => {
                self.read(replica, target, |applied, layers| {
                    Ok(Answer::Piece(scan.read(applied, layers)?))
                })
                .await?
            }
            _ => Some(self.answer_upkeep(replica, ask).await?),
        };
        Ok(answer.filter(|answer| match answer {
            Answer::Outcome(Outcome::Moved) => false,
            Answer::Outcome(Outcome::Done(_, owned)) => target.matches(replica.range, owned),
            Answer::Report(report) => target.matches(replica.range, &report.link.interval),
            _ => true,
        }))
    }

    async fn propose(&self, replica: &Replica, op: &Op) -> Result<Outcome, Error> {
        if let Op::Command { key, .. } = op {
            if self.local.is_full() {
                return Err(Error::Full);
            } else if replica.current().range.is_frozen(key) {
                let thawed =
                    replica.state.applied.until(|| !replica.current().range.is_frozen(key));
                tokio::time::timeout(DOWN_AFTER, thawed).await.ok();
                return Ok(Outcome::Moved);
            }
        }
        replica.propose(op.clone()).await
    }

    /// A linearizable read, which checks ownership at the instant that it reads.
    async fn read(
        &self,
        replica: &Replica,
        target: &Target,
        read: impl FnOnce(&Applied, &Layers) -> Result<Answer, Error>,
    ) -> Result<Option<Answer>, Error> {
        if Guard::LeaderCheck.stands() {
            replica.confirm().await?;
        }
        let owned = |applied: &Applied| target.matches(replica.range, &applied.range.interval);
        let answer =
            replica.state.read(|applied, layers| owned(applied).then(|| read(applied, layers)));
        match answer.flatten().transpose() {
            Err(Error::Fault(fault)) if self.local.is_stuck() => Err(Error::unavailable(fault)),
            answer => answer,
        }
    }

    // Boxed because some of these send requests of their own.
    fn answer_upkeep<'a>(
        self: &'a Arc<Node>,
        replica: &'a Arc<Replica>,
        ask: &'a Ask,
    ) -> BoxFuture<'a, Result<Answer, Error>> {
        let report = || Ok(Answer::Report(Box::new(self.report(replica))));
        Box::pin(async move {
            match ask {
                Ask::Describe => return replica.confirm().await.and_then(|()| report()),
                Ask::Peek => return report(),
                Ask::Rebuild => {
                    let owned = self.rebuild_list(replica, true).await?.interval;
                    let mut report = self.report(replica);
                    report.link.interval = owned;
                    return Ok(Answer::Report(Box::new(report)));
                }
                Ask::Snapshot => {
                    let (at, applied) = self.archive_snapshot(replica).await?;
                    return Ok(Answer::Outcome(Outcome::Done(at, applied.range.interval.clone())));
                }
                Ask::Nudge(successor) => {
                    self.routes.lock().suggest(successor.clone());
                    replica.stabilise.notify_one();
                }
                Ask::Want(taker, items) => self.share(replica, taker, *items).await?,
                Ask::Settle(id, rebased) => self.settle(replica, *id, *rebased).await?,
                Ask::Place { nodes, leader } => self.begin_placing(replica, nodes.clone(), *leader),
                Ask::Propose(_) | Ask::Query(_) | Ask::Scan(_) => {
                    return Err(Error::Refused("a query needs a key".into()));
                }
            }
            Ok(Answer::Noted)
        })
    }
}
