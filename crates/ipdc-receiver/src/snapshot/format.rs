//! A snapshot as bytes: `IPDCSNAP`, the format's number, the fields, and a CRC-32 of all that.
//!
//! Numbers are big-endian. A list, a text or a run of bytes has a 32-bit count in front, and what is
//! optional a byte of 0 or 1. Times are nanoseconds since 1970. A released format is fixed: a
//! change takes a new number, and keeps the old reader. Format 2 adds to format 1 what stamps have
//! said, the senders' clocks, where parts are looked for, two flags beside each object's state, each part's
//! digest, and what a trusting receiver knows.

use std::num::NonZeroU32;

use ipdc_notify::bootstrap::ProviderId;
use ipdc_notify::rtp::Ssrc;
use ipdc_notify::signature::{Digest, KeyId};
use ipdc_notify::{
    Action, FilterList, InitContainer, LaunchTime, MediaType, Message, MessageKey, Millis, Part,
    References, Version,
};
use ipdc_wire::{FormatError, ParseContext, Timestamp};

use super::{Saved, Snapshot};
use crate::State;
use crate::clock::{Appointment, StreamId};
use crate::discovery::Scope;
use crate::lifecycle::{Alert, LastVersion, LaunchId, Plan, Repeat};
use crate::sender_clocks::Sender;

const MAGIC: &[u8] = b"IPDCSNAP";
const FORMAT: u16 = 2;
const ALERTS: [Alert; 3] = [Alert::Unsounded, Alert::Sounded, Alert::Dismissed];
const REPEATS: [Repeat; 4] = [Repeat::Ignored, Repeat::Displaced, Repeat::Wanted, Repeat::Barred];
const IS_HIDDEN: u8 = 0x40;
const IS_DRILL: u8 = 0x80;
const STATES: [State; 3] = [State::Loaded, State::Waiting, State::Active];

impl Snapshot {
    /// The bytes to store.
    pub fn emit(&self) -> Vec<u8> {
        let mut out = Writer(MAGIC.to_vec());
        out.put(FORMAT.to_be_bytes()).time(self.taken).time(self.next_generation);
        out.list(&self.inits, |out, init| out.bytes(init.emit()))
            .list(&self.objects, Writer::object);
        for generation in &self.finished {
            out.list(generation, |out, &(key, heard)| out.key(key).heard(heard));
        }
        out.list(&self.skews, |out, &(sender, skew)| out.sender(sender).put(skew.to_be_bytes()));
        out.option(self.scopes.as_deref(), |out, scopes| {
            out.list(scopes, |out, &(key, scope)| out.key(key).scope(scope))
        });
        out.option(self.trust.as_ref(), Writer::bytes);
        out.put(checksum(&out.0));
        out.0
    }

    /// Reads what [`emit`](Self::emit) wrote, in this release or an earlier one.
    ///
    /// # Errors
    /// If the bytes are damaged. If they are whole but of a later release, the error's field is `format`.
    pub fn parse(bytes: &[u8]) -> Result<Self, FormatError> {
        let damaged = |cause| FormatError::new("snapshot", cause);
        let (body, sum) = bytes
            .split_last_chunk()
            .filter(|(body, _)| body.starts_with(MAGIC))
            .ok_or_else(|| damaged("is not one"))?;
        if checksum(body) != *sum {
            return Err(damaged("is damaged: its checksum is wrong"));
        }
        let mut input = Reader::new(&body[MAGIC.len()..]);
        input.format = input.take().map_or(0, u16::from_be_bytes);
        if !(1..=FORMAT).contains(&input.format) {
            let cause = format!("{} is from a later release", input.format);
            return Err(FormatError::new("format", cause));
        }
        input.snapshot().filter(|_| input.rest.is_empty()).ok_or_else(|| damaged("is damaged"))
    }
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().to_be_bytes()
}

#[derive(Default)]
pub(crate) struct Writer(pub(crate) Vec<u8>);

impl Writer {
    pub(crate) fn put(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.extend_from_slice(bytes.as_ref());
        self
    }

    fn number(&mut self, number: u32) -> &mut Self {
        self.put(number.to_be_bytes())
    }

    fn bytes(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.number(bytes.as_ref().len() as u32).put(bytes)
    }

    pub(crate) fn time(&mut self, time: Timestamp) -> &mut Self {
        self.put(time.unix_nanos().to_be_bytes())
    }

