//! Disks that die, rot, come and go.

use super::*;

pub(super) async fn can_lose(store: &Store) -> i32 {
    store.probe_disks().await.unwrap();
    store.status().await.unwrap().can_lose
}

/// Reads the samples with these disks down.
async fn expect_without(world: &World, store: &Store, down: [usize; 2]) {
    down.iter().for_each(|disk| world.disk(*disk).set_down(true));
    expect(store, 0..24).await;
    down.iter().for_each(|disk| world.disk(*disk).set_down(false));
}

#[tokio::test(start_paused = true)]
async fn a_store_that_began_on_one_disk_gains_redundancy() {
    let (mut world, store) = World::small(1).await;
    fill(&store, 0..24).await;
    for _ in 0..5 {
        world.add_disk(&store).await;
    }
    assert_eq!(can_lose(&store).await, 0);
    store.repair(&quiet()).await.unwrap();
    assert_eq!(can_lose(&store).await, 2);
    assert!(world.stored_stripes().iter().all(|id| (id.k(), id.m()) == (4, 2)));
    world.cut_power(0, &store).await;
    [0, 3].iter().for_each(|disk| world.disk(*disk).wipe());
    expect(&world.restore().await.0, 0..24).await;
}

#[tokio::test(start_paused = true)]
async fn the_user_only_adds_disks_and_the_rest_happens_by_itself() {
    let mut world = World::new(0, 6, 1 << 30);
    world.pace.background = true;
    let store = world.create().await;
    fill(&store, 0..16).await;
    [0, 1].iter().for_each(|disk| world.disk(*disk).set_down(true));
    fill(&store, 16..24).await;
    assert_eq!(can_lose(&store).await, 0);
    world.add_disk(&store).await;
    world.add_disk(&store).await;
    sleep(60 * SECOND).await;
    assert_eq!(can_lose(&store).await, 2);
    assert!(named_stripes(&store).await.iter().all(|id| id.k() == 4));
    expect_without(&world, &store, [2, 3]).await;
}

#[tokio::test(start_paused = true)]
async fn a_new_disk_takes_a_share_and_the_old_copies_go() {
    let (mut world, store) = World::small(6).await;
    for n in 0..24 {
        fill(&store, n..n + 1).await;
    }
    world.add_disk(&store).await;
    assert!(store.status().await.unwrap().rebalancing);
    assert!(store.repair(&quiet()).await.unwrap().moved_shards > 10);
    assert!(!store.status().await.unwrap().rebalancing);
    let shards = world
        .disks
        .iter()
        .flat_map(|(_, disk)| disk.shards())
        .filter(|shard| shard.name.shelf != ARCHIVE_SHELF);
    assert_eq!(shards.count(), 6 * named_stripes(&store).await.len());
    expect_without(&world, &store, [0, 1]).await;
}

#[tokio::test(start_paused = true)]
async fn a_drained_disk_is_left_empty_even_with_no_spare() {
    let (world, store) = World::small(6).await;
    fill(&store, 0..24).await;
    assert_eq!(store.remove_disk(disk_id(2), false, &quiet()).await, Ok(Removal::Drained));
    assert_eq!(world.disk(2).shards(), []);
    assert_eq!((store.status().await.unwrap().code.as_str(), can_lose(&store).await), ("3+2", 2));
    store.ensure_disk(&world.disks[2].0).await.unwrap();
    assert_eq!(store.status().await.unwrap().disks.len(), 5, "an old flag does not bring it back");
    expect_without(&world, &store, [0, 1]).await;
}

#[tokio::test(start_paused = true)]
async fn a_removal_that_would_lose_data_is_refused() {
    let (world, store) = World::small(6).await;
    fill(&store, 0..24).await;
    (0..3).for_each(|disk| world.disk(disk).set_down(true));
    for disk in [0, 5] {
        assert!(store.remove_disk(disk_id(disk), false, &quiet()).await.is_err());
    }
    world.disk(2).set_down(false);
    assert_eq!(store.remove_disk(disk_id(0), false, &quiet()).await, Ok(Removal::Dead));
    expect(&store, 0..24).await;

    let (_world, alone) = World::small(1).await;
    assert!(matches!(alone.remove_disk(disk_id(0), false, &quiet()).await, Err(Error::Refused(_))));
}

#[tokio::test(start_paused = true)]
async fn a_refused_removal_leaves_the_code_as_it_was() {
    let (world, store) = World::small(4).await;
    let volume = NewVolume { name: "vm".into(), size: 4096, code: None, block_size: None };
    store.create_volume(&volume).await.unwrap();
    world.disk(3).set_down(true);
    assert!(store.remove_disk(disk_id(0), false, &quiet()).await.is_err());
    assert_eq!(store.status().await.unwrap().code, "2+2");
}

#[tokio::test(start_paused = true)]
async fn a_scrub_finds_rot_that_a_listing_cannot_and_names_the_disk() {
    let (world, store) = World::small(6).await;
    fill(&store, 0..24).await;
    store.ring().flush_archive().await.unwrap();
    let rotten = world.disk(4).shards();
    assert!(rotten.iter().all(|shard| world.disk(4).corrupt(&shard.name, shard.len - 1)));
    assert_eq!(store.repair(&quiet()).await.unwrap().rebuilt_shards, 0);
    let scrubbed = store.scrub(&quiet()).await.unwrap();
    assert_eq!(scrubbed.bad_shards, [(disk_id(4), rotten.len() as u64)].into());
    assert_eq!(store.scrub(&quiet()).await.unwrap().bad_shards, [].into());
    expect_without(&world, &store, [0, 1]).await;
}

#[tokio::test(start_paused = true)]
async fn lost_objects_are_named_until_they_are_deleted() {
    let (world, store) = World::small(6).await;
    fill(&store, 1..2).await;
    let lost = *world.stored_stripes().first().unwrap();
    fill(&store, 2..4).await;
    for (shard, (_, disk)) in
        (0..3).flat_map(|shard| world.disks.iter().map(move |disk| (shard, disk)))
    {
        disk.corrupt(&lost.shard_name(shard), 200);
    }
    let named = vec![LostObject { bucket: "bucket".into(), key: "1".into() }];
    assert_eq!(store.scrub(&quiet()).await.unwrap().lost, named);
    store.repair(&quiet()).await.unwrap();
    assert_eq!((store.status().await.unwrap().findings.lost, can_lose(&store).await), (named, -1));
    delete(&store, "1").await.unwrap();
    store.repair(&quiet()).await.unwrap();
    assert_eq!(
        (store.status().await.unwrap().findings.lost_objects, can_lose(&store).await),
        (0, 2)
    );
}

#[tokio::test(start_paused = true)]
async fn another_stores_disk_is_refused_by_name() {
    let (mut world, store) = World::small(3).await;
    let taken = world.specs().remove(1);
    world.identity = Identity::generate();
    let (_, config) = world.new_node();
    let refusal = Store::create(config, world.identity.clone(), &[taken], None)
        .await
        .err()
        .unwrap()
        .to_string();
    assert!(refusal.contains("/1") && refusal.contains(&store.identity.store_id()), "{refusal}");
}
