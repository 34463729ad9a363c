//! What a member can tell of its vault.

use serde::Serialize;

use super::Member;
use crate::Role;
use crate::catalogue::Item;
use crate::error::Result;
use crate::quorum::{Link, Rotten};
use crate::root::Enrolment;

/// A vault, as one member sees it.
#[derive(Clone, Debug, Serialize)]
pub struct Status {
    /// The vault's id, as on its disks.
    pub vault: String,
    /// This member's name.
    pub member: String,
    /// This member's role.
    pub role: Role,
    /// Rises with every change by the writer.
    pub edition: u64,
    /// Bytes of files that fit.
    pub capacity: u64,
    /// Bytes in the blocks that files use.
    pub used: u64,
    /// Bytes in a block.
    pub block_size: usize,
    /// How many files there are. A stirrer cannot tell.
    pub files: Option<usize>,
    /// How many disks may be dead.
    pub survives_dead_disks: usize,
    /// How many disks may roll back.
    pub survives_rollbacks: usize,
    /// All who were ever invited.
    pub members: Vec<MemberStatus>,
    /// The disks.
    pub disks: Vec<DiskStatus>,
}

/// One member.
#[derive(Clone, Debug, Serialize)]
pub struct MemberStatus {
    /// What the writer called it.
    pub name: String,
    /// What its keys allow.
    pub role: Role,
    /// Whether the others have stopped waiting for it.
    pub retired: bool,
    /// When it last ran a command, in Unix seconds by its own clock. None until it joins.
    pub last_seen: Option<u64>,
}

/// One disk, as it has behaved since the member was opened.
#[derive(Clone, Debug, Serialize)]
pub struct DiskStatus {
    /// Its address, without secrets.
    pub address: String,
    /// Why its last call failed or was not waited for, if so.
    pub trouble: Option<String>,
    /// How many slots it returned that failed authentication.
    pub altered_slots: u64,
}

impl Member {
    /// Reads the catalogue, and describes the vault.
    pub async fn status(&mut self) -> Result<Status> {
        self.begin(Rotten::Skip);
        self.refresh().await?;
        self.end().await;
        let (root, geometry, role) = (&self.state.root, self.ticket.geometry, self.ticket.role());
        let describe = |(seat, member): (usize, &Enrolment)| MemberStatus {
            name: member.name.clone(),
            role: member.role,
            retired: member.retired,
            last_seen: self
                .visits
                .get(seat)
                .filter(|visit| visit.count > 0)
                .map(|visit| visit.time),
        };
        let files = self.catalogue.names.values().filter(|item| matches!(item, Item::File { .. }));
        let own = root.members.get(self.ticket.seat.index());
        Ok(Status {
            vault: self.ticket.vault.to_string(),
            member: own.map(|member| member.name.clone()).unwrap_or_default(),
            role,
            edition: root.edition.0,
            capacity: geometry.capacity(),
            used: (self.catalogue.blocks.len() * geometry.block_size()) as u64,
            block_size: geometry.block_size(),
            files: (role != Role::Stirrer).then(|| files.count()),
            survives_dead_disks: geometry.dead_disks(),
            survives_rollbacks: geometry.rollbacks(),
            members: root.members.iter().enumerate().map(describe).collect(),
            disks: self.disks(),
        })
    }

    /// How the disks have behaved. This makes no access.
    pub fn disks(&self) -> Vec<DiskStatus> {
        let describe = |link: &Link| DiskStatus {
            address: link.name.clone(),
            trouble: link.trouble.clone(),
            altered_slots: link.altered,
        };
        self.quorum.links.iter().map(describe).collect()
    }
}
