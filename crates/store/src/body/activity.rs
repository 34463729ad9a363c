//! What this node is reading and writing, for the cleaner to leave alone.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use inkfish_stripe::StripeId;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep};

use crate::limits::{READ_BUDGET, REPORT_WAIT, WHOLE_READ_BUDGET, WRITE_BUDGET, WRITE_STEP};

/// One node's reads and writes under way, and the memory that they may use.
pub(crate) struct Activity {
    state: Mutex<State>,
    pub(super) write_budget: Arc<Semaphore>,
    pub(super) read_budget: Arc<Semaphore>,
    pub(super) whole_read_budget: Arc<Semaphore>,
}

#[derive(Default)]
struct State {
    next: u64,
    /// `None` until the holder knows which stripes it needs.
    reads: BTreeMap<u64, Option<Vec<StripeId>>>,
    uploads: BTreeSet<u64>,
}

/// A node's answer to the cleaner.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct InUse {
    pub(crate) stripes: BTreeSet<StripeId>,
    pub(crate) uploads: BTreeSet<u64>,
    /// Whether all that had begun before the question is accounted for.
    pub(crate) whole: bool,
}

impl Activity {
    pub(crate) fn new() -> Arc<Self> {
        let write_budget = Arc::new(Semaphore::new(WRITE_BUDGET / WRITE_STEP));
        Arc::new(Self {
            state: Mutex::default(),
            write_budget,
            read_budget: Arc::new(Semaphore::new(READ_BUDGET)),
            whole_read_budget: Arc::new(Semaphore::new(WHOLE_READ_BUDGET)),
        })
    }

    /// Announces a use of stripes that are not known yet. Taken before the index is asked, it
    /// leaves no moment at which a reader knows a stripe and the cleaner cannot know of the reader.
    pub(crate) fn begin(self: &Arc<Self>) -> ReadGuard {
        let mut state = self.state.lock();
        let number = state.next;
        state.next += 1;
        state.reads.insert(number, None);
        ReadGuard { activity: self.clone(), number }
    }

    pub(super) fn begin_upload(self: &Arc<Self>, ticket: u64) -> UploadGuard {
        self.state.lock().uploads.insert(ticket);
        UploadGuard { activity: self.clone(), ticket }
    }

    /// Holds the whole budget, as enough stalled clients would.
    #[cfg(test)]
    pub(crate) fn spend_write_budget(&self) -> impl Sized + use<> {
        self.write_budget
            .clone()
            .try_acquire_many_owned((WRITE_BUDGET / WRITE_STEP) as u32)
            .unwrap()
    }

    /// Waits for those that have begun to learn their stripes, then says what is in use.
    pub(crate) async fn report(&self) -> InUse {
        let (asked, deadline) = (self.state.lock().next, Instant::now() + REPORT_WAIT);
        loop {
            {
                let state = self.state.lock();
                let whole = state.reads.range(..asked).all(|(_, stripes)| stripes.is_some());
                if whole || Instant::now() >= deadline {
                    let stripes = state.reads.values().flatten().flatten().copied().collect();
                    return InUse { stripes, uploads: state.uploads.clone(), whole };
                }
            }
            sleep(Duration::from_millis(5)).await;
        }
    }
}

/// Keeps the cleaner from the stripes of one read, for as long as it lives.
pub(crate) struct ReadGuard {
    activity: Arc<Activity>,
    number: u64,
}

impl ReadGuard {
    /// Says which stripes the read needs.
    pub(crate) fn cover(&self, stripes: impl IntoIterator<Item = StripeId>) {
        let stripes = stripes.into_iter().collect();
        self.activity.state.lock().reads.insert(self.number, Some(stripes));
    }
}

impl Drop for ReadGuard {
    fn drop(&mut self) {
        self.activity.state.lock().reads.remove(&self.number);
    }
}

/// Keeps the cleaner from abandoning one long upload, for as long as it lives.
pub(super) struct UploadGuard {
    activity: Arc<Activity>,
    pub(super) ticket: u64,
}

impl Drop for UploadGuard {
    fn drop(&mut self) {
        self.activity.state.lock().uploads.remove(&self.ticket);
    }
}
