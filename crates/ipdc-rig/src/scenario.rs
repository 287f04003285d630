use std::time::Duration;

use bytes::Bytes;
use ipdc_headend::NotificationType;
use ipdc_headend::config::Fec;
use ipdc_headend::link::Stream;
use ipdc_headend::signature::{Certificate, Grant, SecretKey, Signer};
use ipdc_wire::{FormatError, Limits, Timestamp, units};
use serde::Deserialize;

use crate::map::{Map, made_up_alert};
use crate::{Expectation, Link};

/// An experiment. The default sends one alert of 2 KiB to 100 handsets over a perfect link.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Scenario {
    /// Its title in reports.
    pub name: String,
    /// Decides every payload, loss and join.
    pub seed: u64,
    /// How long the headend sends.
    #[serde(deserialize_with = "units::duration")]
    pub duration: Duration,
    /// The headend. Messages go on its first channel.
    pub headend: ipdc_headend::Config,
    /// Whether the headend signs with a certified key, and the handsets verify.
    pub signed: bool,
    /// Other FEC to run it with as well, for comparison.
    pub compare: Vec<Fec>,
    /// Slicing periods to run it with as well, each with and without MPE-FEC and Raptor: see [`trade_off`](Self::trade_off).
    #[serde(deserialize_with = "durations")]
    pub periods: Vec<Duration>,
    /// What is published.
    pub traffic: Vec<Traffic>,
    /// What happens to the packets. Each handset has its own draw.
    pub link: Link,
    /// Who listens.
    pub audience: Audience,
    /// What must hold.
    pub expect: Vec<Expectation>,
}

impl Default for Scenario {
    fn default() -> Self {
        Self {
            name: "Scenario".to_owned(),
            seed: 1,
            duration: Duration::from_secs(30),
            headend: ipdc_headend::Config::default(),
            signed: false,
            compare: Vec::new(),
            periods: Vec::new(),
            traffic: vec![Traffic::default()],
            link: Link::default(),
            audience: Audience::default(),
            expect: Vec::new(),
        }
    }
}

