//! Where the messages of a channel go that has been renamed or removed.

use std::sync::Arc;

use foldhash::HashMap;
use ipdc_headend::config::Channel;
use ipdc_headend::{Edition, Placement};

use crate::model::error::Error;
use crate::model::lane::Lane;
use crate::model::settings::Settings;
use crate::store::Store;

#[derive(Debug)]
pub(crate) struct ChannelNames {
    settings: Arc<Settings>,
    /// The names that there have been, each with the channel that is now at its address, if any.
    former: HashMap<String, Option<String>>,
    /// Whether the store has yet to learn of the channels as they are now.
    is_news: bool,
}

impl ChannelNames {
    /// `stored` are the channels that there have been, each with its address.
    pub(crate) fn new(settings: Arc<Settings>, stored: &[(String, String)]) -> Self {
        let channels = &settings.headend.channels;
        let is_news =
            channels.iter().any(|each| !stored.contains(&(each.name.clone(), address_of(each))));
        let gone = stored.iter().filter(|(name, _)| settings.headend.channel(Some(name)).is_none());
        let successor =
            |address: &String| channels.iter().find(|each| address_of(each) == *address);
        let former = gone.map(|(name, address)| {
            (name.clone(), successor(address).map(|each| each.name.clone()))
        });
        Self { former: former.collect(), settings, is_news }
    }

    /// The channel that has this name, or has had it.
    pub(crate) fn find(&self, name: &str) -> Option<&Channel> {
        let name = self.former.get(name).and_then(Option::as_deref).unwrap_or(name);
        self.settings.headend.channel(Some(name))
    }

    /// A stored edition on a channel that there is.
    ///
    /// Of a channel that has been removed, emergencies and endings go to the default channel, which
    /// every handset follows. Its other messages are not for everyone, and stay off the air.
    pub(crate) fn rehome(&self, mut edition: Arc<Edition>) -> Arc<Edition> {
        let is_for_all = Lane::of(&edition) == Lane::Urgent
            || !edition.message.action.loads()
            // Nothing is known of a channel that only the first release has had.
            || !self.former.contains_key(&edition.channel);
        let channels = &self.settings.headend.channels;
        let default = || channels.iter().find(|each| each.is_default()).or(channels.first());
        let home = self.find(&edition.channel).or_else(|| default().filter(|_| is_for_all));
        if let Some(home) = home.filter(|home| home.name != edition.channel) {
            let moved = Arc::make_mut(&mut edition);
            moved.channel.clone_from(&home.name);
            if home.flute.is_none() {
                moved.placement = Placement::Inline;
            }
        }
        edition
    }

    /// Stores the channels as they are now, unless the store has them so.
    pub(crate) async fn record(&self, store: &Store) -> Result<(), Error> {
        if !self.is_news {
            return Ok(());
        }
        let addresses =
            self.settings.headend.channels.iter().map(|each| (each.name.clone(), address_of(each)));
        let renamed = self.former.iter().filter_map(|(old, new)| Some((old.clone(), new.clone()?)));
        store.record_channels(addresses.collect(), renamed.collect()).await
    }
}

fn address_of(channel: &Channel) -> String {
    match (&channel.rtp, channel.flute) {
        (Some(rtp), _) => format!("rtp {}", rtp.address),
        (None, Some(flute)) => format!("flute {flute} {}", channel.tsi),
        (None, None) => String::new(),
    }
}
