//! The layout as the index keeps it.

use std::sync::Arc;

use bytes::Bytes;
use inkfish_disk::DiskId;
use inkfish_ring::{Fault, Item, ItemMut, NodeId, Table};
use inkfish_stripe::{Code, Epoch, Placement};
use serde::{Deserialize, Serialize};

use crate::index::{Command, Query, Registry, decode, encode, get_row, own_key};

const LAYOUT: Table = Table(0);
/// The plan's version and the epoch, apart from the plan because they are read and written often.
const HEAD: &[u8] = b"head";
const PLAN: &[u8] = b"plan";

pub(crate) fn layout_key() -> Bytes {
    own_key("layout")
}

/// The disks and their places.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Plan {
    /// Counts changes, from 1.
    pub(crate) version: u64,
    /// The operator's choice. Without one, the code follows the number of disks.
    pub(crate) chosen_code: Option<Code>,
    pub(crate) disks: Vec<DiskRecord>,
    /// The [whereabouts] of disks before they moved or were removed, oldest first.
    pub(crate) removed: Vec<String>,
    pub(crate) placement: Placement,
    /// The fewest shards beyond k that a stripe has, if every disk has what the table says.
    pub(crate) least_spare: i32,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct DiskRecord {
    pub(crate) id: DiskId,
    /// With its secrets.
    pub(crate) address: String,
    pub(crate) zone: String,
    /// For a folder, the node through which others reach it.
    pub(crate) node: Option<NodeId>,
    pub(crate) capacity: u64,
    /// It is being drained, and is given no places.
    pub(crate) leaving: bool,
}

/// An address, with its node if it is a folder: machines often have the same paths.
pub(super) fn whereabouts(address: &str, node: Option<NodeId>) -> String {
    node.map_or(address.into(), |node| format!("{node}:{address}"))
}

impl Plan {
    pub(crate) fn disk(&self, id: DiskId) -> Option<&DiskRecord> {
        self.disks.iter().find(|disk| disk.id == id)
    }
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Head {
    version: u64,
    epoch: u32,
}

fn head(item: &dyn Item) -> Result<Head, Fault> {
    Ok(get_row(item, LAYOUT, HEAD)?.unwrap_or_default())
}

/// Gives the epoch, and the plan unless it has the `known` version.
#[derive(Serialize, Deserialize)]
pub(super) struct Read {
    pub(super) known: u64,
}

impl Query for Read {
    const TAG: u16 = 10;
    type Reply = (Epoch, Option<Arc<Plan>>);

    fn answer(self, item: &dyn Item) -> Result<Self::Reply, Fault> {
        let head = head(item)?;
        let plan = if head.version == self.known { None } else { item.get(LAYOUT, PLAN)? };
        Ok((Epoch(head.epoch), plan.map(|value| decode(&value)).transpose()?))
    }
}

/// Begins a new epoch, above the current one and the one given. Gives it, and the plan's version.
#[derive(Serialize, Deserialize)]
pub(super) struct NextEpoch(pub(super) Epoch);

impl Command for NextEpoch {
    const TAG: u16 = 10;
    type Reply = (Epoch, u64);

    fn apply(self, item: &mut dyn ItemMut) -> Result<Self::Reply, Fault> {
        let mut head = head(item)?;
        head.epoch = head.epoch.max(self.0.0) + 1;
        item.put(LAYOUT, HEAD, &encode(&head))?;
        Ok((Epoch(head.epoch), head.version))
    }
}

/// Stores the next version of the plan and begins a new epoch, unless another got there first.
#[derive(Serialize, Deserialize)]
pub(super) struct Replace(pub(super) Plan);

impl Command for Replace {
    const TAG: u16 = 11;
    type Reply = bool;

    fn apply(self, item: &mut dyn ItemMut) -> Result<bool, Fault> {
        let head = head(item)?;
        let next = self.0.version == head.version + 1;
        if next {
            item.put(
                LAYOUT,
                HEAD,
                &encode(&Head { version: self.0.version, epoch: head.epoch + 1 }),
            )?;
            item.put(LAYOUT, PLAN, &encode(&self.0))?;
        }
        Ok(next)
    }
}

pub(crate) fn register(registry: &mut Registry) {
    registry.query::<Read>().command::<NextEpoch>().command::<Replace>();
}
