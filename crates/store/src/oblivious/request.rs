//! What an entry node asks of a bucket's leader, and how the leader answers.

use std::ops::Range;
use std::sync::LazyLock;
use std::time::Duration;

use bytes::Bytes;
use inkfish_ring::{Floor, Machine, Page, Scan};
use inkfish_shuffle::{BlobId, Catalogue, Clock, Edit, Error, Handle, Record};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep, timeout};

use super::item::{self, FLOORS, Opened};
use super::ledger::Seat;
use super::limits::{LEADER_PATIENCE, RETRY_AFTER, TICK_PATIENCE};
use super::{Entrance, beneath};
use crate::Store;
use crate::catalog::BucketId;
use crate::index::{Command, Query, Registry, command_bytes, decode, encode, query_bytes};

static MACHINE: LazyLock<Registry> = LazyLock::new(Registry::complete);

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Request {
    Commit { key: Bytes, command: Bytes },
    Query { key: Bytes, query: Bytes },
    Scan(Scan),
    Raise(Floor, u64),
    Append { at: Option<(BlobId, u32)>, bytes: Bytes },
    Abandon(BlobId),
    Read { blob: BlobId, blocks: Range<u32>, later: Vec<BlobId> },
    Usage,
    Wake,
}

/// The blocks of a read, or else one encoded value.
pub(super) type Outcome = Result<Vec<Bytes>, Error>;

impl Request {
    /// Whether it may be sent again when nobody knows if it took effect.
    fn is_repeatable(&self) -> bool {
        !matches!(self, Request::Commit { .. } | Request::Append { .. })
    }

    /// The bytes of objects that it or its reply carries.
    pub(super) fn weight(&self, slot_size: u32) -> usize {
        match self {
            Request::Append { bytes, .. } => bytes.len(),
            Request::Read { blocks, .. } => blocks.len() * slot_size as usize,
            _ => 0,
        }
    }

    async fn serve(self, handle: &Handle) -> Outcome {
        let value: Bytes = match self {
            Request::Read { blob, blocks, later } => return handle.read(blob, blocks, later).await,
            Request::Commit { key, command } => {
                let apply = move |catalogue: &Catalogue, now, key: &Bytes| {
                    let mut item = Opened::new(
                        key.clone(),
                        catalogue.latest(key),
                        catalogue.latest(&FLOORS),
                        now,
                    )?;
                    let reply = MACHINE.apply(&mut item, &command)?;
                    Ok::<_, inkfish_ring::Fault>(Edit { record: item.into_record(), reply })
                };
                handle
                    .change(key.clone(), move |catalogue, now| {
                        apply(catalogue, now, &key).map_err(beneath)
                    })
                    .await?
            }
            Request::Query { key, query } => {
                let open = handle.inspect(Some(key.clone()), move |catalogue| {
                    Opened::new(key.clone(), catalogue.get(&key), catalogue.get(&FLOORS), 0)
                });
                open.await?.and_then(|item| MACHINE.answer(&item, &query)).map_err(beneath)?
            }
            Request::Scan(scan) => {
                let page = handle.inspect(None, |catalogue| item::scan(catalogue, scan)).await?;
                encode(&page.map_err(beneath)?).into()
            }
            Request::Raise(floor, value) => {
                let raise = move |catalogue: &Catalogue, _| {
                    let mut floors = item::floors(catalogue.latest(&FLOORS)).map_err(beneath)?;
                    if let Some(floor) = floors.get_mut(usize::from(floor.0)) {
                        *floor = value.max(*floor);
                    }
                    let record = Record { value: encode(&floors).into(), blobs: Vec::new() };
                    Ok(Edit { record: Some(record), reply: encode(&()).into() })
                };
                handle.change(FLOORS, raise).await?
            }
            Request::Append { at, bytes } => encode(&handle.append(at, bytes).await?).into(),
            Request::Abandon(blob) => encode(&handle.abandon(blob).await).into(),
            Request::Usage => encode(&handle.usage().await?).into(),
            Request::Wake => encode(&handle.wake().await).into(),
        };
        Ok(vec![value])
    }
}

impl Store {
    pub(super) async fn serve_as_leader(&self, id: BucketId, request: Request) -> Outcome {
        // Under a steady clock a request must start no call, and the next round will bring the seat.
        let steady =
            self.oblivious.seats.get(id).is_some_and(|seat| seat.plan.clock != Clock::OnDemand);
        if self.oblivious.seats.handle(id).is_none() && !steady {
            self.read_seat(id).await.map_err(|error| Error::NotReady(error.to_string()))?;
        }
        let handle = self.oblivious.seats.handle(id);
        request
            .serve(&handle.ok_or_else(|| Error::NotReady("its leader is changing".into()))?)
            .await
    }
}

impl Seat {
    /// How long a request may take: the ticks of a whole turn of the bucket, twice over.
    pub(super) fn patience(&self) -> Duration {
        let tick = match self.plan.clock {
            Clock::OnDemand => TICK_PATIENCE,
            Clock::Steady(period) => period.max(TICK_PATIENCE),
        };
        LEADER_PATIENCE + tick * 2 * self.plan.geometry.generations()
    }
}

impl Entrance {
    /// Has the bucket's leader serve a request, and follows the leader if it changes.
    pub(super) async fn ask(&self, request: Request) -> Result<Vec<Bytes>, crate::Error> {
        let (store, mut deadline) = (&self.store, None);
        loop {
            let seat = store.seat(self.id, self.plan).await?;
            let served = async {
                match seat.leader == store.ring().id() {
                    true => store.serve_as_leader(self.id, request.clone()).await,
                    false => store.ask_leader(self.id, seat, request.clone()).await,
                }
            };
            let Ok(outcome) = timeout(seat.patience(), served).await else {
                let why = "its ticks have stalled; see `inkfish status`";
                return Err(Error::Unavailable(why.into()).into());
            };
            let again = match &outcome {
                Err(Error::NotReady(_)) => true,
                Err(Error::Unavailable(_)) => request.is_repeatable(),
                _ => false,
            };
            if !again || Instant::now() >= *deadline.get_or_insert(Instant::now() + LEADER_PATIENCE)
            {
                return Ok(outcome?);
            }
            sleep(RETRY_AFTER).await;
        }
    }

    pub(super) async fn ask_for<T: DeserializeOwned>(
        &self,
        request: Request,
    ) -> Result<T, crate::Error> {
        Ok(decode(self.ask(request).await?.first().map_or(&[], |value| &value[..]))?)
    }

    pub(crate) async fn commit<C: Command>(
        &self,
        key: Bytes,
        command: &C,
    ) -> Result<C::Reply, crate::Error> {
        self.ask_for(Request::Commit { key, command: command_bytes(command) }).await
    }

    pub(crate) async fn query<Q: Query>(
        &self,
        key: Bytes,
        query: &Q,
    ) -> Result<Q::Reply, crate::Error> {
        self.ask_for(Request::Query { key, query: query_bytes(query) }).await
    }

    pub(crate) async fn scan(&self, scan: Scan) -> Result<Page, crate::Error> {
        self.ask_for(Request::Scan(scan)).await
    }

    pub(crate) async fn raise(&self, floor: Floor, value: u64) -> Result<(), crate::Error> {
        self.ask_for(Request::Raise(floor, value)).await
    }
}
