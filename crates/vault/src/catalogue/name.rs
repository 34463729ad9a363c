//! The names under which files are stored.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::Error;
use crate::limits::{MAX_NAME, MAX_NAME_PART};

/// A relative path with no `.`, `..` or empty part, so it cannot lead out of a folder. Names are
/// checked again when a catalogue is decoded.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Name(String);

impl Name {
    /// The name as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// What follows the last slash.
    pub(crate) fn last_part(&self) -> &str {
        self.0.rsplit('/').next().unwrap_or(&self.0)
    }

    pub(crate) fn join(&self, part: &str) -> Result<Name, Error> {
        format!("{self}/{part}").try_into()
    }

    /// The rest of this name, if it is `folder` (nothing) or inside it.
    pub(crate) fn within(&self, folder: &Name) -> Option<&str> {
        let rest = self.0.strip_prefix(&folder.0)?;
        if rest.is_empty() { Some(rest) } else { rest.strip_prefix('/') }
    }

    /// The folders that this name is inside.
    pub(crate) fn parents(&self) -> impl Iterator<Item = Name> {
        self.0.match_indices('/').map(|(end, _)| Name(self.0[..end].to_owned()))
    }
}

impl TryFrom<String> for Name {
    type Error = Error;

    fn try_from(text: String) -> Result<Name, Error> {
        let problem = if text.len() > MAX_NAME {
            format!("it is longer than {MAX_NAME} bytes")
        } else if text.split('/').any(|part| part.len() > MAX_NAME_PART) {
            format!("a part of it is longer than {MAX_NAME_PART} bytes")
        } else if text.split('/').any(|part| matches!(part, "" | "." | "..")) {
            "use a relative path such as notes/today.txt, with no empty, . or .. part".to_owned()
        } else if text.contains('\0') {
            "it contains a zero byte".to_owned()
        } else {
            return Ok(Name(text));
        };
        Err(Error::Invalid(format!("{text:?} cannot be a name in a vault: {problem}")))
    }
}

impl FromStr for Name {
    type Err = Error;

    /// Forgives the slash that shells put after a folder.
    fn from_str(text: &str) -> Result<Name, Error> {
        text.strip_suffix('/').unwrap_or(text).to_owned().try_into()
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}
