//! From one row for an audience to a delivery for each of its members.
//!
//! It goes a page at a time, so that the first ones hear while the rest are being written. Doing it
//! again adds none twice.

use std::sync::Arc;

use ipdc_wire::FormatError;

use crate::model::clock::Clock;
use crate::model::delivery::{Claimed, Outcome};
use crate::model::error::Error;
use crate::model::payload::Payload;
use crate::model::recipient::{Audience, BearerKind, Recipient};
use crate::model::settings::Settings;
use crate::outbox::{Bearer, Capacity, Outbox};
use crate::store::audiences::FanOutRound;
use crate::store::outbox::entries;
use crate::store::{Db, Store};

#[derive(Debug)]
pub(crate) struct FanOutBearer {
    pub(crate) settings: Arc<Settings>,
    pub(crate) store: Store,
    pub(crate) clock: Clock,
    pub(crate) outbox: Arc<Outbox>,
}

impl Bearer for FanOutBearer {
    const KIND: BearerKind = BearerKind::FanOut;
    const CAPACITY: Capacity = Capacity { total: 16, per_recipient: 16 };

    async fn attempt(&self, claimed: &Claimed) -> Result<Outcome, Error> {
        match &claimed.recipient {
            Recipient::Registered(selection) => self.reach_registered(selection, claimed).await?,
            Recipient::Audience(audience) => self.reach_devices(audience, claimed).await?,
            _ => return Err(claimed.misrouted()),
        }
        Ok(Outcome::Delivered(None))
    }
}

impl FanOutBearer {
    /// `selection` is a notification type, a delivery mode and a channel, with slashes between them.
    async fn reach_registered(&self, selection: &str, claimed: &Claimed) -> Result<(), Error> {
        let [notification_type, mode, channel] = selection.splitn(3, '/').collect::<Vec<_>>()[..]
        else {
            return Err(FormatError::missing("selection").into());
        };
        let (push, window, mut last) = (claimed.push_id, claimed.window, String::new());
        loop {
            let page = self
                .store
                .push_addresses((notification_type.parse().ok(), mode, channel), &last)
                .await?;
            let Some(newest) = page.last() else { return Ok(()) };
            last.clone_from(newest);
            let now = self.clock.now();
            let add = async move |db: &mut Db| {
                for address in &page {
                    if let Ok(recipient) = address.parse() {
                        entries::add_delivery(db, now, push, (address, &recipient), window).await?;
                    }
                }
                Ok(())
            };
            self.store.write(add).await?;
            self.outbox.wake(BearerKind::Udp);
            self.outbox.wake(BearerKind::Sms);
        }
    }

    async fn reach_devices(&self, audience: &Audience, claimed: &Claimed) -> Result<(), Error> {
        let (settings, payload) =
            (&self.settings.tables.always_on, Payload::from_push(&claimed.push)?);
        let round = FanOutRound::new(settings, claimed.push_id, &payload, claimed.window);
        let mut next = Some(String::new());
        while let Some(last) = next {
            let (audience, now) = (audience.clone(), self.clock.now());
            next = self
                .store
                .write(async move |db| audience.add_page(db, now, round, &last).await)
                .await?;
            self.outbox.wake(BearerKind::Device);
        }
        Ok(())
    }
}
