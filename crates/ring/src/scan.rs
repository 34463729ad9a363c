//! Scans.
//!
//! Each range answers with its entries and with the interval that it owned at that instant. The
//! scan goes on from that interval's end, so the pieces tile what was asked for, whatever handoffs
//! happen between them.

use std::ops::{Bound, ControlFlow};
use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Fault};
use crate::interval::{Interval, just_after, past_prefix};
use crate::limits::{PAGE_BYTES, PAGE_ENTRIES};
use crate::machine::Table;
use crate::node::Node;
use crate::raft::Applied;
use crate::range::highest;
use crate::route::{Ask, Target};
use crate::storage::cell::Cell;
use crate::storage::rows::Layers;

/// Asks for the rows of one table, in the order of key and then row.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scan {
    /// The table to read.
    pub table: Table,
    /// The first key.
    pub from: Bound<Bytes>,
    /// With an included first key: only the rows after this one in that key.
    pub after_row: Option<Bytes>,
    /// The last key.
    pub to: Bound<Bytes>,
    /// The most entries in a page.
    pub limit: usize,
    /// Whether to roll keys up into prefixes.
    pub fold: Option<Fold>,
}

/// Keys that hold `delimiter` after their first `skip` bytes become one [`Entry::Prefix`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fold {
    /// Bytes at the start of each key that are not searched.
    pub skip: usize,
    /// What ends a prefix. An empty delimiter folds nothing.
    pub delimiter: Bytes,
}

/// One result of a scan.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Entry {
    /// A row of an item.
    Row {
        /// The item's key.
        key: Bytes,
        /// The row's name within the item.
        row: Bytes,
        /// The row's value.
        value: Bytes,
    },
    /// All keys that begin with these bytes, which end with the delimiter.
    Prefix(Bytes),
}

/// A part of a scan's result.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Page {
    /// The entries, in order. Large rows make a page short.
    pub entries: Vec<Entry>,
    /// The scan that goes on from here, or `None` at the end.
    pub next: Option<Scan>,
    /// The highest value of each floor in the ranges that answered.
    pub floors: [u64; 4],
}

/// One range's part of a page.
#[derive(Serialize, Deserialize)]
pub(crate) struct Piece {
    entries: Vec<Entry>,
    /// What the range owned, or `None` if it stopped before its end.
    finished: Option<Interval>,
    floors: [u64; 4],
}

impl Entry {
    fn bytes(&self) -> usize {
        match self {
            Entry::Row { key, row, value } => key.len() + row.len() + value.len(),
            Entry::Prefix(prefix) => prefix.len(),
        }
    }
}

impl Fold {
    /// The prefix into which `key` is folded, if it has the delimiter.
    pub fn prefix<'a>(&self, key: &'a [u8]) -> Option<&'a [u8]> {
        let width = Some(self.delimiter.len()).filter(|&width| width > 0)?;
        let at = key.get(self.skip..)?.windows(width).position(|part| part == self.delimiter)?;
        Some(&key[..self.skip + at + width])
    }
}

impl Scan {
    fn interval(&self) -> Interval {
        Interval::between(&self.from, &self.to)
    }

    /// Reads from a range that owns the first key.
    pub(crate) fn read(&self, applied: &Applied, layers: &Layers) -> Result<Piece, Fault> {
        let (space, owned) = (applied.holding.space, &applied.range.interval);
        let wanted = self.interval().overlap(owned);
        let after_row = self.after_row.as_ref().filter(|_| matches!(self.from, Bound::Included(_)));
        let first_row = after_row.map_or(Bytes::new(), |row| just_after(row));
        let mut from = Some(Cell::new(space, self.table, &wanted.start, &first_row));
        let to = Cell::bound(space, self.table, wanted.end.as_deref());

        // Entries share a few large buffers, rather than making three small ones each.
        let mut arena = BytesMut::new();
        let mut keep = |bytes: &[u8]| {
            if arena.capacity() < bytes.len() {
                arena = BytesMut::with_capacity(bytes.len().max(16 << 10));
            }
            arena.extend_from_slice(bytes);
            arena.split().freeze()
        };
        let (mut entries, mut bytes, mut full) = (Vec::new(), 0, false);
        while let Some(start) = from.take().filter(|_| !full) {
            layers.stack().walk(&start..&to, |cell, value| {
                let (key, row) = cell.key_and_row();
                let prefix = self.fold.as_ref().and_then(|fold| fold.prefix(key));
                let entry = match prefix {
                    Some(prefix) => Entry::Prefix(keep(prefix)),
                    None => Entry::Row { key: keep(key), row: keep(row), value: keep(value) },
                };
                bytes += entry.bytes();
                entries.push(entry);
                full = entries.len() >= self.limit || bytes >= PAGE_BYTES;
                from =
                    prefix.and_then(past_prefix).map(|key| Cell::new(space, self.table, &key, &[]));
                if full || prefix.is_some() {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            })?;
        }
        Ok(Piece {
            entries,
            finished: (!full).then(|| owned.clone()),
            floors: applied.range.floors,
        })
    }

    /// The scan that goes on after a piece.
    fn after(&self, piece: &Piece) -> Option<Scan> {
        let last = match piece.entries.last() {
            Some(Entry::Row { key, row, .. }) => Some((key.clone(), Some(row.clone()))),
            // The keys of a prefix may go on in the next range.
            Some(Entry::Prefix(prefix)) => Some((past_prefix(prefix)?, None)),
            None => None,
        };
        let edge = match &piece.finished {
            Some(owned) => Some((owned.end.clone()?, None)),
            None => None,
        };
        let (key, after_row) = last.max(edge)?;
        let next = Scan { from: Bound::Included(key), after_row, ..self.clone() };
        (!next.interval().is_empty()).then_some(next)
    }
}

impl Node {
    pub(crate) async fn scan(self: &Arc<Node>, scan: Scan) -> Result<Page, Error> {
        let (limit, mut bytes) = (scan.limit.min(PAGE_ENTRIES), 0);
        let mut page =
            Page { next: (!scan.interval().is_empty()).then_some(scan), ..Page::default() };
        while let Some(scan) =
            page.next.take_if(|_| page.entries.len() < limit && bytes < PAGE_BYTES)
        {
            let part = Scan { limit: limit - page.entries.len(), ..scan.clone() };
            let piece =
                self.ask(Target::Key(scan.interval().start), Ask::Scan(part)).await?.piece()?;
            page.next = scan.after(&piece);
            page.floors = highest(page.floors, piece.floors);
            bytes += piece.entries.iter().map(Entry::bytes).sum::<usize>();
            page.entries.extend(piece.entries);
        }
        Ok(page)
    }
}
