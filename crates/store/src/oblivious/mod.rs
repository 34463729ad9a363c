//! Oblivious buckets: the `shuffle` crate's place in the store.
//!
//! The object model runs the same commands and queries here as in an ordinary bucket, but on items
//! that live in the bucket's own catalogue (`item`), and with bodies that are blobs (`blob`). The
//! index holds only the bucket's ledger and the references to its generations (`ledger`).
//!
//! ```text
//!  entry node                      the bucket's leader                    three relays
//!  request --- cells (`link`) ---> shuffle::Handle, ticks on `host` ---> `relay` ---> disks
//! ```
//!
//! Which node leads is written in the index (`seat`), so that buckets spread over the nodes even
//! while the index is one range. Nothing rests on there being only one leader at a time: the
//! ledger takes one choice and one commit for each tick.
//!
//! **Invariant.** Nothing that a request brings reaches the index, the archive or the disks but
//! inside a generation, nor another node but inside a cell or a relay's job. Under a steady clock
//! a request starts no call between nodes at all, not even to check its access key (`confirm`).

mod blob;
mod cell;
mod confirm;
mod host;
mod item;
mod ledger;
mod limits;
mod link;
mod manage;
mod relay;
mod request;
mod seat;

use std::sync::{Arc, Weak};

use async_trait::async_trait;
use bytes::Bytes;
use inkfish_ring::{NodeId, Service};

pub(crate) use self::blob::{BlobWriter, StagedBlob};
pub(crate) use self::item::BLOBS;
pub(crate) use self::ledger::register;
pub use self::manage::{ObliviousCost, ObliviousPlan, ObliviousStatus};
use crate::catalog::BucketId;
use crate::index::encode;
use crate::store::Inner;
use crate::{Error, Store};

/// Takes a cell, and gives its session unless it is refused.
const CELL: u8 = 10;
/// Takes a relay's job, and gives its outcome.
const RELAY: u8 = 11;
/// Takes nothing, and gives the number that the node drew when it started.
const PING: u8 = 12;

/// One node's part in all oblivious buckets.
pub(crate) struct Oblivious {
    boot: u64,
    seats: seat::Seats,
    links: link::Links,
    relays: relay::Relays,
    confirmations: confirm::Waiting,
    /// Held from finding room for a growth until it is in the ledger, where the next one sees it.
    growing: tokio::sync::Mutex<()>,
}

impl Oblivious {
    /// `boot` must differ each time that the node starts.
    pub(crate) fn new(boot: u64) -> Self {
        Self {
            boot,
            seats: Default::default(),
            links: Default::default(),
            relays: Default::default(),
            confirmations: Default::default(),
            growing: Default::default(),
        }
    }
}

/// The way into one oblivious bucket from any node.
#[derive(Clone)]
pub(crate) struct Entrance {
    store: Store,
    id: BucketId,
    plan: ObliviousPlan,
}

struct Handler(Weak<Inner>, u8);

#[async_trait]
impl Service for Handler {
    async fn handle(&self, from: NodeId, request: Bytes) -> Bytes {
        let Some(store) = self.0.upgrade().map(Store) else { return Bytes::new() };
        match self.1 {
            CELL => encode(&store.receive_cell(from, &request)).into(),
            RELAY => store.answer_as_relay(&request).await,
            _ => encode(&store.oblivious.boot).into(),
        }
    }
}

impl Store {
    /// Starts to take part in oblivious buckets.
    pub(crate) fn start_oblivious(&self) {
        for service in [CELL, RELAY, PING] {
            self.ring().serve(service, Arc::new(Handler(Arc::downgrade(&self.0), service)));
        }
        self.spawn(self.clone().watch_seats());
        self.spawn(self.clone().confirm_steadily());
    }

    pub(crate) fn entrance(&self, id: BucketId, plan: ObliviousPlan) -> Entrance {
        Entrance { store: self.clone(), id, plan }
    }
}

impl From<inkfish_shuffle::Error> for Error {
    fn from(error: inkfish_shuffle::Error) -> Self {
        use inkfish_shuffle::Error as Shuffle;
        let message = error.to_string();
        match error {
            Shuffle::Invalid(_) | Shuffle::TooLarge { .. } => Self::Refused(message),
            Shuffle::Full(_) => Self::Full(message),
            Shuffle::Unreadable(_) => Self::Damaged(message),
            Shuffle::NotReady(_) | Shuffle::Gone(_) | Shuffle::Unavailable(_) => {
                Self::Unavailable(message)
            }
        }
    }
}

/// A failure of the store beneath a bucket, as the bucket's requests are told it.
fn beneath(error: impl Into<Error>) -> inkfish_shuffle::Error {
    match error.into() {
        Error::Damaged(why) => inkfish_shuffle::Error::Unreadable(why),
        other => inkfish_shuffle::Error::Unavailable(other.to_string()),
    }
}
