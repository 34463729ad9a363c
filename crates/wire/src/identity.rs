//! Certificates, their fingerprints, and tokens.

use std::{fmt, str::FromStr, sync::Arc};

use aws_lc_rs::digest::{SHA256, digest};
use rustls::{
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    sign::CertifiedKey,
};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use crate::{Error, tls};

/// A self-signed certificate and its private key. Serializes as PEM, key included.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Identity {
    pem: String,
    fingerprint: Fingerprint,
    pub(crate) key: Arc<CertifiedKey>,
}

impl Identity {
    /// Makes a new Ed25519 key and a certificate for it.
    pub fn generate() -> Result<Self, Error> {
        let make = || {
            let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ED25519)?;
            let certificate = rcgen::CertificateParams::default().self_signed(&key)?;
            Ok::<_, rcgen::Error>(certificate.pem() + &key.serialize_pem())
        };
        make()
            .map_err(|why| Error::Invalid(format!("cannot make a certificate: {why}")))?
            .try_into()
    }

    /// What peers pin.
    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }
}

impl TryFrom<String> for Identity {
    type Error = Error;

    fn try_from(pem: String) -> Result<Self, Error> {
        let damaged = |what| Error::Invalid(format!("the TLS {what} is missing or damaged"));
        let certificate =
            CertificateDer::from_pem_slice(pem.as_bytes()).map_err(|_| damaged("certificate"))?;
        let key = PrivateKeyDer::from_pem_slice(pem.as_bytes()).map_err(|_| damaged("key"))?;
        let fingerprint = Fingerprint::of(&certificate);
        let key = CertifiedKey::from_der(vec![certificate], key, &tls::PROVIDER)
            .map_err(|_| damaged("key of this certificate"))?;
        Ok(Self { pem, fingerprint, key: Arc::new(key) })
    }
}

impl From<Identity> for String {
    fn from(identity: Identity) -> Self {
        identity.pem
    }
}

/// The SHA-256 of a certificate. Written as 64 hex digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Fingerprint(pub [u8; 32]);

impl Fingerprint {
    pub(crate) fn of(certificate: &CertificateDer<'_>) -> Self {
        let mut bytes = [0; 32];
        bytes.copy_from_slice(digest(&SHA256, certificate).as_ref());
        Self(bytes)
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl fmt::Debug for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Fingerprint {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        from_hex("fingerprint", text).map(Self)
    }
}

/// A shared secret of 128 bits, compared in constant time. Serializes as 32 hex digits.
#[derive(Clone, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Token([u8; 16]);

impl Token {
    /// Draws a token from the operating system's generator.
    pub fn random() -> Self {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes).expect("the operating system supplies randomness");
        Self(bytes)
    }

    /// A token that was derived from another secret.
    pub fn from_bytes(bytes: [u8; 16]) -> Self {
        Self(bytes)
    }

    /// The secret itself.
    pub fn as_bytes(&self) -> &[u8; 16] {
        &self.0
    }

    /// The secret as hex digits.
    pub fn expose(&self) -> String {
        hex::encode(self.0)
    }
}

impl PartialEq for Token {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}

impl FromStr for Token {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        from_hex("token", text).map(Self)
    }
}

impl TryFrom<String> for Token {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<Token> for String {
    fn from(token: Token) -> Self {
        token.expose()
    }
}

fn from_hex<const N: usize>(what: &str, text: &str) -> Result<[u8; N], Error> {
    let mut bytes = [0; N];
    hex::decode_to_slice(text, &mut bytes)
        .map_err(|_| Error::Invalid(format!("the {what} is not {} hex digits", 2 * N)))?;
    Ok(bytes)
}
