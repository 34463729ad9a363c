//! The handle that the layers above hold.

use std::ops::Bound;
use std::sync::Arc;

use bytes::Bytes;

use crate::archive::Archive;
use crate::archive::restore::Gaps;
use crate::clock::Timestamp;
use crate::config::{Config, Settings};
use crate::directory::Change;
use crate::error::Error;
use crate::interval::Interval;
use crate::limits::SERVICE_WAIT;
use crate::machine::{Floor, Machine};
use crate::node::message::Request;
use crate::node::start::{Parts, Running};
use crate::node::{Node, within};
use crate::range::apply::Op;
use crate::route::{Ask, Target};
use crate::scan::{Page, Scan};
use crate::status::Status;
use crate::transport::{NodeId, Service};

/// One node's handle on the index. Dropping the last clone stops the node, as a crash would.
#[derive(Clone)]
pub struct Ring(Arc<Running>);

impl Ring {
    /// Begins a new ring, of this node alone.
    pub async fn create(
        config: Config,
        machine: Arc<dyn Machine>,
        archive: Arc<dyn Archive>,
    ) -> Result<Ring, Error> {
        Box::pin(Parts { config, machine, archive }.create()).await.map(Ring::new)
    }

    /// Starts a node again. Does not wait for any other.
    pub async fn open(
        config: Config,
        machine: Arc<dyn Machine>,
        archive: Arc<dyn Archive>,
    ) -> Result<Ring, Error> {
        Box::pin(Parts { config, machine, archive }.open()).await.map(Ring::new)
    }

    /// Begins a new node in the ring of the node at `via`. Replicas move to it afterwards.
    pub async fn join(
        config: Config,
        machine: Arc<dyn Machine>,
        archive: Arc<dyn Archive>,
        via: &str,
    ) -> Result<Ring, Error> {
        Box::pin(Parts { config, machine, archive }.join(via)).await.map(Ring::new)
    }

    /// Begins a new ring with what another had archived, and returns the time of the cut. The new
    /// ring archives to `to`. Fails if a record is lost and later ones are not.
    pub async fn restore(
        config: Config,
        machine: Arc<dyn Machine>,
        from: Arc<dyn Archive>,
        to: Arc<dyn Archive>,
    ) -> Result<(Ring, Timestamp), Error> {
        Ring::restore_with(Parts { config, machine, archive: to }, from, Gaps::Refuse).await
    }

    /// Like [`Ring::restore`], but gives up all that comes after a lost record.
    pub async fn restore_before_gap(
        config: Config,
        machine: Arc<dyn Machine>,
        from: Arc<dyn Archive>,
        to: Arc<dyn Archive>,
    ) -> Result<(Ring, Timestamp), Error> {
        Ring::restore_with(Parts { config, machine, archive: to }, from, Gaps::StopBefore).await
    }

    async fn restore_with(
        parts: Parts,
        from: Arc<dyn Archive>,
        gaps: Gaps,
    ) -> Result<(Ring, Timestamp), Error> {
        let (running, cut) = Box::pin(parts.restore(&*from, gaps)).await?;
        Ok((Ring::new(running), cut))
    }

    fn new(running: Running) -> Ring {
        Ring(Arc::new(running))
    }

    pub(crate) fn node(&self) -> &Arc<Node> {
        &self.0.0
    }

    /// Applies a command to one item: atomically, durably, and once however often it is resent.
    pub async fn commit(&self, key: Bytes, command: Bytes) -> Result<Bytes, Error> {
        self.node().commit(key, command).await
    }

    /// Reads one item, and sees every commit acknowledged before the call.
    pub async fn query(&self, key: Bytes, query: Bytes) -> Result<Bytes, Error> {
        self.node().query(key, query).await
    }

    /// Reads a page of rows, from as many ranges as it takes.
    pub async fn scan(&self, scan: Scan) -> Result<Page, Error> {
        Box::pin(self.node().scan(scan)).await
    }

    /// On return, every key in the bounds has a floor of at least `value`.
    pub async fn raise(
        &self,
        floor: Floor,
        from: Bound<Bytes>,
        to: Bound<Bytes>,
        value: u64,
    ) -> Result<(), Error> {
        let mut floors = [0; 4];
        let unknown = || Error::Refused(format!("there is no floor {}", floor.0));
        *floors.get_mut(usize::from(floor.0)).ok_or_else(unknown)? = value;
        let raise = Ask::Propose(Op::Raise(floors));
        Box::pin(self.node().ask_each(Interval::between(&from, &to), raise)).await
    }

