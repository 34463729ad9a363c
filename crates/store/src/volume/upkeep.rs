//! Keeping volumes whole: which disks should have seats, and the sweeps that fill them.

use std::collections::BTreeMap;
use std::time::Duration;

use futures::future::join_all;
use inkfish_disk::DiskId;
use inkfish_volume::{Change, Pacer, Seat, Standing, Volume};
use tokio::time::{Instant, sleep};

use super::limits::{MAX_RETRY, WATCH_EVERY};
use super::record::{Column, Forget, List, Record, volumes_key};
use crate::{Error, Store};

impl Store {
    /// Takes disks back into their volumes soon after they return. A writer may evict a disk that
    /// this node never saw down, so this cannot wait for a repair to be due.
    pub(crate) async fn watch_volumes(self) {
        let mut retries = BTreeMap::new();
        loop {
            sleep(WATCH_EVERY).await;
            if self.upkeep.pace.background
                && self.ring().leads(&volumes_key())
                && let Err(error) = self.take_back_disks(&mut retries).await
            {
                tracing::debug!(%error, "volumes could not be tended");
            }
        }
    }

    /// `retries` has, for each volume that needed this lately, when it did and how long to wait.
    async fn take_back_disks(
        &self,
        retries: &mut BTreeMap<String, (Instant, Duration)>,
    ) -> Result<(), Error> {
        retries.retain(|_, (at, wait)| at.elapsed() < *wait * 4);
        let site = self.stripes.site()?;
        let behind = |seat: &Seat| !seat.is_live() && site.is_up(seat.disk);
        for record in self.own_volumes().await? {
            let last = retries.get(&record.name).copied();
            if record.layout.seats.iter().any(behind)
                && last.is_none_or(|(at, wait)| at.elapsed() > wait)
            {
                let volume = self.volume_of(&record)?;
                let lost_rows = self.reseat(&volume, self.upkeep.pace.dead_after, &()).await;
                tracing::info!(volume = record.name, ?lost_rows, "took disks back into a volume");
                let wait = last.map_or(WATCH_EVERY, |(_, wait)| MAX_RETRY.min(wait * 2));
                retries.insert(record.name, (Instant::now(), wait));
            }
        }
        self.drop_retired_columns().await
    }

    /// The volumes that this store may change.
    pub(super) async fn own_volumes(&self) -> Result<Vec<Record>, Error> {
        let (mut records, _) = self.index.query(&volumes_key(), &List).await?;
        records.retain(|record| !self.only_borrows(record));
        Ok(records)
    }

    /// Evicts the dead, readmits those that are back, and finds a disk for each column whose own
    /// is dead, removed, leaving or unable to catch up. Returns how many rows are lost.
    pub(super) async fn reseat(
        &self,
        volume: &Volume,
        dead_after: Duration,
        pacer: &dyn Pacer,
    ) -> Result<u64, Error> {
        let (plan, site) = (self.layout.plan()?, self.stripes.site()?);
        let is_out = |seat: &Seat| seat.standing == Standing::Out;
        // A writer notices that a disk is away before this node does.
        let probe_those_out = async || {
            let out = volume.layout().seats.into_iter().filter(is_out);
            join_all(out.filter_map(|seat| Some(site.members.get(&seat.disk)?.probe()))).await;
        };
        probe_those_out().await;
        let is_dead = |disk: DiskId| {
            let down = site.members.get(&disk).map(|member| member.health().down);
            down.is_none_or(|down| down.is_some_and(|(since, _)| since.elapsed() >= dead_after))
        };
        let stays = |disk: DiskId| plan.disk(disk).is_some_and(|record| !record.leaving);
        let is_behind = |seat: &Seat| is_out(seat) && site.is_up(seat.disk);

        let layout = volume.layout();
        let counted = layout.seats.iter().filter(|seat| seat.standing != Standing::Out);
        let disks: Vec<_> = counted.map(|seat| seat.disk).filter(|disk| is_dead(*disk)).collect();
        if !disks.is_empty() {
            volume.change(Change::Evict { epoch: layout.epoch, disks }).await?;
        }
        for seat in volume.layout().seats {
            if !seat.is_live() && !stays(seat.disk) {
                volume.change(Change::Vacate { disk: seat.disk }).await?;
            } else if is_behind(&seat) {
                admit(volume, seat.disk, seat.column).await;
            }
        }
        let is_going = |seat: &Seat| is_dead(seat.disk) || !stays(seat.disk);
        self.seat_spares(volume, is_going).await?;
        let lost = volume.catch_up(pacer).await?.lost;
        probe_those_out().await;
        // One that answers and is still out has had its try: it is too small, or takes no writes.
        if !volume.layout().seats.iter().any(is_behind) {
            return Ok(lost);
        }
        self.seat_spares(volume, |seat| is_going(seat) || is_behind(seat)).await?;
        Ok(lost.max(volume.catch_up(pacer).await?.lost))
    }

    /// Seats another disk in each column that has only `hopeless` ones.
    async fn seat_spares(
        &self,
        volume: &Volume,
        hopeless: impl Fn(&Seat) -> bool,
    ) -> Result<(), Error> {
        for column in 0..volume.layout().code.disks() {
            let seats = volume.layout().seats;
            let (own, others): (Vec<&Seat>, Vec<_>) =
                seats.iter().partition(|s| s.column == column);
            if own.into_iter().all(&hopeless) {
                let taken: Vec<_> = seats.iter().map(|seat| seat.disk).collect();
                let neighbours: Vec<_> = others.iter().map(|seat| seat.disk).collect();
                if let Some(spare) = self.spare_disk(&taken, &neighbours)? {
                    admit(volume, spare, column).await;
                }
            }
        }
        Ok(())
    }

    /// Deletes the columns that no layout names, from the disks that are there.
    pub(super) async fn drop_retired_columns(&self) -> Result<(), Error> {
        // To the original of a restored store, they may be in use again.
        if !self.is_confirmed() {
            return Ok(());
        }
        let (records, mut retired) = self.index.query(&volumes_key(), &List).await?;
        let has_moved = |column: &Column| records.iter().any(|record| record.owns(column));
        if retired.iter().any(has_moved) {
            // A restore from before the move would look for the column where it was.
            let is_archived = self.ring().flush_archive().await.is_ok();
            let (_, still) = self.index.query(&volumes_key(), &List).await?;
            retired.retain(|column| still.contains(column) && (is_archived || !has_moved(column)));
        }
        let plan = self.layout.plan()?;
        let gone = async |column: Column| {
            (plan.disk(column.disk).is_none() || self.delete_column(&column).await)
                .then_some(column)
        };
        let gone: Vec<_> =
            join_all(retired.into_iter().map(gone)).await.into_iter().flatten().collect();
        if !gone.is_empty() {
            self.index.commit(&volumes_key(), &Forget(gone)).await?;
        }
        Ok(())
    }

    /// Whether the column is gone.
    pub(super) async fn delete_column(&self, column: &Column) -> bool {
        let up = self.stripes.site().is_ok_and(|site| site.is_up(column.disk));
        match self.disk_for_volumes(column.disk).filter(|_| up).as_ref().and_then(|d| d.blocks()) {
            Some(blocks) => blocks.delete_column(column.id).await.is_ok(),
            None => false,
        }
    }
}

/// A disk that cannot be seated now is tried again by the next pass.
async fn admit(volume: &Volume, disk: DiskId, column: usize) {
    if let Err(error) = volume.admit(disk, column).await {
        tracing::warn!(volume = %volume.layout().id, %error, "a disk could not join");
    }
}
