//! The ring's messages over mutual TLS, on one connection for each peer and lane.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use inkfish_ring::{Error, Transport};
use inkfish_wire::{Client, Fingerprint, Identity, Target, Token};
use parking_lot::Mutex;

use super::limits::{KNOWN_PEERS, PEER_REPLY_WAIT};

const _: () = assert!(inkfish_ring::MESSAGE_BYTES <= inkfish_wire::limits::MAX_BODY_LEN);

pub(super) fn address(socket: &str, fingerprint: Fingerprint) -> String {
    format!("{socket}/{fingerprint}")
}

impl super::Ticket {
    /// The address in the ring of the node that made it.
    pub(crate) fn via(&self) -> String {
        address(&self.socket, self.fingerprint)
    }
}

/// The `HOST:PORT` in a node's address.
pub(crate) fn socket_of(address: &str) -> &str {
    address.split_once('/').map_or(address, |(socket, _)| socket)
}

pub(super) struct Connections {
    identity: Identity,
    pass: Token,
    peers: Mutex<HashMap<String, HashMap<u8, Arc<Client>>>>,
}

impl Connections {
    pub(super) fn new(identity: Identity, pass: Token) -> Connections {
        Connections { identity, pass, peers: Mutex::default() }
    }

    fn client(&self, address: &str, lane: u8) -> Option<Arc<Client>> {
        let mut peers = self.peers.lock();
        if let Some(client) = peers.get(address).and_then(|lanes| lanes.get(&lane)) {
            return Some(client.clone());
        }
        let (socket, fingerprint) = address.split_once('/')?;
        let (fingerprint, token) = (fingerprint.parse().ok()?, self.pass.clone());
        let target = Target { socket: socket.into(), fingerprint, token };
        // Addresses change over the years. Those still in use are simply connected to again.
        if peers.len() > KNOWN_PEERS {
            peers.clear();
        }
        let client = Arc::new(Client::new(target, Some(self.identity.clone())));
        peers.entry(address.into()).or_default().insert(lane, client.clone());
        Some(client)
    }
}

#[async_trait]
impl Transport for Connections {
    async fn call(&self, address: &str, lane: u8, request: Bytes) -> Result<Bytes, Error> {
        let unreachable = |why: &dyn std::fmt::Display| {
            Error::Unavailable(format!("the node at {}: {why}", socket_of(address)))
        };
        let client =
            self.client(address, lane).ok_or_else(|| unreachable(&"a malformed address"))?;
        client.call(request, PEER_REPLY_WAIT).await.map_err(|why| match why {
            inkfish_wire::Error::Invalid(_) => Error::TooLarge,
            why => unreachable(&why),
        })
    }
}
