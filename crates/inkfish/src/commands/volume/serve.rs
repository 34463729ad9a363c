//! `inkfish volume serve`.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures::stream::poll_fn;
use inkfish_volume::nbd::{self, Export};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use rustix::fs::Mode;
use rustix::process::umask;
use serde_json::json;
use tokio::net::{TcpListener, TcpSocket, TcpStream, UnixListener, UnixStream};

use super::{Context, name, remote};
use crate::exit::Exit;
use crate::limits::NBD_BACKLOG;
use crate::settings::values;
use crate::stop;

const IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_');

/// Offer a volume as a Network Block Device
///
/// Every write is durable when it is acknowledged. Any number of these may serve one volume at
/// once. Each talks straight to daemon disks, and needs the node only for folder disks and when
/// the set of disks must change.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  inkfish volume serve vm --listen 127.0.0.1:10809
  qemu-img convert -n debian.qcow2 nbd://127.0.0.1:10809/vm
  inkfish volume serve vm --listen /run/vm.sock --read-only")]
pub(crate) struct Args {
    #[arg(value_parser = name)]
    name: String,
    /// HOST:PORT, or a Unix socket as unix:PATH or any path with a slash
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:10809", value_parser = place)]
    listen: Place,
    /// Refuse every change
    #[arg(long)]
    read_only: bool,
    /// Listen beyond this machine, although NBD has no login and no encryption
    #[arg(long)]
    allow_remote: bool,
}

#[derive(Clone)]
enum Place {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

fn place(text: &str) -> Result<Place, String> {
    match text.strip_prefix("unix:") {
        _ if text.contains("://") => Err("give HOST:PORT or a path, and not a URL".into()),
        Some(path) => Ok(Place::Unix(path.into())),
        None if text.contains('/') => Ok(Place::Unix(text.into())),
        None => values::socket(text).map(Place::Tcp),
    }
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> anyhow::Result<()> {
        if let Place::Tcp(address) = self.listen
            && !address.ip().to_canonical().is_loopback()
            && !self.allow_remote
        {
            return Err(Exit::Refused.because(format!(
                "NBD has no login, so anyone who can reach {address} could read and change the volume; \
                 listen on loopback, or add --allow-remote"
            )));
        }
        let (stopping, name) = (stop::requested(), &self.name);
        let volume = remote::open(context, name).await?;
        if volume.is_passive() {
            context.out.note(
                "The volume is read-only. Run `inkfish confirm-restore`, and then this again.",
            );
        }
        let read_only = self.read_only || volume.is_passive();
        let export = Arc::new(Export { name: name.clone(), volume, read_only });
        let announce = |url: String| {
            let said = json!({ "url": url, "read_only": read_only });
            context.out.result(&said, |_| format!("Serving volume {name} at {url}"))
        };
        match &self.listen {
            Place::Tcp(address) => {
                let listener = listen(*address).map_err(|why| taken(address, why))?;
                announce(format!("nbd://{}/{name}", listener.local_addr()?))?;
                let accept = |(socket, _): (TcpStream, _)| {
                    _ = socket.set_nodelay(true);
                    socket
                };
                let sockets = poll_fn(|task| listener.poll_accept(task).map_ok(accept).map(Some));
                nbd::serve(export, sockets, stopping).await;
            }
            Place::Unix(path) => {
                let listener = bind(path).await.map_err(|why| taken(path.display(), why))?;
                let socket = std::path::absolute(path)?.display().to_string();
                let socket = utf8_percent_encode(&socket, IN_QUERY);
                announce(format!("nbd+unix:///{name}?socket={socket}"))?;
                let sockets = poll_fn(|task| listener.poll_accept(task).map_ok(|s| s.0).map(Some));
                nbd::serve(export, sockets, stopping).await;
                _ = std::fs::remove_file(path);
            }
        }
        Ok(())
    }
}

fn taken(place: impl std::fmt::Display, why: std::io::Error) -> anyhow::Error {
    Exit::Usage.because(format!("cannot listen on {place}: {why}; choose another --listen"))
}

fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    socket.set_reuseaddr(true)?;
    // Connections inherit this. Without it, a client that lost power would hold its own for ever.
    socket.set_keepalive(true)?;
    socket.bind(address)?;
    socket.listen(NBD_BACKLOG)
}

/// Makes a socket that only its owner may use, in place of one that a killed server left.
async fn bind(path: &Path) -> std::io::Result<UnixListener> {
    if path.symlink_metadata().is_ok_and(|found| found.file_type().is_socket())
        && UnixStream::connect(path)
            .await
            .is_err_and(|why| why.kind() == ErrorKind::ConnectionRefused)
    {
        std::fs::remove_file(path)?;
    }
    let before = umask(Mode::from_raw_mode(0o177));
    let listener = UnixListener::bind(path);
    umask(before);
    listener
}
