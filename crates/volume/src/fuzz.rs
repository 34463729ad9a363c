//! Entry points for `cargo fuzz`.

use std::{future::pending, io::Cursor, sync::Arc};

use async_trait::async_trait;
use inkfish_disk::{Disk, DiskId, MemoryDisk};
use inkfish_seal::Key;

use crate::{Authority, Change, Error, Layout, Options, Volume, VolumeId, nbd};

const SIZE: u64 = 4 * 4096;

/// A node whose disks never fail.
struct Steady(Layout, [Arc<MemoryDisk>; 2]);

#[async_trait]
impl Authority for Steady {
    async fn layout(&self) -> Result<Layout, Error> {
        Ok(self.0.clone())
    }

    async fn change(&self, change: Change) -> Result<Layout, Error> {
        panic!("a client made the volume ask for {change:?}")
    }

    fn disk(&self, id: DiskId) -> Option<Arc<dyn Disk>> {
        Some(self.1[usize::from(id.0[0])].clone())
    }
}

/// Serves a client that sends these bytes. The volume must be readable afterwards.
pub async fn nbd(input: &[u8]) {
    let (ids, code) = ([DiskId([0; 8]), DiskId([1; 8])], "1+1".parse().expect("it is a code"));
    let layout = Layout::new(VolumeId([1; 16]), code, 4096, SIZE, &ids).expect("it is a shape");
    let node = Arc::new(Steady(layout.clone(), ids.map(|_| Arc::new(MemoryDisk::new(1 << 20)))));
    let options = Options { seed: 1, clock: 0, passive: false };
    let volume = Volume::open(node, layout, Key::from_bytes([5; 32]), options).expect("it opens");
    for (column, id) in ids.into_iter().enumerate() {
        volume.prepare(id, column).await.expect("memory takes a column");
    }

    let export = Arc::new(nbd::Export { name: "vm".into(), volume, read_only: false });
    let socket = tokio::io::join(Cursor::new(input.to_vec()), tokio::io::sink());
    _ = nbd::converse(export.clone(), socket, pending()).await;
    export.volume.read(0, SIZE as usize).await.expect("no client can harm the volume");
    export.volume.close().await;
}
