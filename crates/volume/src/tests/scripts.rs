//! One story each, on the shipping driver.

use std::time::Duration;

use bytes::Bytes;
use inkfish_disk::blocks::{Cell, Version};
use rand::{Rng, RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::time::{Instant, timeout};

use super::rig::{BLOCK, Rig, disk_id};
use crate::{Change, Error, Faults, Layout, Standing, Volume, VolumeId};

pub(super) fn noise(seed: u64, len: usize) -> Bytes {
    let mut bytes = vec![0; len];
    ChaCha8Rng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes.into()
}

pub(super) async fn fill(volume: &Volume, seed: u64) -> Bytes {
    let image = noise(seed, volume.layout().size as usize);
    volume.write(0, image.clone()).await.unwrap();
    volume.close().await;
    image
}

pub(super) async fn assert_holds(volume: &Volume, image: &[u8]) {
    assert!(volume.read(0, image.len()).await.unwrap() == image, "the volume differs");
}

#[tokio::test(start_paused = true)]
async fn it_behaves_as_an_array_of_bytes() {
    let (rig, mut rng) = (Rig::new("3+2", 100, 0).await, ChaCha8Rng::seed_from_u64(0));
    let volume = rig.writer();
    let mut image = vec![0; volume.layout().size as usize];
    for step in 0..60 {
        let len = rng.random_range(0..[100, 3 * BLOCK, 30 * BLOCK][step % 3]);
        let at = rng.random_range(0..image.len() / 8);
        if rng.random_ratio(1, 3) {
            let len = if step > 50 { image.len() - at - len } else { len };
            volume.zero(at as u64, len as u64).await.unwrap();
            image[at..][..len].fill(0);
        } else {
            volume.write(at as u64, noise(step as u64, len)).await.unwrap();
            image[at..][..len].copy_from_slice(&noise(step as u64, len));
        }
        let from = at.saturating_sub(5000);
        assert!(volume.read(from as u64, len + 9000).await.unwrap() == image[from..][..len + 9000]);
    }
    assert_holds(&volume, &image).await;
    let size = image.len() as u64;
    assert_eq!(volume.read(size - 1, 2).await, Err(Error::OutOfRange(size)));
    assert_eq!(volume.zero(u64::MAX, 2).await, Err(Error::OutOfRange(size)));
    volume.close().await;
    rig.assert_quiet().await;
}

/// The rig's disks are two milliseconds away, there and back.
#[tokio::test(start_paused = true)]
async fn a_small_write_changes_1_plus_m_cells_in_two_round_trips() {
    for (code, m) in [("2+1", 1), ("4+2", 2), ("12+2", 2), ("10+4", 4), ("x5", 2)] {
        let rig = Rig::new(code, 1, 0).await;
        let volume = rig.writer();
        fill(&volume, 1).await;
        let (before, began) = (volume.inspect(0, 1).await, Instant::now());
        volume.write(BLOCK as u64, noise(2, BLOCK)).await.unwrap();
        assert_eq!(began.elapsed(), Duration::from_millis(4), "{code}");
        let after = volume.inspect(0, 1).await;
        let pairs = before[0].cells.iter().zip(&after[0].cells);
        assert_eq!(pairs.filter(|(old, new)| old != new).count(), 1 + m, "{code}");
    }
}

#[tokio::test(start_paused = true)]
async fn any_m_disks_can_die_and_return() {
    for code in ["2+1", "4+2", "x5"] {
        let scheme: crate::Scheme = code.parse().unwrap();
        let sets = 0..1_u32 << scheme.disks();
        for set in sets.filter(|set| set.count_ones() as usize == scheme.tolerance()) {
            let dead: Vec<usize> =
                (0..scheme.disks()).filter(|disk| set >> disk & 1 == 1).collect();
            let rig = Rig::new(code, 2, 0).await;
            let volume = rig.writer();
            let image = fill(&volume, 1).await;
            dead.iter().for_each(|&disk| rig.disks[disk].set_down(true));
            assert_holds(&volume, &image).await;
            let image = fill(&volume, 2).await;
            rig.disks[dead[0]].wipe();
            for &disk in &dead {
                rig.disks[disk].set_down(false);
                volume.admit(disk_id(disk), disk).await.unwrap();
            }
            volume.catch_up(&()).await.unwrap();
            assert_eq!(rig.layout().missing(), 0);
            rig.assert_quiet().await;
            assert_holds(&volume, &image).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn one_dead_disk_too_many_is_an_error_and_evicts_nobody() {
    let rig = Rig::new("4+2", 1, 0).await;
    let volume = rig.writer();
    let image = fill(&volume, 1).await;
    (0..3).for_each(|disk| rig.disks[disk].set_down(true));
    assert!(matches!(volume.read(0, 1).await, Err(Error::Unavailable(_))));
    assert_eq!(rig.layout().epoch, 1);
    (0..3).for_each(|disk| rig.disks[disk].set_down(false));
    assert_holds(&volume, &image).await;
}

#[tokio::test(start_paused = true)]
async fn writers_need_the_node_only_to_change_disks() {
    let rig = Rig::new("2+1", 1, 0).await;
    let (first, second) = (rig.writer(), rig.writer());
    rig.state.lock().node_down = true;
    let both = tokio::join!(first.write(0, "ink".into()), second.write(3, "fish".into()));
    assert_eq!(both, (Ok(()), Ok(())));
    assert_holds(&first, b"inkfish").await;
    rig.disks[0].set_down(true);
    assert!(matches!(first.write(0, "cat".into()).await, Err(Error::Unavailable(_))));
    rig.state.lock().node_down = false;
    first.write(0, "dog".into()).await.unwrap();
    assert_holds(&second, b"dogfish").await;
}

#[tokio::test(start_paused = true)]
async fn a_dead_writers_write_is_finished_or_forgotten() {
    for data_disk_dies in [false, true] {
        let rig = Rig::new("2+2", 1, 0).await;
        let (volume, doomed) = (rig.writer(), rig.writer());
        let image = fill(&doomed, 1).await;
        // Its swap lands after one millisecond, and it would send the Δs after two.
        timeout(Duration::from_millis(1), doomed.write(0, noise(2, BLOCK))).await.unwrap_err();
        tokio::time::sleep(Duration::from_millis(50)).await;
        if data_disk_dies {
            volume.change(Change::Evict { epoch: 1, disks: vec![disk_id(0)] }).await.unwrap();
            volume.admit(disk_id(0), 0).await.unwrap();
            volume.catch_up(&()).await.unwrap();
        }
        assert_eq!(volume.finish_writes().await.unwrap().rows, u64::from(!data_disk_dies));
        rig.assert_quiet().await;
        assert_holds(&volume, &if data_disk_dies { image } else { noise(2, BLOCK) }).await;
        assert!(volume.take_faults().is_empty());
    }
}

#[tokio::test(start_paused = true)]
async fn a_scrub_names_lying_and_stale_disks() {
    for (code, parity) in [("4+2", 4), ("x5", 17)] {
        let rig = Rig::new(code, 1, 0).await;
        let volume = rig.writer();
        fill(&volume, 1).await;
        let old = rig.cell(0, 0).await;
        let image = fill(&volume, 2).await;
        rig.plant(0, 0, old).await;
        rig.rot(0, parity).await;
        assert_eq!(volume.scrub(&()).await.unwrap().lost, 0);
        let stale = (disk_id(0), Faults { wrong: 0, stale: 1 });
        let wrong = (disk_id(rig.home(0, parity)), Faults { wrong: 1, stale: 0 });
        assert_eq!(volume.take_faults(), [stale, wrong].into());
        rig.assert_quiet().await;
        assert_holds(&volume, &image).await;
    }
}

#[tokio::test(start_paused = true)]
async fn no_lie_of_a_data_disk_is_read_or_reaches_parity() {
    let rig = Rig::new("4+2", 1, 0).await;
    let volume = rig.writer();
    fill(&volume, 1).await;
    let (replayed, misplaced) = (rig.cell(0, 0).await, rig.cell(0, 1).await);
    let damaged = Cell { versions: vec![Version::DAMAGED], ..Cell::default() };
    let rotten = Cell { bytes: noise(3, BLOCK), ..replayed.clone() };
    for (seed, lie) in (2..).zip([replayed, misplaced, damaged, rotten, Cell::default()]) {
        let image = fill(&volume, seed).await;
        rig.plant(0, 0, lie.clone()).await;
        assert_holds(&volume, &image).await;

        // This writer's clock is behind, so a stale disk lets it swap beneath the last write.
        rig.plant(0, 0, lie).await;
        let newcomer = rig.writer();
        newcomer.write(0, noise(seed + 100, BLOCK)).await.unwrap();
        newcomer.close().await;
        assert_holds(&volume, &noise(seed + 100, BLOCK)).await;
        volume.close().await;
        rig.assert_quiet().await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_disk_that_invents_a_version_is_evicted() {
    let rig = Rig::new("4+2", 1, 0).await;
    let volume = rig.writer();
    let image = fill(&volume, 1).await;
    let mut lie = rig.cell(0, 5).await;
    lie.versions[2].count += 1000;
    rig.plant(0, 5, lie).await;
    assert_holds(&volume, &image).await;
    assert_eq!(rig.layout().seats[5].standing, Standing::Out);
}

#[tokio::test(start_paused = true)]
async fn a_disk_that_invents_epochs_is_evicted() {
    let rig = Rig::new("2+1", 1, 0).await;
    let volume = rig.writer();
    let image = fill(&volume, 1).await;
    rig.state.lock().boaster = Some(1);
    assert_holds(&volume, &image).await;
    assert_eq!(rig.layout().seats[1].standing, Standing::Out);
}

#[tokio::test(start_paused = true)]
async fn too_much_damage_is_an_error_and_never_zeros() {
    let rig = Rig::new("4+2", 2, 0).await;
    let volume = rig.writer();
    fill(&volume, 1).await;
    for cell in [0, 1, 4] {
        rig.plant(0, cell, Cell::default()).await;
    }
    assert_eq!(volume.read(0, 1).await, Err(Error::Lost(0)));
    assert_eq!(volume.scrub(&()).await.map(|swept| (swept.rows, swept.lost)), Ok((2, 1)));
}

#[tokio::test(start_paused = true)]
async fn a_column_moves_without_losing_redundancy() {
    let rig = Rig::new("2+1", 3, 0).await;
    let volume = rig.writer();
    let image = fill(&volume, 1).await;
    volume.admit(disk_id(3), 0).await.unwrap();
    assert_eq!(rig.layout().missing(), 0);
    rig.disks[1].set_down(true);
    volume.catch_up(&()).await.unwrap();
    assert_eq!(rig.layout().seat(disk_id(0)), None);
    assert_holds(&volume, &image).await;
}

/// A listing comes in windows of places, which are not in the order of rows under X-code.
#[tokio::test(start_paused = true)]
async fn a_rebuild_finds_every_row_of_every_band() {
    for code in ["2+1", "x5"] {
        let rig = Rig::new(code, 5000, 0).await;
        let volume = rig.writer();
        let rows = [0, 63, 64, 767, 768, 819, 820, 4095, 4096, 4999];
        let ends = rows.map(|row| (row + 1) * rig.grid.row_len() - 1);
        for at in ends {
            volume.write(at, "x".into()).await.unwrap();
        }
        let spare = rig.layout().code.disks();
        volume.admit(disk_id(spare), 0).await.unwrap();
        assert_eq!(volume.catch_up(&()).await.unwrap().rows, rows.len() as u64, "{code}");
        for pair in ends.windows(2) {
            let next = volume.next_written(pair[0] + 1).await.unwrap();
            assert_eq!(next, Some(pair[1] + 1 - rig.grid.row_len()), "{code}");
        }
    }
}

#[test]
fn a_layout_has_no_more_seats_than_a_survey_can_tell_apart() {
    let first =
        Layout::new(VolumeId([0; 16]), "1+1".parse().unwrap(), 4096, 1, &[0, 1].map(disk_id));
    let join =
        |layout: Layout, disk| layout.apply(&Change::Join { disk: disk_id(disk), column: 0 });
    let full = (2..64).try_fold(first.unwrap(), join).unwrap();
    assert!(matches!(join(full, 64), Err(Error::Invalid(_))));
}

#[tokio::test(start_paused = true)]
async fn a_restored_layout_catches_up_with_the_disks() {
    let rig = Rig::new("2+1", 1, 0).await;
    let (volume, archived) = (rig.writer(), rig.layout());
    fill(&volume, 1).await;
    rig.disks[0].set_down(true);
    let image = fill(&volume, 2).await;
    rig.disks[0].set_down(false);
    rig.state.lock().layout = archived.clone();

    let rehearsal = rig.open(true);
    assert_holds(&rehearsal, &image).await;
    assert_eq!(rehearsal.write(0, "x".into()).await, Err(Error::ReadOnly));
    assert_eq!(rig.layout(), archived);

    let restored = rig.writer();
    assert_holds(&restored, &image).await;
    restored.close().await;
    rig.assert_quiet().await;
}

#[tokio::test(start_paused = true)]
async fn what_a_shrink_cuts_off_does_not_come_back() {
    let rig = Rig::new("2+1", 3, 0).await;
    let (volume, other) = (rig.writer(), rig.writer());
    let mut image = fill(&volume, 1).await.to_vec();
    volume.resize(5000).await.unwrap();
    assert_eq!(other.write(9000, "late".into()).await, Err(Error::OutOfRange(5000)));
    volume.resize(1 << 40).await.unwrap();
    image[5000..].fill(0);
    assert_holds(&volume, &image).await;
    assert_eq!(volume.next_written(image.len() as u64).await, Ok(None));
    volume.write(1 << 39, "far".into()).await.unwrap();
    assert_eq!(volume.next_written(image.len() as u64).await, Ok(Some(1 << 39)));
}
