//! A folder's blocking operations.
//!
//! A write costs one copy and at most two syncs: the bytes go to a temporary file, which is
//! synced and renamed into place, and then its folder is synced, together with others' renames.

use std::{
    collections::{BinaryHeap, HashMap},
    fs::File,
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
    sync::Arc,
    time::Instant,
};

use bytes::Bytes;
use parking_lot::Mutex;
use rustix::{
    buffer::spare_capacity,
    fs::OFlags,
    io::{pread, retry_on_intr},
};

use super::{
    Handle,
    durable::{SharedSync, Syncs},
    marker,
    quota::Ledger,
};
use crate::{
    DiskId, Error, Listed, Room, ShardName, Usage,
    limits::{MAX_SHARD_LEN, SWEEP_INTERVAL},
    space::Space,
};

pub(super) const TEMPORARY: &str = "tmp";

pub(crate) struct Folder {
    root: PathBuf,
    id: DiskId,
    /// The marker, which holds everything else.
    home: PathBuf,
    ledger: Ledger,
    syncs: Arc<dyn Syncs>,
    home_sync: SharedSync,
    /// The subfolders whose own entries are known to be durable.
    subfolders: Mutex<HashMap<String, Arc<SharedSync>>>,
    swept: Mutex<Option<Instant>>,
}

impl Folder {
    pub(super) fn new(root: &Path, id: DiskId, quota: Option<u64>, syncs: Arc<dyn Syncs>) -> Self {
        let home = root.join(marker::name(id));
        Self {
            root: root.into(),
            id,
            ledger: Ledger::new(home.clone(), quota),
            home,
            syncs,
            home_sync: SharedSync::default(),
            subfolders: Mutex::default(),
            swept: Mutex::default(),
        }
    }

    /// Stores `bytes` as `subfolder/name`, durably and all or nothing.
    pub(crate) fn put(
        &self,
        subfolder: &str,
        name: &str,
        bytes: &[u8],
        room: Room,
    ) -> Result<(), Error> {
        self.sweep();
        self.again_if_gone(|| self.try_put(subfolder, name, bytes, room))
    }

    /// Someone may have removed a subfolder, or swept a temporary file before it was locked.
    fn again_if_gone<T>(&self, attempt: impl Fn() -> io::Result<T>) -> Result<T, Error> {
        match attempt() {
            Err(why) if why.kind() == ErrorKind::NotFound => {
                self.subfolders.lock().clear();
                attempt()
            }
            done => done,
        }
        .map_err(|why| self.explain(&why))
    }

    fn try_put(&self, subfolder: &str, name: &str, bytes: &[u8], room: Room) -> io::Result<()> {
        let reservation = self.ledger.reserve(bytes.len() as u64, room)?;
        let shared = self.make(subfolder)?;
        self.make(TEMPORARY)?;
        let home = Handle::at(&self.home)?;
        let (folder, scratch) = (home.enter(subfolder)?, home.enter(TEMPORARY)?);
        let temporary = format!("{:032x}", rand::random::<u128>());
        let mut file = scratch.open(&temporary, OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL)?;
        // The lock tells a sweep by another process that this file's writer is alive.
        _ = file.try_lock();
        let rename = || {
            self.ledger.track(&folder.join(name), || scratch.rename(&temporary, &folder, name))?;
            drop(reservation);
            Ok(())
        };
        file.write_all(bytes)
            .and_then(|()| self.syncs.file(&file))
            .and_then(|()| shared.commit(rename, || self.syncs.folder(&folder)))
            .inspect_err(|_| _ = scratch.remove(&temporary))
    }

    /// A subfolder for files that change in place, made durably if need be.
    pub(crate) fn subfolder(&self, name: &str) -> Result<Handle, Error> {
        let attempt = || self.make(name).and_then(|_| self.enter(name));
        self.again_if_gone(attempt)
    }

    fn enter(&self, subfolder: &str) -> io::Result<Handle> {
        Handle::at(&self.home)?.enter(subfolder)
    }

    /// Fails with [`Error::Full`] unless `len` more bytes fit.
    pub(crate) fn admit(&self, len: u64, room: Room) -> Result<(), Error> {
        self.ledger.reserve(len, room).map(drop).map_err(|why| self.explain(&why))
    }

    /// A folder that cannot be measured has none.
    pub(crate) fn space(&self) -> Space {
        self.ledger.space().unwrap_or_default()
    }

    /// Runs `change`, and counts against the quota what it does to the size of the file at `path`.
    pub(crate) fn track<T>(
        &self,
        path: &Path,
        change: impl FnOnce() -> io::Result<T>,
    ) -> Result<T, Error> {
        self.ledger.track(path, change).map_err(|why| self.explain(&why))
    }

    /// Makes a subfolder durable. That it exists is not enough: its maker may not have synced yet.
    fn make(&self, name: &str) -> io::Result<Arc<SharedSync>> {
        if let Some(known) = self.subfolders.lock().get(name) {
            return Ok(known.clone());
        }
        let home = Handle::at(&self.home)?;
        let make = || unless(ErrorKind::AlreadyExists, home.make_folder(name));
        self.home_sync.commit(make, || self.syncs.folder(&home))?;
        Ok(self.subfolders.lock().entry(name.into()).or_default().clone())
    }

