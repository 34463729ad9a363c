//! The command tree. Each command is one file here, with an `Args` and its `run`.

mod audit;
mod bench;
mod bucket;
mod bucket_settings;
mod clean;
mod completions;
mod confirm_restore;
mod disk;
mod disk_offline;
mod disk_serve;
mod doctor;
mod env;
mod file;
mod key;
mod man;
mod master_key;
mod node;
mod oblivious;
mod repair;
mod restore;
mod saving;
mod scan;
mod serve;
mod status;
mod vault;
mod volume;
mod watch;

use clap::{Parser, Subcommand};

use crate::client::{Client, Target};
use crate::observe::LogSettings;
use crate::terminal::Output;

/// An S3 server for disks that you do not trust
#[derive(Parser)]
#[command(name = "inkfish", version, after_long_help = crate::exit::HELP)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    pub(crate) context: Context,
}

#[derive(Subcommand)]
enum Command {
    Serve(serve::Args),
    Status(status::Args),
    Doctor(doctor::Args),
    Env(env::Args),
    #[command(subcommand)]
    Bucket(bucket::Args),
    #[command(subcommand)]
    Key(key::Args),
    #[command(subcommand)]
    Disk(disk::Args),
    #[command(subcommand)]
    Node(node::Args),
    Scan(scan::Args),
    #[command(subcommand)]
    File(file::Args),
    Repair(repair::Repair),
    Scrub(repair::Scrub),
    Clean(clean::Args),
    Restore(restore::Args),
    ConfirmRestore(confirm_restore::Args),
    #[command(subcommand)]
    Volume(volume::Args),
    #[command(subcommand)]
    Vault(vault::Args),
    Watch(watch::Args),
    Audit(audit::Args),
    Bench(bench::Args),
    MasterKey(master_key::Args),
    Completions(completions::Args),
    Man(man::Args),
}

impl Cli {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let context = &self.context;
        // Those two start the log themselves, once they have read their settings.
        if !matches!(self.command, Command::Serve(_) | Command::Restore(_)) {
            LogSettings::default().start();
        }
        match self.command {
            Command::Serve(args) => args.run(context).await,
            Command::Status(args) => args.run(context).await,
            Command::Doctor(args) => args.run(context).await,
            Command::Env(args) => args.run(context).await,
            Command::Bucket(args) => args.run(context).await,
            Command::Key(args) => args.run(context).await,
            Command::Repair(args) => args.run(context).await,
            Command::Scrub(args) => args.run(context).await,
            Command::Clean(args) => args.run(context).await,
            Command::Restore(args) => args.run(context).await,
            Command::ConfirmRestore(args) => args.run(context).await,
            Command::Node(args) => args.run(context).await,
            Command::Scan(args) => args.run(context).await,
            Command::Disk(args) => args.run(context).await,
            Command::Volume(args) => args.run(context).await,
            Command::Vault(args) => args.run(context).await,
            Command::File(args) => args.run(context).await,
            Command::Watch(args) => args.run(context).await,
            Command::Audit(args) => args.run(context),
            Command::Bench(args) => args.run(context).await,
            Command::MasterKey(args) => args.run(context),
            Command::Completions(args) => args.run(),
            Command::Man(args) => args.run(context),
        }
    }
}

/// The options that every command takes.
#[derive(clap::Args)]
pub(crate) struct Context {
    #[command(flatten)]
    pub(crate) out: Output,
    #[command(flatten)]
    pub(crate) target: Target,
}

impl Context {
    /// The admin API of the node that the user chose.
    pub(crate) fn client(&self) -> anyhow::Result<Client> {
        Client::new(self.target.find()?)
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_tree_is_consistent() {
        super::Cli::command().debug_assert();
    }
}
