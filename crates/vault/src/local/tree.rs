//! Files and folders on this machine, going in and coming out whole.
//!
//! What comes out is built in a fresh folder beside its target, and renamed into place. Names
//! only lead down, and links are made last, so nothing is ever written through a link.

use std::collections::BTreeSet;
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use async_trait::async_trait;
use tempfile::TempDir;
use tokio::io::BufWriter;

use super::Lock;
use crate::catalogue::Item;
use crate::error::{Error, Result};
use crate::limits::{FILE_BUFFER, MAX_NAME, MAX_NAMES};
use crate::member::{Contents, Source, Stop, Target, Upload};
use crate::{Entry, Member, Name};

impl Member {
    /// Publishes the file or folder at `path`, in place of all at and beneath `name`. Links inside
    /// a folder are kept as links. Of owners, times and modes, only the executable bit is kept.
    pub async fn put_path(&mut self, name: &Name, path: &Path) -> Result<Vec<Entry>> {
        let (top, from, lock) = (name.clone(), path.to_owned(), self.lock.clone());
        let walked = tokio::task::spawn_blocking(move || walk(top, from, lock)).await;
        self.write(name, walked.map_err(io::Error::other).map_err(Error::at(path))??).await
    }

    /// Makes a stored file or folder at `path`, all or nothing. It replaces a file or an empty
    /// folder there, and a file goes inside a folder that exists, as with `cp`. Anything goes
    /// inside the current folder.
    pub async fn get_path(&mut self, name: &Name, path: &Path) -> Result<Vec<Entry>> {
        let mut target = Unpacking { name, path, staged: None };
        let entries = self.read(name, &mut target).await?;
        if let Some((scratch, path)) = target.staged {
            let put_in_place = || {
                fs::rename(scratch.path().join(STAGED), &path)?;
                fs::File::open(scratch.path().join(".."))?.sync_all()
            };
            put_in_place().map_err(Error::at(&path))?;
        }
        Ok(entries)
    }
}

/// All at and beneath `path`, in order of name.
fn walk(name: Name, path: PathBuf, lock: Option<Lock>) -> Result<Vec<(Name, Upload<'static>)>> {
    let top = fs::metadata(&path).map_err(Error::at(&path))?;
    let (mut uploads, mut left) = (Vec::new(), vec![(name, path, top)]);
    while let Some((name, path, metadata)) = left.pop() {
        if lock.as_ref().is_some_and(|lock| lock.is(&metadata)) {
            let folder = path.parent().unwrap_or(&path);
            return Err(refusal(folder, "it is this member's folder, with the writer's keys"));
        }
        if metadata.is_dir() {
            for entry in fs::read_dir(&path).map_err(Error::at(&path))? {
                let entry = entry.map_err(Error::at(&path))?;
                let (part, path) = (entry.file_name(), entry.path());
                let metadata = entry.metadata().map_err(Error::at(&path))?;
                let part = part.to_str().ok_or_else(|| refusal(&path, "its name is not UTF-8"))?;
                left.push((name.join(part)?, path, metadata));
                if uploads.len() + left.len() > MAX_NAMES {
                    return Err(Error::Full(format!("a put takes at most {MAX_NAMES} names")));
                }
            }
        }
        uploads.push((name, upload(path, &metadata)?));
    }
    uploads.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(uploads)
}

fn upload(path: PathBuf, metadata: &Metadata) -> Result<Upload<'static>> {
    if metadata.is_dir() {
        Ok(Upload::Folder)
    } else if metadata.is_file() {
        let executable = metadata.permissions().mode() & 0o100 != 0;
        Ok(Upload::File { len: metadata.len(), executable, contents: Contents::At(path) })
    } else if metadata.is_symlink() {
        let target = fs::read_link(&path).map_err(Error::at(&path))?;
        let target = target.to_str().filter(|target| target.len() <= MAX_NAME);
        let target =
            target.ok_or_else(|| refusal(&path, "its target is too long, or not UTF-8"))?;
        Ok(Upload::Link { target: target.into() })
    } else {
        Err(refusal(&path, "it is not a file, a folder or a link"))
    }
}

