//! The fields that signatures, certificates and the canonical form are made of.

use ipdc_wire::Timestamp;

/// The latest time that 6 bytes of milliseconds and a [`Timestamp`] both hold.
const MAX_MILLIS: i64 = Timestamp::MAX.unix_millis();

/// A time as it is read back once it has been written.
pub(super) fn representable(time: Timestamp) -> Timestamp {
    Timestamp::from_unix_millis(time.unix_millis().max(0))
}

#[derive(Debug, Default)]
pub(super) struct Writer(pub(super) Vec<u8>);

impl Writer {
    /// Begins what is signed for one purpose, so that it passes for no other.
    pub(super) fn labelled(label: &str) -> Self {
        let mut writer = Self::default();
        writer.string(label);
        writer
    }

    pub(super) fn put(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.extend_from_slice(bytes.as_ref());
    }

    pub(super) fn time(&mut self, time: Timestamp) {
        self.put(&representable(time).unix_millis().to_be_bytes()[2..]);
    }

    pub(super) fn string(&mut self, bytes: impl AsRef<[u8]>) {
        self.put((bytes.as_ref().len() as u32).to_be_bytes());
        self.put(bytes);
    }

    pub(super) fn optional<T>(&mut self, item: Option<T>, write: impl FnOnce(&mut Self, T)) {
        self.put([u8::from(item.is_some())]);
        if let Some(item) = item {
            write(self, item);
        }
    }

    pub(super) fn list<'a, T>(&mut self, items: &'a [T], write: impl Fn(&mut Self, &'a T)) {
        self.put((items.len() as u32).to_be_bytes());
        for item in items {
            write(self, item);
        }
    }
}

/// Each method gives `None` if its field is cut off, or out of range.
pub(super) struct Reader<'a>(pub(super) &'a [u8]);

impl Reader<'_> {
    pub(super) fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    pub(super) fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    pub(super) fn time(&mut self) -> Option<Timestamp> {
        let millis = self.take::<6>()?.into_iter().fold(0, |sum, byte| sum << 8 | i64::from(byte));
        (millis <= MAX_MILLIS).then(|| Timestamp::from_unix_millis(millis))
    }

    /// A count of one byte, and that many items.
    pub(super) fn short_list<T, const N: usize>(
        &mut self,
        read: fn([u8; N]) -> T,
    ) -> Option<Vec<T>> {
        (0..self.byte()?).map(|_| self.take().map(read)).collect()
    }
}
