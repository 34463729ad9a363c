//! One request sent to every disk, and the wait for enough of the answers.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use inkfish_disk::slots::Slots;
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};

use crate::limits::{CALLS_PER_DISK, GRACE, LATE_CALLS};

type Answer<T> = Result<T, inkfish_disk::Error>;

/// One of a vault's disks, and how it has behaved.
pub(crate) struct Link {
    pub name: String,
    /// Why its last call failed, if it did.
    pub trouble: Option<String>,
    /// How many slots it returned that failed authentication.
    pub altered: u64,
    slots: Arc<dyn Slots>,
    calls: Arc<Semaphore>,
    /// For how many more calls it is not waited for.
    late: u32,
    /// Whether its last answer was an error.
    failed: bool,
}

impl Link {
    pub(crate) fn new(name: String, slots: Arc<dyn Slots>) -> Link {
        let calls = Arc::new(Semaphore::new(CALLS_PER_DISK));
        Link { name, trouble: None, altered: 0, slots, calls, late: 0, failed: false }
    }
}

/// Gives the disk's number and its answer, unless it was given up before it was sent.
type Call<T> = JoinHandle<Option<(usize, Answer<T>)>>;

/// Calls under way. When this is dropped, those already sent go on, so that a slow disk still
/// gets its writes, and those still queued behind earlier calls are given up.
pub(super) struct Calls<T> {
    answers: FuturesUnordered<Call<T>>,
    pub unanswered: BTreeSet<usize>,
    started: Instant,
    deadline: Option<Instant>,
    _wanted: watch::Sender<()>,
}

impl<T: Send + 'static> Calls<T> {
    pub(super) fn start<F>(links: &mut [Link], call: impl Fn(Arc<dyn Slots>) -> F) -> Calls<T>
    where
        F: Future<Output = Answer<T>> + Send + 'static,
    {
        let (answers, _wanted) = (FuturesUnordered::new(), watch::Sender::new(()));
        for (disk, link) in links.iter_mut().enumerate() {
            link.late = link.late.saturating_sub(1);
            let (answer, turn) = (call(link.slots.clone()), link.calls.clone().acquire_owned());
            let mut wanted = _wanted.subscribe();
            answers.push(tokio::spawn(async move {
                tokio::select! {
                    biased;
                    _turn = turn => Some((disk, answer.await)),
                    _ = wanted.changed() => None,
                }
            }));
        }
        let unanswered = (0..links.len()).collect();
        Calls { answers, unanswered, started: Instant::now(), deadline: None, _wanted }
    }

    /// Whether a disk that is working, however slowly, has yet to answer.
    pub(super) fn awaits_sound(&self, links: &[Link]) -> bool {
        self.unanswered.iter().any(|&disk| !links[disk].failed)
    }

    /// The next disk to succeed. Once the caller has `enough`, the others get as long again as
    /// that took, since the more disks are heard, the more rollbacks are noticed.
    pub(super) async fn next(&mut self, links: &mut [Link], enough: bool) -> Option<(usize, T)> {
        loop {
            let answer = if !enough {
                self.answers.next().await
            } else if self.unanswered.iter().all(|&disk| links[disk].late > 0) {
                None
            } else {
                let grace = self.started.elapsed().max(GRACE);
                let deadline = *self.deadline.get_or_insert_with(|| Instant::now() + grace);
                timeout_at(deadline, self.answers.next()).await.unwrap_or_else(|_| {
                    for &disk in &self.unanswered {
                        links[disk].late = LATE_CALLS;
                        links[disk].trouble = Some("it is too slow to be waited for".into());
                    }
                    None
                })
            };
            // A task is lost only when the runtime stops or a disk's code panics.
            let Ok(Some((disk, answer))) = answer? else { continue };
            self.unanswered.remove(&disk);
            links[disk].trouble = answer.as_ref().err().map(describe);
            links[disk].failed = answer.is_err();
            if let Ok(answer) = answer {
                return Some((disk, answer));
            }
        }
    }
}

fn describe(error: &inkfish_disk::Error) -> String {
    match error {
        inkfish_disk::Error::NotFound => "it does not have this vault".into(),
        other => other.to_string(),
    }
}
