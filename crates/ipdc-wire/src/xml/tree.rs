use std::str::FromStr;

use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::text::{self, excerpt};
use crate::{FormatError, ParseContext};

/// A tree costs far more memory than its text, so a document's size alone is no bound on it.
const MAX_ELEMENTS: usize = 1 << 18;

/// An XML element with all that is in it. Names are looked up without their prefix.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Element {
    name: String,
    attributes: Vec<(String, String)>,
    children: Vec<Element>,
    text: String,
    line: usize,
}

impl Element {
    /// Reads a document in any encoding that [`text::decode`] knows, and returns its root.
    ///
    /// # Errors
    /// If it is not well-formed, declares entities, or nests past the limit.
    pub fn parse(bytes: &[u8], context: &mut ParseContext) -> Result<Self, FormatError> {
        let text = text::decode(bytes, context)?;
        let mut reader = Reader::from_str(&text);
        let mut builder = Builder { nesting: context.limits().nesting, ..Builder::default() };
        let (mut line, mut counted) = (1, 0);
        loop {
            let position = reader.buffer_position() as usize;
            line += memchr::memchr_iter(b'\n', &text.as_bytes()[counted..position]).count();
            counted = position;
            match reader.read_event().map_err(malformed) {
                Ok(Event::Eof) => return builder.finish().map_err(|error| error.on_line(line)),
                event => event
                    .and_then(|event| builder.push(event, line))
                    .map_err(|error| error.on_line(line))?,
            }
        }
    }

    /// Like [`parse`](Self::parse), for a document whose root must be `name`.
    ///
    /// # Errors
    /// Also if the root is another element.
    pub fn parse_root(
        bytes: &[u8],
        name: &str,
        context: &mut ParseContext,
    ) -> Result<Self, FormatError> {
        let root = Self::parse(bytes, context)?;
        if root.name() != name {
            return Err(
                FormatError::bad_value("root element", root.name(), name).on_line(root.line)
            );
        }
        Ok(root)
    }

    /// Its name, without a prefix.
    pub fn name(&self) -> &str {
        local(&self.name)
    }

    /// The namespace of this element, if the element itself declares it, as a root does.
    pub fn declared_namespace(&self) -> Option<&str> {
        let prefix = self.name.split_once(':').map(|(prefix, _)| prefix);
        let declares = |name: &str| match prefix {
            Some(prefix) => name.strip_prefix("xmlns:") == Some(prefix),
            None => name == "xmlns",
        };
        self.attributes().find(|(name, _)| declares(name)).map(|(_, value)| value)
    }

    /// The line on which it starts.
    pub fn line(&self) -> usize {
        self.line
    }

    /// Its own character data, without the white space around it.
    pub fn text(&self) -> &str {
        self.text.trim_ascii()
    }

