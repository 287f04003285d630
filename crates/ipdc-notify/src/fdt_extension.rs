use ipdc_wire::xml::{Scanner, Writer, number};
use ipdc_wire::{FormatError, ParseContext};

use crate::{Description, FilterList, Message, NotificationType};

const CLAUSE: &str = "TS 102 832 6.2.1.1";

/// What an FDT's `File` element says of the notifications in its object (6.2.1.1).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum FdtExtension {
    /// `NotificationMessageDescription`: one message, or a part of one.
    Message(Description),
    /// `NotificationAggregateDescription`.
    Aggregate(AggregateDescription),
}

/// What an FDT says of an aggregate.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct AggregateDescription {
    /// The type of all its messages, if they have one type.
    pub notification_type: Option<NotificationType>,
    /// The filter elements that are common to them (6.4.3).
    pub filters: FilterList,
    /// All its messages, or none.
    pub messages: Vec<Description>,
    /// The types whose init container it holds.
    pub init_containers: Vec<NotificationType>,
}

impl AggregateDescription {
    /// Describes an aggregate in full, but for timing, which no filtering needs.
    pub fn of(messages: &[&Message], init_containers: Vec<NotificationType>) -> Self {
        let mut types = messages.iter().map(|message| message.key.notification_type);
        let notification_type = types.next().filter(|&first| types.all(|each| each == first));
        // Filter IDs mean something only within a type.
        let lists =
            messages.iter().filter(|_| notification_type.is_some()).map(|message| &message.filters);
        let describe = |message: &&Message| Description {
            timing: Default::default(),
            ..message.description()
        };
        let (filters, messages) =
            (FilterList::common(lists), messages.iter().map(describe).collect());
        Self { notification_type, filters, messages, init_containers }
    }
}

impl FdtExtension {
    /// The namespace declaration that [`emit`](Self::emit) relies on the FDT to make.
    pub const NAMESPACE: (&str, &str) = ("xmlns:n", "urn:dvb:ipdc:notif:FDText:2008");
    /// The namespace of an IP Datacast FDT itself.
    pub const FDT_NAMESPACE: &str = "urn:dvb:ipdc:cdp:flute:fdt:2005";

    /// Reads the content of a `File` element, under any prefix. `None` if it has no description.
    ///
    /// # Errors
    /// If the description is malformed, or lists more messages than the limit. A bad value in one
    /// message of an aggregate is noted in `context`, and costs no other.
    pub fn parse(xml: &str, context: &mut ParseContext) -> Result<Option<Self>, FormatError> {
        let mut scanner = Scanner::new(xml, context.limits().nesting);
        while let Some(name) = scanner.next_child()? {
            match name {
                "NotificationMessageDescription" => {
                    return Ok(Some(Self::Message(message(&mut scanner, context)??)));
                }
                "NotificationAggregateDescription" => {
                    return Ok(Some(Self::Aggregate(aggregate(&mut scanner, context)?)));
                }
                _ => drop(scanner.skip()?),
            }
        }
        Ok(None)
    }

    /// The content of a `File` element.
    pub fn emit(&self) -> String {
        let mut xml = Writer::appending(String::with_capacity(256));
        match self {
            Self::Message(description) => {
                write_message(description, "n:NotificationMessageDescription", &mut xml)
            }
            Self::Aggregate(aggregate) => {
                xml.start("n:NotificationAggregateDescription").optional_number(
                    "NotificationType",
                    aggregate.notification_type.map(|each| each.0),
                );
                if !aggregate.filters.is_empty() {
                    xml.leaf("n:FilterElementList", &aggregate.filters.emit_base64());
                }
                for description in &aggregate.messages {
                    write_message(description, "n:NotificationMessageDescription", &mut xml);
                }
                for notification_type in &aggregate.init_containers {
                    xml.start("n:NICDescription")
                        .number("NotificationType", notification_type.0)
                        .end();
                }
            }
        }
        xml.finish()
    }
}

pub(crate) fn write_message(description: &Description, name: &'static str, xml: &mut Writer) {
    description.write_attributes(xml.start(name));
    description.write_children(xml, ["n:TimingInformation", "n:FilterElementList"]);
    xml.end();
}

/// The outer error is of XML that cannot be read on. The inner one is of a value, and leaves the
/// scanner behind the element.
fn message(
    scanner: &mut Scanner<'_>,
    context: &mut ParseContext,
) -> Result<Result<Description, FormatError>, FormatError> {
    let (mut description, mut outcome) = (Description::default(), Ok(()));
    while let Some((name, value)) = scanner.next_attribute()? {
        outcome = outcome.and(description.read(name, &value));
    }
    while let Some(child) = scanner.next_child()? {
        if child == "FilterElementList" {
            description.filters = FilterList::parse_base64(&scanner.text()?, context);
            continue;
        }
        while let Some((name, value)) =
            scanner.next_attribute()?.filter(|_| child == "TimingInformation")
        {
            outcome = outcome.and(description.timing.read(name, &value, context));
        }
        scanner.skip()?;
    }
    Ok(outcome.map(|()| description))
}

fn aggregate(
    scanner: &mut Scanner<'_>,
    context: &mut ParseContext,
) -> Result<AggregateDescription, FormatError> {
    let mut aggregate = AggregateDescription {
        notification_type: notification_type(scanner, context)?,
        ..Default::default()
    };
    let limit = context.limits().aggregate_messages;
    while let Some(child) = scanner.next_child()? {
        match child {
            "FilterElementList" => {
                aggregate.filters = FilterList::parse_base64(&scanner.text()?, context)
            }
            "NotificationMessageDescription" if aggregate.messages.len() >= limit => {
                return Err(FormatError::over_limit("aggregate", "aggregate_messages", limit));
            }
            "NotificationMessageDescription" => {
                // It stays on the list as a message of which nothing is known, which rules out nothing.
                let mut description = message(scanner, context)?.unwrap_or_else(|error| {
                    context.depart(CLAUSE, format!("a message's description is ignored: {error}"));
                    Description::default()
                });
                description.notification_type =
                    description.notification_type.or(aggregate.notification_type);
                aggregate.messages.push(description);
            }
            "NICDescription" => {
                aggregate.init_containers.extend(notification_type(scanner, context)?);
                scanner.skip()?;
            }
            _ => drop(scanner.skip()?),
        }
    }
    Ok(aggregate)
}

fn notification_type(
    scanner: &mut Scanner<'_>,
    context: &mut ParseContext,
) -> Result<Option<NotificationType>, FormatError> {
    while let Some((name, value)) = scanner.next_attribute()? {
        if name == "NotificationType" {
            match number(name, &value) {
                Ok(number) => return Ok(Some(NotificationType(number))),
                Err(error) => context.depart(CLAUSE, format!("a type is ignored: {error}")),
            }
        }
    }
    Ok(None)
}
