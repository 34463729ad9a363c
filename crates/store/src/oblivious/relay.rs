//! Relays: a tick's reads, and then its writes, are shared among nodes drawn at random, so that
//! no one node's path to the disks carries it all.
//!
//! A relay opens and seals the slots itself. Its jobs have sizes that follow from the geometry.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use futures::future::try_join_all;
use futures::{StreamExt, TryStreamExt, stream};
use inkfish_disk::{DiskId, Room};
use inkfish_ring::NodeId;
use inkfish_stripe::{Epoch, Kind, StripeId};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::RELAY;
use super::limits::{MAX_JOB, READS_AT_ONCE, RELAY_PATIENCE, RELAY_SHUNNED, RELAYS};
use crate::index::{decode, encode};
use crate::{Error, Store};

/// The nodes that have failed as relays, each with the time until which it is not drawn.
#[derive(Default)]
pub(super) struct Relays(Mutex<BTreeMap<NodeId, Instant>>);

#[derive(Serialize, Deserialize)]
enum Work {
    /// Gives the slots at these offsets.
    Read(Vec<(StripeId, [u8; 4])>),
    /// Gives the id of the new stripe.
    Write(Bytes),
    /// Fails unless every shard is gone.
    Delete(Vec<StripeId>),
}

#[derive(Serialize, Deserialize)]
struct Job {
    /// The leader's. A relay that knows only an earlier layout catches up first.
    epoch: Epoch,
    /// The disks that the leader reaches. A relay that does not reach them all declines.
    disks: BTreeSet<DiskId>,
    slot_size: u32,
    work: Work,
}

type Outcome = Result<Vec<Bytes>, Error>;

/// How many of `slots` go into each of at least `jobs` jobs.
fn share(slot_size: u32, slots: usize, jobs: usize) -> usize {
    slots.div_ceil(slots.div_ceil(MAX_JOB / slot_size as usize).max(jobs)).max(1)
}

impl Store {
    /// Reads one slot at each place.
    pub(super) async fn read_slots(&self, slot_size: u32, places: &[(StripeId, u32)]) -> Outcome {
        let shares = places.chunks(share(slot_size, places.len(), RELAYS));
        let fixed = |(stripe, offset): &(StripeId, u32)| (*stripe, offset.to_be_bytes());
        let work = shares.map(|share| Work::Read(share.iter().map(fixed).collect())).collect();
        let outcomes = self.relay_all(slot_size, work).await?;
        Ok(outcomes.into_iter().collect::<Result<Vec<_>, _>>()?.concat())
    }

    /// Writes slots as one or more stripes.
    pub(super) async fn write_slots(
        &self,
        slot_size: u32,
        slots: Bytes,
    ) -> Result<Vec<StripeId>, Error> {
        let jobs = self.ring().nodes().len().clamp(1, RELAYS);
        let len = share(slot_size, slots.len() / slot_size as usize, jobs) * slot_size as usize;
        let work = slots.chunks(len).map(|share| Work::Write(slots.slice_ref(share))).collect();
        let outcomes = self.relay_all(slot_size, work).await?;
        let written = outcomes.iter().flatten().flatten().map(|id| decode(id));
        let written = written.collect::<Result<Vec<_>, _>>()?;
        let Some(error) = outcomes.into_iter().find_map(Result::err) else { return Ok(written) };
        // The tick is tried until it succeeds, and must not leave a part of itself each time.
        self.delete_slots(written).await;
        Err(error)
    }

    /// Deletes whole stripes. Relays may have written to disks that this node does not reach.
    pub(super) async fn delete_slots(&self, stripes: Vec<StripeId>) {
        let Ok(site) = self.stripes.site() else { return };
        let job = Job {
            epoch: site.epoch,
            disks: BTreeSet::new(),
            slot_size: 0,
            work: Work::Delete(stripes),
        };
        if self.work(&job).await.is_ok() {
            return;
        }
        for relay in self.draw().into_iter().filter(|node| *node != self.ring().id()).take(RELAYS) {
            if self.ask_relay(relay, &job).await.is_ok() {
                return;
            }
        }
    }