    pub(crate) fn list<T>(
        &mut self,
        items: &[T],
        write: impl for<'a> Fn(&'a mut Self, &T) -> &'a mut Self,
    ) -> &mut Self {
        items.iter().fold(self.number(items.len() as u32), write)
    }

    fn option<T>(
        &mut self,
        item: Option<T>,
        write: impl Fn(&mut Self, T) -> &mut Self,
    ) -> &mut Self {
        let flag = u8::from(item.is_some());
        item.into_iter().fold(self.put([flag]), write)
    }

    pub(crate) fn key(&mut self, key: MessageKey) -> &mut Self {
        self.put(key.notification_type.0.to_be_bytes()).put(key.id.0.to_be_bytes())
    }

    fn heard(&mut self, heard: LastVersion) -> &mut Self {
        let LastVersion { time, launch, version, spent, is_stamped, is_doubtful, alert, repeat } =
            heard;
        self.put([version.0, spent]).time(time).number(launch.map_or(0, |id| id.0.get()));
        self.put([is_stamped.into(), is_doubtful.into(), alert as u8, repeat as u8])
    }

    fn sender(&mut self, sender: Sender) -> &mut Self {
        match sender {
            Sender::Server => self.put([0]),
            Sender::Host(address) => self.put([1]).bytes(address.to_string()),
            Sender::Stream(StreamId(group, ssrc)) => {
                self.put([2]).bytes(group.to_string()).number(ssrc.0)
            }
            Sender::Signer(key) => self.put([3]).put(key.0),
        }
    }

    fn scope(&mut self, scope: Scope) -> &mut Self {
        match scope {
            Scope::Default(None) => self.put([0]),
            Scope::Default(Some(provider)) => self.put([1]).put(provider.0.to_be_bytes()),
            Scope::Services => self.put([2]),
        }
    }

    fn appointment(&mut self, appointment: Appointment) -> &mut Self {
        self.time(appointment.time).put([u8::from(appointment.on_media_clock)]);
        self.option(appointment.offset, |out, offset| out.put(offset.to_be_bytes()))
    }

    fn object(
        &mut self,
        Saved { message, heard, state, is_hidden, loaded, activated, plan }: &Saved,
    ) -> &mut Self {
        let flags =
            if *is_hidden { IS_HIDDEN } else { 0 } | if message.is_drill { IS_DRILL } else { 0 };
        self.message(message)
            .heard(*heard)
            .put([*state as u8 | flags])
            .time(*loaded)
            .time(*activated);
        self.option(plan.launch, Self::appointment).option(plan.relaunch, Self::appointment);
        self.option(plan.ending, |out, (when, action)| out.appointment(when).put([action.code()]))
    }

    fn message(&mut self, message: &Message) -> &mut Self {
        let timing = message.timing;
        self.key(message.key).put([message.version.0, message.action.code()]);
        self.option(timing.launch_time.map(|time| time.0), Self::number);
        self.option(timing.active_time.map(|time| time.0), Self::number)
            .option(timing.life_time.map(|time| time.0), Self::number);
        self.bytes(message.filters.emit())
            .option(message.payload.as_ref(), Self::part)
            .list(&message.media, Self::part);
        self.option(message.references.as_deref(), |out, references| {
            let lists = [&references.schedules, &references.services, &references.esgs];
            lists
                .into_iter()
                .fold(out, |out, list| out.list(list, |out, uri| out.bytes(uri)))
                .option(references.ip_platform.as_ref(), Self::bytes)
        })
    }

    fn part(&mut self, part: &Part) -> &mut Self {
        self.option(part.uri(), Self::bytes).option(part.container(), Self::bytes);
        self.option(part.content_type().zip(part.data()), |out, (content_type, data)| {
            out.bytes(content_type.as_str()).bytes(data)
        });
        self.option(part.digest().map(|digest| digest.0), Self::put)
    }
}

pub(crate) struct Reader<'a> {
    rest: &'a [u8],
    format: u16,
    /// When the snapshot was taken, once that has been read.
    taken: Timestamp,
}

