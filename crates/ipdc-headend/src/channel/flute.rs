//! Messages as FLUTE objects (6.2.1).

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use ipdc_flute::{FecScheme, File, Priority, Sender, SenderConfig, Toi, Tsi};
use ipdc_notify::geo::Bounds;
use ipdc_notify::signature::Signer;
use ipdc_notify::{
    Action, AggregateDescription, Description, FdtExtension, GenericPart, MediaType, Message,
    emit_aggregate_of,
};
use ipdc_wire::lanes::{Lane, Lanes};
use ipdc_wire::{Compression, FormatError, Timestamp, ip_udp_overhead};

use super::Source;
use crate::config::{self, Fec};
use crate::document::Document;
use crate::load::Demand;
use crate::signing::TimeSignal;
use crate::{Edition, Numbering, Placement};

/// The share of the line that a brief's repeats may take from its alert.
const BRIEF_SHARE: f64 = 0.25;
/// Roughly the packet of an FDT instance with one file.
const FDT_BYTES: usize = 600;

#[derive(Debug)]
pub(crate) struct FluteSession {
    address: SocketAddr,
    tsi: u16,
    pub(crate) sender: Sender,
    /// The files of a signalling session.
    documents: Vec<(Toi, Document)>,
    pub(super) time_signal: Option<TimeSignal>,
}

impl FluteSession {
    pub(crate) fn new(
        (address, tsi): (SocketAddr, u16),
        config: SenderConfig,
        now: Timestamp,
        numbering: &Numbering,
    ) -> Result<Self, FormatError> {
        let config = numbering.go_on((address, tsi), config);
        Ok(Self {
            address,
            tsi,
            sender: Sender::new(config.namespace("xmlns", FdtExtension::FDT_NAMESPACE), now)?,
            documents: Vec::new(),
            time_signal: None,
        })
    }

    /// Puts these files on the carousel in the place of its earlier ones. On error those stay.
    pub(crate) fn put_documents(
        &mut self,
        documents: Vec<Document>,
        now: Timestamp,
        signer: Option<&Signer>,
    ) -> Result<(), FormatError> {
        let files = Vec::from_iter(documents.iter().map(|each| each.to_file(now, signer)));
        let tois = self.sender.insert_together(&files)?;
        for (toi, _) in
            std::mem::replace(&mut self.documents, tois.into_iter().zip(documents).collect())
        {
            self.sender.remove(toi);
        }
        Ok(())
    }

    pub(crate) fn documents(&self) -> Vec<Document> {
        self.documents.iter().map(|(_, document)| document.clone()).collect()
    }

    pub(super) fn for_channel(
        address: SocketAddr,
        settings: &config::Channel,
        now: Timestamp,
        numbering: &Numbering,
    ) -> Result<Self, FormatError> {
        let scheme = match settings.fec {
            Fec::None => FecScheme::NoCode,
            Fec::Raptor => FecScheme::Raptor,
            Fec::RaptorQ => FecScheme::RaptorQ,
            Fec::ReedSolomon => FecScheme::ReedSolomon,
        };
        let config = SenderConfig::new(Tsi(settings.tsi.into()))
            .namespace(FdtExtension::NAMESPACE.0, FdtExtension::NAMESPACE.1)
            .fec(scheme, settings.repair_percent)
            .sub_blocks(settings.sub_blocks)
            .symbol_length(settings.symbol_length)
            .wide_ids(settings.wide_ids)
            .repeat_interval(settings.repeat)
            .urgent_interval(settings.emergency_repeat);
        Self::new((address, settings.tsi), config, now, numbering)
    }

