//! From a folder to an open store.
//!
//! A folder is a node once it has its `identity`, which is written last. Until then a first start
//! keeps the identity in `founding`, and a restore leaves `restoring`, so that either can be run
//! again after a crash, and neither is mistaken for the other.

use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use inkfish_disk::Address;
use inkfish_ring::Storage;
use inkfish_seal::Key;
use inkfish_store::{Config, Identity, Store};

use super::folder::{self, Folder};
use super::{Credentials, Node, join};
use crate::cluster::{Peers, Ticket};
use crate::exit::{self, Exit};
use crate::master_key::{KeyFile, passphrase};
use crate::observe::Requests;
use crate::settings::Settings;

/// Opens the node in `folder`, making it if it is new. Says which.
pub(super) async fn open(folder: Folder, settings: Settings) -> anyhow::Result<(Node, bool)> {
    let requests = Arc::new(Requests::new(settings.access_log.as_deref())?);
    let ticket = settings.join.as_deref().map(str::parse::<Ticket>).transpose();
    let ticket = ticket.map_err(|why| Exit::Usage.because(format!("--join: {why}")))?;
    let (peers, peer_port) =
        Peers::open(folder.path(), settings.peer_listen, settings.peer_address.clone()).await?;
    let new = !folder.has(folder::IDENTITY);
    // Wrong credentials must be refused before a store is made or a ticket is spent.
    Credentials::from_env()?;
    let (store, master) = match (new, &ticket) {
        (true, None) => found(&folder, &settings, &peers).await?,
        (true, Some(ticket)) => join::join(&folder, &settings, &peers, ticket).await?,
        (false, ticket) => {
            ticket.iter().try_for_each(|ticket| peers.check_same_cluster(ticket))?;
            reopen(&folder, &settings, &peers).await?
        }
    };
    let root = root_credentials(&folder)?;
    let (folder, settings) = (Arc::new(folder), Arc::new(settings));
    let node =
        Node { store, peers, master, folder, settings, root, requests, sessions: Arc::default() };
    // To the end of the process: a clean stop still needs the other nodes.
    tokio::spawn(node.peers.serve(peer_port, node.store.ring().clone(), join::secrets(&node)?));
    Ok((node, new))
}

async fn reopen(
    folder: &Folder,
    settings: &Settings,
    peers: &Peers,
) -> anyhow::Result<(Store, Key)> {
    let master = read_key(folder, settings)?;
    let identity = read_identity(folder, folder::IDENTITY, &master, settings)?;
    let config = configure_among(peers, folder, master.clone(), settings);
    if !config.ring.storage.exists() {
        return Err(beyond_repair(folder, "has lost its index"));
    }
    Ok((Store::open(config, identity).await.map_err(exit::from_store)?, master))
}

async fn found(
    folder: &Folder,
    settings: &Settings,
    peers: &Peers,
) -> anyhow::Result<(Store, Key)> {
    let resumed = folder.has(folder::FOUNDING);
    if folder.has(folder::RESTORING) {
        let shown = folder.path().display();
        return Err(Exit::Refused.because(format!(
            "a restore into {shown} did not finish; run `inkfish restore` again"
        )));
    }
    if folder.has(folder::JOINING) {
        let shown = folder.path().display();
        return Err(Exit::Refused
            .because(format!("{shown} had begun to join a cluster; start it with --join again")));
    }
    if !resumed && folder.has(folder::INDEX) {
        return Err(beyond_repair(folder, "has an index but has lost its identity"));
    }
    let key_file = settings.key_path(folder.path());
    let master = match resumed || key_file.exists() {
        true => read_key(folder, settings)?,
        false => write_key(Key::random(), &key_file, settings)?,
    };
    if !resumed {
        folder.write(folder::FOUNDING, Identity::generate().wrap(&master))?;
    }
    let identity = read_identity(folder, folder::FOUNDING, &master, settings)?;
    let mut disks = settings.disk_specs();
    if disks.is_empty() {
        disks.push(Address::Folder(folder.join(folder::DISK)).into());
    }
    let config = configure_among(peers, folder, master.clone(), settings);
    let store = Store::create(config, identity.clone(), &disks, settings.code).await;
    let store = store.map_err(exit::from_store)?;
    settle(folder, &identity, &master)?;
    Ok((store, master))
}

