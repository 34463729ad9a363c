//! Requests and replies. Each request runs as its own task, and is answered when it ends.

use std::{io, sync::Arc};

use bytes::{Buf, BufMut, Bytes};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    sync::{OwnedSemaphorePermit, Semaphore, mpsc},
    task::JoinSet,
};

use super::{Export, malformed, skip};
use crate::{
    Error, Volume,
    limits::{CONNECTION_BUDGET, MAX_REQUEST_LEN, MIN_REQUEST_COST, PIECE_LEN},
    volume::cut,
};

const REQUEST_MAGIC: u32 = 0x2560_9513;
const REPLY_MAGIC: u32 = 0x6744_6698;

const CMD_READ: u16 = 0;
const CMD_WRITE: u16 = 1;
const CMD_DISC: u16 = 2;
const CMD_FLUSH: u16 = 3;
const CMD_TRIM: u16 = 4;
const CMD_WRITE_ZEROES: u16 = 6;

const FLAG_FUA: u16 = 1;
const FLAG_NO_HOLE: u16 = 2;

const EPERM: u32 = 1;
const EIO: u32 = 5;
const EINVAL: u32 = 22;
const ENOSPC: u32 = 28;

struct Request {
    flags: u16,
    command: u16,
    cookie: u64,
    offset: u64,
    len: u32,
}

enum Parting {
    /// The requests under way are to be finished.
    Polite,
    Abrupt,
}

struct Reply {
    cookie: u64,
    result: Result<Vec<u8>, u32>,
    /// Held until the reply is sent, so a client that does not read cannot fill memory.
    _budget: Option<OwnedSemaphorePermit>,
}

/// Serves requests until the client leaves or `stop` is ready, and answers those under way.
/// The client is held to the `size` that it was told, even if the volume has grown since.
pub(super) async fn run(
    export: &Arc<Export>,
    size: u64,
    input: impl AsyncRead + Unpin,
    output: impl AsyncWrite + Unpin,
    stop: impl Future<Output = ()>,
) -> io::Result<()> {
    let (replies, ready) = mpsc::unbounded_channel();
    let receiving = async {
        let mut tasks = JoinSet::new();
        let parting = tokio::select! {
            biased;
            () = stop => Ok(Parting::Polite),
            parting = receive(export, size, input, replies, &mut tasks) => parting,
        };
        // A client that lost its connection writes again over another. A write from this one, held
        // up by a disk meanwhile, must not land on top of what follows.
        if matches!(parting, Ok(Parting::Polite)) {
            tasks.detach_all();
        }
        parting.map(drop)
    };
    let (received, sent) = tokio::join!(biased; receiving, send(output, ready));
    received.and(sent)
}

