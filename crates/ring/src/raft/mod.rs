//! Fits a range to `openraft`.
//!
//! Raft's timers are off. One ping between two nodes stands in for the heartbeats of all the ranges
//! they share, and the node starts elections itself, so an idle range costs nothing.

pub(crate) mod log_store;
pub(crate) mod network;
mod runtime;
pub(crate) mod state_machine;
#[cfg(test)]
mod suite;

use std::fmt;
use std::sync::Arc;

use openraft::type_config::alias::{EntryOf, LogIdOf, StoredMembershipOf, VoteOf};
use openraft::{EmptyNode, EntryPayload, SnapshotPolicy};
use serde::{Deserialize, Serialize};

use crate::limits::LEASE;
use crate::range::Range;
use crate::range::apply::{Batch, Op, Outcome};
use crate::storage::edit::Holding;
use crate::transport::NodeId;

/// One copy of a range. A node that drops a range and later takes it again does so under a new
/// serial number, so no member of a group ever forgets its log or its vote.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct ReplicaId {
    pub(crate) node: NodeId,
    pub(crate) serial: u64,
}

openraft::declare_raft_types!(
    pub(crate) Types: D = Batch, R = Vec<Outcome>, NodeId = ReplicaId, Node = EmptyNode,
        AsyncRuntime = runtime::Runtime
);

pub(crate) type Raft = openraft::Raft<Types, state_machine::StateMachine>;
pub(crate) type Entry = EntryOf<Types>;
pub(crate) type LogId = LogIdOf<Types>;
pub(crate) type Vote = VoteOf<Types>;
pub(crate) type Membership = StoredMembershipOf<Types>;

/// A replica's state after some entry of its log.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Applied {
    /// `None` until the replica has had its first snapshot.
    pub(crate) log_id: Option<LogId>,
    pub(crate) membership: Membership,
    pub(crate) range: Range,
    pub(crate) holding: Holding,
}

impl Applied {
    /// The start of a new group of one. Its log begins purged, so others join by snapshot.
    pub(crate) fn genesis(founder: ReplicaId, range: Range, holding: Holding) -> (Applied, Vote) {
        let vote = Vote::new(1, founder);
        let log_id = Some(LogId::new(vote.leader_id, 1));
        let members = openraft::Membership::new_with_defaults(vec![[founder].into()], []);
        (Applied { log_id, membership: Membership::new(log_id, members), range, holding }, vote)
    }
}

pub(crate) fn config() -> Arc<openraft::Config> {
    let lease = LEASE.as_millis() as u64;
    Arc::new(openraft::Config {
        enable_tick: false,
        enable_pre_vote: Some(true),
        enable_leader_restore: Some(false),
        // A folder that is put back from a backup would otherwise never catch up with this leader.
        // In a simulation, only a fault can shorten a log.
        allow_log_reversion: Some(!cfg!(test)),
        // With the timers off, these only bound the wait for a heartbeat's or a vote's reply.
        heartbeat_interval: lease * 3 / 4,
        election_timeout_min: lease - 1,
        election_timeout_max: lease,
        backoff: "20ms 40ms 80ms ...500ms".into(),
        // The node purges logs against one budget for all of them.
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        api_batch_capacity: 16,
        ..openraft::Config::default()
    })
}

pub(crate) fn entry_bytes(entry: &Entry) -> usize {
    size_of::<Entry>()
        + match &entry.payload {
            EntryPayload::Normal(batch) => batch.ops.iter().map(Op::bytes).sum(),
            _ => 0,
        }
}

/// Whether the voters for which `agrees` holds are a majority, of both halves of a joint group.
pub(crate) fn is_majority(membership: &Membership, agrees: impl Fn(&ReplicaId) -> bool) -> bool {
    let halves = membership.membership().get_joint_config();
    !halves.is_empty()
        && halves
            .iter()
            .all(|voters| 2 * voters.iter().filter(|id| agrees(id)).count() > voters.len())
}

impl fmt::Display for ReplicaId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{:x}", self.node, self.serial)
    }
}
