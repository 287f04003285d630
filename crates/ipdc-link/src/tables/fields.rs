//! The fields that tables and descriptors are made of.

use crate::Pid;

/// The first byte of a text in UTF-8 (EN 300 468, annex A).
const UTF_8: u8 = 0x15;

/// Each method gives `None` if its field is cut off.
#[derive(Debug)]
pub(super) struct Reader<'a>(pub(super) &'a [u8]);

impl<'a> Reader<'a> {
    pub(super) fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    pub(super) fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    pub(super) fn word(&mut self) -> Option<u16> {
        self.take().map(u16::from_be_bytes)
    }

    pub(super) fn three_bytes(&mut self) -> Option<u32> {
        self.take().map(|[a, b, c]| u32::from_be_bytes([0, a, b, c]))
    }

    pub(super) fn skip(&mut self, count: usize) -> Option<&mut Self> {
        self.0.split_off(..count).map(|_| self)
    }

    /// What follows four bits and a count of 12.
    pub(super) fn counted(&mut self) -> Option<Self> {
        let count = usize::from(self.word()? & 0x0FFF);
        self.0.split_off(..count).map(Self)
    }

    /// What follows a count of one byte.
    pub(super) fn short(&mut self) -> Option<Self> {
        let count = usize::from(self.byte()?);
        self.0.split_off(..count).map(Self)
    }

    /// Reads items up to the end.
    pub(super) fn all<T>(&mut self, read: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = Vec::new();
        while !self.0.is_empty() {
            items.push(read(self)?);
        }
        Some(items)
    }

    /// The rest, as a text. One in another table than UTF-8 is read as Latin-1, which is right for ASCII.
    pub(super) fn text(&mut self) -> String {
        let latin = |bytes: &[u8]| bytes.iter().map(|&byte| char::from(byte)).collect();
        match std::mem::take(&mut self.0) {
            [UTF_8, rest @ ..] => String::from_utf8_lossy(rest).into_owned(),
            [0x10, _, _, rest @ ..] | [..0x20, rest @ ..] | rest => latin(rest),
        }
    }

    pub(super) fn language(&mut self) -> Option<String> {
        Some(self.take::<3>()?.into_iter().map(char::from).collect())
    }
}

#[derive(Debug, Default)]
pub(super) struct Writer(pub(super) Vec<u8>);

impl Writer {
    pub(super) fn put(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.extend_from_slice(bytes.as_ref());
        self
    }

    pub(super) fn word(&mut self, word: u16) -> &mut Self {
        self.put(word.to_be_bytes())
    }

    pub(super) fn three_bytes(&mut self, value: u32) -> &mut Self {
        self.put(&value.to_be_bytes()[1..])
    }

    pub(super) fn pid(&mut self, pid: Pid) {
        self.word(0xE000 | pid.0);
    }

    /// Four bits, a count of 12, and what `write` writes.
    pub(super) fn counted(&mut self, flags: u8, write: impl FnOnce(&mut Self)) {
        let start = self.word(0).0.len();
        write(self);
        let field = u16::from(flags) << 12 | (self.0.len() - start) as u16;
        self.0[start - 2..start].copy_from_slice(&field.to_be_bytes());
    }

    /// A count of one byte, and what `write` writes.
    pub(super) fn short(&mut self, write: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        let start = self.put([0]).0.len();
        write(self);
        self.0[start - 1] = (self.0.len() - start) as u8;
        self
    }

    pub(super) fn text(&mut self, text: &str) -> &mut Self {
        if !text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
            self.put([UTF_8]);
        }
        self.put(text)
    }
}
