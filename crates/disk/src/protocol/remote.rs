//! The calling side of the protocol, which believes no reply.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use inkfish_wire::printable;
use serde::de::DeserializeOwned;

use super::{Envelope, Request, bounded::AtMost, decode, encode};
use crate::{
    Disk, DiskId, Error, Listed, Room, ShardName, Usage,
    disk::check_page,
    error::within,
    limits::{DELETE_BATCH, MAX_CAPACITY, MAX_LABEL_LEN, MAX_PAGE, PROBE_DEADLINE, deadline},
    name::{check_label, check_set_label},
};

/// Carries a request to [`answer`](super::answer) and brings back what it returns.
#[async_trait]
pub trait Channel: Send + Sync + 'static {
    /// One exchange. The disk that calls this sets the deadline.
    async fn call(&self, request: Bytes) -> Result<Bytes, Error>;
}

/// The disk at the other end of a channel.
pub fn remote(channel: Arc<dyn Channel>) -> Arc<dyn Disk> {
    Arc::new(RemoteDisk { probes: channel.clone(), channel, expected: None })
}

pub(crate) struct RemoteDisk {
    pub(crate) channel: Arc<dyn Channel>,
    /// Probes go apart where they can, so that a link full of shards does not look dead.
    pub(crate) probes: Arc<dyn Channel>,
    pub(crate) expected: Option<DiskId>,
}

impl RemoteDisk {
    /// Sends a request and returns the value in its reply.
    pub(crate) async fn call<T: DeserializeOwned>(&self, request: Request) -> Result<T, Error> {
        Ok(self.exchange(request, &[]).await?.0)
    }

    async fn exchange<T: DeserializeOwned>(
        &self,
        request: Request,
        payload: &[u8],
    ) -> Result<(T, Bytes), Error> {
        let (channel, patience) = match request {
            Request::Probe => (&self.probes, PROBE_DEADLINE),
            Request::Read { len, .. } => (&self.channel, deadline(len as usize)),
            Request::Slots(ref slots) => {
                (&self.channel, deadline(payload.len() + slots.reply_len()))
            }
            _ => (&self.channel, deadline(payload.len())),
        };
        let message = encode(&Envelope { expected: self.expected, request }, payload);
        match decode::<Result<T, Error>>(within(patience, channel.call(message)).await?) {
            Ok((Ok(value), payload)) => Ok((value, payload)),
            Ok((Err(error), _)) => Err(error.map_text(|text| printable(text.as_bytes()))),
            Err(Error::Invalid(what)) => Err(Error::Down(format!("the disk sent {what}"))),
            Err(error) => Err(error),
        }
    }
}

fn too_long() -> Error {
    Error::Down("the disk sent more than was asked for".into())
}

#[async_trait]
impl Disk for RemoteDisk {
    fn blocks(&self) -> Option<&dyn crate::blocks::Blocks> {
        Some(self)
    }

    async fn write(&self, name: &ShardName, bytes: Bytes, room: Room) -> Result<(), Error> {
        name.check_write(&bytes)?;
        let request = Request::Write { name: name.clone(), room };
        self.exchange(request, &bytes).await.map(|((), _)| ())
    }

    async fn read(&self, name: &ShardName, offset: u64, len: u32) -> Result<Bytes, Error> {
        name.check()?;
        let request = Request::Read { name: name.clone(), offset, len };
        let ((), bytes) = self.exchange(request, &[]).await?;
        if bytes.len() > len as usize { Err(too_long()) } else { Ok(bytes) }
    }

    async fn list(
        &self,
        shelf: u16,
        after: Option<&ShardName>,
        limit: usize,
    ) -> Result<Vec<Listed>, Error> {
        let limit = limit.min(MAX_PAGE);
        let request = Request::List { shelf, after: after.cloned(), limit: limit as u32 };
        let AtMost::<Listed, MAX_PAGE>(mut page) = self.call(request).await?;
        if page.len() > limit {
            return Err(too_long());
        }
        check_page(&mut page, shelf, after)?;
        Ok(page)
    }

    async fn delete(&self, names: &[ShardName]) -> Result<(), Error> {
        names.iter().try_for_each(ShardName::check)?;
        for batch in names.chunks(DELETE_BATCH) {
            self.call::<()>(Request::Delete { names: batch.to_vec() }).await?;
        }
        Ok(())
    }

    async fn label(&self, name: &str) -> Result<Option<Bytes>, Error> {
        check_label(name)?;
        match self.call::<Option<Bytes>>(Request::Label { name: name.into() }).await? {
            Some(bytes) if bytes.len() > MAX_LABEL_LEN => Err(too_long()),
            label => Ok(label),
        }
    }

    async fn set_label(&self, name: &str, bytes: Bytes) -> Result<(), Error> {
        check_set_label(name, &bytes)?;
        self.call(Request::SetLabel { name: name.into(), bytes }).await
    }

    async fn probe(&self) -> Result<Usage, Error> {
        let Usage { capacity, free } = self.call(Request::Probe).await?;
        // Callers add these up.
        let capacity = capacity.min(MAX_CAPACITY);
        Ok(Usage { capacity, free: free.min(capacity) })
    }

    fn slots(&self) -> Result<&dyn crate::slots::Slots, Error> {
        Ok(self)
    }
}
