//! What each cell of a surveyed row needs, to hold the newest version of every block.

use inkfish_disk::blocks::{Action, Version, sum};

use super::{
    Ask,
    row::{Block, add},
    survey::{Found, Survey, Verdict},
};

/// How a live disk has let a cell down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Fault {
    /// Its bytes are not those of its versions.
    Wrong,
    /// It lacks a write that it had acknowledged.
    Stale,
}

/// An action that mends a cell, and the fault that is proved if the disk needed it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Fix {
    pub(super) ask: Ask,
    pub(super) fault: Option<Fault>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Mend {
    pub(super) newest: Vec<Block>,
    /// These go first. An installed cell keeps no Δ, so the others must not need one from it.
    pub(super) adds: Vec<Fix>,
    pub(super) installs: Vec<Fix>,
    /// The blocks whose Δs can go once that is done.
    pub(super) unsettled: Vec<usize>,
}

impl Mend {
    pub(super) fn plan(survey: &Survey) -> Result<Self, Verdict> {
        let newest = survey.newest()?;
        let mut mend = Self { newest, adds: vec![], installs: vec![], unsettled: vec![] };
        if !survey.row.passive {
            let kept = |block: &usize| survey.kept(*block).next().is_some();
            mend.unsettled = (0..mend.newest.len()).filter(kept).collect();
            survey.found.iter().try_for_each(|found| mend.plan_cell(survey, found))?;
        }
        Ok(mend)
    }

    fn plan_cell(&mut self, survey: &Survey, found: &Found) -> Result<(), Verdict> {
        let Found { spot, cell, rotten } = found;
        let members = survey.row.grid.members(spot.cell);
        let newest = |block: usize| self.newest[block].version;
        let claims = members.iter().map(|share| (share.block, cell.version(share.member)));

        // A joining cell can be ahead in two ways. A version of this epoch was decided after the
        // live cells were read, so they must be read again. An older one was stranded on this
        // disk when it died, was never acknowledged, and must not come back to life.
        let ahead: Vec<_> = claims.clone().filter(|(block, held)| *held > newest(*block)).collect();
        if !rotten && ahead.iter().any(|(_, held)| held.epoch == survey.row.layout.epoch) {
            return Err(Verdict::Liar(spot.seat));
        }

        let held: Option<Vec<_>> = claims.map(|(block, held)| survey.known(block, held)).collect();
        let adds_up = |held: &Vec<&Block>| {
            let terms = members.iter().zip(held).map(|(share, b)| (share.weight, &b.sealed[..]));
            spot.cell < self.newest.len() || sum(terms) == cell.bytes
        };
        let wrong = *rotten || held.as_ref().is_some_and(|held| !adds_up(held));
        // One install fills a new disk's cell, where it would take an add for each member.
        let blank = !spot.live && cell.versions.is_empty();
        match held {
            Some(held) if !wrong && !blank && ahead.is_empty() => self.add(survey, found, &held),
            _ => self.install(survey, found, if wrong { Fault::Wrong } else { Fault::Stale }),
        }
        Ok(())
    }

    fn add(&mut self, survey: &Survey, Found { spot, .. }: &Found, held: &[&Block]) {
        for (share, held) in survey.row.grid.members(spot.cell).iter().zip(held) {
            let newest = &self.newest[share.block];
            if held.version < newest.version {
                let unfinished = survey.kept(share.block).any(|delta| delta.to == newest.version);
                let fault = (spot.live && !unfinished).then_some(Fault::Stale);
                self.adds.push(Fix { ask: add((*spot, *share), &held.delta_to(newest)), fault });
                if !self.unsettled.contains(&share.block) {
                    self.unsettled.push(share.block);
                }
            }
        }
    }

    fn install(&mut self, survey: &Survey, Found { spot, cell, rotten }: &Found, fault: Fault) {
        let members = survey.row.grid.members(spot.cell).iter();
        let blocks = members.map(|share| (share.weight, &self.newest[share.block]));
        let bytes = sum(blocks.clone().map(|(weight, block)| (weight, &block.sealed[..])));
        let mut versions: Vec<_> = blocks.map(|(_, block)| block.version).collect();
        while versions.pop_if(|version| *version == Version::NONE).is_some() {}
        if *rotten || (&versions, &bytes) != (&cell.versions, &cell.bytes) {
            let action = Action::Install { expected: cell.versions.clone(), versions, bytes };
            let fault = spot.live.then_some(fault);
            self.installs.push(Fix { ask: Ask { spot: *spot, action }, fault });
        }
    }
}
