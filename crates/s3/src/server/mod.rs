//! The HTTP server: accepting connections, and draining them at the end.

mod exchange;
mod outgoing;
mod proxy;
mod socket;
mod tls;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use inkfish_store::Store;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;
use tokio::time::timeout;

use self::socket::{Linger, Socket};
use self::tls::Tls;
use crate::access::Policies;
use crate::limits::{
    ACCEPT_PAUSE, BUFFER_LEN, DOCUMENT_BUDGET, HEAD_LEN, HEADERS, UNSIGNED_DOCUMENT_BUDGET,
};
use crate::{Admin, Config, Observer, SetupError};

/// An S3 server for one store.
pub struct Server {
    pub(crate) store: Store,
    pub(crate) config: Config,
    pub(crate) policies: Policies,
    /// A permit for each byte of the large documents being read.
    pub(crate) documents: Arc<Semaphore>,
    pub(crate) unsigned_documents: Arc<Semaphore>,
    requests: Arc<Semaphore>,
    next_request_id: AtomicU64,
    tls: Option<Tls>,
    admin: Option<Arc<dyn Admin>>,
    observer: Option<Arc<dyn Observer>>,
}

/// What all the requests on one connection share.
#[derive(Clone)]
struct Connection {
    peer: SocketAddr,
    linger: Linger,
}

impl Server {
    /// Checks the settings, and loads the certificate if there is one.
    pub fn new(store: Store, config: Config) -> Result<Self, SetupError> {
        config.check()?;
        Ok(Self {
            store,
            policies: Policies::default(),
            documents: Arc::new(Semaphore::new(DOCUMENT_BUDGET)),
            unsigned_documents: Arc::new(Semaphore::new(UNSIGNED_DOCUMENT_BUDGET)),
            requests: Arc::new(Semaphore::new(config.max_requests)),
            next_request_id: u64::from_le_bytes(inkfish_seal::random_bytes()).into(),
            tls: config.tls.clone().map(Tls::load).transpose()?,
            admin: None,
            observer: None,
            config,
        })
    }

    /// Hands `/_inkfish` to `admin`, and sends there a browser that opens the root.
    pub fn with_admin(self, admin: Arc<dyn Admin>) -> Self {
        Self { admin: Some(admin), ..self }
    }

    /// Reports every request to `observer`.
    pub fn with_observer(self, observer: Arc<dyn Observer>) -> Self {
        Self { observer: Some(observer), ..self }
    }

    /// Serves until `stop` is ready, then lets requests finish for up to the drain timeout.
    pub async fn serve(self, listener: TcpListener, stop: impl Future<Output = ()>) {
        let server = Arc::new(self);
        let (drain, draining) = watch::channel(false);
        let mut connections = JoinSet::new();
        let mut stop = pin!(stop);
        let mut reloading = pin!(async {
            match &server.tls {
                Some(tls) => tls.keep_current().await,
                None => std::future::pending().await,
            }
        });
        loop {
            let room = connections.len() < server.config.max_connections;
            tokio::select! {
                biased;
                () = &mut stop => break,
                never = &mut reloading => match never {},
                Some(_) = connections.join_next() => {}
                accepted = listener.accept(), if room => match accepted {
                    Ok((stream, peer)) => {
                        connections.spawn(server.clone().connect(stream, peer, draining.clone()));
                    }
                    Err(error) => {
                        tracing::warn!(%error, "cannot accept a connection");
                        tokio::time::sleep(ACCEPT_PAUSE).await;
                    }
                },
            }
        }
        drop(listener);
        drain.send_replace(true);
        let drained = async { while connections.join_next().await.is_some() {} };
        if timeout(server.config.drain_timeout, drained).await.is_err() {
            tracing::warn!(connections = connections.len(), "cutting off unfinished requests");
            connections.shutdown().await;
        }
    }

    async fn connect(
        self: Arc<Self>,
        stream: TcpStream,
        peer: SocketAddr,
        mut draining: watch::Receiver<bool>,
    ) {
        let connection = Connection { peer, linger: Linger::default() };
        let socket = Socket::new(stream, self.config.idle_timeout, connection.linger.clone());
        let Some(acceptor) = self.tls.as_ref().map(Tls::acceptor) else {
            return self.converse(socket, connection, draining).await;
        };
        let handshake = tokio::select! {
            biased;
            _ = draining.changed() => return,
            handshake = timeout(self.config.idle_timeout, acceptor.accept(socket)) => handshake,
        };
        match handshake {
            Ok(Ok(stream)) => self.converse(stream, connection, draining).await,
            Ok(Err(error)) => tracing::debug!(%error, %peer, "the TLS handshake failed"),
            Err(_) => tracing::debug!(%peer, "the TLS handshake timed out"),
        }
    }

    async fn converse(
        self: Arc<Self>,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        connection: Connection,
        mut draining: watch::Receiver<bool>,
    ) {
        let service = service_fn(|request| {
            let exchange = self.clone().exchange(request, connection.clone());
            async { Ok::<_, Infallible>(exchange.await) }
        });
        let mut conversation = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(self.config.idle_timeout)
                .max_buf_size(BUFFER_LEN)
                .max_headers(HEADERS)
                .max_header_size(HEAD_LEN)
                .serve_connection(TokioIo::new(stream), service)
        );
        let outcome = tokio::select! {
            biased;
            outcome = &mut conversation => outcome,
            _ = draining.changed() => {
                conversation.as_mut().graceful_shutdown();
                conversation.await
            }
        };
        if let Err(error) = outcome {
            tracing::debug!(%error, peer = %connection.peer, "a connection ended badly");
        }
    }
}
