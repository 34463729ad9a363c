//! Every interleaving of two leaders, crashes, the archive, deletion and a restore, over the
//! ledger and shuffler that ship. The bucket holds one key.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bytes::Bytes;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use stateright::{Checker, Model, Property};

use super::tiny;
use crate::blobs::Block;
use crate::shuffler::Shuffler;
use crate::{BlobId, Choice, Clock, Ledger, Record, Tick};

const KEY: Bytes = Bytes::from_static(b"key");
const GENERATIONS: u32 = 3;
const SLOT: usize = 32;

#[derive(Clone, Copy, PartialEq)]
enum Guard {
    LogTheChoice,
    ArchiveBeforeDeleting,
    ReshuffleAfterRestore,
}

/// A generation on the disks: its number, and the incarnation that wrote it.
type Stripe = (Tick, u64);

/// What the index holds, and the value that a client was last told is stored.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Index {
    ledger: Ledger,
    stripes: BTreeMap<Tick, Stripe>,
    value: Option<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Leader {
    shuffler: Shuffler,
    index: Index,
    /// The slots that it has read for the choice in its ledger.
    slots: Option<Vec<Bytes>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct State {
    index: Index,
    archive: Index,
    incarnation: u64,
    disks: BTreeMap<Stripe, Bytes>,
    leaders: [Option<Leader>; 2],
    /// The choices that the disks have seen read, by incarnation and tick.
    seen: BTreeSet<(u64, Tick, Choice)>,
    /// The slots that they have seen read.
    touched: BTreeSet<(Stripe, u16)>,
    wanted_a_touched_slot: bool,
}

#[derive(Clone, Debug, PartialEq)]
enum Action {
    /// Starts a leader, which is also what follows its crash at any step.
    Recover(usize),
    ChooseAndRead(usize, bool),
    Commit(usize, bool),
    Archive,
    Delete,
    Restore,
}

impl State {
    fn recover(&self, index: &Index) -> Option<Shuffler> {
        let start = index.ledger.geometry().generation_slots() as usize * SLOT;
        let manifests = index.stripes.values().map(|s| Some(self.disks.get(s)?.slice(start..)));
        Shuffler::recover(&index.ledger, &manifests.collect::<Option<Vec<_>>>()?).ok()
    }

    fn slot(&self, index: &Index, (generation, position): (Tick, u16)) -> Option<Bytes> {
        let start = usize::from(position) * SLOT;
        Some(self.disks.get(index.stripes.get(&generation)?)?.slice(start..start + SLOT))
    }

    /// Whether a leader that started from `index` would find its value.
    fn holds(&self, index: &Index) -> bool {
        self.recover(index).is_some_and(|shuffler| {
            let place = block(&shuffler).and_then(|block| shuffler.blobs().place(block));
            place.and_then(|place| self.slot(index, place)).map(|slot| slot[0]) == index.value
        })
    }
}

fn block(shuffler: &Shuffler) -> Option<Block> {
    Some(Block { blob: shuffler.catalogue().get(&KEY)?.blobs[0], index: 0 })
}

struct Bucket {
    last_tick: Tick,
    restores: u64,
    without: Option<Guard>,
}

impl Bucket {
    fn choose(&self, state: &mut State, who: usize, want: bool) -> Option<()> {
        let mut leader = state.leaders[who].take().filter(|leader| leader.slots.is_none())?;
        let tick = leader.index.ledger.next();
        let wanted = block(&leader.shuffler).filter(|_| want && leader.index.ledger.serves());
        let mine = leader.shuffler.choose(wanted.into_iter(), &mut rng(tick, who));
        if self.without == Some(Guard::LogTheChoice) {
            state.index.ledger.forget_choice();
        }
        let fresh = state.index.ledger.choice().is_none();
        state.index.ledger.choose(tick, mine);
        if state.index.ledger.next() != tick {
            return Some(());
        }
        leader.index.ledger = state.index.ledger.clone();
        let choice = leader.index.ledger.choice()?.clone();
        let on_disk = |(generation, position)| (leader.index.stripes[&generation], position);
        if let Some(place) = wanted.and_then(|block| leader.shuffler.blobs().place(block)) {
            state.wanted_a_touched_slot |= fresh && state.touched.contains(&on_disk(place));
        }
        state.touched.extend(choice.places(tick, 1).map(on_disk));
        leader.slots = choice.places(tick, 1).map(|p| state.slot(&leader.index, p)).collect();
        state.seen.insert((state.incarnation, tick, choice));
        state.leaders[who] = Some(leader);
        Some(())
    }

    fn commit(&self, state: &mut State, who: usize, write: bool) -> Option<()> {
        let Leader { mut shuffler, index, slots } = state.leaders[who].take()?;
        let (tick, mut value) = (index.ledger.next(), index.value);
        let blob = BlobId(tick);
        let write = write && index.ledger.serves();
        if write {
            let first = Block { blob, index: 0 };
            shuffler.append(first, vec![tick as u8].into(), Duration::ZERO).ok()?;
        }
        let draft = shuffler.shuffle(&index.ledger, slots?, &mut rng(tick, who)).unwrap();
        let record = Record { value: Bytes::new(), blobs: vec![blob] };
        if write && shuffler.propose(&draft, KEY, Some(record)).unwrap() {
            value = Some(tick as u8);
        }
        let generation = shuffler.finish(draft);
        if state.index.ledger.commit(tick) {
            shuffler.committed();
            shuffler.sweep(Duration::ZERO);
            let index = &mut state.index;
            state.disks.insert((tick, state.incarnation), generation);
            index.stripes.insert(tick, (tick, state.incarnation));
            index.stripes = index.stripes.split_off(&index.ledger.live().start);
            index.value = value;
            state.leaders[who] = Some(Leader { shuffler, index: index.clone(), slots: None });
        }
        Some(())
    }
}

fn rng(tick: Tick, who: usize) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(tick * 2 + who as u64)
}

