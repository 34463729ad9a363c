//! The access, which is all that a member ever does on the disks.
//!
//! An access reads two slots, one *aimed* at a block and one *random*, perhaps changes the random
//! one, and writes both back under new seals. Accesses travel in **waves** that share two round
//! trips and one save of the map. A wave's positions are sorted, and its width depends only on
//! how many waves came before it in the command; those with no errand of their own read a block
//! at random. So put, get and stir differ in nothing but how many waves they take.

use std::collections::BTreeSet;

use bytes::Bytes;
use inkfish_disk::slots::Position;
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::Member;
use super::aim::Choice;
use crate::error::Result;
use crate::limits::{EVICT_ONE_IN, FIRST_WAVE, MAX_COPIES, WAVE_GROWTH};
use crate::quorum::{Rotten, Slots};
use crate::root::ROOT;
use crate::rules::{BlockId, Seats, Tag};
use crate::slot::Content;

#[derive(Clone, Copy)]
pub(super) struct Access {
    pub aimed: Position,
    pub random: Position,
    /// The block believed to be at `aimed`.
    target: Option<(BlockId, Choice)>,
}

/// Accesses that have been read and not yet written.
pub(super) struct Wave {
    pub accesses: Vec<Access>,
    pub slots: Slots,
}

impl Wave {
    pub(super) fn content(&self, position: Position) -> Option<&Content> {
        self.slots.get(&position)?.content.as_ref()
    }

    pub(super) fn writable(&mut self, position: Position) -> Option<&mut Content> {
        self.slots.get_mut(&position)?.writable()
    }

    pub(super) fn swapped(&self, position: Position) -> bool {
        self.slots.get(&position).is_some_and(|slot| slot.swapped)
    }

    /// The block that an access was aimed at, if it was there.
    pub(super) fn found(&self, access: Access) -> Option<(Tag, Bytes)> {
        match self.content(access.aimed)? {
            Content::Copy(tag, data) if tag.id == access.target?.0 => Some((*tag, data.clone())),
            _ => None,
        }
    }
}

/// The accesses of a wave, as they are chosen. No two share a position.
#[derive(Default)]
pub(super) struct Plan {
    aimed: Vec<(Position, Option<(BlockId, Choice)>)>,
    positions: BTreeSet<Position>,
}

impl Plan {
    pub(super) fn len(&self) -> usize {
        self.aimed.len()
    }

    pub(super) fn at_root() -> Plan {
        Plan { aimed: vec![(ROOT, None)], positions: [ROOT].into() }
    }
}

impl Member {
    /// How many accesses the next wave has.
    pub(super) fn width(&self) -> usize {
        ((self.accesses / WAVE_GROWTH) as usize).max(FIRST_WAVE).min(self.max_width)
    }

    /// Adds an access for `id` at a position not yet `tried`, if one is left.
    pub(super) fn aim(&self, plan: &mut Plan, id: BlockId, tried: &[Position]) -> Option<Position> {
        let choice = self.state.aim.choose(tried.is_empty());
        let slots = 1..self.quorum.array.slots;
        let places = self.state.map.places(id).iter().copied();
        let open = |at| slots.contains(&at) && !plan.positions.contains(&Position(at));
        let untried = places.filter(|at| open(at.position.0) && !tried.contains(&at.position));
        let position = choice.among(untried)?.position;
        plan.positions.insert(position);
        plan.aimed.push((position, Some((id, choice))));
        Some(position)
    }

    /// Fills the plan up to a whole wave, and reads it.
    pub(super) async fn read_wave(&mut self, mut plan: Plan) -> Result<Wave> {
        while plan.len() < self.width() {
            let cover = self.state.map.listed().choose(&mut self.rng).copied();
            if cover.and_then(|id| self.aim(&mut plan, id, &[])).is_none() {
                let position = self.draw(&mut plan.positions);
                plan.aimed.push((position, None));
            }
        }
        self.accesses += plan.len() as u64;
        self.read_plan(plan).await
    }

    pub(super) async fn read_plan(&mut self, plan: Plan) -> Result<Wave> {
        let Plan { aimed, mut positions } = plan;
        let pair = |(aimed, target)| Access { aimed, target, random: self.draw(&mut positions) };
        let accesses: Vec<_> = aimed.into_iter().map(pair).collect();
        let slots = self.quorum.read(&positions, self.rotten, &mut self.rng).await?;
        let wave = Wave { accesses, slots };
        for &access in wave.accesses.iter().filter(|access| wave.content(access.aimed).is_some()) {
            if let Some((_, choice)) = access.target {
                self.state.aim.record(choice, wave.found(access).is_some());
            }
        }
        Ok(wave)
    }

    fn draw(&mut self, taken: &mut BTreeSet<Position>) -> Position {
        loop {
            let position = Position(self.rng.random_range(1..self.quorum.array.slots));
            if taken.insert(position) {
                return position;
            }
        }
    }

    /// Copies the block that an access found over its random slot, if there is room.
    pub(super) fn copy_across(&mut self, wave: &mut Wave, access: Access) {
        if let Some(block) = wave.found(access) {
            self.copy_to(wave, access.random, &block);
        }
    }

    /// Rule 1 allows any copy that is not full to be overwritten, but then few would ever fill.
    /// So one is taken only now and then, by a member that has met it before.
    pub(super) fn copy_to(&mut self, wave: &mut Wave, to: Position, block: &(Tag, Bytes)) -> bool {
        let (map, (source, data)) = (&self.state.map, block);
        let Some(content) = wave.writable(to) else { return false };
        let has_room = content.tag().is_none_or(|old| {
            let stalled =
                old.known_by.contains(self.ticket.seat) && self.rng.random_ratio(1, EVICT_ONE_IN);
            map.may_overwrite(to, old) && (stalled || map.is_spent(to, old))
        });
        let copies = has_room && map.places(source.id).len() < MAX_COPIES;
        if copies {
            *content = Content::Copy(map.copy_of(*source), data.clone());
        }
        copies
    }

    /// Sets `bits` on every copy, saves the map, swaps, and learns: rules 3, 4 and 5, in order.
    pub(super) async fn write_slots(&mut self, slots: &mut Slots, bits: Seats) -> Result<()> {
        for (&position, slot) in slots.iter_mut() {
            if let Some(Content::Copy(tag, _)) = &mut slot.content {
                *tag = self.state.map.sign(position, *tag, bits);
            }
        }
        self.saver.save_changes(&mut self.state).await?;
        self.quorum.write(slots).await;
        for (&position, slot) in slots.iter().filter(|(_, slot)| slot.swapped) {
            self.state.map.swapped(position, slot.content.as_ref().and_then(Content::tag));
        }
        Ok(())
    }

    pub(super) async fn write_wave(&mut self, wave: &mut Wave) -> Result<()> {
        self.write_slots(&mut wave.slots, self.bits).await
    }

    /// Starts a command's count of waves afresh.
    pub(super) fn begin(&mut self, rotten: Rotten) {
        (self.accesses, self.rotten) = (0, rotten);
    }
}
