//! Reading rows: the maps in memory over the last checkpoint.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use bytes::Bytes;
use redb::ReadableTable;

use super::cell::{Cell, CellRef, Row, Space};
use super::tree::{Cells, unreadable};
use crate::error::Fault;
use crate::interval::{Interval, just_after};
use crate::limits::{CHUNK_BYTES, CHUNK_ROWS};
use crate::machine::Table;

/// Changed cells. `None` hides what lies below.
pub(crate) type Layer = BTreeMap<Cell, Option<Bytes>>;

/// All of a node's rows at one instant.
pub(crate) struct Layers {
    pub(super) active: Layer,
    /// What the checkpoint under way is writing.
    pub(super) frozen: Arc<Layer>,
    pub(super) base: Arc<Cells>,
}

/// Rows to read, under up to two layers of writes that are not published yet.
#[derive(Clone, Copy)]
pub(crate) struct Stack<'a> {
    layers: &'a Layers,
    drafts: [Option<&'a Layer>; 2],
}

/// How far a reading in chunks has come: the table, key and row to go on from.
pub(crate) type Cursor = Option<(Table, Bytes, Bytes)>;

pub(crate) fn fills_a_chunk(rows: usize, bytes: usize) -> bool {
    rows >= CHUNK_ROWS || bytes >= CHUNK_BYTES
}

impl Layers {
    pub(crate) fn stack(&self) -> Stack<'_> {
        Stack { layers: self, drafts: [None; 2] }
    }

    /// One space as it is now, to be read at leisure.
    pub(crate) fn pin(&self, space: Space) -> Layers {
        let mut active = Layer::new();
        for layer in [&*self.frozen, &self.active] {
            active.extend(layer.range(Cell::span(space)).map(|(c, v)| (c.clone(), v.clone())));
        }
        Layers { active, frozen: Arc::default(), base: self.base.clone() }
    }
}

impl<'a> Stack<'a> {
    pub(crate) fn under(self, draft: &'a Layer) -> Stack<'a> {
        assert!(self.drafts[1].is_none());
        Stack { layers: self.layers, drafts: [Some(draft), self.drafts[0]] }
    }

    /// The newest first.
    fn maps(self) -> impl Iterator<Item = &'a Layer> {
        let maps = self.drafts.into_iter().flatten();
        maps.chain([&self.layers.active, &*self.layers.frozen]).filter(|map| !map.is_empty())
    }

    pub(crate) fn get(self, cell: &Cell) -> Result<Option<Bytes>, Fault> {
        if let Some(value) = self.maps().find_map(|map| map.get(cell)) {
            return Ok(value.clone());
        }
        let found = self.layers.base.get(cell.0.as_slice()).map_err(unreadable)?;
        Ok(found.map(|value| Bytes::copy_from_slice(value.value())))
    }

    /// Shows `visit` each cell and its value, in order, until it breaks.
    pub(crate) fn walk(
        self,
        span: Range<&Cell>,
        mut visit: impl FnMut(CellRef<'_>, &[u8]) -> ControlFlow<()>,
    ) -> Result<(), Fault> {
        if span.is_empty() {
            return Ok(());
        }
        let mut maps: Vec<_> =
            self.maps().map(|map| map.range::<Cell, _>(span.clone()).peekable()).collect();
        let mut next_change = || {
            // Of equal cells this is the first, and so the newest.
            let least =
                maps.iter_mut().filter_map(|map| map.peek().copied()).min_by_key(|c| c.0)?;
            for map in &mut maps {
                map.next_if(|(cell, _)| *cell == least.0);
            }
            Some(least)
        };
        let bounds = span.start.0.as_slice()..span.end.0.as_slice();
        let mut base = self.layers.base.range(bounds).map_err(unreadable)?;
        let mut next_stored = || base.next().transpose().map_err(unreadable);
        let (mut change, mut stored) = (next_change(), next_stored()?);
        loop {
            let order = match (&change, &stored) {
                (Some((cell, _)), Some((other, _))) => {
                    cell.as_ref().compare(CellRef(other.value()))
                }
                (Some(_), None) => std::cmp::Ordering::Less,
                (None, Some(_)) => std::cmp::Ordering::Greater,
                (None, None) => return Ok(()),
            };
            let flow = match (change, &stored) {
                (_, Some((cell, value))) if order.is_gt() => {
                    visit(CellRef(cell.value()), value.value())
                }
                (Some((cell, Some(value))), _) => visit(cell.as_ref(), value),
                _ => ControlFlow::Continue(()),
            };
            if flow.is_break() {
                return Ok(());
            }
            if order.is_le() {
                change = next_change();
            }
            if order.is_ge() {
                stored = next_stored()?;
            }
        }
    }

    /// The next rows of an interval, table by table. An empty chunk is the end.
    pub(crate) fn chunk(
        self,
        holding: &super::edit::Holding,
        interval: &Interval,
        cursor: &mut Cursor,
    ) -> Result<Vec<Row>, Fault> {
        let (mut rows, mut bytes) = (Vec::new(), 0);
        let first = cursor.as_ref().map_or(Table(0), |(table, ..)| *table);
        for &table in holding.tables.range(first..) {
            let from = match &*cursor {
                Some((_, key, row)) if table == first => Cell::new(holding.space, table, key, row),
                _ => Cell::new(holding.space, table, &interval.start, &[]),
            };
            let to = Cell::bound(holding.space, table, interval.end.as_deref());
            let mut full = false;
            self.walk(&from..&to, |cell, value| {
                let row = cell.to_row(Some(Bytes::copy_from_slice(value)));
                bytes += row.bytes();
                rows.push(row);
                full = fills_a_chunk(rows.len(), bytes);
                if full { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })?;
            if full {
                break;
            }
        }
        if let Some(last) = rows.last() {
            *cursor = Some((last.table, last.key.clone(), just_after(&last.row)));
        }
        Ok(rows)
    }
}
