//! Cuts a table into pages at points chosen by its contents, so that a small change to the table
//! changes few pages, and the others are neither written nor fetched again.

/// Pages of at most `size` bytes, all but the last at least half full. Each ends where a rolling
/// hash of the 64 bytes before is least.
pub(super) fn cut(mut table: &[u8], size: usize) -> Vec<&[u8]> {
    let mut pages = Vec::new();
    while table.len() > size {
        let hashes = table[..size].iter().scan(0u64, |hash, &byte| {
            *hash = (*hash << 1).wrapping_add(scatter(byte));
            Some(*hash)
        });
        let least = hashes.enumerate().skip(size / 2).min_by_key(|(_, hash)| *hash);
        let (page, rest) = table.split_at(least.map_or(size, |(last, _)| last + 1));
        pages.push(page);
        table = rest;
    }
    pages.extend((!table.is_empty()).then_some(table));
    pages
}

/// A page that zeros can be added to, and [`unpad`] can take them off again.
pub(crate) fn mark_end(page: &[u8]) -> Vec<u8> {
    [page, &[1]].concat()
}

pub(crate) fn unpad(mut padded: Vec<u8>) -> Option<Vec<u8>> {
    padded.truncate(padded.iter().rposition(|byte| *byte != 0)?);
    Some(padded)
}

fn scatter(byte: u8) -> u64 {
    let spread = (u64::from(byte) + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (spread ^ (spread >> 29)).wrapping_mul(0xbf58_476d_1ce4_e5b9)
}
