//! A node's handle on the store, and its start and stop.

use std::ops::Deref;
use std::sync::Arc;

use inkfish_ring::Ring;
use inkfish_seal::Key;
use inkfish_stripe::{Code, Entropy, GROUPS, Packer, Stripes};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::archive::Shelf;
use crate::body::Activity;
use crate::index::{Index, Registry};
use crate::layout::{Connector, Layout, SystemDisks};
use crate::limits::START_WAIT;
use crate::lineage::Lineage;
use crate::oblivious::Oblivious;
use crate::upkeep::Upkeep;
use crate::{DiskSpec, Error, Identity, Pace};

/// What a node is started with.
#[derive(Clone)]
pub struct Config {
    /// The key that wraps the data keys.
    pub master: Key,
    /// The node's part of the index.
    pub ring: inkfish_ring::Config,
    /// How eagerly repair, scrub and the cleaner run by themselves.
    pub pace: Pace,
    pub(crate) connector: Arc<dyn Connector>,
    pub(crate) entropy: Entropy,
    /// Placement groups in a new store. Simulations use few.
    pub(crate) groups: u16,
}

impl Config {
    /// A node with real disks and the default pace.
    pub fn new(master: Key, ring: inkfish_ring::Config) -> Self {
        Self {
            master,
            ring,
            pace: Pace::default(),
            connector: Arc::new(SystemDisks),
            entropy: Entropy::system(),
            groups: GROUPS,
        }
    }
}

/// One node's handle on a store. Clones share everything.
#[derive(Clone)]
pub struct Store(pub(crate) Arc<Inner>);

#[doc(hidden)]
pub struct Inner {
    pub(crate) index: Index,
    pub(crate) stripes: Arc<Stripes>,
    pub(crate) packer: Packer,
    pub(crate) activity: Arc<Activity>,
    pub(crate) layout: Layout,
    pub(crate) lineage: Lineage,
    pub(crate) upkeep: Upkeep,
    pub(crate) oblivious: Oblivious,
    pub(crate) catalog_cache: crate::catalog::Cache,
    pub(crate) recounts: crate::object::Recounts,
    pub(crate) last_known: parking_lot::Mutex<crate::status::LastKnown>,
    pub(crate) identity: Identity,
    pub(crate) master: Key,
    pub(crate) entropy: Entropy,
    stopping: CancellationToken,
    tasks: TaskTracker,
    fatal: watch::Sender<Option<Error>>,
}

impl Deref for Store {
    type Target = Inner;

    fn deref(&self) -> &Inner {
        &self.0
    }
}

/// What must exist before the ring does, because the ring's archive is made of stripes.
pub(crate) struct Parts {
    pub(crate) config: Config,
    pub(crate) identity: Identity,
    pub(crate) stripes: Arc<Stripes>,
    pub(crate) activity: Arc<Activity>,
}

impl Parts {
    pub(crate) fn new(config: Config, identity: Identity) -> Self {
        let stripes = Stripes::new(identity.keyring.clone(), config.entropy.clone());
        Self { config, identity, stripes, activity: Activity::new() }
    }

    pub(crate) fn archive(&self) -> Arc<Shelf> {
        Shelf::new(&self.stripes, &self.activity, self.identity.incarnation)
    }

    /// The store, with nothing running in the background yet.
    pub(crate) fn assemble(self, ring: Ring) -> Store {
        let Self { config, identity, stripes, activity } = self;
        let store = Store(Arc::new(Inner {
            index: Index(ring),
            packer: Packer::start(stripes.clone()),
            stripes,
            activity,
            layout: Layout::new(config.connector),
            lineage: Lineage::default(),
            upkeep: Upkeep::new(config.pace),
            oblivious: Oblivious::new(config.entropy.number()),
            catalog_cache: Default::default(),
            recounts: Default::default(),
            last_known: Default::default(),
            identity,
            master: config.master,
            entropy: config.entropy,
            stopping: CancellationToken::new(),
            tasks: TaskTracker::new(),
            fatal: watch::Sender::new(None),
        }));
        store.serve_peers();
        store
    }
}

