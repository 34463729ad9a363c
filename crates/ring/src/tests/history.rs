//! The simulator's clients, and the checks of what they saw.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use porcupine_rs::{Model, Operation};

use super::cluster::restore;
use super::registers::{Command, Registers, VALUES, everything, key};
use crate::sim::MemoryArchive;
use crate::{Error, Fault, Item, ItemMut, Machine, Ring, Scan, codec};

type Value = Option<Bytes>;

const NEVER: i64 = i64::MAX;

/// The registers, noting all that any replica applies.
#[derive(Default)]
pub(super) struct Witness {
    /// By key and timestamp.
    changes: Mutex<BTreeMap<(Bytes, u64), Value>>,
    /// The timestamp of each command, by the time of its call, which follows it as a tag.
    applied: Mutex<BTreeMap<i64, u64>>,
}

impl Machine for Witness {
    fn apply(&self, item: &mut dyn ItemMut, command: &[u8]) -> Result<Bytes, Fault> {
        let (command, tag) = command.split_last_chunk().expect("a tag");
        let (reply, now) = (Registers.apply(item, command)?, item.now().0);
        let (key, value) = (Bytes::copy_from_slice(item.key()), item.get(VALUES, b"")?);
        let other = self.changes.lock().insert((key, now), value.clone());
        assert!(other.is_none_or(|other| other == value), "replicas disagree");
        let first = self.applied.lock().insert(i64::from_le_bytes(*tag), now);
        assert!(first.is_none_or(|first| first == now), "a command was applied twice");
        Ok(reply)
    }

    fn answer(&self, item: &dyn Item, query: &[u8]) -> Result<Bytes, Fault> {
        Registers.answer(item, query)
    }
}

#[derive(Clone, Debug, Hash)]
enum Access {
    Read(Value),
    /// The new value, and the old one unless the reply never came.
    Swap(Value, Option<Value>),
}

#[derive(Clone, Debug)]
struct Register;

impl Model for Register {
    type State = Value;
    type Op = Access;
    type Metadata = ();

    fn init() -> Value {
        None
    }

    fn step(state: &Value, access: &Access) -> (bool, Value) {
        match access {
            Access::Read(seen) => (seen == state, state.clone()),
            Access::Swap(new, old) => (old.as_ref().is_none_or(|old| old == state), new.clone()),
        }
    }
}

#[derive(Default)]
struct Log {
    now: i64,
    accesses: BTreeMap<usize, Vec<Operation<Register>>>,
    /// The highest timestamp of an acknowledged commit.
    acknowledged: u64,
    /// Copies of the archive, each with the timestamp that its cut must reach.
    archives: Vec<(MemoryArchive, Option<u64>)>,
}

#[derive(Default)]
pub(super) struct History {
    pub(super) witness: Arc<Witness>,
    log: Mutex<Log>,
}

/// A client may be told to retry, or find its node dead. Anything else is a fault of the ring.
fn unless_refused<T>(result: Result<T, Error>) -> Option<T> {
    match result {
        Err(Error::Fault(fault)) if !fault.0.contains("the power is cut") => panic!("{fault}"),
        other => other.ok(),
    }
}

impl History {
    fn tick(&self) -> i64 {
        let mut log = self.log.lock();
        log.now += 1;
        log.now
    }

    /// Returns the access's place in the key's history.
    fn note(&self, n: usize, call_time: i64, return_time: i64, op: Access) -> usize {
        let mut log = self.log.lock();
        let history = log.accesses.entry(n).or_default();
        history.push(Operation { client_id: None, call_time, return_time, op, metadata: None });
        history.len() - 1
    }

