//! Volumes as the index keeps them: one item, with a row for each.

use std::collections::BTreeSet;
use std::ops::Bound::Unbounded;

use bytes::Bytes;
use inkfish_disk::DiskId;
use inkfish_ring::{Fault, Item, ItemMut, Table};
use inkfish_seal::KeyVersion;
use inkfish_stripe::Incarnation;
use inkfish_volume::{Change, Error as VolumeError, Layout, VolumeId};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::limits::{MAX_VOLUMES, RETIRED_PAGE};
use crate::Error;
use crate::index::{Command, Query, Registry, decode, encode, get_row, own_key};

/// By name.
const VOLUMES: Table = Table(50);
/// Columns that no layout names any more, until their disks have deleted them.
const RETIRED: Table = Table(51);
/// The names of the volumes in which a sweep has found rows that cannot be read.
const DAMAGED: Table = Table(52);

pub(super) fn volumes_key() -> Bytes {
    own_key("volumes")
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Record {
    pub(super) name: String,
    pub(super) layout: Layout,
    /// The data key from which the volume's own is derived.
    pub(super) key: KeyVersion,
    pub(super) maker: Incarnation,
}

/// A column on a disk.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Column {
    pub(super) disk: DiskId,
    pub(super) id: VolumeId,
}

impl Record {
    /// Whether it is one of this volume's columns, on whichever disk.
    pub(super) fn owns(&self, column: &Column) -> bool {
        (0..self.layout.code.disks()).any(|number| self.layout.column_id(number) == column.id)
    }

    pub(super) fn columns(&self) -> BTreeSet<Column> {
        let seats = self.layout.seats.iter();
        seats
            .map(|seat| Column { disk: seat.disk, id: self.layout.column_id(seat.column) })
            .collect()
    }
}

impl Column {
    fn row(&self) -> Vec<u8> {
        [&self.disk.0[..], &self.id.0].concat()
    }

    fn retire(&self, item: &mut dyn ItemMut) -> Result<(), Fault> {
        item.put(RETIRED, &self.row(), &encode(self))
    }
}

fn get(item: &dyn Item, name: &str) -> Result<Option<Record>, Fault> {
    get_row(item, VOLUMES, name.as_bytes())
}

fn all<T: DeserializeOwned>(item: &dyn Item, table: Table, limit: usize) -> Result<Vec<T>, Fault> {
    item.rows(table, Unbounded, Unbounded, limit)?.iter().map(|(_, value)| decode(value)).collect()
}

#[derive(Serialize, Deserialize)]
pub(super) struct Get(pub(super) String);

impl Query for Get {
    const TAG: u16 = 400;
    type Reply = Option<Record>;

    fn answer(self, item: &dyn Item) -> Result<Self::Reply, Fault> {
        get(item, &self.0)
    }
}

/// Gives the volumes, and the retired columns.
#[derive(Serialize, Deserialize)]
pub(super) struct List;

impl Query for List {
    const TAG: u16 = 401;
    type Reply = (Vec<Record>, Vec<Column>);

    fn answer(self, item: &dyn Item) -> Result<Self::Reply, Fault> {
        Ok((all(item, VOLUMES, MAX_VOLUMES)?, all(item, RETIRED, RETIRED_PAGE)?))
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Create(pub(super) Record);

impl Command for Create {
    const TAG: u16 = 400;
    type Reply = Result<(), Error>;

    fn apply(self, item: &mut dyn ItemMut) -> Result<Self::Reply, Fault> {
        let name = &self.0.name;
        let refusal = if get(item, name)?.is_some() {
            format!("there is a volume named {name} already; choose another name, or delete it")
        } else if item.rows(VOLUMES, Unbounded, Unbounded, MAX_VOLUMES)?.len() == MAX_VOLUMES {
            format!("a store has at most {MAX_VOLUMES} volumes; delete one")
        } else {
            return item.put(VOLUMES, name.as_bytes(), &encode(&self.0)).map(Ok);
        };
        Ok(Err(Error::Refused(refusal)))
    }
}

/// Changes a layout. The id keeps a late writer from changing a new volume of the same name.
#[derive(Serialize, Deserialize)]
pub(super) struct Apply {
    pub(super) name: String,
    pub(super) id: VolumeId,
    pub(super) change: Change,
}

impl Command for Apply {
    const TAG: u16 = 401;
    type Reply = Result<Layout, VolumeError>;

    fn apply(self, item: &mut dyn ItemMut) -> Result<Self::Reply, Fault> {
        let Some(old) = get(item, &self.name)?.filter(|old| old.layout.id == self.id) else {
            return Ok(Err(VolumeError::Gone));
        };
        let new = match old.layout.apply(&self.change) {
            Ok(layout) => Record { layout, ..old.clone() },
            Err(refusal) => return Ok(Err(refusal)),
        };
        let (before, after) = (old.columns(), new.columns());
        before.difference(&after).try_for_each(|column| column.retire(item))?;
        after.difference(&before).try_for_each(|column| item.delete(RETIRED, &column.row()))?;
        item.put(VOLUMES, self.name.as_bytes(), &encode(&new))?;
        Ok(Ok(new.layout))
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Delete {
    pub(super) name: String,
    pub(super) id: VolumeId,
}

impl Command for Delete {
    const TAG: u16 = 402;
    type Reply = ();

    fn apply(self, item: &mut dyn ItemMut) -> Result<(), Fault> {
        if let Some(record) = get(item, &self.name)?.filter(|found| found.layout.id == self.id) {
            record.columns().iter().try_for_each(|column| column.retire(item))?;
            item.delete(VOLUMES, self.name.as_bytes())?;
            item.delete(DAMAGED, self.name.as_bytes())?;
        }
        Ok(())
    }
}

/// Drops the notes of retired columns that are gone.
#[derive(Serialize, Deserialize)]
pub(super) struct Forget(pub(super) Vec<Column>);

impl Command for Forget {
    const TAG: u16 = 403;
    type Reply = ();

    fn apply(self, item: &mut dyn ItemMut) -> Result<(), Fault> {
        self.0.iter().try_for_each(|column| item.delete(RETIRED, &column.row()))
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct ListDamaged;

impl Query for ListDamaged {
    const TAG: u16 = 402;
    type Reply = Vec<String>;

    fn answer(self, item: &dyn Item) -> Result<Self::Reply, Fault> {
        all(item, DAMAGED, MAX_VOLUMES)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Judge {
    pub(super) name: String,
    pub(super) id: VolumeId,
    pub(super) is_damaged: bool,
}

impl Command for Judge {
    const TAG: u16 = 404;
    type Reply = ();

    fn apply(self, item: &mut dyn ItemMut) -> Result<(), Fault> {
        match get(item, &self.name)?.filter(|found| found.layout.id == self.id) {
            Some(_) if self.is_damaged => {
                item.put(DAMAGED, self.name.as_bytes(), &encode(&self.name))
            }
            Some(_) => item.delete(DAMAGED, self.name.as_bytes()),
            None => Ok(()),
        }
    }
}

pub(crate) fn register(registry: &mut Registry) {
    registry.query::<Get>().query::<List>().query::<ListDamaged>().command::<Judge>();
    registry.command::<Create>().command::<Apply>().command::<Delete>().command::<Forget>();
}
