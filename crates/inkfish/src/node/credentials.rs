//! An access key and its secret.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use zeroize::Zeroizing;

use crate::exit::Exit;
use crate::input;

const ACCESS_VARIABLE: &str = "INKFISH_ACCESS_KEY";
const SECRET_VARIABLE: &str = "INKFISH_SECRET_KEY";

#[derive(Clone, PartialEq)]
pub(crate) struct Credentials {
    access_key: String,
    secret_key: Arc<Zeroizing<String>>,
}

impl Credentials {
    pub(crate) fn new(access_key: &str, secret_key: &str) -> anyhow::Result<Credentials> {
        let (access_key, secret_key) = (access_key.trim(), secret_key.trim());
        // These characters would end the access key's field in a signature.
        let fits = |c: char| c.is_ascii_graphic() && !"/,:".contains(c);
        if !(1..=128).contains(&access_key.len()) || !access_key.chars().all(fits) {
            return Err(Exit::Usage.because(
                "an access key is 1 to 128 ASCII characters, without spaces, `/`, `,` or `:`",
            ));
        }
        if !(1..=256).contains(&secret_key.len()) || secret_key.contains(char::is_control) {
            return Err(Exit::Usage.because("a secret key is 1 to 256 characters on one line"));
        }
        let secret_key = Arc::new(Zeroizing::new(secret_key.into()));
        Ok(Credentials { access_key: access_key.into(), secret_key })
    }

    /// Fresh random credentials, of letters and digits only, so that they need no quoting.
    pub(crate) fn generate() -> Credentials {
        let random = Zeroizing::new(inkfish_seal::random_bytes::<28>());
        let (id, secret) = random.split_at(8);
        Credentials {
            access_key: format!("INKF{}", hex::encode_upper(id)),
            secret_key: Arc::new(Zeroizing::new(hex::encode(secret))),
        }
    }

    /// The credentials in `INKFISH_ACCESS_KEY` and `INKFISH_SECRET_KEY`, if they are set.
    pub(crate) fn from_env() -> anyhow::Result<Option<Credentials>> {
        Credentials::from_variables(ACCESS_VARIABLE, SECRET_VARIABLE)
    }

    pub(crate) fn from_variables(
        access: &str,
        secret: &str,
    ) -> anyhow::Result<Option<Credentials>> {
        let read = |name| std::env::var(name).ok().filter(|value| !value.trim().is_empty());
        match (read(access), read(secret)) {
            (None, None) => Ok(None),
            (Some(key), Some(secret_key)) => Credentials::new(&key, &secret_key)
                .map(Some)
                .with_context(|| format!("in {access} and {secret}")),
            _ => Err(Exit::Usage.because(format!("set both {access} and {secret}, or neither"))),
        }
    }

    /// Reads what [`Credentials::to_file`] wrote.
    pub(crate) fn read(path: &Path) -> anyhow::Result<Credentials> {
        let text = Zeroizing::new(input::read_text(path)?);
        let value = |name: &str| {
            let mut pairs = text.lines().filter_map(|line| line.split_once('='));
            let found = pairs.find(|(key, _)| key.trim() == name);
            let missing = || format!("{} has no line `{name}=...`", path.display());
            found.map(|(_, value)| value).ok_or_else(|| Exit::Usage.because(missing()))
        };
        Credentials::new(value(ACCESS_VARIABLE)?, value(SECRET_VARIABLE)?)
            .with_context(|| path.display().to_string())
    }

    /// Two `NAME=value` lines, as `docker --env-file` and systemd's `EnvironmentFile` take them.
    pub(crate) fn to_file(&self) -> Zeroizing<String> {
        let (access, secret) = (self.access_key(), self.secret_key());
        Zeroizing::new(format!("{ACCESS_VARIABLE}={access}\n{SECRET_VARIABLE}={secret}\n"))
    }

    pub(crate) fn access_key(&self) -> &str {
        &self.access_key
    }

    pub(crate) fn secret_key(&self) -> &str {
        &self.secret_key
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").field("access_key", &self.access_key).finish_non_exhaustive()
    }
}
