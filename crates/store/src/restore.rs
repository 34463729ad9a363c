//! Rebuilding a store from its master key and its disks.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use inkfish_disk::{Address, Disk, DiskId};
use inkfish_ring::{Ring, Table};
use inkfish_seal::{Keyring, KeyringError};
use inkfish_stripe::{ARCHIVE_SHELF, Code, Epoch, Incarnation, Member, Placement, Site};
use serde::Serialize;
use tokio::time::timeout;

use crate::archive::Shelf;
use crate::body::Cycle;
use crate::index::Registry;
use crate::limits::LABEL_WAIT;
use crate::lineage::{KEYRING_LABEL, Line, STILL_LOADING, Tree, unix_now};
use crate::store::Parts;
use crate::{Config, DiskSpec, Error, Identity, Store};

/// A table with no rows: a scan of it only visits every range.
const NO_ROWS: Table = Table(9);

/// Which archive to restore, where there is a choice.
#[derive(Clone, Copy, Debug, Default)]
pub struct Choice {
    /// By default, the incarnation that carried the store on.
    pub incarnation: Option<Incarnation>,
    /// Whether to give up all that comes after a lost record of the archive, and not refuse.
    pub before_gap: bool,
}

/// What a restore found.
#[derive(Clone, Debug, Serialize)]
pub struct Restored {
    /// The new incarnation's identity. Save it last: a folder without it is not a node.
    #[serde(skip)]
    pub identity: Identity,
    /// The time of the newest record, in Unix microseconds.
    pub newest_micros: u64,
    /// The incarnation that was restored.
    pub from: String,
    /// Others that have an archive on these disks, and could be asked for instead.
    pub others: Vec<String>,
    /// The disks that were named and could not be used, each with the reason.
    pub skipped: Vec<String>,
}

struct Found {
    address: Address,
    member: Arc<Member>,
    keyring: Option<Result<Keyring, KeyringError>>,
}

impl Store {
    /// Rebuilds the index from the archive on `disks`, as a new incarnation. That one deletes
    /// nothing of the old until [`Store::confirm_alone`], so the original may still be running.
    pub async fn restore(
        config: Config,
        disks: &[DiskSpec],
        choice: Choice,
    ) -> Result<(Store, Restored), Error> {
        let (mut found, mut skipped) = (Vec::<Found>::new(), Vec::new());
        for (spec, result) in
            disks.iter().zip(join_all(disks.iter().map(|spec| find(&config, &spec.address))).await)
        {
            match result {
                Ok(disk) => match found.iter().find(|one| one.member.id() == disk.member.id()) {
                    None => found.push(disk),
                    Some(twin) if twin.address == disk.address => {}
                    // Were one passed over, a single liar could hide an honest disk's records.
                    Some(twin) => {
                        return Err(Error::Refused(format!(
                            "{} and {} both say that they are disk {}; name only the real one",
                            twin.address,
                            disk.address,
                            disk.member.id()
                        )));
                    }
                },
                Err(why) => skipped.push(format!("{}: {why}", spec.address)),
            }
        }
        let keyring = agree_on_keyring(&found, &skipped)?;
        let (tree, _) = read_trees(&found, &keyring).await;
        let identity =
            Identity { keyring, incarnation: Incarnation(config.entropy.number() as u32) };
        let parts = Parts::new(config, identity.clone());
        parts.stripes.install(interim_site(&found, identity.incarnation));
        let archived: BTreeSet<_> = parts
            .stripes
            .survey(ARCHIVE_SHELF)
            .await?
            .stripes
            .keys()
            .map(|id| id.incarnation())
            .collect();
        let from = choose(choice.incarnation, &tree, &archived)?;

        // A running original must keep what the archive names from before that is read.
        let lacks_some = tree.0.get(&from).is_some_and(|line| line.partial && !line.confirmed);
        let mut line = Line {
            parent: Some((from, STILL_LOADING)),
            seen: unix_now(),
            partial: choice.before_gap || lacks_some,
            ..Line::default()
        };
        let tree = announce(&found, &identity, &line).await;
        let source = Shelf::new(&parts.stripes, &parts.activity, from);
        let machine = Arc::new(Registry::complete());
        let (ring, archive) = (parts.config.ring.clone(), parts.archive());
        let loaded = match choice.before_gap {
            false => Ring::restore(ring, machine, source, archive).await,
            true => Ring::restore_before_gap(ring, machine, source, archive).await,
        };
        if loaded.is_err() {
            line.retired = true;
            announce(&found, &identity, &line).await;
        }
        let others: Vec<_> =
            archived.iter().filter(|other| **other != from).map(Incarnation::to_string).collect();
        let (ring, newest) = loaded.map_err(|error| match Error::from(error) {
            // It may be an earlier restore, which never had the room to archive itself.
            Error::Damaged(why) if !others.is_empty() => Error::Damaged(format!(
                "{why}; or restore another copy of the store with --from: {}",
                others.join(", ")
            )),
            error => error,
        })?;
        let store = parts.assemble(ring);
        *store.lineage.0.lock() = tree;
        let settled = store.settle_in(&found, from).await;
        let restored =
            Restored { identity, newest_micros: newest.0, from: from.to_string(), others, skipped };
        Ok((store.start(settled).await?, restored))
    }

