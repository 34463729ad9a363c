//! The labels on every disk: the wrapped keys, and the store's family tree.
//!
//! People rehearse a restore while the original still runs, so two incarnations may share the
//! disks with no channel between them but these labels. Every fact in the tree only moves one way,
//! so the copies on different disks merge, and a disk that withholds its copy changes nothing.

mod tree;

use std::sync::Arc;
use std::time::SystemTime;

use futures::future::join_all;
use inkfish_disk::{Address, Disk};
use inkfish_seal::{Key, KeyVersion, Keyring, KeyringError};
use inkfish_stripe::{ARCHIVE_SHELF, Epoch, Incarnation, Member};
use parking_lot::Mutex;
use tokio::time::{sleep, timeout};

pub(crate) use self::tree::{Line, Rights, STILL_LOADING, Tree};
use crate::index::{decode, encode};
use crate::limits::{LABEL_WAIT, LABELS_EVERY};
use crate::{Error, Store};

pub(crate) const KEYRING_LABEL: &str = "keyring";
const TREE_LABEL: &str = "lineage";

impl Tree {
    /// A disk's copy: empty if it is missing or damaged, and `None` if the disk does not answer.
    pub(crate) async fn read(disk: &dyn Disk, keyring: &Keyring) -> Option<Tree> {
        let sealed = timeout(LABEL_WAIT, disk.label(TREE_LABEL)).await.ok()?.ok()?;
        let plain = sealed.and_then(|sealed| tree_key(keyring).open(b"", &sealed).ok());
        // One that is whole but cannot be decoded is a newer release's, and must not be replaced.
        plain.map_or(Some(Tree::default()), |plain| decode(&plain).ok())
    }

    pub(crate) async fn write(
        &self,
        disk: &dyn Disk,
        keyring: &Keyring,
    ) -> Result<(), inkfish_disk::Error> {
        disk.set_label(TREE_LABEL, tree_key(keyring).seal(b"", &encode(self)).into()).await
    }
}

fn tree_key(keyring: &Keyring) -> Key {
    keyring
        .get(KeyVersion(0))
        .expect("a keyring is never empty")
        .derive("lineage", &keyring.store().0)
}

pub(crate) fn unix_now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs())
}

/// This node's copy of the tree.
#[derive(Default)]
pub(crate) struct Lineage(pub(crate) Mutex<Tree>);

impl Store {
    /// Declares every other incarnation gone: the original of a restored store, or the rehearsals
    /// of an original. Their stripes may then be cleaned, and any of them that still runs stops.
    pub async fn confirm_alone(&self) -> Result<Vec<Incarnation>, Error> {
        self.tend_labels().await;
        self.check_not_retired()?;
        let own = self.identity.incarnation;
        let archived = self
            .stripes
            .survey(ARCHIVE_SHELF)
            .await?
            .stripes
            .into_keys()
            .map(|id| id.incarnation());
        let mut retired = Vec::new();
        {
            let tree = &mut self.lineage.0.lock().0;
            for incarnation in archived.chain([own]) {
                tree.entry(incarnation).or_default();
            }
            for (incarnation, line) in tree {
                if *incarnation == own {
                    line.confirmed = true;
                } else if !std::mem::replace(&mut line.retired, true) {
                    retired.push(*incarnation);
                }
            }
        }
        self.publish_tree().await?;
        for tenant in crate::tenant::TENANTS {
            tenant.take_over(self).await?;
        }
        Ok(retired)
    }

    /// Enters this incarnation in the tree. Until then no restore would choose its archive.
    pub(crate) async fn begin_line(
        &self,
        parent: Option<(Incarnation, Epoch)>,
    ) -> Result<(), Error> {
        let line =
            Line { parent, seen: unix_now(), confirmed: parent.is_none(), ..Line::default() };
        self.lineage.0.lock().merge(&Tree([(self.identity.incarnation, line)].into()));
        self.publish_tree().await
    }

    /// The rights as the disks have them now.
    pub(crate) async fn fresh_rights(&self) -> Result<Rights, Error> {
        self.tend_labels().await;
        self.check_not_retired().map(|()| self.rights())
    }

