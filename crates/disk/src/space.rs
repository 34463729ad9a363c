//! Headroom: the last part of a disk, kept for the writes that free space.

use serde::{Deserialize, Serialize};

use crate::{
    Error,
    limits::{HEADROOM_DIVISOR, MAX_HEADROOM},
};

/// How much of a disk a write may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Room {
    /// Refused with [`Error::Full`] once only the headroom is left.
    Normal,
    /// May use the headroom too: for the archive and for repacking, without which nothing is freed.
    Headroom,
    /// The same, and in a column the very last of the drive: for a row that is being trimmed.
    Freeing,
}

/// A disk's size and what is left of it, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Usage {
    /// The quota, or else the size of the drive.
    pub capacity: u64,
    /// What [`Room::Normal`] writes may still take.
    pub free: u64,
}

impl Usage {
    /// The bytes that only [`Room::Headroom`] writes may take.
    pub fn headroom(&self) -> u64 {
        (self.capacity / HEADROOM_DIVISOR).min(MAX_HEADROOM)
    }
}

/// A disk's size and its unused bytes, headroom included.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Space {
    pub(crate) capacity: u64,
    pub(crate) unused: u64,
    /// What would be unused without a quota.
    pub(crate) on_drive: u64,
}

impl Space {
    /// With no quota.
    pub(crate) fn new(capacity: u64, unused: u64) -> Self {
        Self { capacity, unused, on_drive: unused }
    }

    pub(crate) fn usage(self) -> Usage {
        let whole = Usage { capacity: self.capacity, free: self.unused };
        Usage { free: whole.free.saturating_sub(whole.headroom()), ..whole }
    }

    pub(crate) fn admit(self, len: u64, room: Room) -> Result<(), Error> {
        let left = match room {
            Room::Normal => self.usage().free,
            Room::Headroom | Room::Freeing => self.unused,
        };
        if len <= left { Ok(()) } else { Err(Error::Full) }
    }
}
