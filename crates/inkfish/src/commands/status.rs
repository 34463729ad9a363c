//! `inkfish status`.

use std::fmt::{self, Display};
use std::time::{Duration, SystemTime};

use inkfish_store::LostObject;

use super::Context;
use crate::admin::status::Status;
use crate::terminal::{Table, count, safe, size};

/// More ranges than this are shown only on request.
const FEW_RANGES: usize = 12;

/// Say whether the data is safe, and show the disks, nodes and ranges
#[derive(clap::Args)]
#[command(after_help = "\
It exits with 0 whenever the node answers. `inkfish doctor` exits with what it finds.

Examples:
  inkfish status --dir ./node
  inkfish status --json | jq '.disks[] | select(.state != \"up\")'")]
pub(super) struct Args {
    /// List every range of the index, however many there are
    #[arg(long)]
    ranges: bool,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> anyhow::Result<()> {
        let status: Status = context.client()?.get("/status").await?;
        let shown = fmt::from_fn(|f| {
            writeln!(f, "{}", status.safety)?;
            notices(&status, f)?;
            write!(f, "\n{}\n", disks(&status.store))?;
            let (nodes_count, ranges_count) = (status.ring.nodes.len(), status.ring.ranges.len());
            if nodes_count > 1 {
                let nodes =
                    status.ring.nodes.iter().map(|node| (node, node.id == status.ring.node));
                writeln!(f, "{}", super::node::table(nodes))?;
            }
            if self.ranges || (2..=FEW_RANGES).contains(&ranges_count) {
                writeln!(f, "{}", ranges(&status.ring))?;
            }
            summary(&status, f)
        });
        context.out.result(&status, |_| shown)
    }
}

fn notices(Status { store, ring, .. }: &Status, f: &mut fmt::Formatter) -> fmt::Result {
    write!(f, "{}", lost(&store.findings.lost, store.findings.lost_objects))?;
    if let Some(problem) = &store.write_problem {
        writeln!(f, "Writes are refused: {}", safe(problem))?;
    }
    for disk in &store.disks {
        if let Some(problem) = &disk.problem {
            writeln!(f, "Disk {} is down: {}", disk.id, safe(problem))?;
        }
        if disk.bad_reads > 0 {
            let reads = count(disk.bad_reads, "read");
            writeln!(
                f,
                "Disk {} answered {reads} with wrong bytes. Consider replacing it.",
                disk.id
            )?;
        }
    }
    for node in &ring.nodes {
        if let Some(error) = &node.archive_error {
            writeln!(f, "Node {} cannot archive the index: {}", node.id, safe(error))?;
        }
    }
    if store.unconfirmed_restore_of.is_some() {
        writeln!(
            f,
            "This store was restored. Once the original is gone, run `inkfish confirm-restore`."
        )?;
    }
    if !store.copies.is_empty() {
        writeln!(
            f,
            "A restored copy shares these disks. To discard it, run `inkfish confirm-restore` here."
        )?;
    }
    match &store.running {
        Some(step) if step.total > 0 => {
            writeln!(f, "Now {}: {}%.", step.phase, step.done * 100 / step.total)
        }
        Some(step) => writeln!(f, "Now {}.", step.phase),
        None if store.rebalancing => writeln!(f, "Shards have yet to move to their new disks."),
        None => Ok(()),
    }
}

/// The `first` of `all` lost objects, a line each.
pub(super) fn lost(first: &[LostObject], all: u64) -> impl Display {
    fmt::from_fn(move |f| {
        for object in first {
            writeln!(f, "  lost: s3://{}/{}", safe(&object.bucket), safe(&object.key))?;
        }
        match all.saturating_sub(first.len() as u64) {
            0 => Ok(()),
            more => writeln!(f, "  and {more} more"),
        }
    })
}

fn disks(store: &inkfish_store::Status) -> Table<6> {
    let mut table = Table::new(["DISK", "STATE", "FREE", "SIZE", "ZONE", "ADDRESS"]);
    for disk in &store.disks {
        let state = format!("{:?}", disk.state).to_lowercase();
        let free = if disk.problem.is_some() { "-".into() } else { size(disk.free) };
        table.row([
            disk.id.to_string(),
            state,
            free,
            size(disk.capacity),
            disk.zone.clone(),
            disk.address.clone(),
        ]);
    }
    table
}

fn ranges(ring: &inkfish_ring::Status) -> Table<6> {
    let mut table = Table::new(["RANGE", "STATE", "ITEMS", "LEADER", "SUCCESSORS", "FROM"]);
    for range in &ring.ranges {
        table.row([
            range.id.clone(),
            range.handoff.clone().unwrap_or_else(|| range.state.clone()),
            range.items.to_string(),
            range.leader.map_or("none".into(), |leader| leader.to_string()),
            range.successors.join(" "),
            range.start.clone(),
        ]);
    }
    table
}

fn summary(Status { store, ring, version, .. }: &Status, f: &mut fmt::Formatter) -> fmt::Result {
    let (nodes, ranges) =
        (count(ring.nodes.len() as u64, "node"), count(ring.ranges.len() as u64, "range"));
    writeln!(
        f,
        "Store {}: code {}, {nodes}, {ranges}, inkfish {version}.",
        store.store, store.code
    )?;
    let found = &store.findings;
    let [repair, scrub, clean] = [found.last_repair, found.last_scrub, found.last_clean].map(ago);
    writeln!(f, "Last repair: {repair}. Last scrub: {scrub}. Last clean: {clean}.")
}

fn ago(unix_seconds: Option<u64>) -> String {
    let Some(then) = unix_seconds.map(Duration::from_secs) else { return "none yet".into() };
    let since = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(then);
    format!("{} ago", indicatif::HumanDuration(since))
}
