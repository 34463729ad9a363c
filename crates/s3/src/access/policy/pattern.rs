//! A policy's strings, with their wildcards and `${variables}`.

use super::facts::{Facts, Key};
use super::parse::malformed;
use crate::error::Result;

pub(super) struct Pattern(Vec<Token>);

enum Token {
    Symbol(Symbol),
    /// What it stands for is literal, even if it holds `*`.
    Variable(Key),
}

#[derive(Clone, Copy, PartialEq)]
enum Symbol {
    Literal(char),
    AnyOne,
    AnyRun,
}

impl Pattern {
    pub(super) fn wildcards(text: &str) -> Result<Self> {
        Self::parse(text, true)
    }

    pub(super) fn parse(mut text: &str, wildcards: bool) -> Result<Self> {
        let mut tokens = Vec::new();
        while let Some(first) = text.chars().next() {
            let Some(variable) = text.strip_prefix("${") else {
                tokens.push(Token::Symbol(match first {
                    '*' if wildcards => Symbol::AnyRun,
                    '?' if wildcards => Symbol::AnyOne,
                    literal => Symbol::Literal(literal),
                }));
                text = &text[first.len_utf8()..];
                continue;
            };
            let name;
            (name, text) = variable
                .split_once('}')
                .ok_or_else(|| malformed("a variable has no closing brace"))?;
            tokens.push(match name.as_bytes() {
                &[escaped @ (b'*' | b'?' | b'$')] => Token::Symbol(Symbol::Literal(escaped.into())),
                _ => Token::Variable(Key::parse_variable(name)?),
            });
        }
        Ok(Self(tokens))
    }

    /// Whether it matches only one string, the same for every request.
    pub(super) fn is_fixed(&self) -> bool {
        self.0.iter().all(|token| matches!(token, Token::Symbol(Symbol::Literal(_))))
    }

    /// A variable with no value matches nothing.
    pub(super) fn matches(&self, text: &str, facts: &dyn Facts) -> bool {
        let mut symbols = Vec::with_capacity(self.0.len());
        for token in &self.0 {
            match token {
                Token::Symbol(symbol) => symbols.push(*symbol),
                Token::Variable(key) => match facts.values(key).as_deref() {
                    Some([value]) => symbols.extend(value.chars().map(Symbol::Literal)),
                    _ => return false,
                },
            }
        }
        facts.afford(symbols.len()) && glob(&symbols, text, facts)
    }
}

/// Only the last `*` is ever retried, so the time is at most the product of the lengths.
fn glob(mut pattern: &[Symbol], text: &str, facts: &dyn Facts) -> bool {
    let mut text = text.chars();
    let mut retry = None;
    loop {
        let mut rest = text.clone();
        match (pattern.split_first(), rest.next()) {
            (None, None) | (Some((Symbol::AnyRun, [])), _) => return true,
            (Some((Symbol::AnyRun, after)), _) => {
                (pattern, retry) = (after, Some((after, text.clone())))
            }
            (Some((&symbol, after)), Some(next))
                if [Symbol::AnyOne, Symbol::Literal(next)].contains(&symbol) =>
            {
                (pattern, text) = (after, rest);
            }
            _ => {
                let Some((after, from)) = &mut retry else { return false };
                if from.next().is_none() || !facts.afford(1 + after.len() - pattern.len()) {
                    return false;
                }
                (pattern, text) = (after, from.clone());
            }
        }
    }
}