    /// Reads up to `len` bytes of `subfolder/name` into `buffer`, which is empty.
    pub(crate) fn get(
        &self,
        subfolder: &str,
        name: &str,
        offset: u64,
        len: usize,
        buffer: Vec<u8>,
    ) -> Result<Bytes, Error> {
        let file = self.enter(subfolder).and_then(|folder| folder.open(name, OFlags::RDONLY));
        match file.and_then(|file| read_range(&file, offset, len, buffer)) {
            Err(why) if why.kind() == ErrorKind::NotFound => self.check().and(Err(Error::NotFound)),
            read => read.map_err(|why| self.explain(&why)),
        }
    }

    /// Removes files of one subfolder durably.
    pub(crate) fn remove(&self, subfolder: &str, names: &[String]) -> Result<(), Error> {
        let shared = self.subfolders.lock().get(subfolder).cloned().unwrap_or_default();
        let removed = self.enter(subfolder).and_then(|folder| {
            let unlink = |name: &String| {
                let removed = self.ledger.track(&folder.join(name), || folder.remove(name));
                unless(ErrorKind::NotFound, removed)
            };
            shared.commit(|| names.iter().try_for_each(unlink), || self.syncs.folder(&folder))
        });
        match removed {
            Err(why) if why.kind() == ErrorKind::NotFound => self.check(),
            removed => removed.map_err(|why| self.explain(&why)),
        }
    }

    pub(super) fn list(
        &self,
        shelf: u16,
        after: Option<&ShardName>,
        limit: usize,
    ) -> Result<Vec<Listed>, Error> {
        let folder = self.enter(&ShardName::shelf_name(shelf));
        let page = match folder.and_then(|folder| page(&folder, shelf, after.cloned(), limit)) {
            Err(why) if why.kind() == ErrorKind::NotFound => Vec::new(),
            page => page.map_err(|why| self.explain(&why))?,
        };
        self.check().map(|()| page)
    }

    pub(crate) fn probe(&self) -> Result<Usage, Error> {
        self.sweep();
        Ok(self.ledger.space().map_err(|why| self.explain(&why))?.usage())
    }

    /// Removes the temporary files that no live process has locked.
    fn sweep(&self) {
        let mut swept = self.swept.lock();
        if swept.is_some_and(|swept| swept.elapsed() < SWEEP_INTERVAL) {
            return;
        }
        *swept = Some(Instant::now());
        drop(swept);
        let Ok(scratch) = self.enter(TEMPORARY) else { return };
        _ = scratch.walk(|name| {
            if scratch.open(name, OFlags::RDONLY).is_ok_and(|file| file.try_lock().is_ok()) {
                _ = scratch.remove(name);
            }
        });
    }

    /// Fails unless the marker is in place.
    pub(crate) fn check(&self) -> Result<(), Error> {
        if self.home.symlink_metadata().is_ok_and(|found| found.is_dir()) {
            return Ok(());
        }
        let found = marker::identify(&self.root)?.filter(|found| *found != self.id);
        Err(marker::mismatch(format_args!("{:?}", self.root), found, self.id))
    }

    /// Classes an I/O error. A missing marker explains any other.
    pub(crate) fn explain(&self, why: &io::Error) -> Error {
        match (self.check(), why.kind()) {
            (Err(gone), _) => gone,
            (_, ErrorKind::StorageFull | ErrorKind::QuotaExceeded) => Error::Full,
            _ => Error::Down(format!("{:?}: {why}", self.root)),
        }
    }
}

fn unless(harmless: ErrorKind, result: io::Result<()>) -> io::Result<()> {
    result.or_else(|why| if why.kind() == harmless { Ok(()) } else { Err(why) })
}

fn read_range(file: &File, offset: u64, len: usize, mut bytes: Vec<u8>) -> io::Result<Bytes> {
    let left = file.metadata()?.len().saturating_sub(offset);
    let len = left.min(len.min(MAX_SHARD_LEN) as u64) as usize;
    bytes.reserve_exact(len);
    while bytes.len() < len {
        let at = offset + bytes.len() as u64;
        if retry_on_intr(|| pread(file, spare_capacity(&mut bytes), at))? == 0 {
            break;
        }
    }
    bytes.truncate(len);
    Ok(bytes.into())
}

/// The `limit` lowest shards above `after`, in memory that does not grow with the shelf.
fn page(
    folder: &Handle,
    shelf: u16,
    mut after: Option<ShardName>,
    limit: usize,
) -> io::Result<Vec<Listed>> {
    let mut page = Vec::new();
    // If all that was found has just been deleted, look further: an empty page is the end.
    while page.is_empty() {
        let mut lowest = BinaryHeap::new();
        folder.walk(|name| {
            let name = ShardName::from_file_name(shelf, name);
            lowest.extend(name.filter(|name| Some(name) > after.as_ref()));
            if lowest.len() > limit {
                lowest.pop();
            }
        })?;
        let Some(last) = lowest.peek() else { break };
        after = Some(last.clone());
        for name in lowest.into_sorted_vec() {
            match folder.len_of(&name.file_name()) {
                Ok(len) => page.push(Listed { name, len }),
                Err(why) => unless(ErrorKind::NotFound, Err(why))?,
            }
        }
    }
    Ok(page)
}