/// Makes the folder a node.
pub(super) fn settle(folder: &Folder, identity: &Identity, master: &Key) -> anyhow::Result<()> {
    folder.write(folder::IDENTITY, identity.wrap(master))?;
    folder.remove(folder::FOUNDING)?;
    folder.remove(folder::JOINING)?;
    folder.remove(folder::RESTORING)
}

pub(super) fn configure(folder: &Folder, master: Key, settings: &Settings) -> Config {
    let seed = u64::from_be_bytes(inkfish_seal::random_bytes());
    let mut ring = inkfish_ring::Config::new(Storage::folder(folder.join(folder::INDEX)), seed);
    ring.settings = settings.ring(ring.settings);
    ring.zone = settings.zone.clone().unwrap_or_default();
    let mut config = Config::new(master, ring);
    config.pace = settings.pace;
    config
}

/// As [`configure`], for a node that others can reach.
pub(super) fn configure_among(
    peers: &Peers,
    folder: &Folder,
    master: Key,
    settings: &Settings,
) -> Config {
    let mut config = configure(folder, master, settings);
    config.ring.address = peers.address();
    config.ring.transport = Some(peers.transport());
    config.ring.zone = settings.zone.clone().unwrap_or_else(|| peers.host().into());
    config
}

/// Those in the environment, which are then kept; or those kept; or new ones.
fn root_credentials(folder: &Folder) -> anyhow::Result<Credentials> {
    let root = match Credentials::from_env()? {
        Some(given) => given,
        None if folder.has(folder::CREDENTIALS) => {
            return Credentials::read(&folder.join(folder::CREDENTIALS));
        }
        None => Credentials::generate(),
    };
    // The drive may be full.
    let text = root.to_file();
    if !std::fs::read(folder.join(folder::CREDENTIALS)).is_ok_and(|kept| kept == text.as_bytes()) {
        folder.write(folder::CREDENTIALS, text)?;
    }
    Ok(root)
}

pub(super) fn write_key(key: Key, path: &Path, settings: &Settings) -> anyhow::Result<Key> {
    let passphrase = passphrase::given(settings.passphrase_file.as_deref())?;
    KeyFile::new(&key, passphrase.as_deref().map(String::as_str)).write(path)?;
    Ok(key)
}

pub(super) fn read_key(folder: &Folder, settings: &Settings) -> anyhow::Result<Key> {
    let path = settings.key_path(folder.path());
    if !path.exists() {
        return Err(Exit::Usage.because(format!(
            "the master key is not at {}; put your copy there, or say where it is with --key-file",
            path.display()
        )));
    }
    KeyFile::read(&path)?.open(settings.passphrase_file.as_deref())
}

pub(super) fn read_identity(
    folder: &Folder,
    name: &str,
    master: &Key,
    settings: &Settings,
) -> anyhow::Result<Identity> {
    let path = folder.join(name);
    let wrapped =
        std::fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
    Identity::unwrap(master, &wrapped).map_err(|error| match error {
        inkfish_store::Error::WrongKey(why) => {
            Exit::Denied.because(format!("{}: {why}", settings.key_path(folder.path()).display()))
        }
        damaged => beyond_repair(folder, &format!("is damaged ({damaged})")),
    })
}

pub(super) fn beyond_repair(folder: &Folder, what: &str) -> anyhow::Error {
    Exit::Damaged.because(format!(
        "{} {what}; rebuild the store in a fresh folder with `inkfish restore`, or join its cluster anew",
        folder.path().display()
    ))
}
