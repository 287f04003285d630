use std::borrow::Cow;

use memchr::memchr;
use smallvec::SmallVec;

use crate::FormatError;
use crate::text::{excerpt, line_at};

/// Reads XML in one pass, borrowing from the text and building nothing.
///
/// The scanner stands inside one element at a time, at first outside them all.
/// [`next_child`](Self::next_child) steps into a child. From there, read any attributes, and then
/// leave the child: by [`text`](Self::text), by [`skip`](Self::skip), or by calling `next_child`
/// until it returns `None`. Every method fails on XML that is not well-formed.
#[derive(Debug, Clone)]
pub struct Scanner<'a> {
    text: &'a str,
    at: usize,
    open: SmallVec<[&'a str; 6]>,
    place: Place,
    nesting: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Place {
    /// Among the attributes of a start tag.
    Tag,
    /// After `/>`, with the element not yet left.
    Empty,
    Content,
}

/// What stands at a `<` in content.
enum Markup<'a> {
    Start,
    End,
    CData(&'a str),
    Ignored,
}

impl<'a> Scanner<'a> {
    /// Scans a document, or a run of elements, that nests at most `nesting` deep.
    #[inline]
    pub fn new(text: &'a str, nesting: usize) -> Self {
        Self { text, at: 0, open: SmallVec::new(), place: Place::Content, nesting }
    }

    /// Steps into the next child and returns its name, without a prefix.
    /// With no child left, leaves the current element and returns `None`.
    pub fn next_child(&mut self) -> Result<Option<&'a str>, FormatError> {
        if self.leave_if_empty()? {
            return Ok(None);
        }
        while self.seek_markup()? {
            match self.markup()? {
                Markup::Start => return self.enter().map(Some),
                Markup::End => break,
                Markup::CData(_) | Markup::Ignored => {}
            }
        }
        Ok(None)
    }

    /// The next attribute of the element just entered: its name as written, and its value.
    #[inline(always)]
    pub fn next_attribute(&mut self) -> Result<Option<(&'a str, Cow<'a, str>)>, FormatError> {
        if self.place != Place::Tag || self.usual_tag_end() {
            return Ok(None);
        }
        match self.usual_attribute() {
            Some((name, value)) => Ok(Some((name, value.into()))),
            None => self.any_attribute(),
        }
    }

    /// Reads ` name="value"`, as nearly all are written, and otherwise nothing.
    #[inline(always)]
    fn usual_attribute(&mut self) -> Option<(&'a str, &'a str)> {
        let rest = self.text.get(self.at..)?.strip_prefix(' ')?;
        let (name, rest) = rest.split_at_checked(find_byte(rest.as_bytes(), ends_name))?;
        let rest = rest.strip_prefix("=\"").filter(|_| !name.is_empty())?;
        let length = find_byte(rest.as_bytes(), |word| ends_plain_value(word, b'"'));
        let value = rest.get(..length).filter(|_| rest.as_bytes().get(length) == Some(&b'"'))?;
        self.at += name.len() + length + 4;
        Some((name, value))
    }

    /// Reads `>` or `/>` if that is next.
    #[inline(always)]
    fn usual_tag_end(&mut self) -> bool {
        (self.place, self.at) = match self.rest() {
            [b'>', ..] => (Place::Content, self.at + 1),
            [b'/', b'>', ..] => (Place::Empty, self.at + 2),
            _ => return false,
        };
        true
    }

    #[cold]
    fn any_attribute(&mut self) -> Result<Option<(&'a str, Cow<'a, str>)>, FormatError> {
        match self.raw_attribute()? {
            Some((name, value, true)) => Ok(Some((name, value.into()))),
            Some((name, value, false)) => Ok(Some((name, self.normalize(value)?))),
            None => Ok(None),
        }
    }

    /// Leaves the current element and returns its own character data.
    pub fn text(&mut self) -> Result<Cow<'a, str>, FormatError> {
        let mut text = Cow::Borrowed("");
        if self.leave_if_empty()? {
            return Ok(text);
        }
        loop {
            let start = self.at;
            let more = self.seek_markup()?;
            let piece = &self.text[start..self.at];
            let is_plain =
                find_byte(piece.as_bytes(), |word| ends_plain_value(word, b'&')) == piece.len();
            text +=
                if is_plain { piece.into() } else { self.unescape(normalize_line_ends(piece))? };
            match if more { self.markup()? } else { Markup::End } {
                Markup::Start => drop(self.enter().and_then(|_| self.skip())?),
                Markup::End => return Ok(text),
                Markup::CData(data) => text += normalize_line_ends(data),
                Markup::Ignored => {}
            }
        }
    }

    /// Leaves the current element and returns the rest of its content as written.
    /// That content may be malformed in ways which do not move its end.
    #[inline]
    pub fn skip(&mut self) -> Result<&'a str, FormatError> {
        if self.leave_if_empty()? {
            return Ok("");
        }
        let Some(length) = self.usual_content() else { return self.skip_checked() };
        let content = &self.text[self.at..][..length];
        self.at += length;
        self.end_tag().map(|()| content)
    }

    /// The length of content that is short, and has no comment, CDATA or element of the current
    /// one's name. No value can hold a `<`, so the tags in between need not be read.
    #[inline]
    fn usual_content(&self) -> Option<usize> {
        let (name, rest) = (self.open.last()?.as_bytes(), self.rest());
        let is_own = |tag: &[u8]| tag.first() == name.first() && tag.starts_with(name);
        for at in memchr::memchr_iter(b'<', rest).take(self.nesting - self.open.len()) {
            match &rest[at + 1..] {
                [b'/', tag @ ..] if is_own(tag) => return Some(at),
                tag if matches!(tag, [b'!' | b'?', ..]) || is_own(tag) => return None,
                _ => {}
            }
        }
        None
    }

    /// Like [`skip`](Self::skip), and fails unless all that it passes is well-formed.
    pub fn skip_checked(&mut self) -> Result<&'a str, FormatError> {
        if self.leave_if_empty()? {
            return Ok("");
        }
        let (start, depth) = (self.at, self.open.len());
        while self.seek_markup()? {
            let end = self.at;
            match self.markup()? {
                Markup::Start => drop(self.enter().and_then(|_| self.leave_if_empty())?),
                Markup::End if self.open.len() < depth => return Ok(&self.text[start..end]),
                _ => {}
            }
        }
        Ok(&self.text[start..])
    }

    /// The line that has been reached. This counts, so keep it for errors.
    pub fn line(&self) -> usize {
        line_at(self.text, self.at)
    }

    #[inline]
    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    /// Reads to the end of the start tag, and leaves the element if that was `/>`.
    #[inline(always)]
    fn leave_if_empty(&mut self) -> Result<bool, FormatError> {
        while self.place == Place::Tag && !self.usual_tag_end() {
            self.raw_attribute()?;
        }
        let empty = self.place == Place::Empty;
        if empty {
            self.open.pop();
            self.place = Place::Content;
        }
        Ok(empty)
    }

    /// Moves to the next `<`. False at the end of the text.
    #[inline(always)]
    fn seek_markup(&mut self) -> Result<bool, FormatError> {
        let rest = self.rest();
        let found = if rest.first() == Some(&b'<') { Some(0) } else { memchr(b'<', rest) };
        self.at += found.unwrap_or(rest.len());
        match (found, self.open.last()) {
            (None, Some(name)) => {
                Err(self.malformed(format!("<{}> is never closed", excerpt(name))))
            }
            _ => Ok(found.is_some()),
        }
    }

    /// Reads the markup at `<`, except for a start tag, which is left to [`Self::enter`].
    #[inline(always)]
    fn markup(&mut self) -> Result<Markup<'a>, FormatError> {
        match self.rest().get(1) {
            Some(b'/') => self.end_tag().map(|()| Markup::End),
            Some(b'!' | b'?') => self.special_markup(),
            _ => Ok(Markup::Start),
        }
    }

    fn special_markup(&mut self) -> Result<Markup<'a>, FormatError> {
        let rest = self.rest();
        if rest.starts_with(b"<![CDATA[") {
            return self.delimited("<![CDATA[", "]]>").map(Markup::CData);
        } else if rest.starts_with(b"<!--") {
            self.delimited("<!--", "-->")?;
        } else if rest.starts_with(b"<?") {
            self.delimited("<?", "?>")?;
        } else if self.delimited("<!", ">")?.contains("<!ENTITY") || rest.starts_with(b"<!ENTITY") {
            // A DOCTYPE is passed over one declaration at a time; its closing `]>` is stray text.
            return Err(super::declares_entities().on_line(self.line()));
        }
        Ok(Markup::Ignored)
    }

    fn delimited(&mut self, opening: &str, closing: &str) -> Result<&'a str, FormatError> {
        let body = &self.text[self.at + opening.len()..];
        // These are short, and building a substring searcher costs more than searching them.
        let mut ends = memchr::memchr_iter(b'>', body.as_bytes());
        let Some(end) = ends.find(|&end| body[..=end].ends_with(closing)) else {
            return Err(self.malformed(format!("{opening} is never closed")));
        };
        self.at += opening.len() + end + 1;
        Ok(&body[..end + 1 - closing.len()])
    }

    #[inline(always)]
    fn enter(&mut self) -> Result<&'a str, FormatError> {
        self.at += 1;
        let name = self.name()?;
        if self.open.len() >= self.nesting {
            let error = FormatError::over_limit("XML depth", "nesting", self.nesting);
            return Err(error.on_line(self.line()));
        }
        self.open.push(name);
        self.place = Place::Tag;
        Ok(match find_byte(name.as_bytes(), |word| equal_to(word, b':')) {
            colon if colon < name.len() => &name[colon + 1..],
            _ => name,
        })
    }

    #[inline]
    fn end_tag(&mut self) -> Result<(), FormatError> {
        let expected = self.open.pop().unwrap_or_default();
        if !expected.is_empty() && self.rest()[2..].starts_with(expected.as_bytes()) {
            self.at += 2 + expected.len();
            if self.peek_past_space() == Some(b'>') {
                self.at += 1;
                return Ok(());
            }
        }
        Err(self.malformed(format!("an end tag does not match <{}>", excerpt(expected))))
    }

    /// An attribute's name, its value as written, and whether that value needs no decoding.
    #[inline]
    fn raw_attribute(&mut self) -> Result<Option<(&'a str, &'a str, bool)>, FormatError> {
        if self.place != Place::Tag {
            return Ok(None);
        }
        let (place, length) = match self.peek_past_space() {
            Some(b'>') => (Place::Content, 1),
            Some(b'/') if self.rest().get(1) == Some(&b'>') => (Place::Empty, 2),
            _ => return self.name_and_value().map(Some),
        };
        self.place = place;
        self.at += length;
        Ok(None)
    }

    #[inline]
    fn name_and_value(&mut self) -> Result<(&'a str, &'a str, bool), FormatError> {
        let name = self.name()?;
        if self.peek_past_space() == Some(b'=') {
            self.at += 1;
            if let Some(quote @ (b'"' | b'\'')) = self.peek_past_space() {
                let rest = &self.rest()[1..];
                let stop = find_byte(rest, |word| ends_plain_value(word, quote));
                let plain = rest.get(stop) == Some(&quote);
                if let Some(length) = if plain { Some(stop) } else { memchr(quote, rest) } {
                    let value = &self.text[self.at + 1..][..length];
                    self.at += length + 2;
                    return Ok((name, value, plain));
                }
            }
        }
        Err(self.malformed(format!("attribute {} has no quoted value", excerpt(name))))
    }

    #[inline(always)]
    fn name(&mut self) -> Result<&'a str, FormatError> {
        let length = find_byte(self.rest(), ends_name);
        if length == 0 {
            return Err(self.malformed("a name is missing in a tag".to_owned()));
        }
        self.at += length;
        Ok(&self.text[self.at - length..self.at])
    }

    #[inline]
    fn peek_past_space(&mut self) -> Option<u8> {
        loop {
            match self.text.as_bytes().get(self.at) {
                Some(b' ' | b'\t' | b'\r' | b'\n') => self.at += 1,
                other => return other.copied(),
            }
        }
    }

    /// Attribute-value normalisation (XML 1.0, 3.3.3).
    #[cold]
    fn normalize(&self, value: &'a str) -> Result<Cow<'a, str>, FormatError> {
        self.unescape(normalize_line_ends(value).replace(['\t', '\n'], " ").into())
    }

    fn unescape(&self, text: Cow<'a, str>) -> Result<Cow<'a, str>, FormatError> {
        if !text.contains('&') {
            return Ok(text);
        }
        match quick_xml::escape::unescape(&text) {
            Ok(plain) => Ok(plain.into_owned().into()),
            Err(error) => Err(self.malformed(excerpt(&error.to_string()))),
        }
    }

    #[cold]
    fn malformed(&self, cause: String) -> FormatError {
        FormatError::new("XML", cause).on_line(self.line())
    }
}

fn normalize_line_ends(text: &str) -> Cow<'_, str> {
    match memchr(b'\r', text.as_bytes()) {
        Some(_) => text.replace("\r\n", "\n").replace('\r', "\n").into(),
        None => text.into(),
    }
}

