//! `vault put`, `get`, `ls` and `rm`.
//!
//! Pipes go through a nameless file in the member's folder, while the folder is not locked. So a
//! read can start again, a put knows its size, and `get DIR a - | put DIR - b` cannot deadlock.

use std::path::{Path, PathBuf};

use anyhow::Context as _;
use inkfish_vault::{Entry, Kind, Name, Ticket};
use serde::Serialize;
use tokio::fs::File;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncSeekExt, AsyncWrite, AsyncWriteExt, BufReader};

use super::{Folder, close};
use crate::exit::Exit;
use crate::terminal::{Output, Table, count, safe, size};

const PIPE_BUFFER: usize = 1 << 20;

/// What a command moved or removed.
#[derive(Serialize)]
struct Tally<'a> {
    name: &'a Name,
    files: u64,
    bytes: u64,
}

impl Tally<'_> {
    fn of<'a>(name: &'a Name, entries: &[Entry]) -> Tally<'a> {
        let files = entries.iter().filter(|entry| entry.kind == Kind::File).count() as u64;
        Tally { name, files, bytes: entries.iter().map(|entry| entry.size).sum() }
    }

    fn print(&self, verb: &str, out: Output) -> anyhow::Result<()> {
        out.result(self, |Tally { name, files, bytes }| {
            format!(
                "{verb} {}: {} in {}.",
                safe(name.as_str()),
                size(*bytes),
                count(*files, "file")
            )
        })
    }
}

/// Whether `path` can be neither measured beforehand nor replaced.
fn is_pipe(path: &Path) -> bool {
    let is_special = |found: std::fs::Metadata| !found.is_file() && !found.is_dir();
    // These stand for an open file, such as a log that the shell appends to.
    let is_open =
        ["-", "/dev/stdin", "/dev/stdout", "/dev/stderr"].iter().any(|name| path == *name)
            || ["/dev/fd", "/proc/self/fd"].iter().any(|folder| path.starts_with(folder));
    is_open || path.metadata().is_ok_and(is_special)
}

fn spool_in(dir: &Path) -> anyhow::Result<File> {
    let file = tempfile::tempfile_in(dir).with_context(|| format!("cannot write in {dir:?}"))?;
    Ok(File::from_std(file))
}

/// Publish a file or a folder, in place of whatever has that name
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  inkfish vault put mine ~/photos holiday/photos
  date | inkfish vault put mine - today.txt")]
pub(in crate::commands) struct Put {
    #[command(flatten)]
    folder: Folder,
    /// A file, a folder, or - for standard input
    file: PathBuf,
    /// Its name in the vault, such as notes/today.txt
    name: Name,
}

impl Put {
    pub(super) async fn run(self, out: Output) -> anyhow::Result<()> {
        let piped = if is_pipe(&self.file) { Some(self.spool().await?) } else { None };
        let mut writer = self.folder.open(out).await?;
        let tally = match piped {
            Some((file, bytes)) => {
                writer
                    .put_from(&self.name, BufReader::with_capacity(PIPE_BUFFER, file), bytes)
                    .await?;
                Tally { name: &self.name, files: 1, bytes }
            }
            None => Tally::of(&self.name, &writer.put_path(&self.name, &self.file).await?),
        };
        close(writer, out);
        tally.print("Published", out)
    }

    async fn spool(&self) -> anyhow::Result<(File, u64)> {
        let capacity = Ticket::of(&self.folder.dir)?.geometry().capacity();
        let unreadable = || format!("cannot copy {:?} into {:?}", self.file, self.folder.dir);
        let pipe: Box<dyn AsyncRead + Unpin> = match self.file == Path::new("-") {
            true => Box::new(tokio::io::stdin()),
            false => Box::new(File::open(&self.file).await.with_context(unreadable)?),
        };
        let mut pipe = BufReader::with_capacity(PIPE_BUFFER, pipe.take(capacity + 1));
        let mut spool = spool_in(&self.folder.dir)?;
        let len = tokio::io::copy_buf(&mut pipe, &mut spool).await.with_context(unreadable)?;
        if len > capacity {
            let capacity = size(capacity);
            return Err(Exit::Refused.because(format!(
                "the vault would be full: it holds {capacity}, and the input is longer; nothing was changed"
            )));
        }
        spool.rewind().await?;
        Ok((spool, len))
    }
}

/// Fetch one whole version of a file or a folder
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  inkfish vault get ada holiday/photos ~/photos
  inkfish vault get ada today.txt -")]
pub(in crate::commands) struct Get {
    #[command(flatten)]
    folder: Folder,
    /// Its name in the vault
    name: Name,
    /// Where to put it, or - for standard output
    file: PathBuf,
}

impl Get {
    pub(super) async fn run(self, out: Output) -> anyhow::Result<()> {
        let mut member = self.folder.open(out).await?;
        if !is_pipe(&self.file) {
            let entries = member.get_path(&self.name, &self.file).await?;
            close(member, out);
            return Tally::of(&self.name, &entries).print("Fetched", out);
        }
        let mut spool = spool_in(&self.folder.dir)?;
        member.get_into(&self.name, &mut spool).await?;
        close(member, out);
        let mut pipe: Box<dyn AsyncWrite + Unpin> = match self.file == Path::new("-") {
            true => Box::new(tokio::io::stdout()),
            false => Box::new(File::options().append(true).open(&self.file).await?),
        };
        spool.rewind().await?;
        tokio::io::copy_buf(&mut BufReader::with_capacity(PIPE_BUFFER, spool), &mut pipe).await?;
        Ok(pipe.flush().await?)
    }
}

/// List what the vault holds
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  inkfish vault ls ada holiday")]
pub(in crate::commands) struct Ls {
    #[command(flatten)]
    folder: Folder,
    /// Only this name, and what is beneath it
    name: Option<Name>,
}

impl Ls {
    pub(super) async fn run(self, out: Output) -> anyhow::Result<()> {
        let mut member = self.folder.open(out).await?;
        let entries = member.list(self.name.as_ref()).await?;
        close(member, out);
        out.result(&entries, |entries| {
            let mut table = Table::new(["SIZE", "NAME"]);
            for Entry { name, kind, size: bytes } in entries {
                table.row(match kind {
                    Kind::File => [size(*bytes), name.to_string()],
                    Kind::Folder => ["folder".into(), format!("{name}/")],
                    Kind::Link => ["link".into(), name.to_string()],
                });
            }
            table
        })
    }
}

/// Remove a file, or a folder with all that is in it
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  inkfish vault rm mine holiday/photos")]
pub(in crate::commands) struct Rm {
    #[command(flatten)]
    folder: Folder,
    /// Its name in the vault
    name: Name,
}

impl Rm {
    pub(super) async fn run(self, out: Output) -> anyhow::Result<()> {
        let mut writer = self.folder.open(out).await?;
        let entries = writer.remove(&self.name).await?;
        close(writer, out);
        Tally::of(&self.name, &entries).print("Removed", out)
    }
}
