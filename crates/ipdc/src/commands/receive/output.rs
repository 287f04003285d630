//! Events as lines on standard output, and payloads as files.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use ipdc_receiver::{Discard, Discovery, Event, EventKind, Message, Part, Receiver};
use ipdc_wire::text::printable;
use serde_json::{Value, json};

use crate::files::{self, InFile, names};
use crate::{terminal, views};

#[derive(Debug)]
pub(crate) struct Output {
    json: bool,
    folder: Option<PathBuf>,
    shows_events: bool,
}

impl Output {
    pub(crate) fn new(json: bool, folder: Option<PathBuf>, shows_events: bool) -> Result<Self> {
        folder.as_ref().map_or(Ok(()), |folder| fs::create_dir_all(folder).in_file(folder))?;
        Ok(Self { json, folder, shows_events })
    }

    pub(crate) fn event(&self, event: &Event) -> Result<()> {
        let (fields, text) = match &event.kind {
            EventKind::Discarded(discard) if self.shows_events => discarded(discard),
            kind if let Some(message) = kind.message().filter(|_| self.shows_events) => {
                self.lifecycle(event, message)?
            }
            kind => {
                log(kind);
                return Ok(());
            }
        };
        let name = event.kind.name();
        if self.json {
            terminal::print(views::json_line(&views::merged(
                json!({ "time": event.time, "event": name }),
                fields,
            )))?;
        } else {
            terminal::print(format_args!(
                "{}  {name:<9}  {}",
                event.time,
                printable(text.trim_end())
            ))?;
            if matches!(event.kind, EventKind::Active(_) | EventKind::Updated(_)) {
                for words in
                    ["description", "instruction"].iter().filter_map(|name| fields[name].as_str())
                {
                    terminal::print(format_args!("    {}", printable(&unwrapped(words))))?;
                }
            }
        }
        Ok(())
    }

    pub(crate) fn services(&self, receiver: &Receiver) -> Result<()> {
        if receiver.services().next().is_none() {
            tracing::info!("no ESG with services was heard");
        }
        for (provider, service) in receiver.services() {
            if self.json {
                terminal::print(views::json_line(&views::merged(
                    json!({ "provider": provider }),
                    views::service(service),
                )))?;
            } else {
                let base =
                    service.related_to.as_ref().map_or(String::new(), |base| format!(" to {base}"));
                let line = format!(
                    "{}  \"{}\", {}{base}, provider {}",
                    service.id,
                    service.name,
                    service.kind().name(),
                    provider.0
                );
                terminal::print(printable(&line))?;
            }
        }
        Ok(())
    }

    fn lifecycle(&self, event: &Event, message: &Message) -> Result<(Value, String)> {
        let kind = &event.kind;
        let (mut more, mut detail) = match kind {
            EventKind::Loaded(_) | EventKind::Updated(_) => self.content(message)?,
            EventKind::Restored(_, state) => {
                let (fields, text) = self.content(message)?;
                (
                    views::merged(json!({ "state": state.name() }), fields),
                    format!("{}  {text}", state.name()),
                )
            }
            EventKind::Waiting(_, launch) => {
                (json!({ "launch_at": launch }), format!("until {launch}"))
            }
            _ if let Some(reason) = kind.reason() => {
                (json!({ "reason": reason.name() }), reason.name().to_owned())
            }
            _ => (json!({}), message.payload.as_ref().and_then(Part::summary).unwrap_or_default()),
        };
        let alert = event.alert().filter(|_| kind.reason().is_none());
        if let Some((alert, info)) =
            alert.as_ref().and_then(|alert| Some((alert, event.info_of(alert)?)))
        {
            if let (Some(payload), Some(title)) = (more.get_mut("payload"), info.title()) {
                payload["headline"] = title.into();
            }
            more = views::merged(more, views::shown_block(alert, info));
            let title = unwrapped(info.title().unwrap_or_default());
            match kind {
                EventKind::Loaded(_) | EventKind::Waiting(..) => {}
                EventKind::Active(_) => detail = title,
                _ => detail = format!("{detail}  {title}"),
            }
        }
        let mark = if message.is_drill { "DRILL  " } else { "" };
        let identity = views::merged(
            views::identity(message),
            views::pruned(json!({ "drill": message.is_drill.then_some(true) })),
        );
        Ok((
            views::merged(identity, more),
            format!("{} v{}  {mark}{detail}", message.key, message.version.0),
        ))
    }

    fn content(&self, message: &Message) -> Result<(Value, String)> {
        let stem = format!(
            "{}-{}-{}",
            message.key.notification_type.0, message.key.id.0, message.version.0
        );
        let mut texts = Vec::new();
        let mut save = |part: &Part, stem: String| {
            let mut view = views::part(part);
            let Some((content_type, data)) = part.content_type().zip(part.data()) else {
                texts.push(format!("at {}", part.uri().unwrap_or_default()));
                return Ok(view);
            };
            let mut text = format!("{content_type} {} bytes", data.len());
            if let Some(path) = self
                .folder
                .as_ref()
                .map(|folder| folder.join(format!("{stem}.{}", names::extension(content_type))))
            {
                files::replace(&path, data, false)?;
                text += &format!(" in {}", path.display());
                view["path"] = path.to_string_lossy().into();
            }
            texts.push(text);
            anyhow::Ok(view)
        };
        let payload = message.payload.as_ref().map(|part| save(part, stem.clone())).transpose()?;
        let media = (1..)
            .zip(&message.media)
            .map(|(n, part)| save(part, format!("{stem}.media-{n}")))
            .collect::<Result<Vec<_>>>()?;
        let fields = json!({ "payload": payload, "media": media, "filters": &message.filters[..], "references": message.references });
        Ok((views::pruned(fields), texts.join(", ")))
    }
}

fn unwrapped(text: &str) -> String {
    Vec::from_iter(text.split_whitespace()).join(" ")
}

fn discarded(
    Discard { notification_type, id, version, location, error, .. }: &Discard,
) -> (Value, String) {
    let fields = json!({ "type": notification_type, "id": id, "version": version, "location": location, "reason": error.to_string() });
    let name = match (notification_type, id) {
        (Some(notification_type), Some(id)) => format!("{}/{}", notification_type.0, id.0),
        _ => location.clone().unwrap_or_else(|| "-".to_owned()),
    };
    (views::pruned(fields), format!("{name}  {error}"))
}

fn log(kind: &EventKind) {
    match kind {
        EventKind::Join(group) => tracing::info!("joined {group}"),
        EventKind::Leave(group) => tracing::info!("left {group}"),
        EventKind::Warning(departure) => tracing::warn!("{departure}"),
        EventKind::Smartcard(message) => tracing::info!("{} is for the smartcard", message.key),
        EventKind::Discovered(Discovery::EsgUpdate) => {
            tracing::info!("the ESG has changed, and is read again")
        }
        other => tracing::debug!("{other:?}"),
    }
}
