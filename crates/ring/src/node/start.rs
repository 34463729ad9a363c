//! The four ways in which a node starts, and the one in which it stops.

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio_util::sync::CancellationToken;

use super::{Node, message, within};
use crate::archive::restore::{self, Gaps};
use crate::archive::{Archive, archiver::Archiver};
use crate::clock::{Clock, Timestamp};
use crate::config::Config;
use crate::directory::{Change, Directory, Member};
use crate::error::Error;
use crate::interval::Interval;
use crate::limits::{JOIN_WAIT, REQUEST_WAIT};
use crate::machine::Machine;
use crate::raft::state_machine::Staged;
use crate::range::{Range, RangeId, Standing};
use crate::storage::local::Local;
use crate::storage::log::{Identity, Record};
use crate::transport::NodeId;

/// What every start is given.
pub(crate) struct Parts {
    pub(crate) config: Config,
    pub(crate) machine: Arc<dyn Machine>,
    pub(crate) archive: Arc<dyn Archive>,
}

/// Keeps a node running. A start that fails or is dropped thereby leaves no task behind.
pub(crate) struct Running(pub(crate) Arc<Node>);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.halt(Error::Stopped);
    }
}

impl Parts {
    pub(crate) async fn create(self) -> Result<Running, Error> {
        let running = self.begin_ring().await?;
        let node = &running.0;
        let mut range = Range::new(RangeId(node.random()), Standing::Joined, Interval::all());
        range.directory = Some(Directory::clone(&node.directory()));
        node.found(vec![(range, Staged::new(&node.local))]).await?;
        running.seal()
    }

    pub(crate) async fn open(self) -> Result<Running, Error> {
        self.config.storage.check()?;
        let running = self.boot(None).await?;
        running.0.resume_replicas().await?;
        running.0.note_absence();
        Ok(running.run())
    }

    pub(crate) async fn join(self, via: &str) -> Result<Running, Error> {
        self.config.storage.prepare()?;
        let member = self.member();
        let admitted = message::ask_to_join(&self.config, via, member.clone());
        let (ring, directory) = within(JOIN_WAIT, "joining", admitted).await?;
        let node = directory.admitted(member.nonce);
        let node = node.ok_or_else(|| Error::Refused("the ring did not admit this node".into()))?;
        self.boot(Some((ring, node, directory))).await?.seal()
    }

    pub(crate) async fn restore(
        self,
        from: &dyn Archive,
        gaps: Gaps,
    ) -> Result<(Running, Timestamp), Error> {
        let running = self.begin_ring().await?;
        let node = &running.0;
        let restored = restore::load(from, &node.local, &Interval::all(), gaps).await?;
        let cut = restored.cut;
        node.clock.observe(restored.newest);
        let mut ranges = node.ranges_for(restored);
        let links: Vec<_> = ranges.iter().map(|(range, _)| range.link(vec![node.id])).collect();
        for (at, (range, _)) in ranges.iter_mut().enumerate() {
            let following = links[at + 1..].iter().chain(&links[..at]);
            range.successors = following.take(node.settings().successors).cloned().collect();
        }
        node.found(ranges).await?;
        Ok((running.seal()?, cut))
    }

    fn member(&self) -> Member {
        let Config { address, zone, seed, .. } = self.config.clone();
        Member { address, zone, leaving: false, nonce: ChaCha8Rng::seed_from_u64(seed).random() }
    }

    async fn begin_ring(self) -> Result<Running, Error> {
        self.config.settings.check()?;
        self.config.storage.prepare()?;
        let mut directory = Directory { settings: self.config.settings, ..Directory::default() };
        let member = self.member();
        let ring = member.nonce;
        directory.change(&Change::Admit(member));
        self.boot(Some((ring, NodeId(directory.last_id), directory))).await
    }

    /// Opens the drive, under a new identity if one is given.
    async fn boot(self, new: Option<(u64, NodeId, Directory)>) -> Result<Running, Error> {
        let Parts { config, machine, archive } = self;
        let stop = CancellationToken::new();
        let (local, writer, checkpointer) = Local::open(&config.storage, stop.clone()).await?;
        let mut identity = local.log.contents().identity.clone();
        if let Some((ring, node, directory)) = new {
            identity = Identity { ring, node, directory, ..identity };
        }
        let clock = Clock::new(config.storage.wall());
        clock.observe(local.log.contents().clock);
        // A seed that is used again, as in a test, must still give new range ids.
        let mut rng = ChaCha8Rng::seed_from_u64(config.seed);
        rng.set_stream(identity.node.0 << 32 | identity.boot);
        let running = Running(Arc::new(Node {
            id: identity.node,
            ring: identity.ring,
            boot: identity.boot,
            config,
            machine,
            local: Arc::new(local),
            clock: Arc::new(clock),
            archiver: Archiver::new(archive),
            directory: Arc::new(identity.directory.clone()).into(),
            replicas: Default::default(),
            hosting: Default::default(),
            reviving: Default::default(),
            founding: Default::default(),
            arriving: Default::default(),
            peers: super::Peers::new().into(),
            routes: Default::default(),
            awaited: Default::default(),
            services: Default::default(),
            rng: rng.into(),
            stop,
            tasks: Default::default(),
            why_stopped: Default::default(),
        }));
        let node = &running.0;
        if node.is_removed() {
            return Err(node.removed());
        }
        let saved = node.local.log.save([Record::Identity(identity)]);
        // These two are never cut off in the middle of a write.
        let (logging, checkpointing) = (node.clone(), node.clone());
        node.tasks.spawn(async move {
            let ended = writer.run(&logging.local.log).await;
            logging.halt(ended.err().unwrap_or(Error::Stopped));
        });
        node.tasks.spawn(async move {
            let node = &checkpointing;
            let ended = checkpointer.run(&node.local, |states| node.await_archived(states)).await;
            node.halt(ended.err().unwrap_or(Error::Stopped));
        });
        let mut saved = std::pin::pin!(saved);
        loop {
            match tokio::time::timeout(REQUEST_WAIT, &mut saved).await {
                Ok(Ok(())) => return Ok(running),
                Ok(Err(_)) => return Err(node.why_stopped()),
                Err(_) if node.local.is_full() => return Err(Error::Full),
                Err(_slow) => {}
            }
        }
    }
}

impl Running {
    fn seal(self) -> Result<Running, Error> {
        self.0.config.storage.seal()?;
        Ok(self.run())
    }

    fn run(self) -> Running {
        let node = &self.0;
        node.spawn(node.clone().watch());
        node.spawn(node.clone().announce());
        node.spawn(node.clone().archive_changes());
        node.spawn(node.clone().keep_archive_small());
        node.spawn(node.clone().balance());
        self
    }
}

impl Node {
    pub(crate) fn removed(&self) -> Error {
        let id = self.id;
        Error::Refused(format!(
            "node {id} has been removed from its cluster; to join again, start with an empty folder"
        ))
    }

    pub(crate) async fn shutdown(self: &Arc<Node>) -> Result<(), Error> {
        let mut archived = Ok(());
        if !self.stop.is_cancelled() {
            archived = self.flush_before_stopping().await;
            // Only shortens the next start.
            within(REQUEST_WAIT, "a checkpoint", self.local.checkpoint()).await.ok();
        }
        self.halt(Error::Stopped);
        self.tasks.wait().await;
        archived
    }
}