    /// Fits the restored layout to this node, and archives the index under it.
    async fn settle_in(&self, found: &[Found], from: Incarnation) -> Result<(), Error> {
        let floor = Cycle::among(self.index.walk(NO_ROWS, |_, _, ()| {}).await?);
        let (epoch, _) = self.next_epoch(floor.epoch()).await?;
        let address_of =
            |id: DiskId| found.iter().find(|disk| disk.member.id() == id).map(|disk| &disk.address);
        self.change_plan(|plan| {
            for disk in &mut plan.disks {
                let folder = match address_of(disk.id) {
                    Some(address) => {
                        disk.address = address.expose();
                        matches!(address, Address::Folder(_))
                    }
                    None => disk.node.is_some(),
                };
                disk.node = folder.then(|| self.ring().id());
            }
            Ok(())
        })
        .await?;
        self.probe_disks().await?;
        // With too few disks for the store's own code, or no room, the old archive stands for now.
        if self.stripes.writable_width(inkfish_disk::Room::Headroom) > 0 {
            self.ring().flush_archive().await.ok();
        }
        self.begin_line(Some((from, epoch))).await
    }
}

async fn find(config: &Config, address: &Address) -> Result<Found, String> {
    let look = async {
        let id = config.connector.identify(address).await.map_err(|error| error.to_string())?;
        let id = id.ok_or("it is not an inkfish disk")?;
        let disk = config.connector.connect(address, id);
        let label = disk.label(KEYRING_LABEL).await.map_err(|error| error.to_string())?;
        let keyring = label.map(|label| Keyring::unwrap(&config.master, &label));
        Ok(Found { address: address.clone(), member: Member::new(id, disk), keyring })
    };
    let patience: Duration = LABEL_WAIT * 2;
    timeout(patience, look).await.unwrap_or_else(|_| Err("it does not answer".into()))
}

/// The keyring that the master key opens. A disk cannot forge one, but it can spoil its own.
fn agree_on_keyring(found: &[Found], skipped: &[String]) -> Result<Keyring, Error> {
    let opened = || {
        found.iter().filter_map(|disk| Some((&disk.address, disk.keyring.as_ref()?.as_ref().ok()?)))
    };
    let Some((first, keyring)) = opened().max_by_key(|(_, keyring)| keyring.current().0) else {
        let refused =
            found.iter().find_map(|disk| Some((&disk.address, disk.keyring.clone()?.err()?)));
        return Err(match refused {
            Some((address, error)) => {
                let class = if let KeyringError::OtherKey(_) = error {
                    Error::WrongKey
                } else {
                    Error::Refused
                };
                class(format!("the key does not open disk {address}: {error}"))
            }
            None => Error::Refused(format!(
                "none of these disks belongs to a store. {}",
                skipped.join(". ")
            )),
        });
    };
    match opened().find(|(_, other)| other.store() != keyring.store()) {
        Some((other, _)) => Err(Error::Refused(format!(
            "disks {first} and {other} belong to different stores; name those of one"
        ))),
        None => Ok(keyring.clone()),
    }
}

/// The disks with no table: enough to read the archive, which holds the real one.
fn interim_site(found: &[Found], incarnation: Incarnation) -> Site {
    let placement = Placement::new(Code::for_disks(found.len()), 1);
    let members = found.iter().map(|disk| (disk.member.id(), disk.member.clone())).collect();
    Site { incarnation, epoch: Epoch(0), placement, members }
}

/// The incarnation that was asked for, or else the heir.
fn choose(
    asked: Option<Incarnation>,
    tree: &Tree,
    archived: &BTreeSet<Incarnation>,
) -> Result<Incarnation, Error> {
    let describe = |incarnation: &Incarnation| {
        let line = tree.0.get(incarnation).cloned().unwrap_or_default();
        let origin = line.parent.map_or("the original".into(), |(of, _)| format!("from {of}"));
        let partial = if line.partial { ", cut at a gap" } else { "" };
        let hours = unix_now().saturating_sub(line.seen) / 3600;
        format!("{incarnation} ({origin}{partial}, known to have run {hours} hours ago)")
    };
    match asked.map_or_else(|| tree.heir(archived), Ok) {
        Ok(from) if archived.contains(&from) => Ok(from),
        Err(choices) if !choices.is_empty() => Err(Error::Refused(format!(
            "these disks hold several copies of the store; choose one with --from: {}",
            choices.iter().map(describe).collect::<Vec<_>>().join(", ")
        ))),
        _ => Err(Error::Refused(
            "these disks hold no such archive; name more of the store's disks".into(),
        )),
    }
}

/// The disks' trees merged, and the disks that gave one.
async fn read_trees<'a>(found: &'a [Found], keyring: &Keyring) -> (Tree, Vec<&'a dyn Disk>) {
    let disks = found.iter().map(|disk| &**disk.member.disk());
    let copies = join_all(disks.clone().map(|disk| Tree::read(disk, keyring))).await;
    let mut tree = Tree::default();
    copies.iter().flatten().for_each(|copy| tree.merge(copy));
    (tree, disks.zip(copies).filter_map(|(disk, copy)| copy.map(|_| disk)).collect())
}

/// Enters the new incarnation in the tree on every disk that takes it, and returns that tree.
async fn announce(found: &[Found], identity: &Identity, line: &Line) -> Tree {
    let (mut tree, disks) = read_trees(found, &identity.keyring).await;
    tree.merge(&Tree([(identity.incarnation, line.clone())].into()));
    let write = |disk| timeout(LABEL_WAIT, tree.write(disk, &identity.keyring));
    join_all(disks.into_iter().map(write)).await;
    tree
}
