#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| inkfish_s3::fuzz::policy(text));
