//! What a list says of a message. It is worked out once, since an alert may have megabytes of XML.

use ipdc_headend::{Edition, Part, Timestamp};
use ipdc_notify::cap::{Alert, Info, Locale, Severity};
use ipdc_wire::text;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::content::{reaches_everyone, text_of};

/// The names of areas that a list gives.
const MAX_AREAS: usize = 10;
/// The bytes of a message's words that a search looks through: of a CAP alert, and of any other.
const MAX_SEARCHED: [usize; 2] = [64 << 10, 1 << 10];

#[derive(Debug)]
pub(crate) struct Synopsis {
    /// With no more than it takes to say which headline is in force.
    alert: Option<Alert>,
    summary: Option<String>,
    pub(crate) brief: Option<AlertSummary>,
    /// In lower case.
    words: String,
}

/// A CAP alert in a few words.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub(crate) struct AlertSummary {
    /// Its sender and its identifier.
    pub(crate) name: String,
    /// That of its most severe block.
    severity: String,
    languages: Vec<String>,
    /// The names of its first ten areas.
    areas: Vec<String>,
    /// How many more it has.
    more_areas: usize,
    /// Whether it shows on every handset, wherever that is.
    everyone: bool,
    /// Whether every block says that the danger is over.
    all_clear: bool,
}

impl Synopsis {
    pub(crate) fn of(edition: &Edition) -> Self {
        let payload = edition.message.payload.as_ref();
        let Some(mut alert) = edition.message.alert() else {
            let words = payload.and_then(|payload| text_of(payload, MAX_SEARCHED[1]));
            return Self {
                alert: None,
                summary: payload.and_then(Part::summary),
                brief: None,
                words: words.unwrap_or_default().to_lowercase(),
            };
        };
        let brief = AlertSummary::of(&alert);
        let mut words = alert.name.clone();
        for word in alert.infos.iter().flat_map(words_of) {
            if words.len() < MAX_SEARCHED[0] {
                words.extend(["\n", word]);
            }
        }
        for info in &mut alert.infos {
            (info.description, info.instruction) = (None, None);
            (info.areas, info.resources, info.parameters) = Default::default();
        }
        let first_title = alert.infos.iter().find_map(Info::title).map(text::one_line);
        Self {
            summary: first_title.or_else(|| payload?.summary()),
            alert: Some(alert),
            brief: Some(brief),
            words: words.to_lowercase(),
        }
    }

    /// The headline that a handset without a place or a language shows at `now`, or the start of the text.
    pub(crate) fn summary_at(&self, now: Timestamp) -> Option<String> {
        let shown = self.alert.as_ref().and_then(|alert| alert.info_for(&Locale::new(), now));
        shown.and_then(Info::title).map(text::one_line).or_else(|| self.summary.clone())
    }

    /// Whether its texts have this word, which is in lower case.
    pub(crate) fn mentions(&self, word: &str) -> bool {
        self.words.contains(word)
    }
}

fn words_of(info: &Info) -> impl Iterator<Item = &str> {
    let areas = info.areas.iter().map(|area| &area.description);
    let texts = [&info.headline, &info.event, &info.description, &info.instruction];
    texts.into_iter().chain(areas).filter_map(Option::as_deref)
}

impl AlertSummary {
    fn of(alert: &Alert) -> Self {
        let infos = || alert.infos.iter();
        // Each language names the same areas in its own words.
        let first_language = infos().next().map(|info| &info.language);
        let areas = infos().filter(|info| Some(&info.language) == first_language);
        let names = areas.flat_map(|info| &info.areas).filter_map(|area| area.description.as_ref());
        let mut areas = distinct(names);
        let more_areas = areas.split_off(areas.len().min(MAX_AREAS)).len();
        let severity = infos().map(|info| info.severity).max().unwrap_or(Severity::Unknown);
        let is_all_clear = |info: &Info| info.response_types.iter().any(|each| each == "allclear");
        Self {
            name: alert.name.clone(),
            severity: severity.name().to_owned(),
            languages: distinct(infos().map(|info| &info.language)),
            areas,
            more_areas,
            everyone: alert.infos.is_empty() || infos().any(reaches_everyone),
            all_clear: !alert.infos.is_empty() && infos().all(is_all_clear),
        }
    }
}

fn distinct<'a>(names: impl Iterator<Item = &'a String>) -> Vec<String> {
    let mut seen = foldhash::HashSet::default();
    names.filter(|name| seen.insert(*name)).map(|name| text::one_line(name)).collect()
}
