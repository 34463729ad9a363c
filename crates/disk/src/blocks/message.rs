//! What a writer asks of a cell, and what it is told. These travel and are journalled, so enums
//! grow only at the end.

use std::fmt;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{
    Cell, Delta, Version,
    limits::{LEAD_LEN, MAX_BLOCK_LEN, MAX_CALL_LEN, MAX_COLUMN_LEN, MAX_MEMBERS, MAX_OPS},
    lists,
};
use crate::{Error, Room};

/// Names a volume, or one of its columns on a disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct VolumeId(pub [u8; 16]);

impl fmt::Display for VolumeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

/// The size of a column's cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shape {
    /// A cell holds this many bytes and [`LEAD_LEN`] more.
    pub block_len: u32,
    /// The most members that a cell has.
    pub members: u8,
}

/// An action on one cell of a column.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Op {
    /// The epoch that the writer knows. The disk refuses older ones from now on.
    pub epoch: u64,
    /// The cell's place in the column.
    pub cell: u64,
    /// How much of the disk a cell that had no bytes may take.
    pub room: Room,
    /// What to do.
    pub action: Action,
}

/// What can be done to a cell.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Action {
    /// Gives [`Outcome::Cell`].
    Read,
    /// Gives [`Outcome::Versions`].
    Peek,
    /// Replaces a data cell if `version` is higher than its own, and keeps the Δ.
    /// Gives [`Outcome::Swapped`] or [`Outcome::Held`].
    Swap { version: Version, bytes: Bytes },
    /// Adds and keeps a Δ if its member is at exactly the version that it starts from.
    /// Gives [`Outcome::Applied`] or [`Outcome::Held`].
    Add { delta: Delta, weight: u8 },
    /// Drops a member's Δs up to `version`, which every disk has.
    Settle { member: u8, version: Version },
    /// Replaces the whole cell if its versions are the `expected` ones.
    Install { expected: Vec<Version>, versions: Vec<Version>, bytes: Bytes },
    /// Gives [`Outcome::Listed`]: from this cell on, those ever written, or those that keep a Δ.
    List { unsettled: bool },
    /// A swap that does not send the old bytes back. Gives [`Outcome::Overwritten`] or
    /// [`Outcome::Held`].
    Overwrite { version: Version, bytes: Bytes },
    /// Replaces a sum whose members are at exactly `from` with one in which all have risen, and
    /// freezes the cell until a settle. It does the work of an add for each member.
    Recode { from: Vec<Version>, to: Vec<Version>, bytes: Bytes },
    /// Makes a cell that is frozen at `versions` keep these Δs in place of its prior sum.
    Thaw { versions: Vec<Version>, deltas: Vec<Delta> },
    /// Takes a cell that is frozen at `versions` back to its prior sum.
    Undo { versions: Vec<Version> },
}

