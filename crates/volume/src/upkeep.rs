//! Sweeps over a volume's rows: rebuilding, finishing dead writers' writes, and scrubbing.
//! Each only runs a job on every row that needs one, beside any number of writers.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt, stream};
use inkfish_disk::{
    DiskId, Room,
    blocks::{Action, Op, Outcome, limits::LIST_WINDOW},
};
use serde::{Deserialize, Serialize};

use crate::{
    Change, Error, Layout, Standing, Volume,
    drive::{Manner, View},
    limits::{MAX_SIZE, PIECES_AT_ONCE},
    protocol::{Check, Fault, Job},
    recover::Setback,
    volume::Admits,
};

/// The cells of one disk that had to be mended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Faults {
    /// Their bytes were not those of their versions.
    pub wrong: u64,
    /// They lacked a write that the disk had acknowledged.
    pub stale: u64,
}

/// What a sweep met.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Swept {
    /// The rows that it checked.
    pub rows: u64,
    /// Those of them that are damaged beyond mending.
    pub lost: u64,
}

/// Is told of the bytes of each batch of rows that a sweep has done, and may hold it to a pace.
#[async_trait]
pub trait Pacer: Sync {
    /// The sweep goes on when this returns.
    async fn swept(&self, _bytes: u64) {}
}

/// Full speed.
impl Pacer for () {}

impl Volume {
    /// Makes a column on a disk, unless it is there.
    pub async fn prepare(&self, disk: DiskId, column: usize) -> Result<(), Error> {
        let failed =
            |why: &dyn std::fmt::Display| Error::Unavailable(format!("disk {disk}: {why}"));
        let found = self.authority.disk(disk);
        let blocks = found.as_ref().and_then(|disk| disk.blocks());
        let blocks = blocks.ok_or_else(|| failed(&"it cannot keep volumes"))?;
        let id = self.view().layout.column_id(column);
        blocks.create_column(id, self.grid.shape()).await.map_err(|why| failed(&why))
    }

    /// Seats a returning or new disk in `column`. It gets every write from now on, and
    /// [`catch_up`](Self::catch_up) brings it the rest.
    pub async fn admit(&self, disk: DiskId, column: usize) -> Result<(), Error> {
        self.prepare(disk, column).await?;
        self.change(Change::Join { disk, column }).await.map(drop)
    }

    /// Brings the joining disks up to date, and makes them live unless a row is lost.
    pub async fn catch_up(&self, pacer: &dyn Pacer) -> Result<Swept, Error> {
        let mut joining = self.refresh().await?.seats;
        joining.retain(|seat| matches!(seat.standing, Standing::Joining { .. }));
        if joining.is_empty() {
            return Ok(Swept::default());
        }
        let any_left = |layout: &Layout| match joining.iter().any(|s| layout.seats.contains(s)) {
            true => Ok(()),
            false => Err(Error::Gone),
        };
        let swept = match self.sweep(Check::Versions, false, &any_left, pacer).await {
            // They have failed, or another sweep has promoted them.
            Err(Error::Gone) => return self.refresh().await.map(|_| Swept::default()),
            swept => swept?,
        };
        for seat in joining.iter().filter(|_| swept.lost == 0) {
            if let Standing::Joining { since } = seat.standing {
                self.change(Change::Promote { disk: seat.disk, since }).await?;
            }
        }
        Ok(swept)
    }

    /// Moves the disks to an epoch that no writer has, so that each must ask its authority again.
    pub async fn fence(&self) -> Result<(), Error> {
        self.list_rows(0, true).await?;
        self.change(Change::Pass { epoch: self.layout().epoch + 1 }).await?;
        self.list_rows(0, true).await.map(drop)
    }

    /// Finishes and settles every write that a disk still keeps a Δ for.
    pub async fn finish_writes(&self) -> Result<Swept, Error> {
        self.sweep(Check::Bytes, true, &|_: &Layout| Ok(()), &()).await
    }

