//! The index and the stripes, as a bucket's leader uses them.

use std::collections::{BTreeMap, BTreeSet};

use async_trait::async_trait;
use bytes::Bytes;
use inkfish_shuffle::{Choice, Error, Host, Ledger, Read, Tick};
use inkfish_stripe::StripeId;
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::beneath;
use super::ledger::{self, Choose, Commit, Committed, Open, ReadLedger, ReadStripes};
use super::limits::{MAX_SPENT, REAP_AFTER, REAP_PATIENCE, WRITE_ATTEMPTS};
use crate::Store;
use crate::catalog::BucketId;

pub(super) struct StoreHost {
    store: Store,
    key: Bytes,
    slot_size: u32,
    generations: Mutex<BTreeMap<Tick, Vec<StripeId>>>,
    spent: mpsc::Sender<Vec<StripeId>>,
}

fn gone() -> Error {
    Error::Unavailable("it has been deleted".into())
}

impl StoreHost {
    pub(super) fn new(store: &Store, id: BucketId, slot_size: u32) -> StoreHost {
        let (spent, to_reap) = mpsc::channel(MAX_SPENT);
        store.spawn(store.clone().reap(id, to_reap));
        let generations = Mutex::default();
        StoreHost { store: store.clone(), key: ledger::key(id), slot_size, generations, spent }
    }

    /// The stripe that holds a slot, and the slot's offset in it.
    fn place(&self, generation: Tick, position: u32) -> Option<(StripeId, u32)> {
        let mut offset = position * self.slot_size;
        for stripe in self.generations.lock().get(&generation)? {
            match offset.checked_sub(stripe.size()) {
                Some(rest) => offset = rest,
                None => return Some((*stripe, offset)),
            }
        }
        None
    }

    /// Adds the generation of a committed tick, and gives the stripes that the tick used up.
    fn turn_over(&self, tick: Tick, stripes: Vec<StripeId>, ledger: &Ledger) -> Vec<StripeId> {
        let mut generations = self.generations.lock();
        generations.insert(tick, stripes);
        let live = generations.split_off(&ledger.live().start);
        std::mem::replace(&mut *generations, live).into_values().flatten().collect()
    }
}

#[async_trait]
impl Host for StoreHost {
    async fn open(&self) -> Result<Ledger, Error> {
        let open = Open { incarnation: self.store.identity.incarnation.0.into() };
        let opened = self.store.index.commit(&self.key, &open).await.map_err(beneath)?;
        let (ledger, stripes) = opened.ok_or_else(gone)?;
        self.store.refresh_layout().await.map_err(beneath)?;
        *self.generations.lock() = ledger.live().zip(stripes).collect();
        Ok(ledger)
    }

    async fn next_tick(&self) -> Result<Tick, Error> {
        let ledger = self.store.index.query(&self.key, &ReadLedger).await.map_err(beneath)?;
        Ok(ledger.ok_or_else(gone)?.next())
    }

    async fn choose(&self, tick: Tick, choice: Choice) -> Result<(Ledger, u64), Error> {
        let incarnation = self.store.identity.incarnation.0.into();
        let chosen =
            self.store.index.commit(&self.key, &Choose { incarnation, tick, choice }).await;
        chosen.map_err(beneath)?.ok_or_else(gone)
    }

    async fn read(&self, reads: Vec<Read>) -> Result<Vec<Bytes>, Error> {
        let places = reads.iter().flat_map(|read| {
            read.positions.iter().map(|position| self.place(read.generation, *position))
        });
        let places: Vec<_> = places
            .collect::<Option<_>>()
            .ok_or_else(|| Error::Unreadable("the index lacks one of its generations".into()))?;
        self.store.read_slots(self.slot_size, &places).await.map_err(beneath)
    }

    async fn commit(&self, tick: Tick, generation: Bytes) -> Result<Ledger, Error> {
        // This bounds the space. Waiting after the commit would keep its outcome from its clients.
        let room = timeout(REAP_PATIENCE, self.spent.reserve()).await.ok().and_then(Result::ok);
        let stalled =
            "the index's archive is behind, so no space can be freed; see `inkfish status`";
        let room = room.ok_or_else(|| Error::Unavailable(stalled.into()))?;
        for _ in 0..WRITE_ATTEMPTS {
            let written = self.store.write_slots(self.slot_size, generation.clone()).await;
            let commit = Commit { tick, stripes: written.map_err(beneath)? };
            let committed = self.store.index.commit(&self.key, &commit).await.map_err(beneath)?;
            if let Committed::Done(ledger) = committed {
                let spent = self.turn_over(tick, commit.stripes, &ledger);
                if !spent.is_empty() {
                    room.send(spent);
                }
                return Ok(ledger);
            }
            self.store.stripes.delete_stripes(&commit.stripes).await;
            if let Committed::Overtaken = committed {
                return Err(Error::Unavailable("another node has taken over its ticks".into()));
            }
            self.store.refresh_layout().await.map_err(beneath)?;
        }
        Err(Error::Unavailable("the cleaner kept overtaking its ticks".into()))
    }
}

impl Store {
    /// Deletes used-up generations, a few at a time. Those that a crash leaves go to the cleaner.
    async fn reap(self, id: BucketId, mut spent: mpsc::Receiver<Vec<StripeId>>) {
        let mut held = 0;
        while let Some(first) = spent.recv().await {
            let (mut batch, deadline) = (vec![first], Instant::now() + REAP_AFTER);
            while batch.len() < MAX_SPENT
                && let Ok(Some(next)) = timeout_at(deadline, spent.recv()).await
            {
                batch.push(next);
            }
            while let Err(error) = self.free_generations(id, &batch, &mut held).await {
                tracing::debug!(%error, "used-up generations could not be freed yet");
                sleep(REAP_AFTER).await;
            }
        }
    }

    /// Deletes generations that the index has stopped naming. `held` counts those that were kept,
    /// one after another, for a restored copy of the store.
    pub(crate) async fn free_generations(
        &self,
        id: BucketId,
        spent: &[Vec<StripeId>],
        held: &mut usize,
    ) -> Result<(), crate::Error> {
        // A restore from an archive that lacks the commit would need them. So would a range that
        // is revived without it, before the flush or during it.
        let key = ledger::key(id);
        let before = self.index.query(&key, &ReadStripes).await?;
        self.ring().flush_archive().await?;
        let live = self.index.query(&key, &ReadStripes).await?;
        let named: BTreeSet<_> = before.iter().chain(&live).flat_map(|(_, ids)| ids).collect();

        let (rights, mut free) = (self.fresh_rights().await?, Vec::new());
        for generation in spent.iter().filter(|ids| !ids.iter().any(|id| named.contains(id))) {
            let unclaimed = generation.iter().all(|id| rights.may_delete(id));
            let ours = generation.iter().all(|id| id.incarnation() == self.identity.incarnation);
            *held = if unclaimed { 0 } else { *held + usize::from(ours) };
            // A copy needs only those that were live when it was made. Later ones would fill the disks.
            if unclaimed || (ours && *held > live.len() + 2 * MAX_SPENT) {
                free.extend(generation);
            }
        }
        self.delete_slots(free).await;
        Ok(())
    }
}
