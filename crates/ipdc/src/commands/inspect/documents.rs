//! One file or transport object, field by field.

use bytes::Bytes;
use ipdc_flute::{FdtReader, FileEntry, Packet};
use ipdc_notify::bootstrap::{AccessDescriptor, EsgAccessDescriptor, ProviderDiscovery};
use ipdc_notify::esg::Guide;
use ipdc_notify::rtp::{Header, PayloadHeader, SenderReport};
use ipdc_notify::sdp::SessionDescription;
use ipdc_notify::signature::{PublicKey, Signature, Subject};
use ipdc_notify::{Container, Description, FdtExtension, GenericPart, InitContainer, MediaType};
use ipdc_wire::{Compression, FormatError, ParseContext, Timestamp, text, xml};
use serde_json::{Value, json};

use super::kind::Kind;
use super::signatures;
use crate::views::{self, merged, pruned};

pub(super) fn explain_file(
    bytes: Bytes,
    kind: Option<Kind>,
    now: Timestamp,
    context: &mut ParseContext,
    trusted: &[PublicKey],
) -> Result<Value, FormatError> {
    let compression = Compression::sniff(&bytes)
        .filter(|_| Kind::of_content(&bytes).is_none() && !bytes.is_ascii());
    let bytes = match compression {
        Some(compression) => {
            compression.decompress(&bytes, "object_size", context.limits().object_size)?.into()
        }
        None => bytes,
    };
    let kind = kind.or(Kind::of_content(&bytes)).ok_or_else(|| match xml::root_name(&bytes) {
        Some(root) => {
            FormatError::bad_value("root element", &root, "that of a format which ipdc knows")
        }
        None => FormatError::new("content", "is of no format that ipdc knows; --as names one"),
    })?;
    let explained = explain(kind, bytes, &Description::default(), now, context, trusted)?;
    Ok(merged(pruned(json!({ "compression": compression.map(Compression::name) })), explained))
}

/// `transport` is what an FDT or an RTP header says of the message in it.
pub(super) fn explain(
    kind: Kind,
    bytes: Bytes,
    transport: &Description,
    now: Timestamp,
    context: &mut ParseContext,
    trusted: &[PublicKey],
) -> Result<Value, FormatError> {
    let fields = match kind {
        Kind::Fdt => fdt(&bytes, now, context)?,
        Kind::Cap => super::alerts::alert(&bytes, now, context)?,
        Kind::Feed => super::alerts::wrapper(&bytes, now, context)?,
        Kind::PushPdu => {
            let push = ipdc_push::wsp::parse(&bytes)?;
            let (content, content_type) =
                (push.content(context.limits())?, push.content_type.as_str());
            let inner = Kind::of_media_type(content_type, &content)
                .map(|kind| explain(kind, content.clone(), transport, now, context, trusted));
            let headers: Vec<_> =
                push.headers().map(|(name, value)| format!("{name}: {value}")).collect();
            pruned(
                json!({ "application": push.application.to_string(), "content_type": content_type, "headers": headers, "size": content.len(), "content": inner.transpose()? }),
            )
        }
        Kind::GenericPart => container(bytes, &MediaType::GENERIC, transport, context, trusted)?,
        Kind::Container => container(bytes, &MediaType::CONTAINER, transport, context, trusted)?,
        Kind::InitContainer => init_container(&bytes, context, trusted)?,
        Kind::Key => signatures::key_file(&bytes, trusted)?,
        Kind::Sections => super::transport_stream::explain_sections(&bytes, context)?,
        Kind::Sdp => views::session_description(&SessionDescription::parse(&bytes, context)?),
        Kind::AccessDescriptor => {
            list("entries", AccessDescriptor::parse(&bytes, context)?.entries, |entry| {
                let channel = if entry.provider.is_some() { "EDN" } else { "PDN" };
                merged(
                    pruned(json!({ "channel": channel, "provider": entry.provider })),
                    views::access(&entry.access),
                )
            })
        }
        Kind::ProviderDiscovery => list(
            "providers",
            ProviderDiscovery::parse(&bytes, context)?.providers,
            |provider| json!({ "id": provider.id, "name": provider.name, "uri": provider.uri }),
        ),
        Kind::EsgAccessDescriptor => {
            list("entries", EsgAccessDescriptor::parse(&bytes, context)?.entries, |entry| {
                merged(
                    json!({ "provider": entry.provider, "multiple_streams": entry.multiple_streams }),
                    views::flute_address(&entry.address),
                )
            })
        }
        Kind::EsgContainer => {
            let mut guide = Guide::default();
            guide.insert("", &bytes, context)?;
            list("services", guide.services(), |service| views::service(&service))
        }
        Kind::EsgFragment => element(&xml::Element::parse(&bytes, context)?),
        Kind::FlutePacket => flute_packet(&Packet::parse(&bytes)?, trusted)?,
        Kind::RtpPacket => {
            let (rtp, payload) = Header::parse(&bytes)?;
            let (header, payload) = PayloadHeader::parse(payload, context)?;
            let outer = json!({ "payload_type": rtp.payload_type, "sequence": rtp.sequence, "timestamp": rtp.timestamp, "ssrc": rtp.ssrc.0 });
            merged(
                merged(outer, payload_header(&header)),
                json!({ "packet_type": header.position as u8, "payload_size": payload.len() }),
            )
        }
        Kind::RtcpPacket => {
            let report = json!({ "sender_report": SenderReport::parse(&bytes, now)?.map(|report| sender_report(&report)) });
            merged(
                report,
                pruned(
                    json!({ "signed_time": signed_time(SenderReport::signed_time(&bytes), trusted) }),
                ),
            )
        }
    };
    Ok(merged(json!({ "kind": kind.name() }), fields))
}

