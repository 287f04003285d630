//! What a node signs its polls, pushes and WebSockets with.

use std::sync::Mutex;
use std::time::Duration;

use ipdc_headend::{Edition, InitContainer, Message, SigningClock, Timestamp};
use ipdc_notify::GenericPart;
use ipdc_notify::signature::{Signature, Signer};

use super::lock;

/// The signer as the broadcast has it. All nodes share one signing clock, which the one that sends keeps.
#[derive(Debug)]
pub(crate) struct SharedSealer(Mutex<Sealer>);

/// Signs if the service has a key, and otherwise leaves all as it is.
#[derive(Debug, Clone, Default)]
pub(crate) struct Sealer {
    signer: Option<Signer>,
    /// How far this node's clock is ahead of the sending node's. Handsets would follow it, and never come back.
    excess: Duration,
}

impl SharedSealer {
    pub(crate) fn new(signer: Option<Signer>) -> Self {
        Self(Mutex::new(Sealer { signer, excess: Duration::ZERO }))
    }

    pub(crate) fn get(&self) -> Sealer {
        lock(&self.0).clone()
    }

    /// Goes by this node's own headend.
    pub(crate) fn lead(&self, signer: &Signer) {
        *lock(&self.0) = Sealer { signer: Some(signer.clone()), excess: Duration::ZERO };
    }

    /// Goes by what the sending node has just stored.
    pub(crate) fn follow(&self, stored: SigningClock, now: Timestamp) {
        let mut sealer = lock(&self.0);
        sealer.signer = sealer.signer.take().map(|signer| stored.resume(signer, now));
        sealer.excess =
            sealer.signer.as_ref().map_or(Duration::ZERO, |each| stored.excess(each, now));
    }
}

impl Sealer {
    pub(crate) const fn signer(&self) -> Option<&Signer> {
        self.signer.as_ref()
    }

    /// One of an edition's messages, as it goes out at `now`.
    pub(crate) fn message(
        &self,
        edition: &Edition,
        message: Message,
        now: Timestamp,
    ) -> GenericPart {
        edition.seal(message, now - self.excess, self.signer())
    }

    pub(crate) fn init(&self, init: &InitContainer, now: Timestamp) -> String {
        ipdc_headend::seal_init(init, now - self.excess, self.signer())
    }

    pub(crate) fn time(&self, now: Timestamp) -> Option<Signature> {
        self.signer()?.sign_time(now - self.excess)
    }
}
