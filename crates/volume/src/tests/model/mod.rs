//! Every order of events for a few jobs on one row, with the shipping [`Job`] and [`Cell`].
//!
//! In every state, and for every set of disks that could still die, a new reader runs alone and
//! must read what the invariant allows. So writers and disks die at every step without an action
//! for it. Only the cipher is replaced, by a checksum.

mod cases;
mod state;

use std::collections::HashMap;

use inkfish_disk::blocks::{Cell, sum};
use parking_lot::Mutex;
use stateright::{Model, Property};

use self::state::{Actor, BLOCK_LEN, Disk, Guard, Progress, State, Work};
use super::rig::disk_id;
use crate::{Change, Layout, Standing, VolumeId, grid::Grid, protocol::Job};

/// Something that happens to the layout.
#[derive(Clone, Copy)]
enum Event {
    /// The disk is cut off, and may go on answering those who do not know.
    Evict(usize),
    /// A disk, returning or new, joins a column.
    Join(usize, usize),
}

#[derive(Clone, Debug, PartialEq)]
enum Move {
    /// An actor begins, or begins again under a newer layout and leaves its messages in flight.
    Begin(usize),
    /// A disk carries out an actor's message, of which a copy may stay in flight.
    Deliver {
        actor: usize,
        ask: usize,
        repeat: bool,
    },
    /// A disk carries out a message for which nobody waits.
    Stray(usize),
    Event,
}

/// For each set of disks that could die, the blocks that a reader then gets, if it gets any.
type Readings = Vec<Option<Vec<Vec<u8>>>>;

struct Row {
    grid: Grid,
    work: Vec<Work>,
    /// They happen in this order, at any time.
    events: Vec<Event>,
    repeats: u8,
    /// An actor that has taken this many rounds goes no further.
    rounds: u8,
    without: Option<Guard>,
    readings: Mutex<HashMap<(Vec<Disk>, Layout), Readings>>,
}

impl Row {
    fn readings(&self, state: &State) -> Readings {
        let live: Vec<_> = state.layout.seats.iter().filter(|seat| seat.is_live()).collect();
        let spare = state.layout.code.tolerance() - state.layout.missing();
        let sets = (0..1_u32 << live.len()).filter(|set| set.count_ones() as usize <= spare);
        let read = |set: u32| {
            let dead = live.iter().enumerate().filter(|(at, _)| set >> at & 1 == 1);
            let disks = dead.map(|(_, seat)| seat.disk).collect();
            let mut after = state.clone();
            after.layout =
                state.layout.apply(&Change::Evict { epoch: state.layout.epoch, disks }).ok()?;
            let Progress::Done(blocks) = after.run_alone(self, &Work::ReadAll) else { return None };
            Some(blocks)
        };
        let key = (state.disks.clone(), state.layout.clone());
        self.readings.lock().entry(key).or_insert_with(|| sets.map(read).collect()).clone()
    }

    /// Whether a read may give `blocks`, if it began when the actors in `after` were done.
    fn allows(&self, state: &State, after: u8, blocks: &[Vec<u8>]) -> bool {
        let allowed = |block: usize, byte: usize, value: u8| {
            let writes = self.work.iter().zip(&state.actors).enumerate();
            let writes: Vec<_> = writes
                .filter(|(_, (_, actor))| actor.progress != Progress::Idle)
                .filter_map(|(n, (work, actor))| Some((n, work.byte(block, byte)?, actor.after)))
                .collect();
            let mut done = writes.iter().filter(|(n, ..)| after >> n & 1 == 1);
            let overwritten = |n: usize| done.clone().any(|(.., after)| after >> n & 1 == 1);
            writes.iter().any(|&(n, wrote, _)| wrote == value && !overwritten(n))
                || (value == State::initial(block) && done.next().is_none())
        };
        let bytes = |block: usize| (0..BLOCK_LEN).map(move |byte| (block, byte));
        (0..blocks.len()).flat_map(bytes).all(|(b, byte)| allowed(b, byte, blocks[b][byte]))
    }

    fn invariant(&self, state: &State) -> bool {
        let sound = |actor: &Actor| match &actor.progress {
            Progress::Done(blocks) => self.allows(state, actor.after, blocks),
            progress => *progress != Progress::Failed,
        };
        let allowed = |read: &Option<Vec<_>>| {
            read.as_ref().is_some_and(|b| self.allows(state, state.done(), b))
        };
        state.actors.iter().all(sound) && self.readings(state).iter().all(allowed)
    }

