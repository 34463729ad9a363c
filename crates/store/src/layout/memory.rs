//! Disks in memory, for tests.

use std::sync::Arc;

use async_trait::async_trait;
use inkfish_disk::{Address, Disk, DiskId, Error, MemoryDisk};
use inkfish_seal::Key;
use inkfish_stripe::Entropy;
use parking_lot::Mutex;

use super::{Connector, DiskSpec};
use crate::{Config, Identity, Store};

#[derive(Default)]
pub(crate) struct MemoryDisks(Mutex<Vec<(Address, Arc<MemoryDisk>)>>);

impl MemoryDisks {
    /// It passes for the folder `/N`, so other nodes reach it through the one that adds it.
    pub(crate) fn add(&self, capacity: u64) -> (DiskSpec, Arc<MemoryDisk>) {
        self.add_at(|number| format!("/{number}"), capacity)
    }

    /// It passes for a bucket, which every node reaches by itself.
    pub(crate) fn add_remote(&self, capacity: u64) -> (DiskSpec, Arc<MemoryDisk>) {
        self.add_at(
            |number| format!("s3://key:secret@disks/{number}?endpoint=http://localhost"),
            capacity,
        )
    }

    fn add_at(&self, name: fn(usize) -> String, capacity: u64) -> (DiskSpec, Arc<MemoryDisk>) {
        let mut disks = self.0.lock();
        let address: Address = name(disks.len()).parse().expect("it is an address");
        let disk = Arc::new(MemoryDisk::new(capacity));
        disks.push((address.clone(), disk.clone()));
        (address.into(), disk)
    }
}

#[async_trait]
impl Connector for MemoryDisks {
    async fn identify(&self, address: &Address) -> Result<Option<DiskId>, Error> {
        let number = self.0.lock().iter().position(|(known, _)| known.expose() == address.expose());
        Ok(number.map(|number| DiskId((number as u64).to_be_bytes())))
    }

    async fn adopt(&self, address: &Address) -> Result<DiskId, Error> {
        self.identify(address).await?.ok_or(Error::NotFound)
    }

    fn connect(&self, _address: &Address, id: DiskId) -> Arc<dyn Disk> {
        self.0.lock()[u64::from_be_bytes(id.0) as usize].1.clone()
    }
}

impl Store {
    /// A store of one node on six disks in memory.
    pub(crate) async fn in_memory(seed: u64) -> Result<Store, crate::Error> {
        let disks = Arc::new(MemoryDisks::default());
        let specs: Vec<_> = (0..6).map(|_| disks.add(1 << 30).0).collect();
        let ring = inkfish_ring::Config::new(inkfish_ring::Storage::memory(), seed);
        let config = Config {
            connector: disks,
            entropy: Entropy::seeded(seed),
            ..Config::new(Key::random(), ring)
        };
        Store::create(config, Identity::generate(), &specs, None).await
    }
}