impl<'a> Reader<'a> {
    pub(crate) const fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, format: FORMAT, taken: Timestamp::MIN }
    }

    pub(crate) fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.rest.split_off(..N)?.try_into().ok()
    }

    pub(crate) fn byte(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    fn number(&mut self) -> Option<u32> {
        self.take().map(u32::from_be_bytes)
    }

    fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.number()? as usize;
        self.rest.split_off(..length)
    }

    fn text(&mut self) -> Option<String> {
        String::from_utf8(self.bytes()?.into()).ok()
    }

    pub(crate) fn time(&mut self) -> Option<Timestamp> {
        self.nanos().map(Timestamp::from_unix_nanos)
    }

    pub(crate) fn list<T>(&mut self, read: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..self.number()?).map(|_| read(self)).collect()
    }

    fn option<T>(&mut self, read: impl Fn(&mut Self) -> Option<T>) -> Option<Option<T>> {
        if self.byte()? == 0 { Some(None) } else { read(self).map(Some) }
    }

    pub(crate) fn key(&mut self) -> Option<MessageKey> {
        Some(MessageKey::new(u16::from_be_bytes(self.take()?), u16::from_be_bytes(self.take()?)))
    }

    fn heard(&mut self) -> Option<LastVersion> {
        let mut heard = LastVersion {
            version: Version(self.byte()?),
            spent: self.byte()?,
            time: self.taken,
            launch: None,
            is_stamped: false,
            is_doubtful: false,
            alert: Alert::Unsounded,
            repeat: Repeat::Ignored,
        };
        if self.format >= 2 {
            heard.time = self.time()?;
            heard.launch = NonZeroU32::new(self.number()?).map(LaunchId);
            heard.is_stamped = self.byte()? != 0;
            heard.is_doubtful = self.byte()? != 0;
            heard.alert = *ALERTS.get(usize::from(self.byte()?))?;
            heard.repeat = *REPEATS.get(usize::from(self.byte()?))?;
        }
        Some(heard)
    }

    fn nanos(&mut self) -> Option<i64> {
        self.take().map(i64::from_be_bytes)
    }

    fn sender(&mut self) -> Option<Sender> {
        match self.byte()? {
            0 => Some(Sender::Server),
            1 => Some(Sender::Host(self.text()?.parse().ok()?)),
            2 => Some(Sender::Stream(StreamId(self.text()?.parse().ok()?, Ssrc(self.number()?)))),
            3 => Some(Sender::Signer(KeyId(self.take()?))),
            _ => None,
        }
    }

    fn scope(&mut self) -> Option<Scope> {
        match self.byte()? {
            0 => Some(Scope::Default(None)),
            1 => Some(Scope::Default(Some(ProviderId(u16::from_be_bytes(self.take()?))))),
            2 => Some(Scope::Services),
            _ => None,
        }
    }

    fn action(&mut self) -> Option<Action> {
        Action::from_code(self.byte()?).ok()
    }

    fn appointment(&mut self) -> Option<Appointment> {
        let (time, on_media_clock) = (self.time()?, self.byte()? != 0);
        let offset = if self.format >= 2 { self.option(Self::nanos)? } else { None };
        Some(Appointment { time, offset, on_media_clock, origin: None })
    }

    fn snapshot(&mut self) -> Option<Snapshot> {
        let finished = |input: &mut Self| input.key().zip(input.heard());
        self.taken = self.time()?;
        let mut snapshot = Snapshot {
            taken: self.taken,
            next_generation: self.time()?,
            inits: self.list(|input| {
                InitContainer::parse(input.bytes()?, &mut ParseContext::default()).ok()
            })?,
            objects: self.list(Self::object)?,
            finished: [self.list(finished)?, self.list(finished)?],
            skews: Vec::new(),
            scopes: None,
            trust: None,
        };
        if self.format >= 2 {
            snapshot.skews = self.list(|input| input.sender().zip(input.nanos()))?;
            snapshot.scopes =
                self.option(|input| input.list(|input| input.key().zip(input.scope())))?;
            snapshot.trust = self.option(Self::bytes)?.map(<[u8]>::to_vec);
        }
        Some(snapshot)
    }

    fn object(&mut self) -> Option<Saved> {
        let (mut message, heard, state) = (self.message()?, self.heard()?, self.byte()?);
        message.is_drill = state & IS_DRILL != 0;
        let mut saved = Saved {
            message: message.into(),
            heard,
            state: *STATES.get(usize::from(state & !(IS_HIDDEN | IS_DRILL)))?,
            is_hidden: state & IS_HIDDEN != 0,
            loaded: self.time()?,
            activated: self.time()?,
            plan: Plan {
                launch: self.option(Self::appointment)?,
                relaunch: self.option(Self::appointment)?,
                ending: self.option(|input| input.appointment().zip(input.action()))?,
            },
        };
        if self.format == 1 && saved.state == State::Active {
            saved.heard.alert = Alert::Sounded;
        }
        Some(saved)
    }

    fn message(&mut self) -> Option<Message> {
        let mut message = Message::new(self.key()?, Version(self.byte()?));
        message.action = self.action()?;
        message.timing.launch_time = self.option(Self::number)?.map(LaunchTime);
        message.timing.active_time = self.option(Self::number)?.map(Millis);
        message.timing.life_time = self.option(Self::number)?.map(Millis);
        message.filters = FilterList::parse(self.bytes()?, &mut ParseContext::default());
        (message.payload, message.media) = (self.option(Self::part)?, self.list(Self::part)?);
        message.references = self.option(|input| {
            let mut references = References::default();
            for list in [&mut references.schedules, &mut references.services, &mut references.esgs]
            {
                *list = input.list(Self::text)?;
            }
            references.ip_platform = input.option(Self::text)?;
            Some(references.into())
        })?;
        Some(message)
    }

    fn part(&mut self) -> Option<Part> {
        let (uri, container) = (self.option(Self::text)?, self.option(Self::text)?);
        let content = self.option(|input| {
            Some(Part::new(MediaType::lenient(&input.text()?), input.bytes()?.to_vec()))
        })?;
        let part =
            uri.into_iter().fold(content.unwrap_or_else(|| Part::reference("")), Part::with_uri);
        let part = container.into_iter().fold(part, Part::in_container);
        let digest = if self.format >= 2 { self.option(Self::take)? } else { None };
        Some(match digest {
            Some(digest) => part.with_digest(Digest(digest)),
            None => part,
        })
    }
}
