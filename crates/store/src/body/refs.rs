//! The rows that name stripes, and the notes that they leave when dropped.

use std::ops::{Bound, Range};

use bytes::Bytes;
use inkfish_ring::{Fault, Item, ItemMut, Table};
use inkfish_stripe::{Epoch, Extent, StripeId};
use serde::{Deserialize, Serialize};

use super::{Cycle, Stale, UPLOADS};
use crate::index::{Command, decode, encode, get_row};
use crate::limits::{NOTE_STRIPES, ROWS_PER_PAGE};

/// Body id, then the offset in the body at which the piece ends -> [`Piece`].
pub(crate) const REFS: Table = Table(1);
/// Timestamp, then a count -> [`Note`].
pub(crate) const NOTES: Table = Table(2);

/// Names a body within its item.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct BodyId(#[serde(with = "postcard::fixint::be")] pub(super) u64);

impl BodyId {
    /// An id that the item has never used, as its timestamps only rise.
    pub(super) fn fresh(item: &dyn ItemMut) -> Result<Self, Fault> {
        let mut id = Self(item.now().0);
        while !pieces(item, id, 0..1, 1)?.is_empty()
            || item.get(UPLOADS, &id.0.to_be_bytes())?.is_some()
        {
            id.0 += 1;
        }
        Ok(id)
    }

    fn row(self, end: u64) -> [u8; 16] {
        (u128::from(self.0) << 64 | u128::from(end)).to_be_bytes()
    }
}

/// A run of a body's bytes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Piece {
    Extent(Extent),
    Inline(Bytes),
}

impl Piece {
    pub(super) fn len(&self) -> u64 {
        match self {
            Self::Extent(extent) => extent.len.into(),
            Self::Inline(bytes) => bytes.len() as u64,
        }
    }

    pub(crate) fn extent(&self) -> Option<Extent> {
        if let Self::Extent(extent) = self { Some(*extent) } else { None }
    }
}

/// Stripes whose references were dropped during a census. They count as in use for that census.
#[derive(Serialize, Deserialize)]
pub(crate) struct Note {
    pub(crate) epoch: Epoch,
    pub(crate) stripes: Vec<StripeId>,
}

/// Adds `pieces` to a body that is `len` bytes long, and returns its new length.
pub(super) fn append(
    item: &mut dyn ItemMut,
    id: BodyId,
    mut len: u64,
    pieces: &[Piece],
) -> Result<u64, Fault> {
    for piece in pieces {
        len += piece.len();
        item.put(REFS, &id.row(len), &encode(piece))?;
    }
    Ok(len)
}

/// Up to `limit` pieces that overlap `range`, each with its offset in the body.
pub(super) fn pieces(
    item: &dyn Item,
    id: BodyId,
    range: Range<u64>,
    limit: usize,
) -> Result<Vec<(u64, Piece)>, Fault> {
    let (mut found, mut at, mut page) = (Vec::new(), range.start, 1);
    while at < range.end && found.len() < limit {
        let rows = item.rows(
            REFS,
            Bound::Excluded(&id.row(at)),
            Bound::Included(&id.row(u64::MAX)),
            page,
        )?;
        if rows.is_empty() {
            break;
        }
        for (row, value) in rows {
            let piece: Piece = decode(&value)?;
            let end = row.last_chunk().map_or(0, |end| u64::from_be_bytes(*end));
            let start = end
                .checked_sub(piece.len())
                .ok_or_else(|| Fault("a reference is damaged".into()))?;
            if start < range.end && found.len() < limit {
                found.push((start, piece));
            }
            at = end;
        }
        // Most reads need one row, and a few need thousands.
        page = ROWS_PER_PAGE.min(page * 8);
    }
    Ok(found)
}

pub(super) fn release(item: &mut dyn ItemMut, id: BodyId) -> Result<(), Fault> {
    loop {
        let (first, last) = (id.row(0), id.row(u64::MAX));
        let rows =
            item.rows(REFS, Bound::Included(&first), Bound::Included(&last), NOTE_STRIPES)?;
        let mut stripes = Vec::new();
        for (row, value) in &rows {
            item.delete(REFS, row)?;
            stripes.extend(decode::<Piece>(value)?.extent().map(|extent| extent.stripe));
        }
        leave_note(item, stripes)?;
        if rows.len() < NOTE_STRIPES {
            return Ok(());
        }
    }
}

fn leave_note(item: &mut dyn ItemMut, stripes: Vec<StripeId>) -> Result<(), Fault> {
    let cycle = Cycle::of(item);
    if stripes.is_empty() || !cycle.wants_note() {
        return Ok(());
    }
    let mut row = u128::from(item.now().0) << 64;
    while item.get(NOTES, &row.to_be_bytes())?.is_some() {
        row += 1;
    }
    item.put(NOTES, &row.to_be_bytes(), &encode(&Note { epoch: cycle.epoch(), stripes }))
}

/// Points a reference at a copy of the same bytes, if it still points where it did.
#[derive(Serialize, Deserialize)]
pub(crate) struct Swap {
    pub(crate) row: Bytes,
    pub(crate) old: Extent,
    pub(crate) new: Extent,
}

impl Command for Swap {
    const TAG: u16 = 3;
    type Reply = Result<(), Stale>;

    fn apply(self, item: &mut dyn ItemMut) -> Result<Self::Reply, Fault> {
        if !Cycle::of(item).admits_stripe(self.new.stripe.epoch()) {
            return Ok(Err(Stale));
        }
        let current: Option<Piece> = get_row(item, REFS, &self.row)?;
        if current == Some(Piece::Extent(self.old)) {
            item.put(REFS, &self.row, &encode(&Piece::Extent(self.new)))?;
            leave_note(item, vec![self.old.stripe])?;
        }
        Ok(Ok(()))
    }
}

/// Removes a note once its census is over.
#[derive(Serialize, Deserialize)]
pub(crate) struct ForgetNote(pub(crate) Bytes);

impl Command for ForgetNote {
    const TAG: u16 = 4;
    type Reply = ();

    fn apply(self, item: &mut dyn ItemMut) -> Result<(), Fault> {
        item.delete(NOTES, &self.0)
    }
}
