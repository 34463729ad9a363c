//! Reading, writing or checking some blocks of one row, round by round.
//!
//! ```text
//!  a whole row ---> Overwrite ---> Recode ---> done
//!
//!  whole blocks --> Swap ---------------------------------------+
//!                                                               v
//!  the rest ------> Look --- holders agree ---> Decide ----> Spread ----> done
//!                     |                           ^  (reads and checks end before Decide)
//!                     v                           |
//!  data disk out -> Survey ---> Finish ---> Replace
//!                     |
//!                     +-- a cell is frozen ---> Thaw, and begin again
//! ```
//!
//! Swap and Spread each get a second try. After that, a write that loses a race goes to Look.

mod mending;
mod whole_row;
mod writing;

use std::mem::take;

use bytes::Bytes;
use inkfish_disk::blocks::{Action, Cell, Outcome, Version};

use self::writing::Write;
use super::{
    Fault, Intent, Row, Verdict,
    mend::Mend,
    row::{Block, Spot},
};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Ask {
    pub(crate) spot: Spot,
    pub(crate) action: Action,
}

/// Actions that may be carried out in any order. The job goes on when all have been.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Round {
    pub(crate) asks: Vec<Ask>,
    /// They complete what others began, and so may use a disk's headroom.
    pub(crate) mending: bool,
    /// The job has lost a race, and should let the winner get ahead first.
    pub(crate) again: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Step {
    Ask(Round),
    Done,
    Stuck(Verdict),
}

