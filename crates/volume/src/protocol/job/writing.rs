//! The rounds that change a block: Swap, Decide and Spread.

use std::mem::{replace, take};

use inkfish_disk::blocks::{Action, Delta, Outcome, Version};

use super::{Ask, Job, Phase, Step, Task};
use crate::protocol::{
    Intent, Row,
    row::{Block, Holder, add},
};

/// A write of one block that is on its way to the holders.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Write {
    block: usize,
    delta: Delta,
    /// The holders, apart from the decider, that are not yet known to have it.
    lacking: Vec<Holder>,
    resent: bool,
}

impl Write {
    fn new(row: Row, block: usize, delta: Delta) -> Self {
        let decider = row.decider(block);
        let lacking = row.holders(block).filter(|holder| *holder != decider).collect();
        Self { block, delta, lacking, resent: false }
    }
}

impl Job {
    /// Writes whole blocks without looking, unless an earlier try may have landed.
    pub(super) fn swap(&mut self, row: Row) -> Option<Step> {
        let whole = |task: &Task| task.intent.whole(row.grid.block_len).cloned();
        let fresh = self.tasks.iter().map(|task| whole(task).filter(|_| task.tried.is_none()));
        let plains = fresh.collect::<Option<Vec<_>>>().filter(|plains| !plains.is_empty())?;
        let (fills, mut blocks, mut asks) = (self.fills(row), Vec::new(), Vec::new());
        for (task, plain) in self.tasks.iter_mut().zip(plains) {
            let new = row.seal(task.block, Version::NONE, plain);
            let (version, bytes) = (new.version, new.sealed.clone());
            let action = match fills {
                true => Action::Overwrite { version, bytes },
                false => Action::Swap { version, bytes },
            };
            task.tried = Some(new.version);
            asks.push(Ask { spot: row.decider(task.block).0, action });
            blocks.push(new);
        }
        let parities = row.parities().filter(|_| fills);
        asks.extend(parities.map(|spot| Ask { spot, action: Action::Peek }));
        let phase = if fills { Phase::Overwrite(blocks) } else { Phase::Swap(blocks) };
        Some(self.ask(row, phase, asks))
    }

    /// An old block of "never written" needs no proof: a parity that knows better refuses the Δ.
    pub(super) fn swapped(&mut self, row: Row, blocks: Vec<Block>, outcomes: Vec<Outcome>) -> Step {
        let (first_try, mut writes) = (!replace(&mut self.swapped, true), Vec::new());
        for ((task, new), outcome) in self.tasks.iter_mut().zip(blocks).zip(outcomes) {
            match outcome {
                Outcome::Swapped { version, bytes } => {
                    let old = row.open(task.block, version, bytes);
                    writes.extend(old.map(|old| Write::new(row, task.block, old.delta_to(&new))));
                }
                // Perhaps this writer's own next request overtook it, and a new version will do.
                Outcome::Held(held) if first_try && held > new.version => task.tried = None,
                _ => {}
            }
        }
        self.spread(row, writes)
    }

    /// Goes on from a version of each task's block that all its holders have had.
    pub(super) fn conclude(&mut self, row: Row, current: Vec<Block>) -> Step {
        (self.check, self.unreadable) = (None, None);
        let (mut writes, mut asks) = (Vec::new(), Vec::new());
        for (task, old) in take(&mut self.tasks).into_iter().zip(current) {
            if task.intent == Intent::Read {
                self.read.push((task.block, old.plain));
            } else if task.tried != Some(old.version)
                && let Some(plain) = task.intent.applied_to(&old.plain, row.grid.block_len)
            {
                let delta = old.delta_to(&row.seal(task.block, old.version, plain));
                asks.push(add(row.decider(task.block), &delta));
                writes.push(Write::new(row, task.block, delta.clone()));
                self.tasks.push(Task { tried: Some(delta.to), ..task });
            }
        }
        self.ask(row, Phase::Decide(writes), asks)
    }

    pub(super) fn decided(&mut self, row: Row, writes: Vec<Write>, outcomes: &[Outcome]) -> Step {
        let (won, lost): (Vec<_>, Vec<_>) =
            writes.into_iter().zip(outcomes).partition(|(write, o)| has(o, write.delta.to));
        self.refused = lost.first().map(|(write, _)| add(row.decider(write.block), &write.delta));
        self.spread(row, won.into_iter().map(|(write, _)| write).collect())
    }

    fn spread(&mut self, row: Row, writes: Vec<Write>) -> Step {
        let adds =
            writes.iter().flat_map(|w| w.lacking.iter().map(|holder| add(*holder, &w.delta)));
        let asks = adds.collect();
        self.ask(row, Phase::Spread(writes), asks)
    }

    /// A holder that is past our version is not enough: the data disk may have been stale, and
    /// let us swap beneath an older write.
    pub(super) fn acknowledge(
        &mut self,
        row: Row,
        writes: Vec<Write>,
        outcomes: &[Outcome],
    ) -> Step {
        let (mut outcomes, mut early) = (outcomes.iter(), Vec::new());
        for mut write in writes {
            let mut overtaken = false;
            write.lacking.retain(|_| {
                let outcome = outcomes.next().expect("each add has an outcome");
                overtaken |= matches!(outcome, Outcome::Held(held) if *held > write.delta.to);
                !has(outcome, write.delta.to)
            });
            if write.lacking.is_empty() {
                self.tasks.retain(|task| task.block != write.block);
                self.settles.extend(row.settle(write.block, write.delta.to));
            } else if !overtaken && !replace(&mut write.resent, true) {
                // The write before ours is most likely just behind it, and not abandoned.
                early.push(write);
            }
        }
        if early.is_empty() { self.again(row) } else { self.spread(row, early) }
    }
}

/// Whether the holder that gave this outcome of an add is at `version`.
fn has(outcome: &Outcome, version: Version) -> bool {
    *outcome == Outcome::Applied || *outcome == Outcome::Held(version)
}
