//! A node's life: listen, open, serve, drain, archive.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use inkfish_s3::{Server, TlsFiles};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::TcpListener;

use super::folder::{self, Folder};
use super::{Node, flagged, start, welcome};
use crate::exit::{self, Exit};
use crate::settings::Settings;
use crate::terminal::Output;
use crate::{admin, stop};

/// Serves until told to stop, or until the store says that it must.
pub(crate) async fn run(dir: &Path, settings: Settings, out: Output) -> anyhow::Result<()> {
    lift_file_limit();
    let folder = Folder::lock(dir).await?;
    // Before the store is made, so that a port in use costs nothing.
    let listener = listen(settings.listen()).await?;
    let (node, new) = start::open(folder, settings).await?;

    let served = serve(&node, listener, new, out).await;
    node.requests.flush().await;
    let archived = node.store.shutdown().await.map_err(exit::from_store);
    served.and(node.folder.remove(folder::ENDPOINT))?;
    if let Err(error) = archived {
        // Nothing is lost while the folder lasts, so the stop itself has not failed.
        tracing::warn!("the archive may lack the last writes until the next start: {error:#}");
    }
    tracing::info!("stopped");
    Ok(())
}

async fn serve(node: &Node, listener: TcpListener, new: bool, out: Output) -> anyhow::Result<()> {
    let server = Server::new(node.store.clone(), s3_config(node))
        .map_err(|error| Exit::Usage.because(error))?
        .with_admin(Arc::new(admin::Routes::new(node.clone())))
        .with_observer(node.requests.clone());
    crate::doctor::answer_clock_checks(node.store.ring());
    flagged::apply(node).await?;

    let requested = stop::requested();
    let endpoint = endpoint(listener.local_addr()?, node.settings.tls_key.is_some());
    if let Err(error) = node.folder.write(folder::ENDPOINT, format!("{endpoint}\n")) {
        tracing::warn!("commands need --endpoint, as --dir cannot find this node: {error:#}");
    }
    tracing::info!(endpoint, version = env!("CARGO_PKG_VERSION"), "serving");
    welcome::print(node, &endpoint, new, out).await;

    let (fail, failure) = tokio::sync::oneshot::channel();
    let store = node.store.clone();
    let stop = async move {
        tokio::select! {
            () = requested => tracing::info!("stopping once the requests under way are answered"),
            error = store.stopped() => drop(fail.send(error)),
        }
    };
    server.serve(listener, stop).await;
    failure.await.map_or(Ok(()), |error| Err(exit::from_store(error)))
}

async fn listen(address: SocketAddr) -> anyhow::Result<TcpListener> {
    match TcpListener::bind(address).await {
        Err(error) if error.kind() == ErrorKind::AddrInUse => Err(Exit::Refused.because(format!(
            "another program listens on {address}; choose another port with --listen"
        ))),
        bound => bound.with_context(|| format!("cannot listen on {address}")),
    }
}

/// The URL by which this machine reaches a listener.
fn endpoint(mut address: SocketAddr, tls: bool) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    format!("{}://{address}", if tls { "https" } else { "http" })
}

fn s3_config(node: &Node) -> inkfish_s3::Config {
    let settings = &node.settings;
    let (access_key, secret_key) = (node.root.access_key().into(), node.root.secret_key().into());
    let mut config = inkfish_s3::Config::new(inkfish_s3::Credentials { access_key, secret_key });
    let files = settings.tls_certificate.clone().zip(settings.tls_key.clone());
    config.tls = files.map(|(certificate, key)| TlsFiles { certificate, key });
    config.region = settings.region().into();
    config.domains = settings.domains.clone();
    config.trusted_proxies = settings.trusted_proxies.clone();
    config.signature_v2 = settings.signature_v2.unwrap_or(config.signature_v2);
    config.max_connections = settings.max_connections.unwrap_or(config.max_connections);
    config.max_requests = settings.max_requests.unwrap_or(config.max_requests);
    config.idle_timeout = settings.idle_timeout.unwrap_or(config.idle_timeout);
    config.drain_timeout = settings.drain_timeout.unwrap_or(config.drain_timeout);
    config
}

/// The usual soft limit of 1,024 open files is less than the connections that a node accepts.
fn lift_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::debug!("cannot raise the limit on open files: {error}");
    }
}
