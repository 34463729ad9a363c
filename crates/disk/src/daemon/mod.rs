//! The daemon, which serves one folder over TLS to whoever has its address.
//!
//! ```text
//! DIR/address         inkfish://TOKEN@HOST:PORT/FINGERPRINT, for the operator to hand to a node
//! DIR/daemon.json     the certificate, its key, the token and the port
//! DIR/inkfish-v1-ID/  the folder disk
//! ```

mod client;
mod state;
#[cfg(test)]
mod tests;
pub(crate) mod trace;

use std::{
    convert::Infallible,
    fs::File,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use bytes::Bytes;
use inkfish_wire::{Caller, Identity, Reply, Service, Target, Token};
use tokio::{net::TcpListener, sync::Semaphore};

pub(crate) use self::client::{connect, identify};
use self::{state::State, trace::Trace};
use crate::{
    Address, DiskId, Error, counted,
    folder::{FolderDisk, marker},
    limits::{MAX_READ_BYTES, MAX_SHARD_LEN},
    protocol::{self, Envelope, Request},
};

/// How to run a daemon.
#[derive(Clone, Debug)]
pub struct DaemonOptions {
    /// Where to listen. Port 0 means the port of the last run, or at first any that is free.
    pub listen: SocketAddr,
    /// The `HOST` or `HOST:PORT` to put in the address, if not where it listens.
    pub advertise: Option<String>,
    /// The most bytes to store.
    pub quota: Option<u64>,
    /// A file to which a JSON line is appended for each operation.
    pub trace: Option<PathBuf>,
    /// Holds back every reply, to stand in for a distant disk in benchmarks.
    pub delay: Duration,
}

impl Default for DaemonOptions {
    fn default() -> Self {
        let listen = ([127, 0, 0, 1], 0).into();
        Self { listen, advertise: None, quota: None, trace: None, delay: Duration::ZERO }
    }
}

/// A daemon that is listening but not yet answering.
pub struct Daemon {
    address: Address,
    listener: TcpListener,
    identity: Identity,
    served: Arc<Served>,
    lock: File,
}

impl Daemon {
    /// Adopts the folder, binds the port and writes `DIR/address`. Blocks while it counts what
    /// the folder holds against a quota.
    pub async fn open(dir: &Path, options: DaemonOptions) -> Result<Self, Error> {
        let id = marker::adopt(dir)?;
        let lock = state::lock(dir)?;
        let trace = options.trace.as_deref().map(Trace::open).transpose()?;
        let disk = FolderDisk::new(dir, id, options.quota);
        disk.folder().probe()?;

        let mut state = State::load_or_make(dir)?;
        let listener = bind(options.listen, state.port).await?;
        let bound = listener.local_addr().map_err(|why| Error::Down(why.to_string()))?;
        state.port = bound.port();
        let socket = inkfish_wire::advertised(bound, options.advertise.as_deref())?;
        let (fingerprint, token) = (state.identity.fingerprint(), state.token.clone());
        let address = Address::Daemon(Target { socket, fingerprint, token: token.clone() });
        state.save(dir, &address)?;

        let read_bytes = Arc::new(Semaphore::new(MAX_READ_BYTES));
        let served = Arc::new(Served { id, disk, token, trace, delay: options.delay, read_bytes });
        Ok(Self { address, listener, identity: state.identity, served, lock })
    }

    /// All that a node needs to use this disk.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// The disk's id.
    pub fn id(&self) -> DiskId {
        self.served.id
    }

    /// Answers until the future is dropped. Whatever it has acknowledged is durable by then.
    pub async fn serve(self) -> Infallible {
        let _lock = self.lock;
        inkfish_wire::serve(self.listener, self.identity, self.served).await
    }
}

async fn bind(mut listen: SocketAddr, last_port: u16) -> Result<TcpListener, Error> {
    if listen.port() == 0 {
        listen.set_port(last_port);
    }
    TcpListener::bind(listen).await.map_err(|why| {
        Error::Down(format!("cannot listen on {listen}: {why}; free it, or choose another port"))
    })
}

struct Served {
    id: DiskId,
    disk: FolderDisk,
    token: Token,
    trace: Option<Trace>,
    delay: Duration,
    read_bytes: Arc<Semaphore>,
}

impl Service for Served {
    fn admit(&self, caller: &Caller) -> Result<(), String> {
        if caller.token != self.token {
            return Err("wrong token; copy the address from the daemon's `address` file".into());
        }
        Ok(())
    }

    fn handle(self: Arc<Self>, _: &Caller, message: Bytes) -> Reply {
        let opened = self.open(message);
        Box::pin(async move {
            let reply = match opened {
                Ok((request, payload)) => self.carry_out(request, payload).await,
                Err(error) => protocol::failure(error),
            };
            if !self.delay.is_zero() {
                tokio::time::sleep(self.delay).await;
            }
            reply
        })
    }
}

impl Served {
    /// Decodes, checks and traces a request, in the order of arrival.
    fn open(&self, message: Bytes) -> Result<(Request, Bytes), Error> {
        let (Envelope { expected, request }, payload) = protocol::decode(message)?;
        if let Some(expected) = expected.filter(|expected| *expected != self.id) {
            return Err(marker::mismatch("the daemon", Some(self.id), expected));
        }
        if let Some(trace) = &self.trace {
            trace.record(&request, payload.len());
        }
        Ok((request, payload))
    }

    async fn carry_out(&self, request: Request, payload: Bytes) -> Bytes {
        match request {
            Request::Identify => protocol::reply(
                self.disk.reading(0, |folder| folder.check()).await.map(|()| self.id),
            ),
            // Small requests can ask for large replies, so these count until they are sent.
            Request::Read { len, .. } => {
                let most = len.min(MAX_SHARD_LEN as u32);
                let permit = self.read_bytes.clone().acquire_many_owned(most).await;
                let reply = protocol::carry_out(&self.disk, request, payload).await;
                let needed = reply.len().min(most as usize);
                counted(reply, permit.ok().and_then(|mut permit| permit.split(needed)))
            }
            Request::Slots(slots) => {
                let most = slots.reply_len() as u32;
                let permit = self.read_bytes.clone().acquire_many_owned(most).await.ok();
                counted(slots.carry_out(&self.disk).await, permit)
            }
            _ => protocol::carry_out(&self.disk, request, payload).await,
        }
    }
}
