//! Links: requests and replies between an entry node and a bucket's leader, carried in cells.
//!
//! Each direction has a task that sends one cell at a time. Under a steady clock it sends at a set
//! pace, with cover cells when it has nothing to say.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use inkfish_ring::NodeId;
use inkfish_shuffle::{Clock, Error};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::cell::{Cell, Inbox, Outbox, Session};
use super::ledger::Seat;
use super::limits::{
    CELL_LEN, CELL_PATIENCE, LINK_BUDGET, LINK_PATIENCE, LINK_SHARE, MAX_ASKED, RETRY_AFTER,
};
use super::request::{Outcome, Request};
use super::{CELL, ObliviousPlan};
use crate::Store;
use crate::catalog::BucketId;
use crate::index::{decode, encode};

/// A bucket, and the node at the other end.
pub(super) type Route = (BucketId, NodeId);

#[derive(Default)]
pub(super) struct Links(Mutex<State>);

#[derive(Default)]
struct State {
    links: BTreeMap<Route, (Arc<Link>, DropGuard)>,
    inboxes: BTreeMap<Route, Inbox>,
    asked: BTreeMap<u64, Asked>,
    requests: u64,
}

/// A request that has been sent. It counts until it is answered, even if its caller has gone, or
/// clients that give up and try again would queue replies faster than cells can carry them.
struct Asked {
    route: Route,
    reply: oneshot::Sender<Outcome>,
    /// Whether it begins a blob, which must be freed if nobody takes the reply.
    stages: bool,
    expires: Instant,
    _budget: Option<OwnedSemaphorePermit>,
}

struct Link {
    outbox: Mutex<Outbox>,
    filled: Notify,
    budget: Arc<Semaphore>,
}

impl Default for Link {
    fn default() -> Link {
        let budget = Arc::new(Semaphore::new(LINK_BUDGET as usize));
        Link { outbox: Mutex::default(), filled: Notify::new(), budget }
    }
}

#[derive(Serialize, Deserialize)]
enum Message {
    Request(u64, Request),
    Reply(u64, Outcome),
}

/// Why a session ended.
enum Break {
    /// The other node does not know the session, most likely because it has restarted.
    Refused,
    Silent,
}

impl ObliviousPlan {
    /// The time from one cell to the next, under a steady clock.
    pub(super) fn cell_interval(&self) -> Option<Duration> {
        let Clock::Steady(period) = self.clock else { return None };
        let cells = (self.geometry.read_per_tick() / LINK_SHARE).div_ceil(CELL_LEN as u64);
        Some(period / cells as u32)
    }
}

impl Links {
    /// Fails the requests that wait on the routes that are `broken`, and those that are overdue.
    pub(super) fn fail(&self, broken: impl Fn(Route) -> bool) {
        self.0
            .lock()
            .asked
            .retain(|_, asked| !broken(asked.route) && Instant::now() < asked.expires);
    }

    /// Ends the sessions with a node that has restarted: it will never answer what it was asked
    /// before, and would refuse what it is asked next.
    pub(super) fn reset(&self, node: NodeId) {
        self.0.lock().links.retain(|(_, to), _| *to != node);
        self.fail(|(_, to)| to == node);
    }

    /// Closes the links that are not `wanted` and have nothing left to send, and forgets all about
    /// buckets that are not `known`.
    pub(super) fn prune(&self, known: impl Fn(BucketId) -> bool, wanted: impl Fn(Route) -> bool) {
        let mut state = self.0.lock();
        let busy = |link: &Link| !link.outbox.lock().is_empty();
        state.links.retain(|route, (link, _)| known(route.0) && (wanted(*route) || busy(link)));
        state.inboxes.retain(|route, _| known(route.0));
    }
}

impl Store {
    /// Sends a request to a bucket's leader, and waits for its reply.
    pub(super) async fn ask_leader(&self, id: BucketId, seat: Seat, request: Request) -> Outcome {
        let (route, (reply, replied)) = ((id, seat.leader), oneshot::channel());
        let weight = request.weight(seat.plan.geometry.slot_size()).min(LINK_BUDGET as usize);
        let _budget =
            self.open_link(route).budget.clone().acquire_many_owned(weight as u32).await.ok();
        let stages = matches!(request, Request::Append { at: None, .. });
        let asked =
            Asked { route, reply, stages, expires: Instant::now() + seat.patience(), _budget };
        let number = {
            let mut state = self.oblivious.links.0.lock();
            if state.asked.len() >= MAX_ASKED {
                return Err(Error::NotReady("too many requests are waiting".into()));
            }
            state.requests += 1;
            // So that a reply meant for this node before it restarted finds no request.
            let number = self.oblivious.boot.wrapping_add(state.requests);
            state.asked.insert(number, asked);
            number
        };
        self.send(route, &Message::Request(number, request));
        let lost = |_| Error::Unavailable(format!("its leader, node {}, does not answer", route.1));
        replied.await.map_err(lost)?
    }

