//! One row, as a writer sees it in one epoch.

use bytes::Bytes;
use inkfish_disk::blocks::{Action, Delta, Version, sum};

use super::Ask;
use crate::{
    Layout, Standing,
    grid::{Grid, Share},
    pen::Pen,
};

/// The surroundings of a [`Job`](super::Job).
#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    pub(crate) number: u64,
    pub(crate) grid: &'a Grid,
    pub(crate) layout: &'a Layout,
    pub(crate) pen: &'a dyn Pen,
    /// Nothing on the disks may change, not even to mend it.
    pub(crate) passive: bool,
}

/// A cell on one disk. A cell is on two while its column moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Spot {
    pub(crate) cell: usize,
    /// An index into the layout's seats.
    pub(crate) seat: usize,
    /// Otherwise it is joining.
    pub(crate) live: bool,
}

/// A block's share in a cell on one disk.
pub(super) type Holder = (Spot, Share);

/// One version of a block, whose tag has been checked.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Block {
    pub(super) version: Version,
    pub(super) sealed: Bytes,
    /// Empty for a block of zeros.
    pub(super) plain: Bytes,
}

impl Row<'_> {
    pub(crate) fn spots(&self, cell: usize) -> impl Iterator<Item = Spot> {
        let column = self.grid.column(self.number, cell);
        let seats = self.layout.seats.iter().enumerate();
        seats
            .filter(move |(_, seat)| seat.column == column && seat.standing != Standing::Out)
            .map(move |(index, seat)| Spot { cell, seat: index, live: seat.is_live() })
    }

    pub(crate) fn all_spots(&self) -> impl Iterator<Item = Spot> {
        (0..self.grid.code.cells()).flat_map(|cell| self.spots(cell))
    }

    pub(super) fn parities(&self) -> impl Iterator<Item = Spot> {
        (self.grid.blocks()..self.grid.code.cells()).flat_map(|cell| self.spots(cell))
    }

    /// Everyone who must have a write of `block` before it is acknowledged.
    pub(super) fn holders(&self, block: usize) -> impl Iterator<Item = Holder> {
        let shares = self.grid.shares(block).iter();
        shares.flat_map(|share| self.spots(share.cell).map(|spot| (spot, *share)))
    }

    /// The holder that orders the writes of `block` in this epoch: its data cell if that is live.
    pub(super) fn decider(&self, block: usize) -> Holder {
        let live = self.holders(block).find(|(spot, _)| spot.live);
        live.expect("a layout lacks at most m columns, and a block has m+1 holders")
    }

    fn block_number(&self, block: usize) -> u64 {
        self.number * self.grid.blocks() as u64 + block as u64
    }

    pub(super) fn open(&self, block: usize, version: Version, sealed: Bytes) -> Option<Block> {
        if version == Version::NONE {
            return sealed.is_empty().then(Block::default);
        }
        let plain = self.pen.open(self.block_number(block), version, &sealed)?;
        Some(Block { version, sealed, plain })
    }

    /// Seals `plain` as a new version of `block`.
    pub(super) fn seal(&self, block: usize, after: Version, plain: Bytes) -> Block {
        let version = self.pen.version_after(self.layout.epoch, after);
        Block { version, sealed: self.pen.seal(self.block_number(block), version, &plain), plain }
    }

    /// Tells every holder of `block` that all of them have had `version`.
    pub(super) fn settle(&self, block: usize, version: Version) -> impl Iterator<Item = Ask> {
        let settle = move |share: Share| Action::Settle { member: share.member, version };
        self.holders(block).map(move |(spot, share)| Ask { spot, action: settle(share) })
    }
}

impl Block {
    /// Only checked blocks make a Δ, or one rotten block would poison every parity.
    pub(super) fn delta_to(&self, new: &Self) -> Delta {
        let bytes = if self.sealed.is_empty() {
            new.sealed.clone()
        } else {
            sum([(1, &self.sealed[..]), (1, &new.sealed)])
        };
        Delta { member: 0, from: self.version, to: new.version, bytes }
    }
}

/// Asks a holder to add a block's Δ.
pub(super) fn add((spot, share): Holder, delta: &Delta) -> Ask {
    let delta = Delta { member: share.member, ..delta.clone() };
    Ask { spot, action: Action::Add { delta, weight: share.weight } }
}
