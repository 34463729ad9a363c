//! `inkfish volume import` and `export`, of raw images.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use anyhow::Context as _;
use inkfish_volume::Volume;
use serde_json::json;
use tokio::io::AsyncReadExt;

use super::manage::Shape;
use super::stream::{Source, is_zeros, print};
use super::{Context, name, remote};
use crate::commands::saving::{Existing, save_as};
use crate::exit::Exit;
use crate::limits::VOLUME_CHUNK_BYTES;
use crate::terminal::{Bar, Step, Unit, size};

/// How the files begin that people take for disk images, and that would not boot as they are.
const NOT_RAW: [(&[u8], &str); 6] = [
    (b"QFI\xfb", "qcow2"),
    (b"KDMV", "VMDK"),
    (b"vhdxfile", "VHDX"),
    (b"\xfd7zXZ\0", "xz"),
    (b"\x1f\x8b\x08", "gzip"),
    (b"\x28\xb5\x2f\xfd", "zstd"),
];

/// Copy a raw image over the start of a volume, which is made if there is none
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inkfish volume import vm debian.raw --code 4+2")]
pub(crate) struct Import {
    #[arg(value_parser = name)]
    name: String,
    /// A file or a device; - is standard input, for which the volume must exist
    file: PathBuf,
    /// Take the bytes as they are, even if they look like qcow2 or an archive
    #[arg(long)]
    raw: bool,
    #[command(flatten)]
    shape: Shape,
}

impl Import {
    pub(super) async fn run(self, context: &Context) -> anyhow::Result<()> {
        let Source { mut bytes, len } = Source::open(&self.file).await?;
        let mut start = Vec::new();
        (&mut bytes).take(8).read_to_end(&mut start).await?;
        if let Some((_, kind)) =
            NOT_RAW.iter().find(|(magic, _)| !self.raw && start.starts_with(magic))
        {
            return Err(Exit::Usage.because(format!(
                "this looks like {kind}, not a raw image; unpack it or use `qemu-img convert -O raw`, or add --raw"
            )));
        }
        let volume = match (remote::open(context, &self.name).await, len) {
            (Err(error), Some(len)) if Exit::of(&error) == Exit::NotFound => {
                self.shape.create(context, &self.name, len).await?;
                remote::open(context, &self.name).await?
            }
            (opened, _) => opened?,
        };
        let (layout, Shape { code, block_size }) = (volume.layout(), self.shape);
        if code.is_some_and(|code| code != layout.code)
            || block_size.is_some_and(|len| len != layout.block_len)
        {
            return Err(Exit::Refused.because(format!(
                "volume {} exists with another code or block size; choose another name",
                self.name
            )));
        }
        let source = Source { bytes: Box::new(std::io::Cursor::new(start).chain(bytes)), len };
        let imported = source.copy_to(&volume, 0).await?;
        context.out.result(&json!({ "name": self.name, "imported": imported }), |_| {
            format!("Imported {} into volume {}.", size(imported), self.name)
        })
    }
}

/// Copy a volume to a raw, sparse image; stop its writers first, as this is no snapshot
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inkfish volume export vm vm.raw")]
pub(crate) struct Export {
    #[arg(value_parser = name)]
    name: String,
    /// The image to make; - is standard output
    file: PathBuf,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

impl Export {
    pub(super) async fn run(self, context: &Context) -> anyhow::Result<()> {
        let (volume, file) = (remote::open(context, &self.name).await?, &self.file);
        let len = volume.layout().size;
        if file == "-" {
            return print(&volume, 0..len).await;
        }
        if file.symlink_metadata().is_ok_and(|found| !(self.force && found.is_file())) {
            return Err(Exit::Refused.because(format!(
                "{file:?} exists; add --force to replace a file, or export to - for a device"
            )));
        }
        let existing = if self.force { Existing::Replace } else { Existing::Keep };
        save_as(file, 0o600, existing, async |to| save(&volume, to).await)
            .await
            .with_context(|| format!("cannot export to {file:?}"))?;
        context.out.result(&json!({ "name": self.name, "exported": len }), |_| {
            format!("Exported {} to {}.", size(len), file.display())
        })
    }
}

async fn save(volume: &Volume, file: File) -> anyhow::Result<()> {
    let (total, block_len) = (volume.layout().size, volume.layout().block_len as usize);
    file.set_len(total)?;
    let (bar, mut next) = (Bar::new("exporting", total, Unit::Bytes), Some(0));
    while let Some(at) = next.filter(|at| *at < total) {
        let chunk = volume.read(at, VOLUME_CHUNK_BYTES.min(total - at) as usize).await?;
        let blocks = (at..).step_by(block_len).zip(chunk.chunks(block_len));
        for (offset, block) in blocks.filter(|(_, block)| !is_zeros(block)) {
            file.write_all_at(block, offset)?;
        }
        let done = at + chunk.len() as u64;
        next = if is_zeros(&chunk) { volume.next_written(done).await? } else { Some(done) };
        bar.show(&Step { phase: "exporting".into(), done, total, unit: Unit::Bytes });
    }
    Ok(())
}
