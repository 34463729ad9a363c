//! The way to one disk. Operations that arrive together share a call, and so a sync.

use std::{collections::VecDeque, sync::Arc};

use futures::future::try_join_all;
use inkfish_disk::{
    Disk, Error,
    blocks::{Op, Outcome, Shape, VolumeId, limits::MAX_OPS},
};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::limits::{CALLS_AT_ONCE, SETTLE_DELAY};

type Reply = Result<Vec<Outcome>, Error>;

pub(crate) struct Lane {
    disk: Option<Arc<dyn Disk>>,
    volume: VolumeId,
    shape: Shape,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Bounded by the requests under way, each of which waits for its parcels.
    queue: VecDeque<Parcel>,
    calls: usize,
    timer_set: bool,
}

struct Parcel {
    ops: Vec<Op>,
    reply: Option<oneshot::Sender<Reply>>,
}

/// What is left of the bounds on one call.
struct Allowance {
    ops: usize,
    blocks: usize,
}

impl Allowance {
    fn of_call(shape: Shape) -> Self {
        Self { ops: MAX_OPS, blocks: shape.max_blocks() }
    }

    /// Counts `ops` in, if they fit.
    fn take(&mut self, ops: &[Op]) -> bool {
        let blocks = ops.iter().map(|op| op.action.blocks()).sum();
        let left = self.ops.checked_sub(ops.len()).zip(self.blocks.checked_sub(blocks));
        left.map(|(ops, blocks)| *self = Self { ops, blocks }).is_some()
    }
}

impl Lane {
    pub(crate) fn new(disk: Option<Arc<dyn Disk>>, volume: VolumeId, shape: Shape) -> Arc<Self> {
        Arc::new(Self { disk, volume, shape, state: Mutex::default() })
    }

    pub(crate) fn leads_to(&self, disk: &Arc<dyn Disk>) -> bool {
        self.disk.as_ref().is_some_and(|own| Arc::ptr_eq(own, disk))
    }

    /// Gives an outcome for each operation: stale, full, or one that its action allows.
    pub(crate) async fn call(self: &Arc<Self>, ops: Vec<Op>) -> Reply {
        let parcels = self.parcels(ops).map(|ops| {
            let (reply, replied) = oneshot::channel();
            self.state.lock().queue.push_back(Parcel { ops, reply: Some(reply) });
            self.wake();
            async { replied.await.unwrap_or_else(|_| Err(Error::Down("stopping".into()))) }
        });
        Ok(try_join_all(parcels).await?.into_iter().flatten().collect())
    }

    /// Sends operations with the next call, or alone after a while, and ignores their outcomes.
    pub(crate) fn post(self: &Arc<Self>, ops: Vec<Op>) {
        let mut state = self.state.lock();
        state.queue.extend(self.parcels(ops).map(|ops| Parcel { ops, reply: None }));
        if !state.queue.is_empty() && !std::mem::replace(&mut state.timer_set, true) {
            let lane = self.clone();
            tokio::spawn(async move {
                tokio::time::sleep(SETTLE_DELAY).await;
                lane.state.lock().timer_set = false;
                lane.wake();
            });
        }
    }

    /// Sends what was posted without further delay.
    pub(crate) async fn flush(&self) {
        while let Some(parcels) = self.take(false) {
            self.deliver(parcels).await;
        }
    }

    fn parcels(&self, mut ops: Vec<Op>) -> impl Iterator<Item = Vec<Op>> {
        let shape = self.shape;
        std::iter::from_fn(move || {
            let mut left = Allowance::of_call(shape);
            let fitting = ops.chunks(1).take_while(|op| left.take(op)).count();
            let rest = ops.split_off(fitting);
            Some(std::mem::replace(&mut ops, rest)).filter(|ops| !ops.is_empty())
        })
    }

    fn wake(self: &Arc<Self>) {
        let mut state = self.state.lock();
        if state.calls < CALLS_AT_ONCE && !state.queue.is_empty() {
            state.calls += 1;
            let lane = self.clone();
            tokio::spawn(async move {
                while let Some(parcels) = lane.take(true) {
                    lane.deliver(parcels).await;
                }
            });
        }
    }

    /// As many parcels as fit in a call. With none, a task that was `counted` in `calls` ends.
    fn take(&self, counted: bool) -> Option<Vec<Parcel>> {
        let (mut state, mut left, mut parcels) =
            (self.state.lock(), Allowance::of_call(self.shape), vec![]);
        while let Some(parcel) = state.queue.pop_front_if(|parcel| left.take(&parcel.ops)) {
            parcels.push(parcel);
        }
        state.calls -= usize::from(counted && parcels.is_empty());
        Some(parcels).filter(|parcels| !parcels.is_empty())
    }

    async fn deliver(&self, mut parcels: Vec<Parcel>) {
        let ops = parcels.iter().flat_map(|parcel| parcel.ops.iter().cloned()).collect();
        let mut outcomes = self.apply(ops).await.map(Vec::into_iter);
        if outcomes.is_err() {
            // Those behind would each wait for the same dead disk in turn.
            parcels.extend(self.state.lock().queue.drain(..));
        }
        for Parcel { ops, reply } in parcels {
            let own = outcomes.as_mut().map_err(|why| why.clone());
            let own = own.and_then(|all| self.checked(&ops, all.take(ops.len()).collect()));
            _ = reply.map(|reply| reply.send(own));
        }
    }

    async fn apply(&self, ops: Vec<Op>) -> Reply {
        let blocks = self.disk.as_deref().and_then(Disk::blocks);
        let blocks = blocks.ok_or_else(|| Error::Down("the store has no such disk".into()))?;
        blocks.apply(self.volume, ops).await.map_err(|why| match why {
            Error::NotFound => Error::Down("it has lost the volume's files".into()),
            why => why,
        })
    }

    fn checked(&self, ops: &[Op], outcomes: Vec<Outcome>) -> Reply {
        let fits = |(op, outcome): (&Op, &Outcome)| match outcome {
            Outcome::Stale(epoch) => *epoch > op.epoch,
            Outcome::Full => op.action.takes_room(),
            outcome => op.action.allows(outcome, self.shape),
        };
        if outcomes.len() == ops.len() && ops.iter().zip(&outcomes).all(fits) {
            return Ok(outcomes);
        }
        Err(Error::Down("its answer does not fit the question".into()))
    }
}