    fn all_done(&self, state: &State) -> bool {
        state.done().count_ones() as usize == self.work.len() && state.events == self.events.len()
    }

    /// Each cell is the sum of its members, when no disk has ever left.
    fn parity_is_right(&self, state: &State) -> bool {
        let cell = |cell: usize| -> &Cell { &state.disks[self.grid.column(0, cell)].cells[cell] };
        (0..self.grid.code.cells()).all(|number| {
            let members = self.grid.members(number).iter();
            cell(number).bytes == sum(members.map(|m| (m.weight, &cell(m.block).bytes[..])))
        })
    }
}

impl Model for Row {
    type State = State;
    type Action = Move;

    fn init_states(&self) -> Vec<State> {
        let code = self.grid.code.scheme();
        let ids: Vec<_> = (0..code.disks()).map(disk_id).collect();
        vec![State::new(self, Layout::new(VolumeId([0; 16]), code, 4096, 1, &ids).unwrap())]
    }

    fn actions(&self, state: &State, moves: &mut Vec<Move>) {
        let joining =
            state.layout.seats.iter().any(|s| matches!(s.standing, Standing::Joining { .. }));
        for (actor, (this, work)) in state.actors.iter().zip(&self.work).enumerate() {
            match &this.progress {
                Progress::Idle if *work != Work::CatchUp || joining => {
                    moves.push(Move::Begin(actor))
                }
                Progress::Busy(busy) if busy.rounds <= self.rounds => {
                    moves.extend((busy.layout != state.layout).then_some(Move::Begin(actor)));
                    for (ask, changes) in busy.unanswered() {
                        moves.push(Move::Deliver { actor, ask, repeat: false });
                        if changes && state.repeats < self.repeats {
                            moves.push(Move::Deliver { actor, ask, repeat: true });
                        }
                    }
                }
                _ => {}
            }
        }
        moves.extend((0..state.strays.len()).map(Move::Stray));
        moves.extend((state.events < self.events.len()).then_some(Move::Event));
    }

    fn next_state(&self, state: &State, action: Move) -> Option<State> {
        let mut next = state.clone();
        match action {
            Move::Begin(actor) => next.begin(self, actor, &self.work[actor]),
            Move::Deliver { actor, ask, repeat } => next.deliver(self, actor, ask, repeat)?,
            Move::Stray(stray) => next.deliver_stray(self, stray),
            Move::Event => {
                let epoch = next.layout.epoch;
                let change = match self.events[next.events] {
                    Event::Evict(disk) => Change::Evict { epoch, disks: vec![disk_id(disk)] },
                    Event::Join(disk, column) => Change::Join { disk: disk_id(disk), column },
                };
                next.layout = next.layout.apply(&change).ok()?;
                next.events += 1;
            }
        }
        next.forget_spent_strays(self);
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always("invariant", Self::invariant),
            Property::always("parity", |row: &Self, state| {
                !row.events.is_empty() || !row.all_done(state) || row.parity_is_right(state)
            }),
            Property::sometimes("all finish", Self::all_done),
        ]
    }
}

impl Work {
    fn job(&self, grid: &Grid) -> Job {
        use crate::protocol::{Check, Intent};
        match *self {
            Self::Write(block, value) => {
                Job::new(0, [(block, Intent::Write(0, vec![value; BLOCK_LEN].into()))])
            }
            Self::Patch(block, byte, value) => {
                Job::new(0, [(block, Intent::Write(byte, vec![value].into()))])
            }
            Self::Fill(value) => {
                let write = |block| (block, Intent::Write(0, vec![value; BLOCK_LEN].into()));
                Job::new(0, (0..grid.blocks()).map(write))
            }
            Self::Trim(block) => Job::new(0, [(block, Intent::Zero(0..BLOCK_LEN))]),
            Self::ReadFirst => Job::new(0, [(0, Intent::Read)]),
            Self::ReadAll => Job::new(0, (0..grid.blocks()).map(|block| (block, Intent::Read))),
            Self::CatchUp => Job::check(0, Check::Versions),
        }
    }

    /// What it writes to a byte of a block, if anything.
    fn byte(&self, block: usize, byte: usize) -> Option<u8> {
        match *self {
            Self::Write(to, value) if to == block => Some(value),
            Self::Patch(to, at, value) if (to, at) == (block, byte) => Some(value),
            Self::Fill(value) => Some(value),
            Self::Trim(to) if to == block => Some(0),
            _ => None,
        }
    }
}
