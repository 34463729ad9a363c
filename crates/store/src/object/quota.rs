//! Bucket quotas, which hold across nodes and crashes.
//!
//! A bucket with a quota has a *ledger*, an upper bound on its bytes. A write is charged to the
//! ledger before it commits, and nothing is ever refunded. When a charge does not fit, the bucket
//! is *recounted*:
//!
//! 1. Note the ledger's running total of charges.
//! 2. Fence the bucket. A write that was charged before step 1 has now committed, or never will.
//! 3. Count the bucket.
//! 4. The bound is that count plus all that has been charged since step 1.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use inkfish_ring::{Fault, ItemMut, Table};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::limits::{EARLY_QUOTA_LEN, RECOUNT_REST, SLOW_RECOUNT};
use super::rows::{UPLOADS, VERSIONS};
use super::{Failure, Objects, Refusal, Upload, Version};
use crate::catalog::{BucketId, Quota, Revision, Seen};
use crate::index::{Command, encode, get_row};

/// One row, in the item of the bucket's empty key.
pub(super) const LEDGERS: Table = Table(18);

/// What a bucket holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Usage {
    /// Versions that are not delete markers.
    pub objects: u64,
    /// Bytes in them, and in unfinished uploads.
    pub bytes: u64,
}

#[derive(Default, Serialize, Deserialize)]
struct Ledger {
    /// All that has ever been charged. It may wrap around.
    total: u64,
    /// The last count, if there has been one.
    count: Option<Count>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Count {
    /// The revision of the fence that it was made behind.
    fence: Revision,
    /// The ledger's total before that fence.
    total_before: u64,
    bytes: u64,
}

/// Works on a ledger. The reply is whether the bytes fit, and the total of charges.
#[derive(Serialize, Deserialize)]
pub(super) enum Account {
    /// Asks whether `bytes` fit, and charges them if they do and `charge` is set.
    Fit {
        quota: Quota,
        bytes: u64,
        charge: bool,
    },
    Counted(Count),
    Close,
}

impl Command for Account {
    const TAG: u16 = 118;
    type Reply = (bool, u64);

    fn apply(self, item: &mut dyn ItemMut) -> Result<Self::Reply, Fault> {
        let mut ledger: Ledger = get_row(item, LEDGERS, b"")?.unwrap_or_default();
        match self {
            Account::Fit { quota, bytes, charge } => {
                // A count from before this quota was set missed the writes made under none.
                let count = ledger.count.filter(|count| count.fence >= quota.since);
                let bound = count
                    .map(|c| c.bytes.saturating_add(ledger.total.wrapping_sub(c.total_before)));
                let fits = bound.is_some_and(|bound| bound.saturating_add(bytes) <= quota.bytes);
                if !(fits && charge) {
                    return Ok((fits, ledger.total));
                }
                ledger.total = ledger.total.wrapping_add(bytes);
            }
            Account::Counted(new) => {
                ledger.count = ledger.count.filter(|old| old.fence > new.fence).or(Some(new));
            }
            Account::Close => return item.delete(LEDGERS, b"").map(|()| (true, 0)),
        }
        item.put(LEDGERS, b"", &encode(&ledger))?;
        Ok((true, ledger.total))
    }
}

/// Keeps a node from counting one bucket twice at once, or without rest.
#[derive(Default)]
pub(crate) struct Recounts(Mutex<BTreeMap<BucketId, Arc<tokio::sync::Mutex<Option<LastCount>>>>>);

#[derive(Clone, Copy)]
struct LastCount {
    fence: Revision,
    began: Instant,
    ended: Instant,
}

impl Recounts {
    pub(super) fn forget(&self, id: BucketId) {
        self.0.lock().remove(&id);
    }
}

impl Objects {
    /// Counts what the bucket holds, by reading every record.
    pub async fn usage(&self) -> Result<Usage, Failure> {
        let mut usage = Usage::default();
        // Uploads first: one that is completed meanwhile may count twice, but cannot be missed.
        let mut uploads = self.walk(UPLOADS);
        while let Some(rows) = uploads.next::<Upload>().await? {
            usage.bytes += rows.iter().map(|(_, upload)| upload.size).sum::<u64>();
        }
        let mut versions = self.walk(VERSIONS);
        while let Some(rows) = versions.next::<Version>().await? {
            for object in rows.into_iter().filter_map(|(_, version)| version.object) {
                usage.objects += 1;
                usage.bytes += object.size;
            }
        }
        Ok(usage)
    }

    /// Spares a client from sending a long body that would be refused at its end.
    pub(super) async fn expect_room(&self, bytes: u64) -> Result<(), Failure> {
        if bytes >= EARLY_QUOTA_LEN {
            self.fit(&self.seen, bytes, false).await?;
        }
        Ok(())
    }

    /// Charges `bytes` for a write that has `seen` its bucket. False means that there is room, but
    /// only after a recount, which has fenced the write: it must see its bucket and charge again.
    pub(super) async fn charge(&self, seen: &Seen, bytes: u64) -> Result<bool, Failure> {
        self.fit(seen, bytes, true).await
    }

    async fn fit(&self, seen: &Seen, bytes: u64, charge: bool) -> Result<bool, Failure> {
        let Some(quota) = seen.bucket.quota().filter(|_| bytes > 0) else { return Ok(true) };
        let fits = async |charge| self.commit("", &Account::Fit { quota, bytes, charge }).await;
        if fits(charge).await?.0 {
            return Ok(true);
        }
        let arrived = Instant::now();
        let turn = self.store.recounts.0.lock().entry(seen.bucket.id).or_default().clone();
        let mut last = turn.lock().await;
        let (mut room, total_before) = fits(false).await?;
        if !room && bytes <= quota.bytes && last.is_none_or(|last| last.is_stale(quota, arrived)) {
            let began = Instant::now();
            let fence = self.fence_now().await?;
            let count = Count { fence, total_before, bytes: self.usage().await?.bytes };
            self.commit("", &Account::Counted(count)).await?;
            *last = Some(LastCount { fence, began, ended: Instant::now() });
            room = fits(false).await?.0;
        }
        if room { Ok(false) } else { Err(Refusal::OverQuota(quota.bytes).into()) }
    }
}

impl LastCount {
    /// Whether a write that `arrived` at this instant is worth another count.
    fn is_stale(self, quota: Quota, arrived: Instant) -> bool {
        let took = self.ended - self.began;
        let rest = if took > SLOW_RECOUNT { took * RECOUNT_REST } else { Duration::ZERO };
        self.fence < quota.since || arrived >= self.began + rest
    }
}