fn list<T>(name: &str, items: Vec<T>, view: impl FnMut(T) -> Value) -> Value {
    json!({ name: items.into_iter().map(view).collect::<Vec<_>>() })
}

fn element(root: &xml::Element) -> Value {
    let attributes: serde_json::Map<_, _> =
        root.attributes().map(|(name, value)| (name.to_owned(), value.into())).collect();
    pruned(json!({
        "element": root.name(),
        "attributes": (!attributes.is_empty()).then_some(attributes),
        "text": Some(root.text()).filter(|text| !text.is_empty()),
        "children": root.children().iter().map(element).collect::<Vec<_>>(),
    }))
}

fn fdt(bytes: &[u8], now: Timestamp, context: &mut ParseContext) -> Result<Value, FormatError> {
    let text = text::decode(bytes, context)?;
    let mut reader = FdtReader::new(&text, context)?;
    let expires = reader.expires(now, context);
    if text.contains("urn:dvb:ipdc:notif:FDTText:2008") {
        context.depart(
            "TS 102 832 6.2.1.1",
            "the extension namespace is spelt FDTText, as in the example, not FDText",
        );
    }
    let mut files = Vec::new();
    while let Some(entry) = reader.next_file(context)? {
        files.push(file_entry(&entry, context));
    }
    Ok(pruned(json!({ "expires": expires, "complete": reader.is_complete(), "files": files })))
}

/// A number, or text if it is too wide for one.
pub(super) fn toi(toi: ipdc_flute::Toi) -> Value {
    u64::try_from(toi.0).map_or_else(|_| json!(toi.0.to_string()), |toi| json!(toi))
}

pub(super) fn file_entry(entry: &FileEntry<'_>, context: &mut ParseContext) -> Value {
    let extension = FdtExtension::parse(entry.extensions, context).unwrap_or_else(|error| {
        context.depart("TS 102 832 6.2.1.1", error.to_string());
        None
    });
    let is_incomplete = |each: &Description| each.key().is_none() || each.version.is_none();
    let (message, aggregate) = match &extension {
        Some(FdtExtension::Message(description)) => {
            if is_incomplete(description) {
                context.depart(
                    "TS 102 832 6.2.1",
                    "an FDT leaves out a message's type, ID or version (table 6)",
                );
            }
            (Some(views::description(description)), None)
        }
        Some(FdtExtension::Aggregate(aggregate)) => {
            let view = json!({
                "type": aggregate.notification_type,
                "common_filters": (!aggregate.filters.is_empty()).then(|| aggregate.filters.to_string()),
                "messages": aggregate.messages.iter().map(views::description).collect::<Vec<_>>(),
                "init_containers": aggregate.init_containers,
            });
            (None, Some(pruned(view)))
        }
        _ => {
            if entry.content_type.as_ref().is_some_and(|each| MediaType::GENERIC.matches(each)) {
                context.depart("TS 102 832 6.2.1", "an FDT does not describe a message (table 6)");
            }
            (None, None)
        }
    };
    pruned(json!({
        "toi": toi(entry.toi),
        "location": entry.location,
        "content_type": entry.content_type,
        "content_length": entry.content_length,
        "transfer_length": entry.transfer_length,
        "content_encoding": entry.content_encoding,
        "md5": entry.md5.map(|md5| format!("{:032x}", u128::from_be_bytes(md5))),
        "fec_encoding_id": entry.fec_encoding_id(),
        "symbol_length": entry.symbol_length(),
        "fdt_message": message,
        "fdt_aggregate": aggregate,
    }))
}

