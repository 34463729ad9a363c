//! What each version of the formats left in an S3 bucket and beside a daemon opens whole.
//!
//! The files in `fixtures/` are never changed. A new format adds its own.

use std::collections::BTreeMap;

use crate::conformance::{get, name, open};
use crate::s3::mock::MockS3;
use crate::slots::{Array, Ballot, Position, Prepare, Slots, VaultId};
use crate::{Address, Daemon, DaemonOptions, identify};

const ARRAY: Array = Array { vault: VaultId([7; 16]), slots: 2, slot_len: 5 };

#[tokio::test]
async fn a_bucket_of_format_1() {
    let server = MockS3::start().await;
    let objects: BTreeMap<String, String> =
        serde_json::from_str(include_str!("../fixtures/bucket-1.json")).unwrap();
    for (key, bytes) in objects {
        server.lock().objects.insert(key, (hex::decode(bytes).unwrap().into(), "\"tag\"".into()));
    }
    let address = server.address("p");
    assert!(identify(&address).await.unwrap().is_some());
    let disk = open(&address).await;
    assert_eq!(get(&*disk, &name(1, "a", 0)).await.unwrap(), "shard");
    assert_eq!(disk.label("keyring").await.unwrap().unwrap(), "label");

    let ask = Prepare { position: Position(1), at_least: Ballot { round: 0, nonce: 9 } };
    let promise = disk.prepare(ARRAY, vec![ask]).await.unwrap().remove(0);
    assert_eq!(promise.value, "value");
    assert_eq!(promise.acceptor.accepted, Ballot { round: 4, nonce: 1 });
    assert_eq!(promise.acceptor.promised, Ballot { round: 7, nonce: 9 });
}

#[tokio::test]
async fn a_daemon_of_format_1_keeps_its_token_and_fingerprint() {
    let (dir, free) = (tempfile::tempdir().unwrap(), std::net::TcpListener::bind("127.0.0.1:0"));
    let options =
        DaemonOptions { listen: free.unwrap().local_addr().unwrap(), ..Default::default() };
    std::fs::write(dir.path().join("daemon.json"), include_str!("../fixtures/daemon-1.json"))
        .unwrap();
    let daemon = Daemon::open(dir.path(), options).await.unwrap();
    let Address::Daemon(target) = daemon.address() else { unreachable!() };
    assert_eq!(target.token.expose(), "d7d2010b9f25be711902e8c902abee46");
    assert_eq!(
        target.fingerprint.to_string(),
        "8eef6a1f9fc01ebbb94a78f71f9f9c1b3645e1963c468914c4db5b999b75af48"
    );
}
