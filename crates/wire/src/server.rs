//! The answering side: a task for each connection, and one for each request.

use std::{convert::Infallible, pin::Pin, sync::Arc};

use bytes::Bytes;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    sync::{Semaphore, mpsc},
    task::JoinSet,
    time::{sleep, timeout},
};
use tokio_rustls::TlsAcceptor;

use crate::{
    Error, Fingerprint, Identity, Token,
    frame::{Kind, read_body, read_header},
    limits::{
        ACCEPT_PAUSE, CONNECT_TIMEOUT, MAX_BODY_LEN, MAX_BYTES_IN_FLIGHT, MAX_CONNECTIONS,
        MAX_GREETING_LEN, MAX_IN_FLIGHT, REFUSAL_LINGER,
    },
    sender::Sender,
    tls,
};

/// Who is at the other end of a connection.
#[derive(Clone, Debug)]
pub struct Caller {
    /// The certificate whose key it holds, if it presented one.
    pub fingerprint: Option<Fingerprint>,
    /// The token that it sent.
    pub token: Token,
}

/// The work of answering one request.
pub type Reply = Pin<Box<dyn Future<Output = Bytes> + Send>>;

/// What a server serves.
pub trait Service: Send + Sync + 'static {
    /// Lets a caller in, or says why not. Asked again before every request, so that a change of
    /// mind takes effect on open connections.
    fn admit(&self, caller: &Caller) -> Result<(), String>;

    /// Called in the order in which a connection's requests arrive. The replies are worked out
    /// side by side, and to their end even if the caller goes away.
    fn handle(self: Arc<Self>, caller: &Caller, request: Bytes) -> Reply;
}

/// Serves until the future is dropped, which closes every connection.
pub async fn serve(
    listener: TcpListener,
    identity: Identity,
    service: Arc<dyn Service>,
) -> Infallible {
    let acceptor = tls::acceptor(&identity);
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            biased;
            Some(_) = connections.join_next() => {}
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                Ok((socket, from)) => {
                    let attending = attend(acceptor.clone(), socket, service.clone());
                    connections.spawn(async move {
                        match attending.await {
                            Err(Error::Refused(why)) => tracing::warn!("refused {from}: {why}"),
                            Err(why) => tracing::debug!("the connection from {from} ended: {why}"),
                        }
                    });
                }
                Err(why) => {
                    tracing::warn!("cannot accept a connection: {why}");
                    sleep(ACCEPT_PAUSE).await;
                }
            },
        }
    }
}

/// A reply, or the refusal that ends the connection.
type Outgoing = Result<(u64, Bytes), String>;

async fn attend(
    acceptor: TlsAcceptor,
    socket: TcpStream,
    service: Arc<dyn Service>,
) -> Result<Infallible, Error> {
    let late = |_| Error::Unreachable(format!("no greeting within {CONNECT_TIMEOUT:?}"));
    let (stream, fingerprint) =
        timeout(CONNECT_TIMEOUT, tls::accept(&acceptor, socket)).await.map_err(late)??;
    let (mut from, to) = tokio::io::split(stream);
    let mut to = Sender::new(to);
    let (outbox, outgoing) = mpsc::channel(MAX_IN_FLIGHT + 1);

    let greeting = greet(&mut from, fingerprint, &*service);
    let caller = timeout(CONNECT_TIMEOUT, greeting).await.map_err(late)?;
    if caller.is_ok() {
        to.push(Kind::Welcome, 0, &[]).await?;
    }
    let receiving = async {
        let Err(error) = async { receive(&mut from, &caller?, &service, &outbox).await }.await;
        if let Error::Refused(why) = &error {
            // Closing with bytes unread would reset the connection and could lose the reason.
            let explain = async {
                _ = outbox.send(Err(why.clone())).await;
                tokio::io::copy(&mut from, &mut tokio::io::sink()).await
            };
            _ = timeout(REFUSAL_LINGER, explain).await;
        }
        Err(error)
    };
    // Unbiased, so that a flood in one direction cannot starve the other.
    tokio::select! {
        ended = receiving => ended,
        ended = send(to, outgoing) => ended,
    }
}

async fn greet(
    from: &mut (impl AsyncRead + Unpin),
    fingerprint: Option<Fingerprint>,
    service: &dyn Service,
) -> Result<Caller, Error> {
    let header = read_header(from, MAX_GREETING_LEN).await?;
    let body = read_body(from, header).await?;
    let (Kind::Hello, Ok(token)) = (header.kind, body[..].try_into()) else {
        return Err(header.out_of_turn());
    };
    let caller = Caller { fingerprint, token: Token::from_bytes(token) };
    service.admit(&caller).map_err(Error::Refused)?;
    Ok(caller)
}

async fn receive(
    from: &mut (impl AsyncRead + Unpin),
    caller: &Caller,
    service: &Arc<dyn Service>,
    outbox: &mpsc::Sender<Outgoing>,
) -> Result<Infallible, Error> {
    let budget = Arc::new(Semaphore::new(MAX_BYTES_IN_FLIGHT));
    loop {
        let header = read_header(from, MAX_BODY_LEN).await?;
        if header.kind != Kind::Request {
            return Err(header.out_of_turn());
        }
        // Room for the request and its reply is set aside first: when there is none, we stop
        // reading, and TCP holds the caller back.
        let place = outbox.clone().reserve_owned().await.map_err(|_| Error::closed())?;
        let bytes = budget.clone().acquire_many_owned(header.len as u32).await;
        let request = read_body(from, header).await?;
        service.admit(caller).map_err(Error::Refused)?;
        let reply = service.clone().handle(caller, request);
        tokio::spawn(async move {
            place.send(Ok((header.id, reply.await)));
            drop(bytes);
        });
    }
}

async fn send(
    mut to: Sender<impl AsyncWrite + Unpin>,
    mut outgoing: mpsc::Receiver<Outgoing>,
) -> Result<Infallible, Error> {
    loop {
        match to.next(&mut outgoing).await? {
            Ok((id, reply)) => to.push(Kind::Reply, id, &reply).await?,
            Err(why) => to.push(Kind::Refusal, 0, why.as_bytes()).await?,
        }
    }
}
