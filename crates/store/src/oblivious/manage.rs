//! Creating, growing, renewing and describing an oblivious bucket.

use std::collections::BTreeSet;

use inkfish_ring::NodeId;
use inkfish_shuffle::{Clock, Geometry, Ledger, Usage};
use inkfish_stripe::StripeId;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};

use super::Entrance;
use super::ledger::{self, Grow, ReadLedger, ReadStripes, Renew};
use super::limits::{CELL_LEN, RETRY_AFTER, SETTLE_PATIENCE};
use super::request::Request;
use crate::catalog::{Bucket, BucketId, Kind};
use crate::{Error, Progress, Store};

/// The shape and the clock of an oblivious bucket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ObliviousPlan {
    /// Its slots and generations.
    pub geometry: Geometry,
    /// What makes it tick.
    pub clock: Clock,
}

/// What an oblivious bucket gives and takes. Sizes are in bytes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ObliviousCost {
    /// What it holds. Each object takes a whole number of blocks.
    pub capacity: u64,
    /// The size of a block.
    pub block_size: u32,
    /// Slots that a tick reads from each generation.
    pub width: u32,
    /// How many generations there are.
    pub generations: u32,
    /// Room for keys and metadata.
    pub catalogue_room: u64,
    /// What it takes on the disks, with parity.
    pub space: u64,
    /// What a tick reads.
    pub read_per_tick: u64,
    /// What a tick writes, with parity.
    pub written_per_tick: u64,
    /// Ticks a second, under a steady clock.
    pub rate: Option<f64>,
    /// Under a steady clock, the cells that pass in a second, each way, between the leader and
    /// each other node.
    pub link_per_second: Option<u64>,
}

/// An oblivious bucket as it is now.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ObliviousStatus {
    /// Its shape.
    #[serde(flatten)]
    pub cost: ObliviousCost,
    /// The node that runs its ticks.
    pub leader: NodeId,
    /// Its ticks so far.
    pub ticks: u64,
    /// Bytes of its capacity that are taken.
    pub used: u64,
    /// Bytes of its room for keys and metadata that are taken.
    pub catalogue_used: u64,
}

impl Store {
    /// What a bucket with this plan would cost under the store's present code.
    pub fn oblivious_cost(&self, plan: ObliviousPlan) -> Result<ObliviousCost, Error> {
        let (geometry, code) = (plan.geometry, self.stripes.site()?.placement.code);
        let coded = |bytes: u64| bytes * code.width() as u64 / u64::from(code.k);
        Ok(ObliviousCost {
            capacity: geometry.capacity(),
            block_size: geometry.slot_size(),
            width: geometry.width(),
            generations: geometry.generations(),
            catalogue_room: geometry.catalogue_room(),
            space: coded(geometry.space()),
            read_per_tick: geometry.read_per_tick(),
            written_per_tick: coded(geometry.written_per_tick()),
            rate: match plan.clock {
                Clock::OnDemand => None,
                Clock::Steady(period) => Some(period.as_secs_f64().recip()),
            },
            link_per_second: plan
                .cell_interval()
                .map(|gap| (CELL_LEN as f64 / gap.as_secs_f64()) as u64),
        })
    }

    /// Refuses a plan for which the disks have no room. A bucket is then made with
    /// [`Store::create_bucket`], and writes its generations when it is first grown or used.
    pub async fn admit_oblivious(&self, plan: ObliviousPlan) -> Result<(), Error> {
        self.expect_space(None, plan.geometry).await
    }

    /// Raises an oblivious bucket's capacity, if it is not that already, and waits until all its
    /// generations are written. The bucket's leader finishes them even if nobody waits.
    pub async fn grow_oblivious(
        &self,
        bucket: &Bucket,
        capacity: u64,
        progress: &Progress,
    ) -> Result<ObliviousStatus, Error> {
        let entrance = self.entrance_of(bucket)?;
        let old = entrance.seat().await?.plan;
        let geometry =
            Geometry::new(capacity, old.geometry.slot_size().into(), old.geometry.width())?;
        let turn = self.oblivious.growing.lock().await;
        self.expect_space(Some(bucket.id), geometry).await?;
        self.index.commit(&ledger::key(bucket.id), &Grow { capacity }).await??;
        drop(turn);
        entrance.settle(progress).await?;
        entrance.status().await
    }

    /// Has the generations among `stripes` written anew, in the present code, and says whether there
    /// were any. Generations are never repacked, and an idle bucket would keep them for ever, so their
    /// buckets tick until they are used up.
    pub(crate) async fn renew_generations(
        &self,
        stripes: &[StripeId],
        progress: &Progress,
    ) -> Result<bool, Error> {
        let is_generation = |id: &&StripeId| id.kind() == inkfish_stripe::Kind::Generation;
        let unfit: BTreeSet<_> = stripes.iter().filter(is_generation).collect();
        if unfit.is_empty() {
            return Ok(false);
        }
        for bucket in self.catalog().await?.buckets() {
            let Kind::Oblivious(plan) = bucket.kind else { continue };
            // One bucket that cannot tick must not keep repair from the rest of the store.
            if let Err(error) = self.entrance(bucket.id, plan).renew(&unfit, progress).await {
                tracing::warn!(bucket = bucket.name, %error, "generations could not be renewed");
            }
        }
        Ok(true)
    }

