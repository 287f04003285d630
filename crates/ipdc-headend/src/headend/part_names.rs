//! Keeps ordinary messages from sending a file under the name of an emergency's part.
//!
//! A handset finds a part by its URI alone, so such a file would change what the emergency shows.

use foldhash::{HashMap, HashSet};
use ipdc_notify::{MessageKey, Part};
use ipdc_wire::FormatError;

use crate::{Edition, Placement};

/// The absolute URIs that are on air. A relative one is in a folder of its own message.
#[derive(Debug, Default)]
pub(super) struct PartNames {
    /// Of the files that ordinary messages send, and of all that emergencies refer to.
    users: [HashMap<Box<str>, HashSet<MessageKey>>; 2],
}

impl PartNames {
    pub(super) fn insert(&mut self, edition: &Edition) {
        for name in absolute_names(edition) {
            self.users[side(edition)].entry(name.into()).or_default().insert(edition.message.key);
        }
    }

    pub(super) fn remove(&mut self, edition: &Edition) {
        let users = &mut self.users[side(edition)];
        for name in absolute_names(edition) {
            if let Some(keys) = users.get_mut(name) {
                keys.remove(&edition.message.key);
                if keys.is_empty() {
                    users.remove(name);
                }
            }
        }
    }

    /// Checks that an ordinary edition sends nothing under an emergency's name, or into another
    /// message's folder.
    pub(super) fn check(&self, edition: &Edition) -> Result<(), FormatError> {
        if edition.message.key.notification_type.is_emergency() {
            return Ok(());
        }
        for name in sent_apart(edition).filter_map(Part::uri) {
            let dots = name.to_ascii_lowercase().replace("%2e", ".");
            let cause = match self.users[1].get(name).and_then(|keys| keys.iter().next()) {
                Some(emergency) => format!("is that of a part of the emergency {emergency}"),
                None if dots.split(['/', '\\']).any(|each| each == "..") => {
                    "leaves its folder".to_owned()
                }
                None => continue,
            };
            return Err(FormatError::new("uri", format!("{name:?} {cause}")));
        }
        Ok(())
    }

    /// The ordinary messages that must leave the air for this emergency.
    pub(super) fn displaced_by(&self, edition: &Edition) -> Vec<MessageKey> {
        let names = absolute_names(edition).filter(|_| side(edition) == 1);
        names.filter_map(|name| self.users[0].get(name)).flatten().copied().collect()
    }
}

fn side(edition: &Edition) -> usize {
    usize::from(edition.message.key.notification_type.is_emergency())
}

fn absolute_names(edition: &Edition) -> impl Iterator<Item = &str> {
    let is_emergency = side(edition) == 1;
    let referred = edition.message.parts().filter(move |_| is_emergency && edition.loads());
    let parts = referred.chain(sent_apart(edition).filter(move |_| !is_emergency));
    parts.filter_map(|part| part.container().or(part.uri())).filter(|name| name.contains(':'))
}

fn sent_apart(edition: &Edition) -> impl Iterator<Item = &Part> {
    let Edition { message, placement, .. } = edition;
    let payload = message.payload.iter().filter(move |_| *placement == Placement::AllApart);
    let media = message.media.iter().filter(move |_| *placement != Placement::Inline);
    payload.chain(media).filter(|part| edition.loads() && part.data().is_some())
}
