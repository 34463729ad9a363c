//! The model's disks, network and actors.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use bytes::Bytes;
use inkfish_disk::blocks::{Action, Cell, Outcome, Version};

use super::Row;
use crate::{
    Change, Layout, Standing,
    pen::Pen,
    protocol::{self, Ask, Job, Step},
};

pub(super) const BLOCK_LEN: usize = 2;

/// What an actor does.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Work {
    /// Fills a block with a value.
    Write(usize, u8),
    /// Sets one byte of a block to a value.
    Patch(usize, usize, u8),
    /// Fills every block with a value.
    Fill(u8),
    Trim(usize),
    ReadFirst,
    ReadAll,
    /// Sweeps the row, and promotes the disks that were joining when it began.
    CatchUp,
}

/// A guard that the model's disks can do without.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Guard {
    AtMostOnce,
    KeptDeltas,
    Epochs,
    /// A recoded parity keeps its prior sum.
    PriorSums,
    /// It takes no add meanwhile, and says why.
    Freezing,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct State {
    pub(super) layout: Layout,
    pub(super) disks: Vec<Disk>,
    pub(super) actors: Vec<Actor>,
    /// Messages that may arrive at any time or never: settles, repeats and abandoned rounds.
    pub(super) strays: Vec<Message>,
    pub(super) repeats: u8,
    pub(super) events: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Disk {
    epoch: u64,
    pub(super) cells: Arc<Vec<Cell>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Message {
    disk: usize,
    epoch: u64,
    cell: usize,
    action: Action,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Actor {
    /// The actors that were done when it began, one bit for each.
    pub(super) after: u8,
    pub(super) progress: Progress,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) enum Progress {
    #[default]
    Idle,
    Busy(Arc<Busy>),
    /// With the blocks that it read.
    Done(Vec<Vec<u8>>),
    /// It gave up, or blamed an honest disk.
    Failed,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Busy {
    job: Job,
    pub(super) layout: Layout,
    pub(super) rounds: u8,
    clock: u64,
    promotions: Vec<Change>,
    round: Vec<(Message, Option<Outcome>)>,
}

impl Busy {
    /// Each message that has no answer yet, and whether it could change a cell.
    pub(super) fn unanswered(&self) -> impl Iterator<Item = (usize, bool)> {
        let open = self.round.iter().enumerate().filter(|(_, (_, outcome))| outcome.is_none());
        open.map(|(at, (sent, _))| (at, !matches!(sent.action, Action::Read | Action::Peek)))
    }

    fn message(&self, Ask { spot, action }: Ask) -> Message {
        let disk = self.layout.seats[spot.seat].disk.0[0].into();
        Message { disk, epoch: self.layout.epoch, cell: spot.cell, action }
    }
}

struct ToyPen(u64, AtomicU64);

impl Pen for ToyPen {
    fn version_after(&self, epoch: u64, seen: Version) -> Version {
        self.1.fetch_max(seen.count, Relaxed);
        Version { epoch, count: self.1.fetch_add(1, Relaxed) + 1, writer: self.0 }
    }

    fn seal(&self, block: u64, version: Version, plain: &[u8]) -> Bytes {
        let mut tag = DefaultHasher::new();
        (block, version, plain).hash(&mut tag);
        [plain, &(tag.finish() | 1).to_be_bytes()].concat().into()
    }

    fn open(&self, block: u64, version: Version, sealed: &[u8]) -> Option<Bytes> {
        let (plain, _) = sealed.split_last_chunk::<8>()?;
        (self.seal(block, version, plain) == sealed).then(|| Bytes::copy_from_slice(plain))
    }
}

impl State {
    /// The first block has been written, and the others have not.
    pub(super) fn initial(block: usize) -> u8 {
        if block == 0 { 9 } else { 0 }
    }

    pub(super) fn new(row: &Row, layout: Layout) -> Self {
        let disk = Disk { epoch: 1, cells: Arc::new(vec![Cell::default(); row.grid.code.cells()]) };
        let (disks, actors) =
            (vec![disk; layout.code.disks() + 1], vec![Actor::default(); row.work.len()]);
        let mut state = Self { layout, disks, actors, strays: Vec::new(), repeats: 0, events: 0 };
        state.run_alone(row, &Work::Write(0, Self::initial(0)));
        while !state.strays.is_empty() {
            state.deliver_stray(row, 0);
        }
        state
    }

    pub(super) fn done(&self) -> u8 {
        let done = |(n, actor): (usize, &Actor)| {
            u8::from(matches!(actor.progress, Progress::Done(_))) << n
        };
        self.actors.iter().enumerate().map(done).sum()
    }

    /// Runs a new actor to its end, with nothing else happening.
    pub(super) fn run_alone(&mut self, row: &Row, work: &Work) -> Progress {
        let actor = self.actors.len();
        self.actors.push(Actor::default());
        self.begin(row, actor, work);
        while let Progress::Busy(busy) = &self.actors[actor].progress
            && busy.rounds < 20
        {
            let (ask, _) = busy.unanswered().next().unwrap();
            self.deliver(row, actor, ask, false).unwrap();
        }
        self.actors.pop().unwrap().progress
    }

    pub(super) fn begin(&mut self, row: &Row, actor: usize, work: &Work) {
        let layout = self.layout.clone();
        let busy = if let Progress::Busy(busy) = &self.actors[actor].progress {
            self.strays
                .extend(busy.unanswered().filter(|a| a.1).map(|a| busy.round[a.0].0.clone()));
            Busy { layout, ..Busy::clone(busy) }
        } else {
            self.actors[actor].after = self.done();
            let promote = |seat: &crate::Seat| match seat.standing {
                Standing::Joining { since } if *work == Work::CatchUp => {
                    Some(Change::Promote { disk: seat.disk, since })
                }
                _ => None,
            };
            let promotions = layout.seats.iter().filter_map(promote).collect();
            let clock = u64::from(actor < row.work.len());
            Busy { job: work.job(&row.grid), layout, rounds: 0, clock, promotions, round: vec![] }
        };
        self.step(row, actor, busy, None);
    }

    /// `None` if the disk refuses the epoch, since that leaves the actor only to begin again.
    pub(super) fn deliver(
        &mut self,
        row: &Row,
        actor: usize,
        ask: usize,
        repeat: bool,
    ) -> Option<()> {
        let Progress::Busy(busy) = &self.actors[actor].progress else { return None };
        let mut busy = Busy::clone(busy);
        let (message, outcome) = &mut busy.round[ask];
        *outcome = Some(self.carry_out(row, message)?);
        if repeat {
            self.repeats += 1;
            self.strays.push(message.clone());
        }
        match busy.round.iter().map(|(_, outcome)| outcome.clone()).collect() {
            Some(outcomes) => self.step(row, actor, busy, Some(outcomes)),
            None => self.actors[actor].progress = Progress::Busy(busy.into()),
        }
        Some(())
    }

    pub(super) fn deliver_stray(&mut self, row: &Row, stray: usize) {
        let message = self.strays.remove(stray);
        self.carry_out(row, &message);
    }

    /// Drops what can have no effect any more, and orders the rest, so that like states are equal.
    pub(super) fn forget_spent_strays(&mut self, row: &Row) {
        let fenced = row.without != Some(Guard::Epochs);
        self.strays.retain(|stray| !fenced || stray.epoch >= self.disks[stray.disk].epoch);
        self.strays.sort_by_cached_key(|stray| {
            let mut hash = DefaultHasher::new();
            stray.hash(&mut hash);
            hash.finish()
        });
        self.strays.dedup();
    }

    fn carry_out(&mut self, row: &Row, message: &Message) -> Option<Outcome> {
        let disk = &mut self.disks[message.disk];
        if message.epoch < disk.epoch && row.without != Some(Guard::Epochs) {
            return None;
        }
        disk.epoch = disk.epoch.max(message.epoch);
        let cell = &mut Arc::make_mut(&mut disk.cells)[message.cell];
        if let (Some(Guard::AtMostOnce), Action::Add { delta, .. }) = (row.without, &message.action)
            && cell.version(delta.member) == delta.to
        {
            cell.versions[usize::from(delta.member)] = delta.from;
        }
        let hidden = matches!(message.action, Action::Add { .. } | Action::Peek);
        let prior = cell.prior.take_if(|_| hidden && row.without == Some(Guard::Freezing));
        let outcome = cell.apply(&message.action);
        cell.prior = cell.prior.take().or(prior).filter(|_| row.without != Some(Guard::PriorSums));
        if row.without == Some(Guard::KeptDeltas) {
            cell.kept.clear();
        }
        Some(outcome)
    }

    fn step(&mut self, model: &Row, actor: usize, mut busy: Busy, outcomes: Option<Vec<Outcome>>) {
        let pen = ToyPen(actor as u64, busy.clock.into());
        let row = protocol::Row {
            number: 0,
            grid: &model.grid,
            layout: &busy.layout,
            pen: &pen,
            passive: false,
        };
        let step = match outcomes {
            Some(outcomes) => busy.job.advance(row, outcomes),
            None => busy.job.begin(row),
        };
        for settle in std::mem::take(&mut busy.job.settles) {
            self.strays.push(busy.message(settle));
        }
        self.actors[actor].progress = match step {
            Step::Ask(round) if busy.job.faults.is_empty() => {
                busy.round = round.asks.into_iter().map(|ask| (busy.message(ask), None)).collect();
                let (rounds, clock) = (busy.rounds + 1, pen.1.into_inner());
                Progress::Busy(Busy { rounds, clock, ..busy }.into())
            }
            Step::Done if busy.job.faults.is_empty() => {
                for promotion in &busy.promotions {
                    self.layout = self.layout.apply(promotion).unwrap();
                }
                let padded = |(_, plain): &(_, Bytes)| [&plain[..], &[0; BLOCK_LEN]].concat();
                Progress::Done(busy.job.read.iter().map(padded).collect())
            }
            _ => Progress::Failed,
        };
    }
}
