//! Writes that are under way while their bucket changes. An [`Objects`] that is kept and used
//! later is exactly a write that read its bucket and then stalled.

use std::time::Duration;

use futures::future::join_all;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::catalog::{DefaultRetention, LockSettings, Period, Versioning};

#[tokio::test(start_paused = true)]
async fn a_stalled_write_cannot_land_in_a_deleted_bucket() {
    let fixture = Fixture::new(Settings::default()).await;
    let stalled = fixture.objects().await;
    let upload = stalled.create_upload("key", plan()).await.unwrap();
    fixture.store.delete_bucket(fixture.id).await.unwrap();
    let namesake = Fixture::in_store(&fixture.store, "bucket", Settings::default()).await;

    assert_eq!(refusal(put(&stalled, "key", "late").await), Some(Refusal::NoSuchBucket));
    assert_eq!(refusal(stalled.create_upload("key", plan()).await), Some(Refusal::NoSuchBucket));
    assert_eq!(refusal(stalled.upload("key", upload).await), Some(Refusal::NoSuchUpload));
    assert!(namesake.objects().await.is_empty().await.unwrap());
}

/// Polls `work` at most `polls` times, and then drops it, as if its node had died.
async fn dying<T>(polls: u32, work: impl Future<Output = T>) -> Option<T> {
    let (mut work, mut left) = (std::pin::pin!(work), polls);
    std::future::poll_fn(|cx| match left.checked_sub(1) {
        Some(fewer) => {
            left = fewer;
            work.as_mut().poll(cx).map(Some)
        }
        None => std::task::Poll::Ready(None),
    })
    .await
}

#[tokio::test(start_paused = true)]
async fn a_put_and_a_bucket_deletion_never_both_succeed() {
    let store = Store::in_memory(1).await.unwrap();
    let mut winners = [0; 2];
    for seed in inkfish_seeds::seeds(40) {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let fixture = Fixture::in_store(&store, &format!("seed-{seed}"), Settings::default()).await;
        let objects = fixture.objects().await;
        // The deleter gets a head start of some steps, or of all, and may die during the race.
        let head_start = if seed % 8 == 7 { u32::MAX } else { rng.random_range(0..12) };
        let mut deleter = Box::pin(store.delete_bucket(fixture.id));
        let finished = dying(head_start, &mut deleter).await.is_some();
        let rest = dying(if finished { 0 } else { rng.random_range(0..12) }, deleter);
        let (written, _) = tokio::join!(put(&objects, "key", "bytes"), rest);
        let refused = refusal(written);
        // A command whose caller died may still be on its way.
        tokio::time::sleep(Duration::from_millis(100)).await;

        let exists = store.catalog().await.unwrap().bucket_by_id(fixture.id).is_some();
        assert_eq!(refused, (!exists).then_some(Refusal::NoSuchBucket), "seed {seed}");
        if exists {
            assert_eq!(
                refusal(put(&fixture.objects().await, "more", "").await),
                None,
                "seed {seed}"
            );
        }
        winners[usize::from(exists)] += 1;
    }
    assert!(
        inkfish_seeds::seeds(40).count() < 40 || !winners.contains(&0),
        "one side always won: {winners:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_stalled_write_obeys_a_lock_that_was_turned_on_meanwhile() {
    let fixture = Fixture::new(Settings::default()).await;
    let stalled = fixture.objects().await;
    put(&stalled, "key", "first").await.unwrap();
    let default = Some(DefaultRetention { mode: Mode::Compliance, period: Period::Days(1) });
    fixture
        .configure(|s| {
            (s.versioning, s.lock) = (Versioning::Enabled, Some(LockSettings { default }))
        })
        .await;

    let late = put(&stalled, "key", "second").await.unwrap();
    assert_eq!(
        bytes_of(stalled.get("key", Read::whole(Some(VersionId::Null))).await.unwrap()).await,
        b"first"
    );
    let forced = Deletion { bypass_governance: true, ..deletion(Some(late.id())) };
    assert_eq!(refusal(stalled.delete("key", forced).await), Some(Refusal::Locked));
}

#[tokio::test(start_paused = true)]
async fn a_quota_holds_against_a_crowd_and_frees_what_is_deleted() {
    let fixture = Fixture::new(Settings::default()).await;
    let stalled = fixture.objects().await;
    put(&stalled, "before", vec![0; 300]).await.unwrap();
    fixture.configure(|settings| settings.quota = Some(1000)).await;

    let keys: Vec<_> = (0..20).map(|n| n.to_string()).collect();
    let refusals: Vec<_> = join_all(keys.iter().map(|key| put(&stalled, key, vec![0; 100])))
        .await
        .into_iter()
        .filter_map(refusal)
        .collect();
    assert!(refusals.iter().all(|why| *why == Refusal::OverQuota(1000)), "{refusals:?}");
    assert_eq!(stalled.usage().await.unwrap(), Usage { objects: 8, bytes: 1000 });

    let objects = fixture.objects().await;
    objects.delete("before", deletion(None)).await.unwrap();
    let upload = objects.create_upload("parts", plan()).await.unwrap();
    objects.put_part("parts", upload, 1, &mut held(vec![0; 300])).await.unwrap();
    assert_eq!(refusal(put(&objects, "one more", "x").await), Some(Refusal::OverQuota(1000)));
}

#[tokio::test(start_paused = true)]
async fn concurrent_changes_to_one_bucket_all_take_effect() {
    let fixture = Fixture::new(Settings::default()).await;
    let tag = |n: usize| {
        fixture
            .configure(move |s| s.tags.get_or_insert_default().push((n.to_string(), String::new())))
    };
    join_all((0..10).map(tag)).await;
    assert_eq!(fixture.objects().await.seen.bucket.settings.tags.as_ref().unwrap().len(), 10);
}

#[tokio::test(start_paused = true)]
async fn a_catalog_too_large_for_one_reply_arrives_whole() {
    let store = Store::in_memory(1).await.unwrap();
    let settings = Settings {
        policy: Some("x".repeat(limits::CATALOG_PAGE_BYTES / 2)),
        ..Settings::default()
    };
    for name in ["one", "two", "three"] {
        Fixture::in_store(&store, name, settings.clone()).await;
    }
    let key = store.create_key("last", false).await.unwrap();
    let catalog = store.catalog().await.unwrap();
    assert_eq!(
        (catalog.buckets().count(), catalog.key(&key.access_key).map(|found| found.id)),
        (3, Some(key.id))
    );
    store.delete_key(key.id).await.unwrap();
    assert!(store.catalog().await.unwrap().key(&key.access_key).is_none());
}
