//! OTA-HTTP to terminals, and callbacks to initiators.

use std::sync::Arc;

use super::http_client::HttpClient;
use crate::model::delivery::{Claimed, Outcome};
use crate::model::error::Error;
use crate::model::recipient::{BearerKind, Recipient};
use crate::outbox::{Bearer, Capacity};

const CAPACITY: Capacity = Capacity { total: 512, per_recipient: 8 };

#[derive(Debug)]
pub(crate) struct TerminalBearer(pub(crate) Arc<HttpClient>);

impl Bearer for TerminalBearer {
    const KIND: BearerKind = BearerKind::Terminal;
    const CAPACITY: Capacity = CAPACITY;

    async fn attempt(&self, claimed: &Claimed) -> Result<Outcome, Error> {
        let Recipient::Terminal(address) = claimed.recipient else {
            return Err(claimed.misrouted());
        };
        Ok(self.0.push(address, claimed).await)
    }
}

#[derive(Debug)]
pub(crate) struct CallbackBearer(pub(crate) Arc<HttpClient>);

impl Bearer for CallbackBearer {
    const KIND: BearerKind = BearerKind::Callback;
    const CAPACITY: Capacity = CAPACITY;

    async fn attempt(&self, claimed: &Claimed) -> Result<Outcome, Error> {
        let Recipient::Callback(url) = &claimed.recipient else { return Err(claimed.misrouted()) };
        Ok(self.0.call_back(url, &claimed.push).await)
    }
}
