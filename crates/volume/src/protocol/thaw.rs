//! What a survey does first if it finds parities frozen by a write of the whole row.
//!
//! A frozen parity has the new sum and the prior one, and cannot say what one member changed by.
//! The reader can, so it **thaws** the cell: it hands it a Δ for each member to keep. The cell is
//! then just as if it had taken an add for each, and the usual mending applies.
//!
//! If data disks die while only some parities have the new sum, the new blocks may be past
//! decoding. Nobody was told that they were written, so those parities are taken back instead.

use inkfish_disk::blocks::{Action, Delta};

use super::{
    Ask, Verdict,
    survey::{Found, Survey},
};

/// An action for each frozen cell that can be dealt with now, or else why none can. `still` says
/// that the survey shows one instant, so that what it cannot find is really gone.
pub(super) fn plan(survey: &Survey, still: bool) -> Result<Vec<Ask>, Verdict> {
    let (mut asks, mut verdict) = (Vec::new(), Verdict::Lost);
    for found in survey.frozen() {
        match plan_cell(survey, found, still) {
            Ok(action) => asks.push(Ask { spot: found.spot, action }),
            Err(why) => verdict = why,
        }
    }
    if asks.is_empty() { Err(verdict) } else { Ok(asks) }
}

fn plan_cell(survey: &Survey, found: &Found, still: bool) -> Result<Action, Verdict> {
    let (Found { spot, cell, .. }, row) = (found, survey.row);
    let (members, versions) = (row.grid.members(spot.cell), cell.versions.clone());
    let (mut deltas, mut decoded) = (Vec::new(), true);
    for share in members {
        let new = survey.known(share.block, cell.version(share.member));
        let old = survey.known(share.block, found.prior_version(share.member));
        decoded &= new.is_some();
        deltas.extend(
            old.zip(new).map(|(old, new)| Delta { member: share.member, ..old.delta_to(new) }),
        );
    }
    // An old block that is gone for good was settled, so every parity has the new one.
    if deltas.len() == members.len() || (still && decoded) || !spot.live {
        return Ok(Action::Thaw { versions, deltas });
    }
    // A write that reached every parity may have been acknowledged, and must not be undone.
    let lacks = |other: &Found| {
        other.spot.live && other.spot.cell >= row.grid.blocks() && other.cell.prior.is_none()
    };
    if !still || !survey.is_whole_before_recodes() || !survey.found.iter().any(lacks) {
        return Err(survey.newest().err().unwrap_or(Verdict::Lost));
    }
    // In its own epoch the writer may yet reach the other parities.
    if cell.version(0).epoch >= row.layout.epoch && !row.passive {
        return Err(Verdict::Stranded(spot.seat));
    }
    Ok(Action::Undo { versions })
}
