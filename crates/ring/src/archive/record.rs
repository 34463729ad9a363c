//! The format of archive records.
//!
//! A batch is a stream of effects, cut into records. A record is the length of its header (four
//! bytes, little-endian), the header, and a part of the stream. The last record's header holds the
//! claims, so a batch that was cut short claims nothing. Nothing is compressed: commands of equal
//! size make records of equal size.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::journal::Effect;
use super::{Archive, RecordId};
use crate::clock::Timestamp;
use crate::codec;
use crate::error::Error;
use crate::interval::Interval;
use crate::limits::RECORD_BODY_BYTES;

const WHAT: &str = "a record of the archive";
/// Most headers come whole with the first read.
const FIRST_READ: u64 = 1024;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Claims {
    pub(super) upto: Timestamp,
    /// Each interval with the start of its window, or `None` for a snapshot.
    pub(super) spans: Vec<(Interval, Option<Timestamp>)>,
    pub(super) floors: [u64; 4],
}

#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    pub(super) batch: [u8; 8],
    pub(super) part: u32,
    pub(super) claims: Option<Claims>,
}

/// Where a record's share of the stream is.
#[derive(Clone, Debug)]
pub(super) struct Part {
    id: RecordId,
    body: std::ops::Range<u64>,
}

pub(super) struct BatchWriter<'a> {
    archive: &'a dyn Archive,
    batch: [u8; 8],
    parts: Vec<RecordId>,
    stream: Vec<u8>,
    written: u64,
}

impl<'a> BatchWriter<'a> {
    pub(super) fn new(archive: &'a dyn Archive, batch: u64) -> BatchWriter<'a> {
        BatchWriter {
            archive,
            batch: batch.to_le_bytes(),
            parts: Vec::new(),
            stream: Vec::new(),
            written: 0,
        }
    }

    pub(super) async fn push(&mut self, effect: &Effect) -> Result<(), Error> {
        codec::append(&mut self.stream, effect);
        while self.stream.len() > RECORD_BODY_BYTES {
            self.put(RECORD_BODY_BYTES, None).await?;
        }
        Ok(())
    }

    /// Returns the bytes written in all.
    pub(super) async fn finish(mut self, claims: Claims) -> Result<u64, Error> {
        self.put(self.stream.len(), Some(claims)).await?;
        Ok(self.written)
    }

    async fn put(&mut self, len: usize, claims: Option<Claims>) -> Result<(), Error> {
        let part = self.parts.len() as u32;
        let header = codec::encode(&Header { batch: self.batch, part, claims });
        let record =
            [&(header.len() as u32).to_le_bytes()[..], &header, &self.stream[..len]].concat();
        self.stream.drain(..len);
        self.written += record.len() as u64;
        let put = self.archive.put(record.into()).await;
        if put.is_err() && !self.parts.is_empty() {
            // On full disks they would take the room that the next try needs.
            self.archive.delete(&self.parts).await.ok();
        }
        put.map(|id| self.parts.push(id))
    }
}

/// `None` if the record cannot be read. An error if it is from a newer inkfish.
pub(super) async fn read_header(
    archive: &dyn Archive,
    id: RecordId,
    len: u64,
) -> Result<Option<(Header, Part)>, Error> {
    let Ok(mut bytes) = archive.read(&id, 0, FIRST_READ.min(len)).await else { return Ok(None) };
    let Some(&[a, b, c, d, version]) = bytes.first_chunk().filter(|head| head[4] != 0) else {
        return Ok(None);
    };
    codec::check_version(WHAT, version)?;
    let end = 4 + u64::from(u32::from_le_bytes([a, b, c, d]));
    if end > bytes.len() as u64 {
        bytes = archive.read(&id, 0, end.min(len)).await.unwrap_or_default();
    }
    let header = bytes.get(4..end as usize).and_then(|header| codec::decode(WHAT, header).ok());
    Ok(header.map(|header| (header, Part { id, body: end..len })))
}

impl Part {
    pub(super) async fn read(&self, archive: &dyn Archive) -> Result<Bytes, Error> {
        let len = self.body.end - self.body.start;
        let body = if len == 0 {
            Bytes::new()
        } else {
            archive.read(&self.id, self.body.start, len).await?
        };
        if body.len() as u64 == len { Ok(body) } else { Err(codec::damaged(WHAT).into()) }
    }

    pub(super) fn bytes(&self) -> u64 {
        self.body.end - self.body.start
    }
}

/// Puts a batch's stream together again.
#[derive(Default)]
pub(super) struct BatchReader(Vec<u8>);

impl BatchReader {
    /// The effects that end in this part.
    pub(super) fn feed(&mut self, body: &[u8], last: bool) -> Result<Vec<Effect>, Error> {
        self.0.extend_from_slice(body);
        let (mut effects, mut rest) = (Vec::new(), &self.0[..]);
        while !rest.is_empty() {
            match postcard::take_from_bytes(rest) {
                Ok((effect, after)) => {
                    effects.push(effect);
                    rest = after;
                }
                Err(postcard::Error::DeserializeUnexpectedEnd) if !last => break,
                Err(_) => return Err(codec::damaged(WHAT).into()),
            }
        }
        self.0.drain(..self.0.len() - rest.len());
        Ok(effects)
    }
}
