//! The rules by which members move blocks without losing each other. No I/O happens here.
//!
//! A block is immutable and may have many **copies**, each in a slot with a [`Tag`]: the block's
//! id, a height, and one bit for each member that knows the copy's position. Copies **rank** by
//! height, then position. A copy is **full** when it is stored with all bits.
//!
//! **Invariant.** The highest-ranked copy of a live block that was ever full is still in its
//! slot, and is in every member's [`Map`].
//!
//! 1. Overwrite a live copy only if it is not full, or a full copy of higher rank has been seen.
//! 2. Every write is a compare-and-swap, and its tokens never repeat.
//! 3. "Seen full" means written by one's own successful swap. A mere read may show a value that
//!    only a minority of disks has, and that will be undone.
//! 4. Save a position durably before the swap that sets one's own bit there.
//! 5. Forget a position only after one's own successful swap shows other content, a full copy
//!    outranks it, or its id is dead.
//! 6. Ids are never reused, not even to retry a swap whose outcome is unknown. An id is dead when
//!    the catalogue omits it and its edition is closed. Blocks are written before the catalogue
//!    that lists them.
//! 7. A new block has height 0 and all bits. Members learn its position from the catalogue, but
//!    know it as full only by its bits, as the position may since have taken another copy.
//! 8. Every member sets the bits of retired members. Only the writer sets those of vacant seats.
//! 9. A lost or restored map is rebuilt by a full scan.
//! 10. An invitation hands the writer's map to the new member, through the catalogue. By rule 8,
//!     that map has every copy on which the new member's bit was set for it. If the catalogue
//!     needs the room before the new member has read it, that member scans instead.

mod map;
#[cfg(test)]
mod model;

use std::ops::BitOr;

use inkfish_disk::slots::Position;
use serde::{Deserialize, Serialize};

pub(crate) use self::map::{Known, Map};

/// Counts the writer's changes to the root. Only blocks of the root's own edition can still be
/// published; all earlier editions are closed.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct Edition(pub u64);

impl Edition {
    /// That of a new vault, which has no blocks.
    pub(crate) const FIRST: Edition = Edition(1);

    pub(crate) fn next(self) -> Edition {
        Edition(self.0.saturating_add(1))
    }
}

/// Names one block for ever.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct BlockId {
    pub edition: Edition,
    /// Its number among the blocks of that edition.
    pub index: u32,
    /// How many earlier swaps of the same bytes had an unknown outcome.
    pub attempt: u8,
}

/// Where a copy is, and how it compares with the block's other copies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Rank {
    pub height: u64,
    pub position: Position,
}

/// A member's number. Seats are never reused; the writer has the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Seat(pub u8);

impl Seat {
    pub(crate) const WRITER: Seat = Seat(0);

    pub(crate) fn index(self) -> usize {
        self.0.into()
    }

    /// The bits that this member sets, when `taken` seats have been given out (rule 8).
    pub(crate) fn signs_for(self, taken: usize, retired: Seats) -> Seats {
        let vacant = u64::MAX.checked_shl(taken as u32).filter(|_| self == Seat::WRITER);
        Seats::from(self) | retired | Seats(vacant.unwrap_or(0))
    }
}

/// One bit for each seat.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Seats(u64);

impl Seats {
    pub(crate) const NONE: Seats = Seats(0);
    pub(crate) const ALL: Seats = Seats(u64::MAX);

    pub(crate) fn contains(self, seat: Seat) -> bool {
        self | seat.into() == self
    }
}

impl From<Seat> for Seats {
    fn from(seat: Seat) -> Seats {
        Seats(1u64.checked_shl(seat.0.into()).unwrap_or(0))
    }
}

impl BitOr for Seats {
    type Output = Seats;

    fn bitor(self, other: Seats) -> Seats {
        Seats(self.0 | other.0)
    }
}

/// What a slot says of the copy in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Tag {
    pub id: BlockId,
    pub height: u64,
    pub known_by: Seats,
}

impl Tag {
    /// The tag of a new block (rule 7).
    pub(crate) fn new(id: BlockId) -> Tag {
        Tag { id, height: 0, known_by: Seats::ALL }
    }

    pub(crate) fn is_full(self) -> bool {
        self.known_by == Seats::ALL
    }

    pub(crate) fn rank(self, position: Position) -> Rank {
        Rank { height: self.height, position }
    }
}
