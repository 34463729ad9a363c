//! A node's copy of the catalog, confirmed before each use.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::{BoxFuture, Shared, WeakShared};
use parking_lot::Mutex;

use super::edit::{Changes, Entry, catalog_key};
use super::{AccessKey, Bucket, Catalog, Revision};
use crate::{Error, Store};

/// One confirmation. A caller may share only a round whose query has not yet been sent: an
/// answer that is already on its way may predate a change that the caller knows of.
type Round = BoxFuture<'static, Result<Arc<Catalog>, Error>>;

#[derive(Default)]
pub(crate) struct Cache(Mutex<State>);

#[derive(Default)]
struct State {
    copy: Arc<Catalog>,
    running: Option<WeakShared<Round>>,
    waiting: Option<WeakShared<Round>>,
}

impl Store {
    /// The catalog, with every change that was acknowledged before this call.
    pub async fn catalog(&self) -> Result<Arc<Catalog>, Error> {
        self.next_round().await
    }

    /// The catalog as it was last confirmed. It must decide nothing but how to confirm it.
    pub(crate) fn unconfirmed_catalog(&self) -> Arc<Catalog> {
        self.catalog_cache.0.lock().copy.clone()
    }

    fn next_round(&self) -> Shared<Round> {
        let mut state = self.catalog_cache.0.lock();
        if let Some(round) = state.waiting.as_ref().and_then(WeakShared::upgrade) {
            return round;
        }
        let running = state.running.as_ref().and_then(WeakShared::upgrade);
        let store = self.clone();
        let round = async move {
            // Its answer may be too old for this round's callers. Its failure is not, and sharing
            // that spares them a second wait for an index that is down.
            if let Some(running) = running
                && let Err(error) = running.await
            {
                store.catalog_cache.0.lock().waiting = None;
                return Err(error);
            }
            let copy = {
                let mut state = store.catalog_cache.0.lock();
                state.running = state.waiting.take();
                state.copy.clone()
            };
            let copy = store.bring_up_to_date(copy).await?;
            store.catalog_cache.0.lock().copy = copy.clone();
            Ok(copy)
        };
        let round = round.boxed().shared();
        state.waiting = round.downgrade();
        round
    }

    async fn bring_up_to_date(&self, mut copy: Arc<Catalog>) -> Result<Arc<Catalog>, Error> {
        let key = catalog_key();
        while let Some(changed) = self.index.query(&key, &Changes { since: copy.revision }).await? {
            let last = changed.entries.last().map(Entry::revision);
            let partial = last.filter(|last| changed.live.last() != Some(last));
            let revision = partial.unwrap_or(changed.revision);

            let mut held = copy.by_revision();
            held.extend(changed.entries.into_iter().map(|entry| (entry.revision(), entry.into())));
            let wanted = changed.live.iter().take_while(|&&live| live <= revision);
            match wanted.map(|live| held.remove(live)).collect() {
                Some(entries) => copy = Arc::new(Catalog::new(revision, entries)),
                // A range revived from an older replica has brought back an entry that we dropped.
                None => {
                    copy = Arc::default();
                    continue;
                }
            }
            if partial.is_none() {
                break;
            }
        }
        Ok(copy)
    }
}

enum Held {
    Bucket(Arc<Bucket>),
    Key(Arc<AccessKey>),
}

impl From<Entry> for Held {
    fn from(entry: Entry) -> Self {
        match entry {
            Entry::Bucket(bucket) => Held::Bucket(bucket.into()),
            Entry::Key(key) => Held::Key(key.into()),
        }
    }
}

impl Catalog {
    fn new(revision: Revision, entries: Vec<Held>) -> Self {
        let mut catalog = Catalog { revision, ..Catalog::default() };
        for entry in entries {
            match entry {
                Held::Bucket(bucket) => {
                    catalog.buckets_by_id.insert(bucket.id, bucket.clone());
                    catalog.buckets.insert(bucket.name.clone(), bucket);
                }
                Held::Key(key) => {
                    catalog.keys_by_id.insert(key.id, key.clone());
                    catalog.keys.insert(key.access_key.clone(), key);
                }
            }
        }
        catalog
    }

    fn by_revision(&self) -> BTreeMap<Revision, Held> {
        let buckets = self.buckets().map(|bucket| (bucket.revision, Held::Bucket(bucket.clone())));
        buckets.chain(self.keys().map(|key| (key.revision, Held::Key(key.clone())))).collect()
    }
}
