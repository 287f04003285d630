use super::{Geocode, Info};
use crate::geo::Position;

/// Where a handset is, and which languages its user reads. The default knows neither, so every alert
/// concerns it, in the alert's first language.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
#[must_use]
pub struct Locale {
    /// Its position, by which polygons and circles are judged.
    pub position: Option<Position>,
    /// The codes of the places that it is in, by which other areas are judged.
    pub geocodes: Vec<Geocode>,
    /// Language tags, the preferred one first.
    pub languages: Vec<String>,
}

impl Locale {
    /// One that knows nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets its position.
    pub fn position(self, position: Position) -> Self {
        Self { position: Some(position), ..self }
    }

    /// Adds the code of a place that it is in.
    pub fn geocode(mut self, geocode: Geocode) -> Self {
        self.geocodes.push(geocode);
        self
    }

    /// Sets its languages, the preferred one first, such as `["de-CH", "en"]`.
    pub fn languages(self, tags: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { languages: tags.into_iter().map(Into::into).collect(), ..self }
    }

    /// The language to show, of those of `blocks`: by lookup (RFC 4647, 3.4), or else the first.
    ///
    /// Lookup alone would not find `de-DE` for `de`, and authorities nearly always name a region. So a
    /// range that matches no tag as it is, nor shortened, also takes one that begins with it.
    pub(super) fn language_of<'a>(&self, blocks: &[&'a Info]) -> Option<&'a str> {
        let tags = || blocks.iter().map(|info| info.language.as_str());
        let look_up = |range: &String| {
            let shortened = || {
                std::iter::successors(Some(range.trim()), |range| {
                    Some(range.rsplit_once(['-', '_'])?.0)
                })
            };
            let exact =
                shortened().find_map(|range| tags().find(|tag| remainder(tag, range) == Some("")));
            let is_within =
                |tag, range| remainder(tag, range).is_some_and(|rest| rest.starts_with(['-', '_']));
            exact.or_else(|| shortened().find_map(|range| tags().find(|tag| is_within(tag, range))))
        };
        self.languages.iter().find_map(look_up).or_else(|| tags().next())
    }
}

/// What follows `range` in `tag`, if that begins with it. An underscore, as in POSIX, counts as a hyphen.
fn remainder<'a>(tag: &'a str, range: &str) -> Option<&'a str> {
    let (start, rest) = tag.split_at_checked(range.len())?;
    let plain = |byte: u8| if byte == b'_' { b'-' } else { byte.to_ascii_lowercase() };
    start.bytes().map(plain).eq(range.bytes().map(plain)).then_some(rest)
}
