//! The log that all of a node's replicas share.
//!
//! Its contents live in memory. Each change is also a record, and one task writes all the records
//! that are waiting as one frame with one sync.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::{Mutex, MutexGuard};
use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, oneshot};
use tokio_util::sync::CancellationToken;

use super::Storage;
use super::segment::{HEADER, Tail};
use crate::clock::Timestamp;
use crate::codec;
use crate::directory::Directory;
use crate::error::Error;
use crate::limits::{FULL_RETRY, RETIRED_RANGES};
use crate::raft::{Entry, LogId, Vote, entry_bytes};
use crate::range::RangeId;
use crate::transport::NodeId;

/// Who a node is, and whom it knows.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(crate) ring: u64,
    pub(crate) node: NodeId,
    /// Counts the node's starts.
    pub(crate) boot: u64,
    pub(crate) directory: Directory,
}

/// Replicas are named by their serial numbers.
#[derive(Serialize, Deserialize)]
pub(crate) enum Record {
    Identity(Identity),
    /// The node's clock must restart above this.
    Clock(Timestamp),
    Create(u64, RangeId),
    Vote(u64, Vote),
    Entry(u64, Entry),
    /// Removes the entries from an index on.
    Truncate(u64, u64),
    Forget(u64),
    /// The range is gone for good.
    Retire(RangeId),
    /// When this lone node was stopped, as long as the archive may yet show a claim from then.
    Absences(Vec<Range<Timestamp>>),
}

#[derive(Default)]
pub(crate) struct ReplicaLog {
    pub(crate) range: RangeId,
    pub(crate) vote: Option<Vote>,
    /// Not recorded: a restart works it out from the checkpoint.
    pub(crate) purged: Option<LogId>,
    pub(crate) entries: BTreeMap<u64, Entry>,
    pub(crate) bytes: usize,
}

type Synced = Box<dyn FnOnce() + Send>;

struct Frame {
    segment: u64,
    bytes: Vec<u8>,
    waiting: Vec<Synced>,
}

#[derive(Default)]
pub(crate) struct Contents {
    pub(crate) identity: Identity,
    pub(crate) clock: Timestamp,
    pub(crate) absences: Vec<Range<Timestamp>>,
    pub(crate) replicas: BTreeMap<u64, ReplicaLog>,
    pub(crate) retired: VecDeque<RangeId>,
    /// Bytes recorded since the last checkpoint began.
    pub(crate) written: usize,
    segment: u64,
    queue: VecDeque<Frame>,
}

pub(crate) struct Log {
    contents: Mutex<Contents>,
    queued: Notify,
    full: AtomicBool,
    stop: CancellationToken,
}

/// The task that writes the log.
pub(crate) struct Writer(Tail);

impl Log {
    pub(super) fn open(
        storage: &Storage,
        first: u64,
        stop: CancellationToken,
    ) -> Result<(Log, Writer), Error> {
        let mut contents = Contents::default();
        let tail = Tail::recover(storage, first, |mut frame| {
            while !frame.is_empty() {
                contents.written += frame.len();
                let (record, rest) = postcard::take_from_bytes(frame)
                    .map_err(|_| codec::damaged("the index's log"))?;
                contents.written -= rest.len();
                contents.absorb(record);
                frame = rest;
            }
            Ok(())
        })?;
        contents.segment = tail.segment;
        let contents = Mutex::new(contents);
        Ok((Log { contents, queued: Notify::new(), full: false.into(), stop }, Writer(tail)))
    }

    pub(crate) fn contents(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.full.load(Ordering::Relaxed)
    }

    /// Makes the changes at once, and calls `synced` when they are durable.
    pub(crate) fn record(
        &self,
        records: impl IntoIterator<Item = Record>,
        synced: impl FnOnce() + Send + 'static,
    ) {
        self.contents().queue(records, Box::new(synced));
        self.queued.notify_one();
    }

    /// Makes the changes at once. The future says when they are durable.
    pub(crate) fn save<I: IntoIterator<Item = Record>>(
        &self,
        records: I,
    ) -> impl Future<Output = Result<(), Error>> + use<I> {
        self.save_with(|_| records)
    }

    pub(crate) fn save_with<I: IntoIterator<Item = Record>, F: FnOnce(&mut Contents) -> I>(
        &self,
        records: F,
    ) -> impl Future<Output = Result<(), Error>> + use<I, F> {
        let (done, synced) = oneshot::channel();
        let mut contents = self.contents();
        let records = records(&mut contents);
        contents.queue(records, Box::new(move || done.send(()).unwrap_or(())));
        self.queued.notify_one();
        let stop = self.stop.clone();
        async move { stop.run_until_cancelled(synced).await.and_then(Result::ok).ok_or(Error::Stopped) }
    }