/// How closely to check a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Check {
    Versions,
    Bytes,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Job {
    pub(crate) row: u64,
    /// The blocks still to be done.
    tasks: Vec<Task>,
    check: Option<Check>,
    phase: Phase,
    /// Whether a round of swaps has been answered.
    swapped: bool,
    /// A digest of the versions in the last survey, if that could not be read.
    unreadable: Option<u64>,
    /// An action that a cell refused, though it was made from what that cell had shown.
    refused: Option<Ask>,
    /// The live cells that this job has replaced.
    replaced: Vec<Spot>,
    /// The cells that it has thawed, and at which version of their first member.
    thawed: Vec<(Spot, Version)>,
    /// The blocks that were read. Empty bytes stand for zeros.
    pub(crate) read: Vec<(usize, Bytes)>,
    /// For the caller to send when it likes, in the epoch of the step that gave them.
    pub(crate) settles: Vec<Ask>,
    /// For the caller to report: the seats whose cells had to be mended.
    pub(crate) faults: Vec<(usize, Fault)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Task {
    block: usize,
    intent: Intent,
    /// The version last sent, which may have landed whatever the disks said.
    tried: Option<Version>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
enum Phase {
    #[default]
    Idle,
    Swap(Vec<Block>),
    Overwrite(Vec<Block>),
    Recode(Vec<Version>),
    Look(Vec<Spot>),
    Survey,
    Thaw(Vec<(Spot, Version)>),
    Finish(Mend),
    Replace(Mend),
    Decide(Vec<Write>),
    Spread(Vec<Write>),
}

impl Job {
    /// A job on different blocks of one row.
    pub(crate) fn new(row: u64, intents: impl IntoIterator<Item = (usize, Intent)>) -> Self {
        let task = |(block, intent)| Task { block, intent, tried: None };
        Self { row, tasks: intents.into_iter().map(task).collect(), ..Self::default() }
    }

    /// A job that leaves every cell of a row with the newest version of its blocks.
    pub(crate) fn check(row: u64, check: Check) -> Self {
        Self { row, check: Some(check), ..Self::default() }
    }

    /// Begins, or begins again after a round that failed, perhaps under another layout.
    pub(crate) fn begin(&mut self, row: Row) -> Step {
        (self.unreadable, self.refused, self.replaced, self.thawed) = Default::default();
        self.choose(row)
    }

    /// Takes the outcome of each action of the last round, in order. None is stale or full.
    pub(crate) fn advance(&mut self, row: Row, outcomes: Vec<Outcome>) -> Step {
        match take(&mut self.phase) {
            Phase::Idle => self.choose(row),
            Phase::Swap(blocks) => self.swapped(row, blocks, outcomes),
            Phase::Overwrite(blocks) => self.overwritten(row, &blocks, &outcomes),
            Phase::Recode(versions) => self.recoded(row, &versions, &outcomes),
            Phase::Look(_) if outcomes.iter().any(|o| matches!(o, Outcome::Frozen(_))) => {
                self.survey(row)
            }
            Phase::Look(spots) => self.looked(row, cells(spots, outcomes)),
            Phase::Survey => self.surveyed(row, cells(row.all_spots(), outcomes)),
            Phase::Thaw(asked) => self.thawed(row, asked, &outcomes),
            Phase::Finish(mend) => self.finished(row, mend, &outcomes),
            Phase::Replace(mend) => self.installed(row, mend, &outcomes),
            Phase::Decide(writes) => self.decided(row, writes, &outcomes),
            Phase::Spread(writes) => self.acknowledge(row, writes, &outcomes),
        }
    }

    fn choose(&mut self, row: Row) -> Step {
        let direct = |task: &Task| row.decider(task.block).0.cell == task.block;
        if self.tasks.is_empty() && self.check.is_none() {
            Step::Done
        } else if self.check == Some(Check::Bytes) || !self.tasks.iter().all(direct) {
            self.survey(row)
        } else {
            self.swap(row).unwrap_or_else(|| self.look(row))
        }
    }

    fn again(&mut self, row: Row) -> Step {
        match self.choose(row) {
            Step::Ask(round) => Step::Ask(Round { again: true, ..round }),
            step => step,
        }
    }

    fn ask(&mut self, row: Row, phase: Phase, asks: Vec<Ask>) -> Step {
        let mending = matches!(phase, Phase::Finish(_) | Phase::Replace(_));
        self.phase = phase;
        if asks.is_empty() {
            return self.advance(row, Vec::new());
        }
        Step::Ask(Round { asks, mending, again: false })
    }

    fn look(&mut self, row: Row) -> Step {
        let holders = self.tasks.iter().flat_map(|task| row.holders(task.block));
        let mut spots: Vec<Spot> = holders.map(|(spot, _)| spot).collect();
        spots.extend(self.check.into_iter().flat_map(|_| row.all_spots()));
        spots.sort_unstable();
        spots.dedup();
        let wanted = |spot: Spot| spot.live && self.tasks.iter().any(|t| t.block == spot.cell);
        let ask =
            |&spot| Ask { spot, action: if wanted(spot) { Action::Read } else { Action::Peek } };
        let asks = spots.iter().map(ask).collect();
        self.ask(row, Phase::Look(spots), asks)
    }

    /// An honest cell refuses such an action only because it has changed, and it never changes back.
    fn refuser(&mut self, cells: &[(Spot, Cell)]) -> Option<Step> {
        let Ask { spot, action } = self.refused.take()?;
        let mut cell = cells.iter().find(|(other, _)| *other == spot)?.1.clone();
        (cell.apply(&action) == Outcome::Applied).then_some(Step::Stuck(Verdict::Liar(spot.seat)))
    }

    fn looked(&mut self, row: Row, cells: Vec<(Spot, Cell)>) -> Step {
        if let Some(stuck) = self.refuser(&cells) {
            return stuck;
        }
        let cell = |spot| &cells[cells.partition_point(|(other, _)| *other < spot)].1;
        let agreed = |block| {
            let mut claims =
                row.holders(block).map(|(spot, share)| cell(spot).version(share.member));
            claims.next().filter(|&first| first != Version::DAMAGED && claims.all(|v| v == first))
        };
        if self.check.is_some() && !(0..row.grid.blocks()).all(|block| agreed(block).is_some()) {
            return self.survey(row);
        }
        let mut current = Vec::new();
        for &Task { block, .. } in &self.tasks {
            let data = cell(row.decider(block).0);
            let version = agreed(block).filter(|_| data.prior.is_none());
            let Some(found) = version.and_then(|v| row.open(block, v, data.bytes.clone())) else {
                return self.survey(row);
            };
            if !data.kept.is_empty() && !row.passive {
                self.settles.extend(row.settle(block, found.version));
            }
            current.push(found);
        }
        self.conclude(row, current)
    }
}

/// A cell that was only peeked at has its versions and nothing else.
fn cells(spots: impl IntoIterator<Item = Spot>, outcomes: Vec<Outcome>) -> Vec<(Spot, Cell)> {
    let cell = |outcome| match outcome {
        Outcome::Cell(cell) => cell,
        Outcome::Versions(versions) => Cell { versions, ..Cell::default() },
        other => unreachable!("a read or a peek cannot give {other:?}"),
    };
    spots.into_iter().zip(outcomes.into_iter().map(cell)).collect()
}