    pub(crate) fn rights(&self) -> Rights {
        self.lineage.0.lock().rights(self.identity.incarnation, unix_now())
    }

    pub(crate) async fn watch_labels(self) {
        loop {
            sleep(LABELS_EVERY).await;
            self.tend_labels().await;
        }
    }

    /// Merges the disks' trees with ours, and gives the result to each disk that lacks it.
    /// Returns how many disks have it.
    pub(crate) async fn tend_labels(&self) -> usize {
        let Ok(site) = self.stripes.site() else { return 0 };
        let up: Vec<&Arc<Member>> = site.members.values().filter(|member| member.is_up()).collect();
        let copies =
            join_all(up.iter().map(|member| Tree::read(&**member.disk(), &self.identity.keyring)))
                .await;
        let tree = self.learn(copies.iter().flatten());
        if let Err(error) = self.check_not_retired() {
            self.stop_because(error);
            return 0;
        }
        let tend = async |(member, copy): (&Arc<Member>, Option<Tree>)| match copy {
            Some(copy) => {
                copy == tree
                    || matches!(timeout(LABEL_WAIT, self.label(&**member.disk())).await, Ok(Ok(())))
            }
            None => false,
        };
        let mut tending = Vec::new();
        for pair in up.into_iter().zip(copies) {
            tending.push(tend(pair));
        }
        join_all(tending).await.into_iter().filter(|done| *done).count()
    }

    /// Writes both labels. The keys go first: a disk with a sound tree is taken to have them.
    pub(crate) async fn label(&self, disk: &dyn Disk) -> Result<(), inkfish_disk::Error> {
        let (keyring, tree) = (&self.identity.keyring, self.lineage.0.lock().clone());
        disk.set_label(KEYRING_LABEL, keyring.wrap(&self.master).into()).await?;
        tree.write(disk, keyring).await
    }

    /// Refuses a disk that carries another store's keys.
    pub(crate) async fn refuse_foreign(
        &self,
        disk: &dyn Disk,
        address: &Address,
    ) -> Result<(), Error> {
        let label = disk
            .label(KEYRING_LABEL)
            .await
            .map_err(|error| Error::Unavailable(format!("disk {address}: {error}")))?;
        let refuse = |why: String| Err(Error::Refused(format!("disk {address} is refused: {why}")));
        match label.map(|label| Keyring::unwrap(&self.master, &label)) {
            None | Some(Err(KeyringError::Damaged)) => Ok(()),
            Some(Ok(keyring)) if keyring.store() == self.identity.keyring.store() => Ok(()),
            Some(Err(error @ KeyringError::Newer(_))) => refuse(error.to_string()),
            Some(Err(KeyringError::OtherKey(store))) => refuse(format!(
                "it belongs to another store, {store}; name an empty disk, or use `inkfish restore`"
            )),
            Some(Ok(keyring)) => refuse(format!(
                "it belongs to another store, {}, which `inkfish restore` would bring back",
                keyring.store()
            )),
        }
    }

    fn learn<'a>(&self, copies: impl Iterator<Item = &'a Tree>) -> Tree {
        let (own, mut tree) = (self.identity.incarnation, self.lineage.0.lock());
        copies.for_each(|copy| tree.merge(copy));
        tree.note_running(own, unix_now());
        tree.clone()
    }

    /// Succeeds once the tree would survive the loss of m disks.
    async fn publish_tree(&self) -> Result<(), Error> {
        let site = self.stripes.site()?;
        let (labelled, needed) = (self.tend_labels().await, usize::from(site.placement.code.m) + 1);
        if labelled
            < needed.min(site.members.values().filter(|member| member.is_up()).count().max(1))
        {
            return Err(Error::Unavailable(format!(
                "only {labelled} disks could be marked; see `inkfish status`"
            )));
        }
        Ok(())
    }

    fn check_not_retired(&self) -> Result<(), Error> {
        match self.rights().is_retired() {
            true => Err(Error::Refused(
                "these disks now belong to another copy of this store, which was confirmed as the only one; use that copy".into(),
            )),
            false => Ok(()),
        }
    }
}
