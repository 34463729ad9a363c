//! The ring's members and settings.
//!
//! The first range decides every change. Nodes keep a copy, and pass it on when they ping.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::config::Settings;
use crate::transport::NodeId;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Directory {
    pub(crate) version: u64,
    pub(crate) last_id: u64,
    pub(crate) members: BTreeMap<NodeId, Member>,
    /// Only grows, and spreads whatever the version: a node can be fenced while the first range
    /// has no majority.
    pub(crate) removed: BTreeSet<NodeId>,
    pub(crate) settings: Settings,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Member {
    pub(crate) address: String,
    pub(crate) zone: String,
    pub(crate) leaving: bool,
    /// Drawn by the node, so that a repeated request to join admits it once.
    pub(crate) nonce: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Change {
    Admit(Member),
    Relocate { node: NodeId, address: String, zone: String },
    Drain(NodeId),
    Remove(NodeId),
    Set(Settings),
    Keep(NodeId),
}

impl Directory {
    pub(crate) fn change(&mut self, change: &Change) {
        self.version += 1;
        match change {
            Change::Admit(member) if self.admitted(member.nonce).is_some() => {}
            Change::Admit(member) => {
                self.last_id += 1;
                self.members.insert(NodeId(self.last_id), member.clone());
            }
            Change::Relocate { node, address, zone } => {
                if let Some(member) = self.members.get_mut(node) {
                    (member.address, member.zone) = (address.clone(), zone.clone());
                }
            }
            Change::Drain(node) => {
                let others = self.members.iter().any(|(id, member)| id != node && !member.leaving);
                self.members.entry(*node).and_modify(|member| member.leaving = others);
            }
            Change::Keep(node) => {
                self.members.entry(*node).and_modify(|member| member.leaving = false);
            }
            Change::Remove(node) => {
                self.members.remove(node);
                self.removed.insert(*node);
            }
            Change::Set(settings) => self.settings = *settings,
        }
    }

    pub(crate) fn admitted(&self, nonce: u64) -> Option<NodeId> {
        self.members.iter().find(|(_, member)| member.nonce == nonce).map(|(id, _)| *id)
    }

    /// Differs between two copies if one has something to tell the other.
    pub(crate) fn stamp(&self) -> (u64, u64) {
        (self.version, self.removed.iter().fold(0, |sum, node| sum.rotate_left(7) ^ node.0))
    }

    pub(crate) fn merged(&self, other: &Directory) -> Directory {
        let mut merged = if other.version > self.version { other } else { self }.clone();
        merged.removed = &self.removed | &other.removed;
        merged.members.retain(|id, _| !merged.removed.contains(id));
        // The nodes that were to take over have been forced out.
        if merged.members.values().all(|member| member.leaving) {
            merged.members.values_mut().for_each(|member| member.leaving = false);
        }
        merged
    }
}