fn refusal(path: &Path, why: &str) -> Error {
    Error::Invalid(format!("{path:?} cannot go into a vault: {why}; nothing was changed"))
}

const STAGED: &str = "staged";

struct Unpacking<'a> {
    name: &'a Name,
    path: &'a Path,
    /// The folder that holds the result, and where that is to go.
    staged: Option<(TempDir, PathBuf)>,
}

impl Unpacking<'_> {
    /// Refuses, before anything is fetched, a place that the result could not be renamed to.
    fn destination(&self, is_folder: bool) -> Result<PathBuf> {
        // A link that the user names is followed.
        let mut path = fs::canonicalize(self.path)
            .or_else(|_| std::path::absolute(self.path))
            .map_err(Error::at(self.path))?;
        let is_here = std::env::current_dir().is_ok_and(|here| here == path);
        let names_folder = path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/");
        if is_here || (names_folder && !is_folder) {
            path.push(self.name.last_part());
        }
        let is_empty = |path| fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_none());
        match fs::symlink_metadata(&path) {
            Ok(old) if old.is_dir() != is_folder || (is_folder && !is_empty(&path)) => Err(
                Error::Invalid(format!("{path:?} is in the way; remove it, or choose a new path")),
            ),
            _ => Ok(path),
        }
    }
}

#[async_trait]
impl Target for Unpacking<'_> {
    async fn fill(&mut self, items: &[(Name, Item)], source: &mut Source<'_>) -> Result<(), Stop> {
        let is_folder = items.iter().any(|(name, item)| name != self.name || *item == Item::Folder);
        let destination = self.destination(is_folder)?;
        let beside = destination.parent().unwrap_or(&destination);
        let scratch = tempfile::Builder::new().prefix(".inkfish-").tempdir_in(beside);
        let scratch = scratch.map_err(|why| Error::at(beside)(why.kind().into()))?;
        let top = scratch.path().join(STAGED);
        let path_of = |name: &Name| match name.within(self.name) {
            Some("") | None => top.clone(),
            Some(rest) => top.join(rest),
        };
        // A file that was private stays so.
        let replaced = fs::metadata(&destination).ok().filter(Metadata::is_file);
        let most_rights = replaced.map_or(0o777, |old| old.permissions().mode() | 0o111);
        let mut folders = BTreeSet::new();
        for (name, item) in items {
            let path = path_of(name);
            let folder = if *item == Item::Folder { &path } else { path.parent().unwrap_or(&top) };
            if !folders.contains(folder) {
                fs::create_dir_all(folder).map_err(Error::at(&destination))?;
                let made = folder.ancestors().take_while(|above| above.starts_with(&top));
                folders.extend(made.map(Path::to_owned));
            }
            if let Item::File { extent, executable } = item {
                let mut options = tokio::fs::File::options();
                let mode = if *executable { 0o777 } else { 0o666 };
                options.write(true).create_new(true).mode(mode & most_rights);
                let mut file = options.open(&path).await.map_err(Error::at(&path))?;
                let buffer = extent.len.clamp(1, FILE_BUFFER as u64) as usize;
                source
                    .copy(extent, &mut BufWriter::with_capacity(buffer, &mut file), &destination)
                    .await?;
                file.sync_data().await.map_err(Error::at(&destination))?;
            }
        }
        for (name, item) in items {
            if let Item::Link { target } = item {
                symlink(target, path_of(name)).map_err(Error::at(&destination))?;
            }
        }
        for folder in folders {
            fs::File::open(folder)
                .and_then(|folder| folder.sync_all())
                .map_err(Error::at(&destination))?;
        }
        self.staged = Some((scratch, destination));
        Ok(())
    }
}
