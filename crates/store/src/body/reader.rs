//! Streaming located bytes from the disks, a few steps ahead of the client.

use std::collections::VecDeque;
use std::ops::Range;

use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt};
use inkfish_disk::counted;
use inkfish_stripe::{Extent, StripeId};
use tokio::sync::OwnedSemaphorePermit;

use super::ahead::Ahead;
use super::located::{Locate, Run};
use super::{Located, Piece, ReadGuard};
use crate::limits::{READ_AHEAD, READ_STEP, WHOLE_READ_AHEAD};
use crate::{Error, Store};

impl Store {
    /// Announces a read. Call it before the query that locates the bytes.
    pub(crate) fn begin_read(&self) -> ReadGuard {
        self.activity.begin()
    }

    /// The bytes, in order. The stream ends after its first error.
    pub(crate) fn read_body(
        &self,
        guard: ReadGuard,
        located: Located,
    ) -> BoxStream<'static, Result<Bytes, Error>> {
        if let [Run::Inline(bytes)] = &located.runs[..] {
            return stream::iter([Ok(bytes.clone())]).boxed();
        }
        guard.cover(located.stripes());
        let reader = Reader {
            store: self.clone(),
            guards: vec![guard],
            runs: located.runs.into(),
            key: Bytes::new(),
            pieces: VecDeque::new(),
            steps: VecDeque::new(),
            reading: Ahead::new(),
            ahead: READ_AHEAD,
        };
        stream::try_unfold(reader, async |mut reader| {
            Ok(reader.next().await?.map(|bytes| (bytes, reader)))
        })
        .boxed()
    }

    /// Reads from a stripe. If that fails, its shards may have moved since this node last looked.
    pub(crate) async fn read_stripe(
        &self,
        stripe: StripeId,
        range: Range<u32>,
    ) -> Result<Bytes, Error> {
        use inkfish_stripe::Error::{NotReady, Unreadable};
        let known = self.layout.version();
        match self.stripes.read(stripe, range.clone()).await {
            Err(error @ (Unreadable { .. } | NotReady)) => {
                if self.refresh_layout().await?.version == known {
                    return Err(error.into());
                }
                Ok(self.stripes.read(stripe, range).await?)
            }
            result => Ok(result?),
        }
    }
}

/// Runs are cut into pieces, and pieces into steps, as the client gets near them.
struct Reader {
    store: Store,
    guards: Vec<ReadGuard>,
    runs: VecDeque<Run>,
    key: Bytes,
    pieces: VecDeque<Piece>,
    steps: VecDeque<(StripeId, Range<u32>)>,
    /// Each keeps its share of the budget until the client takes its bytes.
    reading: Ahead<Budgeted>,
    /// How many steps may be under way.
    ahead: usize,
}

type Step = BoxFuture<'static, Result<Bytes, Error>>;
type Budgeted = BoxFuture<'static, (Result<Bytes, Error>, Option<OwnedSemaphorePermit>)>;

impl Reader {
    async fn next(&mut self) -> Result<Option<Bytes>, Error> {
        while self.reading.len() < self.ahead {
            // The first step needs no permit, so every reader gets on whatever the others hold.
            let permit = self.store.activity.read_budget.clone().try_acquire_owned().ok();
            if permit.is_none() && self.reading.len() > 0 {
                break;
            }
            let Some(step) = self.next_step().await? else { break };
            self.reading.push(step.map(move |read| (read, permit)).boxed()).await;
        }
        self.reading.next().await.map(|(read, _permit)| read).transpose()
    }

    async fn next_step(&mut self) -> Result<Option<Step>, Error> {
        loop {
            if let Some((stripe, range)) = self.steps.pop_front() {
                let store = self.store.clone();
                return Ok(Some(async move { store.read_stripe(stripe, range).await }.boxed()));
            }
            match self.pieces.pop_front() {
                Some(Piece::Inline(bytes)) => return Ok(Some(async { Ok(bytes) }.boxed())),
                Some(Piece::Extent(extent)) => {
                    if let Some(step) = self.at_once(extent) {
                        self.ahead = WHOLE_READ_AHEAD;
                        return Ok(Some(step));
                    }
                    self.ahead = READ_AHEAD;
                    let steps = extent.stripe.split(extent.range(), READ_STEP);
                    self.steps.extend(steps.map(|step| (extent.stripe, step)));
                }
                None => match self.runs.pop_front() {
                    Some(Run::Inline(bytes)) => self.pieces.push_back(Piece::Inline(bytes)),
                    Some(Run::Stored { wanted, pieces }) => self.take_run(wanted, pieces).await?,
                    Some(Run::Blob(..)) => return Err(Error::Damaged("a blob is astray".into())),
                    None => return Ok(None),
                },
            }
        }
    }

    /// One step for all of an extent, if its stripe lacks a disk and the budget has room.
    fn at_once(&self, extent: Extent) -> Option<Step> {
        let (store, stripe, range) = (self.store.clone(), extent.stripe, extent.range());
        store.stripes.is_best_read_at_once(stripe, &range).then_some(())?;
        let budget = store.activity.whole_read_budget.clone();
        let permit = budget.try_acquire_many_owned(stripe.size()).ok()?;
        Some(Box::pin(
            async move { Ok(counted(store.read_stripe(stripe, range).await?, Some(permit))) },
        ))
    }

    async fn take_run(&mut self, mut wanted: Locate, mut pieces: Vec<Piece>) -> Result<(), Error> {
        if !wanted.key.is_empty() {
            self.key = wanted.key.clone();
        }
        if pieces.is_empty() {
            let guard = self.store.begin_read();
            pieces = self.store.index.query(&self.key, &wanted).await?;
            guard.cover(pieces.iter().filter_map(Piece::extent).map(|extent| extent.stripe));
            self.guards.push(guard);
        }
        if pieces.is_empty() {
            return Err(Error::Unavailable(
                "the object was replaced or deleted while it was being read".into(),
            ));
        }
        wanted.range.start += pieces.iter().map(Piece::len).sum::<u64>();
        if !wanted.range.is_empty() {
            self.runs.push_front(Run::Stored { wanted, pieces: Vec::new() });
        }
        self.pieces = pieces.into();
        Ok(())
    }
}
