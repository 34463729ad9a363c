//! Disks that are full, or differ in size.

use inkfish_stripe::Code;

use super::healing::can_lose;
use super::*;
use crate::limits::SMALL_STRIPE;
use crate::object::Failure;

const MIB: u64 = 1 << 20;
const LEN: usize = 20_000;

/// One node on disks of these sizes in KiB.
async fn store_on(sizes: &[u64]) -> (World, Store) {
    let mut world = World::new(0, 0, 0);
    world.disks.extend(sizes.iter().map(|size| world.connector.add(size << 10)));
    let store = world.create().await;
    (world, store)
}

/// Puts objects, each in a stripe of its own, until the disks are full or there are `most`.
async fn pour(store: &Store, most: u64) -> u64 {
    pour_of(store, most, LEN).await
}

async fn pour_of(store: &Store, most: u64, len: usize) -> u64 {
    for n in 0..most {
        match put(store, &n.to_string(), Value(n, len)).await {
            Err(Failure::Store(Error::Full(_))) => return n,
            done => done.unwrap(),
        }
    }
    most
}

/// The objects can be read whichever one of these disks is down.
async fn expect_without_any(world: &World, store: &Store, disks: &[usize], count: u64) {
    for &disk in disks {
        world.disk(disk).set_down(true);
        for n in 0..count {
            let read = get(store, &n.to_string()).await;
            assert!(
                matches!(read, Ok(Some(Value(seed, _))) if seed == n),
                "{n} without disk {disk}"
            );
        }
        world.disk(disk).set_down(false);
        store.probe_disks().await.unwrap();
    }
}

async fn codes(store: &Store) -> BTreeSet<(usize, usize)> {
    named_stripes(store).await.iter().map(|id| (id.k(), id.m())).collect()
}

#[tokio::test(start_paused = true)]
async fn a_drain_behind_a_stalled_move_leaves_no_disk_with_the_only_copies_of_two_shards() {
    let (mut world, store) = World::small(3).await;
    store.set_code(Code { k: 2, m: 1 }).await.unwrap();
    // Too large for the cleaner to merge, which would move them out of the way.
    pour_of(&store, 16, SMALL_STRIPE as usize).await;
    world.add_disk(&store).await;
    world.disk(3).set_capacity(0);
    assert!(store.repair(&quiet()).await.unwrap().unfinished_stripes > 0);
    assert!(store.remove_disk(disk_id(2), false, &quiet()).await.is_err());
    expect_without_any(&world, &store, &[0, 1, 2, 3], 16).await;
}

#[tokio::test(start_paused = true)]
async fn rot_on_a_full_disk_is_mended_even_if_its_headroom_is_gone() {
    for (capacity, rebuilt, reshaped) in [(256 << 10, 3, 0), (0, 0, 3)] {
        let (world, store) = store_on(&[256, 1 << 20, 1 << 20]).await;
        pour(&store, 40).await;
        world.disk(0).set_capacity(capacity);
        let shards = world.disk(0).shards().into_iter().filter(|s| s.name.shelf != ARCHIVE_SHELF);
        shards.take(3).for_each(|shard| assert!(world.disk(0).corrupt(&shard.name, 200)));
        let done = store.scrub(&quiet()).await.unwrap();
        assert_eq!((done.rebuilt_shards, done.reshaped_stripes), (rebuilt, reshaped));
        assert_eq!(can_lose(&store).await, 1);
        expect_without_any(&world, &store, &[1, 2], 40).await;
    }
}

#[tokio::test(start_paused = true)]
async fn rot_that_nothing_has_room_to_mend_is_remembered() {
    let (world, store) = World::small(3).await;
    pour(&store, 4).await;
    sleep(SECOND).await;
    let shards = world.disk(0).shards();
    let shard = shards.iter().find(|shard| shard.name.shelf != ARCHIVE_SHELF).unwrap();
    assert!(world.disk(0).corrupt(&shard.name, 200));
    (0..3).for_each(|disk| world.disk(disk).set_capacity(0));
    assert_eq!(store.scrub(&quiet()).await.unwrap().unfinished_stripes, 1);
    assert_eq!(store.repair(&quiet()).await.unwrap().unfinished_stripes, 1);
    assert_eq!(can_lose(&store).await, 0);
    world.disk(0).set_capacity(MIB);
    assert_eq!(store.repair(&quiet()).await.unwrap().rebuilt_shards, 1);
}

#[tokio::test(start_paused = true)]
async fn a_disk_that_replaces_a_dead_one_does_not_change_the_code() {
    let (mut world, store) = World::small(3).await;
    pour(&store, 8).await;
    world.disk(2).set_down(true);
    world.add_disk(&store).await;
    assert_eq!(store.repair(&quiet()).await.unwrap().reshaped_stripes, 0);
    assert_eq!((store.status().await.unwrap().code.as_str(), can_lose(&store).await), ("2+1", 1));
}

