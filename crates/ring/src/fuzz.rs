//! Entry points for `cargo fuzz`.

pub use crate::archive::fuzz::records;
use crate::codec;
use crate::node::message::Request;

/// Decodes a request from another node. What is accepted can be sent on.
pub fn message(input: &[u8]) {
    if let Ok(request) = codec::decode::<Request>("a request", input) {
        let sent = codec::encode(&request);
        let again = codec::decode::<Request>("a request", &sent).expect("our own bytes decode");
        assert_eq!(codec::encode(&again), sent);
    }
}
