//! Writes of whole rows that are cut short, beside dead and lying disks.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use inkfish_disk::blocks::{Action, Cell, Outcome};
use tokio::time::{Instant, sleep, timeout};

use super::{
    rig::{BLOCK, Rig, disk_id},
    scripts::{assert_holds, fill, noise},
};
use crate::{Change, Error};

use crate::protocol::{Ask, Intent, Job, Step, Verdict};

/// A row of 4+2 whose writer died with its blocks on the data disks and these `parities` recoded.
/// Returns the old bytes and the new.
async fn abandoned(parities: &[usize]) -> (Arc<Rig>, Bytes, Bytes) {
    let rig = Rig::new("4+2", 1, 0).await;
    let doomed = rig.writer();
    let (old, new) = (fill(&doomed, 1).await, noise(2, 4 * BLOCK));
    // The recodes are sent after two milliseconds, and answered after four.
    timeout(Duration::from_millis(3), doomed.write(0, new.clone())).await.unwrap_err();
    sleep(Duration::from_millis(50)).await;
    for parity in [4, 5].into_iter().filter(|parity| !parities.contains(parity)) {
        let versions = rig.cell(0, parity).await.versions;
        assert_eq!(rig.act(0, parity, Action::Undo { versions }).await, Outcome::Applied);
    }
    (rig, old, new)
}

/// The first two blocks of one image, and the rest of another.
fn spliced(first: &[u8], rest: &[u8]) -> Vec<u8> {
    [&first[..2 * BLOCK], &rest[2 * BLOCK..]].concat()
}

#[tokio::test(start_paused = true)]
async fn it_takes_two_round_trips() {
    for code in ["2+1", "4+2", "10+4", "x5"] {
        let rig = Rig::new(code, 1, 0).await;
        let (volume, began) = (rig.writer(), Instant::now());
        volume.write(0, noise(1, rig.grid.row_len() as usize)).await.unwrap();
        assert_eq!(began.elapsed(), Duration::from_millis(4), "{code}");
        assert!(rig.cell(0, rig.grid.blocks()).await.prior.is_some(), "{code} was not recoded");
        volume.close().await;
        rig.assert_quiet().await;
    }
}

#[tokio::test(start_paused = true)]
async fn an_abandoned_write_is_finished() {
    for parities in [&[][..], &[4], &[4, 5]] {
        let (rig, _, new) = abandoned(parities).await;
        let volume = rig.writer();
        assert_eq!(volume.finish_writes().await.unwrap().rows, 1);
        rig.assert_quiet().await;
        assert_holds(&volume, &new).await;
        assert!(volume.take_faults().is_empty());
    }
}

#[tokio::test(start_paused = true)]
async fn blocks_that_die_with_their_disks_go_back_unless_every_parity_has_them() {
    for (parities, passive) in [(&[4][..], false), (&[4], true), (&[4, 5], false), (&[4, 5], true)]
    {
        let (rig, old, new) = abandoned(parities).await;
        [0, 1].into_iter().for_each(|disk| rig.disks[disk].set_down(true));
        let (volume, first) = (rig.open(passive), if parities.len() == 2 { &new } else { &old });
        assert_holds(&volume, &spliced(first, &new)).await;
        assert_eq!(rig.cell(0, 4).await.prior.is_some(), passive);
        assert!(volume.take_faults().is_empty());
    }
}

#[tokio::test(start_paused = true)]
async fn its_writer_is_fenced_before_a_write_is_undone() {
    let (rig, old, new) = abandoned(&[4]).await;
    rig.rot(0, 0).await;
    rig.rot(0, 1).await;
    let volume = rig.writer();
    assert_holds(&volume, &spliced(&old, &new)).await;
    assert_eq!((rig.layout().epoch, rig.layout().missing()), (3, 0));
    assert!(volume.take_faults().into_keys().eq([0, 1].map(disk_id)));
}

/// It may have been acknowledged, so the old bytes would be wrong.
#[tokio::test(start_paused = true)]
async fn a_write_that_every_parity_has_is_never_undone() {
    let (rig, ..) = abandoned(&[4, 5]).await;
    for block in 0..3 {
        let Cell { bytes, kept, .. } = rig.cell(0, block).await;
        let old = inkfish_disk::blocks::sum([(1, &bytes[..]), (1, &kept[0].bytes)]);
        rig.plant(0, block, Cell::new(vec![kept[0].from], old)).await;
    }
    let volume = rig.writer();
    volume.change(Change::Pass { epoch: 2 }).await.unwrap();
    assert_eq!(volume.read(0, 1).await, Err(Error::Lost(0)));
}

#[tokio::test(start_paused = true)]
async fn a_parity_that_invents_a_recode_is_taken_back() {
    let rig = Rig::new("4+2", 1, 0).await;
    let volume = rig.writer();
    let image = fill(&volume, 1).await;
    let from = rig.cell(0, 4).await.versions;
    let mut to = from.clone();
    to.iter_mut().for_each(|version| version.count += 1000);
    rig.act(0, 4, Action::Recode { from, to, bytes: noise(2, BLOCK) }).await;
    assert_holds(&volume, &image).await;
    volume.close().await;
    rig.assert_quiet().await;
}

#[tokio::test(start_paused = true)]
async fn a_parity_that_missed_a_settle_keeps_the_next_write_from_freezing_the_other() {
    let rig = Rig::new("4+2", 1, 0).await;
    let (doomed, old, new) = (rig.writer(), noise(1, 4 * BLOCK), noise(2, 4 * BLOCK));
    doomed.write(0, old.clone()).await.unwrap();
    rig.state.lock().cuts.insert((1, 4));
    doomed.close().await;
    rig.state.lock().cuts.clear();
    timeout(Duration::from_millis(3), doomed.write(0, new.clone())).await.unwrap_err();
    sleep(Duration::from_millis(50)).await;
    [0, 1].into_iter().for_each(|disk| rig.disks[disk].set_down(true));
    assert_holds(&rig.writer(), &spliced(&old, &new)).await;
}

#[tokio::test(start_paused = true)]
async fn a_settle_that_a_peek_has_shown_survives_a_power_cut() {
    let (rig, ..) = abandoned(&[4, 5]).await;
    let version = rig.cell(0, 4).await.versions[0];
    rig.act(0, 4, Action::Settle { member: 0, version }).await;
    assert!(matches!(rig.act(0, 4, Action::Peek).await, Outcome::Versions(_)));
    rig.disks[4].columns().cut_power_after(0, 1);
    rig.disks[4].columns().checkpoint();
    assert!(rig.cell(0, 4).await.prior.is_none());
}

#[tokio::test(start_paused = true)]
async fn a_disk_that_shows_its_cell_and_takes_no_add_is_named() {
    for (refuser, len) in [(4, BLOCK), (0, 100)] {
        let rig = Rig::new("4+2", 1, 0).await;
        let volume = rig.writer();
        fill(&volume, 1).await;
        volume.close().await;
        let (view, mut job) = (volume.view(), Job::new(0, [(0, Intent::Write(0, noise(2, len)))]));
        let mut step = job.begin(volume.row(&view, 0));
        for _ in 0..12 {
            let Step::Ask(round) = step else { break };
            let mut outcomes = Vec::new();
            for Ask { spot, action } in round.asks {
                outcomes.push(match action {
                    Action::Add { .. } if spot.seat == refuser => Outcome::Held(Default::default()),
                    action => rig.act(0, spot.cell, action).await,
                });
            }
            step = job.advance(volume.row(&view, 0), outcomes);
        }
        assert_eq!(step, Step::Stuck(Verdict::Liar(refuser)));
    }
}
