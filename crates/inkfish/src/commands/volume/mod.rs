//! `inkfish volume`. The commands that move bytes are writers themselves, and ask the node only
//! for the layout, the volume's key and a way to its folder disks.

mod grid;
mod image;
mod manage;
mod remote;
mod serve;
mod stream;

use inkfish_volume::Error;

use super::Context;
use crate::exit::Exit;

/// Block devices for virtual machines and file systems
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  inkfish volume create vm --size 32MiB")]
pub(super) enum Args {
    Create(manage::Create),
    List(manage::List),
    Resize(manage::Resize),
    Delete(manage::Delete),
    Serve(serve::Args),
    Read(stream::Read),
    Write(stream::Write),
    Import(image::Import),
    Export(image::Export),
    Grid(grid::Args),
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> anyhow::Result<()> {
        let done = match self {
            Args::Create(args) => args.run(context).await,
            Args::List(args) => args.run(context).await,
            Args::Resize(args) => args.run(context).await,
            Args::Delete(args) => args.run(context).await,
            Args::Serve(args) => args.run(context).await,
            Args::Read(args) => args.run(context).await,
            Args::Write(args) => args.run(context).await,
            Args::Import(args) => args.run(context).await,
            Args::Export(args) => args.run(context).await,
            Args::Grid(args) => args.run(context).await,
        };
        done.map_err(|error| match error.downcast_ref() {
            Some(Error::Invalid(_) | Error::OutOfRange(_)) => Exit::Usage.because(error),
            Some(Error::ReadOnly | Error::Full) => Exit::Refused.because(error),
            Some(Error::Unavailable(_)) => Exit::Unavailable.because(error),
            Some(Error::Lost(_)) => Exit::Damaged.because(error),
            Some(Error::Gone) => Exit::NotFound.because(error),
            None => error,
        })
    }
}

/// For clap. A name that passes needs no escaping in a route.
fn name(text: &str) -> Result<String, inkfish_store::Error> {
    inkfish_store::check_volume_name(text).map(|()| text.into())
}
