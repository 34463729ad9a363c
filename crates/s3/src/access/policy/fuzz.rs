use super::facts::{Facts, Key};
use super::parse;

/// A request in which every key has this value.
struct Uniform<'a>(&'a str);

impl Facts for Uniform<'_> {
    fn values(&self, _: &Key) -> Option<Vec<String>> {
        Some(vec![self.0.into()])
    }
}

/// Reads a policy for the bucket `b`, and applies it to a request made of the first line.
pub fn policy(text: &str) {
    let (fact, text) = text.split_once('\n').unwrap_or(("", text));
    if let Ok(policy) = parse::policy(text, "b") {
        policy.is_public();
        policy.decide("GetObject", &format!("b/{fact}"), &Uniform(fact));
        policy.decide("ListBucket", "b", &Uniform(fact));
    }
}
