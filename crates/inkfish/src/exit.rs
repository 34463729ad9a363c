//! Exit codes. Scripts depend on the numbers, so they never change.

use std::fmt::Display;
use std::io::ErrorKind;
use std::process::ExitCode;

use crate::terminal::Output;

/// Why a command failed, by what a script would do about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exit {
    /// Anything not listed below.
    Failed = 1,
    /// A flag, setting or file is wrong.
    Usage = 2,
    /// The node or its disks cannot be reached. Trying again may work.
    Unavailable = 3,
    /// The credentials or the key are wrong, or lack the right.
    Denied = 4,
    /// What was named does not exist.
    NotFound = 5,
    /// The request was understood, but would clash with something or lose data.
    Refused = 6,
    /// The command ran, and found damage that it could not mend.
    Damaged = 7,
}

/// The table that `--help` and the man page end with.
pub(crate) const HELP: &str = "\
Exit codes:
  0  done
  1  failed
  2  a flag, setting or file is wrong
  3  the node or its disks cannot be reached; try again
  4  wrong credentials or key, or no right to do this
  5  what was named does not exist
  6  refused: it would clash with something or lose data
  7  damage was found that could not be mended";

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
struct Failure {
    exit: Exit,
    message: String,
}

impl Exit {
    /// An error that ends the command with this code, whatever context is added to it.
    pub(crate) fn because(self, message: impl Display) -> anyhow::Error {
        Failure { exit: self, message: format!("{message:#}") }.into()
    }

    /// The code that `error` ends a command with.
    pub(crate) fn of(error: &anyhow::Error) -> Exit {
        error.downcast_ref::<Failure>().map_or(Exit::Failed, |failure| failure.exit)
    }
}

/// The end of a command that the store could not serve.
pub(crate) fn from_store(error: inkfish_store::Error) -> anyhow::Error {
    use inkfish_store::Error;
    let exit = match error {
        Error::Unavailable(_) | Error::Busy => Exit::Unavailable,
        Error::Damaged(_) => Exit::Damaged,
        Error::WrongKey(_) => Exit::Denied,
        Error::Full(_) | Error::Refused(_) => Exit::Refused,
    };
    exit.because(error)
}

/// Prints the error that ended a command.
pub(crate) fn report(error: &anyhow::Error, out: Output) -> ExitCode {
    // `inkfish status | head -1` is not a failure.
    if error.downcast_ref::<std::io::Error>().is_some_and(|e| e.kind() == ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let code = Exit::of(error) as u8;
    out.error(&format!("{error:#}"), code);
    ExitCode::from(code)
}
