//! Lets the timers that visit every replica rest while nothing happens.

use tokio::time::{Instant, sleep};

use super::Node;
use crate::clock::Timestamp;
use crate::limits::{IDLE_LOOK_EVERY, LULL_AFTER, TICK};

/// Changes with all that such a timer reacts to, but for the passing of time.
#[derive(PartialEq)]
struct Signs {
    stirs: u64,
    down: usize,
    directory: (u64, u64),
    newest: Timestamp,
}

pub(crate) struct Lull {
    signs: Option<Signs>,
    since: Instant,
    looked: Instant,
}

impl Lull {
    pub(crate) fn new() -> Lull {
        Lull { signs: None, since: Instant::now(), looked: Instant::now() }
    }

    /// The last look left work undone.
    pub(crate) fn disturb(&mut self) {
        self.since = Instant::now();
    }

    /// Whether to look at the replicas now: always, until a lull begins, and then now and again.
    pub(crate) fn is_due(&mut self, node: &Node) -> bool {
        let signs = Some(Signs {
            stirs: node.local.stirs(),
            down: node.peers.lock().down(),
            directory: node.directory().stamp(),
            newest: node.archiver.newest(),
        });
        let now = Instant::now();
        if self.signs != signs {
            (self.signs, self.since) = (signs, now);
        }
        let due = now < self.since + LULL_AFTER || now >= self.looked + IDLE_LOOK_EVERY;
        if due {
            self.looked = now;
        }
        due
    }

    /// Waits for the next tick at which a look is due.
    pub(crate) async fn tick(&mut self, node: &Node) {
        sleep(TICK).await;
        while !self.is_due(node) {
            sleep(TICK).await;
        }
    }
}
