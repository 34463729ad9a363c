//! Streaming a body to the disks in bounded memory.
//!
//! One stripe fills while the one before it is sealed, written and registered. No writer ever waits
//! for memory: when the node's budget is spent it stores what it has. So stalled clients can make
//! others' stripes shorter, but cannot stop them.

use bytes::{Bytes, BytesMut};
use inkfish_stripe::Extent;
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::task::AbortOnDropHandle;

use super::activity::UploadGuard;
use super::claim::{Register, Registered};
use super::{Claim, Uploading};
use crate::limits::{COALESCE_BELOW, INLINE_LEN, REDO_ATTEMPTS, STRIPE_LEN, WRITE_STEP};
use crate::{Error, Store};

/// Takes the bytes of one body. Dropping it leaves nothing but work for the cleaner.
pub(crate) struct BodyWriter {
    store: Store,
    key: Bytes,
    buffer: Buffer,
    writing: Option<AbortOnDropHandle<Result<Registered, Error>>>,
    head: Option<Registered>,
    upload: Option<UploadGuard>,
}

/// The bytes of one stripe, with their share of the budget.
#[derive(Default)]
struct Buffer {
    pieces: Vec<Bytes>,
    crumbs: BytesMut,
    len: usize,
    permits: Vec<OwnedSemaphorePermit>,
}

impl Buffer {
    fn room(&self) -> usize {
        (self.permits.len() + 1) * WRITE_STEP - self.len
    }

    fn add(&mut self, bytes: Bytes) {
        self.len += bytes.len();
        if bytes.len() < COALESCE_BELOW {
            self.crumbs.extend_from_slice(&bytes);
        } else {
            self.sweep();
            self.pieces.push(bytes);
        }
    }

    fn sweep(&mut self) {
        if !self.crumbs.is_empty() {
            self.pieces.push(std::mem::take(&mut self.crumbs).freeze());
        }
    }

    fn take(&mut self) -> Self {
        self.sweep();
        std::mem::take(self)
    }

    async fn store(&self, store: &Store) -> Result<Extent, Error> {
        Ok(store.packer.store(self.pieces.clone()).await?)
    }
}

impl Store {
    /// Begins a body for the item `key`.
    pub(crate) fn write_body(&self, key: Bytes) -> BodyWriter {
        BodyWriter {
            store: self.clone(),
            key,
            buffer: Buffer::default(),
            writing: None,
            head: None,
            upload: None,
        }
    }
}

impl BodyWriter {
    pub(crate) async fn push(&mut self, mut bytes: Bytes) -> Result<(), Error> {
        while !bytes.is_empty() {
            if self.buffer.room() == 0 {
                self.make_room().await?;
            }
            self.buffer.add(bytes.split_to(bytes.len().min(self.buffer.room())));
        }
        Ok(())
    }

    /// Makes all the bytes durable, ready for one commit.
    pub(crate) async fn finish(mut self) -> Result<Staged, Error> {
        let (store, mut tail) = (self.store.clone(), self.buffer.take());
        let claim = if self.upload.is_none() && tail.len <= INLINE_LEN {
            store.admit_record()?;
            Claim::Inline(tail.pieces.pop().unwrap_or_default())
        } else {
            let (tail, ()) = tokio::try_join!(biased; tail.store(&store), self.settle())?;
            Claim::Written { head: self.head, tail }
        };
        Ok(Staged { store, claim, tail, redone: 0, _upload: self.upload })
    }

    async fn make_room(&mut self) -> Result<(), Error> {
        let budget = self.store.activity.write_budget.clone();
        let short = self.buffer.len < STRIPE_LEN;
        if short && budget.available_permits() == 0 {
            self.settle().await?;
        }
        if short && let Ok(permit) = budget.try_acquire_owned() {
            self.buffer.permits.push(permit);
            return Ok(());
        }
        self.settle().await?;
        let (store, key, head, buffer) =
            (self.store.clone(), self.key.clone(), self.head, self.buffer.take());
        let upload =
            self.upload.get_or_insert_with(|| store.activity.begin_upload(store.entropy.number()));
        let by = Uploading { node: store.ring().id(), ticket: upload.ticket };
        self.writing = Some(AbortOnDropHandle::new(tokio::spawn(async move {
            for _ in 0..REDO_ATTEMPTS {
                let next = buffer.store(&store).await?;
                if let Ok(registered) =
                    store.index.commit(&key, &Register { by, head, next }).await?
                {
                    return Ok(registered);
                }
                store.refresh_layout().await?;
            }
            Err(outrun())
        })));
        // Without a share of the budget, the next stripe may not fill while this one is written.
        if short { self.settle().await } else { Ok(()) }
    }

    /// Waits for the stripe that is being written, if one is.
    async fn settle(&mut self) -> Result<(), Error> {
        if let Some(writing) = self.writing.take() {
            self.head =
                Some(writing.await.map_err(|error| Error::Unavailable(error.to_string()))??);
        }
        Ok(())
    }
}

/// A body that is durable, and waits for its commit.
pub(crate) struct Staged {
    store: Store,
    claim: Claim,
    tail: Buffer,
    redone: usize,
    _upload: Option<UploadGuard>,
}

impl Staged {
    pub(crate) fn claim(&self) -> Claim {
        self.claim.clone()
    }

    /// Writes the last stripe again, in the current epoch, after its claim proved stale.
    pub(crate) async fn redo(&mut self) -> Result<(), Error> {
        self.redone += 1;
        if self.redone > REDO_ATTEMPTS {
            return Err(outrun());
        }
        self.store.refresh_layout().await?;
        if let Claim::Written { tail, .. } = &mut self.claim {
            *tail = self.tail.store(&self.store).await?;
        }
        Ok(())
    }
}

fn outrun() -> Error {
    Error::Unavailable("the cleaner kept overtaking this write; retry".into())
}
