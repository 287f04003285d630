use bytes::Bytes;
use ipdc_notify::MediaType;
use ipdc_notify::mime::{Entity, Multipart};
use ipdc_wire::xml::{self, Element};
use ipdc_wire::{FormatError, ParseContext, Timestamp, text};

use super::{Code, Method, Priority, Status, Version};
use crate::Push;

/// The longest push ID, address or URL.
const MAX_VALUE: usize = 900;

/// Each element of a request, its attributes, and the elements that may stand in it.
#[rustfmt::skip]
const GRAMMAR: [(&str, &[&str], &[&str]); 7] = [
    ("pap", &["product-name"], &["push-message", "cancel-message", "statusquery-message", "ccq-message"]),
    ("push-message",
        &["push-id", "replace-push-id", "replace-method", "deliver-before-timestamp", "deliver-after-timestamp",
          "source-reference", "ppg-notify-requested-to", "progress-notes-requested"],
        &["address", "quality-of-service"]),
    ("cancel-message", &["push-id"], &["address"]),
    ("statusquery-message", &["push-id"], &["address"]),
    ("ccq-message", &["query-id", "app-id"], &["address"]),
    ("address", &["address-value"], &[]),
    ("quality-of-service", &["priority", "delivery-method", "network", "network-required", "bearer", "bearer-required"], &[]),
];

/// What an initiator asks.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    /// Its version.
    pub version: Version,
    /// Its `push-id` or `query-id`.
    pub id: String,
    /// As the initiator wrote them, which is how every answer must give them.
    pub addresses: Vec<String>,
    /// What is to be done.
    pub operation: Operation,
}

/// What a [`Request`] asks for.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation {
    /// `push-message`, or why that is refused.
    Submit(Result<Box<Submission>, Status>),
    /// `cancel-message`.
    Cancel,
    /// `statusquery-message`.
    QueryStatus,
    /// `ccq-message`.
    QueryCapabilities,
}

/// A push, and how it is to be delivered.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Submission {
    /// The content entity. Nothing of the HTTP request around it is part of it.
    pub push: Push,
    /// The push that it replaces.
    pub replaces: Option<(String, Replacement)>,
    /// `deliver-after-timestamp`.
    pub after: Option<Timestamp>,
    /// `deliver-before-timestamp`.
    pub before: Option<Timestamp>,
    /// `ppg-notify-requested-to`.
    pub notify: Option<String>,
    /// Its priority.
    pub priority: Priority,
    /// Its delivery method.
    pub method: Method,
    /// The network, if it is required.
    pub network: Option<String>,
    /// The bearer, if it is required.
    pub bearer: Option<String>,
}

/// `replace-method`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Replacement {
    /// The new push goes to all its addresses.
    All,
    /// Only to those for which the old one was still pending.
    PendingOnly,
}

impl Request {
    /// Reads the body of a POST. No DTD is fetched; the checks of PAP's own are built in.
    ///
    /// # Errors
    /// If it is too broken to be answered but by `badmessage-response`.
    pub fn parse(
        body: &Bytes,
        content_type: &MediaType,
        context: &mut ParseContext,
    ) -> Result<Self, Status> {
        let entities = match xml::root_name(body) {
            Some(_) => Vec::new(),
            None => Multipart::parse(body, content_type, ("entities", 3), context)?.entities,
        };
        let control = entities.first().map_or(body, |entity| &entity.data);
        let (version, root) = (
            version(&text::decode(control, context)?)?,
            Element::parse_root(control, "pap", context)?,
        );
        let [message] = root.children() else {
            return Err(FormatError::new("pap", "needs exactly one element").into());
        };
        let addresses = message
            .children_named("address")
            .map(|address| address.required("address-value").map(str::to_owned));
        let (addresses, id) =
            (addresses.collect::<Result<Vec<_>, _>>(), message.required("push-id"));
        let (id, operation) = match message.name() {
            "push-message" => {
                (id?, Operation::Submit(submission(&root, entities.get(1..).unwrap_or_default())))
            }
            "cancel-message" => (id?, Operation::Cancel),
            "statusquery-message" => (id?, Operation::QueryStatus),
            _ => (message.attribute("query-id").unwrap_or_default(), Operation::QueryCapabilities),
        };
        if !matches!(operation, Operation::Submit(_)) {
            validate(&root)?;
        }
        Ok(Self { version, id: id.to_owned(), addresses: addresses?, operation })
    }
}

