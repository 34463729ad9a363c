//! Slots in the daemon's protocol: both ends, and what the trace shows.

use async_trait::async_trait;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Accept, Array, MAX_BATCH_BYTES, MAX_BATCH_SLOTS, Position, Prepare, Promise, Slots};
use crate::daemon::trace::Line;
use crate::protocol::{self, RemoteDisk, bounded::AtMost, failure, reply};
use crate::{Disk, Error};

pub(super) type Batch<T> = AtMost<T, MAX_BATCH_SLOTS>;

/// Add variants only at the end.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    Create(Array),
    Prepare(Array, Batch<Prepare>),
    Accept(Array, Batch<Accept>),
}

impl Request {
    pub(crate) async fn carry_out(self, disk: &dyn Disk) -> Bytes {
        let slots = match disk.slots() {
            Ok(slots) => slots,
            Err(error) => return failure(error),
        };
        match self {
            Request::Create(array) => reply(slots.create(array).await),
            Request::Prepare(array, AtMost(asks)) => reply(slots.prepare(array, asks).await),
            Request::Accept(array, AtMost(offers)) => reply(slots.accept(array, offers).await),
        }
    }

    /// The most bytes of slots in the reply.
    pub(crate) fn reply_len(&self) -> usize {
        match self {
            Request::Prepare(array, AtMost(asks)) => array.len_of(asks.len()).min(MAX_BATCH_BYTES),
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
            Request::Prepare(array, AtMost(asks)) => {
                asks.iter().map(|ask| line("read", array, ask.position)).collect()
            }
            Request::Accept(array, AtMost(offers)) => {
                offers.iter().map(|offer| line("write", array, offer.position)).collect()
            }
        }
    }
}

fn one_each<T>(AtMost(answers): Batch<T>, asked: usize) -> Result<Vec<T>, Error> {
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
            self.call(protocol::Request::Slots(Request::Prepare(array, AtMost(asks)))).await?,
            asked,
        )
    }

    async fn accept(&self, array: Array, offers: Vec<Accept>) -> Result<Vec<bool>, Error> {
        let asked = offers.len();
        one_each(
            self.call(protocol::Request::Slots(Request::Accept(array, AtMost(offers)))).await?,
            asked,
        )
    }
}
