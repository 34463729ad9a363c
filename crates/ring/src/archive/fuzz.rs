use bytes::Bytes;

use super::Archive;
use super::plan::plan;
use super::record::{BatchReader, Claims, read_header};
use crate::interval::Interval;
use crate::sim::MemoryArchive;

/// Reads an archive's records, each after a byte with its length, and plans a restore from them.
pub async fn records(mut input: &[u8]) {
    let archive = MemoryArchive::default();
    let (mut reader, mut claims) = (BatchReader::default(), Vec::<Claims>::new());
    while let Some((&len, rest)) = input.split_first() {
        let record;
        (record, input) = rest.split_at(rest.len().min(len.into()));
        let id = archive.put(Bytes::copy_from_slice(record)).await.expect("it is short");
        if let Ok(Some((header, part))) = read_header(&archive, id, record.len() as u64).await {
            let body = part.read(&archive).await.expect("a part lies within its record");
            _ = reader.feed(&body, header.claims.is_some());
            claims.extend(header.claims);
        }
    }
    claims.sort_by_key(|claims| claims.upto);
    if let Ok(plan) = plan(&claims.iter().collect::<Vec<_>>(), &Interval::all()) {
        assert!(Interval::all().gaps(plan.bases.iter().map(|(keys, _)| keys)).is_empty());
        assert!(plan.bases.iter().all(|(_, batch)| claims[*batch].upto <= plan.cut));
    }
}