fn version(control: &str) -> Result<Version, Status> {
    let prolog = control.split("<pap").next().unwrap_or_default();
    match prolog
        .split_once("//DTD PAP")
        .and_then(|(_, rest)| rest.split("//").next())
        .map(str::trim)
    {
        Some("" | "1.0") => Ok(Version::One),
        Some(other) if !other.starts_with("2.") => {
            Err(Code::VERSION_NOT_SUPPORTED.because("the versions here are 1.0 and 2.x"))
        }
        _ => Ok(Version::Two),
    }
}

fn validate(element: &Element) -> Result<(), FormatError> {
    let (attributes, children) = GRAMMAR
        .iter()
        .find(|(name, ..)| *name == element.name())
        .map(|&(_, attributes, children)| (attributes, children))
        .unwrap_or_default();
    let invalid = |name: &str, cause: &str| {
        Err(FormatError::new(text::excerpt(name), cause.to_owned()).on_line(element.line()))
    };
    for (name, value) in element.attributes() {
        if !attributes.contains(&name) {
            return invalid(name, &format!("is no attribute of {}", element.name()));
        }
        if value.len() > MAX_VALUE || value.contains(char::is_control) {
            return invalid(name, "is over 900 bytes, or has a control character");
        }
    }
    match element.children().iter().find(|child| !children.contains(&child.name())) {
        Some(child) => invalid(child.name(), &format!("may not stand in {}", element.name())),
        None => element.children().iter().try_for_each(validate),
    }
}

fn choice<T>(
    element: Option<&Element>,
    name: &'static str,
    read: impl Fn(&str) -> Option<T>,
) -> Result<Option<T>, FormatError> {
    let value = element.and_then(|element| element.attribute(name));
    value
        .map(|value| {
            read(&value.to_ascii_lowercase())
                .ok_or_else(|| FormatError::bad_value(name, value, "a value that PAP allows"))
        })
        .transpose()
}

fn submission(root: &Element, entities: &[Entity]) -> Result<Box<Submission>, Status> {
    validate(root)?;
    let message = root.child("push-message");
    let (attribute, quality) = (
        |name| message?.attribute(name).map(str::to_owned),
        message.and_then(|message| message.child("quality-of-service")),
    );
    let content = match entities {
        _ if message.and_then(|message| message.child("address")).is_none() => {
            return Err(FormatError::missing("address").into());
        }
        [] => return Err(FormatError::missing("content entity").into()),
        [content] => content,
        _ => {
            return Err(Code::CAPABILITY_MATCHING_NOT_SUPPORTED
                .because("a capabilities entity is not matched"));
        }
    };
    let flag = |element, name| choice(element, name, |value| value.parse::<bool>().ok());
    let required = |name, flag_name| {
        flag(quality, flag_name).map(|is| {
            quality
                .and_then(|each| each.attribute(name))
                .filter(|_| is == Some(true))
                .map(str::to_owned)
        })
    };
    let time = |name| choice(message, name, |value| value.parse::<Timestamp>().ok());
    let replacement = choice(message, "replace-method", |value| match value {
        "all" => Some(Replacement::All),
        "pending-only" => Some(Replacement::PendingOnly),
        _ => None,
    })?;
    flag(message, "progress-notes-requested")?;
    Ok(Box::new(Submission {
        push: Push::from_entity(content.headers.clone(), content.data.clone())?,
        replaces: attribute("replace-push-id")
            .map(|id| (id, replacement.unwrap_or(Replacement::All))),
        after: time("deliver-after-timestamp")?,
        before: time("deliver-before-timestamp")?,
        notify: attribute("ppg-notify-requested-to"),
        priority: choice(quality, "priority", Priority::from_name)?.unwrap_or(Priority::Medium),
        method: choice(quality, "delivery-method", Method::from_name)?
            .unwrap_or(Method::NotSpecified),
        network: required("network", "network-required")?,
        bearer: required("bearer", "bearer-required")?,
    }))
}
