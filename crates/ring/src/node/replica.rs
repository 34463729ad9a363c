//! A running replica: its Raft, and the task that batches its proposals.

use std::sync::Arc;

use futures::future::BoxFuture;
use openraft::async_runtime::WatchReceiver;
use openraft::errors::{ClientWriteError, ForwardReason, RaftError};
use openraft::metrics::RaftServerMetrics;
use openraft::raft::VoteRequest;
use openraft::type_config::alias::WatchReceiverOf;
use openraft::{ReadPolicy, ServerState};
use parking_lot::Mutex;
use tokio::sync::{Notify, mpsc, oneshot};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::watch::Following;
use super::{Node, within};
use crate::clock::Timestamp;
use crate::error::{Error, Fault};
use crate::limits::{
    ATTEMPT_WAIT, ENTRY_BYTES, ENTRY_OPS, LEASE, LONE_WAIT, QUEUED_PROPOSALS, TICK,
};
use crate::raft::log_store::LogStore;
use crate::raft::network::Network;
use crate::raft::state_machine::{State, StateMachine};
use crate::raft::{self, Applied, Membership, Raft, ReplicaId, Types, Vote};
use crate::range::apply::{Batch, Op, Outcome};
use crate::range::handoff::HandoffId;
use crate::range::{Link, RangeId};
use crate::transport::NodeId;
use crate::watched::Watched;

type Proposal = (Op, oneshot::Sender<Outcome>);

pub(crate) struct Replica {
    pub(crate) id: ReplicaId,
    pub(crate) range: RangeId,
    pub(crate) raft: Raft,
    pub(crate) state: Arc<State>,
    pub(crate) server: WatchReceiverOf<Types, RaftServerMetrics<Types>>,
    proposals: mpsc::Sender<Proposal>,
    /// The time of the entry that is proposed and not yet applied. There is one at most.
    pub(crate) in_flight: Watched<Option<Timestamp>>,
    pub(crate) notes: Mutex<Notes>,
    /// Wake the tasks that look after the range and its successor list.
    pub(crate) upkeep: Notify,
    pub(crate) stabilise: Notify,
    /// Held while the successor list is rebuilt.
    pub(crate) rebuilding: tokio::sync::Mutex<()>,
    pub(crate) stop: CancellationToken,
}

/// What a replica knows that a restart may forget.
#[derive(Default)]
pub(crate) struct Notes {
    pub(crate) following: Following,
    /// The leadership that it has begun to hand over.
    pub(crate) abdicated: Option<Vote>,
    /// The handoff that this leader began, and has not started to copy.
    pub(crate) begun: Option<HandoffId>,
    pub(crate) timing: Option<crate::upkeep::give::Timing>,
    /// Where its replicas are moving.
    pub(crate) wish: Option<Vec<NodeId>>,
    pub(crate) short_since: Option<Instant>,
    /// Ranges at doubling distances.
    pub(crate) fingers: Vec<Link>,
    /// In this epoch the archive holds the range up to here, though its log may not say so yet.
    pub(crate) archived: Option<(u64, Timestamp)>,
    pub(crate) sending_snapshot: Option<Instant>,
}

