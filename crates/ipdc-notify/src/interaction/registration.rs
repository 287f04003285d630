use ipdc_wire::xml::{Element, Writer};
use ipdc_wire::{FormatError, ParseContext};

use crate::{MediaType, NAMESPACE, NotificationType};

const ADDRESS_TYPES: [&str; 6] = ["MSISDN", "IMSI", "URI", "IMPI", "MIN", "username"];

/// Names a registration. Whoever knows it can end it, so a server draws it at random.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct RegistrationId(pub u32);

/// How a terminal wants its notifications.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeliveryMode {
    /// Pushed lists, of which it then fetches what it wants.
    Lists,
    /// Pushed messages or lists, as the server sees fit.
    Mixed,
    /// Pushed messages.
    Messages,
    /// It asks.
    Poll,
}

impl DeliveryMode {
    /// Its name on the wire.
    pub const fn name(self) -> &'static str {
        ["Push Message List", "Mixed", "Push Messages", "Poll"][self as usize]
    }

    /// The mode with this name, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        [Self::Lists, Self::Mixed, Self::Messages, Self::Poll]
            .into_iter()
            .find(|each| each.name().eq_ignore_ascii_case(name.trim()))
    }
}

/// What a terminal registers for.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Registration {
    /// How.
    pub mode: DeliveryMode,
    /// The kind of its address: `MSISDN`, `IMSI`, `URI`, `IMPI`, `MIN` or `username`.
    pub address_type: &'static str,
    /// Its address.
    pub address: String,
    /// The kind and value of its device ID.
    pub device: Option<(String, String)>,
    /// The only type that it wants.
    pub notification_type: Option<NotificationType>,
    /// The ESG service that it wants.
    pub service: Option<String>,
}

impl Registration {
    /// A terminal whose address is a phone number if it begins with `+`, and otherwise a URI.
    pub fn new(mode: DeliveryMode, address: impl Into<String>) -> Self {
        let address = address.into();
        let address_type = if address.starts_with('+') { "MSISDN" } else { "URI" };
        Self { mode, address_type, address, device: None, notification_type: None, service: None }
    }
}

/// The body of a POST to a registration URL (6.2.3.2.1).
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RegistrationRequest {
    /// `RegistrationRequest`.
    Register(Registration),
    /// `DeregistrationRequest`.
    Deregister(RegistrationId),
}

impl RegistrationRequest {
    /// Its media type.
    pub const MEDIA_TYPE: MediaType =
        MediaType::known("application/vnd.dvb.notif-ia-registration-request+xml");

    /// Reads it.
    ///
    /// # Errors
    /// If it is neither request, or lacks or garbles a field.
    pub fn parse(bytes: &[u8], context: &mut ParseContext) -> Result<Self, FormatError> {
        let root = Element::parse(bytes, context)?;
        match root.name() {
            "DeregistrationRequest" => {
                return Ok(Self::Deregister(RegistrationId(
                    root.required_number("RegistrationID")?,
                )));
            }
            "RegistrationRequest" => {}
            other => {
                return Err(FormatError::bad_value(
                    "root element",
                    other,
                    "RegistrationRequest or DeregistrationRequest",
                ));
            }
        }
        let (mode, address) =
            (root.required("DeliveryMode")?, root.required_text("DeviceAddress")?.to_owned());
        let kind = root.child("DeviceAddress").map_or(Ok(""), |each| each.required("Type"))?;
        let device = root.child("DeviceID").map(|each| {
            each.required("Type").map(|kind| (kind.to_owned(), each.text().to_owned()))
        });
        Ok(Self::Register(Registration {
            mode: DeliveryMode::from_name(mode).ok_or_else(|| {
                FormatError::bad_value("DeliveryMode", mode, "a mode of 6.2.3.2.1")
            })?,
            address_type: ADDRESS_TYPES
                .into_iter()
                .find(|each| each.eq_ignore_ascii_case(kind.trim()))
                .ok_or_else(|| {
                    FormatError::bad_value("DeviceAddress Type", kind, "a type of 6.2.3.2.1")
                })?,
            address,
            device: device.transpose()?,
            notification_type: root.number("NotificationType")?.map(NotificationType),
            service: root.attribute("ESGService").map(|each| each.trim().to_owned()),
        }))
    }

    /// Writes it.
    pub fn emit(&self) -> String {
        let mut xml = Writer::document();
        match self {
            Self::Deregister(id) => {
                _ = xml
                    .start("DeregistrationRequest")
                    .attribute("xmlns", NAMESPACE)
                    .number("RegistrationID", id.0)
            }
            Self::Register(registration) => {
                xml.start("RegistrationRequest")
                    .attribute("xmlns", NAMESPACE)
                    .attribute("DeliveryMode", registration.mode.name());
                xml.optional_number(
                    "NotificationType",
                    registration.notification_type.map(|each| each.0),
                );
                xml.optional("ESGService", registration.service.as_deref());
                xml.start("DeviceAddress")
                    .attribute("Type", registration.address_type)
                    .text(&registration.address)
                    .end();
                if let Some((kind, id)) = &registration.device {
                    xml.start("DeviceID").attribute("Type", kind).text(id);
                }
            }
        }
        xml.finish()
    }
}

/// The body of a successful answer (6.2.3.2.2).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum RegistrationResponse {
    /// `RegistrationResponse`.
    #[non_exhaustive]
    Registered {
        /// The registration.
        id: RegistrationId,
        /// When it ends, in NTP seconds like every other time of 6.2.3.
        expiry: Option<u32>,
        /// Where to fetch messages and lists.
        access_url: String,
    },
    /// `DeregistrationResponse`.
    Deregistered(RegistrationId),
}

impl RegistrationResponse {
    /// The answer to a registration, with its `expiry` in NTP seconds.
    pub fn registered(
        id: RegistrationId,
        expiry: Option<u32>,
        access_url: impl Into<String>,
    ) -> Self {
        Self::Registered { id, expiry, access_url: access_url.into() }
    }
    /// Its media type.
    pub const MEDIA_TYPE: MediaType =
        MediaType::known("application/vnd.dvb.notif-ia-registration-response+xml");

    /// Reads it.
    ///
    /// # Errors
    /// If it is neither response, or lacks or garbles a field.
    pub fn parse(bytes: &[u8], context: &mut ParseContext) -> Result<Self, FormatError> {
        let root = Element::parse(bytes, context)?;
        let id = RegistrationId(root.required_number("RegistrationID")?);
        match root.name() {
            "DeregistrationResponse" => Ok(Self::Deregistered(id)),
            "RegistrationResponse" => Ok(Self::Registered {
                id,
                expiry: root.number("ExpiryTime")?,
                access_url: root.required("AccessURL")?.to_owned(),
            }),
            other => Err(FormatError::bad_value(
                "root element",
                other,
                "RegistrationResponse or DeregistrationResponse",
            )),
        }
    }

    /// Writes it.
    pub fn emit(&self) -> String {
        let mut xml = Writer::document();
        match self {
            Self::Deregistered(id) => xml
                .start("DeregistrationResponse")
                .attribute("xmlns", NAMESPACE)
                .number("RegistrationID", id.0),
            Self::Registered { id, expiry, access_url } => {
                xml.start("RegistrationResponse")
                    .attribute("xmlns", NAMESPACE)
                    .number("RegistrationID", id.0);
                xml.optional_number("ExpiryTime", *expiry).attribute("AccessURL", access_url)
            }
        };
        xml.finish()
    }
}
