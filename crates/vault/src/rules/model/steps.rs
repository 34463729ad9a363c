//! What each of the model's actions does, and where the flaws are planted.

use std::sync::Arc;

use inkfish_disk::slots::Position;

use super::{Action, Draft, FIRST, Flaw, Member, Root, State, Stray, Vault, Write};
use crate::rules::{BlockId, Edition, Rank, Seat, Seats, Tag};

fn spend(count: &mut u8) -> Option<()> {
    count.checked_sub(1).map(|left| *count = left)
}

impl Vault {
    /// None if the action is not possible now.
    pub(super) fn apply(&self, state: &mut State, action: Action) -> Option<()> {
        match action {
            Action::Swap(by, position, write) => {
                let tag = self.decide(state, by, position, write)?;
                self.land(state, Stray { position, tag });
                self.learn(state, by, position, tag);
            }
            Action::Crash(by, position, write) => {
                let before = state.members[by.index()].clone();
                let tag = self.decide(state, by, position, write)?;
                if self.has(Flaw::SavesAfterTheSwap) {
                    state.members[by.index()] = before;
                }
                // One that changes nothing could only spoil others, which may vanish anyway.
                if tag != state.slots[position.0 as usize] {
                    state.strays.push(Stray { position, tag });
                }
                (state.strays.len() <= self.strays).then_some(())?;
            }
            Action::Land(stray) => self.land(state, stray),
            Action::Vanish(stray) => state.strays.retain(|other| *other != stray),
            Action::Refresh(seat) => self.refresh(state, seat),
            Action::LoseMap(seat) => {
                spend(&mut state.left.lost_maps)?;
                let member = &mut state.members[seat.index()];
                member.map = Arc::default();
                member.scan = (!self.has(Flaw::RestoresWithoutScanning)).then_some(0);
                self.erase_the_dead(state);
            }
            change => {
                self.change_root(state, change)?;
                self.refresh(state, Seat::WRITER);
                self.erase_the_dead(state);
            }
        }
        Some(())
    }

    /// Only editions that have blocks are counted.
    fn change_root(&self, state: &mut State, change: Action) -> Option<()> {
        let State { root, members, left, .. } = state;
        match change {
            Action::Claim => {
                spend(&mut left.puts)?;
                root.edition = root.edition.next();
                let id = BlockId { edition: root.edition, ..FIRST };
                state.draft = Some(Draft { id, tried: false, landed: None });
            }
            Action::Publish => {
                let draft = state.draft.take()?;
                root.places = vec![Rank { height: 0, position: draft.landed? }];
                (root.edition, root.block) = (root.edition.next(), draft.id);
                members.iter_mut().for_each(|member| member.is_new = false);
            }
            Action::Invite => {
                spend(&mut left.invitations)?;
                if !self.has(Flaw::InvitesWithoutTheMap) {
                    root.places = members[0].map.places(root.block).to_vec();
                }
                members.push(Member::new());
            }
            Action::WithholdMap => {
                spend(&mut left.lost_maps)?;
                root.places.retain(|place| place.height == 0);
                for member in members.iter_mut().filter(|member| member.is_new) {
                    member.map = Arc::default();
                    member.scan = (!self.has(Flaw::WithholdsTheMapSilently)).then_some(0);
                }
            }
            Action::Retire(seat) => {
                spend(&mut left.retirements)?;
                root.retired = root.retired | seat.into();
            }
            other => unreachable!("{other:?} is no change of the root"),
        }
        Some(())
    }

    fn has(&self, flaw: Flaw) -> bool {
        self.flaw == Some(flaw)
    }

    pub(super) fn open_edition(&self, root: &Root) -> Edition {
        Edition(root.edition.0 + u64::from(self.has(Flaw::BuriesOpenEditions)))
    }

    pub(super) fn refresh(&self, state: &mut State, seat: Seat) {
        let taken = state.members.len();
        let (root, member) = (&state.root, &mut state.members[seat.index()]);
        if !member.map.is_listed(root.block) {
            let map = Arc::make_mut(&mut member.map);
            map.adopt(self.open_edition(root), [(root.block, &root.places[..])]);
            map.normalise(|_| true);
        }
        (member.signs, member.is_new) = (seat.signs_for(taken, root.retired), false);
        if self.has(Flaw::AnyoneSignsForVacantSeats) {
            member.signs = member.signs | Seats(u64::MAX << taken);
        }
        if self.has(Flaw::SignsForTheUnretired) {
            member.signs = member.signs | Seat(taken as u8 - 1).into();
        }
    }

    /// Reads a slot, saves the map, and returns what to write.
    fn decide(
        &self,
        state: &mut State,
        by: Seat,
        position: Position,
        write: Write,
    ) -> Option<Option<Tag>> {
        let old = state.slots[position.0 as usize];
        let map = &mut state.members[by.index()].map;
        if self.has(Flaw::ForgetsOnReading) {
            Arc::make_mut(map).swapped(position, old);
        }
        let has_room = old.is_none_or(|tag| map.may_overwrite(position, tag));
        let tag = match write {
            Write::Same => old,
            _ if !has_room && !self.has(Flaw::OverwritesFullCopies) => return None,
            Write::Other => None,
            Write::Copy(copy) => Some(copy),
            Write::New => {
                let draft = state.draft.as_mut()?;
                draft.id.attempt += u8::from(draft.tried && !self.has(Flaw::RetriesUnderOneId));
                draft.tried = true;
                draft.landed = self.has(Flaw::PublishesBeforeWriting).then_some(position);
                let tag = Tag::new(draft.id);
                self.erase_the_dead(state);
                Some(tag)
            }
        };
        let Member { map, signs, .. } = &mut state.members[by.index()];
        let map = Arc::make_mut(map);
        let tag = tag.map(|tag| map.sign(position, tag, *signs));
        if self.has(Flaw::BelievesUnconfirmedSwaps) && tag.is_some_and(Tag::is_full) {
            map.swapped(position, tag);
        }
        map.normalise(|_| true);
        Some(tag)
    }

    /// A swap that lands spoils the tokens of all others at its position.
    fn land(&self, state: &mut State, swap: Stray) {
        state.slots[swap.position.0 as usize] = swap.tag;
        let compares = !self.has(Flaw::WritesWithoutComparing);
        state
            .strays
            .retain(|other| *other != swap && !(compares && other.position == swap.position));
    }

    fn learn(&self, state: &mut State, by: Seat, position: Position, tag: Option<Tag>) {
        let Member { map, scan, .. } = &mut state.members[by.index()];
        let map = Arc::make_mut(map);
        map.swapped(position, tag);
        if position == Position(0) && self.has(Flaw::TrustsThePosition) {
            let first = tag.filter(|tag| tag.id == FIRST);
            map.swapped(position, first.map(|tag| Tag { known_by: Seats::ALL, ..tag }).or(tag));
        }
        map.normalise(|_| true);
        *scan = scan.map(|next| next + 1).filter(|next| *next < self.positions);
        if let Some(draft) = state.draft.as_mut().filter(|_| by == Seat::WRITER)
            && tag == Some(Tag::new(draft.id))
        {
            draft.landed = draft.landed.or(Some(position));
        }
    }
}