    /// Puts all of a unit's objects on the carousel or, on error, none. An emergency's text is
    /// repeated apart from its media, and so far more often.
    pub(super) fn insert(
        &mut self,
        Objects { brief, mut main, mut media }: Objects,
        is_emergency: bool,
    ) -> Result<Vec<(Toi, Arc<str>)>, FormatError> {
        let priority = if is_emergency { Priority::Urgent } else { Priority::Normal };
        if !is_emergency {
            main.append(&mut media);
        }
        let mut inserted = Vec::new();
        if let Some(brief) = brief {
            let location = brief.location().into();
            inserted.push((self.sender.insert(brief)?, location));
        }
        for files in [main, media] {
            let files: Vec<File> = files.into_iter().map(|file| file.priority(priority)).collect();
            match self.sender.insert_together(&files) {
                Ok(tois) => inserted
                    .extend(tois.into_iter().zip(files.iter().map(|each| each.location().into()))),
                Err(error) => {
                    for &(toi, _) in &inserted {
                        self.sender.remove(toi);
                    }
                    return Err(error);
                }
            }
        }
        Ok(inserted)
    }

    /// Appends the next packet if one is due, in the session's own order.
    pub(crate) fn poll_transmit(
        &mut self,
        now: Timestamp,
        out: &mut Vec<u8>,
    ) -> Option<SocketAddr> {
        self.sender.poll_transmit(now, out).map(|_| self.address)
    }

    pub(crate) fn note_in(&self, numbering: &mut Numbering) {
        numbering.note((self.address, self.tsi), self.sender.next_ids());
    }

    pub(crate) fn round_bytes(&self, priority: Priority) -> usize {
        let load = self.sender.load(priority);
        load.bytes + load.packets * ip_udp_overhead(self.address)
    }
}

impl Source for FluteSession {
    fn ready_lanes(&self, now: Timestamp) -> Lanes {
        let mut lanes = self.sender.ready_lanes(now);
        if self.time_signal.as_ref().is_some_and(|signal| signal.is_due(now)) {
            lanes.insert(Lane::Signalling);
        }
        lanes
    }

    fn transmit(&mut self, lane: Lane, now: Timestamp, out: &mut Vec<u8>) -> Option<SocketAddr> {
        if lane == Lane::Signalling {
            self.sender.transmit_authentication(&self.time_signal.as_mut()?.emit(now)?, out);
            return Some(self.address);
        }
        self.sender.transmit(lane, now, out).map(|_| self.address)
    }

    fn poll_timeout(&self) -> Option<Timestamp> {
        let time = self.time_signal.as_ref().map(TimeSignal::next_due);
        self.sender.poll_timeout().into_iter().chain(time).min()
    }

    fn has_new(&self) -> bool {
        self.sender.has_new()
    }

    fn demands(&self, settings: &config::Channel) -> [Demand; 2] {
        let lanes =
            [(Priority::Urgent, settings.emergency_repeat), (Priority::Normal, settings.repeat)];
        lanes.map(|(priority, interval)| Demand {
            bytes: self.round_bytes(priority),
            interval,
            is_signalling: false,
        })
    }
}

/// The FLUTE objects of a unit.
#[derive(Debug, Default)]
pub(super) struct Objects {
    /// What goes ahead of a large CAP alert.
    pub(super) brief: Option<File>,
    /// What it takes to show the message.
    pub(super) main: Vec<File>,
    /// Media objects that travel apart.
    pub(super) media: Vec<File>,
}

impl Objects {
    pub(super) fn map(self, change: impl Fn(File) -> File) -> Self {
        let map = |files: Vec<File>| files.into_iter().map(&change).collect();
        Self { brief: self.brief, main: map(self.main), media: map(self.media) }
    }
}

