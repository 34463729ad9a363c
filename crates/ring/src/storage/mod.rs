//! What a node keeps on its own drive.
//!
//! A commit costs one sync of the [`log`], which all ranges share. Its rows go to a map in memory,
//! and a checkpoint moves that map to redb now and then, which frees the log. A restart opens
//! the last checkpoint and applies the log again, so its time does not grow with the index.

pub(crate) mod cell;
pub(crate) mod edit;
pub(crate) mod local;
pub(crate) mod log;
mod memory;
pub(crate) mod rows;
mod segment;
mod tree;

use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::{fs, io};

use crate::clock::Wall;
use crate::codec;
use crate::error::{Error, Fault};
use crate::limits::CHECKPOINT_BYTES;
use memory::Drive;

/// Holds the format's version. Written last, so a start that was cut short leaves no node behind.
const MARKER: &str = "format";
const ROWS: &str = "rows.redb";
const LOGS: [&str; 2] = ["log-0", "log-1"];

/// Where a node keeps its log and its rows.
#[derive(Clone)]
pub struct Storage(Kind);

#[derive(Clone)]
enum Kind {
    Folder(PathBuf),
    Memory(Arc<Drive>),
}

pub(crate) trait File: Send + Sync + 'static {
    fn len(&self) -> io::Result<u64>;
    fn set_len(&self, len: u64) -> io::Result<()>;
    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()>;
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
}

impl Storage {
    /// A folder, made if it is absent. The caller keeps other processes out of it.
    pub fn folder(path: impl Into<PathBuf>) -> Storage {
        Storage(Kind::Folder(path.into()))
    }

    /// A simulated drive. Clones share it.
    pub fn memory() -> Storage {
        Storage(Kind::Memory(Arc::new(Drive::new(Wall::System.now(), None))))
    }

    /// A simulated drive with slow syncs and frequent checkpoints, in a machine whose clock shows
    /// `time` now.
    pub fn simulated(time: crate::Timestamp, sync: std::time::Duration, checkpoint: usize) -> Self {
        Storage(Kind::Memory(Arc::new(Drive::new(time, Some((sync, checkpoint))))))
    }

    /// Whether a node has been created here.
    pub fn exists(&self) -> bool {
        match &self.0 {
            // A folder that cannot be read may hold a node, and must not be taken for empty.
            Kind::Folder(path) => fs::metadata(path.join(MARKER))
                .map_or_else(|error| error.kind() != io::ErrorKind::NotFound, |m| m.len() > 0),
            Kind::Memory(drive) => drive.open(MARKER).len().is_ok_and(|len| len > 0),
        }
    }

    /// On a simulated drive, drops or tears what is not synced. The node that was using it stops.
    pub fn power_cut(&self, seed: u64) {
        if let Kind::Memory(drive) = &self.0 {
            drive.power_cut(seed);
        }
    }

    /// On a simulated drive, makes every write that needs new space fail.
    #[cfg(test)]
    pub(crate) fn set_full(&self, full: bool) {
        if let Kind::Memory(drive) = &self.0 {
            drive.set_full(full);
        }
    }

    /// Empties the files for a new node, which [`Storage::seal`] then makes real.
    pub(crate) fn prepare(&self) -> Result<(), Error> {
        if self.exists() {
            return Err(Error::Refused("this folder already holds an index".into()));
        }
        if let Kind::Folder(path) = &self.0 {
            fs::create_dir_all(path)?;
        }
        for name in [MARKER, ROWS, LOGS[0], LOGS[1]] {
            let file = self.open(name)?;
            file.set_len(0)?;
            file.sync()?;
        }
        if let Kind::Folder(path) = &self.0 {
            for folder in fs::canonicalize(path)?.ancestors().take(2) {
                fs::File::open(folder)?.sync_all()?;
            }
        }
        Ok(())
    }

    pub(crate) fn seal(&self) -> Result<(), Error> {
        let marker = self.open(MARKER)?;
        marker.write(0, &[codec::VERSION])?;
        Ok(marker.sync()?)
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        if !self.exists() {
            return Err(Error::Refused("this folder holds no index".into()));
        }
        let mut version = [0];
        self.open(MARKER)?.read(0, &mut version)?;
        codec::check_version("the index", version[0])?;
        if self.open(ROWS)?.len()? == 0 {
            return Err(Fault(format!("the index's file {ROWS} is missing or empty")).into());
        }
        Ok(())
    }

    fn open(&self, name: &'static str) -> io::Result<Arc<dyn File>> {
        Ok(match &self.0 {
            Kind::Folder(path) => {
                let mut options = fs::File::options();
                std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
                Arc::new(options.read(true).write(true).create(true).open(path.join(name))?)
            }
            Kind::Memory(drive) => Arc::new(drive.open(name)),
        })
    }

    /// Runs work that waits for the drive: on another thread, or in a simulation on this one.
    async fn blocking<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> T {
        match &self.0 {
            Kind::Folder(_) => match tokio::task::spawn_blocking(work).await {
                Ok(done) => done,
                Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
                Err(_runtime_is_stopping) => std::future::pending().await,
            },
            Kind::Memory(_) => work(),
        }
    }

    /// Gives the bytes back, for another try.
    async fn write_and_sync(
        &self,
        file: Arc<dyn File>,
        offset: u64,
        bytes: Vec<u8>,
    ) -> (Vec<u8>, io::Result<()>) {
        let Kind::Memory(drive) = &self.0 else {
            let work = move || {
                let done = file.write(offset, &bytes).and_then(|()| file.sync());
                (bytes, done)
            };
            return self.blocking(work).await;
        };
        let written = file.write(offset, &bytes);
        // Here a power cut can tear the write.
        match drive.tuning {
            Some((sync, _)) => tokio::time::sleep(sync).await,
            None => tokio::task::yield_now().await,
        }
        (bytes, written.and_then(|()| file.sync()))
    }

    pub(crate) fn checkpoint_bytes(&self) -> usize {
        match &self.0 {
            Kind::Memory(drive) => drive.tuning.map_or(CHECKPOINT_BYTES, |(_, bytes)| bytes),
            Kind::Folder(_) => CHECKPOINT_BYTES,
        }
    }

    pub(crate) fn wall(&self) -> Wall {
        match &self.0 {
            Kind::Folder(_) => Wall::System,
            Kind::Memory(drive) => drive.wall,
        }
    }
}

impl File for fs::File {
    fn len(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        fs::File::set_len(self, len)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        self.read_exact_at(out, offset)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }
}
