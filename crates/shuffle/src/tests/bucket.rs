//! What a caller sees, one story at a time.

use std::time::Duration;

use futures::future::join_all;

use super::tiny;
use super::world::*;
use crate::limits::{READER_GRACE, WRITER_GRACE};
use crate::{Clock, Error, Record};

/// 42 slots of 32 bytes, and 384 bytes of catalogue.
async fn small() -> (Shared, Leader) {
    let world = world(tiny(2, 6), Clock::OnDemand, 1);
    let leader = settled_leader(&world).await;
    (world, leader)
}

fn note(len: usize) -> Option<Record> {
    Some(Record { value: vec![7; len].into(), blobs: Vec::new() })
}

#[tokio::test(start_paused = true)]
async fn a_small_write_a_small_read_and_a_delete_take_one_tick_each() {
    let (world, first) = small().await;
    let client = &first.client;
    let next = || world.lock().ledger.next();
    assert_eq!(next(), 6);
    client.put("a", b"hello").await.unwrap();
    assert_eq!(next(), 7);
    assert_eq!(client.get("a").await.unwrap().unwrap(), b"hello");
    tokio::time::sleep(Duration::from_secs(100)).await;
    assert_eq!(next(), 8);
    client.set("a", None).await.unwrap();
    assert_eq!((client.get("a").await, next()), (Ok(None), 9));
}

#[tokio::test(start_paused = true)]
async fn a_full_bucket_refuses_loses_nothing_and_frees_what_is_deleted() {
    let (_world, first) = small().await;
    let client = &first.client;
    client.put("big", &content(1, 40 * 32)).await.unwrap();
    client.put("last", &content(2, 2 * 32)).await.unwrap();
    assert!(matches!(client.put("more", b"x").await, Err(Error::Full(_))));
    assert!(matches!(client.put("last", b"x").await, Err(Error::Full(_))));
    assert_eq!(client.get("big").await, Ok(Some(content(1, 40 * 32))));
    client.set("big", None).await.unwrap();
    client.put("more", &content(3, 40 * 32)).await.unwrap();
    assert_eq!(client.get("more").await, Ok(Some(content(3, 40 * 32))));
    assert_eq!(client.get("last").await, Ok(Some(content(2, 2 * 32))));
}

#[tokio::test(start_paused = true)]
async fn a_read_outlives_an_overwrite_but_not_for_ever() {
    let (_world, first) = small().await;
    let client = &first.client;
    client.put("a", b"old").await.unwrap();
    let old = client.head("a").await.unwrap().unwrap();
    client.put("a", b"new").await.unwrap();
    assert_eq!(client.body(&old).await.unwrap(), b"old");
    tokio::time::sleep(READER_GRACE).await;
    client.put("b", b"tick").await.unwrap();
    assert!(matches!(client.body(&old).await, Err(Error::Gone(_))));
}

#[tokio::test(start_paused = true)]
async fn a_writer_that_vanishes_gives_its_slots_back() {
    let (_world, first) = small().await;
    let client = &first.client;
    let blob = client.handle.append(None, content(1, 42 * 32).into()).await.unwrap();
    assert!(matches!(client.put("a", b"x").await, Err(Error::Full(_))));
    tokio::time::sleep(WRITER_GRACE).await;
    client.put("a", b"x").await.unwrap();
    let late = Record { value: "late".into(), blobs: vec![blob] };
    assert!(matches!(client.set("b", Some(late)).await, Err(Error::Gone(_))));
    assert_eq!(client.handle.usage().await.unwrap().slots, 1);
}

#[tokio::test(start_paused = true)]
async fn a_full_catalogue_survives_a_crash_after_every_tick() {
    let (world, mut leader) = small().await;
    let client = &leader.client;
    assert_eq!(client.set("a", note(112)).await, Err(Error::TooLarge { size: 129, limit: 128 }));
    // Each of these fills one tick's journal.
    let outcomes = join_all(["a", "b", "c"].map(|key| client.set(key, note(111)))).await;
    assert_eq!(outcomes, [Ok(()), Ok(()), Ok(())]);
    assert!(matches!(client.set("d", note(0)).await, Err(Error::Full(_))));
    for _ in 0..20 {
        leader = super::world::leader(&world);
        leader.client.set("absent", None).await.unwrap();
        assert_eq!(leader.client.head("b").await, Ok(note(111)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_bucket_grows_while_it_serves() {
    let (world, first) = small().await;
    let client = &first.client;
    client.put("a", &content(1, 42 * 32)).await.unwrap();
    world.lock().ledger.grow_to(tiny(2, 9));
    assert_eq!(client.get("a").await, Ok(Some(content(1, 42 * 32))));
    settle(&world).await;
    assert_eq!(world.lock().generations.len(), 9);
    client.put("b", &content(2, 48 * 32)).await.unwrap();
    assert!(matches!(client.put("c", b"x").await, Err(Error::Full(_))));
    let running = leader(&world);
    let client = &running.client;
    assert_eq!(client.get("a").await, Ok(Some(content(1, 42 * 32))));
    assert_eq!(client.get("b").await, Ok(Some(content(2, 48 * 32))));
}

#[tokio::test(start_paused = true)]
async fn renewing_a_generation_takes_just_the_ticks_that_use_it_up() {
    let (world, first) = small().await;
    first.client.put("a", b"kept").await.unwrap();
    for generation in [0, 3, 2, 99] {
        world.lock().ledger.renew(generation);
    }
    first.client.handle.wake().await;
    tokio::time::sleep(Duration::from_secs(1)).await;
    assert_eq!(world.lock().ledger.live(), 4..10);
    assert_eq!(first.client.get("a").await.unwrap().unwrap(), b"kept");
}

#[tokio::test(start_paused = true)]
async fn a_restored_bucket_serves_only_when_every_old_generation_is_gone() {
    let (world, first) = small().await;
    first.client.put("a", b"kept").await.unwrap();
    drop(first);
    let restored_at = world.lock().ledger.next();
    world.lock().incarnation += 1;
    let running = leader(&world);
    let client = &running.client;
    let mut refusals = 0;
    while let Err(error) = client.head("a").await {
        assert!(error.to_string().contains("ticks to go"), "{error}");
        refusals += 1;
    }
    assert!(refusals > 0);
    assert_eq!(world.lock().ledger.live().start, restored_at);
    assert_eq!(client.get("a").await.unwrap().unwrap(), b"kept");
}
