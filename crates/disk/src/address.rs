//! Where a disk is, as people write it.

use std::{fmt, path::PathBuf, str::FromStr};

use inkfish_wire::Target;

use crate::{Error, S3Address};

/// Where a disk is. `Display` and `Debug` leave out secrets, and so do the errors of parsing.
#[derive(Clone, PartialEq, Eq)]
pub enum Address {
    /// A path. Parsing makes it absolute.
    Folder(PathBuf),
    /// `inkfish://TOKEN@HOST:PORT/FINGERPRINT`.
    Daemon(Target),
    /// `s3://BUCKET/PREFIX?endpoint=URL`.
    S3(S3Address),
}

impl Address {
    /// The address with its secrets, which parses back to the same address anywhere.
    pub fn expose(&self) -> String {
        match self {
            Self::Folder(path) => path.display().to_string(),
            Self::Daemon(Target { socket, fingerprint, token }) => {
                format!("inkfish://{}@{socket}/{fingerprint}", token.expose())
            }
            Self::S3(address) => address.expose(),
        }
    }

    /// The machine that holds the disk. A folder's is whichever opens it.
    pub fn host(&self) -> Option<String> {
        match self {
            Self::Folder(_) => None,
            Self::Daemon(target) => target.socket.rsplit_once(':').map(|(host, _)| host.into()),
            Self::S3(address) => address.host(),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self {
            Self::Folder(path) => path.display().to_string(),
            Self::Daemon(target) => format!("inkfish://{}", target.socket),
            Self::S3(address) => address.to_string(),
        })
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        // Addresses are pasted from files and chats.
        let text = text.trim_matches(is_blank);
        if text.is_empty() || text.contains(char::is_control) {
            return Err(invalid("a disk's address is empty or holds a control character"));
        }
        let scheme = text.split_once(":/").filter(|(scheme, _)| !scheme.contains('/'));
        // Without its colon, an address would become a folder with a secret in its name.
        let slip = text.split_once("//").filter(|(scheme, _)| ["inkfish", "s3"].contains(scheme));
        let Some((scheme, rest)) = scheme.or(slip.map(|(scheme, _)| (scheme, ""))) else {
            return folder(text);
        };
        match (scheme.to_ascii_lowercase().as_str(), rest.strip_prefix('/')) {
            ("inkfish", Some(rest)) => daemon(rest).map(Self::Daemon).map_err(|error| {
                error.map_text(|why| {
                    format!(
                        "{why}; copy the whole inkfish://TOKEN@HOST:PORT/FINGERPRINT \
                         from the daemon's `address` file"
                    )
                })
            }),
            ("s3", Some(rest)) => {
                S3Address::parse(rest, |name| std::env::var(name).ok()).map(Self::S3)
            }
            _ => Err(invalid(
                "a disk is a folder's path, inkfish://TOKEN@HOST:PORT/FINGERPRINT \
                 or s3://BUCKET/PREFIX?endpoint=URL",
            )),
        }
    }
}

pub(crate) fn invalid(why: impl Into<String>) -> Error {
    Error::Invalid(why.into())
}

fn folder(text: &str) -> Result<Address, Error> {
    // A shell leaves the tilde of `--disk=~/a` alone.
    let path = match (text.strip_prefix("~/"), std::env::home_dir()) {
        (Some(rest), Some(home)) => home.join(rest),
        _ => text.into(),
    };
    let path = std::path::absolute(path)
        .map_err(|why| invalid(format!("cannot tell where the folder {text:?} is: {why}")))?;
    let path: PathBuf = path.components().collect();
    // It is stored as text, which must lead back to the same folder.
    match path.to_str() {
        Some(text) if !text.ends_with(is_blank) && !text.contains(char::is_control) => {
            Ok(Address::Folder(path))
        }
        _ => Err(invalid(format!(
            "the path {path:?} ends with a space or is not plain text; rename the folder"
        ))),
    }
}

fn is_blank(c: char) -> bool {
    c.is_whitespace() || c == '\u{feff}'
}

fn daemon(text: &str) -> Result<Target, Error> {
    let (token, rest) = text.split_once('@').ok_or(invalid("the token is missing"))?;
    let (socket, fingerprint) =
        rest.split_once('/').ok_or(invalid("the fingerprint is missing"))?;
    if !inkfish_wire::is_socket(socket) {
        return Err(invalid("the host or port is missing or malformed"));
    }
    let fingerprint = fingerprint.trim_end_matches('/').parse()?;
    Ok(Target { socket: socket.into(), fingerprint, token: token.parse()? })
}

#[cfg(test)]
#[path = "address_tests.rs"]
mod tests;
