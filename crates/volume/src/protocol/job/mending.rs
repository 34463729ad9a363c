//! The rounds that read and mend a whole row: Survey, Thaw, Finish and Replace.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    mem::take,
};

use inkfish_disk::blocks::{Action, Cell, Outcome, Version};

use super::{Ask, Job, Phase, Step};
use crate::protocol::{
    Row, Verdict,
    mend::{Fix, Mend},
    row::Spot,
    survey::{Found, Survey},
    thaw,
};

impl Job {
    pub(super) fn survey(&mut self, row: Row) -> Step {
        let asks = row.all_spots().map(|spot| Ask { spot, action: Action::Read });
        self.ask(row, Phase::Survey, asks.collect())
    }

    /// Cells read at different instants need not fit together. But two surveys that are alike
    /// show the row at one instant, and then the fault is a disk's.
    pub(super) fn surveyed(&mut self, row: Row, cells: Vec<(Spot, Cell)>) -> Step {
        if let Some(stuck) = self.refuser(&cells) {
            return stuck;
        }
        let survey = Survey::new(row, cells);
        let mut digest = DefaultHasher::new();
        for Found { cell, .. } in &survey.found {
            (&cell.versions, cell.kept.len(), cell.prior.is_some()).hash(&mut digest);
        }
        let still = self.unreadable == Some(digest.finish());
        self.act_on(&survey, still).unwrap_or_else(|verdict| {
            self.unreadable = Some(digest.finish());
            if still { Step::Stuck(verdict) } else { self.again(row) }
        })
    }

    fn act_on(&mut self, survey: &Survey, still: bool) -> Result<Step, Verdict> {
        if survey.frozen().next().is_some() {
            return self.thaw(survey, still);
        }
        let mend = Mend::plan(survey)?;
        let asks = asks(&mend.adds);
        Ok(self.ask(survey.row, Phase::Finish(mend), asks))
    }

    fn thaw(&mut self, survey: &Survey, still: bool) -> Result<Step, Verdict> {
        let name = |found: &Found| (found.spot, found.cell.version(0));
        if let Some(found) = survey.frozen().find(|found| self.thawed.contains(&name(found))) {
            return Ok(Step::Stuck(Verdict::Liar(found.spot.seat)));
        }
        let (row, asks) = (survey.row, thaw::plan(survey, still)?);
        if row.passive {
            // It may change nothing, so it goes on with what the cells would have become.
            let thawed = |Found { spot, cell, .. }: &Found| {
                let mut cell = cell.clone();
                asks.iter().filter(|ask| ask.spot == *spot).for_each(|a| _ = cell.apply(&a.action));
                (*spot, cell)
            };
            return self
                .act_on(&Survey::new(row, survey.found.iter().map(thawed).collect()), still);
        }
        let asked = survey.frozen().filter(|found| asks.iter().any(|ask| ask.spot == found.spot));
        Ok(self.ask(row, Phase::Thaw(asked.map(name).collect()), asks))
    }

    pub(super) fn thawed(
        &mut self,
        row: Row,
        asked: Vec<(Spot, Version)>,
        outcomes: &[Outcome],
    ) -> Step {
        let done = asked.into_iter().zip(outcomes).filter(|(_, o)| **o == Outcome::Applied);
        self.thawed.extend(done.map(|(cell, _)| cell));
        self.again(row)
    }

    pub(super) fn finished(&mut self, row: Row, mut mend: Mend, outcomes: &[Outcome]) -> Step {
        for (Fix { ask, fault }, outcome) in take(&mut mend.adds).into_iter().zip(outcomes) {
            let Action::Add { delta, .. } = &ask.action else { continue };
            let block = row.grid.members(ask.spot.cell)[usize::from(delta.member)].block;
            match *outcome {
                Outcome::Held(held) if held < delta.to => self.refused = Some(ask),
                // Settling now would drop the Δs that its prior sum depends on.
                Outcome::Frozen(_) => self.refused = Some(ask),
                // A later write has overtaken this one, and settling is left to that.
                Outcome::Held(held) if held > delta.to => mend.unsettled.retain(|b| *b != block),
                Outcome::Held(_) => {}
                _ => self.faults.extend(fault.map(|fault| (ask.spot.seat, fault))),
            }
        }
        if self.refused.is_some() {
            return self.again(row);
        }
        let asks = asks(&mend.installs);
        self.ask(row, Phase::Replace(mend), asks)
    }

    pub(super) fn installed(&mut self, row: Row, mend: Mend, outcomes: &[Outcome]) -> Step {
        let mut sound = true;
        for (Fix { ask, fault }, outcome) in mend.installs.iter().zip(outcomes) {
            // A faulty cell may have hidden a newer write, so the row is read again without it.
            sound &= *outcome == Outcome::Applied && fault.is_none();
            if *outcome != Outcome::Applied {
                self.refused = Some(ask.clone());
            } else if let Some(fault) = fault {
                if self.replaced.contains(&ask.spot) {
                    return Step::Stuck(Verdict::Liar(ask.spot.seat));
                }
                self.replaced.push(ask.spot);
                self.faults.push((ask.spot.seat, *fault));
            }
        }
        if !sound {
            return self.again(row);
        }
        for block in mend.unsettled {
            self.settles.extend(row.settle(block, mend.newest[block].version));
        }
        let current = self.tasks.iter().map(|task| mend.newest[task.block].clone()).collect();
        self.conclude(row, current)
    }
}

fn asks(fixes: &[Fix]) -> Vec<Ask> {
    fixes.iter().map(|fix| fix.ask.clone()).collect()
}
