//! Which nodes are up, and which ranges they claim to lead.
//!
//! A node pings those that it shares a range with. The steward, which leads the first range, pings
//! them all, and so carries news between nodes that share nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::Node;
use super::message::Request;
use crate::clock::Timestamp;
use crate::directory::{Change, Directory};
use crate::limits::{ATTEMPT_WAIT, DOWN_AFTER, PING_EVERY, UPKEEP_RETRY};
use crate::transport::NodeId;

#[derive(Default)]
pub(crate) struct Peers {
    watched: BTreeMap<NodeId, Peer>,
    /// The serial numbers of each peer's replicas that this node leads.
    pub(super) claims: BTreeMap<NodeId, BTreeSet<u64>>,
    /// Where nodes say they are. The directory cannot change until they can reach each other.
    addresses: BTreeMap<NodeId, String>,
    /// When a ping last came.
    pinged: Option<Instant>,
    /// Rises when a peer comes back.
    pub(crate) returns: u64,
}

struct Peer {
    /// Its last reply, or when watching began.
    heard: Instant,
    /// When the ping was sent that it answered last.
    asked: Instant,
    boot: u64,
    /// The serial numbers of this node's replicas that it leads.
    claims: BTreeSet<u64>,
    wanted: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Ping {
    address: String,
    /// Of the claims that the sender already has.
    digest: u64,
    newest: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Pong {
    boot: u64,
    claims: Option<BTreeSet<u64>>,
    directory: (u64, u64),
    newest: Timestamp,
}

impl Peers {
    /// A node that has just started gives the steward time to ping it.
    pub(super) fn new() -> Peers {
        Peers { pinged: Some(Instant::now()), ..Peers::default() }
    }

    /// How many of the watched nodes are down.
    pub(super) fn down(&self) -> usize {
        let now = Instant::now();
        self.watched.values().filter(|peer| now > peer.heard + DOWN_AFTER).count()
    }
}

fn digest(claims: &BTreeSet<u64>) -> u64 {
    claims
        .iter()
        .fold(0, |sum, serial| (sum ^ serial).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29))
}

impl Node {
    /// How long a watched node has been silent.
    pub(crate) fn silence(&self, node: NodeId) -> Duration {
        self.peers.lock().watched.get(&node).map_or(Duration::ZERO, |peer| peer.heard.elapsed())
    }

    pub(crate) fn is_down(&self, node: NodeId) -> bool {
        node != self.id
            && (self.silence(node) > DOWN_AFTER || self.directory.read().removed.contains(&node))
    }

    /// Whether one of these nodes, or the steward, is in touch.
    pub(super) fn hears_any(&self, nodes: &BTreeSet<NodeId>) -> bool {
        let pinged = self.peers.lock().pinged.is_some_and(|at| at.elapsed() < DOWN_AFTER);
        pinged || nodes.iter().any(|&node| node != self.id && !self.is_down(node))
    }

    pub(super) fn is_claimed(&self, by: NodeId, serial: u64) -> bool {
        self.peers.lock().watched.get(&by).is_some_and(|peer| peer.claims.contains(&serial))
    }

    pub(super) fn address_of(&self, node: NodeId) -> Option<String> {
        let said = self.peers.lock().addresses.get(&node).cloned();
        let listed = || Some(self.directory().members.get(&node)?.address.clone());
        said.or_else(listed).filter(|address| !address.is_empty())
    }

    /// What a node once said of its address is out of date if the directory has since changed that.
    pub(super) fn forget_moved(&self, old: &Directory) {
        let new = self.directory();
        let is_unmoved = |node: &NodeId| {
            let [old, new] = [old, &new].map(|it| it.members.get(node).map(|m| &m.address));
            old.is_none() || old == new
        };
        self.peers.lock().addresses.retain(|node, _| is_unmoved(node));
    }

    /// Pings these nodes from now on, and no others.
    pub(super) fn watch_peers(self: &Arc<Node>, nodes: &BTreeSet<NodeId>) {
        let mut peers = self.peers.lock();
        peers.watched.iter_mut().for_each(|(id, peer)| peer.wanted = nodes.contains(id));
        for &id in nodes.iter().filter(|&&id| id != self.id) {
            peers.watched.entry(id).or_insert_with(|| {
                self.spawn(self.clone().ping(id));
                let now = Instant::now();
                Peer { heard: now, asked: now, boot: 0, claims: BTreeSet::new(), wanted: true }
            });
        }
    }

