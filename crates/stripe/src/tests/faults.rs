use std::time::Duration;

use futures::future::join_all;
use inkfish_disk::{Disk, ShardName};
use tokio::time::Instant;

use super::*;
use crate::shard::HEADER_LEN;

const HOUR: Duration = Duration::from_secs(3600);

#[tokio::test(start_paused = true)]
async fn any_two_disks_may_be_gone_or_lie_and_a_third_is_an_error() {
    let bytes = noise(50_000, 1);
    for bad in 0..64u8 {
        let rig = Rig::new("4+2");
        let id = rig.write(&bytes).await.unwrap();
        for shard in (0..6).filter(|shard| bad >> shard & 1 == 1) {
            match (shard + bad) % 3 {
                0 => rig.disk_of(id, shard).set_down(true),
                1 => rig.disk_of(id, shard).wipe(),
                _ => assert!(rig.disk_of(id, shard).corrupt(&id.shard_name(shard), 1000)),
            }
        }
        match rig.read(id).await {
            Ok(read) => assert!(read == bytes && bad.count_ones() <= 2, "bad shards {bad:06b}"),
            Err(error) => {
                assert!(matches!(error, Error::Unreadable { .. }) && bad.count_ones() > 2)
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn rot_on_every_disk_is_survived_while_no_row_has_more_than_m() {
    let (rig, bytes) = (Rig::new("4+2"), noise(4 * 6 * CHUNK_LEN as usize, 2));
    let id = rig.write(&bytes).await.unwrap();
    for shard in 0..6 {
        let chunk = u32::from(shard);
        rig.disk_of(id, shard)
            .corrupt(&id.shard_name(shard), id.stored_span(&(chunk..chunk + 1)).start);
    }
    assert_eq!(rig.read(id).await.unwrap(), bytes);
}

#[tokio::test(start_paused = true)]
async fn a_shard_from_another_place_or_stripe_names_its_disk() {
    let (rig, bytes) = (Rig::new("4+2"), noise(9000, 3));
    let (id, other) = (rig.write(&bytes).await.unwrap(), rig.write(&noise(9000, 4)).await.unwrap());
    for (shard, (stripe, source)) in [(0, (id, 3)), (1, (other, 1))] {
        let stolen =
            rig.disk_of(stripe, source).read(&stripe.shard_name(source), 0, 1 << 20).await.unwrap();
        rig.disk_of(id, shard).write(&id.shard_name(shard), stolen, Room::Normal).await.unwrap();
    }
    assert_eq!(rig.read(id).await.unwrap(), bytes);
    let site = rig.stripes.site().unwrap();
    let named: Vec<_> =
        rig.homes(id).iter().map(|home| site.members[&home.disk].health().bad_reads > 0).collect();
    assert_eq!(named, [true, true, false, false, false, false]);
    assert_eq!(rig.stripes.take_suspects().into_iter().collect::<Vec<_>>(), [id]);
}

#[tokio::test(start_paused = true)]
async fn a_healthy_read_touches_only_its_chunks() {
    let (rig, bytes) = (Rig::new("4+2"), noise(1 << 20, 5));
    let id = rig.write(&bytes).await.unwrap();
    assert_eq!(
        rig.stripes.read(id, 300_000..300_010).await.unwrap(),
        bytes.slice(300_000..300_010)
    );
    assert_eq!(rig.bytes_read(), u64::from(CHUNK_LEN) + 16);
}

#[tokio::test(start_paused = true)]
async fn with_disks_down_a_long_read_fetches_no_shard_twice() {
    let (rig, bytes) = (Rig::new("4+2"), noise((1 << 20) - 3, 5));
    let id = rig.write(&bytes).await.unwrap();
    for shard in [1, 2] {
        rig.stripes.site().unwrap().members[&rig.homes(id)[shard].disk].set_offline(true).await;
    }
    for range in [0..id.size(), 200_000..700_001, 270_000..id.size()] {
        let before = rig.bytes_read();
        let read = rig.stripes.read(id, range.clone()).await.unwrap();
        assert_eq!(read, bytes.slice(range.start as usize..range.end as usize));
        assert_eq!(rig.bytes_read() - before, 64 * (u64::from(CHUNK_LEN) + 16));
    }
    assert!(!rig.stripes.is_best_read_at_once(id, &(260_000..270_000)));
}

#[tokio::test(start_paused = true)]
async fn a_disk_that_hangs_delays_neither_reads_nor_writes_for_long() {
    let (rig, bytes) = (Rig::new("4+2"), noise(100_000, 6));
    let id = rig.write(&bytes).await.unwrap();
    rig.disk_of(id, 0).set_delay(HOUR);
    rig.disk_of(id, 4).set_delay(HOUR);
    let began = Instant::now();
    assert_eq!(rig.read(id).await.unwrap(), bytes);
    assert!(began.elapsed() < Duration::from_millis(250));
    let narrow = rig.write(&bytes).await.unwrap();
    assert!(began.elapsed() < Duration::from_secs(4));
    assert_eq!((narrow.k(), narrow.m()), (2, 2));
}

#[tokio::test(start_paused = true)]
async fn writes_narrow_k_keep_m_and_are_refused_below_m_plus_one() {
    let (rig, bytes) = (Rig::new("4+2"), noise(70_000, 7));
    for (down, k) in [(0, 3), (1, 2), (2, 1)] {
        rig.disks[down].set_down(true);
        let id = rig.write(&bytes).await.unwrap();
        assert_eq!((id.k(), id.m()), (k, 2));
        assert_eq!(rig.read(id).await.unwrap(), bytes);
    }
    rig.disks[3].set_down(true);
    assert_eq!(rig.write(&bytes).await, Err(Error::TooFewDisks { needed: 3, found: 2 }));
}

#[tokio::test(start_paused = true)]
async fn full_disks_say_so_and_keep_headroom() {
    let rig = Rig::new("2+1");
    rig.disks.iter().for_each(|disk| disk.set_capacity(4 << 20));
    let bytes = noise(32 << 10, 8);
    let refusal = loop {
        if let Err(error) = rig.write(&bytes).await {
            break error;
        }
    };
    assert_eq!(refusal, Error::Full);
    rig.stripes.write(Kind::Archive, CHUNK_LEN, &[bytes], Room::Headroom).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_mended_shard_is_the_one_that_was_lost() {
    let rig = Rig::new("4+2");
    let id = rig.write(&noise(123_457, 9)).await.unwrap();
    let (rig, homes) = (&rig, rig.homes(id));
    let stored = |shard: u8| async move {
        rig.disk_of(id, shard).read(&id.shard_name(shard), 0, 1 << 20).await
    };
    let before = [stored(1).await.unwrap(), stored(5).await.unwrap()];
    rig.disk_of(id, 1).wipe();
    rig.disk_of(id, 5).corrupt(&id.shard_name(5), HEADER_LEN as u64 - 20);
    let bad = rig.stripes.check(id, &homes).await.unwrap();
    assert_eq!(bad, [homes[1], homes[5]]);
    rig.stripes.mend(id, &homes, &bad).await.unwrap();
    assert_eq!([stored(1).await.unwrap(), stored(5).await.unwrap()], before);
}

#[tokio::test(start_paused = true)]
async fn a_survey_leaves_out_what_this_store_did_not_make() {
    let rig = Rig::new("2+1");
    let id = rig.write(&noise(100, 10)).await.unwrap();
    let invented = StripeId { epoch: Epoch(0), ..id };
    rig.disks[0].write(&invented.shard_name(0), noise(100, 11), Room::Normal).await.unwrap();
    rig.disk_of(id, 2).write(&id.shard_name(2), noise(3, 12), Room::Normal).await.unwrap();
    let survey = rig.stripes.survey(id.shelf()).await.unwrap();
    assert_eq!(survey.stripes.keys().collect::<Vec<_>>(), [&id]);
    assert_eq!((survey.stripes[&id].len(), survey.all_of(id).count()), (2, 3));
}

#[tokio::test(start_paused = true)]
async fn a_disk_that_dawdles_over_invented_names_is_left_out_of_a_survey() {
    let rig = Rig::new("2+1");
    let id = rig.write(&noise(100, 10)).await.unwrap();
    for n in 0..50_000_u32 {
        let name = ShardName { stripe: n.to_be_bytes().to_vec().into(), ..id.shard_name(0) };
        rig.disks[0].write(&name, "x".into(), Room::Normal).await.unwrap();
    }
    assert!(rig.stripes.survey(id.shelf()).await.unwrap().unlisted.is_empty());
    rig.disks[0].set_delay(Duration::from_secs(29));
    let survey = rig.stripes.survey(id.shelf()).await.unwrap();
    assert_eq!((survey.unlisted, survey.stripes[&id].len()), ([disk_id(0)].into(), 2));
}

#[tokio::test(start_paused = true)]
async fn a_trickle_of_pieces_waits_for_the_stripe_in_flight_but_not_for_a_stuck_one() {
    for (delay, stripes) in [(20, 2), (2000, 3)] {
        let rig = Rig::new("2+1");
        rig.disks.iter().for_each(|disk| disk.set_delay(Duration::from_millis(delay)));
        let packer = &Packer::start(rig.stripes.clone());
        let store_after = |millis| async move {
            tokio::time::sleep(Duration::from_millis(millis)).await;
            packer.store(vec![noise(5000, millis)]).await.unwrap()
        };
        join_all([0, 5, 10, 15, delay / 20].map(store_after)).await;
        assert_eq!(rig.disks[0].counts().writes, stripes);
    }
}

#[tokio::test(start_paused = true)]
async fn small_pieces_that_arrive_together_share_a_stripe() {
    let rig = Rig::new("4+2");
    let packer = Packer::start(rig.stripes.clone());
    let pieces: Vec<_> = (0..40).map(|n| noise(5000 + n, n as u64)).collect();
    let extents = join_all(pieces.iter().map(|piece| packer.store(vec![piece.clone()]))).await;
    assert_eq!(rig.disks[0].counts().writes, 1);
    for (extent, piece) in extents.into_iter().map(Result::unwrap).zip(pieces) {
        assert_eq!(rig.stripes.read(extent.stripe, extent.range()).await.unwrap(), piece);
    }
}