fn durations<'de, D: serde::Deserializer<'de>>(input: D) -> Result<Vec<Duration>, D::Error> {
    #[derive(Deserialize)]
    struct Item(#[serde(deserialize_with = "units::duration")] Duration);
    Ok(Vec::<Item>::deserialize(input)?.into_iter().map(|each| each.0).collect())
}

impl Scenario {
    /// The same in a transport stream, for each of its [`periods`](Self::periods): with no FEC, with MPE-FEC, with Raptor and with both.
    pub fn trade_off(&self) -> Vec<Self> {
        let mut all = Vec::new();
        for (fec, has_parity) in
            [(Fec::None, false), (Fec::None, true), (Fec::Raptor, false), (Fec::Raptor, true)]
        {
            for &period in &self.periods {
                let mut scenario = Self { periods: Vec::new(), ..self.with_fec(fec) };
                let streams = &mut scenario.headend.link.get_or_insert_default().streams;
                if streams.iter().all(|stream| !stream.groups.is_empty()) {
                    streams.insert(0, Stream::default());
                }
                for stream in streams.iter_mut().filter(|stream| stream.groups.is_empty()) {
                    stream.period = Some(period);
                    if !has_parity || stream.parity_percent == 0 {
                        stream.parity_percent =
                            if has_parity { Stream::default().parity_percent } else { 0 };
                    }
                }
                all.push(scenario);
            }
        }
        all
    }

    /// The same, with `fec` on every channel.
    #[must_use]
    pub fn with_fec(&self, fec: Fec) -> Self {
        let mut scenario = self.clone();
        scenario.headend.channels.iter_mut().for_each(|channel| channel.fec = fec);
        scenario
    }

    /// The FEC of the channel that its messages go on.
    pub fn fec(&self) -> Fec {
        self.headend.channel(None).map_or(Fec::None, |channel| channel.fec)
    }

    /// The key that handsets trust. Anyone can make it, so it is good for nothing but measuring.
    pub(crate) fn root_key(&self) -> Option<SecretKey> {
        self.signed.then(|| SecretKey::from_seed(&[1; 32]))
    }

    /// The headend's settings, with its key.
    pub(crate) fn headend_config(&self) -> Result<ipdc_headend::Config, FormatError> {
        let mut config = self.headend.clone();
        if let Some(root) = self.root_key() {
            let key = SecretKey::from_seed(&[2; 32]);
            let certificate = Certificate::issue(
                &root,
                Grant::new(key.public(), Timestamp::MIN..=Timestamp::MAX),
            )?;
            config.signer = Some(Signer::new(key).with_certificate(certificate)?);
        }
        Ok(config)
    }

    /// The area of its CAP alert, if it has one.
    pub(crate) fn map(&self) -> Result<Option<Map>, FormatError> {
        self.traffic
            .iter()
            .find_map(|each| each.alert_bytes(self.seed))
            .map(|alert| Map::of(&alert))
            .transpose()
    }

    /// Checks it without running it.
    ///
    /// # Errors
    /// If a setting is out of range, or nothing would be measured.
    pub fn check(&self) -> Result<(), FormatError> {
        const MAX_PAIRS: u64 = 1_000_000_000;
        let refuse = |field: &'static str, cause: &'static str| Err(FormatError::new(field, cause));
        let messages: u64 = self.traffic.iter().map(|each| u64::from(each.count)).sum();
        let alerts = || self.traffic.iter().filter(|each| each.is_alert());
        let Audience { receivers, join_from, join_until, hopping, .. } = self.audience;
        if !(1..=1_000_000).contains(&receivers) {
            refuse("audience.receivers", "must be from 1 to 1,000,000")
        } else if messages > 10_000_000 || messages * u64::from(receivers) > MAX_PAIRS {
            refuse(
                "traffic.count",
                "must be at most 10,000,000, and 1,000,000,000 for all receivers together",
            )
        } else if self.duration > Duration::from_secs(3650 * 86_400) {
            refuse("duration", "must be at most ten years")
        } else if join_from.max(join_until) >= self.duration {
            refuse("audience.join_until", "must be before the end of the duration")
        } else if hopping.is_some_and(|each| each.stay.min(each.away) < Duration::from_millis(1)) {
            refuse("audience.hopping", "both times must be at least 1 ms")
        } else if !self
            .traffic
            .iter()
            .any(|each| each.is_measured() && each.count > 0 && each.at < self.duration)
        {
            refuse("traffic", "nothing that is measured is published within the duration")
        } else if self
            .traffic
            .iter()
            .any(|each| !(8..=self.headend.limits.object_size).contains(&each.size))
        {
            refuse("traffic.size", "must be from 8 bytes to the headend's object_size")
        } else if alerts().map(|each| each.count).sum::<u32>() > 1
            || alerts().any(|each| !each.notification_type.is_emergency())
        {
            refuse("traffic", "can have only one CAP alert, which is an emergency")
        } else if alerts()
            .any(|each| each.polygons.is_some_and(|count| !(1..=10_000).contains(&count)))
        {
            refuse("traffic.polygons", "must be from 1 to 10,000")
        } else if self.headend.link.is_some()
            && (self.link.time_slice.is_some() || self.link.reorder + self.link.duplicate > 0.0)
        {
            refuse("link", "can have only loss and burst, since the headend has a transport stream")
        } else {
            self.trade_off().iter().try_for_each(Self::check)?;
            self.link.check()?;
            ipdc_headend::Headend::new(self.headend.clone(), Default::default()).map(drop)
        }
    }
}

/// A run of like messages, whose payloads are random and so cannot be compressed. Or one CAP alert, over
/// whose area and its surroundings the handsets are then scattered.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Traffic {
    /// Their type. Default: 3, emergency.
    #[serde(rename = "type")]
    pub notification_type: NotificationType,
    /// The bytes of each payload. Default: 2 KiB.
    #[serde(deserialize_with = "units::size")]
    pub size: usize,
    /// How many there are. Default: 1.
    pub count: u32,
    /// When the first is published.
    #[serde(deserialize_with = "units::duration")]
    pub at: Duration,
    /// The time from one to the next.
    #[serde(deserialize_with = "units::duration")]
    pub every: Duration,
    /// Their active time.
    #[serde(deserialize_with = "units::optional_duration")]
    pub active: Option<Duration>,
    /// Their life time.
    #[serde(deserialize_with = "units::optional_duration")]
    pub life: Option<Duration>,
    /// Each is cancelled this long after it was published.
    #[serde(deserialize_with = "units::optional_duration")]
    pub cancel_after: Option<Duration>,
    /// Each is removed this long after it was published.
    #[serde(deserialize_with = "units::optional_duration")]
    pub remove_after: Option<Duration>,
    /// Whether they count towards delivery and time to active. Default: emergencies do.
    /// Faults are looked for in all.
    pub measured: Option<bool>,
    /// Makes it a made-up CAP alert of this size, with so many polygons.
    pub polygons: Option<u32>,
    /// Makes it this CAP alert, whatever its size.
    #[serde(skip)]
    pub alert: Option<Bytes>,
}