    /// Until its reply comes, a swap may take effect at any later time, or never.
    pub(super) async fn swap(&self, ring: &Ring, n: usize, present: bool) -> Option<()> {
        let called = self.tick();
        let value = present.then(|| Bytes::from(called.to_string().repeat(40)));
        let place = self.note(n, called, NEVER, Access::Swap(value.clone(), None));
        let mut command = codec::encode(&Command::Swap(value.clone()));
        command.extend(called.to_le_bytes());
        let reply = unless_refused(ring.commit(key(n), command.into()).await)?;
        let ((at, old), returned) = (codec::decode("a reply", &reply).unwrap(), self.tick());
        let mut log = self.log.lock();
        let access = &mut log.accesses.entry(n).or_default()[place];
        (access.return_time, access.op) = (returned, Access::Swap(value, Some(old)));
        log.acknowledged = log.acknowledged.max(at);
        Some(())
    }

    pub(super) async fn read(&self, ring: &Ring, n: usize) -> Option<()> {
        let called = self.tick();
        let (_, value) = unless_refused(ring.get(key(n)).await)?;
        self.note(n, called, self.tick(), Access::Read(value));
        Some(())
    }

    /// A scan counts as a read of every key in its bounds, found or not. If those are linearizable,
    /// it had each key that was there throughout, and none that never was.
    pub(super) async fn scan(
        &self,
        ring: &Ring,
        keys: std::ops::Range<usize>,
        limit: usize,
    ) -> Option<()> {
        let called = self.tick();
        let (from, to) = (Bound::Included(key(keys.start)), Bound::Excluded(key(keys.end)));
        let pairs = unless_refused(ring.pairs(Scan { from, to, limit, ..everything() }).await)?;
        assert!(pairs.is_sorted_by(|a, b| a.0 < b.0), "a scan is out of order, or repeats a key");
        let (mut found, returned): (BTreeMap<_, _>, _) = (pairs.into_iter().collect(), self.tick());
        for n in keys {
            self.note(n, called, returned, Access::Read(found.remove(&key(n))));
        }
        assert!(found.is_empty(), "a scan went out of its bounds");
        Some(())
    }

    pub(super) async fn flush(&self, ring: &Ring, archive: &MemoryArchive) -> Option<()> {
        let acknowledged = self.log.lock().acknowledged;
        unless_refused(ring.flush_archive().await)?;
        self.log.lock().archives.push((archive.copy(), Some(acknowledged)));
        Some(())
    }

    /// Notes what would be left if every node were lost now.
    pub(super) fn lose_all(&self, archive: &MemoryArchive) {
        self.log.lock().archives.push((archive.copy(), None));
    }

    /// Returns how many accesses there were, and a digest of them.
    pub(super) async fn check(&self) -> (usize, u64) {
        let Log { mut accesses, archives, .. } = std::mem::take(&mut *self.log.lock());
        let changes = self.witness.changes.lock().clone();
        for (n, history) in &mut accesses {
            // A swap that no replica applied can explain nothing, and would double the search.
            let applied = self.witness.applied.lock();
            history.retain(|a| a.return_time != NEVER || applied.contains_key(&a.call_time));
            assert!(
                porcupine_rs::check_operations(history),
                "key {n} is not linearizable: {history:#?}"
            );
        }
        for (archive, flushed) in archives {
            let (restored, cut) = restore(archive).await.expect("the archive can be restored");
            assert!(flushed <= Some(cut.0), "a flush returned before the archive had a commit");
            let before = changes.clone().into_iter().filter(|((_, at), _)| *at <= cut.0);
            let last: BTreeMap<_, _> = before.map(|((key, _), value)| (key, value)).collect();
            let expected: Vec<_> =
                last.into_iter().filter_map(|(key, value)| Some((key, value?))).collect();
            assert_eq!(
                restored.pairs(everything()).await.unwrap(),
                expected,
                "a restore differs from its cut"
            );
        }
        let all: Vec<_> =
            accesses.values().flatten().map(|a| (a.call_time, a.return_time, &a.op)).collect();
        let hasher = std::hash::BuildHasherDefault::<std::hash::DefaultHasher>::default();
        (all.len(), std::hash::BuildHasher::hash_one(&hasher, (&all, &changes)))
    }
}
