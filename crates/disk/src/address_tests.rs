use proptest::{prelude::*, test_runner::RngSeed};

use super::*;

const TOKEN: &str = "5ec2e75ec2e75ec2e75ec2e75ec2e7aa";

fn daemon_at(socket: &str) -> String {
    format!("inkfish://{TOKEN}@{socket}/{}", "0f".repeat(32))
}

fn parse(text: &str) -> Address {
    let address: Address = text.parse().unwrap();
    assert_eq!(address.expose().parse(), Ok(address.clone()));
    address
}

#[test]
fn each_kind_parses_and_shows_no_secret() {
    for (text, shown, host) in [
        ("/mnt//a/./b/", "/mnt/a/b", None),
        ("/mnt/odd://name", "/mnt/odd:/name", None),
        (&daemon_at("nas.lan:7000"), "inkfish://nas.lan:7000", Some("nas.lan")),
        (&format!("\u{feff} {}/\r\n", daemon_at("[::1]:7")), "inkfish://[::1]:7", Some("[::1]")),
        (
            "S3://id:se/c+r@et=@b//p/q/?endpoint=http%3A//localhost:9/",
            "s3://b/p/q?endpoint=http://localhost:9",
            Some("localhost"),
        ),
    ] {
        let address = parse(text);
        assert_eq!((format!("{address:?}").as_str(), address.host().as_deref()), (shown, host));
    }
    let here = std::env::current_dir().unwrap();
    assert_eq!(parse("relative"), Address::Folder(here.join("relative")));
}

#[test]
fn mistakes_are_named_without_the_secret() {
    let keys = format!("s3://id:{TOKEN}@");
    for (text, reason) in [
        (" ".into(), "empty"),
        ("/mnt/a /".into(), "ends with a space"),
        (daemon_at("host:1").replace("://", "//"), "a disk is"),
        (format!("s3//id:{TOKEN}@b?endpoint=http://h"), "a disk is"),
        ("inkfish://host:1".into(), "token is missing"),
        (format!("inkfish://{TOKEN}@host:1"), "fingerprint is missing"),
        (format!("inkfish://{TOKEN}@host:1/abc"), "fingerprint is not 64 hex"),
        (daemon_at("host"), "port"),
        (daemon_at("host:1").replace("aa@", "@"), "token is not 32 hex"),
        (daemon_at("host:1").replace("://", ":/"), "a disk is"),
        ("https://host/x".into(), "a disk is"),
        (format!("{keys}b/p"), "needs its endpoint"),
        (format!("{keys}b/../p?endpoint=http://h"), "prefix"),
        (format!("{keys}b?endpoint=h:9000"), "endpoint is http"),
        (format!("{keys}b?endpoint=http://h&secret={TOKEN}"), "takes only"),
        (format!("s3://{TOKEN}@b?endpoint=http://h"), "needs credentials"),
    ] {
        let why = text.parse::<Address>().unwrap_err().to_string();
        assert!(why.contains(reason) && !why.contains(&TOKEN[..8]), "{text}: {why}");
    }
}

#[test]
fn credentials_come_from_the_environment_and_the_region_from_the_endpoint() {
    let text = "b?endpoint=https://s3.eu-west-1.amazonaws.com";
    let keys = |name: &str| name.contains("ACCESS_KEY").then(|| format!("{}\r", name.len()));
    assert_eq!(
        S3Address::parse(text, keys).unwrap().expose(),
        "s3://17:21@b/?endpoint=https://s3.eu-west-1.amazonaws.com&region=eu-west-1"
    );
    let why =
        |found: Option<&str>| S3Address::parse(text, |_| found.map(Into::into)).err().unwrap();
    assert!(why(None).to_string().contains("needs credentials"));
    assert!(why(Some("temporary")).to_string().contains("do not expire"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn whatever_parses_comes_back_the_same(
        text in prop_oneof![
            "(inkfish|s3)://\\PC{0,30}",
            "inkfish://[0-9a-fA-F]{32}@[a-c0-9:.\\[\\]]{1,5}:[0-9]{1,6}/[0-9a-f]{64}",
            "s3://[!-~]{1,4}:[!-~]{1,6}@[a-c./]{1,8}\\?endpoint=https?://[a-c1.:/%&]{1,8}",
        ],
    ) {
        if text.parse::<Address>().is_ok() {
            parse(&text);
        }
    }
}
