//! XML. `s3s` parses documents, after a pass that makes up for what it drops or refuses.
//! Replies are written here, because `s3s` would let a control character in a key change.

use std::fmt::{self, Display, Write};

use crate::error::{Error, Result};
use crate::limits::XML_DEPTH;
use crate::reply::{self, Reply};

pub(crate) const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";
const NAMESPACE: &str = " xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\"";

/// A document being written. All text is escaped.
pub(crate) struct Xml(String);

impl Xml {
    /// A reply whose root element is in S3's namespace.
    pub(crate) fn reply(root: &str, content: impl FnOnce(&mut Xml)) -> Reply {
        Self::document(root, NAMESPACE, content)
    }

    /// A reply whose root element has no namespace, as errors do not.
    pub(crate) fn bare_reply(root: &str, content: impl FnOnce(&mut Xml)) -> Reply {
        Self::document(root, "", content)
    }

    fn document(root: &str, attributes: &str, content: impl FnOnce(&mut Xml)) -> Reply {
        let mut xml = Xml(DECLARATION.to_owned());
        xml.element_with(root, attributes, content);
        reply::whole("application/xml", xml.0)
    }

    pub(crate) fn reserve(&mut self, bytes: usize) {
        self.0.reserve(bytes);
    }

    /// `attributes` is markup, and never a client's text.
    pub(crate) fn element_with(
        &mut self,
        name: &str,
        attributes: &str,
        content: impl FnOnce(&mut Xml),
    ) {
        self.0.extend(["<", name, attributes, ">"]);
        content(self);
        self.0.extend(["</", name, ">"]);
    }

    pub(crate) fn element(&mut self, name: &str, content: impl FnOnce(&mut Xml)) {
        self.element_with(name, "", content);
    }

    pub(crate) fn text(&mut self, name: &str, text: &str) {
        self.element(name, |xml| xml.characters(text));
    }

    pub(crate) fn value(&mut self, name: &str, value: impl Display) {
        self.element(name, |xml| write!(xml, "{value}").expect("a string takes any text"));
    }

    pub(crate) fn optional(&mut self, name: &str, value: Option<impl Display>) {
        if let Some(value) = value {
            self.value(name, value);
        }
    }

    pub(crate) fn characters(&mut self, mut text: &str) {
        let special = |byte: u8| byte < b' ' || matches!(byte, b'<' | b'>' | b'&');
        while let Some(at) = text.bytes().position(special) {
            self.0.push_str(&text[..at]);
            match text.as_bytes()[at] {
                b'<' => self.0.push_str("&lt;"),
                b'>' => self.0.push_str("&gt;"),
                b'&' => self.0.push_str("&amp;"),
                control => self.0.push_str(&format!("&#x{control:x};")),
            }
            text = &text[at + 1..];
        }
        self.0.push_str(text);
    }
}

impl Write for Xml {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.characters(text);
        Ok(())
    }
}

pub(crate) fn malformed(why: impl Display) -> Error {
    error!(MalformedXML, "the XML is not well-formed or does not follow S3's schema: {why}")
}

pub(crate) fn parse<T: for<'xml> s3s::xml::Deserialize<'xml>>(document: &[u8]) -> Result<T> {
    let document = str::from_utf8(document).map_err(|_| malformed("it is not UTF-8"))?;
    let document = normalise(document.trim_start_matches('\u{feff}'))?;
    let mut reader = s3s::xml::Deserializer::new(document.as_bytes());
    let parsed = T::deserialize(&mut reader).map_err(malformed)?;
    reader.expect_eof().map_err(malformed)?;
    Ok(parsed)
}

/// Elements that may be empty but never hold text.
const CONTAINERS: [&str; 7] =
    ["AccessControlList", "And", "DefaultRetention", "Filter", "Owner", "Rule", "TagSet"];

/// An element whose end has not been read yet.
struct Open<'a> {
    name: &'a str,
    is_container: bool,
    has_text: bool,
}

impl Open<'_> {
    /// `s3s` passes over text where it expects elements, so `<Filter>tmp/</Filter>` would match every key.
    fn close(self) -> Result<()> {
        match self.is_container && self.has_text {
            true => {
                Err(malformed(format_args!("{:.64} holds text where elements belong", self.name)))
            }
            false => Ok(()),
        }
    }
}