impl Default for Traffic {
    fn default() -> Self {
        Self {
            notification_type: NotificationType::EMERGENCY,
            size: 2048,
            count: 1,
            at: Duration::ZERO,
            every: Duration::ZERO,
            active: None,
            life: None,
            cancel_after: None,
            remove_after: None,
            measured: None,
            polygons: None,
            alert: None,
        }
    }
}

impl Traffic {
    pub(crate) const fn is_alert(&self) -> bool {
        self.alert.is_some() || self.polygons.is_some()
    }

    /// Its CAP alert, if it is one.
    pub(crate) fn alert_bytes(&self, seed: u64) -> Option<Bytes> {
        self.alert.clone().or_else(|| Some(made_up_alert(self.polygons?, self.size, seed).into()))
    }

    /// Whether they count towards delivery and time to active.
    pub fn is_measured(&self) -> bool {
        self.measured.unwrap_or(self.notification_type.is_emergency())
    }
}

/// The handsets.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Audience {
    /// How many there are. Default: 100.
    pub receivers: u32,
    /// Each is switched on at a random time from this one.
    #[serde(deserialize_with = "units::duration")]
    pub join_from: Duration,
    /// And up to this one.
    #[serde(deserialize_with = "units::duration")]
    pub join_until: Duration,
    /// Whether they know the channel already. Otherwise they start from the bootstrap session,
    /// and that wait counts towards their time to active.
    pub tuned: bool,
    /// Whether they show a large CAP alert from its brief.
    pub early: bool,
    /// Whether and how they leave the channel and come back.
    pub hopping: Option<Hopping>,
    /// With a transport stream, how long before a burst their radio has to be switched on. Default: 250 ms.
    #[serde(deserialize_with = "units::duration")]
    pub wake_up: Duration,
    /// Their limits.
    pub limits: Limits,
}

impl Default for Audience {
    fn default() -> Self {
        Self {
            receivers: 100,
            join_from: Duration::ZERO,
            join_until: Duration::ZERO,
            tuned: false,
            early: false,
            hopping: None,
            wake_up: Duration::from_millis(250),
            limits: Limits::default(),
        }
    }
}

/// Channel hopping, with exponentially distributed times. A handset that is away hears nothing,
/// and a tuned one also drops all that it had begun to receive.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Hopping {
    /// The mean time on the channel.
    #[serde(deserialize_with = "units::duration")]
    pub stay: Duration,
    /// The mean time away.
    #[serde(deserialize_with = "units::duration")]
    pub away: Duration,
}

impl Hopping {
    /// Hopping with these mean times.
    pub const fn new(stay: Duration, away: Duration) -> Self {
        Self { stay, away }
    }
}