    /// Checks every tag and every parity, and mends what is wrong. See [`Self::take_faults`].
    pub async fn scrub(&self, pacer: &dyn Pacer) -> Result<Swept, Error> {
        self.sweep(Check::Bytes, false, &|_: &Layout| Ok(()), pacer).await
    }

    /// The disks whose cells this writer has had to mend since the last call.
    pub fn take_faults(&self) -> BTreeMap<DiskId, Faults> {
        std::mem::take(&mut self.faults.lock())
    }

    pub(crate) fn note_fault(&self, disk: DiskId, row: u64, fault: Fault) {
        let mut all = self.faults.lock();
        let faults = all.entry(disk).or_default();
        *match fault {
            Fault::Wrong => &mut faults.wrong,
            Fault::Stale => &mut faults.stale,
        } += 1;
        let count = faults.wrong + faults.stale;
        if count.is_power_of_two() {
            let volume = self.view().layout.id;
            tracing::warn!(%volume, %disk, row, ?fault, count, "mended a disk's cell");
        }
    }

    async fn sweep(
        &self,
        check: Check,
        unsettled: bool,
        admits: &impl Admits,
        pacer: &dyn Pacer,
    ) -> Result<Swept, Error> {
        let (mut swept, mut from) = (Swept::default(), Some(0));
        while let Some(row) = from {
            let rows;
            (rows, from) = self.list_rows(row, unsettled).await?;
            let mut pieces = Vec::new();
            for rows in rows.chunks(self.rows_in_piece() as usize) {
                pieces.push(async move {
                    let mut jobs: Vec<_> = rows.iter().map(|&row| Job::check(row, check)).collect();
                    let lost = self.run(&mut jobs, admits, Manner::Usual).await?;
                    pacer.swept(rows.len() as u64 * self.grid.row_len()).await;
                    Ok(lost.len() as u64)
                });
            }
            let mut pieces = stream::iter(pieces).buffer_unordered(PIECES_AT_ONCE);
            while let Some(lost) = pieces.try_next().await? {
                swept.lost += lost;
            }
            swept.rows += rows.len() as u64;
        }
        self.close().await;
        Ok(swept)
    }

    /// Some rows from `from` on of which any disk has a cell, and where to go on. Listing also
    /// tells every disk the epoch, so no writer of an older one can add a row behind a sweep.
    pub(crate) async fn list_rows(
        &self,
        from: u64,
        unsettled: bool,
    ) -> Result<(Vec<u64>, Option<u64>), Error> {
        let mut trouble = None;
        loop {
            let view = self.view();
            match self.list_once(&view, from, unsettled).await {
                Ok(page) => return Ok(page),
                Err(setback) => self.recover(&view, setback, &mut trouble).await?,
            }
        }
    }

    async fn list_once(
        &self,
        view: &Arc<View>,
        from: u64,
        unsettled: bool,
    ) -> Result<(Vec<u64>, Option<u64>), Setback> {
        let (grid, all_rows) = (&self.grid, MAX_SIZE.div_ceil(self.grid.row_len()));
        let (epoch, cell) = (view.layout.epoch, grid.place(from, 0));
        let list = Op { epoch, cell, room: Room::Normal, action: Action::List { unsettled } };
        let asked = view.layout.seats.iter().map(|seat| seat.standing != Standing::Out);
        let ops = asked.map(|asked| vec![list.clone(); asked.into()]).collect();
        let (mut rows, mut end) = (BTreeSet::new(), all_rows);
        for outcome in view.exchange(ops).await?.into_iter().flatten() {
            if let Outcome::Listed { cells, next } = outcome {
                rows.extend(cells.iter().take(LIST_WINDOW as usize).map(|&at| grid.row_at(at)));
                // No honest disk stops sooner, and a liar must not hold the sweep in one place.
                end = next.map_or(end, |at| end.min(grid.rows_below(at.max(cell + LIST_WINDOW))));
            }
        }
        rows.retain(|row| (from..end).contains(row));
        Ok((rows.into_iter().collect(), (end < all_rows).then_some(end)))
    }
}
