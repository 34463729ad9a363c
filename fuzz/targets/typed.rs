//! What people type or paste: a node's ticket, a key from paper, a size or a time.
//! The command is not a library, so its parsers are compiled in here.

#![no_main]
#![allow(dead_code)]

#[path = "../../crates/inkfish/src/master_key/lines.rs"]
mod lines;
#[path = "../../crates/inkfish/src/cluster/ticket.rs"]
mod ticket;
#[path = "../../crates/inkfish/src/input/units.rs"]
mod units;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ticket::Ticket;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let text = String::from_utf8_lossy(input);
    let summed = BASE64_URL_SAFE_NO_PAD.encode([&ticket::check(input), input].concat());
    for text in [&*text, &format!("inkfish-join-1-{summed}")] {
        if let Ok(ticket) = text.parse::<Ticket>() {
            assert_eq!(ticket.expose().parse(), Ok(ticket));
        }
    }
    if let Ok(key) = lines::decode(text.lines()) {
        assert_eq!(lines::decode(lines::encode(&key).lines()), Ok(key));
    }
    _ = (units::size(&text), units::duration(&text));
});
