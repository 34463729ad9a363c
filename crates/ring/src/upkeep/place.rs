//! Moving a range's replicas and its leadership. A replica is added before one is removed.

use std::collections::BTreeSet;
use std::sync::Arc;

use openraft::async_runtime::WatchReceiver;
use openraft::{ChangeMembers, EmptyNode};
use tokio::time::Instant;

use crate::error::Error;
use crate::limits::{ATTEMPT_WAIT, COPY_WAIT, DOWN_AFTER, FIRST_RETRY, LAST_RETRY, REQUEST_WAIT};
use crate::node::message::Request;
use crate::node::replica::Replica;
use crate::node::{Node, within};
use crate::raft::ReplicaId;
use crate::transport::NodeId;

impl Node {
    pub(crate) fn begin_placing(
        self: &Arc<Node>,
        replica: &Arc<Replica>,
        nodes: Vec<NodeId>,
        leader: NodeId,
    ) {
        let mut notes = replica.notes.lock();
        if notes.wish.is_some() {
            return;
        }
        notes.wish = Some(nodes.clone());
        let (node, placed) = (self.clone(), replica.clone());
        self.spawn_until(&replica.stop, async move {
            if let Err(error) = node.place(&placed, &nodes, leader).await {
                tracing::debug!(range = %placed.range, "a move will be tried again: {error}");
            }
            placed.notes.lock().wish = None;
        });
    }

    /// A leader never removes itself. If `nodes` lacks it, its successor does that.
    pub(super) async fn place(
        self: &Arc<Node>,
        replica: &Replica,
        nodes: &[NodeId],
        leader: NodeId,
    ) -> Result<(), Error> {
        let before = replica.membership();
        let mut voters = BTreeSet::from([replica.id]);
        for &node in nodes.iter().filter(|&&node| node != self.id) {
            match self.is_down(node) {
                true => voters.extend(before.voter_ids().find(|voter| voter.node == node)),
                false => voters.extend([self
                    .call::<ReplicaId>(node, Request::Host(replica.range), ATTEMPT_WAIT)
                    .await?]),
            }
        }
        self.check_move(&before, &voters)?;
        let new: Vec<_> = voters
            .iter()
            .copied()
            .filter(|id| before.voter_ids().all(|voter| voter != *id))
            .collect();
        if !new.is_empty() {
            change(
                replica,
                ChangeMembers::AddNodes(new.iter().map(|&id| (id, EmptyNode {})).collect()),
            )
            .await?;
            within(COPY_WAIT, "copying a range", self.await_caught_up(replica, &new)).await?;
        }
        if before.membership().get_joint_config() != std::slice::from_ref(&voters) {
            change(replica, ChangeMembers::ReplaceAllVoters(voters.clone())).await?;
        }
        let unwanted: BTreeSet<_> =
            before.nodes().map(|(id, _)| *id).filter(|id| !voters.contains(id)).collect();
        if before.membership().learner_ids().any(|learner| unwanted.contains(&learner)) {
            change(replica, ChangeMembers::RemoveNodes(unwanted.clone())).await?;
        }
        for id in unwanted {
            // One that misses this finds out when it doubts its leader.
            self.call::<()>(id.node, Request::Unhost(replica.range, id.serial), DOWN_AFTER)
                .await
                .ok();
        }
        if let Some(&heir) = voters.iter().find(|voter| voter.node == leader && leader != self.id) {
            within(ATTEMPT_WAIT, "catching up", self.await_caught_up(replica, &[heir])).await?;
            replica.confirm().await?;
            replica.abdicate(heir).await?;
        }
        Ok(())
    }

    async fn await_caught_up(
        self: &Arc<Node>,
        replica: &Replica,
        members: &[ReplicaId],
    ) -> Result<(), Error> {
        let (target, mut pause, mut checked) =
            (replica.current().log_id, FIRST_RETRY, Instant::now());
        loop {
            let progress = replica.raft.data_metrics().borrow_watched().replication.clone();
            let progress =
                progress.ok_or_else(|| Error::unavailable("the range has a new leader"))?;
            let behind =
                members.iter().find(|id| progress.get(id).is_none_or(|matched| *matched < target));
            let Some(&behind) = behind else { return Ok(()) };
            if checked.elapsed() > DOWN_AFTER {
                checked = Instant::now();
                if behind
                    != self.call(behind.node, Request::Host(replica.range), ATTEMPT_WAIT).await?
                {
                    return Err(Error::unavailable("a new replica has gone"));
                }
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 3 / 2).min(LAST_RETRY);
        }
    }
}

async fn change(
    replica: &Replica,
    change: ChangeMembers<ReplicaId, EmptyNode>,
) -> Result<(), Error> {
    replica.confirm().await?;
    let changed =
        async { replica.raft.change_membership(change, false).await.map_err(Error::unavailable) };
    within(REQUEST_WAIT, "a change of replicas", changed).await.map(drop)
}
