//! When a link is pinged, sent to sleep, given up, or has something sent again.

use futures_util::SinkExt;
use ipdc_push::simplepush;
use tokio::time::Instant;
use tokio_tungstenite::tungstenite::Message;

use super::dialect::Dialect;
use super::{End, Link};

impl Link {
    /// When the handset is given up for not having said who it is, or not having answered a ping.
    fn give_up_at(&self) -> Option<Instant> {
        let since = self.pinged.or(self.attachment.is_none().then_some(self.last_heard));
        since.map(|since| since + self.devices.settings.tables.server.timeout)
    }

    fn ping_at(&self) -> Option<Instant> {
        self.pinged
            .is_none()
            .then(|| self.last_heard + self.devices.settings.tables.always_on.silence)
    }

    fn sleep_at(&self) -> Option<Instant> {
        // Nothing would wake it for a launch that was scheduled before it fell asleep.
        self.attachment.as_ref().filter(|attachment| {
            attachment.may_sleep
                && self.resend_at.is_none()
                && attachment.pending.next_due.is_none()
        })?;
        Some(self.last_used + self.devices.settings.tables.always_on.idle)
    }

    pub(crate) fn deadline(&self) -> Instant {
        let held = self.attachment.as_ref().and_then(|attachment| attachment.pending.next_due);
        let held = held.map(|due| Instant::now() + due.since(self.devices.clock.now()));
        let all = [self.give_up_at(), self.ping_at(), self.sleep_at(), self.resend_at, held];
        all.into_iter().flatten().min().expect("it is to be pinged, or has been")
    }

    pub(super) async fn look_at_the_time(&mut self, dialect: &mut impl Dialect) -> Result<(), End> {
        let now = Instant::now();
        let has_come = |time: Option<Instant>| time.is_some_and(|time| time <= now);
        if has_come(self.give_up_at()) {
            return Err(End::Close(1008, "nothing was heard within the limit timeout"));
        }
        if has_come(self.sleep_at()) {
            if let Some(text) = dialect.good_night(&self.devices.settings) {
                self.socket.send(text.into()).await?;
            }
            return Err(End::Close(simplepush::SLEEP, "UDP Wakeup"));
        }
        let must_resend = self.resend_at.take_if(|time| *time <= now).is_some();
        if must_resend {
            self.repeat(&self.marked(|_| true));
        }
        if must_resend || has_come(self.ping_at()) {
            self.pinged.get_or_insert(now);
            self.socket.send(Message::Ping(bytes::Bytes::new())).await?;
        }
        Ok(())
    }
}