/// What came of an action.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Outcome {
    /// The whole cell.
    Cell(Cell),
    /// The versions of its members.
    Versions(#[serde(deserialize_with = "lists::versions")] Vec<Version>),
    /// The cell has changed, and this is what it held.
    Swapped { version: Version, bytes: Bytes },
    /// The cell has changed.
    Applied,
    /// Nothing has changed, and the member is at this version.
    Held(Version),
    /// Nothing has changed.
    Declined,
    /// Some cells in order, perhaps none, and where to go on unless that was all.
    Listed {
        #[serde(deserialize_with = "lists::cells")]
        cells: Vec<u64>,
        next: Option<u64>,
    },
    /// The disk has seen this newer epoch, and did nothing.
    Stale(u64),
    /// The cell or its journal would take room that the disk does not have.
    Full,
    /// The cell has changed, and was at this version.
    Overwritten(Version),
    /// The answer of a frozen cell to a peek or an add: its versions. Nothing has changed.
    Frozen(#[serde(deserialize_with = "lists::versions")] Vec<Version>),
}

impl Outcome {
    pub(super) fn is_change(&self) -> bool {
        matches!(self, Self::Applied | Self::Swapped { .. } | Self::Overwritten(_))
    }
}

impl Action {
    /// The bytes that it would bring into a cell.
    pub fn payload(&self) -> &[u8] {
        match self {
            Self::Swap { bytes, .. }
            | Self::Install { bytes, .. }
            | Self::Overwrite { bytes, .. }
            | Self::Recode { bytes, .. } => bytes,
            Self::Add { delta, .. } => &delta.bytes,
            _ => &[],
        }
    }

    /// Whether a disk may refuse it as [`Outcome::Full`].
    pub fn takes_room(&self) -> bool {
        !matches!(self, Self::Read | Self::Peek | Self::List { .. } | Self::Settle { .. })
    }

    /// The blocks that it names, which count against [`Shape::max_blocks`].
    pub fn blocks(&self) -> usize {
        match self {
            Self::Peek | Self::Settle { .. } | Self::Undo { .. } => 0,
            Self::Thaw { deltas, .. } => deltas.len(),
            _ => 1,
        }
    }

    /// Whether an honest disk could give `outcome`, unless it is stale or full.
    pub fn allows(&self, outcome: &Outcome, shape: Shape) -> bool {
        let fits = |bytes: &Bytes| bytes.len() <= shape.cell_len();
        match (self, outcome) {
            (Self::Read, Outcome::Cell(cell)) => shape.holds(cell),
            (Self::Swap { .. }, Outcome::Swapped { bytes, .. }) => fits(bytes),
            (Self::Peek, Outcome::Versions(_) | Outcome::Frozen(_))
            | (Self::Swap { .. }, Outcome::Held(_))
            | (Self::Overwrite { .. }, Outcome::Overwritten(_) | Outcome::Held(_))
            | (Self::Add { .. }, Outcome::Applied | Outcome::Held(_) | Outcome::Frozen(_))
            | (Self::List { .. }, Outcome::Listed { .. })
            | (
                Self::Settle { .. }
                | Self::Install { .. }
                | Self::Recode { .. }
                | Self::Thaw { .. }
                | Self::Undo { .. },
                Outcome::Applied | Outcome::Declined,
            ) => true,
            _ => false,
        }
    }
}

impl Shape {
    /// The most bytes in a cell.
    pub fn cell_len(self) -> usize {
        self.block_len as usize + LEAD_LEN
    }

    /// The most blocks that the operations of one call may name.
    pub fn max_blocks(self) -> usize {
        MAX_CALL_LEN / self.block_len as usize
    }

    /// The number of places in a column.
    pub(crate) fn max_cells(self) -> u64 {
        MAX_COLUMN_LEN / u64::from(self.block_len).max(4096)
    }

    pub(super) fn holds(self, cell: &Cell) -> bool {
        self.fits(&cell.versions, &cell.bytes)
            && self.all_fit(&cell.kept)
            && cell.prior.iter().all(|prior| self.fits(&prior.versions, &prior.bytes))
    }

    fn all_fit(self, deltas: &[Delta]) -> bool {
        deltas.iter().all(|delta| delta.member < self.members && self.fits(&[], &delta.bytes))
    }

    fn fits(self, versions: &[Version], bytes: &[u8]) -> bool {
        versions.len() <= self.members.into() && bytes.len() <= self.cell_len()
    }

    pub(super) fn check(self) -> Result<(), Error> {
        if (1..=MAX_BLOCK_LEN).contains(&self.block_len)
            && (1..=MAX_MEMBERS).contains(&self.members)
        {
            return Ok(());
        }
        Err(Error::Invalid(format!("no column can have {self:?}")))
    }

    pub(super) fn check_ops(self, ops: &[Op]) -> Result<(), Error> {
        let fits = |op: &Op| {
            let members_fit = match &op.action {
                Action::Add { delta, .. } => delta.member < self.members,
                Action::Install { versions, .. } => self.fits(versions, &[]),
                Action::Recode { from, to, .. } => self.fits(from, &[]) && self.fits(to, &[]),
                Action::Thaw { deltas, .. } => self.all_fit(deltas),
                _ => true,
            };
            members_fit && op.cell < self.max_cells() && self.fits(&[], op.action.payload())
        };
        let blocks: usize = ops.iter().map(|op| op.action.blocks()).sum();
        if ops.len() <= MAX_OPS && blocks <= self.max_blocks() && ops.iter().all(fits) {
            return Ok(());
        }
        Err(Error::Invalid(format!("the operations do not fit a column of {self:?}")))
    }
}
