//! What a request does when a round fails: learn the new layout, or ask for one.

use std::sync::Arc;

use futures::future::join_all;
use inkfish_disk::{
    DiskId, Room,
    blocks::{Action, Op},
};
use tokio::time::{Instant, sleep, timeout};

use crate::{
    Change, Error, Layout, Seat, Standing, Volume,
    drive::View,
    lane::Lane,
    limits::{AUTHORITY_WAIT, MAX_DISKS, MAX_STRIKES, PATIENCE, RETRY_PAUSE},
};

/// Why a round gave no outcomes.
pub(crate) enum Setback {
    /// A disk has seen a newer epoch.
    Stale {
        disk: DiskId,
        epoch: u64,
    },
    /// Disks failed, each for a reason. Unless that is `sure` to last, they are asked again.
    Failed {
        disks: Vec<(DiskId, String)>,
        sure: bool,
    },
    Fatal(Error),
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

/// One request's setbacks.
pub(crate) struct Trouble {
    epoch: u64,
    since: Instant,
    /// Those in `epoch`.
    strikes: u32,
    /// How often it has moved the layout past an epoch that only disks had seen.
    passes: usize,
}

impl Volume {
    pub(crate) fn view(&self) -> Arc<View> {
        self.view.read().clone()
    }

    /// Fetches the current layout.
    pub async fn refresh(&self) -> Result<Layout, Error> {
        self.consult(self.authority.layout()).await
    }

    /// Changes the layout.
    pub async fn change(&self, change: Change) -> Result<Layout, Error> {
        if self.passive {
            return Err(Error::ReadOnly);
        }
        self.consult(self.authority.change(change)).await
    }

    async fn consult(
        &self,
        call: impl Future<Output = Result<Layout, Error>>,
    ) -> Result<Layout, Error> {
        let late = |_| Error::Unavailable(format!("the node did not answer in {AUTHORITY_WAIT:?}"));
        let layout = timeout(AUTHORITY_WAIT, call).await.map_err(late)??;
        let mut view = self.view.write();
        let old = &view.layout;
        if (layout.id, layout.code, layout.block_len) != (old.id, old.code, old.block_len) {
            return Err(Error::Gone);
        }
        layout.check()?;
        if layout.epoch > old.epoch {
            *view = Arc::new(self.view_of(layout.clone()));
        } else if old.seats.iter().zip(&view.lanes).any(|(seat, lane)| {
            self.authority.disk(seat.disk).is_some_and(|disk| !lane.leads_to(&disk))
        }) {
            // A disk has a new address.
            *view = Arc::new(self.view_of(old.clone()));
        }
        Ok(layout)
    }

    pub(crate) fn view_of(&self, layout: Layout) -> View {
        let lane = |seat: &Seat| {
            Lane::new(
                self.authority.disk(seat.disk),
                layout.column_id(seat.column),
                self.grid.shape(),
            )
        };
        View { lanes: layout.seats.iter().map(lane).collect(), layout }
    }

    /// Returns when the request should begin again, or fails if it should give up.
    pub(crate) async fn recover(
        &self,
        view: &Arc<View>,
        setback: Setback,
        trouble: &mut Option<Trouble>,
    ) -> Result<(), Error> {
        if let Setback::Fatal(error) = setback {
            return Err(error);
        }
        let epoch = view.layout.epoch;
        let trouble =
            trouble.get_or_insert(Trouble { epoch, since: Instant::now(), strikes: 0, passes: 0 });
        trouble.strikes = if trouble.epoch == epoch { trouble.strikes + 1 } else { 1 };
        trouble.epoch = epoch;

        // All requests meet a dead disk at once. One acts, and the others take its word.
        let arrived = Instant::now();
        let mut last = self.last_failure.lock().await;
        if !Arc::ptr_eq(view, &self.view()) {
            return Ok(());
        }
        let why = match last.as_ref().filter(|(at, _)| *at > arrived) {
            Some((_, why)) => why.clone(),
            None => match self.overcome(view, setback, trouble).await {
                Err(Error::Unavailable(why)) => last.insert((Instant::now(), why)).1.clone(),
                done => return done,
            },
        };
        drop(last);
        if trouble.since.elapsed() > PATIENCE {
            return Err(Error::Unavailable(why));
        }
        sleep(RETRY_PAUSE).await;
        Ok(())
    }

    async fn overcome(
        &self,
        view: &View,
        setback: Setback,
        trouble: &mut Trouble,
    ) -> Result<(), Error> {
        let blame = |disks: &[(DiskId, String)], error| match (error, disks.first()) {
            (Error::Unavailable(why), Some((disk, cause))) => {
                Error::Unavailable(format!("disk {disk} failed ({cause}), and {why}"))
            }
            (error, _) => error,
        };
        let (disks, sure) = match setback {
            Setback::Fatal(error) => return Err(error),
            Setback::Failed { disks, sure } => (disks, sure || trouble.strikes >= MAX_STRIKES),
            Setback::Stale { disk, epoch } => {
                let layout = self.refresh().await?;
                if layout.epoch >= epoch {
                    return Ok(());
                } else if layout.may_have_missed(epoch) && trouble.passes < MAX_DISKS {
                    trouble.passes += 1;
                    return self.decide(view, Change::Pass { epoch }).await;
                }
                (vec![(disk, format!("it claims epoch {epoch}"))], true)
            }
        };
        let mut silent = roll_call(view, if sure { &disks } else { &[] }).await;
        silent.splice(0..0, disks.into_iter().filter(|_| sure));
        if silent.is_empty() {
            return Ok(());
        }
        // If the volume was deleted, or others have moved on, that explains it.
        if self.refresh().await.map_err(|error| blame(&silent, error))?.epoch > view.layout.epoch {
            return Ok(());
        }
        let disks = silent.iter().map(|(disk, _)| *disk).collect();
        let evicted = self.decide(view, Change::Evict { epoch: view.layout.epoch, disks }).await;
        evicted.map_err(|error| blame(&silent, error))?;
        for (disk, why) in silent {
            tracing::warn!(volume = %view.layout.id, %disk, why, "going on without a disk");
        }
        Ok(())
    }

    /// A passive reader changes only its own idea of the layout, and takes no epoch of its own.
    async fn decide(&self, view: &View, change: Change) -> Result<(), Error> {
        if !self.passive {
            return self.change(change).await.map(drop);
        }
        let epoch = if let Change::Pass { epoch } = change { epoch } else { view.layout.epoch };
        *self.view.write() =
            Arc::new(self.view_of(Layout { epoch, ..view.layout.apply(&change)? }));
        Ok(())
    }
}

/// The disks that fail now, apart from those `known` to. Asking them all keeps an outage of many
/// from evicting the first few that a request happened to meet.
async fn roll_call(view: &View, known: &[(DiskId, String)]) -> Vec<(DiskId, String)> {
    let peek = Op { epoch: view.layout.epoch, cell: 0, room: Room::Normal, action: Action::Peek };
    let seats = view.layout.seats.iter().zip(&view.lanes).filter(|(seat, _)| {
        seat.standing != Standing::Out && known.iter().all(|(disk, _)| *disk != seat.disk)
    });
    let calls = seats.map(|(seat, lane)| async {
        lane.call(vec![peek.clone()]).await.err().map(|why| (seat.disk, why.to_string()))
    });
    join_all(calls).await.into_iter().flatten().collect()
}
