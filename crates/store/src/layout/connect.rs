//! From an address to a disk, through a door that a simulation can replace.

use std::sync::Arc;

use async_trait::async_trait;
use inkfish_disk::{Address, Disk, DiskId, Error};

/// A disk as the operator names it.
#[derive(Clone, Debug)]
pub struct DiskSpec {
    /// Where it is. A folder's path should be absolute.
    pub address: Address,
    /// Disks of one zone are expected to fail together. By default it is the disk's host.
    pub zone: Option<String>,
}

impl From<Address> for DiskSpec {
    fn from(address: Address) -> Self {
        Self { address, zone: None }
    }
}

#[async_trait]
pub(crate) trait Connector: Send + Sync + 'static {
    /// The id of the disk that is there, if one is.
    async fn identify(&self, address: &Address) -> Result<Option<DiskId>, Error>;
    /// The id of the disk that is there, making one if none is.
    async fn adopt(&self, address: &Address) -> Result<DiskId, Error>;
    fn connect(&self, address: &Address, id: DiskId) -> Arc<dyn Disk>;
}

pub(crate) struct SystemDisks;

#[async_trait]
impl Connector for SystemDisks {
    async fn identify(&self, address: &Address) -> Result<Option<DiskId>, Error> {
        inkfish_disk::identify(address).await
    }

    async fn adopt(&self, address: &Address) -> Result<DiskId, Error> {
        inkfish_disk::adopt(address).await
    }

    fn connect(&self, address: &Address, id: DiskId) -> Arc<dyn Disk> {
        inkfish_disk::connect(address, id)
    }
}
