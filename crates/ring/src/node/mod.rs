//! One node: its replicas, what it knows of its peers, and its tasks.

pub(crate) mod host;
pub(crate) mod lull;
pub(crate) mod message;
pub(crate) mod peers;
pub(crate) mod replica;
pub(crate) mod report;
pub(crate) mod start;
mod watch;

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::archive::archiver::Archiver;
use crate::clock::Clock;
use crate::config::{Config, Settings};
use crate::directory::Directory;
use crate::error::Error;
use crate::machine::Machine;
use crate::raft::network::Arriving;
use crate::range::RangeId;
use crate::route::cache::Routes;
use crate::route::send::Awaited;
use crate::storage::local::Local;
use crate::storage::log::{Identity, Record};
use crate::transport::{NodeId, Service};
use peers::Peers;
use replica::Replica;

pub(crate) struct Node {
    pub(crate) id: NodeId,
    /// Tells this ring's messages from those of another, such as a restored copy.
    pub(crate) ring: u64,
    pub(crate) boot: u64,
    pub(crate) config: Config,
    pub(crate) machine: Arc<dyn Machine>,
    pub(crate) local: Arc<Local>,
    pub(crate) clock: Arc<Clock>,
    pub(crate) archiver: Archiver,
    directory: RwLock<Arc<Directory>>,
    replicas: RwLock<BTreeMap<RangeId, Arc<Replica>>>,
    /// Held while a replica is added or removed.
    hosting: tokio::sync::Mutex<()>,
    /// Held while ranges are revived.
    pub(crate) reviving: tokio::sync::Mutex<()>,
    /// Held while one of them is founded here.
    pub(crate) founding: tokio::sync::Mutex<()>,
    pub(crate) arriving: Mutex<BTreeMap<RangeId, Arriving>>,
    pub(crate) peers: Mutex<Peers>,
    pub(crate) routes: Mutex<Routes>,
    pub(crate) awaited: Mutex<Awaited>,
    pub(crate) services: RwLock<BTreeMap<u8, Arc<dyn Service>>>,
    rng: Mutex<ChaCha8Rng>,
    pub(crate) stop: CancellationToken,
    pub(crate) tasks: TaskTracker,
    why_stopped: OnceLock<Error>,
}

impl Node {
    pub(crate) fn directory(&self) -> Arc<Directory> {
        self.directory.read().clone()
    }

    pub(crate) fn settings(&self) -> Settings {
        self.directory.read().settings
    }

    pub(crate) fn is_alone(&self) -> bool {
        self.directory.read().members.keys().all(|&member| member == self.id)
    }

    pub(crate) fn is_removed(&self) -> bool {
        self.directory.read().removed.contains(&self.id)
    }

    /// Takes in what another copy of the directory knows.
    pub(crate) fn learn(&self, other: &Directory) {
        let mut directory = self.directory.write();
        if directory.stamp() == other.stamp() {
            return;
        }
        let merged = directory.merged(other);
        if merged != **directory {
            let lists_change = merged.settings.successors != directory.settings.successors;
            let old = std::mem::replace(&mut *directory, Arc::new(merged.clone()));
            let (ring, node, boot) = (self.ring, self.id, self.boot);
            let identity = Identity { ring, node, boot, directory: merged };
            // If it is now alone, what the others archived must not pass for a newer folder's.
            let now = self.config.storage.wall().now().max(self.clock.last());
            self.local.log.record([Record::Clock(now), Record::Identity(identity)], || {});
            drop(directory);
            self.forget_moved(&old);
            for replica in self.replicas() {
                replica.kick();
                if lists_change {
                    replica.stabilise.notify_one();
                }
            }
        }
    }

    pub(crate) fn replica(&self, range: RangeId) -> Option<Arc<Replica>> {
        self.replicas.read().get(&range).cloned()
    }

    pub(crate) fn replicas(&self) -> Vec<Arc<Replica>> {
        self.replicas.read().values().cloned().collect()
    }

    pub(crate) fn random(&self) -> u64 {
        self.rng.lock().random()
    }

    /// Between `base` and twice as long.
    pub(crate) fn jitter(&self, base: Duration) -> Duration {
        base.mul_f64(self.rng.lock().random_range(1.0..2.0))
    }

    /// Runs a task until it ends or the node stops.
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.spawn_until(&self.stop, task);
    }

    pub(crate) fn spawn_until(
        &self,
        stop: &CancellationToken,
        task: impl Future<Output = ()> + Send + 'static,
    ) {
        self.tasks.spawn(stop.clone().run_until_cancelled_owned(Box::pin(task)));
    }

    /// Stops every task. What is acknowledged is already on the drive.
    pub(crate) fn halt(&self, why: Error) {
        if self.why_stopped.set(why.clone()).is_ok() && why != Error::Stopped {
            tracing::error!("the index has stopped: {why}");
        }
        self.stop.cancel();
        self.tasks.close();
        // Services and replicas point back at the node.
        let services = std::mem::take(&mut *self.services.write());
        let replicas = std::mem::take(&mut *self.replicas.write());
        drop((services, replicas));
    }

    pub(crate) fn why_stopped(&self) -> Error {
        self.why_stopped.get().cloned().unwrap_or(Error::Stopped)
    }
}

/// Gives work a deadline. `what` completes "... took too long".
pub(crate) async fn within<T>(
    wait: Duration,
    what: &str,
    work: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    let done = tokio::time::timeout(wait, work).await;
    done.unwrap_or_else(|_| Err(Error::unavailable(format!("{what} took too long"))))
}
