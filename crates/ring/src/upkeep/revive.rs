//! Bringing back keys whose range has lost its majority for good.
//!
//! Every node that is left must answer. The lost groups are stopped, the keys that no other range
//! owns go to new ranges, and only then are the lost ones retired. So the work can be repeated if
//! it is cut short.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::time::Instant;

use crate::archive::restore::{self, Gaps, Restored};
use crate::clock::Timestamp;
use crate::error::Error;
use crate::interval::Interval;
use crate::limits::{COPY_WAIT, FLUSH_WAIT, UPKEEP_RETRY};
use crate::node::Node;
use crate::node::message::Request;
use crate::node::report::{Census, Report};
use crate::raft::is_majority;
use crate::raft::state_machine::Staged;
use crate::range::Range;
use crate::range::apply::Op;
use crate::range::handoff::{Phase, Step};
use crate::range::{RangeId, highest};
use crate::route::{Ask, Target};

impl Node {
    /// Returns what may have been lost, in words.
    pub(crate) async fn recover(self: Arc<Node>) -> Result<Vec<String>, Error> {
        let _one_at_a_time = self.reviving.lock().await;
        let (census, lost) = self.fence_lost_ranges().await?;
        let ranges = census.ranges();
        let (lost_ranges, sound): (Vec<&Report>, Vec<_>) =
            ranges.iter().partition(|r| lost.contains(&r.link.id));

        // Who still has rows for which keys, the most recent first.
        let mut sources: Vec<_> =
            lost_ranges.iter().map(|range| (range.link.interval.clone(), *range)).collect();
        sources.sort_by_key(|(_, range)| std::cmp::Reverse(range.clock));
        sources.extend(
            ranges
                .iter()
                .filter_map(|range| Some((range.giving.as_ref()?.interval.clone(), *range))),
        );

        let mut open = Interval::all().gaps(sound.iter().map(|range| &range.link.interval));
        let mut orders = Vec::new();
        for (held, source) in sources {
            let parts = open.iter().map(|gap| gap.overlap(&held)).filter(|part| !part.is_empty());
            orders
                .extend(parts.map(|part| {
                    (source.replica.node, Request::Revive(part, Some(source.link.id)))
                }));
            open = open.iter().flat_map(|gap| gap.gaps([&held])).collect();
        }
        orders.extend(open.into_iter().map(|gap| (self.id, Request::Revive(gap, None))));
        let mut notes = Vec::new();
        for (node, order) in orders {
            notes.push(self.call(node, order, COPY_WAIT).await?);
        }
        self.tell_all(Request::Retire(lost)).await?;
        Ok(notes)
    }

    /// Stops the ranges that can never have a majority, and waits until all others have a leader
    /// and stand still.
    async fn fence_lost_ranges(self: &Arc<Node>) -> Result<(Census, Vec<RangeId>), Error> {
        let (deadline, mut before, mut lost) = (Instant::now() + 2 * FLUSH_WAIT, None, Vec::new());
        while Instant::now() < deadline {
            let (census, directory) = (self.census(true).await, self.directory());
            let ranges = census.ranges();
            let hopeless = |range: &Report| {
                !is_majority(&range.membership, |id| !directory.removed.contains(&id.node))
            };
            let complete = census.0.len() == directory.members.len();
            if complete {
                let partners = ranges.iter().flat_map(|r| {
                    [r.giving.as_ref().map(|g| &g.to), r.taking.as_ref().map(|t| &t.from)]
                });
                let vanished = partners.flatten().filter(|partner| {
                    let was_here = census
                        .reports()
                        .any(|report| report.link.id == partner.id && report.last_log.is_some());
                    !was_here && partner.nodes.iter().any(|node| directory.removed.contains(node))
                });
                lost.extend(vanished.map(|partner| partner.id));
                lost.extend(
                    ranges.iter().filter(|range| hopeless(range)).map(|range| range.link.id),
                );
                lost.sort();
                lost.dedup();
                self.tell_all(Request::Fence(lost.clone())).await?;
            }
            let mut still = complete;
            for range in ranges.iter().filter(|range| !lost.contains(&range.link.id)) {
                let in_limbo =
                    range.giving.as_ref().filter(|giving| giving.phase == Phase::Released);
                still &= range.leads && in_limbo.is_none_or(|giving| lost.contains(&giving.to.id));
                if let Some(taking) = range
                    .taking
                    .as_ref()
                    .filter(|t| t.accepted.is_none() && lost.contains(&t.from.id))
                {
                    let cancel = Ask::Propose(Op::Handoff(taking.id, Step::Cancel));
                    self.ask(Target::Range(range.link.clone()), cancel).await.ok();
                    still = false;
                }
            }
            // A census is not taken at one instant, so it counts only if the next agrees.
            let shape: Vec<_> =
                ranges.iter().map(|range| (range.link.id, range.link.epoch)).collect();
            if std::mem::replace(&mut before, still.then(|| shape.clone())) == Some(shape) && still
            {
                return Ok((census, lost));
            }
            tokio::time::sleep(UPKEEP_RETRY).await;
        }
        Err(Error::unavailable("the other ranges did not settle; repeat the command"))
    }

