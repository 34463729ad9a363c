//! A server for the Network Block Device protocol, as the NBD project's `proto.md` specifies it.
//!
//! It speaks fixed newstyle negotiation and simple replies. Every write is durable before its
//! reply and nothing is cached, so a flush and FUA have nothing to add, and any number of
//! connections and servers see one volume.

mod negotiate;
#[cfg(test)]
mod tests;
mod transmit;

use std::{io, pin::pin, sync::Arc};

use futures::{Stream, StreamExt};
use tokio::{
    io::{AsyncRead, AsyncWrite, BufReader, BufWriter},
    task::JoinSet,
    time::{sleep, timeout},
};

use crate::{
    Volume,
    limits::{DRAIN_WAIT, MAX_CONNECTIONS, NEGOTIATION_WAIT, RETRY_PAUSE, SOCKET_BUFFER},
};

/// A volume under a name.
pub struct Export {
    /// The name that clients ask for. The empty name, which is their default, works too.
    pub name: String,
    /// The volume.
    pub volume: Volume,
    /// Refuse every change.
    pub read_only: bool,
}

/// Serves each of `connections`, until there are no more or `stop` is ready.
pub async fn serve<S>(
    export: Arc<Export>,
    connections: impl Stream<Item = io::Result<S>>,
    stop: impl Future<Output = ()>,
) where
    S: AsyncRead + AsyncWrite + Send + 'static,
{
    let (mut connections, mut stop) = (pin!(connections), pin!(stop));
    let (stopping, stopped) = tokio::sync::watch::channel(());
    let mut clients = JoinSet::new();
    loop {
        tokio::select! {
            biased;
            () = &mut stop => break,
            Some(_) = clients.join_next() => {}
            accepted = connections.next(), if clients.len() < MAX_CONNECTIONS => match accepted {
                Some(Ok(socket)) => {
                    let (export, mut stopped) = (export.clone(), stopped.clone());
                    clients.spawn(async move {
                        let stop = async move { _ = stopped.changed().await };
                        if let Err(why) = converse(export, socket, stop).await {
                            tracing::info!(%why, "an NBD connection ended");
                        }
                    });
                }
                Some(Err(why)) => {
                    tracing::warn!(%why, "cannot accept an NBD connection");
                    sleep(RETRY_PAUSE).await;
                }
                None => break,
            }
        }
    }
    drop(stopping);
    _ = timeout(DRAIN_WAIT, async {
        clients.join_all().await;
        export.volume.close().await;
    })
    .await;
}

pub(crate) async fn converse(
    export: Arc<Export>,
    socket: impl AsyncRead + AsyncWrite,
    stop: impl Future<Output = ()>,
) -> io::Result<()> {
    let (input, output) = tokio::io::split(socket);
    let mut input = BufReader::with_capacity(SOCKET_BUFFER, input);
    let mut output = BufWriter::with_capacity(SOCKET_BUFFER, output);
    let negotiation = negotiate::run(&export, &mut input, &mut output);
    if let Some(size) = timeout(NEGOTIATION_WAIT, negotiation).await?? {
        transmit::run(&export, size, input, output, stop).await?;
    }
    Ok(())
}

fn malformed(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("the client sent {what}"))
}

/// Reads and drops `len` bytes, so that the next message is found.
async fn skip(input: &mut (impl AsyncRead + Unpin), len: u32) -> io::Result<()> {
    let mut rest = tokio::io::AsyncReadExt::take(input, len.into());
    tokio::io::copy(&mut rest, &mut tokio::io::sink()).await.map(drop)
}
