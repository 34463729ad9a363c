//! What a node's writers to the archive share.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};
use tokio::time::Instant;

use super::Archive;
use crate::clock::Timestamp;
use crate::error::Error;
use crate::limits::{DOUBT_AFTER, SNAPSHOT_WRITERS};

pub(crate) struct Archiver {
    pub(crate) archive: Arc<dyn Archive>,
    /// The latest change in any range that this node has heard of. The cut can pass it only when
    /// every range, changed or not, is archived that far.
    newest: AtomicU64,
    /// The weight of the windows that this node has written.
    pub(super) written: AtomicU64,
    pub(super) hurry: Notify,
    pub(super) snapshots: Semaphore,
    pub(super) rounds: tokio::sync::Mutex<()>,
    failure: Mutex<Option<Failure>>,
}

struct Failure {
    why: String,
    /// When to warn, unless that is done. A store's disks are often not ready for the first try.
    warn_at: Option<Instant>,
}

impl Archiver {
    pub(crate) fn new(archive: Arc<dyn Archive>) -> Archiver {
        let (newest, written, hurry, rounds, failure) = Default::default();
        Archiver {
            archive,
            newest,
            written,
            hurry,
            snapshots: Semaphore::new(SNAPSHOT_WRITERS),
            rounds,
            failure,
        }
    }

    pub(crate) fn newest(&self) -> Timestamp {
        Timestamp(self.newest.load(Ordering::Relaxed))
    }

    pub(crate) fn learn(&self, changed: Timestamp) {
        self.newest.fetch_max(changed.0, Ordering::Relaxed);
    }

    pub(crate) fn error(&self) -> Option<String> {
        self.failure.lock().as_ref().map(|failure| failure.why.clone())
    }

    /// Remembers how a write ended, for `status`.
    pub(super) fn note<T>(&self, written: Result<T, Error>) -> Result<T, Error> {
        let mut failure = self.failure.lock();
        *failure = written.as_ref().err().map(|error| {
            let now = Instant::now();
            let mut warn_at = failure.as_ref().map_or(Some(now + DOUBT_AFTER), |old| old.warn_at);
            if warn_at.take_if(|at| *at <= now).is_some() {
                tracing::warn!("cannot write the index's archive: {error}");
            }
            Failure { why: error.to_string(), warn_at }
        });
        written
    }
}
