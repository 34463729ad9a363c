//! A bucket's item in the index: who leads it, its ledger, and its generations' stripes.
//!
//! A tick commits one [`Choose`] and one [`Commit`], whose sizes follow from the geometry alone.

use std::ops::Bound;

use bytes::Bytes;
use inkfish_ring::{Fault, Item, ItemMut, NodeId, Table};
use inkfish_shuffle::{Choice, Ledger, Tick};
use inkfish_stripe::{Extent, StripeId};
use serde::{Deserialize, Serialize};

use super::ObliviousPlan;
use crate::body::{Body, Claim, Piece};
use crate::catalog::BucketId;
use crate::index::{Command, Query, Registry, decode, encode, get_row, own_key};

/// The empty row -> [`Seat`].
pub(super) const SEAT: Table = Table(41);
/// The empty row -> [`Ledger`].
const LEDGER: Table = Table(42);
/// A tick -> [`Generation`].
const GENERATIONS: Table = Table(43);

pub(crate) fn register(registry: &mut Registry) {
    registry.command::<Sit>().command::<Open>().command::<Choose>().command::<Commit>();
    registry.command::<Grow>().command::<Renew>().command::<Destroy>();
    registry.query::<ReadSeat>().query::<ReadLedger>().query::<ReadStripes>();
}

/// The items of all oblivious buckets lie together, so that one short scan finds every seat.
pub(super) fn key(id: BucketId) -> Bytes {
    [&own_key("oblivious/")[..], &id.0.to_be_bytes()].concat().into()
}

/// Which node runs a bucket's ticks, with what the others must know to reach it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Seat {
    /// Rises with every change to the seat.
    pub(super) version: u64,
    pub(super) leader: NodeId,
    /// With the geometry that the bucket has grown to.
    pub(super) plan: ObliviousPlan,
}

#[derive(Serialize, Deserialize)]
struct Generation {
    stripes: Vec<StripeId>,
    /// Keeps the stripes from the cleaner.
    body: Body,
}

fn generations(item: &dyn Item) -> Result<Vec<(Bytes, Generation)>, Fault> {
    let rows = item.rows(GENERATIONS, Bound::Unbounded, Bound::Unbounded, usize::MAX)?;
    rows.into_iter().map(|(row, value)| Ok((row, decode(&value)?))).collect()
}

/// Changes whenever the item may have lost commits: at a restore, or when its range is revived.
fn life(item: &dyn Item, incarnation: u64) -> u64 {
    incarnation ^ item.floor(inkfish_ring::Floor::REVIVED)
}

/// Changes the ledger, and returns it. `None` if the bucket is gone.
fn amend(
    item: &mut dyn ItemMut,
    change: impl FnOnce(&mut Ledger),
) -> Result<Option<Ledger>, Fault> {
    let Some(mut ledger) = get_row(item, LEDGER, &[])? else { return Ok(None) };
    change(&mut ledger);
    item.put(LEDGER, &[], &encode(&ledger))?;
    Ok(Some(ledger))
}

/// Founds a bucket under `leader`, or else hands it to `leader` if its seat is at `replacing`.
#[derive(Serialize, Deserialize)]
pub(super) struct Sit {
    pub(super) leader: NodeId,
    pub(super) plan: ObliviousPlan,
    pub(super) incarnation: u64,
    pub(super) replacing: Option<u64>,
}

impl Command for Sit {
    const TAG: u16 = 300;
    type Reply = Seat;

    fn apply(self, item: &mut dyn ItemMut) -> Result<Seat, Fault> {
        let Sit { leader, plan, incarnation, replacing } = self;
        let seat = match get_row::<Seat>(item, SEAT, &[])? {
            Some(seat) if replacing != Some(seat.version) => return Ok(seat),
            Some(seat) => Seat { version: seat.version + 1, leader, ..seat },
            None => {
                let ledger = Ledger::new(plan.geometry, plan.clock, life(item, incarnation));
                item.put(LEDGER, &[], &encode(&ledger))?;
                Seat { version: 0, leader, plan }
            }
        };
        item.put(SEAT, &[], &encode(&seat))?;
        Ok(seat)
    }
}

/// Starts a leader's term. Gives the stripes of each live generation, oldest first.
#[derive(Serialize, Deserialize)]
pub(super) struct Open {
    pub(super) incarnation: u64,
}

impl Command for Open {
    const TAG: u16 = 301;
    type Reply = Option<(Ledger, Vec<Vec<StripeId>>)>;

