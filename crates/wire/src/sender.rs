//! The sending half of a connection: its buffer, its beats and its deadline.

use tokio::{
    io::{AsyncWrite, AsyncWriteExt},
    sync::mpsc,
    time::timeout,
};

use crate::{
    Error,
    frame::{Header, Kind},
    limits::{BEAT_INTERVAL, BUFFER_LEN, MAX_WRITE_STALL},
};

/// Unused bytes at the start of the buffer, which put its contents in the middle of a page.
///
/// rustls copies plaintext to byte 5 of a record, and large allocations begin on a page. On a Zen 3,
/// `memcpy` is 25 times slower when its target lies 1 to 31 bytes further into a page than its source.
/// So even a large body goes through the buffer, and never straight from its own allocation.
const SKEW: usize = 2048;

pub(crate) struct Sender<W> {
    to: W,
    buffer: Vec<u8>,
}

impl<W: AsyncWrite + Unpin> Sender<W> {
    pub(crate) fn new(to: W) -> Self {
        let mut buffer = Vec::with_capacity(SKEW + BUFFER_LEN);
        buffer.resize(SKEW, 0);
        Self { to, buffer }
    }

    /// Buffers a frame; [`Self::next`] or [`Self::flush`] sends the last of it.
    pub(crate) async fn push(&mut self, kind: Kind, id: u64, body: &[u8]) -> Result<(), Error> {
        for mut rest in [&Header { kind, id, len: body.len() }.encode()[..], body] {
            while let Some(piece) = rest.split_off(..SKEW + BUFFER_LEN - self.buffer.len()) {
                self.buffer.extend_from_slice(piece);
                self.drain().await?;
            }
            self.buffer.extend_from_slice(rest);
        }
        Ok(())
    }

    async fn drain(&mut self) -> Result<(), Error> {
        let writing = self.to.write_all(&self.buffer[SKEW..]);
        timeout(MAX_WRITE_STALL, writing).await.map_err(|_| stalled())??;
        self.buffer.truncate(SKEW);
        Ok(())
    }

    pub(crate) async fn flush(&mut self) -> Result<(), Error> {
        self.drain().await?;
        Ok(timeout(MAX_WRITE_STALL, self.to.flush()).await.map_err(|_| stalled())??)
    }

    /// Takes the next thing to send. Only when there is none does it flush, and then it beats.
    pub(crate) async fn next<T>(&mut self, queue: &mut mpsc::Receiver<T>) -> Result<T, Error> {
        loop {
            if let Ok(item) = queue.try_recv() {
                return Ok(item);
            }
            self.flush().await?;
            match timeout(BEAT_INTERVAL, queue.recv()).await {
                Ok(item) => return item.ok_or_else(Error::closed),
                Err(_) => self.push(Kind::Beat, 0, &[]).await?,
            }
        }
    }
}

fn stalled() -> Error {
    Error::Unreachable(format!("nothing could be sent for {MAX_WRITE_STALL:?}"))
}
