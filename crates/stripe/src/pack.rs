//! Group commit: small pieces that arrive together share one stripe and one round of syncs.
//!
//! A piece that finds the disks idle is written at once, and those that arrive meanwhile form the
//! next stripe. That one starts early only if it is long, or the one before it is slow: each stripe
//! costs every disk a file and two syncs, and costs as much again in each repair and scrub.

use std::ops::Range;
use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use inkfish_disk::Room;
use serde::{Deserialize, Serialize};
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::time::timeout;

use crate::limits::{
    CHUNK_LEN, PACK_BELOW, PACK_LEN, PACK_PATIENCE, PACK_QUEUE, PACK_WORTH, PACKS_IN_FLIGHT,
};
use crate::{Error, Kind, StripeId, Stripes};

/// A run of bytes in one stripe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Extent {
    /// The stripe.
    pub stripe: StripeId,
    /// Where the run begins in it.
    pub offset: u32,
    /// Its length.
    pub len: u32,
}

impl Extent {
    /// All of a stripe.
    pub fn whole(stripe: StripeId) -> Self {
        Self { stripe, offset: 0, len: stripe.size() }
    }

    /// The run, as positions in its stripe.
    pub fn range(&self) -> Range<u32> {
        self.offset..self.offset + self.len
    }
}

struct Waiting {
    pieces: Vec<Bytes>,
    len: usize,
    done: oneshot::Sender<Result<Extent, Error>>,
}

/// Stores the bytes of objects: large runs in stripes of their own, small ones packed.
pub struct Packer {
    stripes: Arc<Stripes>,
    queue: mpsc::Sender<Waiting>,
}

impl Packer {
    /// Starts the task that forms shared stripes. It ends when the packer is dropped.
    pub fn start(stripes: Arc<Stripes>) -> Self {
        let (queue, waiting) = mpsc::channel(PACK_QUEUE);
        tokio::spawn(form_packs(stripes.clone(), waiting));
        Self { stripes, queue }
    }

    /// Makes `pieces`, joined and not empty, durable.
    pub async fn store(&self, pieces: Vec<Bytes>) -> Result<Extent, Error> {
        let len = pieces.iter().map(Bytes::len).sum();
        if len >= PACK_BELOW {
            return self
                .stripes
                .write(Kind::Data, CHUNK_LEN, &pieces, Room::Normal)
                .await
                .map(Extent::whole);
        }
        let (done, stored) = oneshot::channel();
        self.queue.send(Waiting { pieces, len, done }).await.map_err(|_| Error::NotReady)?;
        stored.await.unwrap_or(Err(Error::NotReady))
    }
}

async fn form_packs(stripes: Arc<Stripes>, mut waiting: mpsc::Receiver<Waiting>) {
    let turns = Arc::new(Semaphore::new(PACKS_IN_FLIGHT));
    while let (Ok(turn), Some(first)) = (turns.clone().acquire_owned().await, waiting.recv().await)
    {
        let pack = fill(first, &mut waiting, turns.acquire_many(PACKS_IN_FLIGHT as u32 - 1)).await;
        let stripes = stripes.clone();
        tokio::spawn(async move {
            write_pack(&stripes, pack).await;
            drop(turn);
        });
    }
}

/// Takes the pieces of the next stripe. `idle` is ready when no other is being written.
async fn fill(
    first: Waiting,
    waiting: &mut mpsc::Receiver<Waiting>,
    idle: impl Future,
) -> Vec<Waiting> {
    let (mut len, mut pack) = (first.len, vec![first]);
    let mut due = pin!(timeout(PACK_PATIENCE, idle));
    while len < PACK_LEN {
        let next = match waiting.try_recv() {
            Ok(next) => next,
            Err(_) if len >= PACK_WORTH => break,
            Err(_) => tokio::select! {
                biased;
                Some(next) = waiting.recv() => next,
                _ = &mut due => break,
            },
        };
        len += next.len;
        pack.push(next);
    }
    pack
}

async fn write_pack(stripes: &Stripes, mut pack: Vec<Waiting>) {
    let pieces: Vec<Bytes> = pack.iter_mut().flat_map(|waiting| waiting.pieces.drain(..)).collect();
    let written = stripes.write(Kind::Data, CHUNK_LEN, &pieces, Room::Normal).await;
    let mut offset = 0;
    for Waiting { len, done, .. } in pack {
        // A caller that has gone leaves dead bytes, which the cleaner repacks.
        let _ = done.send(written.clone().map(|stripe| Extent { stripe, offset, len: len as u32 }));
        offset += len as u32;
    }
}
