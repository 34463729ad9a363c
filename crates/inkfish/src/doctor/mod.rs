//! The checks of `inkfish doctor`. They run inside the node, which alone can reach everything.

mod clocks;
mod drives;
mod restore;

use std::os::unix::fs::PermissionsExt;

pub(crate) use clocks::{answer_clock_checks, compare_clocks};
use inkfish_store::DiskState;
use serde::{Deserialize, Serialize};

use crate::admin::status::Status;
use crate::node::{Node, folder};
use crate::terminal::count;

/// What one check found. Unless all is well, `text` ends with what to do.
#[derive(Serialize, Deserialize)]
pub(crate) struct Finding {
    pub(crate) check: String,
    pub(crate) level: Level,
    pub(crate) text: String,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Level {
    Ok,
    /// It works, but is less safe than it looks.
    Warning,
    /// Data is unreadable or unprotected now.
    Problem,
}

impl Level {
    fn of(self, check: &str, text: impl Into<String>) -> Finding {
        Finding { check: check.into(), level: self, text: text.into() }
    }
}

pub(crate) async fn examine(node: &Node, status: &Status) -> Vec<Finding> {
    let mut found = disks(status);
    found.extend(drives::check(node, status).await);
    found.extend(clocks::check(node).await);
    found.push(port(node));
    found.extend(secrets(node, status));
    found.push(restore::check(node, status).await);
    found
}

fn disks(status: &Status) -> Vec<Finding> {
    let level = match (status.store.findings.lost_objects, status.store.can_lose) {
        (1.., _) | (_, ..0) => Level::Problem,
        _ if !status.store.lost_volumes.is_empty() => Level::Problem,
        (_, 0) => Level::Warning,
        _ => Level::Ok,
    };
    let mut found = vec![level.of("disks", &status.safety)];
    if let Some(problem) = &status.store.write_problem {
        found.push(Level::Problem.of("disks", format!("Writes are refused: {problem}.")));
    }
    for disk in &status.store.disks {
        let advice = match &disk.problem {
            Some(why) => format!("is down ({why}). Bring it back, or add another and remove it."),
            None if disk.bad_reads > 0 => "has returned wrong bytes. Run `inkfish scrub`.".into(),
            None if disk.state == DiskState::Full || disk.free < disk.capacity / 20 => {
                "is nearly full. Run `inkfish clean`, or add a disk.".into()
            }
            None => continue,
        };
        found.push(Level::Warning.of("disks", format!("{} ({}) {advice}", disk.address, disk.id)));
    }
    for node in status.ring.nodes.iter().filter(|node| node.state == "leaving") {
        let id = node.id;
        let text = format!(
            "Node {id} is leaving. If that has stalled, run `inkfish node remove {id}` or `inkfish node keep {id}`."
        );
        found.push(Level::Warning.of("index", text));
    }
    let leaderless = status.ring.ranges.iter().filter(|range| range.leader.is_none()).count();
    if leaderless > 0 {
        let text = format!(
            "No leader for {}. Start the nodes that are down.",
            count(leaderless as u64, "range")
        );
        found.push(Level::Problem.of("index", text));
    }
    found
}

fn port(node: &Node) -> Finding {
    let (settings, listen) = (&node.settings, node.settings.listen());
    match (listen.ip().is_loopback(), settings.tls_key.is_some()) {
        (_, true) => Level::Ok.of("ports", format!("S3 listens on {listen}, with HTTPS.")),
        (true, _) => Level::Ok.of("ports", format!("S3 listens on {listen}, for this machine only.")),
        _ => Level::Warning.of(
            "ports",
            format!("S3 listens on {listen} unencrypted. Set tls-certificate and tls-key, or listen on loopback behind a proxy."),
        ),
    }
}

fn secrets(node: &Node, status: &Status) -> Vec<Finding> {
    let files = [node.settings.key_path(node.folder.path()), node.folder.join(folder::CREDENTIALS)];
    let exposed = files
        .iter()
        .filter(|file| file.metadata().is_ok_and(|m| m.permissions().mode() & 0o077 != 0));
    let warn = |file: &std::path::PathBuf| {
        Level::Warning
            .of("secrets", format!("Others may read {}. Run `chmod 600` on it.", file.display()))
    };
    let mut found: Vec<_> = exposed.map(warn).collect();
    let folders = status.store.disks.iter().filter(|disk| disk.node == Some(status.ring.node));
    for disk in folders.filter(|disk| files.iter().any(|file| file.starts_with(&disk.address))) {
        let text = format!(
            "The node's secrets are inside the disk {}, so its holder can read everything. Move them.",
            disk.address
        );
        found.push(Level::Warning.of("secrets", text));
    }
    if node.root.secret_key().len() < 16 {
        let text = "The root secret key is short. Set a longer INKFISH_SECRET_KEY.";
        found.push(Level::Warning.of("secrets", text));
    }
    if found.is_empty() {
        found.push(
            Level::Ok.of("secrets", "Only their owner can read the key and the credentials."),
        );
    }
    found
}
