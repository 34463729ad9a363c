//! A model check of the rules, on the [`Map`] that ships.
//!
//! An access is modelled as its two swaps, each alone: blocks are immutable, so neither depends on
//! the other. A swap that succeeds is one step, since nobody touched its slot in between. Every
//! other fate is a *stray* swap, which is decided and saved, lands at any later time or never, and
//! teaches its member nothing. That covers a failed swap, an unknown outcome, and a crash at any
//! point after the save; a crash before it changes nothing. Members may crash any number of times.
//!
//! Readers and stirrers follow the same rules, so each member here has the powers of both.

mod checks;
mod reduce;
mod steps;

use std::sync::Arc;

use inkfish_disk::slots::Position;
use stateright::{Model, Property};

use super::{BlockId, Edition, Map, Rank, Seat, Seats, Tag};

const INVARIANT: &str = "all maps share a true position";
const MOVES: &str = "all has happened, and the last block has left its first slot";
const FIRST: BlockId = BlockId { edition: Edition(0), index: 0, attempt: 0 };

/// A mistake to plant, which the checker must find. They are in the order of the rules.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Flaw {
    OverwritesFullCopies,
    WritesWithoutComparing,
    BelievesUnconfirmedSwaps,
    SavesAfterTheSwap,
    ForgetsOnReading,
    RetriesUnderOneId,
    BuriesOpenEditions,
    PublishesBeforeWriting,
    TrustsThePosition,
    SignsForTheUnretired,
    AnyoneSignsForVacantSeats,
    RestoresWithoutScanning,
    InvitesWithoutTheMap,
    WithholdsTheMapSilently,
}

/// How often each thing may happen in one run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Budget {
    puts: u8,
    invitations: u8,
    retirements: u8,
    /// Lost by a member, or taken out of the catalogue before a newcomer has read it.
    lost_maps: u8,
}

#[derive(Clone, Copy, Debug)]
struct Vault {
    /// At the start, the writer included.
    members: u8,
    positions: u32,
    /// No copy is made above this.
    height: u64,
    /// How many stray swaps may be under way at once.
    strays: usize,
    budget: Budget,
    flaw: Option<Flaw>,
}

/// The root and the catalogue, which lists one block.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Root {
    edition: Edition,
    block: BlockId,
    places: Vec<Rank>,
    retired: Seats,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Member {
    map: Arc<Map>,
    signs: Seats,
    /// The next position of a scan that is under way.
    scan: Option<u32>,
    /// Whether it has yet to read the map that its invitation handed over.
    is_new: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Stray {
    position: Position,
    tag: Option<Tag>,
}

/// The block that the writer is putting, and where it has surely landed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Draft {
    id: BlockId,
    tried: bool,
    landed: Option<Position>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct State {
    /// None stands for an empty slot, and for any block but the live one and the draft.
    slots: Vec<Option<Tag>>,
    root: Root,
    members: Vec<Member>,
    strays: Vec<Stray>,
    draft: Option<Draft>,
    left: Budget,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Write {
    Same,
    /// A copy of some other block.
    Other,
    Copy(Tag),
    New,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    Swap(Seat, Position, Write),
    Crash(Seat, Position, Write),
    Land(Stray),
    Vanish(Stray),
    Refresh(Seat),
    Claim,
    Publish,
    Invite,
    WithholdMap,
    Retire(Seat),
    LoseMap(Seat),
}

impl Member {
    fn new() -> Member {
        Member { map: Arc::default(), signs: Seats::NONE, scan: None, is_new: true }
    }
}

impl State {
    fn seats(&self) -> impl Iterator<Item = Seat> + Clone + use<> {
        (0..self.members.len() as u8).map(Seat)
    }

    fn holds_block(&self, position: Position) -> bool {
        self.slots[position.0 as usize].is_some_and(|tag| tag.id == self.root.block)
    }

    /// Whether a member has `position` for the block, or will on reading the root.
    fn knows(&self, member: &Member, position: Position) -> bool {
        let Root { edition, block, places, .. } = &self.root;
        let has = |map: &Map| map.places(*block).iter().any(|place| place.position == position);
        if member.map.is_listed(*block) {
            return has(&member.map);
        }
        let mut map = Map::clone(&member.map);
        map.adopt(*edition, [(*block, &places[..])]);
        has(&map)
    }

    /// This implies the invariant, that each map has a true position.
    fn maps_share_a_true_position(&self) -> bool {
        let seats = self.seats().filter(|seat| !self.root.retired.contains(*seat));
        let members = seats.map(|seat| &self.members[seat.index()]).filter(|m| m.scan.is_none());
        let mut truths =
            (0..self.slots.len() as u32).map(Position).filter(|at| self.holds_block(*at));
        truths.any(|position| members.clone().all(|member| self.knows(member, position)))
    }
}

impl Vault {
    fn member_actions(&self, state: &State, seat: Seat, actions: &mut Vec<Action>) {
        let member = &state.members[seat.index()];
        if let Some(next) = member.scan {
            return actions.push(Action::Swap(seat, Position(next), Write::Same));
        }
        // Any copy may be a source for any slot, even the first one after it is gone: that is
        // what the stirrer's buffer does.
        let sources = state.slots.iter().flatten().copied().chain([Tag::new(state.root.block)]);
        let mut copies: Vec<_> = sources.map(|tag| member.map.copy_of(tag)).collect();
        copies.retain(|copy| copy.height <= self.height);
        copies.sort_unstable();
        copies.dedup();
        let mut writes: Vec<_> =
            copies.into_iter().map(Write::Copy).chain([Write::Same, Write::Other]).collect();
        match state.draft {
            _ if seat != Seat::WRITER => {
                actions.extend([Action::Refresh(seat), Action::LoseMap(seat)]);
            }
            Some(Draft { landed: Some(_), .. }) => actions.push(Action::Publish),
            // Two attempts. A put that is given up is a write of some other block.
            Some(Draft { id, .. }) => writes.extend((id.attempt == 0).then_some(Write::New)),
            None => {
                actions.extend([Action::Claim, Action::Invite, Action::WithholdMap]);
                actions.extend(state.seats().skip(1).map(Action::Retire));
            }
        }
        for position in (0..self.positions).map(Position) {
            for &write in &writes {
                actions.push(Action::Swap(seat, position, write));
                let may_crash = state.strays.len() < self.strays || write == Write::Same;
                actions.extend(may_crash.then_some(Action::Crash(seat, position, write)));
            }
        }
    }
}

impl Model for Vault {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        let places = vec![Rank { height: 0, position: Position(0) }];
        let mut state = State {
            slots: (0..self.positions).map(|at| (at == 0).then_some(Tag::new(FIRST))).collect(),
            root: Root { edition: Edition(1), block: FIRST, places, retired: Seats::NONE },
            members: vec![Member::new(); self.members.into()],
            strays: Vec::new(),
            draft: None,
            left: self.budget,
        };
        state.seats().for_each(|seat| self.refresh(&mut state, seat));
        vec![state]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        actions.extend(state.strays.iter().flat_map(|s| [Action::Land(*s), Action::Vanish(*s)]));
        state.seats().for_each(|seat| self.member_actions(state, seat, actions));
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let mut state = state.clone();
        self.apply(&mut state, action)?;
        state.drop_spent_listing();
        state.sort_members();
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always(INVARIANT, |_, state: &State| state.maps_share_a_true_position()),
            Property::sometimes(MOVES, |_, state: &State| {
                let has_moved = !state.slots.contains(&Some(Tag::new(state.root.block)));
                has_moved && state.left == Budget::default() && state.draft.is_none()
            }),
        ]
    }
}
