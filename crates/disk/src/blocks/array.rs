//! Cells at rest, each at a fixed place in three sparse files.
//!
//! ```text
//! heads:          CRC-32C (4) | side and length (4) | each member's version (24) | lead (40)
//! bodies, twins:  the bytes after the lead, a block for each cell
//! ```
//!
//! A head says on which **side** its body is, so a new body can be written beside the old one.
//!
//! Numbers are little-endian. The CRC covers the cell's place and the rest of its head. A head
//! of zeros was never written, and any other that fails its CRC reads as [`Version::DAMAGED`].
//! Bodies have no checksum, since the blocks' tags and the parity check them from end to end.

use std::{io, ops::Range};

use bytes::Bytes;

use super::{
    Shape, Version,
    head::{Head, Side},
    limits::{HEADS_READ, LEAD_LEN},
    medium::{Medium, Part},
    run::Run,
};

/// Changes are gathered, and a power cut may tear any of them until [`Array::sync`].
pub(super) struct Array {
    shape: Shape,
    /// The heads last read, and the place of the first.
    recent: Option<(u64, Vec<u8>)>,
    heads: Run,
    sides: [Run; 2],
}

impl Array {
    pub(super) fn new(shape: Shape) -> Self {
        let sides = [Part::Bodies, Part::Twins].map(Run::new);
        Self { shape, recent: None, heads: Run::new(Part::Heads), sides }
    }

    fn head_len(&self) -> usize {
        Head::encoded_len(self.shape.members)
    }

    fn body_at(&self, place: u64) -> u64 {
        place * u64::from(self.shape.block_len)
    }

    pub(super) fn head(&mut self, medium: &dyn Medium, place: u64) -> io::Result<Head> {
        let (head_len, first) = (self.head_len(), place - place % HEADS_READ);
        let heads = match self.recent.take() {
            Some((at, heads)) if at == first => heads,
            _ => {
                let mut heads = vec![0; HEADS_READ as usize * head_len];
                self.heads.read(medium, first * head_len as u64, &mut heads)?;
                heads
            }
        };
        let heads = &self.recent.insert((first, heads)).1;
        let head = Head::decode(place, &heads[(place - first) as usize * head_len..][..head_len]);
        Ok(head.unwrap_or_else(|| Head {
            versions: vec![Version::DAMAGED; self.shape.members.into()],
            ..Head::default()
        }))
    }

    /// The lead and the body that a head stands for.
    pub(super) fn bytes(
        &mut self,
        medium: &dyn Medium,
        place: u64,
        head: &Head,
    ) -> io::Result<Bytes> {
        let (len, at) = ((head.len as usize).min(self.shape.cell_len()), self.body_at(place));
        let mut bytes = vec![0; len];
        let (lead, body) = bytes.split_at_mut(len.min(LEAD_LEN));
        lead.copy_from_slice(&head.lead.as_flattened()[..lead.len()]);
        self.sides[head.side as usize].read(medium, at, body)?;
        Ok(bytes.into())
    }

    /// The first cell at or after `from` that may have been written.
    pub(super) fn skip_holes(&self, medium: &dyn Medium, from: u64) -> io::Result<Option<u64>> {
        let head_len = self.head_len() as u64;
        Ok(medium.next_data(Part::Heads, from * head_len)?.map(|at| at / head_len))
    }

    pub(super) fn written(
        &mut self,
        medium: &dyn Medium,
        range: Range<u64>,
    ) -> io::Result<Vec<u64>> {
        let mut places = Vec::new();
        for place in range {
            if !self.head(medium, place)?.versions.is_empty() {
                places.push(place);
            }
        }
        Ok(places)
    }

    pub(super) fn put_head(
        &mut self,
        medium: &dyn Medium,
        place: u64,
        head: &Head,
    ) -> io::Result<()> {
        self.recent = None;
        let (at, len) = (place * self.head_len() as u64, self.head_len());
        self.heads.write(medium, at, head.encode(place, len).into(), len)
    }

    /// Writes what a cell's `bytes` have after their lead, or frees both sides if that is nothing.
    pub(super) fn put_body(
        &mut self,
        medium: &dyn Medium,
        place: u64,
        side: Side,
        bytes: &Bytes,
    ) -> io::Result<()> {
        if bytes.len() <= LEAD_LEN {
            self.discard(medium, place, side)?;
            return self.discard(medium, place, side.other());
        }
        let (at, len) = (self.body_at(place), self.shape.block_len as usize);
        self.sides[side as usize].write(medium, at, bytes.slice(LEAD_LEN..), len)
    }

    pub(super) fn discard(
        &mut self,
        medium: &dyn Medium,
        place: u64,
        side: Side,
    ) -> io::Result<()> {
        let at = self.body_at(place);
        self.sides[side as usize].discard(medium, at..at + u64::from(self.shape.block_len))
    }

    /// Hands all changes to the file system, which then counts their space.
    pub(super) fn flush(&mut self, medium: &dyn Medium) -> io::Result<()> {
        self.sides.iter_mut().chain([&mut self.heads]).try_for_each(|run| run.flush(medium))
    }

    /// Makes all changes durable. It costs nothing if there are none.
    pub(super) fn sync(&mut self, medium: &dyn Medium) -> io::Result<()> {
        self.sides.iter_mut().chain([&mut self.heads]).try_for_each(|run| run.sync(medium))
    }
}
