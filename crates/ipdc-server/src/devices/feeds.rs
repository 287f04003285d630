//! The cached messages, as always-on handsets get them.

use base64::prelude::{BASE64_STANDARD, Engine};
use ipdc_headend::{Action, Config, Edition, Timestamp};
use ipdc_notify::interaction::{Query, QueryKind};
use ipdc_push::aoi::{self, Notification, Priority};
use ipdc_wire::{ParseContext, text};

use crate::messages::cache::CachedMessage;
use crate::model::device::Subscription;
use crate::model::ids::Sequence;
use crate::model::lane::{Lane, last_delivery};
use crate::model::settings::Settings;
use crate::model::signing::{Sealer, SharedSealer};

/// The token of the feed that every SimplePush and AOI client can show.
pub(crate) const PLAIN: &str = "emergency";
/// Parts beyond this are sent as references: every connection holds a copy of what it sends.
const MAX_CONTENT: usize = 24 << 10;

/// The subscription that a label stands for, if it names a feed: `emergency`, `dvb` or `dvb:CHANNEL`.
pub(crate) fn feed(config: &Config, label: &str) -> Option<Subscription> {
    let token = match label.strip_prefix(aoi::DVB) {
        Some("") => format!("dvb:{}", config.channel(None)?.name),
        Some(rest) => format!("dvb:{}", config.channel(Some(rest.strip_prefix(':')?))?.name),
        None => Some(PLAIN).filter(|&plain| plain == label)?.to_owned(),
    };
    Some(Subscription { label: label.to_owned(), token, application: String::new() })
}

/// The feeds among a device's subscriptions.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Feeds {
    has_plain: bool,
    /// Each channel that it gets whole, with its label.
    whole: Vec<(String, String)>,
}

/// A message as one device is to get it.
#[derive(Debug)]
pub(crate) struct FeedItem {
    pub(crate) label: String,
    pub(crate) note: Notification,
    pub(crate) due: Timestamp,
}

impl Feeds {
    pub(crate) fn of(subscriptions: &[Subscription]) -> Self {
        let feeds = || subscriptions.iter().filter(|each| each.application.is_empty());
        let whole = feeds().filter_map(|each| {
            Some((each.token.strip_prefix("dvb:")?.to_owned(), each.label.clone()))
        });
        Self { has_plain: feeds().any(|each| each.token == PLAIN), whole: whole.collect() }
    }

    pub(crate) fn follow(&self, lane: Lane) -> bool {
        !self.whole.is_empty() || (self.has_plain && lane == Lane::Urgent)
    }

    pub(crate) fn add_to(&self, earlier: &Self) -> bool {
        (self.has_plain && !earlier.has_plain)
            || self.whole.iter().any(|each| !earlier.whole.contains(each))
    }

    /// A client of the plain feed sounds whatever it gets, so it gets only launches, at their time, and no drill.
    /// Another change of a launch that stands it gets unless it `has_had` the change before.
    pub(crate) fn select(
        &self,
        (settings, sealer): (&Settings, &SharedSealer),
        now: Timestamp,
        cached: &CachedMessage,
        has_had: impl Fn(Sequence) -> bool,
    ) -> Option<FeedItem> {
        let (edition, is_urgent) = (&cached.edition, Lane::of(&cached.edition) == Lane::Urgent);
        let is_plain = || {
            let first = settings.headend.channel(None);
            self.has_plain
                && is_urgent
                && !edition.message.is_drill
                && edition.schedule.is_launched
                && (edition.message.action == Action::Launch
                    || !cached.predecessor.is_some_and(&has_had))
                && now < edition.schedule.end
                && first.is_some_and(|channel| channel.name == edition.channel)
        };
        let (label, payload, due) =
            match self.whole.iter().find(|(name, _)| *name == edition.channel) {
                _ if !cached.is_on_air(now) => return None,
                Some((_, label)) if now < edition.schedule.end => (
                    label.as_str(),
                    Some(
                        cached
                            .whole
                            .get_or_init(|| whole(settings, &sealer.get(), now, edition))
                            .clone(),
                    ),
                    now,
                ),
                // From here on it has no content, and so is not worth keeping.
                Some((_, label)) => {
                    (label.as_str(), Some(whole(settings, &sealer.get(), now, edition)), now)
                }
                None if is_plain() => {
                    let text = cached.plain.get_or_init(|| plain(settings, now, edition));
                    (
                        PLAIN,
                        text.clone(),
                        edition.schedule.launch_at.map_or(now, |_| edition.schedule.activated),
                    )
                }
                None => return None,
            };
        let mut note = Notification::default();
        // Not by its version, which wraps.
        note.id = Some(format!("{}/{}", edition.message.key, cached.sequence.0));
        note.priority = if is_urgent { Priority::Urgent } else { Priority::Medium };
        (note.payload, note.expires) = (payload, Some(last_delivery(edition, now)));
        Some(FeedItem { label: label.to_owned(), note, due })
    }
}

/// Its container in base64. The largest parts give way to the query that fetches them.
fn whole(settings: &Settings, sealer: &Sealer, now: Timestamp, edition: &Edition) -> String {
    let (mut message, mut room) = (edition.message_at(now), MAX_CONTENT);
    let (mut query, mut url) =
        (Query::new(QueryKind::Messages), settings.access_url(&edition.channel));
    (query.types, query.ids) = (vec![message.key.notification_type], vec![message.key.id]);
    url.set_query(Some(&query.emit()));
    for part in message.parts_mut() {
        match room.checked_sub(part.data().map_or(0, |data| data.len())) {
            Some(left) => room = left,
            None => *part = Edition::reference_to(part, url.as_str(), sealer.signer()),
        }
    }
    BASE64_STANDARD.encode(sealer.message(edition, message, now).emit_container())
}

/// A CAP alert's headline, or else its payload if that is text and fits, or else the start of that.
fn plain(settings: &Settings, now: Timestamp, edition: &Edition) -> Option<String> {
    let payload = edition.message.payload.as_ref()?;
    let (start, limit) = (payload.summary_at(now)?, settings.tables.always_on.max_payload);
    let all = || {
        let data = payload.data().filter(|data| data.len() <= limit)?;
        text::decode(data, &mut ParseContext::default()).ok().map(Into::into)
    };
    Some(payload.headline_at(now).or_else(all).filter(|text| text.len() <= limit).unwrap_or(start))
}
