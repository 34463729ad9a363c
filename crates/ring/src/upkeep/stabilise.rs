//! Keeping successor lists and fingers right. The rules are in [`crate::range::successors`].

use std::sync::Arc;

use crate::error::Error;
use crate::interval::Interval;
use crate::limits::{DOWN_AFTER, FINGERS, FIRST_STABILISE, SLOWEST_STABILISE, TICK};
use crate::node::Node;
use crate::node::replica::Replica;
use crate::range::apply::Op;
use crate::range::successors::reach;
use crate::range::{Link, Range};
use crate::route::{Ask, Target};

pub(crate) struct Rebuilt {
    changed: bool,
    /// What the range owned when it kept the list.
    pub(crate) interval: Interval,
}

impl Node {
    /// A range whose list changes nudges its predecessor, so news travels at once. The timer is
    /// for nudges that were lost, and slows down while nothing changes.
    pub(crate) async fn keep_stable(self: Arc<Node>, replica: Arc<Replica>) {
        let (mut period, mut known) = (FIRST_STABILISE, None);
        loop {
            let nudged = tokio::time::timeout(self.jitter(period), replica.stabilise.notified())
                .await
                .is_ok();
            if nudged && !replica.leads() && replica.is_elected() {
                tokio::time::sleep(TICK).await;
            }
            // Another leader will have told the predecessor something else.
            known.take_if(|_| !replica.leads());
            let settled = match (replica.leads(), replica.is_elected()) {
                (true, _) => Box::pin(self.stabilise(&replica, &mut known, nudged)).await,
                // A leader that cannot commit its first entry may be the last of a range that is gone.
                (false, true) if !nudged => {
                    Box::pin(self.leave_if_unwanted(&replica)).await.map(|()| false)
                }
                (false, elected) => Ok(!elected),
            };
            period = match settled {
                Ok(true) => (2 * period).min(SLOWEST_STABILISE),
                _ => FIRST_STABILISE,
            };
        }
    }

    /// Returns whether all was as it should be. `known` is the link that the predecessor has last
    /// heard of.
    async fn stabilise(
        self: &Arc<Node>,
        replica: &Replica,
        known: &mut Option<Link>,
        nudged: bool,
    ) -> Result<bool, Error> {
        if let Err(error) = replica.confirm().await {
            // A leader that was cut off may since have been dropped from its group.
            return self.leave_if_unwanted(replica).await.and(Err(error));
        } else if replica.current().range.interval.is_empty() {
            return Ok(false);
        }
        // The predecessor must hear of a move even if the successor cannot be found.
        let (rebuilt, link) = (self.rebuild_list(replica, false).await, replica.link());
        if known.as_ref() != Some(&link) || rebuilt.as_ref().is_ok_and(|rebuilt| rebuilt.changed) {
            *known = self.nudge_predecessor(link.clone()).await.then_some(link);
            return Ok(false);
        }
        rebuilt?;
        Ok(!nudged && !self.rebuild_fingers(replica).await?)
    }

    /// Returns whether the predecessor of `range` has heard.
    pub(super) async fn nudge_predecessor(self: &Arc<Node>, range: Link) -> bool {
        let before = Target::Before(range.interval.start.clone());
        self.ask_within(DOWN_AFTER, before, Ask::Nudge(range)).await.is_ok()
    }

    /// Rebuilds the list from the next range. Unless it is a step of a walk, it passes over ranges
    /// that cannot be reached.
    pub(crate) async fn rebuild_list(
        self: &Arc<Node>,
        replica: &Replica,
        walking: bool,
    ) -> Result<Rebuilt, Error> {
        let _one_at_a_time = replica.rebuilding.lock().await;
        let applied = replica.current();
        let range = &applied.range;
        let list = self.fetch_list(range, walking).await?;
        let changed = list != range.successors;
        // A walk commits even an unchanged list, which fences any older one that is on its way.
        if changed || walking {
            replica.commit(Op::Successors { version: range.list_version, list }).await?;
        }
        Ok(Rebuilt { changed, interval: range.interval.clone() })
    }

    async fn fetch_list(
        self: &Arc<Node>,
        range: &Range,
        walking: bool,
    ) -> Result<Vec<Link>, Error> {
        let next = Target::Key(range.interval.end.clone().unwrap_or_default());
        let further = range.successors.iter().enumerate().skip(1).filter(|_| !walking);
        let further: Vec<_> = further.map(|(at, link)| (at, Target::Range(link.clone()))).collect();
        for (passed, target) in [(0, next)].into_iter().chain(further) {
            let Ok(answer) = self.ask_within(DOWN_AFTER / 2, target, Ask::Describe).await else {
                continue;
            };
            // No walk visits a range that owns nothing, so its list is not to be trusted.
            let Some(next) = answer.report().ok().filter(|next| !next.link.interval.is_empty())
            else {
                continue;
            };
            let d = self.settings().successors;
            let list =
                range.rebuilt_list(&range.successors[..passed], &next.link, &next.successors, d);
            return list
                .ok_or_else(|| Error::unavailable("too many ranges are joining or leaving"));
        }
        Err(Error::unavailable("no successor can be reached"))
    }

    /// Has every range whose list could pass this one rebuild it, nearest first.
    pub(super) async fn walk_back(self: &Arc<Node>, replica: &Replica) -> Result<(), Error> {
        let own = replica.current().range.interval.clone();
        let mut start = own.start.clone();
        for _ in 0..reach(self.settings().successors) {
            let comes_round =
                if start.is_empty() { own.end.is_none() } else { own.end.as_ref() == Some(&start) };
            if comes_round {
                break;
            }
            start =
                self.ask(Target::Before(start), Ask::Rebuild).await?.report()?.link.interval.start;
        }
        Ok(())
    }

    /// Each finger is the last one's finger of the same rank. Returns whether any changed.
    async fn rebuild_fingers(self: &Arc<Node>, replica: &Replica) -> Result<bool, Error> {
        let applied = replica.current();
        let own = &applied.range.interval.start;
        let distance = |link: &Link| (link.interval.start <= own, link.interval.start.clone());
        let mut fingers = Vec::new();
        // Where every node keeps every range, nothing needs routing.
        if self.directory().members.len() > self.settings().replicas {
            let mut next =
                applied.range.successors.iter().find(|link| !link.interval.is_empty()).cloned();
            while let Some(link) =
                next.filter(|link| link.id != replica.range && fingers.len() < FINGERS)
            {
                let report = self
                    .ask_within(TICK, Target::Key(link.interval.start), Ask::Peek)
                    .await?
                    .report()?;
                next = report
                    .fingers
                    .get(fingers.len())
                    .filter(|far| distance(far) > distance(&report.link))
                    .cloned();
                fingers.push(report.link);
            }
        }
        let mut notes = replica.notes.lock();
        let changed = notes.fingers.len() != fingers.len();
        notes.fingers = fingers;
        Ok(changed)
    }
}
