//! `[console]`: what the console offers the officer.

use std::collections::BTreeMap;
use std::path::PathBuf;

use ipdc_wire::FormatError;
use serde::Deserialize;
use url::Url;

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ConsoleTable {
    /// The `sender` of the alerts that are written in it.
    pub(crate) sender: String,
    /// The authority's name, for people.
    pub(crate) sender_name: Option<String>,
    /// Those that a new warning is written in. A handset that reads none of them shows the first.
    pub(crate) languages: Vec<String>,
    /// For each language, what stands before the headline of an all-clear.
    pub(crate) all_clear: BTreeMap<String, String>,
    /// A GeoJSON file.
    pub(crate) districts: Option<PathBuf>,
    /// The property that has a district's name.
    pub(crate) district_name: String,
    /// For each scheme of geocodes, the property that has a district's code.
    pub(crate) geocodes: BTreeMap<String, String>,
    /// The URL of a map's tiles, with `{z}`, `{x}` and `{y}`.
    pub(crate) tiles: Option<String>,
    pub(crate) tiles_credit: Option<String>,
}

impl Default for ConsoleTable {
    fn default() -> Self {
        Self {
            sender: "ipdc".to_owned(),
            sender_name: None,
            languages: vec!["en".to_owned()],
            all_clear: BTreeMap::new(),
            districts: None,
            district_name: "name".to_owned(),
            geocodes: BTreeMap::new(),
            tiles: None,
            tiles_credit: None,
        }
    }
}

impl ConsoleTable {
    pub(crate) fn check(&self) -> Result<(), FormatError> {
        let is_barred = |c: char| c.is_whitespace() || c.is_control() || ",<&".contains(c);
        if !(1..=200).contains(&self.sender.len()) || self.sender.contains(is_barred) {
            let expected = "a name without spaces, commas, < or &, such as warnings@example.org (CAP 1.2, 3.2.1)";
            return Err(FormatError::bad_value("console.sender", &self.sender, expected));
        }
        if self.languages.is_empty() {
            return Err(FormatError::new("console.languages", "needs at least one"));
        }
        for (position, tag) in self.languages.iter().enumerate() {
            if !is_language_tag(tag)
                || self.languages[..position].iter().any(|each| each.eq_ignore_ascii_case(tag))
            {
                return Err(FormatError::bad_value(
                    "console.languages",
                    tag,
                    "a tag of its own, such as de or de-CH",
                ));
            }
        }
        self.tile_origin().map(drop)
    }

    /// The one other host that the page may ask.
    pub(crate) fn tile_origin(&self) -> Result<Option<String>, FormatError> {
        let Some(template) = &self.tiles else { return Ok(None) };
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-.:/[]".contains(c);
        let url = Url::parse(template).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let origin = url
            .map(|url| url.origin().ascii_serialization())
            .filter(|origin| origin.chars().all(is_plain));
        match origin.filter(|_| ["{z}", "{x}", "{y}"].iter().all(|part| template.contains(part))) {
            Some(origin) => Ok(Some(origin)),
            None => Err(FormatError::bad_value(
                "console.tiles",
                template,
                "a URL on one host, like https://tiles.example/{z}/{x}/{y}.png",
            )),
        }
    }
}

/// The form of XML Schema's `language`, with a first part as short as real tags have it.
fn is_language_tag(tag: &str) -> bool {
    let mut parts = tag.split('-');
    parts.next().is_some_and(|first| {
        (2..=3).contains(&first.len()) && first.bytes().all(|byte| byte.is_ascii_alphabetic())
    }) && parts.all(|part| {
        (1..=8).contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_alphanumeric())
    })
}

#[test]
fn what_would_make_invalid_cap_or_widen_the_pages_policy_is_refused() {
    let table = |toml: &str| toml::from_str::<ConsoleTable>(toml).unwrap();
    let tiles = table("tiles = 'https://Tiles.example:8443/{z}/{x}/{y}.png?key=1'");
    assert_eq!(tiles.tile_origin().unwrap().as_deref(), Some("https://tiles.example:8443"));
    assert!(table("languages = ['de-CH', 'gsw']").check().is_ok());
    for toml in [
        "sender = 'River Authority'",
        "languages = []",
        "languages = ['de_CH']",
        "languages = ['German']",
        "languages = ['de', 'DE']",
        "tiles = 'https://{s}.tiles.example/{z}/{x}/{y}.png'",
        "tiles = 'https://a.example;script-src/{z}/{x}/{y}.png'",
        "tiles = 'https://tiles.example/'",
    ] {
        assert!(table(toml).check().is_err(), "{toml}");
    }
}
