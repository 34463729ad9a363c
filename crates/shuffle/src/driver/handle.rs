//! The requests that a leader takes.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};

use super::host::Host;
use super::waiting::{Change, Fetch, Look, Request};
use crate::blobs::BlobId;
use crate::catalogue::{Catalogue, Record};
use crate::error::Error;
use crate::ledger::Clock;
use crate::shuffler::Shuffler;

/// The outcome of a change to one key.
#[derive(Debug)]
pub struct Edit {
    /// The key's new record, or `None` if it has none.
    pub record: Option<Record>,
    /// What the caller is told once the change is committed.
    pub reply: Bytes,
}

/// How much of a bucket is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Usage {
    /// Keys in the catalogue.
    pub keys: u64,
    /// Slots taken by objects and by uploads under way.
    pub slots: u64,
    /// Bytes taken in the catalogue.
    pub catalogue: u64,
}

/// The way in to a running leader.
#[derive(Clone)]
pub struct Handle {
    pub(super) mailbox: mpsc::Sender<Request>,
    pub(super) host: Arc<dyn Host>,
    pub(super) clock: Clock,
}

const STOPPED: &str = "its leader is changing";

impl Handle {
    /// Shows `look` the committed catalogue at some instant of the call. The blobs of `keep` stay
    /// readable for a while, even if its record is replaced.
    pub async fn inspect<T: Send + 'static>(
        &self,
        keep: Option<Bytes>,
        look: impl FnOnce(&Catalogue) -> T + Send + 'static,
    ) -> Result<T, Error> {
        self.look(keep, move |shuffler| look(shuffler.catalogue())).await
    }

    /// How much of the bucket is taken.
    pub async fn usage(&self) -> Result<Usage, Error> {
        self.look(None, |shuffler| Usage {
            keys: shuffler.catalogue().len() as u64,
            slots: shuffler.blobs().used(),
            catalogue: shuffler.catalogue().size(),
        })
        .await
    }

    async fn look<T: Send + 'static>(
        &self,
        keep: Option<Bytes>,
        look: impl FnOnce(&Shuffler) -> T + Send + 'static,
    ) -> Result<T, Error> {
        // This leader may have been overtaken. Asking the ledger is traffic between nodes, so
        // under a steady clock the look waits for the next tick's own word with it.
        let seen = match self.clock {
            Clock::OnDemand => Some(self.host.next_tick().await?),
            Clock::Steady(_) => None,
        };
        self.ask(|reply| {
            let answer = move |shuffler: Result<&Shuffler, Error>| {
                reply.send(shuffler.map(look)).ok();
            };
            Request::Look(Look { seen, keep, answer: Box::new(answer) })
        })
        .await
    }

    /// Changes one key, atomically. `edit` is given the catalogue, in which it should read
    /// [`Catalogue::latest`], and a rising timestamp. It runs again if the change has to wait for
    /// a later tick.
    pub async fn change(
        &self,
        key: Bytes,
        edit: impl Fn(&Catalogue, u64) -> Result<Edit, Error> + Send + 'static,
    ) -> Result<Bytes, Error> {
        self.ask(|reply| Request::Change(Change { key, edit: Box::new(edit), reply })).await
    }

    /// Adds bytes to a blob at the given block, or starts a new blob. All but the last bytes of a
    /// blob must come in whole slots. The blob lasts only if a change comes to name it.
    pub async fn append(&self, at: Option<(BlobId, u32)>, bytes: Bytes) -> Result<BlobId, Error> {
        self.ask(|reply| Request::Append { at, bytes, reply }).await
    }

    /// Frees a blob, unless a record names it.
    pub async fn abandon(&self, blob: BlobId) {
        self.mailbox.send(Request::Abandon(blob)).await.ok();
    }

    /// Reads blocks of a blob, each padded to a whole slot. This takes at most `G + 1` ticks.
    ///
    /// The blobs that the reader will want `later` stay readable for as long as this one does.
    pub async fn read(
        &self,
        blob: BlobId,
        blocks: Range<u32>,
        later: Vec<BlobId>,
    ) -> Result<Vec<Bytes>, Error> {
        self.ask(|reply| Request::Fetch(Fetch::new(blob, blocks, later, reply))).await
    }

    /// Tells the leader that the ledger has ticks to settle.
    pub async fn wake(&self) {
        self.mailbox.send(Request::Wake).await.ok();
    }

    async fn ask<T>(
        &self,
        request: impl FnOnce(oneshot::Sender<Result<T, Error>>) -> Request,
    ) -> Result<T, Error> {
        let (reply, answer) = oneshot::channel();
        self.mailbox.send(request(reply)).await.map_err(|_| Error::NotReady(STOPPED.into()))?;
        answer.await.map_err(|_| Error::Unavailable(STOPPED.into()))?
    }
}
