//! Random writes, deletes and changes of versioning, against S3's rules written out plainly.

use std::collections::BTreeMap;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::catalog::Versioning;

const KEYS: [&str; 9] = ["a", "a/", "a/b", "a//c", "a/b/c", "a0", "ab", "b/é", "b\u{10ffff}"];

/// Each key's versions, the newest first, with their content unless they are delete markers.
type Model = BTreeMap<String, Vec<(VersionId, Option<String>)>>;

/// What a listing of `all` should hold: a key and its record, or a prefix and `None`.
fn expected<T>(
    all: impl Iterator<Item = (String, T)>,
    listing: Listing,
) -> Vec<(String, Option<T>)> {
    let mut entries: Vec<(String, Option<T>)> = Vec::new();
    for (key, record) in all {
        let Some(rest) = key.strip_prefix(listing.prefix) else { continue };
        match rest.find(listing.delimiter).filter(|_| !listing.delimiter.is_empty()) {
            Some(at) => entries
                .push((key[..listing.prefix.len() + at + listing.delimiter.len()].into(), None)),
            None => entries.push((key, Some(record))),
        }
    }
    entries.dedup_by(|a, b| a.0 == b.0 && a.1.is_none());
    entries.retain(|(key, _)| key.as_str() > listing.after);
    entries
}

async fn compare(objects: &Objects, model: &Model, listing: Listing<'_>, seed: u64) {
    let (mut found, mut after) = (Vec::new(), listing.after.to_owned());
    loop {
        let page = objects.list(Listing { after: &after, ..listing }).await.unwrap();
        found.extend(
            page.entries.iter().map(|entry| (entry.key.clone(), entry.record.map(|r| r.size))),
        );
        let Some(last) = page.resume_after() else { break };
        after = last.key.clone();
    }
    let live = model
        .iter()
        .filter_map(|(key, all)| Some((key.clone(), all.first()?.1.as_ref()?.len() as u64)));
    assert_eq!(found, expected(live, listing), "seed {seed}, {listing:?}");

    let (mut found, mut after) = (Vec::new(), (listing.after.to_owned(), None));
    loop {
        let page =
            objects.list_versions(Listing { after: &after.0, ..listing }, after.1).await.unwrap();
        let brief = |listed: &ListedVersion| (listed.version.id(), listed.latest);
        found.extend(
            page.entries.iter().map(|entry| (entry.key.clone(), entry.record.as_ref().map(brief))),
        );
        let Some(last) = page.resume_after() else { break };
        after = (last.key.clone(), last.record.as_ref().map(|listed| listed.version.id()));
    }
    let all = model
        .iter()
        .flat_map(|(key, all)| all.iter().enumerate().map(|(n, v)| (key.clone(), (v.0, n == 0))));
    assert_eq!(found, expected(all, listing), "seed {seed}, versions, {listing:?}");
}

async fn run(store: &Store, seed: u64) {
    let fixture = Fixture::in_store(store, &format!("seed-{seed}"), Settings::default()).await;
    let (mut rng, mut model, mut versioning) =
        (ChaCha8Rng::seed_from_u64(seed), Model::new(), Versioning::Off);
    for step in 0..80 {
        let (objects, key) = (fixture.objects().await, *KEYS.choose(&mut rng).unwrap());
        let versions = model.entry(key.into()).or_default();
        let mut push = |id: VersionId, content| {
            assert_eq!(id == VersionId::Null, versioning != Versioning::Enabled, "seed {seed}");
            versions.retain(|(old, _)| *old != id);
            versions.insert(0, (id, content));
        };
        match rng.random_range(0..10) {
            0..5 => {
                let content = "x".repeat(step);
                push(put(&objects, key, content.clone()).await.unwrap().id(), Some(content));
            }
            5 | 6 => match objects.delete(key, deletion(None)).await.unwrap().version {
                Some(marker) => push(marker, None),
                None => versions.clear(),
            },
            7 | 8 => {
                let id = versions.choose(&mut rng).map_or(VersionId::Null, |(id, _)| *id);
                objects.delete(key, deletion(Some(id))).await.unwrap();
                versions.retain(|(old, _)| *old != id);
            }
            _ => {
                versioning =
                    *[Versioning::Enabled, Versioning::Suspended].choose(&mut rng).unwrap();
                fixture.configure(|settings| settings.versioning = versioning).await;
            }
        }
        for (id, content) in &model[key] {
            let found = objects.get(key, Read::whole(Some(*id))).await.unwrap();
            assert_eq!(found.version.object.is_some(), content.is_some(), "seed {seed}");
            assert_eq!(
                bytes_of(found).await,
                content.as_deref().unwrap_or("").as_bytes(),
                "seed {seed}"
            );
        }
        let mut any = |choices: &[&'static str]| *choices.choose(&mut rng).unwrap();
        let (prefix, delimiter) = (any(&["", "", "a", "a/", "b"]), any(&["", "/", "/", "b", "//"]));
        let after = any(&["", "", "a", "a/", "a/b/", "a1", "c"]);
        compare(
            &objects,
            &model,
            Listing { prefix, delimiter, after, limit: rng.random_range(1..5) },
            seed,
        )
        .await;
    }
}

#[tokio::test(start_paused = true)]
async fn versions_and_listings_follow_the_model() {
    let store = Store::in_memory(1).await.unwrap();
    for seed in inkfish_seeds::seeds(4) {
        run(&store, seed).await;
    }
}
