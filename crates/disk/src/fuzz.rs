//! Entry points for `cargo fuzz`.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;

use crate::blocks::{Action, Op, VolumeId};
use crate::protocol::decode;
use crate::slots::{Array, Ballot, Position, Prepare, Slots, VaultId};
use crate::{Address, Channel, Error, MemoryDisk, Room, ShardName, answer, remote};

/// Sends one disk a run of requests, each after a byte with its length.
pub async fn requests(mut input: &[u8]) {
    let disk = MemoryDisk::new(1 << 20);
    while let Some((&len, rest)) = input.split_first() {
        let request;
        (request, input) = rest.split_at(rest.len().min(len.into()));
        let reply = answer(&disk, Bytes::copy_from_slice(request)).await;
        assert!(decode::<Result<(), Error>>(reply).is_ok());
    }
}

struct Parrot(Bytes);

#[async_trait]
impl Channel for Parrot {
    async fn call(&self, _: Bytes) -> Result<Bytes, Error> {
        Ok(self.0.clone())
    }
}

/// Makes one call of each kind to a disk that gives this reply to all.
pub async fn replies(input: &[u8]) {
    let disk = remote(Arc::new(Parrot(Bytes::copy_from_slice(input))));
    let name = ShardName { shelf: 1, stripe: "a".into(), shard: 0 };
    let read = Op { epoch: 1, cell: 0, room: Room::Normal, action: Action::Read };
    let blocks = disk.blocks().expect("a remote disk has blocks");
    let array = Array { vault: VaultId([0; 16]), slots: 4, slot_len: 4 };
    let prepare = Prepare { position: Position(0), at_least: Ballot::default() };
    let sound = [
        disk.read(&name, 0, 4).await.map(|bytes| bytes.len() <= 4),
        disk.list(1, Some(&name), 3).await.map(|page| {
            page.len() <= 3 && page.iter().all(|one| one.name > name && one.name.shelf == 1)
        }),
        disk.probe().await.map(|usage| usage.free <= usage.capacity),
        disk.label("any").await.map(|_| true),
        blocks.apply(VolumeId([0; 16]), vec![read]).await.map(|outcomes| outcomes.len() == 1),
        disk.prepare(array, vec![prepare]).await.map(|promises| promises.len() == 1),
    ];
    for outcome in sound {
        assert!(outcome.unwrap_or_else(|error| !error.to_string().contains(char::is_control)));
    }
}

/// An address that parses is stored in a form that parses to the same.
pub fn address(text: &str) {
    if let Ok(address) = text.parse::<Address>() {
        assert_eq!(address.expose().parse(), Ok(address));
    }
}
