//! One of the store's disks, with what this node has seen of its health.

use std::sync::Arc;
use std::time::Duration;

use inkfish_disk::{Disk, DiskId, Error as DiskError, Room, Usage};
use parking_lot::Mutex;
use tokio::time::{Instant, timeout};

use crate::Standing;
use crate::limits::{PROBE_WAIT, SHUN_FOR};

/// What this node has seen of a disk.
#[derive(Clone, Debug, Default)]
pub struct Health {
    /// Since when it has been down, and why. A probe that succeeds clears it.
    pub down: Option<(Instant, String)>,
    /// Its own last report of its space.
    pub usage: Option<Usage>,
    /// Reads, since this node started, that gave bytes which failed their check.
    pub bad_reads: u64,
    /// Whether it had no room at its last probe, or has refused a write for that reason since.
    pub full: bool,
    /// Whether the operator has taken it offline.
    pub offline: bool,
    /// A running mean of the time that its reads take.
    pub(crate) latency: Duration,
    shunned_until: Option<Instant>,
    reserved: u64,
}

/// A disk of this store. It is taken to be up until it is seen to be down.
pub struct Member {
    id: DiskId,
    disk: Arc<dyn Disk>,
    health: Mutex<Health>,
}

impl Member {
    /// Begins to watch `disk`.
    pub fn new(id: DiskId, disk: Arc<dyn Disk>) -> Arc<Self> {
        Arc::new(Self { id, disk, health: Mutex::default() })
    }

    /// The disk's id.
    pub fn id(&self) -> DiskId {
        self.id
    }

    /// The disk itself.
    pub fn disk(&self) -> &Arc<dyn Disk> {
        &self.disk
    }

    /// Its health now.
    pub fn health(&self) -> Health {
        self.health.lock().clone()
    }

    /// Whether it answered when last asked.
    pub fn is_up(&self) -> bool {
        self.health.lock().down.is_none()
    }

    /// How placement should count it, if a disk that is down for `dead_after` is dead.
    pub fn standing(&self, dead_after: Duration) -> Standing {
        match &self.health.lock().down {
            None => Standing::Present,
            Some((since, _)) if since.elapsed() >= dead_after => Standing::Dead,
            Some(_) => Standing::Away,
        }
    }

    /// Treats the disk as down, or stops doing so, to rehearse a failure.
    pub async fn set_offline(&self, offline: bool) {
        self.health.lock().offline = offline;
        self.probe().await;
    }

    /// Counts the disk as full while it has no more than `bytes` free, from its next probe on.
    pub fn reserve(&self, bytes: u64) {
        self.health.lock().reserved = bytes;
    }

    /// Asks the disk how it is, and returns whether it is up.
    pub async fn probe(&self) -> bool {
        let problem = match timeout(PROBE_WAIT, async { self.reach()?.probe().await }).await {
            Ok(Ok(usage)) => {
                let mut health = self.health.lock();
                if health.down.take().is_some() {
                    tracing::info!(disk = %self.id, "disk is up again");
                    health.shunned_until = None;
                }
                (health.usage, health.full) = (Some(usage), usage.free <= health.reserved);
                return true;
            }
            Ok(Err(error)) => error.to_string(),
            Err(_) => format!("no answer in {} seconds", PROBE_WAIT.as_secs()),
        };
        self.mark_down(problem);
        false
    }

    /// The disk, unless it has been taken offline.
    pub(crate) fn reach(&self) -> Result<&dyn Disk, DiskError> {
        let offline = self.health.lock().offline;
        if offline {
            Err(DiskError::Down("taken offline by the operator".into()))
        } else {
            Ok(&*self.disk)
        }
    }

    pub(crate) fn takes(&self, room: Room) -> bool {
        let health = self.health.lock();
        health.down.is_none() && (!health.full || room != Room::Normal)
    }

    pub(crate) fn is_shunned(&self) -> bool {
        self.health.lock().shunned_until.is_some_and(|until| Instant::now() < until)
    }

    pub(crate) fn latency(&self) -> Duration {
        self.health.lock().latency
    }

    pub(crate) fn note_read(&self, took: Duration) {
        let latency = &mut self.health.lock().latency;
        *latency = (*latency * 7 + took) / 8;
    }

    pub(crate) fn note_bad_read(&self) {
        self.health.lock().bad_reads += 1;
    }

    pub(crate) fn note_failed_write(&self, error: &DiskError) {
        match error {
            DiskError::Full => self.health.lock().full = true,
            _ => {
                tracing::warn!(disk = %self.id, %error, "a write failed");
                self.shun();
            }
        }
    }

    /// Keeps new stripes away for a while, from a disk that failed or lagged.
    pub(crate) fn shun(&self) {
        self.health.lock().shunned_until = Some(Instant::now() + SHUN_FOR);
    }

    fn mark_down(&self, problem: String) {
        let mut health = self.health.lock();
        if health.down.is_none() {
            tracing::warn!(disk = %self.id, problem, "disk is down");
        }
        let since = health.down.take().map_or_else(Instant::now, |(since, _)| since);
        health.down = Some((since, problem));
    }
}
