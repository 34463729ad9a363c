//! `inkfish disk`.

use inkfish_disk::{Address, DiskId};
use inkfish_store::{DiskStatus, Removal};

use super::{Context, disk_offline, disk_serve};
use crate::admin::disks::{Add, Added, Remove, Removed};
use crate::admin::status::Status;
use crate::exit::Exit;
use crate::input;

/// Add, remove and serve disks
#[derive(clap::Subcommand)]
#[command(after_help = "\
Examples:
  inkfish disk add /mnt/g
  inkfish disk remove 3f2a9c01d4e8b675")]
pub(super) enum Args {
    /// Add a disk. It takes its share in the background, or the place of one that is down
    #[command(after_help = "\
Examples:
  inkfish disk add /mnt/g
  ssh friend cat shards/address | inkfish disk add -
  inkfish disk add 's3://KEY:SECRET@bucket/prefix?endpoint=https://s3.example.com'")]
    Add {
        /// A folder on the node's machine, an inkfish:// or s3:// address, or - to read one
        #[arg(value_name = "PATH|ADDRESS")]
        address: String,
        /// Disks that may fail together share a zone [default: the disk's host]
        #[arg(long)]
        zone: Option<String>,
    },
    /// Drain a live disk and forget it, or forget a dead one at once
    #[command(after_help = "\
It refuses, with exit code 6, whatever would lose data.

Examples:
  inkfish disk remove 3f2a9c01d4e8b675
  inkfish disk remove /mnt/a")]
    Remove {
        /// The disk's id or address, as `inkfish status` shows them
        #[arg(value_name = "ID")]
        disk: String,
        /// Forget a dead disk even if some data is lost with it
        #[arg(long)]
        force: bool,
    },
    /// Have this node treat a disk as failed, to rehearse its loss
    Offline(disk_offline::Args),
    /// Bring back a disk that was taken offline
    Online(disk_offline::Args),
    Serve(disk_serve::Args),
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> anyhow::Result<()> {
        match self {
            Args::Add { address, zone } => add(address, zone, context).await,
            Args::Remove { disk, force } => remove(&disk, force, context).await,
            Args::Offline(args) => args.run(true, context).await,
            Args::Online(args) => args.run(false, context).await,
            Args::Serve(args) => args.run(context).await,
        }
    }
}

async fn add(mut address: String, zone: Option<String>, context: &Context) -> anyhow::Result<()> {
    if address == "-" {
        address = input::read_text("-".as_ref())?;
    }
    // Read here, it has this shell's working folder and S3 credentials. Failing that the node
    // tries, with its own.
    let address = address.parse().map_or(address, |parsed: Address| parsed.expose());
    let added: Added = context.client()?.post("/disks", &Add { address, zone }).await?;
    context.out.result(&added, |Added { id, address, new }| match new {
        true => format!("Added {address} as disk {id}. It fills in the background; `inkfish repair` does that now."),
        false => format!("Disk {id} is in the store already, and is now reached at {address}."),
    })
}

async fn remove(name: &str, force: bool, context: &Context) -> anyhow::Result<()> {
    let client = context.client()?;
    let id = find(name, &client.get::<Status>("/status").await?.store.disks)?;
    let removed: Removed = client.job(&format!("/disks/{id}/remove"), &Remove { force }).await?;
    context.out.result(&removed, |removed| match removed.how {
        Removal::Drained => format!("Disk {id} is drained and removed. It can be unplugged."),
        Removal::Dead => format!(
            "Disk {id} is removed. Repair rebuilds what it held; `inkfish repair` does that now."
        ),
    })
}

pub(super) fn find(name: &str, disks: &[DiskStatus]) -> anyhow::Result<DiskId> {
    let name = name.trim();
    let address = name.parse().map_or(name.into(), |address: Address| address.to_string());
    let named = |disk: &&DiskStatus| name.parse().ok() == Some(disk.id) || disk.address == address;
    match disks.iter().filter(named).collect::<Vec<_>>()[..] {
        [disk] => Ok(disk.id),
        [] => {
            Err(Exit::NotFound.because("the store has no such disk; `inkfish status` lists them"))
        }
        _ => Err(Exit::Usage.because("several disks have that address; name one by its id")),
    }
}
