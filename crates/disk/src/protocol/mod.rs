//! A disk's calls as messages, so that any disk can be used over any channel.
//!
//! A message is a version byte, a value in postcard, and then a shard's raw bytes if there are
//! any, which the receiver uses where they lie. A request's value is the id of the disk that the
//! caller expects, if it knows, and a [`Request`]. A reply's is the `Result` of the call.
//!
//! A new kind of call needs a variant of [`Request`], an arm in [`carry_out`], an arm in the
//! daemon's trace, and a method that sends it through [`RemoteDisk::call`].

pub(crate) mod bounded;
mod remote;
#[cfg(test)]
mod tests;

use bytes::Bytes;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

pub(crate) use self::remote::RemoteDisk;
pub use self::remote::{Channel, remote};
use crate::{Disk, DiskId, Error, Room, ShardName};

const VERSION: u8 = 1;

/// Add variants only at the end.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    /// Asks a daemon which disk it serves.
    Identify,
    Probe,
    /// The shard follows the request.
    Write {
        name: ShardName,
        room: Room,
    },
    /// The bytes follow the reply.
    Read {
        name: ShardName,
        offset: u64,
        len: u32,
    },
    List {
        shelf: u16,
        after: Option<ShardName>,
        limit: u32,
    },
    Delete {
        names: Vec<ShardName>,
    },
    Label {
        name: String,
    },
    SetLabel {
        name: String,
        bytes: Bytes,
    },
    Slots(crate::slots::Request),
    Blocks(crate::blocks::Request),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Envelope {
    pub(crate) expected: Option<DiskId>,
    pub(crate) request: Request,
}

/// Carries out a request that was made through [`remote`], whatever its bytes.
pub async fn answer(disk: &dyn Disk, request: Bytes) -> Bytes {
    match decode::<Envelope>(request) {
        Ok((envelope, payload)) => carry_out(disk, envelope.request, payload).await,
        Err(error) => failure(error),
    }
}

pub(crate) async fn carry_out(disk: &dyn Disk, request: Request, payload: Bytes) -> Bytes {
    match request {
        Request::Identify => failure(Error::Invalid("only a daemon can say its id".into())),
        Request::Blocks(request) => request.carry_out(disk).await,
        Request::Probe => reply(disk.probe().await),
        Request::Write { name, room } => reply(disk.write(&name, payload, room).await),
        Request::Read { name, offset, len } => match disk.read(&name, offset, len).await {
            Ok(bytes) => encode(&Ok::<(), Error>(()), &bytes),
            Err(error) => failure(error),
        },
        Request::List { shelf, after, limit } => {
            reply(disk.list(shelf, after.as_ref(), limit as usize).await)
        }
        Request::Delete { names } => reply(disk.delete(&names).await),
        Request::Label { name } => reply(disk.label(&name).await),
        Request::SetLabel { name, bytes } => reply(disk.set_label(&name, bytes).await),
        Request::Slots(request) => request.carry_out(disk).await,
    }
}

pub(crate) fn reply<T: Serialize>(result: Result<T, Error>) -> Bytes {
    encode(&result, &[])
}

/// An error reads the same whatever type of value the caller hoped for.
pub(crate) fn failure(error: Error) -> Bytes {
    reply::<()>(Err(error))
}

fn encode(value: &impl Serialize, payload: &[u8]) -> Bytes {
    let len = postcard::experimental::serialized_size(value).expect("any value can be measured");
    let mut message = Vec::with_capacity(1 + len + payload.len());
    message.push(VERSION);
    postcard::to_io(value, &mut message).expect("a vector takes any value");
    message.extend_from_slice(payload);
    message.into()
}

pub(crate) fn decode<T: DeserializeOwned>(message: Bytes) -> Result<(T, Bytes), Error> {
    let malformed = || Error::Invalid("a malformed message, or one from a newer inkfish".into());
    match message.split_first().ok_or_else(malformed)? {
        (&VERSION, rest) => {
            let (value, payload) = postcard::take_from_bytes(rest).map_err(|_| malformed())?;
            Ok((value, message.slice_ref(payload)))
        }
        (other, _) => Err(Error::Refused(format!(
            "disk protocol {other} met protocol {VERSION}; upgrade the older inkfish"
        ))),
    }
}
