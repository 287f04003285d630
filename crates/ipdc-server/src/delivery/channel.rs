//! Point-to-multipoint push: the content becomes the payload of a message on a FLUTE channel.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use ipdc_headend::plan::Change;
use ipdc_headend::{Draft, Part};
use ipdc_wire::FormatError;

use crate::model::delivery::{Claimed, Outcome};
use crate::model::error::Error;
use crate::model::ids::Author;
use crate::model::recipient::{BearerKind, Recipient};
use crate::outbox::{Bearer, Capacity};
use crate::publish::{Publisher, Submission};

/// The longest that a push to a channel is active, and so on air.
const MAX_AIRTIME: Duration = Duration::from_secs(3600);

#[derive(Debug)]
pub(crate) struct ChannelBearer(pub(crate) Arc<Publisher>);

impl Bearer for ChannelBearer {
    const KIND: BearerKind = BearerKind::Broadcast;
    const CAPACITY: Capacity = Capacity { total: 128, per_recipient: 128 };

    async fn attempt(&self, claimed: &Claimed) -> Result<Outcome, Error> {
        let Recipient::Channel(channel) = &claimed.recipient else {
            return Err(claimed.misrouted());
        };
        let Publisher { settings, clock, messages, .. } = &*self.0;
        let pap = settings.tables.pap.as_ref().ok_or_else(|| FormatError::missing("[pap]"))?;
        let content = claimed.push.content(&settings.headend.limits)?;
        let draft = Draft::new(pap.broadcast_type)
            .payload(Part::new(claimed.push.content_type.clone(), content))
            .active_time(claimed.window.expires.since(clock.now()).min(MAX_AIRTIME))
            .channel(messages.channels.find(channel).map_or(channel, |found| &found.name));
        // Once for each channel, whatever the number of attempts, and of addresses that lead to it.
        let key = format!("push {} {} {channel}", claimed.push_id.0, claimed.received);
        let author = Author { name: claimed.owner.clone(), peer: Ipv4Addr::UNSPECIFIED.into() };
        let mut submission = Submission::new(author, Change::message(draft).force(true));
        submission.idempotency = Some((key, Vec::new()));
        self.0.publish(submission).await?;
        Ok(Outcome::Delivered(None))
    }
}