    /// Describes an oblivious bucket.
    pub async fn oblivious_status(&self, bucket: &Bucket) -> Result<ObliviousStatus, Error> {
        self.entrance_of(bucket)?.status().await
    }

    fn entrance_of(&self, bucket: &Bucket) -> Result<Entrance, Error> {
        match bucket.kind {
            Kind::Oblivious(plan) => Ok(self.entrance(bucket.id, plan)),
            Kind::Ordinary => Err(Error::Refused(format!(
                "bucket {} is not oblivious, so it has no capacity",
                bucket.name
            ))),
        }
    }

    /// The bytes, before parity, that all buckets have yet to take if `own` gets this geometry.
    async fn space_to_come(&self, own: Option<BucketId>, geometry: Geometry) -> Result<u64, Error> {
        let mut bytes = if own.is_none() { geometry.space() } else { 0 };
        for bucket in self.catalog().await?.buckets() {
            let Kind::Oblivious(plan) = bucket.kind else { continue };
            let ledger = self.index.query(&ledger::key(bucket.id), &ReadLedger).await?;
            let ledger = ledger.unwrap_or_else(|| Ledger::new(plan.geometry, plan.clock, 0));
            let goal = if own == Some(bucket.id) { geometry } else { ledger.geometry() };
            bytes += ledger.space_short_of(goal);
        }
        Ok(bytes)
    }

    /// Ticks may use the disks' headroom, and a growth cannot be undone, so the room is checked first.
    async fn expect_space(&self, own: Option<BucketId>, geometry: Geometry) -> Result<(), Error> {
        let site = self.probe_disks().await?;
        self.stripes.admit()?;
        let usages = site
            .members
            .values()
            .filter(|disk| disk.is_up())
            .filter_map(|disk| disk.health().usage);
        let free: Vec<u64> = usages.map(|usage| usage.free).collect();
        let code = site.placement.code;
        let width = code.width().min(free.len()) as u64;
        // A stripe puts at most one shard on a disk, so a large disk cannot make up for small ones.
        // With disks down it has fewer data shards, and larger ones.
        let k = width.saturating_sub(code.m.into()).max(1);
        let most = self.space_to_come(own, geometry).await?.div_ceil(k);
        let needed = most * width;
        let usable = free.into_iter().map(|free| free.min(most)).sum::<u64>();
        if usable < needed {
            return Err(Error::Full(format!(
                "oblivious buckets would need {} MiB more on the disks that are up, and they can take {} MiB; ask for less capacity, or add disks",
                needed.div_ceil(1 << 20),
                usable >> 20
            )));
        }
        Ok(())
    }
}

impl Entrance {
    async fn seat(&self) -> Result<ledger::Seat, Error> {
        self.store.read_seat(self.id).await?;
        self.store.seat(self.id, self.plan).await
    }

    async fn ledger(&self) -> Result<Ledger, Error> {
        let ledger = self.store.index.query(&ledger::key(self.id), &ReadLedger).await?;
        ledger.ok_or_else(|| Error::Refused("the bucket has been deleted".into()))
    }

    async fn renew(&self, unfit: &BTreeSet<&StripeId>, progress: &Progress) -> Result<(), Error> {
        let (index, key) = (&self.store.index, ledger::key(self.id));
        let live = index.query(&key, &ReadStripes).await?;
        let newest = live.iter().rfind(|(_, stripes)| stripes.iter().any(|s| unfit.contains(s)));
        let Some((generation, _)) = newest else { return Ok(()) };
        index.commit(&key, &Renew(*generation)).await?;
        self.settle(progress).await
    }

    /// Waits for the ticks that create, grow or renew the bucket.
    async fn settle(&self, progress: &Progress) -> Result<(), Error> {
        self.ask(Request::Wake).await?;
        let (mut left, mut moved) = (self.ledger().await?.unsettled(), Instant::now());
        progress.begin("Writing generations", left);
        while left > 0 {
            sleep(RETRY_AFTER).await;
            let before = std::mem::replace(&mut left, self.ledger().await?.unsettled());
            if left < before {
                progress.advance(before - left);
                moved = Instant::now();
            } else if moved.elapsed() > SETTLE_PATIENCE {
                return Err(Error::Unavailable(format!(
                    "the bucket's ticks have stalled with {left} to go, and will go on when they can; see `inkfish status`"
                )));
            }
        }
        Ok(())
    }

    async fn status(&self) -> Result<ObliviousStatus, Error> {
        let usage: Usage = self.ask_for(Request::Usage).await?;
        let seat = self.seat().await?;
        Ok(ObliviousStatus {
            cost: self.store.oblivious_cost(seat.plan)?,
            leader: seat.leader,
            ticks: self.ledger().await?.next(),
            used: usage.slots * u64::from(seat.plan.geometry.slot_size()),
            catalogue_used: usage.catalogue,
        })
    }
}
