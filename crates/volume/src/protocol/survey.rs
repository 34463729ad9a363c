//! What a row holds, from cells that were not read at one instant and may be lying.
//!
//! No cell is believed. Versions of blocks are found three ways, and count only if their tags
//! hold: in a data cell, by following a kept Δ from a version already found, and by decoding.
//! A block is as new as the highest version that a live holder claims. Every acknowledged write
//! is on all of them, so one honest holder is enough to keep an old version from passing.

use std::{collections::BTreeMap, mem::swap};

use bytes::Bytes;
use inkfish_disk::blocks::{Cell, Delta, Version, sum};

use super::row::{Block, Row, Spot};
use crate::limits::MAX_DELTAS;

/// What it means if a row cannot be read and nothing in it is changing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Verdict {
    /// This seat claims what it cannot show, and the row is whole without it.
    Liar(usize),
    /// This seat has a write that cannot be finished, and only a new epoch can stop its writer.
    Stranded(usize),
    Lost,
}

/// A cell as one disk gave it.
pub(super) struct Found {
    pub(super) spot: Spot,
    pub(super) cell: Cell,
    /// It has condemned itself, so its versions count for nothing.
    pub(super) rotten: bool,
}

impl Found {
    pub(super) fn prior_version(&self, member: u8) -> Version {
        self.cell.prior.as_ref().map_or(Version::NONE, |prior| Version::of(&prior.versions, member))
    }
}

/// A set of seats, one bit for each.
type Seats = u64;

pub(super) struct Survey<'a> {
    pub(super) row: Row<'a>,
    pub(super) found: Vec<Found>,
    /// For each block, the versions whose tags hold.
    known: Vec<BTreeMap<Version, Block>>,
    /// For each block, the Δs kept, and by which seat.
    kept: Vec<Vec<(usize, Delta)>>,
    whole_before_recodes: bool,
}

impl<'a> Survey<'a> {
    pub(super) fn new(row: Row<'a>, cells: Vec<(Spot, Cell)>) -> Self {
        let blocks = row.grid.blocks();
        let (known, kept) = (vec![BTreeMap::new(); blocks], vec![Vec::new(); blocks]);
        let mut survey = Self { row, found: Vec::new(), known, kept, whole_before_recodes: false };
        for (spot, cell) in &cells {
            for share in row.grid.members(spot.cell) {
                let kept = cell.kept.iter().rev().filter(|delta| delta.member == share.member);
                survey.kept[share.block]
                    .extend(kept.take(MAX_DELTAS).map(|delta| (spot.seat, delta.clone())));
            }
        }
        (0..blocks).for_each(|block| _ = survey.learn(block, Version::NONE, Bytes::new()));
        for (spot, mut cell) in cells {
            let rotten = match spot.cell {
                // Nobody recodes a data cell.
                block if block < blocks => {
                    cell.prior.take().is_some()
                        || !survey.learn(block, cell.version(0), cell.bytes.clone())
                }
                _ => cell.versions.contains(&Version::DAMAGED),
            };
            survey.found.push(Found { spot, cell, rotten });
        }
        if survey.frozen().next().is_some() {
            survey.exchange_priors();
            survey.search();
            survey.whole_before_recodes = survey.newest().is_ok();
            survey.exchange_priors();
        }
        survey.search();
        survey
    }

    /// Makes each frozen cell look as it did before its recode, or changes it back.
    fn exchange_priors(&mut self) {
        for Found { cell, .. } in &mut self.found {
            if let Some(prior) = &mut cell.prior {
                swap(&mut prior.versions, &mut cell.versions);
                swap(&mut prior.bytes, &mut cell.bytes);
            }
        }
    }

    pub(super) fn frozen(&self) -> impl Iterator<Item = &Found> {
        self.found.iter().filter(|found| found.cell.prior.is_some())
    }

    /// Whether the row could be read if its frozen cells were taken back.
    pub(super) fn is_whole_before_recodes(&self) -> bool {
        self.whole_before_recodes
    }

    pub(super) fn known(&self, block: usize, version: Version) -> Option<&Block> {
        self.known[block].get(&version)
    }

    pub(super) fn kept(&self, block: usize) -> impl Iterator<Item = &Delta> {
        self.kept[block].iter().map(|(_, delta)| delta)
    }

    /// The newest version of each block.
    pub(super) fn newest(&self) -> Result<Vec<Block>, Verdict> {
        let newest = |block| {
            let (version, seat) = self.claims(block, 0).max().ok_or(Verdict::Lost)?;
            self.known(block, version).cloned().ok_or_else(|| self.judge(block, seat))
        };
        (0..self.known.len()).map(newest).collect()
    }

    /// Zeros prove nothing: disks that have lost a block say "never written" too.
    fn judge(&self, block: usize, claimant: usize) -> Verdict {
        let others = self.highest(block, 1 << claimant).filter(|version| *version != Version::NONE);
        let shown = others.is_some_and(|version| self.known(block, version).is_some());
        let alone = self.found.iter().all(|found| !found.rotten || found.spot.seat == claimant);
        if shown && alone { Verdict::Liar(claimant) } else { Verdict::Lost }
    }

