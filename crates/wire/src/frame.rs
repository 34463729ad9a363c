//! Frames, and the deadlines on reading them.

use bytes::{Buf, BufMut, Bytes};
use tokio::{
    io::{AsyncRead, AsyncReadExt},
    time::timeout,
};

use crate::{Error, limits::MAX_SILENCE};

pub(crate) const VERSION: u8 = 1;
const HEADER_LEN: usize = 14;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Hello = 0,
    Welcome = 1,
    Refusal = 2,
    Request = 3,
    Reply = 4,
    Beat = 5,
}

const KINDS: [Kind; 6] =
    [Kind::Hello, Kind::Welcome, Kind::Refusal, Kind::Request, Kind::Reply, Kind::Beat];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub(crate) kind: Kind,
    pub(crate) id: u64,
    pub(crate) len: usize,
}

impl Header {
    pub(crate) fn encode(self) -> [u8; HEADER_LEN] {
        let mut bytes = [0; HEADER_LEN];
        let mut rest = &mut bytes[..];
        rest.put_u8(VERSION);
        rest.put_u8(self.kind as u8);
        rest.put_u64(self.id);
        rest.put_u32(self.len as u32);
        bytes
    }

    fn decode(bytes: [u8; HEADER_LEN], max_len: usize) -> Result<Self, Error> {
        let mut rest = &bytes[..];
        let (version, kind) = (rest.get_u8(), rest.get_u8());
        let (id, len) = (rest.get_u64(), rest.get_u32() as usize);
        if version != VERSION {
            return Err(Error::Refused(format!(
                "wire version {version} met version {VERSION}; upgrade the older inkfish"
            )));
        }
        let Some(&kind) = KINDS.get(usize::from(kind)) else {
            return Err(Error::Refused(format!("a frame has the unknown kind {kind}")));
        };
        if len > max_len || (kind == Kind::Beat && len > 0) {
            return Err(Error::Refused(format!("a frame of {len} bytes is too large")));
        }
        Ok(Self { kind, id, len })
    }

    pub(crate) fn out_of_turn(self) -> Error {
        Error::Refused(format!("a {:?} frame came out of turn", self.kind))
    }
}

/// Reads the next header that is not a beat.
pub(crate) async fn read_header(
    from: &mut (impl AsyncRead + Unpin),
    max_len: usize,
) -> Result<Header, Error> {
    loop {
        let mut bytes = [0; HEADER_LEN];
        timeout(MAX_SILENCE, from.read_exact(&mut bytes)).await.map_err(|_| silent())??;
        let header = Header::decode(bytes, max_len)?;
        if header.kind != Kind::Beat {
            return Ok(header);
        }
    }
}

/// The deadline is on progress, so a large body may take its time over a slow link.
pub(crate) async fn read_body(
    from: &mut (impl AsyncRead + Unpin),
    header: Header,
) -> Result<Bytes, Error> {
    let mut body = Vec::with_capacity(header.len).limit(header.len);
    while body.has_remaining_mut() {
        if timeout(MAX_SILENCE, from.read_buf(&mut body)).await.map_err(|_| silent())?? == 0 {
            return Err(Error::closed());
        }
    }
    Ok(body.into_inner().into())
}

fn silent() -> Error {
    Error::Unreachable(format!("nothing was heard for {MAX_SILENCE:?}"))
}
