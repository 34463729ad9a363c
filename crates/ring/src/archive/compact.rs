//! Snapshots, and keeping the archive in proportion to the index.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use tokio::time::Instant;

use super::journal::Effect;
use super::record::{BatchWriter, Claims};
use super::round::Window;
use crate::clock::Timestamp;
use crate::error::Error;
use crate::interval::Interval;
use crate::limits::{ARCHIVE_SLACK, DOWN_AFTER, RECORD_WEIGHT, WEIGH_EVERY};
use crate::node::Node;
use crate::node::replica::Replica;
use crate::raft::Applied;
use crate::raft::state_machine::View;
use crate::range::apply::Op;
use crate::route::Ask;

impl Node {
    /// Writes all of a range's rows, at a time above any that has been claimed for it.
    pub(crate) async fn archive_snapshot(
        &self,
        replica: &Replica,
    ) -> Result<(Timestamp, Arc<Applied>), Error> {
        let _writing = self.archiver.snapshots.acquire().await;
        replica.commit(Op::Tick).await?;
        let view = replica.state.view().ok_or_else(|| Error::unavailable("the replica is gone"))?;
        let range = &view.applied.range;
        if !range.interval.is_empty() {
            self.write_snapshot(&view, range.interval.clone(), range.clock).await?;
        }
        Ok((range.clock, view.applied))
    }

    /// Starts the archive of a range again, when its leader lacks the effects to go on with.
    pub(crate) async fn rebase(&self, replica: &Replica) -> Result<(), Error> {
        let (upto, applied) = self.archive_snapshot(replica).await?;
        replica
            .commit(Op::Archived { epoch: applied.range.epoch, upto, rebased: true })
            .await
            .map(drop)
    }

    /// Archives what a range owned before a handoff, up to the Accept. Returns false if this
    /// replica lacks the effects.
    pub(crate) async fn archive_seam(
        &self,
        replica: &Replica,
        before: &Interval,
        upto: Timestamp,
    ) -> Result<bool, Error> {
        if before.is_empty() {
            return Ok(true);
        }
        let applied = replica.current();
        let Some(since) = applied.range.archived else { return Ok(false) };
        let Some(effects) = replica.state.journal.lock().window(since, upto) else {
            return Ok(false);
        };
        let window =
            Window { interval: before.clone(), since, effects, floors: applied.range.floors };
        self.write_windows(vec![window], upto).await?;
        Ok(true)
    }

    pub(crate) async fn write_snapshot(
        &self,
        view: &View,
        interval: Interval,
        at: Timestamp,
    ) -> Result<(), Error> {
        let mut batch = BatchWriter::new(&*self.archiver.archive, self.random());
        let written = async {
            self.vet_archive().await?;
            for rows in view.chunks(interval.clone()) {
                for row in rows? {
                    batch.push(&Effect { at: Timestamp(0), row }).await?;
                }
                tokio::task::yield_now().await;
            }
            let floors = view.applied.range.floors;
            batch.finish(Claims { upto: at, spans: vec![(interval, None)], floors }).await
        };
        self.archiver.note(written.await).map(drop)
    }

    /// Several may run at once: each deletes only records that were there before its own snapshots,
    /// so those of the last to list stay.
    pub(crate) async fn compact_archive(self: &Arc<Node>) -> Result<(), Error> {
        // Otherwise the latest effects would be kept twice, in a window and in the snapshots.
        self.flush_archive(Timestamp(0)).await?;
        let old = self.archiver.archive.list().await?;
        self.ask_each(Interval::all(), Ask::Snapshot).await?;
        self.flush_archive(self.clock.last()).await?;
        let old: Vec<_> = old.into_iter().map(|(id, _)| id).collect();
        self.archiver.archive.delete(&old).await
    }

    /// The steward weighs the archive when much has been added, or now and then if anything has.
    pub(crate) async fn keep_archive_small(self: Arc<Node>) {
        let (mut weighed, mut written, mut room) = (Instant::now(), 0, ARCHIVE_SLACK);
        loop {
            tokio::time::sleep(DOWN_AFTER).await;
            let added = self.archiver.written.load(Ordering::Relaxed) - written;
            if (added > room || (added > 0 && weighed.elapsed() > WEIGH_EVERY)) && self.is_steward()
            {
                (weighed, written) = (Instant::now(), written + added);
                match self.weigh_archive().await {
                    Ok(left) => room = left.max(ARCHIVE_SLACK / 8),
                    Err(error) => tracing::warn!("cannot compact the index's archive: {error}"),
                }
            }
        }
    }

    /// Compacts if that is due. Returns how much may be added before it is next.
    async fn weigh_archive(self: &Arc<Node>) -> Result<u64, Error> {
        let records = self.archiver.archive.list().await?;
        let weight: u64 = records.iter().map(|(_, len)| RECORD_WEIGHT.max(*len)).sum();
        let census = self.census(false).await;
        let index: u64 = census.ranges().iter().map(|range| RECORD_WEIGHT.max(range.bytes)).sum();
        match (2 * index + ARCHIVE_SLACK).checked_sub(weight) {
            Some(left) => Ok(left),
            None => self.compact_archive().await.map(|()| index + ARCHIVE_SLACK),
        }
    }
}
