use std::collections::BTreeSet;
use std::fmt;

use super::ids::Sequence;
use super::lane::Lane;

/// Which feed items a device has acknowledged: in each lane, all up to a point but for a few.
///
/// It is stored as those two points and then the few, such as `12 20 u9 o20`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct AckCursor {
    pub(crate) reached: [Sequence; 2],
    pub(crate) open: BTreeSet<(Lane, Sequence)>,
}

impl AckCursor {
    pub(crate) fn has(&self, lane: Lane, sequence: Sequence) -> bool {
        sequence <= self.reached[lane as usize] && !self.open.contains(&(lane, sequence))
    }

    /// What cannot be read counts as unheard.
    pub(crate) fn from_stored(text: &str) -> Self {
        let number = |digits: &str| digits.parse().ok().map(Sequence);
        let open = |word: &str| match word.split_at_checked(1)? {
            ("u", digits) => Some((Lane::Urgent, number(digits)?)),
            ("o", digits) => Some((Lane::Ordinary, number(digits)?)),
            _ => None,
        };
        let mut words = text.split(' ');
        let mut read = || {
            let reached = [number(words.next()?)?, number(words.next()?)?];
            Some(Self { reached, open: words.by_ref().map(open).collect::<Option<_>>()? })
        };
        read().unwrap_or_default()
    }
}

impl fmt::Display for AckCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.reached[0].0, self.reached[1].0)?;
        self.open.iter().try_for_each(|(lane, sequence)| {
            write!(f, " {}{}", ["u", "o"][*lane as usize], sequence.0)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_form_is_kept() {
        let cursor = AckCursor::from_stored("12 20 u9 o20");
        assert_eq!(cursor.to_string(), "12 20 u9 o20");
        let urgent = [8, 9, 12, 13].map(|number| cursor.has(Lane::Urgent, Sequence(number)));
        assert_eq!(urgent, [true, false, true, false]);
        assert_eq!(AckCursor::from_stored("12 20 x"), AckCursor::default());
    }
}
