//! Entry points for `cargo fuzz`.

use crate::{
    frame::{read_body, read_header},
    sender::Sender,
};

const MAX_LEN: usize = 1 << 16;

/// Reads a connection's bytes as frames. Each that is accepted is sent on as it came.
pub async fn frames(input: &[u8]) {
    let mut rest = input;
    while let Ok(header) = read_header(&mut rest, MAX_LEN).await
        && let Ok(body) = read_body(&mut rest, header).await
    {
        assert!(body.len() == header.len && body.len() <= MAX_LEN);
        let mut sent = Vec::new();
        let mut sender = Sender::new(&mut sent);
        sender.push(header.kind, header.id, &body).await.expect("memory takes any frame");
        sender.flush().await.expect("memory takes any frame");
        assert!(input[..input.len() - rest.len()].ends_with(&sent));
    }
}
