//! How writers get at a volume: inside this node, or from another process with a [`Grant`].

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use inkfish_disk::{Address, Disk, DiskId};
use inkfish_seal::{KEY_LEN, Key};
use inkfish_volume::{Authority, Change, Error as VolumeError, Layout, Options, Volume, VolumeId};
use serde::{Deserialize, Serialize};

use super::record::{Apply, Get, Record, volumes_key};
use crate::lineage::unix_now;
use crate::{Error, Store};

/// All that another process needs to use one volume. It holds secrets, but no key to anything else.
#[derive(Serialize, Deserialize)]
pub struct Grant {
    /// The current layout.
    pub layout: Layout,
    /// The volume's own key.
    pub key: [u8; KEY_LEN],
    /// The volume must be opened [passive](Options::passive).
    pub passive: bool,
    /// The addresses of its daemon disks. The others are reached through a node.
    pub daemons: BTreeMap<DiskId, String>,
}

impl Store {
    /// Opens a volume inside this node.
    pub async fn open_volume(&self, name: &str) -> Result<Option<Volume>, Error> {
        self.volume_record(name).await?.map(|record| self.volume_of(&record)).transpose()
    }

    /// What another process needs to open a volume.
    pub async fn grant_volume(&self, name: &str) -> Result<Option<Grant>, Error> {
        let Some(record) = self.volume_record(name).await? else { return Ok(None) };
        let plan = self.refresh_layout().await?;
        let disks = record.layout.seats.iter().filter_map(|seat| plan.disk(seat.disk));
        let daemons = disks.filter(|disk| matches!(disk.parsed_address(), Ok(Address::Daemon(_))));
        Ok(Some(Grant {
            key: *self.volume_key(&record)?.expose(),
            passive: self.only_borrows(&record),
            daemons: daemons.map(|disk| (disk.id, disk.address.clone())).collect(),
            layout: record.layout,
        }))
    }

    /// Changes a volume's layout on behalf of a writer.
    pub async fn change_volume(
        &self,
        name: &str,
        id: VolumeId,
        change: Change,
    ) -> Result<Layout, VolumeError> {
        let record = self.volume_record(name).await.map_err(unavailable)?;
        if self.only_borrows(&record.ok_or(VolumeError::Gone)?) {
            return Err(VolumeError::ReadOnly);
        }
        // A newer epoch on the disks may be that of a restored copy, which has been confirmed.
        if matches!(change, Change::Pass { .. }) {
            self.fresh_rights().await.map_err(unavailable)?;
        }
        let apply = Apply { name: name.into(), id, change };
        self.index.commit(&volumes_key(), &apply).await.map_err(unavailable)?
    }

    /// A disk, for a writer that cannot reach it itself.
    pub fn disk_for_volumes(&self, id: DiskId) -> Option<Arc<dyn Disk>> {
        let site = self.stripes.site().ok()?;
        let member = site.members.get(&id).filter(|member| !member.health().offline)?;
        Some(member.disk().clone())
    }

    pub(super) async fn volume_record(&self, name: &str) -> Result<Option<Record>, Error> {
        self.index.query(&volumes_key(), &Get(name.into())).await
    }

    pub(super) fn volume_of(&self, record: &Record) -> Result<Volume, Error> {
        let keeper =
            Keeper { store: self.clone(), name: record.name.clone(), id: record.layout.id };
        let (seed, clock) = (self.entropy.number(), unix_now() * 1_000_000);
        let options = Options { seed, clock, passive: self.only_borrows(record) };
        Ok(Volume::open(
            Arc::new(keeper),
            record.layout.clone(),
            self.volume_key(record)?,
            options,
        )?)
    }

    fn volume_key(&self, record: &Record) -> Result<Key, Error> {
        let missing = || Error::Damaged(format!("the key of volume {} is missing", record.name));
        let key = self.identity.keyring.get(record.key).ok_or_else(missing)?;
        Ok(key.derive("volume", &record.layout.id.0))
    }

    /// A volume changes in place, so a restore that may be a rehearsal must only read the
    /// original's. Two indexes that both raised its epoch would each think it their own.
    pub(super) fn only_borrows(&self, record: &Record) -> bool {
        record.maker != self.identity.incarnation && !self.is_confirmed()
    }

    /// Whether this store is the original, or the operator has said that it is now the only one.
    pub(super) fn is_confirmed(&self) -> bool {
        let tree = &self.lineage.0.lock().0;
        tree.get(&self.identity.incarnation).is_some_and(|line| line.confirmed)
    }
}

fn unavailable(error: Error) -> VolumeError {
    VolumeError::Unavailable(error.to_string())
}

/// The index, as one volume's authority.
struct Keeper {
    store: Store,
    name: String,
    id: VolumeId,
}

#[async_trait]
impl Authority for Keeper {
    async fn layout(&self) -> Result<Layout, VolumeError> {
        let record = self.store.volume_record(&self.name).await.map_err(unavailable)?;
        // It may name a disk that was added a moment ago, through another node.
        self.store.refresh_layout().await.map_err(unavailable)?;
        Ok(record.ok_or(VolumeError::Gone)?.layout)
    }

    async fn change(&self, change: Change) -> Result<Layout, VolumeError> {
        self.store.change_volume(&self.name, self.id, change).await
    }

    fn disk(&self, id: DiskId) -> Option<Arc<dyn Disk>> {
        self.store.disk_for_volumes(id)
    }
}
