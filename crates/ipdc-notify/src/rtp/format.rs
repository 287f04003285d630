//! The payload format header (6.2.2.2) and its extensions (6.2.2.3).
//!
//! The order of the fixed fields is that of the clause's prose; figure 11 was not at hand.

use ipdc_wire::{FormatError, ParseContext};

use crate::{
    Action, Description, FilterList, LaunchTime, MediaType, MessageKey, Millis, Timing, Version,
};

pub(super) const FIXED_LEN: usize = 8;

const FILTER_ELEMENT_LIST: u8 = 1;
const PAYLOAD_ID: u8 = 2;
const LAUNCH_TIME: u8 = 3;
const ACTIVE_TIME: u8 = 4;
const LIFE_TIME: u8 = 5;

/// NPF: what the payload is (table 5).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum PayloadFormat {
    /// Nothing: the header says it all.
    ActionOnly = 1,
    /// The generic part.
    Generic = 2,
    /// A container whose media objects are on FLUTE.
    ExternalMedia = 3,
    /// A container with the whole message.
    Complete = 4,
    /// An aggregate.
    Aggregate = 5,
    /// An init container.
    Init = 6,
}

impl PayloadFormat {
    fn from_code(code: u8) -> Option<Self> {
        use PayloadFormat::*;
        [ActionOnly, Generic, ExternalMedia, Complete, Aggregate, Init]
            .into_iter()
            .find(|&each| each as u8 == code)
    }

    /// The media type that the same payload has on FLUTE.
    pub const fn media_type(self) -> Option<MediaType> {
        match self {
            Self::ActionOnly => None,
            Self::Generic => Some(MediaType::GENERIC),
            Self::ExternalMedia | Self::Complete | Self::Aggregate => Some(MediaType::CONTAINER),
            Self::Init => Some(MediaType::INIT),
        }
    }
}

/// T: a packet's place in its message (table 11).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Position {
    /// The whole message.
    Single = 0,
    /// The first fragment.
    Start = 1,
    /// One in between.
    Middle = 2,
    /// The last.
    End = 3,
}

impl Position {
    /// From the byte that holds T. `None` if it is reserved.
    #[inline]
    pub(super) fn from_byte(byte: u8) -> Option<Self> {
        [Self::Single, Self::Start, Self::Middle, Self::End].get(usize::from(byte & 0x0F)).copied()
    }
}

/// `NotificationPayloadID`: names a payload in the related FLUTE session.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct PayloadId(pub u16);

impl PayloadId {
    /// The payload's `Content-Location`.
    pub fn location(self) -> String {
        format!("dvb-ipdc_Notification_payload_{}", self.0)
    }
}

/// The payload format header with its extensions.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PayloadHeader {
    /// NT and ID.
    pub key: MessageKey,
    /// VN.
    pub version: Version,
    /// ACT.
    pub action: Action,
    /// NPF.
    pub format: PayloadFormat,
    /// C: whether the payload was compressed before it was fragmented.
    pub compressed: bool,
    /// T.
    pub position: Position,
    /// Extension 1. A list of more than 85 elements does not fit, and is not written.
    pub filters: FilterList,
    /// Extension 2.
    pub payload_id: Option<PayloadId>,
    /// Extensions 3, 4 and 5.
    pub timing: Timing,
}

impl PayloadHeader {
    /// The most filter elements that an extension holds.
    pub const MAX_FILTERS: usize = 255 / 3;

    /// A launch without extensions.
    pub fn new(key: MessageKey, version: Version, format: PayloadFormat) -> Self {
        Self {
            key,
            version,
            action: Action::Launch,
            format,
            compressed: false,
            position: Position::Single,
            filters: FilterList::default(),
            payload_id: None,
            timing: Timing::default(),
        }
    }