    fn witnesses(&self, without: Seats) -> impl Iterator<Item = &Found> {
        let counts = move |found: &&Found| found.spot.live && without >> found.spot.seat & 1 == 0;
        self.found.iter().filter(counts).filter(|found| !found.rotten)
    }

    /// The version of `block` that each live holder claims, and its seat.
    fn claims(&self, block: usize, without: Seats) -> impl Iterator<Item = (Version, usize)> {
        self.row.grid.shares(block).iter().filter_map(move |share| {
            let found = self.witnesses(without).find(|found| found.spot.cell == share.cell)?;
            Some((found.cell.version(share.member), found.spot.seat))
        })
    }

    fn highest(&self, block: usize, without: Seats) -> Option<Version> {
        self.claims(block, without).map(|(version, _)| version).max()
    }

    /// Takes in a version if its tag holds, and then all that kept Δs lead to.
    fn learn(&mut self, block: usize, version: Version, sealed: Bytes) -> bool {
        let Some(first) = self.row.open(block, version, sealed) else { return false };
        let mut fresh = vec![first];
        while let Some(here) = fresh.pop() {
            if self.known[block].insert(here.version, here.clone()).is_some() {
                continue;
            }
            for (there, delta) in self.steps(block, here.version, 0) {
                if self.known(block, there).is_none() && fresh.iter().all(|b| b.version != there) {
                    fresh.extend(self.row.open(
                        block,
                        there,
                        sum([(1, &here.sealed[..]), (1, delta)]),
                    ));
                }
            }
        }
        true
    }

    /// The versions that are one kept Δ away. XOR undoes itself, so a Δ leads both ways.
    fn steps(&self, block: usize, here: Version, without: Seats) -> Vec<(Version, &[u8])> {
        let kept = self.kept[block].iter().filter(|(seat, _)| without >> seat & 1 == 0);
        let ways = kept.flat_map(|(_, d)| [(d.from, d.to, &d.bytes), (d.to, d.from, &d.bytes)]);
        ways.filter(|way| way.0 == here).map(|(_, there, bytes)| (there, &bytes[..])).collect()
    }

    /// The XOR of two versions of a block, even if neither is known.
    fn difference(
        &self,
        block: usize,
        from: Version,
        to: Version,
        without: Seats,
    ) -> Option<Bytes> {
        if let (Some(from), Some(to)) = (self.known(block, from), self.known(block, to)) {
            return Some(from.delta_to(to).bytes);
        }
        let (mut reached, mut fresh) = (BTreeMap::from([(from, Bytes::new())]), vec![from]);
        while let Some(here) = fresh.pop() {
            for (there, delta) in self.steps(block, here, without) {
                if !reached.contains_key(&there) {
                    reached.insert(there, sum([(1, &reached[&here][..]), (1, delta)]));
                    fresh.push(there);
                }
            }
        }
        reached.remove(&to)
    }

    /// Decodes with all seats, then without each one, each two and so on, until every claim is met.
    fn search(&mut self) {
        let live = self.row.layout.seats.iter().enumerate().filter(|(_, seat)| seat.is_live());
        let seats: Vec<Seats> = live.map(|(seat, _)| 1 << seat).collect();
        let mut sets = vec![0];
        for _ in 0..=self.row.layout.code.tolerance() {
            for &without in &sets {
                let met =
                    |block| self.claims(block, 0).all(|(v, _)| self.known(block, v).is_some());
                if (0..self.known.len()).all(met) {
                    return;
                }
                self.decode(without);
            }
            let grown =
                |&set: &Seats| seats.iter().filter(move |&&s| s > set).map(move |s| set | s);
            sets = sets.iter().flat_map(grown).collect();
        }
    }

    /// Brings the parities to one version of each block, and solves for the blocks not known.
    fn decode(&mut self, without: Seats) {
        let (grid, blocks) = (self.row.grid, self.known.len());
        let aims: Vec<_> = (0..blocks).map(|block| self.highest(block, without)).collect();
        let (mut have, mut wanted) = (BTreeMap::new(), Vec::new());
        for (block, aim) in aims.iter().enumerate().filter_map(|(b, aim)| Some((b, (*aim)?))) {
            match self.known(block, aim) {
                Some(known) => _ = have.insert(block, known.sealed.clone()),
                None => wanted.push((block, aim)),
            }
        }
        if wanted.is_empty() {
            return;
        }
        let align = |Found { spot, cell, .. }: &Found| {
            let mut bytes = cell.bytes.clone();
            for share in grid.members(spot.cell) {
                let (held, aim) = (cell.version(share.member), aims[share.block]?);
                if held != aim {
                    let difference = self.difference(share.block, held, aim, without)?;
                    bytes = sum([(1, &bytes[..]), (share.weight, &difference)]);
                }
            }
            Some((spot.cell, bytes))
        };
        have.extend(self.witnesses(without).filter(|f| f.spot.cell >= blocks).filter_map(align));
        let cells: Vec<usize> = have.keys().copied().collect();
        for (block, aim) in wanted {
            if let Some(recipe) = grid.code.recipe(&cells, block) {
                let terms = recipe.iter().map(|term| (term.weight, &have[&term.cell][..]));
                self.learn(block, aim, sum(terms));
            }
        }
    }
}
