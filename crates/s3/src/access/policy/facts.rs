//! The keys that conditions can test, and their values in a request.

use std::sync::atomic::Ordering::Relaxed;

use inkfish_store::object::{DAY, SECOND};

use super::parse::malformed;
use crate::access::Ask;
use crate::call::Call;
use crate::date;
use crate::error::Result;
use crate::headers::GetHeader;
use crate::limits::POLICY_STEPS;
use crate::target::{decode, pairs};

#[derive(Clone, PartialEq)]
pub(super) enum Key {
    SourceIp,
    SecureTransport,
    CurrentTime,
    EpochTime,
    UserName,
    PrincipalAccount,
    PrincipalArn,
    PrincipalType,
    AuthType,
    SignatureVersion,
    SignatureAge,
    VersionId,
    Prefix,
    Parameter(&'static str),
    Header(&'static str),
    IfNoneMatch,
    CopySource,
    ObjectCreationOperation,
    ExistingTag(String),
    /// This key and those below it describe a new object.
    Attribute(&'static str),
    RequestTag(String),
    RequestTagKeys,
    RemainingRetentionDays,
}

const RETAIN_UNTIL: &str = "x-amz-object-lock-retain-until-date";

/// Headers that describe a new object, and whose key is `s3:` and the header's name.
const ATTRIBUTES: [&str; 11] = [
    "x-amz-acl",
    "x-amz-grant-full-control",
    "x-amz-grant-read",
    "x-amz-grant-read-acp",
    "x-amz-grant-write",
    "x-amz-grant-write-acp",
    "x-amz-metadata-directive",
    "x-amz-server-side-encryption",
    "x-amz-server-side-encryption-customer-algorithm",
    "x-amz-storage-class",
    "x-amz-website-redirect-location",
];

impl Key {
    pub(super) fn parse(name: &str) -> Result<Self> {
        let (base, tag) =
            name.split_once('/').map_or((name, None), |(base, tag)| (base, Some(tag.to_owned())));
        Ok(match (base.to_ascii_lowercase().as_str(), tag) {
            ("s3:existingobjecttag", Some(tag)) => Key::ExistingTag(tag),
            ("s3:requestobjecttag", Some(tag)) => Key::RequestTag(tag),
            (base, None) if let Some(key) = Self::plain(base) => key,
            _ => {
                return Err(malformed(format_args!(
                    "inkfish does not know the condition key {name:?}"
                )));
            }
        })
    }

    fn plain(name: &str) -> Option<Self> {
        Some(match name {
            "aws:sourceip" => Key::SourceIp,
            "aws:securetransport" => Key::SecureTransport,
            "aws:currenttime" => Key::CurrentTime,
            "aws:epochtime" => Key::EpochTime,
            "aws:username" => Key::UserName,
            "aws:userid" | "aws:principalaccount" => Key::PrincipalAccount,
            "aws:principalarn" => Key::PrincipalArn,
            "aws:principaltype" => Key::PrincipalType,
            "aws:referer" => Key::Header("referer"),
            "aws:useragent" => Key::Header("user-agent"),
            "s3:authtype" => Key::AuthType,
            "s3:signatureversion" => Key::SignatureVersion,
            "s3:signatureage" => Key::SignatureAge,
            "s3:versionid" => Key::VersionId,
            "s3:prefix" => Key::Prefix,
            "s3:delimiter" => Key::Parameter("delimiter"),
            "s3:max-keys" => Key::Parameter("max-keys"),
            "s3:if-match" => Key::Header("if-match"),
            "s3:if-none-match" => Key::IfNoneMatch,
            "s3:x-amz-content-sha256" => Key::Header("x-amz-content-sha256"),
            "s3:x-amz-copy-source" => Key::CopySource,
            "s3:objectcreationoperation" => Key::ObjectCreationOperation,
            "s3:requestobjecttagkeys" => Key::RequestTagKeys,
            "s3:object-lock-mode" => Key::Attribute("x-amz-object-lock-mode"),
            "s3:object-lock-legal-hold" => Key::Attribute("x-amz-object-lock-legal-hold"),
            "s3:object-lock-retain-until-date" => Key::Attribute(RETAIN_UNTIL),
            "s3:object-lock-remaining-retention-days" => Key::RemainingRetentionDays,
            _ => Key::Attribute(
                ATTRIBUTES.into_iter().find(|&header| name.strip_prefix("s3:") == Some(header))?,
            ),
        })
    }

    /// Only keys whose values are short, and not the client's to choose, can be variables.
    pub(super) fn parse_variable(name: &str) -> Result<Self> {
        let key = Self::parse(name).ok().filter(|key| key.names_caller() || *key == Key::SourceIp);
        key.ok_or_else(|| malformed(format_args!("inkfish does not know the variable ${{{name}}}")))
    }

    pub(super) fn names_caller(&self) -> bool {
        matches!(self, Key::UserName | Key::PrincipalAccount | Key::PrincipalArn)
    }

    fn describes_new_object(&self) -> bool {
        matches!(
            self,
            Key::Attribute(_)
                | Key::RequestTag(_)
                | Key::RequestTagKeys
                | Key::RemainingRetentionDays
        )
    }
}

pub(super) trait Facts {
    /// The key's values, which are none if it is absent. `None` if the request adds to an upload,
    /// and the key was tested when that began.
    fn values(&self, key: &Key) -> Option<Vec<String>>;

    /// Charges the request for some work. Once this is false, no result means anything.
    fn afford(&self, _steps: usize) -> bool {
        true
    }
}

pub(super) struct NoFacts;

impl Facts for NoFacts {
    fn values(&self, _: &Key) -> Option<Vec<String>> {
        Some(Vec::new())
    }
}

pub(super) struct RequestFacts<'a> {
    pub(super) call: &'a Call,
    pub(super) ask: &'a Ask<'a>,
}

impl Facts for RequestFacts<'_> {
    fn afford(&self, steps: usize) -> bool {
        self.call.policy_steps.fetch_add(steps, Relaxed) + steps <= POLICY_STEPS
    }

    fn values(&self, key: &Key) -> Option<Vec<String>> {
        let Self { call, ask } = *self;
        if key.describes_new_object()
            && call.operation.continues_upload()
            && ask.action == "PutObject"
        {
            return None;
        }
        let (caller, query) = (&call.caller, &call.target.query);
        let id = (!caller.is_anonymous()).then_some(caller.account);
        let header = |name| call.headers.text(name);
        let tags = || pairs(header("x-amz-tagging").unwrap_or("")).flatten();
        let value = match key {
            Key::SourceIp => Some(call.origin.address.to_string()),
            Key::SecureTransport => Some(call.origin.secure.to_string()),
            Key::CurrentTime => Some(date::Iso(date::now()).to_string()),
            Key::EpochTime => Some((date::now() / SECOND).to_string()),
            Key::UserName => caller.name().map(Into::into),
            Key::PrincipalAccount => id.map(|id| id.to_string()),
            Key::PrincipalArn => id.map(|id| format!("arn:aws:iam::{id}:root")),
            Key::PrincipalType => Some(if id.is_some() { "Account" } else { "Anonymous" }.into()),
            Key::AuthType => caller.proof.map(|proof| proof.carrier.into()),
            Key::SignatureVersion => caller.proof.map(|proof| proof.version.into()),
            Key::SignatureAge => {
                let signed_at = caller.proof.and_then(|proof| proof.signed_at);
                signed_at.map(|at| (date::now().saturating_sub(at) / 1000).to_string())
            }
            Key::VersionId => ask.version.map(|version| version.to_string()),
            Key::Prefix => ask.prefix.or(query.get("prefix")).map(Into::into),
            Key::Parameter(name) => query.get(name).map(Into::into),
            Key::Header(name) | Key::Attribute(name) => header(name).map(Into::into),
            // A policy tests for it to forbid overwriting, which only `*` does.
            Key::IfNoneMatch => header("if-none-match").filter(|&etag| etag == "*").map(Into::into),
            // Decoded, so that another spelling of the same source is the same value.
            Key::CopySource => {
                let source = header("x-amz-copy-source").and_then(|source| decode(source).ok());
                source.map(|source| source.trim_start_matches('/').into())
            }
            Key::ObjectCreationOperation => {
                let creates = ["PutObject", "CopyObject", "PostObject", "CompleteMultipartUpload"];
                Some(creates.contains(&call.operation.name).to_string())
            }
            Key::ExistingTag(name) => {
                let object = ask.found.and_then(|found| found.object.as_ref());
                let mut tags = object.iter().flat_map(|object| &object.attributes.tags);
                tags.find(|(key, _)| key == name).map(|(_, value)| value.clone())
            }
            Key::RequestTag(name) => tags().find(|(key, _)| key == name).map(|(_, value)| value),
            Key::RequestTagKeys => return Some(tags().map(|(key, _)| key).collect()),
            Key::RemainingRetentionDays => {
                let until = header(RETAIN_UNTIL).and_then(date::parse_iso);
                until.map(|until| until.saturating_sub(date::now()).div_ceil(DAY).to_string())
            }
        };
        Some(value.into_iter().collect())
    }
}
