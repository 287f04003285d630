/// Writes XML in which every value stays text.
///
/// Names are the program's own and are written as given. Characters that XML 1.0 cannot carry
/// become U+FFFD.
#[derive(Debug, Default)]
pub struct Writer {
    out: String,
    open: smallvec::SmallVec<[&'static str; 8]>,
    in_tag: bool,
}

impl Writer {
    /// Starts a document, with its declaration.
    pub fn document() -> Self {
        Self::appending(r#"<?xml version="1.0" encoding="UTF-8"?>"#.to_owned())
    }

    /// Writes at the end of `out`.
    #[inline]
    pub fn appending(out: String) -> Self {
        Self { out, ..Self::default() }
    }

    /// Opens an element.
    #[inline]
    pub fn start(&mut self, name: &'static str) -> &mut Self {
        self.close_tag();
        self.out.push('<');
        self.out.push_str(name);
        self.open.push(name);
        self.in_tag = true;
        self
    }

    /// Adds an attribute to the element just opened.
    #[inline]
    pub fn attribute(&mut self, name: &'static str, value: &str) -> &mut Self {
        self.start_attribute(name);
        self.escape(value);
        self.out.push('"');
        self
    }

    /// Adds a numeric attribute.
    #[inline]
    pub fn number(&mut self, name: &'static str, value: impl Into<u64>) -> &mut Self {
        self.start_attribute(name);
        self.out.push_str(itoa::Buffer::new().format(value.into()));
        self.out.push('"');
        self
    }

    /// Adds an attribute if it has a value.
    pub fn optional(&mut self, name: &'static str, value: Option<&str>) -> &mut Self {
        match value {
            Some(value) => self.attribute(name, value),
            None => self,
        }
    }

    /// Adds a numeric attribute if it has a value.
    pub fn optional_number(
        &mut self,
        name: &'static str,
        value: Option<impl Into<u64>>,
    ) -> &mut Self {
        match value {
            Some(value) => self.number(name, value),
            None => self,
        }
    }

    /// Adds character data.
    pub fn text(&mut self, text: &str) -> &mut Self {
        self.close_tag();
        self.escape(text);
        self
    }

    /// Adds a whole element that holds only text.
    pub fn leaf(&mut self, name: &'static str, text: &str) -> &mut Self {
        self.start(name).text(text).end()
    }

    /// Adds XML that is known to be well-formed.
    #[inline]
    pub fn markup(&mut self, xml: &str) -> &mut Self {
        if !xml.is_empty() {
            self.close_tag();
            self.out.push_str(xml);
        }
        self
    }

    /// Closes the innermost open element.
    #[inline]
    pub fn end(&mut self) -> &mut Self {
        match self.open.pop() {
            Some(_) if self.in_tag => self.out.push_str("/>"),
            Some(name) => self.out.extend(["</", name, ">"]),
            None => {}
        }
        self.in_tag = false;
        self
    }

    /// Closes whatever is still open and returns the text.
    #[inline]
    pub fn finish(mut self) -> String {
        while !self.open.is_empty() {
            self.end();
        }
        self.out
    }

    #[inline]
    fn start_attribute(&mut self, name: &'static str) {
        debug_assert!(self.in_tag, "attribute {name} comes after the element's content");
        self.out.push(' ');
        self.out.push_str(name);
        self.out.push_str("=\"");
    }

    #[inline]
    fn close_tag(&mut self) {
        if std::mem::take(&mut self.in_tag) {
            self.out.push('>');
        }
    }

    fn escape(&mut self, text: &str) {
        // 0xEF leads U+FFFE and U+FFFF. A fold, unlike `any`, is vectorised.
        let special = |byte: u8| byte < b' ' || matches!(byte, b'<' | b'>' | b'&' | b'"' | 0xEF);
        if !text.bytes().fold(false, |found, byte| found | special(byte)) {
            return self.out.push_str(text);
        }
        for c in text.chars() {
            match c {
                '<' => self.out.push_str("&lt;"),
                '>' => self.out.push_str("&gt;"),
                '&' => self.out.push_str("&amp;"),
                '"' => self.out.push_str("&quot;"),
                '\t' => self.out.push_str("&#9;"),
                '\n' => self.out.push_str("&#10;"),
                '\r' => self.out.push_str("&#13;"),
                _ if is_forbidden(c) => self.out.push('\u{FFFD}'),
                _ => self.out.push(c),
            }
        }
    }
}

/// Whether no document can hold it, not even as a reference (XML 1.0, 2.2).
pub const fn is_forbidden(c: char) -> bool {
    matches!(c, '\0'..' ' | '\u{FFFE}' | '\u{FFFF}') && !matches!(c, '\t' | '\n' | '\r')
}