    /// Starts `segment` with all that a checkpoint at the `applied` indexes does not hold.
    pub(super) fn restate(
        &self,
        segment: u64,
        applied: BTreeMap<u64, u64>,
    ) -> impl Future<Output = Result<(), Error>> + use<> {
        self.save_with(move |contents| {
            (contents.segment, contents.written) = (segment, 0);
            let mut records =
                vec![Record::Identity(contents.identity.clone()), Record::Clock(contents.clock)];
            records.push(Record::Absences(contents.absences.clone()));
            records.extend(std::mem::take(&mut contents.retired).into_iter().map(Record::Retire));
            for (&serial, log) in &contents.replicas {
                records.push(Record::Create(serial, log.range));
                records.extend(log.vote.map(|vote| Record::Vote(serial, vote)));
                let unapplied = log.entries.range(applied.get(&serial).map_or(0, |at| at + 1)..);
                records.extend(unapplied.map(|(_, entry)| Record::Entry(serial, entry.clone())));
            }
            records
        })
    }
}

impl Writer {
    /// Runs until the node stops, or the drive fails. A full drive is waited out.
    pub(crate) async fn run(mut self, log: &Log) -> Result<(), Error> {
        while !log.stop.is_cancelled() {
            let (frame, boot) = {
                let mut contents = log.contents();
                (contents.queue.pop_front(), contents.identity.boot)
            };
            let Some(mut frame) = frame else {
                log.stop.run_until_cancelled(log.queued.notified()).await;
                continue;
            };
            self.0.turn_to(frame.segment);
            while frame.bytes.len() > HEADER {
                match self.0.write(&mut frame.bytes, boot).await {
                    Err(Error::Full) if !log.stop.is_cancelled() => {
                        if !log.full.swap(true, Ordering::Relaxed) {
                            tracing::error!("{}", Error::Full);
                        }
                        tokio::time::sleep(FULL_RETRY).await;
                    }
                    written => {
                        written?;
                        break;
                    }
                }
            }
            log.full.store(false, Ordering::Relaxed);
            frame.waiting.into_iter().for_each(|synced| synced());
        }
        Ok(())
    }
}

impl Contents {
    fn queue(&mut self, records: impl IntoIterator<Item = Record>, synced: Synced) {
        let segment = self.segment;
        let open = self.queue.pop_back_if(|frame| frame.segment == segment);
        let mut frame = open.unwrap_or(Frame { segment, bytes: vec![0; HEADER], waiting: vec![] });
        let before = frame.bytes.len();
        for record in records {
            codec::append(&mut frame.bytes, &record);
            self.absorb(record);
        }
        self.written += frame.bytes.len() - before;
        frame.waiting.push(synced);
        self.queue.push_back(frame);
    }

    fn absorb(&mut self, record: Record) {
        match record {
            Record::Identity(identity) => self.identity = identity,
            Record::Clock(time) => self.clock = self.clock.max(time),
            Record::Absences(absences) => self.absences = absences,
            Record::Create(serial, range) => self.replicas.entry(serial).or_default().range = range,
            Record::Vote(serial, vote) => self.change(serial, |log| log.vote = Some(vote)),
            Record::Entry(serial, entry) => self.change(serial, |log| {
                log.bytes += entry_bytes(&entry);
                log.bytes -=
                    log.entries.insert(entry.log_id.index, entry).as_ref().map_or(0, entry_bytes);
            }),
            Record::Truncate(serial, from) => self.change(serial, |log| {
                log.bytes -= log.entries.split_off(&from).values().map(entry_bytes).sum::<usize>();
            }),
            Record::Forget(serial) => drop(self.replicas.remove(&serial)),
            Record::Retire(range) => {
                if self.retired.len() == RETIRED_RANGES {
                    self.retired.pop_front();
                }
                self.retired.push_back(range);
            }
        }
    }

    /// A replica that has been forgotten may still be winding down.
    pub(crate) fn change(&mut self, serial: u64, change: impl FnOnce(&mut ReplicaLog)) {
        self.replicas.get_mut(&serial).map(change);
    }
}

impl ReplicaLog {
    pub(crate) fn purge(&mut self, upto: LogId) {
        let kept = self.entries.split_off(&(upto.index + 1));
        let purged = std::mem::replace(&mut self.entries, kept);
        self.bytes -= purged.values().map(entry_bytes).sum::<usize>();
        self.purged = Some(upto);
    }

    pub(crate) fn last(&self) -> Option<LogId> {
        self.entries.last_key_value().map(|(_, entry)| entry.log_id).or(self.purged)
    }

    /// After a restart, keeps the unbroken run of entries around the checkpoint's last.
    pub(crate) fn resume_at(&mut self, applied: LogId) {
        let mut run = self.entries.range(..=applied.index).rev().zip((0..=applied.index).rev());
        let oldest = run.by_ref().take_while(|((at, _), wanted)| *at == wanted).last();
        self.purge(oldest.map_or(applied, |((_, entry), _)| entry.log_id));
    }
}
