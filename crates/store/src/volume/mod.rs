//! Volumes, as far as the store is concerned: their names, layouts and keys, and their upkeep.
//! Their blocks go from writers straight to the disks, and never touch the index.

mod access;
mod choose;
mod limits;
mod record;
mod tenant;
mod upkeep;

use futures::future::join_all;
use inkfish_disk::DiskId;
use inkfish_volume::limits::MIN_BLOCK_LEN;
use inkfish_volume::{Error as VolumeError, Layout, Scheme, Standing, VolumeId};
use serde::{Deserialize, Serialize};

pub use self::access::Grant;
use self::limits::MAX_NAME_LEN;
pub(crate) use self::record::register;
use self::record::{Create, Delete, List, Record, volumes_key};
pub(crate) use self::tenant::Volumes;
use crate::{Error, Store};

/// A volume to be made.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewVolume {
    /// Its name.
    pub name: String,
    /// Its size in bytes.
    pub size: u64,
    /// By default, the store's code.
    pub code: Option<Scheme>,
    /// By default, 4096.
    pub block_size: Option<u32>,
}

/// A volume, as this node sees it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct VolumeStatus {
    /// Its name.
    pub name: String,
    /// Its id.
    pub id: String,
    /// Its size in bytes.
    pub size: u64,
    /// Its code.
    pub code: Scheme,
    /// The bytes in a block.
    pub block_size: u32,
    /// Raised by every change of its disks or size.
    pub epoch: u64,
    /// How many more disks it can lose. Below zero, it cannot be used now.
    pub can_lose: i32,
    /// It belongs to the store that this one was restored from, which may still be running.
    pub read_only: bool,
    /// Its disks.
    pub disks: Vec<VolumeDisk>,
}

/// One disk of a volume.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct VolumeDisk {
    /// The disk.
    pub id: DiskId,
    /// The column that it holds.
    pub column: usize,
    /// `live`, `joining` or `out`.
    pub state: String,
    /// Whether it answers this node.
    pub up: bool,
}

impl Store {
    /// Makes an empty volume on folder and daemon disks.
    pub async fn create_volume(&self, new: &NewVolume) -> Result<VolumeStatus, Error> {
        check_volume_name(&new.name)?;
        if !self.is_confirmed() {
            self.tend_labels().await;
        }
        // Nothing would free the columns of a rehearsal.
        if !self.is_confirmed() {
            return Err(Error::Refused(
                "a restored store makes no volumes until `inkfish confirm-restore` is run".into(),
            ));
        }
        let plan = self.refresh_layout().await?;
        let own = plan.placement.code;
        let code = new.code.unwrap_or(Scheme::ReedSolomon { k: own.k.into(), m: own.m.into() });
        let block_len = new.block_size.unwrap_or(MIN_BLOCK_LEN);
        Layout::check_shape(code, block_len, new.size)?;
        self.probe_disks().await?;
        let (id, disks) = (VolumeId(self.entropy.bytes()), self.disks_for_volume(code)?);
        let record = Record {
            name: new.name.clone(),
            layout: Layout::new(id, code, block_len, new.size, &disks)?,
            key: self.identity.keyring.current().0,
            maker: self.identity.incarnation,
        };

        // The columns come first, so that a volume is usable as soon as it has a name.
        let volume = self.volume_of(&record)?;
        let prepared = disks.iter().enumerate().map(|(column, &disk)| volume.prepare(disk, column));
        let made = match join_all(prepared).await.into_iter().collect::<Result<(), _>>() {
            Ok(()) => self.index.commit(&volumes_key(), &Create(record.clone())).await?,
            Err(error) => Err(error.into()),
        };
        if made.is_err() {
            let columns = record.columns();
            join_all(columns.iter().map(|column| self.delete_column(column))).await;
        }
        made.and_then(|()| self.describe_volume(&record))
    }

    /// Every volume, in order of name.
    pub async fn volumes(&self) -> Result<Vec<VolumeStatus>, Error> {
        let (records, _) = self.index.query(&volumes_key(), &List).await?;
        records.iter().map(|record| self.describe_volume(record)).collect()
    }

    /// The volume of that name, if there is one.
    pub async fn volume(&self, name: &str) -> Result<Option<VolumeStatus>, Error> {
        self.volume_record(name).await?.map(|record| self.describe_volume(&record)).transpose()
    }

    /// Deletes a volume, and says whether there was one. A disk that is away drops its part later.
    pub async fn delete_volume(&self, name: &str) -> Result<bool, Error> {
        let Some(record) = self.volume_record(name).await? else { return Ok(false) };
        if self.only_borrows(&record) {
            return Err(VolumeError::ReadOnly.into());
        }
        let delete = Delete { name: record.name, id: record.layout.id };
        self.index.commit(&volumes_key(), &delete).await?;
        self.drop_retired_columns().await?;
        Ok(true)
    }

    fn describe_volume(&self, record: &Record) -> Result<VolumeStatus, Error> {
        let (layout, site) = (&record.layout, self.stripes.site()?);
        let disks = layout.seats.iter().map(|seat| {
            let state = match seat.standing {
                Standing::Live => "live",
                Standing::Joining { .. } => "joining",
                Standing::Out => "out",
            };
            let (id, column) = (seat.disk, seat.column);
            VolumeDisk { id, column, state: state.into(), up: site.is_up(id) }
        });
        let silent = layout.seats.iter().filter(|seat| seat.is_live() && !site.is_up(seat.disk));
        Ok(VolumeStatus {
            name: record.name.clone(),
            id: layout.id.to_string(),
            size: layout.size,
            code: layout.code,
            block_size: layout.block_len,
            epoch: layout.epoch,
            can_lose: layout.code.tolerance() as i32 - (layout.missing() + silent.count()) as i32,
            read_only: self.only_borrows(record),
            disks: disks.collect(),
        })
    }
}

/// Fails unless a volume could have this name, which is then safe in a path or a URL.
pub fn check_volume_name(name: &str) -> Result<(), Error> {
    let plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    if plain && name.len() <= MAX_NAME_LEN && name.starts_with(|c: char| c.is_ascii_alphanumeric())
    {
        return Ok(());
    }
    Err(Error::Refused(format!(
        "a volume's name is 1 to {MAX_NAME_LEN} letters, digits, `-`, `_` and `.`, and begins with a letter or digit"
    )))
}

impl From<VolumeError> for Error {
    fn from(error: VolumeError) -> Self {
        let message = error.to_string();
        match error {
            VolumeError::Unavailable(_) => Self::Unavailable(message),
            VolumeError::Full => Self::Full(message),
            VolumeError::Lost(_) => Self::Damaged(message),
            VolumeError::Invalid(_)
            | VolumeError::OutOfRange(_)
            | VolumeError::ReadOnly
            | VolumeError::Gone => Self::Refused(message),
        }
    }
}
