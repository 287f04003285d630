//! A headend on a host of its own, with a clock that may be wrong.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ipdc_headend::config::Rtp;
use ipdc_headend::sdp::SessionDescription;
use ipdc_headend::{Config, Draft, Edition, Headend, MessageKey, Timestamp, Version};
use ipdc_receiver::Now;

use crate::keys::{self, Key};
use crate::operator::KEYS;
use crate::{Outcome, Time, seconds};

const START: Timestamp = Timestamp::from_unix_seconds(1_790_000_000);

/// What a clock reads that is `error` seconds ahead.
pub(crate) fn wall_clock(now: Time, error: i64) -> Timestamp {
    (START + now).shifted(error * 1_000_000_000)
}

pub(crate) struct Station {
    headend: Headend,
    pub(crate) address: IpAddr,
    pub(crate) is_rtp: bool,
    /// In seconds.
    pub(crate) clock_error: i64,
    /// They are stored for good, as by `send` and the service.
    versions: HashMap<MessageKey, Version>,
    signer: Option<Key>,
}

fn config(address: Option<IpAddr>, is_rtp: bool, signer: Option<Key>) -> Config {
    let mut config = Config::default();
    if let Some(key) = signer {
        keys::sign(&mut config, key);
    }
    (config.bitrate, config.source) = (1_000_000, address);
    config.channels[0].emergency_repeat = Duration::from_millis(700);
    config.channels[0].rtp = is_rtp.then(|| Rtp::new(([239, 255, 0, 2], 5004).into()));
    config
}

/// What a handset needs to find the RTP stream.
pub(crate) fn rtp_session() -> SessionDescription {
    Headend::new(config(None, true, None), START).unwrap().session_description(None).unwrap()
}

impl Station {
    pub(crate) fn new(
        now: Time,
        host: u8,
        is_rtp: bool,
        clock_error: i64,
        signer: Option<Key>,
    ) -> Self {
        let address = IpAddr::from([10, 0, 0, host]);
        let config = config(Some(address), is_rtp, signer);
        let headend = Headend::new(config, wall_clock(now, clock_error)).unwrap();
        Self { headend, address, is_rtp, clock_error, versions: HashMap::new(), signer }
    }

    /// Another at its address, which counts its TOIs and FDT instances from a little before where this one is.
    pub(crate) fn imitated(&self, now: Time, clock_error: i64, signer: Option<Key>) -> Self {
        let step_back = |word: &str| match word.split(',').collect::<Vec<_>>()[..] {
            [address, tsi, toi, instance] => {
                let toi = (toi.parse::<u32>().unwrap() + 65_535 - 8192 - 3) % 65_535;
                let instance = instance.parse::<u32>().unwrap().wrapping_sub((1 << 15) + 2);
                Some(format!(" {address},{tsi},{toi},{instance}"))
            }
            _ => None,
        };
        let sessions: String =
            self.headend.numbering().to_string().split(' ').filter_map(step_back).collect();
        let config = config(Some(self.address), self.is_rtp, signer);
        let headend = Headend::resume(
            config,
            wall_clock(now, clock_error),
            &format!("1{sessions}").parse().unwrap(),
        );
        Self { headend: headend.unwrap(), clock_error, versions: HashMap::new(), signer, ..*self }
    }

    pub(crate) fn wall(&self, now: Time) -> Timestamp {
        wall_clock(now, self.clock_error)
    }

    /// Reads the clocks, as a driver does before each call.
    pub(crate) fn read_clock(&mut self, now: Time) -> Timestamp {
        let reading = Now::new(self.wall(now), now);
        self.headend.handle_clock(reading);
        reading.wall()
    }

    pub(crate) fn publish(&mut self, now: Time, draft: Draft) -> Outcome {
        let key = MessageKey { notification_type: draft.notification_type, id: draft.id.unwrap() };
        let version = self.versions.entry(key).or_insert(Version(0));
        *version = version.next();
        let version = *version;
        self.publish_as(now, version, draft)
    }

    pub(crate) fn publish_as(&mut self, now: Time, version: Version, mut draft: Draft) -> Outcome {
        let key = MessageKey { notification_type: draft.notification_type, id: draft.id.unwrap() };
        draft.version = Some(version);
        let wall = self.read_clock(now);
        let published = self.headend.publish(wall, draft);
        published.map(drop).map_err(|error| format!("at {now:?}, {key} is refused: {error}"))
    }

    /// Goes on from its stored editions, on the same host or as its standby.
    pub(crate) fn restart(&mut self, now: Time, host: u8) -> Outcome {
        let wall = self.read_clock(now);
        let stored: Vec<_> =
            KEYS.iter().filter_map(|&key| Some(self.headend.edition(key)?.emit())).collect();
        self.address = IpAddr::from([10, 0, 0, host]);
        let config = config(Some(self.address), self.is_rtp, self.signer);
        self.headend = Headend::resume(config, wall, &self.headend.numbering()).unwrap();
        self.read_clock(now);
        for bytes in stored {
            let put = self.headend.put(wall, Edition::parse(bytes.into()).unwrap().into());
            put.map_err(|error| format!("at {now:?}, a stored message is refused: {error}"))?;
        }
        Ok(())
    }

    /// How long it takes to send all once more, sender reports included.
    pub(crate) fn round(&mut self, now: Time) -> Duration {
        let wall = self.read_clock(now);
        let airtime = Duration::from_micros(8 * self.headend.load(wall).bytes as u64);
        seconds(2).max(2 * airtime)
    }

    /// The datagram that is due, or else when to ask again.
    pub(crate) fn transmit(&mut self, now: Time, out: &mut Vec<u8>) -> Result<SocketAddr, Time> {
        let wall = self.read_clock(now);
        self.headend.poll_transmit(wall, out).ok_or_else(|| {
            let wait = self.headend.poll_timeout().map_or(seconds(1), |due| due.since(wall));
            now + wait.clamp(Duration::from_micros(1), seconds(1))
        })
    }
}