    /// Reads it from the start of an RTP payload, and returns what follows.
    ///
    /// # Errors
    /// If it is cut off or has a reserved action, format or packet type.
    pub fn parse<'a>(
        bytes: &'a [u8],
        context: &mut ParseContext,
    ) -> Result<(Self, &'a [u8]), FormatError> {
        let (&[t0, t1, i0, i1, version, a, b, _], extensions, payload) = split(bytes)?;
        let reserved = |field, code: u8| FormatError::new(field, format!("{code} is reserved"));
        let npf = (a & 0x0F) << 1 | b >> 7;
        let key = MessageKey::new(u16::from_be_bytes([t0, t1]), u16::from_be_bytes([i0, i1]));
        let mut header = Self {
            action: Action::from_code(a >> 4)?,
            compressed: b & 0x10 != 0,
            position: Position::from_byte(b)
                .ok_or_else(|| reserved("RTP packet type", b & 0x0F))?,
            ..Self::new(
                key,
                Version(version),
                PayloadFormat::from_code(npf).ok_or_else(|| reserved("NPF", npf))?,
            )
        };
        header.read_extensions(extensions, context)?;
        let is_zero = key.id.0 == 0 && header.action == Action::Launch;
        match header.format {
            PayloadFormat::Aggregate if !is_zero || version != 0 => {
                context.depart("TS 102 832 6.2.2.2", "ID, VN and ACT are not zero with NPF 5");
            }
            PayloadFormat::Init if !is_zero => {
                context.depart("TS 102 832 6.2.2.2", "ID and ACT are not zero with NPF 6")
            }
            _ => {}
        }
        Ok((header, payload))
    }

    fn read_extensions(
        &mut self,
        mut rest: &[u8],
        context: &mut ParseContext,
    ) -> Result<(), FormatError> {
        // The clause has no rule for padding. No extension has type 0, so zeros are passed over.
        while let Some(start) = rest.iter().position(|&byte| byte != 0) {
            let kind = rest[start];
            let content = rest
                .get(start + 1)
                .and_then(|&length| rest[start + 2..].split_at_checked(length.into()));
            let (content, after) =
                content.ok_or_else(|| FormatError::new("EHL", "overruns the header"))?;
            let wrong_length =
                |_| FormatError::new("EHL", format!("is wrong for extension {kind}"));
            let word = || content.try_into().map(u32::from_be_bytes).map_err(wrong_length);
            match kind {
                FILTER_ELEMENT_LIST => self.filters = FilterList::parse(content, context),
                PAYLOAD_ID => {
                    self.payload_id = Some(PayloadId(u16::from_be_bytes(
                        content.try_into().map_err(wrong_length)?,
                    )))
                }
                LAUNCH_TIME => self.timing.launch_time = Some(LaunchTime(word()?)),
                ACTIVE_TIME => self.timing.active_time = Some(Millis(word()?)),
                LIFE_TIME => self.timing.life_time = Some(Millis(word()?)),
                _ => {}
            }
            rest = after;
        }
        Ok(())
    }

    /// Writes it, with its extensions back to back and zeros up to a whole word.
    pub fn emit(&self) -> Vec<u8> {
        let npf = self.format as u8;
        let mut out = Vec::with_capacity(32);
        out.extend(
            [self.key.notification_type.0, self.key.id.0].map(u16::to_be_bytes).as_flattened(),
        );
        let flags = npf << 7 | u8::from(self.compressed) << 4 | self.position as u8;
        out.extend([self.version.0, self.action.code() << 4 | npf >> 1, flags, 0]);
        let Timing { launch_time, active_time, life_time } = self.timing;
        for (kind, content) in [
            (
                FILTER_ELEMENT_LIST,
                (1..=Self::MAX_FILTERS).contains(&self.filters.len()).then(|| self.filters.emit()),
            ),
            (PAYLOAD_ID, self.payload_id.map(|id| id.0.to_be_bytes().to_vec())),
            (LAUNCH_TIME, launch_time.map(|time| time.0.to_be_bytes().to_vec())),
            (ACTIVE_TIME, active_time.map(|time| time.0.to_be_bytes().to_vec())),
            (LIFE_TIME, life_time.map(|time| time.0.to_be_bytes().to_vec())),
        ] {
            if let Some(content) = content {
                out.extend([kind, content.len() as u8].into_iter().chain(content));
            }
        }
        out.resize(out.len().next_multiple_of(4), 0);
        out[FIXED_LEN - 1] = (out.len() / 4) as u8;
        out
    }

    /// What it says of the message. For an aggregate that is what its messages have in common.
    pub fn description(&self) -> Description {
        let notification_type = Some(self.key.notification_type);
        match self.format {
            PayloadFormat::Aggregate | PayloadFormat::Init => Description {
                notification_type: notification_type.filter(|each| each.0 != 0),
                timing: self.timing,
                ..Description::default()
            },
            _ => Description {
                notification_type,
                id: Some(self.key.id),
                version: Some(self.version),
                action: Some(self.action),
                timing: self.timing,
                filters: self.filters.clone(),
                ..Description::default()
            },
        }
    }
}

/// The fixed header, the extensions and the payload.
#[inline]
#[expect(clippy::type_complexity, reason = "three slices of one packet")]
pub(super) fn split(bytes: &[u8]) -> Result<(&[u8; FIXED_LEN], &[u8], &[u8]), FormatError> {
    let (fixed, rest) = bytes
        .split_first_chunk::<FIXED_LEN>()
        .ok_or_else(|| FormatError::new("payload format header", "is cut off"))?;
    let length = (4 * usize::from(fixed[FIXED_LEN - 1])).checked_sub(FIXED_LEN);
    let (extensions, payload) = length
        .and_then(|length| rest.split_at_checked(length))
        .ok_or_else(|| FormatError::new("HL", "is below 2, or overruns the packet"))?;
    Ok((fixed, extensions, payload))
}
