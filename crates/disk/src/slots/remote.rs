//! Slots in the daemon's protocol: both ends, and what the trace shows.

use std::fmt;

use async_trait::async_trait;
use bytes::Bytes;
use serde::de::{self, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use super::{Accept, Array, MAX_BATCH_BYTES, MAX_BATCH_SLOTS, Position, Prepare, Promise, Slots};
use crate::daemon::trace::Line;
use crate::protocol::{self, RemoteDisk, failure, reply};
use crate::{Disk, Error};

/// Add variants only at the end.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    Create(Array),
    Prepare(Array, Batch<Prepare>),
    Accept(Array, Batch<Accept>),
}

/// A list that is decoded only up to its bound: five bytes of message can cost sixty of memory.
#[derive(Debug, Serialize)]
pub(crate) struct Batch<T>(Vec<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Batch<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Batch(Vec::new()))
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for Batch<T> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "at most {MAX_BATCH_SLOTS} slots")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(item) = items.next_element()? {
            if self.0.len() == MAX_BATCH_SLOTS {
                return Err(de::Error::invalid_length(MAX_BATCH_SLOTS + 1, &self));
            }
            self.0.push(item);
        }
        Ok(self)
    }
}

impl Request {
    pub(crate) async fn carry_out(self, disk: &dyn Disk) -> Bytes {
        let slots = match disk.slots() {
            Ok(slots) => slots,
            Err(error) => return failure(error),
        };
        match self {
            Request::Create(array) => reply(slots.create(array).await),
            Request::Prepare(array, Batch(asks)) => reply(slots.prepare(array, asks).await),
            Request::Accept(array, Batch(offers)) => reply(slots.accept(array, offers).await),
        }
    }

    /// The most bytes of slots in the reply.
    pub(crate) fn reply_len(&self) -> usize {
        match self {
            Request::Prepare(array, Batch(asks)) => array.len_of(asks.len()).min(MAX_BATCH_BYTES),
            Request::Create(_) | Request::Accept(..) => 0,
        }
    }

    /// A line for each slot. Its offset is its position times its length.
    pub(crate) fn lines(&self) -> Vec<Line> {
        let line = |op, array: &Array, position: Position| {
            let len = u64::from(array.slot_len);
            Line::new(op, array.vault.to_string(), u64::from(position.0) * len, len)
        };
        match self {
            Request::Create(array) => vec![line("create_slots", array, Position(array.slots))],
            Request::Prepare(array, Batch(asks)) => {
                asks.iter().map(|ask| line("read", array, ask.position)).collect()
            }
            Request::Accept(array, Batch(offers)) => {
                offers.iter().map(|offer| line("write", array, offer.position)).collect()
            }
        }
    }
}

fn one_each<T>(Batch(answers): Batch<T>, asked: usize) -> Result<Vec<T>, Error> {
    if answers.len() != asked {
        return Err(Error::Down("the disk did not answer once for each slot".into()));
    }
    Ok(answers)
}

#[async_trait]
impl Slots for RemoteDisk {
    async fn create(&self, array: Array) -> Result<(), Error> {
        self.call(protocol::Request::Slots(Request::Create(array))).await
    }

    async fn prepare(&self, array: Array, asks: Vec<Prepare>) -> Result<Vec<Promise>, Error> {
        let asked = asks.len();
        one_each(
            self.call(protocol::Request::Slots(Request::Prepare(array, Batch(asks)))).await?,
            asked,
        )
    }

    async fn accept(&self, array: Array, offers: Vec<Accept>) -> Result<Vec<bool>, Error> {
        let asked = offers.len();
        one_each(
            self.call(protocol::Request::Slots(Request::Accept(array, Batch(offers)))).await?,
            asked,
        )
    }
}
