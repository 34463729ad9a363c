//! Whether a change fits.
//!
//! Only a checkpoint gives a journal's space back, and it needs space itself. So no change may
//! take that from the drive. A quota is no such wall, and a journal may pass it for a moment.

use std::cell::OnceCell;

use super::{Column, Recent};
use crate::{
    Room,
    blocks::{
        Action, Cell, Op,
        head::Head,
        limits::{LEAD_LEN, MAX_FRAME_LEN, TRIMMING_CELLS},
        medium::Medium,
    },
    limits::FILE_UNIT,
    space::Space,
};

/// What one call may take. The disk is looked at only if the call changes something.
pub(super) struct Budget<'a> {
    look: &'a dyn Fn() -> Space,
    space: OnceCell<Space>,
    /// What the array would grow by, if all that the call brings were new.
    growth: u64,
    /// What the journal may still take of the drive.
    left: Option<u64>,
}

impl Budget<'_> {
    fn space(&self) -> Space {
        *self.space.get_or_init(self.look)
    }

    /// Whether the call may add bodies to the array.
    fn lets_grow(&self, room: Room) -> bool {
        self.space().admit(self.growth, room).is_ok()
    }
}

impl<M: Medium> Column<M> {
    pub(super) fn budget<'a>(&self, ops: &[Op], look: &'a dyn Fn() -> Space) -> Budget<'a> {
        let brought: usize = ops.iter().map(|op| op.action.payload().len()).sum();
        Budget { look, space: OnceCell::new(), growth: self.promised + brought as u64, left: None }
    }

    /// Takes from `budget` what journalling `action` costs now and at the checkpoint. New blocks
    /// stop first, then overwrites and then mending, so that a row can always be trimmed.
    pub(super) fn afford(
        &self,
        budget: &mut Budget,
        cell: &Cell,
        action: &Action,
        room: Room,
    ) -> bool {
        if !action.takes_room() {
            return true;
        } else if grows(cell, action) && !budget.lets_grow(room) {
            return false;
        }
        let brought = action.blocks() * self.shape().cell_len();
        let cost = 3 * (weight(cell) + brought) as u64 + FILE_UNIT;
        let kept = match (grows(cell, action), room) {
            (_, Room::Freeing) => 0,
            (true, _) => 3 * self.kept_for_trims(),
            (false, Room::Normal) => 3 * self.kept_for_trims() / 2,
            (false, Room::Headroom) => self.kept_for_trims(),
        };
        self.spend(budget, cost, kept)
    }

    /// The same for a body that is placed.
    pub(super) fn afford_placing(&self, budget: &mut Budget, room: Room) -> bool {
        let cost = (self.shape().cell_len() + 4 * Head::encoded_len(self.shape().members)) as u64;
        budget.lets_grow(room) && self.spend(budget, cost, 3 * self.kept_for_trims())
    }

    fn spend(&self, budget: &mut Budget, cost: u64, kept: u64) -> bool {
        let left = budget.left.unwrap_or_else(|| self.beyond_checkpoint(budget.space().on_drive));
        let fits = left >= cost + kept;
        budget.left = Some(if fits { left - cost } else { left });
        fits
    }

    /// Whether it should be closed now, to leave half the disk's headroom and room to go on.
    pub(in crate::blocks) fn crowds(&self, look: impl Fn() -> Space) -> bool {
        self.has_grown() && {
            let space = look();
            self.beyond_checkpoint(space.unused) < space.usage().headroom() / 2
                || self.beyond_checkpoint(space.on_drive) < 2 * self.kept_for_trims()
        }
    }

    fn kept_for_trims(&self) -> u64 {
        TRIMMING_CELLS * self.shape().cell_len() as u64
    }

    /// What would be left of `unused` during a commit and a checkpoint, at the least.
    fn beyond_checkpoint(&self, unused: u64) -> u64 {
        if unused > 4 * MAX_FRAME_LEN as u64 {
            return unused;
        }
        let head_len = Head::encoded_len(self.shape().members) as u64;
        let (mut needed, mut last_unit) = (self.journal.pending() + FILE_UNIT, None);
        for (place, recent) in &self.recent {
            let unit = Some(place * head_len / FILE_UNIT);
            needed += FILE_UNIT * u64::from(std::mem::replace(&mut last_unit, unit) != unit);
            needed += match recent {
                Recent::Journalled(_, cell) if recent.is_settled() => cell.bytes.len() as u64,
                Recent::Journalled(_, cell) => (cell.bytes.len() + weight(cell)) as u64 + head_len,
                Recent::Placed(_) => 2 * head_len,
            };
        }
        unused.saturating_sub(needed)
    }
}

/// Whether `action` gives a cell a body in the array.
pub(super) fn grows(cell: &Cell, action: &Action) -> bool {
    cell.bytes.len() <= LEAD_LEN && action.payload().len() > LEAD_LEN
}

/// About the bytes that a cell takes in a journal.
fn weight(cell: &Cell) -> usize {
    let kept = cell.kept.iter().map(|delta| delta.bytes.len() + size_of_val(delta));
    cell.bytes.len() + kept.chain(cell.prior.iter().map(|prior| prior.bytes.len())).sum::<usize>()
}
