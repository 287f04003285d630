//! From a transport object to the messages in it.

use bytes::Bytes;
use foldhash::HashMap;
use ipdc_notify::{Container, Description, FilterList, MediaType};
use ipdc_wire::FormatError;

use super::{Envelope, Pipeline};

/// After so many signatures of one object have failed, the rest is not tried. A few packets can hold thousands.
const MAX_REFUSALS: usize = 8;

impl Pipeline {
    /// Takes a transport object of one of the types of table 5.
    pub(crate) fn open(&mut self, content_type: &MediaType, data: Bytes, envelope: &Envelope<'_>) {
        match Container::parse(data, content_type, &mut self.context) {
            Ok(container) => self.unpack(container, envelope),
            Err(error) => self.discard(&envelope.description, envelope.location, error),
        }
    }

    pub(crate) fn unpack(&mut self, container: Container, envelope: &Envelope<'_>) {
        // First, as they say what the messages' filters and missing timers mean.
        let mut refusals = 0;
        for xml in container.init_documents() {
            if let Err(error) = xml.and_then(|xml| self.open_init(xml)) {
                self.discard(&envelope.description, envelope.location, error);
                refusals += 1;
                if self.is_trusting() && refusals >= MAX_REFUSALS {
                    return;
                }
            }
        }
        let listed: HashMap<_, _> =
            envelope.listed.iter().map(|each| ((each.key(), each.version), each)).collect();
        // Messages may share parts, and each gets a copy, which must not multiply the object.
        let object_size = self.context.limits().object_size;
        let (mut messages, mut room) = (Vec::new(), object_size);
        for entry in container.entries() {
            let mut known = entry.description().clone();
            let read = known.merge(&envelope.description).and_then(|()| {
                // The index has no action, and a cancel must get past the filters.
                let mut so_far = known.clone();
                if let Some(listed) = listed.get(&(known.key(), known.version)) {
                    so_far.action = listed.action.or(known.action);
                    so_far.stamp = listed.stamp.or(known.stamp);
                }
                // An RTP header has no stamp, without which news may pass for old.
                let is_known = so_far.action.is_some() && envelope.schedule.is_none();
                if is_known && !self.may_want(&so_far, None) {
                    return Ok(None);
                }
                let mut generic = entry.read(&container, &mut self.context)?;
                let size = generic
                    .payload
                    .iter()
                    .chain(&generic.media)
                    .filter_map(|part| Some(part.data()?.len()))
                    .sum();
                room = room
                    .checked_sub(size)
                    .ok_or_else(|| FormatError::over_limit("parts", "object_size", object_size))?;
                generic.description.merge(&known)?;
                if let Some(&listed) =
                    listed.get(&(generic.description.key(), generic.description.version))
                {
                    merge_listed(&mut generic.description, listed, &envelope.common_filters)?;
                }
                Ok(Some(generic))
            });
            match read {
                Ok(generic) => messages.extend(generic),
                Err(error) => self.discard(&known, envelope.location, error),
            }
        }
        // With the container gone, a message's last part can keep its buffer instead of copying it.
        drop(container);
        for generic in messages {
            refusals += usize::from(!self.accept(generic, envelope));
            if self.is_trusting() && refusals >= MAX_REFUSALS {
                return;
            }
        }
    }
}

/// Adds an FDT's word on a message of an aggregate. Its filter list may be the whole one, or only
/// what it has beyond the aggregate's common elements (6.2.1.1).
fn merge_listed(
    own: &mut Description,
    listed: &Description,
    common: &FilterList,
) -> Result<(), FormatError> {
    let additional = own.filters.iter().filter(|element| !common.names(element.id));
    let mut listed = listed.clone();
    if listed.filters.iter().eq(additional) {
        listed.filters = FilterList::default();
    }
    own.merge(&listed)
}