/// The objects of a unit as it is sent at `now`, each with its FDT extension.
/// `area` is a box round all that its message concerns.
pub(super) fn pack(
    members: &[Arc<Edition>],
    now: Timestamp,
    area: Option<Bounds>,
    signer: Option<&Signer>,
) -> Objects {
    let mut messages: Vec<Message> = members.iter().map(|member| member.message_at(now)).collect();
    let [message] = &mut messages[..] else {
        let described = AggregateDescription::of(&Vec::from_iter(&messages), Vec::new());
        let extension = FdtExtension::Aggregate(described);
        let location = format!("aggregate-{}+{}", name(&messages[0]), messages.len() - 1);
        let sealed =
            members.iter().zip(messages).map(|(member, each)| member.seal(each, now, signer));
        let aggregate = emit_aggregate_of(&Vec::from_iter(sealed), Vec::new());
        let file = File::new(location, aggregate).content_type(MediaType::CONTAINER);
        return Objects { main: vec![file.extensions(extension.emit())], ..Objects::default() };
    };
    let parts = detach(message, members[0].placement, signer);
    let described = |file: File, mut description: Description| {
        description.area = area.filter(|_| description.action.is_some_and(Action::loads));
        file.extensions(FdtExtension::Message(description).emit())
    };
    let object = |location: String, message: &Message| {
        let (content_type, bytes) = members[0].seal(message.clone(), now, signer).emit_object();
        described(File::new(location, bytes).content_type(content_type), message.description())
    };
    let fallback = members[0].fallback(message.action, now);
    let mut main =
        Vec::from_iter(fallback.map(|each| object(format!("fallback-{}", name(&each)), &each)));
    main.push(object(location(message), message));

    // The parts are described too, so that a handset which filters the message out skips them all.
    main.extend(parts.main.into_iter().map(|file| described(file, message.description())));
    // An emergency's media have an FDT instance of their own. With a description, one that a handset
    // heard first would pass for the whole message (7.4).
    let media = match message.key.notification_type.is_emergency() {
        true => parts.media,
        false => {
            parts.media.into_iter().map(|file| described(file, message.description())).collect()
        }
    };
    Objects { brief: None, main, media }
}

/// The object of the brief of `message`.
///
/// It has no description, with which other receivers would take it for the whole message (7.4).
pub(super) fn pack_brief(message: &Message, brief: &GenericPart, bitrate: u64) -> File {
    let container = brief.emit_container();
    let bytes = Compression::Gzip.compress(&container).len() + FDT_BYTES;
    let interval = Duration::from_secs_f64(8.0 * bytes as f64 / bitrate as f64 / BRIEF_SHARE);
    let file =
        File::new(format!("brief-{}", name(message)), container).content_type(MediaType::BRIEF);
    file.compress(Compression::Gzip).leading(interval)
}

pub(super) fn location(message: &Message) -> String {
    format!("message-{}", name(message))
}

fn name(message: &Message) -> String {
    format!("{}-{}-{}", message.key.notification_type.0, message.key.id.0, message.version.0)
}

/// Takes out the parts that travel apart, and leaves references to them.
///
/// Relative names are put in a folder of this version's own. They then clash with no other
/// message's, and still lead from the payload to its media.
pub(super) fn detach(
    message: &mut Message,
    placement: Placement,
    signer: Option<&Signer>,
) -> Objects {
    let folder = name(message);
    let payload = message
        .payload
        .iter_mut()
        .filter(|_| placement == Placement::AllApart)
        .map(|part| (0, part));
    let media = (1..).zip(&mut message.media).filter(|_| placement != Placement::Inline);
    let mut objects = Objects::default();
    for (number, part) in payload.chain(media) {
        let Some((content_type, data)) = part.content_type().cloned().zip(part.data().cloned())
        else {
            continue;
        };
        let location = match part.uri() {
            Some(absolute) if absolute.contains(':') => absolute.to_owned(),
            Some(relative) => format!("{folder}/{relative}"),
            None if number == 0 => format!("{folder}/payload"),
            None => format!("{folder}/media-{number}"),
        };
        *part = Edition::reference_to(part, &location, signer);
        let files = if number == 0 { &mut objects.main } else { &mut objects.media };
        files.push(File::new(location, data).content_type(content_type));
    }
    objects
}
