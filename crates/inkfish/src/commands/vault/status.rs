//! `vault status` and `rescan`.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use inkfish_vault::{DiskStatus, MemberStatus};

use super::{Folder, close};
use crate::exit::Exit;
use crate::terminal::{Output, Table, count, safe, size};

/// A member that has been away this long is named as the reason that blocks stay put.
const ABSENT: Duration = Duration::from_secs(7 * 24 * 3600);

/// Show the vault's space, members and disks
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  inkfish vault status ada --json")]
pub(in crate::commands) struct Status {
    #[command(flatten)]
    folder: Folder,
}

impl Status {
    pub(super) async fn run(self, out: Output) -> anyhow::Result<()> {
        let status = self.folder.open(out).await?.status().await?;
        out.result(&status, describe)
    }
}

fn describe(status: &inkfish_vault::Status) -> String {
    let files = status.files.map(|files| format!(" by {}", count(files as u64, "file")));
    let mut text = format!(
        "Vault {}, edition {}, as {}\n{} of {} used{}\nSurvives {} and {}\n\n{}\n{}",
        status.vault,
        status.edition,
        safe(&status.member),
        size(status.used),
        size(status.capacity),
        files.unwrap_or_default(),
        count(status.survives_dead_disks as u64, "dead disk"),
        count(status.survives_rollbacks as u64, "rolled-back disk"),
        members(&status.members),
        disks(&status.disks),
    );
    let is_absent =
        |member: &&MemberStatus| !member.retired && away(member).is_none_or(|away| away > ABSENT);
    let absent: Vec<_> =
        status.members.iter().filter(is_absent).map(|member| safe(&member.name)).collect();
    if !absent.is_empty() {
        text += &format!(
            "\nAbsent: {}. Blocks stay in the slots that they know, which costs no space but \
             weakens the hiding.\nThe writer can `inkfish vault retire` one that is gone for good.",
            absent.join(", ")
        );
    }
    text
}

fn away(member: &MemberStatus) -> Option<Duration> {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    Some(Duration::from_secs(now.as_secs().saturating_sub(member.last_seen?)))
}

fn members(members: &[MemberStatus]) -> Table<3> {
    let mut table = Table::new(["MEMBER", "ROLE", "LAST SEEN"]);
    for member in members {
        let seen = match away(member) {
            _ if member.retired => "retired".into(),
            Some(away) => format!("{} ago", indicatif::HumanDuration(away)),
            None => "has not joined".into(),
        };
        table.row([member.name.clone(), member.role.to_string(), seen]);
    }
    table
}

fn disks(disks: &[DiskStatus]) -> Table<2> {
    let mut table = Table::new(["DISK", "STATE"]);
    for disk in disks {
        let state = match (&disk.trouble, disk.altered_slots) {
            (Some(trouble), _) => trouble.clone(),
            (None, 0) => "up".into(),
            (None, altered) => format!("returned {}", count(altered, "altered slot")),
        };
        table.row([disk.address.clone(), state]);
    }
    table
}

/// Rebuild this member's map from every slot, and mend what the disks have damaged
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  inkfish vault rescan ada")]
pub(in crate::commands) struct Rescan {
    #[command(flatten)]
    folder: Folder,
}

impl Rescan {
    pub(super) async fn run(self, out: Output) -> anyhow::Result<()> {
        let mut member = self.folder.open(out).await?;
        let found = member.rescan().await?;
        close(member, out);
        out.result(&found, |found| {
            let lost =
                found.lost_files.iter().map(|name| format!("\nLost: {}", safe(name.as_str())));
            format!("Rebuilt the map.{}", lost.collect::<String>())
        })?;
        if found.unreadable_slots > 0 {
            let slots = count(found.unreadable_slots, "slot");
            return Err(Exit::Unavailable
                .because(format!("{slots} could not be read; rescan with all disks up")));
        }
        if found.lost_blocks > 0 {
            let blocks = count(found.lost_blocks, "block");
            return Err(Exit::Damaged.because(format!(
                "the disks have lost {blocks}; the writer must put those files again, or remove them" )));
        }
        if found.endangered_blocks > 0 {
            let blocks = count(found.endangered_blocks, "block");
            return Err(Exit::Damaged.because(format!("the disks have damaged {blocks} that can still be saved; have the writer rescan now")));
        }
        Ok(())
    }
}
