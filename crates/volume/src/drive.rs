//! Runs jobs over the disks. All the jobs of a request take their rounds together, so each disk
//! gets one call a round however many rows there are.

use std::{mem::take, sync::Arc, time::Duration};

use futures::future::join_all;
use inkfish_disk::{
    Room,
    blocks::{Op, Outcome},
};
use rand::RngExt;
use tokio::time::{Instant, sleep};

use crate::{
    Error, Layout, Volume,
    lane::Lane,
    limits::{MAX_BACKOFF, PATIENCE, SLOW_FAILURE},
    protocol::{Ask, Job, Round, Row, Step, Verdict},
    recover::Setback,
    volume::Admits,
};

/// A layout, and a lane for each of its seats.
pub(crate) struct View {
    pub(crate) layout: Layout,
    pub(crate) lanes: Vec<Arc<Lane>>,
}

/// How jobs go on after they have met a full disk.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Manner {
    Usual,
    /// They read what a row would hold if it were mended, and leave it as it is.
    Passive,
    /// They free space, and so may use the last of it.
    Freeing,
}

impl View {
    /// Sends each seat its operations, and returns each seat's outcomes.
    pub(crate) async fn exchange(&self, ops: Vec<Vec<Op>>) -> Result<Vec<Vec<Outcome>>, Setback> {
        let began = Instant::now();
        let replies = join_all(self.lanes.iter().zip(ops).map(|(lane, ops)| lane.call(ops))).await;
        let (mut all, mut failed, mut sure) = (vec![], vec![], began.elapsed() > SLOW_FAILURE);
        for (seat, reply) in self.layout.seats.iter().zip(replies) {
            let reply = reply.and_then(|outcomes| match outcomes.contains(&Outcome::Full) {
                true => Err(inkfish_disk::Error::Full),
                false => Ok(outcomes),
            });
            match reply {
                Ok(outcomes) => {
                    if let Some(&Outcome::Stale(epoch)) =
                        outcomes.iter().find(|outcome| matches!(outcome, Outcome::Stale(_)))
                    {
                        return Err(Setback::Stale { disk: seat.disk, epoch });
                    }
                    all.push(outcomes);
                }
                Err(inkfish_disk::Error::Full) if seat.is_live() => return Err(Error::Full.into()),
                Err(why) => {
                    sure |= why == inkfish_disk::Error::Full;
                    failed.push((seat.disk, why.to_string()));
                }
            }
        }
        if failed.is_empty() { Ok(all) } else { Err(Setback::Failed { disks: failed, sure }) }
    }

    pub(crate) fn no_ops(&self) -> Vec<Vec<Op>> {
        vec![Vec::new(); self.lanes.len()]
    }
}

impl Volume {
    /// Runs jobs to their end, under layouts that `admits` allows. Returns the rows that are lost.
    pub(crate) async fn run(
        &self,
        jobs: &mut [Job],
        admits: &impl Admits,
        manner: Manner,
    ) -> Result<Vec<u64>, Error> {
        let mut trouble = None;
        loop {
            let view = self.view();
            admits(&view.layout)?;
            match self.drive(&view, jobs, manner).await {
                Ok(lost) => return Ok(lost),
                Err(setback) => self.recover(&view, setback, &mut trouble).await?,
            }
        }
    }

    async fn drive(
        &self,
        view: &View,
        jobs: &mut [Job],
        manner: Manner,
    ) -> Result<Vec<u64>, Setback> {
        let passive = self.passive || manner == Manner::Passive;
        let row = |job: &Job| Row { passive, ..self.row(view, job.row) };
        let mut steps: Vec<_> = jobs.iter_mut().map(|job| job.begin(row(job))).collect();
        let (mut races, mut first_race) = (0, None);
        loop {
            let (mut ops, mut lost, mut again) = (view.no_ops(), Vec::new(), false);
            let mut seats_asked = vec![Vec::new(); jobs.len()];
            for ((job, step), seats) in jobs.iter().zip(&mut steps).zip(&mut seats_asked) {
                match step {
                    Step::Ask(Round { asks, mending, again: lost_race }) => {
                        let room = match manner {
                            Manner::Freeing => Room::Freeing,
                            _ if *mending => Room::Headroom,
                            _ => Room::Normal,
                        };
                        seats.extend(asks.iter().map(|ask| ask.spot.seat));
                        self.address(view, job.row, take(asks), room, &mut ops);
                        again |= *lost_race;
                    }
                    Step::Done => {}
                    Step::Stuck(Verdict::Lost) => lost.push(job.row),
                    // The cure is that for a disk which is an epoch ahead, and has the same bound.
                    Step::Stuck(Verdict::Stranded(seat)) => {
                        let (disk, epoch) = (view.layout.seats[*seat].disk, view.layout.epoch + 1);
                        return Err(Setback::Stale { disk, epoch });
                    }
                    Step::Stuck(Verdict::Liar(seat)) => {
                        let why = format!("it lies about row {}", job.row);
                        let disks = vec![(view.layout.seats[*seat].disk, why)];
                        return Err(Setback::Failed { disks, sure: true });
                    }
                }
            }
            if ops.iter().all(Vec::is_empty) {
                return Ok(lost);
            }
            if again {
                self.back_off(races, *first_race.get_or_insert_with(Instant::now)).await?;
                races += 1;
            }
            let mut replies: Vec<_> =
                view.exchange(ops).await?.into_iter().map(Vec::into_iter).collect();
            let mut settles = view.no_ops();
            for ((job, step), seats) in jobs.iter_mut().zip(&mut steps).zip(seats_asked) {
                if !seats.is_empty() {
                    let outcomes = seats.into_iter().filter_map(|seat| replies[seat].next());
                    *step = job.advance(row(job), outcomes.collect());
                    self.address(view, job.row, take(&mut job.settles), Room::Normal, &mut settles);
                    for (seat, fault) in take(&mut job.faults) {
                        self.note_fault(view.layout.seats[seat].disk, job.row, fault);
                    }
                }
            }
            view.lanes.iter().zip(settles).for_each(|(lane, settles)| lane.post(settles));
        }
    }

    pub(crate) fn row<'a>(&'a self, view: &'a View, number: u64) -> Row<'a> {
        Row {
            number,
            grid: &self.grid,
            layout: &view.layout,
            pen: &self.pen,
            passive: self.passive,
        }
    }

    /// Adds a row's actions to each seat's operations.
    pub(crate) fn address(
        &self,
        view: &View,
        row: u64,
        asks: Vec<Ask>,
        room: Room,
        ops: &mut [Vec<Op>],
    ) {
        for Ask { spot, action } in asks {
            let cell = self.grid.place(row, spot.cell);
            ops[spot.seat].push(Op { epoch: view.layout.epoch, cell, room, action });
        }
    }

    /// The first retry goes at once. Later ones wait a random while, so that rivals part.
    async fn back_off(&self, races: u32, since: Instant) -> Result<(), Error> {
        if since.elapsed() > PATIENCE {
            let why = format!("a row has not held still for {PATIENCE:?}; a disk may be lying");
            return Err(Error::Unavailable(why));
        }
        if races > 0 {
            let most = Duration::from_millis(1 << (races - 1).min(16)).min(MAX_BACKOFF);
            let pause = self.rng.lock().random_range(Duration::ZERO..most);
            sleep(pause).await;
        }
        Ok(())
    }
}