    async fn tell_all(self: &Arc<Node>, request: Request) -> Result<(), Error> {
        for &node in self.directory().members.keys() {
            self.call::<()>(node, request.clone(), COPY_WAIT).await?;
        }
        Ok(())
    }

    /// Stops replicas, and applies all of their logs: any entry may have been acknowledged.
    pub(crate) async fn fence(&self, ranges: &[RangeId]) -> Result<(), Error> {
        for replica in ranges.iter().filter_map(|&range| self.replica(range)) {
            replica.halt().await;
            let mut entries = Vec::new();
            self.local
                .log
                .contents()
                .change(replica.id.serial, |log| entries.extend(log.entries.values().cloned()));
            for entry in entries {
                replica.state.apply(&entry).await?;
            }
        }
        Ok(())
    }

    /// Founds ranges for an interval, from a replica on this node or from the archive, whichever
    /// is later.
    pub(crate) async fn revive(
        self: &Arc<Node>,
        interval: Interval,
        survivor: Option<RangeId>,
    ) -> Result<String, Error> {
        let _one_at_a_time = self.founding.lock().await;
        let overlaps = |replica: &Arc<crate::node::replica::Replica>| {
            let lone =
                replica.membership().voter_ids().eq([replica.id]) && !replica.stop.is_cancelled();
            lone && !replica.current().range.interval.overlap(&interval).is_empty()
        };
        if self.replicas().iter().any(overlaps) {
            return Err(Error::unavailable(
                "the keys have been revived already; repeat the command",
            ));
        }
        let view = survivor.and_then(|range| self.replica(range)?.state.view());
        let archived =
            restore::load(&*self.archiver.archive, &self.local, &interval, Gaps::StopBefore).await;
        let (mut restored, source) = match (&view, archived) {
            (None, archived) => (archived?, "the archive"),
            (Some(view), Ok(archived)) if archived.cut > dated(&view.applied.range, &interval) => {
                (archived, "the archive")
            }
            (Some(view), archived) => {
                let range = &view.applied.range;
                let (newest, floors) =
                    archived.map_or_else(|_| Default::default(), |a| (a.newest, a.floors));
                let pieces = vec![(
                    interval.clone(),
                    Staged::copy(&self.local, view, interval.clone()).await?,
                )];
                let floors = highest(floors, range.floors);
                let (cut, newest) = (dated(range, &interval), newest.max(range.clock));
                (Restored { cut, newest, floors, pieces }, "a surviving replica")
            }
        };
        let cut = restored.cut;
        self.clock.observe(restored.newest.max(cut));
        restored.floors[usize::from(crate::Floor::REVIVED.0)] = self.clock.stamp().0;
        let mut ranges = self.ranges_for(restored);
        for (range, _) in &mut ranges {
            view.as_ref().inspect(|view| {
                range.sessions = view.applied.range.sessions.within(&range.interval)
            });
            // The lost directory may have gone further than any copy of it.
            if let Some(directory) = &mut range.directory {
                (directory.version, directory.last_id) =
                    (directory.version + (1 << 20), directory.last_id + 16);
            }
        }
        self.found(ranges).await?;
        Ok(format!(
            "{interval} were revived from {source}; changes to them after {} may be lost",
            utc(cut)
        ))
    }
}

/// The time up to which a replica has the changes to `interval`. A giver's rows end at the Accept.
fn dated(range: &Range, interval: &Interval) -> Timestamp {
    let given =
        range.giving.as_ref().filter(|giving| !giving.interval.overlap(interval).is_empty());
    match given.map(|giving| giving.phase) {
        Some(Phase::Accepted(at) | Phase::Closed(at)) => at,
        _ => range.clock,
    }
}

fn utc(time: Timestamp) -> impl std::fmt::Display {
    // The last second that RFC 3339 can show.
    let since = Duration::from_micros(time.0).min(Duration::from_secs(253_402_300_799));
    humantime::format_rfc3339_millis(SystemTime::UNIX_EPOCH + since)
}