    async fn relay_all(&self, slot_size: u32, work: Vec<Work>) -> Result<Vec<Outcome>, Error> {
        let site = self.stripes.site()?;
        let disks: BTreeSet<_> =
            site.members.keys().copied().filter(|id| site.is_up(*id)).collect();
        let relays = self.draw().into_iter().take(RELAYS).cycle();
        let jobs = work.into_iter().zip(relays).map(|(work, relay)| {
            let job = Job { epoch: site.epoch, disks: disks.clone(), slot_size, work };
            AbortOnDropHandle::new(tokio::spawn(self.clone().relay(relay, job)))
        });
        try_join_all(jobs).await.map_err(|error| Error::Unavailable(error.to_string()))
    }

    /// The nodes that are not shunned, in a random order. This one never is.
    fn draw(&self) -> Vec<NodeId> {
        let mut shunned = self.oblivious.relays.0.lock();
        shunned.retain(|_, until| *until > Instant::now());
        let nodes: BTreeSet<_> =
            self.ring().nodes().into_iter().chain([self.ring().id()]).collect();
        let mut nodes: Vec<_> =
            nodes.into_iter().filter(|node| !shunned.contains_key(node)).collect();
        nodes.sort_by_cached_key(|_| self.entropy.number());
        nodes
    }

    /// Has `relay` do the job, or else another, until no node is left to try. The leader is a relay
    /// like any other: it may be the one that has lost its way to the disks.
    async fn relay(self, mut relay: NodeId, job: Job) -> Outcome {
        let mut tried = BTreeSet::new();
        loop {
            let outcome = match relay == self.ring().id() {
                true => self.work(&job).await,
                false => self.ask_relay(relay, &job).await.inspect_err(|_| {
                    self.oblivious.relays.0.lock().insert(relay, Instant::now() + RELAY_SHUNNED);
                }),
            };
            let Err(error) = &outcome else { return outcome };
            tried.insert(relay);
            let Some(next) = self.draw().into_iter().find(|node| !tried.contains(node)) else {
                return outcome;
            };
            tracing::info!(%relay, %error, "a relay failed, so another is drawn");
            relay = next;
        }
    }

    async fn ask_relay(&self, relay: NodeId, job: &Job) -> Outcome {
        let reply = self.ring().call(relay, RELAY, encode(job).into());
        let late = |_| Error::Unavailable(format!("relay {relay} did not answer in time"));
        decode::<Outcome>(&timeout(RELAY_PATIENCE, reply).await.map_err(late)??)?
    }

    pub(super) async fn answer_as_relay(&self, request: &[u8]) -> Bytes {
        let outcome = async {
            let job: Job = decode(request)?;
            if !self.stripes.site().is_ok_and(|site| site.epoch >= job.epoch) {
                self.refresh_layout().await?;
            }
            let (site, me) = (self.stripes.site()?, self.ring().id());
            match job.disks.iter().find(|disk| !site.is_up(**disk)) {
                Some(disk) => {
                    Err(Error::Unavailable(format!("node {me} cannot reach disk {disk}")))
                }
                None => self.work(&job).await,
            }
        };
        encode::<Outcome>(&outcome.await).into()
    }

    async fn work(&self, job: &Job) -> Outcome {
        match &job.work {
            Work::Read(places) => {
                let reads = stream::iter(places.clone()).map(|(stripe, offset)| {
                    let offset = u32::from_be_bytes(offset);
                    self.read_stripe(stripe, offset..offset.saturating_add(job.slot_size))
                });
                Ok(reads.buffered(READS_AT_ONCE).try_collect().await?)
            }
            // A tick frees as much as it writes, and without ticks nothing could be read or deleted.
            Work::Write(slots) => {
                let (kind, pieces) = (Kind::Generation, std::slice::from_ref(slots));
                let id = self.stripes.write(kind, job.slot_size, pieces, Room::Headroom).await?;
                Ok(vec![encode(&id).into()])
            }
            Work::Delete(stripes) => match self.stripes.delete_stripes(stripes).await {
                true => Ok(Vec::new()),
                false => Err(Error::Unavailable("a disk cannot be reached".into())),
            },
        }
    }
}
