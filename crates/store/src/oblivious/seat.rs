//! Who leads each bucket.
//!
//! Every node reads all seats once a round, and checks that their leaders live. That is the same
//! traffic whatever is asked of the buckets. A node takes a seat whose leader has gone quiet, or
//! one from a node that has two more than it has.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::sync::Arc;

use bytes::Bytes;
use futures::future::join_all;
use inkfish_ring::{Entry, NodeId, Scan};
use inkfish_shuffle::Handle;
use parking_lot::Mutex;
use tokio::time::{sleep, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::host::StoreHost;
use super::ledger::{self, Destroy, ReadSeat, SEAT, Seat, Sit};
use super::limits::{IDLE_ROUND, MISSES, PING_PATIENCE, ROUND, SCAN_KEYS};
use super::{ObliviousPlan, PING};
use crate::catalog::BucketId;
use crate::index::decode;
use crate::{Error, Store};

/// The seats as this node last read them.
#[derive(Default)]
pub(super) struct Seats(Mutex<BTreeMap<BucketId, Known>>);

struct Known {
    seat: Seat,
    /// The running leader, if it is this node. Dropping the guard stops it.
    leading: Option<(Handle, DropGuard)>,
}

/// What the checks on one leader have found.
#[derive(Default)]
struct Pulse {
    boot: Option<u64>,
    misses: u32,
}

/// A leader's handle holds the store, which holds the handle. This lets go when the node stops.
struct Vacate(Store);

impl Drop for Vacate {
    fn drop(&mut self) {
        self.0.oblivious.seats.0.lock().clear();
    }
}

impl Seats {
    pub(super) fn get(&self, id: BucketId) -> Option<Seat> {
        Some(self.0.lock().get(&id)?.seat)
    }

    pub(super) fn handle(&self, id: BucketId) -> Option<Handle> {
        Some(self.0.lock().get(&id)?.leading.as_ref()?.0.clone())
    }

    fn all(&self) -> BTreeMap<BucketId, Seat> {
        self.0.lock().iter().map(|(id, known)| (*id, known.seat)).collect()
    }

    fn load(&self, node: NodeId) -> usize {
        self.0.lock().values().filter(|known| known.seat.leader == node).count()
    }
}

impl Store {
    /// A bucket's seat. One that has none yet is given to the node with the fewest.
    pub(super) async fn seat(&self, id: BucketId, plan: ObliviousPlan) -> Result<Seat, Error> {
        if let Some(seat) = self.oblivious.seats.get(id) {
            return Ok(seat);
        }
        if self.catalog().await?.bucket_by_id(id).is_none() {
            return Err(Error::Refused("the bucket has been deleted".into()));
        }
        self.read_seats().await?;
        let nodes = [self.ring().id()].into_iter().chain(self.ring().nodes());
        let leader = nodes.min_by_key(|node| self.oblivious.seats.load(*node));
        self.sit(id, leader.unwrap_or(self.ring().id()), plan, None).await
    }

    async fn sit(
        &self,
        id: BucketId,
        leader: NodeId,
        plan: ObliviousPlan,
        replacing: Option<u64>,
    ) -> Result<Seat, Error> {
        let sit = Sit { leader, plan, incarnation: self.identity.incarnation.0.into(), replacing };
        Ok(self.learn_seat(id, self.index.commit(&ledger::key(id), &sit).await?))
    }

    pub(super) async fn read_seat(&self, id: BucketId) -> Result<(), Error> {
        if let Some(seat) = self.index.query(&ledger::key(id), &ReadSeat).await? {
            self.learn_seat(id, seat);
        }
        Ok(())
    }

    async fn read_seats(&self) -> Result<(), Error> {
        let [from, to] = [0, u64::MAX].map(|id| Bound::Included(ledger::key(BucketId(id))));
        let mut next =
            Some(Scan { table: SEAT, from, after_row: None, to, limit: SCAN_KEYS, fold: None });
        while let Some(scan) = next {
            let page = self.ring().scan(scan).await?;
            for entry in page.entries {
                if let Entry::Row { key, value, .. } = entry
                    && let Some(id) = key.last_chunk()
                {
                    self.learn_seat(BucketId(u64::from_be_bytes(*id)), decode(&value)?);
                }
            }
            next = page.next;
        }
        Ok(())
    }

    /// Starts or stops leading as the seat says. Returns the newest seat known.
    fn learn_seat(&self, id: BucketId, seat: Seat) -> Seat {
        let mut seats = self.oblivious.seats.0.lock();
        let known = seats.entry(id).or_insert(Known { seat, leading: None });
        if seat.version > known.seat.version {
            known.seat = seat;
        }
        if known.seat.leader != self.ring().id() {
            known.leading = None;
        } else if known.leading.is_none() {
            let host = Arc::new(StoreHost::new(self, id, seat.plan.geometry.slot_size()));
            let (handle, lead) =
                inkfish_shuffle::start(host, seat.plan.clock, self.entropy.bytes());
            let deposed = CancellationToken::new();
            let lead = deposed.clone().run_until_cancelled_owned(lead);
            self.spawn(async { lead.await.unwrap_or(()) });
            known.leading = Some((handle, deposed.drop_guard()));
        }
        known.seat
    }

    /// Frees all that a deleted bucket had.
    pub(crate) async fn destroy_oblivious(&self, id: BucketId) -> Result<(), Error> {
        let stripes = self.index.commit(&ledger::key(id), &Destroy).await?;
        self.oblivious.seats.0.lock().remove(&id);
        self.free_generations(id, &[stripes], &mut 0).await
    }

    pub(super) fn watch_seats(self) -> impl Future<Output = ()> {
        let vacate = Vacate(self);
        async move {
            let (Vacate(store), mut pulses) = (&vacate, BTreeMap::new());
            loop {
                let round = store.round(&mut pulses).await;
                if let Err(error) = &round {
                    tracing::debug!(%error, "the seats of oblivious buckets could not be checked");
                }
                store.tend_links();
                let idle = round.is_ok() && store.oblivious.seats.0.lock().is_empty();
                sleep(if idle { IDLE_ROUND } else { ROUND }).await;
            }
        }
    }

    async fn round(&self, pulses: &mut BTreeMap<NodeId, Pulse>) -> Result<(), Error> {
        let (me, seats) = (self.ring().id(), &self.oblivious.seats);
        self.check_leaders(pulses).await;
        self.read_seats().await?;
        let known = seats.all();
        if known.is_empty() {
            return Ok(());
        }
        // A seat is made after its bucket, so one that a later catalog lacks has lost it.
        let catalog = self.catalog().await?;
        for (id, seat) in known {
            let dead = pulses.get(&seat.leader).is_some_and(|pulse| pulse.misses >= MISSES)
                || !self.ring().nodes().contains(&seat.leader);
            if catalog.bucket_by_id(id).is_none() {
                self.destroy_oblivious(id).await?;
            } else if seat.leader != me && (dead || seats.load(seat.leader) > seats.load(me) + 1) {
                self.sit(id, me, seat.plan, Some(seat.version)).await?;
            }
        }
        Ok(())
    }

    async fn check_leaders(&self, pulses: &mut BTreeMap<NodeId, Pulse>) {
        let leaders = self.oblivious.seats.all().into_values().map(|seat| seat.leader);
        let leaders: BTreeSet<_> = leaders.filter(|node| *node != self.ring().id()).collect();
        pulses.retain(|node, _| leaders.contains(node));
        let ping = |node: NodeId| async move {
            let reply = timeout(PING_PATIENCE, self.ring().call(node, PING, Bytes::new())).await;
            (node, reply.ok().and_then(Result::ok).and_then(|reply| decode::<u64>(&reply).ok()))
        };
        for (node, boot) in join_all(leaders.into_iter().map(ping)).await {
            let pulse = pulses.entry(node).or_default();
            if boot.zip(pulse.boot).is_some_and(|(new, old)| new != old) {
                self.oblivious.links.reset(node);
            }
            pulse.boot = boot.or(pulse.boot);
            pulse.misses = if boot.is_some() { 0 } else { pulse.misses + 1 };
        }
    }

    /// Keeps the links between each bucket's leader and the other nodes, and no others.
    fn tend_links(&self) {
        let (me, nodes, seats) =
            (self.ring().id(), self.ring().nodes(), self.oblivious.seats.all());
        let leader = |id| seats.get(&id).map(|seat: &Seat| seat.leader);
        let wanted = |(id, node)| {
            node != me && nodes.contains(&node) && [Some(me), Some(node)].contains(&leader(id))
        };
        self.oblivious
            .links
            .fail(|(id, node)| self.oblivious.seats.get(id).is_none_or(|s| s.leader != node));
        self.oblivious.links.prune(|id| self.oblivious.seats.get(id).is_some(), wanted);
        for (id, _) in seats.iter().filter(|(_, seat)| seat.plan.cell_interval().is_some()) {
            let routes = nodes.iter().map(|node| (*id, *node));
            routes.filter(|route| wanted(*route)).for_each(|route| self.cover(route));
        }
    }
}
