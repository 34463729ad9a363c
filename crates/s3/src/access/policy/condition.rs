//! One test of one key: `"StringLike": {"s3:prefix": ["a/*", "b/*"]}`.

use std::cmp::Ordering::{self, Equal, Greater, Less};
use std::net::IpAddr;

use inkfish_store::object::SECOND;

use super::facts::{Facts, Key};
use super::parse::malformed;
use super::pattern::Pattern;
use crate::date;
use crate::error::Result;

pub(super) struct Condition {
    key: Key,
    /// A request's value passes if it meets any of these, or with `negated` none.
    tests: Vec<Test>,
    negated: bool,
    /// Whether every one of the request's values must pass, so that having none passes too.
    for_all: bool,
    if_exists: bool,
}

enum Test {
    Text(Pattern),
    TextInAnyCase(String),
    Number(&'static [Ordering], f64),
    Date(&'static [Ordering], u64),
    Network(Network),
    /// Whether the key is absent.
    Null(bool),
}

impl Condition {
    pub(super) fn parse(operator: &str, key: &str, values: Vec<String>) -> Result<Self> {
        let unknown =
            || malformed(format_args!("inkfish does not know the condition operator {operator:?}"));
        let (quantifier, base) = operator.split_once(':').unwrap_or(("", operator));
        let (base, if_exists) =
            base.strip_suffix("IfExists").map_or((base, false), |base| (base, true));
        let negated = base.contains("Not");
        let for_all = match quantifier {
            "" => negated,
            "ForAllValues" => true,
            "ForAnyValue" => false,
            _ => return Err(unknown()),
        };
        let order = |comparison| match comparison {
            "Equals" | "NotEquals" => Ok(&[Equal][..]),
            "LessThan" => Ok(&[Less][..]),
            "LessThanEquals" => Ok(&[Less, Equal][..]),
            "GreaterThan" => Ok(&[Greater][..]),
            "GreaterThanEquals" => Ok(&[Greater, Equal][..]),
            _ => Err(unknown()),
        };
        let test = |value: &String| {
            let unfit = || malformed(format_args!("{operator} cannot compare with {value:?}"));
            let flag = || value.to_ascii_lowercase().parse::<bool>().map_err(|_| unfit());
            Ok(match base {
                "StringEquals" | "StringNotEquals" => Test::Text(Pattern::parse(value, false)?),
                "StringLike" | "StringNotLike" | "ArnLike" | "ArnNotLike" | "ArnEquals"
                | "ArnNotEquals" => Test::Text(Pattern::wildcards(value)?),
                "StringEqualsIgnoreCase" | "StringNotEqualsIgnoreCase" if value.contains("${") => {
                    return Err(unfit());
                }
                "StringEqualsIgnoreCase" | "StringNotEqualsIgnoreCase" => {
                    Test::TextInAnyCase(value.to_lowercase())
                }
                "Bool" => Test::TextInAnyCase(flag()?.to_string()),
                "Null" if operator == base => Test::Null(flag()?),
                "IpAddress" | "NotIpAddress" => {
                    Test::Network(Network::parse(value).ok_or_else(unfit)?)
                }
                _ => match (base.strip_prefix("Numeric"), base.strip_prefix("Date")) {
                    (Some(how), _) => {
                        Test::Number(order(how)?, parse_number(value).ok_or_else(unfit)?)
                    }
                    (_, Some(how)) => Test::Date(order(how)?, parse_date(value).ok_or_else(unfit)?),
                    _ => return Err(unknown()),
                },
            })
        };
        let tests = values.iter().map(test).collect::<Result<_>>()?;
        Ok(Self { key: Key::parse(key)?, tests, negated, for_all, if_exists })
    }

    /// `None` if the key was tested when the upload began.
    pub(super) fn holds(&self, facts: &dyn Facts) -> Option<bool> {
        let values = facts.values(&self.key)?;
        facts.afford(values.iter().map(String::len).sum());
        if let [Test::Null(_), ..] = self.tests[..] {
            return Some(
                self.tests
                    .iter()
                    .any(|test| matches!(test, Test::Null(absent) if *absent == values.is_empty())),
            );
        }
        let passes = |value: &String| {
            let met = |test: &Test| facts.afford(value.len()) && test.is_met(value, facts);
            self.tests.iter().any(met) != self.negated
        };
        Some(match (values.is_empty() && self.if_exists, self.for_all) {
            (true, _) => true,
            (_, true) => values.iter().all(passes),
            (_, false) => values.iter().any(passes),
        })
    }

    /// Whether only named callers, or those on a limited network, can meet it.
    pub(super) fn narrows_callers(&self) -> bool {
        let narrow = |test: &Test| match test {
            Test::Text(pattern) => self.key.names_caller() && pattern.is_fixed(),
            Test::Network(network) => self.key == Key::SourceIp && network.is_limited(),
            _ => false,
        };
        !(self.negated || self.for_all || self.if_exists) && self.tests.iter().all(narrow)
    }
}

impl Test {
    fn is_met(&self, value: &str, facts: &dyn Facts) -> bool {
        let among = |orders: &[Ordering], order: Option<Ordering>| {
            order.is_some_and(|o| orders.contains(&o))
        };
        match self {
            Test::Text(pattern) => pattern.matches(value, facts),
            Test::TextInAnyCase(text) => value.to_lowercase() == *text,
            Test::Number(orders, bound) => {
                among(orders, parse_number(value).and_then(|n| n.partial_cmp(bound)))
            }
            Test::Date(orders, bound) => {
                among(orders, parse_date(value).map(|date| date.cmp(bound)))
            }
            Test::Network(network) => value.parse().is_ok_and(|address| network.holds(address)),
            Test::Null(_) => false,
        }
    }
}

fn parse_number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite())
}

fn parse_date(text: &str) -> Option<u64> {
    let seconds = || text.parse::<u64>().ok()?.checked_mul(SECOND);
    date::parse_iso(text).or_else(|| date::parse_iso(&format!("{text}T00:00:00Z"))).or_else(seconds)
}

/// An address block, such as `10.0.0.0/8`.
struct Network {
    address: IpAddr,
    prefix_len: u32,
}

impl Network {
    fn parse(text: &str) -> Option<Self> {
        let (address, len) =
            text.split_once('/').map_or((text, None), |(address, len)| (address, Some(len)));
        let address: IpAddr = address.parse().ok()?;
        let (_, width) = bits(address);
        let prefix_len = len.map_or(Some(width), |len| len.parse().ok())?;
        (prefix_len <= width).then_some(Self { address, prefix_len })
    }

    fn holds(&self, address: IpAddr) -> bool {
        let ((ours, width), (theirs, their_width)) = (bits(self.address), bits(address));
        width == their_width
            && (ours ^ theirs).checked_shr(width - self.prefix_len).unwrap_or(0) == 0
    }

    /// AWS counts anything broader as public.
    fn is_limited(&self) -> bool {
        self.prefix_len >= bits(self.address).1 / 4
    }
}

fn bits(address: IpAddr) -> (u128, u32) {
    match address {
        IpAddr::V4(address) => (address.to_bits().into(), 32),
        IpAddr::V6(address) => (address.to_bits(), 128),
    }
}