#[tokio::test(start_paused = true)]
async fn parity_is_lowered_with_the_default_code_but_not_with_a_typed_one() {
    for (typed, expected) in [(None, (2, 1)), (Some(Code { k: 3, m: 0 }), (1, 2))] {
        let (world, store) = World::small(4).await;
        world.disk(3).set_down(true);
        pour(&store, 4).await;
        store.remove_disk(disk_id(3), false, &quiet()).await.unwrap();
        if let Some(code) = typed {
            store.set_code(code).await.unwrap();
        }
        store.repair(&quiet()).await.unwrap();
        assert_eq!(codes(&store).await, [expected].into());
    }
}

#[tokio::test(start_paused = true)]
async fn what_a_small_replacement_cannot_hold_regains_its_parity_elsewhere() {
    let (mut world, store) = World::small(3).await;
    pour(&store, 40).await;
    world.disk(2).set_down(true);
    world.add_disk(&store).await;
    world.disk(3).set_capacity(128 << 10);
    assert_eq!(store.repair(&quiet()).await.unwrap().unfinished_stripes, 0);
    assert_eq!(can_lose(&store).await, 1);
    assert_eq!(store.remove_disk(disk_id(2), false, &quiet()).await, Ok(Removal::Dead));
    expect_without_any(&world, &store, &[0, 1, 3], 40).await;
}

#[tokio::test(start_paused = true)]
async fn a_shard_with_no_room_anywhere_counts_as_missing_once() {
    let (mut world, store) = World::small(3).await;
    pour(&store, 8).await;
    sleep(SECOND).await;
    world.disk(2).set_down(true);
    world.add_disk(&store).await;
    [0, 1, 3].iter().for_each(|disk| world.disk(*disk).set_capacity(0));
    assert!(store.repair(&quiet()).await.unwrap().unfinished_stripes >= 8);
    assert_eq!(can_lose(&store).await, 0);
}

#[tokio::test(start_paused = true)]
async fn a_disk_added_to_a_full_store_makes_room() {
    for (disks, code) in [(2, (2, 1)), (4, (3, 2)), (5, (4, 2))] {
        let (mut world, store) = store_on(&vec![1024; disks]).await;
        let count = pour(&store, u64::MAX).await;
        world.add_disk(&store).await;
        store.repair(&quiet()).await.unwrap();
        assert_eq!(codes(&store).await, [code].into(), "{disks} disks");
        put(&store, "more", Value(0, 10 * LEN)).await.unwrap();
        expect_without_any(&world, &store, &[0], count).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_sliver_of_room_on_a_small_disk_does_not_have_everything_rewritten() {
    let (world, store) = store_on(&[512, 1 << 20, 1 << 20]).await;
    pour_of(&store, 24, SMALL_STRIPE as usize).await;
    delete(&store, "0").await.unwrap();
    store.clean(false, &quiet()).await.unwrap();
    let before = world.stored_stripes();
    assert_eq!(store.repair(&quiet()).await.unwrap().reshaped_stripes, 0);
    assert_eq!(world.stored_stripes(), before);
}

#[tokio::test(start_paused = true)]
async fn copies_do_not_take_the_headroom_of_a_full_store() {
    let (_world, store) = store_on(&[512; 3]).await;
    put(&store, "inline", Value(0, 4000)).await.unwrap();
    pour(&store, u64::MAX).await;
    assert!(matches!(copy(&store, "inline", "copy").await, Err(Failure::Store(Error::Full(_)))));
}

#[tokio::test(start_paused = true)]
async fn a_store_with_no_room_for_its_archive_says_what_helps() {
    let (mut world, store) = World::small(3).await;
    pour(&store, 8).await;
    sleep(SECOND).await;
    (0..3).for_each(|disk| world.disk(disk).set_capacity(0));
    delete(&store, "7").await.unwrap();
    let refusal = store.clean(false, &quiet()).await.unwrap_err().to_string();
    assert!(refusal.contains("add one more disk than the parity"), "{refusal}");
    store.set_code(Code { k: 2, m: 1 }).await.unwrap();
    world.add_disk(&store).await;
    world.add_disk(&store).await;
    assert_eq!(store.clean(false, &quiet()).await.unwrap().deleted_stripes, 1);
}

#[tokio::test(start_paused = true)]
async fn a_restore_needs_no_room_and_leaves_no_half_archive() {
    let (mut world, store) = World::small(1).await;
    for batch in 0..12 {
        let put = async |n| put(&store, &format!("{batch}-{n}"), Value(n, 4000)).await.unwrap();
        futures::future::join_all((0..100).map(put)).await;
    }
    store.shutdown().await.unwrap();
    let stored = world.stored_bytes();
    // Room for the first of the new archive's two records.
    world.disk(0).set_capacity(stored + 4 * MIB + (200 << 10));
    let (restored, _) = world.restore().await;
    assert_eq!(get(&restored, "11-99").await.unwrap(), Some(Value(99, 4000)));
    assert_eq!(world.stored_bytes(), stored);
}

#[tokio::test(start_paused = true)]
async fn a_rehearsal_borrows_none_of_the_originals_headroom() {
    let (mut world, store) = store_on(&[1024; 2]).await;
    pour(&store, u64::MAX).await;
    world.add_disk(&store).await;
    sleep(SECOND).await;
    let (copy, _) = world.restore().await;
    assert_eq!(copy.repair(&quiet()).await.unwrap().reshaped_stripes, 0);
}
