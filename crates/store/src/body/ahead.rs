//! The steps that a reader has under way.
//!
//! The client's own task drives them, which is fastest. But while it paused they would stand still,
//! hold their places at the disks and miss their deadlines, so then another task finishes them.

use std::collections::VecDeque;
use std::sync::Arc;

use futures::StreamExt;
use futures::stream::FuturesOrdered;
use tokio::sync::Mutex;
use tokio_util::task::AbortOnDropHandle;

use crate::limits::READ_PAUSE;

pub(super) struct Ahead<F: Future> {
    /// Locked by whoever drives them.
    steps: Arc<Mutex<Steps<F>>>,
    len: usize,
    minder: Option<AbortOnDropHandle<()>>,
}

struct Steps<F: Future> {
    finished: VecDeque<F::Output>,
    running: FuturesOrdered<F>,
}

impl<F: Future<Output: Send> + Send + 'static> Ahead<F> {
    pub(super) fn new() -> Self {
        let steps = Steps { finished: VecDeque::new(), running: FuturesOrdered::new() };
        Self { steps: Arc::new(Mutex::new(steps)), len: 0, minder: None }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) async fn push(&mut self, step: F) {
        self.steps.lock().await.running.push_back(step);
        self.len += 1;
    }

    /// The outcome of the oldest step.
    pub(super) async fn next(&mut self) -> Option<F::Output> {
        if self.len > 1 && self.minder.is_none() {
            self.minder = Some(AbortOnDropHandle::new(tokio::spawn(mind(self.steps.clone()))));
        }
        let mut steps = self.steps.lock().await;
        let outcome = match steps.finished.pop_front() {
            Some(outcome) => outcome,
            None => steps.running.next().await?,
        };
        self.len -= 1;
        Some(outcome)
    }
}

async fn mind<F: Future>(steps: Arc<Mutex<Steps<F>>>) {
    loop {
        tokio::time::sleep(READ_PAUSE).await;
        if let Ok(mut steps) = steps.try_lock() {
            while let Some(outcome) = steps.running.next().await {
                steps.finished.push_back(outcome);
            }
        }
    }
}
