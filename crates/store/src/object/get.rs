//! Finding a version, and reading its bytes.

use std::ops::Range;

use bytes::Bytes;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use inkfish_ring::{Fault, Item};
use serde::{Deserialize, Serialize};

use super::rows::{self, StoredPart};
use super::{Failure, Objects, Part, Refusal, Span, Version, VersionId};
use crate::Error;
use crate::body::Located;
use crate::index::Query;

/// What to read of a key.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Read {
    /// Which version, or `None` for the current one.
    pub version: Option<VersionId>,
    /// Which bytes.
    pub span: Span,
    /// Whether the bytes themselves are wanted, or only the facts about them.
    pub bytes: bool,
}

impl Read {
    /// All the bytes of a version.
    pub fn whole(version: Option<VersionId>) -> Self {
        Self { version, span: Span::Whole, bytes: true }
    }

    /// A version's record alone.
    pub fn record(version: Option<VersionId>) -> Self {
        Self { version, span: Span::Whole, bytes: false }
    }
}

/// A version, ready to be read.
pub struct Found {
    /// Its record.
    pub version: Version,
    /// The bytes that the span means. `None` if it means none, and for a delete marker.
    pub range: Option<Range<u64>>,
    /// The parts that `range` touches, each with its offset in the object. They are given only if
    /// a part was asked for, or the object is under a customer's key.
    pub parts: Vec<(u64, Part)>,
    /// The bytes, if they were asked for.
    pub bytes: BoxStream<'static, Result<Bytes, Error>>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Get(Read);

#[derive(Serialize, Deserialize)]
pub(super) struct Answer {
    pub(super) version: Version,
    range: Option<Range<u64>>,
    parts: Vec<(u64, Part)>,
    pub(super) located: Located,
}

impl Query for Get {
    const TAG: u16 = 120;
    type Reply = Option<Answer>;

    fn answer(self, item: &dyn Item) -> Result<Self::Reply, Fault> {
        let Get(read) = self;
        let Some(version) = rows::version(item, read.version)? else { return Ok(None) };
        let mut answer =
            Answer { version, range: None, parts: Vec::new(), located: Located::default() };
        let Some(object) = &answer.version.object else { return Ok(Some(answer)) };
        let manifest = rows::manifest(item, object)?;
        answer.range =
            read.span.resolve(&manifest.iter().map(|(_, size)| *size).collect::<Vec<_>>());

        let encrypted = object.attributes.customer_key.is_some();
        let name_parts = matches!(read.span, Span::Part(_)) || (read.bytes && encrypted);
        let wanted = answer.range.clone().filter(|_| read.bytes || name_parts).unwrap_or_default();
        let mut offset = 0;
        for (number, size) in manifest {
            if offset < wanted.end && wanted.start < offset + size {
                let stored = rows::part(item, object.content, number)?;
                let StoredPart { part, body } = stored.ok_or_else(rows::incomplete)?;
                if read.bytes {
                    let within = wanted.start.saturating_sub(offset)..size.min(wanted.end - offset);
                    answer.located.append(body.locate(item, within)?);
                }
                answer.parts.extend(name_parts.then_some((offset, part)));
            }
            offset += size;
        }
        Ok(Some(answer))
    }
}

impl Objects {
    pub(super) async fn find(&self, key: &str, read: Read) -> Result<Option<Answer>, Failure> {
        Ok(self.query(key, &Get(read)).await?)
    }

    /// Finds a version, which may be a delete marker. No disk is read until its bytes are polled.
    pub async fn get(&self, key: &str, read: Read) -> Result<Found, Failure> {
        let guard = read.bytes.then(|| self.begin_read());
        let absent =
            if read.version.is_some() { Refusal::NoSuchVersion } else { Refusal::NoSuchKey };
        let Answer { version, range, parts, located } =
            self.find(key, read).await?.ok_or(absent)?;
        let bytes =
            guard.map_or_else(|| stream::empty().boxed(), |guard| self.read_body(guard, located));
        Ok(Found { version, range, parts, bytes })
    }
}
