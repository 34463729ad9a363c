//! A ticket: one word that says where to join, whom to expect there, and with what token.

use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use inkfish_wire::{Fingerprint, Token};

const PREFIX: &str = "inkfish-join-";
const VERSION: &str = "1";
const CHECK_LEN: usize = 4;

/// `inkfish-join-1-`, then in URL-safe base64 a checksum, the cluster's id, the fingerprint, the
/// token and `HOST:PORT`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Ticket {
    pub(super) cluster: [u8; 8],
    pub(super) fingerprint: Fingerprint,
    pub(super) token: Token,
    pub(crate) socket: String,
}

pub(super) fn check(body: &[u8]) -> Vec<u8> {
    aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, body).as_ref()[..CHECK_LEN].into()
}

impl Ticket {
    pub(crate) fn expose(&self) -> String {
        let Ticket { cluster, fingerprint, token, socket } = self;
        let body = [&cluster[..], &fingerprint.0, token.as_bytes(), socket.as_bytes()].concat();
        format!("{PREFIX}{VERSION}-{}", URL_SAFE_NO_PAD.encode([check(&body), body].concat()))
    }

    fn decode(text: &str) -> Option<Ticket> {
        let bytes = URL_SAFE_NO_PAD.decode(text).ok()?;
        let (sum, body) = bytes.split_at_checked(CHECK_LEN)?;
        let (&cluster, rest) = body.split_first_chunk()?;
        let (&fingerprint, rest) = rest.split_first_chunk()?;
        let (&token, socket) = rest.split_first_chunk()?;
        let socket = String::from_utf8(socket.into()).ok()?;
        let (fingerprint, token) = (Fingerprint(fingerprint), Token::from_bytes(token));
        (sum == check(body) && inkfish_wire::is_socket(&socket)).then_some(Ticket {
            cluster,
            fingerprint,
            token,
            socket,
        })
    }
}

impl FromStr for Ticket {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Ticket, &'static str> {
        // Mail and terminals wrap long words.
        let text = text.replace(|c: char| c.is_whitespace() || c == '\u{feff}', "");
        match text.strip_prefix(PREFIX).and_then(|rest| rest.split_once('-')) {
            None => Err("that is not a ticket; get one with `inkfish node invite`"),
            Some((VERSION, rest)) => {
                Ticket::decode(rest).ok_or("the ticket is cut short or mistyped; copy it again")
            }
            Some(_) => Err("the ticket is from a newer inkfish; upgrade this one"),
        }
    }
}