    /// Gives later commits to `key` timestamps above all that this node has seen, so that no
    /// restore holds one of them without what came before.
    pub async fn order_after(&self, key: Bytes) -> Result<(), Error> {
        if self.node().is_alone() {
            return Ok(()); // One clock stamps everything.
        }
        Box::pin(self.node().ask(Target::Key(key), Ask::Propose(Op::Tick))).await?.done().map(drop)
    }

    /// Whether this node believes that it leads the range of `key`. Two nodes may, for a moment.
    pub fn leads(&self, key: &[u8]) -> bool {
        let replica = self.node().leading(&Target::Key(Bytes::copy_from_slice(key)));
        replica.is_some_and(|replica| self.node().able_leader(&replica).is_some())
    }

    /// The node that led the range of `key` at some moment during the call.
    #[cfg(test)]
    pub(crate) async fn leader_of(&self, key: Bytes) -> Result<NodeId, Error> {
        Ok(Box::pin(self.node().ask(Target::Key(key), Ask::Describe)).await?.report()?.replica.node)
    }

    /// This node's id.
    pub fn id(&self) -> NodeId {
        self.node().id
    }

    /// Every member that this node knows of, up or down.
    pub fn nodes(&self) -> Vec<NodeId> {
        self.node().directory().members.keys().copied().collect()
    }

    /// Asks every node for its ranges. Those that do not answer are shown as down.
    pub async fn status(&self) -> Status {
        Box::pin(self.node().status()).await
    }

    /// Calls a service on a node, this one included. The call is not retried.
    pub async fn call(&self, node: NodeId, service: u8, request: Bytes) -> Result<Bytes, Error> {
        if node == self.id() {
            return within(
                SERVICE_WAIT,
                "a service",
                self.node().run_service(node, service, request),
            )
            .await;
        }
        Box::pin(self.node().call(node, Request::Service(service, request), SERVICE_WAIT)).await
    }

    /// Answers calls to `service` until the node stops.
    pub fn serve(&self, service: u8, handler: Arc<dyn Service>) {
        self.node().services.write().insert(service, handler);
    }

    /// Answers a request that a [`Transport`](crate::Transport) has brought.
    pub async fn receive(&self, request: Bytes) -> Bytes {
        self.node().receive(&request).await
    }

    /// On return, a restore would hold every commit, in any range, acknowledged before the call.
    pub async fn flush_archive(&self) -> Result<(), Error> {
        Box::pin(self.node().flush_archive(Timestamp(0))).await
    }

    /// Writes a fresh snapshot of every range, and deletes every older record.
    pub async fn compact_archive(&self) -> Result<(), Error> {
        Box::pin(self.node().compact_archive()).await
    }

    /// The ring's settings, as this node last heard them.
    pub fn settings(&self) -> Settings {
        self.node().settings()
    }

    /// Changes the settings on every node. Ranges then adapt in the background.
    pub async fn set_settings(&self, settings: Settings) -> Result<(), Error> {
        settings.check()?;
        Box::pin(self.node().change_directory(Change::Set(settings))).await?;
        Box::pin(self.node().spread_directory()).await;
        Ok(())
    }

    /// Moves a node's replicas elsewhere, then shuts it out for good.
    ///
    /// With `force`, a node that is down is shut out at once, and ranges that thereby lose their
    /// majority are revived. The result says, in words, what may have been lost.
    pub async fn remove_node(&self, node: NodeId, force: bool) -> Result<Vec<String>, Error> {
        Box::pin(self.node().remove_node(node, force)).await
    }

    /// Refuses as [`Ring::remove_node`] would for a node that is up, and changes nothing.
    pub async fn check_removal(&self, node: NodeId) -> Result<(), Error> {
        let census = Box::pin(self.node().census(false)).await;
        self.node().check_removal(node, false, &census)
    }

    /// Gives up the removal of a node that is still leaving.
    pub async fn keep_node(&self, node: NodeId) -> Result<(), Error> {
        Box::pin(self.node().keep_node(node)).await
    }

    /// Refuses, and stops the node, if it is alone and the archive is newer than its folder. The
    /// node also does this by itself, before it first writes to the archive.
    pub async fn vet_archive(&self) -> Result<(), Error> {
        Box::pin(self.node().vet_archive()).await
    }

    /// Waits until the node stops, and says why: it was removed, its drive failed, or it was told to.
    pub async fn stopped(&self) -> Error {
        self.node().stop.cancelled().await;
        self.node().why_stopped()
    }

    /// Stops at once, as a crash would.
    pub fn halt(&self) {
        self.node().halt(Error::Stopped);
    }

    /// Brings the archive up to date and stops. An error means that the archive lags; the node has
    /// stopped all the same, and its folder has every commit.
    pub async fn shutdown(&self) -> Result<(), Error> {
        Box::pin(self.node().shutdown()).await
    }
}
