//! Requests that wait for a tick.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::oneshot;

use super::handle::Edit;
use crate::blobs::{BlobId, Block};
use crate::catalogue::Catalogue;
use crate::error::Error;
use crate::ledger::Tick;
use crate::shuffler::{Draft, Shuffler};

type Reply<T> = oneshot::Sender<Result<T, Error>>;
type Answer = Box<dyn FnOnce(Result<&Shuffler, Error>) + Send>;
type Editor = Box<dyn Fn(&Catalogue, u64) -> Result<Edit, Error> + Send>;

pub(super) enum Request {
    Look(Look),
    Change(Change),
    Fetch(Fetch),
    Append { at: Option<(BlobId, u32)>, bytes: Bytes, reply: Reply<BlobId> },
    Abandon(BlobId),
    Wake,
}

impl Request {
    pub(super) fn refuse(self, error: Error) {
        match self {
            Request::Look(look) => (look.answer)(Err(error)),
            Request::Change(change) => drop(change.reply.send(Err(error))),
            Request::Fetch(fetch) => drop(fetch.reply.send(Err(error))),
            Request::Append { reply, .. } => drop(reply.send(Err(error))),
            Request::Abandon(_) | Request::Wake => {}
        }
    }
}

pub(super) struct Look {
    /// The ledger's next tick at some instant since the caller asked, once that is known. A
    /// leader that has come as far may answer.
    pub(super) seen: Option<Tick>,
    pub(super) keep: Option<Bytes>,
    pub(super) answer: Answer,
}

impl Look {
    pub(super) fn answer(self, shuffler: &mut Shuffler, now: Duration) {
        let record = self.keep.and_then(|key| shuffler.catalogue().get(&key));
        for blob in record.map_or(Vec::new(), |record| record.blobs.clone()) {
            shuffler.touch(blob, now);
        }
        (self.answer)(Ok(shuffler));
    }
}

pub(super) struct Change {
    pub(super) key: Bytes,
    pub(super) edit: Editor,
    pub(super) reply: Reply<Bytes>,
}

pub(super) struct Fetch {
    blob: BlobId,
    blocks: Range<u32>,
    later: Vec<BlobId>,
    found: BTreeMap<u32, Bytes>,
    reply: Reply<Vec<Bytes>>,
}

impl Fetch {
    pub(super) fn new(
        blob: BlobId,
        blocks: Range<u32>,
        later: Vec<BlobId>,
        reply: Reply<Vec<Bytes>>,
    ) -> Fetch {
        Fetch { blob, blocks, later, found: BTreeMap::new(), reply }
    }

    fn block(&self, index: u32) -> Block {
        Block { blob: self.blob, index }
    }
}

#[derive(Default)]
pub(super) struct Waiting {
    pub(super) looks: Vec<Look>,
    pub(super) changes: Vec<Change>,
    fetches: Vec<Fetch>,
    /// Writers that are held back until the queue of blocks is shorter.
    pub(super) writers: Vec<(BlobId, Reply<BlobId>)>,
    /// Changes in the tick under way, with what they will be told.
    proposed: Vec<(Result<Bytes, Error>, Reply<Bytes>)>,
}

impl Waiting {
    pub(super) fn len(&self) -> usize {
        self.looks.len() + self.changes.len() + self.fetches.len() + self.writers.len()
    }

    /// Adds a read, and keeps its blobs for it. A read that cannot succeed is refused.
    pub(super) fn fetch(&mut self, fetch: Fetch, shuffler: &mut Shuffler, now: Duration) {
        let last = fetch.blocks.clone().next_back();
        if last.and_then(|index| shuffler.blobs().place(fetch.block(index))).is_none() {
            let error = Error::Gone("the object was replaced while it was read".into());
            fetch.reply.send(Err(error)).ok();
        } else if !fetch.reply.is_closed() {
            fetch.later.iter().chain([&fetch.blob]).for_each(|blob| shuffler.touch(*blob, now));
            self.fetches.push(fetch);
        }
    }

    /// Drops the reads that nobody waits for any more, or whose blob has gone.
    pub(super) fn prune(&mut self, shuffler: &mut Shuffler, now: Duration) {
        for fetch in std::mem::take(&mut self.fetches) {
            self.fetch(fetch, shuffler, now);
        }
    }

    /// The blocks that reads still lack, the oldest read first.
    pub(super) fn wanted(&self) -> impl Iterator<Item = Block> {
        self.fetches.iter().flat_map(|fetch| {
            let missing = fetch.blocks.clone().filter(|index| !fetch.found.contains_key(index));
            missing.map(|index| fetch.block(index))
        })
    }

    /// Gives every read the blocks that it lacks, whether they were wanted or met by chance.
    pub(super) fn offer(&mut self, blocks: &BTreeMap<Block, &Bytes>) {
        let complete = |fetch: &mut Fetch| {
            let range = fetch.block(fetch.blocks.start)..fetch.block(fetch.blocks.end);
            // A copy, so that a slow read does not hold on to the buffers of many whole ticks.
            for (block, bytes) in blocks.range(range) {
                fetch.found.entry(block.index).or_insert_with(|| Bytes::copy_from_slice(bytes));
            }
            fetch.found.len() == fetch.blocks.len()
        };
        for fetch in self.fetches.extract_if(.., complete) {
            fetch.reply.send(Ok(fetch.found.into_values().collect())).ok();
        }
    }

    /// Answers the looks for which a leader whose next tick is `next` is new enough.
    pub(super) fn answer_looks(&mut self, shuffler: &mut Shuffler, next: Tick, now: Duration) {
        for look in self.looks.extract_if(.., |look| look.seen.is_some_and(|seen| seen <= next)) {
            look.answer(shuffler, now);
        }
    }

    /// Notes that the leader is about to speak to the ledger, which will show it to be at `next`
    /// or else end its term.
    pub(super) fn confirm_looks(&mut self, next: Tick) {
        self.looks.iter_mut().for_each(|look| look.seen = look.seen.or(Some(next)));
    }

    /// Puts as many changes into the draft as can go.
    pub(super) fn propose(&mut self, shuffler: &mut Shuffler, draft: &Draft, time: u64) {
        for change in std::mem::take(&mut self.changes) {
            let stamp = shuffler.stamp(time);
            let outcome = (change.edit)(shuffler.catalogue(), stamp).and_then(|edit| {
                Ok(shuffler.propose(draft, change.key.clone(), edit.record)?.then_some(edit.reply))
            });
            // Even a refusal may rest on an earlier change of this tick, so it waits as well.
            match outcome.transpose() {
                Some(outcome) => self.proposed.push((outcome, change.reply)),
                None => self.changes.push(change),
            }
        }
    }

    pub(super) fn acknowledge(&mut self) {
        for (outcome, reply) in self.proposed.drain(..) {
            reply.send(outcome).ok();
        }
    }

    pub(super) fn release_writers(&mut self, shuffler: &mut Shuffler) {
        for (blob, reply) in self.writers.drain(..) {
            if reply.send(Ok(blob)).is_err() {
                shuffler.abandon(blob);
            }
        }
    }

    pub(super) fn refuse(self, error: &Error) {
        let requests = (self.looks.into_iter().map(Request::Look))
            .chain(self.changes.into_iter().map(Request::Change))
            .chain(self.fetches.into_iter().map(Request::Fetch));
        requests.for_each(|request| request.refuse(error.clone()));
        self.writers.into_iter().for_each(|(_, reply)| drop(reply.send(Err(error.clone()))));
        self.proposed.into_iter().for_each(|(_, reply)| drop(reply.send(Err(error.clone()))));
    }
}
