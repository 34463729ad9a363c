//! The rounds that replace a whole row: Overwrite and Recode.
//!
//! They are Swap and Spread with less to carry. The writer knows every block, so it needs no old
//! ones, and sends each parity its new sum in place of a Δ for each member. Whatever goes wrong
//! is left to a survey, which turns the row into one that swaps and adds could have made.

use inkfish_disk::blocks::{Action, Outcome, Version, sum};

use super::{Ask, Job, Phase, Step};
use crate::protocol::{
    Row,
    row::{Block, Spot},
};

impl Job {
    /// Whether this is the first try at all of a row, and each cell is on one disk, which is live.
    pub(super) fn fills(&self, row: Row) -> bool {
        let blocks = row.grid.blocks();
        let whole = row.layout.missing() == 0 && row.layout.seats.len() == row.layout.code.disks();
        blocks > 1 && self.tasks.len() == blocks && !self.swapped && whole
    }

    /// A parity takes the new sum only from exactly the versions that the data disks gave up.
    pub(super) fn overwritten(&mut self, row: Row, new: &[Block], outcomes: &[Outcome]) -> Step {
        self.swapped = true;
        let mut changes = vec![None; new.len()];
        for ((task, new), outcome) in self.tasks.iter().zip(new).zip(outcomes) {
            if let Outcome::Overwritten(old) = outcome {
                changes[task.block] = Some((*old, new));
            }
        }
        let Some(changes) = changes.into_iter().collect::<Option<Vec<_>>>() else {
            return self.again(row);
        };
        // All frozen cells of a row must belong to one write. If one parity were still frozen by the
        // last write while another took this one, no survey could combine their sums.
        let is_ready = |(spot, peeked): (Spot, &Outcome)| {
            let Outcome::Versions(versions) = peeked else { return false };
            let mut members = row.grid.members(spot.cell).iter();
            members.all(|m| Version::of(versions, m.member) == changes[m.block].0)
        };
        if !row.parities().zip(&outcomes[new.len()..]).all(is_ready) {
            return self.again(row);
        }
        let recode = |spot: Spot| {
            let members = row.grid.members(spot.cell).iter();
            let (from, to) =
                members.clone().map(|m| (changes[m.block].0, changes[m.block].1.version)).unzip();
            let bytes = sum(members.map(|m| (m.weight, &changes[m.block].1.sealed[..])));
            Ask { spot, action: Action::Recode { from, to, bytes } }
        };
        let asks = row.parities().map(recode).collect();
        self.ask(row, Phase::Recode(changes.iter().map(|(_, new)| new.version).collect()), asks)
    }

    /// One settle is enough for a frozen cell, whichever member it names.
    pub(super) fn recoded(&mut self, row: Row, new: &[Version], outcomes: &[Outcome]) -> Step {
        if outcomes.iter().all(|outcome| *outcome == Outcome::Applied) {
            self.tasks.clear();
            self.settles.extend(row.all_spots().map(|spot| {
                let version = new[row.grid.members(spot.cell)[0].block];
                Ask { spot, action: Action::Settle { member: 0, version } }
            }));
        }
        self.again(row)
    }
}
