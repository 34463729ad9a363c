#![no_main]

use inkfish_fuzz::block_on;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    inkfish_s3::fuzz::chunked(input);
    inkfish_s3::fuzz::document(input);
    block_on(inkfish_s3::fuzz::form(input));
});