    fn send(&self, route: Route, message: &Message) {
        let (link, bytes) = (self.open_link(route), encode(message));
        link.outbox.lock().push(&bytes, matches!(message, Message::Reply(..)));
        link.filled.notify_one();
    }

    /// Makes sure that cover cells flow on a route.
    pub(super) fn cover(&self, route: Route) {
        self.open_link(route);
    }

    fn open_link(&self, route: Route) -> Arc<Link> {
        let mut state = self.oblivious.links.0.lock();
        let (link, _) = state.links.entry(route).or_insert_with(|| {
            let (link, closed) = (Arc::<Link>::default(), CancellationToken::new());
            let run = closed
                .clone()
                .run_until_cancelled_owned(self.clone().run_link(route, link.clone()));
            self.spawn(async { run.await.unwrap_or(()) });
            (link, closed.drop_guard())
        });
        link.clone()
    }

    async fn run_link(self, route: Route, link: Arc<Link>) {
        let mut due = Instant::now();
        loop {
            let Err(why) = self.run_session(route, &link, &mut due).await;
            match why {
                // Somebody waits for these replies, and would never learn that they were dropped.
                Break::Refused => link.outbox.lock().rewind(),
                Break::Silent => *link.outbox.lock() = Outbox::default(),
            }
            self.oblivious.links.fail(|broken| broken == route);
        }
    }

    async fn run_session(
        &self,
        (bucket, to): Route,
        link: &Link,
        due: &mut Instant,
    ) -> Result<Infallible, Break> {
        self.wait_for_turn(bucket, link, due).await;
        let opening = Cell { bucket, session: None, sequence: 0, bytes: Bytes::new() };
        let mut cell = Cell { session: Some(self.deliver(to, &opening).await?), ..opening };
        loop {
            self.wait_for_turn(bucket, link, due).await;
            cell.bytes = link.outbox.lock().peek();
            self.deliver(to, &cell).await?;
            link.outbox.lock().advance(cell.bytes.len());
            cell.sequence += 1;
        }
    }

    /// Waits until the next cell is `due`, or on demand until there is something to send.
    async fn wait_for_turn(&self, bucket: BucketId, link: &Link, due: &mut Instant) {
        match self.oblivious.seats.get(bucket).and_then(|seat| seat.plan.cell_interval()) {
            Some(interval) => {
                sleep_until(*due).await;
                *due = (*due + interval).max(Instant::now());
            }
            None => {
                while link.outbox.lock().is_empty() {
                    link.filled.notified().await;
                }
            }
        }
    }

    /// Gives the session in which the other node took the cell.
    async fn deliver(&self, to: NodeId, cell: &Cell) -> Result<Session, Break> {
        let cell = cell.to_bytes();
        let attempts = async {
            loop {
                let reply = timeout(CELL_PATIENCE, self.ring().call(to, CELL, cell.clone())).await;
                match reply.ok().and_then(Result::ok).and_then(|reply| decode(&reply).ok()) {
                    Some(session) => return Option::ok_or(session, Break::Refused),
                    None => sleep(RETRY_AFTER).await,
                }
            }
        };
        timeout(LINK_PATIENCE, attempts).await.unwrap_or(Err(Break::Silent))
    }

    /// Takes a cell and gives its session, or refuses it.
    pub(super) fn receive_cell(&self, from: NodeId, cell: &[u8]) -> Option<Session> {
        let (cell, links) = (Cell::from_bytes(cell)?, &self.oblivious.links.0);
        let route = (cell.bucket, from);
        if cell.session.is_none() {
            let session = Session(self.entropy.bytes());
            links.lock().inboxes.insert(route, Inbox::new(session));
            return Some(session);
        }
        let messages = links.lock().inboxes.get_mut(&route)?.receive(&cell)?;
        for message in messages {
            match decode(&message).ok()? {
                Message::Request(number, request) => {
                    self.spawn(self.clone().reply(route, number, request));
                }
                Message::Reply(number, outcome) => {
                    let asked = links.lock().asked.remove(&number);
                    if let Some(asked) = asked {
                        self.hand_over(asked, outcome);
                    }
                }
            }
        }
        cell.session
    }

    fn hand_over(&self, Asked { route, reply, stages, .. }: Asked, outcome: Outcome) {
        if let Err(Ok(unwanted)) = reply.send(outcome)
            && let Some(Ok(blob)) = unwanted.first().filter(|_| stages).map(|id| decode(id))
        {
            // No request has this number, so the reply is dropped.
            self.send(route, &Message::Request(self.oblivious.boot, Request::Abandon(blob)));
        }
    }

    async fn reply(self, route: Route, number: u64, request: Request) {
        let outcome = self.serve_as_leader(route.0, request).await;
        self.send(route, &Message::Reply(number, outcome));
    }
}
