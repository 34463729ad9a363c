//! The bytes of an object in an oblivious bucket, written and read a window at a time.

use std::ops::Range;

use bytes::{Bytes, BytesMut};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use inkfish_shuffle::BlobId;

use super::Entrance;
use super::limits::{READ_AHEAD, WINDOW};
use super::request::Request;
use crate::Error;
use crate::body::{Claim, Located};

/// Takes the bytes of one blob.
pub(crate) struct BlobWriter {
    buffer: BytesMut,
    staged: StagedBlob,
}

/// A blob that the leader has, and that waits for a commit to name it. Dropping this frees it
/// unless one has.
pub(crate) struct StagedBlob {
    entrance: Entrance,
    id: Option<BlobId>,
    len: u64,
}

impl BlobWriter {
    pub(crate) async fn push(&mut self, mut bytes: Bytes) -> Result<(), Error> {
        while !bytes.is_empty() {
            self.buffer
                .extend_from_slice(&bytes.split_to(bytes.len().min(WINDOW - self.buffer.len())));
            if self.buffer.len() == WINDOW {
                self.send().await?;
            }
        }
        Ok(())
    }

    pub(crate) async fn finish(mut self) -> Result<StagedBlob, Error> {
        if !self.buffer.is_empty() {
            self.send().await?;
        }
        Ok(self.staged)
    }

    async fn send(&mut self) -> Result<(), Error> {
        let (staged, bytes) = (&mut self.staged, self.buffer.split().freeze());
        let at = staged.id.map(|id| (id, (staged.len / staged.entrance.slot_size()) as u32));
        staged.len += bytes.len() as u64;
        staged.id = Some(staged.entrance.ask_for(Request::Append { at, bytes }).await?);
        Ok(())
    }
}

impl StagedBlob {
    pub(crate) fn claim(&self) -> Claim {
        self.id.map_or(Claim::Inline(Bytes::new()), |id| Claim::Blob { id: id.0, len: self.len })
    }
}

impl Drop for StagedBlob {
    fn drop(&mut self) {
        if let Some(id) = self.id {
            let entrance = self.entrance.clone();
            // If this is lost, the leader frees the blob when it has waited long enough.
            self.entrance
                .store
                .spawn(async move { drop(entrance.ask(Request::Abandon(id)).await) });
        }
    }
}

impl Entrance {
    fn slot_size(&self) -> u64 {
        self.plan.geometry.slot_size().into()
    }

    pub(crate) fn write_body(self) -> BlobWriter {
        BlobWriter {
            buffer: BytesMut::new(),
            staged: StagedBlob { entrance: self, id: None, len: 0 },
        }
    }

    pub(crate) fn read_body(self, located: Located) -> BoxStream<'static, Result<Bytes, Error>> {
        let (blobs, ranges): (Vec<_>, Vec<_>) =
            located.blobs().map(|(id, range)| (BlobId(id), range)).unzip();
        let windows = ranges.into_iter().enumerate().flat_map(|(part, range)| {
            let size = WINDOW as u64;
            (range.start / size..range.end.div_ceil(size))
                .map(move |n| (part, range.start.max(n * size)..range.end.min((n + 1) * size)))
        });
        let reads = stream::iter(windows).map(move |(part, range)| {
            self.clone().read(blobs[part], range, blobs[part + 1..].to_vec())
        });
        reads
            .buffered(READ_AHEAD)
            .map_ok(|blocks| stream::iter(blocks).map(Ok))
            .try_flatten()
            .boxed()
    }

    async fn read(
        self,
        blob: BlobId,
        range: Range<u64>,
        later: Vec<BlobId>,
    ) -> Result<Vec<Bytes>, Error> {
        let size = self.slot_size();
        let blocks = (range.start / size) as u32..range.end.div_ceil(size) as u32;
        let read = self.ask(Request::Read { blob, blocks: blocks.clone(), later }).await?;
        if read.len() != blocks.len() || read.iter().any(|block| block.len() as u64 != size) {
            return Err(Error::Damaged(
                "the leader of an oblivious bucket sent too few bytes".into(),
            ));
        }
        let trim = |(index, block): (u32, Bytes)| {
            let start = u64::from(index) * size;
            block.slice(
                range.start.saturating_sub(start) as usize..size.min(range.end - start) as usize,
            )
        };
        Ok(blocks.zip(read).map(trim).collect())
    }
}
