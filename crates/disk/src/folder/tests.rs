use std::{
    fs::{self, File},
    io,
    sync::atomic::{AtomicUsize, Ordering::SeqCst},
    thread,
    time::Duration,
};

use parking_lot::RwLock;
use tempfile::tempdir;

use super::{
    durable::{SharedSync, Syncs},
    *,
};
use crate::{
    Address, adopt,
    conformance::{assert_down, get, list_all, name, open, put},
    identify,
    limits::MAX_STALL,
};

fn count(folder: impl AsRef<Path>) -> usize {
    fs::read_dir(folder).unwrap().count()
}

#[tokio::test]
async fn identifying_changes_nothing_and_racing_adopters_agree() {
    let dir = tempdir().unwrap();
    let address = Address::Folder(dir.path().join("new"));
    assert_eq!(identify(&address).await, Ok(None));
    assert_eq!(count(&dir), 0);
    let ids = futures::future::try_join_all((0..8).map(|_| adopt(&address))).await.unwrap();
    assert_eq!(ids, [identify(&address).await.unwrap().unwrap(); 8]);
}

#[test]
fn odd_folders_are_refused_by_name() {
    let dir = tempdir().unwrap();
    let failure = |path: &Path| marker::adopt(path).unwrap_err().to_string();
    fs::write(dir.path().join("file"), "").unwrap();
    assert!(failure(&dir.path().join("file")).contains("not a folder"));
    marker::adopt(dir.path()).unwrap();
    fs::create_dir(dir.path().join(marker::name(DiskId([1; 8])))).unwrap();
    assert!(failure(dir.path()).contains("holds both"));
    fs::create_dir_all(dir.path().join("newer/inkfish-v2-0101010101010101")).unwrap();
    assert!(failure(&dir.path().join("newer")).contains("upgrade"));
}

#[tokio::test]
async fn an_unmounted_or_replaced_folder_is_down_and_is_not_written_to() {
    let dir = tempdir().unwrap();
    let (mount, away) = (dir.path().join("mount"), dir.path().join("away"));
    let disk = open(&Address::Folder(mount.clone())).await;
    put(&*disk, &name(1, "kept", 0), "bytes").await.unwrap();

    fs::rename(&mount, &away).unwrap();
    assert_down(&*disk, "no marker").await;
    assert!(!mount.exists());
    fs::create_dir(&mount).unwrap();
    assert_down(&*disk, "no marker").await;
    assert_eq!(count(&mount), 0);
    let other = marker::adopt(&mount).unwrap();
    assert_down(&*disk, &format!("holds disk {other}")).await;
    assert_eq!((count(&mount), count(mount.join(marker::name(other)))), (1, 0));

    fs::remove_dir_all(&mount).unwrap();
    fs::rename(&away, &mount).unwrap();
    assert_eq!(get(&*disk, &name(1, "kept", 0)).await.unwrap(), "bytes");
    put(&*disk, &name(1, "new", 0), "bytes").await.unwrap();
}

#[tokio::test]
async fn tampering_with_the_files_harms_only_what_it_touches() {
    let dir = tempdir().unwrap();
    let id = marker::adopt(dir.path()).unwrap();
    let (home, disk) = (dir.path().join(marker::name(id)), FolderDisk::new(dir.path(), id, None));
    put(&disk, &name(1, "a", 0), "bytes").await.unwrap();
    for subfolder in ["0001", "tmp"] {
        fs::remove_dir_all(home.join(subfolder)).unwrap();
    }
    assert_eq!(get(&disk, &name(1, "a", 0)).await, Err(Error::NotFound));
    put(&disk, &name(1, "a", 0), "again").await.unwrap();

    for stranger in [".DS_Store", "6A.00", "61.0", "61.00.bak"] {
        fs::write(home.join("0001").join(stranger), "").unwrap();
    }
    assert_eq!(list_all(&disk, 1, 1).await.len(), 1);
    std::os::unix::fs::symlink(home.join("0001/61.00"), home.join("0001/62.00")).unwrap();
    assert!(get(&disk, &name(1, "b", 0)).await.is_err());
}

#[tokio::test]
async fn a_link_in_place_of_a_subfolder_or_the_marker_leads_nowhere() {
    for planted in ["", "tmp", "0001", "blocks"] {
        let (dir, outside) = (tempdir().unwrap(), tempdir().unwrap());
        let id = marker::adopt(dir.path()).unwrap();
        let home = dir.path().join(marker::name(id));
        let inside = outside.path().join(if planted.is_empty() { "0001" } else { "" });
        fs::create_dir_all(&inside).unwrap();
        fs::write(inside.join("61.00"), "precious").unwrap();
        let link: std::path::PathBuf = home.join(planted).components().collect();
        _ = fs::remove_dir(&link);
        std::os::unix::fs::symlink(outside.path(), link).unwrap();

        let (disk, shard) = (FolderDisk::new(dir.path(), id, None), name(1, "a", 0));
        _ = disk.probe().await;
        assert!(get(&disk, &shard).await.is_err());
        assert!(disk.list(1, None, 9).await.unwrap_or_default().is_empty());
        _ = put(&disk, &shard, "other").await;
        _ = disk.delete(&[shard]).await;
        assert!(planted != "blocks" || disk.folder().subfolder(planted).is_err());
        assert_eq!(fs::read(inside.join("61.00")).unwrap(), b"precious", "through {planted:?}");
        assert_eq!(count(outside.path()), 1);
    }
}

