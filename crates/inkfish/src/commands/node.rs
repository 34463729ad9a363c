//! `inkfish node`.

use std::time::Duration;

use inkfish_ring::{NodeId, NodeStatus};

use super::Context;
use crate::admin::nodes::{Invite, Invited, Keep, Member, Remove, Removed};
use crate::terminal::Table;
use crate::{cluster, input};

/// Grow and shrink the cluster
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  inkfish node list")]
pub(super) enum Args {
    /// Print a ticket with which one more node can join
    ///
    /// Whoever uses the ticket first receives the master key and the root credentials, so pass it
    /// on as you would a password.
    #[command(after_help = "\
Example:
  first$   inkfish node invite
  second$  inkfish serve /var/lib/inkfish --peer-listen 0.0.0.0:9001 --join TICKET")]
    Invite {
        /// How long the ticket lasts
        #[arg(long, value_name = "TIME", default_value = "1h", value_parser = input::duration)]
        expires: Duration,
    },
    /// List the nodes
    #[command(visible_alias = "ls", after_help = "Example:\n  inkfish node list --json")]
    List,
    /// Move a node's ranges to the others, and shut it out
    ///
    /// The node may be running or dead. One that is running has its folder disks drained first,
    /// and stops when it is done.
    #[command(after_help = "\
Examples:
  inkfish node remove 3
  inkfish node remove 3 --force")]
    Remove {
        /// As shown by `node list`
        id: u64,
        /// Revive ranges that have lost their majority for good, which may lose their last writes
        #[arg(long)]
        force: bool,
    },
    /// Give up a removal that was interrupted, and use the node again
    #[command(after_help = "Example:\n  inkfish node keep 3")]
    Keep {
        /// As shown by `node list`
        id: u64,
    },
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> anyhow::Result<()> {
        let (client, out) = (context.client()?, context.out);
        match self {
            Args::Invite { expires } => {
                let asked = Invite { seconds: expires.as_secs() };
                let invited: Invited = client.post("/nodes/invite", &asked).await?;
                // Scripts capture the ticket, often with stderr, so only a person is told more.
                if invited.loopback && std::io::IsTerminal::is_terminal(&std::io::stderr()) {
                    out.note(
                        "This ticket works only on the node's own machine. For another, restart \
                         the node with --peer-listen 0.0.0.0:9001 and invite again.",
                    );
                }
                out.result(&invited, |invited| invited.ticket.clone())
            }
            Args::List => out.result(&client.get::<Vec<Member>>("/nodes").await?, |all| {
                table(all.iter().map(|member| (&member.status, member.this)))
            }),
            Args::Keep { id } => {
                let kept: Keep = client.post("/nodes/keep", &Keep { id: NodeId(id) }).await?;
                out.result(&kept, |_| format!("Node {id} stays."))
            }
            Args::Remove { id, force } => {
                let asked = Remove { id: NodeId(id), force };
                let removed: Removed = client.job("/nodes/remove", &asked).await?;
                out.result(&removed, |removed| {
                    [&[format!("Removed node {id}.")], &removed.notes[..]].concat().join("\n")
                })
            }
        }
    }
}

/// Each node comes with whether it is the one that answered.
pub(super) fn table<'a>(nodes: impl Iterator<Item = (&'a NodeStatus, bool)>) -> Table<6> {
    let mut table = Table::new(["NODE", "STATE", "ADDRESS", "ZONE", "KEEPS", "LEADS"]);
    for (status, this) in nodes {
        table.row([
            format!("{}{}", status.id, if this { " (this)" } else { "" }),
            status.state.clone(),
            cluster::socket_of(&status.address).into(),
            status.zone.clone(),
            status.replicas.to_string(),
            status.leads.to_string(),
        ]);
    }
    table
}