impl Replica {
    // Boxed because a replica's tasks start other replicas.
    pub(super) fn start(
        node: &Arc<Node>,
        serial: u64,
    ) -> BoxFuture<'_, Result<Arc<Replica>, Error>> {
        Box::pin(async move {
            let id = ReplicaId { node: node.id, serial };
            let state =
                State::resume(serial, node.local.clone(), node.clock.clone(), node.machine.clone());
            let range = state.current().range.id;
            let network = Network { node: Arc::downgrade(node), range };
            let log = LogStore { local: node.local.clone(), serial };
            let raft =
                Raft::new(id, raft::config(), network, log, StateMachine(state.clone())).await;
            let raft =
                raft.map_err(|error| Fault(format!("cannot start range {range}: {error}")))?;
            let (proposals, queue) = mpsc::channel(QUEUED_PROPOSALS);
            let replica = Arc::new(Replica {
                id,
                range,
                server: raft.server_metrics(),
                raft,
                state,
                proposals,
                in_flight: Watched::new(None),
                notes: Mutex::default(),
                upkeep: Notify::new(),
                stabilise: Notify::new(),
                rebuilding: Default::default(),
                stop: node.stop.child_token(),
            });
            node.tasks.spawn(replica.clone().supervise(node.clone()));
            node.spawn_until(&replica.stop, replica.clone().batch_proposals(node.clone(), queue));
            node.spawn_until(&replica.stop, node.clone().look_after(replica.clone()));
            node.spawn_until(&replica.stop, node.clone().keep_stable(replica.clone()));
            if replica.is_lone(&replica.state.current().membership) {
                replica.raft.trigger().elect(false).await.ok();
            }
            Ok(replica)
        })
    }

    /// Raft ends by itself only when the drive fails, and then the whole node must stop.
    async fn supervise(self: Arc<Replica>, node: Arc<Node>) {
        let mut server = self.server.clone();
        while let Some(changed) = self.stop.run_until_cancelled(server.changed()).await {
            node.local.stir();
            self.kick();
            self.stabilise.notify_one();
            if changed.is_err() && !self.stop.is_cancelled() {
                let why = self.raft.metrics().borrow_watched().running_state.clone().err();
                let why = why.map_or_else(|| "it ended".into(), |fatal| fatal.to_string());
                node.halt(Fault(format!("range {} failed: {why}", self.range)).into());
            }
        }
        self.raft.shutdown().await.ok();
    }

    pub(crate) async fn halt(&self) {
        self.stop.cancel();
        self.raft.shutdown().await.ok();
    }

    pub(crate) fn kick(&self) {
        self.upkeep.notify_one();
    }

    pub(crate) fn current(&self) -> Arc<Applied> {
        self.state.current()
    }

    /// The newest membership in the log, committed or not.
    pub(crate) fn membership(&self) -> Arc<Membership> {
        self.server.borrow_watched().membership_config.clone()
    }

    fn is_lone(&self, membership: &Membership) -> bool {
        raft::is_majority(membership, |voter| *voter == self.id)
    }

    /// Its vote, if it believes that it leads and has applied all that earlier leaders committed.
    pub(crate) fn leadership(&self) -> Option<Vote> {
        let vote = {
            let server = self.server.borrow_watched();
            (server.state == ServerState::Leader).then_some(server.vote)?
        };
        let caught_up = self.state.applied.borrow().log_id?.leader_id == vote.leader_id;
        let abdicated = self.notes.lock().abdicated == Some(vote);
        (caught_up && !abdicated && !self.stop.is_cancelled()).then_some(vote)
    }

    /// Hands the leadership to `heir`, and gives it up even if the heir never takes it. Raft would
    /// wait for ever, refusing to write and unable to stand again.
    pub(crate) async fn abdicate(&self, heir: ReplicaId) -> Result<(), Error> {
        let Some(vote) = self.leadership() else { return Ok(()) };
        self.notes.lock().abdicated = Some(vote);
        self.raft.trigger().transfer_leader(heir).await.map_err(Error::unavailable)?;
        let deadline = Instant::now() + LEASE;
        while self.server.borrow_watched().vote == vote {
            if Instant::now() >= deadline {
                // A vote for nobody in the next term, which any real candidate outranks.
                let nobody = Vote::new(vote.leader_id.term + 1, ReplicaId::default());
                let last_log_id = self.raft.data_metrics().borrow_watched().last_log;
                let request = VoteRequest { vote: nobody, last_log_id, leadership_transfer: true };
                self.raft.vote(request).await.map_err(Error::unavailable)?;
            }
            tokio::time::sleep(TICK).await;
        }
        Ok(())
    }

    /// Whether it has won its term, though it may not have caught up.
    pub(crate) fn is_elected(&self) -> bool {
        self.server.borrow_watched().state == ServerState::Leader
    }

    pub(crate) fn leads(&self) -> bool {
        self.leadership().is_some()
    }

    /// The range as this replica knows it.
    pub(crate) fn link(&self) -> Link {
        let leader = self.server.borrow_watched().current_leader.map(|leader| leader.node);
        let mut nodes: Vec<_> = self.membership().voter_ids().map(|voter| voter.node).collect();
        nodes.sort_by_key(|&node| Some(node) != leader);
        self.current().range.link(nodes)
    }

    /// Returns once this replica holds every commit acknowledged before the call.
    pub(crate) async fn confirm(&self) -> Result<(), Error> {
        // No other leader can arise without the vote of a lone voter.
        if self.is_lone(&self.membership()) && self.leads() {
            return Ok(());
        }
        let confirmed = async {
            let read = self.raft.ensure_linearizable(ReadPolicy::ReadIndex).await;
            read.map(drop).map_err(|_| Error::unavailable("a range has no majority"))
        };
        Box::pin(within(ATTEMPT_WAIT, "confirming a range's leader", confirmed)).await
    }

    /// Commits an operation. After an error other than `Busy`, it may yet take effect.
    pub(crate) async fn propose(&self, op: Op) -> Result<Outcome, Error> {
        let (done, outcome) = oneshot::channel();
        let deposed = || Error::unavailable("a range is changing its leader");
        self.proposals.try_send((op, done)).map_err(|error| match error {
            mpsc::error::TrySendError::Full(_) => Error::Busy,
            mpsc::error::TrySendError::Closed(_) => deposed(),
        })?;
        let lone = self.is_lone(&self.membership()) && !self.state.local.is_full();
        let wait = if lone { LONE_WAIT } else { ATTEMPT_WAIT };
        within(wait, "a commit", async { outcome.await.map_err(|_| deposed()) }).await
    }

    /// Commits an operation whose condition is expected to hold.
    pub(crate) async fn commit(&self, op: Op) -> Result<Timestamp, Error> {
        match self.propose(op).await? {
            Outcome::Done(at, _) => Ok(at),
            _ => Err(Error::unavailable("the range has moved on")),
        }
    }

    /// Group commit: all that arrives while one entry is being synced goes into the next.
    async fn batch_proposals(
        self: Arc<Replica>,
        node: Arc<Node>,
        mut queue: mpsc::Receiver<Proposal>,
    ) {
        while let Some(first) = queue.recv().await {
            let (mut ops, mut waiting, mut bytes) = (Vec::new(), Vec::new(), 0);
            let mut next = Some(first);
            while let Some((op, done)) = next.take() {
                if !done.is_closed() {
                    bytes += op.bytes();
                    ops.push(op);
                    waiting.push(done);
                }
                if bytes < ENTRY_BYTES && ops.len() < ENTRY_OPS {
                    next = queue.try_recv().ok();
                }
            }
            if ops.is_empty() {
                continue;
            }
            // Stamped under the lock, so that the archive sees any entry older than its own stamp.
            let mut time = Timestamp(0);
            self.in_flight.modify(|entry| time = *entry.insert(node.clock.stamp()));
            let outcomes = self.write(Batch { time, ops: ops.into() }).await;
            self.in_flight.set(None);
            for (done, outcome) in waiting.into_iter().zip(outcomes.unwrap_or_default()) {
                done.send(outcome).ok();
            }
            if node.needs_upkeep(&self.current()) {
                self.kick();
            }
        }
    }

    async fn write(&self, batch: Batch) -> Option<Vec<Outcome>> {
        let written = match self.raft.client_write(batch.clone()).await {
            // An idle range sends no heartbeats, and Raft wants a fresh one before it writes.
            Err(RaftError::APIError(ClientWriteError::ForwardToLeader(refusal)))
                if refusal.reason == ForwardReason::LeaseExpired =>
            {
                self.confirm().await.ok()?;
                self.raft.client_write(batch).await
            }
            written => written,
        };
        written.ok().map(|written| written.data)
    }
}
