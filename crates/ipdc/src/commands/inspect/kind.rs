//! Telling the formats apart.

use bytes::Bytes;
use ipdc_notify::MediaType;
use ipdc_notify::bootstrap::AccessDescriptor;
use ipdc_notify::cap::{Alert, WrapperKind};
use ipdc_wire::xml;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Kind {
    Fdt,
    GenericPart,
    Container,
    InitContainer,
    AccessDescriptor,
    ProviderDiscovery,
    EsgAccessDescriptor,
    EsgContainer,
    EsgFragment,
    Sdp,
    FlutePacket,
    RtpPacket,
    RtcpPacket,
    PushPdu,
    Cap,
    Feed,
    Key,
    Sections,
}

impl Kind {
    /// By the media type that a transport gives.
    pub(super) fn of_media_type(content_type: &str, bytes: &[u8]) -> Option<Self> {
        let known = [
            (MediaType::GENERIC, Self::GenericPart),
            (MediaType::CONTAINER, Self::Container),
            (MediaType::BRIEF, Self::Container),
            (MediaType::INIT, Self::InitContainer),
            (MediaType::ESG_ACCESS, Self::EsgAccessDescriptor),
            (MediaType::ESG_CONTAINER, Self::EsgContainer),
        ];
        let by_name =
            known.into_iter().find(|(each, _)| each.matches(content_type)).map(|(_, kind)| kind);
        let descriptor =
            AccessDescriptor::has_media_type(content_type).then_some(Self::AccessDescriptor);
        by_name
            .or(descriptor)
            .or_else(|| Self::of_xml(bytes).filter(|_| MediaType::XML.matches(content_type)))
    }

    fn of_xml(bytes: &[u8]) -> Option<Self> {
        Some(match xml::root_name(bytes)?.as_str() {
            "FDT-Instance" => Self::Fdt,
            "NotificationDescription" => Self::GenericPart,
            "NotificationInitContainer" => Self::InitContainer,
            "ESGProviderDiscovery" => Self::ProviderDiscovery,
            "ESGMain" | "Service" | "Acquisition" | "ScheduleEvent" => Self::EsgFragment,
            _ => return None,
        })
    }

    /// By a file's first bytes. The binary formats have no magic, only usual beginnings.
    pub(super) fn of_content(bytes: &[u8]) -> Option<Self> {
        let legible = bytes
            .iter()
            .take(64)
            .filter(|byte| byte.is_ascii_graphic())
            .map(u8::to_ascii_lowercase)
            .collect::<Vec<_>>();
        match (Self::of_xml(bytes), bytes) {
            (Some(kind), _) => Some(kind),
            _ if super::signatures::is_key_file(bytes) => Some(Self::Key),
            _ if ipdc_link::tables::split_sections(bytes).is_some() => Some(Self::Sections),
            _ if Alert::recognises(bytes) => Some(Self::Cap),
            _ if WrapperKind::of(bytes).is_some() => Some(Self::Feed),
            _ if [b"v=", b"m=", b"c="].iter().any(|start| legible.starts_with(*start)) => {
                Some(Self::Sdp)
            }
            _ if [&b"--"[..], b"content-", b"mime-"]
                .iter()
                .any(|start| legible.starts_with(start)) =>
            {
                Some(Self::Container)
            }
            (_, [_, 6, ..]) if ipdc_push::wsp::parse(&Bytes::copy_from_slice(bytes)).is_ok() => {
                Some(Self::PushPdu)
            }
            (_, [0x80..=0xBF, 200..=204, ..]) => Some(Self::RtcpPacket),
            (_, [0x80..=0xBF, ..]) => Some(Self::RtpPacket),
            (_, [0x10..=0x1F, ..]) => Some(Self::FlutePacket),
            (_, [1..=8, 1 | 2 | 0xE0..=0xE2, 0 | 0xFF, ..]) => Some(Self::EsgContainer),
            (_, [0, _, 1, 15 | 39, ..]) => Some(Self::EsgAccessDescriptor),
            (_, [0..=8, _, 1, 1..=3, ..] | [0, 0]) => Some(Self::AccessDescriptor),
            _ => None,
        }
    }

    pub(super) fn name(self) -> String {
        clap::ValueEnum::to_possible_value(&self)
            .map_or(String::new(), |value| value.get_name().to_owned())
    }
}
