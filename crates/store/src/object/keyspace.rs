//! Where a bucket's items and bytes are kept. Every use of them passes through this file, so a
//! bucket of another [`Kind`] runs the same commands and queries somewhere else.

use bytes::Bytes;
use futures::stream::BoxStream;
use inkfish_ring::{Floor, Page, Scan};

use super::Objects;
use crate::Error;
use crate::body::{self, BodyWriter, Claim, Located, ReadGuard};
use crate::catalog::Kind;
use crate::index::{Command, Query};
use crate::oblivious::{BlobWriter, Entrance, ObliviousPlan, StagedBlob};

impl Objects {
    fn kind(&self) -> Kind {
        self.seen.bucket.kind
    }

    fn entrance(&self, plan: ObliviousPlan) -> Entrance {
        self.store.entrance(self.seen.bucket.id, plan)
    }

    pub(super) fn item_key(&self, key: &str) -> Bytes {
        self.seen.bucket.id.item_key(key)
    }

    pub(super) async fn commit<C: Command>(
        &self,
        key: &str,
        command: &C,
    ) -> Result<C::Reply, Error> {
        match self.kind() {
            Kind::Ordinary => self.store.index.commit(&self.item_key(key), command).await,
            Kind::Oblivious(plan) => self.entrance(plan).commit(self.item_key(key), command).await,
        }
    }

    pub(super) async fn query<Q: Query>(&self, key: &str, query: &Q) -> Result<Q::Reply, Error> {
        match self.kind() {
            Kind::Ordinary => self.store.index.query(&self.item_key(key), query).await,
            Kind::Oblivious(plan) => self.entrance(plan).query(self.item_key(key), query).await,
        }
    }

    pub(super) async fn scan(&self, scan: Scan) -> Result<Page, Error> {
        match self.kind() {
            Kind::Ordinary => Ok(self.store.index.ring().scan(scan).await?),
            Kind::Oblivious(plan) => self.entrance(plan).scan(scan).await,
        }
    }

    /// Raises a floor over all the bucket's keys.
    pub(crate) async fn raise(&self, floor: Floor, value: u64) -> Result<(), Error> {
        let (from, to) = self.seen.bucket.id.bounds();
        match self.kind() {
            Kind::Ordinary => Ok(self.store.index.ring().raise(floor, from, to, value).await?),
            Kind::Oblivious(plan) => self.entrance(plan).raise(floor, value).await,
        }
    }

    pub(super) fn write_body(&self, key: &str) -> Writer {
        match self.kind() {
            Kind::Ordinary => Writer::Stripes(self.store.write_body(self.item_key(key))),
            Kind::Oblivious(plan) => Writer::Blob(self.entrance(plan).write_body()),
        }
    }

    pub(super) fn begin_read(&self) -> Reader {
        match self.kind() {
            Kind::Ordinary => Reader::Stripes(self.store.begin_read()),
            // The cleaner waits for the reads that it is told of, and the disks would see it wait.
            Kind::Oblivious(plan) => Reader::Blob(self.entrance(plan)),
        }
    }

    pub(super) fn read_body(
        &self,
        reader: Reader,
        located: Located,
    ) -> BoxStream<'static, Result<Bytes, Error>> {
        match reader {
            Reader::Stripes(guard) => self.store.read_body(guard, located),
            Reader::Blob(entrance) => entrance.read_body(located),
        }
    }

    /// Frees what is left of a bucket that has been deleted.
    pub(crate) async fn destroy(&self) -> Result<(), Error> {
        match self.kind() {
            Kind::Ordinary => self.store.drop_remains(self.seen.bucket.id).await,
            Kind::Oblivious(_) => self.store.destroy_oblivious(self.seen.bucket.id).await,
        }
    }
}

/// A read that has begun, and does not yet know where its bytes are.
pub(super) enum Reader {
    Stripes(ReadGuard),
    Blob(Entrance),
}

/// Takes the bytes of one object or part.
pub(super) enum Writer {
    Stripes(BodyWriter),
    Blob(BlobWriter),
}

/// Bytes that wait for their commit.
pub(super) enum Staged {
    Stripes(Box<body::Staged>),
    Blob(StagedBlob),
}

impl Writer {
    pub(super) async fn push(&mut self, bytes: Bytes) -> Result<(), Error> {
        match self {
            Self::Stripes(writer) => writer.push(bytes).await,
            Self::Blob(writer) => writer.push(bytes).await,
        }
    }

    pub(super) async fn finish(self) -> Result<Staged, Error> {
        Ok(match self {
            Self::Stripes(writer) => Staged::Stripes(Box::new(writer.finish().await?)),
            Self::Blob(writer) => Staged::Blob(writer.finish().await?),
        })
    }
}

impl Staged {
    pub(super) fn claim(&self) -> Claim {
        match self {
            Self::Stripes(staged) => staged.claim(),
            Self::Blob(staged) => staged.claim(),
        }
    }

    /// Makes a stale claim good again.
    pub(super) async fn redo(&mut self) -> Result<(), Error> {
        match self {
            Self::Stripes(staged) => staged.redo().await,
            Self::Blob(_) => unreachable!("the cleaner never sees a blob, so none is ever stale"),
        }
    }
}
