//! Fixed newstyle negotiation: the client sends options until one of them picks the export.

use std::io;

use bytes::{Buf, BufMut};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    time::timeout,
};

use super::{Export, malformed, skip};
use crate::limits::{MAX_OPTION_LEN, MAX_REQUEST_LEN, REFRESH_WAIT};

const OPTION_MAGIC: u64 = u64::from_be_bytes(*b"IHAVEOPT");
const REPLY_MAGIC: u64 = 0x0003_e889_0455_65a9;

const FIXED_NEWSTYLE: u16 = 1;
const NO_ZEROES: u16 = 2;

const OPT_EXPORT_NAME: u32 = 1;
const OPT_ABORT: u32 = 2;
const OPT_LIST: u32 = 3;
const OPT_INFO: u32 = 6;
const OPT_GO: u32 = 7;

const REP_ACK: u32 = 1;
const REP_SERVER: u32 = 2;
const REP_INFO: u32 = 3;
const REP_ERR_UNSUP: u32 = 1 << 31 | 1;
const REP_ERR_INVALID: u32 = 1 << 31 | 3;
const REP_ERR_UNKNOWN: u32 = 1 << 31 | 6;
const REP_ERR_TOO_BIG: u32 = 1 << 31 | 9;

const INFO_EXPORT: u16 = 0;
const INFO_NAME: u16 = 1;
const INFO_BLOCK_SIZE: u16 = 3;

const HAS_FLAGS: u16 = 1;
const READ_ONLY: u16 = 1 << 1;
const SEND_FLUSH: u16 = 1 << 2;
const SEND_FUA: u16 = 1 << 3;
const SEND_TRIM: u16 = 1 << 5;
const SEND_WRITE_ZEROES: u16 = 1 << 6;
const CAN_MULTI_CONN: u16 = 1 << 8;

type Reply = (u32, Vec<u8>);

/// Returns the size that the client was told, if it goes on to send requests.
pub(super) async fn run(
    export: &Export,
    input: &mut (impl AsyncRead + Unpin),
    output: &mut (impl AsyncWrite + Unpin),
) -> io::Result<Option<u64>> {
    output.write_all(b"NBDMAGICIHAVEOPT").await?;
    output.write_u16(FIXED_NEWSTYLE | NO_ZEROES).await?;
    output.flush().await?;
    let flags = input.read_u32().await?;
    if flags & !u32::from(FIXED_NEWSTYLE | NO_ZEROES) != 0 {
        return Err(malformed("unknown flags"));
    }
    // The volume may have been resized. If the node is away, the last size will do.
    _ = timeout(REFRESH_WAIT, export.volume.refresh()).await;
    let size = export.volume.layout().size;
    loop {
        if input.read_u64().await? != OPTION_MAGIC {
            return Err(malformed("something that is not an NBD option"));
        }
        let (option, len) = (input.read_u32().await?, input.read_u32().await?);
        let replies = if len > MAX_OPTION_LEN && option != OPT_EXPORT_NAME {
            skip(input, len).await?;
            match option {
                OPT_INFO | OPT_GO => vec![refusal(REP_ERR_TOO_BIG, "the option is too long")],
                // No other answer depends on what the data was.
                _ => answer(export, size, option, &[0]),
            }
        } else {
            let mut data = vec![0; len.min(MAX_OPTION_LEN) as usize];
            input.read_exact(&mut data).await?;
            if option == OPT_EXPORT_NAME {
                return go_by_name(export, size, &data, flags, output).await.map(|()| Some(size));
            }
            answer(export, size, option, &data)
        };
        for (kind, data) in &replies {
            output.write_u64(REPLY_MAGIC).await?;
            for field in [option, *kind, data.len() as u32] {
                output.write_u32(field).await?;
            }
            output.write_all(data).await?;
        }
        output.flush().await?;
        if matches!((option, replies.last()), (OPT_GO | OPT_ABORT, Some((REP_ACK, _)))) {
            return Ok((option == OPT_GO).then_some(size));
        }
    }
}

/// The oldest way to pick an export, which has no way to report an error.
async fn go_by_name(
    export: &Export,
    size: u64,
    name: &[u8],
    flags: u32,
    output: &mut (impl AsyncWrite + Unpin),
) -> io::Result<()> {
    if !export.answers_to(name) {
        return Err(malformed("the name of another export"));
    }
    output.write_all(&export.size_and_flags(size)).await?;
    if flags & u32::from(NO_ZEROES) == 0 {
        output.write_all(&[0; 124]).await?;
    }
    output.flush().await
}

fn answer(export: &Export, size: u64, option: u32, data: &[u8]) -> Vec<Reply> {
    let (ack, name) = ((REP_ACK, Vec::new()), export.name.as_bytes());
    match option {
        OPT_ABORT => vec![ack],
        OPT_LIST if data.is_empty() => {
            vec![(REP_SERVER, [&(name.len() as u32).to_be_bytes(), name].concat()), ack]
        }
        OPT_LIST => vec![refusal(REP_ERR_INVALID, "listing takes no data")],
        OPT_INFO | OPT_GO => match requested_name(data) {
            Some(asked) if export.answers_to(asked) => {
                let info =
                    |kind: u16, data: &[u8]| (REP_INFO, [&kind.to_be_bytes(), data].concat());
                let sizes = [1, export.volume.layout().block_len, MAX_REQUEST_LEN as u32];
                vec![
                    info(INFO_EXPORT, &export.size_and_flags(size)),
                    info(INFO_NAME, name),
                    info(INFO_BLOCK_SIZE, sizes.map(u32::to_be_bytes).as_flattened()),
                    ack,
                ]
            }
            Some(_) => vec![refusal(REP_ERR_UNKNOWN, &format!("the export is {}", export.name))],
            None => vec![refusal(REP_ERR_INVALID, "the lengths do not add up")],
        },
        _ => vec![refusal(REP_ERR_UNSUP, "inkfish does not have this option")],
    }
}

fn refusal(kind: u32, why: &str) -> Reply {
    (kind, why.into())
}

/// The name is followed by a list of wanted details. All that there are get sent anyway.
fn requested_name(mut data: &[u8]) -> Option<&[u8]> {
    let len = data.try_get_u32().ok()?;
    let (name, mut rest) = data.split_at_checked(len as usize)?;
    let wanted = rest.try_get_u16().ok()?;
    (rest.len() == 2 * usize::from(wanted)).then_some(name)
}

impl Export {
    fn answers_to(&self, name: &[u8]) -> bool {
        name.is_empty() || name == self.name.as_bytes()
    }

    fn size_and_flags(&self, size: u64) -> Vec<u8> {
        let changes = SEND_FUA | SEND_TRIM | SEND_WRITE_ZEROES;
        let access = if self.read_only { READ_ONLY } else { changes };
        let mut bytes = Vec::new();
        bytes.put_u64(size);
        bytes.put_u16(HAS_FLAGS | SEND_FLUSH | CAN_MULTI_CONN | access);
        bytes
    }
}
