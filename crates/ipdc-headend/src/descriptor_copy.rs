//! Extra transmissions of the access descriptor while an emergency is on air.
//!
//! A handset that is switched on needs the descriptor before it can join the channel, so one goes
//! right in front of a short emergency's repeats. The copy has a TOI of its own, and soon another.
//! That brings back a handset which reads each TOI once, and which a second sender has led away.

use std::time::Duration;

use ipdc_flute::{File, Sender, Toi};
use ipdc_notify::signature::Signer;
use ipdc_wire::Timestamp;
use ipdc_wire::lanes::{Lane, Size};

use crate::document::Document;

/// How often the copy gets a new TOI.
const RENEWAL_INTERVAL: Duration = Duration::from_secs(10);

/// The least time from the last transmission to one in front of an emergency of one packet, and to
/// one in front of another short one. Both are less than an emergency's usual repeat.
const TINY_INTERVAL: Duration = Duration::from_millis(120);
const SHORT_INTERVAL: Duration = Duration::from_millis(200);

#[derive(Debug)]
pub(crate) struct DescriptorCopy {
    document: Document,
    file: File,
    /// Its TOI while it is on the carousel, and when it is taken off.
    on_air: Option<(Toi, Timestamp)>,
    renewed: Timestamp,
    sent: Timestamp,
}

impl DescriptorCopy {
    pub(crate) fn new(document: Document, now: Timestamp, signer: Option<&Signer>) -> Self {
        Self {
            file: document.to_file(now, signer),
            document,
            on_air: None,
            renewed: now,
            sent: now,
        }
    }

    /// Signs it again, and takes the earlier form off the carousel.
    pub(crate) fn renew(
        &mut self,
        now: Timestamp,
        signer: Option<&Signer>,
        bootstrap: &mut Sender,
    ) {
        self.file = self.document.to_file(now, signer);
        if let Some((toi, _)) = self.on_air.take() {
            bootstrap.remove(toi);
        }
    }

    /// Gives `bootstrap` the copy to send if one is due before the repeat of an emergency of `size`.
    pub(crate) fn precede(&mut self, size: Size, now: Timestamp, bootstrap: &mut Sender) {
        let is_within = |start: Timestamp, interval| (start..start + interval).contains(&now);
        let is_short = match size {
            Size::Tiny => !is_within(self.sent, TINY_INTERVAL),
            Size::Short => !is_within(self.sent, SHORT_INTERVAL),
            Size::Medium | Size::Large | Size::Huge => false,
        };
        match self.on_air {
            Some((toi, _)) if is_short => bootstrap.send_again(toi, Lane::New),
            None if is_short || !is_within(self.renewed, RENEWAL_INTERVAL) => {
                // For a long emergency once is enough, since that takes seconds anyway.
                let stay = if is_short { RENEWAL_INTERVAL } else { SHORT_INTERVAL };
                self.on_air = bootstrap.insert(self.file.clone()).ok().map(|toi| (toi, now + stay));
                self.renewed = now;
            }
            _ => return,
        }
        self.sent = now;
    }

    /// Takes the copy off the carousel when its time is up.
    pub(crate) fn expire(&mut self, now: Timestamp, bootstrap: &mut Sender) {
        if let Some((toi, _)) = self.on_air.take_if(|(_, end)| !(self.renewed..*end).contains(&now))
        {
            bootstrap.remove(toi);
        }
    }
}
