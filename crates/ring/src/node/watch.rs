//! The node's one timer: it starts elections and trims logs for all ranges.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use openraft::ServerState;
use openraft::async_runtime::WatchReceiver;
use tokio::time::Instant;

use super::Node;
use super::lull::Lull;
use super::replica::Replica;
use crate::limits::{
    CATCH_UP_LOG_BYTES, CHUNK_WAIT, DOUBT_AFTER, DOWN_AFTER, ELECTION_RETRY, LOG_BYTES,
    LONE_LOG_BYTES, SLOWEST_ELECTION, TICK,
};
use crate::raft::{ReplicaId, entry_bytes, is_majority};
use crate::transport::NodeId;

/// How a replica stands with its leader.
#[derive(Default)]
pub(crate) struct Following {
    /// A new leader's claim comes with the next ping. Until then its messages speak for it.
    pub(crate) heard: Option<Instant>,
    leaderless_since: Option<Instant>,
    next_election: Option<Instant>,
}

impl Following {
    pub(crate) fn is_in_doubt(&self) -> bool {
        self.leaderless_since.is_some_and(|since| since.elapsed() >= DOUBT_AFTER)
    }
}

impl Node {
    pub(super) async fn watch(self: Arc<Node>) {
        let mut lull = Lull::new();
        loop {
            let replicas = self.replicas();
            let mut watched = BTreeSet::new();
            let mut claims = BTreeMap::<NodeId, BTreeSet<u64>>::new();
            for replica in &replicas {
                let membership = replica.membership();
                watched.extend(membership.nodes().map(|(member, _)| member.node));
                if let Some(directory) = &replica.current().range.directory {
                    self.learn(directory);
                }
                let leader = self.able_leader(replica);
                if leader.is_none() {
                    lull.disturb();
                } else if leader == Some(replica.id) {
                    for (member, _) in membership.nodes() {
                        claims.entry(member.node).or_default().insert(member.serial);
                    }
                }
                self.follow(replica, leader.is_some()).await;
            }
            // A node that is in touch with nobody may have been removed, and must find that out.
            if self.is_steward() || !self.hears_any(&watched) {
                watched.extend(self.directory().members.keys());
            }
            self.peers.lock().claims = claims;
            self.watch_peers(&watched);
            self.trim_logs(&replicas).await;
            if self.is_removed() {
                // Time to answer whoever asked for the removal.
                tokio::time::sleep(DOWN_AFTER).await;
                self.local.log.save([]).await.ok();
                return self.halt(self.removed());
            }
            lull.tick(&self).await;
        }
    }

    /// The replica's leader, if that one seems to be in touch with a majority.
    pub(crate) fn able_leader(&self, replica: &Replica) -> Option<ReplicaId> {
        let (leader, state, vote, membership) = {
            let server = replica.server.borrow_watched();
            (server.current_leader?, server.state, server.vote, server.membership_config.clone())
        };
        let (abdicated, heard) = {
            let notes = replica.notes.lock();
            (notes.abdicated == Some(vote), notes.following.heard)
        };
        let able = if leader == replica.id {
            let in_touch = is_majority(&membership, |voter| !self.is_down(voter.node));
            state == ServerState::Leader && in_touch && !abdicated
        } else {
            let fresh = heard.is_some_and(|heard| heard.elapsed() < DOWN_AFTER);
            !self.is_down(leader.node) && (fresh || self.is_claimed(leader.node, replica.id.serial))
        };
        able.then_some(leader)
    }

    /// Stands for election while the replica has no able leader, less often as time passes.
    async fn follow(&self, replica: &Replica, led: bool) {
        let now = Instant::now();
        {
            let following = &mut replica.notes.lock().following;
            if led {
                (following.leaderless_since, following.next_election) = (None, None);
                return;
            }
            let since = *following.leaderless_since.get_or_insert(now);
            let first = || now + self.jitter(ELECTION_RETRY) - ELECTION_RETRY;
            if now < *following.next_election.get_or_insert_with(first) {
                return;
            }
            let pause: Duration = ((now - since) / 8).clamp(ELECTION_RETRY, SLOWEST_ELECTION);
            following.next_election = Some(now + self.jitter(pause));
            if following.is_in_doubt() {
                replica.kick();
            }
        }
        // A Raft that waits for a full drive must not hold up the others.
        tokio::time::timeout(TICK, replica.raft.trigger().elect(true)).await.ok();
    }

    /// When the logs in memory pass their budget, drops the older half of each large one.
    async fn trim_logs(&self, replicas: &[Arc<Replica>]) {
        let total: usize = self.local.log.contents().replicas.values().map(|log| log.bytes).sum();
        let budget = if self.is_alone() { LONE_LOG_BYTES } else { LOG_BYTES };
        let budget = budget.min(3 * self.config.storage.checkpoint_bytes());
        if total <= budget {
            return;
        }
        for replica in replicas {
            let sending = replica.notes.lock().sending_snapshot;
            if total < CATCH_UP_LOG_BYTES && sending.is_some_and(|at| at.elapsed() < CHUNK_WAIT) {
                continue;
            }
            let mut upto = None;
            self.local.log.contents().change(replica.id.serial, |log| {
                let mut left = log.bytes;
                let keep = (log.bytes / 2).min(budget / 2).max(budget / 2 / replicas.len());
                let old = log.entries.values().take_while(|entry| {
                    let over = left > keep;
                    left -= entry_bytes(entry);
                    over
                });
                upto = old.last().map(|entry| entry.log_id.index);
            });
            let Some(upto) = upto else { continue };
            // Raft purges no further than its last snapshot, so this takes two ticks.
            let trigger = replica.raft.trigger();
            let purged = async { (trigger.purge_log(upto).await, trigger.snapshot().await) };
            tokio::time::timeout(TICK, purged).await.ok();
        }
    }
}
