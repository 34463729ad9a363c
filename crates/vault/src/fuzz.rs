//! Entry points for `cargo fuzz`.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::Ticket;

/// Reads the input as a ticket, and as what a ticket holds behind a right checksum.
pub fn ticket(input: &[u8]) {
    let summed = [input, &crc_fast::crc32_iscsi(input).to_be_bytes()].concat();
    let summed = format!("inkfish-vault:{}", URL_SAFE_NO_PAD.encode(summed));
    for text in [&*String::from_utf8_lossy(input), &summed] {
        if let Ok(ticket) = text.parse::<Ticket>() {
            let again: Ticket = ticket.expose().parse().expect("our own ticket parses");
            assert_eq!(again.expose(), ticket.expose());
        }
    }
}