impl Store {
    /// Makes a new store on `disks`, or finishes making one that was interrupted. With no `code`,
    /// the code follows the number of disks.
    pub async fn create(
        config: Config,
        identity: Identity,
        disks: &[DiskSpec],
        code: Option<Code>,
    ) -> Result<Store, Error> {
        let groups = config.groups;
        let parts = Parts::new(config, identity);
        let (ring, machine) = (parts.config.ring.clone(), Arc::new(Registry::complete()));
        let ring = match ring.storage.exists() {
            true => Ring::open(ring, machine, parts.archive()).await?,
            false => Ring::create(ring, machine, parts.archive()).await?,
        };
        let store = parts.assemble(ring);
        let founded = store.found_layout(disks, code, groups).await;
        store.start(founded).await
    }

    /// Opens a store that this node is part of. Disks that are down do not stop it.
    pub async fn open(config: Config, identity: Identity) -> Result<Store, Error> {
        let parts = Parts::new(config, identity);
        let ring =
            Ring::open(parts.config.ring.clone(), Arc::new(Registry::complete()), parts.archive())
                .await?;
        parts.assemble(ring).start(Ok(())).await
    }

    /// Makes this new node part of the store of the node at `via`.
    pub async fn join(config: Config, identity: Identity, via: &str) -> Result<Store, Error> {
        let parts = Parts::new(config, identity);
        let ring = Ring::join(
            parts.config.ring.clone(),
            Arc::new(Registry::complete()),
            parts.archive(),
            via,
        )
        .await?;
        parts.assemble(ring).start(Ok(())).await
    }

    /// Starts the background work, or closes the index again if the store was not `prepared`.
    pub(crate) async fn start(self, prepared: Result<(), Error>) -> Result<Store, Error> {
        if prepared.is_ok() {
            // Without a majority there is no layout yet, but the others need this node to form one.
            let _ = tokio::time::timeout(START_WAIT, self.look_around()).await;
        }
        let refusal = prepared.err().or_else(|| self.fatal.borrow().clone());
        if let Some(error) = refusal {
            // With no disks there is no archive to wait for.
            if self.layout.plan().is_err() {
                self.ring().halt();
            }
            let _ = self.shutdown().await;
            return Err(error);
        }
        self.spawn(self.clone().watch_layout());
        self.spawn(self.clone().watch_labels());
        self.start_oblivious();
        self.spawn(self.clone().keep_up());
        self.spawn(self.clone().watch_volumes());
        self.spawn(self.clone().run_lifecycle());
        Ok(self)
    }

    async fn look_around(&self) -> Result<(), Error> {
        self.refresh_layout().await?;
        let vet = async {
            if let Err(refusal @ inkfish_ring::Error::Refused(_)) = self.ring().vet_archive().await
            {
                self.stop_because(refusal.into());
            }
        };
        tokio::join!(self.tend_labels(), self.probe_disks(), vet).1.map(drop)
    }

    /// The index, for the commands that concern nodes and ranges.
    pub fn ring(&self) -> &Ring {
        self.index.ring()
    }

    /// Resolves, with the reason, if this node must not go on.
    pub async fn stopped(&self) -> Error {
        let mut fatal = self.fatal.subscribe();
        tokio::select! {
            biased;
            Ok(error) = fatal.wait_for(Option::is_some) => error.clone().expect("waited for one"),
            error = self.ring().stopped() => error.into(),
        }
    }

    /// Stops the background work, and brings the archive wholly up to date.
    pub async fn shutdown(&self) -> Result<(), Error> {
        self.halt().await;
        Ok(self.ring().shutdown().await?)
    }

    /// Stops the background work wherever it is.
    pub(crate) async fn halt(&self) {
        self.stopping.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }

    /// Runs `task` in the background. At shutdown it is dropped at its next await.
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(self.stopping.clone().run_until_cancelled_owned(task));
    }

    pub(crate) fn stop_because(&self, error: Error) {
        self.fatal.send_replace(Some(error));
        self.stopping.cancel();
    }
}