    async fn ping(self: Arc<Node>, id: NodeId) {
        loop {
            let known = {
                let mut peers = self.peers.lock();
                match peers.watched.get(&id).filter(|peer| peer.wanted) {
                    Some(peer) => digest(&peer.claims),
                    None => return drop(peers.watched.remove(&id)),
                }
            };
            let (node, asked) = (self.clone(), Instant::now());
            let (address, newest) = (self.config.address.clone(), self.archiver.newest());
            let ping = Request::Ping(Ping { address, digest: known, newest });
            // Pings overlap, so that a node that is slow but steady never looks down.
            self.spawn(async move {
                if let Ok(pong) = node.call_even_if_down(id, ping, ATTEMPT_WAIT).await {
                    node.hear(id, asked, pong);
                }
            });
            tokio::time::sleep(PING_EVERY).await;
        }
    }

    fn hear(self: &Arc<Node>, id: NodeId, asked: Instant, pong: Pong) {
        self.archiver.learn(pong.newest);
        let returned = {
            let peers = &mut *self.peers.lock();
            let Some(peer) = peers.watched.get_mut(&id).filter(|peer| peer.asked <= asked) else {
                return;
            };
            let returned = peer.boot != pong.boot || peer.heard.elapsed() > DOWN_AFTER;
            (peer.heard, peer.asked, peer.boot) = (Instant::now(), asked, pong.boot);
            if let Some(claims) = pong.claims {
                peer.claims = claims;
                self.local.stir();
            }
            peers.returns += u64::from(returned);
            returned
        };
        let node = self.clone();
        if returned {
            self.spawn(async move { node.welcome(id).await });
        } else if pong.directory != self.directory().stamp() {
            self.spawn(async move { _ = node.exchange_directory(id).await });
        }
    }

    /// Returns whether the other node answered.
    pub(crate) async fn exchange_directory(self: &Arc<Node>, with: NodeId) -> bool {
        let mine = Request::Directory(Directory::clone(&self.directory()));
        self.call(with, mine, ATTEMPT_WAIT).await.map(|theirs| self.learn(&theirs)).is_ok()
    }

    /// Tells the replicas of a node that is back who leads them, and how far they may apply.
    async fn welcome(self: &Arc<Node>, id: NodeId) {
        for replica in self.replicas() {
            if replica.membership().nodes().any(|(member, _)| member.node == id) {
                replica.raft.trigger().heartbeat().await.ok();
                // If it is this node that was away, the range may have gone meanwhile.
                replica.stabilise.notify_one();
            }
        }
        self.exchange_directory(id).await;
    }

    pub(super) fn pong(&self, from: NodeId, ping: Ping) -> Pong {
        self.archiver.learn(ping.newest);
        let directory = self.directory().stamp();
        let mut peers = self.peers.lock();
        peers.pinged = Some(Instant::now());
        peers.addresses.insert(from, ping.address);
        let claims = peers.claims.entry(from).or_default();
        let claims = (digest(claims) != ping.digest).then(|| claims.clone());
        Pong { boot: self.boot, claims, directory, newest: self.archiver.newest() }
    }

    /// Puts this node's address and zone in the directory, if they have changed.
    pub(super) async fn announce(self: Arc<Node>) {
        let (address, zone) = (self.config.address.clone(), self.config.zone.clone());
        let moved =
            |member: &crate::directory::Member| member.address != address || member.zone != zone;
        while self.directory().members.get(&self.id).is_some_and(moved) {
            for &other in self.directory().members.keys() {
                // Whoever hears a ping learns the new address.
                let ping = Ping { address: address.clone(), digest: 0, newest: Timestamp(0) };
                self.call::<Pong>(other, Request::Ping(ping), DOWN_AFTER).await.ok();
            }
            let change =
                Change::Relocate { node: self.id, address: address.clone(), zone: zone.clone() };
            if self.change_directory(change).await.is_err() {
                tokio::time::sleep(UPKEEP_RETRY).await;
            }
        }
    }
}
