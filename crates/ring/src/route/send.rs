//! The asking side: hops, retries, and requests that span ranges.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;

use super::{Answer, Ask, Routed, Target};
use crate::directory::Change;
use crate::error::Error;
use crate::interval::Interval;
use crate::limits::{
    ATTEMPT_WAIT, COMMAND_BYTES, COPY_WAIT, FIRST_RETRY, HINTS, HOPS, KEY_BYTES, LAST_RETRY,
    REQUEST_WAIT,
};
use crate::node::Node;
use crate::node::message::Request;
use crate::range::Link;
use crate::range::apply::Op;
use crate::range::sessions::CommandId;
use crate::transport::NodeId;

/// The commands that this node has sent and may send again.
#[derive(Default)]
pub(crate) struct Awaited {
    count: u64,
    open: BTreeSet<u64>,
}

struct Ticket<'a>(&'a Node, u64);

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        self.0.awaited.lock().open.remove(&self.1);
    }
}

/// One round of asking nodes for a range.
#[derive(Default)]
struct Search {
    tried: Vec<NodeId>,
    /// Where others believe the range to be, the latest belief first.
    suggested: Vec<NodeId>,
    /// Quick rounds have failed and no replica has answered, so every route may be stale. The hops
    /// that are left go to nodes drawn at random.
    wide: bool,
}

impl Search {
    fn hear(&mut self, target: &Target, links: &[Link]) {
        let owns = |link: &&Link| target.matches(link.id, &link.interval);
        let owners = links.iter().rev().filter(owns);
        self.suggested.splice(..0, owners.flat_map(|link| link.nodes.clone()));
        self.wide &= links.last().filter(owns).is_none();
    }
}

fn check_size(key: &[u8], body: &[u8]) -> Result<(), Error> {
    if key.len() > KEY_BYTES || body.len() > COMMAND_BYTES { Err(Error::TooLarge) } else { Ok(()) }
}

impl Node {
    pub(crate) async fn commit(
        self: &Arc<Node>,
        key: Bytes,
        command: Bytes,
    ) -> Result<Bytes, Error> {
        check_size(&key, &command)?;
        let (ticket, oldest) = {
            let awaited = &mut *self.awaited.lock();
            awaited.count += 1;
            awaited.open.insert(awaited.count);
            (Ticket(self, awaited.count), awaited.open.first().copied().unwrap_or(0))
        };
        let id = CommandId {
            origin: self.id,
            number: (self.boot, ticket.1),
            oldest_awaited: (self.boot, oldest),
        };
        let op = Op::Command { id, key: key.clone(), command };
        self.ask(Target::Key(key), Ask::Propose(op)).await?.reply()
    }

    pub(crate) async fn query(self: &Arc<Node>, key: Bytes, query: Bytes) -> Result<Bytes, Error> {
        check_size(&key, &query)?;
        self.ask(Target::Key(key), Ask::Query(query)).await?.reply()
    }

    /// Asks each range that owns a part of `interval`, in order.
    pub(crate) async fn ask_each(
        self: &Arc<Node>,
        interval: Interval,
        ask: Ask,
    ) -> Result<(), Error> {
        let mut rest = (!interval.is_empty()).then_some(interval);
        while let Some(open) = rest {
            let (_, owned) =
                self.ask(Target::Key(open.start.clone()), ask.clone()).await?.done()?;
            rest = open.beyond(&owned);
        }
        Ok(())
    }

    pub(crate) async fn change_directory(self: &Arc<Node>, change: Change) -> Result<(), Error> {
        let first = Target::Key(Bytes::new());
        self.ask(first.clone(), Ask::Propose(Op::Directory(change))).await?.done()?;
        self.ask(first, Ask::Describe).await?.report()?.directory.inspect(|new| self.learn(new));
        Ok(())
    }

    pub(crate) async fn ask(self: &Arc<Node>, target: Target, ask: Ask) -> Result<Answer, Error> {
        self.ask_within(REQUEST_WAIT, target, ask).await
    }

    /// Tries until `wait` is over. A try that has begun may go on a little longer.
    pub(crate) async fn ask_within(
        self: &Arc<Node>,
        wait: Duration,
        target: Target,
        ask: Ask,
    ) -> Result<Answer, Error> {
        // However short the wait, one slow node must not keep the others from being asked.
        let [deadline, last_hop] = [wait, wait.max(REQUEST_WAIT)].map(|wait| Instant::now() + wait);
        let (mut pause, mut failure) = (FIRST_RETRY, None);
        loop {
            let mut search = Search { wide: pause == LAST_RETRY, ..Search::default() };
            while let Some(node) = self.next_hop(&target, &search) {
                match self.try_at(node, &target, &ask).await {
                    Ok(Routed::Served(answer, link)) => {
                        link.into_iter().for_each(|link| self.routes.lock().confirm(link));
                        return Ok(answer);
                    }
                    Ok(Routed::Elsewhere(links)) => {
                        search.hear(&target, &links);
                        let mut routes = self.routes.lock();
                        links.into_iter().for_each(|link| routes.suggest(link));
                    }
                    Err(_) if self.stop.is_cancelled() => return Err(self.why_stopped()),
                    Err(Error::Unavailable(why)) => failure = Some(why),
                    // These two promise that nothing happened, which an earlier try may belie.
                    Err(error @ (Error::Busy | Error::Full)) if failure.is_some() => {
                        return Err(Error::unavailable(error));
                    }
                    Err(error) => return Err(error),
                }
                search.tried.push(node);
                if search.tried.len() == HOPS || Instant::now() >= last_hop {
                    break;
                }
            }
            if Instant::now() + pause >= deadline {
                let why = "a range has no leader; most of its nodes may be down or cut off";
                return Err(Error::Unavailable(failure.unwrap_or_else(|| why.into())));
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 3 / 2).min(LAST_RETRY);
        }
    }

    async fn try_at(
        self: &Arc<Node>,
        node: NodeId,
        target: &Target,
        ask: &Ask,
    ) -> Result<Routed, Error> {
        if self.stop.is_cancelled() {
            return Err(self.why_stopped());
        } else if node == self.id {
            return self.serve(target, ask, false).await;
        }
        let wait = match ask {
            Ask::Snapshot => COPY_WAIT,
            Ask::Settle(..) | Ask::Propose(Op::Load(..)) => REQUEST_WAIT,
            _ => ATTEMPT_WAIT,
        };
        Box::pin(self.call(node, Request::Routed(target.clone(), ask.clone()), wait)).await
    }

    fn next_hop(&self, target: &Target, search: &Search) -> Option<NodeId> {
        let Search { tried, suggested, wide } = search;
        let usable = |node: &NodeId| !tried.contains(node) && !self.is_down(*node);
        if tried.is_empty() {
            let known =
                self.routes.lock().owner(target).and_then(|link| link.nodes.first().copied());
            return known.filter(usable).or(Some(self.id));
        }
        let mut likely = [&[self.id], &suggested[..]].concat();
        if let Target::Range(link) = target {
            likely.extend(&link.nodes);
        }
        likely.extend(self.routes.lock().nearest(target).take(HINTS).flat_map(|link| &link.nodes));
        likely.into_iter().find(usable).or_else(|| {
            // Any node knows some range, and that range knows the way.
            let others: Vec<_> = self.directory().members.keys().copied().filter(usable).collect();
            let at = self.random().checked_rem(others.len() as u64)?;
            (*wide || tried.len() < HOPS / 4).then(|| others[at as usize])
        })
    }
}
