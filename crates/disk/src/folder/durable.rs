//! Syncs, and how concurrent writers share them.

use std::{
    fs::File,
    io,
    sync::atomic::{AtomicU64, Ordering::SeqCst},
};

use parking_lot::Mutex;

use super::Handle;

/// The one door to durability, so that tests can see what a power cut would spare.
pub(super) trait Syncs: Send + Sync {
    /// Makes a file's bytes and length durable.
    fn file(&self, file: &File) -> io::Result<()>;
    /// Makes a folder's entries durable.
    fn folder(&self, folder: &Handle) -> io::Result<()>;
}

pub(super) struct Kernel;

impl Syncs for Kernel {
    fn file(&self, file: &File) -> io::Result<()> {
        file.sync_data()
    }

    fn folder(&self, folder: &Handle) -> io::Result<()> {
        folder.sync()
    }
}

/// Lets one sync of a folder serve every writer that changed it before that sync began.
#[derive(Default)]
pub(super) struct SharedSync {
    begun: AtomicU64,
    failed: AtomicU64,
    /// The number of the last sync that succeeded. Held while one runs.
    finished: Mutex<u64>,
}

impl SharedSync {
    /// Makes `change`, and returns once a sync that began after it has finished.
    pub(super) fn commit(
        &self,
        change: impl FnOnce() -> io::Result<()>,
        sync: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<()> {
        let failed = self.failed.load(SeqCst);
        change()?;
        let too_early = self.begun.load(SeqCst);
        let mut finished = self.finished.lock();
        if *finished <= too_early {
            let number = self.begun.fetch_add(1, SeqCst) + 1;
            sync().inspect_err(|_| _ = self.failed.fetch_add(1, SeqCst))?;
            *finished = number;
        }
        // A failed sync may drop the changes that it could not write, and the next then succeeds.
        if self.failed.load(SeqCst) != failed {
            return Err(io::Error::other("a sync of the folder failed"));
        }
        Ok(())
    }
}