// Names and values are too short for memchr's set-up to pay, so they are searched eight bytes at
// a time in a register. A test marks matching bytes by their top bit; only the lowest mark is sure.

const ONES: u64 = 0x0101_0101_0101_0101;

#[inline]
const fn below(word: u64, bound: u8) -> u64 {
    word.wrapping_sub(ONES * bound as u64) & !word & (ONES * 0x80)
}

#[inline]
const fn equal_to(word: u64, byte: u8) -> u64 {
    below(word ^ (ONES * byte as u64), 1)
}

/// White space, a quote, `/`, or one of `<=>?`, which differ in two bits only.
#[inline(always)]
const fn ends_name(word: u64) -> u64 {
    below(word, b'(') | equal_to(word, b'/') | equal_to(word | (ONES * 3), b'?')
}

/// The closing quote, or something that needs decoding.
#[inline(always)]
const fn ends_plain_value(word: u64, quote: u8) -> u64 {
    equal_to(word, quote) | equal_to(word, b'&') | below(word, b' ')
}

/// The index of the first byte that `test` marks, or the length.
#[inline(always)]
fn find_byte(bytes: &[u8], test: impl Fn(u64) -> u64) -> usize {
    let (words, tail) = bytes.as_chunks::<8>();
    for (index, word) in words.iter().enumerate() {
        let marks = test(u64::from_le_bytes(*word));
        if marks != 0 {
            return index * 8 + marks.trailing_zeros() as usize / 8;
        }
    }
    let in_tail = tail.iter().position(|&byte| test(byte.into()) & 0x80 != 0);
    words.len() * 8 + in_tail.unwrap_or(tail.len())
}