    fn apply(self, item: &mut dyn ItemMut) -> Result<Self::Reply, Fault> {
        let stripes = generations(item)?.into_iter().map(|(_, row)| row.stripes).collect();
        let life = life(item, self.incarnation);
        Ok(amend(item, |ledger| _ = ledger.enter(life))?.map(|ledger| (ledger, stripes)))
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Choose {
    pub(super) incarnation: u64,
    pub(super) tick: Tick,
    pub(super) choice: Choice,
}

impl Command for Choose {
    const TAG: u16 = 302;
    type Reply = Option<(Ledger, u64)>;

    fn apply(self, item: &mut dyn ItemMut) -> Result<Self::Reply, Fault> {
        let life = life(item, self.incarnation);
        let ledger = amend(item, |ledger| {
            if ledger.enter(life) {
                ledger.choose(self.tick, self.choice);
            }
        })?;
        Ok(ledger.map(|ledger| (ledger, item.now().0)))
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Commit {
    pub(super) tick: Tick,
    pub(super) stripes: Vec<StripeId>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Committed {
    Done(Ledger),
    /// The cleaner may have taken the stripes. Write them again.
    Stale,
    /// Another leader committed this tick, or the bucket is gone.
    Overtaken,
}

impl Command for Commit {
    const TAG: u16 = 303;
    type Reply = Committed;

    fn apply(self, item: &mut dyn ItemMut) -> Result<Committed, Fault> {
        let Commit { tick, stripes } = self;
        let ledger = get_row::<Ledger>(item, LEDGER, &[])?;
        let Some((mut ledger, read_in)) = ledger.zip(stripes.iter().map(StripeId::epoch).min())
        else {
            return Ok(Committed::Overtaken);
        };
        let oldest = ledger.live().start;
        if !ledger.commit(tick) {
            return Ok(Committed::Overtaken);
        }
        let whole = |stripe: &StripeId| {
            Piece::Extent(Extent { stripe: *stripe, offset: 0, len: stripe.size() })
        };
        let claim = Claim::Shared { pieces: stripes.iter().map(whole).collect(), read_in };
        let Ok(body) = claim.attach(item)? else { return Ok(Committed::Stale) };
        item.put(GENERATIONS, &tick.to_be_bytes(), &encode(&Generation { stripes, body }))?;
        item.put(LEDGER, &[], &encode(&ledger))?;
        for row in (oldest..ledger.live().start).map(Tick::to_be_bytes) {
            if let Some(spent) = get_row::<Generation>(item, GENERATIONS, &row)? {
                spent.body.release(item)?;
                item.delete(GENERATIONS, &row)?;
            }
        }
        Ok(Committed::Done(ledger))
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Grow {
    pub(super) capacity: u64,
}

impl Command for Grow {
    const TAG: u16 = 304;
    type Reply = Result<(), inkfish_shuffle::Error>;

    fn apply(self, item: &mut dyn ItemMut) -> Result<Self::Reply, Fault> {
        let mut outcome = Ok(());
        let ledger = amend(item, |ledger| outcome = ledger.grow(self.capacity))?;
        if let Some((ledger, mut seat)) = ledger.zip(get_row::<Seat>(item, SEAT, &[])?) {
            seat.plan.geometry = ledger.geometry();
            seat.version += 1;
            item.put(SEAT, &[], &encode(&seat))?;
        }
        Ok(outcome)
    }
}

/// Applies [`Ledger::renew`].
#[derive(Serialize, Deserialize)]
pub(super) struct Renew(pub(super) Tick);

impl Command for Renew {
    const TAG: u16 = 306;
    type Reply = ();

    fn apply(self, item: &mut dyn ItemMut) -> Result<(), Fault> {
        amend(item, |ledger| ledger.renew(self.0)).map(drop)
    }
}

/// Removes the item, and gives the stripes that it named.
#[derive(Serialize, Deserialize)]
pub(super) struct Destroy;

impl Command for Destroy {
    const TAG: u16 = 305;
    type Reply = Vec<StripeId>;

    fn apply(self, item: &mut dyn ItemMut) -> Result<Vec<StripeId>, Fault> {
        let mut stripes = Vec::new();
        for (row, generation) in generations(item)? {
            generation.body.release(item)?;
            item.delete(GENERATIONS, &row)?;
            stripes.extend(generation.stripes);
        }
        item.delete(LEDGER, &[])?;
        item.delete(SEAT, &[])?;
        Ok(stripes)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct ReadSeat;

impl Query for ReadSeat {
    const TAG: u16 = 300;
    type Reply = Option<Seat>;

    fn answer(self, item: &dyn Item) -> Result<Option<Seat>, Fault> {
        get_row(item, SEAT, &[])
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct ReadLedger;

impl Query for ReadLedger {
    const TAG: u16 = 301;
    type Reply = Option<Ledger>;

    fn answer(self, item: &dyn Item) -> Result<Option<Ledger>, Fault> {
        get_row(item, LEDGER, &[])
    }
}

/// Gives each live generation with its stripes, oldest first.
#[derive(Serialize, Deserialize)]
pub(super) struct ReadStripes;

impl Query for ReadStripes {
    const TAG: u16 = 302;
    type Reply = Vec<(Tick, Vec<StripeId>)>;

    fn answer(self, item: &dyn Item) -> Result<Self::Reply, Fault> {
        let live = get_row::<Ledger>(item, LEDGER, &[])?.map_or(0..0, |ledger| ledger.live());
        Ok(live.zip(generations(item)?).map(|(tick, (_, row))| (tick, row.stripes)).collect())
    }
}
