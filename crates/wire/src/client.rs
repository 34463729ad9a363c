//! The calling side. One task owns the connection; callers queue for it.

use std::{collections::HashMap, convert::Infallible, sync::OnceLock, time::Duration};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    sync::{mpsc, oneshot},
    time::{Instant, timeout, timeout_at},
};

use crate::{
    Error, Fingerprint, Identity, Token,
    frame::{Kind, read_body, read_header},
    limits::{CONNECT_TIMEOUT, MAX_BODY_LEN, MAX_GREETING_LEN, MAX_IN_FLIGHT, REFUSAL_PAUSE},
    printable,
    sender::Sender,
    tls,
};

/// All that it takes to call a server.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    /// `HOST:PORT`.
    pub socket: String,
    /// The only certificate that is accepted from it.
    pub fingerprint: Fingerprint,
    /// Sent once the certificate has been checked.
    pub token: Token,
}

/// A connection to one server, made at the first call and again after it breaks.
/// Dropping the client closes it.
pub struct Client {
    target: Target,
    identity: Option<Identity>,
    queue: OnceLock<mpsc::Sender<Call>>,
}

struct Call {
    request: Bytes,
    waiter: Waiter,
}

type Waiter = oneshot::Sender<Result<Bytes, Error>>;
type Waiters = Mutex<HashMap<u64, Waiter>>;

impl Client {
    /// With an `identity`, the server learns and can check the caller's fingerprint.
    pub fn new(target: Target, identity: Option<Identity>) -> Self {
        Self { target, identity, queue: OnceLock::new() }
    }

    /// Sends `request` at most once and waits up to `patience` for its reply.
    pub async fn call(&self, request: Bytes, patience: Duration) -> Result<Bytes, Error> {
        if request.len() > MAX_BODY_LEN {
            let len = request.len();
            return Err(Error::Invalid(format!("a request of {len} bytes is too large")));
        }
        let queue = self.queue.get_or_init(|| {
            let (queue, calls) = mpsc::channel(MAX_IN_FLIGHT);
            tokio::spawn(run(self.target.clone(), self.identity.clone(), calls));
            queue
        });
        let exchange = async {
            let (waiter, reply) = oneshot::channel();
            queue.send(Call { request, waiter }).await.map_err(|_| Error::closed())?;
            reply.await.map_err(|_| Error::closed())?
        };
        let late = |_| Error::Unreachable(format!("no reply came within {patience:?}"));
        timeout(patience, exchange).await.map_err(late)?
    }
}

async fn run(target: Target, identity: Option<Identity>, mut calls: mpsc::Receiver<Call>) {
    while let Some(first) = calls.recv().await {
        let late = || Error::Unreachable(format!("no connection within {CONNECT_TIMEOUT:?}"));
        let connecting = timeout(CONNECT_TIMEOUT, connect(&target, identity.as_ref()));
        let error = match connecting.await.unwrap_or_else(|_| Err(late())) {
            Ok(stream) => {
                converse(stream, first, &mut calls).await;
                continue;
            }
            Err(error) => error,
        };
        // Calls that queued during the attempt share its outcome, so none waits for two.
        let mut queued = vec![first];
        queued.extend(std::iter::from_fn(|| calls.try_recv().ok()).take(MAX_IN_FLIGHT));
        queued.into_iter().for_each(|call| fail(call.waiter, &error));
        if let Error::Refused(_) = error {
            let until = Instant::now() + REFUSAL_PAUSE;
            while let Ok(Some(call)) = timeout_at(until, calls.recv()).await {
                fail(call.waiter, &error);
            }
        }
    }
}

fn fail(waiter: Waiter, error: &Error) {
    _ = waiter.send(Err(error.clone()));
}

pub(crate) async fn connect(
    target: &Target,
    identity: Option<&Identity>,
) -> Result<tls::Stream, Error> {
    let socket = TcpStream::connect(&target.socket).await?;
    let mut stream = tls::connect(socket, target.fingerprint, identity).await?;
    let mut sender = Sender::new(&mut stream);
    sender.push(Kind::Hello, 0, target.token.as_bytes()).await?;
    sender.flush().await?;
    let header = read_header(&mut stream, MAX_GREETING_LEN).await?;
    let body = read_body(&mut stream, header).await?;
    match header.kind {
        Kind::Welcome => Ok(stream),
        Kind::Refusal => Err(Error::Refused(printable(&body))),
        _ => Err(header.out_of_turn()),
    }
}

/// Uses the connection until it breaks, then fails the calls that were sent on it.
async fn converse(stream: tls::Stream, first: Call, calls: &mut mpsc::Receiver<Call>) {
    let (from, to) = tokio::io::split(stream);
    let waiters = Waiters::default();
    // Unbiased, so that a flood in one direction cannot starve the other.
    let Err(error) = tokio::select! {
        ended = send(Sender::new(to), first, calls, &waiters) => ended,
        ended = receive(from, &waiters) => ended,
    };
    waiters.into_inner().into_values().for_each(|waiter| fail(waiter, &error));
}

async fn send(
    mut to: Sender<impl AsyncWrite + Unpin>,
    mut call: Call,
    calls: &mut mpsc::Receiver<Call>,
    waiters: &Waiters,
) -> Result<Infallible, Error> {
    let mut id = 0;
    loop {
        let Call { request, waiter } = call;
        if !waiter.is_closed() {
            id += 1;
            // A server that never answers must not make the table grow for ever.
            if id % MAX_IN_FLIGHT as u64 == 0 {
                waiters.lock().retain(|_, waiter| !waiter.is_closed());
            }
            waiters.lock().insert(id, waiter);
            to.push(Kind::Request, id, &request).await?;
        }
        drop(request);
        call = to.next(calls).await?;
    }
}

async fn receive(mut from: impl AsyncRead + Unpin, waiters: &Waiters) -> Result<Infallible, Error> {
    loop {
        let header = read_header(&mut from, MAX_BODY_LEN).await?;
        let body = read_body(&mut from, header).await?;
        match header.kind {
            // An id that nobody waits for belongs to a call that gave up.
            Kind::Reply => {
                _ = waiters.lock().remove(&header.id).map(|waiter| waiter.send(Ok(body)))
            }
            Kind::Refusal => return Err(Error::Refused(printable(&body))),
            _ => return Err(header.out_of_turn()),
        }
    }
}
