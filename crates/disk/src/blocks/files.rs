//! A column's files in a folder: `blocks/VOLUME.heads`, `.bodies`, `.twins`, `.even` and `.odd`.

use std::{
    fs::{self, File},
    io::{self, IoSlice},
    os::unix::fs::MetadataExt,
    path::PathBuf,
    sync::Arc,
    thread,
};

use rustix::{
    fs::{OFlags, SeekFrom},
    io::{Errno, retry_on_intr},
};

use super::{
    VolumeId,
    limits::{LOCK_PAUSE, LOCK_TRIES},
    medium::{Medium, Part},
};
use crate::folder::{Folder, Handle};

pub(super) const SUBFOLDER: &str = "blocks";

/// In the order of [`Part`].
pub(super) fn names(volume: VolumeId) -> [String; 5] {
    ["heads", "bodies", "twins", "even", "odd"].map(|suffix| format!("{volume}.{suffix}"))
}

pub(super) struct Files {
    folder: Arc<Folder>,
    parts: Vec<(PathBuf, File)>,
}

impl Files {
    /// Opens the files in `dir`, and locks them against other processes until they are dropped.
    pub(super) fn open(
        folder: &Arc<Folder>,
        dir: &Handle,
        volume: VolumeId,
        create: bool,
    ) -> io::Result<Self> {
        let mut flags = OFlags::RDWR;
        flags.set(OFlags::CREATE, create);
        let mut parts = Vec::new();
        for name in names(volume) {
            parts.push((dir.join(&name), dir.open(&name, flags)?));
        }
        if create {
            dir.sync()?;
        }
        for _ in 0..LOCK_TRIES {
            match parts[0].1.try_lock() {
                Ok(()) => return Ok(Self { folder: folder.clone(), parts }),
                Err(fs::TryLockError::WouldBlock) => thread::sleep(LOCK_PAUSE),
                Err(fs::TryLockError::Error(why)) => return Err(why),
            }
        }
        Err(io::Error::other("another process is using a volume there; share it through a daemon"))
    }

    /// Whether the open files are still the folder's, and not removed or swapped since.
    pub(super) fn in_place(&self) -> bool {
        let (path, file) = &self.parts[0];
        let identity = |found: fs::Metadata| (found.dev(), found.ino());
        let named = fs::symlink_metadata(path).map(identity);
        named.is_ok_and(|named| file.metadata().is_ok_and(|open| identity(open) == named))
    }

    fn file(&self, part: Part) -> &File {
        &self.parts[part as usize].1
    }

    fn change(&self, part: Part, change: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
        let (path, file) = &self.parts[part as usize];
        self.folder.track(path, || Ok(change(file))).map_err(io::Error::other)?
    }
}

impl Medium for Files {
    fn read(&self, part: Part, mut at: u64, mut bytes: &mut [u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            match retry_on_intr(|| rustix::io::pread(self.file(part), &mut *bytes, at))? {
                0 => break,
                len => (at, bytes) = (at + len as u64, &mut bytes[len..]),
            }
        }
        bytes.fill(0);
        Ok(())
    }

    fn write(&self, part: Part, mut at: u64, mut pieces: &mut [IoSlice]) -> io::Result<()> {
        self.change(part, |file| {
            while !pieces.is_empty() {
                let len = retry_on_intr(|| rustix::io::pwritev(file, pieces, at))?;
                if len == 0 {
                    return Err(io::ErrorKind::WriteZero.into());
                }
                IoSlice::advance_slices(&mut pieces, len);
                at += len as u64;
            }
            Ok(())
        })
    }

    fn sync(&self, part: Part) -> io::Result<()> {
        self.file(part).sync_data()
    }

    fn discard(&self, part: Part, at: u64, len: u64) {
        _ = self.change(part, |file| punch(file, at, len));
    }

    fn truncate(&self, part: Part, len: u64) -> io::Result<()> {
        self.change(part, |file| file.set_len(len))
    }

    fn next_data(&self, part: Part, at: u64) -> io::Result<Option<u64>> {
        match rustix::fs::seek(self.file(part), SeekFrom::Data(at)) {
            Ok(found) => Ok(Some(found)),
            Err(Errno::NXIO) => Ok(None),
            // A file system that cannot tell holes from data.
            Err(_) => Ok((at < self.file(part).metadata()?.len()).then_some(at)),
        }
    }
}

fn punch(file: &File, at: u64, len: u64) -> io::Result<()> {
    cfg_select! {
        target_os = "linux" => {
            use rustix::fs::FallocateFlags as Flags;
            Ok(rustix::fs::fallocate(file, Flags::PUNCH_HOLE | Flags::KEEP_SIZE, at, len)?)
        }
        _ => {
            _ = (file, at, len);
            Err(io::ErrorKind::Unsupported.into())
        }
    }
}
