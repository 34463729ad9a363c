//! Counts a folder's space: what the drive has left, what a quota allows, and writes under way.

use std::{
    fs, io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::atomic::{AtomicU64, Ordering::SeqCst},
};

use parking_lot::{Mutex, MutexGuard};
use rustix::fs::{StatVfsMountFlags, statvfs};

use crate::{Room, limits::FILE_UNIT, space::Space};

pub(super) struct Ledger {
    home: PathBuf,
    quota: Option<u64>,
    /// The bytes stored, counted at first use, and only if there is a quota.
    stored: Mutex<Option<u64>>,
    reserved: AtomicU64,
}

/// Space set aside for a write until this is dropped.
pub(crate) struct Reservation<'a> {
    reserved: &'a AtomicU64,
    len: u64,
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.reserved.fetch_sub(self.len, SeqCst);
    }
}

impl Ledger {
    pub(super) fn new(home: PathBuf, quota: Option<u64>) -> Self {
        Self { home, quota, stored: Mutex::new(None), reserved: AtomicU64::new(0) }
    }

    pub(super) fn space(&self) -> io::Result<Space> {
        self.space_beside(self.reserved.load(SeqCst))
    }

    fn space_beside(&self, reserved: u64) -> io::Result<Space> {
        let drive = statvfs(&self.home)?;
        let read_only = drive.f_flag.contains(StatVfsMountFlags::RDONLY);
        let capacity = drive.f_blocks.saturating_mul(drive.f_frsize);
        let unused = if read_only { 0 } else { drive.f_bavail.saturating_mul(drive.f_frsize) };
        let mut space = Space::new(capacity, unused.saturating_sub(reserved));
        if let Some(quota) = self.quota {
            let taken = self.stored()?.unwrap_or(0).saturating_add(reserved);
            space.capacity = capacity.min(quota);
            space.unused = space.unused.min(quota.saturating_sub(taken));
        }
        Ok(space)
    }

    pub(super) fn reserve(&self, len: u64, room: Room) -> io::Result<Reservation<'_>> {
        let len = len.next_multiple_of(FILE_UNIT);
        let others = self.reserved.fetch_add(len, SeqCst);
        let reservation = Reservation { reserved: &self.reserved, len };
        self.space_beside(others)?.admit(len, room).map_err(|_| io::ErrorKind::StorageFull)?;
        Ok(reservation)
    }

    /// Runs `change`, and counts what it does to the size of the file at `path`.
    pub(super) fn track<T>(
        &self,
        path: &Path,
        change: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<T> {
        if self.quota.is_none() {
            return change();
        }
        let size = || fs::symlink_metadata(path).map_or(0, |file| charge(&file));
        let mut stored = self.stored()?;
        let before = size();
        let result = change();
        *stored = stored.map(|stored| (stored + size()).saturating_sub(before));
        result
    }

    fn stored(&self) -> io::Result<MutexGuard<'_, Option<u64>>> {
        let mut stored = self.stored.lock();
        if stored.is_none() {
            *stored = Some(count(&self.home, &self.home.join(super::files::TEMPORARY))?);
        }
        Ok(stored)
    }
}

/// A file with holes costs what it has allocated, and any other its length.
fn charge(file: &fs::Metadata) -> u64 {
    file.len().min(file.blocks() * 512).next_multiple_of(FILE_UNIT)
}

fn count(folder: &Path, except: &Path) -> io::Result<u64> {
    let mut sum = 0;
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        match entry.metadata() {
            Ok(found) if found.is_file() => sum += charge(&found),
            Ok(found) if found.is_dir() && entry.path() != except => {
                sum += count(&entry.path(), except)?;
            }
            _ => {}
        }
    }
    Ok(sum)
}