/// Bounds the depth, and refuses a DTD and stray text. Turns into plain text both CDATA, which `s3s`
/// would drop, and numeric references, of which it refuses control characters and most emoji.
fn normalise(mut rest: &str) -> Result<String> {
    let mut plain = String::with_capacity(rest.len());
    let push_text = |plain: &mut String, text: &str| {
        plain.push_str(&text.replace('&', "&amp;").replace('<', "&lt;"));
    };
    let mut open: Vec<Open> = Vec::new();
    while let Some(at) = rest.find(['<', '&']) {
        let from = plain.len();
        plain.push_str(&rest[..at]);
        rest = &rest[at..];
        let mut tag = None;
        let (inside, after) = if let Some(data) = rest.strip_prefix("<![CDATA[") {
            let (text, after) = until(data, "]]>")?;
            push_text(&mut plain, text);
            ("", after)
        } else if let Some(comment) = rest.strip_prefix("<!--") {
            ("", until(comment, "-->")?.1)
        } else if rest.starts_with("<!") {
            return Err(malformed("a document type is not allowed"));
        } else if let Some(reference) = rest.strip_prefix("&#") {
            let (number, after) = until(reference, ";")?;
            let code = number
                .strip_prefix('x')
                .map_or_else(|| number.parse(), |hex| u32::from_str_radix(hex, 16));
            let character = code
                .ok()
                .and_then(char::from_u32)
                .ok_or_else(|| malformed("a reference names no character"))?;
            push_text(&mut plain, character.encode_utf8(&mut [0; 4]));
            ("", after)
        } else if rest.starts_with('&') {
            rest.split_at(1)
        } else {
            let (inside, after) = until(&rest[1..], ">")?;
            tag = Some(inside);
            ("", after)
        };
        plain.push_str(inside);
        if let Some(element) = open.last_mut() {
            element.has_text |= !plain[from..].trim().is_empty();
        }
        if let Some(tag) = tag {
            follow(&mut open, tag)?;
            plain.extend(["<", tag, ">"]);
        }
        rest = after;
    }
    plain.push_str(rest);
    Ok(plain)
}

/// Takes in what lies between one `<` and its `>`.
fn follow<'a>(open: &mut Vec<Open<'a>>, tag: &'a str) -> Result<()> {
    if tag.starts_with('/') {
        return open.pop().map_or(Ok(()), Open::close);
    }
    if let Some(parent) = open.last_mut() {
        parent.is_container = true;
    }
    if !tag.ends_with(['/', '?']) {
        let name = tag.split_ascii_whitespace().next().unwrap_or("");
        let is_container = open.is_empty() || CONTAINERS.contains(&name);
        open.push(Open { name, is_container, has_text: false });
    }
    if open.len() > XML_DEPTH {
        return Err(malformed(format_args!("it is over {XML_DEPTH} elements deep")));
    }
    Ok(())
}

fn until<'a>(text: &'a str, end: &str) -> Result<(&'a str, &'a str)> {
    text.split_once(end).ok_or_else(|| malformed(format_args!("{end} is missing")))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use s3s::dto::Delete;

    use super::*;

    fn key_in(markup: &str) -> Result<String> {
        let document = format!("<Delete><Object><Key>{markup}</Key></Object></Delete>");
        Ok(parse::<Delete>(document.as_bytes())?.objects.remove(0).key)
    }

    #[test]
    fn every_way_to_write_text_is_read() {
        assert_eq!(
            key_in("a<![CDATA[<b>&amp;]]><!-- > -->&#60;&#x1F419;&#1;").unwrap(),
            "a<b>&amp;<🐙\u{1}"
        );
    }

    #[test]
    fn text_is_refused_where_elements_belong() {
        for stray in
            ["tmp/", "&amp;", "&#97;", "<![CDATA[a]]>", "a<Prefix/>", "<Prefix>a</Prefix>b"]
        {
            let error =
                normalise(&format!("<Rules><Filter >{stray}</Filter></Rules>")).unwrap_err();
            assert!(error.message().contains("Filter holds text"), "{stray}");
        }
        assert!(normalise("<VersioningConfiguration>Enabled</VersioningConfiguration>").is_err());
        assert!(normalise("<a><Object>b<Key>c</Key></Object></a>").is_err());
        assert!(normalise("<?xml?>\r\n<a>\t<Filter> <!-- all --> </Filter><b> c </b></a>").is_ok());
    }

    #[test]
    fn entities_and_depth_are_refused() {
        assert!(parse::<Delete>(b"<!DOCTYPE a [<!ENTITY b 'c'>]><Delete/>").is_err());
        assert!(normalise(&"<a>".repeat(XML_DEPTH)).is_ok());
        assert!(normalise(&"<a>".repeat(XML_DEPTH + 1)).is_err());
    }

    proptest! {
        #[test]
        fn any_key_survives_writing_and_reading(key in "(?s)[\\x00-\\x7f]{0,20}.{0,5}") {
            let mut xml = Xml(String::new());
            xml.characters(&key);
            prop_assert_eq!(key_in(&xml.0).unwrap(), key);
        }

        #[test]
        fn garbage_never_panics(markup in "(<|>|&|#|;|x|!|\\[CDATA\\[|\\]\\]|--|/|é|9){0,24}") {
            let _ = key_in(&markup);
        }
    }
}