impl Model for Bucket {
    type State = State;
    type Action = Action;

    /// A bucket that has been created, written once and archived.
    fn init_states(&self) -> Vec<State> {
        let ledger = Ledger::new(tiny(1, GENERATIONS), Clock::OnDemand, 0);
        let index = Index { ledger, stripes: BTreeMap::new(), value: None };
        let empty = State {
            archive: index.clone(),
            index,
            incarnation: 0,
            disks: BTreeMap::new(),
            leaders: [None, None],
            seen: BTreeSet::new(),
            touched: BTreeSet::new(),
            wanted_a_touched_slot: false,
        };
        let tick = [Action::ChooseAndRead(0, false), Action::Commit(0, true)];
        let script = [Action::Recover(0)]
            .into_iter()
            .chain(tick.into_iter().cycle().take(2 * (GENERATIONS as usize + 1)))
            .chain([Action::Archive, Action::Delete]);
        vec![script.fold(empty, |state, action| self.next_state(&state, action).unwrap())]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        if state.index.ledger.next() < self.last_tick {
            for who in 0..2 {
                actions.push(Action::Recover(who));
                for flag in [false, true] {
                    actions.extend([Action::ChooseAndRead(who, flag), Action::Commit(who, flag)]);
                }
            }
        }
        actions.extend([Action::Archive, Action::Delete]);
        actions.extend((state.incarnation < self.restores).then_some(Action::Restore));
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let mut state = state.clone();
        match action {
            Action::Recover(who) => {
                if self.without != Some(Guard::ReshuffleAfterRestore) {
                    state.index.ledger.enter(state.incarnation);
                }
                let (shuffler, index) = (state.recover(&state.index)?, state.index.clone());
                state.leaders[who] = Some(Leader { shuffler, index, slots: None });
            }
            Action::ChooseAndRead(who, want) => self.choose(&mut state, who, want)?,
            Action::Commit(who, write) => self.commit(&mut state, who, write)?,
            Action::Archive => state.archive = state.index.clone(),
            Action::Delete => {
                let hasty = self.without == Some(Guard::ArchiveBeforeDeleting);
                let oldest = if hasty { &state.index } else { &state.archive }.ledger.live().start;
                state.disks.retain(|(generation, _), _| *generation >= oldest);
            }
            Action::Restore => {
                state.incarnation += 1;
                state.index = state.archive.clone();
                state.leaders = [None, None];
            }
        }
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always("nothing acknowledged is lost", |_, s: &State| s.holds(&s.index)),
            Property::always("the archive can be restored", |_, s: &State| s.holds(&s.archive)),
            Property::always("a tick has one choice", |_, s: &State| {
                s.seen.iter().zip(s.seen.iter().skip(1)).all(|(a, b)| (a.0, a.1) != (b.0, b.1))
            }),
            Property::always("no wanted slot was seen before", |_, s: &State| {
                !s.wanted_a_touched_slot
            }),
            Property::sometimes("a write is committed", |_, s: &State| {
                s.index.value > Some(GENERATIONS as u8)
            }),
        ]
    }
}

fn bucket(ticks: u64, restores: u64, without: Option<Guard>) -> Bucket {
    Bucket { last_tick: Tick::from(GENERATIONS) + 1 + ticks, restores, without }
}

#[test]
fn every_interleaving_keeps_the_invariants() {
    let long = inkfish_seeds::is_long().then_some((2, 1));
    for (ticks, restores) in [(2, 0), (1, 1)].into_iter().chain(long) {
        let checker = bucket(ticks, restores, None).checker().spawn_bfs().join();
        checker.assert_properties();
        println!("{ticks} ticks, {restores} restores: {} states", checker.unique_state_count());
    }
}

#[test]
fn each_guard_is_needed() {
    for (guard, property) in [
        (Guard::LogTheChoice, "a tick has one choice"),
        (Guard::ArchiveBeforeDeleting, "the archive can be restored"),
        (Guard::ReshuffleAfterRestore, "no wanted slot was seen before"),
    ] {
        let found = stateright::HasDiscoveries::AnyOf([property].into());
        let checker = bucket(1, 1, Some(guard)).checker().finish_when(found).spawn_bfs().join();
        checker.assert_any_discovery(property);
    }
}
