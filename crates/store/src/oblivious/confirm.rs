//! Checking a request's key and bucket without showing that there is a request.
//!
//! Each request confirms the catalog with the index, and whoever watches the network would see
//! that. So while any bucket has a steady clock, every node confirms the catalog at a set pace, and
//! requests to such a bucket wait for the next confirmation to *begin*. The pace decides only how
//! long they wait: a key that was deleted before a request came is never accepted for it.

use std::sync::Arc;
use std::time::Duration;

use inkfish_shuffle::Clock;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

use super::ObliviousPlan;
use super::limits::{CONFIRM_EVERY, CONFIRM_PATIENCE};
use crate::catalog::{Bucket, Catalog, Kind};
use crate::{Error, Store};

/// The requests that came since the last confirmation began.
#[derive(Default)]
pub(super) struct Waiting(Mutex<Vec<oneshot::Sender<Confirmed>>>);

type Confirmed = Result<Arc<Catalog>, Error>;

impl Store {
    /// As [`Store::catalog`], for a request that names `bucket`.
    pub async fn catalog_for(&self, bucket: &str) -> Result<Arc<Catalog>, Error> {
        if self.unconfirmed_catalog().bucket(bucket).and_then(|b| self.pace_for(b)).is_none() {
            return self.catalog().await;
        }
        let (reply, confirmed) = oneshot::channel();
        self.oblivious.confirmations.0.lock().push(reply);
        let confirmed = timeout(CONFIRM_PATIENCE, confirmed).await.ok().and_then(Result::ok);
        confirmed.unwrap_or_else(|| Err(Error::Unavailable("the index does not answer".into())))
    }

    pub(super) async fn confirm_steadily(self) {
        loop {
            let pace = self.unconfirmed_catalog().buckets().filter_map(|b| self.pace_for(b)).min();
            sleep(pace.unwrap_or(*CONFIRM_EVERY.end())).await;
            let waiting = std::mem::take(&mut *self.oblivious.confirmations.0.lock());
            // Some may wait for a bucket that has just been deleted.
            if pace.is_some() || !waiting.is_empty() {
                let confirmed = self.catalog().await;
                waiting.into_iter().for_each(|reply| drop(reply.send(confirmed.clone())));
            }
        }
    }

    /// The time between confirmations, if the bucket has a steady clock and there is a network.
    fn pace_for(&self, bucket: &Bucket) -> Option<Duration> {
        let Kind::Oblivious(ObliviousPlan { clock: Clock::Steady(period), .. }) = bucket.kind
        else {
            return None;
        };
        let pace = (period / 2).clamp(*CONFIRM_EVERY.start(), *CONFIRM_EVERY.end());
        (self.ring().nodes().len() > 1).then_some(pace)
    }
}
