//! The catalogue's records as items, so that the commands, queries and scans of ordinary buckets
//! run here unchanged.

use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds};

use bytes::Bytes;
use inkfish_ring::{Entry, Fault, Floor, Item, ItemMut, Page, Scan, Table, Timestamp};
use inkfish_shuffle::{BlobId, Catalogue, Record};

use super::limits::{SCAN_BYTES, SCAN_KEYS};
use crate::index::{decode, encode};

/// An item has a row here, named by the id, for each blob that its other rows refer to.
pub(crate) const BLOBS: Table = Table(40);
/// The record of the bucket's floors. No item has an empty key.
pub(super) const FLOORS: Bytes = Bytes::new();

pub(super) type Floors = [u64; 4];
type Rows = BTreeMap<(Table, Bytes), Bytes>;

pub(super) fn floors(record: Option<&Record>) -> Result<Floors, Fault> {
    record.map_or(Ok(Floors::default()), |record| decode(&record.value))
}

fn rows(record: Option<&Record>) -> Result<Rows, Fault> {
    record.map_or(Ok(Rows::new()), |record| decode(&record.value))
}

pub(super) struct Opened {
    key: Bytes,
    rows: Rows,
    floors: Floors,
    now: Timestamp,
}

impl Opened {
    pub(super) fn new(
        key: Bytes,
        record: Option<&Record>,
        floors_record: Option<&Record>,
        now: u64,
    ) -> Result<Opened, Fault> {
        Ok(Opened { key, rows: rows(record)?, floors: floors(floors_record)?, now: Timestamp(now) })
    }

    /// `None` if no row is left.
    pub(super) fn into_record(self) -> Option<Record> {
        let names = self.rows.keys().filter(|(table, _)| *table == BLOBS);
        let blobs =
            names.filter_map(|(_, row)| Some(BlobId(u64::from_be_bytes(*row.first_chunk()?))));
        let record = Record { value: encode(&self.rows).into(), blobs: blobs.collect() };
        (!self.rows.is_empty()).then_some(record)
    }
}

impl Item for Opened {
    fn key(&self) -> &[u8] {
        &self.key
    }

    fn floor(&self, floor: Floor) -> u64 {
        self.floors.get(usize::from(floor.0)).copied().unwrap_or(0)
    }

    fn get(&self, table: Table, row: &[u8]) -> Result<Option<Bytes>, Fault> {
        Ok(self.rows.get(&(table, Bytes::copy_from_slice(row))).cloned())
    }

    fn rows(
        &self,
        table: Table,
        from: Bound<&[u8]>,
        to: Bound<&[u8]>,
        limit: usize,
    ) -> Result<Vec<(Bytes, Bytes)>, Fault> {
        let rows = self.rows.iter().filter(|((of, row), _)| {
            *of == table && RangeBounds::<[u8]>::contains(&(from, to), &row[..])
        });
        Ok(rows.take(limit).map(|((_, row), value)| (row.clone(), value.clone())).collect())
    }
}

impl ItemMut for Opened {
    fn now(&self) -> Timestamp {
        self.now
    }

    fn put(&mut self, table: Table, row: &[u8], value: &[u8]) -> Result<(), Fault> {
        self.rows.insert((table, Bytes::copy_from_slice(row)), Bytes::copy_from_slice(value));
        Ok(())
    }

    fn delete(&mut self, table: Table, row: &[u8]) -> Result<(), Fault> {
        self.rows.remove(&(table, Bytes::copy_from_slice(row)));
        Ok(())
    }
}

/// One page of a scan, as the index would answer it.
pub(super) fn scan(catalogue: &Catalogue, mut scan: Scan) -> Result<Page, Fault> {
    let mut page = Page { floors: floors(catalogue.get(&FLOORS))?, ..Page::default() };
    let mut bytes = 0;
    for _ in 0..SCAN_KEYS {
        let mut keys = catalogue.from(scan.from.as_ref().map(|key| &key[..]));
        let within = |(key, _): &(&Bytes, _)| (Bound::Unbounded, scan.to.clone()).contains(*key);
        let Some((key, record)) = keys.find(|(key, _)| **key != FLOORS).filter(within) else {
            return Ok(page);
        };
        let after = scan.after_row.take().filter(|_| scan.from == Bound::Included(key.clone()));
        let wanted = |((table, row), _): &((Table, Bytes), Bytes)| {
            *table == scan.table && after.as_ref().is_none_or(|after| row > after)
        };
        let prefix = scan.fold.as_ref().and_then(|fold| Some(key.slice_ref(fold.prefix(key)?)));
        scan.from = Bound::Excluded(key.clone());
        for ((_, row), value) in rows(Some(record))?.into_iter().filter(wanted) {
            if let Some(prefix) = prefix {
                let beyond = beyond(&prefix);
                page.entries.push(Entry::Prefix(prefix));
                let Some(beyond) = beyond else { return Ok(page) };
                scan.from = Bound::Included(beyond);
                break;
            }
            bytes += key.len() + value.len();
            page.entries.push(Entry::Row { key: key.clone(), row: row.clone(), value });
            if page.entries.len() >= scan.limit {
                (scan.from, scan.after_row) = (Bound::Included(key.clone()), Some(row));
                break;
            }
        }
        if page.entries.len() >= scan.limit || bytes >= SCAN_BYTES {
            break;
        }
    }
    Ok(Page { next: Some(scan), ..page })
}

/// The least key above all that begin with `prefix`.
fn beyond(prefix: &[u8]) -> Option<Bytes> {
    let last = prefix.iter().rposition(|byte| *byte != u8::MAX)?;
    Some([&prefix[..last], &[prefix[last] + 1]].concat().into())
}
