//! Hashes content. MD5 is the slowest step of a large write, so it runs beside the others.

use bytes::Bytes;
use inkfish_store::object::{Algorithm, Checksum, Summer};
use md5::{Digest, Md5};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::task::JoinHandle;

use crate::error::Result;
use crate::limits::{HASH_BATCH_LEN, HASH_BATCH_PIECES, HASH_THREADS};

/// With more bodies than this the cores are busy anyway, and batches would only take memory.
static THREADS: Semaphore = Semaphore::const_new(HASH_THREADS);

#[derive(Default)]
struct Hashes {
    md5: Md5,
    summer: Option<Summer>,
}

impl Hashes {
    fn update(&mut self, piece: &[u8]) {
        self.md5.update(piece);
        if let Some(summer) = &mut self.summer {
            summer.update(piece);
        }
    }

    fn after(mut self, batch: Vec<Bytes>) -> Self {
        batch.into_iter().for_each(|piece| self.update(&piece));
        self
    }
}

/// One batch is gathered while the one before it is hashed.
pub(super) struct Hashing {
    /// The state, unless `busy` has it.
    hashes: Hashes,
    busy: Option<JoinHandle<Hashes>>,
    batch: Vec<Bytes>,
    batch_len: usize,
    thread: Option<SemaphorePermit<'static>>,
}

impl Hashing {
    pub(super) fn new(algorithm: Option<Algorithm>) -> Self {
        let hashes = Hashes { md5: Md5::new(), summer: algorithm.map(Summer::new) };
        Self { hashes, busy: None, batch: Vec::new(), batch_len: 0, thread: None }
    }

    pub(super) async fn push(&mut self, piece: Bytes) -> Result<()> {
        self.thread = self.thread.take().or_else(|| THREADS.try_acquire().ok());
        if self.thread.is_none() {
            self.hashes.update(&piece);
            return Ok(());
        }
        self.batch_len += piece.len();
        self.batch.push(piece);
        if self.batch_len >= HASH_BATCH_LEN || self.batch.len() >= HASH_BATCH_PIECES {
            let (hashes, batch) = self.take().await?;
            self.busy = Some(tokio::task::spawn_blocking(|| hashes.after(batch)));
        }
        Ok(())
    }

    pub(super) async fn finish(&mut self) -> Result<([u8; 16], Option<Checksum>)> {
        let (hashes, batch) = self.take().await?;
        let Hashes { md5, summer } = hashes.after(batch);
        self.thread = None;
        Ok((md5.finalize().into(), summer.map(Summer::finish)))
    }

    async fn take(&mut self) -> Result<(Hashes, Vec<Bytes>)> {
        let hashes = match self.busy.take() {
            Some(busy) => {
                busy.await.map_err(|_| error!(ServiceUnavailable, "the server is stopping"))?
            }
            None => std::mem::take(&mut self.hashes),
        };
        self.batch_len = 0;
        Ok((hashes, std::mem::take(&mut self.batch)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_body_hashes_alike_with_a_thread_without_one_and_with_one_from_halfway() {
        let pieces: Vec<Bytes> = (0..6).map(|n| vec![n; HASH_BATCH_LEN / 2].into()).collect();
        let expected: [u8; 16] = Md5::digest(pieces.concat()).into();
        for without in [0, 1, pieces.len()] {
            let mut others = THREADS.acquire_many(HASH_THREADS as u32).await.ok();
            let mut hashing = Hashing::new(None);
            for (at, piece) in pieces.iter().enumerate() {
                others.take_if(|_| at == without);
                hashing.push(piece.clone()).await.unwrap();
                assert_eq!(hashing.thread.is_some(), at >= without);
            }
            assert_eq!(hashing.finish().await.unwrap().0, expected);
        }
    }
}
