//! Which disks hold a volume, and the rules for changing that.
//!
//! ```text
//!            Join             Promote
//!  (none) ---------> Joining ---------> Live
//!                     ^   | Evict        | Evict, while no more than m columns lack a live seat
//!                Join |   v              |
//!                      Out <-------------+
//! ```

use inkfish_code::Scheme;
use inkfish_disk::{
    DiskId,
    blocks::{VolumeId, limits::MAX_BLOCK_LEN},
};
use serde::{Deserialize, Serialize};

use crate::{
    Error,
    limits::{MAX_DISKS, MAX_EPOCH_GAP, MAX_SEATS, MAX_SIZE, MAX_TOLERANCE, MIN_BLOCK_LEN},
};

/// All that the index keeps about a volume's blocks.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Layout {
    /// Random, and never reused.
    pub id: VolumeId,
    /// Its code, which has a column for each disk.
    pub code: Scheme,
    /// The bytes in a block.
    pub block_len: u32,
    /// The bytes in the volume.
    pub size: u64,
    /// Raised by every change.
    pub epoch: u64,
    /// A column has at most one live seat, and a disk at most one seat.
    pub seats: Vec<Seat>,
}

/// A disk's part in a volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Seat {
    /// The disk.
    pub disk: DiskId,
    /// The column that it holds.
    pub column: usize,
    /// How far it counts.
    pub standing: Standing,
}

/// How far a seat counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Standing {
    /// It has every acknowledged write.
    Live,
    /// It gets every write, but is not believed until a sweep has brought it the older ones.
    Joining {
        /// The epoch in which it joined.
        since: u64,
    },
    /// It has missed writes, and is asked nothing.
    Out,
}

/// A change of layout. One that others have overtaken does nothing.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Change {
    /// Stops waiting for disks that failed in `epoch`.
    Evict { epoch: u64, disks: Vec<DiskId> },
    /// Seats a returning or new disk. A live seat in that column stays until this one is promoted.
    Join { disk: DiskId, column: usize },
    /// A sweep that began after the disk joined has ended. It replaces its column's other seats.
    Promote { disk: DiskId, since: u64 },
    /// Forgets a seat that is not live.
    Vacate { disk: DiskId },
    /// Moves past an epoch that a disk has seen and a restored index has not.
    Pass { epoch: u64 },
    /// Changes the size, which must still be `from`.
    Resize { from: u64, to: u64 },
}

impl Layout {
    /// The first layout of a volume on `disks`, one for each column.
    pub fn new(
        id: VolumeId,
        code: Scheme,
        block_len: u32,
        size: u64,
        disks: &[DiskId],
    ) -> Result<Self, Error> {
        let seat = |(column, &disk)| Seat { disk, column, standing: Standing::Live };
        let seats = disks.iter().enumerate().map(seat).collect();
        let layout = Self { id, code, block_len, size, epoch: 1, seats };
        layout.check().map(|()| layout)
    }

    /// Fails unless a volume can have this code, block and size.
    pub fn check_shape(code: Scheme, block_len: u32, size: u64) -> Result<(), Error> {
        let problem = if code.disks() > MAX_DISKS || code.tolerance() > MAX_TOLERANCE {
            format!("{code} is too wide: K+M is at most {MAX_DISKS}, and M at most {MAX_TOLERANCE}")
        } else if !block_len.is_power_of_two()
            || !(MIN_BLOCK_LEN..=MAX_BLOCK_LEN).contains(&block_len)
        {
            format!("a block is 4, 8, 16, 32 or 64 KiB, not {block_len} bytes")
        } else if !(1..=MAX_SIZE).contains(&size) {
            format!("a volume has from 1 byte to {} TiB, not {size} bytes", MAX_SIZE >> 40)
        } else {
            return Ok(());
        };
        Err(Error::Invalid(problem))
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        Self::check_shape(self.code, self.block_len, self.size)?;
        let clash = |a: &Seat, b: &Seat| {
            a.disk == b.disk || (a.column == b.column && a.is_live() && b.is_live())
        };
        let sound = self.seats.iter().enumerate().all(|(at, seat)| {
            seat.column < self.code.disks() && !self.seats[..at].iter().any(|b| clash(seat, b))
        });
        if !sound || self.seats.len() > MAX_SEATS || self.missing() > self.code.tolerance() {
            return Err(Error::Invalid(format!("those disks do not make a {} volume", self.code)));
        }
        Ok(())
    }

    /// The number of columns that have no live seat.
    pub fn missing(&self) -> usize {
        self.code.disks().saturating_sub(self.seats.iter().filter(|seat| seat.is_live()).count())
    }

    /// The name of a column on its disk. Each has its own, so that what a disk has left from one
    /// can never be taken for another.
    pub fn column_id(&self, column: usize) -> VolumeId {
        let mut id = self.id;
        id.0[15] ^= column as u8;
        id
    }

    /// The seat of a disk.
    pub fn seat(&self, disk: DiskId) -> Option<&Seat> {
        self.seats.iter().find(|seat| seat.disk == disk)
    }

    /// The layout after a change, in a new epoch if it differs.
    pub fn apply(&self, change: &Change) -> Result<Self, Error> {
        let mut next = self.clone();
        match *change {
            Change::Evict { epoch, ref disks } if epoch == self.epoch => next.evict(disks)?,
            Change::Join { disk, column } => next.join(disk, column),
            Change::Promote { disk, since } => next.promote(disk, since),
            Change::Vacate { disk } => {
                next.seats.retain(|seat| seat.disk != disk || seat.is_live())
            }
            Change::Pass { epoch } if self.may_have_missed(epoch) => next.epoch = epoch,
            Change::Resize { from, to } if from == self.size => next.size = to,
            Change::Resize { .. } => {
                return Err(Error::Unavailable("someone else has just resized the volume".into()));
            }
            Change::Evict { .. } | Change::Pass { .. } => {}
        }
        next.epoch += u64::from(next != *self);
        next.check().map(|()| next)
    }

    /// Whether a restore could explain a disk that has seen `epoch`.
    pub(crate) fn may_have_missed(&self, epoch: u64) -> bool {
        epoch > self.epoch && epoch - self.epoch <= MAX_EPOCH_GAP
    }

    fn evict(&mut self, disks: &[DiskId]) -> Result<(), Error> {
        for seat in self.seats.iter_mut().filter(|seat| disks.contains(&seat.disk)) {
            seat.standing = Standing::Out;
        }
        let (missing, code) = (self.missing(), self.code);
        if missing > code.tolerance() {
            return Err(Error::Unavailable(format!(
                "{missing} of the volume's disks are away or behind, and {code} survives {}",
                code.tolerance()
            )));
        }
        Ok(())
    }

    fn join(&mut self, disk: DiskId, column: usize) {
        self.seats.retain(|seat| *seat != Seat { disk, column, standing: Standing::Out });
        if self.seat(disk).is_none() {
            let standing = Standing::Joining { since: self.epoch + 1 };
            self.seats.push(Seat { disk, column, standing });
            self.seats.sort_by_key(|seat| seat.column);
        }
    }

    fn promote(&mut self, disk: DiskId, since: u64) {
        let joined = |seat: &&mut Seat| seat.standing == Standing::Joining { since };
        if let Some(seat) = self.seats.iter_mut().filter(joined).find(|seat| seat.disk == disk) {
            seat.standing = Standing::Live;
            let column = seat.column;
            self.seats.retain(|seat| seat.column != column || seat.disk == disk);
        }
    }
}

impl Seat {
    /// Whether it has every acknowledged write.
    pub fn is_live(&self) -> bool {
        self.standing == Standing::Live
    }
}
