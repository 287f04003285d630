//! Reading an FDT with notification extensions, beside quick-xml's serde.

use base64::prelude::{BASE64_STANDARD, Engine};
use ipdc_flute::{FdtReader, ParseContext};
use ipdc_notify::FdtExtension;
use serde::Deserialize;

use super::*;

#[derive(Deserialize)]
struct Instance {
    #[serde(rename = "File")]
    files: Vec<File>,
}

#[derive(Deserialize)]
struct File {
    #[serde(rename = "@TOI")]
    toi: u64,
    #[serde(rename = "@Content-Location")]
    location: String,
    #[serde(rename = "@Content-Type")]
    content_type: String,
    #[serde(rename = "@Content-Length")]
    content_length: u64,
    #[serde(rename = "@Transfer-Length")]
    transfer_length: u64,
    #[serde(rename = "NotificationMessageDescription")]
    message: Message,
}

#[derive(Deserialize)]
struct Message {
    #[serde(rename = "@MessageID")]
    id: u16,
    #[serde(rename = "@Version")]
    version: u8,
    #[serde(rename = "@Action")]
    action: u8,
    #[serde(rename = "@NotificationType")]
    notification_type: u16,
    #[serde(rename = "TimingInformation")]
    timing: Timing,
    #[serde(rename = "FilterElementList")]
    filters: String,
}

#[derive(Deserialize)]
struct Timing {
    #[serde(rename = "@active_time")]
    active: u32,
    #[serde(rename = "@life_time")]
    life: u32,
}

/// Both sides add up every field, so neither can skip one.
fn baseline(xml: &str) -> u64 {
    let sum =
        |File { toi, location, content_type, content_length, transfer_length, message }: File| {
            let lengths = location.len()
                + content_type.len()
                + BASE64_STANDARD.decode(&message.filters).unwrap().len() / 3;
            let numbers = [
                message.id.into(),
                message.version.into(),
                message.action.into(),
                message.notification_type.into(),
                message.timing.active,
                message.timing.life,
            ];
            toi + content_length
                + transfer_length
                + lengths as u64
                + numbers.into_iter().map(u64::from).sum::<u64>()
        };
    quick_xml::de::from_str::<Instance>(xml).unwrap().files.into_iter().map(sum).sum()
}

fn ours(xml: &str) -> Option<u64> {
    let context = &mut ParseContext::default();
    let (mut reader, mut sum) = (FdtReader::new(xml, context).ok()?, 0);
    while let Some(file) = reader.next_file(context).ok()? {
        let Some(FdtExtension::Message(message)) =
            FdtExtension::parse(file.extensions, context).ok()?
        else {
            return None;
        };
        let lengths = file.location.len() + file.content_type?.len() + message.filters.len();
        let timers = [message.timing.active_time?.0, message.timing.life_time?.0];
        let numbers = [
            message.id?.0.into(),
            message.version?.0.into(),
            message.action?.code().into(),
            message.notification_type?.0.into(),
            timers[0],
            timers[1],
        ];
        sum += file.toi.0 as u64
            + file.content_length?
            + file.transfer_length?
            + lengths as u64
            + numbers.into_iter().map(u64::from).sum::<u64>();
    }
    Some(sum)
}

pub(super) fn run(suite: &mut Suite) {
    let file = |n: u32| {
        format!(
            r#"<File Content-Location="message-300-{n}-1" TOI="{n}" Content-Length="1608" Transfer-Length="1608" Content-Type="application/vnd.dvb.notif-container+xml"><n:NotificationMessageDescription MessageID="{n}" Version="1" Action="0" NotificationType="300"><n:TimingInformation active_time="600000" life_time="3600000"/><n:FilterElementList>AQAHAgEA</n:FilterElementList></n:NotificationMessageDescription></File>"#
        )
    };
    let files: String = (1..=1000).map(file).collect();
    let xml = format!(
        r#"<FDT-Instance xmlns="{}" xmlns:n="{}" Expires="3998992400">{files}</FDT-Instance>"#,
        FdtExtension::FDT_NAMESPACE,
        FdtExtension::NAMESPACE.1
    );
    assert_eq!(ours(&xml), Some(baseline(&xml)));
    suite.compare(
        "parse an FDT of 1,000 files with extensions",
        (1000.0, "files"),
        || timed(|| ours(&xml)),
        ("quick-xml's serde", || timed(|| baseline(&xml))),
    );
}
