//! The first start of a node that joins a cluster.
//!
//! The identity waits in `joining` until the ring has taken the node in, so a start that was cut
//! short can be run again.

use inkfish_seal::Key;
use inkfish_store::Store;

use super::folder::{self, Folder};
use super::{Credentials, Node, start};
use crate::cluster::{Peers, Secrets, Ticket};
use crate::exit::{self, Exit};
use crate::settings::Settings;

const JOIN_SEED: &str = "joining.seed";

pub(super) async fn join(
    folder: &Folder,
    settings: &Settings,
    peers: &Peers,
    ticket: &Ticket,
) -> anyhow::Result<(Store, Key)> {
    let begun = [folder::FOUNDING, folder::RESTORING, folder::JOINING, folder::INDEX];
    if begun.iter().any(|name| folder.has(name)) {
        peers.check_same_cluster(ticket)?;
    }
    if !folder.has(folder::JOINING) {
        if folder.has(folder::INDEX) {
            return Err(start::beyond_repair(folder, "has an index but has lost its identity"));
        }
        save(folder, settings, peers.redeem(ticket).await?)?;
    }
    let master = start::read_key(folder, settings)?;
    let identity = start::read_identity(folder, folder::JOINING, &master, settings)?;
    let mut config = start::configure_among(peers, folder, master.clone(), settings);
    // The ring knows a repeated request by its seed, and admits the node once.
    let seed = std::fs::read(folder.join(JOIN_SEED)).ok().and_then(|seed| seed.try_into().ok());
    config.ring.seed = seed.map_or(config.ring.seed, u64::from_be_bytes);
    let store = match config.ring.storage.exists() {
        true => Store::open(config, identity.clone()).await,
        false => Store::join(config, identity.clone(), &ticket.via()).await,
    };
    let store = store.map_err(exit::from_store)?;
    start::settle(folder, &identity, &master)?;
    _ = std::fs::remove_file(folder.join(JOIN_SEED));
    Ok((store, master))
}

/// What `node` hands to those whom it invites.
pub(super) fn secrets(node: &Node) -> anyhow::Result<Secrets> {
    Ok(Secrets {
        master_key: node.master.clone(),
        identity: std::fs::read(node.folder.join(folder::IDENTITY))?,
        access_key: node.root.access_key().into(),
        secret_key: node.root.secret_key().into(),
    })
}

fn save(folder: &Folder, settings: &Settings, secrets: Secrets) -> anyhow::Result<()> {
    let Secrets { master_key, identity, access_key, secret_key } = secrets;
    let key_file = settings.key_path(folder.path());
    if !key_file.exists() {
        start::write_key(master_key, &key_file, settings)?;
    } else if start::read_key(folder, settings)?.expose() != master_key.expose() {
        // It may be the only copy of another store's key.
        let shown = key_file.display();
        return Err(Exit::Refused.because(format!("{shown} is another store's key; move it away")));
    }
    folder.write(folder::CREDENTIALS, Credentials::new(&access_key, &secret_key)?.to_file())?;
    folder.write(JOIN_SEED, inkfish_seal::random_bytes::<8>())?;
    folder.write(folder::JOINING, identity)
}
