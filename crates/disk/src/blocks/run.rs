//! Gathers neighbouring changes to one file, so that each stretch takes one system call.

use std::{
    io::{self, IoSlice},
    mem::take,
    ops::Range,
};

use bytes::Bytes;

use super::{
    limits::{MAX_BLOCK_LEN, MAX_RUN_PIECES},
    medium::{Medium, Part},
};

static ZEROS: [u8; MAX_BLOCK_LEN as usize] = [0; _];

/// Changes take effect in the order in which they are made.
pub(super) struct Run {
    part: Part,
    stretch: Range<u64>,
    /// What fills the stretch. With none, it is to become a hole.
    pieces: Vec<Bytes>,
    unsynced: bool,
}

impl Run {
    pub(super) fn new(part: Part) -> Self {
        Self { part, stretch: 0..0, pieces: Vec::new(), unsynced: false }
    }

    pub(super) fn read(&mut self, medium: &dyn Medium, at: u64, to: &mut [u8]) -> io::Result<()> {
        self.flush(medium)?;
        medium.read(self.part, at, to)
    }

    /// Writes `bytes`, and zeros after them up to `len`.
    pub(super) fn write(
        &mut self,
        medium: &dyn Medium,
        at: u64,
        bytes: Bytes,
        len: usize,
    ) -> io::Result<()> {
        if at != self.stretch.end || !(1..MAX_RUN_PIECES).contains(&self.pieces.len()) {
            self.flush(medium)?;
            self.stretch.start = at;
        }
        self.stretch.end = at + len as u64;
        let padding = Bytes::from_static(&ZEROS[bytes.len()..len]);
        self.pieces.extend([bytes, padding].into_iter().filter(|piece| !piece.is_empty()));
        Ok(())
    }

    pub(super) fn discard(&mut self, medium: &dyn Medium, hole: Range<u64>) -> io::Result<()> {
        if hole.start != self.stretch.end || !self.pieces.is_empty() {
            self.flush(medium)?;
            self.stretch.start = hole.start;
        }
        self.stretch.end = hole.end;
        Ok(())
    }

    pub(super) fn flush(&mut self, medium: &dyn Medium) -> io::Result<()> {
        let (stretch, pieces) = (take(&mut self.stretch), take(&mut self.pieces));
        self.unsynced |= !stretch.is_empty();
        if !pieces.is_empty() {
            let mut slices: Vec<_> = pieces.iter().map(|piece| IoSlice::new(piece)).collect();
            medium.write(self.part, stretch.start, &mut slices)?;
        } else if !stretch.is_empty() {
            medium.discard(self.part, stretch.start, stretch.end - stretch.start);
        }
        Ok(())
    }

    pub(super) fn sync(&mut self, medium: &dyn Medium) -> io::Result<()> {
        self.flush(medium)?;
        if take(&mut self.unsynced) { medium.sync(self.part) } else { Ok(()) }
    }
}
