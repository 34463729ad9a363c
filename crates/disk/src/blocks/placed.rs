//! A change in bulk, whose bytes are written once and not to the journal first.
//!
//! An overwrite and a recode replace all of a cell, and it must keep what it held until they are
//! settled. So the new body is **placed** on the cell's other side, the old one stays where it is,
//! and the journal takes only the two heads. Nothing is read unless someone asks for it.

use std::io;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{
    Action, Cell, Outcome, Shape, Version, array::Array, head::Head, limits::LEAD_LEN,
    medium::Medium,
};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Placed {
    pub(super) head: Head,
    /// What the cell held, until the change is settled.
    pub(super) before: Option<Head>,
    /// Otherwise it was an overwrite.
    recoded: bool,
}

impl Placed {
    /// The bytes of an action that can be placed.
    pub(super) fn bytes_of(action: &Action) -> Option<&Bytes> {
        match action {
            Action::Overwrite { bytes, .. } | Action::Recode { bytes, .. } => {
                Some(bytes).filter(|bytes| bytes.len() > LEAD_LEN)
            }
            _ => None,
        }
    }

    /// What such an action does to a settled cell. The rules need only its versions to say.
    pub(super) fn after(before: Head, action: &Action) -> (Outcome, Option<Self>) {
        let mut cell = Cell { versions: before.versions.clone(), ..Cell::default() };
        let outcome = cell.apply(action);
        let side = if before.has_body() { before.side.other() } else { before.side };
        let placed = outcome.is_change().then(|| Self {
            head: Head::new(cell.versions, side, &cell.bytes),
            before: Some(before),
            recoded: cell.prior.is_some(),
        });
        (outcome, placed)
    }

    /// Whether there are bodies on both sides.
    pub(super) fn is_double(&self) -> bool {
        self.before.as_ref().is_some_and(Head::has_body)
    }

    pub(super) fn fits(&self, shape: Shape) -> bool {
        self.before.iter().chain([&self.head]).all(|h| h.versions.len() <= shape.members.into())
    }

    pub(super) fn peek(&self) -> Outcome {
        match self.recoded && self.before.is_some() {
            true => Outcome::Frozen(self.head.versions.clone()),
            false => Outcome::Versions(self.head.versions.clone()),
        }
    }

    pub(super) fn settle(&mut self, member: u8, version: Version) -> Outcome {
        let held = Version::of(&self.head.versions, member);
        let covered = if self.recoded { version == held } else { member == 0 && version >= held };
        if self.before.take_if(|_| covered).is_some() {
            Outcome::Applied
        } else {
            Outcome::Declined
        }
    }

    /// The whole cell, as if the change had been made in memory.
    pub(super) fn load(
        &self,
        array: &mut Array,
        medium: &dyn Medium,
        place: u64,
    ) -> io::Result<Cell> {
        let (to, bytes) = (self.head.versions.clone(), array.bytes(medium, place, &self.head)?);
        let Some(before) = &self.before else { return Ok(Cell::new(to, bytes)) };
        let mut cell = Cell::new(before.versions.clone(), array.bytes(medium, place, before)?);
        cell.apply(&match self.recoded {
            true => Action::Recode { from: before.versions.clone(), to, bytes },
            false => Action::Overwrite { version: Version::of(&to, 0), bytes },
        });
        Ok(cell)
    }
}
