//! From editions to the bytes that go on air. It needs no channel, so another thread can do it.

use std::sync::Arc;

use ipdc_flute::File;
use ipdc_notify::rtp::Fragments;
use ipdc_notify::signature::Signer;
use ipdc_notify::{Action, MediaType, Message, MessageKey, Part};
use ipdc_wire::{Compression, Timestamp};

use super::flute::{self, Objects};
use super::rtp_packing;
use crate::Edition;
use crate::cap::brief;

/// All that it takes to pack a unit.
#[derive(Debug)]
pub(super) struct Packing {
    pub(super) members: Vec<Arc<Edition>>,
    pub(super) now: Timestamp,
    pub(super) compression: Option<Compression>,
    /// The headend's bitrate, if the channel has a FLUTE session and so can carry a brief.
    pub(super) flute_bitrate: Option<u64>,
    /// On RTP: the members with their times on the stream's timeline, and the size of a packet.
    pub(super) rtp: Option<(Vec<Message>, usize)>,
    pub(super) signer: Option<Signer>,
}

/// A unit's FLUTE objects, and its RTP messages.
#[derive(Debug)]
pub(super) struct Contents {
    pub(super) objects: Objects,
    pub(super) fragments: Vec<Fragments>,
}

impl Packing {
    /// It leaves the compressing of FLUTE objects to their session, or to [`File::prepare`].
    pub(super) fn run(self) -> Contents {
        let Self { members, now, compression, flute_bitrate, rtp, signer } = self;
        let (first, signer) = (&members[0], signer.as_ref());
        let is_alert =
            first.message.key.notification_type.is_emergency() && flute_bitrate.is_some();
        let launch = is_alert
            .then(|| first.message_at(now))
            .filter(|message| message.action == Action::Launch);
        let alert = launch.as_ref().and_then(Message::alert);
        let area = alert.as_ref().and_then(|alert| alert.bounds(now));
        let (mut objects, fragments) = match rtp {
            Some((messages, packet_size)) => {
                rtp_packing::pack(&members, messages, compression, (now, packet_size), signer)
            }
            None => (flute::pack(&members, now, area, signer), Vec::new()),
        };
        if let (Some(mut message), Some(alert), Some(bitrate)) = (launch, alert, flute_bitrate) {
            let xml = brief::of(
                &alert,
                message.payload_data().unwrap_or_default(),
                compression.is_some(),
                now,
            );
            objects.brief = xml.map(|xml| {
                (message.payload, message.media) =
                    (Some(Part::new(MediaType::XML, xml)), Vec::new());
                flute::pack_brief(
                    &message,
                    &first.seal_brief(message.clone(), now, signer),
                    bitrate,
                )
            });
        }
        if let Some(compression) = compression {
            objects = objects.map(|file| file.compress(compression));
        }
        Contents { objects, fragments }
    }
}

/// The compressing of a large message, from [`Headend::poll_packing`](crate::Headend::poll_packing).
#[derive(Debug)]
#[must_use]
pub struct PackingJob {
    pub(super) ticket: Ticket,
    pub(super) packing: Packing,
}

/// A message that is ready for [`Headend::handle_packed`](crate::Headend::handle_packed).
#[derive(Debug)]
#[must_use]
pub struct Packed {
    pub(super) ticket: Ticket,
    pub(super) contents: Contents,
}

/// Tells a job from every other, so that the result of one that has been overtaken is dropped.
#[derive(Debug, Clone)]
#[expect(clippy::redundant_allocation, reason = "the outer address is the job's identity")]
pub(super) struct Ticket(pub(super) Arc<Arc<Edition>>);

impl Ticket {
    pub(super) fn key(&self) -> MessageKey {
        self.0.message.key
    }

    pub(super) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl PackingJob {
    /// Does the work, which takes about a second for 30 MB.
    pub fn run(self) -> Packed {
        let Contents { objects, fragments } = self.packing.run();
        Packed {
            ticket: self.ticket,
            contents: Contents { objects: objects.map(File::prepare), fragments },
        }
    }
}

impl Packed {
    pub(crate) fn key(&self) -> MessageKey {
        self.ticket.key()
    }
}
