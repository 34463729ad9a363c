//! Saving a file so that half of it is never taken for the whole.

use std::fs::{File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::exit::Exit;

/// What to do if the name is taken.
#[derive(Clone, Copy)]
pub(super) enum Existing {
    Keep,
    Replace,
}

/// Has `fill` write a file under another name, and gives it `path` once it is whole and durable.
pub(super) async fn save_as<T>(
    path: &Path,
    mode: u32,
    existing: Existing,
    fill: impl AsyncFnOnce(File) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let refused = |why| Exit::Refused.because(format!("cannot create {}: {why}", path.display()));
    let folder = path.parent().filter(|folder| *folder != "").unwrap_or(".".as_ref());
    let stop = crate::stop::requested();
    let partial = tempfile::Builder::new()
        .prefix(".inkfish-")
        .suffix(".partial")
        .permissions(Permissions::from_mode(mode))
        .tempfile_in(folder)
        .map_err(refused)?;
    let filled = tokio::select! {
        biased;
        () = stop => anyhow::bail!("interrupted"),
        filled = fill(partial.as_file().try_clone()?) => filled?,
    };
    partial.as_file().sync_all()?;
    match existing {
        Existing::Keep => partial.persist_noclobber(path),
        Existing::Replace => partial.persist(path),
    }
    .map_err(|failure| refused(failure.error))?;
    Ok(filled)
}