async fn receive(
    export: &Arc<Export>,
    size: u64,
    mut input: impl AsyncRead + Unpin,
    replies: mpsc::UnboundedSender<Reply>,
    tasks: &mut JoinSet<()>,
) -> io::Result<Parting> {
    let budget = Arc::new(Semaphore::new(CONNECTION_BUDGET));
    while let Some(request) = read_request(&mut input).await?.filter(|_| !replies.is_closed()) {
        if request.command == CMD_DISC {
            return Ok(Parting::Polite);
        }
        while tasks.try_join_next().is_some() {}
        let len = request.len as usize;
        let held = match request.command {
            CMD_READ | CMD_WRITE if len <= MAX_REQUEST_LEN => len,
            _ => len.min(PIECE_LEN),
        };
        let cost = held.max(MIN_REQUEST_COST) as u32;
        let _budget = budget.clone().acquire_many_owned(cost).await.ok();
        let mut payload = Vec::new();
        if request.command == CMD_WRITE && len > MAX_REQUEST_LEN {
            skip(&mut input, request.len).await?;
        } else if request.command == CMD_WRITE {
            payload.reserve_exact(len);
            while payload.len() < len {
                let left = len - payload.len();
                if input.read_buf(&mut (&mut payload).limit(left)).await? == 0 {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
            }
        }
        let (export, replies) = (export.clone(), replies.clone());
        tasks.spawn(async move {
            let result = carry_out(&export, size, &request, payload.into()).await;
            let result = result.map_err(|error| error_number(&request, &error));
            _ = replies.send(Reply { cookie: request.cookie, result, _budget });
        });
    }
    Ok(Parting::Abrupt)
}

/// `None` when the client has left.
async fn read_request(input: &mut (impl AsyncRead + Unpin)) -> io::Result<Option<Request>> {
    let mut header = [0; 28];
    if input.read(&mut header[..1]).await? == 0 {
        return Ok(None);
    }
    input.read_exact(&mut header[1..]).await?;
    let mut fields = &header[..];
    if fields.get_u32() != REQUEST_MAGIC {
        return Err(malformed("something that is not an NBD request"));
    }
    let request = Request {
        flags: fields.get_u16(),
        command: fields.get_u16(),
        cookie: fields.get_u64(),
        offset: fields.get_u64(),
        len: fields.get_u32(),
    };
    Ok(Some(request))
}

async fn carry_out(
    export: &Export,
    size: u64,
    request: &Request,
    payload: Bytes,
) -> Result<Vec<u8>, Error> {
    let (&Request { flags, command, offset, len, .. }, volume) = (request, &export.volume);
    let allowed = if command == CMD_WRITE_ZEROES { FLAG_FUA | FLAG_NO_HOLE } else { FLAG_FUA };
    let invalid = || Err(Error::Invalid(format!("command {command} with flags {flags}")));
    match command {
        _ if flags & !allowed != 0 => return invalid(),
        CMD_FLUSH => {}
        CMD_WRITE | CMD_TRIM | CMD_WRITE_ZEROES if export.read_only => return Err(Error::ReadOnly),
        CMD_WRITE if payload.len() != len as usize => return invalid(),
        _ if offset.saturating_add(len.into()) > size => return Err(Error::OutOfRange(size)),
        CMD_READ => return volume.read(offset, len as usize).await,
        CMD_WRITE => volume.write(offset, payload).await?,
        CMD_WRITE_ZEROES if flags & FLAG_NO_HOLE != 0 => write_zeros(volume, offset, len).await?,
        CMD_TRIM | CMD_WRITE_ZEROES => volume.zero(offset, len.into()).await?,
        _ => return invalid(),
    }
    Ok(Vec::new())
}

/// Zeros that take space, so that writing there later cannot find a disk full. The pieces end
/// where blocks do, so that each block changes at once.
async fn write_zeros(volume: &Volume, offset: u64, len: u32) -> Result<(), Error> {
    let zeros = Bytes::from(vec![0; PIECE_LEN.min(len as usize)]);
    for piece in cut(offset..offset + u64::from(len), PIECE_LEN as u64) {
        volume.write(piece.start, zeros.slice(..(piece.end - piece.start) as usize)).await?;
    }
    Ok(())
}

fn error_number(request: &Request, error: &Error) -> u32 {
    let number = match error {
        Error::OutOfRange(_) if matches!(request.command, CMD_WRITE | CMD_WRITE_ZEROES) => ENOSPC,
        Error::OutOfRange(_) | Error::Invalid(_) => EINVAL,
        Error::ReadOnly => EPERM,
        Error::Full => ENOSPC,
        Error::Unavailable(_) | Error::Lost(_) | Error::Gone => EIO,
    };
    // The client sees only a number.
    if number == EIO || *error == Error::Full {
        tracing::warn!(offset = request.offset, len = request.len, %error, "a request failed");
    }
    number
}

async fn send(
    mut output: impl AsyncWrite + Unpin,
    mut ready: mpsc::UnboundedReceiver<Reply>,
) -> io::Result<()> {
    while let Some(reply) = ready.recv().await {
        output.write_u32(REPLY_MAGIC).await?;
        output.write_u32(*reply.result.as_ref().err().unwrap_or(&0)).await?;
        output.write_u64(reply.cookie).await?;
        output.write_all(reply.result.as_deref().unwrap_or_default()).await?;
        if ready.is_empty() {
            output.flush().await?;
        }
    }
    Ok(())
}
