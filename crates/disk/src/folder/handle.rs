//! An open folder, inside which no link is followed.
//!
//! Whoever holds the drive may replace any file or subfolder with a link, even between two calls.
//! By path, a delete would then reach the node's own files, or another disk's.

use std::{
    fs::File,
    io,
    ops::Deref,
    path::{Path, PathBuf},
};

use rustix::fs::{AtFlags, CWD, Dir, Mode, OFlags, mkdirat, openat, renameat, statat, unlinkat};

/// `NONBLOCK`, because the holder may also plant a pipe that never answers.
const WARY: OFlags = OFlags::CLOEXEC.union(OFlags::NOFOLLOW).union(OFlags::NONBLOCK);

pub(crate) struct Handle {
    folder: File,
    path: PathBuf,
}

impl Handle {
    /// Links are followed on the way to the last name of `path`: those are the operator's.
    pub(super) fn at(path: &Path) -> io::Result<Self> {
        let folder = openat(CWD, path, WARY | OFlags::DIRECTORY, Mode::empty())?.into();
        Ok(Self { folder, path: path.into() })
    }

    pub(super) fn enter(&self, name: &str) -> io::Result<Self> {
        Ok(Self { folder: self.open(name, OFlags::DIRECTORY)?, path: self.path.join(name) })
    }

    /// Opens a file in this folder, for reading unless `flags` say more.
    pub(crate) fn open(&self, name: &str, flags: OFlags) -> io::Result<File> {
        Ok(openat(&self.folder, name, WARY | flags, Mode::from_raw_mode(0o666))?.into())
    }

    pub(super) fn make_folder(&self, name: &str) -> io::Result<()> {
        Ok(mkdirat(&self.folder, name, Mode::from_raw_mode(0o777))?)
    }

    pub(super) fn rename(&self, name: &str, to: &Self, new_name: &str) -> io::Result<()> {
        Ok(renameat(&self.folder, name, &to.folder, new_name)?)
    }

    pub(crate) fn remove(&self, name: &str) -> io::Result<()> {
        Ok(unlinkat(&self.folder, name, AtFlags::empty())?)
    }

    pub(super) fn len_of(&self, name: &str) -> io::Result<u64> {
        Ok(statat(&self.folder, name, AtFlags::SYMLINK_NOFOLLOW)?.st_size as u64)
    }

    /// Shows `visit` each name that is text and not hidden.
    pub(super) fn walk(&self, mut visit: impl FnMut(&str)) -> io::Result<()> {
        for entry in Dir::read_from(&self.folder)? {
            entry?.file_name().to_str().ok().filter(|name| !name.starts_with('.')).map(&mut visit);
        }
        Ok(())
    }

    /// Makes the folder's entries durable.
    pub(crate) fn sync(&self) -> io::Result<()> {
        self.folder.sync_all()
    }
}

/// Where it was when it was opened. That serves to measure a file, and never to change one.
impl Deref for Handle {
    type Target = Path;

    fn deref(&self) -> &Path {
        &self.path
    }
}
