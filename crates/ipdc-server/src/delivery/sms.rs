//! WSP in short messages, and the last step towards a device that sleeps.

use std::sync::Arc;

use ipdc_push::pap::Code;
use ipdc_push::{sms, wsp};

use super::device::DeviceBearer;
use super::smpp::SmscLink;
use crate::model::delivery::{Claimed, Outcome};
use crate::model::error::Error;
use crate::model::recipient::{BearerKind, Recipient};
use crate::model::settings::Settings;
use crate::outbox::{Bearer, Capacity};

#[derive(Debug)]
pub(crate) struct SmsBearer {
    pub(crate) settings: Arc<Settings>,
    pub(crate) smsc: Arc<SmscLink>,
    pub(crate) device: Arc<DeviceBearer>,
}

impl Bearer for SmsBearer {
    const KIND: BearerKind = BearerKind::Sms;
    /// Few, so that an emergency does not queue behind them at the SMSC's pace.
    const CAPACITY: Capacity = Capacity { total: 32, per_recipient: 32 };

    fn is_up(&self) -> bool {
        self.smsc.is_bound()
    }

    async fn attempt(&self, claimed: &Claimed) -> Result<Outcome, Error> {
        let Recipient::Sms(number) = &claimed.recipient else {
            return self.device.attempt(claimed).await;
        };
        let Some(settings) = &self.settings.tables.smsc else {
            return Ok(Outcome::undeliverable(Code::BEARER_NOT_AVAILABLE, "there is no SMSC"));
        };
        let pdu = wsp::emit(claimed.reference(), &claimed.push.clone().compiled()?);
        let segments = sms::segment(&pdu, claimed.reference(), settings.max_segments)?;
        Ok(self.smsc.send(settings, claimed, number, segments).await)
    }
}
