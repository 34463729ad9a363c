use std::{
    fs,
    io::IoSlice,
    os::unix::fs::{FileExt, MetadataExt},
    sync::Arc,
};

use bytes::Bytes;
use rand::{Rng, RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::{Address, Daemon, DaemonOptions, Disk, MemoryDisk, Room, adopt, connect};

const VOLUME: VolumeId = VolumeId([7; 16]);
const SHAPE: Shape = Shape { block_len: 4096, members: 3 };

fn version(count: u64) -> Version {
    Version { epoch: 1, count, writer: 9 }
}

fn op(cell: u64, action: Action) -> Op {
    Op { epoch: 1, cell, room: Room::Normal, action }
}

fn swap(count: u64, byte: u8) -> Action {
    Action::Swap { version: version(count), bytes: vec![byte; SHAPE.cell_len()].into() }
}

async fn one(blocks: &dyn Blocks, op: Op) -> Outcome {
    blocks.apply(VOLUME, vec![op]).await.unwrap().remove(0)
}

async fn listed(blocks: &dyn Blocks, unsettled: bool) -> Vec<u64> {
    let (mut all, mut from) = (Vec::new(), Some(0));
    while let Some(at) = from {
        let outcome = one(blocks, op(at, Action::List { unsettled })).await;
        let Outcome::Listed { cells, next } = outcome else { panic!("{outcome:?}") };
        all.extend(cells);
        from = next;
    }
    all
}

async fn conforms(disk: &dyn Disk) {
    let blocks = disk.blocks().unwrap();
    assert_eq!(blocks.apply(VOLUME, vec![]).await, Err(Error::NotFound));
    blocks.create_column(VOLUME, SHAPE).await.unwrap();
    assert_eq!(one(blocks, op(5, Action::Read)).await, Outcome::Cell(Cell::default()));

    let nothing = Outcome::Swapped { version: Version::NONE, bytes: Bytes::new() };
    assert_eq!(one(blocks, op(5, swap(2, 1))).await, nothing);
    assert_eq!(one(blocks, op(5, swap(2, 1))).await, Outcome::Held(version(2)), "a repeat");
    assert_eq!(one(blocks, op(5, swap(1, 3))).await, Outcome::Held(version(2)), "a latecomer");

    let delta = Delta { member: 2, from: Version::NONE, to: version(2), bytes: "\x01\x02".into() };
    let (far, add) = (1 << 28, Action::Add { delta: delta.clone(), weight: 3 });
    assert_eq!(one(blocks, op(far, add.clone())).await, Outcome::Applied);
    assert_eq!(one(blocks, op(far, add)).await, Outcome::Held(version(2)));
    blocks.create_column(VOLUME, SHAPE).await.unwrap();
    let versions = vec![Version::NONE, Version::NONE, version(2)];
    let sum = Cell { versions, bytes: "\x03\x06".into(), kept: vec![delta], prior: None };
    assert_eq!(one(blocks, op(far, Action::Read)).await, Outcome::Cell(sum));

    one(blocks, op(5, Action::Settle { member: 0, version: version(2) })).await;
    assert_eq!(
        (listed(blocks, false).await, listed(blocks, true).await),
        (vec![5, far], vec![far])
    );

    let long = Action::Swap { version: version(3), bytes: vec![1; SHAPE.cell_len() + 1].into() };
    for bad in [op(5, long), op(u64::MAX, Action::Read)] {
        assert!(matches!(blocks.apply(VOLUME, vec![bad]).await, Err(Error::Invalid(_))));
    }
    one(blocks, Op { epoch: 2, ..op(0, Action::Peek) }).await;
    assert_eq!(one(blocks, op(5, swap(4, 1))).await, Outcome::Stale(2));

    blocks.delete_column(VOLUME).await.unwrap();
    blocks.delete_column(VOLUME).await.unwrap();
    assert_eq!(blocks.apply(VOLUME, vec![]).await, Err(Error::NotFound));
}

async fn folder(dir: &tempfile::TempDir) -> Arc<dyn Disk> {
    let address = Address::Folder(dir.path().into());
    connect(&address, adopt(&address).await.unwrap())
}

async fn daemon(dir: &tempfile::TempDir, quota: Option<u64>) -> Arc<dyn Disk> {
    let options = DaemonOptions { quota, ..DaemonOptions::default() };
    let daemon = Daemon::open(dir.path(), options).await.unwrap();
    let disk = connect(daemon.address(), daemon.id());
    tokio::spawn(daemon.serve());
    disk
}

#[tokio::test]
async fn every_kind_of_disk_follows_the_rules() {
    let dirs = [(); 2].map(|()| tempfile::tempdir().unwrap());
    conforms(&MemoryDisk::new(1 << 20)).await;
    conforms(&*folder(&dirs[0]).await).await;
    conforms(&*daemon(&dirs[1], None).await).await;
}

#[tokio::test]
async fn a_closed_column_is_thin_and_keeps_its_cells() {
    let dir = tempfile::tempdir().unwrap();
    let disk = folder(&dir).await;
    disk.blocks().unwrap().create_column(VOLUME, SHAPE).await.unwrap();
    let settle = Action::Settle { member: 0, version: version(1) };
    let ops = [3, 1 << 30].map(|cell| [op(cell, swap(1, 5)), op(cell, settle.clone())]);
    disk.blocks().unwrap().apply(VOLUME, ops.concat()).await.unwrap();
    drop(disk);

    let disk = folder(&dir).await;
    let blocks = disk.blocks().unwrap();
    while blocks.apply(VOLUME, vec![]).await.is_err() {}
    assert_eq!(listed(blocks, false).await, [3, 1 << 30]);
    let Outcome::Cell(cell) = one(blocks, op(1 << 30, Action::Read)).await else { panic!() };
    assert_eq!((&cell.bytes[..], cell.kept.len()), (swap(1, 5).payload(), 0));
    let marker = fs::read_dir(dir.path()).unwrap().next().unwrap().unwrap().path();
    let files = fs::read_dir(marker.join("blocks")).unwrap();
    let used: u64 = files.map(|file| file.unwrap().metadata().unwrap().blocks() * 512).sum();
    assert!(used < 256 * 1024, "{used} bytes for two blocks");

    let heads = marker.join(format!("blocks/{VOLUME}.heads"));
    fs::File::options().write(true).open(heads).unwrap().write_all_at(b"rot", 3 * 120).unwrap();
    assert_eq!(one(blocks, op(3, swap(2, 6))).await, Outcome::Held(Version::DAMAGED));

    fs::remove_dir_all(marker).unwrap();
    let gone = blocks.apply(VOLUME, vec![op(3, swap(2, 6))]).await;
    assert!(matches!(gone, Err(Error::Down(_))), "open files are no proof of a disk: {gone:?}");
}

#[tokio::test]
async fn a_full_disk_refuses_new_blocks_and_takes_overwrites() {
    let dir = tempfile::tempdir().unwrap();
    let disk = daemon(&dir, Some(256 * 1024)).await;
    let blocks = disk.blocks().unwrap();
    blocks.create_column(VOLUME, SHAPE).await.unwrap();
    let mut written = 0;
    while one(blocks, op(written, swap(1, 1))).await != Outcome::Full {
        written += 1;
        assert!(written < 64, "the quota was passed");
    }
    assert!(matches!(one(blocks, op(0, swap(2, 2))).await, Outcome::Swapped { .. }));
}

#[tokio::test]
async fn a_busy_journal_leaves_the_headroom_for_mending() {
    let dir = tempfile::tempdir().unwrap();
    let disk = daemon(&dir, Some(256 * 1024)).await;
    let blocks = disk.blocks().unwrap();
    blocks.create_column(VOLUME, SHAPE).await.unwrap();
    for count in 1..=100 {
        let settle = Action::Settle { member: 0, version: version(count) };
        blocks.apply(VOLUME, vec![op(0, swap(count, 1)), op(0, settle)]).await.unwrap();
        if count % 10 == 0 {
            let mended = one(blocks, Op { room: Room::Headroom, ..op(count, swap(1, 1)) }).await;
            assert!(matches!(mended, Outcome::Swapped { .. }), "{mended:?} after {count} writes");
        }
    }
}

#[tokio::test]
async fn a_column_beyond_the_most_open_waits_for_an_idle_one() {
    let dir = tempfile::tempdir().unwrap();
    let disk = folder(&dir).await;
    let ids = (0..=limits::MAX_OPEN).map(|number| VolumeId((number as u128).to_be_bytes()));
    let deletions = ids.map(|id| disk.blocks().unwrap().delete_column(id));
    futures::future::try_join_all(deletions).await.unwrap();
}

fn random_action(rng: &mut ChaCha8Rng, cell: &Cell, count: u64) -> Action {
    let mut bytes = vec![0; [30, 700, SHAPE.cell_len()][rng.random_range(0..3)]];
    rng.fill_bytes(&mut bytes);
    let (bytes, member, to) = (Bytes::from(bytes), rng.random_range(0..3), version(count));
    let versions = cell.versions.clone();
    match rng.random_range(0..20) {
        0 => Action::Install { expected: versions, versions: vec![to], bytes },
        1 => Action::Swap { version: to, bytes },
        2 => Action::Add {
            delta: Delta { member, from: cell.version(member), to, bytes },
            weight: 7,
        },
        3 => Action::Thaw { versions, deltas: vec![Delta { member, from: to, to, bytes }] },
        4 => Action::Undo { versions },
        5..9 => Action::Overwrite { version: to, bytes },
        9..13 => Action::Recode { from: versions, to: vec![to; 3], bytes },
        _ => Action::Settle { member, version: cell.version(member) },
    }
}

/// A cell is as the rules say after its acknowledged actions, or some time after that. The rules
/// are applied in memory too, so this also shows that a placed cell follows them.
#[tokio::test]
async fn a_power_cut_at_any_step_loses_nothing_acknowledged() {
    for seed in inkfish_seeds::seeds(12) {
        let (mut rng, blocks) = (ChaCha8Rng::seed_from_u64(seed), MemoryBlocks::default());
        blocks.create_column(VOLUME, SHAPE).await.unwrap();
        // For each cell, the states that a power cut could leave. The last is the current one.
        let mut states = vec![vec![Cell::default()]; 3];
        for count in 1..200 {
            blocks.cut_power_after(rng.random_range(0..16), rng.random());
            let place = rng.random_range(0..states.len());
            let mut cell = states[place].last().unwrap().clone();
            let action = random_action(&mut rng, &cell, count);
            let outcome = cell.apply(&action);
            states[place].push(cell);
            let durable = outcome.is_change() && !matches!(action, Action::Settle { .. });
            let ops = vec![op(place as u64, action), op(place as u64, Action::Peek)];
            let mut cut = true;
            if let Ok(outcomes) = blocks.apply(VOLUME, ops).await {
                let peeked = states[place].last_mut().unwrap().apply(&Action::Peek);
                assert_eq!(outcomes, [outcome, peeked], "seed {seed}, call {count}");
                states.iter_mut().filter(|_| durable).for_each(|s| _ = s.drain(..s.len() - 1));
                cut = rng.random_ratio(1, 4);
                if cut {
                    blocks.checkpoint();
                }
            }
            blocks.cut_power_after(u32::MAX, 0);
            for (place, states) in (0..).zip(&mut states) {
                let Outcome::Cell(found) = one(&blocks, op(place, Action::Read)).await else {
                    panic!()
                };
                let allowed = if cut { &states[..] } else { &states[states.len() - 1..] };
                assert!(allowed.contains(&found), "seed {seed}, call {count}");
                states.push(found);
            }
        }
    }
}

/// A second power cut can supply the sectors that the first one withheld.
#[test]
fn a_torn_journal_cannot_become_whole_after_later_writes() {
    use journal::{Entry, Journal};
    use medium::{Medium, Part};

    let files = memory::Files::default();
    let flip = || {
        let mut byte = [0];
        files.read(Part::OddJournal, 12, &mut byte).unwrap();
        files.write(Part::OddJournal, 12, &mut [IoSlice::new(&[!byte[0]])]).unwrap();
    };
    for generation in 0..2 {
        Journal::begin(generation, SHAPE).commit(&files).unwrap();
    }
    flip();
    let (mut journal, _) = Journal::recover(&files).unwrap().unwrap();
    journal.record(&Entry::Epoch(7));
    journal.commit(&files).unwrap();
    flip();
    assert!(matches!(Journal::recover(&files).unwrap().unwrap().1[..], [Entry::Epoch(7)]));
}

#[tokio::test]
async fn a_failed_sync_does_not_cost_later_writes() {
    let blocks = MemoryBlocks::default();
    blocks.create_column(VOLUME, SHAPE).await.unwrap();
    one(&blocks, op(0, swap(1, 1))).await;
    blocks.fail_next_sync();
    blocks.apply(VOLUME, vec![op(1, swap(1, 2))]).await.unwrap_err();
    one(&blocks, op(2, swap(1, 3))).await;
    blocks.cut_power_after(0, 0);
    blocks.apply(VOLUME, vec![op(3, swap(1, 4))]).await.unwrap_err();
    assert_eq!(listed(&blocks, false).await, [0, 1, 2]);
}

#[tokio::test]
async fn bulk_writes_pass_by_the_journal_and_give_back_the_old_space() {
    const CELLS: u64 = 64;
    let dir = tempfile::tempdir().unwrap();
    let disk = folder(&dir).await;
    let blocks = disk.blocks().unwrap();
    blocks.create_column(VOLUME, SHAPE).await.unwrap();
    for count in [1, 2] {
        let (version, bytes) = (version(count), Bytes::from(vec![count as u8; SHAPE.cell_len()]));
        for action in [Action::Overwrite { version, bytes }, Action::Settle { member: 0, version }]
        {
            let ops = (0..CELLS).map(|cell| op(cell, action.clone())).collect();
            assert!(blocks.apply(VOLUME, ops).await.unwrap().iter().all(Outcome::is_change));
        }
    }
    let marker = fs::read_dir(dir.path()).unwrap().next().unwrap().unwrap().path();
    let used = |suffix| {
        let file = fs::metadata(marker.join(format!("blocks/{VOLUME}.{suffix}"))).unwrap();
        file.blocks() * 512 / u64::from(SHAPE.block_len)
    };
    assert!(used("even") < CELLS / 4 && used("bodies") >= CELLS && used("twins") >= CELLS);

    drop(disk);
    let disk = folder(&dir).await;
    while disk.blocks().unwrap().apply(VOLUME, vec![]).await.is_err() {}
    assert!(used("bodies") < CELLS / 4 || cfg!(not(target_os = "linux")));
    let cell = Cell::new(vec![version(2)], vec![2; SHAPE.cell_len()].into());
    assert_eq!(one(disk.blocks().unwrap(), op(9, Action::Read)).await, Outcome::Cell(cell));
}
