//! What nodes send each other. Each request's comment names the type of its reply.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::peers::Ping;
use super::{Node, within};
use crate::clock::Timestamp;
use crate::codec;
use crate::config::Config;
use crate::directory::{Change, Directory, Member};
use crate::error::Error;
use crate::interval::Interval;
use crate::limits::{TICK, UPKEEP_RETRY};
use crate::raft::network::Call;
use crate::range::RangeId;
use crate::route::{Ask, Target};
use crate::transport::NodeId;

/// How many lanes a [`Transport`](crate::Transport) is asked for.
pub const LANES: u8 = 5;

#[derive(Clone, Copy)]
pub(crate) enum Lane {
    Control,
    Log,
    Requests,
    Bulk,
    Services,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Request {
    /// The ring's id and directory.
    Join(Member),
    /// A `Pong`.
    Ping(Ping),
    /// The other's directory.
    Directory(Directory),
    /// Whatever Raft replies.
    Raft {
        range: RangeId,
        serial: u64,
        call: Call,
    },
    /// A `Routed`.
    Routed(Target, Ask),
    /// The `ReplicaId`.
    Host(RangeId),
    Unhost(RangeId, u64),
    /// A `Survey`.
    Survey {
        confirm: bool,
    },
    /// The votes that the other's replicas hold for the sender's.
    Poll {
        need: Timestamp,
        closing: Option<Timestamp>,
    },
    /// A `Coverage`.
    Flush(Timestamp),
    /// Bytes.
    Service(u8, Bytes),
    /// What may have been lost, in words.
    Recover,
    Fence(Vec<RangeId>),
    /// What may have been lost, in words.
    Revive(Interval, Option<RangeId>),
    Retire(Vec<RangeId>),
}

#[derive(Serialize, Deserialize)]
struct Envelope {
    ring: u64,
    from: NodeId,
    to: NodeId,
    clock: Timestamp,
    request: Request,
}

#[derive(Serialize, Deserialize)]
struct Reply<T> {
    clock: Timestamp,
    /// The asker is no longer a member.
    removed: bool,
    result: Result<T, Error>,
}

#[cfg(test)]
pub(crate) fn request_in(message: &[u8]) -> Request {
    codec::decode::<Envelope>("a request", message).unwrap().request
}

impl Request {
    fn lane(&self) -> Lane {
        match self {
            Request::Raft { call, .. } => call.lane(),
            Request::Routed(_, ask) => ask.lane(),
            Request::Service(..) => Lane::Services,
            Request::Ping(_) | Request::Directory(_) | Request::Poll { .. } => Lane::Control,
            _ => Lane::Requests,
        }
    }
}

impl Node {
    /// Calls a node, this one included. Gives up early if it is found to be down.
    pub(crate) async fn call<T: DeserializeOwned>(
        self: &Arc<Node>,
        to: NodeId,
        request: Request,
        wait: Duration,
    ) -> Result<T, Error> {
        let gone = async {
            while !self.is_down(to) {
                tokio::time::sleep(TICK).await;
            }
        };
        tokio::select! {
            biased;
            () = self.stop.cancelled() => Err(self.why_stopped()),
            () = gone => Err(Error::unavailable(format!("node {to} is down"))),
            reply = self.call_even_if_down(to, request, wait) => reply,
        }
    }

    pub(super) async fn call_even_if_down<T: DeserializeOwned>(
        self: &Arc<Node>,
        to: NodeId,
        request: Request,
        wait: Duration,
    ) -> Result<T, Error> {
        let reply = within(wait, "a call to a node", self.exchange(to, request)).await?;
        let reply: Reply<T> = codec::decode("a node's reply", &reply)?;
        self.clock.observe(reply.clock);
        if reply.removed {
            let mut directory = Directory::default();
            directory.removed.insert(self.id);
            self.learn(&directory);
        }
        reply.result
    }

    // Boxed because handling a request may send others.
    fn exchange(
        self: &Arc<Node>,
        to: NodeId,
        request: Request,
    ) -> futures::future::BoxFuture<'_, Result<Bytes, Error>> {
        Box::pin(async move {
            if to == self.id {
                return Ok(self.handle(to, request).await);
            }
            let unknown = || Error::unavailable(format!("this node has no way to reach node {to}"));
            let transport = self.config.transport.as_ref().ok_or_else(unknown)?;
            let address = self.address_of(to).ok_or_else(unknown)?;
            let (lane, clock) = (request.lane() as u8, self.clock.last());
            let envelope = Envelope { ring: self.ring, from: self.id, to, clock, request };
            transport
                .call(&address, lane, codec::encode(&envelope).into())
                .await
                .map_err(|error| Error::unavailable(format!("cannot reach node {to}: {error}")))
        })
    }

