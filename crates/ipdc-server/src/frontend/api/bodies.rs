//! From the query and the body of a request to the changes that it asks for.

use std::collections::BTreeMap;

use bytes::Bytes;
use ipdc_headend::cap::{self, Alert, Wrapper, WrapperKind};
use ipdc_headend::plan::Change;
use ipdc_headend::{Action, Draft, Inherited, MessageKey, Part};
use ipdc_wire::{FormatError, ParseContext, text, xml};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use utoipa::IntoParams;

use crate::frontend::http::{Answer, Problem};
use crate::model::new_message::NewMessage;

#[derive(Debug, Clone, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct AlertOptions {
    /// Launches now a CAP alert that would be refused, or a message with nothing to show.
    force: Option<bool>,
    /// The channel of a new CAP alert.
    channel: Option<String>,
    /// Publishes it as a drill, which only the handsets that ask for drills show. A CAP alert must be an Exercise or a Test.
    drill: Option<bool>,
    /// Refuses a CAP Update unless an alert that it names is still running, so that it brings back none that has ended.
    follow_up: Option<bool>,
}

impl AlertOptions {
    fn apply_to(&self, change: Change) -> Change {
        change.force(self.force == Some(true)).drill(self.drill == Some(true))
    }

    fn change_of(&self, alert: Alert, bytes: Bytes) -> Change {
        let mut change = self.apply_to(Change::alert(alert, bytes));
        if self.follow_up == Some(true) {
            change = change.only_following_up();
        }
        match &self.channel {
            Some(name) => change.default_channel(name),
            None => change,
        }
    }
}

/// What a request's method, path and query ask for. A request for approval stores this as JSON, so a
/// change must keep reading what was written before.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "route", rename_all = "lowercase")]
pub(super) enum Route {
    Publish(AlertOptions),
    /// A change of the message with this type and ID, with the name of its action if the route has one.
    Change {
        key: (u16, u16),
        action: Option<String>,
    },
}

/// What a body holds.
pub(super) enum Content {
    Change(Change),
    /// The alerts of a feed or an envelope in the order to publish them, and what was wrong with the other entries.
    Wrapped(Vec<WrappedAlert>, Vec<FormatError>),
}

pub(super) struct WrappedAlert {
    pub(super) name: String,
    pub(super) change: Change,
    pub(super) bytes: Bytes,
}

impl Route {
    pub(super) fn change(key: MessageKey, action: Option<Action>) -> Self {
        let action = action.map(|action| action.name().to_owned());
        Self::Change { key: (key.notification_type.0, key.id.0), action }
    }

    pub(super) fn read(&self, body: &Bytes, context: &mut ParseContext) -> Answer<Content> {
        match self {
            Self::Publish(options) => content_of(body, context, options),
            Self::Change { key, action } => {
                change_of(*key, action.clone(), parse_message(body, context)?).map(Content::Change)
            }
        }
    }
}

fn change_of(key: (u16, u16), action: Option<String>, mut message: NewMessage) -> Answer<Change> {
    if (*message.notification_type.get_or_insert(key.0), *message.id.get_or_insert(key.1)) != key {
        return Err(FormatError::new("type and id", "differ from those of the path").into());
    }
    message.action = action.or(message.action);
    let says_action = message.action.is_some() || message.launch_at.is_some();
    let change = Change::message(draft_of(message)?);
    Ok(if says_action { change.of_existing() } else { change.keeping_state() })
}

/// No body stands for `{}`.
fn parse_message(body: &[u8], context: &mut ParseContext) -> Answer<NewMessage> {
    let json = text::decode(body, context).map_err(Problem::bad_request)?;
    let json = if json.trim().is_empty() { "{}" } else { &json };
    let mut message: NewMessage = serde_json::from_str(json).map_err(|error| {
        Problem::bad_request(format!(
            "JSON: {error}; the body must be a message in JSON, or a CAP alert"
        ))
    })?;
    if message.filters.is_empty() && json.contains("\"filters\"") && clears_filters(json) {
        message.clear.push(Inherited::Filters.name().to_owned());
    }
    Ok(message)
}

/// Whether `"filters": []` is meant: it stands alone, or beside a payload in a body without nulls.
/// A client that writes out every field, set or not, means nothing by it.
fn clears_filters(json: &str) -> bool {
    let members: BTreeMap<String, Option<IgnoredAny>> =
        serde_json::from_str(json).unwrap_or_default();
    members.contains_key("filters")
        && members.values().all(Option::is_some)
        && (members.len() == 1 || members.contains_key("payload"))
}

fn draft_of(message: NewMessage) -> Answer<Draft> {
    let is_typed = message.payload.as_ref().is_some_and(|payload| payload.content_type.is_some());
    let draft = Draft::try_from(message)?;
    let payload = draft
        .payload
        .as_ref()
        .and_then(Part::data)
        .filter(|data| !is_typed && Alert::recognises(data));
    let Some(data) = payload.filter(|_| draft.action.loads()) else { return Ok(draft) };
    let cause = match Alert::parse(data, &mut ParseContext::default()) {
        Ok(alert) if alert.message_type == "cancel" => {
            "is a CAP Cancel, which launches nothing".to_owned()
        }
        Ok(alert) if alert.status != "actual" && !draft.is_drill => {
            "is a CAP alert that is not Actual".to_owned()
        }
        Ok(_) => return Ok(draft),
        Err(error) => format!("is a damaged CAP alert ({error})"),
    };
    Err(FormatError::new("payload", cause + "; post an alert as the body itself").into())
}

/// A CAP alert or a wrapper is told by its content.
fn content_of(body: &Bytes, context: &mut ParseContext, options: &AlertOptions) -> Answer<Content> {
    let is_json = body.trim_ascii_start().starts_with(b"{");
    if !is_json && WrapperKind::of(body).is_some() {
        let (mut alerts, mut faults) = (Vec::new(), Vec::new());
        for entry in Wrapper::parse(body, context)?.alerts(context) {
            match entry {
                Ok(alert) => alerts.push(alert),
                Err(error) => faults.push(error),
            }
        }
        cap::check_forcing(alerts.len(), options.force == Some(true))?;
        let alerts = cap::in_order(alerts).into_iter().map(|(alert, bytes)| WrappedAlert {
            name: alert.name.clone(),
            change: options.change_of(alert, bytes.clone()),
            bytes,
        });
        return Ok(Content::Wrapped(alerts.collect(), faults));
    }
    if let Some(root) = xml::root_name(body) {
        if root != "alert" {
            let cause = "is XML but no CAP alert; send it as the payload of a message in JSON";
            return Err(FormatError::new("body", cause).into());
        }
        return Ok(Content::Change(options.change_of(Alert::parse(body, context)?, body.clone())));
    }
    let draft = draft_of(parse_message(body, context)?)?;
    if draft.id.is_none() && (draft.payload.is_none() || !draft.action.loads()) {
        return Err(FormatError::new(
            "message",
            "needs a payload to launch or fetch, or else an id",
        )
        .into());
    }
    Ok(Content::Change(options.apply_to(Change::message(draft))))
}
