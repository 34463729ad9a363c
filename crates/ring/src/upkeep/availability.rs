//! No planned change lowers the number of failures that an item survives.
//!
//! A node that is away for a moment, or only slow, still counts as a replica. Were a range on
//! nodes 1, 2 and 3 to split onto 2 and 3 while 1 restarts, the death of 2 would stop the new range
//! even with 1 back. So keys move only to a group with as many voters.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::error::Error;
use crate::guard::Guard;
use crate::limits::{FIRST_RETRY, LAST_RETRY, REQUEST_WAIT, SPARES_ASKED};
use crate::node::Node;
use crate::node::replica::Replica;
use crate::raft::{Membership, ReplicaId};
use crate::range::handoff::Giving;
use crate::route::{Answer, Ask, Target};
use crate::transport::NodeId;

fn voting_nodes(membership: &Membership) -> BTreeSet<NodeId> {
    membership.voter_ids().map(|voter| voter.node).collect()
}

impl Node {
    /// Whether a node has been down for so long that the ring no longer counts on it.
    fn is_lost(&self, node: NodeId) -> bool {
        let directory = self.directory();
        directory.removed.contains(&node)
            || self.silence(node) >= Duration::from_secs(directory.settings.rebuild_after)
    }

    /// How many voters a range must have to take keys from `giver`.
    fn voters_owed(&self, giver: &Replica) -> usize {
        let counted = voting_nodes(&giver.membership()).into_iter().filter(|&n| !self.is_lost(n));
        if Guard::Copies.stands() { counted.count().min(self.settings().replicas) } else { 0 }
    }

    /// Where the new range of a split goes, this node first: to the nodes of its parent, with others
    /// in the place of those that are down.
    pub(super) async fn homes_for_child(
        self: &Arc<Node>,
        parent: &Replica,
    ) -> Result<Vec<NodeId>, Error> {
        let mut tried = voting_nodes(&parent.membership());
        let wanted = tried.len().min(self.settings().replicas);
        let mut homes: Vec<_> = tried.iter().copied().filter(|&node| !self.is_down(node)).collect();
        homes.sort_by_key(|&node| node != self.id);
        for _ in 0..SPARES_ASKED {
            let short = homes.len() < wanted && Guard::Copies.stands();
            let Some(spare) = short.then(|| self.best_spare(&homes, &tried)).flatten() else {
                break;
            };
            tried.insert(spare);
            // A node that shares no range with this one is not watched, and may be down too.
            if self.exchange_directory(spare).await {
                homes.push(spare);
            }
        }
        if homes.len() < self.voters_owed(parent) {
            return Err(Error::unavailable("a split waits for a node that is away"));
        }
        Ok(homes)
    }

    fn best_spare(&self, homes: &[NodeId], tried: &BTreeSet<NodeId>) -> Option<NodeId> {
        let members = &self.directory().members;
        let sharing = |zone: &str| {
            homes.iter().filter_map(|home| members.get(home)).filter(|m| m.zone == zone).count()
        };
        let spares = members.iter().filter(|(node, member)| {
            !member.leaving && !tried.contains(node) && !self.is_down(**node)
        });
        spares.min_by_key(|(_, member)| (sharing(&member.zone), self.random())).map(|(id, _)| *id)
    }

    /// Refuses a move that would shrink a group or stop it, because its order came late or a node
    /// that it names is down.
    pub(super) fn check_move(
        &self,
        before: &Membership,
        voters: &BTreeSet<ReplicaId>,
    ) -> Result<(), Error> {
        let directory = self.directory();
        let staying = directory.members.values().filter(|member| !member.leaving).count();
        let owed = voting_nodes(before).len().min(directory.settings.replicas).min(staying);
        let up = voters.iter().filter(|voter| !self.is_down(voter.node)).count();
        if 2 * up <= voters.len() {
            return Err(Error::unavailable("the move would leave the range without a majority"));
        }
        if voters.len() < owed && Guard::Copies.stands() {
            return Err(Error::unavailable("the move would leave the range with fewer replicas"));
        }
        Ok(())
    }

    /// Waits until the taker has as many voters as the giver, and as many nodes that are up hold
    /// all of its log.
    pub(super) async fn await_copies(
        self: &Arc<Node>,
        replica: &Replica,
        giving: &Giving,
    ) -> Result<(), Error> {
        let (deadline, mut pause, mut target) = (Instant::now() + REQUEST_WAIT, FIRST_RETRY, None);
        while Instant::now() < deadline {
            let taker = match self.ask(Target::Range(giving.to.clone()), Ask::Describe).await? {
                Answer::Retired => return Ok(()),
                answer => answer.report()?,
            };
            let target = *target.get_or_insert(taker.applied);
            let copies = taker.matched.iter().filter(|&&matched| matched >= target).count();
            let up = replica.link().nodes.iter().filter(|&&node| !self.is_down(node)).count();
            let voters = taker.membership.membership().get_joint_config().iter().map(BTreeSet::len);
            if copies >= up.min(self.settings().replicas)
                && voters.min() >= Some(self.voters_owed(replica))
            {
                return Ok(());
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(LAST_RETRY);
        }
        Err(Error::unavailable("the taker has fewer replicas than the giver"))
    }
}