#[test]
fn a_sweep_removes_the_leftovers_of_dead_writers_only() {
    let dir = tempdir().unwrap();
    let id = marker::adopt(dir.path()).unwrap();
    let temporary = dir.path().join(marker::name(id)).join(files::TEMPORARY);
    fs::create_dir(&temporary).unwrap();
    fs::write(temporary.join("dead"), "half a shard").unwrap();
    let alive = File::create(temporary.join("alive")).unwrap();
    alive.lock().unwrap();
    FolderDisk::new(dir.path(), id, None).folder().probe().unwrap();
    assert!(temporary.join("alive").exists() && count(&temporary) == 1);
}

#[test]
fn writers_that_wait_together_share_a_sync() {
    const WRITERS: usize = 8;
    let (shared, changes, syncs) =
        (SharedSync::default(), AtomicUsize::new(0), AtomicUsize::new(0));
    let commit = || {
        let change = || {
            changes.fetch_add(1, SeqCst);
            Ok(())
        };
        let sync = || {
            while changes.load(SeqCst) < WRITERS {
                thread::yield_now();
            }
            thread::sleep(Duration::from_millis(50));
            syncs.fetch_add(1, SeqCst);
            Ok(())
        };
        shared.commit(change, sync).unwrap();
    };
    thread::scope(|scope| (0..WRITERS).for_each(|_| _ = scope.spawn(commit)));
    assert!(syncs.into_inner() <= WRITERS / 2);
}

#[test]
fn a_failed_sync_fails_every_change_that_it_may_have_dropped() {
    let shared = SharedSync::default();
    let another_writer_fails = || {
        shared.commit(|| Ok(()), || Err(io::ErrorKind::Other.into())).unwrap_err();
        Ok(())
    };
    assert!(shared.commit(another_writer_fails, || Ok(())).is_err());
    assert!(shared.commit(|| Ok(()), || Ok(())).is_ok());
}

/// A drive whose syncs wait for as long as its gate is locked.
#[derive(Default)]
struct Sticky {
    gate: RwLock<()>,
    stuck: AtomicUsize,
}

impl Syncs for Sticky {
    fn file(&self, _: &File) -> io::Result<()> {
        self.stuck.fetch_add(1, SeqCst);
        drop(self.gate.read());
        Ok(())
    }

    fn folder(&self, _: &Handle) -> io::Result<()> {
        Ok(())
    }
}

#[tokio::test]
#[expect(clippy::await_holding_lock, reason = "the lock is the hang")]
async fn a_hung_drive_holds_few_threads_and_soon_fails_fast() {
    let dirs = [tempdir().unwrap(), tempdir().unwrap()];
    let (id, drive) = (marker::adopt(dirs[0].path()).unwrap(), Arc::new(Sticky::default()));
    let hung = Arc::new(FolderDisk::over(Folder::new(dirs[0].path(), id, None, drive.clone())));
    put(&*hung, &name(1, "old", 0), "bytes").await.unwrap();
    let gate = drive.gate.write();
    drive.stuck.store(0, SeqCst);
    let mut writes = tokio::task::JoinSet::new();
    for n in 0..1000_u16 {
        let hung = hung.clone();
        writes.spawn(async move { put(&*hung, &name(1, n.to_be_bytes(), 0), "bytes").await });
    }
    while drive.stuck.load(SeqCst) < WRITE_THREADS {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }

    let healthy = open(&Address::Folder(dirs[1].path().into())).await;
    put(&*healthy, &name(1, "a", 0), "bytes").await.unwrap();
    assert_eq!(get(&*hung, &name(1, "old", 0)).await.unwrap(), "bytes");
    hung.probe().await.unwrap();

    tokio::time::pause();
    tokio::time::advance(2 * MAX_STALL).await;
    assert!(hung.probe().await.unwrap_err().to_string().contains("finished nothing"));
    assert!(writes.join_all().await.iter().all(|write| matches!(write, Err(Error::Down(_)))));
    assert_eq!(drive.stuck.load(SeqCst), WRITE_THREADS);
    tokio::time::resume();

    drop(gate);
    while put(&*hung, &name(1, "new", 0), "bytes").await.is_err() {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}
