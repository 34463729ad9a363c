//! Merges states that differ in nothing that the invariant could come to depend on.

use std::sync::Arc;

use super::{State, Vault};
use crate::rules::{BlockId, Seat, Seats, Tag};

impl Vault {
    /// Erases the blocks that can no longer be live. Their copies could only stand in the way of
    /// a write, so an empty slot allows all that they did.
    ///
    /// Each map also moves to the latest edition that it could have without learning of a block.
    /// The later its edition, the more it takes for dead, so this is the worst case.
    pub(super) fn erase_the_dead(&self, state: &mut State) {
        let (block, draft) = (state.root.block, state.draft.map(|draft| draft.id));
        let matters = |id: BlockId| id == block || Some(id) == draft;
        for tag in state.slots.iter_mut().chain(state.strays.iter_mut().map(|s| &mut s.tag)) {
            *tag = tag.filter(|tag| matters(tag.id));
        }
        for member in &mut state.members {
            let map = Arc::make_mut(&mut member.map);
            if map.is_listed(block) {
                map.adopt(self.open_edition(&state.root), [(block, &[][..])]);
            } else {
                map.adopt(block.edition, []);
            }
            map.normalise(matters);
        }
    }
}

impl State {
    /// Nobody reads the catalogue's positions once everybody has.
    pub(super) fn drop_spent_listing(&mut self) {
        let all_have_read = self.members.iter().all(|m| m.map.is_listed(self.root.block));
        if all_have_read && self.left.invitations == 0 && self.left.lost_maps == 0 {
            self.root.places.clear();
        }
    }

    /// Members other than the writer differ only in their seats, so they are seated in order of
    /// what they know. The seats in a failure's steps may therefore change from step to step.
    pub(super) fn sort_members(&mut self) {
        let tags = || self.slots.iter().chain(self.strays.iter().map(|s| &s.tag)).flatten();
        let mut order: Vec<_> = self.seats().collect();
        order[1..].sort_by_key(|&seat| {
            let member = &self.members[seat.index()];
            let bits =
                tags().fold(0, |bits, tag| bits * 2 + u32::from(tag.known_by.contains(seat)));
            (bits, member.scan, member.is_new, &*member.map)
        });
        if !order.is_sorted() {
            let reseat = |seats: &mut Seats| {
                let vacant = Seats(seats.0 & (u64::MAX << order.len()));
                let moved = (0..).map(Seat).zip(&order).filter(|(_, old)| seats.contains(**old));
                *seats = moved.fold(vacant, |seats, (new, _)| seats | new.into());
            };
            self.members = order.iter().map(|old| self.members[old.index()].clone()).collect();
            let tags = self.slots.iter_mut().chain(self.strays.iter_mut().map(|s| &mut s.tag));
            tags.flatten().for_each(|Tag { known_by, .. }| reseat(known_by));
            self.members.iter_mut().for_each(|member| reseat(&mut member.signs));
            reseat(&mut self.root.retired);
        }
        self.strays.sort_unstable();
    }
}
