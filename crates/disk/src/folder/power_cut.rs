//! The shipping write path under simulated power cuts.
//!
//! The folder is real, but its syncs are only recorded. At random moments, between any two steps
//! of concurrent writers, an image is made of what POSIX lets a power cut leave: what was synced,
//! and any part of the rest. Each image must hold all that had been acknowledged, and no torn shard.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    fs::{self, File},
    io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Arc,
    thread,
};

use parking_lot::Mutex;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Folder, Handle, durable::Syncs, files::TEMPORARY, marker};
use crate::{DiskId, Error, Room};

const WRITERS: u8 = 4;
const VERSIONS: u8 = 6;

/// A sync that the drive is told to skip, to show that the check needs it.
#[derive(Clone, Copy, PartialEq)]
enum Skip {
    Nothing,
    Files,
    Shelves,
    Home,
}

/// A folder's entries. Holding the files open keeps their inode numbers from being used again.
type Entries = BTreeMap<OsString, Arc<File>>;

struct Drive {
    id: DiskId,
    home: PathBuf,
    skip: Skip,
    state: Mutex<State>,
}

struct State {
    random: ChaCha8Rng,
    /// Files are written once, so a synced one is whole.
    synced_files: BTreeMap<u64, File>,
    synced_folders: BTreeMap<PathBuf, Entries>,
    /// Each writer's last acknowledged version.
    acknowledged: [u8; WRITERS as usize],
    violations: Vec<String>,
    cuts: usize,
}

fn entries(folder: &Path) -> Entries {
    let open =
        |entry: fs::DirEntry| Some((entry.file_name(), File::open(entry.path()).ok()?.into()));
    fs::read_dir(folder).unwrap().flatten().filter_map(open).collect()
}

/// Two writers share each shelf, and so its syncs.
fn place(writer: u8) -> (String, String) {
    (format!("shelf{}", writer / 2), format!("shard{writer}"))
}

fn content(version: u8) -> Vec<u8> {
    vec![version; 100 * usize::from(version)]
}

impl Syncs for Drive {
    fn file(&self, file: &File) -> io::Result<()> {
        self.maybe_cut();
        if self.skip != Skip::Files {
            self.state.lock().synced_files.insert(file.metadata()?.ino(), file.try_clone()?);
        }
        Ok(())
    }

    fn folder(&self, folder: &Handle) -> io::Result<()> {
        let path: &Path = folder;
        // A sync owes nothing to changes made after it began.
        let before = entries(path);
        self.maybe_cut();
        if self.skip != if path == self.home { Skip::Home } else { Skip::Shelves } {
            self.state.lock().synced_folders.insert(path.into(), before);
        }
        Ok(())
    }
}

impl Drive {
    fn maybe_cut(&self) {
        thread::yield_now();
        let mut state = self.state.lock();
        if state.random.random_bool(0.3) {
            let image = tempfile::tempdir().unwrap();
            state.copy_survivors(&self.home, &image.path().join(marker::name(self.id)));
            state.check(&Folder::new(
                image.path(),
                self.id,
                None,
                Arc::new(super::durable::Kernel),
            ));
            let leftovers = image.path().join(marker::name(self.id)).join(TEMPORARY).read_dir();
            assert_eq!(leftovers.map_or(0, Iterator::count), 0);
            state.cuts += 1;
        }
    }
}

impl State {
    fn copy_survivors(&mut self, from: &Path, to: &Path) {
        fs::create_dir(to).unwrap();
        let mut survivors = self.synced_folders.get(from).cloned().unwrap_or_default();
        survivors.extend(entries(from).into_iter().filter(|_| self.random.random()));
        for (name, file) in survivors {
            let found = file.metadata().unwrap();
            if found.is_dir() {
                self.copy_survivors(&from.join(&name), &to.join(&name));
                continue;
            }
            let mut bytes = vec![0; found.len() as usize];
            std::os::unix::fs::FileExt::read_exact_at(&*file, &mut bytes, 0).unwrap();
            if !self.synced_files.contains_key(&found.ino()) {
                bytes.truncate(self.random.random_range(0..=bytes.len()));
            }
            fs::write(to.join(name), bytes).unwrap();
        }
    }

    fn check(&mut self, restarted: &Folder) {
        restarted.probe().unwrap();
        for (writer, acknowledged) in (0..).zip(self.acknowledged) {
            let (shelf, shard) = place(writer);
            let whole = |bytes: &[u8], version| version > 0 && bytes == content(version);
            match restarted.get(&shelf, &shard, 0, usize::MAX, Vec::new()) {
                Err(Error::NotFound) if acknowledged == 0 => {}
                Ok(bytes) if whole(&bytes, acknowledged) || whole(&bytes, acknowledged + 1) => {}
                found => self.violations.push(format!(
                    "{shard} was acknowledged at version {acknowledged}, and its length is {:?}",
                    found.map(|bytes| bytes.len())
                )),
            }
        }
    }
}

fn violations(seed: u64, skip: Skip) -> Vec<String> {
    let root = tempfile::tempdir().unwrap();
    let id = marker::adopt(root.path()).unwrap();
    let state = Mutex::new(State {
        random: ChaCha8Rng::seed_from_u64(seed),
        synced_files: BTreeMap::new(),
        synced_folders: BTreeMap::new(),
        acknowledged: Default::default(),
        violations: Vec::new(),
        cuts: 0,
    });
    let drive = Arc::new(Drive { id, home: root.path().join(marker::name(id)), skip, state });
    let folder = Folder::new(root.path(), id, None, drive.clone());
    let write = |writer: u8| {
        let (shelf, shard) = place(writer);
        for version in 1..=VERSIONS {
            folder.put(&shelf, &shard, &content(version), Room::Normal).unwrap();
            drive.state.lock().acknowledged[usize::from(writer)] = version;
            drive.maybe_cut();
        }
    };
    thread::scope(|scope| (0..WRITERS).for_each(|writer| _ = scope.spawn(move || write(writer))));
    let state = drive.state.lock();
    assert!(state.cuts > 0);
    state.violations.clone()
}

#[test]
fn acknowledged_writes_survive_and_none_is_torn() {
    for seed in inkfish_seeds::seeds(10) {
        assert_eq!(violations(seed, Skip::Nothing), [""; 0], "INKFISH_SEED={seed}");
    }
}

#[test]
fn the_check_fails_without_any_one_of_the_syncs() {
    for skip in [Skip::Files, Skip::Shelves, Skip::Home] {
        assert!((0..10).any(|seed| !violations(seed, skip).is_empty()));
    }
}