    /// Its attributes in order, with their prefixes.
    pub fn attributes(&self) -> impl Iterator<Item = (&str, &str)> {
        self.attributes.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// The value of an attribute.
    pub fn attribute(&self, name: &str) -> Option<&str> {
        let matches = |each: &str| local(each) == name && !each.starts_with("xmlns:");
        self.attributes().find(|(each, _)| matches(each)).map(|(_, value)| value)
    }

    /// The value of an attribute that must be there.
    ///
    /// # Errors
    /// If it is not.
    pub fn required(&self, name: &str) -> Result<&str, FormatError> {
        self.attribute(name).ok_or_else(|| self.lacks(name))
    }

    /// An optional numeric attribute.
    ///
    /// # Errors
    /// If it is there but no number that fits `T`.
    pub fn number<T: FromStr>(&self, name: &str) -> Result<Option<T>, FormatError> {
        let number = self.attribute(name).map(|value| super::number(name, value));
        number.transpose().map_err(|error| error.on_line(self.line))
    }

    /// A numeric attribute that must be there.
    ///
    /// # Errors
    /// If it is not, or is no number that fits `T`.
    pub fn required_number<T: FromStr>(&self, name: &str) -> Result<T, FormatError> {
        self.number(name)?.ok_or_else(|| self.lacks(name))
    }

    /// All child elements.
    pub fn children(&self) -> &[Element] {
        &self.children
    }

    /// The child elements called `name`.
    pub fn children_named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Element> {
        self.children.iter().filter(move |child| child.name() == name)
    }

    /// The first child element called `name`.
    pub fn child(&self, name: &str) -> Option<&Element> {
        self.children.iter().find(|child| child.name() == name)
    }

    /// The text of the first child called `name`, unless it is absent or empty.
    pub fn child_text(&self, name: &str) -> Option<&str> {
        self.child(name).map(Self::text).filter(|text| !text.is_empty())
    }

    /// The text of a child that must be there.
    ///
    /// # Errors
    /// If it is absent or empty.
    pub fn required_text(&self, name: &str) -> Result<&str, FormatError> {
        self.child_text(name).ok_or_else(|| self.lacks(name))
    }

    fn lacks(&self, name: &str) -> FormatError {
        FormatError::missing(format!("{} in <{}>", name, excerpt(self.name()))).on_line(self.line)
    }
}

fn local(name: &str) -> &str {
    name.split_once(':').map_or(name, |(_, local)| local)
}

fn malformed(cause: impl ToString) -> FormatError {
    FormatError::new(
        "XML",
        text::printable(&cause.to_string()).chars().take(200).collect::<String>(),
    )
}

#[derive(Default)]
struct Builder {
    open: Vec<Element>,
    root: Option<Element>,
    elements: usize,
    nesting: usize,
}

impl Builder {
    fn push(&mut self, event: Event<'_>, line: usize) -> Result<(), FormatError> {
        match event {
            Event::Start(tag) => self.start(&tag, line),
            Event::Empty(tag) => self.start(&tag, line).map(|()| self.end()),
            Event::End(_) => {
                self.end();
                Ok(())
            }
            Event::Text(text) => self.text(&text.xml10_content()),
            Event::CData(text) => self.text(&text.xml10_content()),
            Event::GeneralRef(reference) => self.reference(&reference),
            Event::DocType(doctype) if doctype.contains("<!ENTITY") => {
                Err(super::declares_entities())
            }
            _ => Ok(()),
        }
    }

    fn start(&mut self, tag: &BytesStart<'_>, line: usize) -> Result<(), FormatError> {
        self.elements += 1;
        if self.open.len() >= self.nesting {
            return Err(FormatError::over_limit("XML depth", "nesting", self.nesting));
        }
        if self.root.is_some() {
            return Err(malformed("a second root element follows the first"));
        }
        let mut element = Element { name: tag.name().0.to_owned(), line, ..Element::default() };
        // quick-xml's check for repeated attributes is not needed: the first one counts.
        for attribute in tag.attributes().with_checks(false) {
            let attribute = attribute.map_err(malformed)?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0).map_err(malformed)?;
            element.attributes.push((attribute.key.0.to_owned(), value.into_owned()));
        }
        if self.elements > MAX_ELEMENTS {
            return Err(FormatError::over_limit("XML document", "elements", MAX_ELEMENTS));
        }
        self.open.push(element);
        Ok(())
    }

    fn end(&mut self) {
        let element = self.open.pop();
        match self.open.last_mut() {
            Some(parent) => parent.children.extend(element),
            None => self.root = element,
        }
    }

    fn text(&mut self, text: &str) -> Result<(), FormatError> {
        match self.open.last_mut() {
            Some(element) => element.text.push_str(text),
            None if text.trim_ascii().is_empty() => {}
            None => return Err(malformed("text stands outside the root element")),
        }
        Ok(())
    }

    fn reference(&mut self, reference: &BytesRef<'_>) -> Result<(), FormatError> {
        if let Some(c) = reference.resolve_char_ref().map_err(malformed)? {
            return self.text(c.encode_utf8(&mut [0; 4]));
        }
        let known = quick_xml::escape::resolve_xml_entity(reference);
        self.text(known.ok_or_else(|| malformed(format!("unknown entity &{};", &**reference)))?)
    }

    fn finish(self) -> Result<Element, FormatError> {
        match self.open.last() {
            Some(open) => Err(malformed(format!("<{}> is never closed", open.name))),
            None => self.root.ok_or_else(|| malformed("there is no root element")),
        }
    }
}
