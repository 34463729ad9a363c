//! The catalog's item: its rows, the one command that changes them and the one query that reads them.

use std::ops::Bound;

use bytes::Bytes;
use inkfish_ring::{Fault, Item, ItemMut, Table};
use serde::{Deserialize, Serialize};

use super::{AccessKey, AccountId, Bucket, BucketId, Revision};
use crate::index::{Command, Query, Registry, decode, encode, get_row, own_key};
use crate::object::Refusal;
use crate::object::limits::{ACCESS_KEYS, BUCKETS, CATALOG_PAGE_BYTES};

/// One row, with the empty name: the [`Head`].
const HEAD: Table = Table(10);
/// From an entry's name to its revision.
const NAMES: Table = Table(11);
/// From a revision to the [`Entry`] that it wrote, while that is the entry's newest.
const ENTRIES: Table = Table(12);

pub(crate) fn catalog_key() -> Bytes {
    own_key("catalog")
}

pub(crate) fn register(registry: &mut Registry) {
    registry.command::<Edit>();
    registry.query::<Changes>();
}

#[derive(Default, Serialize, Deserialize)]
struct Head {
    revision: Revision,
    buckets: usize,
    keys: usize,
}

fn head(item: &dyn Item) -> Result<Head, Fault> {
    Ok(get_row(item, HEAD, b"")?.unwrap_or_default())
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Entry {
    Bucket(Box<Bucket>),
    Key(AccessKey),
}

impl Entry {
    fn name(&self) -> Vec<u8> {
        match self {
            Entry::Bucket(bucket) => [b"b", bucket.name.as_bytes()].concat(),
            Entry::Key(key) => [b"k", key.name.as_bytes()].concat(),
        }
    }

    pub(super) fn revision(&self) -> Revision {
        match self {
            Entry::Bucket(bucket) => bucket.revision,
            Entry::Key(key) => key.revision,
        }
    }

    fn stamp(&mut self, now: Revision, created: bool) {
        match self {
            Entry::Bucket(bucket) if created => {
                (bucket.id, bucket.revision) = (BucketId(now.0), now)
            }
            Entry::Key(key) if created => (key.id, key.revision) = (AccountId(now.0), now),
            Entry::Bucket(bucket) => bucket.revision = now,
            Entry::Key(key) => key.revision = now,
        }
    }

    /// The count of entries like this one, its limit, and the refusal at the limit.
    fn tally<'a>(&self, head: &'a mut Head) -> (&'a mut usize, usize, Refusal) {
        match self {
            Entry::Bucket(_) => (&mut head.buckets, BUCKETS, Refusal::TooManyBuckets),
            Entry::Key(_) => (&mut head.keys, ACCESS_KEYS, Refusal::TooManyKeys),
        }
    }
}

/// A compare-and-swap on one entry. It replies with the new revision, or [`Refusal::Contended`].
#[derive(Serialize, Deserialize)]
pub(super) enum Edit {
    /// Adds an entry, if its name is free.
    Create(Entry),
    /// Replaces an entry, if it still has the revision that this one carries.
    Replace(Entry),
    /// Removes an entry, likewise.
    Remove(Entry),
    /// Only moves the revision on.
    Touch,
}

impl Command for Edit {
    const TAG: u16 = 100;
    type Reply = Result<Revision, Refusal>;

    fn apply(self, item: &mut dyn ItemMut) -> Result<Self::Reply, Fault> {
        let now = Revision(item.now().0);
        let mut head = head(item)?;
        head.revision = now;
        let change = match self {
            Edit::Create(entry) => Some((None, entry, true)),
            Edit::Replace(entry) => Some((Some(entry.revision()), entry, true)),
            Edit::Remove(entry) => Some((Some(entry.revision()), entry, false)),
            Edit::Touch => None,
        };
        if let Some((expected, mut entry, keep)) = change {
            let name = entry.name();
            let found = get_row(item, NAMES, &name)?;
            if found != expected {
                return Ok(Err(Refusal::Contended));
            }
            let (count, limit, too_many) = entry.tally(&mut head);
            match found {
                Some(Revision(old)) => item.delete(ENTRIES, &old.to_be_bytes())?,
                None if *count >= limit => return Ok(Err(too_many)),
                None => *count += 1,
            }
            if keep {
                entry.stamp(now, found.is_none());
                item.put(NAMES, &name, &encode(&now))?;
                item.put(ENTRIES, &now.0.to_be_bytes(), &encode(&entry))?;
            } else {
                *count -= 1;
                item.delete(NAMES, &name)?;
            }
        }
        item.put(HEAD, b"", &encode(&head))?;
        Ok(Ok(now))
    }
}

/// Asks what has changed for a copy that holds every entry up to `since`.
#[derive(Serialize, Deserialize)]
pub(super) struct Changes {
    pub(super) since: Revision,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Changed {
    pub(super) revision: Revision,
    /// The revision of every entry, in order. A copy drops the others.
    pub(super) live: Vec<Revision>,
    /// The entries after `since`, oldest first, as many as fit in a reply.
    pub(super) entries: Vec<Entry>,
}

impl Query for Changes {
    const TAG: u16 = 101;
    /// `None` when the copy is current.
    type Reply = Option<Changed>;

    fn answer(self, item: &dyn Item) -> Result<Self::Reply, Fault> {
        let revision = head(item)?.revision;
        if revision == self.since {
            return Ok(None);
        }
        let names = item.rows(NAMES, Bound::Unbounded, Bound::Unbounded, BUCKETS + ACCESS_KEYS)?;
        let mut live: Vec<Revision> =
            names.iter().map(|(_, row)| decode(row)).collect::<Result<_, _>>()?;
        live.sort_unstable();
        let (mut entries, mut bytes) = (Vec::new(), 0);
        for newer in live.iter().filter(|&&revision| revision > self.since) {
            let row = item.get(ENTRIES, &newer.0.to_be_bytes())?;
            let row =
                row.ok_or_else(|| Fault("the catalog names an entry that it lacks".into()))?;
            entries.push(decode(&row)?);
            bytes += row.len();
            if bytes >= CATALOG_PAGE_BYTES {
                break;
            }
        }
        Ok(Some(Changed { revision, live, entries }))
    }
}