    pub(crate) async fn receive(self: &Arc<Node>, bytes: &[u8]) -> Bytes {
        let refuse = |why: String| self.reply::<()>(Err(Error::Unavailable(why)));
        let envelope: Envelope = match codec::decode("a node's request", bytes) {
            Ok(envelope) => envelope,
            Err(fault) => return self.reply::<()>(Err(fault.into())),
        };
        if !matches!(envelope.request, Request::Join(_)) {
            if (envelope.ring, envelope.to) != (self.ring, self.id) {
                return refuse(format!("another node has the address of node {}", envelope.to));
            } else if self.directory().removed.contains(&envelope.from) {
                let result = Err::<(), _>(Error::unavailable("this node has been removed"));
                return codec::encode(&Reply { clock: Timestamp(0), removed: true, result }).into();
            }
        }
        self.clock.observe(envelope.clock);
        let handled = Box::pin(self.handle(envelope.from, envelope.request));
        let handled = self.stop.run_until_cancelled(handled).await;
        handled.unwrap_or_else(|| refuse(format!("node {} has stopped", self.id)))
    }

    async fn handle(self: &Arc<Node>, from: NodeId, request: Request) -> Bytes {
        match request {
            Request::Join(member) => {
                let admitted = self.change_directory(Change::Admit(member)).await;
                self.reply(admitted.map(|()| (self.ring, self.directory())))
            }
            Request::Ping(ping) => self.reply(Ok(self.pong(from, ping))),
            Request::Directory(theirs) => {
                self.learn(&theirs);
                self.reply(Ok(self.directory()))
            }
            Request::Raft { range, serial, call } => {
                self.handle_raft(from, range, serial, call).await
            }
            Request::Routed(target, ask) => self.reply(self.serve(&target, &ask, true).await),
            Request::Host(range) => self.reply(self.host(range).await),
            Request::Unhost(range, serial) => self.reply(self.unhost(range, serial).await),
            Request::Survey { confirm } => self.reply(Ok(self.survey_here(confirm).await)),
            Request::Poll { need, closing } => {
                self.reply(self.answer_poll(from, need, closing).await)
            }
            Request::Flush(need) => {
                self.reply(self.to_the_end(|node| async move { node.round(need).await }).await)
            }
            Request::Service(service, request) => {
                self.reply(self.run_service(from, service, request).await)
            }
            Request::Recover => self.reply(self.to_the_end(Node::recover).await),
            Request::Fence(ranges) => self.reply(self.fence(&ranges).await),
            Request::Revive(interval, survivor) => {
                self.reply(self.revive(interval, survivor).await)
            }
            Request::Retire(ranges) => {
                let retired = ranges.into_iter().map(|range| self.retire(range));
                self.reply(futures::future::try_join_all(retired).await.map(drop))
            }
        }
    }

    pub(crate) fn reply<T: Serialize>(&self, result: Result<T, Error>) -> Bytes {
        // That this node has stopped must not read as if the asker had.
        let result = result.map_err(|error| match error {
            Error::Stopped => Error::unavailable(format!("node {} has stopped", self.id)),
            other => other,
        });
        codec::encode(&Reply { clock: self.clock.last(), removed: false, result }).into()
    }

    pub(crate) async fn run_service(
        &self,
        from: NodeId,
        service: u8,
        request: Bytes,
    ) -> Result<Bytes, Error> {
        let handler = self.services.read().get(&service).cloned();
        let absent = || Error::unavailable(format!("node {} is not serving yet", self.id));
        Ok(handler.ok_or_else(absent)?.handle(from, request).await)
    }
}

/// Asks until the node at `via` gives an answer that a retry would not change.
pub(super) async fn ask_to_join(
    config: &Config,
    via: &str,
    member: Member,
) -> Result<(u64, Directory), Error> {
    let transport = config.transport.as_ref().filter(|_| !config.address.is_empty());
    let transport =
        transport.ok_or(Error::Refused("a node needs a peer address to join".into()))?;
    let (from, to, clock) = Default::default();
    let envelope = Envelope { ring: 0, from, to, clock, request: Request::Join(member) };
    let request = Bytes::from(codec::encode(&envelope));
    for tries_left in (0..8).rev() {
        let reply = transport.call(via, Lane::Requests as u8, request.clone()).await;
        match reply.and_then(|reply| codec::decode::<Reply<_>>("a node's reply", &reply)?.result) {
            Err(Error::Unavailable(_)) if tries_left > 0 => tokio::time::sleep(UPKEEP_RETRY).await,
            answer => return answer,
        }
    }
    unreachable!("the last try returns")
}
