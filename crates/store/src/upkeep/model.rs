//! A model check of the cleaner, on the shipping rules of `floor.rs` and `verdict.rs`.
//!
//! Two keys lie in two ranges. Each step below is one index command or one disk operation, and the
//! checker tries every order of them. An actor that is never scheduled again has crashed, so every
//! state is also a crash of everyone at that step: "no orphans" runs a new cleaner from each.

use inkfish_stripe::Epoch;
use stateright::{Checker, Model, Property};

use super::verdict::{Evidence, Verdict, may_settle, note_counts};
use crate::body::Cycle;
use crate::guard::{Guard, REMOVED};

/// Stripe 0 is named by key 1 at the start. Stripe 1 is another incarnation's. Writers make the rest.
const STRIPES: usize = 5;
const FOREIGN: usize = 1;
/// Which disks have a stripe: the one that its place is moving from, and the one that it is moving to.
const OLD: u8 = 1;
const NEW: u8 = 2;

#[derive(Clone, Copy, Debug, Default)]
struct Cast {
    cleaners: usize,
    writers: usize,
    copier: bool,
    reader: bool,
    /// A placement group moves, and the cleaners go on to repair.
    mover: bool,
    handoff: bool,
    removed: Option<Guard>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct World {
    epoch: u8,
    plan: u8,
    settled: bool,
    floors: [u8; 2],
    refs: [Option<u8>; 2],
    /// For each key and stripe, the epoch of a note, or 0.
    notes: [[u8; STRIPES]; 2],
    archived: [Option<u8>; 2],
    begun: [u8; STRIPES],
    disks: [u8; STRIPES],
    writers: [Writer; 2],
    /// The source's key, its stripe and its floor's epoch.
    copying: Option<(u8, u8, u8)>,
    copied: bool,
    reading: Option<u8>,
    has_read: bool,
    cleaners: [Cleaner; 2],
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum Writer {
    #[default]
    Idle,
    Begun {
        stripe: u8,
        disk: u8,
    },
    Written {
        stripe: u8,
    },
    Refused,
    Done,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Cleaner {
    step: u8,
    epoch: u8,
    plan: u8,
    named: u8,
    seen_notes: [[u8; STRIPES]; 2],
    being_read: Option<u8>,
}

const LAST_STEP: u8 = 15;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    Clean(usize),
    Write(usize),
    Copy(u8),
    Read(u8),
    Delete(u8),
    Archive,
    Move,
    /// A handoff into this key's range: the higher floor wins.
    Handoff(usize),
}

impl World {
    fn floor(&self, key: usize) -> Cycle {
        Cycle(self.floors[key].into())
    }

    fn raise(&mut self, key: usize, to: Cycle) {
        self.floors[key] = self.floors[key].max(to.0 as u8);
    }

    fn set(&mut self, key: usize, stripe: Option<u8>) {
        if let Some(old) = std::mem::replace(&mut self.refs[key], stripe)
            && self.floor(key).wants_note()
        {
            self.notes[key][usize::from(old)] = self.floor(key).epoch().0 as u8;
        }
    }

    fn readable(&self, stripe: u8) -> bool {
        self.disks[usize::from(stripe)] & if self.settled { NEW } else { OLD | NEW } != 0
    }

    /// Writer 0 writes key 0 and redoes a refused stripe once. Writer 1 overwrites key 1.
    fn write(&mut self, who: usize) -> Option<()> {
        let disk = if self.plan > 0 { NEW } else { OLD };
        self.writers[who] = match self.writers[who] {
            from @ (Writer::Idle | Writer::Refused) => {
                let stripe = if from == Writer::Idle { 2 + who } else { 4 };
                self.begun[stripe] = self.epoch;
                Writer::Begun { stripe: stripe as u8, disk }
            }
            Writer::Begun { stripe, disk } => {
                self.disks[usize::from(stripe)] = disk;
                Writer::Written { stripe }
            }
            Writer::Written { stripe }
                if self.floor(who).admits_stripe(Epoch(self.begun[usize::from(stripe)].into())) =>
            {
                self.set(who, Some(stripe));
                Writer::Done
            }
            Writer::Written { stripe: 2 } => Writer::Refused,
            Writer::Written { .. } => Writer::Done,
            Writer::Done => return None,
        };
        Some(())
    }

    fn copy(&mut self, from: u8) -> Option<()> {
        let source = usize::from(from);
        match self.copying.take() {
            None if !self.copied => {
                self.copying = Some((from, self.refs[source]?, self.floor(source).epoch().0 as u8))
            }
            Some((key, stripe, read_in)) if key == from => {
                self.copied = true;
                if self.floor(1 - source).admits_copy(Epoch(read_in.into())) {
                    self.set(1 - source, Some(stripe));
                }
            }
            _ => return None,
        }
        Some(())
    }

    /// The steps of `census`, `sweep` and, if a group is moving, `repair`, in their order.
    fn clean(&mut self, who: usize, repairs: bool) -> Option<()> {
        let mut me = self.cleaners[who];
        let (epoch, key) = (Epoch(me.epoch.into()), usize::from(me.step + 1) % 2);
        match me.step {
            0 => {
                self.epoch += 1;
                (me.epoch, me.plan) = (self.epoch, self.plan);
            }
            1 | 2 => self.raise(key, Cycle::open(epoch)),
            3..=6 if self.floor(key).overtakes(epoch) => me.step = LAST_STEP,
            3 | 4 => me.named |= self.refs[key].map_or(0, |stripe| 1 << stripe),
            5 | 6 => {
                me.seen_notes[key] = self.notes[key];
                for (stripe, left) in self.notes[key].into_iter().enumerate() {
                    me.named |=
                        u8::from(left > 0 && note_counts(Epoch(left.into()), epoch)) << stripe;
                }
            }
            7 | 8 => self.raise(key, Cycle::closed(epoch)),
            9 => {
                let seen = std::mem::take(&mut me.seen_notes);
                let notes = self.notes.as_flattened_mut().iter_mut().zip(seen.as_flattened());
                notes.filter(|(note, seen)| **note == **seen).for_each(|(note, _)| *note = 0);
            }
            10 => me.being_read = self.reading,
            11 if Guard::Archive.stands() => self.archived = self.refs,
            11 => {}
            12 => {
                for stripe in 0..STRIPES {
                    let evidence = Evidence {
                        older: self.begun[stripe] < me.epoch,
                        named: me.named >> stripe & 1 == 1,
                        being_read: me.being_read == Some(stripe as u8),
                        ours: stripe != FOREIGN,
                    };
                    if evidence.verdict() == Verdict::Delete {
                        self.disks[stripe] = 0;
                    }
                }
            }
            13 if repairs && self.plan > 0 => {
                let named = (0..STRIPES).filter(|stripe| me.named >> stripe & 1 == 1);
                named.for_each(|stripe| self.disks[stripe] |= (self.disks[stripe] & OLD) << 1);
            }
            13 => me.step = LAST_STEP,
            14 => self.settled |= may_settle(me.plan.into(), self.plan.into()),
            _ => return None,
        }
        me.step += 1;
        self.cleaners[who] = if me.step >= LAST_STEP {
            Cleaner { step: LAST_STEP, ..Cleaner::default() }
        } else {
            me
        };
        Some(())
    }

    fn is_safe(&self) -> bool {
        let stored = |stripe: &u8| self.disks[usize::from(*stripe)] != 0;
        self.refs.iter().flatten().all(|stripe| self.readable(*stripe))
            && self.archived.iter().chain([&self.reading]).flatten().all(stored)
            && self.disks[FOREIGN] != 0
    }

    fn leaves_no_orphans(&self) -> bool {
        let mut after = World { reading: None, cleaners: Default::default(), ..self.clone() };
        while after.clean(0, false).is_some() {}
        let named = |stripe: usize| stripe == FOREIGN || after.refs.contains(&Some(stripe as u8));
        (0..STRIPES).all(|stripe| after.disks[stripe] == 0 || named(stripe))
            && after.notes == [[0; STRIPES]; 2]
    }
}

impl Model for Cast {
    type State = World;
    type Action = Action;

    fn init_states(&self) -> Vec<World> {
        let refs = [None, Some(0)];
        vec![World {
            epoch: 1,
            refs,
            archived: refs,
            disks: [OLD, OLD, 0, 0, 0],
            ..World::default()
        }]
    }

    fn actions(&self, world: &World, actions: &mut Vec<Action>) {
        // The cleaners are alike, so the first may as well begin first.
        let started = |who: &usize| *who == 0 || world.cleaners[0].step > 0;
        actions.extend((0..self.cleaners).filter(started).map(Action::Clean));
        actions.extend((0..self.writers).map(Action::Write));
        actions.extend([Action::Delete(0), Action::Delete(1), Action::Archive]);
        actions.extend([Action::Copy(0), Action::Copy(1)].into_iter().filter(|_| self.copier));
        actions.extend([Action::Read(0), Action::Read(1)].into_iter().filter(|_| self.reader));
        actions
            .extend([Action::Handoff(0), Action::Handoff(1)].into_iter().filter(|_| self.handoff));
        actions.extend((self.mover && world.plan == 0).then_some(Action::Move));
    }

    fn next_state(&self, world: &World, action: Action) -> Option<World> {
        // The checker has threads of its own.
        REMOVED.set(self.removed);
        let mut next = world.clone();
        match action {
            Action::Clean(who) => next.clean(who, self.mover)?,
            Action::Write(who) => next.write(who)?,
            Action::Copy(from) => next.copy(from)?,
            Action::Read(_) if next.has_read => next.reading = None,
            Action::Read(key) => {
                (next.reading, next.has_read) = (Some(next.refs[usize::from(key)]?), true)
            }
            Action::Delete(key) => next.set(key.into(), None),
            Action::Archive => next.archived = next.refs,
            Action::Move => (next.plan, next.epoch) = (1, next.epoch + 1),
            Action::Handoff(key) => next.raise(key, next.floor(1 - key)),
        }
        (next != *world).then_some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always("safety", |_, world: &World| world.is_safe()),
            Property::always("no orphans", |_, world: &World| world.leaves_no_orphans()),
            Property::sometimes("a stripe is deleted", |_, world: &World| world.disks[0] == 0),
        ]
    }
}

const NOBODY: Cast = Cast {
    cleaners: 1,
    writers: 0,
    copier: false,
    reader: false,
    mover: false,
    handoff: false,
    removed: None,
};
const WRITING: Cast = Cast { writers: 2, reader: true, ..NOBODY };
const COPYING: Cast = Cast { cleaners: 2, copier: true, handoff: true, ..NOBODY };
const MOVING: Cast = Cast { writers: 1, copier: true, mover: true, ..NOBODY };

/// All at once takes minutes, and runs when `INKFISH_SEEDS` is set.
const EVERYONE: Cast = Cast { cleaners: 2, writers: 2, copier: true, reader: true, ..NOBODY };

#[test]
fn the_cleaner_is_safe_and_leaves_no_orphans() {
    let long = inkfish_seeds::is_long().then_some(EVERYONE);
    for cast in [WRITING, COPYING, MOVING].into_iter().chain(long) {
        let checked = cast.checker().spawn_dfs().join();
        println!("{} states for {cast:?}", checked.unique_state_count());
        checked.assert_properties();
    }
}

#[test]
fn each_guard_is_needed() {
    let races = [
        (Guard::Floor, WRITING),
        (Guard::OnlyOlder, WRITING),
        (Guard::Readers, WRITING),
        (Guard::Archive, WRITING),
        (Guard::Ownership, WRITING),
        (Guard::Notes, COPYING),
        (Guard::NotesExpire, COPYING),
        (Guard::CopyChecked, COPYING),
        (Guard::Overtaken, COPYING),
        (Guard::MoveFloor, MOVING),
    ];
    for (guard, cast) in races {
        let broken = if guard == Guard::NotesExpire { "no orphans" } else { "safety" };
        let checker = Cast { removed: Some(guard), ..cast }.checker();
        let checked = checker
            .finish_when(stateright::HasDiscoveries::AnyOf([broken].into()))
            .spawn_dfs()
            .join();
        assert!(checked.discovery(broken).is_some(), "no race was found without {guard:?}");
    }
}
