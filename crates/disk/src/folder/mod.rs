//! A folder as a disk.
//!
//! ```text
//! ROOT/inkfish-v1-ID/          the marker: a folder whose name holds the format and the disk's id
//!     0007/STRIPE.SHARD        a file for each shard, in a folder for each shelf, all in hex
//!     labels/NAME
//!     tmp/                     files being written
//! ```
//!
//! Everything lives inside the marker, and only [`marker::adopt`] ever makes one. So when a drive
//! is unmounted or swapped, even in the middle of a write, no path resolves and nothing lands on
//! the wrong drive. No descriptor is kept open, so the drive can be unmounted at any quiet moment.
//! Several processes may use one folder at once.

mod durable;
mod files;
mod handle;
pub(crate) mod marker;
#[cfg(test)]
mod power_cut;
mod quota;
#[cfg(test)]
mod tests;
mod threads;

use std::{path::Path, sync::Arc};

use async_trait::async_trait;
use bytes::Bytes;

use self::threads::Threads;
pub(crate) use self::{files::Folder, handle::Handle};
use crate::{
    Disk, DiskId, Error, Listed, Room, ShardName, Usage,
    error::within,
    limits::{
        DELETE_BATCH, MAX_LABEL_LEN, MAX_PAGE, MAX_READY_BUFFER, PROBE_DEADLINE, READ_THREADS,
        WRITE_THREADS, deadline,
    },
    name::{check_label, check_set_label},
};

const LABELS: &str = "labels";

/// Runs a [`Folder`]'s blocking calls on threads of its own, so that a drive that hangs takes no
/// thread from any other. Reads have their own threads and never queue behind a sync.
pub(crate) struct FolderDisk {
    folder: Arc<Folder>,
    readers: Threads,
    writers: Threads,
    pub(crate) columns: crate::blocks::OpenColumns,
}

impl FolderDisk {
    pub(crate) fn new(root: &Path, id: DiskId, quota: Option<u64>) -> Self {
        Self::over(Folder::new(root, id, quota, Arc::new(durable::Kernel)))
    }

    fn over(folder: Folder) -> Self {
        Self {
            folder: Arc::new(folder),
            readers: Threads::new(READ_THREADS),
            writers: Threads::new(WRITE_THREADS),
            columns: Default::default(),
        }
    }

    /// For callers that may block.
    pub(crate) fn folder(&self) -> &Arc<Folder> {
        &self.folder
    }

    /// Runs `job`, which reads up to `len` bytes, on one of the reading threads.
    pub(crate) async fn reading<T: Send + 'static>(
        &self,
        len: usize,
        job: impl FnOnce(&Folder) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let folder = self.folder.clone();
        within(deadline(len), self.readers.run(move || job(&folder))).await
    }

    /// Runs `job`, which writes up to `len` bytes, on one of the writing threads.
    pub(crate) async fn writing<T: Send + 'static>(
        &self,
        len: usize,
        job: impl FnOnce(&Folder) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let folder = self.folder.clone();
        within(deadline(len), self.writers.run(move || job(&folder))).await
    }
}

/// Runs one blocking call on a folder that is not a disk yet.
pub(crate) async fn once<T: Send + 'static>(
    job: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    within(deadline(0), Threads::new(1).run(job)).await
}

#[async_trait]
impl Disk for FolderDisk {
    fn blocks(&self) -> Option<&dyn crate::blocks::Blocks> {
        Some(self)
    }

    async fn write(&self, name: &ShardName, bytes: Bytes, room: Room) -> Result<(), Error> {
        name.check_write(&bytes)?;
        let (shelf, file) = (ShardName::shelf_name(name.shelf), name.file_name());
        self.writing(bytes.len(), move |folder| folder.put(&shelf, &file, &bytes, room)).await
    }

    async fn read(&self, name: &ShardName, offset: u64, len: u32) -> Result<Bytes, Error> {
        name.check()?;
        let (shelf, file) = (ShardName::shelf_name(name.shelf), name.file_name());
        let len = len as usize;
        // Each thread that allocates such buffers keeps megabytes of them, and folders have many threads.
        let buffer = Vec::with_capacity(len.min(MAX_READY_BUFFER));
        self.reading(len, move |folder| folder.get(&shelf, &file, offset, len, buffer)).await
    }

    async fn list(
        &self,
        shelf: u16,
        after: Option<&ShardName>,
        limit: usize,
    ) -> Result<Vec<Listed>, Error> {
        let after = after.cloned();
        self.reading(0, move |folder| folder.list(shelf, after.as_ref(), limit.min(MAX_PAGE))).await
    }

    async fn delete(&self, names: &[ShardName]) -> Result<(), Error> {
        names.iter().try_for_each(ShardName::check)?;
        let mut names = names.to_vec();
        names.sort_unstable();
        let shelves = names.chunk_by(|a, b| a.shelf == b.shelf);
        let batches: Vec<_> = shelves.flat_map(|shelf| shelf.chunks(DELETE_BATCH)).collect();
        for batch in batches {
            let shelf = ShardName::shelf_name(batch[0].shelf);
            let files: Vec<_> = batch.iter().map(ShardName::file_name).collect();
            self.writing(0, move |folder| folder.remove(&shelf, &files)).await?;
        }
        Ok(())
    }

    async fn label(&self, name: &str) -> Result<Option<Bytes>, Error> {
        check_label(name)?;
        let name = name.to_owned();
        match self
            .reading(0, move |folder| folder.get(LABELS, &name, 0, MAX_LABEL_LEN, Vec::new()))
            .await
        {
            Err(Error::NotFound) => Ok(None),
            found => found.map(Some),
        }
    }

    async fn set_label(&self, name: &str, bytes: Bytes) -> Result<(), Error> {
        check_set_label(name, &bytes)?;
        let name = name.to_owned();
        self.writing(0, move |folder| folder.put(LABELS, &name, &bytes, Room::Headroom)).await
    }

    async fn probe(&self) -> Result<Usage, Error> {
        self.writers.check()?;
        within(PROBE_DEADLINE, self.reading(0, Folder::probe)).await
    }

    fn slots(&self) -> Result<&dyn crate::slots::Slots, Error> {
        Ok(self)
    }
}
