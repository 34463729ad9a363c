//! Restores, real and rehearsed.

use super::*;

#[tokio::test(start_paused = true)]
async fn the_key_and_four_disks_bring_back_all_but_the_last_second() {
    let (mut world, store) = World::small(6).await;
    fill(&store, 0..24).await;
    sleep(SECOND).await;
    world.cut_power(0, &store).await;
    world.disks.drain(..2).for_each(|(_, disk)| disk.set_down(true));
    let (restored, _) = world.restore().await;
    expect(&restored, 0..24).await;
    fill(&restored, 24..32).await;
    restored.shutdown().await.unwrap();
    expect(&world.restore().await.0, 0..32).await;
}

#[tokio::test(start_paused = true)]
async fn a_rehearsal_and_its_original_do_not_harm_each_other() {
    let (mut world, original) = World::small(6).await;
    fill(&original, 0..24).await;
    sleep(SECOND).await;
    let (copy, _) = world.restore().await;
    fill(&original, 24..32).await;
    fill(&copy, 32..40).await;
    for n in 0..12 {
        delete(&original, &n.to_string()).await.unwrap();
        delete(&copy, &(n + 12).to_string()).await.unwrap();
    }
    for store in [&original, &copy] {
        store.clean(false, &quiet()).await.unwrap();
        store.scrub(&quiet()).await.unwrap();
    }
    expect(&original, 12..32).await;
    expect(&copy, (0..12).chain(32..40)).await;

    // The copy wrote last, but the original outlived it, and is the one to restore.
    world.cut_power(0, &original).await;
    fill(&copy, 40..41).await;
    copy.shutdown().await.unwrap();
    let (restored, report) = world.restore().await;
    assert_eq!((report.from, report.others.len()), (world.identity.incarnation.to_string(), 1));
    expect(&restored, 12..32).await;
}

#[tokio::test(start_paused = true)]
async fn once_a_restore_is_confirmed_the_original_stops_and_its_leavings_go() {
    let (mut world, original) = World::small(6).await;
    fill(&original, 0..8).await;
    sleep(SECOND).await;
    let (heir, _) = world.restore().await;
    fill(&original, 8..16).await;
    assert!(heir.clean(false, &quiet()).await.unwrap().held_bytes > 0);

    assert_eq!(heir.confirm_alone().await, Ok(vec![world.identity.incarnation]));
    assert!(matches!(original.stopped().await, Error::Refused(_)));
    assert!(original.clean(false, &quiet()).await.is_err());
    original.shutdown().await.unwrap();
    assert!(Store::open(world.config(0), world.identity.clone()).await.is_err());

    heir.clean(false, &quiet()).await.unwrap();
    assert_eq!(world.stored_stripes(), named_stripes(&heir).await);
    let archive = heir.stripes.survey(ARCHIVE_SHELF).await.unwrap().stripes;
    assert!(archive.keys().all(|id| id.incarnation() == heir.identity.incarnation));
    expect(&heir, 0..8).await;
}

#[tokio::test(start_paused = true)]
async fn a_wrong_key_is_named() {
    let (mut world, _store) = World::small(3).await;
    let config = Config { master: Key::random(), ..world.new_node().1 };
    let refusal =
        Store::restore(config, &world.specs(), Choice::default()).await.err().unwrap().to_string();
    assert!(refusal.contains("the key does not open disk /0"), "{refusal}");
}

#[tokio::test(start_paused = true)]
async fn a_rehearsal_of_a_restored_store_leaves_what_that_inherited() {
    let (mut world, first) = World::small(6).await;
    fill(&first, 0..16).await;
    first.shutdown().await.unwrap();
    let (heir, _) = world.restore().await;
    heir.confirm_alone().await.unwrap();

    let (copy, _) = world.restore().await;
    for n in 0..16 {
        delete(&copy, &n.to_string()).await.unwrap();
    }
    copy.clean(false, &quiet()).await.unwrap();
    expect(&heir, 0..16).await;
}

#[tokio::test(start_paused = true)]
async fn the_original_keeps_what_a_slow_restore_has_read_of() {
    let (mut world, original) = World::small(6).await;
    fill(&original, 0..16).await;
    sleep(SECOND).await;
    // The restore is held up, though the original is not, once it has begun to read the archive.
    world.disks.iter().for_each(|(_, disk)| disk.set_delay(SECOND / 100));
    let (config, specs) = (world.new_node().1, world.specs());
    let reads = world.disk(0).counts().bytes_read;
    let mut restoring = Box::pin(Store::restore(config, &specs, Choice::default()));
    while world.disk(0).counts().bytes_read == reads {
        assert!(tokio::time::timeout(SECOND / 1000, &mut restoring).await.is_err());
    }
    let named = named_stripes(&original).await;
    for n in 0..16 {
        delete(&original, &n.to_string()).await.unwrap();
    }
    assert!(original.clean(false, &quiet()).await.unwrap().held_bytes > 0);
    assert!(named.is_subset(&world.stored_stripes()));
}