fn container(
    bytes: Bytes,
    content_type: &MediaType,
    transport: &Description,
    context: &mut ParseContext,
    trusted: &[PublicKey],
) -> Result<Value, FormatError> {
    let container = Container::parse(bytes, content_type, context)?;
    let mut messages = Vec::new();
    for entry in container.entries() {
        let read = entry.read(&container, context);
        messages.push(match read {
            Ok(generic) => message(generic, transport, context, trusted),
            Err(error) if container.is_aggregate() => {
                context.depart(
                    "TS 102 832 6.1.3",
                    format!("a message of an aggregate is discarded: {error}"),
                );
                merged(
                    views::description(entry.description()),
                    json!({ "error": error.to_string() }),
                )
            }
            Err(error) => return Err(error),
        });
    }
    let inits = container.init_documents().map(|xml| init_container(xml?, context, trusted));
    let inits = inits.collect::<Result<Vec<_>, _>>()?;
    Ok(pruned(
        json!({ "aggregate": container.is_aggregate(), "messages": messages, "init_containers": inits }),
    ))
}

fn init_container(
    bytes: &[u8],
    context: &mut ParseContext,
    trusted: &[PublicKey],
) -> Result<Value, FormatError> {
    let (init, split) = (InitContainer::parse(bytes, context)?, Signature::split_comment(bytes));
    let subject =
        Subject::Init(init.notification_type, split.as_ref().map_or(bytes, |&(xml, _)| xml));
    let signature = signatures::signature(split.map(|(_, each)| each), &[subject], trusted);
    Ok(merged(views::init_container(&init), pruned(json!({ "signature": signature }))))
}

/// What a packet has as its signed time.
pub(super) fn signed_time(bytes: Option<&[u8]>, trusted: &[PublicKey]) -> Option<Value> {
    signatures::signature(Signature::parse(bytes?), &[Subject::Time], trusted)
}

fn message(
    mut generic: GenericPart,
    transport: &Description,
    context: &mut ParseContext,
    trusted: &[PublicKey],
) -> Value {
    let conflict = generic.description.merge(transport).err();
    if let Some(error) = &conflict {
        context.depart("TS 102 832 6.2.1, 6.2.2", format!("a message is discarded: {error}"));
    }
    let part = |part: &ipdc_notify::Part| {
        merged(
            views::part(part),
            pruned(
                json!({ "start": part.summary(), "digest": part.digest().map(|each| each.to_string()) }),
            ),
        )
    };
    let content = json!({
        "payload": generic.payload.as_ref().map(part),
        "media": generic.media.iter().map(part).collect::<Vec<_>>(),
        "references": generic.references.clone().boxed().map(|references| pruned(json!(references))),
        "signature": signatures::signature(Signature::of_message(&generic), &[Subject::Message(&generic), Subject::Brief(&generic)], trusted),
        "error": conflict.map(|error| error.to_string()),
    });
    merged(views::description(&generic.description), pruned(content))
}

fn flute_packet(packet: &Packet<'_>, trusted: &[PublicKey]) -> Result<Value, FormatError> {
    let oti = packet.oti()?;
    Ok(pruned(json!({
        "tsi": packet.tsi().0,
        "toi": packet.toi().map(|toi| toi.0.to_string()),
        "codepoint": packet.codepoint(),
        "closes_session": packet.closes_session(),
        "closes_object": packet.closes_object(),
        "flute_version": packet.fdt_instance().map(|(version, _)| version),
        "fdt_instance": packet.fdt_instance().map(|(_, id)| id.0),
        "fdt_encoding": packet.fdt_encoding()?.map(Compression::name),
        "sender_time": packet.sender_time(),
        "signed_time": signed_time(packet.authentication(), trusted),
        "transfer_length": oti.map(|oti| oti.transfer_length()),
        "symbol_length": oti.map(|oti| oti.symbol_length()),
        "source_block": packet.symbol_id().map(|(block, _)| block),
        "symbol": packet.symbol_id().map(|(_, symbol)| symbol),
    })))
}

pub(super) fn payload_header(header: &PayloadHeader) -> Value {
    let own = json!({ "npf": header.format as u8, "compressed": header.compressed, "payload_id": header.payload_id.map(|id| id.0) });
    merged(views::description(&header.description()), pruned(own))
}

pub(super) fn sender_report(report: &SenderReport) -> Value {
    json!({ "ssrc": report.ssrc.0, "time": report.time, "timestamp": report.timestamp, "packets": report.packets, "octets": report.octets })
}
